"""Columns that say how large and how early each year's run is, besides its counts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlang.errors import error, listing, raise_all
from mrlang.tables.layouts.run_calendar import PRESEASON
from mrlang.tables.layouts.runs import Runs
from mrlang.tables.notes import note
from mrlang.tables.roles import find_code
from mrlang.tables.vocabulary import needed_column


def by_year(runs: Runs, column: str) -> np.ndarray:
    """Each year's latest value by the day of the forecast, or blank. A year's only value holds for all its days."""
    table, calendar = runs.table, runs.calendar
    if code := find_code(table, column):
        raise_all([code])
    rows = pd.DataFrame({"year": calendar.seasons, "time": calendar.times, "x": table.numbers(column)})
    rows = rows.dropna().sort_values("time")
    is_constant = rows.groupby("year").x.transform("nunique") == 1
    is_yearly = bool(is_constant[rows.year <= runs.years[-1]].all())
    known = rows if is_yearly else rows[rows.time < runs.times[0] + max(runs.elapsed, 1)]
    return known.groupby("year").x.last().reindex(runs.years).to_numpy()


def covariate(runs: Runs, name: str) -> np.ndarray:
    """In SDs from the earlier years' mean."""
    table = runs.table
    values = by_year(runs, needed_column(table, name))
    if (blank := np.isnan(values)).any():
        cause = f"`{name}` has no value by {runs.today} in {listing(runs.years[blank].tolist())}."
        raise error(table.name, cause, "Fill it in, or leave those years out with `where`.")
    if not np.ptp(values[:-1]):
        cause = f"`{name}` is the same in every earlier year, so its effect cannot be learnt."
        raise error(table.name, cause, "Leave it out of `covariates`.")
    return (values - values[:-1].mean()) / values[:-1].std(ddof=1)


def preseason(runs: Runs, given: str | float | None) -> np.ndarray:
    """Each year's pre-season forecast, or a blank. `given` is their column, or this year's."""
    table = runs.table
    found = [column for column in table.columns if PRESEASON.fullmatch(column)]
    column = found[0] if len(found) == 1 else table.find("preseason")
    column = needed_column(table, given) if isinstance(given, str) else column
    forecasts = np.full(len(runs.years), np.nan)
    if column:
        fix = "Give a number of fish, or leave it blank."
        table.refuse(table.numbers(column) <= 0, column, "a pre-season forecast cannot be {}.", fix)
        forecasts[:] = by_year(runs, column)
    if isinstance(given, float):
        forecasts[-1] = given
    if column and np.isnan(forecasts[-1]):
        message = f"`{table.header(column)}` is blank in {runs.years[-1]}, so no pre-season forecast was used."
        table.remark(note(message, "no-preseason"))
        forecasts[:] = np.nan
    return forecasts
