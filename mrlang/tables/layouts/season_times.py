"""Which season each row of a programme's table belongs to, and which week or day of it."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrlang.errors import error, listing
from mrlang.tables import names
from mrlang.tables.labels import show
from mrlang.tables.matcher import ITS_NAME, Layout, Role, Test, candidates, match
from mrlang.tables.new_year import DAYS, WEEKS, longest_break
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Label, Table

_SITES = ("site", "site_name", "trap", "trap_site", "trap_name", "station", "location", "river", "stream", "creek")
_NUMBERED = ("stratum", "period", "occasion")
_STAGE = re.compile(r"(life_?)?stage")
# Parts a stage from its site. No label holds it.
_APART = "\x1f"
WEEK_DAYS = 7
# The last week or day that every year has.
LAST_USUAL = {"week": WEEKS, "day": DAYS}
# A break in the trapping of under this many weeks does not part two seasons.
_BREAK_WEEKS = 3


def _is_a_site(table: Table, column: str) -> bool:
    """`Trap count` and `No. of traps` are not."""
    return not {"count", "n", "total", "of"} & set(names.words(table.header(column)))


_LAYOUT = Layout(
    (Role("site", "the site", tuple(name.replace("_", "_?") for name in _SITES), _SITES, _is_a_site, is_label=True),)
)


def site_column(table: Table) -> str | None:
    return match(table, _LAYOUT).columns.get("site")


def filled_labels(table: Table, column: str) -> list:
    labels = table.labels(column)
    blank = np.array([label is None for label in labels])
    table.refuse(blank, column, "this label is blank.", "Fill it in, or delete the row.")
    return labels


def stage_column(table: Table) -> str | None:
    return next((column for column in table.columns if _STAGE.fullmatch(column)), None)


def with_stages(sites: pd.Series, stages: Sequence[Label]) -> pd.Series:
    """Each life stage at a site is read as a series of its own."""
    return pd.Series([f"{show(stage)}{_APART}{site}" for stage, site in zip(stages, sites)], sites.index)


def split_series(series: pd.Series) -> tuple[pd.Series, pd.Series]:
    """The stages and the sites."""
    parts = series.str.rpartition(_APART)
    return parts[0].replace("", "all"), parts[2]


def crossed_series(series: pd.Series) -> list[str]:
    """Every stage at every site."""
    parts = pd.Series(series.unique()).str.rpartition(_APART)
    return [stage + site for stage in (parts[0] + parts[1]).unique() for site in parts[2].unique()]


def read_times(table: Table, like: str = "") -> tuple[pd.DataFrame, str]:
    """For each row, its `site`, `season`, calendar `year`, `number` within the year and `date`, as far as the table
    says. Also what the numbers count: "week", "day" or "stratum". Dates are read in the unit `like`, if it is given."""
    site = site_column(table)
    times = pd.DataFrame({"site": [show(x) for x in filled_labels(table, site)] if site else "all"}, range(len(table)))
    times["season"], times["year"], times["date"] = None, np.nan, np.nan
    seasons = [c for c in table.columns if names.YEAR.fullmatch(c) and c not in ("year", "calendar_year")]
    if len(seasons) > 1:
        cause = f"any of {listing(f'`{table.header(c)}`' for c in seasons)} could name the seasons."
        raise error(table.name, cause, f"To leave one out, {option_advice('ignore', table.header(seasons[1]))}.")
    years = [c for c in ("year", "calendar_year") if c in table.parts]
    if named := [*seasons, *years]:
        times["season"] = pd.Series(filled_labels(table, named[0]), dtype=object)
    column, unit = _time_column(table)
    if unit == "date":
        filled_labels(table, column)
        times["date"] = table.moments(column) // 1
        dates = pd.to_datetime(times.date, unit="D")
        unit = like if like in LAST_USUAL else _spacing(table, times)
        times["year"], times["number"] = dates.dt.year, dates.dt.day_of_year
        if unit == "week":
            times["year"], times["number"] = (dates.dt.isocalendar()[x].astype(int) for x in ("year", "week"))
        return times, unit
    if not named:
        fix = "Add a column `year`, or give dates. For one season, use `smolt_run`."
        raise error(table.name, "no column says which season each row belongs to.", fix)
    number = table.numbers(column)
    most = LAST_USUAL.get(unit, LAST_USUAL["day"]) * 2
    wrong = ~((number % 1 == 0) & (number >= 0) & (number <= most))
    table.refuse(wrong, column, f"{{}} is not the number of a {unit}.", "Give a whole number, or a column of dates.")
    times["number"] = number.astype(int)
    if len(named) > 1:
        times["year"] = table.numbers(named[-1])
    return times, unit


def _time_role(name: str, headed: str, holds: Test) -> Role:
    """The strata are those of the catch, so the time of a release comes second, and that of a recapture last."""
    released, recaptured = (f"(?!({names.USUAL[x]})$)" for x in ("released_on", "recaptured_on"))
    headers = (ITS_NAME, f"{released}{recaptured}({headed})", f"{recaptured}({headed})", headed)
    return Role(name, f"the {name} of each row", headers, holds=holds, is_label=True)


def _is_dated(table: Table, column: str) -> bool:
    return table.kind(column) == "date"


def _is_a_day(table: Table, column: str) -> bool:
    """Beside a month, `day` starts again twelve times a year."""
    return not _is_dated(table, column) and not (column == "day" and "month" in table.parts)


_TIMES = (
    Role("stratum", "the stratum of each row", _NUMBERED, holds=lambda *column: not _is_dated(*column)),
    _time_role("week", f"(?!.*per_week$)({names.WEEK.pattern})", lambda *column: not _is_dated(*column)),
    _time_role("date", ".*", _is_dated),
    _time_role("day", names.DAY_OF_YEAR.pattern, _is_a_day),
)


def _time_column(table: Table) -> tuple[str, str]:
    seen = table.peek()
    choices = [(found[0], role) for role in _TIMES if (found := candidates(seen, role))]
    if not choices:
        fix = "Name it `week`, `day` (of the year) or `date`. "
        fix += f"If it has another name, {option_advice('column.week', 'Its header')}."
        raise error(table.name, "no column says which week or day each row is for.", fix)
    # A daily table may also number its weeks. The strata are then the days.
    keys = [c for c in table.columns if c in (site_column(table), stage_column(table)) or names.YEAR.fullmatch(c)]
    texts = pd.DataFrame({c: seen.texts(c) for c in (*keys, *dict(choices))})
    role = min(choices, key=lambda choice: texts.duplicated([*keys, choice[0]]).mean() > 0.5)[1]
    return match(seen, Layout((role,)))[role.name], role.name


def _spacing(table: Table, times: pd.DataFrame) -> str:
    gaps = times.sort_values("date").groupby("site").date.diff()
    usual = gaps[gaps > 0].median()
    if usual > WEEK_DAYS + 1:
        fix = "Give a row for each week or day. Or number the periods of each season in a column `period`."
        raise error(table.name, f"these dates are about {usual:.0f} days apart.", fix)
    return "week" if usual >= WEEK_DAYS - 1 else "day"


def season_start(table: Table, times: pd.DataFrame, fished: np.ndarray, unit: str, calendar: bool | None) -> int | None:
    """The number of the week or day with which seasons begin, if they cross New Year. `calendar` says whether the
    table's years are calendar years that split the seasons."""
    if times.season.notna().all() and not calendar:
        later = _after_new_year(times)
        if later.any():
            crossing = later.groupby([times.site, times.season]).transform("any")
            start = int(times.number[crossing & ~later].min())
            cause = f"this season runs on past {unit} {start}, at which another begins."
            fix = "Correct the row's year or season. If sites keep different seasons, fit them apart."
            if (overlaps := later & (times.number >= start)).any():
                raise error(table.locate(int(overlaps.argmax())), cause, fix)
            # A season that began before New Year may also have ended before it.
            return int(times.number[times.number > times.number[later].max()].min())
        if times.year.notna().all():
            return None
    if unit not in LAST_USUAL:
        return None
    gap = longest_break(times.number[fished], LAST_USUAL[unit])
    a_break = _BREAK_WEEKS * (WEEK_DAYS if unit == "day" else 1)
    if gap.length <= a_break or not -1 <= gap.over_new_year <= a_break:
        return None
    start = gap.after
    if calendar is None and times.season.notna().all():
        cause = f"the seasons seem to begin in {unit} {start} and cross New Year, so the years could mean two things."
        fix = "If they are calendar years, set `calendar_years` to true. If each names a whole season, set it to false."
        raise error(table.name, cause, fix)
    if calendar is not False:
        message = f"Seasons were taken to begin in {unit} {start}, and are named after the year in which they end."
        table.remark(note(f"{table.name}: {message}"))
    return start


def _after_new_year(times: pd.DataFrame) -> pd.Series:
    """The rows in the second calendar year of their season: by their years, or else by their order."""
    seasons = [times.site, times.season]
    if times.year.notna().all():
        return times.year > times.year.groupby(seasons).transform("min")
    by_season = times.number.groupby(seasons)
    falls = (by_season.diff() < 0).groupby(seasons).cumsum()
    # Rows in order of time fall back once, from their highest number to their lowest.
    is_in_order = (falls.groupby(seasons).transform("max") == 1) & (
        by_season.transform("last") < by_season.transform("first")
    )
    return is_in_order & (falls == 1) & (by_season.transform("size") > 2) & (by_season.transform("max") >= 50)


def with_seasons(times: pd.DataFrame, start: int | None, calendar: bool | None) -> pd.DataFrame:
    """Where the table gives only calendar years, a season is named after the year in which it ends."""
    if times.season.notna().all() and not calendar:
        return times
    year = times.year if times.year.notna().all() else pd.to_numeric(times.season, errors="coerce")
    if year.isna().any():
        raise error("setting `calendar_years`", "the table's years are not numbers.", "Leave this setting out.")
    return times.assign(season=(year.astype(int) + (start is not None and times.number >= start)).astype(object))
