"""Laws over the labels of some strata, as a study names them. Each takes its final form once it meets its values."""

from __future__ import annotations

from dataclasses import dataclass

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.laws.base import Distribution, Law, named
from mrlang.graph.laws.counts import Categorical
from mrlang.graph.nodes import Node


@dataclass(frozen=True, eq=False)
class Allocation(Law):
    """Animals, dealt out among the labels of `Distribution.over`."""

    is_discrete = True
    shares: Node
    trials: Node | None


@named(amount="shares", whole="trials", strata="over")
def multinomial(shares: Node, *, over: Axis, trials: Node | None = None) -> Distribution:
    """Counts that divide a sample among the strata `over`, in proportion to `shares`. With `trials`, the shares are
    chances that add up to 1 or less, and the rest of that many animals were never seen."""
    return Distribution("multinomial", Allocation(shares, trials), over=over)


@dataclass(frozen=True, eq=False)
class OneLabel(Law):
    """One of the labels of `Distribution.over`."""

    is_discrete = True
    shares: Node

    def along(self, axes: Axes, over: Axis) -> Categorical:
        return Categorical(g.spread(g.safe_log(self.shares), (*axes, over)))


@named(amount="shares", strata="over")
def categorical(shares: Node, *, over: Axis | None = None) -> Distribution:
    """One label of the strata `over`, in proportion to `shares`. The default is the strata that only `shares` has."""
    return Distribution("categorical", OneLabel(shares), over=over)
