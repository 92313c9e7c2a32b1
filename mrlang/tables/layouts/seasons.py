"""A programme's catch and trials, from one table or two, as a row for each stratum of each season."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlang.errors import Notice, counted, error, listing
from mrlang.tables.blanks import NEVER_ZERO, blanks_are_zeros
from mrlang.tables.identity import identity, show
from mrlang.tables.layouts.recaptures import lag_columns
from mrlang.tables.layouts.samples import as_trap_table
from mrlang.tables.layouts.season_times import (
    LAST_USUAL,
    WEEK_DAYS,
    filled_labels,
    read_times,
    season_start,
    site_column,
    split_series,
    stage_column,
    with_seasons,
    with_stages,
)
from mrlang.tables.layouts.strata import year_columns
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Table
from mrlang.tables.vocabulary import column_for, needed_column

KEYS = ["site", "season", "number"]
# Above this share of the strata within seasons, those with no row get a warning.
_MANY_ABSENT = 0.2
# A unit of effort is at least 7 times the next. The seasons at this quantile set what is usual.
_OTHER_UNIT, _USUAL, _FEWEST_STRATA = 6.5, 0.75, 3
# The length of the seasons is measured without this share of the rows at each end, in a table of more than a few.
_STRAY_SHARE, _FEW_ROWS = 0.05, 20


@dataclass(frozen=True)
class Seasons:
    table: Table  # That of the catch.
    catch: pd.DataFrame  # For each of its rows: the `KEYS` and `unmarked`.
    trials: pd.DataFrame  # For each stratum that had any: the `KEYS`, `released`, `recaptured` and any lags.
    unit: str
    numbers: list[int]  # Of the strata, in the order of a season.


def read_seasons(table: Table, trials: Table | None, calendar: bool | None, stage: str | None = None) -> Seasons:
    """The `site` of a row also names its life stage, if there are any."""
    for given in (table, trials):
        if given is not None and not len(given):
            raise error(given.name, "this table has no rows left.", "Check its `where` conditions.")
    unmarked = _unmarked(table, trials is not None)
    if np.isnan(unmarked).all():
        raise error(table.name, "no stratum has a catch.", "Fill in the counts. A blank is unknown, and 0 is none.")
    times, unit = read_times(table)
    if stage := stage or (stage_column(table) if times.duplicated().any() else None):
        times["site"] = with_stages(times.site, filled_labels(table, stage))
    start = season_start(table, times, ~np.isnan(unmarked), unit, calendar)
    catch = with_seasons(times, start, calendar).assign(unmarked=unmarked)
    if (twice := catch.duplicated(KEYS)).any():
        row = int(twice.argmax())
        first = int((catch[KEYS] == catch.loc[row, KEYS]).all(axis=1).argmax())
        fix = "Keep one row for each, or add them up with `group by`. "
        fix += f"If they are of different sites, {option_advice('column.site', 'Its header')}."
        raise error(table.locate(row), f"this {unit} appears twice. It is also at {table.locate(first)}.", fix)
    tried = catch if trials is None else _trial_times(trials, table, catch, unit, start, calendar, stage)
    source = table if trials is None else trials
    tried = tried[KEYS].assign(**_trial_counts(source, trials is None))
    tried = tried[tried.released > 0]
    if repeats := int(tried.duplicated(KEYS).sum()):
        source.remark(note(f"{source.name}: {counted(repeats, 'trial')} were added to another in the same {unit}."))
    tried = tried.groupby(KEYS, as_index=False, sort=False).sum()
    numbers = _in_order({*catch.number, *tried.number}, start, unit)
    _check_gaps(table, catch, numbers, unit)
    return Seasons(table, catch, tried, unit, numbers)


def _check_gaps(table: Table, catch: pd.DataFrame, numbers: list[int], unit: str) -> None:
    """A stratum with no row is estimated, so a mistyped label or a habit of leaving out zeros would add fish."""
    usual = [number for number in numbers if number != LAST_USUAL.get(unit, -2) + 1]
    place = catch.number.map({number: i for i, number in enumerate(usual)}).dropna()
    first, last = place.quantile([_STRAY_SHARE, 1 - _STRAY_SHARE], interpolation="nearest")
    for row in (place.idxmin(), place.idxmax()):
        others = place.drop(row)
        if len(others) > _FEW_ROWS and (others - place[row]).abs().min() > (last - first) / 2:
            cause = f"{unit} {catch.number[row]} is far from that of every other row."
            raise error(table.locate(row), cause, "Correct it, or remove the row.")
    seasons = place.groupby([catch.site, catch.season])
    spanned = int((seasons.max() - seasons.min() + 1).sum())
    if absent := spanned - len(place):
        message = (
            f"{table.name} has no row for {absent:,} of the {spanned:,} strata within its seasons. They were taken as "
            "not fished, and their fish are estimated. If the trap fished and caught none, add rows with a catch of 0. "
            "If each row covers a longer time, number the rows of each season in a column `period`."
        )
        table.remark(Notice("gap", message, "warning" if absent > _MANY_ABSENT * spanned else "note"))


def refuse_other_units(seasons: Seasons, column: str) -> None:
    """A season whose effort is always a small part of the usual was recorded in days for hours, or shares for days."""
    table, catch = seasons.table, seasons.catch
    effort = pd.Series(table.numbers(column)).where(lambda x: x > 0)
    most = effort.groupby([catch.site, catch.season]).transform("max")
    usual = effort.groupby([catch.site, catch.season]).max().groupby(level=0).quantile(_USUAL, interpolation="higher")
    is_long = effort.groupby([catch.site, catch.season]).transform("count") > _FEWEST_STRATA
    odd = np.flatnonzero(is_long & (_OTHER_UNIT * most < catch.site.map(usual)))
    if odd.size and not table.parts[column].is_chosen:
        row = int(odd[0])
        cause = f"the effort of {show(catch.season[row])} is never above {most[row]:g}, but in other seasons it "
        cause += f"reaches {usual[catch.site[row]]:g}, so it seems to be in another unit."
        fix = "Give every season in one unit. "
        fix += f"If it is right, {option_advice(f'column.{column}', table.header(column))}."
        raise error(table.locate(row, column), cause, fix)


def _in_order(numbers: set[int], start: int | None, unit: str) -> list[int]:
    if start is None:
        return list(range(min(numbers), max(numbers) + 1))
    early = [number for number in numbers if number < start]
    return [*range(start, max(*numbers, LAST_USUAL.get(unit, 0)) + 1), *range(min(*early, 1), max(early) + 1)]


def _unmarked(table: Table, is_apart: bool) -> np.ndarray:
    if column := column_for(table, "unmarked"):
        return table.counts(column)
    column = table.find("count") or (table.find("catch") if is_apart else None)
    if column and not column_for(table, "examined"):
        table.remark(note(f"{table.name}: `{table.header(column)}` was read as the catch without the recaptures."))
        return table.counts(column)
    if len(year_columns(table)) > 2:
        fix = "Give a row for each day or week of each year, with the columns `date` and `unmarked`."
        raise error(table.name, "this table has a column for each year.", fix)
    whole = as_trap_table(table)
    unmarked = whole.counts(needed_column(whole, "unmarked"))
    table.remark(*whole.notices)
    return unmarked


def _trial_counts(table: Table, is_with_catch: bool) -> dict[str, np.ndarray]:
    if is_with_catch and not column_for(table, "released"):
        fix = "Give it the columns `released` and `recaptured`, or give the trials apart, with --data trials=FILE."
        raise error(table.name, "this table has no trials.", fix)
    released = table.counts(needed_column(table, "released"))
    if lags := lag_columns(table):
        column, by_lag = next(iter(lags.values())), pd.DataFrame({k: table.counts(c) for k, c in lags.items()})
        recaptured = by_lag.sum(axis=1, min_count=1).to_numpy()
        late = {f"lag{k}": x.to_numpy() for k, x in by_lag.reindex(columns=range(max(lags) + 1)).fillna(0).items()}
    else:
        column = needed_column(table, "recaptured")
        recaptured, late = table.counts(column), {}
    too_many = recaptured > np.nan_to_num(released)
    table.refuse(too_many, column, "more fish were recaptured than were released.", "Correct one of the counts.")
    is_blank, written = np.isnan(recaptured) & (released > 0), by_lag.to_numpy() if lags else recaptured
    efficiency = np.nansum(recaptured) / max(np.nansum(released[~np.isnan(recaptured)]), 1)
    doubtful = np.flatnonzero(is_blank & (efficiency * released < NEVER_ZERO) & ~(written == 0).any())
    if table.option("blanks") == "zero" or (
        doubtful.size and blanks_are_zeros(table, table.locate(int(doubtful[0]), column), "recaptures")
    ):
        recaptured = np.where(is_blank, 0, recaptured)
    elif (unknown := np.flatnonzero(is_blank)).size:
        message = f"The recaptures are blank at {table.locate_all(unknown)}, so those trials are left out."
        table.remark(Notice("blank-recaptures", f"{message} Write 0 if no fish came back."))
    return {"released": np.where(np.isnan(recaptured), 0, released), "recaptured": recaptured, **late}


def _trial_times(
    trials: Table,
    table: Table,
    catch: pd.DataFrame,
    unit: str,
    start: int | None,
    calendar: bool | None,
    stage: str | None,
) -> pd.DataFrame:
    if column_for(table, "released"):
        cause = f"the trials are in {trials.name}, but this table has some too."
        raise error(table.name, cause, "Keep them in one table, so that none is counted twice or lost.")
    times, own_unit = read_times(trials, unit)
    if own_unit != unit:
        fix = f"Label both tables by {unit}, or give the date of each trial."
        raise error(trials.name, f"the trials are by {own_unit}, but the catch in {table.name} is by {unit}.", fix)
    stages, sites = (x.unique().tolist() for x in split_series(catch.site))
    times["site"] = _same_sites(trials, times.site, sites, table)
    if stage:
        times["site"] = with_stages(times.site, _same_stages(trials, trials.find(stage), stages))
    # A column `year` is one of calendar years if the catch has it beside the names of its seasons.
    has_both = catch.date.isna().all() and catch.year.notna().all() and table.find("year") is not None
    is_calendar = times.season.isna().any() or (has_both and times.year.isna().all() and "year" in trials.parts)
    if times.date.notna().all() and catch.date.notna().all() and unit == "week":
        # A week of the catch begins on its own date, which need not be a Monday.
        weeks = catch[["site", "date", "year", "number"]].sort_values("date")
        dated = times[["site", "date"]].reset_index().sort_values("date")
        holding = pd.merge_asof(dated, weeks, on="date", by="site", tolerance=WEEK_DAYS - 1.0).set_index("index")
        times["year"], times["number"] = (holding[x].fillna(times[x]).astype(int) for x in ("year", "number"))
    if is_calendar and catch.year.notna().all():
        times = _seasons_of_catch(times, catch, start)
    elif is_calendar and start is not None and not calendar:
        raise error(trials.name, "no column says which season each trial is in.", "Add one, named as in the catch.")
    else:
        times = with_seasons(times, start, calendar)
    seasons = set(zip(catch.site, catch.season))
    if strays := [row for row, key in enumerate(zip(times.site, times.season)) if key not in seasons]:
        if len(strays) == len(times):
            cause = f"no trial is in a season of {table.name}, which has {listing(map(show, catch.season.unique()))}."
            raise error(trials.name, cause, "Name the seasons alike in both tables.")
        message = f"{table.name} has no row for the season of the trials at {trials.locate_all(strays)}."
        trials.remark(Notice("stray-trials", f"{message} They inform the efficiency. Check their years."))
    return times


def _seasons_of_catch(times: pd.DataFrame, catch: pd.DataFrame, start: int | None) -> pd.DataFrame:
    """Trials that have only a calendar year take the name that the catch gives to their season."""
    ending = with_seasons(times, start, True).season
    named = dict(zip(with_seasons(catch, start, True).season, catch.season))
    return times.assign(season=pd.Series([named.get(year, year) for year in ending], dtype=object))


def _same_stages(trials: Table, column: str | None, stages: list[str]) -> list[str]:
    if not (column := column or stage_column(trials)):
        cause = "the catch has life stages, but no column says which was marked in each trial."
        raise error(trials.name, cause, "Add a column `stage`.")
    known = {identity(stage): stage for stage in stages}
    found = [known.get(identity(show(label)), "") for label in filled_labels(trials, column)]
    fix = f"Its stages are: {listing(stages)}. Spell them alike, or leave these trials out with `where`."
    trials.refuse(np.array(found) == "", column, "{} is not among the stages of the catch.", fix)
    return found


def _same_sites(trials: Table, given: pd.Series, sites: list[str], table: Table) -> pd.Series:
    column = site_column(trials)
    if len(sites) == 1 and given.nunique() == 1 and not (column and site_column(table)):
        return pd.Series(sites[0], given.index)
    if column is None:
        raise error(trials.name, f"{table.name} has several sites, but this table names none.", "Add a column `site`.")
    found = given.map(identity).map({identity(site): site for site in sites})
    fix = f"Its sites are: {listing(sites, 20)}. Spell them alike, or leave these trials out with `where`."
    trials.refuse(found.isna().to_numpy(), column, "{} is not among the sites of the catch.", fix)
    return found
