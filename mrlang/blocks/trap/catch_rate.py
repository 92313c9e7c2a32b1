"""A prior on the catch, in place of one on the run, which is then the catch over the efficiency.

The shape of the catch cannot then bend the efficiency, and the sampler meets two separate problems, each close to
Gaussian.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.blocks.offers import Observer
from mrlang.blocks.population.block import Population
from mrlang.blocks.population.seasons import Seasons
from mrlang.blocks.trap.stations import Stationed
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes
from mrlang.graph.hints import HALF, Hint
from mrlang.graph.laws import NegativeBinomial
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Stated
from mrlang.graph.unknowns import Coverage
from mrlang.language.block import lazy
from mrlang.language.statements.realise import Realised, parameter, realise

# How much of its weight a catch of 0 keeps in a hint, if its neighbours are 0 too. The rate there may be far below 1.
_EMPTY_WEIGHT = 0.2
# Below this, the root that gives the run its shape would be lost to rounding.
_LEAST_CHANCE = 1e-9


class Rated(Stationed):
    """`Trap` adds the rest of the model."""

    @lazy
    def school_cv(self) -> Node | None:
        raise NotImplementedError

    @lazy
    def seasons(self) -> Seasons | None:
        first, *others = (population.seasons for population in self.targets(Population))
        if any(other is not first for other in others):
            raise self.fault("populations that share a trap need the same `seasons`.", "Give each the same ones.")
        return first

    @lazy
    def _catch_rate(self) -> Realised | None:
        if not self.slot("catch_rate") and not self.slot("catch_cv"):
            return None
        slot, (population, *others) = self.required("catch_rate"), self.targets(Population)
        if others or len(self.catches) > 1 or len(population.observers(Observer)) > 1 or self.slot("dispersion"):
            cause = "`catch_rate` needs one catch of one population, which nothing else observes, and no `dispersion`."
            raise slot.fault(cause, "Give the population a prior on its `abundance` instead.")
        seen = g.data(self.catches[0].seen, self.axes)
        return realise(slot, self.axes, "positive", Coverage(population.present, seen, is_sparse=True))

    @lazy
    def _catch_shape(self) -> Node:
        cv = parameter(self.required("catch_cv"), "positive", self.axes)
        return 1.0 / (cv * cv)

    @property
    def _exposure(self) -> Node:
        """In whole strata at full effort."""
        seasons = self.seasons
        length = g.data(np.where(seasons.length > 0, seasons.length, 1.0), seasons.strata) if seasons else 1.0
        return self.working_effort * length

    @lazy
    def implied_run(self) -> NegativeBinomial | None:
        if not (rate := self._catch_rate):
            return None
        chance, shape = self.with_effort(self.efficiency), self._catch_shape
        if self.school_cv is not None:
            # The positive root of size * usual = shape, where `usual` is as in `Reach.of_schools`.
            luck, least = shape * self.school_cv * self.school_cv, g.maximum(chance, _LEAST_CHANCE)
            shape = 2.0 * shape / (1.0 - luck + g.sqrt((1.0 - luck) * (1.0 - luck) + 4.0 * least * luck))
        return NegativeBinomial(g.log(rate.value) + g.log(self._exposure) - g.log(chance), shape)

    def catch_law(self, cells: np.ndarray, flat: Axes) -> NegativeBinomial | None:
        """Summing the run out gives this too, but by way of an efficiency that then cancels."""
        if not (rate := self._catch_rate):
            return None
        parts = (rate.value, self._exposure, self._catch_shape)
        mean, exposure, shape = (g.pick(x, self.axes, cells, flat) for x in parts)
        return NegativeBinomial(g.log(mean) + g.log(exposure), shape)

    def catch_hints(self) -> Iterator[Stated]:
        if not (rate := self._catch_rate):
            return
        caught, seen = self.catches[0].least, self.catches[0].seen
        near = self.targets(Population)[0].near_animals(caught)
        weight = g.data((caught + HALF) * seen * np.where(near, 1.0, _EMPTY_WEIGHT), self.axes)
        centre = g.log(g.data(caught + HALF, self.axes) / self._exposure)
        yield self.hint(rate, Hint(centre, weight / (1.0 + weight / self._catch_shape)))
