"""Daily counts of several years, summed up as each year stood on the day that the last one has reached."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlang.errors import Notice, error, listing
from mrlang.tables.account import Account
from mrlang.tables.notes import note
from mrlang.tables.table import Table

_FEWEST_YEARS = 5
# In the recent count, each day has this share of the weight of the day after it.
_FADING = 0.7
# In SDs of the earlier years' logs. Beyond it, a forecast is an extrapolation.
_UNUSUAL = 3.5
# The share of a year's fish that may be filled in without a warning.
_FILLED = 0.1


def years_so_far(table: Table, covariates: list[str]) -> Table:
    """A row for each year. `later` is blank in the last, and each covariate has its latest value by that day."""
    year, day = _years_and_days(table)
    column = table.require("count")
    records = pd.DataFrame({"year": year, "day": day, "count": table.counts(column)})
    twice = records.duplicated(["year", "day"]).to_numpy()
    table.refuse(twice, column, "this day has a count already.", "Keep one row a day, or add them with `group by`.")
    counted = records.dropna()
    if (last := int(year.max())) not in set(counted.year):
        raise error(table.name, f"{last} has no count yet.", "The last year in the table is the one to forecast.")
    today = counted.day[counted.year == last].max()
    ends = counted.groupby("year").day.max()
    counts = _by_day(table, records[records.year.isin(ends.index)])
    past = counts.loc[:, :today]
    years = pd.DataFrame({"so_far": past.sum(axis=1), "later": counts.sum(axis=1) - past.sum(axis=1)})
    years["recent"] = past @ _FADING ** (today - past.columns.to_numpy(float)) * (1 - _FADING)
    if stopped := [int(x) for x in ends.index[:-1] if ends[x] <= today]:
        table.remark(Notice("short-year", f"Counting had stopped by this day in {listing(stopped)}: left out."))
    years = years.drop(stopped)
    if (years.later > 0).sum() < _FEWEST_YEARS:
        cause = f"fewer than {_FEWEST_YEARS} earlier years have fish after day {today}, the last that {last} has."
        raise error(table.name, cause, "Add earlier years. Leave days that are still to come blank, and not 0.")
    years.loc[last, "later"] = np.nan
    totals = years.so_far + years.later
    years["last_total"] = totals.shift().fillna(totals.median())
    years["is_current"] = (years.index == last) * 1.0
    for name in covariates:
        if name in ("year", *years):
            raise error(table.name, f"the forecast has a column `{name}` of its own.", "Rename that covariate.")
        known = records.assign(x=table.numbers(table.require(name)))[day <= today].sort_values("day")
        years[name] = known.groupby("year").x.last()
        if blank := years.index[years[name].isna()].tolist():
            raise error(table.name, f"`{name}` has no value by day {today} in {listing(blank)}.", "Fill it in.")
    _check_usual(table, years)
    columns = {"year": years.index.to_numpy(), **{name: years[name].to_numpy(float) for name in years}}
    result = Table.of(table.name, columns, [f"{table.name}, year {x}" for x in years.index])
    result.inherit(table)
    result.accounts += (Account(table.name, said=f"{years.so_far[last]:,.0f} fish in {last} by day {today}"),)
    return result


def _years_and_days(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """A date becomes its day of the year, counted on past 365 in a season that crosses New Year."""
    dated = [column for column in table.columns if table.kind(column) == "date"]
    column = table.find("day") or (dated[0] if len(dated) == 1 else table.require("day"))
    day = table.moments(column) // 1 if column in dated else table.numbers(column)
    table.refuse(~(day % 1 == 0), column, "this is not a day.", "Give a date, or a whole day of the year.")
    if column in dated and not table.find("year"):
        year = day.astype("datetime64[D]").astype("datetime64[Y]").astype(int) + 1970
    else:
        year = table.counts(table.require("year"))
        table.refuse(np.isnan(year), table.require("year"), "the year is blank.", "Fill it in.")
    if column in dated:
        day = day - (year.astype(int) - 1970).astype("datetime64[Y]").astype("datetime64[D]").astype(int) + 1
    table.refuse(abs(day) > 2 * 366, column, "{} is not a day of its year.", "Correct the day or the year.")
    # A season that wraps round from December to January would put its last days first.
    if 0 < day.min() < 8 and 358 < day.max() < 367 and np.diff(np.unique(day)).max() > 30:
        fix = "Give dates, and a column `year` that holds the year in which each season began."
        raise error(table.name, "these seasons seem to cross New Year.", fix)
    return year.astype(int), day.astype(int)


def _by_day(table: Table, records: pd.DataFrame) -> pd.DataFrame:
    """A blank between two counts is filled in along a line. A day with no row had no fish."""
    given = records.pivot(index="year", columns="day", values="count")
    has_row = records.assign(count=1).pivot(index="year", columns="day", values="count").notna()
    counts = given.where(has_row, 0).interpolate(method="index", axis=1, limit_area="inside")
    is_counted = given.notna()
    is_inside = is_counted.cummax(axis=1) & is_counted.iloc[:, ::-1].cummax(axis=1).iloc[:, ::-1]
    counts = counts.where(is_inside, 0)
    if absent := int((is_inside & ~has_row).sum().sum()):
        message = f"{table.name} has no row for {absent:,} days within a season, which were taken to have had no fish."
        table.remark(Notice("absent-days", f"{message} If they were not counted, add rows with blank counts."))
    shares = counts.where(~is_counted, 0).sum(axis=1) / counts.sum(axis=1)
    if (shares > 0).any():
        message = f"Blank counts were filled in from the days beside them: up to {shares.max():.0%} of a year's fish."
        table.remark(Notice("filled-days", message) if shares.max() > _FILLED else note(message, "filled-days"))
    return counts


def _check_usual(table: Table, years: pd.DataFrame) -> None:
    logs = np.log1p(years[["so_far", "recent"]])
    if (abs(logs.iloc[-1] - logs.iloc[:-1].mean()) > _UNUSUAL * logs.iloc[:-1].std()).any():
        message = "This year's counts are unlike any earlier year's by this day, so the forecast is an extrapolation."
        table.remark(Notice("unusual-year", f"{message} Check them, and that days still to come are not given as 0."))
