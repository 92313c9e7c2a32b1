"""A count of a whole population, or of some of its stocks, as at a weir."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.population.block import Evidence, Population
from mrlang.graph import arrays as g
from mrlang.graph import sites
from mrlang.graph.arrays import Node
from mrlang.graph.model import CountData
from mrlang.language.block import Block, lazy


class Count(Block):
    kind, relation = "count", "of"

    @lazy
    def population(self) -> Population:
        return self.targets(Population, most=1)[0]

    @lazy
    def stocks(self) -> np.ndarray | None:
        slot, genetics = self.slot("stocks"), self.population.observers("genetics")
        if not slot:
            return None
        if not genetics or not slot.items():
            raise slot.fault("`stocks` must name stocks of a genetics block.", "Add that block, or remove this line.")
        stock = genetics[0].axes[1]
        return np.isin(np.arange(len(stock)), slot.positions(stock))

    @lazy
    def sd(self) -> float:
        slot = self.slot("sd")
        return slot.number(support="positive") if slot.number(0.0) else 0.0

    @property
    def is_exact(self) -> bool:
        return self.sd == 0

    @lazy
    def counted(self) -> Node:
        slot = self.required("counted")
        slot.number(support="positive")
        return slot.counts(()) if self.is_exact else slot.known(())

    @lazy
    def share(self) -> Node:
        if self.stocks is None:
            return g.node(1.0)
        shares = self.population.observers("genetics")[0].season_shares
        return g.total(shares * g.data(self.stocks, shares.axes))

    @lazy
    def true(self) -> Node:
        """The animals that were there to be counted."""
        if not self.is_exact:
            return self.population.total * self.share
        return g.switch(self.counted, sites.binomial(self.population.total, self.share).draw())

    def evidence(self, population: Population) -> Evidence:
        counted, strata = float(self.counted.known), g.shape(population.strata)
        cells = np.ones(strata)
        weight = 1.0 if strata else counted if self.is_exact else (counted / self.sd) ** 2
        return Evidence(cells * counted / cells.size, cells * weight, g.node(0.0) if strata else g.log(self.share))

    def build(self) -> None:
        expected = g.total(g.spread(self.population.expected, self.population.strata)) * self.share
        law = sites.poisson(g.log(expected)) if self.is_exact else sites.normal(expected, g.data(self.sd))
        self.observe("count", law, self.counted, [f"the count `{self.name}`"])
        simulated = self.true if self.is_exact else sites.normal(self.true, g.data(self.sd)).draw()
        self.model.writers.append(self.slot("counted").writer(simulated))
        self.model.designs.append(CountData(self.stocks, float(self.counted.known), self.sd))
        error = "taken as exact" if self.is_exact else f"with a normal error of SD {self.sd:,.0f}"
        self.model.observations.append(f"The count `{self.name}` is {float(self.counted.known):,.0f}, {error}.")
