"""The rates that a block's own lines name, such as `colonisation`, and what else its lines can build on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from mrlang.blocks.histories.lines import ADDITIONS
from mrlang.blocks.histories.rates import HasRates
from mrlang.errors import Place
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis
from mrlang.graph.lives.design import Chance
from mrlang.graph.nodes import Node
from mrlang.graph.terms import Trait
from mrlang.language.block import lazy
from mrlang.language.expressions.values import describe


class HasOwnRates(HasRates):
    def own_rate(self, name: str) -> Node:
        """Without what its `_covariates` and `_effect` lines add."""
        x = super().member(name, self.place)
        if not isinstance(x, Node):
            raise self.slot(name).fault(f"`{name}` must be a number, but is {describe(x)}.", "Give it a value.")
        return x

    def _own_chance(self, name: str) -> Chance:
        def work() -> Chance:
            self.context.used.update((self, name + ending) for ending in ADDITIONS)
            return self._with_effects(name, self.own_rate(name))

        return self.context.once((self, name, Chance), name, self.place, work)

    def member(self, name: str, place: Place) -> Any:
        if name in self.locals and any(name + ending in self.locals for ending in ADDITIONS):
            return self._own_chance(name).whole
        return super().member(name, place)

    def whole_rate(self, name: str, is_wanted: Callable[[Node], bool]) -> tuple[Node, dict[Axis, Node]] | None:
        name = next((slot for slot, word in self.spelt.items() if word == name), name)
        is_rate = name in self.named_results or f"{name}_covariates" in self.locals
        chance = self._own_chance(name) if name in self.locals and is_rate else self.chances.get(name)
        if chance is None:
            return None
        rate = replace(chance, effects=tuple(filter(is_wanted, chance.effects))).whole
        weights: dict[Axis, Node] = {x: g.flattened(x.shares, (x,)) for x in rate.axes if isinstance(x, Trait)}
        if self.is_by_animal:
            weights[self.animals.axis] = self.animals.weights
        for clock in {self.since_marked, self.since_caught} - set(chance.usual.axes):
            weights[clock] = g.data(np.arange(len(clock)) == 0, (clock,))
        if name in self.of_intervals:
            has_interval = np.arange(len(self.steps)) < len(self.steps) - 1
            weights[self.steps] = g.data(has_interval / has_interval.sum(), (self.steps,))
        return rate, weights

    @lazy
    def exposure(self) -> Node:
        """By animal and `since_marked`: the intervals that were begun alive."""
        found, clock = self.animals.found, self.since_marked
        ends = found.last - (found.lost | (found.seen == self.animals.dead_code).any(1))
        begun = np.minimum(ends, len(found.occasions) - 2) - found.first + 1
        later = np.maximum(begun[:, None] - np.arange(len(clock)), 0)
        return g.data(-np.diff(later, append=0) * found.count[:, None], (self.animals.axis, clock))

    @lazy
    def _expected(self) -> tuple[Node, Node]:
        """By step and state, from `initial` and `move` alone: the share of all the animals there, and that leaving."""
        steps, state, move = self.steps, self.axes[1], self.stated_move
        share, shares, leaving = self.stated_initial + g.data(0.0, (state,)), [], [g.data(0.0, (steps, state))]
        for step in np.eye(len(steps)):
            is_now = g.data(step, (steps,))
            shares.append(self.of_typical_animal(share) * is_now)
            if move is not None:
                flow = share * _without(move * is_now, steps)
                away = _without(flow * g.data(1 - np.eye(len(state)), (state, self.to)), self.to)
                leaving.append(self.of_typical_animal(away) * is_now)
                others = tuple(axis for axis in flow.axes if axis not in (state, self.to))
                share = g.flattened(g.total(flow, (*others, self.to)), (*others, state))
        return g.add_up(shares), g.add_up(leaving)

    @property
    def state_share(self) -> Node:
        return self._expected[0]

    @property
    def leaving_share(self) -> Node:
        return self._expected[1]


def _without(x: Node, axis: Axis) -> Node:
    return g.total(x, tuple(other for other in x.axes if other is not axis))
