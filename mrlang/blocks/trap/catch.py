"""One kind of unmarked catch in a trap, which may hold fish of several populations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.blocks.population.block import Population
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.laws import Binomial, Multinomial
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Writer
from mrlang.graph.sparse import draw
from mrlang.graph.unknowns import Reach, Source, Thinned
from mrlang.language.slot import Slot

# Gives a row that caught nothing a chance in a simulation.
_SOME_FISH = 1e-9


@dataclass(eq=False)
class Catch:
    slot: Slot
    axes: Axes
    recorded: Node  # As in the table, which may have strata that the population pools.
    least: np.ndarray  # The count in each of the population's strata, or 0 if there is none.
    seen: np.ndarray
    shares: dict[str, Node]
    efficiency: Callable[[], Node]  # The chance that the trap catches a fish, where it is open.
    spared: Callable[[Population], Node]  # The share of the fish that no trap upstream took.
    reach: Callable[[], Reach | None]

    @property
    def populations(self) -> list[Population]:
        return [self.slot.context.blocks[name] for name in self.shares]

    def chance(self, population: Population) -> Node:
        """That a fish of the population ends in this count."""
        return self.efficiency() * self._share(population) * g.data(self.seen, self.axes)

    def _share(self, population: Population) -> Node:
        return self.shares[population.name] * self.spared(population)

    @property
    def law(self) -> Thinned:
        sources = tuple(Source(population.number, self._share(population)) for population in self.populations)
        return Thinned(sources, self.efficiency(), self.axes, np.flatnonzero(self.seen), reach=self.reach())

    @cached_property
    def simulated(self) -> dict[str, Node]:
        """From each population, out of the fish that no earlier catch took."""
        parts = {}
        for population in self.populations:
            earlier = population.catches[: population.catches.index(self)]
            left = population.abundance - g.add_up(catch.simulated[population.name] for catch in earlier)
            spared = 1.0 - g.add_up(catch.chance(population) for catch in earlier)
            chance = g.minimum(self.chance(population) / g.maximum(spared, g.TINY), 1.0)
            cells = population.seasons.cells if population.seasons else None
            parts[population.name] = draw(Binomial.of(left, chance), self.axes, cells)
        return parts

    def writer(self) -> Writer:
        total = g.add_up(self.simulated.values())
        if set(self.recorded.axes) != set(self.axes):
            total = self._dealt_out(total)
        return self.slot.writer(g.with_blanks(total, self.recorded))

    def _dealt_out(self, pooled: Node) -> Node:
        """A pooled catch, among the table's rows in the proportions that were observed."""
        recorded = self.recorded
        rows = g.positions(self.axes, recorded.axes).ravel()
        weights = np.nan_to_num(recorded.known + _SOME_FISH).ravel()
        order, flat = np.argsort(rows, kind="stable"), (plain(recorded.size),)
        chances = g.data((weights / np.bincount(rows, weights)[rows])[order], flat)
        dealt = Multinomial(g.flattened(pooled), chances, rows[order]).draw(flat)
        return g.take(dealt, np.argsort(order), recorded.axes)
