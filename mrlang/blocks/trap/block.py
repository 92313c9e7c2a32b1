"""The model of a trap: its efficiency, and the catch that follows from it."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.offers import Catcher, Evidence, Marks, Observer
from mrlang.blocks.population.block import Population
from mrlang.blocks.trap import hints, petersen, suspects
from mrlang.blocks.trap.catch import Catch
from mrlang.blocks.trap.sharing import within
from mrlang.blocks.trap.stations import Stationed
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, cell_names
from mrlang.graph.estimates import Estimator, by_cell
from mrlang.graph.hints import Hint
from mrlang.graph.laws import Beta, BetaBinomial, Distribution, beta_distribution
from mrlang.graph.nodes import Node
from mrlang.graph.observations import View
from mrlang.graph.unknowns import Parameter, Reach
from mrlang.language.block import lazy
from mrlang.language.realise import Realised, list_prior, parameter, realise


class Trap(Stationed):
    kind, rank, relation = "trap", 20, "catches"
    slots = {
        "catch": "The unmarked catch. Repeat it with `from` for each kind of fish that can be told apart.",
        "efficiency": "The chance that a passing fish is caught.",
        "effort": "The share of each stratum that was fished. It multiplies the efficiency.",
        "closed": "Labels of the strata, or a condition, in which the trap could catch nothing.",
        "known_efficiency": "Efficiencies that are known. Blanks are estimated.",
        "dispersion": "For fish that school: the smaller, the more the catches vary.",
        "school_cv": "Or else: the CV that schools give to the share that is caught, in each count.",
        "below": "A trap upstream. Its catch, and those of the traps beside and above it, are not counted again here.",
        "prior_only": "`true` to accept an efficiency that no recapture informs.",
    }
    repeatable = sourced = ("catch",)
    members = {"efficiency": "efficiency", "dispersion": "dispersion"}

    @lazy
    def beta_before_trials(self) -> Beta | None:
        """A fixed beta prior on each stratum's efficiency can be summed out along with an enumerated abundance."""
        # The trials are checked first, since a prior may be built from them.
        _ = self.trials
        slot, releases = self.slot("efficiency"), self.observers(Marks)
        prior = slot.value
        if not (isinstance(prior, Distribution) and isinstance(prior.law, Beta) and prior.is_constant):
            return None
        is_enumerated = self.targets(Population)[0].is_enumerated
        if slot.strata is not None or slot.link or not is_enumerated or self.context.source.for_likelihood:
            return None
        is_adjusted = any(self.slot(name).items() for name in ("effort", "closed", "known_efficiency", "below"))
        is_split = not all(g.is_literal(share, 1) for catch in self.catches for share in catch.shares.values())
        are_trials_plain = len(releases) < 2 and all(r.is_plain and r.axes == self.axes for r in releases)
        if is_adjusted or is_split or not are_trials_plain:
            return None
        slot.check_axes(prior.law.axes, self.axes)
        list_prior(slot)
        self.model.routes.append(f"`{slot.path}` has a fixed beta prior, and is summed out with the abundance.")
        return prior.law

    def _beta_after_trials(self, prior: Beta) -> tuple[Node, Node]:
        a, b = g.node(prior.a), g.node(prior.b)
        for release in self.observers(Marks):
            a, b = a + release.recaptured, b + release.marked - release.recaptured
        return a, b

    def _drawn_back(self, prior: Beta) -> Node:
        """The efficiency that was summed out, given the abundance."""
        catch, abundance = self.catches[0], self.targets(Population)[0].abundance
        caught = g.data(catch.least, self.axes)
        missed = (abundance - caught) * g.data(catch.seen, self.axes)
        a, b = self._beta_after_trials(prior)
        laws = beta_distribution(a + caught, b + missed), beta_distribution(g.node(prior.a), g.node(prior.b))
        return g.switch(*(x.value_of(x.law.draw(self.axes)) for x in laws))

    @lazy
    def _known(self) -> Node | None:
        slot = self.slot("known_efficiency")
        return slot.check_support(slot.known(self.axes), "probability", blanks=True) if slot else None

    @lazy
    def _estimated(self) -> Realised | None:
        is_all_known = self._known is not None and not np.isnan(self._known.known).any()
        if self.beta_before_trials or (is_all_known and not self.slot("efficiency")):
            return None
        return realise(self.required("efficiency"), self.axes, "probability")

    def _with_known(self, estimated: Node | None) -> Node:
        known = self._known
        if known is None or estimated is None:
            return estimated or known  # type: ignore[return-value]
        return g.where(
            g.data(np.isnan(known.known), known.axes), estimated, g.data(np.nan_to_num(known.known), known.axes)
        )

    @lazy
    def stated_efficiency(self) -> Node:
        if self.beta_before_trials:
            return self._drawn_back(self.beta_before_trials)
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
        """Schools in a form that can be summed out, where this trap is all that observes a negative binomial run."""
        population, *others = self.targets(Population)
        is_alone = not others and len(self.catches) == len(population.observers(Observer)) == 1
        if self.school_cv is None or population.noise_shape is None or not is_alone or self.slot("below"):
            return None
        self.model.routes.append(f"Schools bring a beta share of each stratum's fish within reach of `{self.name}`.")
        chance = self.with_effort(self.efficiency)
        return Reach.of_schools(f"{self.name}.schools", self.axes, chance, population.noise_shape, self.school_cv)

    @lazy
    def _schools(self) -> Parameter | None:
        """Mäntyniemi and Romakkaniemi 2002, equation 8: a beta-binomial is a binomial whose chance is beta."""
        if self.dispersion is None or self.reach:
            return None
        chance = self.with_effort(self.efficiency)
        law = beta_distribution(chance * self.dispersion, (1.0 - chance + g.SLIVER) * self.dispersion)
        self.model.routes.append(
            f"`{self.name}` has beta-binomial catches, through a latent efficiency in each stratum."
        )
        return Parameter(self.axes, name=f"{self.name}.schools", statement=law)

    @lazy
    def realised(self) -> Node:
        if self.reach and isinstance(self.reach.share, Parameter):
            return self.reach.share.natural * self.reach.chance / self.reach.usual
        chance = self._schools.natural if self._schools else self.with_effort(self.efficiency)
        return within(self.school_rooms, chance, f"{self.name}.schools.room")

    def build(self) -> None:
        self.context.each(lambda: self.catches, lambda: self.efficiency, lambda: self.depth)
        self.check_station()
        closed = self.closed if self.closed.known.any() else g.node(0.0)
        self.report("efficiency", self.efficiency * (1.0 - closed))
        for catch in self.catches:
            self._observe(catch)
        populations = " and ".join(f"`{p.name}`" for p in self.targets(Population) if p.prefix)
        law = "binomial" if self.is_binomial else "beta-binomial"
        caught = sum(catch.least.sum() for catch in self.catches)
        self.model.observations.append(
            f"The trap{self.aside} caught {caught:,.0f} fish{f' ({populations})' * bool(populations)}, "
            f"and its catches were modelled as {law}."
        )

    def _observe(self, catch: Catch) -> None:
        cells, flat = g.flat_cells(catch.seen)
        names = cell_names(self.axes)
        labels = [names[cell] for cell in cells]
        marginal = None
        if self.beta_before_trials:
            parameters = (catch.populations[0].number, *self._beta_after_trials(self.beta_before_trials))
            marginal = BetaBinomial(*(g.pick(x, self.axes, cells, flat) for x in parameters))
        origins = catch.recorded.origins
        column = [origins[0].column] if len(self.catches) > 1 and origins else []
        view = View(" ".join(("catch", *self.prefix, *column)), labels)
        # Models lay the same trials out in different cells, so it is the trap's tallies that identify its data.
        design = self.design
        identity = (design.catch, design.released, design.recaptured, design.lags) if catch is self.catches[0] else ()
        values = g.data(catch.least.ravel()[cells], flat)
        self.observe("catch", catch.law, values, labels, views=(view,), marginal=marginal, identity=identity)
        self.model.writers.append(catch.writer())

    def directness(self, strata: Axes) -> int:
        return 1

    def evidence(self, population: Population) -> Evidence:
        if self.reach:
            return Evidence(*hints.unmixed(self, population), g.log(self.reach.chance), self.reach.usual)
        return Evidence(*hints.unmixed(self, population), g.log(self.realised * self.spared(population)))

    def add_hints(self) -> None:
        if self._estimated:
            hint, first = hints.from_trials(self, self.school_cv), self.targets(Population)[0].observers(Catcher)[0]
            is_alike = isinstance(first, Trap) and first.targets(Population) == self.targets(Population)
            if (
                isinstance(first, Trap)
                and is_alike
                and first is not self
                and not first.slot("below")
                and self.is_binomial
            ):
                hint = hints.beside_another(hint, self, first, first.realised)
            self.hint(self._estimated, hint)
        if self._schools and self.school_cv is None:
            centre = g.spread(g.logit(self.with_effort(self.efficiency)), self.axes)
            self.model.hints[self._schools] = Hint(centre, g.data(hints.SCHOOL_WEIGHT, self.axes))

    def check_data(self) -> None:
        super().check_data()
        suspects.check_trap(self.context, self)

    def estimator(self) -> Estimator:
        covered = frozenset(block.name for block in (self, *self.observers(Marks)))
        return Estimator(covered, lambda _maximise: petersen.from_trap(self.design))

    @classmethod
    def conclude(cls, blocks: list[Trap]) -> None:
        """Each stratum's own estimates, for plots, and the size of the trials, for plans."""
        model = blocks[0].model
        simple: dict[str, float] = {}
        with np.errstate(all="ignore"):
            for trap in blocks:
                design = trap.design
                simple |= by_cell("efficiency", design.axes, design.recaptured / design.released, trap.prefix)
                if len(blocks) == 1 and not design.adjustments:
                    size = petersen.chapman(design.released, design.catch, design.recaptured)[0]
                    simple |= by_cell("abundance", design.axes, np.where(design.recaptured > 0, size, np.nan))
        model.simple = simple | model.simple
        released = np.concatenate([trap.design.released.ravel() for trap in blocks])
        if released.any():
            model.field_work = {"marked": np.median(released[released > 0]), "every": 1, **model.field_work}
