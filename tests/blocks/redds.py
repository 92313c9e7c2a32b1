"""A whole kind of block in one module, outside the package: redd surveys, of which each sees a share of the redds."""

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names
from mrlang.graph.laws import Poisson
from mrlang.graph.stated import Sentence
from mrlang.language.block import Block
from mrlang.language.statements.realise import parameter, realise


class Redds(Block):
    kind, has_strata = "redds", True
    slots = {
        "counted": "The redds that were found.",
        "spawners": "The prior on the number of spawners.",
        "per_spawner": "The redds found for each spawner.",
    }

    def state(self):
        slot = self.required("counted")
        counted = g.spread(slot.counts(self.strata), self.strata)
        spawners = g.spread(realise(self.required("spawners"), self.strata, "positive").value, self.strata)
        expected = spawners * parameter(self.required("per_spawner"), "positive", self.strata)

        cells, surveyed = g.flat_cells(~np.isnan(counted.known))
        names = cell_names(self.strata)
        yield self.observation(
            "survey",
            Poisson(g.log(g.take(expected, cells, surveyed))),
            g.take(counted, cells, surveyed),
            [names[cell] for cell in cells],
            write=slot.writing(cells, self.strata),
        )
        yield self.result("total", g.total(spawners))
        yield self.result("abundance", spawners)
        yield Sentence(f"The surveys `{self.name}` found {np.nansum(counted.known):,.0f} redds.")
