"""Functions along strata in time: earlier and later values, running sums, and peaks."""

from __future__ import annotations

import math

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, clock, plain, time_axis
from mrlang.graph.nodes import Node, Staggered
from mrlang.graph.stated import Quantity
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.syntax import tree as t


def _time(x: Slot, along: Slot, rather_not: Axes = ()) -> Axis:
    axes = x.node().axes
    others = tuple(axis for axis in axes if axis not in rather_not)
    axis = along.axis(ordered=True) if along else time_axis(others) or time_axis(axes)
    if axis is None or axis not in axes:
        cause = f"`{x.text}` does not vary by {f'`{axis.name}`' if axis else 'any strata in time'}."
        raise x.fault(cause, "Give it strata whose labels are numbers or dates.")
    return axis


def _shifted(x: Slot, steps: Slot, along: Slot, way: int) -> Node:
    value, lag = x.node(), steps.known() if steps else g.data(1)
    time = _time(x, along, lag.axes)
    if lag.axes:
        is_wrong = ~np.isnan(lag.known) & ((lag.known < 0) | (lag.known % 1 != 0))
        steps.require(lag, is_wrong, "this lag is {}", "Give a whole number of strata, 0 or more.")
    else:
        steps.whole(1, least=1, most=max(len(time) - 1, 1))
    axes = tuple(dict.fromkeys((*value.axes, *lag.axes)))
    here = g.positions((time,), axes)
    there = here + way * g.values_on(lag, axes)
    missing = ~((there >= 0) & (there < len(time)))
    stride = math.prod(value.shape[value.axes.index(time) + 1 :])
    cells = g.positions(value.axes, axes) + np.where(missing, 0, there - here).astype(np.int64) * stride
    if not lag.axes:
        return g.take_or_blank(value, cells, missing, axes)
    # Data too stay as a node, by which `sum` and `start` know of the lag.
    return Staggered(axes, (value,), index=cells, missing=missing, time=time, by=lag.axes)


@builtin("function", optional="steps along")
def previous(_call: Call, x: Slot, steps: Slot, *, along: Slot) -> Node:
    """The value so many strata earlier (1), `along` time. `steps` can vary by other strata, such as ages. It is blank
    at first, unless you write `start(...) then`."""
    return _shifted(x, steps, along, -1)


@builtin("function", optional="steps along")
def next_(_call: Call, x: Slot, steps: Slot, *, along: Slot) -> Node:
    """As `previous`, but later. It is blank at the last, unless you write `end(...) then`."""
    return _shifted(x, steps, along, 1)


@builtin("function", optional="along")
def cumulative(_call: Call, x: Slot, *, along: Slot) -> Node:
    """The sum so far `along` time, this stratum included."""
    value, time = x.node(), _time(x, along)
    others = tuple(axis for axis in value.axes if axis is not time)
    return g.spread(g.cumsum(g.spread(value, (*others, time))), value.axes)


def _largest(value: Node, keep: tuple[Axis, ...]) -> Node:
    """Over the other axes, by rounds in which the two halves meet. Every cell has a number."""
    others = tuple(axis for axis in value.axes if axis not in keep)
    left = g.spread(value, (*keep, *others))
    cells = np.arange(left.size).reshape(*(len(axis) for axis in keep), -1)
    while cells.shape[-1] > 1:
        half = (cells.shape[-1] + 1) // 2
        axes = (*keep, plain(half))
        left = g.maximum(g.take(left, cells[..., :half], axes), g.take(left, cells[..., -half:], axes))
        cells = np.arange(left.size).reshape(left.shape)
    return g.flattened(left, keep)


def _without_blanks(call: Call, value: Node) -> Node:
    blank = call.context.blanks(value)
    return g.where(g.data(blank, value.axes), -np.inf, value) if blank.any() else value


@builtin("function", optional="by")
def largest(call: Call, x: Slot, *, by: Slot) -> Node:
    """The largest value over all strata, or one for each of `by`. Blanks are skipped."""
    value = x.node()
    by.check_axes(by.axes(), value.axes)
    return _largest(_without_blanks(call, value), by.axes())


@builtin("function", optional="along")
def peak(call: Call, x: Slot, *, along: Slot) -> list[Quantity]:
    """For `report`: the first stratum `along` time in which the value is largest."""
    value, time = _without_blanks(call, x.node()), _time(x, along)
    others = tuple(axis for axis in value.axes if axis is not time)
    is_largest = g.apply("eq", value, _largest(value, others))
    first = -_largest(g.where(is_largest, -g.positions_on(time), -float(len(time))), others)
    start, step = clock(time)
    # Several that are reported with no name go by what each is the peak of.
    unnamed = [item.value for item in call.context.outline.reports if not item.name]
    peaks = [e.place for e in unnamed if isinstance(e, t.Call) and e.function.name == "peak"]
    prefix = (x.text,) if len(peaks) > 1 and call.place in peaks else ()
    return [Quantity("peak", g.data(start) + g.data(step) * first, prefix, clock=time)]
