"""The likelihood of the fixed parameters, with the random effects integrated out by Laplace's method.

The engine gives only gradients. Let the columns v of V satisfy V V' = inverse(H), where H is the curvature in the
random effects at their mode. First differences of the gradient along each v give H, and the second differences add up
to the gradient of log det H. So one sweep, of two gradients for each random effect, gives the value and its gradient.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mrlang.engine.prepare import Engine
from mrlang.inference.climb import Point, climb

# In conditional SDs of the random effects.
_STEP = 1e-2
_AT_MODE = 1e-7
# A sweep is kept if the curvature along its directions was within this of 1. The first never is, since its
# directions come from another point, and differences between near points would then miss how they turn.
_WHITE = 1e-4
_MOST_SWEEPS, _MOST_STEPS = 12, 60
_LEAST_CURVATURE = 1e-8
# A search takes about 25 sweeps for each fixed parameter. One that takes this many is among cliffs.
_SWEEPS_FOR_EACH, _SPARE_SWEEPS = 60, 400


@dataclass(frozen=True)
class Mode:
    """The random effects at their most likely, given the fixed parameters."""

    fixed: np.ndarray
    random: np.ndarray
    spread: np.ndarray  # V. Each column is one conditional SD.
    response: np.ndarray  # How the random effects move with each fixed parameter.
    value: float = -np.inf


class Marginal:
    """Calling it gives the log likelihood and its gradient. `fixed` holds those parameters' places in the vector."""

    def __init__(self, engine: Engine, fixed: np.ndarray) -> None:
        self.engine, self.fixed = engine, fixed
        self.random = np.setdiff1d(np.arange(engine.dimension), fixed)
        self._sweeps = 0
        count = len(self.random)
        self._best = self.mode = Mode(
            np.zeros(len(fixed)), np.zeros(count), np.eye(count), np.zeros((count, len(fixed)))
        )

    def whole(self, fixed: np.ndarray, random: np.ndarray) -> np.ndarray:
        """The engine's vector, or a row of it for each row given."""
        points = np.empty((*random.shape[:-1], self.engine.dimension))
        points[..., self.fixed], points[..., self.random] = fixed, random
        return points

    def _joint(self, fixed: np.ndarray, random: np.ndarray) -> tuple[float, np.ndarray]:
        values, slopes = self.engine.density(self.whole(fixed, random)[None])
        return float(values[0]), slopes[0]

    def __call__(self, fixed: np.ndarray) -> tuple[float, np.ndarray]:
        if not len(self.random):
            value, slope = self._joint(fixed, np.zeros(0))
            return value, slope[self.fixed]
        # A trial far from the top can leave the effects anywhere, so each search starts from the best so far.
        before = self._best
        starts = (before.random + before.response @ (fixed - before.fixed), before.random)
        random = max(starts, key=lambda start: np.nan_to_num(self._joint(fixed, start)[0], nan=-np.inf))
        spread = before.spread
        for sweep in range(_MOST_SWEEPS):
            self._sweeps += 1
            random = self._climb(fixed, random, spread)
            value, slope = self._joint(fixed, random)
            up, down = (self.engine.density(self.whole(fixed, random + h * spread.T))[1] for h in (_STEP, -_STEP))
            if not (np.isfinite(value) and np.isfinite(slope).all()):
                break
            if not (np.isfinite(up).all() and np.isfinite(down).all()):
                spread = spread / 30
                continue
            bends = (down - up) / (2 * _STEP)
            curvature = bends[:, self.random] @ spread
            curvature = (curvature + curvature.T) / 2
            is_white = sweep and abs(curvature - np.eye(len(random))).max() < _WHITE
            if is_white and abs(slope[self.random] @ spread).max() < _AT_MODE:
                response = -spread @ np.linalg.solve(curvature, bends[:, self.fixed])
                volume = np.linalg.slogdet(spread)[1] - np.linalg.slogdet(curvature)[1] / 2
                value += volume + len(random) * math.log(2 * math.pi) / 2
                total = slope + (up + down - 2 * slope).sum(0) / (2 * _STEP**2)
                self.mode = Mode(fixed, random, spread, response, value)
                if value > before.value - 1:
                    self._best = self.mode
                return float(value), total[self.fixed] + total[self.random] @ response
            spread = _whitened(spread, curvature)
        return -np.inf, np.full(len(fixed), np.nan)

    def while_searching(self, fixed: np.ndarray) -> tuple[float, np.ndarray]:
        """The same, until a search has had its share of work. Then no point has a likelihood, and so it ends."""
        if self._sweeps > _SPARE_SWEEPS + _SWEEPS_FOR_EACH * len(self.fixed):
            return -np.inf, np.full(len(fixed), np.nan)
        return self(fixed)

    def correction(self, fixed: np.ndarray) -> float:
        """What three-point Gauss-Hermite quadrature along each direction would add to Laplace's log likelihood."""
        if not np.isfinite(self(fixed)[0]):
            return np.nan
        random, shifts = self.mode.random, math.sqrt(3) * self.mode.spread.T
        top = self._joint(fixed, random)[0]
        ends = [self.engine.density(self.whole(fixed, random + side * shifts))[0] for side in (1, -1)]
        return float(np.log(2 / 3 + np.nan_to_num(np.exp(np.array(ends) - top + 1.5)).sum(0) / 6).sum())

    def _climb(self, fixed: np.ndarray, start: np.ndarray, spread: np.ndarray) -> np.ndarray:
        def joint(z: np.ndarray) -> tuple[float, np.ndarray]:
            value, slope = self._joint(fixed, start + spread @ z)
            return value, slope[self.random] @ spread

        here = Point.of(joint, np.zeros(len(start)))
        if not here.is_finite:
            return start
        here = climb(joint, here, np.eye(len(start)), (_AT_MODE / 100) ** 2, _MOST_STEPS)[0]
        return start + spread @ here.x


def _whitened(spread: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Directions along which this curvature, measured along `spread`, is 1. Away from a mode, its size is."""
    try:
        return linalg.solve_triangular(np.linalg.cholesky(curvature), spread.T, lower=True).T
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(curvature)
        return spread @ (vectors / np.sqrt(np.maximum(abs(values), max(_LEAST_CURVATURE * abs(values).max(), 1e-4))))
