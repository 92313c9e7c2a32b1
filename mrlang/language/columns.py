"""Line table columns up with strata by label, and remember where each value came from."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mrlang.errors import Fault, Place, error, listing, raise_all
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, Axis, cell_names, shape
from mrlang.tables.labels import show
from mrlang.tables.table import Table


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


def key_table(source: NamedTable, strata: list[Axis], place: Place | None) -> Keyed:
    table = source.table
    keys = {axis: column for axis in strata if (column := key_column(table, axis))}
    axes = tuple(keys)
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
    names_of = cell_names(axes) if len(repeats) else []
    raise_all(
        [
            Fault(
                table.locate(int(inside[i]), next(iter(keys.values()))),
                f"{names_of[cells[i]]} appears twice. It is also at {table.locate(int(rows[cells[i]]))}.",
                "Keep one row for each stratum, or add them up with `group by`.",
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


def check_inside(origin: Origin) -> None:
    """A count in a row that belongs to no stratum would be lost."""
    counts = origin.table.numbers(origin.column)
    spans = "; ".join(f"{a.title} {show(a.labels[0])} to {show(a.labels[-1])}" for a in origin.keyed.axes)
    fix = "Correct the row's label, widen the strata, or leave the row out with `where`."
    raise_all(
        [
            Fault(origin.table.locate(int(row), origin.column), f"this row is outside the strata ({spans}).", fix)
            for row in origin.keyed.outside[counts[origin.keyed.outside] > 0][:10]
        ]
    )
