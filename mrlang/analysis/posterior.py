"""Get a summarised posterior by NUTS or SVI, working harder where the first try falls short."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from mrlang.analysis.sampling import Run, next_plan, sampler_notices
from mrlang.analysis.summary import Summary, row_names, summarise
from mrlang.engine.artifact import Native, unit_weights
from mrlang.engine.prepare import Engine
from mrlang.errors import Notice, counted
from mrlang.graph.model import Model
from mrlang.inference import importance, nuts, variational
from mrlang.inference.nuts import Draws, Plan, Progress

# A quick look is rejected a little before its median is 3% off, or its interval's width 20%.
_MEDIAN_OFF, _WIDTH_OFF = 0.022, 0.14
_SHARES = [0.025, 0.5, 0.975]
# Above this the importance ratios have no mean.
_HOPELESS_K = 1.0
_RECHECKS = 4
_PROBE = Plan(chains=2, draws=500, warmup=100)


@dataclass
class Posterior:
    draws: Draws
    summary: Summary
    diagnostics: dict[str, Any]
    notices: list[Notice] = field(default_factory=list)
    log_guide: np.ndarray | None = None  # The density of a variational guide at its draws.
    settled: bool = True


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
    if stock:
        from mrlang.inference import stock_pyro

        draws = stock_pyro.sample(engine, plan, rng, progress)  # type: ignore[arg-type]
    else:
        draws = nuts.sample(engine, plan, rng, progress)
    notices, runs, spent = [], [], draws.gradients
    while True:
        work = (spent + 2 * draws.gradients) * engine.dimension if isinstance(engine, Native) else np.inf
        summary = cache(partial(summarise, model, engine, draws, rng, cores=plan.cores))
        runs.append(Run(plan, draws, summary))
        if (better := next_plan(runs, fixed, work)) is None:
            break
        if better.target_accept == plan.target_accept:
            more = nuts.sample(engine, replace(plan, draws=better.draws - plan.draws), rng, progress, draws.ends)
            draws = draws.extended(more)
        else:
            message = (
                f"{counted(int(draws.diverging.sum()), 'draw')} diverged, so the fit was run again with smaller steps "
            )
            notices.append(Notice("smaller-steps", f"{message}(target acceptance {better.target_accept}).", "note"))
            # Chains carry on from where they are, unless one of them is stuck there.
            stuck = draws.diverging.mean(1).max() >= 0.25
            draws = more = nuts.sample(engine, better, rng, progress, None if stuck else draws.ends)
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
    return Posterior(draws, summary(), diagnostics, notices + sampler_notices(runs) + _recheck(engine, draws))


def _recheck(engine: Engine, draws: Draws) -> list[Notice]:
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


def by_svi(
    model: Model, engine: Engine, count: int, mean_field: bool, rng: np.random.Generator, stock: bool, cores: int | None
) -> Posterior:
    if engine.dimension == 0:
        draws = Draws.independent(np.zeros((1, count, 0)))
        summary = summarise(model, engine, draws, rng, False, cores)
        return Posterior(draws, summary, {"divergences": 0, "pareto_k": 0.0, "draws": count})
    if stock:
        from mrlang.inference import stock_pyro

        guide = stock_pyro.fit_guide(engine, rng, mean_field)  # type: ignore[arg-type]
    else:
        guide = variational.fit_guide(engine, rng, mean_field)
    points, log_guide = guide.draw(count, rng)
    draws = Draws.independent(points[None])
    summary = summarise(model, engine, draws, rng, False, cores)
    notice = Notice(
        "approximate", "These figures are approximate. Confirm them with `nuts` before you report them.", "note"
    )
    return Posterior(
        draws,
        summary,
        {"divergences": 0, "draws": count},
        [notice, *_recheck(engine, draws)],
        log_guide,
        guide.converged,
    )


def check_approximation(model: Model, engine: Engine, posterior: Posterior, rng: np.random.Generator) -> None:
    """Compare a guide's results with importance sampling, or with a short run of NUTS where that is in doubt."""
    assert posterior.log_guide is not None
    (weights,), (k,) = importance.smooth(engine.density(posterior.draws.flat)[0] - posterior.log_guide)
    posterior.diagnostics["pareto_k"] = float(min(k, 1e3))
    summary, doubts = posterior.summary, [] if posterior.settled else ["it did not settle"]
    watched = {
        i: key
        for i, (key, q) in enumerate(zip(summary.names, model.quantities))
        if key in model.headline and not q.clock
    }
    values, source = {f"value/{i}": summary.values[i][0] for i in watched}, "importance sampling"
    if k > (_HOPELESS_K if isinstance(engine, Native) else importance.RELIABLE_K):
        doubts.append(f"its Pareto k is {k:.2f}")
    elif k > importance.RELIABLE_K:
        probe = nuts.sample(engine, _PROBE, rng, starts=posterior.draws.flat[: _PROBE.chains])
        values, source = engine.evaluate(list(values), probe.flat, rng), "a short run of NUTS"
        weights = np.full(len(probe.flat), 1 / len(probe.flat))
        doubts += ["a short run of NUTS diverges"] * bool(probe.diverging.mean() > 0.02)
    for (number, key), other in zip(watched.items(), values.values() if not doubts else []):
        cells = [
            c
            for c, name in enumerate(row_names(model.quantities[number]))
            if name in summary.names[key] and "reason" not in summary.rows[name]
        ]
        if not cells:
            continue
        ours = np.quantile(
            summary.values[number][0].reshape(-1, model.quantities[number].node.size)[:, cells], _SHARES, axis=0
        )
        theirs = np.hstack(
            [importance.weighted_quantiles(x, weights, _SHARES).T for x in other.reshape(len(other), -1).T[cells]]
        )
        # A table of results is judged on average, since some of its cells would be off by chance alone.
        shift = np.mean(abs(ours[1] - theirs[1]) / np.maximum(abs(theirs[1]), theirs[2] - theirs[0] + 1e-300))
        stretch = np.mean(abs((ours[2] - ours[0] + 1e-300) / (theirs[2] - theirs[0] + 1e-300) - 1))
        if not (shift <= _MEDIAN_OFF and stretch <= _WIDTH_OFF):
            doubts.append(
                f"{source} differs on `{key}`, by {shift:.1%} in the median and {stretch:.0%} in the interval's width"
            )
    if doubts:
        message = f"The approximation may be well off: {' and '.join(doubts)}. Use --method nuts."
        posterior.notices.append(Notice("svi", message, "unreliable"))
