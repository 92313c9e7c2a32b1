"""How long marked fish take to reach the trap."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, plain
from mrlang.graph.hints import Hint, Walls, stick_breaking_hint
from mrlang.graph.laws import beta_distribution
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Prior
from mrlang.graph.terms import Fixed, Noise, Terms
from mrlang.graph.unknowns import Parameter
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import Realised, realise

# Beyond these spreads the chance of each lag hardly changes, and its slope would be lost in rounding.
_NARROWEST, _WIDEST = 1e-6, 1e7
# For a release with no recaptures: the least thickness of its walls, and the least spread whose slope is followed.
_STEP_THICKNESS, _SHARPEST_STEP = 0.1, 0.025

# The priors on the lags, in a report's words.
_EVEN_LAGS = {"words": "Normal on the logit scale, with a mean of 0 and a variance of 1.5."}
_WEIGHTED_LAGS = {"words": "Shares of the fish at each lag that follow the weights given (Dirichlet)."}


@dataclass(frozen=True)
class Journeys:
    """What a travel model is told: the recaptures by flat stratum and lag, and the cells that need a chance."""

    axes: Axes
    lag: Axis
    marked: np.ndarray
    counts: np.ndarray
    rows: np.ndarray
    lags: np.ndarray
    spans: np.ndarray  # The number of lags in each cell. It is 1 where the longest lag is bounded.
    cells: Axes


@dataclass(frozen=True)
class Timing:
    chance: Node  # Of arrival, in each cell.
    typical: Node  # Travel time, for each stratum.
    hints: list[tuple[Realised, Hint]]


@dataclass(frozen=True)
class Travel:
    noun: ClassVar[str] = "a travel model"
    bounded: bool  # No fish takes longer than the longest lag.
    build: Callable[[Journeys], Timing]


def _lognormal_hints(j: Journeys, shift: float) -> tuple[Hint, Hint]:
    """Fish that all take the same lag say only that the mean lies within it, so it is the others that count."""
    times, fish = np.log(np.maximum(np.arange(j.counts.shape[1]) + 0.5 - shift, 0.35)), j.counts.sum(1)
    others, everyone = fish - j.counts.max(1), max(fish.sum(), 1)
    means = (j.counts @ times + (j.counts @ times).sum() / everyone) / (fish + 1)
    squares = (j.counts * (times - means[:, None]) ** 2).sum(1)
    variances = (squares + 3 * (squares.sum() / everyone + 0.02)) / (fish + 3)
    location = Hint(g.data(means, j.axes), g.data(np.minimum(fish, 2 + 1.5 * others) / (variances + 0.1), j.axes))
    return location, Hint(g.data(np.log(variances) / 2, j.axes), g.data(others * 0.7, j.axes))


def _given_spread(hint: Hint, j: Journeys, shift: float, spread: Node) -> Hint:
    """Where nearly all of a release take the same lag, the spread can be tiny, and that lag's edges become cliffs."""
    if j.counts.max(1).sum() < 0.75 * j.counts.sum():
        return hint
    fish, rows = j.counts.sum(1), np.arange(len(j.counts))
    lag = (j.counts + 4 * j.counts.sum(0) / (fish.sum() + 1)).argmax(1)
    lower, upper = np.log(np.maximum(lag - shift, (lag - shift + 1) / 8)), np.log(lag - shift + 1)
    # A release seen at just two neighbouring lags has its mean pinned a few spreads from the edge between them.
    earlier, usual, later = (np.pad(j.counts, ((0, 0), (1, 1)))[rows, lag + step] for step in range(3))
    pinned = (usual > 0) & (usual < fish) & (usual + np.maximum(earlier, later) == fish)
    below = (earlier + usual * (later > 0) + 0.5) / (fish + 1)
    spreads = g.data([NormalDist().inv_cdf(share) for share in below], j.axes)
    edge, is_pinned = g.data(np.where(later > 0, upper, lower), j.axes), g.data(pinned, j.axes)
    centre = g.where(is_pinned, edge - spreads * spread / (1.0 + spread * spread), hint.centre)
    weight = g.where(is_pinned, hint.weight + 2.0 / (spread * spread), hint.weight)
    # The others lie between two walls, even with a few strays. A wide spread must not thicken them without bound.
    reach, walled = g.data((upper - lower) / 2, j.axes), g.data((j.marked > 0) & ~pinned, j.axes)
    thickness = g.where(walled, 1.0 / (1.0 / spread + 3.0 / reach), 3.0)
    # A release with no recaptures has steps there, which must be crossed, and a thin wall would be a barrier.
    thickness = thickness + g.data(_STEP_THICKNESS * (fish == 0), j.axes)
    pull = g.minimum(spread / g.data(np.where(fish == 0, _SHARPEST_STEP, _NARROWEST), j.axes), 1.0)
    walls = Walls(g.data((upper + lower) / 2, j.axes), reach, thickness, pull)
    return replace(hint, cell=Hint(centre, weight, walls))


@builtin("travel", optional="location spread rounding")
def lognormal_travel(call: Call, *, location: Slot, spread: Slot, rounding: Slot) -> Travel:
    """The log of travel time, in strata, is normal with mean `location` and SD `spread`. Lag k covers times k to k + 1,
    or k - 0.5 to k + 0.5 with `rounding = "nearest"`. Defaults: `location ~ normal(mean = 0, sd = 4)`,
    `log(spread) ~ normal(mean = 0, sd = 1)`, each the same for all releases."""
    shift = 0.5 if rounding.word("down", "nearest") == "nearest" else 0.0
    location = location or call.default("location[] ~ normal(mean = 0, sd = 4)")
    spread = spread or call.default("log(spread[]) ~ normal(mean = 0, sd = 1)")

    def build(j: Journeys) -> Timing:
        spreads, locations = realise(spread, j.axes, "positive"), realise(location, j.axes, "real")
        width, centre = g.clip(spreads.value, _NARROWEST, _WIDEST), locations.value
        # Neighbouring lags share an edge, so each edge's tail area is worked out once.
        edges, which = np.unique(
            np.stack([np.tile(j.rows, 2), np.concatenate([j.lags, j.lags + j.spans])]), axis=1, return_inverse=True
        )
        along, ends = (plain(edges.shape[1]),), edges[1] - shift
        scaled = g.data(np.log(np.where(ends > 0, ends, g.TINY)), along) - g.pick(centre, j.axes, edges[0], along)
        scaled = scaled * g.pick(math.sqrt(0.5) / width, j.axes, edges[0], along)
        # The distribution function is kept as a whole part and a signed tail, so that differences stay accurate.
        late = g.apply("lt", 0.0, scaled)
        tail = g.apply("erfc", g.apply("abs", scaled)) * (0.5 - late)
        first, second = which.reshape(2, -1)
        whole, rest = (g.take(x, second, j.cells) - g.take(x, first, j.cells) for x in (late, tail))
        of_location, of_spread = _lognormal_hints(j, shift)
        hints = [(spreads, of_spread), (locations, _given_spread(of_location, j, shift, width))]
        return Timing(whole + rest, g.exp(centre), hints)

    return Travel(False, build)


@builtin("travel")
def nonparametric_travel(_call: Call, *, arrival: Slot) -> Travel:
    """`arrival` is the chance that a fish still on its way arrives at this lag (Bonner and Schwarz 2011, equation 8).
    Its terms can use the strata `lag`. Fish that are left arrive at the longest lag."""

    def build(j: Journeys) -> Timing:
        axes, steps = (*j.axes, j.lag), len(j.lag)
        arrivals = realise(arrival, axes, "probability")
        chance = arrivals.value
        varies = tuple(axis for axis in j.axes if axis in chance.axes)
        lags = plain(steps + 1)
        shares = g.exp(g.stick_breaking(g.spread(g.logit(chance), (*varies, j.lag)), (*varies, lags)))
        mean = g.total(shares * g.data(np.arange(steps + 1), (lags,)), varies)
        at_cells = g.pick(shares, (*j.axes, lags), j.rows * (steps + 1) + j.lags, j.cells)
        counts = np.pad(j.counts, ((0, 0), (0, steps + 1)))[:, : steps + 1]
        return Timing(at_cells, mean, [(arrivals, stick_breaking_hint(counts, axes, pool_rows=True))])

    return Travel(True, build)


@builtin("term", optional="weights")
def lag_means(call: Call, lag: Slot, *, weights: Slot) -> Terms:
    """The mean logit of `arrival` at each lag. `weights` are fish seen at lags 0, 1, ... in earlier studies, and act as
    a Dirichlet prior. Without them, each mean is normal about 0 with variance 1.5."""
    axis = lag.axis()
    if not weights:
        sd = g.data(math.sqrt(1.5))
        call.context.add(
            Prior(call.path, f"{call.path} ~ normal(mean = 0, variance = 1.5)", "default", sd, facts=_EVEN_LAGS)
        )
        return Terms((Noise(call.path, (axis,), sd, is_prior=True),))
    fish = np.array([item.number(support="positive") for item in weights.items()])
    if len(fish) != len(axis) + 1:
        fix = "Give one for each lag, or set `max_lag` to match."
        raise weights.fault(f"there are {len(fish)} weights, but the lags run from 0 to {len(axis)}.", fix)
    law = beta_distribution(g.data(fish[:-1], (axis,)), g.data(fish.sum() - fish.cumsum()[:-1], (axis,)))
    breaks = Parameter((axis,), name=call.path, statement=law)
    origin = call.context.origin_of(weights.place)
    call.context.add(
        Prior(
            call.path,
            f"{call.path} ~ dirichlet({fish.tolist()})",
            origin,
            breaks,
            breaks.log_prior,
            facts=_WEIGHTED_LAGS,
        )
    )
    return Terms((Fixed(g.logit(breaks.natural)),))
