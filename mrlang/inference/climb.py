"""Climb a smooth function by BFGS, to the precision that standard errors need."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# A value and its gradient.
Objective = Callable[[np.ndarray], tuple[float, np.ndarray]]

_FIRST_REACH, _MOST_TRIES = 2.0, 30
# Wolfe's conditions: a step must gain this share of what the slope promises, and leave at most this of the slope.
_ENOUGH_GAIN, _STILL_STEEP = 1e-4, 0.9
# Values this close may differ by rounding alone, so near the top the slopes decide.
_ROUNDING = 1e-5
# Steps that gain this little, far from the top, are against a cliff.
_CRAWL, _MOST_STALLS = 1e-2, 3


@dataclass(frozen=True)
class Point:
    x: np.ndarray
    value: float
    slope: np.ndarray

    @classmethod
    def of(cls, function: Objective, x: np.ndarray) -> Point:
        return cls(x, *function(x))

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.value) and np.isfinite(self.slope).all())


def climb(
    function: Objective, here: Point, covariance: np.ndarray | None, tolerance: float, most_steps: int
) -> tuple[Point, np.ndarray]:
    """Stop when the distance left, in standard errors and squared, is under `tolerance`, or no step gains.

    `covariance` is a guess at the inverse of the curvature, and a better one is returned. Steps start short, since a
    long one can land on the level ground where a chance is 0 or 1.
    """
    is_guessed, stalls = covariance is None, 0
    inverse, reach = np.eye(len(here.x)) if covariance is None else covariance.copy(), _FIRST_REACH
    for _ in range(most_steps):
        direction = inverse @ here.slope
        if not here.slope @ direction > tolerance:
            break
        there = _search(function, here, direction * min(1.0, reach / abs(direction).max()), reach)
        if there is None:
            break
        stalls += here.slope @ direction > 1 and there.value - here.value < _CRAWL
        if stalls > _MOST_STALLS:
            break
        step, change = there.x - here.x, here.slope - there.slope
        if (bend := step @ change) > 0:
            if is_guessed:
                inverse, is_guessed = inverse * min(1.0, (step @ step) / bend), False
            pulled = inverse @ change
            half = np.outer(step / bend, (1 + change @ pulled / bend) / 2 * step - pulled)
            inverse += half + half.T
        here, reach = there, max(_FIRST_REACH, 2 * abs(step).max())
    return here, inverse


def _search(function: Objective, here: Point, direction: np.ndarray, reach: float) -> Point | None:
    promise, length, best, has_shrunk = here.slope @ direction, 1.0, None, False
    for _ in range(_MOST_TRIES):
        there = Point.of(function, here.x + length * direction)
        rise, left = there.value - here.value, there.slope @ direction if there.is_finite else np.nan
        if rise > -_ROUNDING and abs(left) <= _STILL_STEEP * promise:
            return there
        if there.is_finite and rise >= _ENOUGH_GAIN * length * promise or (abs(rise) < _ROUNDING and left > 0):
            if has_shrunk or left < 0 or 3 * length * abs(direction).max() > reach:
                return there
            best, length = there, 3 * length
        elif best:
            return best
        else:
            # The top of the parabola through what is known.
            share = 0.5 / (1 - rise / (length * promise)) if there.is_finite else 0.0
            length, has_shrunk = length * float(np.clip(share, 0.1, 0.5)), True
    return best
