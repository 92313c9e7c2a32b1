"""A population: its prior, and how its whole-number abundance is summed out and drawn back."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrlang.blocks.population.enumeration import enumerate_abundance, is_bounded
from mrlang.errors import Notice, listing
from mrlang.graph import arrays as g
from mrlang.graph import latent, sites
from mrlang.graph.arrays import Node
from mrlang.graph.axes import cell_names, time_axis
from mrlang.graph.geometry import Coverage
from mrlang.graph.model import Alarm, Quantity
from mrlang.graph.sites import Law
from mrlang.graph.values import Distribution, Hint, Mixture
from mrlang.language.block import Block, lazy
from mrlang.language.distributions import gamma_law
from mrlang.language.realise import Realised, list_prior, realise

# The posterior chance of efficiencies that add up to over 1, above which there is a warning.
_OVERLAP = 0.1


@dataclass(frozen=True)
class Evidence:
    """What one observer roughly says: `count` animals were seen, each with chance exp(`log_chance`)."""

    count: np.ndarray
    weight: np.ndarray
    log_chance: Node


class Population(Block):
    kind, has_strata = "population", True
    members = {"total": "total", "abundance": "abundance"}

    def as_mixture(self) -> Mixture:
        return Mixture({self.name: g.node(1.0)})

    @lazy
    def present(self) -> Node:
        if not self.slot("present"):
            return g.node(1.0)
        present = self.selection("present", self.strata, time_axis(self.strata))
        if not present.any():
            raise self.slot("present").fault(f"`{self.name}` is present in no stratum.", "Correct the condition.")
        return g.data(present, self.strata)

    @lazy
    def catches(self) -> list[Any]:
        return [catch for trap in self.observers("trap") for catch in trap.catches if self.name in catch.shares]

    @lazy
    def fished(self) -> np.ndarray:
        return np.any([catch.seen for catch in self.catches] or [np.zeros(g.shape(self.strata))], axis=0)

    @lazy
    def is_enumerated(self) -> bool:
        return bool(self.observers("resight")) or is_bounded(self.required("abundance"))

    @lazy
    def count_prior(self) -> Law | None:
        slot = self.required("abundance")
        if not (isinstance(slot.value, Distribution) and slot.value.discrete):
            return None
        if slot.assign and slot.assign.link:
            raise slot.fault(f"`{slot.value.name}` is a prior on the count itself.", "Write `abundance ~ ...`.")
        slot.check_axes(slot.value.law.axes, self.strata)
        list_prior(slot)
        return slot.value.law

    @lazy
    def collapsed(self) -> Law | None:
        """The negative binomial prior, where one catch of this population alone makes its thinning closed-form."""
        law = self.count_prior
        alone = len(self.catches) == 1 and len(self.catches[0].shares) == 1 and not self.observers("count")
        return law if law and law.family == "negative_binomial" and alone and not self.observers("genetics") else None

    @lazy
    def _hint(self) -> Hint:
        observers = [*self.observers("count")] if not self.strata else []
        observers = observers or self.observers("resight") or self.observers("trap") or self.observers("count")
        if not observers:
            raise self.fault(f"nothing counts the animals of `{self.name}`.", "Add a trap, a resight or a count.")
        evidence: list[Evidence] = [observer.evidence(self) for observer in observers]
        evidence = evidence if observers[0].kind == "trap" else evidence[:1]
        log_chance = evidence[0].log_chance
        if len(evidence) > 1:
            log_chance = g.log(
                sum((g.exp(e.log_chance) * g.data(e.weight > 0, self.strata) for e in evidence), g.node(1e-9))
            )
        count, weight = sum(e.count for e in evidence), sum(e.weight for e in evidence)
        present = g.values_on(self.present, self.strata)
        return Hint(g.data(np.log(count + 0.5), self.strata) - log_chance, g.data(weight * present, self.strata))

    @lazy
    def _expected(self) -> Realised:
        """The expected abundance, around which the count is Poisson."""
        slot, law = self.required("abundance"), self.count_prior
        if law and law.family == "poisson":
            mean = g.exp(law.parameters["log_mean"])
            return Realised(mean, mean)
        if law:
            shape = g.node(law.parameters["shape"])
            mixing = gamma_law("gamma", shape, shape / g.exp(law.parameters["log_mean"]))
            mean = latent.sample(slot.path, mixing, self.strata, self._hint, self.context.source.geometry)[0]
            return Realised(mean, mean)
        if isinstance(slot.value, Distribution) and slot.value.name == "log_uniform":
            # A Poisson count whose log mean is flat has exactly the prior 1 / N.
            low = slot.value.low
            slot = replace(slot, value=replace(slot.value, low=None)) if low and (low.known <= 0).all() else slot
        whole = bool(self.observers("count") or self.observers("resight") or self.observers("genetics"))
        seen = g.data(self.fished | whole, self.strata) * self.present
        improper = isinstance(slot.value, Distribution) and slot.value.law.family == "flat" and slot.strata is None
        if improper and (empty := np.flatnonzero(self._hint.weight.known.ravel() < 0.5 + 1e-9)).size:
            cause = f"nothing was caught in {cell_names(self.strata)[empty[0]]}, so this improper prior has no answer."
            raise slot.fault(cause, "Use a prior that shares information between strata, or give it an upper bound.")
        return realise(slot, self.strata, "positive", self._hint, Coverage(self.present, seen))

    @property
    def expected(self) -> Node:
        return self._expected.value * self.present

    @lazy
    def enumerated(self) -> Node:
        return enumerate_abundance(self)

    @lazy
    def abundance(self) -> Node:
        if self.is_enumerated:
            return self.enumerated
        axes = self.strata
        caught = sum((catch.caught(self) for catch in self.catches), g.node(0.0))
        chance = sum((catch.chance(self) for catch in self.catches), g.node(0.0))
        if len({catch.trap.name for catch in self.catches}) > 1:
            over = g.spread(g.apply("lt", 1.0 + 1e-9, chance), axes)
            self.model.alarms.append(Alarm(over, _OVERLAP, self._overlap))
        for count in self.observers("count"):
            if count.is_exact and not axes:
                caught, chance = count.counted, count.share
        missed = g.apply("maximum", 1.0 - chance, 1e-300)
        if law := self.collapsed:
            shape, mean = g.node(law.parameters["shape"]), g.exp(law.parameters["log_mean"])
            rest = sites.negative_binomial(
                g.log((shape + caught) * mean * missed / (shape + mean * chance)), shape + caught
            )
            route = "the catch of a negative binomial count is negative binomial, and so is the rest given the catch"
        else:
            log_mean = g.log(self._expected.complete)
            law, rest = sites.poisson(log_mean), sites.poisson(log_mean + g.log(missed))
            route = "it is Poisson about its expected value, so the catch and the rest are independent Poisson counts"
            if self.context.source.geometry and self.catches and not self.count_prior:
                self.model.geometry.append(
                    f"`{self.name}` is sampled as its log expected catch, not its log abundance."
                )
        self.model.routes.append(f"`{self.name}.abundance` is summed out in closed form: {route}.")
        return g.switch(g.spread(caught + rest.draw(axes), axes), law.draw(axes)) * self.present

    @lazy
    def counted(self) -> Node:
        """The abundance, without any forecast."""
        real = [g.data(np.arange(len(axis)) < len(axis) - 1, (axis,)) for axis in self.strata if axis.forecast]
        return math.prod(real, start=self.abundance)

    @lazy
    def total(self) -> Node:
        return g.total(self.counted)

    def build(self) -> None:
        self.report("total", self.total)
        if len(self.strata) > 1:
            for axis in self.strata:
                if axis is not time_axis(self.strata):
                    self.report("total", g.total(self.abundance, (axis,)))
        if self.strata:
            self.report("abundance", self.abundance)
        unfished = ~self.fished & (g.values_on(self.present, self.strata) != 0)
        for axis in self.strata:
            unfished &= g.values_on(g.data(np.arange(len(axis)) < len(axis) - axis.forecast, (axis,)), self.strata) != 0
        if self.catches and unfished.any():
            share = g.total(self.counted * g.data(unfished, self.strata)) / self.total
            self.model.quantities.append(Quantity("share_unfished", share, self.prefix))
            self.model.alarms.append(Alarm(share, 0.2, lambda mean: self._unfished(float(mean))))

    def _overlap(self, shares: np.ndarray) -> Notice:
        where = listing(name for name, share in zip(cell_names(self.strata), shares.ravel()) if share > _OVERLAP)
        message = f"The efficiencies of the traps on `{self.name}` may add up to over 100% in {where}."
        advice = "Traps side by side cannot do that. If one is downstream of another, say so with `below`."
        return Notice("efficiency-above-one", f"{message} {advice}", "unreliable" if shares.max() > 0.5 else "warning")

    def _unfished(self, share: float) -> Notice:
        message = f"{share:.0%} of `{self.name}` is put in strata that have no catch, so that part rests on the prior."
        return Notice("unfished", f"{message} Compare it with a fit to the fished strata alone.")
