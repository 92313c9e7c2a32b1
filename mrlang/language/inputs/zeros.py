"""A `count()` has no row for a group with no records. Fill in the sure zeros, and ask about the rest."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.errors import error, listing
from mrlang.graph.axes import cell_names
from mrlang.language.context import Context
from mrlang.language.inputs.columns import Keyed, NamedTable, key_columns, key_table
from mrlang.syntax import tree as t
from mrlang.tables.names import normalise
from mrlang.tables.steps.functions import counts_rows
from mrlang.tables.table import Origin, Table

_NOT_SAID = "not said"


def count_columns(context: Context, table: str) -> dict[str, object]:
    """The columns of a table that a `count` made, each with what the study gave as `absent`."""
    definition = context.outline.definitions.get(table)
    if isinstance(definition, t.Data) and isinstance(definition.value, t.Name):
        return count_columns(context, definition.value.name)
    if not isinstance(definition, t.Derived):
        return {}
    counts = count_columns(context, definition.parent.name)
    for step in definition.steps:
        if isinstance(step, t.Group | t.Where):
            # A row that `where` took out is no zero.
            counts = {}
        for assign in step.summaries if isinstance(step, t.Group) else [step] if isinstance(step, t.Assign) else ():
            counts.pop(normalise(assign.name), None)
            if counts_rows(assign.value):
                said = [getattr(a.value, "value", None) for a in assign.value.arguments if a.name == "absent"]
                counts[normalise(assign.name)] = said[0] if said else _NOT_SAID
    return counts


def with_zeros(context: Context, keyed: Keyed) -> Keyed:
    """The table gains a row for each zero, so that it is shown, saved and simulated with the rest."""
    is_absent = keyed.rows < 0
    for number in (i for i, axis in enumerate(keyed.axes) if axis.forecast):
        np.moveaxis(is_absent, number, 0)[-1] = False
    if not is_absent.any():
        return keyed
    counts = count_columns(context, keyed.source.name)
    zeros = [column for column, absent in counts.items() if absent == 0]
    for line in context.outline.observed:
        values = line.values
        if isinstance(values, t.Member) and values.owner.text == keyed.source.name:
            column = normalise(values.name.name)
            if counts.get(column) == _NOT_SAID:
                _check_certain(keyed, is_absent & ~_surely_zero(keyed, line.law), values)
                zeros.append(column)
    return _with_rows(keyed, is_absent, zeros) if zeros else keyed


def _surely_zero(keyed: Keyed, law: t.Expression) -> np.ndarray:
    """In a sample that was divided among some strata, those that have no record got none of it.

    With `trials`, a stratum that has no record in any sample may instead be one in which nobody looked.
    """
    has_row = keyed.rows >= 0
    if not (isinstance(law, t.Call) and law.function.name == "multinomial"):
        return np.zeros_like(has_row)
    given = {argument.name: argument.value.text for argument in law.arguments}
    named = [i for i, axis in enumerate(keyed.axes) if given.get("over") in (axis.name, axis.title)]
    over = named[0] if named else len(keyed.axes) - 1
    if "trials" not in given:
        return np.ones_like(has_row)
    return np.asarray(has_row.any(tuple(i for i in range(has_row.ndim) if i != over), keepdims=True))


def _check_certain(keyed: Keyed, in_doubt: np.ndarray, values: t.Member) -> None:
    if in_doubt.any():
        names = cell_names(keyed.axes)
        where = listing((names[cell] for cell in np.flatnonzero(in_doubt)), 3)
        cause = f"`{values.text}` has no row for {where}, so that count could be zero or unknown."
        fix = "Write `count(absent = 0)` if there were none, or `count(absent = none)` if nobody looked."
        raise error(values.place, cause, fix)


def _with_rows(keyed: Keyed, is_new: np.ndarray, zeros: list[str]) -> Keyed:
    table, places = keyed.source.table, np.nonzero(is_new)
    keys = key_columns(keyed.source, list(keyed.axes))
    filled = {
        keys[a]: [*table.labels(keys[a]), *(a.labels[i] for i in at.tolist())] for a, at in zip(keyed.axes, places)
    }
    filled |= {column: np.append(table.numbers(column), np.zeros(is_new.sum())).tolist() for column in zeros}
    rows = np.append(np.arange(len(table)), np.full(is_new.sum(), -1))
    parts = table.parts_at(rows)
    parts |= {c: replace(part, header=table.header(c)) for c, part in Table.of(table.name, filled).parts.items()}
    names = np.array(cell_names(keyed.axes))[is_new.ravel()]
    origins = [*map(table.locate, range(len(table))), *(f"{table.name}, {name}" for name in names)]
    whole = Table(table.name, parts, Origin(table.name, origins), np.arange(len(rows)), table.notices, table.accounts)
    whole.facts = table.facts
    return key_table(NamedTable(keyed.source.name, whole), list(keyed.axes), None)
