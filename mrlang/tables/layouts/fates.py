"""Animals and nests whose fates are known: when each was first and last known to be alive, and whether it then died."""

from __future__ import annotations

import re

import numpy as np

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.cells.dates import to_date
from mrlang.tables.identity import Label
from mrlang.tables.layouts.animals import COUNT, read_counts
from mrlang.tables.layouts.histories import HISTORY, TAG, history_column, marks_in, read_histories
from mrlang.tables.layouts.occasions import check_occasions
from mrlang.tables.layouts.pairs import DEAD, LIVE, NOT_LOOKED_FOR, UNSEEN, live_and_dead
from mrlang.tables.layouts.rewritten import as_histories
from mrlang.tables.matcher import Bound, Layout, Role, candidates, fits, match
from mrlang.tables.notes import note
from mrlang.tables.table import Table

_WEEK, _DAYS_IN_YEAR = 7, 366
_WHEN = "(date|day|week|time|on)"
_STARTING = "(start|begin|entry|enter(ed)?|first|tagged|tagging|collared|deployed|released?|marked|captured?)"
_ENDING = "(end|stop|exit|last|final|last_?(seen|located|heard|contact)|fate)"
_START = Role(
    "start", "when it was first followed", (f"({_WHEN}_?)?{_STARTING}(_?{_WHEN})?",), ("start_date",), is_needed=True
)
_END = Role(
    "end",
    "when it died or was last followed",
    (f"(?!fate$)({_WHEN}_?)?{_ENDING}(_?{_WHEN})?",),
    ("end_date",),
    is_needed=True,
)
_FATE = Role("fate", "its fate", ("fate|dead|died|death|mort(ality)?", "event|status|outcome"), is_needed=True)
_DATED = Layout((_START, _END, _FATE, COUNT, TAG))
_LASTED = Role(
    "duration", "how long it was followed", ("duration|(survival_)?time|days(_alive|_survived)?",), is_needed=True
)
_TIMED = Layout((_LASTED, _FATE, COUNT, TAG))
_HISTORIES = Layout((HISTORY, COUNT, TAG, Role("lost", "the animals that were censored")))

_AGE_FOUND = Role("age_found", "the nest's age when it was found", ("age_?(at_|when_)?found", "known_age"))
_NESTS = Layout(
    (
        Role(
            "first_found",
            "the day on which it was found",
            (f"({_WHEN}_?)?(first_?)?found(_?{_WHEN})?",),
            is_needed=True,
        ),
        Role("last_present", "the last day on which it was active", ("last_?(present|active|alive)",), is_needed=True),
        Role("last_checked", "the last day on which it was checked", ("last_?(check|visit)(ed)?",), is_needed=True),
        Role("fate", "its fate", ("(nest_?)?fate|fail(ed|ure)?", "outcome|status"), is_needed=True),
        _AGE_FOUND,
        COUNT,
    )
)
_DIED = re.compile(
    "1|d|dead|died|death|mort(ality)?|killed|harvest(ed)?|shot|fail(ed|ure)?|unsuccessful|(de)?predat(ed|ion)|"
    "abandon(ed)?|deserted|destroyed|flooded|trampled"
)
_LIVED = re.compile(
    "0|alive|live|surviv(ed|or)|censor(ed)?|active|success(ful)?|hatch(ed)?|fledged?|missing|lost_(signal|contact)|"
    "(collar|tag|transmitter|battery)_(fail(ed|ure)|shed|dropped|off)|(shed|dropped|slipped)(_(collar|tag))?"
)
# Under these headers, yes means that it died.
_SAYS_DEATH = "dead|died|death|mort(ality)?|fail(ed|ure)?|event"


def _deaths(bound: Bound) -> np.ndarray:
    words = [names.normalise(re.sub(r"[.,]0+$", "", text or "")) for text in bound.texts("fate")]
    if names.matches(_SAYS_DEATH, bound.header("fate")):
        answers = dict.fromkeys(("y", "yes", "t", "true"), "1") | dict.fromkeys(("n", "no", "f", "false"), "0")
        words = [answers.get(word, word) for word in words]
    died, lived = (np.array([bool(kind.fullmatch(word)) for word in words]) for kind in (_DIED, _LIVED))
    fix = "Write 1 for one that died or failed, and 0 for one that was alive when it was last followed."
    bound.refuse(~died & ~lived, "fate", "{} does not say whether it died.", fix)
    return died


def _times(bound: Bound, *roles: str) -> tuple[np.ndarray, bool]:
    """By role and row, as whole numbers, and whether those are dates."""
    table = bound.table
    are_dates = any(table.kind(bound[role]) == "date" for role in roles)
    is_yearless = not are_dates and all(table.kind(bound[role]) == "text" for role in roles)
    times = np.array([(table.moments if are_dates or is_yearless else table.numbers)(bound[role]) for role in roles])
    for role, column in zip(roles, times):
        bound.refuse(np.isnan(column), role, "this is blank.", "Fill it in for every row, whatever its fate.")
        bound.refuse((column % 1 != 0) & (not are_dates), role, "{} is not a whole number.", "Round it.")
    for (before, earlier), (role, later) in zip(zip(roles, times), zip(roles[1:], times[1:])):
        bound.refuse(later < earlier, role, f"{{}} is before this row's `{bound.header(before)}`.", "Correct one.")
    return np.floor(times).astype(int), are_dates or is_yearless


def _said(noun: str, count: np.ndarray, died: np.ndarray, verb: str, at_risk: np.ndarray, unit: str) -> str:
    return f"{count.sum():,.0f} {noun}; {count @ died:,.0f} {verb}; {count @ at_risk:,.0f} {unit} at risk"


def as_known_fates(table: Table, step: int | None) -> Table:
    """An L for each occasion at which an animal was alive, and then a D, or else it is `lost`."""
    if not history_column(table) and not candidates(table, _START) and fits(table, _TIMED):
        bound = match(table, _TIMED)
        bound.numbers("duration")
        table.remark(note(f"{table.name} has no `start`, so every animal was taken to be followed from time 0."))
        bound = Bound(table.with_numbers("start", np.zeros(1)), bound.columns).having("start", "start")
        return _from_dates(bound.having("end", bound["duration"]), step)
    if not history_column(table):
        return _from_dates(match(table, _DATED), step)
    if step is not None:
        table.remark(note(f"{table.name} holds histories, whose intervals are as they are written, whatever `step`."))
    bound = match(table, _HISTORIES)
    marks, occasions, were_pairs = live_and_dead(bound)
    is_live, is_dead = marks == LIVE, (marks == DEAD)[:, 1:]
    cause = "the animal of {} died in an interval that it is not known to have started alive."
    fix = "Mark it alive up to the interval of its death. If that is not known, `nest_survival` allows for it."
    bound.refuse((is_dead & ~is_live[:, :-1]).any(1), "history", cause, fix)
    # A pair says that the animal was followed through its interval. A letter speaks only of one occasion.
    at_risk = is_live[:, :-1] & (were_pairs | is_live[:, 1:] | is_dead)
    return _from_spells(bound, at_risk, is_dead, occasions)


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
    (start, end), are_dates = _times(bound, "start", "end")
    died, step, origin = _deaths(bound), step or (_WEEK if are_dates else 1), int(start.min())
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
    bound = match(table, _NESTS)
    days, are_dates = _times(bound, "first_found", "last_present", "last_checked")
    failed = _deaths(bound)
    fix = "A failed nest, whose fate is 1, needs a check after its last active day. If 1 means success, swap the codes."
    cause = "this nest failed, but it was still active when it was last checked."
    bound.refuse(failed & (days[1] == days[2]), "fate", cause, fix)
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
