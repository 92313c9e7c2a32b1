"""How long marked fish take to reach the trap."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from mrlang.blocks.trap.block import binomial_hint
from mrlang.graph import arrays as g
from mrlang.graph import latent
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, Axis, plain
from mrlang.graph.model import Prior
from mrlang.graph.values import Fixed, Hint, Noise, Terms, Walls
from mrlang.language.builtins import builtin
from mrlang.language.distributions import beta_law
from mrlang.language.evaluate import Call
from mrlang.language.realise import realise
from mrlang.language.slot import Slot

# Beyond these spreads the chance of each lag hardly changes, and its slope would be lost in rounding.
_NARROWEST, _WIDEST = 1e-6, 1e7


@dataclass(frozen=True)
class Journeys:
    """What a travel model is told: the recaptures by flat stratum and lag, and the cells that need a chance."""

    axes: Axes
    lag: Axis
    marked: np.ndarray
    counts: np.ndarray
    rows: np.ndarray
    lags: np.ndarray
    cells: Axes


@dataclass(frozen=True)
class Travel:
    """`build` gives each cell's chance of arrival, and a typical travel time for each stratum."""

    noun: ClassVar[str] = "a travel model"
    bounded: bool
    build: Callable[[Journeys], tuple[Node, Node]]


def stick_breaking(logits: Node, parts: Axis) -> Node:
    """Log shares of `parts`, from the logit of each one's share of what is left. The last takes all that remains."""
    steps, axes = len(parts) - 1, (*logits.axes[:-1], parts)
    row = np.arange(logits.size // steps)[:, None] * len(parts)
    taken = g.pool(g.apply("logsigmoid", logits), row + np.arange(steps), axes)
    return taken + g.cumsum(g.pool(g.apply("logsigmoid", -logits), row + np.arange(steps) + 1, axes))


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
    # The others lie anywhere between two walls, whose thickness is bounded so that a wide spread does not drag them.
    reach, walled = g.data((upper - lower) / 2, j.axes), g.data((j.marked > 0) & ~pinned, j.axes)
    thickness = g.where(walled, 1.0 / (1.0 / spread + 3.0 / reach), 3.0)
    # A release with no recaptures has steps there, which must be crossed, and a thin wall would be a barrier.
    thickness = thickness + g.data(0.06 * (fish == 0), j.axes)
    return replace(hint, cell=Hint(centre, weight, Walls(g.data((upper + lower) / 2, j.axes), reach, thickness)))


@builtin("travel", optional="location spread rounding")
def lognormal_travel(call: Call, *, location: Slot, spread: Slot, rounding: Slot) -> Travel:
    """The log of travel time, in strata, is normal with mean `location` and SD `spread`. Lag k covers times k to k + 1,
    or k - 0.5 to k + 0.5 with `rounding = "nearest"`. Defaults: `location ~ normal(mean = 0, sd = 4)`,
    `log(spread) ~ normal(mean = 0, sd = 1)`, each the same for all releases."""
    shift = 0.5 if rounding.word("down", "nearest") == "nearest" else 0.0
    location = location or call.default("location[] ~ normal(mean = 0, sd = 4)")
    spread = spread or call.default("log(spread[]) ~ normal(mean = 0, sd = 1)")

    def build(j: Journeys) -> tuple[Node, Node]:
        hints = _lognormal_hints(j, shift)
        width = realise(spread, j.axes, "positive", hints[1]).value
        width = g.apply("minimum", g.apply("maximum", width, _NARROWEST), _WIDEST)
        centre = realise(location, j.axes, "real", _given_spread(hints[0], j, shift, width)).value
        # Neighbouring lags share an edge, so each edge's tail area is worked out once.
        edges, which = np.unique(
            np.stack([np.tile(j.rows, 2), np.concatenate([j.lags, j.lags + 1])]), axis=1, return_inverse=True
        )
        along, ends = (plain(edges.shape[1]),), edges[1] - shift
        scaled = g.data(np.log(np.where(ends > 0, ends, 1e-300)), along) - g.pick(centre, j.axes, edges[0], along)
        scaled = scaled * g.pick(math.sqrt(0.5) / width, j.axes, edges[0], along)
        # The distribution function is kept as a whole part and a signed tail, so that differences stay accurate.
        late = g.apply("lt", 0.0, scaled)
        tail = g.apply("erfc", g.apply("abs", scaled)) * (0.5 - late)
        first, second = which.reshape(2, -1)
        whole, rest = (g.take(x, second, j.cells) - g.take(x, first, j.cells) for x in (late, tail))
        return whole + rest, g.exp(centre)

    return Travel(False, build)


@builtin("travel")
def nonparametric_travel(_call: Call, *, arrival: Slot) -> Travel:
    """`arrival` is the chance that a fish still on its way arrives at this lag (Bonner and Schwarz 2011, equation 8).
    Its terms can use the strata `lag`. Fish that are left arrive at the longest lag."""

    def build(j: Journeys) -> tuple[Node, Node]:
        axes, steps = (*j.axes, j.lag), len(j.lag)
        counts = np.pad(j.counts, ((0, 0), (0, steps + 1)))[:, : steps + 1]
        left = counts[:, ::-1].cumsum(1)[:, ::-1][:, :steps]
        hint = binomial_hint(counts[:, :steps], left, axes, (counts[:, :steps].sum(0) + 0.5) / (left.sum(0) + 1))
        chance = realise(arrival, axes, "probability", hint).value
        varies = tuple(axis for axis in j.axes if axis in chance.axes)
        lags = plain(steps + 1)
        shares = g.exp(stick_breaking(g.spread(g.logit(chance), (*varies, j.lag)), lags))
        mean = g.total(shares * g.data(np.arange(steps + 1), (lags,)), varies)
        return g.pick(shares, (*j.axes, lags), j.rows * (steps + 1) + j.lags, j.cells), mean

    return Travel(True, build)


@builtin("term", optional="weights")
def lag_means(call: Call, lag: Slot, *, weights: Slot) -> Terms:
    """The mean logit of `arrival` at each lag. `weights` are fish seen at lags 0, 1, ... in earlier studies, and act as
    a Dirichlet prior. Without them, each mean is normal about 0 with variance 1.5."""
    axis = lag.axis()
    if not weights:
        sd = g.data(math.sqrt(1.5))
        call.context.model.priors.append(
            Prior(call.path, f"{call.path} ~ normal(mean = 0, variance = 1.5)", "default", sd)
        )
        return Terms((Noise(call.path, (axis,), sd),))
    fish = np.array([item.number(support="positive") for item in weights.items()])
    if len(fish) != len(axis) + 1:
        fix = "Give one for each lag, or set `max_lag` to match."
        raise weights.fault(f"there are {len(fish)} weights, but the lags run from 0 to {len(axis)}.", fix)
    law = beta_law(g.data(fish[:-1], (axis,)), g.data(fish.sum() - fish.cumsum()[:-1], (axis,)))
    value, site, density = latent.sample(call.path, law, (axis,), None, call.context.source.geometry)
    origin = call.context.origin_of(weights.place)
    call.context.model.priors.append(
        Prior(call.path, f"{call.path} ~ dirichlet({fish.tolist()})", origin, site, density)
    )
    return Terms((Fixed((axis,), lambda _hint: g.logit(value)),))
