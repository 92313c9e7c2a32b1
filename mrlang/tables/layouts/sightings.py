"""Capture histories as they are, animal by animal: with states, occasions not sampled, and losses on capture."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from mrlang.errors import Notice, error, listing
from mrlang.tables import names
from mrlang.tables.account import Account
from mrlang.tables.layouts.histories import ID, Histories, history_column, read_histories
from mrlang.tables.layouts.occasions import MARKS_FIX, interval_column, uneven_intervals
from mrlang.tables.layouts.strata import label_column
from mrlang.tables.layouts.tallies import find_any
from mrlang.tables.table import Label, Table

NOT_SAMPLED, NOT_CAUGHT = -1, 0
_LOST_CODE, _UNKNOWN = "2", -2
# People use these for a state that could not be told.
_UNSURE = ("U", "u", "X", "x", "?")


@dataclass(frozen=True)
class Sightings:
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

    @property
    def caught(self) -> np.ndarray:
        return self.seen > 0

    @property
    def first(self) -> np.ndarray:
        return self.caught.argmax(1)

    @property
    def last(self) -> np.ndarray:
        return len(self.occasions) - 1 - self.caught[:, ::-1].argmax(1)

    @property
    def totals(self) -> str:
        said = f"{self.count.sum():,.0f} animals; {self.count @ (self.caught.sum(1) - 1):,.0f} recaptures"
        return said + (f"; {lost:,.0f} lost on capture" if (lost := self.count @ self.lost) else "")

    def rows(self, kept: np.ndarray, table: Table) -> Sightings:
        arrays = {name: getattr(self, name)[kept] for name in ("seen", "count", "lost", "group")}
        return replace(self, table=table, **arrays)


def holds_histories(table: Table) -> bool:
    """Whether its rows are animals or their captures, and not the totals of occasions."""
    has_totals = any(names.matches("released|releases|marked|recaptured|recaptures", c) for c in table.columns)
    return bool(history_column(table) or find_any(table, *ID)) or not has_totals


def read_sightings(table: Table, codes: Sequence[str] | None = ("1",)) -> Sightings:
    """With `codes` of None, they are whichever occur. If 1 is the only one, 2 means caught and not released."""
    if not holds_histories(table):
        fix = "Give each animal's capture history, or a row for each capture with its `id` and `occasion`."
        raise error(table.name, "this model needs each animal's history, but the table holds totals.", fix)
    histories = read_histories(table.keeping(table.parts), with_states=codes is None or tuple(codes) != ("1",))
    codes = _codes_in(histories) if codes is None else tuple(codes)
    meaning = np.full(256, _UNKNOWN, np.int8)
    meaning[[ord("."), ord("0")]] = NOT_SAMPLED, NOT_CAUGHT
    meaning[[ord(code) for code in codes]] = np.arange(len(codes)) + 1
    ends = np.zeros(histories.marks.shape, bool)
    if codes == ("1",):
        meaning[ord(_LOST_CODE)], ends = 1, histories.marks == _LOST_CODE.encode()
    seen = meaning[histories.marks.view(np.uint8)]
    _refuse_codes(histories, (seen == _UNKNOWN).any(1), codes)
    lost, is_by_position = histories.lost | ends.any(1), bool(histories.column)
    found = Sightings(
        histories.table, histories.occasions, seen, codes, histories.count, lost, histories.groups, histories.group,
        is_by_position,
    )  # fmt: skip
    if (early := np.flatnonzero(ends.any(1) & (ends.argmax(1) < found.last))).size:
        cause = "a 2 means caught and not released, but this animal was caught again."
        raise error(found.table.locate(early[0], histories.column), cause, "Write 1 for every capture but the last.")
    never = found.caught.sum(1) == 0
    found = found.rows(~never, found.table.leave_out(never, "never caught"))
    if not found.count.sum():
        raise error(table.name, "no animal was ever caught.", "Check the histories and their counts.")
    return found.rows(found.count > 0, found.table.leave_out(found.count == 0, "no animals"))


def _codes_in(histories: Histories) -> tuple[str, ...]:
    used = [chr(byte) for byte in np.unique(histories.marks.view(np.uint8))]
    codes = tuple(code for code in used if code.isalnum() and code != "0")
    table = histories.table
    if len({code.casefold() for code in codes}) < len(codes):
        cause = f"the states ({listing(codes, 20)}) have the same letter in upper and in lower case."
        raise error(table.name, cause, "Write each state in one way, or give different states different letters.")
    if unsure := [code for code in codes if code in _UNSURE]:
        message = f"{table.name}: `{unsure[0]}` was taken as a state of its own. If it means that the state could not "
        table.remark(Notice("unsure-state", f"{message}be told, write a `histories` block with `recorded`."))
    return codes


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
    result.inherit(found.table)
    result.accounts += (Account(found.table.name, said=found.totals),)
    return result


def write_histories(seen: np.ndarray, codes: Sequence[str]) -> list[str]:
    letters = np.array([".", "0", *codes], "S1")[seen + 1]
    return np.ascontiguousarray(letters).view(f"S{seen.shape[1]}").ravel().astype(str).tolist()


def with_occasions_and_groups(table: Table) -> Table:
    """A table of counts, with its labels in columns named `occasion` and `group`."""
    group = find_any(table, "group", "sex")
    when = table.find("occasion") or label_column(table, "occasion", [group] if group else [])
    labels = {"group": table.parts[group] if group else Table.of("", {"group": ["all"] * len(table)}).parts["group"]}
    others = {column: part for column, part in table.parts.items() if column not in (when, group)}
    return table.keeping({"occasion": table.parts[when], **labels, **others})
