"""A row for each capture, with the animal, the occasion and the trap."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from mrlang.errors import counted, error
from mrlang.tables.identity import Label
from mrlang.tables.layouts import animals as of_animals
from mrlang.tables.layouts import tags
from mrlang.tables.layouts.capture_list import TAG
from mrlang.tables.layouts.sightings import NOT_SAMPLED, Sightings
from mrlang.tables.layouts.spatial.places import apart, has_places, read_places
from mrlang.tables.layouts.spatial.schedule import WHEN, Schedule, read_schedule, sessions_of
from mrlang.tables.layouts.spatial.traps import SESSION, TRAP, Traps, read_traps
from mrlang.tables.matcher import Bound, Layout, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Table

MULTI, PROXIMITY, COUNT = DETECTORS = ("multi", "proximity", "count")
_COUNT = replace(of_animals.COUNT, what="the number of detections", headers=("count|freq|frequency|(n_?)?detections",))
_FATES = tuple(role for role in of_animals.OF_AN_ANIMAL if role.name in ("lost", "released_alive", "group"))
_LAYOUT = Layout((TAG, TRAP, SESSION, WHEN, _COUNT, *_FATES))
# A capture's own coordinates must be within this share of the traps' spacing from one of them.
_AT_A_TRAP = 0.2


@dataclass(frozen=True, eq=False)
class Captures:
    """A row for each animal, occasion and trap with a capture, in that order. Each session's animals are its own."""

    bound: Bound  # The table's row for each, or the first of them.
    traps: Traps
    schedule: Schedule
    sightings: Sightings  # A row for each animal.
    animal: np.ndarray
    time: np.ndarray
    trap: np.ndarray
    count: np.ndarray
    session: np.ndarray  # By animal.

    @property
    def effort(self) -> np.ndarray:
        """By session, occasion and trap."""
        return self.schedule.effort

    @property
    def own_effort(self) -> np.ndarray:
        return self.effort[self.session[self.animal], self.time, self.trap]

    @cached_property
    def caught(self) -> np.ndarray:
        """By animal and occasion."""
        return self.sightings.caught

    @cached_property
    def last(self) -> np.ndarray:
        """The last occasion on which each animal could be caught."""
        return np.where(self.sightings.lost, self.sightings.last, self.caught.shape[1] - 1)

    @cached_property
    def rows_of(self) -> list[np.ndarray]:
        """Each animal."""
        return np.split(np.arange(len(self.animal)), np.flatnonzero(np.diff(self.animal)) + 1)

    @property
    def totals(self) -> str:
        animals, lost = len(self.session), int(self.sightings.lost.sum())
        said = f"{counted(animals, 'animal')}; {counted(int(self.count.sum()) - animals, 'recapture')}"
        return said + f"; {lost} lost on capture" * bool(lost)

    def log_orders(self, stratum: np.ndarray) -> float:
        """The log of the number of distinct orders in which each stratum's histories could be listed."""
        events, lost = np.column_stack([self.time, self.trap, self.count]), self.sightings.lost
        alike = Counter((stratum[i], lost[i], events[rows].tobytes()) for i, rows in enumerate(self.rows_of))
        return special.gammaln(np.bincount(stratum) + 1).sum() - special.gammaln(np.array([*alike.values()]) + 1).sum()

    def recorded_by(self, detector: str) -> Captures:
        is_again = np.append(False, (np.diff(self.animal) == 0) & (np.diff(self.time) == 0))
        if detector == MULTI and "occasion" not in self.bound:
            self.bound.table.require("occasion")
        if detector == MULTI:
            fix = "Correct the row. If your detectors do not hold animals, as cameras and hair snags do not, set "
            fix += f'`detector` to "{PROXIMITY}", or to "{COUNT}" to count each visit.'
            cause = "the animal {} is in two traps on one occasion, but a trap that holds it cannot allow that."
            self.bound.refuse(is_again, "id", cause, fix)
        if detector == COUNT or not (repeats := self.count > 1).any():
            return self
        where = self.bound.table.locate_all(np.flatnonzero(repeats))
        message = f"{where}: an animal is at one trap more than once on one occasion, which was counted as once. "
        self.bound.table.remark(note(f'{message}To count each visit, set `detector` to "{COUNT}".'))
        self.sightings.table.inherit(self.bound.table)
        return replace(self, count=np.ones(len(self.count)))


def read_captures(table: Table, trap_table: Table, effort: Table | None) -> Captures:
    traps, bound = read_traps(trap_table), match(table, _LAYOUT)
    schedule = read_schedule(bound, traps, effort)
    count = bound.counts("count") if "count" in bound else np.ones(len(bound))
    if "count" in bound:
        bound.refuse(np.isnan(count), "count", "the count is missing.", "Fill it in, with 1 for a single capture.")
    # secr has a row with this tag for a session in which nothing was caught.
    is_empty = (count == 0) | np.array([text == "NONE" for text in bound.texts("id")])
    bound, count = bound.leave_out(is_empty, "no capture"), count[~is_empty]
    if not len(bound):
        raise error(table.name, "no animal was ever caught.", "Check the table.")
    session, time, trap = schedule.session[~is_empty], schedule.time[~is_empty], _traps_of(bound, traps)
    cause = "this animal was caught when its trap was not set, going by the effort."
    bound.refuse(
        schedule.effort[session, time, trap] == 0, "id", cause, "Correct the trap, the occasion or the effort."
    )
    tag = _tags(bound, session * schedule.effort.shape[1] + time)
    animal = np.unique(session * (tag.max() + 1) + tag, return_inverse=True)[1]
    sightings = _sightings(bound, schedule, animal, session, time)
    keys = (animal * schedule.effort.shape[1] + time) * len(traps.names) + trap
    _, rows, same = np.unique(keys, return_index=True, return_inverse=True)
    own = session[np.unique(animal, return_index=True)[1]]
    return Captures(
        bound.take(rows),
        traps,
        schedule,
        sightings,
        animal[rows],
        time[rows],
        trap[rows],
        np.bincount(same, count),
        own,
    )


def _traps_of(bound: Bound, traps: Traps) -> np.ndarray:
    if "trap" in bound or not has_places(bound.table):
        return traps.find(
            bound.having("trap", bound.columns.get("trap") or bound.table.require("trap")), sessions_of(bound)
        )
    places, sessions = read_places(bound.table), np.array(sessions_of(bound))[:, None]
    gaps = apart(places.metres(traps.places), traps.places.metres())
    gaps[(sessions != traps.sessions) & (sessions != "") & ("session" in traps.bound)] = np.inf
    cause = f"no trap in {traps.bound.table.name} is at this place."
    bound.table.refuse(
        gaps.min(1) > _AT_A_TRAP * traps.spacing, places.columns[0], cause, "Correct it, or add the trap."
    )
    return gaps.argmin(1)


def _tags(bound: Bound, occasion: np.ndarray) -> np.ndarray:
    tags.refuse_rounded(bound, "id", [text or "" for text in bound.texts("id")])
    tag = tags.number_animals(bound)
    fix = "Fill it in. An animal that could not be told from the others is of no use here, so remove its row."
    bound.refuse(tag < 0, "id", "this animal has no tag.", fix)
    # A detector that holds no animal can record one many times on an occasion.
    once = np.unique(np.column_stack([tag, occasion]), axis=0, return_index=True)[1]
    tags.refuse_stand_ins(bound.take(once), tag[once], occasion[once])
    tags.refuse_near_misses(bound, tag, occasion)
    tags.refuse_shared_numbers(bound, tag)
    return tag


def _sightings(
    bound: Bound, schedule: Schedule, animal: np.ndarray, session: np.ndarray, time: np.ndarray
) -> Sightings:
    is_lost = of_animals.read_losses(bound)
    if (
        "occasion" in bound
        and bound.table.kind(bound["occasion"]) == "number"
        and (minus := bound.numbers("occasion") < 0).any()
    ):
        bound.table.remark(
            note(f"{bound.where('occasion')}: a minus sign was read as an animal that was not released.")
        )
        is_lost |= minus
    end = np.full(int(animal.max()) + 1, np.inf)
    np.minimum.at(end, animal[is_lost], time[is_lost])
    fix = "Correct the tag or the earlier row. If the tag was used again, give the second animal another."
    bound.refuse(time > end[animal], "id", "the animal {} was caught here, after it had been lost on capture.", fix)
    order = np.lexsort((time, animal))
    firsts = order[np.unique(animal[order], return_index=True)[1]]
    seen = np.where(schedule.effort.sum(2)[session[firsts]], 0, NOT_SAMPLED).astype(np.int8)
    seen[animal, time] = 1
    own = _first_values(bound, animal, order, firsts)
    groups, group = of_animals.with_unknown(own, *_groups(bound, animal, order))
    occasions: tuple[Label, ...] = tuple(
        schedule.occasions[0] if len(schedule.sessions) == 1 else range(1, seen.shape[1] + 1)
    )
    return Sightings(
        own.table, occasions, seen, ("1",), np.ones(len(seen)), end < np.inf, groups, group, False, bound["id"]
    )


def _first_values(bound: Bound, animal: np.ndarray, order: np.ndarray, firsts: np.ndarray) -> Bound:
    """A row for each animal. A measurement is the first that was taken of it."""
    table, seen, parts = bound.table, bound.table.peek(), {}
    for column in table.columns:
        rows, filled = firsts.copy(), order[np.array([text is not None for text in seen.texts(column)])[order]]
        rows[animal[filled[::-1]]] = filled[::-1]
        parts[column] = table.keeping({column: table.parts[column]}).parts_at(rows)[column]
    return replace(bound, table=table.take(firsts).keeping(parts))


def _groups(bound: Bound, animal: np.ndarray, order: np.ndarray) -> tuple[tuple[Label, ...], np.ndarray]:
    groups, group = of_animals.read_groups(bound, keep=True)
    is_told = (group >= 0) & ~np.array([*map(of_animals.is_not_told, groups), True])[group]
    own = np.full(animal.max() + 1, -1)
    for rows in (order[group[order] >= 0][::-1], order[is_told[order]][::-1]):
        own[animal[rows]] = group[rows]
    if (changed := is_told & (group != own[animal])).any():
        fix = f"Correct the tag or the group. To fit without groups, {option_advice('ignore', bound.header('group'))}."
        bound.refuse(changed, "id", "the animal {} is in another group than at its first capture.", fix)
    return groups, own
