"""A whole kind of block in one module, outside the package: redd surveys, of which each sees a share of the redds."""

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names
from mrlang.graph.laws import Poisson
from mrlang.language.block import Block
from mrlang.language.realise import parameter, realise


class Redds(Block):
    kind, has_strata = "redds", True
    slots = {
        "counted": "The redds that were found.",
        "spawners": "The prior on the number of spawners.",
        "per_spawner": "The redds found for each spawner.",
    }

    def build(self):
        slot = self.required("counted")
        counted = g.spread(slot.counts(self.strata), self.strata)
        spawners = g.spread(realise(self.required("spawners"), self.strata, "positive").value, self.strata)
        expected = spawners * parameter(self.required("per_spawner"), "positive", self.strata)

        cells, surveyed = g.flat_cells(~np.isnan(counted.known))
        names = cell_names(self.strata)
        self.observe(
            "survey",
            Poisson(g.log(g.take(expected, cells, surveyed))),
            g.take(counted, cells, surveyed),
            [names[cell] for cell in cells],
            write=slot.writing(cells, self.strata),
        )
        self.report("total", g.total(spawners))
        self.report("abundance", spawners)
        self.model.observations.append(f"The surveys `{self.name}` found {np.nansum(counted.known):,.0f} redds.")
