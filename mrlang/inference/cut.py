"""Sample a model that rests on a saved fit, without revising that fit: a short chain for each of its draws.

A single chain that changed the saved draw as it went would not have the cut as its limit.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrlang import spill
from mrlang.engine.prepare import Engine
from mrlang.errors import error
from mrlang.graph.laws.base import Latent
from mrlang.graph.laws.placed import Held
from mrlang.graph.model import Model
from mrlang.inference import nuts

# For each saved draw: the draws that are kept, and the warm-up before them as a share of the whole fit's.
_DRAWS, _WARMUP_SHARE = 5, 0.2
_PILOT_DRAWS, _AT_ONCE = 250, 20
_PROBE = 0.3183


def held_in(model: Model) -> list[Latent]:
    return [x for x in model.nodes if isinstance(x, Latent) and x.law is Held]


def refuse(model: Model, how: str) -> None:
    for site in held_in(model):
        cause = (
            f"the model rests on the saved fit `{site.name.removesuffix('.draw')}`, and {how} cannot hold its draws."
        )
        raise error(None, cause, "Fit it with the defaults, or use the saved fit only in `report` lines.")


def sample(
    engine: Engine,
    plan: nuts.Plan,
    rng: np.random.Generator,
    progress: nuts.Progress | None = None,
    starts: np.ndarray | None = None,
    like: np.ndarray | None = None,
    enough: Callable[[nuts.Draws], bool] = lambda _draws: False,
) -> nuts.Draws:
    """As `nuts.sample`, which is all that a model with no cut needs."""
    if not (sites := held_in(engine.model)):
        return nuts.sample(engine, plan, rng, progress, starts, like, enough)
    plan = replace(plan, looks=())
    # Only these coordinates have the same slope again a whole spacing away.
    with np.errstate(all="ignore"):
        places = np.flatnonzero(
            np.isclose(engine.density(np.full((1, engine.dimension), Held.SPACING + _PROBE))[1][0], -_PROBE)
        )
    assert len(places) == len(sites)
    pilot = nuts.sample(engine, replace(plan, draws=_PILOT_DRAWS), rng)
    count = plan.chains * math.ceil(plan.draws / _DRAWS)
    starts = pilot.flat[rng.integers(len(pilot.flat), size=count)]
    # Each site takes its number modulo its own count of draws.
    span = math.lcm(*(dict(site.fixed)["draws"] for site in sites))
    for place in places:
        starts[:, place] += Held.SPACING * np.resize(rng.permutation(span), count)
    points = spill.empty((count, _DRAWS, engine.dimension))
    diverging, steps, gradients = np.zeros((count, _DRAWS), bool), np.zeros((count, _DRAWS), int), pilot.gradients
    for first in range(0, count, _AT_ONCE):
        some = slice(first, first + _AT_ONCE)
        short = replace(plan, chains=len(starts[some]), draws=_DRAWS, warmup=max(10, int(_WARMUP_SHARE * plan.warmup)))
        run = nuts.sample(engine, short, rng, None, starts[some], pilot.flat)
        points[some], diverging[some], steps[some], gradients = (
            run.points,
            run.diverging,
            run.steps,
            gradients + run.gradients,
        )
        if progress:
            progress("Sampling", min(1.0, some.stop / count))
    points, diverging, steps = (x.reshape(plan.chains, -1, *x.shape[2:]) for x in (points, diverging, steps))
    return nuts.Draws(points[:, : plan.draws], diverging[:, : plan.draws], steps[:, : plan.draws], gradients)
