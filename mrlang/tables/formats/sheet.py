"""Find the table in a sheet: the rows that are data and not titles, notes or totals, under their headers."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mrlang.errors import Notice, error, listing
from mrlang.tables.account import Account, Entry, rows_text
from mrlang.tables.cells.numbers import Style, is_number
from mrlang.tables.cells.store import Cells, cell_text, clean
from mrlang.tables.formats import merged
from mrlang.tables.formats.grid import Grid, select
from mrlang.tables.formats.header import HEAD, filled, find_header, is_value, is_word
from mrlang.tables.formats.totals import SUMMARY, TOTAL, drop_totals, label_columns
from mrlang.tables.names import normalise
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Column, Origin, Table

_REMARK = re.compile(r"[#*(\u2020]|(notes?|sources?|comments?)\b|.*\w: ", re.IGNORECASE)
_MOST_COMMENTS, _NEARLY_ALL = 1000, 0.8


def find_table(grid: Grid, name: str, style: Style, header_row: int | None, usual: Sequence[str] = ()) -> Table:
    everything = np.arange(len(grid.lines), dtype=np.int32)
    empty = _blank_rows(grid, everything, range(len(grid.columns)))
    rows = np.delete(everything, empty) if empty.size else everything
    if not rows.size:
        raise error(name, "the file is empty.", "It needs a row of headers and then a row for each record.")
    header = find_header(grid, rows, name, header_row, usual)
    titles, widest = header.titles, int(rows[header.at])
    header_rows, rows = rows[header.at : header.body], rows[header.body :]
    merged.repeat_labels(grid, rows, titles)
    head = grid.rows(rows[:HEAD])
    lead = next(i for i, title in enumerate(titles) if title != "" or any(row[i] != "" for row in head))
    totals = grid.matching(lead, TOTAL)
    rows, remarks = _without_remarks(grid, rows, lead, totals, grid.rows(header_rows) or [titles])
    named = max(i for i, title in enumerate(titles) if title != "") + 1
    notices = _check_widths(grid, name, widest, named, rows[~totals[rows]] if totals.any() else rows)

    sample = [cell for row in [titles, *head, *grid.rows(rows[-5:])] for cell in row]
    style = replace(style, delimiter=grid.delimiter, sample=sample)
    origin = Origin(name, select(grid.lines, rows))
    columns = {
        i: Column(cell_text(clean(title)) or str(title), Cells(select(grid.columns[i], rows), style), None, origin)
        for i, title in enumerate(titles)
        if title != "" or not grid.blank(i, rows).all()
    }
    table = Table(name, name_columns(list(columns.values())), origin, everything[: len(rows)], notices)
    table = open_account(table, (*grid.left_out, *header.left_out, *remarks))
    merged.doubt_numbers(grid, rows, titles, table, dict(zip(columns, table.columns)))
    places = list(columns)
    worded = {
        table.columns[i]: select(grid.matching(places[i], SUMMARY), rows) for i in label_columns(list(table.columns))
    }
    return drop_row_numbers(drop_totals(table, worded))


def open_account(table: Table, left_out: tuple[str, ...] = ()) -> Table:
    """Start the account of a table that has just been read, with the rows that were left out in finding it."""
    entries = {column: Entry(part.header) for column, part in table.parts.items()}
    table = table.keeping({column: replace(part, entry=entries[column]) for column, part in table.parts.items()})
    table.accounts += (Account(table.name, tuple(entries.values()), left_out),)
    return table


def _without_remarks(
    grid: Grid, rows: np.ndarray, lead: int, totals: np.ndarray, headers: list[tuple]
) -> tuple[np.ndarray, list[str]]:
    """The rows that are not notes below the table, comments or repeats of the header; and what was left out."""
    left_out = []
    plain = rows[~totals[rows]] if totals.any() else rows
    if count := _count_notes(grid.rows(plain[-HEAD:]), grid.lines[plain[-HEAD:]], grid.rows(rows[:8])):
        left_out.append(rows_text(grid.lines[plain[-count:]], "notes below the table"))
        rows = np.setdiff1d(rows, plain[-count:], assume_unique=True)
    starts = grid.matching(lead, rf"^\s*(#|{_literal(headers[0][lead])}\s*$)")
    suspects = rows[select(starts, rows)][:_MOST_COMMENTS]
    extra = [i for i, row in zip(suspects, grid.rows(suspects)) if row in headers or _is_comment(row, headers[0])]
    if extra:
        left_out.append(rows_text(grid.lines[extra], "comments or repeats of the header"))
        rows = np.setdiff1d(rows, extra, assume_unique=True)
    return rows, left_out


def _count_notes(tail: list[tuple], lines: np.ndarray, head: list[tuple]) -> int:
    """How many of the last rows are remarks, judged against what the first rows hold."""
    valued = [2 * sum(map(is_value, cells)) >= max(1, len(filled(cells))) for cells in zip(*head)]
    count = 0
    for i in range(len(tail) - 1, 0, -1):
        row, cells = tail[i], filled(tail[i])
        if not is_word(cells[0]):
            break
        misplaced = valued[row.index(cells[0])]
        has_values = any(map(is_value, cells))
        prose = bool(_REMARK.match(cells[0])) or len(cells[0].split()) > 2
        apart = lines[i] > lines[i - 1] + 1
        short = len(cells) < len(filled(head[0]))
        if has_values and not (prose and (misplaced or apart) and (short or _REMARK.match(cells[0]))):
            break
        if (
            (misplaced and (prose or apart or " " in cells[0]))
            or (apart and (short or prose))
            or (short and _REMARK.match(cells[0]))
        ):
            count = len(tail) - i
    return count


def name_columns(columns: list[Column]) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for number, part in enumerate(columns, 1):
        key = normalise(part.header) or f"column_{number}"
        if key in parts:
            parts[key] = replace(parts[key], twin=part.header)
        while key in parts:
            key = f"{key}_{number}"
        parts[key] = part if part.header else replace(part, header=key)
    return parts


def drop_row_numbers(table: Table) -> Table:
    """R and pandas write row numbers under a blank header. Left in, they would be taken for the strata."""
    first, *others = table.columns
    if first not in ("column_1", "unnamed_0") or not others or not all(is_word(table.header(c)) for c in others):
        return table
    start = table.text_at(0, first) if len(table) else None
    if start not in ("0", "1") or table.peek().texts(first) != [str(int(start) + i) for i in range(len(table))]:
        return table
    return table.keeping({column: table.parts[column] for column in others})


def _blank_rows(grid: Grid, rows: np.ndarray, columns: range) -> np.ndarray:
    for column in columns:
        if rows.size:
            rows = rows[grid.blank(column, rows)]
    return rows


def _check_widths(grid: Grid, name: str, header: int, named: int, rows: np.ndarray) -> list[Notice]:
    """In a text file, a row of the wrong width has usually slipped sideways."""
    if grid.widths is None or grid.widths.min() == grid.widths.max():
        return []
    width = grid.widths[header]
    long = rows[grid.widths[rows] > width]
    long = np.setdiff1d(long, _blank_rows(grid, long, range(width, len(grid.columns))))
    if long.size:
        cause = f"this row has {grid.widths[long[0]]} cells, but the header in row {grid.lines[header]} has {width}."
        fix = (
            f"Put quotes round any cell that holds `{grid.delimiter}`, and give every column a header. "
            f"If the header is in another row, {option_advice('header_row', int(grid.lines[long[0]]))}."
        )
        raise error(f"{name}, row {grid.lines[long[0]]}", cause, fix)
    is_short = grid.widths[rows] < named
    if not is_short.any():
        return []
    # Remarks are often left off the end of a row, and so are the late recaptures of the last rows.
    last = [clean(row[named - 1]) for row in grid.rows(rows[~is_short][:HEAD])]
    amid = grid.lines[rows[np.flatnonzero(is_short[: np.flatnonzero(~is_short).max(initial=0)])]].tolist()
    if amid and 2 * is_short.sum() < len(rows) and sum(map(is_number, last)) > _NEARLY_ALL * len(last):
        fix = f"Put back the cell that was left out. For a blank, write just its `{grid.delimiter}`."
        raise error(f"{name}, row {listing(amid)}", "there are fewer cells here than in the header.", fix)
    short = listing(grid.lines[rows[is_short]].tolist())
    return [note(f"{name}, row {short}: fewer cells than the header, so the last columns are taken as missing.")]


def _literal(title: object) -> str:
    """A pattern for a header, which Python and Arrow read alike."""
    return re.sub(r"[^A-Za-z0-9]", ".", str(title)[:100])


def _is_comment(row: tuple, titles: tuple) -> bool:
    return str(row[0]).startswith("#") and len(filled(row)) == 1 < len(filled(titles)) and clean(row[0]) is not None
