"""Several years of counts by day or week, as they stood on one day of the year that is to be forecast."""

from __future__ import annotations

import datetime
from dataclasses import dataclass

import numpy as np

from mrlang.errors import Notice, counted, error, listing
from mrlang.tables.labels import show
from mrlang.tables.layouts import run_gaps
from mrlang.tables.layouts.run_calendar import Calendar, read_calendar
from mrlang.tables.layouts.run_columns import count_column, fish_in, refuse_running_totals, refuse_twice
from mrlang.tables.notes import note
from mrlang.tables.table import Label, Table

FEWEST_YEARS = 3
# An earlier year is left out if it missed more of its run than this at its ends, or in one gap.
_MISSED_AT_ENDS, _MISSED_IN_GAP = 0.1, 0.3
# The share of this year's fish that may be filled in without a warning.
_FILLED = 0.1


@dataclass(frozen=True)
class Runs:
    """The arrays have a row for each year, of which the last is in progress, and a column for each day or week."""

    table: Table
    calendar: Calendar
    years: np.ndarray
    times: np.ndarray
    fish: np.ndarray  # With gaps filled in, and 0 where this year is still to come.
    elapsed: int  # How many of the columns this year has reached.
    is_known: np.ndarray  # For each row of the table, whether it is of one of the years and not still to come.
    row_length: int  # How many of the columns one row of the table covers.

    @property
    def labels(self) -> list[Label]:
        return [self.calendar.label(int(self.years[-1]), int(time)) for time in self.times]

    @property
    def is_past(self) -> np.ndarray:
        return np.arange(len(self.times)) < self.elapsed

    @property
    def usual(self) -> np.ndarray:
        return run_gaps.usual_shares(self.fish[:-1])

    @property
    def today(self) -> str:
        """The last day that is counted, in words."""
        if not self.elapsed:
            return "the start of the season"
        label = show(self.labels[self.elapsed - 1])
        return label if self.calendar.is_dated else f"{self.calendar.unit} {label}"


def read_runs(table: Table, as_of: datetime.date | tuple[int, int] | None = None) -> Runs:
    """Without `as_of`, the forecast is of the last year, from its last count."""
    column = count_column(table)
    counts = fish_in(table, column)
    calendar = read_calendar(table, counts)
    refuse_twice(table, calendar)
    refuse_running_totals(table, column, calendar, counts)
    seasons, times = calendar.seasons, calendar.times
    year, last = calendar.moment(as_of) if as_of else (int(seasons.max()), int(times.max()))
    if year > seasons.max() + 1:
        raise error(table.name, f"the counts end in {seasons.max()}, and `as_of` is in {year}.", "Correct `as_of`.")
    is_read = (seasons < year) | ((seasons == year) & (times <= last))
    is_counted = is_read & ~np.isnan(counts)
    years = np.unique(np.append(seasons[is_counted], year))
    _need_years(table, years[:-1], year)
    length = _row_length(seasons[is_counted], times[is_counted])
    span = np.arange(times[is_counted].min(), times[is_counted].max() + length)
    rows = np.flatnonzero(is_read & np.isin(seasons, years) & np.isin(times, span))
    cells = np.searchsorted(years, seasons[rows]), times[rows] - span[0]
    given, has_row = _laid_out(counts[rows], cells, (len(years), len(span)), length)
    is_empty = run_gaps.empty_days(given, has_row)
    given[is_empty] = 0
    elapsed = int(np.flatnonzero(~np.isnan(given[-1])).max(initial=-1)) + 1
    is_whole = np.append(_whole_years(table, years[:-1], given[:-1]), True)
    _need_years(table, years[is_whole][:-1], year)
    is_known = np.isin(seasons, years[is_whole]) & ((seasons < year) | (times <= (last if as_of else times.max())))
    runs = Runs(
        table, calendar, years[is_whole], span, run_gaps.fill_between(given[is_whole]), elapsed, is_known, length
    )
    _say_back(runs, column, given[is_whole], int(is_empty.sum()))
    return runs


def _need_years(table: Table, earlier: np.ndarray, year: int) -> None:
    if len(earlier) < FEWEST_YEARS:
        cause = f"a forecast for {year} needs {FEWEST_YEARS} earlier years counted from start to end, "
        cause += f"and this has {f'only {listing(earlier.tolist())}' if len(earlier) else 'none'}."
        raise error(table.name, cause, "Add the counts of earlier years.")


def _row_length(seasons: np.ndarray, times: np.ndarray) -> int:
    """7 where the rows are dated a week apart, so that each holds a week's fish."""
    order = np.lexsort((times, seasons))
    steps = np.diff(times[order])[np.diff(seasons[order]) == 0]
    return 7 if len(steps) and (steps == 7).mean() > 0.5 else 1


def _laid_out(
    counts: np.ndarray, cells: tuple[np.ndarray, np.ndarray], shape: tuple[int, ...], length: int
) -> tuple[np.ndarray, np.ndarray]:
    """The counts by year and time, blank where there is none, and where the table has a row."""
    fish, is_counted, has_row = np.zeros(shape), np.zeros(shape, dtype=bool), np.zeros(shape, dtype=bool)
    for later in range(length):
        years, times = cells[0], np.minimum(cells[1] + later, shape[1] - 1)
        np.add.at(fish, (years, times), np.nan_to_num(counts) / length)
        np.logical_or.at(is_counted, (years, times), ~np.isnan(counts))
        has_row[years, times] = True
    return np.where(is_counted, fish, np.nan), has_row


def _whole_years(table: Table, years: np.ndarray, given: np.ndarray) -> np.ndarray:
    usual = run_gaps.usual_shares(run_gaps.fill_between(given))
    is_whole = np.array(
        [
            run_gaps.missed_at_ends(row, usual) <= _MISSED_AT_ENDS
            and max(run_gaps.largest_gap(row, usual), run_gaps.filled_in_long_gap(row)) <= _MISSED_IN_GAP
            for row in given
        ]
    )
    if not is_whole.all():
        message = f"Counting began late, ended early or had a long gap in {listing(years[~is_whole].tolist(), 12)}, "
        message += "and missed much of the run, so the forecast does not learn from "
        message += f"{'it' if (~is_whole).sum() == 1 else 'them'}. If no fish came on those days, enter them as 0."
        table.remark(Notice("short-year", message))
    return is_whole


def _say_back(runs: Runs, column: str, given: np.ndarray, empty: int) -> None:
    table, year, unit = runs.table, runs.years[-1], runs.calendar.unit
    earlier, so_far = runs.years[:-1], np.nansum(given[-1])
    table.facts[column] = (
        f"{counted(len(earlier), 'earlier year')}, {earlier[0]} to {earlier[-1]}, "
        f"with {np.nansum(given[:-1]):,.0f} fish; {so_far:,.0f} fish in {year} by {runs.today}"
    )
    if runs.row_length > 1:
        table.remark(note(f"{table.name}: each count was read as the fish of the week that begins on its date."))
    if empty:
        message = (
            f"{table.name} seems to leave out counts of 0, so {counted(empty, unit)} with no row between small counts "
        )
        table.remark(note(f"{message}were taken to have had no fish. Give a blank count where none was made."))
    shares = np.where(np.isnan(given), runs.fish, 0).sum(1) / np.maximum(runs.fish.sum(1), 1)
    message = f"The {unit}s with no count were filled in from those beside them. They hold {shares[-1]:.0%} "
    message += f"of this year's fish so far, and up to {shares[:-1].max():.0%} of an earlier year's."
    if run_gaps.filled_in_long_gap(given[-1]) > _MISSED_IN_GAP:
        table.remark(Notice("filled-days", f"{message} Many are in one long gap, so check the dates.", "unreliable"))
    elif shares[-1] > _FILLED:
        table.remark(Notice("filled-days", f"{message} The intervals take the filled fish as counted."))
    elif shares.any():
        table.remark(note(message, "filled-days"))
    if (
        runs.elapsed
        and (missed := run_gaps.missed_at_start(given[-1, : runs.elapsed], runs.usual)) > _MISSED_AT_ENDS / 2
    ):
        message = f"Counting began late in {year}, when about {missed:.0%} of the run may have passed. The forecast "
        table.remark(
            Notice("late-start", f"{message}takes those {unit}s as 0, so it may be low. Enter estimates for them.")
        )
