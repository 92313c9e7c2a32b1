"""When each trap was set, and with how much effort."""

from __future__ import annotations

import re
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from mrlang.errors import Fault, error
from mrlang.tables import names
from mrlang.tables.cells.dates import to_date
from mrlang.tables.identity import Label
from mrlang.tables.layouts.occasions import check_occasions, holds_marks, occasion_headers
from mrlang.tables.matcher import Bound, Role
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import flags_in, numbers_in
from mrlang.tables.table import Table

_WORDS = "usage|used?|active|operating|operational|oper|open|set"
_SERIES = re.compile(rf"(effort|{_WORDS}|eff|u|e|occasion|occ|o|night|day|visit|week|x|v)?_?\d+(_\d+)*")
_UNNAMED = re.compile(r"column_\d+")
_BREAK = re.compile(r"(problem|gap|break)_?(\d*)_(from|start)")
_WHEN = "(_?(date|day|time|datetime|on))?"


def _are_dates(table: Table, column: str) -> bool:
    return table.kind(column) == "date"


EFFORT = Role(
    "effort", "each trap's effort", (rf"{names.EFFORT.pattern}|{_WORDS}|(camera_?|active_?)?(days|nights)(_?active)?",)
)
_START = Role(
    "start",
    "the day that a trap was set",
    (f"(date_?)?(start|set_?up|set|deploy(ed|ment)?|from|first)(_start)?{_WHEN}",),
    holds=_are_dates,
)
_END = Role(
    "end",
    "the day that a trap was taken in",
    (f"(date_?|deployment_)?(end|stop|retriev(al|ed)|pulled|removed|to|last){_WHEN}",),
    holds=_are_dates,
)
OF_EFFORT = (_START, _END, EFFORT)


@dataclass(frozen=True)
class Effort:
    """By row of a table and occasion. With no `occasions`, one column holds for them all."""

    values: np.ndarray
    occasions: tuple[Label, ...] = ()


def effort_by_row(bound: Bound, taken: tuple[str, ...]) -> Effort | None:
    """From a column for each occasion, secr's string of digits, the dates of setting and lifting, or one column."""
    table = bound.table
    # R and pandas write row numbers under a blank header, before all else.
    spare = [column for column in bound.spare if column not in (*taken, "column_1")]
    if ("start" in bound) != ("end" in bound):
        role, other = ("start", "end") if "start" in bound else ("end", "start")
        fix = f"Add a column `{other}`, or else {option_advice('ignore', bound.header(role))}."
        raise error(bound.where(role), f"the traps have a date for their {role}, but none for their {other}.", fix)
    if headers := _series(table, spare):
        return Effort(np.column_stack([amounts(table, column) for column in headers]), tuple(headers.values()))
    if unnamed := _before_the_slash(table, spare):
        table.remark(note(f"{table.name}: what follows the coordinates was read as each occasion's effort."))
        values = (
            _digits(table, unnamed[0]) if len(unnamed) == 1 else np.column_stack([amounts(table, c) for c in unnamed])
        )
        return Effort(values, tuple(range(1, values.shape[1] + 1)))
    if "start" in bound:
        return _between_dates(bound)
    if "effort" not in bound:
        return None
    texts = [text or "" for text in bound.texts("effort")]
    if all(re.fullmatch("[01]+", text) for text in texts) and set(texts) - {"0", "1", "10", "11", "100"}:
        values = _digits(table, bound["effort"])
        return Effort(values, tuple(range(1, values.shape[1] + 1)))
    return Effort(amounts(table, bound["effort"])[:, None])


def amounts(table: Table, column: str) -> np.ndarray:
    flags = flags_in(table.peek(), column)
    values = table.numbers(column) if flags is None else flags
    table.use(column)
    table.refuse(np.isnan(values), column, "this effort is blank.", "Write 0 if the trap was not set.")
    table.refuse(values < 0, column, "the effort {} is negative.", "Correct it.")
    return values


def _series(table: Table, spare: list[str]) -> dict[str, Label]:
    seen = table.peek()
    named = [column for column in spare if not _UNNAMED.fullmatch(column)]
    known = [c for c, label in zip(named, seen.header_labels(named)) if label is not None or _SERIES.fullmatch(c)]
    if len(found := occasion_headers(seen, known)) > 1:
        return found
    others = occasion_headers(seen, named)
    for column in others if len(others) > 2 and all(holds_marks(seen, column) for column in others) else ():
        if entry := table.parts[column].entry:
            fix = "If so, head them `effort1`, `effort2` and so on. If not, remove them."
            entry.if_unused = Fault(table.name, "some numbered columns may say when each trap was set.", fix)
    return {}


def _before_the_slash(table: Table, spare: list[str]) -> list[str]:
    """secr's traps have no header. Any effort follows the coordinates, and any covariates follow a slash."""
    if not all(map(_UNNAMED.fullmatch, spare)):
        return []
    return list(takewhile(lambda column: numbers_in(table, column) is not None, spare))


def _digits(table: Table, column: str) -> np.ndarray:
    texts = [text or "" for text in table.texts(column)]
    is_odd = np.array([not re.fullmatch("[0-9]+", text) or len(text) != max(map(len, texts)) for text in texts])
    fix = "Write a digit for every occasion. A spreadsheet drops the zeros at the start, unless the cell is text."
    table.refuse(is_odd, column, "{} does not give this trap's effort on each occasion.", fix)
    return np.array([list(map(float, text)) for text in texts])


def _between_dates(bound: Bound) -> Effort:
    """Each day is an occasion. Columns such as camtrapR's `Problem1_from` and `Problem1_to` give lost days."""
    table = bound.table
    start, end = (np.floor(table.moments(bound[role])) for role in ("start", "end"))
    bound.refuse(np.isnan(start), "start", "this date is blank.", "Fill it in.")
    bound.refuse(~(end >= start), "end", "this date is blank, or is before the trap was set.", "Correct it.")
    days = np.unique(np.concatenate([np.arange(first, last + 1) for first, last in set(zip(start, end))]))
    check_occasions(table, len(days), "Check the dates. Or number longer occasions, and give the effort in each.")
    is_set = (days >= start[:, None]) & (days <= end[:, None])
    for found in filter(None, map(_BREAK.fullmatch, table.columns)):
        last = table.require(found[0].removesuffix(found[3]) + {"from": "to", "start": "end"}[found[3]])
        since, until = (np.floor(table.moments(column))[:, None] for column in (found[0], last))
        is_set &= ~((days >= since) & ~(days > until))
    return Effort(is_set * 1.0, tuple(map(to_date, days.tolist())))
