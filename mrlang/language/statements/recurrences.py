"""Definitions that rest on their own other strata, and priors that change from one stratum to another."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, cell_names, time_axis, union
from mrlang.graph.cells import Blanks
from mrlang.graph.laws import Allocation, Dirichlet, Distribution, OneLabel
from mrlang.graph.laws.base import INVERSE_LINKS
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.passes.recurrence import Recurring, Stepwise
from mrlang.graph.stated import Quantity
from mrlang.graph.terms import Fixed, Terms
from mrlang.graph.unknowns import Effects
from mrlang.language.expressions.evaluate import Scope, define_value, fill, fill_either
from mrlang.language.expressions.starts import blank_like
from mrlang.language.expressions.values import Patched, is_prior
from mrlang.language.kinds import misplaced_from
from mrlang.language.slot import FILL_IN, Slot
from mrlang.language.statements import discrete
from mrlang.language.statements.circles import calls, has_edge
from mrlang.language.statements.realise import list_prior
from mrlang.syntax import tree as t


def define(definition: t.Assign, scope: Scope) -> Any:
    context = scope.context
    if definition.name in context.circles.breaks:
        return _stood_in_for(definition, scope)
    is_member = definition.name in context.circles.members
    may_be_patched = has_edge(definition.value) or calls(definition.value, ["choose"])
    if not (definition.random and (is_member or may_be_patched)):
        is_alias = not (definition.random or definition.link) and definition.strata is None
        slot = (fill_either if is_alias else fill)(definition, scope)
        unchecked: list[tuple[Slot, Node, str]] = []
    else:
        slot, unchecked = _filled(definition, scope)
    if not (isinstance(slot.value, Patched) or (is_member and is_prior(slot.value))):
        for argument, x, support in unchecked:
            argument.check_support(x, support)
        return define_value(slot)
    value = INVERSE_LINKS[slot.link](_drawn(slot))
    _report(slot, value)
    return value


def _filled(definition: t.Assign, scope: Scope) -> tuple[Slot, list[tuple[Slot, Node, str]]]:
    """Its arguments may be blank in the strata that they are not needed for."""
    with scope.context.deferring_checks() as unchecked:
        slot = fill(definition, scope)
    for argument, x, support in unchecked:
        if x.value is not None or x.drawn:
            argument.check_support(x, support, blanks=True)
    return slot, unchecked


def _line(definition: t.Assign, strata: str, binder: str) -> str:
    name = f"{definition.name}[{strata}]"
    return f"{f'{definition.link}({name})' if definition.link else name} {binder} {definition.value.text}"


def _axes(definition: t.Assign, scope: Scope) -> Axes:
    axes = fill(replace(definition, value=t.Literal(definition.place, "", None), random=False), scope).strata
    if not axes:
        time = time_axis(tuple(scope.context.strata()))
        line = _line(definition, time.name if time else "year", "~" if definition.random else "=")
        is_circle = definition.name in scope.context.circles.members
        how = "is defined in terms of itself" if is_circle else "has a prior that changes between strata"
        raise error(definition.place, f"`{definition.name}` {how}, so it needs its strata.", f"Write `{line}`.")
    return axes


def _stood_in_for(definition: t.Assign, scope: Scope) -> Node:
    """A stand-in, which the definition itself can use. That is read later, once nothing is waiting for it."""
    context, axes = scope.context, _axes(definition, scope)
    if time_axis(axes) is None:
        fix = f"Write `{definition.name}[year]`, with strata whose labels are numbers or dates."
        raise error(definition.place, "a recurrence needs strata in time.", fix)
    stand_in = Recurring(axes, name=definition.name, place=definition.place)
    value = INVERSE_LINKS[definition.link](stand_in)

    def read() -> Node:
        slot, _ = _filled(definition, scope)
        body = _drawn(slot) if is_prior(slot.value) else g.spread(slot.node(axes), axes)
        if (blank := context.blanks(body)).any():
            cause = f"in {cell_names(axes)[blank.argmax()]} this rests on a blank, or on a stratum that is not there."
            raise slot.fault(cause, _how_to_begin(definition) if Blanks(in_data=False)(body).any() else FILL_IN)
        return slot.check_support(body, "real")

    context.recurring[stand_in] = read
    if definition.random:
        context.parameters.append(Quantity(definition.name, value))
    return value


def _how_to_begin(definition: t.Assign) -> str:
    if has_edge(definition.value):
        return FILL_IN
    called = {x.function.name for x in t.expressions_in(definition.value) if isinstance(x, t.Call)}
    edge = "end(last)" if "next" in called else "start(first)"
    begun = replace(definition, value=replace(definition.value, text=f"{edge} then {definition.value.text}"))
    strata = ", ".join(axis.text for axis in definition.strata or ())
    return f"Write `{_line(begun, strata, '~' if definition.random else '=')}`."


def _report(slot: Slot, value: Node) -> None:
    missing = slot.context.blanks(value).ravel()
    details: dict[str, Any] = {"hidden": missing, "reasons": np.full(value.size, "")} if missing.any() else {}
    slot.context.parameters.append(Quantity(slot.path, value, **details))


def _drawn(slot: Slot) -> Node:
    """On the scale of its link. It is blank where what its prior rests on is."""
    definition = slot.assign
    assert definition is not None
    if definition.source:
        raise misplaced_from(definition.source.place)
    axes = _axes(definition, Scope(slot.context, slot.path))
    if not definition.random:
        line = _line(definition, ", ".join(axis.name for axis in axes), "~")
        raise slot.fault("this holds a distribution, so it needs `~`, not `=`.", f"Write `{line}`.")
    like = blank_like(slot.value)
    slot.check_axes(like.axes, axes)
    blank = g.values_on(g.data(slot.context.blanks(like), like.axes), axes) != 0
    before = len(slot.context.stepwise)
    value = g.spread(_part(slot, slot.value, axes, ~blank), axes)
    list_prior(slot, vague=any(x.statement.vague for x in slot.context.stepwise[before:]))
    return g.take_or_blank(value, np.arange(value.size).reshape(value.shape), blank, axes) if blank.any() else value


def _part(slot: Slot, value: Any, axes: Axes, wanted: np.ndarray) -> Node:
    if isinstance(value, Patched):
        holds = g.values_on(value.condition, axes) != 0
        then, otherwise = (
            _part(slot, value.then, axes, wanted & holds),
            _part(slot, value.otherwise, axes, wanted & ~holds),
        )
        return g.where(value.condition, then, otherwise)
    if isinstance(value, Terms):
        return _added(slot, value)
    if not isinstance(value, Distribution):
        return value
    if isinstance(value.law, Allocation | OneLabel | Dirichlet) or (slot.link and value.law.is_discrete):
        fix = "Draw each count with `binomial` or `poisson`, and no link. For a state that changes, use `histories`."
        raise slot.fault(f"`{value.name}` cannot be drawn one stratum at a time here.", fix)
    draws = Stepwise(axes, name=slot.path, statement=value, wanted=wanted, place=slot.place)
    slot.context.stepwise.append(draws)
    if value.law.is_discrete:
        discrete.watch_bound(slot, value, draws, wanted)
    return draws


def _added(slot: Slot, terms: Terms) -> Node:
    """The terms that rest on the recurrence are added to the rest afterwards."""

    def is_later(x: Node) -> bool:
        return bool(slot.context.blanks(x).any()) or any(isinstance(y, Recurring) for y in ancestors([x]))

    later = [part for part in terms.parts if isinstance(part, Fixed) and is_later(part.value)]
    others = Terms(tuple(part for part in terms.parts if not any(part is x for x in later)))
    effects = [Effects.of(slot.path, others, union(part.axes for part in others.parts))] if others.parts else []
    return g.add_up([*effects, *(part.value for part in later)])
