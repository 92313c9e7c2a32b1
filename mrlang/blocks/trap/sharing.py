"""Keep the chances of traps side by side from adding up to over 1.

Their priors are cut off where the sum passes 1. A sampler cannot work against a wall, so each trap in turn has its
logit bent to stay under the room that the others leave, and the slope of the bend is a weight on the prior. That is a
change of variable, but for the prior being read a little further out, which moves a distribution function by about
1.6 `_BEND`^2 times its density at the limit times the slope of the log prior there.
"""

from __future__ import annotations

from dataclasses import dataclass

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.laws import Factor
from mrlang.graph.nodes import Map, Node

# In logits. A chance 0.7 logits short of its limit is weighted by 1 - 1e-6.
_BEND = 0.05
# Makes a log of a sum of exponentials as good as their largest.
_SHARPNESS = 1e7


@dataclass(frozen=True)
class Room:
    """The share of the fish that other traps leave, and how much of it each unit of a trap's chance takes."""

    left: Node
    effort: Node  # 0 where the trap does not fish.


def _largest(x: Node, keep: Axes) -> Node:
    keep = tuple(axis for axis in keep if axis in x.axes)
    if not (others := tuple(axis for axis in x.axes if axis not in keep)):
        return x
    x = g.spread(x, (*keep, *others))
    rows = g.flattened(x, (*keep, plain(x.size // g.data(0.0, keep).size)))
    return g.logsumexp(rows * _SHARPNESS) / _SHARPNESS


def within(rooms: list[Room], chance: Node, name: str) -> Node:
    """The chance, on the same strata, made to fit each room. One that serves several strata must fit them all."""
    if not rooms or chance.value is not None:
        return chance
    crowding = g.node(1.0 + g.SLIVER)
    for room in rooms:
        crowding = g.maximum(crowding, _largest(room.effort / g.maximum(room.left, g.SLIVER), chance.axes))
    is_sigmoid = isinstance(chance, Map) and chance.function == "sigmoid"
    logit = g.logit(chance if is_sigmoid else g.clip(chance, g.TINY, 1.0 - g.SLIVER))
    log_slope = g.apply("logsigmoid", (-g.log(crowding - 1.0) - logit) / _BEND)
    log_slope = g.spread(log_slope, chance.axes)
    # The site's value is the chance itself, so the weight counts wherever the chance is used.
    return g.sigmoid(Factor(log_slope).observed(name, logit + log_slope * _BEND))
