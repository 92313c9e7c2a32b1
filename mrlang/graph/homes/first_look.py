"""A rough fit to spatial captures, in numpy. It sizes the mask and the sums, and centres the default priors.

Each animal's captures at each trap are taken as Poisson, with a half-normal shape. The spread of an animal's own
captures would be simpler, but is far too small where the traps cover less than a range.
"""

from __future__ import annotations

import numpy as np

from mrlang.graph.homes.survey import Rough
from mrlang.tables.layouts.spatial.captures import Captures

# The ranges that are tried, as multiples of the spread, and the catches at an animal's best place.
_RANGES, _CATCHES = np.geomspace(0.7, 6, 36), np.geomspace(0.01, 30, 60)
# A range is plausible while the log likelihood is within the first of its top, and none is tried past the second.
_PLAUSIBLE, _HOPELESS = 2.0, 20.0
# One point stands for each square of this many spreads.
_SPACING = 0.6


def spread_of(captures: Captures, apart: np.ndarray) -> float:
    """The SD of the places at which one animal is caught, along one axis. `apart` is by trap and trap."""
    squares = freedom = 0.0
    for rows in captures.rows_of:
        traps, times = captures.trap[rows], captures.count[rows]
        squares += times @ apart[np.ix_(traps, traps)] ** 2 @ times / (2 * times.sum())
        freedom += times.sum() - 1
    return float(np.sqrt(squares / (2 * max(freedom, 1))))


def first_look(captures: Captures, distances: np.ndarray, points: np.ndarray, area: np.ndarray, spread: float) -> Rough:
    """`distances` are by trap and point."""
    square = squares_of(points, _SPACING * spread)
    order, sizes = np.argsort(square, kind="stable"), np.bincount(square)
    distances, area = distances[:, order[sizes.cumsum() - sizes // 2 - 1]], np.bincount(square, area)
    squares, efforts = (distances**2).astype(np.float32), captures.effort.sum(1).astype(np.float32)
    own = np.array([captures.count[rows] @ squares[captures.trap[rows]] for rows in captures.rows_of])
    least, total = own.min(1), captures.count.sum()
    own = (own - least[:, None]).astype(np.float32)
    fits = []
    for size in (spread * _RANGES).tolist():
        exposure = efforts @ _exp(squares / (-2 * size**2))
        rates, likely = _CATCHES * total / len(own) / exposure.max(), _exp(own / (-2 * size**2))
        logs, covered = total * np.log(rates) - least.sum() / (2 * size**2), np.zeros(len(rates))
        for session, faced in enumerate(exposure):
            missed = _exp(-faced[:, None] * rates)
            covered += (seen := area @ (1 - missed) + 1e-300)
            logs += np.log(likely[captures.session == session] @ (area[:, None] * missed) / seen).sum(0)
        fits.append((logs.max(), size, rates[logs.argmax()], len(own) / covered[logs.argmax()]))
        if logs.max() < max(fits)[0] - _HOPELESS:
            break
    top, best, rate, density = max(fits)
    return Rough(best, max(size for height, size, *_ in fits if height >= top - _PLAUSIBLE), rate, density)


def squares_of(points: np.ndarray, side: float, offset: float = 0.0) -> np.ndarray:
    """A number from 0 for each square of a grid that holds some of the points, by point."""
    squares = np.floor((points - points.min(0) + offset) / side)
    return np.unique(squares @ (squares[:, 1].max() + 1, 1), return_inverse=True)[1]


def _exp(x: np.ndarray) -> np.ndarray:
    """Processors are very slow with numbers near the least that they hold."""
    return np.exp(np.maximum(x, -60))
