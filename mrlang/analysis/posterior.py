"""Get a summarised posterior by NUTS, working harder where the first try falls short."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from mrlang.analysis.sampling import RARE_DIVERGENCES, Run, are_apart, can_stop, next_plan, sampler_notices
from mrlang.analysis.summary import Summary, summarise
from mrlang.engine.artifact import Native, unit_weights
from mrlang.engine.prepare import Engine
from mrlang.errors import Notice, counted
from mrlang.graph.model import Model
from mrlang.inference import cut
from mrlang.inference.nuts import Draws, Plan, Progress
from mrlang.inference.strays import strays

_RECHECKS = 4
# With more divergences than this, chains may be apart only because they cannot move.
_STUCK = 0.02


@dataclass
class Posterior:
    draws: Draws
    summary: Summary
    diagnostics: dict[str, Any]
    notices: list[Notice] = field(default_factory=list)


def by_nuts(
    model: Model,
    engine: Engine,
    plan: Plan,
    fixed: set[str],
    rng: np.random.Generator,
    progress: Progress | None,
    stock: bool,
) -> Posterior:
    """`fixed` names the parts of the plan that the user chose, which are never changed."""
    looked: list[Run] = []

    def as_run(plan: Plan, draws: Draws) -> Run:
        if not looked or looked[0].draws is not draws:
            summary = cache(partial(summarise, model, engine, draws, rng, cores=plan.cores))
            looked[:] = [Run(replace(plan, draws=draws.length), draws, summary)]
        return looked[0]

    def sample(plan: Plan, starts: np.ndarray | None = None, like: np.ndarray | None = None) -> Draws:
        return cut.sample(engine, plan, rng, progress, starts, like, lambda x: can_stop(as_run(plan, x), fixed))

    if stock:
        from mrlang.inference import stock_pyro

        draws = stock_pyro.sample(engine, plan, rng, progress)  # type: ignore[arg-type]
    else:
        draws = sample(plan)
    notices, runs, spent, costliest, usual = [], [], draws.gradients, 0, plan.draws
    may_restart = isinstance(engine, Native) and not cut.held_in(model)
    while True:
        costliest = max(costliest, draws.gradients)
        work = (spent + 2 * costliest) * engine.dimension if isinstance(engine, Native) else np.inf
        if may_restart and draws.diverging.mean() < _STUCK and are_apart(as_run(plan, draws).summary()):
            may_restart = False
            if (is_stray := strays(engine, draws)).any():
                message = (
                    f"{counted(int(is_stray.sum()), 'chain')} settled on an answer that the data all but rule out, and "
                    "started again beside the others. This needs nothing from you."
                )
                notices.append(Notice("smaller-steps", message, "note"))
                draws = _without_strays(sample, plan, draws, is_stray)
        runs.append(as_run(plan, draws))
        plan, summary = runs[-1].plan, runs[-1].summary
        if (better := next_plan(runs, fixed, work)) is None:
            break
        if better.target_accept == plan.target_accept:
            more = sample(replace(plan, draws=better.draws - plan.draws, looks=()), draws.ends, draws.flat)
            draws = draws.extended(more)
        else:
            message = (
                f"The sampler lost its way (diverged) in {counted(int(draws.diverging.sum()), 'draw')}, so it started "
                f"again with smaller steps (--target-accept {better.target_accept}). This needs nothing from you."
            )
            notices.append(Notice("smaller-steps", message, "note"))
            draws = more = _with_smaller_steps(sample, replace(better, draws=max(better.draws, usual)), draws)
        plan, spent = better, spent + more.gradients
    numbers = {
        key: [cell[key] for cell in summary().rows.values() if cell[key] is not None]
        for key in ("rhat", "ess", "ess_tail")
    }
    diagnostics = {
        "divergences": int(draws.diverging.sum()),
        "max_rhat": max(numbers["rhat"], default=None),
        "min_ess": min(numbers["ess"], default=None),
        "min_ess_tail": min(numbers["ess_tail"], default=None),
        **{name: getattr(plan, name) for name in ("chains", "draws", "warmup", "target_accept")},
    }
    return Posterior(draws, summary(), diagnostics, notices + sampler_notices(runs) + recheck(engine, draws))


def _without_strays(sample: Callable[..., Draws], plan: Plan, before: Draws, is_stray: np.ndarray) -> Draws:
    others, again = before.points[~is_stray].reshape(-1, before.points.shape[2]), np.flatnonzero(is_stray)
    some = replace(plan, chains=len(again), draws=before.length, looks=())
    return before.with_chains(
        again, sample(some, others[np.linspace(0, len(others) - 1, len(again), dtype=int)], others)
    )


def _with_smaller_steps(sample: Callable[..., Draws], plan: Plan, before: Draws) -> Draws:
    """Chains carry on from where they are, unless one is stuck there. After a rare divergence only that one does."""
    shares = before.diverging.mean(1)
    if shares.max() >= 0.25:
        return sample(plan)
    again = np.flatnonzero((shares > 0) | (before.diverging.sum() > RARE_DIVERGENCES * plan.chains * plan.draws))
    if len(again) == plan.chains:
        return sample(plan, before.ends, before.flat)
    some = replace(plan, chains=len(again), draws=before.length, looks=())
    return before.with_chains(again, sample(some, before.ends[again], before.flat))


def recheck(engine: Engine, draws: Draws) -> list[Notice]:
    """A Python term may do in the posterior what it did at none of the points where its machine code was checked."""
    if not isinstance(engine, Native) or engine.model.structure:
        return []
    from mrlang.engine.eager import Eager
    from mrlang.engine.verify import difference

    points = draws.flat[:: max(1, len(draws.flat) // _RECHECKS)]
    if found := difference(engine, Eager(engine.model, unit_weights(engine.model)), points):
        message = f"At the posterior draws, the native engine differs from torch {found}. "
        return [Notice("engine-mismatch", message + "Rewrite the Python term, or use --engine pyro.", "unreliable")]
    return []
