"""The model of a trap: its efficiency, and the catch that follows from it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from mrlang.blocks.offers import Catcher, Evidence, Marks, Observer
from mrlang.blocks.population.block import Population
from mrlang.blocks.population.by_season import BySeason
from mrlang.blocks.trap import borrowing, hints, petersen, suspects
from mrlang.blocks.trap.catch import Catch
from mrlang.blocks.trap.catch_rate import Rated
from mrlang.blocks.trap.sharing import within
from mrlang.errors import Place
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, cell_names, union
from mrlang.graph.estimates import Estimator, by_cell
from mrlang.graph.hints import Hint
from mrlang.graph.laws import beta_distribution
from mrlang.graph.nodes import Node
from mrlang.graph.observations import View
from mrlang.graph.stated import Hinted, OwnEstimates, Route, Sentence, Stated
from mrlang.graph.unknowns import Coverage, Parameter, Reach
from mrlang.language.block import lazy
from mrlang.language.statements.realise import Realised, parameter, realise


class Trap(Rated):
    kind, rank, relation = "trap", 20, "catches"
    slots = {
        "catch": "The unmarked catch. Repeat it with `from` for each kind of fish that can be told apart.",
        "efficiency": "The chance that a passing fish is caught.",
        "effort": "The share of each stratum that was fished. It multiplies the efficiency.",
        "closed": "Labels of the strata, or a condition, in which the trap could catch nothing.",
        "known_efficiency": "Efficiencies that are known. Blanks are estimated.",
        "dispersion": "For fish that school: the smaller, the more the catches vary.",
        "school_cv": "Or else: the CV that schools give to the share that is caught, in each count.",
        "catch_rate": "In place of the population's `abundance`: a prior on the catch in a whole stratum at full "
        "effort. The run is this over the efficiency.",
        "catch_cv": "With that: the CV of a large catch about its expected value, from schools and the run together.",
        "below": "A trap upstream. Its catch, and those of the traps beside and above it, are not counted again here.",
        "prior_only": "`true` to accept an efficiency that no recapture informs.",
    }
    repeatable = sourced = ("catch",)
    members = {"efficiency": "efficiency", "dispersion": "dispersion", "total": "total"}

    @lazy
    def total(self) -> Node:
        """Of the fish that pass it."""
        return g.add_up(population.total for population in self.targets(Population))

    @lazy
    def _known(self) -> Node | None:
        slot = self.slot("known_efficiency")
        return slot.check_support(slot.known(self.axes), "probability", blanks=True) if slot else None

    @lazy
    def _estimated(self) -> Realised | None:
        # The trials are checked first, since a prior may be built from them.
        _ = self.trials
        is_all_known = self._known is not None and not np.isnan(self._known.known).any()
        if is_all_known and not self.slot("efficiency"):
            return None
        return realise(self.required("efficiency"), self.axes, "probability", self._coverage)

    @lazy
    def _coverage(self) -> Coverage | None:
        """Of many seasons, the efficiency is needed only where there are fish, marked or not."""
        if not self.seasons:
            return None
        met = g.add_up(release.met for release in self.observers(Marks))
        tried = g.total(g.spread(met, union([self.axes, met.axes])), self.axes).known > 0
        caught = not self.slot("catch_rate") and np.any([catch.seen for catch in self.catches], axis=0)
        present, seen = (g.data(tried | others, self.axes) for others in (self.seasons.cells.mask, caught))
        return Coverage(present, seen, is_sparse=True)

    def member(self, name: str, place: Place) -> Any:
        value = super().member(name, place)
        if name != "efficiency" or self.context.in_prior or not (coverage := self._coverage):
            return value
        absent = ~coverage.on(value.axes, value.axes)[0]
        return g.take_or_blank(value, g.positions(value.axes, value.axes), absent, value.axes)

    def _with_known(self, estimated: Node | None) -> Node:
        known = self._known
        if known is None or estimated is None:
            return estimated or known  # type: ignore[return-value]
        return g.where(
            g.data(np.isnan(known.known), known.axes), estimated, g.data(np.nan_to_num(known.known), known.axes)
        )

    @lazy
    def stated_efficiency(self) -> Node:
        return self._with_known(self._estimated.value if self._estimated else None)

    @lazy
    def fixed_efficiency(self) -> Node:
        return self.stated_efficiency if self.stated_efficiency.value is not None else self._with_known(g.data(np.nan))

    @lazy
    def efficiency(self) -> Node:
        if not (self._estimated and self.is_beside_another):
            return self.stated_efficiency
        return self._with_known(within(self.efficiency_rooms, self._estimated.value, f"{self.name}.efficiency.room"))

    @lazy
    def school_cv(self) -> Node | None:
        slot = self.slot("school_cv")
        if slot and self.slot("dispersion"):
            cause = "`dispersion` and `school_cv` both say how fish school."
            raise self.slot("dispersion").fault(cause, "Keep one, and set the other to `none`.")
        return parameter(slot, "positive", self.axes) if slot else None

    @lazy
    def dispersion(self) -> Node | None:
        if self.school_cv is not None:
            return 1.0 / (g.maximum(self.efficiency, g.SLIVER) * self.school_cv * self.school_cv)
        return parameter(self.slot("dispersion"), "positive", self.axes) if self.slot("dispersion") else None

    @lazy
    def reach(self) -> Reach | None:
        """The law of schools where this trap is all that observes a negative binomial run."""
        population, *others = self.targets(Population)
        is_alone = not others and len(self.catches) == len(population.observers(Observer)) == 1
        if self.school_cv is None or population.noise_shape is None or not is_alone or self.slot("below"):
            return None
        chance = self.with_effort(self.efficiency)
        return Reach.of_schools(f"{self.name}.schools", self.axes, chance, population.noise_shape, self.school_cv)

    @lazy
    def _schools(self) -> Parameter | None:
        """Mäntyniemi and Romakkaniemi 2002, equation 8: a beta-binomial is a binomial whose chance is beta."""
        if self.dispersion is None or self.reach:
            return None
        chance = self.with_effort(self.efficiency)
        law = beta_distribution(chance * self.dispersion, (1.0 - chance + g.SLIVER) * self.dispersion)
        return Parameter(self.axes, name=f"{self.name}.schools", statement=law)

    @lazy
    def realised(self) -> Node:
        if self.reach and isinstance(self.reach.share, Parameter):
            return self.reach.share.natural * self.reach.chance / self.reach.usual
        chance = self._schools.natural if self._schools else self.with_effort(self.efficiency)
        return within(self.school_rooms, chance, f"{self.name}.schools.room")

    def state(self) -> Iterator[Stated]:
        self.context.each(lambda: self.catches, lambda: self.efficiency, lambda: self.depth)
        yield from self.check_station()
        shut = self.shut if self.shut.known.any() else g.node(0.0)
        if self.seasons:
            yield from BySeason(self.seasons, self.prefix).by_stratum("efficiency", self.efficiency * (1.0 - shut))
        else:
            yield self.result("efficiency", self.efficiency * (1.0 - shut))
        for catch in self.catches:
            yield from self._observe(catch)
        if self.reach:
            yield Route(f"Schools bring a beta share of each stratum's fish within reach of `{self.name}`.")
        elif self._schools:
            yield Route(f"`{self.name}` has beta-binomial catches, through a latent efficiency in each stratum.")
        populations = " and ".join(f"`{p.name}`" for p in self.targets(Population) if p.prefix)
        law = "binomial" if self.is_binomial else "beta-binomial"
        caught = sum(catch.least.sum() for catch in self.catches)
        yield Sentence(
            f"The trap{self.aside} caught {caught:,.0f} fish{f' ({populations})' * bool(populations)}, "
            f"and its catches were modelled as {law}."
        )

    def _observe(self, catch: Catch) -> Iterator[Stated]:
        cells, flat = g.flat_cells(catch.seen)
        names = cell_names(self.axes)
        labels = [names[cell] for cell in cells]
        origins = catch.recorded.origins
        column = [origins[0].column] if len(self.catches) > 1 and origins else []
        view = View(" ".join(("catch", *self.prefix, *column)), labels)
        # Models lay the same trials out in different cells, so it is the trap's tallies that identify its data.
        design = self.design
        identity = (design.catch, design.released, design.recaptured, design.lags) if catch is self.catches[0] else ()
        values = g.data(catch.least.ravel()[cells], flat)
        details = {"identity": None if self.seasons else identity, "marginal": self.catch_law(cells, flat)}
        yield self.observation("catch", catch.law, values, labels, views=(view,), **details)
        yield catch.writer()

    def directness(self, strata: Axes) -> int:
        return 1

    def evidence(self, population: Population) -> Evidence:
        if self.reach:
            return Evidence(*hints.unmixed(self, population), g.log(self.reach.chance), self.reach.usual)
        return Evidence(*hints.unmixed(self, population), g.log(self.realised * self.spared(population)))

    def hints(self) -> Iterator[Stated]:
        yield from self.catch_hints()
        if self._estimated:
            hint, first = hints.from_trials(self), self.targets(Population)[0].observers(Catcher)[0]
            is_alike = isinstance(first, Trap) and first.targets(Population) == self.targets(Population)
            if (
                isinstance(first, Trap)
                and is_alike
                and first is not self
                and not first.slot("below")
                and self.is_binomial
            ):
                hint = hints.beside_another(hint, self, first, first.realised)
            yield self.hint(self._estimated, hint)
        if self._schools and self.school_cv is None:
            centre = g.spread(g.logit(self.with_effort(self.efficiency)), self.axes)
            yield Hinted(self._schools, Hint(centre, g.data(hints.SCHOOL_WEIGHT, self.axes)))

    def check_data(self) -> Iterator[Stated]:
        self.check_informed()
        yield from borrowing.untried(self.seasons, self.trials[1]) if self.seasons else suspects.check_trap(self)

    def estimator(self) -> Estimator | None:
        if self.seasons:
            return None
        covered = frozenset(block.name for block in (self, *self.observers(Marks)))
        return Estimator(covered, lambda _maximise: petersen.from_trap(self.design))

    @classmethod
    def conclude(cls, blocks: list[Trap]) -> Iterator[Stated]:
        """Each stratum's own estimates, for plots."""
        simple: dict[str, float] = {}
        with np.errstate(all="ignore"):
            for trap in blocks:
                design = trap.design
                simple |= by_cell("efficiency", design.axes, design.recaptured / design.released, trap.prefix)
                if len(blocks) == 1 and not design.adjustments:
                    size = petersen.chapman(design.released, design.catch, design.recaptured)[0]
                    simple |= by_cell("abundance", design.axes, np.where(design.recaptured > 0, size, np.nan))
        yield OwnEstimates(simple)
