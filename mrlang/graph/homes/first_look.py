"""A rough fit to spatial captures, in numpy. It sizes the mask and the sums, and centres the default priors.

Each animal's captures at each trap are taken as Poisson, with a half-normal shape. The spread of an animal's own
captures would be simpler, but is far too small where the traps cover less than a range.
"""

from __future__ import annotations

import numpy as np

from mrlang.graph.homes.survey import Rough
from mrlang.tables.layouts.spatial.captures import Captures

# The ranges that are tried, as multiples of the spread, and the catches at an animal's best place.
_RANGES, _CATCHES = np.geomspace(0.3, 6, 22), np.geomspace(0.01, 30, 28)
# A range is plausible while the log likelihood is within this of its top.
_PLAUSIBLE = 2.0
_MOST_POINTS, _FINER = 2500, 10


def spread_of(captures: Captures, apart: np.ndarray) -> float:
    """The SD of the places at which one animal is caught, along one axis. `apart` is by trap and trap."""
    squares = freedom = 0.0
    for rows in captures.rows_of:
        traps, times = captures.trap[rows], captures.count[rows]
        squares += times @ apart[np.ix_(traps, traps)] ** 2 @ times / (2 * times.sum())
        freedom += times.sum() - 1
    return float(np.sqrt(squares / (2 * max(freedom, 1))))


def first_look(captures: Captures, distances: np.ndarray, area: np.ndarray, spread: float) -> Rough:
    """`distances` are by trap and point."""
    from scipy.interpolate import CubicSpline

    if len(area) > _MOST_POINTS:
        some = np.sort(np.random.default_rng(0).permutation(len(area))[:_MOST_POINTS])
        distances, area = distances[:, some], area[some] * len(area) / _MOST_POINTS
    squares, efforts = (distances**2).astype(np.float32), captures.effort.sum(1).astype(np.float32)
    own = np.array([captures.count[rows] @ squares[captures.trap[rows]] for rows in captures.rows_of])
    least, total = own.min(1), captures.count.sum()
    own = (own - least[:, None]).astype(np.float32)
    fits = []
    for size in (spread * _RANGES).tolist():
        exposure = efforts @ _exp(squares / (-2 * size**2)).astype(float)
        rates, likely = _CATCHES * total / len(own) / exposure.max(), _exp(own / (-2 * size**2))
        logs, covered = total * np.log(rates) - least.sum() / (2 * size**2), np.zeros(len(rates))
        for session, faced in enumerate(exposure):
            missed, is_own = np.exp(-faced[:, None] * rates), captures.session == session
            covered += (seen := area @ (1 - missed) + 1e-300)
            logs += np.log(likely[is_own] @ (area[:, None] * missed) / seen + 1e-300).sum(0)
        finer = np.linspace(0, len(rates) - 1, _FINER * len(rates))
        smooth = CubicSpline(np.arange(len(rates)), np.column_stack([logs, np.log(covered)]))(finer)
        fits.append(smooth[smooth[:, 0].argmax()])
    sizes = np.geomspace(_RANGES[0], _RANGES[-1], _FINER * len(_RANGES))
    logs, covered = CubicSpline(np.log(_RANGES), fits)(np.log(sizes)).T
    best, plausible = logs.argmax(), spread * sizes[logs >= logs.max() - _PLAUSIBLE]
    return Rough(spread * sizes[best], plausible[-1], len(own) / np.exp(covered[best]))


def _exp(x: np.ndarray) -> np.ndarray:
    """Processors are very slow with numbers near the least that they hold."""
    return np.exp(np.maximum(x, -60))
