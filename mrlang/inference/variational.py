"""Stochastic variational inference with a Gaussian guide: first an independent one, then its correlations.

Those are learnt by natural gradients. Stein's identity gives the expected curvature from gradients alone, and the
update that keeps the precision positive is that of Lin, Schmidt and Khan 2020. A few rounds are enough, since
`correction` goes on from where they end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.engine.prepare import Engine
from mrlang.inference.nuts import starting_points
from mrlang.inference.optimise import curvature, find_maximum

# With more parameters than this, multiplying by a full covariance would cost more than the gradient does.
MOST_CORRELATED = 200
_FULL_ROUNDS, _FEWEST_PAIRS = 3, 32
_SPREAD_DRAWS = 16
_FIXED_PAIRS, _LEAST_GAIN, _MOST_STEPS = 3, 0.05, 200
# The compiler's coordinates make a unit about one standard error, and a guide that starts narrower meets no cliffs.
_FIRST_SCALE = 0.3
# When a guide with correlations is fitted again to draws, its old shape counts as this many of them.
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
            spread, steepness = ((x * x).sum(0) + 1 for x in (shifts / self.factor, slopes))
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
    guide = _fit_independent(engine, rng)
    return guide if mean_field or engine.dimension > MOST_CORRELATED else _fit_full(engine, guide.mean, rng)


def _fit_independent(engine: Engine, rng: np.random.Generator) -> Guide:
    """Maximise the evidence bound at a few fixed draws, which makes it an ordinary smooth function.

    The mode would not do as a start. It can lie far down the funnel where an SD shrinks to 0, which holds no mass.
    """
    # Signs in opposite pairs have exactly the mean and the variance of standard normals.
    z = rng.choice([-1.0, 1.0], (_FIXED_PAIRS, engine.dimension))
    z = np.concatenate([z, -z])

    def bound(both: np.ndarray) -> tuple[float, np.ndarray]:
        mean, log_scales = both[: engine.dimension], both[engine.dimension :]
        shifts = z * np.exp(log_scales)
        values, gradients = engine.density(mean + shifts)
        slopes = np.concatenate([gradients.sum(0), (gradients * shifts).sum(0)]) / len(z)
        slopes[engine.dimension :] += 1
        return values.sum() / len(z) + log_scales.sum(), slopes

    start = np.concatenate([starting_points(engine, 1, rng, 0.01)[0], np.full(engine.dimension, np.log(_FIRST_SCALE))])
    with np.errstate(all="ignore"):
        mean, log_scales = np.split(find_maximum(bound, start, _LEAST_GAIN, _MOST_STEPS), 2)
        # The bound hardly minds a scale that is far too small, but the spread of the gradients shows it.
        gradients = engine.density(Guide(mean, np.exp(log_scales)).draw(_SPREAD_DRAWS, rng)[0])[1]
        least = np.minimum(0.6 / gradients.std(0), _FIRST_SCALE)
    return Guide(mean, np.fmax(np.exp(log_scales), least))


def _fit_full(engine: Engine, centre: np.ndarray, rng: np.random.Generator) -> Guide:
    guide, size = _laplace(engine, centre), len(centre)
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


def _laplace(engine: Engine, centre: np.ndarray) -> Guide:
    precision, ridge = curvature(engine, centre), 0.3
    while True:
        try:
            # The ridge keeps the first draws near the centre where the posterior is flat or curves the wrong way.
            return Guide(centre, _root_inverse(precision + ridge * np.eye(len(centre))))
        except np.linalg.LinAlgError:
            ridge *= 4


def _root_inverse(precision: np.ndarray) -> np.ndarray:
    return np.linalg.inv(np.linalg.cholesky(precision))
