"""What a trap's counts roughly say about its efficiency, and about the populations that it catches."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.blocks.population.block import Population
from mrlang.blocks.trap.catch_rate import Rated
from mrlang.blocks.trap.counts import TrapCounts
from mrlang.graph import arrays as g
from mrlang.graph.hints import HALF, Hint, binomial_hint
from mrlang.graph.nodes import Node

# Schools make each trial say less: at most about as much as a few tens of independent fish would.
_MOST_WEIGHT_OF_SCHOOLS = 2.0
# The precision that a catch gives to its own stratum's chance of capture, where fish school.
SCHOOL_WEIGHT = 0.5
# Stands for a share that is still unknown.
_EVEN = 0.5
_NEGLIGIBLE = 1e-9


def from_trials(trap: Rated) -> Hint:
    (hits, tries), school_cv, pooled = trap.trials, trap.school_cv, None
    if trap.seasons:
        # Each site has an efficiency of its own.
        pooled = (hits.sum((-2, -1), keepdims=True) + HALF) / (tries.sum((-2, -1), keepdims=True) + 1)
    hint = binomial_hint(hits, tries, trap.axes, pooled)
    if school_cv is not None:
        return replace(hint, weight=hint.weight / (1.0 + hint.weight * school_cv * school_cv))
    if trap.slot("dispersion"):
        return replace(hint, weight=hint.weight / (1.0 + hint.weight / _MOST_WEIGHT_OF_SCHOOLS))
    return hint


def beside_another(hint: Hint, trap: TrapCounts, other: TrapCounts, chance_in_other: Node) -> Hint:
    """Two traps' catches of one run fix the ratio of their efficiencies far more tightly than trials fix either."""
    ours, theirs = (np.sum([catch.least for catch in x.catches], axis=0) for x in (trap, other))
    effort = g.values_on(trap.effort, trap.axes)
    ratio = g.data(np.log((ours + HALF) / (theirs + HALF) / np.where(effort > 0, effort, 1.0)), trap.axes)
    weight = g.data(ours * theirs / (ours + theirs + _NEGLIGIBLE), trap.axes)
    centre = (g.log(chance_in_other + g.SLIVER) + ratio) * weight + hint.centre * hint.weight
    return Hint(centre / (weight + hint.weight + g.SLIVER), weight + hint.weight)


def unmixed(trap: TrapCounts, population: Population) -> tuple[np.ndarray, np.ndarray]:
    """About how many of the population's fish the catches hold, by least squares, and the precision of its log."""
    populations = trap.targets(Population)

    def share(shares: dict[str, Node], other: Population) -> np.ndarray:
        x = shares.get(other.name, g.node(0.0))
        return g.values_on((g.node(_EVEN) if x.value is None else x) * other.present, trap.axes)

    rows = [np.stack([share(catch.shares, p) * catch.seen for p in populations], -1) for catch in trap.catches]
    weights = np.linalg.pinv(np.stack(rows, -2))[..., populations.index(population), :]
    counts = np.stack([catch.least for catch in trap.catches], -1)
    variance = (weights**2 * (counts + HALF)).sum(-1)
    # A difference of catches can come out at nothing, or less, by chance.
    is_a_difference = np.count_nonzero(abs(weights) > _NEGLIGIBLE, axis=-1) > 1
    count = np.maximum((weights * counts).sum(-1), np.sqrt(variance) * is_a_difference)
    return count, np.where(variance > 0, (count + HALF) ** 2 / (variance + g.TINY), 0.0)
