"""The chance of capture is worked out at a few dozen distances, and read off between them by local polynomials.

So the work that needs `exp` and `log` does not grow with the traps or the points, whatever shape a study gives.
"""

from __future__ import annotations

import math

import numpy as np

# Each gap is this much longer than the one before, and the first is this share of a typical range.
_GROWTH = 0.09
# The knots that one reading takes. The log of a chance is all but a parabola, and so needs fewer than the chance.
FOR_CHANCES, FOR_LOGS = 6, 4


def knots_for(typical: float, furthest: float) -> np.ndarray:
    count = math.ceil(math.log1p(furthest / typical) / math.log1p(_GROWTH)) + FOR_CHANCES
    return typical * np.expm1(np.arange(count) * math.log1p(_GROWTH))


def between(knots: np.ndarray, distances: np.ndarray, order: int) -> tuple[np.ndarray, np.ndarray]:
    """For each distance, the first of `order` knots in a row, and Lagrange's weight for each, along a last axis."""
    first = np.clip(np.searchsorted(knots, distances, "right") - order // 2, 0, len(knots) - order)
    windows = np.lib.stride_tricks.sliding_window_view(knots, order)
    scales = 1 / (windows[:, :, None] - windows[:, None] + np.eye(order)).prod(2)
    gaps = [distances - knots[first + place] for place in range(order)]
    weights = [scales[:, place][first] for place in range(order)]
    for places in (range(order), range(order - 1, -1, -1)):
        running = gaps[places[0]].copy()
        for place in places[1:]:
            weights[place] *= running
            running *= gaps[place]
    return first, np.stack(weights, -1)
