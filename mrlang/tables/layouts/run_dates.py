"""Tables of several years' counts whose dates are in pieces: a column for each year, or days with no year."""

from __future__ import annotations

import datetime

import numpy as np

from mrlang.tables.cells.dates import day_and_month
from mrlang.tables.cells.yearless import read_day_months
from mrlang.tables.layouts.run_calendar import time_column, year_column, years_in
from mrlang.tables.layouts.run_columns import fish_in
from mrlang.tables.layouts.strata import has_days_of_months, year_columns
from mrlang.tables.table import Table

FEWEST_COLUMNS = 3
_JANUARY, _DECEMBER = 1, 12

MonthDays = list[tuple[int, int]]


def by_day(table: Table) -> Table:
    """A row for each year and day, with whole dates if it has any. A table that is so already is left alone."""
    if len(years := year_columns(table)) >= FEWEST_COLUMNS:
        return _stacked(table, years)
    column = time_column(table)[0]
    if table.kind(column) == "date" or not (year := year_column(table)) or not (days := _month_days(table, column)):
        return table
    dates = _dates(years_in(table, year).tolist(), days)
    table.refuse(np.array([date is None for date in dates]), column, "this is not a day of its year.", "Correct it.")
    others = {name: part for name, part in table.parts.items() if name != column}
    return table.keeping({**Table.of(table.name, {"date": dates}).parts, **others})


def _stacked(table: Table, years: dict[str, int]) -> Table:
    # The days beside the years often have no header.
    others = [column for column in table.columns if column not in years]
    is_plain = len(others) == 1 and table.kind(others[0]) != "number"
    column, unit = (others[0], "day") if is_plain else time_column(table)
    seasons = np.repeat(list(years.values()), len(table))
    counts = np.concatenate([fish_in(table, column) for column in years])
    places = [table.locate(row, column) for column in years for row in range(len(table))]
    if days := _month_days(table, column):
        dates = _dates(seasons.tolist(), days * len(years))
        result = Table.of(table.name, {"year": seasons, "date": dates, "count": counts}, places)
        # The row for 29 February is empty in most years.
        is_no_day = np.array([date is None for date in dates])
        result.refuse(is_no_day & (counts > 0), "count", "this year has no such day.", "Move the count.")
        result = result.take(~is_no_day)
    else:
        times = np.tile(table.numbers(column), len(years))
        result = Table.of(table.name, {"year": seasons, unit: times, "count": counts}, places)
    result.inherit(table)
    return result


def _month_days(table: Table, column: str) -> MonthDays | None:
    if column == "day" and has_days_of_months(table):
        parts = np.nan_to_num([table.counts("month"), table.counts("day")]).astype(int)
        return list(zip(*parts.tolist()))
    if (kind := table.kind(column)) == "number":
        return None
    texts = [text or "" for text in table.texts(column)]
    table.refuse(np.array([not text for text in texts]), column, "the date is blank.", "Fill it in, or delete the row.")
    if kind == "date":
        days = table.moments(column).astype(int).astype("datetime64[D]").tolist()
        return [(day.month, day.day) for day in days]
    distinct = list(dict.fromkeys(texts))
    if found := read_day_months(distinct, table.parts[column].cells.style.dates):
        known = {text: (day.month, day.day) for text, day in zip(distinct, found.days)}
    else:
        known = {text: (day.month, day.day) for text in distinct if (day := day_and_month(text))}
    is_unread = np.array([text not in known for text in texts])
    table.refuse(is_unread, column, "{} is not a date.", "Write it like 2021-05-28, or like 28 May.")
    return [known[text] for text in texts]


def _dates(years: list[int], days: MonthDays) -> list[datetime.date | None]:
    """Where a year's rows run from December into January, the later ones are of the next year."""
    dates: list[datetime.date | None] = []
    crossed: set[int] = set()
    for row, (year, (month, day)) in enumerate(zip(years, days)):
        if row and years[row - 1] == year and (days[row - 1][0], month) == (_DECEMBER, _JANUARY):
            crossed.add(year)
        try:
            dates.append(datetime.date(year + (year in crossed), month, day))
        except (ValueError, OverflowError):
            dates.append(None)
    return dates
