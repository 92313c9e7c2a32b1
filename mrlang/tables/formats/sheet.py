"""Find the table in a sheet: its header, and the rows that are data and not titles, notes or totals."""

from __future__ import annotations

import re
from dataclasses import replace
from statistics import median_high

import numpy as np

from mrlang.errors import InputError, Notice, error, listing
from mrlang.tables.cells.dates import is_date
from mrlang.tables.cells.numbers import Style, is_number
from mrlang.tables.cells.store import Cells, cell_text, clean
from mrlang.tables.formats.grid import Grid, select
from mrlang.tables.names import normalise
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Column, Origin, Table

_HEAD = 40
_TOTAL = (
    r"^\s*((grand|season|yearly|annual|weekly|sub)[ -]?)?(total(s|e|t|es)?([ :(].*)?|"
    r"(sums?|summe|summa|suma|somme|totaal|totaux|gesamt|yhteensä|overall|mean|average)\W*)$"
)
_ALL = re.compile(r"all( \w+)?\W*", re.IGNORECASE)
_REMARK = re.compile(r"[#*(\u2020]|(notes?|sources?|comments?)\b|.*\w: ", re.IGNORECASE)


def _is_value(cell: object) -> bool:
    return cell != "" and ((value := clean(cell)) is None or is_number(value) or is_date(value))


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell)) and not _is_value(cell)


def _filled(row: tuple) -> list:
    return [cell for cell in row if cell != ""]


def _find_header(rows: list[tuple], lines: np.ndarray) -> int:
    """The first row that is as wide as the data and is not just a title over a better header."""
    sizes = [len(_filled(row)) for row in rows]
    typical = median_high(sizes[len(sizes) // 2 :])
    for i, row in enumerate(rows[:-1]):
        cells, below = _filled(row), _filled(rows[i + 1])
        apart = lines[i + 1] > lines[i] + 1
        if str(cells[0]).startswith("#") and (len(cells) != sizes[i + 1] or _is_word(below[0])):
            continue
        # A header may leave a corner or a column of remarks unnamed.
        if sizes[i] < typical - 1 or (sizes[i] < typical and _is_word(below[0]) and row[0] != ""):
            continue
        if sizes[i] == 1 and sizes[i + 1] > 1:
            continue
        wider = sizes[i + 1] > sizes[i]
        if (wider or apart) and all(map(_is_word, below)) and any(any(map(_is_value, r)) for r in rows[i + 2 :]):
            continue
        if not (wider and apart and _is_word(below[0]) and row[0] != ""):
            return i
    return 0 if sizes[0] >= sizes[-1] else len(rows) - 1


def _is_units(head: list[tuple]) -> bool:
    """Whether the first row has only words such as `mm` or `(°C)`, over columns of numbers and dates."""
    if len(head) < 2 or any(
        clean(cell) is not None and (_is_value(cell) or str(cell)[0].isdigit()) for cell in head[0]
    ):
        return False
    valued = [any(map(_is_value, cells[1:4])) for cells in zip(*head)]
    return (valued[0] or head[0][0] == "") and any(below and cell != "" for below, cell in zip(valued[1:], head[0][1:]))


def _count_notes(tail: list[tuple], lines: np.ndarray, head: list[tuple]) -> int:
    """How many of the last rows are remarks, judged against what the first rows hold."""
    valued = [2 * sum(map(_is_value, cells)) >= max(1, len(_filled(cells))) for cells in zip(*head)]
    count = 0
    for i in range(len(tail) - 1, 0, -1):
        row, cells = tail[i], _filled(tail[i])
        if not _is_word(cells[0]):
            break
        misplaced = valued[row.index(cells[0])]
        has_values = any(map(_is_value, cells))
        prose = bool(_REMARK.match(cells[0])) or len(cells[0].split()) > 2
        apart = lines[i] > lines[i - 1] + 1
        short = len(cells) < len(_filled(head[0]))
        if has_values and not (prose and (misplaced or apart) and (short or _REMARK.match(cells[0]))):
            break
        if (
            (misplaced and (prose or apart or " " in cells[0]))
            or (apart and (short or prose))
            or (short and _REMARK.match(cells[0]))
        ):
            count = len(tail) - i
    return count


def _sums_rest(table: Table, labelled: bool) -> bool:
    """Whether the last row, which is not called a total, holds the sums of the rows above."""
    last = {column: text for column in table.columns if (text := table.text_at(len(table) - 1, column))}
    if not all(is_number(text) or re.match(_TOTAL, text, re.IGNORECASE) for text in last.values()):
        return False
    agree = differ = 0
    for column in (column for column, text in last.items() if is_number(text)):
        try:
            values = table.numbers(column)
        except InputError:
            continue
        total = np.nansum(values[:-1])
        if not np.isclose(total, values[-1], rtol=1e-6, atol=0):
            if labelled:
                return False
            differ += 1
        elif np.count_nonzero(values[:-1] > 0) > 1 and (not labelled or total >= 10):
            agree += 1
    return agree >= max(differ, 2 if labelled else 1)


def drop_totals(table: Table, named: np.ndarray) -> Table:
    """Leave out the rows `named` as totals, and a last row that is one without saying so."""
    dropped = named.copy() if not named.all() else np.zeros(len(table), bool)
    rest = table.take(~dropped) if dropped.any() else table
    if len(rest) > 2:
        first = rest.columns[0]
        label = rest.text_at(len(rest) - 1, first)
        if label and _ALL.fullmatch(label):
            is_total = rest.texts(first).count(label) == 1
        else:
            is_total = _sums_rest(rest, label is not None)
        dropped[-1 - dropped[::-1].argmin()] = is_total
    if not dropped.any():
        return table
    rest = table.take(~dropped)
    rest.remark(note(f"{table.locate_all(np.flatnonzero(dropped))}: left out as totals.", "totals-row"))
    return rest


def named_totals(table: Table) -> np.ndarray:
    part = table.parts[table.columns[0]]
    if part.cells.kind:
        return np.zeros(len(table), bool)
    return np.array([bool(re.match(_TOTAL, text or "", re.IGNORECASE)) for text in part.cells.texts])[part.codes()]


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
    if first not in ("column_1", "unnamed_0") or not others or not all(_is_word(table.header(c)) for c in others):
        return table
    start = table.text_at(0, first) if len(table) else None
    if start not in ("0", "1") or table.texts(first) != [str(int(start) + i) for i in range(len(table))]:
        return table
    table.remark(note(f"{table.name}: the first column has no header and only numbers the rows, so it was left out."))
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
    short = grid.lines[rows[grid.widths[rows] < named]].tolist()
    message = f"{name}, row {listing(short)}: fewer cells than the header, so the last columns are taken as missing."
    return [Notice("short-row", f"{message} Check that no cell was left out.")] if short else []


def find_table(grid: Grid, name: str, style: Style, header_row: int | None) -> Table:
    everything = np.arange(len(grid.lines), dtype=np.int32)
    empty = _blank_rows(grid, everything, range(len(grid.columns)))
    rows = np.delete(everything, empty) if empty.size else everything
    if not rows.size:
        raise error(name, "the file is empty.", "It needs a row of headers and then a row for each record.")
    top = grid.rows(rows[:_HEAD])
    if header_row is None:
        at = _find_header(top, grid.lines[rows[:_HEAD]])
    elif header_row in grid.lines[rows]:
        at = int(np.searchsorted(grid.lines[rows], header_row))
    else:
        raise error(name, f"row {header_row} is empty, so it cannot be the header.", "Correct the `header_row` option.")
    header, (titles,) = int(rows[at]), grid.rows(rows[at : at + 1])
    if header_row is None and titles[0] != "" and all(map(_is_value, _filled(titles))):
        advice = option_advice("header_row", int(grid.lines[header]))
        fix = f"Add a row of column names above the data. If this is that row, {advice}."
        raise error(f"{name}, row {grid.lines[header]}", "the table starts with values, not with a header.", fix)
    notices = list(grid.notices)
    if at and header_row is None:
        notices.append(note(f"{name}: the header is in row {grid.lines[header]}, and what is above it was left out."))
    rows = rows[at + 1 :]
    head = top[at + 1 :] or grid.rows(rows[:_HEAD])
    if _is_units(head) and not re.match(_TOTAL, str(head[0][0]), re.IGNORECASE):
        notices.append(note(f"{name}, row {grid.lines[rows[0]]}: left out as units or a second row of headers."))
        rows, head = rows[1:], head[1:]
    lead = next(i for i, title in enumerate(titles) if title != "" or any(row[i] != "" for row in head))

    totals = grid.matching(lead, _TOTAL)
    plain = rows[~totals[rows]] if totals.any() else rows
    if count := _count_notes(grid.rows(plain[-_HEAD:]), grid.lines[plain[-_HEAD:]], head[:8]):
        notices.append(note(f"{name}, row {listing(grid.lines[plain[-count:]])}: left out as notes below the table."))
        rows = np.setdiff1d(rows, plain[-count:], assume_unique=True)
    suspects = rows[select(grid.matching(lead, rf"^\s*(#|{_literal(titles[lead])}\s*$)"), rows)][:1000]
    extra = [i for i, row in zip(suspects, grid.rows(suspects)) if row == titles or _is_comment(row, titles)]
    if extra:
        notices.append(
            note(f"{name}, row {listing(grid.lines[extra])}: left out as comments or repeats of the header.")
        )
        rows = np.setdiff1d(rows, extra, assume_unique=True)
    named = max(i for i, title in enumerate(titles) if title != "") + 1
    notices += _check_widths(grid, name, header, named, rows[~totals[rows]] if totals.any() else rows)

    style = replace(
        style, delimiter=grid.delimiter, sample=[cell for row in [titles, *head, *grid.rows(rows[-5:])] for cell in row]
    )
    origin = Origin(name, select(grid.lines, rows))
    columns = [
        Column(cell_text(clean(title)) or str(title), Cells(select(grid.columns[i], rows), style), None, origin)
        for i, title in enumerate(titles)
        if title != "" or not grid.blank(i, rows).all()
    ]
    table = Table(name, name_columns(columns), origin, everything[: len(rows)], notices)
    return drop_row_numbers(drop_totals(table, select(totals, rows)))


def _literal(title: object) -> str:
    """A pattern for a header, which Python and Arrow read alike."""
    return re.sub(r"[^A-Za-z0-9]", ".", str(title)[:100])


def _is_comment(row: tuple, titles: tuple) -> bool:
    return str(row[0]).startswith("#") and len(_filled(row)) == 1 < len(_filled(titles)) and clean(row[0]) is not None
