"""A pandas DataFrame as a table."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables.cells.numbers import Style
from mrlang.tables.cells.store import cell_text, cells_of, clean
from mrlang.tables.formats.grid import check_size
from mrlang.tables.formats.sheet import drop_row_numbers, name_columns, open_account
from mrlang.tables.formats.totals import drop_totals
from mrlang.tables.names import COUNT, meaning, normalise
from mrlang.tables.table import Column, Origin, Table


def read_frame(frame: pd.DataFrame, name: str, style: Style) -> Table:
    check_size(name, len(frame) + 1, frame.shape[1])
    series = [(header, frame.iloc[:, i]) for i, header in enumerate(frame.columns)]
    index = frame.index
    # Filtering, sorting or joining frames leaves old row numbers in the index, and those are not strata.
    has_labels = not all(COUNT.fullmatch(meaning(normalise(header))) for header in frame.columns[:1])
    numbered = (
        index.nlevels == 1 and index.dtype.kind in "iu" and (has_labels or index.equals(pd.RangeIndex(len(index))))
    )
    if any(level is not None for level in index.names) or not numbered:
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        series = [
            (level.name or "index", pd.Series(level)) for level in levels if level.name not in frame.columns
        ] + series
    if not series:
        raise error(name, "the DataFrame has no columns.", "Give it a column for each thing recorded.")
    style = replace(style, sample=[cell for _, cells in series if cells.dtype.kind == "O" for cell in cells.iloc[:40]])
    rows = np.arange(len(frame))
    origin = Origin(name, rows + 1)
    columns = [Column(cell_text(clean(header)) or "", cells_of(cells, style), None, origin) for header, cells in series]
    table = open_account(Table(name, name_columns(columns), origin, rows))
    if (blank := frame.isna().all(axis=1).to_numpy()).any() and len(series) == frame.shape[1]:
        table = table.take(~blank)
    return drop_row_numbers(drop_totals(table))
