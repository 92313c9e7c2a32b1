"""The functions that make the tables of animals' histories, and those that their strata come from."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.histories.animals import Animals
from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.terms import Fixed, Terms, Trait
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.expressions.values import plain_value
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import parameter
from mrlang.tables.labels import show
from mrlang.tables.layouts.captures import summarise_captures
from mrlang.tables.layouts.sightings import count_sightings, holds_histories, read_sightings, with_occasions_and_groups


@builtin("function")
def one_of(_call: Call, value: Slot, choices: Slot) -> str | None:
    """A setting's value, which must be `none` or one of a list of words."""
    return value.word(*(str(item.value) for item in choices.items())) if value else None


@builtin("function", optional="states unknown")
def capture_counts(call: Call, table: Slot, *, states: Slot, unknown: Slot) -> NamedTable:
    """The animals `caught`, `marked` already and `released`, by `occasion`, `state` and `group`, from capture
    histories. With `states = true`, each letter or digit in them is a state, but for the code `unknown`. A table of
    counts is taken as it is."""
    source, has_states = table.table().table, states.flag()
    if not has_states and not holds_histories(source):
        return NamedTable(call.path, with_occasions_and_groups(source))
    code = show(plain_value(unknown.value)) if unknown else ""
    counts = count_sightings(read_sightings(source, None if has_states else ("1",), unsure=code), has_states)
    if unknown:
        is_told = np.array([show(label) != code for label in counts.labels("state")])
        if is_told.all():
            raise unknown.fault(
                f"no history has the code `{code}`.", "Check its spelling and its case, or leave it out."
            )
        counts = counts.take(is_told)
    return NamedTable(call.path, counts)


@builtin("function", optional="age_classes")
def capture_summary(call: Call, table: Slot, *, age_classes: Slot) -> NamedTable:
    """Summary statistics by `occasion`, `age` and `group`, from capture histories, an m-array or statistics."""
    classes = age_classes.whole(least=1, most=50) if age_classes else None
    return NamedTable(call.path, summarise_captures(table.table().table, classes))


@builtin("function")
def has_histories(call: Call, table: Slot) -> bool:
    """Whether a table gives each animal's captures, and not only counts."""
    if isinstance(table.value, Animals):
        return True
    source = table.table()
    call.context.tables[source.name] = source.table
    return holds_histories(source.table)


@builtin("term", optional="share effect")
def two_kinds(call: Call, animal: Slot, *, share: Slot, effect: Slot) -> Terms:
    """For `histories`: a `share` of the animals are of a second kind, which adds `effect`. Write `two_kinds(animal)`.
    Defaults: `share ~ beta(1, 1)`, `effect ~ half_normal(2.5)`."""
    if not isinstance(animal.value, Trait):
        raise animal.wrong("the word `animal`", "Use this term in a `histories` block.")
    second = parameter(share or call.default("share ~ beta(1, 1)"), "probability", ())
    added = parameter(effect or call.default("effect ~ half_normal(sd = 2.5)"), "positive", ())
    kind = Trait("kind", ("first", "second"), shares=g.where(g.positions_on(plain(2)), second, 1.0 - second))
    return Terms((Fixed(added * g.positions_on(kind)),))
