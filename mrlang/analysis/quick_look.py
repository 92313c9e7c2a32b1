"""A quick look: fit a guide, correct its draws until the reported results are steady, and say if they never were."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrlang.analysis.posterior import Posterior, recheck
from mrlang.analysis.summary import output_names, summarise, summarise_outputs
from mrlang.engine.prepare import Engine
from mrlang.errors import Notice
from mrlang.graph.model import Model
from mrlang.graph.stated import Quantity
from mrlang.inference import variational
from mrlang.inference.convergence import convergence
from mrlang.inference.correction import CHAINS, Chains, shared_density
from mrlang.inference.nuts import Draws, Progress

# The draws are looked at when each chain has made this many moves.
_STAGES = (32, 56, 96, 160, 256)
FEWEST_DRAWS = CHAINS * _STAGES[0]
# No more draws are asked for once this many values are held.
_MOST_HELD = 3e7
_MOST_CELLS = 40
_MOST_DIVERGED = 0.02


@dataclass(frozen=True)
class Limits:
    """The most Monte Carlo error in a result's median and in its interval's width, R-hat, and drift in SDs."""

    median: float
    width: float
    result_rhat: float
    parameter_rhat: float
    drift: float


# A quick look should be within 5% in the median and 25% in the width. It stops once it is well inside that, and is
# rejected if it is not even within the second limits. Both were set on other seasons than the benchmark's.
_STEADY, _USABLE = Limits(0.011, 0.065, 1.05, 1.1, 0.6), Limits(0.018, 0.10, 1.1, 1.2, 0.75)


def by_svi(
    model: Model,
    engine: Engine,
    count: int | None,
    mean_field: bool,
    rng: np.random.Generator,
    progress: Progress | None,
    stock: bool,
    cores: int | None,
) -> Posterior:
    """`count` is the number of draws to keep. It never cuts short those that the verdict needs."""
    if engine.dimension == 0:
        draws = Draws.independent(np.zeros((1, count or 3 * FEWEST_DRAWS, 0)))
        summary = summarise(model, engine, draws, rng, False, cores)
        return Posterior(draws, summary, {"divergences": 0, "pareto_k": 0.0, "draws": draws.diverging.size})
    if progress:
        progress("Fitting the guide", 0.0)
    if stock:
        from mrlang.inference import stock_pyro

        guide = stock_pyro.fit_guide(engine, rng, mean_field)  # type: ignore[arg-type]
    else:
        guide = variational.fit_guide(engine, rng, mean_field)
    # A guide with no correlations leaves the chains to creep along any ridge, too slowly for a short run to show it.
    is_creeping = mean_field and engine.dimension <= variational.MOST_CORRELATED
    least = max(count or 0, CHAINS * _STAGES[-1] * is_creeping)
    with shared_density(engine, cores) as density:
        chains = Chains(engine, density, guide, rng)
        points, outputs, steady = _draw_until_steady(model, engine, chains, least, rng, progress, cores)
    doubts = [] if steady else list(_doubts(model, points, outputs, _USABLE))
    if chains.diverged_share > _MOST_DIVERGED:
        doubts.append(f"{chains.diverged_share:.0%} of its moves diverged")
    if count:
        kept = rng.permutation(len(points))[:count]
        points, outputs = points[kept], {name: values[kept] for name, values in outputs.items()}
    draws = Draws.independent(points[None])
    advice = "These figures are approximate. Confirm them with `nuts` before you report them."
    notices = [Notice("approximate", advice, "note"), *recheck(engine, draws)]
    if doubts:
        message = f"The approximation may be well off: {' and '.join(doubts[:3])}. Use --method nuts."
        notices.append(Notice("svi", message, "unreliable"))
    diagnostics = {"divergences": chains.diverged, "draws": len(points), "pareto_k": min(chains.pareto_k, 1e3)}
    return Posterior(draws, summarise_outputs(model, outputs, 1, False, cores), diagnostics, notices)


def _draw_until_steady(
    model: Model,
    engine: Engine,
    chains: Chains,
    least: int,
    rng: np.random.Generator,
    progress: Progress | None,
    cores: int | None,
) -> tuple[np.ndarray, dict[str, np.ndarray], bool]:
    """Points and the outputs at them, with a row for each chain at each move, and whether they became steady."""
    names, points = output_names(model), np.empty((0, engine.dimension))
    outputs: dict[str, np.ndarray] = {}
    first = max(_STAGES[0], math.ceil(least / CHAINS))
    for moves in (first, *(stage for stage in _STAGES if stage > first)):
        if progress:
            progress("Correcting the guide", len(points) / (CHAINS * moves))
        if len(points) and _drift(points) > _STEADY.drift:
            # The chains were still on their way, so those draws were only more warm-up.
            points, outputs = points[:0], {}
        more = chains.run(moves - len(points) // CHAINS).reshape(-1, engine.dimension)
        found = engine.evaluate(names, more, rng, cores)
        points = np.concatenate([points, more])
        outputs = {name: np.concatenate([outputs[name], found[name]]) for name in names} if outputs else found
        steady = not any(_doubts(model, points, outputs, _STEADY))
        if steady or points.size + sum(values.size for values in outputs.values()) > _MOST_HELD:
            break
    return points, outputs, steady


def _doubts(model: Model, points: np.ndarray, outputs: dict[str, np.ndarray], limits: Limits) -> Iterator[str]:
    # A slow SD can leave a result steady and yet too narrow, since the chains have not reached its tail.
    if not (rhat := _parameter_rhat(points)) <= limits.parameter_rhat:
        yield f"its chains have not mixed (R-hat {min(rhat, 99):.2f})"
    # Chains that left a poor guide together can agree with each other long before they arrive.
    if not _drift(points) <= limits.drift:
        yield "its draws were still moving away from the guide"
    keys: set[str] = set()
    for number, quantity in enumerate(model.results.quantities):
        keys.add(key := quantity.key_among(keys))
        if key not in model.results.headline or quantity.clock or quantity.is_chance:
            continue
        if not len(cells := _watched(quantity, outputs[f"value/{number}"])):
            continue
        median, width, rhat = _errors(cells)
        if not (median <= limits.median and width <= limits.width):
            yield f"`{key}` is unsure by {median:.1%} in the median and {width:.0%} in the interval's width"
        elif rhat > limits.result_rhat:
            yield f"its chains disagree on `{key}` (R-hat {rhat:.2f})"


def _watched(quantity: Quantity, values: np.ndarray) -> np.ndarray:
    """A spread of the cells that are shown and that vary, by cell, chain and move."""
    shown = np.ones(quantity.node.size, dtype=bool)
    if quantity.hidden is not None:
        shown &= ~quantity.hidden
    if quantity.reasons is not None:
        shown &= quantity.reasons == ""
    cells = np.flatnonzero(shown)
    table = values.reshape(len(values), -1)[:, cells[:: math.ceil(len(cells) / _MOST_CELLS) or 1]].T
    # The summary has its own warning for draws with no value.
    table = table[np.isfinite(table).mean(1) > 0.99]
    for row in table:
        row[np.isnan(row)] = np.nanmedian(row)
    lower, upper = np.quantile(table.clip(-1e300, 1e300), [0.025, 0.975], axis=1)
    table = table[upper > lower].clip(-1e300, 1e300)
    return table.reshape(len(table), len(values) // CHAINS, CHAINS).transpose(0, 2, 1)


def _errors(cells: np.ndarray) -> tuple[float, float, float]:
    """The relative Monte Carlo errors of the median and the width, and R-hat.

    A quantile's error is read from the draws on either side of it, so a long tail makes it large. A table of results
    is judged on average, since some of its cells would look unsure by chance alone.
    """
    mixed, shares = convergence(cells), np.array([0.025, 0.5, 0.975])
    errors = []
    for draws, bulk, tail in zip(cells, mixed.bulk, mixed.tail):
        effective = np.fmin([tail, bulk, tail], draws.size)
        reach = 1.5 * np.sqrt(shares * (1 - shares) / effective)
        around = np.clip([shares - reach, shares, shares + reach], 0, 1)
        below, (lower, median, upper), above = np.quantile(draws, around)
        error, width = (above - below) / 3, upper - lower
        # A share of the median means nothing for a result that may be 0, and is too much to ask of every small cell.
        is_size = len(cells) == 1 and lower > 0
        scale = median if is_size else max(abs(median), 2 * width)
        errors.append((error[1] / scale, np.hypot(error[0], error[2]) / width))
    median_error, width_error = np.mean(errors, axis=0)
    return float(median_error), float(width_error), float(np.mean(mixed.rhat))


def _parameter_rhat(points: np.ndarray) -> float:
    """Nearly the largest. Among thousands of parameters the very largest is large by chance."""
    by_move = points.reshape(-1, CHAINS, points.shape[1])
    ratios = by_move.mean(0).var(0, ddof=1) / (by_move.var(0).mean(0) + 1e-300)
    return float(np.sqrt(1 + np.quantile(ratios, 0.995)))


def _drift(points: np.ndarray) -> float:
    """The most that any parameter's mean moved between the two halves of the draws, in its SDs."""
    early, late = np.array_split(points, 2)
    return float((abs(late.mean(0) - early.mean(0)) / (points.std(0) + 1e-300)).max())
