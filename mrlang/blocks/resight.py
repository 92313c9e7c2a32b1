"""A sample drawn without replacement from a population that holds marked animals: Rivot and Prévost 2002, T5.2."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrlang.blocks.offers import Catcher, Evidence, Marks, Sample
from mrlang.blocks.population.block import Population
from mrlang.blocks.trap.petersen import chapman
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, cell_names
from mrlang.graph.estimates import Classical, Estimator, by_cell
from mrlang.graph.hints import HALF
from mrlang.graph.laws import Hypergeometric
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Sink, View, Writer
from mrlang.graph.stated import FieldWork, OwnEstimates, Sentence, Stated
from mrlang.language.block import lazy
from mrlang.language.statements.realise import missing_axes

_COUNTS = ("removed", "marked", "examined", "recaptured")


@dataclass(frozen=True)
class ResightData:
    removed: np.ndarray
    marked: np.ndarray
    examined: np.ndarray
    recaptured: np.ndarray


def _count_field_work(sink: Sink, marked: np.ndarray, examined: np.ndarray) -> None:
    sink.took(marked=marked.sum(), sample_size=examined.sum())


class Resight(Sample):
    kind, rank, relation = "resight", 40, "of"
    slots = {
        "marked": "The number of marked animals at large.",
        "examined": "The size of the sample, taken without replacement. Blank or 0 means that there was none.",
        "recaptured": "The marked animals in that sample.",
        "removed": "Animals that were taken out before the sample.",
    }
    reads_every_stratum = True

    @lazy
    def population(self) -> Population:
        return self.targets(Population, most=1)[0]

    @property
    def axes(self) -> Axes:
        return self.population.strata

    def _read(self, name: str) -> Node:
        if name == "removed" and not self.slot(name):
            return g.data(0.0, self.axes)
        slot = self.required(name)
        if slot.node().axes or name != "removed":
            missing_axes(slot, slot.node().axes, self.axes)
        return g.spread(slot.counts(self.axes), self.axes)

    @lazy
    def data(self) -> ResightData:
        removed, marked, examined, recaptured = self.context.each(*(lambda n=n: self._read(n) for n in _COUNTS))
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
        data = ResightData(counts[0], counts[1], counts[2] * sampled, counts[3] * sampled)
        if not data.recaptured.any() and not any(x.has_trials for x in self.population.observers(Catcher)):
            cause = "no marked animals were recaptured, so the answer would come from the prior, not the data."
            raise slot.fault(cause, "Check the recaptures.")
        return data

    @property
    def seen(self) -> np.ndarray:
        return self.data.examined > 0

    @property
    def least(self) -> np.ndarray:
        return self.data.removed + self.data.marked + self.data.examined - self.data.recaptured

    @property
    def guess(self) -> np.ndarray:
        return self.data.removed + (self.data.marked + 1) * (self.data.examined + 1) / (self.data.recaptured + 1)

    def directness(self, strata: Axes) -> int:
        return 2

    def evidence(self, population: Population) -> Evidence:
        return Evidence(self.guess, (self.data.recaptured + HALF) * self.seen, g.node(0.0))

    def marked_share(self) -> tuple[np.ndarray, np.ndarray]:
        return self.data.recaptured, self.data.examined

    def _law(self, size: Node, marked: Node, examined: Node) -> Hypergeometric:
        return Hypergeometric.of(size, marked, examined, most=self.data.examined.max())

    def state(self) -> Iterator[Stated]:
        data = self.data
        removed, marked, examined, recaptured = (g.data(getattr(data, name), self.axes) for name in _COUNTS)
        cells, flat = g.flat_cells(self.seen)
        names = cell_names(self.axes)
        labels = [names[cell] for cell in cells]
        at_large = self.population.number - removed
        law = self._law(*(g.take(x, cells, flat) for x in (at_large, marked, examined)))
        view = View(" ".join(("resighted", *self.prefix)), labels)
        identity = (data.removed, data.marked, data.examined, data.recaptured)
        yield self.observation("sample", law, g.take(recaptured, cells, flat), labels, views=(view,), identity=identity)
        yield from self._simulate(removed, marked, examined)
        yield Sentence(
            f"Of {data.examined.sum():,.0f} animals examined{self.aside}, "
            f"{data.recaptured.sum():,.0f} were marked, and that number was modelled as hypergeometric."
        )
        with np.errstate(all="ignore"):
            efficiency = data.recaptured / data.examined
        yield OwnEstimates(by_cell("abundance", self.axes, np.where(data.recaptured > 0, self.guess - 1, np.nan)))
        yield OwnEstimates(by_cell("efficiency", self.axes, efficiency))

    def _simulate(self, removed: Node, marked: Node, examined: Node) -> Iterator[Stated]:
        """In a simulated year the crew removes as many as before if it can, and marks the rest of the catch."""
        abundance, design = self.population.abundance, self.context.source.design
        sizes = design.sizes if design else {}
        work = (("marked", marked, "the most fish marked"), ("sample_size", examined, "fish examined"))
        for name, x, words in work if design and self.seen.any() else ():
            yield FieldWork(name, float(np.median(x.known[self.seen])), f"{words} in each stratum", x.known.sum())
        marked, examined = (
            g.data(sizes[name] * self.seen, self.axes) if name in sizes else x
            for name, x in (("marked", marked), ("sample_size", examined))
        )
        wanted = marked
        handled, let_go = g.minimum(abundance, marked + removed), g.node(0.0)
        if self.population.catches:
            catch = self.population.catches[0]
            handled = g.add_up(catch.simulated.values())
            let_go = g.maximum(g.data(catch.least, self.axes) - marked - removed, 0.0)
        removed = g.minimum(removed, handled)
        marked = g.maximum(handled - removed - let_go, 0.0)
        marked = g.minimum(marked, wanted) if "marked" in sizes else marked
        most, examined = examined.known.max(), g.minimum(examined, abundance - removed)
        recaptured = Hypergeometric.of(abundance - removed, marked, examined, most).draw(self.axes)
        if design:
            yield Writer((marked, examined), _count_field_work)
        for name, x in zip(_COUNTS, (removed, marked, examined, recaptured)):
            if (slot := self.slot(name)) and slot.node().origins:
                yield slot.writer(g.with_blanks(x, slot.node()))

    def estimator(self) -> Estimator:
        """It sets aside the counts of the one trap at which the animals were marked."""
        covered = [self, *self.population.observers(Catcher)[:1]]
        covered += [marks for trap in covered for marks in trap.observers(Marks)]  # type: ignore[misc]
        return Estimator(frozenset(block.name for block in covered), lambda _maximise: self._petersen())

    def _petersen(self) -> Classical:
        data = self.data
        result = Classical("Chapman's form of the Petersen estimator, plus the animals removed", headline=["abundance"])
        size, variance = chapman(data.marked, data.examined - data.recaptured, data.recaptured)
        reasons = np.where(data.recaptured > 0, "", "There were no recaptures.")
        result.add("abundance", self.axes, size + data.marked + data.removed, variance, reasons)
        return result
