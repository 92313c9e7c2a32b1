"""How long each stratum of a programme is, how much of it was fished, and by how many traps."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.effort import could_be_effort, in_status, watch
from mrlang.tables.layouts.season_times import LAST_USUAL, WEEK_DAYS
from mrlang.tables.layouts.seasons import Seasons, refuse_other_units
from mrlang.tables.matcher import Layout, Role, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.vocabulary import needed_column

_STRATUM_DAYS, _DAY_HOURS = {"week": WEEK_DAYS, "day": 1}, 24
# One trap can log a little over a whole stratum, if it was lifted late.
_SLACK = 0.25
# A season's traps are counted from this quantile of its effort. No stratum may then have over twice their effort.
_USUAL_QUANTILE, _MOST_EFFORT = 0.75, 2
_MOST_TRAPS = 6
# A week 53 comes in 18% of years if weeks are whole. If it is in more seasons than this, it is the year's last day.
_OFTEN, _LEAST_SEASONS = 0.5, 4


def _effort_column(seasons: Seasons, name: str | None) -> str | None:
    table = seasons.table
    if name:
        return needed_column(table, name)
    # `_shares_fished` says which it was.
    role = Role("effort", "the effort", (names.EFFORT.pattern,), aliases=table.columns, could_be=could_be_effort)
    return match(table, Layout((role,))).columns.get("effort")


def _whole_stratum(seasons: Seasons, column: str) -> float:
    days = _STRATUM_DAYS.get(seasons.unit, 0)
    if days and re.search("hour|hrs", column):
        return _DAY_HOURS * days
    if days and re.search("day|night", column):
        return days
    if np.nanmax(seasons.table.numbers(column), initial=0) > _MOST_EFFORT:
        fix = f"Set `full_effort` to its value for a whole {seasons.unit}. "
        fix += f"If it is not the effort, {option_advice('ignore', seasons.table.header(column))}."
        raise error(f"{seasons.table.name}, column `{column}`", "the unit of this effort is not known.", fix)
    return 1


def _shares_fished(seasons: Seasons, name: str | None, full: float | None) -> np.ndarray | None:
    """In whole strata of one trap. NaN where nothing was fished."""
    table, unmarked = seasons.table, seasons.catch.unmarked.to_numpy()
    column = _effort_column(seasons, name)
    watch(in_status(table, unmarked), has_effort=column is not None)
    if column is None:
        if full:
            raise error(table.name, "`full_effort` is set, but no column is the effort.", "Name it in `effort`.")
        return None
    effort, whole = table.numbers(column), full or _whole_stratum(seasons, column)
    refuse_other_units(seasons, column)
    table.refuse(effort < 0, column, "the effort {} is negative.", "Correct it.")
    table.refuse((unmarked > 0) & (effort == 0), column, "fish were caught with no effort.", "Correct one of the two.")
    fix = "Give it wherever there is a catch. If the trap did not fish, leave the catch blank."
    table.refuse(~np.isnan(unmarked) & np.isnan(effort), column, "the effort is blank.", fix)
    cause = f"{{}} is over {_MOST_TRAPS} times a whole {seasons.unit}, which was taken to be {whole:g}."
    table.refuse(effort > _MOST_TRAPS * whole, column, cause, "Correct it, or set `full_effort`.")
    message = f"{table.name}: `{table.header(column)}` was read as the effort, and {whole:g} as a whole {seasons.unit}."
    table.remark(note(message if name else f"{message} If it is not, {option_advice('ignore', table.header(column))}."))
    return np.where(np.isnan(unmarked) | (effort == 0), np.nan, effort / whole)


def _has_short_weeks(seasons: Seasons) -> bool:
    catch = seasons.catch
    if seasons.unit != "week" or catch.date.notna().any() or catch.number.max() != LAST_USUAL["week"] + 1:
        return False
    reaching, having = (catch.season[catch.number == LAST_USUAL["week"] + k].nunique() for k in (0, 1))
    return reaching >= _LEAST_SEASONS and having > _OFTEN * reaching


def with_effort(seasons: Seasons, name: str | None, full: float | None) -> pd.DataFrame:
    """The catch, with each stratum's `length` in whole strata, the `traps` that fished in its season, and the
    `effort`, as a share of what they could have done."""
    catch, shares = seasons.catch, _shares_fished(seasons, name, full)
    by_season = [catch.site, catch.season]
    fished = pd.Series(np.where(catch.unmarked.isna(), np.nan, 1.0) if shares is None else shares)
    grouped = fished.groupby(by_season)
    usual, most = grouped.transform("quantile", _USUAL_QUANTILE), grouped.transform("max")
    traps = np.ceil(np.maximum(usual - _SLACK, most / _MOST_EFFORT)).fillna(1).clip(lower=1)
    if (several := catch[traps > 1].drop_duplicates(["site", "season"])).size:
        message = f"In {len(several):,} of the seasons the effort is more than one trap could give, so it was taken "
        seasons.table.remark(note(f"{message}as that of several side by side. Their efficiency is for them together."))
    length = pd.Series(1.0, catch.index)
    if _has_short_weeks(seasons):
        known = fished / traps if shares is not None else fished * np.nan
        length = length.where(catch.number <= LAST_USUAL["week"], known.fillna(0).clip(1 / WEEK_DAYS, 1))
        seasons.table.remark(note("Most seasons have a week 53, so it was taken as the last day or days of the year."))
    effort = fished if shares is None else fished / traps / length
    return catch.assign(unmarked=catch.unmarked.where(fished.notna()), effort=effort, traps=traps, length=length)
