"""Which column labels a table's strata, when the study does not say. By default it is the first."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.labels import spacing
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import numbers_in, tell_rows_apart, whole_numbers_in
from mrlang.tables.table import Table

_SAMPLE, _LONGEST_MONTH, _LONGEST_YEAR = 40, 31, 366
_FIRST_YEAR, _LAST_YEAR = 1850, 2200
_A_GAP = 1.5  # In usual steps.
# Of several columns of times, the weeks say what the strata are, and the dates only when each was sampled.
_PREFERENCE = (re.compile("stratum|occasion"), names.WEEK, names.DAY_OF_YEAR, names.DATE)


def label_column(table: Table, name: str = "", beside: Sequence[str] = (), not_these: Sequence[str] = ()) -> str:
    """`name` is what the study calls the strata. With the columns `beside`, the labels should tell the rows apart."""
    seen = table.peek()
    columns = [column for column in table.columns if column not in (*beside, *not_these)]
    spare = [column for column in columns if not (names.is_count(column) or names.is_count(table.header(column)))]
    times = sorted((column for column in spare if _is_time(seen, column)), key=_rank)
    if "day" in times and has_days_of_months(table):
        times.remove("day")
        spare.remove("day")
    if not spare or (columns[0] not in spare and not times):
        fix = "Add a first column with the week, the whole date or the year of each row."
        raise error(table.name, "no column labels the strata.", fix)
    first = columns[0]
    unique = [column for column in spare if column in (first, *times) and tell_rows_apart(seen, [column, *beside])]
    candidates = [column for column in times if column in unique]
    if first not in spare:
        return (candidates or times)[0]
    if first == name or (first in unique and (first in times or _names_places(seen, first))):
        return first
    if first not in unique and not candidates and _variety(seen, first) == 1:
        labels = [column for column in spare if not _is_measure(seen, column)]
        candidates = [column for column in labels if tell_rows_apart(seen, [column, *beside])]
    if candidates and not (first in unique and _counts_the_same_strata(seen, first, candidates[0])):
        return _in_place_of(table, first, candidates[0])
    if first in unique:
        _check_rivals(table, first, spare, times)
        return first
    # Nothing tells the rows apart. The fault that follows is clearest about the finest column of times.
    return next((column for column in times if _variety(seen, column) > _variety(seen, first)), first)


def _variety(table: Table, column: str) -> int:
    return len(set(table.texts(column)))


def _in_place_of(table: Table, first: str, chosen: str) -> str:
    seen = table.peek()
    if names.YEAR.fullmatch(first) and seen.kind(first) == seen.kind(chosen) == "number":
        by_year = pd.Series(seen.numbers(chosen)).groupby(seen.numbers(first))
        highest, lowest = by_year.max().to_numpy(), by_year.min().to_numpy()
        # One season runs through at most one New Year, where its weeks or days start again.
        is_one_season = len(highest) < 2 or (len(highest) == 2 and highest[1] < lowest[0])
        if not is_one_season and highest.max() <= _LONGEST_YEAR:
            cause = f"`{table.header(first)}` shows that these rows are of several seasons."
            fix = f"To fit each, use `mrlang batch` with `--by {first}`. "
            raise error(table.name, cause, f"{fix}If they are one, {option_advice('ignore', table.header(first))}.")
    message = f"{table.name}: the strata were taken from `{table.header(chosen)}`, not from the first column"
    table.remark(note(f"{message}, `{table.header(first)}`."))
    return chosen


def _rank(column: str) -> tuple[bool, int]:
    """The time of a recapture is no row's own."""
    place = next((i for i, pattern in enumerate(_PREFERENCE) if pattern.fullmatch(column)), len(_PREFERENCE))
    return names.matches(names.USUAL["recaptured_on"], column), place


def _is_time(table: Table, column: str) -> bool:
    """Days of the week are not times that could label strata, and nor is `hours_per_day`."""
    named = names.is_time(column) and not re.search("per_|fished|effort|travel", column)
    texts = [text for text in table.texts(column) if text]
    return (named or table.kind(column) == "date") and any(map(str.isdigit, "".join(texts[:_SAMPLE])))


def year_columns(table: Table) -> dict[str, int]:
    """The columns that are headed by years."""
    years = {column: int(column.removeprefix("x")) for column in table.columns if column.removeprefix("x").isdecimal()}
    return {column: year for column, year in years.items() if _FIRST_YEAR <= year <= _LAST_YEAR}


def has_days_of_months(table: Table) -> bool:
    """Whether the days in a column `day` start again with each month of a column `month`."""
    days = whole_numbers_in(table, "day") if {"day", "month"} <= table.parts.keys() else None
    return days is not None and days.max() <= _LONGEST_MONTH and _variety(table.peek(), "month") > 1


def _names_places(table: Table, column: str) -> bool:
    return bool(names.PLACE.fullmatch(column)) and table.kind(column) == "text" and len(table) > 1


def _counts_the_same_strata(table: Table, first: str, time: str) -> bool:
    """`trip` or `sample` 1, 2, 3 are labels in their own right, unless the times show that one was missed."""
    numbers = whole_numbers_in(table, first)
    if numbers is None or names.IDENTIFIER.fullmatch(first) or set(np.diff(np.unique(numbers))) != {1}:
        return False
    gaps = spacing(table, time)[0]
    return bool(gaps and max(gaps) < _A_GAP * np.median(gaps))


def _is_measure(table: Table, column: str) -> bool:
    return numbers_in(table, column) is not None and whole_numbers_in(table, column) is None


def _check_rivals(table: Table, first: str, spare: list[str], times: list[str]) -> None:
    """A first column that only numbers the rows hides the gaps and repeats in the real labels."""
    if not names.IDENTIFIER.fullmatch(first):
        return
    for column in (column for column in spare if column != first):
        values = whole_numbers_in(table, column)
        steps = np.diff(values) if values is not None and len(values) == len(table) > 3 else np.zeros(1)
        has_gaps = (steps > 0).all() and np.median(steps) == 1 and steps.max() > 1
        repeats = column in times and _variety(table.peek(), column) > 1
        if repeats or has_gaps:
            header, rival = table.header(first), table.header(column)
            cause = f"the first column, `{header}`, would label the strata, but `{rival}` looks more like them."
            fix = f"To use that, {option_advice('ignore', header)}. "
            raise error(table.name, cause, f"{fix}If the first is right, {option_advice('column.stratum', header)}.")
