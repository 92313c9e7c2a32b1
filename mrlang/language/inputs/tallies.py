"""The data by stratum, for the table that sets them beside the estimates."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from mrlang.errors import InputError
from mrlang.graph.model import Model
from mrlang.graph.stated import Tally
from mrlang.language.inputs.columns import NamedTable, key_column, key_table
from mrlang.tables.names import is_count
from mrlang.tables.table import Table

_MOST_CELLS = 100_000


def _of_table(name: str, table: Table, model: Model) -> list[Tally]:
    """The columns that the model read. Of a table that only gave it strata, those that hold counts."""
    strata, unseen = [axis for axis in model.inputs.strata if not axis.rows_of], table.peek()
    keys = {key_column(unseen, axis) for axis in strata}
    columns = [c for c in table.columns if c not in keys and (c in table.measured if table.measured else is_count(c))]
    if not columns or not any(keys) or len(table) > _MOST_CELLS:
        return []
    try:
        keyed = key_table(NamedTable(name, unseen), strata, None)
        values = [keyed.column(column).known for column in columns]
    except InputError:
        # Its rows are not strata. They may be fish, or a list of recaptures.
        return []
    return [Tally(table.header(c), keyed.axes, x, is_count(c) or c in table.facts) for c, x in zip(columns, values)]


def _repeats(tally: Tally, earlier: Tally) -> bool:
    """A derived table has its parent's columns, and a block may add up what a table gives already."""
    if tally.axes != earlier.axes:
        return False
    known = ~np.isnan(tally.values)
    return tally.title.casefold() == earlier.title.casefold() and bool((tally.values == earlier.values)[known].all())


def data_by_stratum(model: Model) -> list[dict[str, Any]]:
    kept: list[Tally] = []
    for tally in (
        *(x for name, table in model.inputs.tables.items() for x in _of_table(name, table, model)),
        *model.plain.tallies,
    ):
        has_strata = not all(axis.is_placeholder for axis in tally.axes)
        if has_strata and tally.values.size <= _MOST_CELLS and not any(_repeats(tally, other) for other in kept):
            kept.append(tally)
    return [
        {
            "title": tally.title,
            "strata": [axis.name for axis in tally.axes if not axis.is_placeholder],
            "values": [x if math.isfinite(x) else None for x in tally.values.ravel().tolist()],
            "is_count": tally.is_count,
        }
        for tally in kept
    ]
