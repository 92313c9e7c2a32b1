"""Stand a few weighted points in for a long run of whole numbers, in a sum whose terms change slowly.

The log of each binomial, hypergeometric or Poisson factor of an abundance N curves by at most 1 / (N - least), so a
peak of k factors is at least sqrt((N - least) / k) wide. By Poisson's summation formula, evenly weighted points a
distance h apart sum a peak of width s with a relative error of 2 exp(-2 pi^2 s^2 / h^2). The spacing therefore grows as
the root of N. At both ends, where the terms may stop short, it blends smoothly into every whole number.
"""

from __future__ import annotations

import math

import numpy as np

from mrlang.graph.nodes import FOLD

# Points for each width of the narrowest peak, and the SD in points of each blend. They leave an error under 1e-9.
_PER_WIDTH, _BLEND = 1.2, 2.0
_MARGIN = 15


def _ramp(t: np.ndarray) -> np.ndarray:
    """max(t, 0) blurred by a Gaussian, and its integral."""
    below = FOLD["erfc"](-t / (_BLEND * math.sqrt(2))) / 2
    bump = _BLEND * np.exp(-0.5 * (t / _BLEND) ** 2) / math.sqrt(2 * math.pi)
    return np.stack([t * below + bump, ((t**2 + _BLEND**2) * below + t * bump) / 2])


def thinned_range(start: int, end: int, factors: int) -> tuple[np.ndarray, np.ndarray]:
    """Points from 0 to `end` and their weights, for terms that are smooth above `start`."""
    growth, first = 1 / (2 * factors * _PER_WIDTH**2), start + _MARGIN + 2 * factors
    if (span := end - _MARGIN - first) < 100:
        return np.arange(end + 1.0), np.ones(end + 1)
    # The spacing rises from 1 to 1 + `peak` over `rising` points, and falls back by about 1 with each point.
    rising = math.ceil((math.sqrt(1 + 2 * growth * span) - 1) / growth)
    falling = math.ceil(growth * rising)
    peak = 2 * (span - rising - falling) / (rising + falling)
    t = np.arange(first + rising + falling + _MARGIN + 1.0)
    up, top, down = (_ramp(t - corner) for corner in (first, first + rising, first + rising + falling))
    spacing, shift = peak / rising * (up - top) - peak / falling * (top - down)
    return np.where(t <= start, t, t + shift), 1 + spacing
