"""Stochastic variational inference with a Gaussian guide, by natural gradients from the mode.

Stein's identity gives the expected curvature from gradients alone, and the update that keeps the precision positive is
that of Lin, Schmidt and Khan 2020. A few rounds are enough, since `correction` goes on from where they end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.engine.prepare import Engine
from mrlang.inference.nuts import starting_points
from mrlang.inference.optimise import curvature, find_mode

# With more parameters than this, multiplying by a full covariance would cost more than the gradient does.
MOST_CORRELATED = 200
_FULL_ROUNDS, _FEWEST_PAIRS = 4, 32
_INDEPENDENT_ROUNDS, _INDEPENDENT_PAIRS = 12, 8
# The compiler's coordinates make a unit about one standard error, and a guide that starts narrower meets no cliffs.
_FIRST_SCALE = 0.3
# When a guide is fitted again to draws, its old shape counts as this many of them.
_OLD_DRAWS = 20


@dataclass(frozen=True)
class Guide:
    """x = mean + z factor, for a row z of standard normals. A factor with one axis is the diagonal of a matrix."""

    mean: np.ndarray
    factor: np.ndarray

    def shifts(self, z: np.ndarray) -> np.ndarray:
        return z @ self.factor if self.factor.ndim == 2 else z * self.factor

    def slopes(self, gradients: np.ndarray) -> np.ndarray:
        """Gradients with respect to z."""
        return gradients @ self.factor.T if self.factor.ndim == 2 else gradients * self.factor

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the guide's log density at each, up to a constant."""
        z = rng.standard_normal((count, len(self.mean)))
        return self.mean + self.shifts(z), -0.5 * np.einsum("ij,ij->i", z, z)

    def matched(self, points: np.ndarray, gradients: np.ndarray) -> Guide:
        """The Gaussian nearest to some draws in Fisher divergence, which sets their spread against their gradients'."""
        mean = points.mean(0)
        shifts, slopes = points - mean, self.slopes(gradients - gradients.mean(0))
        if self.factor.ndim == 1:
            spread, steepness = ((x * x).sum(0) + _OLD_DRAWS for x in (shifts / self.factor, slopes))
            return Guide(mean, self.factor * (spread / steepness) ** 0.25)
        z = np.linalg.solve(self.factor.T, shifts.T).T
        spread, steepness = (x.T @ x + _OLD_DRAWS * np.eye(len(mean)) for x in (z, slopes))
        try:
            # The new covariance C solves C steepness C = spread.
            root = np.linalg.cholesky(steepness)
            sizes, directions = np.linalg.eigh(root.T @ spread @ root)
        except np.linalg.LinAlgError:
            return self
        change = np.linalg.solve(root.T, directions) * sizes**0.25
        return Guide(mean, change.T @ self.factor) if np.isfinite(change).all() else self


def fit_guide(engine: Engine, rng: np.random.Generator, mean_field: bool = False) -> Guide:
    mode = find_mode(engine, starting_points(engine, 1, rng, 0.01)[0], 0.02, 200)
    if mean_field or engine.dimension > MOST_CORRELATED:
        return _fit_independent(engine, mode, rng)
    return _fit_full(engine, mode, rng)


def _fit_full(engine: Engine, mode: np.ndarray, rng: np.random.Generator) -> Guide:
    guide, size = _laplace(engine, mode), len(mode)
    # Orthogonal columns make the estimate exact for a Gaussian posterior.
    pairs = max(size, _FEWEST_PAIRS)
    design = np.linalg.qr(rng.standard_normal((pairs, size)))[0] * np.sqrt(pairs)
    for number in range(_FULL_ROUNDS):
        z = design[:, rng.permutation(size)] * rng.choice([-1.0, 1.0], size)
        pull, surprise = _probe(engine, guide, z)
        rate = min(3 / (number + 4), 2 / max(abs((z * surprise).mean(0)).max(), 1e-9))
        change = z.T @ surprise * (rate / (2 * pairs))
        change = change + change.T
        update = _root_inverse(np.eye(size) + change + change @ change / 2)
        step, factor = update @ pull * rate, update @ guide.factor
        guide = Guide(guide.mean + (step / max(1.0, abs(step).max() / 1.5)) @ factor, factor)
    return guide


def _fit_independent(engine: Engine, mode: np.ndarray, rng: np.random.Generator) -> Guide:
    guide = Guide(mode, np.full(len(mode), _FIRST_SCALE))
    for number in range(_INDEPENDENT_ROUNDS):
        z = rng.standard_normal((_INDEPENDENT_PAIRS, len(mode)))
        pull, surprise = _probe(engine, guide, z)
        rate = 3 / (number + 4)
        change = rate * (z * surprise).mean(0).clip(-1.5, 4)
        scales = guide.factor / np.sqrt(1 + change + change**2 / 2)
        # Half steps, since parameters that are correlated all pull the same way at once.
        guide = Guide(guide.mean + scales * (pull * rate / 2).clip(-1, 1), scales)
    return guide


def _probe(engine: Engine, guide: Guide, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From draws in opposite pairs: the mean slope, and how much steeper each pair is than the guide."""
    shifts = guide.shifts(z)
    ahead, behind = (_tamed(guide.slopes(engine.density(guide.mean + side * shifts)[1])) for side in (1, -1))
    return (ahead + behind).mean(0) / 2, (behind - ahead) / 2 - z


def _tamed(slopes: np.ndarray) -> np.ndarray:
    """One draw that lands on a cliff must not decide a whole step."""
    slopes = np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
    length = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))[:, None] + 1e-300
    return slopes * np.minimum(1.0, 4 * np.median(length) / length)


def _laplace(engine: Engine, mode: np.ndarray) -> Guide:
    precision, ridge = curvature(engine, mode), 0.3
    while True:
        try:
            # The ridge keeps the first draws near the mode where the posterior is flat or curves the wrong way.
            return Guide(mode, _root_inverse(precision + ridge * np.eye(len(mode))))
        except np.linalg.LinAlgError:
            ridge *= 4


def _root_inverse(precision: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(precision))
