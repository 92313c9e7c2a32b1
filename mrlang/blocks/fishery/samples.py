"""The functions that read two samples, and that draw the fish that neither caught."""

from __future__ import annotations

from mrlang.graph.laws import Distribution
from mrlang.graph.laws.stated import law_of_values
from mrlang.graph.nodes import Node
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.layouts.fishery.cells import count_cells
from mrlang.tables.layouts.fishery.two_samples import read_two_samples


def _number(slot: Slot) -> float | None:
    return slot.number() if slot else None


@builtin("function", optional="second growth min_length replacement")
def two_samples(
    call: Call, table: Slot, *, second: Slot, growth: Slot, min_length: Slot, replacement: Slot
) -> NamedTable:
    """A row for each kind of fish in two samples, from counts, histories, or a row for each capture."""
    later = second.table().table if second else None
    fish = read_two_samples(table.table().table, later, _number(growth), _number(min_length), replacement.flag())
    return NamedTable(call.path, fish)


@builtin("function", optional="length_classes replacement")
def sample_cells(call: Call, fish: Slot, *, length_classes: Slot, replacement: Slot) -> NamedTable:
    """The fish of `two_samples` as a `count` for each `length`, `group`, and `way` in which one can be seen."""
    classes = [item.number() for item in length_classes.items()]
    return NamedTable(call.path, count_cells(fish.table().table, classes, replacement.flag()))


@builtin("function")
def drawn(_call: Call, law: Slot) -> Node:
    """For `report`: a value from a distribution, such as the fish that were never seen, drawn after the fit."""
    if not isinstance(law.value, Distribution) or law.value.law.is_improper or law.value.over or law.value.whole:
        raise law.wrong("a proper distribution of one number, with no `min` or `max`")
    return law_of_values(law.value).draw()
