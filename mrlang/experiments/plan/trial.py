"""One trial of a design: simulate a typical study, and fit it as the user would.

Precision varies with the luck of the data, and hundreds of fits would average that out. Simulating costs far less than
fitting, so a trial makes many data sets and fits only the one whose counts are nearest their means.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrlang import compiler, limits
from mrlang.analysis.fit import Options
from mrlang.analysis.record import central
from mrlang.errors import error
from mrlang.experiments.calibrate import quick_fit, watched
from mrlang.experiments.plan.levers import FISH, Lever, Tables, feeds_another, levers_of, lines_of, scale_samples
from mrlang.experiments.plan.truth import Truth, simulate, total_of
from mrlang.experiments.simulate import Simulated
from mrlang.graph.estimates import Z
from mrlang.graph.model import Model
from mrlang.graph.observations import Planned, Sink, Writer
from mrlang.language.loading.source import Design, Source

_CANDIDATES = 20
# A CV is averaged over trials, so short chains will do unless their R-hat is this high. Their other doubts are no news.
_APART = 1.1
_SHORT: dict[str, Any] = {"chains": 2, "draws": 400, "warmup": 250, "target_accept": 0.8}
_OF_SHORT_CHAINS = ("mixing", "divergences")


@dataclass(frozen=True)
class World:
    """All that a design is simulated from."""

    source: Source  # With the assumed values.
    truth: Truth
    total: float | None  # If it is assumed.

    def stated(self, sizes: Mapping[str, Any], tables: Tables) -> tuple[Model, Source]:
        source = Simulated(Sink(tables), {}).applied_to(self.source) if tables else self.source
        model = compiler.stated(replace(source, design=Design(sizes, self.total, self.truth.total)))
        return model, replace(source, tables={**source.tables, **model.inputs.tables})


def writers_of(model: Model) -> list[Writer]:
    """What a block plans is written last, and takes the place of what its observations would write."""
    planned = [x for x in model.results.writers if isinstance(x, Planned)]
    lines, replaced = lines_of(model), {x.owner for x in planned}
    observed = (x for x in model.joint.observed if not (x.owner in replaced or x.line and feeds_another(x.line, lines)))
    usual = [x for x in model.results.writers if not isinstance(x, Planned)]
    return [*usual, *(writer for x in observed for writer in x.writers()), *planned]


def _with_design(
    world: World, sizes: Mapping[str, Any], rng: np.random.Generator
) -> tuple[Model, Source, Truth, Tables]:
    """With the tables whose columns it scaled, which must not be worked out again from others."""
    model, source = world.stated(sizes, {})
    truth = world.truth.with_total(world.total) if world.total else world.truth
    levers = levers_of(model, source)
    present = {lever.name: lever.size for lever in reversed(levers)}
    own = [(x, sizes.get(x.name, present[x.name]) / present[x.name]) for x in levers if isinstance(x, Lever)]
    tables: Tables = {}
    scaled: list[str] = []
    for lever, ratio in sorted(own, key=lambda entry: not entry[0].column):
        if lever.change and ratio != 1:
            lever.change(tables, ratio)
            scaled = list(tables) if lever.column else scaled
    if tables:
        model, source = world.stated(sizes, tables)
    if (total := total_of(model)) and truth.total and any(lever.parameter for lever, _ in own):
        # The fish that are seen are then however many leave the total as it was.
        wanted = world.total or truth.total
        ratios = {x.parameter: r * truth.total / wanted for x, r in own if x.parameter}
        truth = truth.scaled(model, ratios)
        scale_samples(lines_of(model), tables, wanted / simulate(model, truth, False, [total], 100, rng)[0].mean())
        model, source = world.stated(sizes, tables)
    return model, source, truth, {name: tables[name] for name in scaled}


def typical_study(world: World, sizes: Mapping[str, Any], seed: int) -> tuple[Source, dict[str, float]]:
    """With the field work that it took."""
    rng = np.random.default_rng(seed)
    model, source, truth, scaled = _with_design(world, sizes, rng)
    writers = writers_of(model)
    roots = [x for writer in writers for x in writer.nodes]
    # More fish handled are more of the same population. Other changes, such as more sites, may change a result.
    drawn = simulate(model, truth, bool(sizes.keys() & FISH), roots, _CANDIDATES, rng)
    sinks, sums = [], []
    for number in range(_CANDIDATES):
        sink, values, counts = Sink(dict(scaled)), iter(x[number] for x in drawn), []
        for writer in writers:
            own = [next(values) for _ in writer.nodes]
            counts += [np.nansum(x) for x in own if writer.are_counts]
            if max(counts, default=0) > limits.COUNT:
                raise error(None, "this design gives impossibly large counts.", "Check the assumed values.")
            writer.write(sink, *own)
        sinks.append(sink)
        sums.append([0.0, *counts, *sink.amounts.values()])
    gaps = np.array(sums) - np.mean(sums, axis=0)
    typical = sinks[int(np.argmin(((gaps / (gaps.std(0) + 1e-9)) ** 2).sum(1)))]
    amounts: dict[str, float] = defaultdict(float)
    for lever in (lever for lever in levers_of(model, source) if lever.is_growing):
        is_set = isinstance(lever, Lever) and lever.parameter
        amounts[lever.name] = sizes.get(lever.name, lever.size) if is_set else amounts[lever.name] + lever.amount
    made = {name: float(np.mean([sink.amounts[name] for sink in sinks])) for name in typical.amounts}
    return Simulated(typical, {}).applied_to(replace(source, values={})), {**amounts, **made}


def trial(world: World, sizes: Mapping[str, Any], quantity: str, options: Options) -> dict[str, Any]:
    source, amounts = typical_study(world, sizes, options.seed or 0)
    short = {name: getattr(options, name) or x for name, x in _SHORT.items() if options.method == "nuts"}
    for attempt in (replace(options, **short), options):
        fit = quick_fit(source, attempt)
        cells = [fit.rows[name] for name in watched(fit.model, [quantity]) if name in fit.rows]
        if is_settled := max((cell["rhat"] or 1 for cell in cells), default=1) < _APART:
            break
    if not (known := [(cv, central(cell)) for cell in cells if np.isfinite(cv := _cv(cell))]):
        raise error(None, f"`{quantity}` has no standard error.", "Try a larger design, or another result.")
    cv, estimate = np.median(np.array(known, float), axis=0).tolist()
    doubts = [code for code in fit.doubts if not (is_settled and code in _OF_SHORT_CHAINS)]
    return {"cv": cv, "estimate": estimate, "strata": len(known), "amounts": amounts, "doubts": doubts}


def _cv(cell: dict[str, Any]) -> float:
    """Where the tail is too long for a mean, the interval's width stands in."""
    if cell["estimate"] and cell["sd"]:
        return cell["sd"] / abs(cell["estimate"])
    is_given = cell["median"] and cell["upper"] is not None and cell["upper"] > cell["lower"]
    return (cell["upper"] - cell["lower"]) / (2 * Z * abs(cell["median"])) if is_given else np.nan
