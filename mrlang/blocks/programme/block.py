"""The model of a programme: catches say how many fish a trap takes, and trials say what share of the run that is.

The priors are on the catch rate and on the efficiency, and the run is their ratio. So the shape of the catch cannot
bend the efficiency, and the sampler meets two separate problems, each close to Gaussian.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.blocks.programme import results
from mrlang.blocks.programme.cells import Cells
from mrlang.blocks.programme.fieldwork import Fieldwork
from mrlang.errors import error, listing
from mrlang.graph import arrays as g
from mrlang.graph.hints import HALF, Hint, binomial_hint
from mrlang.graph.laws import BetaBinomial, Binomial, NegativeBinomial, Poisson, gamma_distribution
from mrlang.graph.nodes import Node
from mrlang.graph.observations import View, Writer
from mrlang.graph.stated import Headline, Sentence, Stated
from mrlang.graph.unknowns import Count, Parameter, PoissonMixture, Reach, Source, Thinned
from mrlang.language.block import Block, lazy
from mrlang.language.statements.realise import Realised, parameter
from mrlang.tables.labels import show

# How much of its weight a catch of 0 keeps in a hint, if its neighbours are 0 too. The rate there may be far below 1.
_EMPTY_WEIGHT = 0.2
# Below this, the root that gives the run its shape would be lost to rounding.
_LEAST_CHANCE = 1e-9
_ADVICE = "Check those records. To leave one out, blank its count."


class Programme(Block):
    kind, rank, has_strata = "programme", 35, True
    slots = {
        "catch": "The unmarked catch, by the block's three strata: sites, years, and weeks or days.",
        "marked": "The number of marked fish released.",
        "recaptures": "How many of them were caught again.",
        "effort": "The share of each stratum that was fished. It multiplies the efficiency.",
        "length": "The length of each stratum, in whole strata. It is blank or 0 where a site had no such stratum.",
        "catch_rate": "The catch to expect in a whole stratum at full effort. The run is this over the efficiency.",
        "efficiency": "The chance that a passing fish is caught.",
        "catch_cv": "The CV of a large catch about its expected value, from luck and from the run's own unevenness.",
        "school_cv": "The CV that luck gives to the share that is caught, in each catch and each trial.",
        "meets_effort": "How far effort cut the marked fish's chance too: `true`, `false`, or a power from 0 to 1.",
        "season_sd": "The SD of logit efficiency between seasons. Each season's own trials are weighed against it "
        "for `share_borrowed`.",
        "passage_shares": "Report when these shares of each season's run had passed.",
    }
    members = {"has_sites": "has_sites"}

    @property
    def has_sites(self) -> bool:
        return len(self.strata[0]) > 1

    def _values(self, name: str, default: float) -> np.ndarray:
        slot = self.slot(name)
        if not slot:
            return g.values_on(g.data(default), self.strata)
        return g.values_on(slot.check_support(slot.known(self.strata), "amount", blanks=True), self.strata)

    @lazy
    def work(self) -> Fieldwork:
        strata = self.strata
        if len(strata) != 3 or not strata[2].ordered:
            raise self.fault("a programme needs sites, years and strata in time.", "Write `[site, year, week]`.")
        counts = (g.spread(self.required(name).counts(strata), strata) for name in ("catch", "marked", "recaptures"))
        catch, released, recaptured = counts
        cause = "{} fish were recaptured, which is more than were released"
        too_many = recaptured.known > np.nan_to_num(released.known)
        self.slot("recaptures").require(recaptured, too_many, cause, "Correct one of the counts.")
        effort, length = self._values("effort", 1.0), np.nan_to_num(self._values("length", 1.0))
        is_idle = ~(effort > 0) | (length == 0)
        cause = "{} fish were caught with no effort"
        self.slot("catch").require(catch, is_idle & (catch.known > 0), cause, "Correct the effort or the length.")
        work = Fieldwork(
            strata,
            np.where(is_idle, np.nan, catch.known),
            np.nan_to_num(released.known) * ~np.isnan(recaptured.known),
            np.nan_to_num(recaptured.known),
            np.where(is_idle, 1.0, effort),
            length,
        )
        where = catch.origins[0].table.name if catch.origins else self.place
        if not work.recaptured.any():
            cause = "no marked fish were recaptured, so the answer would come from the prior, not the data."
            raise error(where, cause, "Check the recaptures.")
        if not work.is_estimated.any():
            why = listing(dict.fromkeys(work.reasons[work.exists]))
            raise error(where, "no season has enough data for a total.", why)
        return work

    @lazy
    def counted(self) -> Cells:
        return Cells(self.strata, self.work.counted)

    @lazy
    def tried(self) -> Cells:
        return Cells(self.strata, self.work.released > 0)

    @lazy
    def _either(self) -> Cells:
        return Cells(self.strata, self.counted.mask | self.tried.mask)

    @lazy
    def _efficiency(self) -> Realised:
        return self._either.realise(self.required("efficiency"), "probability", self.tried.mask)

    @lazy
    def _catch_rate(self) -> Realised:
        return self.counted.realise(self.required("catch_rate"), "positive", self.work.fished)

    @lazy
    def efficiency(self) -> Node:
        """In the cells that are counted."""
        return g.spread(self.counted.among(self._either, self._efficiency.complete), self.counted.axes)

    @lazy
    def catch_shape(self) -> Node:
        cv = parameter(self.required("catch_cv"), "positive", self.strata)
        return 1.0 / (cv * cv)

    @lazy
    def school_cv(self) -> Node:
        return parameter(self.required("school_cv"), "positive", self.strata)

    @lazy
    def _chance(self) -> Node:
        return g.minimum(self.efficiency * self.counted.data(self.work.effort), 1.0)

    @lazy
    def _run_shape(self) -> Node:
        """The shape of the run's negative binomial that, with schools, gives the catch its own shape."""
        shape, luck = (
            self.counted.of(self.catch_shape),
            self.counted.of(self.catch_shape * self.school_cv * self.school_cv),
        )
        # The positive root of size * usual = shape, where `usual` is as in `Reach.of_schools`.
        chance = g.maximum(self._chance, _LEAST_CHANCE)
        return 2.0 * shape / (1.0 - luck + g.sqrt((1.0 - luck) * (1.0 - luck) + 4.0 * chance * luck))

    @lazy
    def abundance(self) -> Count:
        cells, name = self.counted, f"{self.name}.abundance"
        log_mean = g.log(self._catch_rate.complete) + g.log(
            cells.data(self.work.length * self.work.effort) / self._chance
        )
        law, size = NegativeBinomial(log_mean, self._run_shape), self._run_shape
        mean = Parameter(cells.axes, name=name, statement=gamma_distribution(size, size / law.expectation))
        return Count(cells.axes, name=name, statement=PoissonMixture(Poisson(g.log(mean)), mean, law))

    def _labels(self, mask: np.ndarray) -> list[str]:
        time = self.strata[2]
        return [f"{self.work.names[s, y]}, {time.title} {show(time.labels[t])}" for s, y, t in np.argwhere(mask)]

    def _observe_catch(self) -> Iterator[Stated]:
        work, cells = self.work, self.counted
        chance, size = self._chance, self._run_shape
        reach = Reach.of_schools(f"{self.name}.schools", cells.axes, chance, size, cells.of(self.school_cv))
        assert isinstance(reach.share, Parameter)
        realised = reach.share.natural * chance / reach.usual
        seen = Cells(self.strata, work.fished)
        fished, flat = np.flatnonzero(work.fished[cells.mask]), seen.axes
        law = Thinned((Source(self.abundance, g.node(1.0)),), realised, cells.axes, fished, reach=reach)
        labels = self._labels(work.fished)
        views = (View("catch", labels, advice=_ADVICE),)
        # Summing the run out gives this too, but by way of an efficiency that then cancels.
        log_mean = g.log(seen.among(cells, self._catch_rate.value)) + g.log(seen.data(work.effort * work.length))
        marginal = NegativeBinomial(log_mean, seen.of(self.catch_shape))
        yield self.observation("catch", law, seen.data(work.catch), labels, views=views, marginal=marginal)
        simulated = g.take(Binomial.of(self.abundance, realised).draw(cells.axes), fished, flat)
        write = self.slot("catch").writing(np.flatnonzero(work.fished), self.strata)
        yield Writer((simulated,), write)

    def _chance_in_trials(self) -> Node:
        cells, slot = self.tried, self.slot("meets_effort")
        chance, effort = cells.among(self._either, self._efficiency.value), cells.data(self.work.effort)
        if (effort.known == 1).all():
            return chance
        slot = self.required("meets_effort")
        power = g.data(float(slot.value)) if isinstance(slot.value, bool) else parameter(slot, "probability", ())
        return g.minimum(chance * g.exp(power * g.log(effort)), 1.0 - g.SLIVER)

    def _observe_trials(self) -> Iterator[Stated]:
        work, cells, chance = self.work, self.tried, self._chance_in_trials()
        # The same law as that of a release to a trap with `school_cv`.
        lumps = cells.of(1.0 / (self.school_cv * self.school_cv))
        law = BetaBinomial(cells.data(work.released), lumps, lumps * (1.0 - chance + g.SLIVER) / chance)
        labels, write = self._labels(cells.mask), self.slot("recaptures").writing(cells.index, self.strata)
        views = (View("recaptures", labels, advice=_ADVICE),)
        yield self.observation("trial", law, cells.data(work.recaptured), labels, views=views, write=write)

    def state(self) -> Iterator[Stated]:
        work = self.work
        for part in self.context.each(lambda: list(self._observe_catch()), lambda: list(self._observe_trials())):
            yield from part
        shares = [item.number(support="probability") for item in self.slot("passage_shares").items()]
        found = results.Results(work, self.counted, self.prefix)
        unfished = found.share_unfished(self.abundance)
        borrowed = found.share_borrowed(parameter(self.required("season_sd"), "positive"), self.school_cv)
        totals = found.totals(self.abundance)
        yield from [totals, *found.passage(self.abundance, shares), borrowed, unfished]
        yield from found.by_stratum("abundance", self.abundance)
        yield from found.by_stratum("efficiency", self.efficiency)
        yield Headline(totals.key)
        yield from found.alarms(borrowed, unfished)
        yield Sentence(
            f"The traps{self.aside} caught {work.catch[work.fished].sum():,.0f} fish in the "
            f"{work.is_estimated.sum():,} seasons that have a total, and catches were modelled as beta-binomial. "
            f"Of {work.released.sum():,.0f} marked fish in {len(self.tried.index):,} trials, "
            f"{work.recaptured.sum():,.0f} were recaptured, and recaptures were modelled likewise."
        )

    def check_data(self) -> Iterator[Stated]:
        yield from results.data_notices(self.work)

    def hints(self) -> Iterator[Stated]:
        work, school = self.work, self.school_cv * self.school_cv
        pooled = (work.recaptured.sum((1, 2)) + HALF) / (work.released.sum((1, 2)) + 1)
        trials = binomial_hint(work.recaptured, work.released, self.strata, pooled[:, None, None])
        weight = self._either.of(trials.weight)
        diluted = weight / (1.0 + weight * self._either.of(school))
        yield self.hint(self._efficiency, Hint(self._either.of(trials.centre), diluted))
        cells, caught = self.counted, np.nan_to_num(work.catch)
        beside = np.pad(caught, ((0, 0), (0, 0), (1, 1)))
        has_fish = caught + beside[..., 2:] + beside[..., :-2] > 0
        weight = cells.data((caught + HALF) * work.fished * np.where(has_fish, 1.0, _EMPTY_WEIGHT))
        centre = g.log(cells.data(caught + HALF) / cells.data(work.effort * work.length))
        diluted = weight / (1.0 + weight * cells.of(1.0 / self.catch_shape))
        yield self.hint(self._catch_rate, Hint(centre, diluted))
