"""What a study reports: totals, run timing, and the lines that start with `report`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.blocks.population.block import Population
from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import clock, time_axis
from mrlang.graph.model import Quantity
from mrlang.graph.values import Mixture
from mrlang.language.builtins import builtin
from mrlang.language.context import Context
from mrlang.language.evaluate import Call, Scope, fill
from mrlang.language.slot import Slot
from mrlang.syntax import tree as t

_USUAL_SHARES = (0.1, 0.5, 0.9)


def _passage(run: Node, prefix: tuple[str, ...], shares: list[float], fish: list[float]) -> list[Quantity]:
    time = time_axis(run.axes)
    assert time is not None
    others = tuple(axis for axis in run.axes if axis is not time)
    run = g.spread(run, (*others, time))
    before, total = g.cumsum(run) - run, g.total(run, others)
    start, step = clock(time)
    quantities = []
    for label, target in [
        *((f"{100 * s:g}%", total * g.data(s)) for s in shares),
        *((f"{n:.10g}", g.data(n)) for n in fish),
    ]:
        # Fish pass evenly through each stratum.
        elapsed = g.apply("minimum", g.apply("maximum", (target - before) / g.apply("maximum", run, 1e-9), 0.0), 1.0)
        when = g.data(start) + g.data(step) * g.total(g.spread(elapsed, run.axes), others)
        quantities.append(
            Quantity("passage", g.where(g.apply("lt", total, target), np.inf, when), (*prefix, label), clock=time)
        )
    return quantities


@builtin("function", optional="shares fish")
def passage(call: Call, population: Slot, shares: Slot, *, fish: Slot) -> list[Quantity]:
    """For `report`: when each of some `shares` of a run, or numbers of `fish`, had passed. Populations can be added."""
    value = population.value
    value = value.as_mixture() if isinstance(value, Population) else value
    if not isinstance(value, Mixture):
        raise population.wrong("a population")
    blocks = [call.context.blocks[name] for name in value.shares]
    run = sum((block.counted * value.shares[block.name] for block in blocks), g.node(0.0))
    if time_axis(run.axes) is None:
        raise population.fault("this population has no strata in time, so it has no timing.", "Give it weeks or days.")
    everyone = len(blocks) == sum(isinstance(block, Population) for block in call.context.blocks.values())
    numbers = (
        [item.number(support="probability") for item in shares.items()],
        [item.number(support="positive") for item in fish.items()],
    )
    return _passage(
        run,
        () if everyone else ("+".join(value.shares),),
        numbers[0] if shares or fish else list(_USUAL_SHARES),
        numbers[1],
    )


def add_totals(context: Context) -> None:
    populations = [block for block in context.blocks.values() if isinstance(block, Population)]
    releases = [block for block in context.blocks.values() if block.kind == "release"]
    if not populations:
        return
    quantities = context.model.quantities
    total = sum((population.total for population in populations), g.node(0.0))
    if len(populations) > 1 or populations[0].prefix:
        quantities.insert(0, Quantity("total", total))
    if releases:
        quantities.insert(1, Quantity("total_with_marked", total + sum((r.passed for r in releases), g.node(0.0))))
    if not context.outline.reports:
        for population in (p for p in populations if time_axis(p.strata)):
            add(context, _passage(population.counted, population.prefix, list(_USUAL_SHARES), []))


def add(context: Context, quantities: list[Quantity]) -> None:
    model = context.model
    model.quantities += [q for q in quantities if q.key not in {known.key for known in model.quantities}]
    model.headline += [q.key for q in quantities]


def add_report(context: Context, item: t.Assign) -> None:
    slot = fill(replace(item, random=False), Scope(context, item.name or "report"), "report")
    if isinstance(slot.value, list) and all(isinstance(q, Quantity) for q in slot.value):
        add(context, [replace(q, name=item.name or q.name) for q in slot.value])
        return
    x, known = slot.node(), [*context.model.quantities, *context.parameters]
    if item.name in {q.name for q in known}:
        raise error(item.place, f"`{item.name}` is already the name of a result.", "Choose another.")
    if same := [q for q in known if q.node is x and not item.name]:
        context.model.headline.append(same[0].key)
    elif item.name or isinstance(item.value, t.Name | t.Member):
        add(context, [Quantity(item.name or item.value.text, x)])
    else:
        raise slot.fault("this result has no name.", f"Write `report name = {slot.text[:40]}`.")


def lead_with_total(context: Context) -> None:
    """The total comes first, unless the study reports a table, such as abundance by year, and does not ask for it."""
    model = context.model
    sizes = {q.key: q.node.size for q in reversed(model.quantities) if not q.clock}
    if "total" in sizes and ("total" in model.headline or all(sizes.get(key, 1) == 1 for key in model.headline)):
        model.headline.insert(0, "total")
