"""Text and dates in a model: columns of labels, and what the functions of a table's steps make of them."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mrlang.errors import Fault, Place, raise_all, suggest
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, cell_names, shape, union
from mrlang.graph.nodes import Node
from mrlang.language.expressions.values import plain_value
from mrlang.language.inputs.columns import Keyed, NamedTable
from mrlang.language.slot import Slot
from mrlang.syntax import tree as t
from mrlang.tables.labels import show
from mrlang.tables.steps.expressions import COMPARISONS
from mrlang.tables.steps.values import Value, comparable, constant
from mrlang.tables.table import Table

_MOST_FAULTS = 10


@dataclass(frozen=True)
class LabelColumn:
    """A table's column, taken as labels and not as numbers."""

    noun: ClassVar[str] = "a column of labels"
    keyed: Keyed
    column: str

    @property
    def kind(self) -> str:
        return self.keyed.source.table.kind(self.column)

    @property
    def levels(self) -> Axis:
        """The labels that it holds, in order."""
        return Axis(self.column, sorted({label for label in self.labels if label is not None}, key=show))

    @property
    def labels(self) -> list[Any]:
        """For each flat cell. None is a blank."""
        in_rows = [*self.keyed.source.table.labels(self.column), None]
        return [in_rows[row] for row in self.keyed.rows.ravel().tolist()]

    def positions(self, axis: Axis) -> Node:
        """Each cell's place along the axis, from 0, or a blank."""
        table, labels = self.keyed.source.table, self.labels
        places = {label: axis.position(label) for label in set(labels) - {None}}
        strays = [cell for cell, label in enumerate(labels) if label is not None and places[label] is None]
        raise_all(
            [
                Fault(
                    table.locate(int(self.keyed.rows.flat[cell]), self.column),
                    f"{show(labels[cell])} is not among the `{axis.title}` labels.",
                    suggest(show(labels[cell]), map(show, axis.labels), "labels"),
                )
                for cell in strays[:_MOST_FAULTS]
            ]
        )
        return g.data([np.nan if label is None else places[label] for label in labels], self.keyed.axes)

    def numbers(self) -> Node:
        return self.keyed.column(self.column)

    def operate(self, operator: str, slots: list[Slot]) -> Node | None:
        """None for arithmetic, which takes it as numbers."""
        other = next((slot for slot in slots if slot.value is not self), slots[0])
        if operator == "in" or (operator in ("==", "!=") and isinstance(other.value, str | datetime.date | list)):
            return is_among(self.positions(self.levels), other.positions(self.levels), operator)
        if operator not in COMPARISONS:
            return None
        if isinstance(other.value, Axis) and operator in ("==", "!="):
            found = g.with_blanks(g.apply("eq", at := self.positions(other.value), g.positions_on(other.value)), at)
            return found if operator == "==" else 1.0 - found
        if self.kind == "text" and not is_of_labels(other):
            return None
        return by_steps(partial(_compared, operator), slots, slots[0].place)


def is_among(position: Node, wanted: list[int], operator: str) -> Node:
    found = g.add_up(g.apply("eq", position, float(place)) for place in set(wanted))
    found = g.with_blanks(found, position) if position.value is not None else found
    return 1.0 - found if operator == "!=" else found


def _compared(operator: str, left: Value, right: Value) -> Value:
    a, b = comparable(left, right)
    return Value(left.source, "number", np.where(np.isnan(a + b), np.nan, COMPARISONS[operator](a, b)))


def is_of_labels(slot: Slot) -> bool:
    return isinstance(slot.value, LabelColumn | str | datetime.date)


def by_steps(work: Callable[..., Value], slots: list[Slot], place: Place) -> Any:
    """Each cell is a row. The result is a node if it is a number or a condition, and otherwise a column of labels."""
    axes = union(_axes_of(slot) for slot in slots)
    g.check_size(axes)
    result, size = work(*(_as_rows(slot, axes) for slot in slots)), int(np.prod(shape(axes)))
    if result.kind in ("number", "condition"):
        numbers = np.broadcast_to(result.floats("number"), size)
        return g.data(np.where(np.isinf(numbers), np.nan, numbers), axes)
    name = place.source[place.column - 1 :][: place.width] or "label"
    rows = Table.of(str(place), {"label": [None] * size}, [f"{place}, in {cell}" for cell in cell_names(axes)])
    table = NamedTable("", rows.keeping({"label": result.column(name, size)}))
    labels = LabelColumn(Keyed(table, axes, np.arange(size).reshape(shape(axes)), np.zeros(0, int)), "label")
    return labels if axes else labels.labels[0]


def _axes_of(slot: Slot) -> Axes:
    value = slot.value
    if isinstance(value, LabelColumn):
        return value.keyed.axes
    return (value,) if isinstance(value, Axis) else slot.known().axes if isinstance(value, Node) else ()


def _as_rows(slot: Slot, axes: Axes) -> Value:
    value, source = slot.value, t.Expression(slot.place, slot.text)
    cells = g.positions(_axes_of(slot), axes).ravel()
    if isinstance(value, LabelColumn):
        table = value.keyed.source.table
        table.use(value.column)
        return Value(source, "column", (table, value.column)).at(value.keyed.rows.ravel()[cells], len(table))
    if isinstance(value, Axis):
        table = Table.of(value.name, {"label": list(value.labels)})
        return Value(source, "column", (table, "label")).at(cells, len(table))
    if isinstance(value, Node) and value.axes:
        return Value(source, "condition" if slot.name == "condition" else "number", value.known.ravel()[cells])
    return constant(
        source, bool(value.known) if isinstance(value, Node) and slot.name == "condition" else plain_value(value)
    )
