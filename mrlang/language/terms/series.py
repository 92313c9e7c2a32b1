"""Random effects: independent, a random walk, and a first-order autoregression."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, Axis, plain, shape, union
from mrlang.graph.laws import Distribution
from mrlang.graph.laws.continuous import as_sd
from mrlang.graph.stated import Demand
from mrlang.graph.terms import Basis, Curve, Fixed, Noise, Terms, Trait
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.distributions import one_of
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import parameter
from mrlang.language.terms.correlated import correlate

_LEAST_SD = 1e-5
# On the logit scale of a correlation's range.
_POSITIVE_START = 1.5
# The SD of a jump. On the log scale, it is a factor of 20.
_JUMP_SD = 3.0
SPREADS = "sd variance precision"
DIFFERENCES = {1: (1.0, -1.0), 2: (1.0, -2.0, 1.0)}


def spread_of(call: Call, default: str, within: Axes, sd: Slot, variance: Slot, precision: Slot) -> Node:
    if not (sd or variance or precision):
        fallback = call.default(default)
        sd, precision = (fallback, precision) if fallback.name == "sd" else (sd, fallback)
    given = one_of(call, (sd, variance, precision))
    value = as_sd(*(parameter(slot, "positive") if slot is given else None for slot in (sd, variance, precision)))
    given.check_axes(value.axes, within)
    # Far below this an SD makes no difference to the model, but rounding error can trap a chain there.
    return value if value.value is not None else g.sqrt(value * value + _LEAST_SD**2)


def series_axes(strata: Slot, by: Slot) -> Axes:
    axis = strata.axis(ordered=True)
    return (*(other for other in by.axes() if other is not axis), axis)


def _own_cells(name: str, axes: Axes, band: Node, lags: Axis, df: Node | None = None) -> Terms:
    """A curve with one coefficient for each cell."""
    count = math.prod(shape(axes))
    flat = g.flattened(g.spread(band, (*axes, lags)), (plain(count), lags))
    basis = Basis(flat, np.arange(count)[:, None], np.ones((count, 1)), df)
    return Terms((Curve(name, axes, lambda _present, _seen: basis, band.axes),))


def _scaled(call: Call, with_sd: Callable[[Node], Terms], sd: Node, axes: Axes, correlated: Slot) -> Terms:
    return correlate(call, with_sd(g.node(1.0)), sd, axes, correlated) if correlated else with_sd(sd)


@builtin("term", optional=f"{SPREADS} correlated")
def iid(call: Call, *strata: Slot, sd: Slot, variance: Slot, precision: Slot, correlated: Slot) -> Terms:
    """An independent normal deviation in each stratum, or each crossing of several. With `correlated`, those strata
    rise and fall together, by correlations that are estimated. In `histories`, `iid(animal)` is a deviation that
    each animal keeps for life. Default: `sd ~ half_normal(1)`."""
    axes = union(slot.axes() for slot in strata)
    if any(isinstance(axis, Trait) for axis in axes):
        if len(axes) > 1 or correlated:
            raise strata[0].fault("an animal's own deviation has no other strata.", "Write `iid(animal)` on its own.")
        # A copy of the strata, since each such term is a trait of its own.
        scores = g.data(axes[0].labels, (replace(axes[0]),))
        return Terms((Fixed(spread_of(call, "sd ~ half_normal(sd = 1)", (), sd, variance, precision) * scores),))
    size = spread_of(call, "sd ~ half_normal(sd = 1)", axes, sd, variance, precision)
    return _scaled(call, lambda size: Terms((Noise(call.path, axes, size),)), size, axes, correlated)


@builtin("term", optional=f"{SPREADS} order by correlated")
def random_walk(
    call: Call, strata: Slot, *, sd: Slot, variance: Slot, precision: Slot, order: Slot, by: Slot, correlated: Slot
) -> Terms:
    """Steps of this SD, starting from 0, so use it with `intercept()`. With `order = 2` the slope walks. With `by`,
    each of those strata has its own walk, and they can be `correlated`. Default: `sd ~ half_normal(1)`."""
    axes = series_axes(strata, by)
    size = spread_of(call, "sd ~ half_normal(sd = 1)", axes[:-1], sd, variance, precision)
    row = np.array(DIFFERENCES[order.whole(1, 1, 2)])
    lags = plain(len(row))
    pattern = g.data(row * (np.arange(len(axes[-1]))[:, None] >= np.arange(len(row))), (axes[-1], lags))
    return _scaled(call, lambda step: _own_cells(call.path, axes, pattern / step, lags), size, axes, correlated)


@builtin("term", optional=f"{SPREADS} correlation by correlated df jumps_after")
def ar1(
    call: Call,
    strata: Slot,
    *,
    sd: Slot,
    variance: Slot,
    precision: Slot,
    correlation: Slot,
    by: Slot,
    correlated: Slot,
    df: Slot,
    jumps_after: Slot,
) -> Terms:
    """Deviations of this SD, each correlated with the one before. With `by`, each of those strata has its own series,
    and they can be `correlated`. With `df`, the steps are Student's t, so a few can be far longer than the rest. The
    step after each label in `jumps_after` has an SD of 3. Defaults: `sd ~ half_normal(1)`,
    `correlation ~ uniform(-1, 1)`."""
    axes = series_axes(strata, by)
    size = spread_of(call, "sd ~ half_normal(sd = 1)", axes[:-1], sd, variance, precision)
    slot = correlation or call.default("correlation ~ uniform(min = -1, max = 1)")
    if getattr(slot.value, "name", "") == "uniform":
        # A smooth series gives a slight second mode near -1, which would trap a chain that started below 0.
        slot = replace(slot, value=replace(slot.value, centre=_POSITIVE_START))
    rho = parameter(slot, within=axes[:-1])
    call.context.add(Demand(rho, "correlation"))
    if isinstance(slot.value, Distribution):
        is_possible = bool(slot.value.link) or not any(abs(end) > 1 for end in slot.value.bounds)
    else:
        is_possible = rho.value is None or bool((abs(rho.known) <= 1 - g.SLIVER).all())
    if not is_possible:
        raise slot.fault(
            "a correlation must lie between -1 and 1.", "Use, for example, `correlation ~ uniform(-1, 1)`."
        )
    lags = plain(2)
    later = rho * g.data(np.arange(len(axes[-1])) > 0, axes[-1:])
    is_jump = np.isin(np.arange(len(axes[-1])) - 1, jumps_after.positions(axes[-1]))
    if correlated and is_jump.any():
        raise jumps_after.fault("series that jump cannot also be `correlated`.", "Remove one of the two.")
    tails = g.data(df.number(support="positive")) if df else None

    def with_sd(size: Node) -> Terms:
        step = size * g.sqrt(1.0 - later * later)
        step = g.where(g.data(is_jump, axes[-1:]), _JUMP_SD, step) if is_jump.any() else step
        band = (g.data([1, 0], (lags,)) - later * g.data([0, 1], (lags,))) / step
        return _own_cells(call.path, axes, band, lags, tails)

    return _scaled(call, with_sd, size, axes, correlated)
