"""The functions that make the tables of animals' histories, and those that their strata come from."""

from __future__ import annotations

from mrlang.language.builtins import builtin
from mrlang.language.columns import NamedTable
from mrlang.language.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.tables.layouts.sightings import count_sightings, holds_histories, read_sightings, with_occasions_and_groups


@builtin("function")
def one_of(_call: Call, value: Slot, choices: Slot) -> str | None:
    """A setting's value, which must be `none` or one of a list of words."""
    return value.word(*(str(item.value) for item in choices.items())) if value else None


@builtin("function", optional="states")
def capture_counts(call: Call, table: Slot, *, states: Slot) -> NamedTable:
    """The animals `caught`, `marked` already and `released`, by `occasion`, `state` and `group`, from capture
    histories. With `states = true`, each letter or digit in them is a state. A table of counts is taken as it is."""
    source, has_states = table.table().table, states.flag()
    if not has_states and not holds_histories(source):
        return NamedTable(call.path, with_occasions_and_groups(source))
    return NamedTable(call.path, count_sightings(read_sightings(source, None if has_states else ("1",)), has_states))
