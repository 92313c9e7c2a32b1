"""Read recaptures in any layout into counts by stratum of release and lag, and write simulated ones back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrlang.errors import Fault, Place, error, listing, raise_all
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain, shape
from mrlang.graph.observations import Sink
from mrlang.language.context import Context
from mrlang.language.inputs.columns import (
    NamedTable,
    Origin,
    key_column,
    key_table,
    label_positions,
    locate,
    refuse_lost_counts,
)
from mrlang.language.slot import Slot
from mrlang.tables.labels import show
from mrlang.tables.layouts.recaptures import (
    check_series,
    compare_with_list,
    could_be_recaptures,
    lag_columns,
    list_columns,
)
from mrlang.tables.names import likeliest
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Table
from mrlang.tables.vocabulary import column_for


@dataclass(frozen=True)
class Recaptures:
    counts: np.ndarray  # By flat stratum of release, then lag. NaN is unknown.
    locate: Callable[[int, int], Place | str]
    write: Callable[[Sink, np.ndarray, np.ndarray], None]
    table: Table | None = None  # If they are columns of one, and so can have blanks.
    has_zeros: bool = True  # Whether any is written as 0.


def from_column(slot: Slot, axes: Axes) -> Recaptures:
    x = g.spread(slot.counts(axes), axes)

    def write(sink: Sink, counts: np.ndarray, blanks: np.ndarray) -> None:
        slot.writer(x).write(sink, np.where(blanks[:, 0], np.nan, counts.sum(1)).reshape(x.shape))

    table, counts = next((origin.table for origin in x.origins), None), x.known.reshape(-1, 1)
    return Recaptures(counts, lambda row, _lag: locate(x, row, slot.place), write, table, bool((counts == 0).any()))


def from_table(context: Context, source: NamedTable, slot: Slot, axes: Axes) -> Recaptures:
    table = source.table
    context.tables[source.name] = table
    other_strata = [column for axis in axes[:-1] if (column := key_column(table, axis))]
    if listed := list_columns(table, other_strata, not axes or key_column(table, axes[-1]) is not None):
        return from_list(context, source, axes, *listed, slot.place)
    keyed = key_table(source, context.strata(), None)
    slot.check_axes(keyed.axes, axes)
    lags, time = lag_columns(table), axes[-1] if axes else None
    labels = [
        table.header(column) if label is None else label
        for column, label in zip(table.columns, table.header_labels(table.columns))
    ]
    days = {p: c for c, label in zip(table.columns, labels) if time and (p := time.position(label)) is not None}
    if not lags and (column := table.find("recaptured") or (None if days else column_for(table, "recaptured"))):
        value = keyed.column(column)
        return from_column(Slot(context, slot.path, "recaptured", slot.place, None, value), axes)
    if not time or not (lags or days):
        fix = "Give it a column `recaptured`, columns `lag0`, `lag1`, ..., or a column for each stratum of recapture. "
        fix += "A list of fish needs `released_on` and `recaptured_on` (--data recaptures=FILE)."
        raise error(table.name, "there is no column of recaptures.", f"{_guess(table)}{fix}")
    check_series(table, lags or days, [c for axis in axes if (c := key_column(table, axis))], bool(lags))
    if not lags:
        stray = [c for c, label in zip(table.columns, table.header_labels(table.columns)) if label is not None]
        for column in (c for c in stray if c not in days.values()):
            if (rows := np.flatnonzero(table.counts(column) > 0)).size:
                raise error(table.locate(int(rows[0]), column), "these recaptures are outside the strata.", _OUTSIDE)
    rows, start_at = (
        np.broadcast_to(g.values_on(g.data(keyed.rows, keyed.axes), axes), shape(axes)).astype(int).ravel(),
        g.positions((time,), axes).ravel(),
    )
    g.check_size((*axes, plain(max(lags) + 1 if lags else len(time))))
    counts = np.zeros((len(rows), max(lags) + 1 if lags else len(time)))
    faults = []
    for position, column in (lags or days).items():
        refuse_lost_counts(Origin(keyed, column))
        values = np.append(table.counts(column), np.nan)[rows]
        lag = np.full(len(rows), position) if lags else position - start_at
        counts[lag >= 0, lag[lag >= 0]] = values[lag >= 0]
        faults += [Fault(table.locate(rows[r], column), *_EARLY) for r in np.flatnonzero((lag < 0) & (values > 0))]
    raise_all(faults)
    given = np.any([~np.isnan(np.append(table.counts(c), np.nan)[rows]) for c in (lags or days).values()], axis=0)
    counts[~given] = np.nan
    columns = list((lags or days).values())
    span = f"`{table.header(columns[0])}` to `{table.header(columns[-1])}`"
    table.facts[columns[0]] = f"{np.nansum(counts):,.0f} recaptured, in {span}"

    def where(row: int, lag: int) -> str:
        column = lags.get(lag) if lags else days.get(start_at[row] + lag)
        return table.locate(int(rows[row]), column) if rows[row] >= 0 else table.name

    def write(sink: Sink, simulated: np.ndarray, blanks: np.ndarray) -> None:
        current, width = sink.tables.get(source.name, table), max(lags or [0], default=0) + 1
        width = max(width, len(np.trim_zeros(simulated.sum(0), "b")))
        simulated = np.pad(simulated, ((0, 0), (0, max(0, width - simulated.shape[1]))))
        simulated[:, : counts.shape[1]][blanks[:, : simulated.shape[1]]] = np.nan
        # The lags replace the columns of a matrix, and any total of the real recaptures.
        stale = [*(() if lags else days.values()), column_for(table, "recaptured")]
        current = current.keeping({name: part for name, part in current.parts.items() if name not in stale})
        for lag in range(width):
            values = np.zeros(len(table))
            values[rows[rows >= 0]] = simulated[rows >= 0, lag]
            current = current.with_numbers(lags.get(lag, f"lag{lag}"), values)
        sink.tables[source.name] = current

    return Recaptures(counts, where, write, table, any((table.counts(c) == 0).any() for c in columns))


def _guess(table: Table) -> str:
    """Advice on the column that is likeliest to hold the recaptures, of those that nothing else uses."""
    spare = {column: table.header(column) for column in table.columns if could_be_recaptures(table, column)}
    likely = likeliest("recaptured", spare) or next(iter(spare), None)
    if likely is None:
        return ""
    others = [f"`{header}`" for column, header in spare.items() if column != likely]
    advice = f"If `{spare[likely]}` holds them, {option_advice('column.recaptured', spare[likely])}. "
    return advice + f"It could also be {listing(others)}. " * bool(others)


_EARLY = ("this recapture is dated before its release.", "Correct one of the two dates.")
_OUTSIDE = "Correct the date, or add strata so that they cover it."


def from_list(
    context: Context, source: NamedTable, axes: Axes, start: str, end: str, count: str | None, place: Place
) -> Recaptures:
    table = source.table
    context.tables[source.name] = table
    if not axes or not axes[-1].ordered:
        raise error(place, "a list of recaptures needs releases by strata in time.", "Give `marked` as a column.")
    time, keys = axes[-1], [key_column(table, axis) or table.require(axis.title) for axis in axes[:-1]]
    places = [label_positions(table, column, axis) for column, axis in zip((*keys, start, end), (*axes, time))]
    numbers = table.counts(count) if count else np.ones(len(table))
    faults = [
        Fault(table.locate(int(r), count), "this count is blank.", "Fill it in.")
        for r in np.flatnonzero(np.isnan(numbers))
    ]
    for column, axis, position in zip((*keys, start, end), (*axes, time), places):
        cause = f"this is outside the strata, which run from {show(axis.labels[0])} to {show(axis.labels[-1])}."
        faults += [Fault(table.locate(r, column), cause, _OUTSIDE) for r in np.flatnonzero(position < 0)[:10]]
    lags = places[-1] - places[-2]
    faults += [Fault(table.locate(r, end), *_EARLY) for r in np.flatnonzero((lags < 0) & (places[-1] >= 0))[:10]]
    raise_all(faults)
    cells = np.ravel_multi_index(tuple(places[:-1]), shape(axes))
    g.check_size((*axes, plain(lags.max(initial=0) + 1)))
    counts = np.zeros((np.prod(shape(axes)), lags.max(initial=0) + 1))
    np.add.at(counts, (cells, lags), numbers)
    each = f"counted in `{table.header(count)}`" if count else "one to a row"
    table.facts[end] = f"{numbers.sum():,.0f} recaptured, {each}"
    for other in context.tables.values():
        if other is not table:
            compare_with_list(other, table, numbers.sum())

    def where(row: int, lag: int) -> str:
        found = np.flatnonzero((cells == row) & (lags == lag))
        return table.locate(int(found[0])) if found.size else table.name

    def write(sink: Sink, simulated: np.ndarray, _blanks: np.ndarray) -> None:
        rows, lag = np.nonzero(simulated)
        repeat = np.ones(len(rows), dtype=int) if count else simulated[rows, lag].astype(int)
        index = np.unravel_index(rows, shape(axes))
        labelled = zip((*keys, start, end), (*axes, time), (*index, index[-1] + lag))
        columns = {column: [axis.labels[i] for i in np.repeat(at, repeat)] for column, axis, at in labelled}
        sink.tables[source.name] = Table.of(
            table.name, columns | ({count: simulated[rows, lag].tolist()} if count else {})
        )

    return Recaptures(counts, where, write)
