"""Is there another peak of the posterior, far from the one that the chains found?

Chains start close together, so they can agree with each other and all miss it. Scouts start far out and climb. One
that ends on a broad top, across a valley from the draws, starts a short chain of its own. The neck of a funnel, where
an SD is near 0, is high too, but it holds next to nothing and no chain mixes there.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.analysis.posterior import Posterior
from mrlang.analysis.summary import summarise
from mrlang.engine.prepare import Engine
from mrlang.errors import Notice
from mrlang.graph.model import Model
from mrlang.inference import nuts
from mrlang.inference.convergence import convergence
from mrlang.inference.optimise import curvature
from mrlang.inference.strays import LEAST_SHARE, log_mass

# How far out each pair of scouts starts, in the sampler's units, and how many of the coordinates are moved so far.
_REACHES, _MOVED = np.geomspace(1.5, 300, 10), 30
_STEPS, _RETREATS = 70, 6
# In log density: how far below the known peak another may lie, and the least depth of a valley between them.
_LOWER, _VALLEY = 10.0, 3.0
_MOST_VISITS, _VISIT = 2, nuts.Plan(chains=1, draws=200, warmup=160, cores=1, depth=5)
_LEAST_ESS = 15
# A scout is on a top if it has less than this left to climb, and curvature gives its share only roughly.
_LEFT_TO_CLIMB, _LEAST_ROUGH_SHARE = 3.0, 1e-4
# The curvature of more would take longer than the fit, and scouts would hardly ever find a second peak among them.
_MOST_DIMENSIONS = 400


def notices(model: Model, engine: Engine, posterior: Posterior, rng: np.random.Generator) -> list[Notice]:
    if engine.dimension > _MOST_DIMENSIONS:
        return []
    home = posterior.draws.flat[:: max(1, len(posterior.draws.flat) // 400)]
    for _, start in zip(range(_MOST_VISITS), _far_peaks(engine, posterior.draws.flat, home, rng)):
        there = nuts.sample(engine, _VISIT, rng, starts=start[None])
        has_mixed = (convergence(there.points.transpose(2, 0, 1)).bulk > _LEAST_ESS).all()
        if not (has_mixed and _is_beyond(np.median(there.flat, axis=0), posterior.draws.flat)):
            continue
        if not log_mass(engine, there.flat) > log_mass(engine, home) + np.log(LEAST_SHARE):
            continue
        # Two peaks may differ only in ways that no result shows, as where two kinds of animal swap their names.
        others = summarise(model, engine, there, rng, mixing=False).rows
        for name in posterior.summary.headline:
            ours, other = posterior.summary.rows[name], others[name]["median"]
            ends = ours["lower"], ours["upper"]
            if None not in (other, *ends) and abs(other - sum(ends) / 2) > ends[1] - ends[0] > 0:
                message = (
                    f"The data allow two far answers: `{name}` is about {_shown(ours['median'])}, or about "
                    f"{_shown(other)}. The figures here are for the first alone. Rule one out with a narrower prior, "
                    "or fit each with a prior that is bounded to it."
                )
                return [Notice("mixing", message, "unreliable")]
    return []


def _far_peaks(engine: Engine, draws: np.ndarray, home: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """The highest first."""
    centre, size = np.median(draws, axis=0), (len(_REACHES), engine.dimension)
    away = rng.normal(size=size) * _REACHES[:, None] * (rng.random(size) < _MOVED / engine.dimension)
    starts = centre + np.vstack([away, -away])
    for _ in range(_RETREATS):
        is_lost = ~np.isfinite(_heights(engine, starts)[0])
        starts[is_lost] = (starts[is_lost] + 2 * centre) / 3
    ends, heights = _climbed(engine, np.vstack([centre, starts]), 0.1 * (abs(np.vstack([centre, starts]) - centre) + 1))
    for end, height in sorted(zip(ends[1:], heights[1:]), key=lambda scout: -scout[1]):
        if height > heights[0] - _LOWER and _is_beyond(end, draws):
            between = _heights(engine, np.linspace(end, ends[0], 16))[0]
            is_apart = between.min() < min(height, heights[0]) - _VALLEY
            if is_apart and _log_mass_of_top(engine, end) > log_mass(engine, home) + np.log(_LEAST_ROUGH_SHARE):
                yield end


def _climbed(engine: Engine, points: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By resilient propagation, which needs only the signs of the slopes, and so takes any scale and all at once."""
    heights, slopes = _heights(engine, points)
    best, highest = points.copy(), heights
    for _ in range(_STEPS):
        tried = points + steps * np.sign(slopes)
        heights, new_slopes = _heights(engine, tried)
        stands = np.isfinite(heights)[:, None]
        steps = steps * np.where(stands & (np.sign(new_slopes) == np.sign(slopes)), 1.2, 0.5)
        points, slopes = np.where(stands, tried, points), np.where(stands, new_slopes, slopes)
        best[heights > highest], highest = points[heights > highest], np.maximum(heights, highest)
    return best, highest


def _heights(engine: Engine, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log density and its slopes. Where either has no value, it is as low as can be, and level."""
    values, slopes = engine.density(points)
    stands = np.isfinite(values) & np.isfinite(slopes).all(1)
    return np.where(stands, values, -np.inf), np.where(stands[:, None], slopes, 0.0)


def _is_beyond(point: np.ndarray, draws: np.ndarray) -> bool:
    return bool(((point < draws.min(0)) | (point > draws.max(0))).any())


def _log_mass_of_top(engine: Engine, point: np.ndarray) -> float:
    """As `log_mass`, from the curvature. A point that is on no top has none."""
    (height,), (slope,) = engine.density(point[None])
    bends, directions = np.linalg.eigh(curvature(engine, point))
    if bends.min() <= 0 or ((slope @ directions) ** 2 / bends).sum() / 2 > _LEFT_TO_CLIMB:
        return -np.inf
    return height - (len(point) + np.log(bends).sum()) / 2


def _shown(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
