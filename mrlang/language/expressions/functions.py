"""Functions of strata, whole columns and tables."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axis, time_axis
from mrlang.graph.nodes import Staggered
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call, column
from mrlang.language.expressions.numbering import as_covariate, position_of, value_of
from mrlang.language.expressions.values import plain_value
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.labels import show
from mrlang.tables.layouts.stocks import tidy_stocks


@builtin("function")
def position(_call: Call, strata: Slot) -> Node:
    """Each stratum's place in order: 1, 2, and so on."""
    return position_of(strata.axis())


@builtin("function")
def value(_call: Call, strata: Slot) -> Node:
    """Each stratum's label as a number. A date is the number of days since the start of 1970."""
    axis = strata.axis()
    if (labels := value_of(axis)) is None:
        raise strata.fault(f"the labels of `{axis.name}` are not numbers or dates.", f"Write `position({axis.name})`.")
    return labels


def _given(x: Slot) -> Node:
    return g.data(~x.context.blanks(x.node()), x.node().axes)


@builtin("function", optional="by over")
def sum_(_call: Call, x: Slot, *, by: Slot, over: Slot) -> Node:
    """The sum over all strata, or one sum for each of `by`, or the sum `over` just some strata. Blanks are skipped,
    except in a sum over lags."""
    value = x.node()
    if by and over:
        raise over.fault("`by` and `over` say the same in opposite ways.", "Keep one.")
    (by or over).check_axes((by or over).axes(), value.axes)
    kept = tuple(axis for axis in value.axes if axis not in over.axes()) if over else by.axes()
    lags = (lag for lag in g.ancestors([value]) if isinstance(lag, Staggered) and lag.time in kept)
    if any(axis in value.axes and axis not in kept for lag in lags for axis in lag.by):
        # A run that lacks its oldest fish is unknown, and not small.
        return g.total(value, kept)
    return g.total(g.where(_given(x), value, 0.0), kept)


@builtin("function", optional="by")
def mean(call: Call, x: Slot, *, by: Slot) -> Node:
    """The mean over all strata, or one mean for each of `by`. Blanks are skipped."""
    return sum_(call, x, by=by, over=replace(by, value=None)) / g.total(_given(x), by.axes())


@builtin("function")
def sd(_call: Call, x: Slot) -> Node:
    """The standard deviation of a column over the strata. Blanks are skipped."""
    values = x.known().known
    values = values[~np.isnan(values)]
    return g.data(values.std(ddof=1) if values.size > 1 else 0.0)


@builtin("function")
def standardise(call: Call, x: Slot) -> Any:
    """A column, or each of a list, less its mean and divided by its standard deviation."""
    if isinstance(x.value, list):
        return [standardise(call, item) for item in x.items()]
    x = replace(x, value=as_covariate(x, any_step=True))
    value, spread = x.known(), sd(call, x)
    if not spread.known > 0:
        raise x.fault("this has the same value in every stratum.", "Leave it out of the model.")
    return (value - g.data(np.nanmean(value.known))) / spread


@builtin("function")
def either(_call: Call, *values: Slot) -> None:
    """The first value that is not `none` and not a column that its table lacks."""


@builtin("function", optional="among")
def size(_call: Call, strata: Slot, *, among: Slot) -> Node:
    """The number of strata, or of crossings of a list of them. With `among`, only those that it lists count."""
    is_limited = among.assign is not None
    return g.data(math.prod(len(axis) for axis in strata.axes() if not is_limited or axis in among.axes()))


@builtin("function")
def other_than(_call: Call, strata: Slot, left_out: Slot) -> list[Axis]:
    """A list of strata without some of them."""
    return [axis for axis in strata.axes() if axis not in left_out.axes()]


@builtin("function")
def labels(_call: Call, *values: Slot) -> list[Any]:
    """For `strata`: the labels of some strata, and any more, as one list."""
    items = (item.value for value in values for item in value.items())
    return [show(label) for x in items for label in (x.labels if isinstance(x, Axis) else [plain_value(x)])]


@builtin("function")
def rows(call: Call, table: Slot) -> None:
    """For `strata`: each row of a table is a stratum, and its other columns are just values. `rows(table.column)`
    labels them by that column."""
    raise error(call.place, "`rows` belongs in a `strata` line.", "Write `strata fish = rows(table)`.")


@builtin("function")
def at(_call: Call, strata: Slot, labels: Slot, values: Slot) -> Node | None:
    """Values at some labels, and blanks at the rest. One value serves for all the labels."""
    axis = strata.axis()
    cells, numbers = labels.positions(axis), [item.number() for item in values.items()]
    if not cells and not numbers:
        return None
    if not cells or len(numbers) not in (1, len(cells)):
        raise values.fault(
            f"there are {len(cells)} labels and {len(numbers)} values.", "Give one value, or one for each."
        )
    result = np.full(len(axis), np.nan)
    result[cells] = numbers
    return g.data(result, (axis,))


@builtin("function")
def season(_call: Call, x: Slot) -> Node:
    """True from a column's first value to its last, and false in the blanks before and after."""
    value = x.known()
    if (axis := time_axis(value.axes)) is None:
        raise x.wrong("a column over strata in time")
    given, along = ~np.isnan(value.known), value.axes.index(axis)
    return g.data((given.cumsum(along) > 0) & np.flip(np.flip(given, along).cumsum(along) > 0, along), value.axes)


@builtin("function")
def columns(call: Call, table: Slot, names: Slot) -> Any:
    """A table's column by its name as text, or a list of columns by a list of names."""
    found = [column(call.context, table.table(), str(plain_value(n.value)), names.place) for n in names.items()]
    return found if isinstance(names.value, list) else found[0] if found else None


@builtin("function", optional="pool_stocks pool_strata")
def stock_table(call: Call, table: Slot, *, pool_stocks: Slot, pool_strata: Slot) -> NamedTable:
    """Genetic results as proportions that add up to 1, with stocks or strata pooled as asked."""
    pools = [plain_value([item.value for item in slot.items()]) for slot in (pool_stocks, pool_strata)]
    table_and_notes = tidy_stocks(table.table().table, pools[0], pools[1], (pool_stocks.place, pool_strata.place))
    call.context.add(*table_and_notes[1])
    return NamedTable(call.path, table_and_notes[0])
