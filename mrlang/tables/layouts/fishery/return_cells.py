"""Anglers' returns as counts for each release and each year of return, with the harvest beside them."""

from __future__ import annotations

import calendar
from itertools import product

import numpy as np
import pandas as pd

from mrlang.errors import Notice, error
from mrlang.tables.account import Account
from mrlang.tables.layouts.fishery.returns import read_returns
from mrlang.tables.matcher import Bound, Layout, Role, match
from mrlang.tables.new_year import first_month
from mrlang.tables.notes import note
from mrlang.tables.table import Table

_RELEASE = ["cohort", "reward", "group", "tags"]
_MOST_YEARS, _LONGEST_SILENCE = 60, 10
# The last year counts as whole if, in earlier years, this share of the returns had come by its last date.
_NEARLY_WHOLE = 0.9
# Fish that are tagged after more than this share of a year's returns miss much of its fishing.
_LATE = 0.25
_HARVEST = Layout(
    (
        Role("year", "the year", ("year|yr|season",)),
        Role(
            "sd", "its standard error", ("(harvest_|catch_)?(sd|se|std_err(or)?|standard_error)(_harvest)?",), ("se",)
        ),
        Role("cv", "its CV", ("(harvest_|catch_)?cv",)),
        Role("harvest", "the fish that were kept", ("harvest(ed)?|kept|landings", "catch|estimate"), is_needed=True),
    )
)


def _is_dated(times: pd.Series) -> bool:
    return pd.api.types.is_datetime64_any_dtype(times)


def _clock(times: pd.Series, month: int) -> pd.Series:
    """In years that start with this month, and their fractions."""
    return times.dt.year + (times.dt.month - month + (times.dt.day - 1) / 31) / 12 if _is_dated(times) else times


def _in_years(
    released: pd.DataFrame, returned: pd.DataFrame, bound: Bound, month: int | None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    table = bound.table
    if "end" not in returned:
        if "start" in released and np.ptp(np.floor(_clock(released.start, month or _usual_month(released)))) > 0:
            table.require("return_year")
        table.remark(
            note(f"{table.name}: the returns have no dates, so `exploitation` is over all the time they span.")
        )
    if "start" not in released:
        first = returned.end.min() if "end" in returned else 1.0
        table.remark(
            note(f"{table.name}: the releases have no dates, so all were taken to be before the first return.")
        )
        released, returned = released.assign(start=first), returned.assign(start=first)
    returned = returned if "end" in returned else returned.assign(end=returned.start)
    are_dated = _is_dated(released.start) and _is_dated(returned.end)
    if month and not are_dated:
        raise error(table.name, "`year_starts` needs the dates of the releases and of the returns.", "Remove it.")
    month = month or (first_month(released.start.dt.month) if are_dated else 1)
    if month > 1:
        message = f"each year runs from 1 {calendar.month_name[month]}, and is named after the one that it starts in."
        table.remark(note(f"{table.name}: {message} To change that, give `year_starts` another month's number."))
    released = released.assign(start=_clock(released.start, month))
    returned = returned.assign(start=_clock(returned.start, month), end=_clock(returned.end, month))
    is_early = returned.end < (returned.start if are_dated else np.floor(returned.start))
    _refuse(bound, returned[is_early & (returned["count"] > 0)], "this tag came back before it was put out.")
    released, returned = (x.assign(cohort=np.floor(x.start).astype(int)) for x in (released, returned[~is_early]))
    if are_dated and len(returned):
        seasons = np.sort(np.repeat(returned.end % 1, returned["count"].astype(int)))
        missed = np.average(np.searchsorted(seasons, released.start % 1) / len(seasons), weights=released["count"])
        if missed > _LATE:
            message = f"{table.name}: the fish were tagged so late in their first year that they missed about "
            message += f"{missed:.0%} of its fishing, which makes `exploitation` too low. Keep to the fish that were "
            message += "tagged before the season, or change `year_starts`."
            table.remark(Notice("late-tagging", message, "unreliable"))
    return released, returned.assign(year=np.floor(returned.end).astype(int))


def _usual_month(released: pd.DataFrame) -> int:
    return first_month(released.start.dt.month) if _is_dated(released.start) else 1


def _refuse(bound: Bound, rows: pd.DataFrame, cause: str, fix: str = "Correct one of the two.") -> None:
    if len(rows):
        raise error(bound.table.locate_all(np.unique(rows.row)), cause, fix)


def _last_year(returned: pd.DataFrame, first: int, bound: Bound) -> int:
    """That of the last return, unless the dates show that it is not over."""
    years = np.unique([first, *returned.year])
    if (gaps := np.diff(years) > _LONGEST_SILENCE).any():
        cause = f"this return is over {_LONGEST_SILENCE} years after all that came before it."
        _refuse(bound, returned[returned.year > years[gaps.argmax()]], cause, "Correct it, or set `last_year`.")
    earlier = returned[returned.year < years[-1]]
    if (
        not len(earlier)
        or np.average(earlier.end % 1 <= returned.end.max() % 1, weights=earlier["count"] + 1e-9) >= _NEARLY_WHOLE
    ):
        return int(years[-1])
    message = (
        f"{bound.table.name}: the returns of {years[-1]} stop earlier than those of other years, so it may not be "
    )
    bound.table.remark(note(f"{message}over. If it is, give `--set last_year={years[-1]}`."))
    return int(years[-1]) - 1


def _with_fates(returned: pd.DataFrame, table: Table) -> pd.DataFrame:
    """A row for the fish that were kept, and one for those that were let go."""
    is_told = returned.kept.notna()
    if untold := returned["count"][~is_told].sum():
        share = returned.kept.sum() / told if (told := returned["count"][is_told].sum()) else 1.0
        dealt = np.diff((share * returned["count"][~is_told].cumsum()).round(), prepend=0)
        returned = returned.assign(kept=returned.kept.fillna(pd.Series(dealt, returned.index[~is_told])))
        message = f"{table.name}: {untold:,.0f} returns have no fate, so {share:.0%} of them were taken to be kept."
        table.remark(note(message, "filled-covariate"))
    kept = returned.kept.fillna(0)
    both = pd.concat(
        [returned.assign(is_kept=1, count=kept), returned.assign(is_kept=0, count=returned["count"] - kept)]
    )
    return both[both["count"] > 0]


def _harvests(table: Table | None, years: range) -> tuple[pd.DataFrame, list[Table]]:
    """For each year, its harvest or else another year's, so that it can still be looked up."""
    if table is None:
        return pd.DataFrame({"in_year": years, "harvest_year": years[0], "harvest": 0.0, "harvest_sd": 0.0}), []
    bound = match(table.keeping(table.parts), _HARVEST)
    if "year" not in bound and (len(years) > 1 or len(bound) > 1):
        table.require("year")
    year = bound.counts("year") if "year" in bound else np.array([years[0]])
    if "year" in bound:
        bound.refuse(pd.Series(year).duplicated().to_numpy(), "year", "{} is listed twice.", "Give one total a year.")
    harvest = bound.numbers("harvest")
    bound.refuse(harvest < 0, "harvest", "{} is not a harvest.", "Correct it, or leave it blank.")
    sd = bound.numbers("sd") if "sd" in bound else harvest * bound.numbers("cv") if "cv" in bound else harvest * 0
    if "cv" in bound and "sd" not in bound:
        bound.refuse(sd > 2 * harvest, "cv", "{} is too large for a CV.", "Write 15% or 0.15.")
    is_used = np.isin(year, years) & (harvest > 0)
    if not is_used.any():
        raise error(table.name, f"there is no harvest for any year from {years[0]} to {years[-1]}.", "Check the years.")
    known = pd.DataFrame({"harvest_year": year, "harvest": harvest, "harvest_sd": np.nan_to_num(sd)}, year)[is_used]
    filled = known.reindex(np.array(years, float)).ffill().bfill().assign(in_year=years)
    return filled, [bound.table.leave_out(~is_used, "no harvest, or no tags at large")]


def _ways(years: range, fates: list[int], most_tags: int) -> pd.DataFrame:
    ways = pd.DataFrame(product(years, fates, range(1, most_tags + 1)), columns=["in_year", "is_kept", "seen"])
    fate = ways.is_kept.map({1: "kept", 0: "let go"}) if len(fates) > 1 else "returned"
    tags = ways.seen.map({1: " with one tag", 2: " with two tags"}) if most_tags > 1 else ""
    # Survival is from one year to the next, so the last year has none of its own.
    steps = ways.in_year.clip(upper=max(years[0], years[-1] - 1))
    return ways.assign(way=fate + " in " + ways.in_year.astype(str) + tags, in_step=steps)


def return_cells(
    table: Table, releases: Table | None, harvest: Table | None, last_year: int | None, year_starts: int | None
) -> Table:
    released, returned, bound, sources = read_returns(table, releases)
    if not returned["count"].sum():
        raise error(table.name, "no tag came back.", "Check the columns that say which did.")
    released, returned = _in_years(released[released["count"] > 0], returned, bound, year_starts)
    first = int(released.cohort.min())
    years = range(first, (last_year or _last_year(returned, first, bound)) + 1)
    if not 0 < len(years) <= _MOST_YEARS:
        cause = f"the study would run from {first} to {years.stop - 1}, and it can have 1 to {_MOST_YEARS} years."
        raise error(table.name, cause, "Check the years, and `last_year`.")
    sizes = released.groupby(_RELEASE)["count"].sum().rename("released")
    back = returned.join(sizes, on=_RELEASE)
    _refuse(bound, back[back.released.isna() & (back["count"] > 0)], "no such tags were released.")
    is_over = back.groupby(_RELEASE)["count"].transform("sum") > back.released
    _refuse(bound, back[is_over], "more of these tags came back than were released.")
    late = released["count"][released.cohort > years[-1]].sum(), returned["count"][returned.year > years[-1]].sum()
    if any(late):
        message = (
            f"{table.name}: the study ends with {years[-1]}, which leaves out {late[0]:,.0f} tags that were put out "
        )
        bound.table.remark(note(f"{message}later, and {late[1]:,.0f} returns.", "set-aside"))
    released = released[released.cohort <= years[-1]]
    returned = _with_fates(returned[returned.year <= years[-1]], bound.table).rename(columns={"year": "in_year"})
    rewards = released.drop_duplicates("reward").sort_values("worth").reward.tolist()
    levels = [sorted(set(released.cohort)), rewards, sorted(set(released.group)), sorted(set(released.tags))]
    ways = _ways(years, sorted({1, *returned.is_kept}, reverse=True), int(released.tags.max()))
    cells = pd.DataFrame(product(*levels), columns=_RELEASE).join(sizes, on=_RELEASE).merge(ways, how="cross")
    keys = [*_RELEASE, "in_year", "is_kept", "seen"]
    harvests, more = _harvests(harvest, years)
    cells = (
        cells.join(returned.groupby(keys)["count"].sum(), on=keys).fillna(0).merge(harvests, on="in_year", how="left")
    )
    # The highest reward's reporting is not estimated. It stands under the lowest, so that it can be looked up.
    is_highest = cells.reward == rewards[-1]
    cells = cells.assign(is_highest=is_highest.astype(int), lesser_reward=cells.reward.mask(is_highest, rewards[0]))
    result = Table.of(table.name, {column: cells[column].tolist() for column in cells})
    for source in (*sources, *more):
        result.inherit(source)
    span = f"{years[0]} to {years[-1]}" if len(years) > 1 else "one year"
    said = f"{released['count'].sum():,.0f} fish tagged; {returned['count'].sum():,.0f} returned, in {span}"
    said += f"; {let_go:,.0f} of those were let go" if (let_go := returned["count"] @ (1 - returned.is_kept)) else ""
    result.accounts += (Account(table.name, said=said),)
    return result
