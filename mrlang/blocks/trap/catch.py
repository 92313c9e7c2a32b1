"""One kind of unmarked catch in a trap, which may hold fish of several populations."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mrlang.blocks.population.block import Population
from mrlang.graph import arrays as g
from mrlang.graph import sites
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, cell_names, plain
from mrlang.graph.model import Check, Writer
from mrlang.graph.sites import Law
from mrlang.language.slot import Slot

if TYPE_CHECKING:
    from mrlang.blocks.trap.block import Trap


@dataclass(eq=False)
class Catch:
    trap: Trap
    slot: Slot
    recorded: Node  # As in the table, which may have strata that the population pools.
    least: np.ndarray  # The count in each of the population's strata, or 0 if there is none.
    seen: np.ndarray
    shares: dict[str, Node]

    @property
    def axes(self) -> Axes:
        return self.trap.axes

    def _population(self, name: str) -> Population:
        return self.trap.context.blocks[name]

    def chance(self, population: Population) -> Node:
        """That a fish of the population ends in this count."""
        return self.trap.realised * self.shares[population.name] * g.data(self.seen, self.axes)

    def caught(self, population: Population) -> Node:
        return self._split[population.name]

    @cached_property
    def _split(self) -> dict[str, Node]:
        """Share the count among its populations, each in proportion to its expected part."""
        left, names, parts = g.data(self.least, self.axes), list(self.shares), {}
        for position, name in enumerate(names[:-1]):
            rates = [self._population(n).expected * self.shares[n] for n in names[position:]]
            parts[name] = sites.binomial(left, rates[0] / sum(rates, g.node(1e-300))).draw(self.axes)
            left = left - parts[name]
        return {**parts, names[-1]: left}

    def log_likelihood(self, number: Node) -> Node:
        """Given the abundance, for enumeration."""
        count, number = g.data(self.least, self.axes), number * g.data(self.seen, self.axes)
        if beta := self.trap.beta_after_trials:
            return sites.beta_binomial(number, *beta).log_density(count)
        return sites.binomial(number, self.trap.realised * next(iter(self.shares.values()))).log_density(count)

    def observe(self) -> None:
        cells, flat = g.flat_cells(self.seen)
        names = cell_names(self.axes)
        labels = [names[cell] for cell in cells]
        populations = [self._population(name) for name in self.shares]

        def at(x: g.Operand) -> Node:
            return g.pick(x, self.axes, cells, flat)

        if populations[0].is_enumerated:
            number, chance = at(populations[0].abundance), at(self.chance(populations[0]))
            law, expected = sites.binomial(number, chance), number * chance
        else:
            if prior := populations[0].collapsed:
                log_mean = at(prior.parameters["log_mean"]) + g.log(at(self.shares[populations[0].name]))
            else:
                log_mean = g.log(at(sum((p.expected * self.shares[p.name] for p in populations), g.node(0.0))))
            log_mean = log_mean + g.log(at(self.trap.realised))
            law = sites.negative_binomial(log_mean, at(prior.parameters["shape"])) if prior else sites.poisson(log_mean)
            expected = g.exp(log_mean)
            self.trap.observe("catch", law, g.data(self.least.ravel()[cells], flat), labels)
        column = self.recorded.origins[0].column if len(self.trap.catches) > 1 and self.recorded.origins else ""
        name = " ".join(filter(None, ("catch", *self.trap.prefix, column)))
        self.trap.model.checks.append(
            Check(name, labels, self.least.ravel()[cells], g.spread(expected, flat), law.draw(flat))
        )

    @cached_property
    def simulated(self) -> dict[str, Node]:
        """From each population, out of the fish that no earlier catch took."""
        parts = {}
        for name in self.shares:
            population = self._population(name)
            earlier = population.catches[: population.catches.index(self)]
            left = population.abundance - sum((catch.simulated[name] for catch in earlier), g.node(0.0))
            spared = 1.0 - sum((catch.chance(population) for catch in earlier), g.node(0.0))
            chance = g.apply("minimum", self.chance(population) / g.apply("maximum", spared, 1e-300), 1.0)
            parts[name] = sites.binomial(left, chance).draw(self.axes)
        return parts

    @cached_property
    def simulated_total(self) -> Node:
        return sum(self.simulated.values(), g.node(0.0))

    def writer(self) -> Writer:
        total, recorded = self.simulated_total, self.recorded
        if set(recorded.axes) != set(self.axes):
            # A pooled catch is dealt out to the table's rows in the proportions that were observed.
            rows, weights = g.positions(self.axes, recorded.axes).ravel(), np.nan_to_num(recorded.known + 1e-9).ravel()
            order, flat, pooled = np.argsort(rows, kind="stable"), (plain(recorded.size),), (plain(total.size),)
            chances = g.data((weights / np.bincount(rows, weights)[rows])[order], flat)
            parameters = {"count": g.take(total, np.arange(total.size), pooled), "chances": chances}
            dealt = Law("multinomial", parameters, (("rows", rows[order]),), elementwise=False).draw(flat)
            total = g.take(dealt, np.argsort(order), recorded.axes)
        return self.slot.writer(total + g.data(recorded.known * 0, recorded.axes))
