"""The slots that list columns of the histories, each of which has a slope on the logit of a rate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.blocks.histories.strata import HasStrata
from mrlang.graph import arrays as g
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Quantity
from mrlang.graph.terms import Fixed
from mrlang.language.expressions.evaluate import Call, Scope
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import realise
from mrlang.language.terms.regression import linear


def covariate_effects(block: HasStrata, rate: str, slot: Slot) -> tuple[Node, ...]:
    """What they multiply its odds by. That is 1 for an animal with the mean of each."""
    if not slot.items():
        return ()
    animals = block.animals
    columns = [animals.member(x.value, x.place) if isinstance(x.value, str) else x.known() for x in slot.items()]
    for x in columns:
        slot.check_axes(x.axes, (animals.axis, block.axes[0], block.steps))
        if np.ptp(x.known) == 0:
            raise replace(slot, value=x).fault("this covariate is the same for every animal.", "Leave it out.")
    path = f"{block.name}.{block.spelt.get(rate, rate)}"
    call = Call(Scope(block.context, path), f"{path}.linear", block.place)
    centred = [x - g.data(g.total(x * animals.weights, x.axes[1:]).known.mean()) for x in columns]
    terms = linear(
        call,
        replace(slot, value=centred),
        slope=block.slot("slopes"),
        by=replace(slot, value=None),
        centred=replace(slot, value=False),
    )
    effects = [g.add_up(part.value for part in terms.parts if isinstance(part, Fixed))]
    if rate == "capture" and block.slot("slope_changes"):
        effects.append(g.add_up(_changing(block, x, call) for x in centred))
    return tuple(map(g.exp, effects))


def _changing(block: HasStrata, covariate: Node, call: Call) -> Node:
    """How far each occasion's slope is from the mean slope, times the covariate."""
    name = covariate.origins[0].column if len(covariate.origins) == 1 else "slope"
    slot = replace(block.slot("slope_changes"), path=block.context.unique(f"{call.scope.path}.{name}.change"))
    time = block.axes[0]
    change = g.spread(realise(slot, (time,), "real").value, (time,))
    change = (change - g.total(change) / float(len(time))) / g.data(covariate.known.std())
    block.context.parameters.append(Quantity(slot.path, change))
    return change * covariate
