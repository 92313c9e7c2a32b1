"""Stochastic variational inference with a Gaussian guide, by natural gradients from the Laplace approximation.

Stein's identity gives the expected curvature from gradients alone, and the update that keeps the precision positive is
that of Lin, Schmidt and Khan 2020.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrlang import limits
from mrlang.engine.prepare import Engine
from mrlang.errors import error
from mrlang.inference.nuts import starting_points
from mrlang.inference.optimise import curvature, find_mode

_MOST_ROUNDS, _PAIRS = 60, 128
# With more parameters than this, the guide keeps the Laplace approximation's correlations and learns only its scales.
_MOST_REFINED = 180
# The guide has converged when a step gains less than this much evidence per parameter, twice running.
_SETTLED = 0.005


@dataclass(frozen=True)
class Guide:
    """x = mean + z factor, for a row z of standard normals."""

    mean: np.ndarray
    factor: np.ndarray
    converged: bool

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Points, and the guide's log density at each, up to a constant."""
        z = rng.standard_normal((count, len(self.mean)))
        return self.mean + z @ self.factor, -0.5 * np.einsum("ij,ij->i", z, z)


def _root_inverse(precision: np.ndarray) -> np.ndarray:
    """The inverse of the Cholesky factor, by halves, which keeps the work in matrix products."""

    def invert(lower: np.ndarray) -> np.ndarray:
        if (half := len(lower) // 2) < 16:
            return np.linalg.inv(lower)
        inverse = np.zeros_like(lower)
        inverse[:half, :half], inverse[half:, half:] = invert(lower[:half, :half]), invert(lower[half:, half:])
        inverse[half:, :half] = -inverse[half:, half:] @ lower[half:, :half] @ inverse[:half, :half]
        return inverse

    return invert(np.linalg.cholesky(precision))


def _laplace(engine: Engine, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    mean = find_mode(engine, starting_points(engine, 1, rng, 0.01)[0], 0.02, 200)
    precision, ridge = curvature(engine, mean), 0.3
    while True:
        try:
            # The ridge keeps the first draws near the mode where the posterior is flat or curves the wrong way.
            return mean, _root_inverse(precision + ridge * np.eye(len(mean)))
        except np.linalg.LinAlgError:
            ridge *= 4


def _designs(size: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Standard normal rows for each round. Orthogonal columns make the estimate exact for a Gaussian posterior."""
    while size > _MOST_REFINED:
        yield rng.standard_normal((_PAIRS // 2, size))
    pairs = max(size, _PAIRS)
    design = np.linalg.qr(rng.standard_normal((pairs, size)))[0] * np.sqrt(pairs)
    while True:
        yield design[:, rng.permutation(size)] * rng.choice([-1.0, 1.0], size)


def fit_guide(engine: Engine, rng: np.random.Generator, mean_field: bool = False) -> Guide:
    size = engine.dimension
    if size > limits.SVI_PARAMETERS:
        cause = f"this model has {size:,} parameters, and `svi` takes at most {limits.SVI_PARAMETERS:,}."
        raise error(None, cause, "Use `nuts`, which is also the faster at this size.")
    mean, factor = _laplace(engine, rng)
    calm = 0
    for number, z in zip(range(_MOST_ROUNDS), _designs(size, rng)):
        shifts = z @ factor
        ahead, behind = (_tamed(engine.density(mean + side * shifts)[1] @ factor.T) for side in (1, -1))
        surprise = (behind - ahead) / 2 - z
        excess = (z * surprise).mean(0)
        rate = min(3 / (number + 4), 2 / max(abs(excess).max(), 1e-9))
        pull = (ahead + behind).mean(0) / 2 * rate
        if size <= _MOST_REFINED:
            change = z.T @ surprise * (rate / (2 * len(z)))
            change = change + change.T
            update = _root_inverse(np.eye(size) + change + change @ change / 2)
            step, factor = update @ pull, update @ factor
        else:
            scale = (1 + rate * excess + (rate * excess) ** 2 / 2) ** -0.5
            step, factor = scale * pull, scale[:, None] * factor
        mean = mean + (step / max(1.0, abs(step).max() / 1.5)) @ factor
        gain = (step @ step / 2 + ((rate * excess) ** 2).sum() / 4) / max(rate, 0.25) ** 2
        calm = calm + 1 if gain < _SETTLED * size + 0.02 else 0
        if calm == 2:
            break
    if mean_field:
        # For a Gaussian posterior the best independent guide has the same mean, and the precision's diagonal.
        factor = np.diag(1 / np.linalg.norm(np.linalg.inv(factor), axis=1))
    return Guide(mean, factor, calm == 2)


def _tamed(slopes: np.ndarray) -> np.ndarray:
    """One draw that lands on a cliff must not decide a whole step. The Pareto k will show such cliffs."""
    slopes = np.nan_to_num(slopes, nan=0.0, posinf=0.0, neginf=0.0)
    length = np.sqrt(np.einsum("ij,ij->i", slopes, slopes))[:, None] + 1e-300
    return slopes * np.minimum(1.0, 4 * np.median(length) / length)
