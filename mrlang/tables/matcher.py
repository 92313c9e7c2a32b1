"""Bind a table's columns to the roles of a layout.

A layout is data: its roles, each with its usual headers and what it may hold, and the invariants that a true reading
satisfies. `match` lists the bindings that the headers and the values allow. With one, the reader gets it. With
rivals, or with a column left over that could change the answer, it stops and shows the option that settles it.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from mrlang.errors import Fault, InputError, error, listing
from mrlang.tables import names
from mrlang.tables.identity import Label, number_labels
from mrlang.tables.leftovers import watch_flags
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import numbers_in
from mrlang.tables.table import Table

# A test of one column. It is handed a table whose columns do not count as used when they are looked at.
Test = Callable[[Table, str], bool]
_MOST_CANDIDATES = 4
_SAME_MEASURE = 0.95  # A correlation of ranks.
ITS_NAME = "$^"  # As the first pattern: a column with the role's very name has no rivals.


@dataclass(frozen=True)
class Role:
    """A column that is given this `name`, by the option `column.NAME` or by a step, has the role whatever it holds."""

    name: str
    what: str  # As in "this could be ...".
    # Patterns for the usual headers, with or without words such as "No. of". A column that matches a later pattern
    # is a candidate only if none matches an earlier one. The name itself belongs to the first.
    headers: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()  # Those of the headers that the manual gives, which need no note.
    holds: Test | None = None  # What a candidate's cells must be like.
    is_needed: bool = False
    is_label: bool = False  # Its cells only tell rows apart, so two columns that do that alike are as good.
    is_measure: bool = False  # Two columns that rise and fall together are one measure in two units.
    could_be: Test | None = None  # If no column has the role, a left-over one that passes this stops the reading.


@dataclass(frozen=True)
class Layout:
    roles: tuple[Role, ...]
    # Each gives the fault in a reading, or None. A reading with a fault gives way to any that has none.
    invariants: tuple[Callable[[Bound], Fault | None], ...] = ()
    signs: tuple[Callable[[Bound], bool], ...] = ()  # What is nearly always so. These only choose between readings.


@dataclass(frozen=True)
class Bound:
    """A table's columns by their roles. `table` is for locating faults, and for the columns that a study names."""

    table: Table
    columns: Mapping[str, str]

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def __getitem__(self, role: str) -> str:
        return self.columns[role]

    def __len__(self) -> int:
        return len(self.table)

    @property
    def spare(self) -> list[str]:
        return [column for column in self.table.columns if column not in self.columns.values()]

    def header(self, role: str) -> str:
        return self.table.header(self[role])

    def where(self, role: str) -> str:
        return f"{self.table.name}, column `{self.header(role)}`"

    def is_chosen(self, role: str) -> bool:
        return self.table.parts[self[role]].is_chosen

    def counts(self, role: str) -> np.ndarray:
        return self.table.counts(self[role])

    def numbers(self, role: str) -> np.ndarray:
        return self.table.numbers(self[role])

    def labels(self, role: str) -> list[Label | None]:
        return self.table.labels(self[role])

    def texts(self, role: str) -> list[str | None]:
        return self.table.texts(self[role])

    def identities(self, role: str) -> np.ndarray:
        """A number from 0 for each distinct label, however it is spelled. A blank is -1."""
        return number_labels(self.texts(role))

    def refuse(self, wrong: np.ndarray, role: str, cause: str, fix: str) -> None:
        self.table.refuse(wrong, self[role], cause, fix)

    def take(self, rows: np.ndarray) -> Bound:
        return replace(self, table=self.table.take(rows))

    def leave_out(self, unwanted: np.ndarray, why: str) -> Bound:
        return replace(self, table=self.table.leave_out(unwanted, why))

    def having(self, role: str, column: str | None) -> Bound:
        """The same, with this column in the role, or with the role empty."""
        others = {name: found for name, found in self.columns.items() if name != role}
        return replace(self, columns=others | ({role: column} if column else {}))


def candidates(table: Table, role: Role) -> list[str]:
    """The columns that could have a role, going by their headers and cells. One with its very name comes first."""
    exact = [column for column in table.columns if names.meaning(column) == names.meaning(role.name)]
    if chosen := [column for column in exact if table.parts[column].is_chosen]:
        return chosen[:1]
    seen = table.peek() if role.holds else table
    for rank, pattern in enumerate(role.headers or (ITS_NAME,)):
        headed = [column for column in table.columns if _is_headed(table, column, pattern)]
        found = list(dict.fromkeys([*exact * (rank == 0), *headed]))
        if found := [column for column in found if role.holds is None or role.holds(seen, column)]:
            return found[:_MOST_CANDIDATES]
    return []


def _is_headed(table: Table, column: str, pattern: str) -> bool:
    part = table.parts[column]
    if column.endswith(names.DISPLACED):
        return False
    if part.is_chosen:
        return re.fullmatch(pattern, column) is not None
    gist = names.gist(part.header)
    return any(re.fullmatch(pattern, text) for text in (column, *([gist] if gist else [])))


def fits(table: Table, layout: Layout) -> bool:
    """Whether each role that the layout needs has a column of its own."""
    needed = [role for role in layout.roles if role.is_needed]
    return any(len(set(columns)) == len(needed) for columns in product(*(candidates(table, role) for role in needed)))


def match(table: Table, layout: Layout) -> Bound:
    watch_flags(table)
    readings = list(_bindings(table, layout))
    seen = table.peek()
    faults = [_first_fault(Bound(seen, columns), layout) for columns in readings]
    sound = [columns for columns, fault in zip(readings, faults) if fault is None]
    if not sound:
        raise InputError([fault for fault in faults[:1] if fault])
    for sign in layout.signs if len(sound) > 1 else ():
        sound = [columns for columns in sound if sign(Bound(seen, columns))] or sound
    for role in layout.roles:
        _refuse_rivals(seen, role, list(dict.fromkeys(columns.get(role.name, "") for columns in sound)))
    bound = Bound(table, sound[0])
    for role in layout.roles:
        if role.name in bound:
            _say_reading(bound, role)
        elif role.could_be and (column := next((c for c in _unused(bound) if role.could_be(seen, c)), None)):
            raise undecided(table, column, role.name, role.what)
    return bound


def undecided(table: Table, column: str, role: str, what: str) -> InputError:
    header = table.header(column)
    fix = f"If it is, {option_advice(f'column.{role}', header)}. If not, {option_advice('ignore', header)}."
    return error(f"{table.name}, column `{header}`", f"this could be {what}.", fix)


def _unused(bound: Bound) -> list[str]:
    """The spare columns of files, but for those that a study's steps have dealt with."""
    return [column for column in bound.spare if (entry := bound.table.parts[column].entry) and not entry.in_steps]


def _bindings(table: Table, layout: Layout) -> Iterator[dict[str, str]]:
    """Each way to give the roles columns of their own. A column goes to the first role that can have no other."""
    options: dict[str, list[str]] = {}
    taken: set[str] = set()
    for role in layout.roles:
        found = [column for column in candidates(table, role) if column not in taken]
        if role.is_needed and not found:
            found = [table.require(role.name)]
        if found:
            options[role.name] = found
            taken.update(found * (len(found) == 1))
    every = [dict(zip(options, columns)) for columns in product(*options.values())]
    most = max(len(set(columns.values())) for columns in every)
    return (columns for columns in every if len(set(columns.values())) == most)


def _first_fault(bound: Bound, layout: Layout) -> Fault | None:
    return next(filter(None, (invariant(bound) for invariant in layout.invariants)), None)


def _refuse_rivals(table: Table, role: Role, columns: Sequence[str]) -> None:
    """Columns that say the same, as a tag and a serial number for each animal do, are no rivals."""
    columns = [column for column in columns if column]
    if len(columns) < 2:
        return
    if role.is_measure:
        measures = pd.DataFrame({c: numbers_in(table, c) for c in columns}, range(len(table)), dtype=float)
        if (measures.corr("spearman") > _SAME_MEASURE).all(axis=None):
            return
    cells = [number_labels(texts) if role.is_label else np.array(texts) for texts in map(table.texts, columns)]
    if any(not np.array_equal(cells[0], other) for other in cells[1:]):
        headers = [table.header(column) for column in columns]
        cause = f"each of {listing(f'`{header}`' for header in headers)} could be {role.what}, and they differ."
        fix = " ".join(f"If `{header}` is, {option_advice(f'column.{role.name}', header)}." for header in headers)
        raise error(table.name, cause, fix)


def _say_reading(bound: Bound, role: Role) -> None:
    table, column = bound.table, bound[role.name]
    if twin := table.parts[column].twin:
        cause = f"two columns, `{table.header(column)}` and `{twin}`, could both be `{role.name}`."
        raise error(table.name, cause, "Rename or remove one of them.")
    if names.meaning(column) != names.meaning(role.name) and column not in role.aliases:
        table.remark(note(f"{table.name}: the column `{table.header(column)}` was read as `{role.name}`."))
