"""The function that puts a crew's separate sheets into one table."""

from __future__ import annotations

from mrlang.errors import error
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.layouts.run_dates import FEWEST_COLUMNS, by_day
from mrlang.tables.layouts.strata import year_columns
from mrlang.tables.table import Table, normalise


@builtin("function")
def stack(call: Call, *tables: Slot, column: Slot) -> NamedTable:
    """The rows of several tables, with the columns that they all have, and a new `column` that holds each table's
    name. A sheet with a column for each year first becomes `year`, `date` and `count`."""
    if not isinstance(column.value, str):
        raise column.wrong("a name for the new column", 'Write `column = "stage"`.')
    given = [slot.table().table for slot in tables]
    given = [by_day(x) if len(year_columns(x)) >= FEWEST_COLUMNS else x for x in given]
    shared = [name for name in given[0].columns if all(name in x.parts for x in given)]
    if not shared or normalise(column.value) in shared:
        cause = f"these tables have {f'a column `{column.value}` already' if shared else 'no column in common'}."
        raise error(call.place, cause, "Rename the columns.")
    columns = {name: [cell for x in given for cell in x.labels(name)] for name in shared}
    columns[column.value] = [slot.text for slot, x in zip(tables, given) for _ in range(len(x))]
    result = Table.of(call.path, columns, [x.locate(row) for x in given for row in range(len(x))])
    for table in given:
        result.inherit(table)
    return NamedTable(call.path, result)
