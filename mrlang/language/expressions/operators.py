"""What `+`, `*`, `>`, `in` and indexing mean for each kind of value."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axis
from mrlang.graph.laws import Distribution
from mrlang.graph.terms import Fixed, Terms
from mrlang.language.expressions.labels import LabelColumn
from mrlang.language.expressions.numbering import position_of, side_by_side
from mrlang.language.expressions.starts import started
from mrlang.language.expressions.values import plain_value
from mrlang.language.slot import Slot
from mrlang.syntax.tree import EDGES
from mrlang.tables.steps.expressions import COMPARISONS

_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "negative": "neg"}


def operate(operator: str, slots: list[Slot]) -> Any:
    """A kind of value with arithmetic of its own has a method `operate`, like this function."""
    if operator in EDGES:
        return started(operator, *slots)
    for slot in slots:
        if isinstance(slot.value, Distribution):
            fix = "Wrap it as a term, as in `intercept(value ~ ...)`, or give it a name with `~` and use the name."
            raise slot.fault(f"a distribution cannot be used with `{operator}`.", fix)
    if any(isinstance(slot.value, Terms) for slot in slots):
        return _add_terms(operator, slots)
    for slot in slots:
        if hasattr(slot.value, "operate") and (own := slot.value.operate(operator, slots)) is not None:
            return own
    slots = [replace(slot, value=slot.node()) if isinstance(slot.value, LabelColumn) else slot for slot in slots]
    if operator == "in" and isinstance(slots[0].value, str):
        return slots[0].value in _listed(slots[1])
    if operator == "in":
        axis = slots[0].axis()
        return g.data(np.isin(np.arange(len(axis)), slots[1].positions(axis)), (axis,))
    if operator in COMPARISONS:
        return _compare(operator, *slots)
    if operator == "-" and all(isinstance(slot.value, Axis) for slot in slots):
        return g.apply("sub", *side_by_side(operator, *slots))
    nodes = [slot.node() for slot in slots]
    if operator == "^":
        whole = nodes[1].value is not None and not nodes[1].axes
        return g.apply("pow", nodes[0], float(nodes[1].known) if whole and nodes[0].value is None else nodes[1])
    if operator in _ARITHMETIC:
        return g.apply(_ARITHMETIC[operator], *nodes)
    false = [g.apply("eq", x, 0.0) for x in nodes]
    return false[0] if operator == "not" else 1.0 - g.apply("maximum" if operator == "and" else "minimum", *false)


def _add_terms(operator: str, slots: list[Slot]) -> Terms:
    parts: list[Any] = []
    for position, slot in enumerate(slots):
        subtracted = operator == "-" and position == 1
        if operator not in "+-" or (subtracted and isinstance(slot.value, Terms)):
            raise slot.fault("prior terms can only be added.", "To scale terms, give them a name with `~` first.")
        if isinstance(slot.value, Terms):
            parts.extend(slot.value.parts)
        else:
            x = slot.check_support(slot.node(), "real")
            parts.append(Fixed(-x if subtracted else x))
    return Terms(tuple(parts))


def _listed(slot: Slot) -> list[Any]:
    """A list of one means the same as its item, here as in every slot."""
    return [plain_value(item.value) for item in slot.items()]


def _compare(operator: str, left: Slot, right: Slot) -> Any:
    if isinstance(left.value, Axis) and isinstance(right.value, Axis):
        a, b = side_by_side(operator, left, right)
    elif isinstance(left.value, Axis):
        if len(found := right.positions(left.value)) != 1:
            raise right.wrong("one label")
        a, b = position_of(left.value), g.data(found[0] + 1)
    elif operator in ("==", "!=") and not all(isinstance(slot.value, Node | Axis) for slot in (left, right)):
        return (_listed(left) == _listed(right)) == (operator == "==")
    else:
        a, b = left.node(), right.node()
    if operator in (">", ">="):
        a, b = b, a
    result = g.apply({"==": "eq", "!=": "eq", "<": "lt", ">": "lt"}.get(operator, "le"), a, b)
    return 1.0 - result if operator == "!=" else result
