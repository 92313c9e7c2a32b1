"""Give each row of several years' counts its season, and its place in that season."""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass, replace

import numpy as np

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.matcher import ITS_NAME, Layout, Role, candidates, match
from mrlang.tables.new_year import DAYS, WEEKS, longest_break
from mrlang.tables.table import Label, Table

_PERIODS = {"day": DAYS, "week": WEEKS}
# A stretch of a twelfth of the year with no counting in any year is what parts one season from the next.
_BREAK = 1 / 12
# Where counting never stops, New Year parts the seasons if the month around it has under this share of the fish.
_QUIET = 0.01
_FEW_ROWS, _NEXT_ROW, _DECADE = 20, 14, 10 * DAYS
PRESEASON = re.compile(r"pre_?season(_?(forecast|estimate))?|forecast")
_SEASON = re.compile(r"season|(run|return|water|migration|monitoring)_?year")


@dataclass(frozen=True)
class Calendar:
    """A time is a day or week of the season's year. It runs on below 1 or past the year's end across New Year."""

    seasons: np.ndarray
    times: np.ndarray
    unit: str  # `day` or `week`.
    is_dated: bool

    def label(self, season: int, time: int) -> Label:
        if self.is_dated:
            return datetime.date(season, 1, 1) + datetime.timedelta(time - 1)
        period = _PERIODS[self.unit]
        return time if time == period + 1 == self.times.max() else (time - 1) % period + 1

    def moment(self, given: datetime.date | tuple[int, int]) -> tuple[int, int]:
        """The season and time of a date, or of a year and a day or week. Between seasons, the nearer is taken."""
        middle, period = (self.times.min() + self.times.max()) / 2, _PERIODS[self.unit]
        if isinstance(given, tuple):
            season, time = given
            is_inside = self.times.min() <= time <= self.times.max()
            return season, time if is_inside else min(
                (time, time - period, time + period), key=lambda t: abs(t - middle)
            )
        length = 7 if self.unit == "week" else 1
        seasons = range(given.year - 1, min(given.year + 1, datetime.MAXYEAR) + 1)
        choices = ((s, (given - datetime.date(max(s, 1), 1, 1)).days // length + 1) for s in seasons)
        return min(choices, key=lambda choice: abs(choice[1] - middle))


def read_calendar(table: Table, counts: np.ndarray) -> Calendar:
    column, unit = time_column(table)
    year = year_column(table)
    seasons = years_in(table, year) if year else None
    if table.kind(column) == "date":
        days = table.moments(column) // 1
        table.refuse(np.isnan(days), column, "the date is blank.", "Fill it in, or delete the row.")
        _refuse_mistyped_years(table, column, days.astype(int).astype("datetime64[D]"))
        calendar = _from_dates(days.astype(int).astype("datetime64[D]"), seasons, counts)
        is_far = abs(calendar.times - np.median(calendar.times)) > _PERIODS["day"]
        table.refuse(is_far, column, "{} is not in the season of this row's year.", "Correct the date or the year.")
        return calendar
    if seasons is None:
        table.require("year")
    assert seasons is not None
    times = table.numbers(column)
    is_wrong = ~(times % 1 == 0) | (abs(times) > 2 * (_PERIODS[unit] + 1))
    table.refuse(is_wrong, column, f"this is not a {unit} of the year.", "Give a whole number, or a date.")
    return Calendar(seasons, _unwrapped(table, seasons, times.astype(int), unit), unit, False)


def _refuse_mistyped_years(table: Table, column: str, dates: np.ndarray) -> None:
    """A date that is years from the rows on both sides, in a table that is in order, or decades from every other."""
    if len(dates) < _FEW_ROWS:
        return
    days = dates.astype(int)
    steps, order = np.abs(np.diff(days)), np.argsort(days)
    is_stray = np.zeros(len(days), bool)
    if np.median(steps) <= _NEXT_ROW:
        is_between = np.abs(days[2:] - days[:-2]) <= 2 * _NEXT_ROW
        is_stray[1:-1] = is_between & (np.minimum(steps[:-1], steps[1:]) > DAYS - 2 * _NEXT_ROW)
    gaps = np.diff(days[order])
    is_stray[order[[0, -1]]] |= gaps[[0, -1]] > _DECADE
    table.refuse(is_stray, column, "{} is years away from the rows around it.", "Correct its year.")


def _is_dated(table: Table, column: str) -> bool:
    return column == "date" or table.kind(column) == "date"


def _holds_years(table: Table, column: str) -> bool:
    is_other = any(pattern.fullmatch(column) for pattern in (PRESEASON, names.DAY_OF_YEAR, names.WEEK))
    return not is_other and bool(names.YEAR.fullmatch(column)) and (table.kind(column) == "number" or column == "year")


_TIMES = (
    Role("date", "the date of each count", (ITS_NAME, ".*"), holds=_is_dated),
    Role("day", "the day of each count", (ITS_NAME, names.DAY_OF_YEAR.pattern)),
    Role("week", "the week of each count", (names.WEEK.pattern,)),
)
# Beside a calendar year, a column such as `run_year` is the one that names the season.
_YEAR = Role("season", "the season's year", (_SEASON.pattern, "year", ".*"), ("year",), _holds_years, is_label=True)


def time_column(table: Table) -> tuple[str, str]:
    """The column that says when each count was made, and whether it counts days or weeks."""
    found = [role for role in _TIMES if candidates(table, role)] or [replace(_TIMES[1], is_needed=True)]
    role = min(found, key=lambda role: len(candidates(table, role)) > 1)
    return match(table, Layout((role,)))[role.name], "week" if role.name == "week" else "day"


def year_column(table: Table) -> str | None:
    return match(table, Layout((_YEAR,))).columns.get("season")


def years_in(table: Table, column: str) -> np.ndarray:
    years = table.counts(column)
    table.refuse(np.isnan(years), column, "the year is blank.", "Fill it in.")
    is_far = (abs(years - np.median(years)) > 200) | (years < 1) | (years > 9000)
    table.refuse(is_far, column, "{} is not a year like the others.", "Correct it.")
    return years.astype(int)


def _day_in(seasons: np.ndarray, dates: np.ndarray) -> np.ndarray:
    return (dates - (seasons - 1970).astype("datetime64[Y]").astype("datetime64[D]")).astype(int) + 1


def _from_dates(dates: np.ndarray, seasons: np.ndarray | None, counts: np.ndarray) -> Calendar:
    """A season that crosses New Year, and that no column names, goes by the year in which it began."""
    years = dates.astype("datetime64[Y]").astype(int) + 1970
    if seasons is None or (seasons == years).all():
        days = _day_in(years, dates)
        seasons = years - (days < _first_of_season(days, "day", counts))
    return Calendar(seasons, _day_in(seasons, dates), "day", True)


def _first_of_season(times: np.ndarray, unit: str, counts: np.ndarray | None = None) -> int:
    """The day or week with which a new season begins."""
    period = _PERIODS[unit]
    gap = longest_break(times, period)
    if max(gap.length, gap.over_new_year) > _BREAK * period:
        return gap.after - (gap.length + 1) // 2 if gap.is_longer else 1
    if counts is None:
        return 1
    fish, reach = np.bincount((times - 1) % period, np.nan_to_num(counts), period), round(_BREAK * period / 2)
    around = sum(np.roll(fish, shift) for shift in range(-reach, reach + 1)) + np.zeros(period)
    return 1 if around[0] <= _QUIET * fish.sum() else int(around.argmin()) + 1


def _unwrapped(table: Table, seasons: np.ndarray, times: np.ndarray, unit: str) -> np.ndarray:
    """Where numbers start again at New Year, only the order of the rows shows that the year names a whole season."""
    period = _PERIODS[unit]
    if times.min() < 1 or times.max() > period + 1:
        return times
    steps = np.diff(times)[np.diff(seasons) == 0]
    forwards = 1 if np.median(np.append(steps, 1)) > 0 else -1
    is_in_order = (abs(steps) <= _BREAK * period).mean() > 0.8 if len(steps) else False
    wraps = is_in_order and (forwards * steps < -period / 2).any()
    first = _first_of_season(times, unit)
    if wraps and first == 1:
        first = int(np.median([times[seasons == season][::forwards][0] for season in np.unique(seasons)]))
    if first > 1 and not wraps:
        fix = (
            "Give dates. Or give each whole season one year, and list its rows in the order in which they were counted."
        )
        raise error(
            table.name, "these seasons seem to cross New Year, and it is not clear which rows go together.", fix
        )
    # Only some years have a week 53 or a day 366, so it is added to the one before.
    return times if first == 1 else np.where(times < first, times + period, np.minimum(times, period))
