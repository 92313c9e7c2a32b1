"""The slots of a block whose animals have homes: what they are read as, and what their rates can vary by."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import mul
from typing import Any

import numpy as np

from mrlang.blocks.histories.animals import Animals, at_occasions, in_groups
from mrlang.blocks.histories.covariates import covariate_effects
from mrlang.blocks.histories.homes.functions import captures_in, checked_spread, rows_of
from mrlang.blocks.histories.lines import ADDITIONS, behind
from mrlang.blocks.histories.own_rates import HasOwnRates
from mrlang.blocks.histories.strata import axes_of
from mrlang.errors import Place, error, listing, suggest
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, placeholder, plain
from mrlang.graph.homes.first_look import first_look
from mrlang.graph.homes.knots import knots_for
from mrlang.graph.homes.survey import Habitat, Rough
from mrlang.graph.lives.design import Chance
from mrlang.graph.nodes import Node
from mrlang.graph.terms import Fixed, Terms, Trait
from mrlang.language.block import lazy
from mrlang.language.expressions.evaluate import Call, Scope, column, keyed_column
from mrlang.language.expressions.labels import LabelColumn
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import Realised, realise
from mrlang.language.terms.regression import factor, linear
from mrlang.tables.identity import show
from mrlang.tables.layouts.spatial.captures import DETECTORS, MULTI, Captures
from mrlang.tables.layouts.spatial.masks import read_mask
from mrlang.tables.layouts.spatial.places import apart, read_places

SLOTS = {
    "traps": "A table with a row for each trap. Its rows must be strata.",
    "effort": "A table of when each trap was set, if `traps` does not say.",
    "detector": '"multi" for traps that hold an animal, "proximity" for those that do not, or "count".',
    "distance": "The metres between each trap and each home. In `falloff` it stands for any such distance.",
    "falloff": "What a distance from home multiplies `capture` by. It must be smooth, and at most 1.",
    "reach": "The most metres from its home at which an animal is caught. The default is wide enough for usual shapes.",
    "density": "The animals in a hectare, or in a kilometre of a line.",
    "density_effect": "Terms to add to the log of density. Several such lines add up.",
    "density_covariates": "Columns of the mask, each with a slope or a factor on the log of density.",
    "sessions": "Strata of the sessions, each of which has animals of its own.",
}
# Those of any `histories` that mean the same here.
SHARED = (
    *("seen", "homes", "groups", "capture", "capture_effect", "capture_covariates", "behaviour", "points"),
    *("slopes", "fill_covariates", "results"),
)
_OWN_NAMES = ("rough_range", "rough_capture", "rough_density", "caught_here")
# secr's word for a trap that the first animal fills.
_SINGLE = "single"
# A trap that caught an animal is within this many ranges of some habitat.
_OFF_THE_MASK = 3


class HasHomes(HasOwnRates):
    def check_form(self) -> None:
        super().check_form()
        for line in (x for x in self.tree.body if x.name in self.slots and x.name not in (*SLOTS, *SHARED)):
            raise error(line.place, f"`{line.name}` cannot be used where animals have `homes`.", "Remove this line.")
        if len(self.tree.strata) != 1:
            raise self.fault("animals with homes have no states.", f"Write `histories {self.name}[time]`.")

    is_by_animal = True

    def scope(self, inside: str) -> Scope:
        scope, defined = super().scope(inside), self.context.outline.definitions
        own = {name: partial(getattr, self, name) for name in _OWN_NAMES if name not in defined}
        return replace(scope, local=own | scope.local)

    @lazy
    def axes(self) -> Axes:
        groups = self.slot("groups")
        return (
            self.strata[0],
            placeholder("state"),
            placeholder("age"),
            groups.axis() if groups else placeholder("group"),
        )

    @lazy
    def session(self) -> Axis:
        slot, found = self.slot("sessions"), self.captures.schedule.sessions
        axis = slot.axis() if slot else placeholder("session")
        if [axis.position(label) for label in found] != list(range(len(axis))):
            fix = f"Give `sessions` strata with just these labels, in order: {listing(map(show, found))}."
            raise slot.fault(f"these are not the sessions of {self.source.table.name}.", fix)
        return axis

    @lazy
    def trap(self) -> Axis:
        return rows_of(self.required("traps"))

    @lazy
    def point(self) -> Axis:
        return rows_of(self.required("homes"))

    @lazy
    def detector(self) -> str:
        if (word := self.slot("detector").word(*DETECTORS, _SINGLE)) != _SINGLE:
            return word
        message = (
            "Traps that hold one animal were fitted as if they could hold more, as secr does. That hardly moves an "
        )
        self.context.notice(
            "single-catch", f"{message}even density unless most traps are full, but `g0` is too low.", "note"
        )
        return MULTI

    @lazy
    def captures(self) -> Captures:
        self.context.strata()
        read = captures_in(self.context, self.source, self.required("traps"), self.slot("effort"))
        read = read.recorded_by(self.detector)
        # The table of strata has the file's name, and says how many occasions there were.
        alike = (x for x in self.context.tables.values() if x.name == self.source.table.name and x.facts)
        next(alike, self.source.table).facts[""] = read.totals
        self.source.table.inherit(read.bound.table)
        return read

    @lazy
    def animals(self) -> Animals:
        time, _, age, group = self.axes
        found = in_groups(at_occasions(self.captures.sightings, time), group)
        if found.seen.shape != self.captures.caught.shape:
            raise self.fault(f"`{time.name}` has occasions that the traps do not.", "Take it from `trapping_strata`.")
        return Animals(self, self.source, found, (age, time), np.zeros((len(group), len(time))))

    @lazy
    def habitat(self) -> Habitat:
        traps, table, slot = self.captures.traps.places, self.required("homes").table().table, self.required("distance")
        mask, axes = read_mask(read_places(table), traps), (self.trap, self.point)
        distances = g.values_on(slot.check_support(slot.known(axes), "amount"), axes)
        is_line, places = mask.points.is_line, (traps.metres(), mask.points.at)
        straight = apart(*places)
        gaps = straight.min(1)[self.captures.trap]
        if gaps.max() > _OFF_THE_MASK * checked_spread(self.captures) + mask.spacing:
            name = self.captures.traps.names[self.captures.trap[gaps.argmax()]]
            cause = f"the trap `{name}` caught an animal, but is {gaps.max():,.0f} m from the nearest of these points."
            raise error(
                table.name, cause, "Give the mask and the traps in the same units and system, and cover every trap."
            )
        size = f"{float(f'{mask.size.sum():.4g}'):,.10g} {'km of a line' if is_line else 'ha'}"
        table.facts[""] = f"{len(table):,} points, about {float(f'{mask.spacing:.3g}'):,g} m apart, which cover {size}"
        if mask.rim.any():
            message = f"A mask was made, of {table.facts.pop('')}. It takes all the ground within "
            message += (
                f"{float(f'{straight.min(0).max():.2g}'):,g} m of a trap to be habitat. If some is not, give a `mask`."
            )
            self.context.notice("mask", message, "note")
        is_straight = not is_line and np.array_equal(distances, straight)
        return Habitat(distances, mask.size, mask.spacing, is_line, mask.rim, places, is_straight)

    @lazy
    def rough(self) -> Rough:
        habitat, spread = self.habitat, checked_spread(self.captures)
        return first_look(self.captures, habitat.distances, habitat.places[1], habitat.area, spread)

    @property
    def rough_range(self) -> Node:
        return g.data(float(f"{self.rough.range:.2g}"))

    @property
    def rough_capture(self) -> Node:
        return g.data(float(f"{self.rough.rate / (1 + self.rough.rate):.2g}")) if self.rough.rate < 1 else g.data(0.5)

    @property
    def rough_density(self) -> Node:
        return g.data(float(f"{self.rough.density:.2g}"))

    @lazy
    def caught_here(self) -> Node:
        """1 at a trap that has caught the animal before, in this session."""
        return g.positions_on(Axis("caught_here", (0, 1)))

    @lazy
    def distance(self) -> Node:
        knots = knots_for(self.rough.range, self.habitat.distances.max())
        return g.data(knots, (Axis("distance", knots.tolist()),))

    @lazy
    def _of_density(self) -> set[str]:
        return behind(self.tree.body, ["density"], set(self.locals))

    @lazy
    def _amounts(self) -> set[str]:
        """The lines whose additions are to their logs, and not to their logits."""
        own = set(self.locals)
        return behind(self.tree.body, ["density", "falloff"], own) - behind(self.tree.body, ["capture"], own)

    def within(self, slot: Slot) -> Axes:
        time, _, _, group = self.axes
        if slot.name in self._of_density:
            return self.session, group, self.point
        traits = (axis for axis in axes_of(slot) if isinstance(axis, Trait))
        clocks = (self.since_marked, self.since_caught, *self.caught_here.axes)
        far = self.distance.axes * (slot.name == "falloff")
        return tuple(dict.fromkeys((self.session, time, group, self.trap, *clocks, self.animals.axis, *traits, *far)))

    def _realised(self, name: str, support: str) -> Realised:
        slot = self.required(name)
        return realise(slot, self.within(slot), support, default=())

    @lazy
    def stated_capture(self) -> Node:
        return self._realised("capture", "probability").value

    @lazy
    def falloff(self) -> Node:
        x = self._realised("falloff", "probability").value
        if self.distance.axes[0] not in x.axes:
            raise self.slot("falloff").fault(
                "`falloff` does not depend on `distance`.", "Write it as a formula in that."
            )
        return x

    @lazy
    def usual_density(self) -> Realised:
        return self._realised("density", "positive")

    @lazy
    def _density(self) -> Chance:
        return self._with_effects("density", self.usual_density.value)

    @property
    def density(self) -> Node:
        return _multiplied(self._density)

    def member(self, name: str, place: Place) -> Any:
        if name in self.locals and name in self._amounts and any(name + end in self.locals for end in ADDITIONS):
            return _multiplied(self._own_chance(name))
        return super().member(name, place)

    def covariates_of(self, rate: str) -> tuple[Node, ...]:
        """Density takes columns of the mask. Any other rate takes those of the traps, or else of the captures."""
        slot, is_density = self.slot(f"{rate}_covariates"), f"{rate}_covariates" in self._of_density
        source = self.required("homes" if is_density else "traps").table()
        names = [x for x in slot.items() if isinstance(x.value, str) and (is_density or source.table.find(x.value))]
        for item in (x for x in slot.items() if isinstance(x.value, str) and x not in names):
            if not self.animals.table.find(item.value) and not self.animals.table.find(f"{item.value}1"):
                known = (table.header(c) for table in (self.source.table, source.table) for c in table.columns)
                cause = f"neither {self.source.table.name} nor {source.table.name} has a column `{item.value}`."
                raise item.fault(cause, suggest(item.value, known, "columns"))
        rest = [x.value for x in slot.items() if x not in names]
        placed = tuple(g.exp(self._effect_of(source, item, f"{self.name}.{rate}")) for item in names)
        return placed + covariate_effects(self, rate, replace(slot, value=rest))

    def _effect_of(self, source: NamedTable, name: Slot, path: str) -> Node:
        """A slope on a column of numbers, or an effect for each label of any other. Its mean over the rows is 0."""
        call, nothing = Call(Scope(self.context, path), f"{path}.{name.value}", self.place), replace(name, value=None)
        labels = LabelColumn(*keyed_column(self.context, source, name.value, name.place))
        if labels.kind == "text":
            terms: Terms = factor(call, replace(name, value=labels), effect=nothing)
        else:
            values = replace(name, value=column(self.context, source, name.value, name.place))
            terms = linear(call, values, slope=self.slot("slopes"), by=nothing, centred=nothing)
        effect = g.add_up(part.value for part in terms.parts if isinstance(part, Fixed))
        return effect - g.total(effect) / float(effect.size) if labels.kind == "text" else effect

    def whole_rate(self, name: str, is_wanted: Callable[[Node], bool]) -> tuple[Node, dict[Axis, Node]] | None:
        if name != "density" and not (name in self.locals and name in self._amounts):
            return super().whole_rate(name, is_wanted) if name in self.locals else None
        parts = self._density if name == "density" else self._own_chance(name)
        rate = _multiplied(replace(parts, effects=tuple(x for x in parts.effects if name == "density" or is_wanted(x))))
        return rate, {self.animals.axis: self.animals.weights}

    @lazy
    def animal(self) -> Axis:
        """Every point of a trait costs as much as the whole textbook model, so there are fewer than elsewhere."""
        scores, weights = np.polynomial.hermite_e.hermegauss(self.slot("points").whole(8, 2, 32))
        return Trait("animal", scores.tolist(), shares=g.data(weights / weights.sum(), (plain(len(scores)),)))


def _multiplied(parts: Chance) -> Node:
    return reduce(mul, (*parts.covariates, *parts.effects), parts.usual)
