"""Animals and nests whose fates are known: when each was first and last known to be alive, and whether it then died."""

from __future__ import annotations

import re
from itertools import pairwise

import numpy as np

from mrlang.errors import error
from mrlang.tables.cells.dates import to_date
from mrlang.tables.identity import Label
from mrlang.tables.layouts.animals import COUNT, read_counts, read_flags
from mrlang.tables.layouts.at_risk import from_risks, lists_risks
from mrlang.tables.layouts.histories import HISTORY, TAG, history_column, marks_in, read_histories
from mrlang.tables.layouts.occasions import check_occasions
from mrlang.tables.layouts.outcomes import FATE, SURVIVED, could_be_swapped, read_deaths, which_code
from mrlang.tables.layouts.pairs import DEAD, LIVE, NOT_LOOKED_FOR, UNSEEN, live_and_dead
from mrlang.tables.layouts.rewritten import as_histories
from mrlang.tables.layouts.tags import refuse_copies
from mrlang.tables.matcher import Bound, Layout, Role, candidates, fits, match, undecided
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import flags_in, numbers_in
from mrlang.tables.table import Table

_WEEK, _DAYS_IN_YEAR = 7, 366
_LEAST_SERIAL = 15_000  # No day of a study has so high a number, unless it is a date.
_LEAST_FREQUENCY = 10_000  # A radio's, in kHz.
_LEAST_CHANNEL, _FEW = 20, 3
# In days. A gap that sets a date apart is half as long as the rest of the study, within these bounds.
_STRAY_GAP = 300, 3 * _DAYS_IN_YEAR
_ONE_TYPO_IN, _MONTH = 20, 30
_LIFETIMES = 5  # At a steady risk, under 1% of animals live this many times the mean.
_WHEN = "(date|day|week|time|on)"
_STARTING = (
    "(t?start|begin|entry|enter(ed)?|first|left|in|tagged|tagging|collar(ed|ing|_?on)?|deploy(ed|ment|_?on)?|"
    "released?|marked|cap|captured?)"
)
_ENDING = "(t?end|t?stop|exit|out|last|final|last_?(seen|located|heard|contact|alive)|fate|censor|(collar|deploy)_?off)"


def _when(what: str, bare: str = "") -> str:
    """A header for the time of something. The `bare` words say no time by themselves."""
    return f"(?!({bare})$)({_WHEN}_?)?{what}(_?{_WHEN})?"


def _without_radios(table: Table) -> Table:
    """`Freq` is the number of animals in RMark. In the field it is a radio's, in MHz, kHz or its last digits."""

    def is_radio(column: str) -> bool:
        values = numbers_in(table, column) if column.startswith("freq") and not table.parts[column].is_chosen else None
        if values is None:
            return False
        least = _LEAST_FREQUENCY if history_column(table) else _LEAST_CHANNEL
        return bool(np.nanmedian(values) > least or (values % 1 > 0).mean() > 0.5)

    return table.keeping({column: part for column, part in table.parts.items() if not is_radio(column)})


_START = Role("start", "when it was first followed", (_when(_STARTING, "collar"),), ("start_date",), is_needed=True)
_END = Role("end", "when it died or was last followed", (_when(_ENDING, "fate|censor"),), ("end_date",), is_needed=True)
_DEATH = "(mort|mortality|death|dead|died)"
_DIED_ON = Role("died_on", "when it died", (_when(_DEATH, _DEATH),), holds=lambda *column: flags_in(*column) is None)
_CENSORED = Role("censored", "whether it was censored", ("censor(ed)?",), holds=lambda *x: flags_in(*x) is not None)
_DATED = Layout((_START, _END, _DIED_ON, FATE, SURVIVED, _CENSORED, COUNT, TAG))
_LASTED = Role(
    "duration", "how long it was followed", ("duration|(survival_)?time|days(_alive|_survived)?",), is_needed=True
)
_TIMED = Layout((_LASTED, FATE, SURVIVED, _CENSORED, COUNT, TAG))
_HISTORIES = Layout((HISTORY, COUNT, TAG, Role("lost", "the animals that were censored")))

_AGE_FOUND = Role("age_found", "the nest's age when it was found", ("age_?(at_|when_)?found", "known_age"))
_LAST = f"(last|final)_?({_WHEN}_?)?"
_NESTS = Layout(
    (
        Role(
            "first_found",
            "the day on which it was found",
            (_when("((first_?)?found|discover(y|ed)|first_?(obs|observed|seen))"),),
            is_needed=True,
        ),
        Role(
            "last_present",
            "the last day on which it was active",
            (_when(f"{_LAST}(present|active|alive)"),),
            is_needed=True,
        ),
        Role(
            "last_checked",
            "the last day on which it was checked",
            (_when(f"{_LAST}(check|visit)(ed)?"),),
            is_needed=True,
        ),
        FATE,
        SURVIVED,
        _AGE_FOUND,
        COUNT,
    )
)


def _one_each(bound: Bound, doubtful: str) -> Bound:
    """Rows with their own dates are mostly of one animal or nest each. Under a `doubtful` header, a count may be
    of its eggs, or its radio's channel."""
    refuse_copies(bound)
    is_doubtful = "count" in bound and not bound.is_chosen("count") and re.fullmatch(doubtful, bound["count"])
    counts = numbers_in(bound.table, bound["count"]) if is_doubtful else None
    if counts is None or np.nanmedian(counts) <= 1:
        return bound
    raise undecided(bound.table, bound["count"], "count", "the number of animals or nests that each row stands for")


def _are_dates(table: Table, column: str) -> bool:
    """Excel's numbers and 20210528 are dates under any header."""
    numbers = numbers_in(table, column) if table.kind(column) == "number" else None
    return table.kind(column) == "date" if numbers is None else bool(np.nanmedian(numbers) > _LEAST_SERIAL)


def _times(bound: Bound, *roles: str) -> tuple[np.ndarray, bool]:
    """By role and row, with NaN for a blank, and whether they are dates."""
    table, columns = bound.table, [bound[role] for role in roles]
    are_dates = any(_are_dates(table, x) for x in columns) or all(table.kind(x) == "text" for x in columns)
    times = np.array([(table.moments if are_dates else table.numbers)(column) for column in columns])
    for role, column in zip(roles, times):
        bound.refuse((column % 1 > 0) & (not are_dates), role, "{} is not a whole number.", "Round it.")
    return times, are_dates


def _in_order(bound: Bound, times: np.ndarray, *roles: str) -> np.ndarray:
    """The same as whole numbers, if none is blank or before the one above it."""
    for role, column in zip(roles, times):
        bound.refuse(np.isnan(column), role, "this is blank.", "Fill it in for every row, whatever its fate.")
    days = np.floor(times).astype(int)
    for (before, earlier), (role, later) in pairwise(zip(roles, days)):
        bound.refuse(later < earlier, role, f"{{}} is before this row's `{bound.header(before)}`.", "Correct one.")
    return days


def _spells(bound: Bound) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool]:
    """Each row's start and end, whether it died then, and whether those are dates."""
    (start, end, *death), are_dates = _times(bound, *(role for role in ("start", "end", "died_on") if role in bound))
    has_date = ~np.isnan(death[0]) if death else np.zeros(len(bound), bool)
    died = has_date if death and not {"fate", "survived"} & bound.columns.keys() else read_deaths(bound)
    if death:
        bound.refuse(has_date & ~died, "died_on", "this animal died on {}, but its fate says not.", "Correct one.")
        end = np.where(has_date, death[0], end)
    start, end = _in_order(bound, np.array([start, end]), "start", "end")
    if are_dates:
        _refuse_stray_years(bound, start, end, has_date)
    at_last = died[end == end.max()]
    if could_be_swapped(bound) and len(at_last) >= _FEW and at_last.mean() > 0.5:
        raise which_code(bound, "most of the animals that were followed to the last day have a 1")
    if "censored" in bound:
        fix = "Write `censored` for its fate if it was lost alive, or else correct this flag."
        bound.refuse(died & read_flags(bound, "censored"), "censored", "this animal is both dead and censored.", fix)
    return start, end, died, are_dates


def _refuse_stray_years(bound: Bound, start: np.ndarray, end: np.ndarray, has_death: np.ndarray) -> None:
    """A mistyped year adds years in which one animal is at risk, and so seems to outlive all the others."""
    days = np.unique([start, end])
    for cut in np.flatnonzero(np.diff(days) > _STRAY_GAP[0]) + 1 if len(bound) > _FEW else ():
        early, late = (start < days[cut], days[cut:], "start"), (end >= days[cut], days[:cut], "end")
        for is_stray, rest, role in (early, late):
            least = np.clip(np.ptp(rest) / 2, *_STRAY_GAP)
            # Where the others dwindled, and did not end together, the last may well outlive them by a few lifetimes.
            if role == "end" and not is_stray.all() and (end[~is_stray] > rest[-1] - _MONTH).sum() < _FEW:
                least = max(least, _LIFETIMES * (end - start)[~is_stray].mean())
            is_far = days[cut] - days[cut - 1] > least
            row = int(is_stray.argmax())
            role = "died_on" if role == "end" and has_death[row] else role
            if is_far and is_stray.sum() <= 1 + len(bound) // _ONE_TYPO_IN and not bound.is_chosen(role):
                cause = f"{{}} is far from the other dates, which run from {to_date(rest[0])} to {to_date(rest[-1])}."
                fix = f"Correct its year. If it is right, {option_advice(f'column.{role}', bound.header(role))}."
                bound.refuse(np.arange(len(bound)) == row, role, cause, fix)


def _said(noun: str, count: np.ndarray, died: np.ndarray, verb: str, at_risk: np.ndarray, unit: str) -> str:
    return f"{count.sum():,.0f} {noun}; {count @ died:,.0f} {verb}; {count @ at_risk:,.0f} {unit} at risk"


def as_known_fates(table: Table, step: int | None) -> Table:
    """An L for each occasion at which an animal was alive, and then a D, or else it is `lost`."""
    if not history_column(table) and lists_risks(table):
        _say_no_step(table, step)
        return from_risks(table)
    table = _without_radios(table)
    if not history_column(table) and not candidates(table, _START) and fits(table, _TIMED):
        bound = match(table, _TIMED)
        bound.numbers("duration")
        read_deaths(bound)
        table.remark(note(f"{table.name} has no `start`, so every animal was taken to be followed from time 0."))
        bound = Bound(table.with_numbers("start", np.zeros(1)), bound.columns).having("start", "start")
        return _from_dates(bound.having("end", bound["duration"]), step)
    if not history_column(table):
        return _from_dates(match(table, _DATED), step)
    _say_no_step(table, step)
    bound = match(table, _HISTORIES)
    marks, occasions, were_pairs = live_and_dead(bound)
    is_live, is_dead = marks == LIVE, (marks == DEAD)[:, 1:]
    cause = "the animal of {} died in an interval that it is not known to have started alive."
    fix = "Mark it alive up to the interval of its death. If that is not known, `nest_survival` allows for it."
    bound.refuse((is_dead & ~is_live[:, :-1]).any(1), "history", cause, fix)
    # A pair says that the animal was followed through its interval. A letter speaks only of one occasion.
    at_risk = is_live[:, :-1] & (were_pairs | is_live[:, 1:] | is_dead)
    return _from_spells(bound, at_risk, is_dead, occasions)


def _say_no_step(table: Table, step: int | None) -> None:
    if step is not None:
        table.remark(note(f"{table.name} has intervals of its own, which are as they are written, whatever `step`."))


def _from_spells(bound: Bound, at_risk: np.ndarray, is_dead: np.ndarray, occasions: tuple[Label, ...]) -> Table:
    """An animal that is lost and found again starts afresh, since one that had died would not have been found."""
    if "lost" in bound:
        bound.table.use(bound["lost"])
    is_followed = at_risk.sum(1) > 0
    bound = bound.leave_out(~is_followed, "not followed through any interval")
    at_risk, is_dead, count = at_risk[is_followed], is_dead[is_followed], read_counts(bound)[0]
    if not len(bound):
        raise error(bound.table.name, "no animal was followed through a whole interval.", "Check the table.")
    changes = np.diff(at_risk * 1, prepend=0, append=0)
    (rows, start), end = np.nonzero(changes > 0), np.nonzero(changes < 0)[1]
    occasion, died = np.arange(len(occasions)), is_dead[rows, end - 1]
    marks = np.where((occasion >= start[:, None]) & (occasion <= end[:, None]), LIVE, UNSEEN)
    marks[died, end[died]] = DEAD
    said = _said("animals", count, is_dead.sum(1), "died", at_risk.sum(1), "intervals")
    spent = [column for role, column in bound.columns.items() if role != "id" or len(rows) > len(bound)]
    numbers = {"count": count[rows], "lost": ~died & (end < occasion[-1])}
    return as_histories(bound.table.take(rows), marks, occasions, spent, said, **numbers)


def _from_dates(bound: Bound, step: int | None) -> Table:
    """Entry and censoring go to the nearest occasion, which leaves the time at risk right on average."""
    bound = _one_each(bound, "count|freq.*")
    start, end, died, are_dates = _spells(bound)
    step, origin = step or (_WEEK if are_dates else 1), int(start.min())
    _refuse_overlaps(bound, start, end)
    first, last = ((2 * (x - origin) + step) // (2 * step) for x in (start, end))
    last = np.where(died, np.maximum(-((origin - end) // step), 1), last)
    first = np.where(died, np.minimum(first, last - 1), first)
    check_occasions(bound.table, int(last.max()) + 1, "Check the dates, or set a longer `step`.")
    interval, moments = np.arange(last.max()), range(origin, origin + step * (int(last.max()) + 1), step)
    at_risk = (interval >= first[:, None]) & (interval < last[:, None])
    if are_dates or step > 1:
        message = f"{bound.table.name}: `survival` is for an interval of {step}{' days' * are_dates}. "
        bound.table.remark(note(message.replace(" 1 days", " 1 day") + "For another, set `step`."))
    # Survival is for one interval, whatever the gap between its labels.
    occasions: tuple[Label, ...] = tuple(map(to_date, moments)) if are_dates else tuple(moments)
    table = _from_spells(bound, at_risk, died[:, None] & (interval == last[:, None] - 1), occasions)
    return table.keeping({column: part for column, part in table.parts.items() if column != bound.columns.get("id")})


def _refuse_overlaps(bound: Bound, start: np.ndarray, end: np.ndarray) -> None:
    """An animal may have a row for each time that it was followed, and a dead one's tag may be used again."""
    if "id" not in bound:
        return
    animal = bound.identities("id")
    order = np.lexsort((start, animal))
    earlier, later = order[:-1], order[1:]
    is_twice = np.zeros(len(bound), bool)
    is_twice[later] = (animal[earlier] == animal[later]) & (animal[later] >= 0) & (start[later] < end[earlier])
    bound.refuse(is_twice, "id", "the animal {} is followed in another row at the same time.", "Remove or correct one.")


def as_nests(table: Table) -> Table:
    """A 1 for each day on which a nest was active, and a dot for each on which it may have failed."""
    if history_column(table):
        return _nests_as_histories(match(table, Layout((HISTORY, _AGE_FOUND))))
    bound, roles = _one_each(match(table, _NESTS), "count"), ("first_found", "last_present", "last_checked")
    (times, are_dates), failed = _times(bound, *roles), read_deaths(bound, of_nests=True)
    # The last check of a nest that lasted is not needed.
    times[2] = np.where(np.isnan(times[2]) & ~failed, times[1], times[2])
    days = _in_order(bound, times, *roles)
    for role, day in zip(roles[1:], days[1:]) if are_dates else ():
        cause = f"{{}} is a year or more after this row's `{bound.header(roles[0])}`."
        bound.refuse(day - days[0] >= _DAYS_IN_YEAR - 1, role, cause, "Correct the year of one of them.")
    is_later = days[2] > days[1]
    if could_be_swapped(bound) and (~failed).sum() >= _FEW and is_later[~failed].mean() > 0.5:
        raise which_code(bound, "most of the nests with a 0 were checked again after their last active day")
    fix = "A failed nest needs a check after its last active day. If 1 means success, swap the codes."
    cause = "this nest failed, but it was still active when it was last checked, on {}."
    bound.refuse(failed & ~is_later, "last_checked", cause, fix)
    is_unwatched = ~failed & (days[0] == days[1])
    bound, days, failed = (
        bound.leave_out(is_unwatched, "never seen again"),
        days[:, ~is_unwatched],
        failed[~is_unwatched],
    )
    if not len(bound):
        raise error(table.name, "no nest was checked after it was found.", "Check the table.")
    days[2] = np.where(failed, days[2], days[1])
    if are_dates and np.ptp(days) > _DAYS_IN_YEAR:
        new_year = days[0].astype("datetime64[D]").astype("datetime64[Y]").astype("datetime64[D]").astype(int)
        days, are_dates = days + 1 - new_year, False
        bound.table.remark(note(f"{table.name}: the years were laid over each other, by the day of the year."))
    check_occasions(table, int(np.ptp(days)) + 1, "Check the days. Count them afresh in each year.")
    day, (found, present, checked) = np.arange(days.min(), days.max() + 1), days[..., None]
    marks = np.select([day < found, day <= present, day < checked], [UNSEEN, b"1", NOT_LOOKED_FOR], UNSEEN)
    count = read_counts(bound)[0]
    said = _said("nests", count, failed, "failed", days[1] - days[0] + failed, "days")
    occasions: list[Label] = [to_date(x) if are_dates else x for x in day.tolist()]
    spent = [column for role, column in bound.columns.items() if role != "age_found"]
    return as_histories(_with_ages(bound), marks, occasions, spent, said, count=count, lost=~failed)


def _nests_as_histories(bound: Bound) -> Table:
    """As they are saved and simulated."""
    marks, seen = marks_in(bound), bound.table.peek()
    bound.refuse((marks == b"1").sum(1) == 0, "history", "the nest of {} was never active.", "Remove this row.")
    read = read_histories(seen, keep_groups=False)
    failed = ~read.lost & (marks[:, -1] != b"1")
    said = _said("nests", read.count, failed, "failed", (marks == b"1").sum(1) - 1 + failed, "days")
    return as_histories(_with_ages(bound), marks, read.occasions, [bound["history"]], said)


def _with_ages(bound: Bound) -> Table:
    """Ages are `age_found`. If every nest has one they are also `known_age`, which a model can use unasked."""
    table = bound.table
    if "age_found" not in bound:
        return table
    part, ages = table.parts[bound["age_found"]], table.peek().numbers(bound["age_found"])
    others = {c: other for c, other in table.parts.items() if c not in (bound["age_found"], "known_age")}
    is_complete = not np.isnan(ages).any()
    if not is_complete:
        message = f"{bound.where('age_found')}: {np.isnan(ages).sum():,} nests have no age, so ages are used only with "
        table.remark(note(f"{message}`by_age = true`."))
    return table.keeping(others | {"age_found": part} | ({"known_age": part} if is_complete else {}))
