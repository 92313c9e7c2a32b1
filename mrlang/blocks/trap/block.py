"""A trap: its efficiency, and its catch of unmarked fish."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.blocks.population.block import Evidence, Population
from mrlang.blocks.trap.catch import Catch
from mrlang.errors import error, listing
from mrlang.graph import arrays as g
from mrlang.graph import latent
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, Axis, cell_names, describe, time_axis
from mrlang.graph.model import TrapData
from mrlang.graph.sites import Law
from mrlang.graph.values import Distribution, Hint, Mixture
from mrlang.language.block import Block, lazy
from mrlang.language.distributions import beta_law
from mrlang.language.evaluate import evaluate
from mrlang.language.realise import list_prior, missing_axes, parameter, realise
from mrlang.syntax import tree as t


def binomial_hint(hits: np.ndarray, tries: np.ndarray, axes: Axes, pooled: np.ndarray | float | None = None) -> Hint:
    """A normal approximation to binomial counts on the logit scale, about a share pulled towards the pooled one."""
    pooled = (hits.sum() + 0.5) / (tries.sum() + 1) if pooled is None else pooled
    pull = 1 / np.minimum(pooled, 1 - pooled)
    share = (np.minimum(hits, tries) + pull * pooled) / (tries + pull)
    weight = tries * share * (1 - share)
    step = np.clip((hits - tries * share) / (weight + 1e-12), -3, 3)
    return Hint(g.data(np.log(share / (1 - share)) + step, axes), g.data(weight, axes))


class Trap(Block):
    kind, relation, repeatable = "trap", "catches", ("catch",)
    members = {"efficiency": "efficiency", "dispersion": "dispersion"}

    @lazy
    def axes(self) -> Axes:
        first, *others = self.targets(Population)
        for other in others:
            if other.strata != first.strata:
                cause = (
                    f"`{first.name}` varies by {describe(first.strata)}, "
                    f"and `{other.name}` by {describe(other.strata)}."
                )
                raise self.fault(cause, "Populations that share a trap need the same strata.")
        return first.strata

    @property
    def time(self) -> Axis | None:
        return time_axis(self.axes)

    @lazy
    def effort(self) -> Node:
        slot = self.slot("effort")
        if not slot:
            return g.node(1.0)
        effort = slot.known(self.axes)
        fix = (
            "Give the share of the stratum that was fished, such as `days_fished / 7`. In the library, "
            "set `full_effort`."
        )
        slot.require(effort, (effort.known < 0) | (effort.known > 2), "the effort is {} times a whole stratum", fix)
        return effort

    @lazy
    def closed(self) -> Node:
        """On as few strata as it varies by, so that releases need not have the rest."""
        slot = self.slot("closed")
        conditional = isinstance(slot.value, Node) and bool(slot.value.axes)
        axes = slot.node(self.axes).axes if conditional else (self.time,) if self.time and slot.items() else ()
        closed = g.data(self.selection("closed", axes, self.time), axes)
        return g.apply("maximum", closed, g.apply("eq", self.effort, 0.0))

    @lazy
    def catches(self) -> list[Catch]:
        self.required("catch")
        catches = self.context.each(*(lambda a=a: self._catch(a) for a in self.tree.body if a.name == "catch"))
        for population in self.targets(Population):
            shares = [catch.shares[population.name] for catch in catches if population.name in catch.shares]
            total = sum(shares, g.node(0.0))
            if not shares or (total.value is not None and (total.known > 1 + 1e-9).any()):
                cause = f"the catches hold {'more than all' if shares else 'none'} of `{population.name}`."
                raise self.fault(cause, "Say what each holds, as in `catch = data.clipped from 25% * hatchery`.")
        return catches

    def _catch(self, assign: t.Assign) -> Catch:
        slot, axes = self.filled(assign), self.axes
        recorded = slot.counts()
        missing_axes(slot, recorded.axes, axes)
        shares = self._shares(assign)
        counts, given = (
            g.total(g.data(x, recorded.axes), axes).known
            for x in (np.nan_to_num(recorded.known), ~np.isnan(recorded.known))
        )
        if len(recorded.axes) > len(axes) and (blank := np.flatnonzero(np.isnan(recorded.known))).size:
            names = cell_names(recorded.axes)
            message = (
                f"The catch is blank for {listing(names[c] for c in blank)}. A pooled total leaves those fish out."
            )
            self.context.notice("blank-catch", f"{message} `pspline` estimates them.")
        reachable = g.node(0.0)
        for name, share in shares.items():
            reachable = reachable + self.context.blocks[name].present * (1.0 if share.value is None else share)
        closed, absent = g.values_on(self.closed, axes) > 0, g.values_on(reachable, axes) == 0
        if set(recorded.axes) == set(axes):
            caught = g.spread(recorded, axes)
            slot.require(
                caught,
                closed & (counts > 0),
                "{} fish were caught while the trap was closed",
                "Correct one of the two.",
            )
            fix = "Correct the count, or say that they arrive earlier (`present`, or `hatchery_after` in the library)."
            slot.require(caught, absent & (counts > 0), f"{{}} fish were caught when {listing(shares)} had none", fix)
        effort = g.spread(self.effort, axes)
        seen = (given > 0) & ~closed & ~absent
        self.slot("effort").require(
            effort, seen & np.isnan(effort.known), "the effort is {}", "Give it wherever there is a catch."
        )
        if not seen.any():
            raise slot.fault("no stratum has a catch.", "Fill in the counts. A blank means unknown, and 0 means none.")
        return Catch(self, slot, recorded, counts * seen, seen, shares)

    def _shares(self, assign: t.Assign) -> dict[str, Node]:
        names = [population.name for population in self.targets(Population)]
        if assign.source is None:
            return dict.fromkeys(names, g.node(1.0))
        value = evaluate(assign.source, self.scope("catch"))
        value = value.as_mixture() if isinstance(value, Population) else value
        if assign.end or not isinstance(value, Mixture) or set(value.shares) - set(names):
            fix = f"Use shares of {listing(names)}, as in `from 25% * {names[-1]}`."
            raise error(assign.source.place, "this must say which of the trap's populations the catch holds.", fix)
        for share in value.shares.values():
            self.filled(assign).check_axes(share.axes, self.axes)
        return value.shares

    @lazy
    def _conjugate(self) -> tuple[Node, Node] | None:
        """A fixed beta prior on each stratum's efficiency can be summed out along with an enumerated abundance."""
        # The trials are checked first, since a prior may be built from them.
        _, slot, releases = self._trials, self.slot("efficiency"), self.observers("release")
        prior = slot.value
        simple = isinstance(prior, Distribution) and prior.name == "beta" and prior.is_constant and slot.strata is None
        simple = simple and not (slot.assign and slot.assign.link) and self.targets(Population)[0].is_enumerated
        simple = simple and not any(
            self.slot(name).items() for name in ("effort", "closed", "known_efficiency", "below")
        )
        simple = simple and all(g.is_literal(share, 1) for catch in self.catches for share in catch.shares.values())
        if not simple or len(releases) > 1 or not all(r.is_plain and r.axes == self.axes for r in releases):
            return None
        slot.check_axes(prior.law.axes, self.axes)
        list_prior(slot)
        self.model.routes.append(
            f"`{self.name}.efficiency` has a fixed beta prior, and is summed out with the abundance."
        )
        return prior.law.parameters["a"], prior.law.parameters["b"]

    @property
    def beta_before_trials(self) -> tuple[Node, Node] | None:
        return self._conjugate

    @property
    def beta_after_trials(self) -> tuple[Node, Node] | None:
        if self._conjugate is None:
            return None
        a, b = self._conjugate
        for release in self.observers("release"):
            a, b = a + release.recaptured, b + release.marked - release.recaptured
        return a, b

    @lazy
    def _trials(self) -> tuple[np.ndarray, np.ndarray]:
        """The recaptures in each stratum, and roughly how many marked fish passed."""
        pairs = [release.passing(self) for release in self.observers("release")]
        pairs += [resight.passing() for p in self.targets(Population) for resight in p.observers("resight")]
        zero = np.zeros(g.shape(self.axes))
        hits, tries = (sum((pair[k] for pair in pairs), zero) for k in (0, 1))
        estimated = any(a.name == "efficiency" and a.random for a in self.tree.body)
        informed = self.slot("known_efficiency") or any(p.observers("count") for p in self.targets(Population))
        if estimated and not hits.any() and not informed:
            cause = (
                f"no marked fish were recaptured in `{self.name}`, so the answer would come from the prior, "
                f"not the data."
            )
            if not self.slot("prior_only").flag():
                table = [o.table.name for r in self.observers("release") for o in r.slot("marked").node().origins]
                fix = (
                    "Check the recaptures. If the prior on efficiency is real knowledge, "
                    "set `prior_only = true` in the trap."
                )
                raise error(table[0] if table else self.place, cause, fix)
            self.context.notice("prior-only", cause[0].upper() + cause[1:].replace("would come", "comes"))
        return hits, tries

    @lazy
    def efficiency(self) -> Node:
        """At full effort, and as if the trap were open."""
        if (before := self._conjugate) and (after := self.beta_after_trials):
            catch, abundance = self.catches[0], self.targets(Population)[0].abundance
            caught, missed = (
                g.data(catch.least, self.axes),
                (abundance - g.data(catch.least, self.axes)) * g.data(catch.seen, self.axes),
            )
            laws = Law("beta", {"a": after[0] + caught, "b": after[1] + missed}), Law("beta", dict(zip("ab", before)))
            return g.switch(laws[0].draw(self.axes), laws[1].draw(self.axes))
        hint = binomial_hint(*self._trials, self.axes)
        if self.slot("dispersion"):
            # Schools make each trial say less: about as much as a few tens of independent fish would.
            hint = replace(hint, weight=hint.weight / (1.0 + hint.weight * 0.5))
        hint = self._beside_another(hint)
        known = self.slot("known_efficiency")
        values = known.check_support(known.known(self.axes), "probability", blanks=True) if known else None
        if values is not None and not np.isnan(values.known).any() and not self.slot("efficiency"):
            return values
        value = realise(self.required("efficiency"), self.axes, "probability", hint).value
        if values is None:
            return value
        return g.where(
            g.data(np.isnan(values.known), values.axes), value, g.data(np.nan_to_num(values.known), values.axes)
        )

    def _beside_another(self, hint: Hint) -> Hint:
        """Two traps' catches of one run fix the ratio of their efficiencies far more tightly than trials fix either."""
        first = self.targets(Population)[0].observers("trap")[0]
        same = [name.name for name in first.tree.targets] == [name.name for name in self.tree.targets]
        if first is self or not same or first.slot("below") or self.slot("dispersion"):
            return hint
        ours, theirs = (sum(catch.least for catch in trap.catches) for trap in (self, first))
        effort = g.values_on(self.effort, self.axes)
        ratio = g.data(np.log((ours + 0.5) / (theirs + 0.5) / np.where(effort > 0, effort, 1.0)), self.axes)
        weight = g.data(ours * theirs / (ours + theirs + 1e-9), self.axes)
        centre = (g.log(first.realised + 1e-12) + ratio) * weight + hint.centre * hint.weight
        return Hint(centre / (weight + hint.weight + 1e-12), weight + hint.weight)

    @lazy
    def dispersion(self) -> Node | None:
        return parameter(self.slot("dispersion"), "positive", self.axes) if self.slot("dispersion") else None

    def with_effort(self, efficiency: Node) -> Node:
        if not self.slot("effort"):
            return efficiency
        effort = g.data(np.where(self.effort.known > 0, self.effort.known, 1.0), self.effort.axes)
        return g.apply("minimum", efficiency * effort, 1.0)

    @lazy
    def realised(self) -> Node:
        """The chance that an unmarked fish is caught, where the trap is open."""
        chance = self.with_effort(self.efficiency)
        if self.dispersion is not None:
            # Mäntyniemi and Romakkaniemi 2002, equation 8: a beta-binomial is a binomial whose chance is beta.
            schools = beta_law(chance * self.dispersion, (1.0 - chance + 1e-12) * self.dispersion)
            hint = Hint(g.spread(g.logit(chance), self.axes), g.data(0.5, self.axes))
            chance = latent.sample(f"{self.name}.schools", schools, self.axes, hint, self.context.source.geometry)[0]
            self.model.routes.append(
                f"`{self.name}` has beta-binomial catches, through a latent efficiency in each stratum."
            )
        if below := self.slot("below"):
            if not isinstance(below.value, Trap) or below.value.axes != self.axes:
                raise below.wrong("a trap with the same strata")
            upper = below.value
            chance = chance * (1.0 - upper.realised * (1.0 - upper.closed))
        return chance

    def evidence(self, population: Population) -> Evidence:
        """Unmix the catches by least squares, to see roughly how many of the population's fish they hold."""
        names = [p.name for p in self.targets(Population)]

        def share(catch: Catch, name: str) -> np.ndarray:
            x = catch.shares.get(name, g.node(0.0))
            return (
                g.values_on((x if x.value is not None else g.node(0.5)) * self.context.blocks[name].present, self.axes)
                * catch.seen
            )

        design = np.stack([np.stack([share(catch, name) for name in names], -1) for catch in self.catches], -2)
        row = np.linalg.pinv(design)[..., names.index(population.name), :]
        counts = np.stack([catch.least for catch in self.catches], -1)
        variance = (row**2 * (counts + 0.5)).sum(-1)
        count = np.maximum((row * counts).sum(-1), np.sqrt(variance) * (np.count_nonzero(abs(row) > 1e-9, axis=-1) > 1))
        return Evidence(
            count, np.where(variance > 0, (count + 0.5) ** 2 / (variance + 1e-300), 0.0), g.log(self.realised)
        )

    def build(self) -> None:
        self.context.each(lambda: self.catches, lambda: self.efficiency)
        closed = self.closed if self.closed.known.any() else g.node(0.0)
        self.report("efficiency", self.efficiency * (1.0 - closed))
        for catch in self.catches:
            catch.observe()
            self.model.writers.append(catch.writer())
        populations = listing(f"`{p.name}`" for p in self.targets(Population))
        law = "beta-binomial" if self.dispersion is not None else "binomial"
        caught = sum(catch.least.sum() for catch in self.catches)
        self.model.observations.append(
            f"The trap `{self.name}` caught {caught:,.0f} of {populations}, with {law} catches."
        )
        self.model.designs.append(self.design)

    @lazy
    def design(self) -> TrapData:
        axes = self.catches[0].recorded.axes
        axes = self.axes if set(axes) == set(self.axes) else axes
        catch = sum(
            (g.values_on(c.recorded, axes) for c in self.catches if set(c.recorded.axes) <= set(axes)), np.zeros(())
        )
        releases = self.observers("release")
        if not all(set(release.axes) >= set(axes) for release in releases):
            catch, axes = np.array(np.nansum(catch)), ()
        released, recaptured = (
            sum(
                (g.total(g.data(x, r.axes), axes).known for r in releases for x in [r.tally(self)[k]]),
                np.zeros(catch.shape),
            )
            for k in (0, 1)
        )
        lags = np.concatenate([np.zeros(0), *(np.trim_zeros(r.by_lag(self), "b") for r in releases)])
        changes = [name for name in ("effort", "known_efficiency", "below") if self.slot(name)]
        changes += [name for r in releases for name in ("available", "tag_loss", "offset") if r.slot(name)]
        return TrapData(self.name, axes, catch, released, recaptured, lags, tuple(changes))
