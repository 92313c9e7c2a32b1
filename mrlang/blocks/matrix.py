"""The function that gives a study a matrix of releases by recoveries as a table."""

from __future__ import annotations

from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.expressions.values import plain_value
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.layouts.pooling import pooled_cells


@builtin("function", optional="pool_releases pool_recoveries")
def recovery_matrix(call: Call, table: Slot, *, pool_releases: Slot, pool_recoveries: Slot) -> NamedTable:
    """A matrix as SPAS takes it, as a row for each `release` and `recovery`, with `recaptured`, `released`, `unmarked`
    and `in_reach`. Strata are pooled as asked, and wherever they have no recaptures."""
    slots = (pool_releases, pool_recoveries)
    pools = [plain_value([item.value for item in slot.items()]) for slot in slots]
    return NamedTable(call.path, pooled_cells(table.table().table, pools, [slot.place for slot in slots]))
