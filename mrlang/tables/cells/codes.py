"""Numbers that are not measurements: the codes that loggers and databases write for a missing value."""

from __future__ import annotations

import numpy as np

_CODES = np.array(
    [1, 9, 99, 99.9, 99.99, 888, 999, 999.9, 999.99, 6999, 7999, 8888, 9999, 9999.9, 32768, 99999, 999999]
)
_LEAST_POSITIVE = 999  # 99 is too often a real count.
_WELL_ABOVE_ZERO = 10
_APART = 3  # A code is at least this many times as far from 0 as any real value on its side.


def missing_code(values: np.ndarray) -> float | None:
    """A value such as -999 that stands far apart from all the others, if there is one."""
    for extreme, sign in ((np.fmin.reduce(values, initial=0), -1), (np.fmax.reduce(values, initial=0), 1)):
        if abs(extreme) in _CODES and (sign < 0 or extreme >= _LEAST_POSITIVE):
            others = values[(values != extreme) & ~np.isnan(values)]
            if len(others) > 1 and _stands_apart(extreme, others):
                return float(extreme)
    return None


def _stands_apart(code: float, others: np.ndarray) -> bool:
    if code in (-1, -9):
        # A temperature can be -1, but not while all the others are well above 0.
        return bool(others.min() > _WELL_ABOVE_ZERO)
    return bool(_APART * (np.sign(code) * others).max() < abs(code))
