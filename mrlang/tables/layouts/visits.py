"""Whether a species was detected on each visit to each site: as histories, or with a column or a row for each visit."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import Fault, error
from mrlang.tables import names
from mrlang.tables.blanks import blanks_are_zeros
from mrlang.tables.identity import Label, number_labels
from mrlang.tables.layouts.animals import COUNT, read_counts
from mrlang.tables.layouts.histories import HISTORY, history_column, marks_in
from mrlang.tables.layouts.occasion_columns import occasion_columns
from mrlang.tables.layouts.occasions import check_occasions, named_by_option, occasion_headers, occasions_of_rows
from mrlang.tables.layouts.pairs import NOT_LOOKED_FOR, UNSEEN
from mrlang.tables.layouts.rewritten import as_histories
from mrlang.tables.layouts.row_counts import with_count
from mrlang.tables.matcher import Bound, Layout, Role, candidates, fits, match
from mrlang.tables.new_year import CENTURY, through_century
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import flags_in, numbers_in, tell_rows_apart
from mrlang.tables.table import Table

_SITES = "site(_?(id|no|number|name|code))?"
_PLACES = "(plot|unit|point|station|pond|cell|transect|reach)(_?(id|name))?"
_OTHER_PLACES = "(location|camera|wetland|route)(_?(id|name))?"
# These may name a site, or something that several sites share.
_LIKE_PLACES = re.compile(
    f"({_OTHER_PLACES}|{_SITES}|{_PLACES}|{names.PLACE.pattern}|locality|loc|place|name|grid|quadrat|territory|patch)"
    "(_?(id|no|number|code))?"
)
_SITE = Role("site", "the site", (f"{_SITES}|id", _PLACES), is_label=True)
_VISIT = Role(
    "occasion",
    "the visit",
    ("(visit|survey|occasion|replicate|rep)(_?(no|number))?", "round|night|week|(visit_|survey_)?date"),
    ("visit",),
    is_needed=True,
)
_SEASON = Role("season", "the season", ("season|year|yr|(survey|sample)_year",), ("year",))
_DETECTED = Role(
    "detected",
    "whether it was detected",
    ("det|detect(ed|ions?)|present|presence|seen|observed|found|count", "y"),
    # Beside an `x`, a `y` is where the site lies.
    holds=lambda table, column: column != "y" or "x" not in table.parts,
    is_needed=True,
)
_SURVEYED = Role(
    "surveyed",
    "whether the visit was made",
    ("surveyed|visited|sampled|active|operational", names.EFFORT.pattern),
    holds=lambda table, column: (values := numbers_in(table, column)) is not None and bool((values == 0).any()),
)
_WIDE = Layout((HISTORY, _SITE, COUNT))
# In a row for each visit, an `id` may be the visit's own.
_SITE_OF_A_VISIT = replace(_SITE, headers=(_SITES, _PLACES, _OTHER_PLACES, "id"), is_needed=True)
_LONG = Layout((_SITE_OF_A_VISIT, _VISIT, _DETECTED, _SEASON, _SURVEYED))
_MARKS_FIX = "Write 1 for detected, 0 for not detected, and a dot for no visit."
_WORDS = dict.fromkeys(("p", "present", "detected", "x"), 1.0) | dict.fromkeys(("a", "absent", "not detected"), 0.0)
_OF_DETECTIONS = re.compile(r"(y|det|detect(ed|ion)|count)_?\d+")
_CODES = (9, 99, 999, 9999)
_LONGEST_SEASON = 300  # In days.
_OFTEN = 0.25  # Under any header, names are those of sites if this share of them come again.


def as_visits(table: Table, visits: list[int]) -> Table:
    """`visits` are those of each season, or of every season, as the study gives them."""
    if not history_column(table) and fits(table, _LONG) and not _has_series(table):
        return _from_rows(match(table, _LONG), visits)
    if history_column(table):
        bound = match(table, _WIDE)
        marks, spent = marks_in(bound), [bound["history"]]
        marks = np.where(marks == b"-", NOT_LOOKED_FOR, marks)
        is_known = np.asarray(np.isin(marks, (b"1", UNSEEN, NOT_LOOKED_FOR)).all(1))
        bound.refuse(~is_known, "history", "{} is not a history of detections.", _MARKS_FIX)
        occasions = named_by_option(table, marks.shape[1])
    else:
        occasions, spent = _visit_columns(table, visits)
        marks = _detections(table, spent)
        if table.option("blanks") == "zero" and len(spent) == len(table.columns) and (marks == b"1").any(1).all():
            cause = "a site with no detection is a blank row here, and blank rows are passed over."
            raise error(table.name, cause, "Add a column `site`, with a name for every one.")
        others = table.keeping({column: part for column, part in table.parts.items() if column not in spent})
        bound = Bound(table, match(others, _WIDE).columns)
    if "count" in bound and not bound.is_chosen("count") and _counts_animals(bound, marks):
        spent, bound = [*spent, bound["count"]], bound.having("count", None)
    if "site" in bound:
        sites = bound.identities("site")
        fix = "Give each site one row, with its seasons one after another. Or ignore this column, to take each row "
        fix += "as a site of its own."
        bound.refuse(pd.Series(sites).duplicated().to_numpy() & (sites >= 0), "site", "{} has an earlier row.", fix)
    elif len(np.unique(marks, axis=0)) == len(marks):
        bound = with_count(bound, keys=spent)
    _watch_stacked_seasons(bound, [column for column in bound.spare if column not in spent])
    spent += [bound[role] for role in ("count", "site") if role in bound]
    return _rewritten(bound.table, marks, occasions, spent, read_counts(bound)[0])


def _seasons_of_rows(table: Table, columns: list[str]) -> tuple[str, np.ndarray] | None:
    """A column that puts the rows in several seasons, and each row's."""
    for column in columns:
        if names.YEAR.fullmatch(column) or names.SPELL.fullmatch(column):
            seasons = number_labels(table.texts(column))
        elif table.kind(column) == "date" and not table.parts[column].cells.moments.bad.any():
            days = pd.Series(table.moments(column))
            seasons = (days.sort_values().diff() > _LONGEST_SEASON / 2).cumsum().sort_index().to_numpy()
        else:
            continue
        if seasons.max() > 0:
            return column, seasons
    return None


def _watch_stacked_seasons(bound: Bound, spare: list[str]) -> None:
    """A site with a row for each year would count as several. So a column that could name the sites, and repeats as
    they then would, is a fault unless the study uses it."""
    seen = bound.table.peek()
    when, seasons = _seasons_of_rows(seen, spare) or ("", None)
    for column in (column for column in spare if column != when and "count" not in bound):
        is_place = _LIKE_PLACES.fullmatch(column) is not None
        is_name = seen.kind(column) == "text" or column == seen.columns[0]
        places = pd.DataFrame({"place": number_labels(seen.texts(column)), "season": seasons}).query("place >= 0")
        sizes = places.place.value_counts()
        if seasons is None:
            # A region has more sites than there are regions.
            is_stacked = is_place and "site" not in bound and 1 < sizes.max() <= len(sizes)
        else:
            is_often = 2 * len(places) > len(seen) and (sizes > 1).mean() > _OFTEN
            is_stacked = (is_place or (is_name and is_often)) and sizes.max() > 1 and not places.duplicated().any()
        if is_stacked and (entry := bound.table.parts[column].entry):
            row = int(places.place.duplicated().idxmax())
            cause = (
                f"`{seen.text_at(row, column)}` has an earlier row, so these may be the same sites in several seasons."
            )
            fix = "Give each site one row, with its seasons one after another, and set `visits`. "
            is_yearly = when and seen.kind(when) != "date"
            fix += f"To fit each season on its own, use `mrlang batch` with `--by {when}`. " if is_yearly else ""
            fix += f"To take each row as a site of its own, {option_advice('ignore', seen.header(column))}."
            entry.if_unused = Fault(bound.table.locate(row, column), cause, fix)


def _has_series(table: Table) -> bool:
    """Whether the visits have columns, beside a date and a summary of each site's one row."""
    is_one_each = tell_rows_apart(table, candidates(table, _SITE_OF_A_VISIT)[:1])
    return is_one_each and len(occasion_headers(table, table.columns)) > 1


def _counts_animals(bound: Bound, marks: np.ndarray) -> bool:
    """A row with a name is one site. A count that is 0 just where nothing was detected is not of sites either."""
    counts = numbers_in(bound.table, bound["count"])
    is_empty = ~(marks == b"1").any(1)
    return "site" in bound or (counts is not None and is_empty.any() and np.array_equal(counts == 0, is_empty))


def _visit_columns(table: Table, visits: list[int]) -> tuple[tuple[Label, ...], list[str]]:
    described = {column for role in _WIDE.roles for column in candidates(table, role)}
    spare = [column for column in table.columns if column not in described]
    if table.option("occasions"):
        return occasion_columns(table, spare, False)
    # What was noted on each visit makes a series too, as `rain1` and `rain2` do.
    if len({re.sub(r"[\d_]", "", column) for column in spare if _OF_DETECTIONS.fullmatch(column)}) == 1:
        spare = [column for column in spare if _OF_DETECTIONS.fullmatch(column) or not column[-1].isdigit()]
    occasions, columns = occasion_columns(table, spare, False)
    if not (seasons := _seasons_of([column for column in spare if column in columns])):
        return occasions, columns
    if not visits:
        sizes = [len(season) for season in seasons]
        cause = f"the headers from `{table.header(seasons[0][0])}` on seem to be of {len(seasons)} seasons."
        fix = f"If so, give `--set visits={','.join(map(str, sizes))}`. If they are one, `--set visits={sum(sizes)}`."
        raise error(table.name, cause, fix)
    return tuple(range(1, len(columns) + 1)), [column for season in seasons for column in season]


def _seasons_of(columns: list[str]) -> list[list[str]]:
    """Each season's columns in order, if the headers number the visits afresh in each, as `det991` and `2019.1` do."""
    found = [re.fullmatch(r"\D*(\d+)\D+(\d+)", c) or re.fullmatch(r"\D*(\d+)(\d)", c) for c in columns]
    seasons: dict[int, dict[int, str]] = {}
    for header in filter(None, found):
        seasons.setdefault(int(header[1]), {})[int(header[2])] = header.string
    are_afresh = all(sorted(season) == list(range(1, len(season) + 1)) for season in seasons.values())
    if not (are_afresh and 1 < len(seasons) < len(columns) == sum(map(len, seasons.values()))):
        return []
    years = through_century(list(seasons)) if max(seasons) < CENTURY else list(seasons)
    return [[season[i] for i in sorted(season)] for _, season in sorted(zip(years, seasons.values()))]


def _detections(table: Table, columns: list[str]) -> np.ndarray:
    """By row and column."""
    flags = [flags_in(table, column, _WORDS) for column in columns]
    values = np.column_stack([table.counts(column) if x is None else x for column, x in zip(columns, flags)])
    for column in columns:
        table.use(column)

    def first(cells: np.ndarray) -> str:
        row, place = np.argwhere(cells)[0]
        return table.locate(int(row), columns[place])

    if len(counts := np.unique(values[values > 1])) == 1 and counts[0] in _CODES and not table.option("missing"):
        cause = f"{counts[0]:g} is the only number here but 0 and 1, and looks like a code for no visit."
        fix = (
            f"If it is, {option_advice('missing', int(counts[0]))}. If it is a count, {option_advice('missing', 'NA')}."
        )
        raise error(first(values > 1), cause, fix)
    if len(counts):
        table.remark(note(f"{table.name}: any count above 0 was read as a detection."))
    is_doubtful = np.isnan(values).any() and not (values == 0).any()
    if table.option("blanks") == "zero" or (is_doubtful and blanks_are_zeros(table, first(np.isnan(values)), "visits")):
        values = np.nan_to_num(values)
    return np.where(np.isnan(values), NOT_LOOKED_FOR, np.where(values > 0, b"1", UNSEEN))


def _rewritten(
    table: Table, marks: np.ndarray, occasions: tuple[Label, ...], spent: list[str], count: np.ndarray
) -> Table:
    is_visited, is_found = marks != NOT_LOOKED_FOR, marks == b"1"
    if not count @ is_found.any(1):
        raise error(table.name, "the species was never detected.", _MARKS_FIX)
    if np.array_equal(is_visited, is_found):
        fix = "List the visits on which it was not, with a 0, and the sites where it was never found."
        raise error(table.name, "the species was detected on every visit that is listed.", fix)
    kept = is_visited.any(1)
    said = f"{count @ kept:,.0f} sites; {count @ is_visited.sum(1):,.0f} visits; "
    said += f"{count @ is_found.sum(1):,.0f} detections, at {count @ is_found.any(1):,.0f} sites"
    return as_histories(table.leave_out(~kept, "never visited"), marks[kept], occasions, spent, said, count=count[kept])


def _refuse_years(bound: Bound) -> None:
    """Visits that are a year apart are not of one season."""
    seen = bound.table.peek()
    for column in (c for c in seen.columns if seen.kind(c) == "date" and not seen.parts[c].cells.moments.bad.any()):
        if (pd.Series(seen.moments(column)).groupby(bound.identities("site")).agg(np.ptp) > _LONGEST_SEASON).any():
            cause = f"some sites' visits span over {_LONGEST_SEASON} days, so they seem not to be of one season."
            fix = "Add a column `season`. If they are of one, give it the same value in every row."
            raise error(f"{seen.name}, column `{seen.header(column)}`", cause, fix)


def _from_rows(bound: Bound, visits: list[int]) -> Table:
    """A column that changes from visit to visit becomes a numbered series of them."""
    table, site = bound.table, bound.identities("site")
    bound.refuse(site < 0, "site", "the site is missing.", "Fill it in.")
    occasions, visit = occasions_of_rows(bound)
    seasons: tuple[Label, ...] = (1,)
    season = np.zeros(len(bound), int)
    if "season" in bound:
        seasons, season = occasions_of_rows(bound.having("occasion", bound["season"]))
    elif not visits:
        _refuse_years(bound)
    # Visits may be numbered afresh in each season, or straight through. Each site has its own dates.
    is_dated = table.kind(bound["occasion"]) == "date" and 2 * len(bound) < len(occasions) * (site.max() + 1)
    if len(seasons) > 1 or (is_dated and not visits):
        visit = pd.Series(visit).groupby([season, site * is_dated]).rank(method="dense").to_numpy(int) - 1
        each = int(visit.max()) + 1
        occasions, visit = tuple(range(1, each * len(seasons) + 1)), season * each + visit
    if len(seasons) > 1:
        if visits not in ([each], [each] * len(seasons)):
            cause = f"there are {len(seasons)} seasons, with up to {each} visits in each."
            raise error(bound.where("season"), cause, f"Say so, with the setting `visits = {each}`.")
        if all(isinstance(x, int) for x in seasons) and np.ptp(np.diff(np.array(seasons))) > 0:
            fix = "Add a row for each season that is missing, with a blank for the detection."
            raise error(bound.where("season"), "the seasons are not evenly spaced.", fix)
    check_occasions(table, len(occasions))
    is_again = pd.Series(site * len(occasions) + visit).duplicated().to_numpy()
    fix = "Keep one row for each visit. If there are several species, keep one with `where`, or use `batch`."
    bound.refuse(is_again, "site", "{} has an earlier row for the same visit.", fix)
    rows = np.full((site.max() + 1, len(occasions)), -1)
    rows[site, visit] = np.arange(len(table))
    marks = _detections(table, [bound["detected"]])[:, 0]
    if "surveyed" in bound:
        is_idle = bound.numbers("surveyed") == 0
        cause = "this says that no visit was made, but the species was detected."
        bound.refuse(is_idle & (marks == b"1"), "surveyed", cause, "Correct one of the two.")
        marks[is_idle] = NOT_LOOKED_FOR
    marks = np.append(marks, NOT_LOOKED_FOR)[rows]
    sites, seen = table.take(np.unique(site, return_index=True)[1]), table.peek()
    # An effort may be a covariate too.
    effort = [bound["surveyed"]] if "surveyed" in bound else []
    changing = [
        c for c in (*bound.spare, *effort) if pd.Series(seen.texts(c)).groupby(site).nunique(dropna=False).max() > 1
    ]
    parts = {column: part for column, part in sites.parts.items() if column not in changing}
    for number, at in enumerate(rows.T, 1):
        parts |= {f"{c}_{number}": part for c, part in table.parts_at(at).items() if c in changing}
    return _rewritten(sites.keeping(parts), marks, occasions, list(bound.columns.values()), np.ones(len(sites)))
