"""Let a study call each law that `mrlang.graph.laws` names."""

from __future__ import annotations

import inspect
from collections.abc import Iterable

from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis
from mrlang.graph.laws import NAMED, BadArgument, Distribution
from mrlang.graph.laws.base import Named
from mrlang.graph.nodes import Node
from mrlang.language.expressions.builtins import BUILTINS, declared
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import parameter

_BOUNDS = ("min", "max")
# A count that is cut off is normalised by adding up its terms.
_LARGEST_BOUND = 100_000


def one_of(call: Call, slots: Iterable[Slot]) -> Slot:
    slots = list(slots)
    given = [slot for slot in slots if slot]
    if len(given) != 1:
        names = " or ".join(f"`{slot.name}`" for slot in slots)
        raise error(given[1].place if given else call.place, f"this needs exactly one of {names}.", "Give one.")
    return given[0]


def _distribution(entry: Named, call: Call, slots: dict[str, Slot]) -> Distribution:
    for group in entry.one_of:
        one_of(call, (slots[name] for name in group))
    own = {name: slot for name, slot in slots.items() if not (entry.can_be_cut and name in _BOUNDS)}
    optional = {name for name, p in inspect.signature(entry.make).parameters.items() if p.default is None}
    arguments = {
        name: _argument(slot, entry.supports.get(name, "real"))
        for name, slot in own.items()
        if slot or name not in optional
    }
    try:
        distribution = entry.make(**arguments)
        return _cut(distribution, slots["min"], slots["max"]) if entry.can_be_cut else distribution
    except BadArgument as problem:
        slot = next(slots[name] for name in problem.names if slots[name])
        raise slot.fault(problem.cause, problem.fix) from None


def _argument(slot: Slot, support: str) -> Node | Axis:
    return slot.axis() if support == "strata" else parameter(slot, support)


def _cut(distribution: Distribution, least: Slot, most: Slot) -> Distribution:
    if not least and not most:
        return distribution
    if distribution.law.is_discrete:
        return distribution.cut(*(_count_bound(slot) if slot else None for slot in (least, most)))
    support = "real" if distribution.low is None and not distribution.link else "positive"
    return distribution.cut(*(parameter(slot, support) if slot else None for slot in (least, most)))


def _count_bound(slot: Slot) -> Node:
    bound = slot.known()
    if not bound.axes:
        return g.node(slot.whole(most=_LARGEST_BOUND))
    fix = f"Give a whole number up to {_LARGEST_BOUND:,}."
    slot.require(bound, bound.known > _LARGEST_BOUND, f"`{slot.name}` is {{}}", fix)
    return slot.check_support(bound, "whole")


def _register(name: str, entry: Named) -> None:
    parameters = list(inspect.signature(entry.make).parameters.values())
    if entry.can_be_cut:
        parameters += [inspect.Parameter(bound, inspect.Parameter.KEYWORD_ONLY, default=None) for bound in _BOUNDS]
    BUILTINS[name] = declared(
        name, "distribution", parameters, lambda call, slots: _distribution(entry, call, slots), entry.make.__doc__
    )


for _name, _entry in NAMED.items():
    _register(_name, _entry)
