"""When a run passed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mrlang.blocks.population.by_season import BySeason
from mrlang.blocks.population.mixture import Mixture
from mrlang.graph import arrays as g
from mrlang.graph.axes import clock, time_axis
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Quantity
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot

USUAL_SHARES = (0.1, 0.5, 0.9)
# Stands for the fish of an empty stratum, which a run crosses at once.
_NO_FISH = 1e-9


def passage_times(
    run: Node, prefix: tuple[str, ...], shares: Sequence[float] = USUAL_SHARES, fish: Sequence[float] = ()
) -> list[Quantity]:
    time = time_axis(run.axes)
    assert time is not None
    others = tuple(axis for axis in run.axes if axis is not time)
    run = g.spread(run, (*others, time))
    before, total = g.cumsum(run) - run, g.total(run, others)
    start, step = clock(time)
    targets = [(f"{100 * share:g}%", total * g.data(share)) for share in shares]
    targets += [(f"{number:.10g}", g.data(number)) for number in fish]
    quantities = []
    for label, target in targets:
        # Fish pass evenly through each stratum.
        elapsed = g.clip((target - before) / g.maximum(run, _NO_FISH), 0.0, 1.0)
        when = g.data(start) + g.data(step) * g.total(g.spread(elapsed, run.axes), others)
        never = g.apply("lt", total, target)
        quantities.append(Quantity("passage", g.where(never, np.inf, when), (*prefix, label), clock=time))
    return quantities


@builtin("function", optional="shares fish")
def passage(call: Call, population: Slot, shares: Slot, *, fish: Slot) -> list[Quantity]:
    """For `report`: when each of some `shares` of a run, or numbers of `fish`, had passed. Populations can be added,
    and any other numbers of fish by strata in time will do."""
    mixture, blocks = Mixture.of(population.value), call.context.blocks
    prefix: tuple[str, ...] = ()
    if mixture:
        run = g.add_up(blocks[name].counted * share for name, share in mixture.shares.items())
        if len(mixture.shares) < sum(Mixture.of(block) is not None for block in blocks.values()):
            prefix = ("+".join(mixture.shares),)
    elif isinstance(population.value, Node):
        run = population.value
    else:
        raise population.wrong("a population")
    if time_axis(run.axes) is None:
        raise population.fault("this population has no strata in time, so it has no timing.", "Give it weeks or days.")
    asked = [item.number(support="probability") for item in shares.items()]
    numbers = [item.number(support="positive") for item in fish.items()]
    asked = asked if shares or fish else list(USUAL_SHARES)
    if not (seasons := getattr(population.value, "seasons", None)):
        return passage_times(run, prefix, asked, numbers)
    # The times of many seasons are too many to lead with.
    times = passage_times(seasons.cells.scattered(seasons.cells.of(run)), prefix, asked, numbers)
    call.context.add(*map(BySeason(seasons, prefix).beside_totals, times))
    return []
