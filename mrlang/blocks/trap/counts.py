"""The counts of a trap, read and checked: its effort, its catches, and the tallies of its trials."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.blocks.offers import Catcher, KnownTotal, Marks, Removal, Sample
from mrlang.blocks.population.block import Population
from mrlang.blocks.population.mixture import Mixture
from mrlang.blocks.trap.catch import Catch
from mrlang.errors import error, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, cell_names, describe, shape, time_axis
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Observation
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.stated import only
from mrlang.graph.unknowns import Reach, Unknown
from mrlang.language.block import lazy
from mrlang.language.expressions.evaluate import evaluate
from mrlang.language.statements.realise import missing_axes
from mrlang.syntax import tree as t
from mrlang.tables.effort import expect_whole

# Effort above this many whole strata must be in other units, such as days.
_MOST_EFFORT = 2
_ROUNDING = 1e-9


@dataclass(frozen=True)
class TrapData:
    """One trap's counts, with recaptures credited to the stratum of release."""

    name: str
    axes: Axes
    catch: np.ndarray
    released: np.ndarray
    recaptured: np.ndarray
    lags: np.ndarray
    adjustments: tuple[str, ...]  # Features that the Petersen estimators cannot honour.


class TrapCounts(Catcher):
    """`Trap` adds the model."""

    _lacks_recaptures = False

    @lazy
    def efficiency(self) -> Node:
        """At full effort, and as if the trap were open."""
        raise NotImplementedError

    @lazy
    def fixed_efficiency(self) -> Node:
        """NaN where it is estimated."""
        raise NotImplementedError

    @lazy
    def realised(self) -> Node:
        """The chance that an unmarked fish that reaches the trap is caught, where it is open."""
        raise NotImplementedError

    def spared(self, population: Population) -> Node:
        """The share of the unmarked fish that reach it."""
        raise NotImplementedError

    @lazy
    def reach(self) -> Reach | None:
        raise NotImplementedError

    @property
    def has_trials(self) -> bool:
        return bool(self.observers(Marks))

    @property
    def _is_estimated(self) -> bool:
        return any(a.name == "efficiency" and a.random for a in self.tree.body)

    @property
    def is_binomial(self) -> bool:
        return not self.slot("dispersion") and not self.slot("school_cv")

    def catches_of(self, population: Population) -> list[Removal]:
        return [catch for catch in self.catches if population.name in catch.shares]

    def rough_abundance(self, population: Population) -> np.ndarray:
        """Each stratum's efficiency is pulled towards the pooled one by a recapture."""
        hits, tries = self.trials
        efficiency = (hits + 1) / (tries + (tries.sum() + 1) / (hits.sum() + 1))
        fixed = np.nan if hits.any() or self._is_estimated else g.values_on(self.fixed_efficiency, self.axes)
        return sum(catch.least for catch in self.catches_of(population)) / np.where(fixed > 0, fixed, efficiency)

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
        slot.require(
            effort, (effort.known < 0) | (effort.known > _MOST_EFFORT), "the effort is {} times a whole stratum", fix
        )
        return effort

    @lazy
    def shut(self) -> Node:
        """Where the study says that it is `closed`. On as few strata as it varies by, since releases may lack some."""
        slot = self.slot("closed")
        conditional = isinstance(slot.value, Node) and bool(slot.value.axes)
        axes = slot.node(self.axes).axes if conditional else (self.time,) if self.time and slot.items() else ()
        return g.data(self.selection("closed", axes, self.time), axes)

    @lazy
    def closed(self) -> Node:
        """Shut, or not fished."""
        return g.apply("maximum", self.shut, g.apply("eq", self.effort, 0.0))

    @lazy
    def catches(self) -> list[Catch]:
        self.required("catch")
        catches = self.context.each(*(lambda a=a: self._catch(a) for a in self.tree.body if a.name == "catch"))
        for population in self.targets(Population):
            shares = [catch.shares[population.name] for catch in catches if population.name in catch.shares]
            total = g.add_up(shares)
            if not shares or (total.value is not None and (total.known > 1 + _ROUNDING).any()):
                cause = f"the catches hold {'more than all' if shares else 'none'} of `{population.name}`."
                raise self.fault(cause, "Say what each holds, as in `catch = data.clipped from 25% * hatchery`.")
        return catches

    def _catch(self, assign: t.Assign) -> Catch:
        slot, axes = self.filled(assign), self.axes
        recorded = slot.counts()
        missing_axes(slot, recorded.axes, axes)
        if not self.context.source.prepared:
            for origin in recorded.origins:
                expect_whole(origin.table, origin.column, has_effort=bool(self.slot("effort")))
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
        return Catch(
            slot, axes, recorded, counts * seen, seen, shares, lambda: self.realised, self.spared, lambda: self.reach
        )

    def _shares(self, assign: t.Assign) -> dict[str, Node]:
        names = [population.name for population in self.targets(Population)]
        if assign.source is None:
            return dict.fromkeys(names, g.node(1.0))
        value = Mixture.of(evaluate(assign.source, self.scope("catch")))
        if assign.end or value is None or set(value.shares) - set(names):
            fix = f"Use shares of {listing(names)}, as in `from 25% * {names[-1]}`."
            raise error(assign.source.place, "this must say which of the trap's populations the catch holds.", fix)
        for share in value.shares.values():
            self.filled(assign).check_axes(share.axes, self.axes)
        return value.shares

    @lazy
    def trials(self) -> tuple[np.ndarray, np.ndarray]:
        """The recaptures in each stratum, and roughly how many marked fish passed."""
        populations = self.targets(Population)
        pairs = [release.passing(self) for release in self.observers(Marks)]
        pairs += [sample.marked_share() for p in populations for sample in p.observers(Sample)]
        hits = sum((recaptured for recaptured, _ in pairs), np.zeros(shape(self.axes)))
        tries = sum((marked for _, marked in pairs), np.zeros(shape(self.axes)))
        is_informed = self.slot("known_efficiency") or any(p.observers(KnownTotal) for p in populations)
        self._lacks_recaptures = self._is_estimated and not hits.any() and not is_informed
        # An `observe` line may yet inform the efficiency, which is known only once the whole model stands.
        if self._lacks_recaptures and not self.context.outline.observed:
            self._without_recaptures()
        return hits, tries

    def check_informed(self) -> None:
        lines = [observation.law for observation in only(Observation, self.context.stated) if observation.place]
        if lines and self._lacks_recaptures:
            own = [self.efficiency, *(population.number for population in self.targets(Population))]
            if not {x for x in g.ancestors(own) if isinstance(x, Unknown)} & set(g.ancestors(nodes_in(lines))):
                self._without_recaptures()

    def _without_recaptures(self) -> None:
        if self.slot("prior_only").flag():
            message = (
                f"No marked fish were recaptured in `{self.name}`, so the answer comes from the prior, not the data."
            )
            self.context.notice("prior-only", message)
            return
        tables = [o.table.name for r in self.observers(Marks) for o in r.slot("marked").node().origins]
        cause = (
            f"no marked fish were recaptured in `{self.name}`, so the answer would come from the prior, not the data."
        )
        fix = "Check the recaptures. If the prior on efficiency is real knowledge, set `prior_only = true` in the trap."
        raise error(tables[0] if tables else self.place, cause, fix)

    @lazy
    def design(self) -> TrapData:
        axes = self.catches[0].recorded.axes
        axes = self.axes if set(axes) == set(self.axes) else axes
        recorded = [catch.recorded for catch in self.catches if set(catch.recorded.axes) <= set(axes)]
        catch = sum((g.values_on(x, axes) for x in recorded), np.zeros(()))
        releases = self.observers(Marks)
        if not all(set(release.axes) >= set(axes) for release in releases):
            catch, axes = np.array(np.nansum(catch)), ()
        released, recaptured = np.zeros(catch.shape), np.zeros(catch.shape)
        for release in releases:
            marked, seen_again = (g.total(g.data(x, release.axes), axes).known for x in release.tally(self))
            released, recaptured = released + marked, recaptured + seen_again
        lags = np.concatenate([np.zeros(0), *(np.trim_zeros(release.by_lag(self), "b") for release in releases)])
        adjustments = [name for name in ("effort", "known_efficiency", "below") if self.slot(name)]
        adjustments += [name for release in releases for name in release.adjustments]
        return TrapData(self.name, axes, catch, released, recaptured, lags, tuple(adjustments))
