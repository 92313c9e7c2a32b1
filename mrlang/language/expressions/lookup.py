"""Looking cells up by labels, as in `size[species]` and `mix[fish.day]`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mrlang.errors import error, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, cell_names, describe, union
from mrlang.graph.laws import Distribution
from mrlang.graph.nodes import Node
from mrlang.language.expressions.labels import LabelColumn, is_among
from mrlang.language.expressions.values import plain_value
from mrlang.language.slot import Slot
from mrlang.tables.labels import show


@dataclass(frozen=True)
class Category:
    """A label of some strata that is not known in advance: a `categorical` site."""

    noun: ClassVar[str] = "a label that is not known in advance"
    axis: Axis
    position: Node  # From 0.

    @property
    def indicators(self) -> Node:
        """1 at its label and 0 at the others, along one more axis."""
        return g.spread(g.apply("eq", self.position, g.positions_on(self.axis)), (*self.position.axes, self.axis))

    def operate(self, operator: str, slots: list[Slot]) -> Node:
        if operator not in ("==", "!=", "in") or slots[0].value is not self:
            fix = f'Compare it, as in `{slots[0].text} == "{show(self.axis.labels[0])}"`, or look a value up by it.'
            raise slots[0].fault(f"a label cannot be used with `{operator}` like this.", fix)
        return is_among(self.position, slots[1].positions(self.axis), operator)


def index(owner: Slot, labels: list[Slot], has_declared_order: bool) -> Node:
    """Each label picks along the one axis, not yet used, that has it. One for every axis may go by their order."""
    x = owner.node()
    unused = list(x.axes)
    for number, label in enumerate(labels):
        if not unused:
            raise label.fault(f"`{owner.text}` has no strata left to index.", "Remove this label.")
        free = [axis for axis in unused if not any(later.value is axis for later in labels[number + 1 :])]
        axis = _axis_for(label, free or unused, has_declared_order and len(labels) == len(owner.node().axes))
        unused.remove(axis)
        x = _looked_up(x, axis, label)
    return x


def _axis_for(label: Slot, axes: list[Axis], is_in_order: bool) -> Axis:
    value = label.value
    if isinstance(value, list | Distribution) or (isinstance(value, Node) and value.value is None):
        raise label.wrong("a label, a column of labels, or strata")
    if isinstance(value, Category):
        if value.axis not in axes:
            cause = f"`{label.text}` is one of `{value.axis.name}`, but this varies by {describe(tuple(axes))}."
            raise label.fault(cause, f"Give the value those strata, as in `size[{value.axis.name}] ~ ...`.")
        return value.axis
    name = value.column if isinstance(value, LabelColumn) else getattr(value, "name", None)
    if named := [axis for axis in axes if name in (axis.name, axis.column)]:
        return named[0]
    wanted = set(_labels(label)) - {None}
    holding = [axis for axis in axes if all(axis.position(x) is not None for x in wanted)]
    if len(holding) > 1 and not (is_in_order and _is_one_label(value)):
        which = "this label" if _is_one_label(value) else "these labels"
        cause = f"{which} could be of {listing(f'`{axis.name}`' for axis in holding)}."
        raise error(label.place, cause, f"Name the other strata first, as in `x[{holding[0].name}, {label.text}]`.")
    return (holding or axes)[0]


def _is_one_label(value: Any) -> bool:
    return not isinstance(value, LabelColumn | Axis) and not getattr(value, "axes", ())


def _labels(label: Slot) -> list[Any]:
    value = label.value
    if _is_one_label(value):
        return [plain_value(value)]
    if isinstance(value, Node):
        return [None if np.isnan(x) else x for x in value.known.ravel().tolist()]
    return list(value.labels)


def _looked_up(x: Node, axis: Axis, label: Slot) -> Node:
    value, others = label.value, tuple(other for other in x.axes if other is not axis)
    if value is axis:
        return x
    if isinstance(value, Category):
        return g.total(x * value.indicators, union([others, value.position.axes]))
    if _is_one_label(value):
        return _take_along(x, axis, g.data(label.positions(axis)[0]))
    if isinstance(value, LabelColumn):
        return _take_along(x, axis, value.positions(axis))
    axes: Axes = (value,) if isinstance(value, Axis) else value.axes
    labels = _labels(label)
    places = [np.nan if name is None else axis.position(name) for name in labels]
    if None in places:
        cell = places.index(None)
        cause = f"{show(labels[cell])} ({cell_names(axes)[cell]}) is not among the `{axis.title}` labels."
        fix = f"They run from {show(axis.labels[0])} to {show(axis.labels[-1])}. Add strata."
        if axis in axes and axis.ordered:
            fix += f" To look back or ahead, write `previous(x, steps, along = {axis.name})`, or `next`."
        raise label.fault(cause, fix)
    return _take_along(x, axis, g.data(places, axes))


def _take_along(x: Node, axis: Axis, position: Node) -> Node:
    """Each cell takes its own position along the axis. It is blank where that is."""
    others = tuple(other for other in x.axes if other is not axis)
    axes = tuple(dict.fromkeys((*position.axes, *others)))
    place = g.values_on(position, axes)
    index = g.positions(others, axes) * len(axis) + np.nan_to_num(place)
    return g.take_or_blank(g.spread(x, (*others, axis)), index, np.isnan(place), axes)
