"""Capture histories as they are, animal by animal: with states, occasions not sampled, and losses on capture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from mrlang.errors import error, listing
from mrlang.tables.account import Account
from mrlang.tables.layouts.animals import MARKS_FIX, Histories
from mrlang.tables.layouts.batches import holds_batches, read_batches
from mrlang.tables.layouts.captures import holds_summary
from mrlang.tables.layouts.histories import history_column, read_histories
from mrlang.tables.layouts.occasions import interval_column, keep_order, uneven_intervals
from mrlang.tables.layouts.seen import Seen
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Label, Table

NOT_SAMPLED, NOT_CAUGHT = -1, 0
_LOST_CODE, _UNKNOWN = "2", -2
# People use these for a state that could not be told.
_UNSURE = ("U", "u", "X", "x")
_MANY = 20


@dataclass(frozen=True)
class Sightings(Seen):
    """Every array has a row for each row of `table`."""

    table: Table
    occasions: tuple[Label, ...]
    seen: np.ndarray  # By occasion: NOT_SAMPLED, NOT_CAUGHT, or the place of a code among `codes`, from 1.
    codes: tuple[str, ...]
    count: np.ndarray
    lost: np.ndarray  # Not released at the last capture.
    groups: tuple[Label, ...]
    group: np.ndarray
    is_by_position: bool  # The table does not name its occasions.
    identity: str | None = None  # The column of the tags.
    untagged: np.ndarray | None = None  # Of the `lost`, those that had no tag, and may have been put back without one.
    never_caught: float = 0  # The animals in rows of zeros that were left out.

    @property
    def totals(self) -> str:
        said = f"{self.count.sum():,.0f} animals; {self.count @ (self.caught.sum(1) - 1):,.0f} recaptures"
        return said + (f"; {lost:,.0f} lost on capture" if (lost := self.count @ self.lost) else "")

    def rows(self, kept: np.ndarray, table: Table) -> Sightings:
        arrays = {name: getattr(self, name)[kept] for name in ("seen", "count", "lost", "group")}
        return replace(self, table=table, untagged=None if self.untagged is None else self.untagged[kept], **arrays)

    def refuse_put_back(self) -> None:
        """For a model of abundance in which an animal that is not released with a tag has left the population."""
        if self.untagged is not None and self.identity:
            cause = "this animal had no tag and was given none, so it could be caught as a new one again."
            fix = "If such animals were removed, write 1 for them in a column `lost`. If they were put back, they can "
            fix += "be only of the last occasion: leave out all later ones. Do not leave out just these rows."
            early = self.untagged & (self.first[: len(self.untagged)] < len(self.occasions) - 1)
            self.table.refuse(early, self.identity, cause, fix)


def holds_histories(table: Table) -> bool:
    """Whether its rows are animals or their captures, and not the totals of occasions."""
    return bool(history_column(table)) or not (holds_batches(table) or holds_summary(table))


def read_sightings(
    table: Table, codes: Sequence[str] | None = ("1",), unsure: str = "", keep_unseen: bool = False
) -> Sightings:
    """With `codes` of None, they are whichever occur, and the model knows that those in `unsure` are no states.

    If 1 is the only code, 2 means caught and not released. With `keep_unseen`, rows of zeros are kept.
    """
    if not holds_histories(table):
        fix = "Give each animal's capture history, or a row for each capture with its `id` and `occasion`."
        raise error(table.name, "this model needs each animal's history, but the table holds totals.", fix)
    histories = read_histories(table.keeping(table.parts), True, codes is None or tuple(codes) != ("1",), keep_unseen)
    codes = _codes_in(histories, unsure) if codes is None else tuple(codes)
    meaning = np.full(256, _UNKNOWN, np.int8)
    meaning[[ord("."), ord("0")]] = NOT_SAMPLED, NOT_CAUGHT
    meaning[[ord(code) for code in codes]] = np.arange(len(codes)) + 1
    ends = np.zeros(histories.marks.shape, bool)
    if codes == ("1",):
        meaning[ord(_LOST_CODE)], ends = 1, histories.marks == _LOST_CODE.encode()
    seen = meaning[histories.marks.view(np.uint8)]
    _refuse_codes(histories, (seen == _UNKNOWN).any(1), codes)
    found = Sightings(
        histories.table,
        histories.occasions,
        seen,
        codes,
        histories.count,
        histories.lost | ends.any(1),
        histories.groups,
        histories.group,
        is_by_position=bool(histories.column),
        identity=histories.bound.columns.get("id"),
        untagged=histories.untagged if histories.untagged.any() else None,
        never_caught=histories.never_caught,
    )
    if (early := np.flatnonzero(ends.any(1) & (ends.argmax(1) < found.last))).size:
        cause = "a 2 means caught and not released, but this animal was caught again."
        raise error(found.table.locate(early[0], histories.column), cause, "Write 1 for every capture but the last.")
    if not found.count.sum():
        raise error(table.name, "no animal was ever caught.", "Check the histories and their counts.")
    return found.rows(found.count > 0, found.table.leave_out(found.count == 0, "no animals"))


def _codes_in(histories: Histories, unsure: str) -> tuple[str, ...]:
    used = [chr(byte) for byte in np.unique(histories.marks.view(np.uint8))]
    codes = tuple(code for code in used if code.isalnum() and code != "0")
    table = histories.table
    if len({code.casefold() for code in codes}) < len(codes):
        cause = f"the states ({listing(codes, 20)}) have the same letter in upper and in lower case."
        raise error(table.name, cause, "Write each state in one way, or give different states different letters.")
    if given := [code.strip() for item in table.option("states") or () for code in item.split(",")]:
        if any(len(code) != 1 or not code.isascii() or code in "0." for code in given):
            raise error(table.name, "the option `states` takes one letter or digit for each.", "Correct it.")
        return tuple(sorted(set(given)))
    if doubtful := [code for code in codes if code in _UNSURE and code not in unsure and not _is_of_a_set(code, codes)]:
        fix = f"If it is a state, {option_advice('states', ','.join(codes))}. If it means that the state could not "
        fix += f"be told, give `multistate` the setting `--set unknown_state={doubtful[0]}`."
        raise error(table.name, f"`{doubtful[0]}` could be a state, or a capture whose state is not known.", fix)
    _check_some_are_missed(histories, codes)
    return codes


def _is_of_a_set(code: str, codes: Sequence[str]) -> bool:
    """X beside Y, or U beside T or V, is plainly one more state."""
    return any(abs(ord(code) - ord(other)) == 1 for other in codes)


def _check_some_are_missed(histories: Histories, codes: tuple[str, ...]) -> None:
    """Programs in BUGS and JAGS write the highest code, and not 0, for an animal that was not seen."""
    is_zero, table = histories.marks == b"0", histories.table
    is_missed = (is_zero & np.logical_or.accumulate(~is_zero, axis=1)).any()
    is_plain = len(codes) < 2 or histories.count.sum() < _MANY or not "".join(codes).isdecimal()
    if not is_missed and not is_plain and table.option("unseen") is None:
        cause = "these histories have no 0 after a first capture, so every animal would be caught on every occasion."
        fix = f"If {codes[-1]} means not caught, {option_advice('unseen', int(codes[-1]))}. "
        raise error(table.name, cause, f"{fix}If none was ever missed, {option_advice('unseen', 0)}.")


def _refuse_codes(histories: Histories, wrong: np.ndarray, codes: tuple[str, ...]) -> None:
    if not wrong.any():
        return
    fix = f"{MARKS_FIX} A dot means not sampled. For states, use `multistate`."
    if codes != ("1",):
        fix = f"Write one of {listing(codes, 20)} for a capture, 0 for not caught, and a dot for not sampled."
    if not histories.column:
        raise error(histories.table.locate(int(wrong.argmax())), "this animal's state is not a known one.", fix)
    histories.table.refuse(wrong, histories.column, "{} is not a capture history.", fix)


def count_sightings(found: Sightings, has_states: bool) -> Table:
    """A row for each occasion, state and group, with the animals `caught`, `marked` already, and `released`."""
    states = found.codes if has_states else ("all",)
    keys = list(product(found.occasions, states, found.groups))
    row, occasion = np.nonzero(found.caught)
    cell = (occasion * len(states) + found.seen[row, occasion] - 1) * len(found.groups) + found.group[row]
    is_marked, is_lost = occasion > found.first[row], found.lost[row] & (occasion == found.last[row])
    columns: dict[str, Any] = dict(zip(("occasion", "state", "group"), zip(*keys)))
    for name, counts in (("caught", True), ("marked", is_marked), ("released", ~is_lost)):
        columns[name] = np.bincount(cell, found.count[row] * counts, len(keys))
    intervals, unit = uneven_intervals(found.table, found.occasions)
    if intervals:
        columns[interval_column(unit)] = np.repeat([*intervals, np.nan], len(keys) // len(found.occasions))
    result = Table.of(found.table.name, columns)
    keep_order(result, found.occasions)
    result.inherit(found.table)
    result.accounts += (Account(found.table.name, said=found.totals),)
    return result


def write_histories(seen: np.ndarray, codes: Sequence[str]) -> list[str]:
    letters = np.array([".", "0", *codes], "S1")[seen + 1]
    return np.ascontiguousarray(letters).view(f"S{seen.shape[1]}").ravel().astype(str).tolist()


def with_occasions_and_groups(table: Table) -> Table:
    """A table of counts, with the columns `occasion`, `group`, `caught`, `marked` and `released` under those names."""
    return read_batches(table)
