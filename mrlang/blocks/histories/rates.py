"""The rates of a study of marked animals, from the slots of its block."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np

from mrlang.blocks.histories.covariates import covariate_effects
from mrlang.blocks.histories.shares import entry_shares, moves, shares
from mrlang.blocks.histories.strata import HasStrata, axes_of
from mrlang.blocks.measured import tag_loss
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, placeholder, plain, union
from mrlang.graph.lives.design import CAUGHT_AT_ALL, FIRST_CAPTURE, Chance, Design, Rates, Roles
from mrlang.graph.lives.fixed import fixed_cells, free_axes
from mrlang.graph.lives.retagging import with_retagging
from mrlang.graph.nodes import Map, Node
from mrlang.graph.rewrite import nodes_in, with_nodes
from mrlang.graph.terms import Trait
from mrlang.language.block import lazy
from mrlang.language.loading.source import in_library
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import parameter, realise
from mrlang.recursion import WIDTH
from mrlang.tables.labels import show

_MOST_COPIES = 1024


class HasRates(HasStrata):
    def within(self, slot: Slot) -> Axes:
        """What a rate can vary by. One that belongs to an interval goes by the period, if there are periods."""
        time, *others = self.axes
        is_own = slot.name in self.locals and slot.name not in self.of_intervals
        steps = (time, self.steps) if is_own or slot.name.startswith(("capture", "recorded")) else (self.steps,)
        rows = (self.animals.axis,) if self.is_by_animal and slot.name != "recorded" else ()
        traits = (axis for axis in axes_of(slot) if isinstance(axis, Trait))
        return tuple(
            dict.fromkeys((*steps, *others, *self.places, self.since_marked, self.since_caught, *rows, *traits))
        )

    def _chance(self, name: str) -> Node:
        """A distribution gives each step, state, age and group its own value, unless it is told otherwise."""
        slot = self.required(name)
        for axis in slot.strata or ():
            if axis.is_placeholder:
                classes = " and set `age_classes`" if axis.name == "age" else ""
                fix = f"Give the data a column `{axis.name}`{classes}, or leave it out."
                raise slot.fault(f"`{name}` cannot vary by {axis.name}, since there is only one.", fix)
        usual = tuple(axis for axis in (self.steps, *self.axes[1:]) if not axis.is_placeholder)
        return realise(slot, self.within(slot), "probability", default=self.places_for(name) or usual).value

    @lazy
    def stated_survival(self) -> Node | None:
        return self._chance("survival") if self.is_open else None

    @lazy
    def stated_capture(self) -> Node:
        capture, survival = self._chance("capture"), self.stated_survival
        has_sizes = not self.named_results or {"total", "abundance"} & set(self.named_results)
        if survival is None or not self.has("entry") or not has_sizes:
            return capture
        return self._with_pinned_ends(capture, survival)

    @lazy
    def sees_all(self) -> bool:
        """Whether fates are known, since no living animal is ever missed."""
        is_certain = (fixed_cells(self.stated_capture) == 1).all() and not self.observable.axes
        return bool(is_certain) and self.given == FIRST_CAPTURE and not self.places

    def _with_pinned_ends(self, capture: Node, survival: Node) -> Node:
        """A model with entry could not otherwise tell capture at the first and the last occasion."""
        time = self.axes[0]
        if time not in free_axes(capture):
            return capture
        along = capture.axes.index(time)
        is_estimated = np.isnan(np.moveaxis(fixed_cells(capture), along, 0)).reshape(len(time), -1).any(1)
        entry = self.slot("entry")
        is_entry_free = entry.is_random and (entry.strata is None or time in entry.strata)
        ends = {"first": is_entry_free and is_estimated[0], "last": time in free_axes(survival) and is_estimated[-1]}
        if pinned := [end for end, is_pinned in ends.items() if is_pinned]:
            message = f"The data cannot tell the chance of capture at the {' or the '.join(pinned)} occasion, so it "
            self.context.notice(
                "pinned-capture", f"{message}was taken to equal that at the occasion beside it.", "note"
            )
        places = np.clip(np.arange(len(time)), int(ends["first"]), len(time) - 1 - ends["last"])
        return g.take(capture, np.take(np.arange(capture.size).reshape(capture.shape), places, along), capture.axes)

    @lazy
    def stated_move(self) -> Node | None:
        slot, allowed, state = self.slot("move"), self.slot("possible_moves"), self.axes[1]
        if not slot or len(state) == 1:
            return None
        possible = allowed.known((self.steps, *self.axes[1:], self.to)) if allowed else None
        return moves(slot, self.within(slot), state, self.to, possible)

    @lazy
    def stated_recovery(self) -> Node | None:
        return self._chance("recovery") if self.has("recovery") else None

    @lazy
    def stated_entry(self) -> Node | None:
        if not (slot := self.slot("entry")):
            return None
        time, entry = self.axes[0], entry_shares(slot, self.axes[0], self.axes[3])
        if self.is_by_animal or not self.ends_open:
            return entry
        # The last occasion only holds the later recaptures, so the total stops at the one before.
        entry = entry * g.data(np.arange(len(time)) < len(time) - 1, (time,))
        return entry / g.total(entry, tuple(axis for axis in entry.axes if axis is not time))

    @property
    def ends_open(self) -> bool:
        """Whether a table of counts does not give the catch at its last occasion."""
        raise NotImplementedError

    @lazy
    def stated_initial(self) -> Node:
        slot, state, observable = self.slot("initial"), self.axes[1], self.observable
        if slot and len(state) > 1:
            return shares(slot, self.within(slot), (), state, observable if observable.axes else None)
        is_shown = self.code is not None and not self.slot("recorded") and self.given == FIRST_CAPTURE
        if not is_shown and g.values_on(observable, (state,)).sum() > 1:
            cause = f"`{self.name}` needs `initial`, the shares of the states among new animals."
            raise self.fault(cause, "Add `initial ~ dirichlet(1)`.")
        return observable

    @lazy
    def stated_recorded(self) -> Node | None:
        state, code = self.axes[1], self.code
        if code is None:
            return None
        if slot := self.slot("recorded"):
            return shares(slot, self.within(slot), (state,), code)
        return g.data([[show(x) == y for y in code.labels] for x in state.labels], (state, code))

    @lazy
    def behaviour(self) -> Node | None:
        if not (slot := self.slot("behaviour")):
            return None
        if self.given == FIRST_CAPTURE:
            cause = "these histories start at the first capture, so every later one is a recapture."
            raise slot.fault(cause, "Leave `behaviour` out.")
        return parameter(slot, "real", ())

    @lazy
    def replaced(self) -> Node | None:
        """The share of a closed population that is replaced from one occasion to the next."""
        if not (slot := self.slot("turnover")):
            return None
        if self.is_open or self.given != CAUGHT_AT_ALL:
            raise slot.fault("`turnover` is for a population that is meant to be closed.", "Leave it out.")
        return parameter(slot, "probability", ())

    def covariates_of(self, rate: str) -> tuple[Node, ...]:
        return covariate_effects(self, rate, self.slot(f"{rate}_covariates"))

    def _with_effects(self, name: str, usual: Node) -> Chance:
        """The library's effects give way to the study's own lines: to fixed values, and to strata that they cover."""
        covariates, effects = self.covariates_of(name), []
        covered, is_estimated = set(usual.axes), np.isnan(fixed_cells(usual))
        if self.is_by_animal and self.animals.tell_groups_apart([usual, *covariates]):
            covered.add(self.axes[3])
        for slot in filter(None, (self.filled(assign) for assign in self.tree.body if assign.name == f"{name}_effect")):
            effect = realise(slot, self.within(slot), "real", default=()).value
            if in_library(slot.place):
                if not is_estimated.any() or covered.issuperset(effect.axes):
                    continue
                effect = effect if is_estimated.all() else effect * g.data(is_estimated, usual.axes)
            effects.append(g.exp(effect))
        return Chance(usual, covariates, tuple(effects))

    @lazy
    def _move_with_effects(self) -> Node | None:
        move, slot, state = self.stated_move, self.slot("move_effect"), self.axes[1]
        if move is None or not slot:
            return move
        odds = g.exp(realise(slot, self.within(slot), "real", default=()).value)
        weights = move * g.where(g.data(np.eye(len(state)), (state, self.to)), 1.0, odds)
        return weights / g.total(weights, tuple(axis for axis in weights.axes if axis is not self.to))

    @lazy
    def marked(self) -> Axis:
        return Axis("marked", (0, 1))

    def responding(self, capture: Chance) -> Chance:
        if self.behaviour is None:
            return capture
        return replace(capture, effects=(*capture.effects, g.exp(self.behaviour * g.positions_on(self.marked))))

    @lazy
    def chances(self) -> dict[str, Chance]:
        """Those that the study has, each with its covariates and effects."""
        stated = {"capture": self.stated_capture, "survival": self.stated_survival, "recovery": self.stated_recovery}
        for name in (name for name, x in stated.items() if x is None and self.has(f"{name}_effect")):
            raise self.fault(f"`{self.name}` has a `{name}_effect`, but no `{name}`.", "Add that slot.")
        return {name: self._with_effects(name, x) for name, x in stated.items() if x is not None}

    @lazy
    def _stated(self) -> Rates:
        """On the strata that the study gave them."""
        time, entry = self.axes[0], self.stated_initial
        capture, survival, recovery = self.chances["capture"], *map(self.chances.get, ("survival", "recovery"))
        capture = self.responding(capture)
        if self.stated_entry is not None:
            entry = self.stated_entry * entry
        if self.replaced is not None:
            survival, arrivals = Chance(1.0 - self.replaced), g.where(g.positions_on(time), self.replaced, 1.0)
            entry = arrivals / g.total(arrivals) * entry
        lost = (
            tag_loss(self, (self.steps, *self.axes[1:], self.since_marked))
            if self.has("tag_loss") or self.has("tag_loss_sd")
            else None
        )
        if lost is not None and survival is None:
            survival, entry = Chance(g.data(1.0)), entry * g.data(np.arange(len(time)) == 0, (time,))
        rates = Rates(
            capture,
            entry,
            survival,
            self._move_with_effects,
            self.stated_recorded,
            recovery.whole if recovery else None,
            lost,
        )
        return replace(rates, together=parameter(slot, "positive", ())) if (slot := self.slot("together")) else rates

    @lazy
    def _traits(self) -> tuple[Axis, dict[Axis, np.ndarray], Node | None]:
        """One axis for every crossing of the traits, each trait's position along it, and the share of each crossing."""
        traits = [axis for axis in union(x.axes for x in nodes_in(self._stated)) if isinstance(axis, Trait)]
        if not traits:
            return placeholder("trait"), {}, None
        crossed = np.array(list(itertools.product(*(range(len(trait)) for trait in traits))))
        if len(crossed) > _MOST_COPIES:
            cause = f"the traits of `{self.name}` have {len(crossed):,} crossings, and the limit is {_MOST_COPIES:,}."
            raise self.fault(cause, "Name one trait and use it in several lines, or set fewer `points`.")
        # The recursion takes whole vectors, so the rest of the last one is filled with values that no animal has.
        axis = plain(len(crossed) + -len(crossed) % WIDTH)
        padded = crossed[np.minimum(np.arange(len(axis)), len(crossed) - 1)]
        places: dict[Axis, np.ndarray] = dict(zip(traits, padded.T))
        weights = g.data(np.arange(len(axis)) < len(crossed), (axis,))
        for trait in traits:
            weights = weights * g.take(trait.shares, places[trait], (axis,))
        return axis, places, weights

    @lazy
    def design(self) -> Design:
        time, state, age, group = self.axes
        rows = self.animals.axis if self.is_by_animal else placeholder("animal")
        clocks = (self.since_marked, self.since_caught, self.marked)
        roles = Roles(
            time, state, self.to, self.code or placeholder("code"), age, group, rows, self._traits[0], *clocks
        )
        has_entry = self.given == CAUGHT_AT_ALL and any(map(self.has, ("entry", "turnover", "tag_loss")))
        return Design(roles, self.given, self.periods, self.spans, has_entry)

    def _on_roles(self, x: Node) -> Node:
        """With its periods, places and traits looked up."""
        (time, state), (trait, traits, _) = self.axes[:2], self._traits
        tables = {axis: g.data(positions, (time, state)) for axis, positions in self.places.items()}
        tables |= {axis: g.data(positions, (trait,)) for axis, positions in traits.items()}
        tables |= {self.period: g.data(self.periods, (time,))} if self.period else {}
        if not tables.keys() & set(x.axes):
            return x
        looked_up = [tables.get(axis) or g.positions_on(axis) for axis in x.axes]
        axes = union(place.axes for place in looked_up)
        places = np.array([g.values_on(place, axes) for place in looked_up], int)
        return g.take(x, np.ravel_multi_index(tuple(places.clip(0)), x.shape), axes)

    def _in_places(self, name: str, usual: Node, otherwise: float) -> Node:
        """A rate is `otherwise` where it has no place, whatever it varies by."""
        is_nowhere = np.any([self.places[axis] < 0 for axis in self.places_for(name)], axis=0)
        return g.where(g.data(is_nowhere, self.axes[:2]), otherwise, usual) if is_nowhere.any() else usual

    @property
    def _ends_with_the_dead(self) -> bool:
        """MARK's pairs end with an interval in which the dead are found, and after which the living are not sought."""
        if not self.is_by_animal or self.sees_all or not np.isnan(fixed_cells(self.stated_capture)).any():
            return False
        last, dead = self.animals.found.seen[:, -1], self.animals.dead_code
        return dead > 0 and not ((last > 0) & (last != dead)).any()

    @lazy
    def rates(self) -> Rates:
        stated, roles, spans = self._stated, self.design.roles, np.append(self.spans, 1.0)
        rates = replace(with_nodes(stated, self._on_roles), shares=self._traits[2])
        capture = self._in_places("capture", rates.capture.usual, 0.0) * self.observable
        if self._ends_with_the_dead:
            capture = capture * g.data(np.arange(len(roles.time)) < len(roles.time) - 1, (roles.time,))
        rates = replace(rates, capture=replace(rates.capture, usual=capture))
        if rates.survival is not None:
            usual = self._in_places("survival", rates.survival.usual, 1.0)
            rates = replace(rates, survival=replace(rates.survival, usual=usual))
        if not np.isin(spans, (0, 1)).all():
            rates = replace(rates, span=g.data(np.where(spans > 0, spans, 1.0), (roles.time,)))
        if not spans.all():
            is_still = g.data(spans == 0, (roles.time,))
            stays = g.data(np.eye(len(roles.state)), (roles.state, roles.to))
            rates = replace(rates, is_still=is_still, move=rates.move and g.where(is_still, stays, rates.move))
        if rates.tag_loss is not None and self.given == CAUGHT_AT_ALL and self.is_by_animal and len(roles.age) == 1:
            return with_retagging(self.design, rates, self.animals.records().losses)
        return rates

    def of_typical_animal(self, rate: Node) -> Node:
        """Its mean over the animals, on the logit scale if that is where its terms were added."""
        weights = [g.flattened(axis.shares, (axis,)) for axis in rate.axes if isinstance(axis, Trait)]
        weights += [self.animals.weights] if self.is_by_animal and self.animals.axis in rate.axes else []
        is_linked = bool(weights) and isinstance(rate, Map) and rate.function == "sigmoid"
        mean = g.logit(rate) if is_linked else rate
        for weight in weights:
            mean = g.total(mean * weight, tuple(axis for axis in mean.axes if axis not in weight.axes))
        return g.sigmoid(mean) if is_linked else mean
