"""Cells that are merged in the body of a table. A label holds for every row that it covers. A count cannot."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.errors import Fault
from mrlang.tables import names
from mrlang.tables.cells.numbers import is_number
from mrlang.tables.cells.store import cell_text, clean
from mrlang.tables.formats.grid import Grid, Merge
from mrlang.tables.notes import note
from mrlang.tables.table import Table

_FIX = "Unmerge them. Give each row its own number, or make the rows into one."


def _in_body(grid: Grid, rows: np.ndarray) -> Iterator[tuple[Merge, np.ndarray, object]]:
    """Each merge that starts in one of these rows, the positions in the grid that it covers, and its value."""
    lines = grid.lines[rows]
    for merge in grid.merges:
        first, stop = np.searchsorted(lines, [merge.rows.start, merge.rows.stop])
        if first < stop and lines[first] == merge.rows.start and merge.columns.start < len(grid.columns):
            yield merge, rows[first:stop], grid.columns[merge.columns.start][rows[first]]


def _is_label(value: object, title: object) -> bool:
    header = cell_text(clean(title)) or ""
    described = any(word in ("id", "tag", "site", "trap", "station", "age", "group") for word in names.words(header))
    return not is_number(clean(value)) or described or names.is_time(names.normalise(header))


def repeat_labels(grid: Grid, rows: np.ndarray, titles: tuple) -> None:
    changed: dict[int, list] = {}
    for merge, covered, value in _in_body(grid, rows):
        column = merge.columns.start
        if len(covered) > 1 and _is_label(value, titles[column]):
            if column not in changed:
                changed[column] = list(grid.columns[column])
            for position in covered.tolist():
                changed[column][position] = value
    for column, cells in changed.items():
        grid.columns[column] = tuple(cells)


def doubt_numbers(grid: Grid, rows: np.ndarray, titles: tuple, table: Table, keys: dict[int, str]) -> None:
    """Mark each column in which a number is merged over several cells. `keys` names the grid's columns."""
    for merge, covered, value in _in_body(grid, rows):
        start = merge.columns.start
        spanned = [i for i in keys if i in merge.columns]
        if len(covered) * len(spanned) < 2 or start not in keys or _is_label(value, titles[start]):
            continue
        entry = table.parts[keys[start]].entry
        if entry and not entry.merged:
            where = f"{table.name}, row {merge.rows.start}, column `{entry.header}`"
            span = f"rows {merge.rows.start} to {merge.rows[-1]}" if len(covered) > 1 else f"{len(spanned)} columns"
            cause = f"the number {cell_text(clean(value))} is merged over {span}"
            # A trial that ran over two strata is still a trial, if it is given to the first.
            if names.trap_count(entry.header) in ("released", "recaptured"):
                table.remark(note(f"{where}: {cause}, and was given to the first."))
            else:
                entry.merged = Fault(where, f"{cause}, so it is not known how much belongs to each.", _FIX)
