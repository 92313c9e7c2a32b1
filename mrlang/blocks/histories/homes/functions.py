"""The functions that measure between tables' points, make a mask, and find the strata of a spatial study."""

from __future__ import annotations

from itertools import product

import numpy as np

from mrlang import limits
from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis
from mrlang.graph.homes.first_look import first_look, spread_of
from mrlang.graph.nodes import Node
from mrlang.language.context import Context
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.layouts.occasions import keep_order
from mrlang.tables.layouts.spatial import masks
from mrlang.tables.layouts.spatial.captures import Captures, read_captures
from mrlang.tables.layouts.spatial.places import apart, read_places
from mrlang.tables.options import DEGREES
from mrlang.tables.table import Table

# The first look starts with a mask this many spreads wide, in so many steps, and widens it at most this often.
_FIRST_BUFFER, _STEPS, _TRIES = 8, 12, 3
# A mask is made this much finer than a sampler needs, so that maximum likelihood is exact to more figures.
_FINER = 3.05
_MOST_POINTS = 40_000


def captures_in(context: Context, seen: NamedTable, traps: Slot, effort: Slot) -> Captures:
    tables = [seen, traps.table(), *([effort.table()] if effort else [])]

    def work() -> Captures:
        context.tables |= {x.name: x.table for x in tables}
        return read_captures(seen.table, traps.table().table, effort.table().table if effort else None)

    return context.once((Captures, *(x.name for x in tables)), seen.name, traps.place, work)


def rows_of(slot: Slot) -> Axis:
    """The strata that the study made of a table's rows."""
    source = slot.table()
    slot.context.tables[source.name] = source.table
    for axis in slot.context.strata():
        if axis.rows_of == source.name:
            return axis
    raise slot.fault(f"the rows of `{source.name}` are not strata.", f"Declare `strata NAME = rows({source.name})`.")


def checked_spread(captures: Captures) -> float:
    places = captures.traps.places.metres()
    if not (spread := spread_of(captures, apart(places, places))):
        cause = "no animal was caught at more than one place, so nothing says how far they range."
        raise error(
            captures.bound.table.name,
            cause,
            "Check the tags and the traps. For a number without an area, use `closed`.",
        )
    return spread


@builtin("function", optional="along")
def distance(_call: Call, places: Slot, others: Slot, *, along: Slot) -> Node:
    """The metres from each row of one table to each row of another, by their coordinates. The rows of both must be
    strata. With `along = true` the way follows the line that the second table's points make, such as a stream."""
    axes = rows_of(places), rows_of(others)
    if axes[0] is axes[1]:
        raise others.fault("these are the same table.", "Give the second another name and strata of its own.")
    if len(axes[0]) * len(axes[1]) > limits.ARRAY_CELLS:
        cause = f"{len(axes[0]):,} places and these {len(axes[1]):,} have more than {limits.ARRAY_CELLS:,} distances."
        raise error(others.table().table.name, cause, "Use fewer points, further apart, or only those near the traps.")
    first, second = (read_places(slot.table().table) for slot in (places, others))
    if along.flag():
        return g.data(masks.points_of(second, first).along(first.metres()), axes)
    return g.data(apart(first.metres(), second.metres(first)), axes)


@builtin("function")
def is_line(_call: Call, table: Slot) -> bool:
    """Whether a table's points follow a line, such as a stream, and do not cover an area."""
    return masks.points_of(read_places(table.table().table)).is_line


@builtin("function", optional="effort")
def trapping_strata(call: Call, captures: Slot, traps: Slot, *, effort: Slot) -> NamedTable:
    """Each `occasion`, `session` and `group` of a spatial study."""
    read = captures_in(call.context, captures.table(), traps, effort)
    rows = product(read.sightings.occasions, read.schedule.sessions, read.sightings.groups)
    table = Table.of(captures.table().table.name, dict(zip(("occasion", "session", "group"), zip(*rows))))
    keep_order(table, read.sightings.occasions)
    return NamedTable(call.path, table)


@builtin("function", optional="effort buffer spacing")
def mask_around(call: Call, traps: Slot, captures: Slot, *, effort: Slot, buffer: Slot, spacing: Slot) -> NamedTable:
    """A mask: points `spacing` metres apart, within `buffer` metres of some trap. By default a rough fit to the
    captures makes it so wide and fine that the answer does not depend on it."""
    read = captures_in(call.context, captures.table(), traps, effort)
    places, spread = read.traps.places, checked_spread(read)
    at, is_along = places.metres(), len(places.columns) == 1
    unit, power = (masks.KILOMETRE, 1) if is_along else (masks.HECTARE, 2)
    width = _FIRST_BUFFER * spread
    for _ in range(_TRIES):
        points = masks.lattice_around(at, width, width / _STEPS, is_along)[0]
        rough = first_look(
            read, apart(at, points), points, np.full(len(points), (width / _STEPS) ** power / unit), spread
        )
        if rough.reach < 1.3 * width:
            break
        width = rough.reach
    width = buffer.number(_rounded(rough.reach, np.ceil), "positive")
    step = spacing.number(_rounded(rough.spacing(read) / _FINER, np.floor), "positive")
    most = min(_MOST_POINTS, limits.ARRAY_CELLS / len(at) / 1.2)
    cells = len(masks.lattice_around(at, width, width / _STEPS, is_along)[0]) * (width / _STEPS / step) ** power
    if spacing and (cells > most or step > width / 2):
        fix = f"Leave it out, or give from {step * (cells / most) ** (1 / power):.3g} to {width / 2:.3g} metres."
        raise spacing.fault(f"this gives a mask of about {cells:,.0f} points.", fix)
    step = min(step if cells <= most else _rounded(step * (cells / most) ** (1 / power), np.ceil), width / 2)
    points, nearest = masks.lattice_around(at, width, step, is_along)
    columns = {masks.SIZE: np.full(len(points), step**power / unit), masks.RIM: (nearest > 0.85 * width) * 1.0}
    table = Table.of(call.path, places.as_columns(points) | columns)
    return NamedTable(call.path, table.with_choices({"options": {"unit": DEGREES if places.unit == DEGREES else "m"}}))


def _rounded(x: float, way: np.ufunc) -> float:
    """To two figures."""
    unit = 10.0 ** (np.floor(np.log10(x)) - 1)
    return float(f"{way(x / unit) * unit:.2g}")
