"""A curve of straight pieces, which needs few coefficients however many strata there are."""

from __future__ import annotations

import math

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import plain, shape
from mrlang.graph.laws.continuous import VAGUE_SD
from mrlang.graph.stated import Prior
from mrlang.graph.terms import Basis, Curve, Terms
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import parameter
from mrlang.language.terms.series import SPREADS, series_axes, spread_of

_PIECES, _START_SD = 16, 10.0


@builtin("term", optional=f"{SPREADS} pieces lasting start_sd by")
def piecewise(
    call: Call,
    strata: Slot,
    *,
    pieces: Slot,
    sd: Slot,
    variance: Slot,
    precision: Slot,
    lasting: Slot,
    start_sd: Slot,
    by: Slot,
) -> Terms:
    """A line that bends at the ends of some even `pieces` of the strata. It wanders from a level of its own, and `sd`
    is that of its change from the first stratum to the last. With `lasting`, it instead stays within about `sd` of 0,
    and a departure fades to a third over that share of the strata. With `by`, each of those strata has its own line.
    Defaults: `pieces = 16`, `sd ~ half_normal(1)`, `start_sd = 10`."""
    axes = series_axes(strata, by)
    size = spread_of(call, "sd ~ half_normal(sd = 1)", axes[:-1], sd, variance, precision)
    length = len(axes[-1])
    count = max(1, min(pieces.whole(_PIECES, least=1), length - 1))
    if lasting and start_sd:
        raise start_sd.fault("a line with `lasting` starts as it goes on.", "Remove one of the two.")
    start = start_sd.number(_START_SD, "positive")
    kept = g.exp(-1.0 / (parameter(lasting, "positive", axes[:-1]) * g.data(count))) if lasting else g.node(1.0)
    first_sd = size if lasting else g.data(start)
    step_sd = size * g.sqrt(1.0 - kept * kept) if lasting else size / g.data(math.sqrt(count))
    place = np.arange(length) * count / max(length - 1, 1)
    piece = np.minimum(place.astype(int), count - 1)
    weights = np.tile(np.column_stack([1 + piece - place, place - piece]), (math.prod(shape(axes[:-1])), 1))

    def build(present: np.ndarray, _seen: np.ndarray | None) -> Basis:
        """Each line has corners only from its first stratum that is present to its last."""
        needed = present.reshape(-1, length)
        lowest = np.where(needed, piece, count).min(1)
        corners = np.where(needed.any(1), np.where(needed, piece, 0).max(1) - lowest + 2, 0)
        offsets = np.cumsum(corners) - corners
        columns = np.where(needed, (offsets - lowest)[:, None] + piece, 0).reshape(-1, 1) + np.arange(2)
        series, flat, lags = np.repeat(np.arange(len(needed)), corners), (plain(corners.sum()),), (plain(2),)
        is_first = g.data(np.arange(len(series)) == offsets[series], flat)
        first, step, carried = (g.pick(x, axes[:-1], series, flat) for x in (1.0 / first_sd, 1.0 / step_sd, kept))
        own, earlier = g.where(is_first, first, step), (1.0 - is_first) * step * carried
        innovations = g.spread(own * g.data([1, 0], lags) - earlier * g.data([0, 1], lags), (*flat, *lags))
        if not lasting:
            name = f"{call.path}.start"
            text = f"{name} ~ normal(mean = 0, sd = {start:g})"
            origin = call.context.origin_of(start_sd.place) if start_sd else "default"
            facts = {"words": f"{'Almost any' if start > VAGUE_SD else 'A'} level (normal, with an SD of {start:g})."}
            call.context.add(Prior(name, text, origin, innovations, vague=start > VAGUE_SD, facts=facts))
        return Basis(innovations, columns, weights * needed.reshape(-1, 1))

    return Terms((Curve(call.path, axes, build, (*size.axes, *kept.axes)),))
