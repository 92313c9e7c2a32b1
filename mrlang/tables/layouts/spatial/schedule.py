"""The sessions of a spatial study, the occasions of each, and every trap's effort on each of those."""

from __future__ import annotations

import datetime
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrlang.errors import error, listing
from mrlang.tables import names
from mrlang.tables.identity import Label, identity, show
from mrlang.tables.labels import order_labels
from mrlang.tables.layouts.occasions import OCCASION, check_occasions, occasions_of_rows
from mrlang.tables.layouts.spatial.effort import OF_EFFORT, Effort, amounts, effort_by_row
from mrlang.tables.layouts.spatial.traps import SESSION, TRAP, Traps
from mrlang.tables.matcher import Bound, Layout, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Table

_TURNS = "(trap_?|sampling_?)?(night|day|visit|check|sample|survey|pass|round|event|week)(_?(no|num|number))?"
WHEN = replace(
    OCCASION, headers=("(occasion|occ)(_?(no|num|number|id))?|so", _TURNS, names.DATE.pattern), is_needed=False
)
_EFFORT = Layout((replace(TRAP, is_needed=True), SESSION, *OF_EFFORT, WHEN))
# Across a break of more days than this, a population is hardly the same one.
_LONGEST_BREAK = 120
_FEW = 10


@dataclass(frozen=True)
class Schedule:
    sessions: tuple[Label, ...]
    occasions: list[list[Label]]  # Of each session.
    effort: np.ndarray  # By session, occasion and trap.
    # For each row of the captures.
    session: np.ndarray
    time: np.ndarray


def sessions_of(bound: Bound) -> list[str]:
    if "session" not in bound:
        return [""] * len(bound)
    labels = bound.labels("session")
    bound.refuse(np.array([x is None for x in labels]), "session", "the session is blank.", "Fill it in.")
    known = {label: identity(label) for label in set(labels)}
    return [known[label] for label in labels]


def read_schedule(captures: Bound, traps: Traps, effort: Table | None) -> Schedule:
    own = sessions_of(captures)
    labels = _sessions(captures, traps)
    keys = [identity(label) for label in labels] if "session" in captures else [""]
    session = np.array([keys.index(key) for key in own])
    when = _when(captures)
    if effort is None:
        stated = [traps.effort] * len(keys)
    elif traps.effort is None:
        stated = _from_table(match(effort, _EFFORT), traps, keys)
    else:
        raise error(effort.name, f"{traps.bound.table.name} gives the effort too.", "Give it in one of the two.")
    are_set = [np.isin(traps.sessions, ("", key)) | (not key) for key in keys]
    caught = [[x for x, place in zip(when, session) if place == number] for number in range(len(keys))]
    starts_afresh = all(isinstance(x, int) for x in when) and _start_afresh(caught)
    if captures.table.option("occasions") and "occasion" in captures and isinstance(when[0], int):
        declared = tuple(range(1, len(occasions_of_rows(captures)[0]) + 1))
        every = np.ones((len(traps.names), len(declared)))
        stated = [x if x and x.occasions else Effort(every * (x.values if x else 1), declared) for x in stated]
    parts = [_of_session(captures, *x, starts_afresh) for x in zip(caught, stated, are_set, _spans(caught))]
    occasions = [listed for listed, _ in parts]
    check_occasions(captures.table, max(map(len, occasions)))
    whole = np.zeros((len(keys), max(map(len, occasions)), len(traps.names)))
    for number, (_, values) in enumerate(parts):
        whole[number, : values.shape[1]] = values.T
    places = [{identity(label): i for i, label in enumerate(listed)} for listed in occasions]
    known = {label: identity(label) for label in set(when)}
    time = np.array([places[number].get(known[label], -1) for number, label in zip(session, when)])
    if (time < 0).any():
        listed = occasions[session[time.argmin()]]
        fix = f"It is given for {listing(map(show, listed))}. Label the occasions in the same way in both tables."
        if "occasion" not in captures:
            raise error(captures.table.name, "the effort is by occasion, but the captures have no `occasion`.", fix)
        captures.refuse(time < 0, "occasion", "the traps have no effort for the occasion {}.", fix)
    return Schedule(labels if len(labels) > 1 else ("all",), occasions, whole, session, time)


def _sessions(captures: Bound, traps: Traps) -> tuple[Label, ...]:
    """Those in which traps were set count, even if they caught nothing."""
    listed = order_labels(traps.bound.table, traps.bound["session"], fill=False)[0] if "session" in traps.bound else ()
    if "session" not in captures:
        if len(listed) > 1:
            cause = f"the traps are listed by session, but {captures.table.name} has no column `session`."
            raise error(traps.bound.where("session"), cause, "Add one, or keep only the traps of one session.")
        return ("all",)
    known = np.isin(sessions_of(captures), [identity(label) for label in listed]) | (not listed)
    captures.refuse(
        ~known, "session", f"{traps.bound.table.name} has no trap in the session {{}}.", "Add them, or correct it."
    )
    return listed or order_labels(captures.table, captures["session"], fill=False)[0]


def _when(captures: Bound) -> list[Any]:
    """Each row's occasion: a whole number or a date, or else its place among the labels, from 1."""
    if "occasion" not in captures:
        return [1] * len(captures)
    labels: list[Any] = captures.labels("occasion")
    captures.refuse(np.array([x is None for x in labels]), "occasion", "the occasion is blank.", "Fill it in.")
    if all(isinstance(x, datetime.date) for x in labels):
        return labels
    if all(isinstance(x, int) for x in labels) and not captures.table.option("occasions"):
        return [abs(x) for x in labels]
    return (occasions_of_rows(captures)[1] + 1).tolist()


def _spans(caught: list[list[Any]]) -> list[tuple[Any, Any]]:
    """The first and last occasion with a capture in each session. One with no catch is like all the rest together."""
    everything = [x for own in caught for x in own]
    return [(min(own or everything), max(own or everything)) for own in caught]


def _start_afresh(caught: list[list[int]]) -> bool:
    """Whether each session counts its occasions from 1, and not on from the last session, or as days of the year."""
    spans = sorted((min(own), max(own)) for own in caught if own)
    runs_on = len(spans) > 1 and all(a[1] < b[0] for a, b in zip(spans, spans[1:]))
    return not runs_on and spans[0][0] <= max(last - first for first, last in spans) + 1


def _of_session(
    captures: Bound,
    caught: list[Any],
    stated: Effort | None,
    is_set: np.ndarray,
    span: tuple[Any, Any],
    starts_afresh: bool,
) -> tuple[list[Label], np.ndarray]:
    """Its occasions, and the effort by trap and occasion."""
    values = (np.ones((len(is_set), 1)) if stated is None else stated.values) * is_set[:, None]
    if stated and stated.occasions:
        kept = np.flatnonzero(values.any(0) | all(isinstance(x, int) for x in stated.occasions) | ~values.any())
        occasions, values = [stated.occasions[i] for i in kept], values[:, kept]
    elif isinstance(span[0], int):
        check_occasions(captures.table, span[1] - span[0], "Check them for a typo.")
        occasions = list(range(min(span[0], 1) if starts_afresh else span[0], span[1] + 1))
        is_sparse = 2 * len(set(caught)) < len(occasions) < len(caught)
        if is_sparse or (len(caught) > _FEW and np.diff(sorted(caught)).max() > max(_FEW, 0.6 * len(occasions))):
            cause = f"the occasions run to {span[1]}, but only {len(set(caught))} of them have any capture."
            fix = "Check them for a typo. If all were trapped, give each trap's effort on each. If only these were, "
            raise error(
                captures.where("occasion"),
                cause,
                f"{fix}{option_advice('occasions', ','.join(map(str, sorted(set(caught)))))}.",
            )
    else:
        occasions = sorted(set(caught)) or [span[0]]
        if (span[1] - span[0]).days >= len(occasions):
            message = f"{captures.where('occasion')}: only the days with a capture were taken as occasions. If traps "
            captures.table.remark(note(f"{message}were set on others, give each trap a `start` and an `end`."))
    _refuse_breaks(captures, occasions)
    return occasions, np.broadcast_to(values, (len(is_set), len(occasions)))


def _refuse_breaks(captures: Bound, occasions: list[Any]) -> None:
    if not isinstance(occasions[0], datetime.date):
        return
    for before, after in zip(occasions, occasions[1:]):
        if (after - before).days > _LONGEST_BREAK:
            cause = f"there is a break from {before} to {after}, in which many animals will have come and gone."
            fix = "Give the captures and the traps a column `session`, which is different on each side of it. If it "
            fix += "is meant to be one session, number the occasions in place of the dates."
            raise error(captures.table.name, cause, fix)


def _from_table(bound: Bound, traps: Traps, keys: list[str]) -> list[Effort | None]:
    """For each session, from a row for each trap, for each spell that it was set, or for each trap and occasion."""
    if "session" in traps.bound and "session" not in bound:
        bound.table.require("session")
    sessions, by_row = sessions_of(bound), _by_row(bound)
    if "session" in bound and keys != [""]:
        bound.refuse(~np.isin(sessions, keys), "session", "the other tables have no session {}.", "Correct it.")
    trap, found = traps.find(bound, sessions), []
    bound.table.facts[""] = f"the effort of {len(set(trap)):,} traps"
    for key in keys:
        own = np.isin(sessions, ("", key)) | (not key)
        if (absent := np.setdiff1d(np.flatnonzero(np.isin(traps.sessions, ("", key))), trap)).size or not own.any():
            cause = (
                f"there is no row for the trap `{traps.names[absent[0]]}`."
                if absent.size
                else f"there is no row for the session `{key}`."
            )
            raise error(bound.table.name, cause, "Add one, with an effort of 0 if no trap was set.")
        values, rows = np.zeros((2, len(traps.names), by_row.values.shape[1]))
        np.add.at(values, trap[own], by_row.values[own])
        np.add.at(rows, trap[own], by_row.values[own] > 0)
        if "start" in bound:
            values = values.clip(max=1)
        else:
            is_repeat = own & ((rows[trap] > 1) & (by_row.values > 0)).any(1)
            bound.refuse(is_repeat, "trap", "the trap {} has two rows for one occasion.", "Keep one, or add them up.")
        found.append(Effort(values, by_row.occasions))
    return [*found]


def _by_row(bound: Bound) -> Effort:
    if "occasion" not in bound or "start" in bound:
        return effort_by_row(bound.having("occasion", None), ()) or Effort(
            amounts(bound.table, bound.table.require("effort"))[:, None]
        )
    when = _when(bound)
    occasions = {label: place for place, label in enumerate(sorted(set(when)))}
    check_occasions(bound.table, len(occasions))
    values = np.zeros((len(bound), len(occasions)))
    values[np.arange(len(bound)), [occasions[x] for x in when]] = (
        amounts(bound.table, bound["effort"]) if "effort" in bound else 1
    )
    if len(bound) < len(occasions) * len(set(bound.texts("trap"))):
        bound.table.remark(
            note(f"{bound.table.name}: a trap was taken as not set on an occasion for which it has no row.")
        )
    return Effort(values, tuple(occasions))
