"""Marked animals that are found dead: as histories, as a triangle of recoveries, or as a list of them."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import InputError, error, listing
from mrlang.tables import euring, names
from mrlang.tables.blanks import NEVER_ZERO
from mrlang.tables.cells.store import Cells
from mrlang.tables.identity import Label, show
from mrlang.tables.labels import order_labels
from mrlang.tables.layouts.animals import AGE, COUNT, GROUP, group_key, read_counts, says_dead
from mrlang.tables.layouts.histories import HISTORY, history_column, read_histories
from mrlang.tables.layouts.occasions import check_occasions, occasion_column, occasion_headers
from mrlang.tables.layouts.pairs import DEAD, LIVE, UNSEEN, live_and_dead
from mrlang.tables.layouts.rewritten import as_histories, with_an_end
from mrlang.tables.layouts.row_counts import refuse_copied_counts, with_count
from mrlang.tables.layouts.tags import refuse_copies
from mrlang.tables.layouts.tallies import known_counts
from mrlang.tables.matcher import Bound, Layout, Role, candidates, fits, match
from mrlang.tables.new_year import first_month
from mrlang.tables.notes import note
from mrlang.tables.options import renamed
from mrlang.tables.table import Column, Table

_MARKING = "(released?s?|rel|band(ed|ing)?|ring(ed|ing)?|mark(ed|ing)?|tag(ged|ging)?)"
_FINDING = f"({names.RECAPTURE}|found|dead|death|reported|shot|harvest(ed)?)"
_YEAR = "(year|yr|season|occasion|period)"


def _time(name: str, what: str, event: str, short: str) -> Role:
    years, dates = (f"{event}_?{when}|{when}_?{event}" for when in (_YEAR, "date"))
    return Role(name, what, (f"{years}|{short}", dates), is_needed=True)


_RELEASE = _time("release_year", "the year of release", _MARKING, "cohort|b_year")
_RECOVERY = _time("recovery_year", "the year of recovery", _FINDING, "r_year")
_RELEASED = Role(
    "released",
    "the animals released",
    ("release[ds]?|banded|ringed|marked|tagged", "[rn](_?i)?"),
    ("banded", "ringed"),
)
_RECOVERED = Role("recovered", "the animals recovered", ("recovered|recoveries|count|freq|frequency",), ("count",))
_NEVER = Role("never_recovered", "those never recovered", (f"(never|not)_?({_FINDING}|seen)?(_again)?",))
_HISTORIES = Layout((HISTORY, COUNT))
_AGE = replace(
    AGE, headers=("age", f"age_?(class|group|(at_|when_)?{_MARKING})", "age_?code|(.*_)?(euring_age|age_euring)(_.*)?")
)
_TOTAL = Role("total", "the sum of the row's recoveries", (f"totals?|{_FINDING}",))
_TRIANGLE = Layout((_RELEASED, _NEVER, _TOTAL, _AGE, GROUP))
_LIST = Layout((_RELEASE, _RECOVERY, _RECOVERED, _AGE, GROUP))
_RELEASES = Layout(
    (replace(_RELEASE, headers=(*_RELEASE.headers, _YEAR)), replace(_RELEASED, is_needed=True), _AGE, GROUP)
)
_FIRST_YEAR, _LONGEST_SILENCE = 1850, 10
_ALIVE = re.compile(r"\b(a?live|recaptured?|retrap(ped)?|resight(ed|ing)?|control(led)?)\b", re.IGNORECASE)
_YOUNG = re.compile(r"y|j|l|hy|young|juv(enile)?s?|local|chicks?|pull(us|i)|nestlings?|first_year|hatch_year")
_ADULT = re.compile(r"a|ad|ahy|a?[st]y|adults?|after_hatch_year")
_FORMS = (
    "Give histories, or a triangle with a row for each year of release, a column `released` and a column for each "
    "year of recovery. Or list the animals, with `release_year` and any `recovery_year`."
)


def as_live_and_dead(table: Table) -> Table:
    if not history_column(table):
        read = read_histories(table.keeping(table.parts), with_states=True)
        if not (np.char.upper(read.marks) == DEAD).any():
            fix = "Write L, D or 0 for each occasion, or give a column `history` with MARK's pairs (LDLD)."
            raise error(table.name, "no animal has a D, for found dead.", fix)
        spent = [column for role, column in read.bound.columns.items() if role not in ("id", "group", "age")]
        table = as_histories(read.table, read.marks, read.occasions, spent, "", count=read.count, lost=read.lost)
    bound = match(table, _HISTORIES)
    marks, occasions, _ = live_and_dead(bound)
    return _rewritten(bound.table, marks, occasions, [bound["history"]])


def as_recoveries(table: Table, releases: Table | None) -> Table:
    """`releases` goes with a list of only those that were recovered."""
    if history_column(table):
        bound = match(table, _HISTORIES)
        marks, occasions, _ = live_and_dead(bound)
        cause = "the animal of {} was caught alive again, which dead recoveries cannot hold."
        bound.refuse((marks == LIVE).sum(1) > 1, "history", cause, "Use `live_dead`, or keep only its first release.")
        result = _rewritten(bound.table, marks, occasions, [bound["history"]])
        if releases is not None:
            _check_total(result, match(releases, _RELEASES))
        return result
    if fits(table, _LIST):
        return _from_list(_match(table, _LIST), None if releases is None else _match(releases, _RELEASES))
    if not candidates(table, _RELEASED) and not candidates(table, _NEVER):
        raise error(table.name, f"the columns ({listing(table.columns)}) are not recoveries of any form.", _FORMS)
    if releases is not None:
        raise error(releases.name, f"{table.name} gives the numbers released already.", "Leave this table out.")
    return _from_triangle(_match(table, _TRIANGLE))


def _match(table: Table, layout: Layout) -> Bound:
    """The histories that are made of these rows know their ages only as `age`."""
    bound = match(table, layout)
    _refuse_age_codes(table, bound.columns.get("age"))
    if bound.columns.get("age", "age") == "age":
        return bound
    return Bound(renamed(table, {bound["age"]: ["age"]}), bound.columns).having("age", "age")


def _refuse_age_codes(table: Table, column: str | None) -> None:
    if column in table.parts and (doubt := euring.doubt_of_ages(table, column, are_birds=True)):
        raise InputError([doubt])


def _rewritten(
    table: Table, marks: np.ndarray, occasions: Sequence[Label], spent: list[str], **numbers: np.ndarray
) -> Table:
    _refuse_age_codes(table, "age")
    table = _with_numbered_ages(table)
    read = read_histories(as_histories(table, marks, occasions, spent, "", **numbers).peek(), False, True)
    dead, again = read.count @ (read.marks == DEAD).any(1), read.count @ ((read.marks == LIVE).sum(1) - 1)
    if not dead:
        raise error(table.name, "no animal was found dead.", "Check the table. For live recaptures alone, use `cjs`.")
    said = f"{read.count.sum():,.0f} animals; " + f"{again:,.0f} live recaptures; " * bool(again)
    return as_histories(table, marks, occasions, spent, f"{said}{dead:,.0f} found dead", **numbers)


def _age_class(text: str | None) -> str | None:
    word = names.normalise(text or "")
    return "1" if _YOUNG.fullmatch(word) else "2+" if _ADULT.fullmatch(word) else text


def _with_numbered_ages(table: Table) -> Table:
    if "age" not in table.parts:
        return table
    texts = table.peek().texts("age")
    if (classes := list(map(_age_class, texts))) == texts:
        return table
    message = f"{table.name}: in `{table.header('age')}`, the young are age class 1, and adults are 2+."
    table = table.keeping(table.parts | {"age": Column("age", Cells(classes), entry=table.parts["age"].entry)})
    table.remark(note(message))
    return table


def _years(table: Table, labels: Sequence[Label]) -> tuple[Label, ...]:
    """In order. A year with no release and no recovery is a year all the same."""
    if numbers := [label for label in labels if isinstance(label, int)]:
        if len(numbers) == len(labels):
            check_occasions(table, max(numbers) - min(numbers) + 2)
            return tuple(range(min(numbers), max(numbers) + 1))
    elif all(isinstance(label, str) for label in labels):
        years, is_in_time = order_labels(Table.of(table.name, {"year": list(dict.fromkeys(labels))}), "year")
        if is_in_time:
            return years
    cause = f"the years of release and recovery ({listing(map(show, dict.fromkeys(labels)))}) are not on one scale."
    raise error(table.name, cause, "Write each as a whole number, such as the year in which its season starts.")


def _from_cohorts(
    table: Table, years: tuple[Label, ...], release: np.ndarray, death: np.ndarray, count: np.ndarray, spent: list[str]
) -> Table:
    """A row for each cohort and fate. `death` is -1 for those that were never found."""
    kept = np.flatnonzero(count > 0)
    marks, rows = np.full((len(kept), len(years) + 1), UNSEEN), np.arange(len(kept))
    marks[rows, death[kept] + 1] = np.where(death[kept] < 0, UNSEEN, DEAD)
    marks[rows, release[kept]] = LIVE
    return _rewritten(table.take(kept), marks, with_an_end(years), spent, count=count[kept], lost=np.zeros(len(kept)))


def _from_triangle(bound: Bound) -> Table:
    table = bound.table
    beside = [bound[role] for role in ("age", "group") if role in bound]
    numbered = [column for column in table.columns if column[0].isdigit()]
    when = occasion_column(table, beside, [*bound.columns.values(), *numbered])
    listed = order_labels(table, when, fill=False)[0]
    headers = occasion_headers(table, [column for column in bound.spare if column != when], listed)
    if not headers or not set(headers.values()) & set(listed):
        fix = f"Head each with its year, spelled as in `{table.header(when)}`."
        raise error(table.name, "a triangle needs a column of recoveries for each year.", fix)
    years = _years(table, [*listed, *headers.values()])
    if absent := [year for year in years if year not in headers.values()]:
        fix = "Add it, with zeros if need be. A recovery before the next year's release is of the same year."
        raise error(table.name, f"there is no column for the recoveries of {show(absent[0])}.", fix)
    if len(headers) > len(years):
        raise error(f"{table.name}, header row", "two columns are for the same year.", "Rename or remove one.")
    release = np.array([years.index(label) for label in table.labels(when)])
    _refuse_repeats(bound, [release.tolist(), *_kinds(bound)])
    found = np.full((len(table), len(years)), np.nan)
    for column, label in headers.items():
        cells, year = table.counts(column), years.index(label)
        fix = "Put each recovery under the year in which it was made, and not under the years since release."
        table.refuse((cells > 0) & (release > year), column, "{} are recovered before their release.", fix)
        found[:, year] = cells
    recovered = np.nansum(found, axis=1)
    if "total" in bound:
        fix = "Correct one of the counts, or remove this column."
        bound.refuse(np.abs(bound.counts("total") - recovered) > 0, "total", "{} is not the sum of this row.", fix)
    if "released" in bound:
        never = _never_found(bound, recovered)
    else:
        never = known_counts(table, bound["never_recovered"], np.zeros(len(bound), bool))
    if "never_recovered" in bound:
        cause = "{} is not the number released less this row's recoveries."
        bound.refuse(bound.counts("never_recovered") != never, "never_recovered", cause, "Correct one of the counts.")
    column_of = {years.index(label): column for column, label in headers.items()}
    found = _blanks_as_none(table, found, release, never + recovered, column_of)
    rows, fate = np.indices((len(table), len(years) + 1)).reshape(2, -1)
    spent = [when, *headers, *(bound[role] for role in ("released", "never_recovered", "total") if role in bound)]
    return _from_cohorts(table.take(rows), years, release[rows], fate - 1, np.c_[never, found].ravel(), spent)


def _blanks_as_none(
    table: Table, found: np.ndarray, release: np.ndarray, released: np.ndarray, columns: dict[int, str]
) -> np.ndarray:
    """A triangle's zeros are often left blank, but no year is without recoveries where the others have many."""
    rows, years = np.nonzero(np.arange(found.shape[1]) >= release[:, None])
    cells = pd.DataFrame({"found": found[rows, years], "lag": years - release[rows], "released": released[rows]})
    known = cells.dropna().groupby("lag").sum()
    is_blank = cells.found.isna()
    expected = cells.released * cells.lag.map(known.found / known.released)
    for cell in np.flatnonzero(is_blank & (expected >= NEVER_ZERO))[:1]:
        cause = f"this is blank, where the other releases would suggest about {expected[cell]:,.0f} recoveries."
        fix = "Write 0 if there were none. If the year's reports are not in yet, remove its column and its releases."
        raise error(table.locate(int(rows[cell]), columns[years[cell]]), cause, fix)
    if is_blank.any():
        table.remark(note(f"{table.name}: blank recoveries were read as none."))
    return np.nan_to_num(found)


def _never_found(bound: Bound, found: np.ndarray) -> np.ndarray:
    released = known_counts(bound.table, bound["released"], np.zeros(len(bound), bool))
    bound.refuse(found > released, "released", "more were recovered than the {} released.", "Correct the counts.")
    return released - found


def _kinds(bound: Bound) -> list[list[str | None]]:
    """The age and the group of each row, however they are spelled."""
    seen = Bound(bound.table.peek(), bound.columns)
    ages = [list(map(_age_class, seen.texts("age")))] if "age" in bound else []
    return ages + ([[x and group_key(x) for x in seen.texts("group")]] if "group" in bound else [])


def _refuse_repeats(bound: Bound, keys: list[list]) -> None:
    if (again := pd.Series(list(zip(*keys))).duplicated().to_numpy()).any():
        fix = "Merge them, or tell them apart by a column `group` or `age`."
        raise error(bound.table.locate(int(again.argmax())), "an earlier row is for the same animals and year.", fix)


def _from_list(bound: Bound, releases: Bound | None) -> Table:
    refuse_copies(bound)
    bound = _in_years(bound)
    table, marked, found = bound.table, _years_in(bound, "release_year"), bound.labels("recovery_year")
    _refuse_odd_years(bound)
    listed = [] if releases is None else _years_in(releases, "release_year")
    years = _years(table, [*marked, *listed, *(year for year in found if year is not None)])
    place: dict[Label | None, int] = {None: -1} | {year: i for i, year in enumerate(years)}
    release, death = (np.array([place[year] for year in column]) for column in (marked, found))
    _refuse_live(bound, death >= 0)
    counts = with_count(bound.having("count", _tally(bound, death >= 0)), not_these=list(bound.columns.values()))
    counted, count = counts.columns.get("count"), read_counts(counts)[0]
    refuse_copied_counts(table, [counted] if counted else [])
    is_early = (death >= 0) & (death < release) & (count > 0)
    bound.refuse(is_early, "recovery_year", "{} is before this row's release.", "Correct one of the two years.")
    spent = [bound["release_year"], bound["recovery_year"], *filter(None, [counted, bound.columns.get("recovered")])]
    if releases is None:
        if not (death < 0).any():
            fix = (
                "Add them with a blank `recovery_year`, or give `release_year` and `released` as the table `releases`."
            )
            raise error(table.name, "this lists only the animals that were recovered, and not the rest.", fix)
        return _from_cohorts(table, years, release, death, count, spent)
    cause = f"this is blank, but {releases.table.name} already counts the animals that were never recovered."
    bound.refuse(death < 0, "recovery_year", cause, "List only recoveries, or leave that table out.")
    return _with_releases(bound, releases, years, (release, death, count))


def _in_years(bound: Bound) -> Bound:
    """Dates become years that start when marking does, since a bird shot in January is of last year's season."""
    table, columns = bound.table, [bound["release_year"], bound["recovery_year"]]
    if "date" not in (kinds := set(map(table.kind, columns))):
        return bound
    if len(kinds) > 1:
        raise error(table.name, "one of release and recovery is a date, and the other not.", "Give both in one way.")
    dates = [pd.Series(pd.to_datetime(np.floor(table.moments(column)), unit="D")).dt for column in columns]
    month = first_month(dates[0].month.dropna())
    for column, date in zip(columns, dates):
        table = table.with_numbers(column, (date.year - (date.month < month)).to_numpy(float))
    table.remark(
        note(f"{table.name}: each year was taken to run from 1 {calendar.month_name[month]}, as marking does.")
    )
    return Bound(table, bound.columns)


def _refuse_odd_years(bound: Bound) -> None:
    if bound.table.kind(bound["recovery_year"]) != "number":
        return
    marked, found = bound.numbers("release_year"), bound.numbers("recovery_year")
    if marked.min() > _FIRST_YEAR:
        bound.refuse(found == 0, "recovery_year", "0 is not a year.", "If it stands for none, leave it blank.")
    years = np.unique([*marked, *found[found >= marked]])
    # Every year of the study is taken to have been searched, so a mistyped one adds years with no recoveries.
    if len(years) > 2 and years[-1] - years[-2] > max(_LONGEST_SILENCE, years[-2] - years[0]):
        bound.refuse(found == years[-1], "recovery_year", "{} is long after every other year.", "Correct it.")


def _refuse_live(bound: Bound, is_found: np.ndarray) -> None:
    """A ringing scheme's list of encounters has live ones too. A remark on the rest is not of their recovery."""
    for column in (column for column in bound.spare if bound.table.kind(column) == "text"):
        texts = pd.Series(bound.table.peek().texts(column), dtype=object).fillna("")
        is_alive = texts.isin(list(filter(_ALIVE.search, texts.unique()))).to_numpy() & is_found
        if any(map(says_dead, texts[is_found].unique())):
            fix = "Keep only the reports of dead animals, or use `live_dead`."
            bound.table.refuse(is_alive, column, "this animal was not found dead: {}.", fix)


def _tally(bound: Bound, is_found: np.ndarray) -> str | None:
    """The column that counts each row's animals. One that is 0 for all that were never found is only a flag."""
    if "recovered" not in bound:
        return None
    if is_found.all() or np.nan_to_num(bound.numbers("recovered"))[~is_found].any():
        return bound["recovered"]
    cause = "{} does not fit this row's year of recovery, or counts only the animals that were recovered."
    fix = "Give each animal a row with a 1 or a 0, or count those that were never recovered too."
    bound.refuse(is_found & (bound.numbers("recovered") != 1), "recovered", cause, fix)
    return None


def _years_in(bound: Bound, role: str) -> list[Label]:
    labels = bound.labels(role)
    bound.refuse(np.array([label is None for label in labels]), role, "the year is missing.", "Fill it in.")
    return [label for label in labels if label is not None]


def _with_releases(bound: Bound, releases: Bound, years: tuple[Label, ...], fates: tuple[np.ndarray, ...]) -> Table:
    """Every animal takes its columns from its row of `releases`."""
    release, death, count = fates
    for role in (role for role in ("age", "group") if (role in bound) != (role in releases)):
        has, lacks = (bound, releases) if role in bound else (releases, bound)
        raise error(lacks.table.name, f"this needs the column `{has.header(role)}` too.", "Add it, or ignore it there.")
    starts = np.array([years.index(year) for year in releases.labels("release_year")])
    keys: list[list] = [starts.tolist(), *_kinds(releases)]
    _refuse_repeats(releases, keys)
    row_of = {key: row for row, key in enumerate(zip(*keys))}
    rows = np.array([row_of.get(key, -1) for key in zip(release.tolist(), *_kinds(bound))])
    cause = f"{releases.table.name} has no release in {{}} of such animals."
    bound.refuse((rows < 0) & (count > 0), "release_year", cause, "Add it, or correct this row.")
    for role in (role for role in ("age", "group") if role in bound):
        bound.table.use(bound[role])
    never = _never_found(releases, np.bincount(rows.clip(0), count, len(releases)))
    rows = np.append(rows.clip(0), np.arange(len(releases)))
    table = releases.table.take(rows)
    table = table.keeping(table.parts, bound.table.name)
    table.inherit(bound.table)
    spent = [releases["release_year"], releases["released"]]
    return _from_cohorts(
        table, years, starts[rows], np.append(death, -np.ones_like(starts)), np.append(count, never), spent
    )


def _check_total(histories: Table, releases: Bound) -> None:
    """Histories need no releases, but are saved and simulated with those that they were made from."""
    for column in releases.columns.values():
        releases.table.use(column)
    animals, released = (
        read_histories(histories.peek(), False, True).count.sum(),
        np.nansum(releases.counts("released")),
    )
    if animals != released:
        cause = f"this has {released:,.0f} animals, and the histories of {histories.name} have {animals:,.0f}."
        raise error(releases.table.name, cause, "Leave this table out: histories need no other.")
