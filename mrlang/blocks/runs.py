"""The function that sets this year's run so far beside earlier years' runs on the same day."""

from __future__ import annotations

from mrlang.language.builtins import builtin
from mrlang.language.columns import NamedTable
from mrlang.language.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.tables.layouts.runs import years_so_far


@builtin("function", optional="covariates")
def runs_so_far(call: Call, table: Slot, *, covariates: Slot) -> NamedTable:
    """From daily counts, a row for each `year` as it stood on the last year's latest day: `so_far`, `recent`, `later`,
    `last_total`, `is_current`, and the `covariates`."""
    if not all(isinstance(item.value, str) for item in covariates.items()):
        raise covariates.wrong("the names of columns")
    return NamedTable(call.path, years_so_far(table.table().table, [item.value for item in covariates.items()]))
