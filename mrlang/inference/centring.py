"""Learn, from early draws, how sharply the data fix each random effect that has no hint.

An effect that the data fix is best sampled as itself, and one that they do not as a multiple of its SD. A hint moves
between the two. It changes the coordinates of the engine, so draws are carried from one engine to the other.
"""

from __future__ import annotations

import numpy as np

from mrlang.engine.artifact import Native, unit_weights
from mrlang.graph.nodes import Learnt

_MOST_DRAWS, _NUDGE = 200, 1e-4


def centred(engine: Native, draws: np.ndarray, rng: np.random.Generator) -> Native:
    """The hint is the likelihood's mean slope and curvature. Nudges in random directions give all the curvatures."""
    if not (places := _places(engine)):
        return engine
    draws = draws[:: -(-len(draws) // _MOST_DRAWS)]
    sites = [_placed(engine, number, draws) for number in range(len(places))]
    signs, nudged = rng.choice([-1.0, 1.0], draws.shape), draws.copy()
    for place, (_, scale) in zip(places, sites):
        nudged[:, place] += _NUDGE * signs[:, place] / scale
    likelihood = engine.weighted([np.zeros(()), *unit_weights(engine.model)[1:]])
    slopes, other_slopes = (likelihood.density(x)[1] for x in (draws, nudged))
    hints: dict[tuple[str, str], np.ndarray] = {}
    for site, place, (location, scale) in zip(engine.model.learnt_sites, places, sites):
        bends = (slopes - other_slopes)[:, place] * signs[:, place] / (_NUDGE * scale)
        weight = np.nan_to_num(bends.mean(0), posinf=0).clip(0)
        pull = (weight * (location + scale * draws[:, place]) + slopes[:, place] / scale).mean(0)
        hints |= {(site.name, "weight"): weight, (site.name, "pull"): np.where(weight > 0, np.nan_to_num(pull), 0.0)}
    learnt = (x for x in engine.model.nodes if isinstance(x, Learnt) and (x.site, x.part) in hints)
    return engine.with_data({x: hints[x.site, x.part].reshape(x.shape) for x in learnt})


def carried(points: np.ndarray, source: Native, target: Native) -> np.ndarray:
    """The same values of all the unknowns, in the other engine's coordinates."""
    if source is target:
        return points
    moved = points.copy()
    for number, place in enumerate(_places(source)):
        (location, scale), (new_location, new_scale) = _placed(source, number, points), _placed(target, number, moved)
        moved[:, place] = (location + scale * points[:, place] - new_location) / new_scale
    return moved


def _places(engine: Native) -> list[np.ndarray]:
    """Where the cells of each site lie among the coordinates."""
    names = [f"site/{number}" for number in range(len(engine.model.learnt_sites))]
    found = _evaluate(engine, names, np.arange(engine.dimension, dtype=float)[None])
    return [x[0].astype(int) for x in found]


def _placed(engine: Native, number: int, points: np.ndarray) -> list[np.ndarray]:
    return _evaluate(engine, [f"location/{number}", f"scale/{number}"], points)


def _evaluate(engine: Native, names: list[str], points: np.ndarray) -> list[np.ndarray]:
    found = engine.evaluate(names, points, np.random.default_rng(0)) if names else {}
    return [found[name].reshape(len(points), -1) for name in names]
