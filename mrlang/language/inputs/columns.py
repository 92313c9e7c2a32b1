"""Line table columns up with strata by label, and remember where each value came from."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mrlang.errors import Fault, Place, counted, error, listing, raise_all
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, Axis, cell_names, shape
from mrlang.tables.labels import show
from mrlang.tables.names import is_count, meaning, trap_count
from mrlang.tables.roles import find_code, repeat_advice
from mrlang.tables.table import Label, Table

_NOUNS = ("week", "year", "day", "date", "month", "occasion", "period", "stock", "site", "group", "age")
# Strata whose column has just this name, and what they are called.
_CALLED = {name: name for name in ("state", "stage", "node", "pass", "reach", "season", "session")}
_CALLED |= {"recovery": "recovery stratum", "primary": "primary period"}


@dataclass(frozen=True, eq=False)
class NamedTable:
    noun: ClassVar[str] = "a table"
    name: str
    table: Table


@dataclass(frozen=True, eq=False)
class Keyed:
    """For each cell of `axes`, the table's row, or -1. `outside` lists the rows that belong to no cell."""

    source: NamedTable
    axes: Axes
    rows: np.ndarray
    outside: np.ndarray

    def column(self, name: str) -> Node:
        values = np.append(self.source.table.numbers(name), np.nan)[self.rows]
        self.source.table.measured.add(name)
        return g.data(values, self.axes, (Origin(self, name),))


@dataclass(frozen=True, eq=False)
class Origin:
    keyed: Keyed
    column: str

    @property
    def table(self) -> Table:
        return self.keyed.source.table

    @property
    def values(self) -> np.ndarray:
        return self.keyed.column(self.column).known

    def write(self, tables: dict[str, Table], values: np.ndarray, axes: Axes) -> None:
        """Put values into a copy of the table. NaN leaves a cell as it is."""
        name, rows = self.keyed.source.name, self.keyed.rows
        values = g.values_on(g.data(values, axes), self.keyed.axes)
        column = self.table.numbers(self.column).copy()
        given = (rows >= 0) & ~np.isnan(values)
        column[rows[given]] = values[given]
        tables[name] = tables.get(name, self.table).with_numbers(self.column, column)


def key_column(table: Table, axis: Axis) -> str | None:
    return (table.find(axis.column) if axis.column else None) or table.find(axis.name)


def label_positions(table: Table, column: str, axis: Axis) -> np.ndarray:
    """Each row's position along the axis, or -1."""
    labels = table.labels(column)
    if None in labels:
        raise error(table.locate(labels.index(None), column), "this label is blank.", "Fill it in, or delete the row.")
    found = {label: axis.position(label) for label in set(labels)}
    return np.array([-1 if found[label] is None else found[label] for label in labels], dtype=np.int64)


def row_axis(name: str, source: NamedTable) -> Axis:
    """The rows, numbered from 1."""
    source.table.facts.setdefault("", counted(len(source.table), "row"))
    return Axis(name, range(1, len(source.table) + 1), rows_of=source.name)


def key_columns(source: NamedTable, strata: list[Axis]) -> dict[Axis, str]:
    """A column labels one set of strata: those that came from this table, or else that have its name, or came first."""
    table, found = source.table, {axis: column for axis in strata if (column := key_column(source.table, axis))}
    keys: dict[Axis, str] = {}
    for axis in sorted(found, key=lambda axis: (axis.table != source.name, axis.name != found[axis])):
        column = table.find(axis.name) if found[axis] in keys.values() else found[axis]
        if column and column not in keys.values():
            keys[axis] = column
    return {axis: keys[axis] for axis in strata if axis in keys}


def key_table(source: NamedTable, strata: list[Axis], place: Place | None, rows_may_be_strata: bool = False) -> Keyed:
    table = source.table
    strata = [axis for axis in strata if axis.rows_of == source.name] or strata
    keys = key_columns(source, [axis for axis in strata if axis.column or not axis.rows_of])
    axes = tuple(keys)
    own = [axis for axis in strata if axis.rows_of == source.name]
    if not axes and (own or (rows_may_be_strata and len(table) > 1)):
        axis = own[0] if own else row_axis("row", source)
        return Keyed(source, (axis,), np.arange(len(table)), np.zeros(0, dtype=int))
    if not axes and len(table) > 1:
        names = listing(f"`{axis.title}`" for axis in strata)
        fix = (
            f"Give it a column named {names}."
            if strata
            else f"Declare strata, as in `strata week = {source.name}.week`."
        )
        raise error(place or table.name, f"{table.name} has no column that says which stratum a row is for.", fix)
    g.check_size(axes)
    places = np.array([label_positions(table, column, axis) for axis, column in keys.items()]).reshape(-1, len(table))
    inside = np.flatnonzero((places >= 0).all(axis=0))
    cells = np.ravel_multi_index(tuple(places[:, inside]), shape(axes)) if axes else np.zeros(len(inside), dtype=int)
    rows = np.full(math.prod(shape(axes)), -1)
    rows[cells[::-1]] = inside[::-1]
    repeats = np.flatnonzero(rows[cells] != inside)[:10]
    as_rows = f" If each row is a value of its own, declare `strata row = rows({source.name})`."
    names_of = cell_names(axes) if len(repeats) else []
    raise_all(
        [
            Fault(
                table.locate(int(inside[i]), next(iter(keys.values()))),
                f"{names_of[cells[i]]} appears twice. It is also at {table.locate(int(rows[cells[i]]))}.",
                repeat_advice(table, list(keys.values())) + as_rows * rows_may_be_strata,
            )
            for i in repeats
        ]
    )
    return Keyed(source, axes, rows.reshape(shape(axes)), np.setdiff1d(np.arange(len(table)), inside))


def locate(x: Node, cell: int, fallback: Place | str) -> Place | str:
    """The table cell behind one element of a value."""
    found = []
    for origin in x.origins:
        if set(origin.keyed.axes) <= set(x.axes):
            row = int(origin.keyed.rows.ravel()[g.positions(origin.keyed.axes, x.axes).ravel()[cell]])
            if row < 0:
                return f"{origin.table.name}, column `{origin.column}` (no row for {cell_names(x.axes)[cell]})"
            found.append(
                (not np.isnan(origin.table.numbers(origin.column)[row]), origin.table.locate(row, origin.column))
            )
    return min(found, key=lambda entry: entry[0])[1] if found else fallback


def say_strata(table: Table, column: str, labels: Sequence[Label], ordered: bool) -> None:
    """Note the strata for the table's account, as in "24 weeks, 10 to 33"."""
    if list(labels) == ["all"]:
        return
    size = counted(len(labels), _CALLED.get(column) or next((word for word in _NOUNS if word in column), "stratum"))
    span = f"{show(labels[0])} to {show(labels[-1])}" if ordered and len(labels) > 1 else listing(map(show, labels), 4)
    table.facts[column] = f"{size}, {span}" if ordered else f"{size} ({span})"


def check_inside(origin: Origin) -> None:
    """Take a column as counts. Its total goes into the table's account, and no part of it may be lost."""
    refuse_lost_counts(origin)
    table, column = origin.table, origin.column
    counts = table.numbers(column)
    if (counts < 0).any() and (code := find_code(table, column)):
        raise_all([code])
    if column not in table.facts and (total := np.nansum(counts)) % 1 == 0:
        name = trap_count(column) or meaning(column)
        is_plain = is_count(name) and name.endswith(("ed", "caught"))
        words = name if is_plain else f"in `{table.header(column)}`"
        blanks = int(np.isnan(counts).sum())
        table.facts[column] = f"{total:,.0f} {words}" + f" ({blanks:,} blank)" * bool(blanks)


def refuse_lost_counts(origin: Origin) -> None:
    """A count would be lost in a row that belongs to no stratum, and misplaced in cells that are merged."""
    counts, entry = origin.table.numbers(origin.column), origin.table.parts[origin.column].entry
    if entry and entry.merged:
        raise_all([entry.merged])
    _refuse_outside(origin, counts > 0)


def refuse_rows_outside(origin: Origin) -> None:
    """A measurement would be lost in a row that belongs to no stratum."""
    _refuse_outside(origin, ~np.isnan(origin.table.numbers(origin.column)))


def _refuse_outside(origin: Origin, matters: np.ndarray) -> None:
    spans = "; ".join(f"{a.title} {show(a.labels[0])} to {show(a.labels[-1])}" for a in origin.keyed.axes)
    fix = "Correct the row's label, widen the strata, or leave the row out with `where`."
    raise_all(
        [
            Fault(origin.table.locate(int(row), origin.column), f"this row is outside the strata ({spans}).", fix)
            for row in origin.keyed.outside[matters[origin.keyed.outside]][:10]
        ]
    )
