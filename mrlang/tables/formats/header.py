"""Find a table's header, which may lie under a title, take two rows, or be absent above histories or a matrix."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from statistics import median_high

import numpy as np

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.account import rows_text
from mrlang.tables.cells.dates import is_date
from mrlang.tables.cells.numbers import is_number
from mrlang.tables.cells.store import cell_text, clean
from mrlang.tables.formats.grid import Grid
from mrlang.tables.formats.headless import invented_header
from mrlang.tables.formats.totals import SUMMARY
from mrlang.tables.notes import option_advice

HEAD = 40  # The rows that are looked at.
_MARK = re.compile(r"[012]([.,]0+)?|[a-z]|true|false|yes|no", re.IGNORECASE)
_DELAY = re.compile(r"lags?|after|later|delay|since|large")


@dataclass(frozen=True)
class Header:
    titles: tuple  # A name for each column of the grid, or "" where it has none.
    at: int  # Among the rows that are not blank, the one that sets the table's width.
    body: int  # Among them, the first that holds data.
    left_out: tuple[str, ...] = ()


def is_value(cell: object) -> bool:
    return cell != "" and ((value := clean(cell)) is None or is_number(value) or is_date(value))


def is_word(cell: object) -> bool:
    return isinstance(cell, str) and any(map(str.isalpha, cell)) and not is_value(cell)


def filled(row: tuple) -> list:
    return [cell for cell in row if cell != ""]


def _text(cell: object) -> str:
    return cell_text(clean(cell)) or ""


def find_header(grid: Grid, rows: np.ndarray, name: str, header_row: int | None, usual: Sequence[str] = ()) -> Header:
    """`rows` are the positions in the grid of the rows that are not blank. `usual` head a table that has no header."""
    lines = grid.lines[rows]
    if header_row is None:
        top = grid.rows(rows[:HEAD])
        at = _widest_first(top, lines[:HEAD])
        at -= 2 * _is_under_two_halves(top, at)
    elif header_row in lines:
        at = int(np.searchsorted(lines, header_row))
    else:
        raise error(name, f"row {header_row} is empty, so it cannot be the header.", "Correct the `header_row` option.")
    titles, *below = grid.rows(rows[at : at + HEAD])
    above = lines[:at].tolist()
    if header_row is None and len(filled(titles)) >= len(usual) and any(map(is_value, filled(titles[1 : len(usual)]))):
        return Header(_with_commented(usual, grid.rows(rows[:at]) if at else [], titles), at, at, _title_rows(above))
    if header_row is None and (invented := invented_header(grid, rows[at:], name)):
        return Header(invented, at, at, _title_rows(above))
    if header_row is None and titles[0] != "" and all(map(is_value, filled(titles))) and not _are_marks(below):
        advice = option_advice("header_row", int(lines[at]))
        fix = f"Add a row of column names above the data. If this is that row, {advice}."
        raise error(f"{name}, row {lines[at]}", "the table starts with values, not with a header.", fix)
    if below and _is_second_row(titles, below):
        both = _join_rows(titles, below[0], _spans(grid, titles, below[0], lines[at]), upper_leads=True)
        units = (rows_text([lines[at + 1]], "units"),) if both == titles else ()
        return Header(both, at, at + 2, _title_rows(above) + units)
    if at and lines[at - 1] == lines[at] - 1:
        (upper,) = grid.rows(rows[at - 1 : at])
        if filled(upper[1:]) and all(map(is_word, filled(upper))):
            both = _join_rows(upper, titles, _spans(grid, upper, titles, lines[at - 1]), upper_leads=False)
            return Header(both, at, at + 1, _title_rows(above if both == titles else above[:-1]))
    return Header(titles, at, at + 1, _title_rows(above))


def _with_commented(usual: Sequence[str], above: list[tuple], first: tuple) -> tuple:
    """secr writes its header as a comment, which alone names the columns after the usual ones."""
    comment = " ".join(map(_text, above[-1])) if above else ""
    more = comment.removeprefix("#").split()[len(usual) :] if comment.startswith("#") else []
    known = (*usual, *more * (len(usual) + len(more) == len(filled(first))))
    return (*known, *[""] * (len(first) - len(known)))


def _title_rows(lines: list[int]) -> tuple[str, ...]:
    return (rows_text(lines, "above the header"),) if lines else ()


def _widest_first(rows: list[tuple], lines: np.ndarray) -> int:
    """The first row that is as wide as the data and is not just a title over a better header."""
    sizes = [len(filled(row)) for row in rows]
    typical = median_high(sizes[len(sizes) // 2 :])
    for i, row in enumerate(rows[:-1]):
        cells, below = filled(row), filled(rows[i + 1])
        apart = lines[i + 1] > lines[i] + 1
        if str(cells[0]).startswith("#") and (len(cells) != sizes[i + 1] or is_word(below[0])):
            continue
        # A header may leave a corner or a column of remarks unnamed.
        if sizes[i] < typical - 1 or (sizes[i] < typical and is_word(below[0]) and row[0] != ""):
            continue
        if sizes[i] == 1 and sizes[i + 1] > 1:
            continue
        wider = sizes[i + 1] > sizes[i]
        if (wider or apart) and all(map(is_word, below)) and any(any(map(is_value, r)) for r in rows[i + 2 :]):
            continue
        if not (wider and apart and is_word(below[0]) and row[0] != ""):
            return i
    return 0 if sizes[0] >= sizes[-1] else len(rows) - 1


def _is_under_two_halves(rows: list[tuple], at: int) -> bool:
    """Whether this row is data, and the two above it, each too narrow to be the header, make one between them."""
    if at < 2 or 2 * sum(map(is_value, rows[at])) <= len(filled(rows[at])):
        return False
    upper, lower = rows[at - 2 : at]
    unnamed = sum(a == b == "" and cell != "" for a, b, cell in zip(upper, lower, rows[at]))
    return unnamed == 0 and all(map(is_word, filled(upper)))


def _are_marks(rows: list[tuple]) -> bool:
    """Whether most columns hold only 0, 1, 2, a letter or yes and no, as they do where each is an occasion."""
    marked = [all(_MARK.fullmatch(_text(cell)) for cell in cells) for cells in zip(*rows) if filled(cells)]
    return len(marked) > 1 and 2 * sum(marked) > len(marked)


def _is_second_row(titles: tuple, below: list[tuple]) -> bool:
    """Whether the row under the header holds units, or the rest of the header, and not data."""
    second = below[0]
    if len(below) < 2 or re.match(SUMMARY, str(second[0]), re.IGNORECASE):
        return False
    # Numbers can head the columns under a wide heading, as lags do under `Recaptures`.
    gaps = [i for i, (upper, lower) in enumerate(zip(titles, second)) if upper == "" and lower != ""]
    if gaps and titles[0] != "" and second[0] == "" and all(row[0] != "" for row in below[1:4]):
        return True
    return _is_units(below)


def _is_units(head: list[tuple]) -> bool:
    """Whether the first row has only words such as `mm` or `(°C)`, over columns of numbers and dates."""
    if len(head) < 2 or any(clean(cell) is not None and (is_value(cell) or str(cell)[0].isdigit()) for cell in head[0]):
        return False
    valued = [any(map(is_value, cells[1:4])) for cells in zip(*head)]
    return (valued[0] or head[0][0] == "") and any(map(clean, compress(head[0][1:], valued[1:])))


def _spans(grid: Grid, upper: tuple, lower: tuple, line: int) -> list[int]:
    """For each column, the one whose upper cell lies over it. In a text file, a merged cell has blanks after it."""
    owners = list(range(len(upper)))
    merges = [merge for merge in grid.merges if line in merge.rows]
    for merge in merges:
        for i in range(merge.columns.start, min(merge.columns.stop, len(upper))):
            owners[i] = merge.columns.start
    for i in range(1, len(upper)):
        if not merges and upper[i] == "" and lower[i] != "" and lower[i - 1] != "" and upper[owners[i - 1]] != "":
            owners[i] = owners[i - 1]
    return owners


def _join_rows(upper: tuple, lower: tuple, owners: list[int], upper_leads: bool) -> tuple:
    """One name for each column. The leading row gives it, unless only the other row or the two together make sense."""
    tops = [upper[owner] for owner in owners]
    top_uses, low_uses = Counter(tops), Counter(lower)
    titles = []
    for top, low in zip(tops, lower):
        if top == "" or clean(low) is None:
            titles.append(top or low)
        elif is_value(low):
            is_lag = is_number(clean(low)) and any(map(_DELAY.fullmatch, names.words(_text(top))))
            titles.append(f"lag{_text(low)}" if is_lag else low if top_uses[top] > 1 or not upper_leads else top)
        else:
            own = [cell for cell, uses in ((top, top_uses), (low, low_uses)) if uses[cell] == 1]
            titles.append(_clearest([*(own if upper_leads else own[::-1]), f"{_text(top)} {_text(low)}"]))
    return tuple(titles)


def _clearest(choices: list) -> object:
    """The first of a column's possible names, unless a later one is known to mean something and it is not.

    The last choice is both rows together, and what it means prevails: `Marked` over `recaptured` is the recaptures.
    """
    texts = [_text(choice) for choice in choices]
    if role := names.trap_count(texts[-1]):
        return next(choice for choice, text in zip(choices, texts) if names.trap_count(text) == role)
    return next((choice for choice, text in zip(choices[:-1], texts) if names.is_known(text)), choices[0])
