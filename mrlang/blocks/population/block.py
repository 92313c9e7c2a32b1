"""A population: the prior on its whole-number abundance, and its totals."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrlang.blocks.offers import Catcher, Counter, Evidence, Marks, Observer, Removal, Sample
from mrlang.blocks.population import bounded
from mrlang.blocks.population.by_season import BySeason
from mrlang.blocks.population.mixture import Mixture
from mrlang.blocks.population.seasons import Seasons
from mrlang.blocks.population.timing import passage_times
from mrlang.errors import Notice
from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names, describe, shape, time_axis
from mrlang.graph.hints import HALF, Hint
from mrlang.graph.laws import Distribution, Law, NegativeBinomial, Poisson, gamma_distribution
from mrlang.graph.laws.stated import law_of_values
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Alarm, Quantity, Stated
from mrlang.graph.unknowns import Count, Coverage, Enumerated, Parameter, PoissonMixture
from mrlang.language.block import Block, lazy
from mrlang.language.statements.realise import Realised, list_prior, parameter, realise

# The share of a total in strata with no catch, above which there is a warning.
_UNFISHED = 0.2
_ROUNDING = 1e-9
# How much of its weight a catch of 0 keeps in a hint, if its neighbours are 0 too. The run there may be far below 1.
_EMPTY_WEIGHT = 0.02


class Population(Block):
    kind, rank, family, has_strata = "population", 10, "animals", True
    slots = {
        "abundance": "The prior on the number of animals. `log(abundance) ~ terms` describes its expected value.",
        "noise_cv": "Makes each stratum's abundance negative binomial, and not Poisson, about its expected value. "
        "It is the CV of a large stratum.",
        "present": "A condition on the strata. Where it fails, there are no animals.",
        "seasons": "For many seasons of a run, what `seasons_fished` gives. Each season then has its own total, and "
        "only their strata are worked out.",
        "max_abundance": "The largest abundance that is summed over, where the prior sets no bound and one is needed.",
    }
    members = {"total": "total", "abundance": "abundance", "rough_peak": "rough_peak"}
    operate = staticmethod(Mixture.operate)

    @property
    def as_mixture(self) -> Mixture:
        return Mixture({self.name: g.node(1.0)})

    @lazy
    def seasons(self) -> Seasons | None:
        if not (slot := self.slot("seasons")):
            return None
        if not isinstance(slot.value, Seasons):
            raise slot.wrong("what `seasons_fished` gives")
        if slot.value.strata != self.strata or self.slot("present"):
            fix = f"Give `{self.name}` the strata {describe(slot.value.strata)}, in that order, and no `present`."
            raise slot.fault("the seasons say where this population has animals.", fix)
        return slot.value

    @lazy
    def _implied(self) -> NegativeBinomial | None:
        law = next((law for catcher in self.observers(Catcher) if (law := catcher.implied_run)), None)
        if law and (own := self.slot("abundance") or self.slot("noise_cv")):
            raise own.fault(f"the trap's `catch_rate` leaves no room for `{own.name}`.", "Keep one of the two.")
        return law

    @lazy
    def present(self) -> Node:
        if self.seasons:
            return g.data(self.seasons.cells.mask, self.strata)
        if not self.slot("present"):
            return g.node(1.0)
        present = self.selection("present", self.strata, time_axis(self.strata))
        if not present.any():
            raise self.slot("present").fault(f"`{self.name}` is present in no stratum.", "Correct the condition.")
        return g.data(present, self.strata)

    @lazy
    def catches(self) -> list[Removal]:
        return [catch for catcher in self.observers(Catcher) for catch in catcher.catches_of(self)]

    @lazy
    def fished(self) -> np.ndarray:
        return np.any([catch.seen for catch in self.catches] or [np.zeros(shape(self.strata))], axis=0)

    @lazy
    def is_enumerated(self) -> bool:
        if self._implied:
            return False
        prior = self.required("abundance")
        return bool(self.observers(Sample)) or bounded.is_bounded(prior) or bounded.is_cut(prior)

    @lazy
    def noise_shape(self) -> Node | None:
        """The shape of the negative binomial that `noise_cv` asks for."""
        if self._implied:
            return g.node(self._implied.shape)
        slot, prior = self.slot("noise_cv"), self.required("abundance")
        if not slot:
            return None
        if bounded.flat_prior(prior) or (isinstance(prior.value, Distribution) and prior.value.law.is_discrete):
            cause = "this is a prior on the count itself, so `noise_cv` cannot add to it."
            raise prior.fault(cause, "Set `noise_cv = none`.")
        cv = parameter(slot, "positive", self.strata)
        return 1.0 / (cv * cv)

    @lazy
    def _before_noise(self) -> Realised:
        seen = g.data(self.fished, self.strata) if self.seasons else g.spread(self.present, self.strata)
        coverage = Coverage(self.present, seen, is_sparse=bool(self.seasons))
        return realise(self.required("abundance"), self.strata, "positive", coverage)

    @lazy
    def _count_prior(self) -> Law | None:
        """The prior, if it is on the count itself."""
        if self._implied:
            return self._implied
        slot = self.required("abundance")
        if self.noise_shape is not None:
            return NegativeBinomial(g.log(self._before_noise.value), self.noise_shape)
        if not (isinstance(slot.value, Distribution) and slot.value.law.is_discrete):
            return None
        if slot.link:
            raise slot.fault(f"`{slot.value.name}` is a prior on the count itself.", "Write `abundance ~ ...`.")
        slot.check_axes(slot.value.law.axes, self.strata)
        list_prior(slot)
        return law_of_values(slot.value) if bounded.is_cut(slot) else slot.value.law

    @lazy
    def _mean(self) -> Realised:
        """The expected abundance, around which the count is Poisson."""
        slot, law = self.slot("abundance"), self._count_prior
        if isinstance(law, Poisson):
            return Realised(law.expectation, law.expectation)
        if isinstance(law, NegativeBinomial):
            size = g.node(law.shape)
            mean = Parameter(self.strata, name=slot.path, statement=gamma_distribution(size, size / law.expectation))
            return Realised(mean, mean, hintable=mean)
        prior = slot.value
        if (
            isinstance(prior, Distribution)
            and prior.name == "log_uniform"
            and prior.low
            and (prior.low.known <= 0).all()
        ):
            # A Poisson count whose log mean is flat has exactly the prior 1 / N.
            slot = replace(slot, value=replace(prior, low=None))
        if isinstance(prior, Distribution) and prior.law.is_improper and slot.strata is None:
            self._check_every_stratum_is_counted()
        is_read_whole = any(observer.reads_every_stratum for observer in self.observers(Observer))
        seen = g.data(self.fished | is_read_whole, self.strata) * self.present
        return realise(slot, self.strata, "positive", Coverage(self.present, seen, is_sparse=bool(self.seasons)))

    def _check_every_stratum_is_counted(self) -> None:
        empty = np.flatnonzero(self._evidence.weight.ravel() < HALF + _ROUNDING)
        if empty.size:
            where = cell_names(self.strata)[empty[0]]
            cause = (
                f"nothing was caught in {where}, and this prior is improper (it has no limits), so there is no answer."
            )
            fix = "Use a prior that shares information between strata, or give it an upper bound."
            raise self.required("abundance").fault(cause, fix)

    @property
    def expected(self) -> Node:
        """Right wherever an observer reads it."""
        return self._mean.value * self.present

    @lazy
    def _counters(self) -> list[Counter]:
        counters = self.observers(Counter)
        if not counters:
            raise self.fault(f"nothing counts the animals of `{self.name}`.", "Add a trap, a resight or a count.")
        return counters

    @lazy
    def rough_peak(self) -> Node:
        """The largest stratum, as the data roughly put it. It gives priors their scale."""
        return g.data(np.ceil(max(counter.rough_abundance(self).max() for counter in self._counters)))

    @lazy
    def number(self) -> Node:
        """The unknown itself, which other blocks observe."""
        name, law = self.slot("abundance").path, self._count_prior
        _ = self._counters
        if self.is_enumerated:
            return self._enumerated(name)
        marginal = law if isinstance(law, NegativeBinomial) else None
        mixture = PoissonMixture(Poisson(g.log(self._mean.complete)), self.expected, marginal)
        return Count(self.strata, name=name, statement=mixture, cells=self.seasons.cells if self.seasons else None)

    def _enumerated(self, name: str) -> Enumerated:
        slot, samples = self.required("abundance"), self.observers(Sample)
        is_plain = len(self.catches) < 2 and all(len(catch.shares) == 1 for catch in self.catches)
        is_plain = is_plain and all(catcher.is_binomial for catcher in self.observers(Catcher))
        is_plain = is_plain and not self.slot("present") and not self.seasons
        if not is_plain or not all(x.allows_enumeration for x in self.observers(Observer)):
            cause = (
                f"with an upper bound or a resight, each possible size of `{self.name}` is tried in turn. "
                "That allows only one catch, with no schooling, and any resights."
            )
            raise slot.fault(cause, "Use a prior with no upper bound, and no resight.")
        observers: list[Removal | Sample] = [*self.catches, *samples]
        least = np.max([observer.least for observer in observers], axis=0)
        guess = max((sample.guess.max() for sample in samples), default=0.0)
        law = bounded.flat_prior(slot)
        within, without_prior = bounded.ranges(slot, self.slot("max_abundance"), least, guess, cell_names(self.strata))
        if law:
            list_prior(slot, vague=not bounded.is_bounded(slot))
        number = Enumerated(
            self.strata,
            name=name,
            statement=law or self._count_prior or Poisson(g.log(self.expected)),
            range=within,
            range_without_prior=without_prior,
            least=least,
            guess=float(self.rough_peak.known),
            why="the recaptures are hypergeometric" if samples else "its prior is bounded",
        )
        bounded.watch_lower_bound(slot, number)
        return number

    @lazy
    def abundance(self) -> Node:
        return self.number * self.present

    @lazy
    def _is_real(self) -> Node:
        """0 in a forecast, which is no part of any total."""
        masks = [g.data(np.arange(len(axis)) < len(axis) - 1, (axis,)) for axis in self.strata if axis.forecast]
        return math.prod(masks, start=g.node(1.0))

    @lazy
    def counted(self) -> Node:
        """The abundance, without any forecast."""
        return self.abundance * self._is_real

    @lazy
    def total(self) -> Node:
        """With `seasons`, that of each. It is blank for one that has no estimate."""
        if not (seasons := self.seasons):
            return g.total(self.counted)
        totals = BySeason(seasons, self.prefix).summed(self.abundance)
        return g.take_or_blank(totals, g.positions(seasons.axes, seasons.axes), ~seasons.is_estimated, seasons.axes)

    def _state_seasons(self, results: BySeason) -> Iterator[Stated]:
        unfished = results.summed(self.abundance * g.data(~self.fished, self.strata))
        yield results.totals(self.total)
        yield from results.share("share_unfished", unfished / g.maximum(results.summed(self.abundance), 1.0))
        yield from results.by_stratum("abundance", self.abundance)

    def state(self) -> Iterator[Stated]:
        if self.seasons:
            yield from self._state_seasons(BySeason(self.seasons, self.prefix))
            return
        yield self.result("total", self.total, rank=100 if self.prefix else 0)
        if len(self.strata) > 1:
            for axis in self.strata:
                if axis is not time_axis(self.strata):
                    yield self.result("total", g.total(self.abundance, (axis,)))
        if self.strata:
            yield self.result("abundance", self.abundance)
        unfished = ~self.fished & (g.values_on(self.present * self._is_real, self.strata) != 0)
        if self.catches and unfished.any():
            share = g.total(self.counted * g.data(unfished, self.strata)) / self.total
            yield self.result("share_unfished", share)
            yield Alarm(share, _UNFISHED, lambda mean: self._unfished(float(mean)))

    def _unfished(self, share: float) -> Notice:
        message = f"{share:.0%} of `{self.name}` is put in strata that were not fished, so that part is not measured."
        return Notice("unfished", f"{message} The model fills it in. Compare it with a fit to the fished strata alone.")

    @classmethod
    def conclude(cls, blocks: list[Population]) -> Iterator[Stated]:
        if any(population.seasons for population in blocks):
            return
        context = blocks[0].context
        total = g.add_up(population.total for population in blocks)
        if len(blocks) > 1 or blocks[0].prefix:
            yield Quantity("total", total, rank=0)
        if marks := [block for block in context.blocks.values() if isinstance(block, Marks)]:
            with_marked = total + g.add_up(group.passed for group in marks)
            yield Quantity("total_with_marked", with_marked, rank=1)
        for population in blocks:
            time = time_axis(population.strata)
            if not context.outline.reports and time and not time.is_of_places:
                yield from (replace(q, leads=True) for q in passage_times(population.counted, population.prefix))

    @lazy
    def _evidence(self) -> Evidence:
        most_direct = max(self._counters, key=lambda counter: counter.directness(self.strata))
        adding_up = self.observers(Catcher) if isinstance(most_direct, Catcher) else [most_direct]
        parts = [counter.evidence(self) for counter in adding_up]
        log_chance = parts[0].log_chance
        if len(parts) > 1:
            chances = [g.exp(part.log_chance) * g.data(part.weight > 0, self.strata) for part in parts]
            log_chance = g.log(g.add_up([_ROUNDING, *chances]))
        weight = np.sum([part.weight for part in parts], axis=0) * g.values_on(self.present, self.strata)
        return Evidence(np.sum([part.count for part in parts], axis=0), weight, log_chance, parts[0].reach)

    def near_animals(self, count: np.ndarray) -> np.ndarray:
        """Whether animals were seen in each stratum, or in one next to it in time."""
        if (time := time_axis(self.strata)) is None:
            return np.ones(count.shape, dtype=bool)
        seen = np.moveaxis(count > 0, self.strata.index(time), 0)
        near = seen.copy()
        near[1:] |= seen[:-1]
        near[:-1] |= seen[1:]
        return np.moveaxis(near, 0, self.strata.index(time))

    def hints(self) -> Iterator[Stated]:
        if self._implied:
            return
        if self.is_enumerated and (self._count_prior or bounded.flat_prior(self.required("abundance"))):
            return
        evidence = self._evidence
        centre = g.data(np.log(evidence.count + HALF), self.strata) - evidence.log_chance
        is_by_catch = self.catches and not self._count_prior and not self.is_enumerated
        words = f"`{self.name}` is sampled as its log expected catch, not its log abundance." if is_by_catch else ""
        yield self.hint(self._mean, Hint(centre, g.data(evidence.weight, self.strata), words=words))
        if self.noise_shape is not None:
            kept = np.where(self.near_animals(evidence.count), 1.0, _EMPTY_WEIGHT)
            weight = g.data(evidence.weight * kept, self.strata)
            yield self.hint(
                self._before_noise, Hint(centre, weight / (1.0 + weight / (self.noise_shape * evidence.reach)))
            )
