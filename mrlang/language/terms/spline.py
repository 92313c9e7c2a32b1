"""The Bayesian P-spline: Bonner and Schwarz 2011, equations 4 and 5."""

from __future__ import annotations

import math

import numpy as np

from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, cell_names, plain
from mrlang.graph.laws.continuous import VAGUE_SD
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Prior
from mrlang.graph.terms import Basis, Curve, Terms
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.language.terms.regression import covariate
from mrlang.language.terms.series import DIFFERENCES, SPREADS, series_axes, spread_of

_ORDER = 4
# As good as flat on a log or logit scale, and the value that BTSPAS uses.
_FLAT_SD = 1000.0
_ROUGHNESS = "precision ~ gamma(shape = 1, rate = 0.05)"
_STRETCHES, _MOST_STRETCHES = 8, 200


def cubic_basis(count: int, spacing: int) -> tuple[np.ndarray, np.ndarray, int]:
    """For strata 1 to `count`: the first B-spline that is not zero, the values of four from it, and their number."""
    inner = np.arange(1.0 + spacing, count, spacing) if count >= 2 * spacing else np.array([(count + 1) / 2])
    return _b_splines(
        np.arange(1.0, count + 1), np.concatenate([np.zeros(_ORDER), inner, np.full(_ORDER, count + 1.0)])
    )


def _b_splines(x: np.ndarray, knots: np.ndarray) -> tuple[np.ndarray, np.ndarray, int]:
    from scipy.interpolate import BSpline

    design = BSpline.design_matrix(x, knots, _ORDER - 1)
    return design.indices[::_ORDER].astype(np.int64), design.data.reshape(-1, _ORDER), design.shape[1]


@builtin("term", optional=f"{SPREADS} spacing jumps_after by start_sd")
def pspline(
    call: Call,
    strata: Slot,
    *,
    spacing: Slot,
    jumps_after: Slot,
    sd: Slot,
    variance: Slot,
    precision: Slot,
    by: Slot,
    start_sd: Slot,
) -> Terms:
    """A smooth curve with a knot every `spacing` strata (4). It starts afresh after each label in `jumps_after`, and
    for each of `by`. It has its own level and slope, with SD `start_sd` (1000), so it needs no `intercept()`.
    In place of strata it takes a covariate, whose range has 8 stretches unless `spacing` is given, in its units.
    Default: `precision ~ gamma(shape = 1, rate = 0.05)`."""
    if isinstance(strata.value, Node):
        for slot in filter(None, (jumps_after, by)):
            raise slot.fault(f"a curve in a covariate has no `{slot.name}`.", "Remove it.")
        return _of_covariate(call, strata, spacing, spread_of(call, _ROUGHNESS, (), sd, variance, precision), start_sd)
    axes = series_axes(strata, by)
    length, gap = len(axes[-1]), spacing.whole(4, 1)
    jumps = np.array(jumps_after.positions(axes[-1]), dtype=int) + 1
    if length in jumps:
        raise jumps_after.fault("there is no stratum after the last one to jump to.", "Remove that label.")
    call.context.jumps |= {(axes[-1], int(cell)) for cell in (0, *jumps)}
    roughness = spread_of(call, _ROUGHNESS, axes[:-1], sd, variance, precision)
    start = start_sd.number(_FLAT_SD, "positive")

    def build(present: np.ndarray, seen: np.ndarray | None) -> Basis:
        present = present.ravel()
        begins = present & (np.isin(np.arange(present.size) % length, [0, *jumps]) | ~np.roll(present, 1))
        segment = np.where(present, begins.cumsum(), 0)
        columns, weights = (
            np.zeros((present.size, _ORDER), dtype=np.int64) + np.arange(_ORDER),
            np.zeros((present.size, _ORDER)),
        )
        rank: list[int] = []
        series: list[int] = []
        for number in range(1, segment.max() + 1):
            cells = np.flatnonzero(segment == number)
            if seen is not None and start > VAGUE_SD and seen.ravel()[cells].sum() < min(2, len(cells)):
                names = cell_names(axes)
                cause = f"the curve from {names[cells[0]]} to {names[cells[-1]]} has too few catches to follow."
                raise error(
                    jumps_after.place, cause, "Each part of a spline needs two. Move a jump, or drop these strata."
                )
            first, weights[cells], count = cubic_basis(len(cells), gap)
            columns[cells] += len(rank) + first[:, None]
            rank += range(count)
            series += [cells[0] // length] * count
        by_series = g.pick(roughness, axes[:-1], np.array(series), coefficients := (plain(len(rank)),))
        innovations = _innovations(call, np.array(rank), coefficients, by_series, start_sd)
        return Basis(innovations, columns, weights, starts=_vague_starts(np.array(rank), start_sd))

    return Terms((Curve(call.path, axes, build, roughness.axes),))


def _vague_starts(rank: np.ndarray, start_sd: Slot) -> np.ndarray | None:
    return np.flatnonzero(rank == 0) if start_sd.number(_FLAT_SD, "positive") > VAGUE_SD else None


def _innovations(call: Call, rank: np.ndarray, coefficients: Axes, roughness: Node, start_sd: Slot) -> Node:
    """Second differences of the coefficients, but for the first two of each segment. `rank` is the place in that."""
    band, start = (*coefficients, plain(_ORDER)), start_sd.number(_FLAT_SD, "positive")
    is_free = rank[:, None] < 2
    steps = g.data(~is_free * np.array([*DIFFERENCES[2], 0.0]), band) / roughness
    innovations = steps + g.data(is_free * np.eye(1, _ORDER) / start, band)
    name, origin = f"{call.path}.start", "study" if start_sd else "default"
    text = f"{name} ~ normal(mean = 0, sd = {start:g}), for the first two coefficients of each segment"
    facts = {"words": f"{'Almost any' if start > VAGUE_SD else 'A'} level and slope (normal, with an SD of {start:g})."}
    call.context.add(Prior(name, text, origin, innovations, vague=start > VAGUE_SD, facts=facts))
    return innovations


def _of_covariate(call: Call, slot: Slot, spacing: Slot, roughness: Node, start_sd: Slot) -> Terms:
    """The knots are evenly spaced and run on past both ends, so that the smoothest curve is a straight line."""
    slot.known()
    x = covariate(slot)
    least, span = x.known.min(), np.ptp(x.known)
    gap = spacing.number(span / _STRETCHES, "positive")
    if span / gap > _MOST_STRETCHES:
        raise spacing.fault(f"this gives over {_MOST_STRETCHES} knots.", f"The covariate spans {span:g}. Use more.")
    stretches = max(math.ceil(span / gap - g.SLIVER), 1)
    place = np.minimum((x.known.ravel() - least) / gap, stretches * (1 - g.SLIVER))
    first, weights, count = _b_splines(place, np.arange(1.0 - _ORDER, stretches + _ORDER))
    innovations = _innovations(call, np.arange(count), (plain(count),), roughness, start_sd)
    basis = Basis(
        innovations, first[:, None] + np.arange(_ORDER), weights, starts=_vague_starts(np.arange(count), start_sd)
    )
    return Terms((Curve(call.path, x.axes, lambda _present, _seen: basis, x.axes),))
