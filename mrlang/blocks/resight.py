"""A sample drawn without replacement from a population that holds marked animals: Rivot and Prévost 2002, T5.2."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.population.block import Evidence, Population
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, cell_names
from mrlang.graph.model import Check, ResightData
from mrlang.graph.sites import Law
from mrlang.language.block import Block, lazy
from mrlang.language.realise import missing_axes

_COUNTS = ("removed", "marked", "examined", "recaptured")


class Resight(Block):
    kind, relation = "resight", "of"

    @lazy
    def population(self) -> Population:
        return self.targets(Population, most=1)[0]

    @property
    def axes(self) -> Axes:
        return self.population.strata

    @lazy
    def data(self) -> ResightData:
        def read(name: str) -> Node:
            if name == "removed" and not self.slot(name):
                return g.data(0.0, self.axes)
            slot = self.required(name)
            missing_axes(slot, slot.node().axes, self.axes if slot.node().axes or name != "removed" else ())
            return g.spread(slot.counts(self.axes), self.axes)

        removed, marked, examined, recaptured = self.context.each(*(lambda n=n: read(n) for n in _COUNTS))
        slot, sampled = self.required("recaptured"), (examined.known > 0) & ~np.isnan(recaptured.known)
        fix = "Correct one of the counts."
        for other, words in ((marked, "marked"), (examined, "examined")):
            too_many = recaptured.known > np.nan_to_num(other.known)
            slot.require(recaptured, too_many, f"{{}} marked animals were seen, more than were {words}", fix)
        for x, name in ((marked, "marked"), (removed, "removed")):
            slot.require(x, sampled & np.isnan(x.known), f"`{name}` is {{}}", "Give it wherever there is a sample.")
        for catch in self.population.catches:
            beyond = catch.seen & (marked.known + removed.known > catch.least)
            slot.require(marked, beyond, "{} were marked, which with those removed is more than were caught", fix)
        counts = [np.nan_to_num(x.known) for x in (removed, marked, examined, recaptured)]
        if not (counts[3] * sampled).any() and not any(
            t.observers("release") for t in self.population.observers("trap")
        ):
            cause = "no marked animals were recaptured, so the answer would come from the prior, not the data."
            raise slot.fault(cause, "Check the recaptures.")
        return ResightData(self.axes, counts[0], counts[1], counts[2] * sampled, counts[3] * sampled)

    @property
    def seen(self) -> np.ndarray:
        return self.data.examined > 0

    @property
    def least(self) -> np.ndarray:
        return self.data.removed + self.data.marked + self.data.examined - self.data.recaptured

    @property
    def guess(self) -> np.ndarray:
        return self.data.removed + (self.data.marked + 1) * (self.data.examined + 1) / (self.data.recaptured + 1)

    def evidence(self, _population: Population) -> Evidence:
        return Evidence(self.guess, (self.data.recaptured + 0.5) * self.seen, g.node(0.0))

    def passing(self) -> tuple[np.ndarray, np.ndarray]:
        """The marked share of the sample is about the share that the trap caught."""
        return self.data.recaptured, self.data.examined

    def _law(self, size: Node, marked: Node, examined: Node) -> Law:
        # Rounded up, so that a corrected count seldom changes the compiled program.
        most = 2 ** int(self.data.examined.max()).bit_length() - 1
        return Law("hypergeometric", {"size": size, "marked": marked, "examined": examined}, (("most", most),))

    def _known(self, name: str) -> Node:
        return g.data(getattr(self.data, name), self.axes)

    def log_likelihood(self, number: Node) -> Node:
        law = self._law(number - self._known("removed"), self._known("marked"), self._known("examined"))
        return law.log_density(self._known("recaptured"))

    def build(self) -> None:
        removed, marked, examined = (self._known(name) for name in _COUNTS[:3])
        abundance = self.population.abundance
        cells, flat = g.flat_cells(self.seen)
        names, size = cell_names(self.axes), abundance - removed
        parts = [
            g.take(x, cells, flat)
            for x in (marked * examined / size, self._law(size, marked, examined).draw(self.axes))
        ]
        title = " ".join(("resighted", *self.prefix))
        self.model.checks.append(Check(title, [names[c] for c in cells], self.data.recaptured.ravel()[cells], *parts))
        # In a simulated year the crew removes as many as before if it can, and marks the rest of the catch.
        catch = self.population.catches[0] if self.population.catches else None
        handled = catch.simulated_total if catch else g.apply("minimum", abundance, marked + removed)
        unmarked = g.apply("maximum", g.data(catch.least, self.axes) - marked - removed, 0.0) if catch else 0.0
        removed = g.apply("minimum", removed, handled)
        marked = g.apply("maximum", handled - removed - unmarked, 0.0)
        examined = g.apply("minimum", examined, abundance - removed)
        simulated = (removed, marked, examined, self._law(abundance - removed, marked, examined).draw(self.axes))
        for name, x in zip(_COUNTS, simulated):
            if (slot := self.slot(name)) and slot.node().origins:
                self.model.writers.append(slot.writer(x + slot.node() * 0.0))
        self.model.designs.append(self.data)
        text = (
            f"Of {self.data.examined.sum():,.0f} animals examined (`{self.name}`), "
            f"{self.data.recaptured.sum():,.0f} were marked"
        )
        self.model.observations.append(f"{text}, with hypergeometric recaptures.")
