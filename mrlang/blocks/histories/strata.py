"""The strata of a study of marked animals, and what its histories are conditional on."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from mrlang.blocks.histories.animals import FOUND_DEAD, Animals, at_occasions, in_groups
from mrlang.blocks.histories.chops import chopped_by_group
from mrlang.blocks.histories.clocks import clock_named
from mrlang.blocks.histories.intervals import spans_between
from mrlang.blocks.histories.lines import ByInterval, of_intervals
from mrlang.blocks.histories.shares import concentration_of
from mrlang.errors import error, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, placeholder, plain
from mrlang.graph.lives.design import CAUGHT_AT_ALL, CAUGHT_IN_PERIOD, FIRST_CAPTURE, NOTHING
from mrlang.graph.nodes import Node
from mrlang.graph.terms import Terms, Trait
from mrlang.language.block import Block, lazy
from mrlang.language.context import Context
from mrlang.language.expressions.evaluate import Scope
from mrlang.language.inputs.columns import NamedTable, key_column, label_positions
from mrlang.language.inputs.mentions import is_spoken_of
from mrlang.language.loading.source import in_library
from mrlang.language.slot import Slot
from mrlang.syntax import tree as t
from mrlang.tables.labels import show
from mrlang.tables.layouts.sightings import Sightings, holds_histories, read_sightings

_MOST_STATES = 40
_POINTS, _MOST_POINTS = 32, 64
# The names that a block's lines can use, unless the study has defined them. Each is an attribute.
_OWN_NAMES = ("animal", "since_marked", "since_caught", "typical_interval", "interval_length", "exposure")
# What a block with `places` may call these slots.
_ALONG_A_RIVER = {"capture": "detection", "move": "route"}


def axes_of(slot: Slot) -> Axes:
    """The strata that a slot's line mentions, before it is given a value."""
    value = concentration_of(slot) or slot.value
    parts = getattr(value, "inputs", value.parts if isinstance(value, Terms) else [value])
    return (*(slot.strata or ()), *(axis for part in parts for axis in getattr(part, "axes", ())))


class HasStrata(Block):
    has_strata = True

    def __init__(self, context: Context, tree: t.Block) -> None:
        super().__init__(context, tree)
        has_places = any(assign.name == "places" for assign in tree.body)
        self.spelt = {slot: word for slot, word in _ALONG_A_RIVER.items() if has_places and word in self.locals}
        self.locals = {name: assign for name, assign in self.locals.items() if name not in self.spelt.values()}
        self.of_intervals = of_intervals(tree.body, set(self.locals))
        effects = (name for name in self.locals if name.endswith("_effect"))
        self.repeatable = (*self.repeatable, *effects)  # type: ignore[misc]

    def check_form(self) -> None:
        super().check_form()
        for assign in (assign for assign in self.tree.body if assign.name in self.spelt):
            word = self.spelt[assign.name]
            raise error(assign.place, f"`{self.name}` has `{assign.name}` already, as `{word}`.", f"Write `{word}`.")

    def slot(self, name: str) -> Slot:
        return super().slot(self.spelt.get(name, name))

    @lazy
    def source(self) -> NamedTable:
        for assign in self.tree.body:
            if assign.name == "seen" and isinstance(assign.value, t.Member):
                fix = f"Write `seen = {assign.value.owner.text}`. Its histories are found in whichever form they have."
                raise error(assign.value.place, "`seen` needs the whole table, and not one column.", fix)
        return self.required("seen").table()

    @lazy
    def is_by_animal(self) -> bool:
        return holds_histories(self.source.table)

    def scope(self, inside: str) -> Scope:
        """A column of a table of histories has a value for each animal."""
        scope, defined = super().scope(inside), self.context.outline.definitions
        if inside == "seen":
            return scope
        own = {name: partial(getattr, self, name) for name in _OWN_NAMES if name not in defined}
        for name in self.context.names(t.Data, t.Derived):
            own[name] = partial(self._table, name, inside)
        return replace(scope, local=own | scope.local)

    def _table(self, name: str, inside: str) -> Animals | NamedTable | None:
        table = self.context.get(name)
        if table is self.source and self.is_by_animal and inside not in ("periods", "places"):
            return self.animals
        if table is not None and inside in self.of_intervals:
            return ByInterval(table.name, table.table, self.context, self.steps)
        return table

    @lazy
    def named_results(self) -> list[str]:
        return [item.value for item in self.slot("results").items()]

    def has(self, name: str) -> bool:
        return any(self.filled(assign) for assign in self.tree.body if assign.name == self.spelt.get(name, name))

    @lazy
    def axes(self) -> Axes:
        """Occasion, state, age and group."""
        listed = self.strata
        if not 1 <= len(listed) <= 3 or len(listed[0]) < 2:
            fix = f"Write `histories {self.name}[time, state, group]`."
            raise self.fault("histories need at least two occasions.", fix)
        time, state, group = (*listed, *(placeholder("state"), placeholder("group"))[len(listed) - 1 :])
        if len(state) > _MOST_STATES:
            raise self.fault(f"there are {len(state)} states, and the limit is {_MOST_STATES}.", "Pool some.")
        ages, groups = self.slot("ages"), self.slot("groups")
        if groups and len(listed) == 3:
            raise groups.fault(f"`{self.name}` has groups already, as its third strata.", "Remove this line.")
        return time, state, ages.axis() if ages else placeholder("age"), groups.axis() if groups else group

    @lazy
    def animal(self) -> Axis:
        """The points at which a normal trait is summed, by the rule of Gauss and Hermite."""
        scores, weights = np.polynomial.hermite_e.hermegauss(self.slot("points").whole(_POINTS, 2, _MOST_POINTS))
        return Trait("animal", scores.tolist(), shares=g.data(weights / weights.sum(), (plain(len(scores)),)))

    @lazy
    def since_marked(self) -> Axis:
        return clock_named("since_marked", self, len(self.axes[0]))

    @lazy
    def since_caught(self) -> Axis:
        return clock_named("since_caught", self, len(self.axes[0]))

    def other_axis(self, *slots: Slot) -> Axis | None:
        """The declared strata that these slots' values have, beyond the block's own."""
        own = (*self.axes, self.period, self.since_marked, self.since_caught, *self.places)
        return next((x for slot in slots for x in axes_of(slot) if x in self.context.strata() and x not in own), None)

    @lazy
    def observable(self) -> Node:
        state = self.axes[1]
        hidden = self.slot("unobservable").positions(state)
        return g.data(~np.isin(np.arange(len(state)), hidden), (state,)) if hidden else g.node(1.0)

    @lazy
    def code(self) -> Axis | None:
        """The codes are the states themselves if those are single characters, and otherwise say nothing of them."""
        slot, state = self.slot("recorded"), self.axes[1]
        if not slot:
            is_seen = g.values_on(self.observable, (state,)) > 0
            labels = tuple(show(label) for label, seen in zip(state.labels, is_seen) if seen)
            return Axis("code", labels) if len(state) > 1 and all(map(_is_code, labels)) else None
        code = self.other_axis(slot)
        if code is None or not all(_is_code(show(label)) for label in code.labels):
            fix = 'Declare them, as in `strata code = ["A", "B", "U"]`, and let `recorded` vary by them.'
            raise slot.fault("`recorded` needs strata for the codes, each one letter or a digit above 0.", fix)
        return code

    @lazy
    def to(self) -> Axis:
        state, given = self.axes[1], self.other_axis(self.slot("move"), self.slot("possible_moves"))
        if given is not None and list(given.labels) != list(state.labels):
            fix = f"Give it the same labels, in the same order: {listing(map(show, state.labels))}."
            raise self.slot("move").fault(f"animals move to `{given.name}`, which differs from `{state.name}`.", fix)
        return given or Axis("to", state.labels)

    @lazy
    def animals(self) -> Animals:
        time, state, age, group = self.axes
        is_alone = self.code is None and len(state) == 1 and _is_code(show(state.labels[0]))
        codes = tuple(map(show, self.code.labels if self.code else state.labels if is_alone else ("1",)))
        if any(assign.name == "recovery" for assign in self.tree.body):
            if FOUND_DEAD in codes:
                raise self.fault(
                    f"with `recovery`, `{FOUND_DEAD}` means found dead.", "Give that state another letter."
                )
            codes = (*codes, *("L",) * (codes == ("1",)), FOUND_DEAD)
        found = read_sightings(self.source.table, codes, keep_unseen=self.slot("given").value == NOTHING)
        if (
            found.never_caught
            and self.code is None
            and len(state) > 1
            and not self.slot("given")
            and self._is_drawn("initial")
        ):
            cause = f"{found.never_caught:,.0f} of the histories have no capture, and would be left out."
            fix = f'To count them, as for sites that were all visited, write `given = "{NOTHING}"`. '
            raise error(found.table.name, cause, f'{fix}To leave them out, write `given = "{self.given}"`.')
        self._refuse_recovery_as_a_parameter(found)
        found = in_groups(at_occasions(found, time), group)
        cells = found.group * len(time) + found.first
        new = np.bincount(cells, found.count, len(group) * len(time)).reshape(len(group), -1)
        never_marked = np.bincount(found.first, found.count * (found.lost & (found.first == found.last)), len(time))
        chopped = chopped_by_group(self.slot("chopped"), time, group, new, (never_marked, never_marked))
        return Animals(self, self.source, found, (age, time, *filter(None, [self.period])), chopped)

    def _refuse_recovery_as_a_parameter(self, found: Sightings) -> None:
        """Carcass surveys call capture "recovery". Taken as the slot, it would say that no death was ever found."""
        for line in (x for x in self.tree.body if x.name == "recovery" and not in_library(x.place)):
            if is_spoken_of(self.context, line, self.tree) and not (found.seen == len(found.codes)).any():
                cause = f"`recovery` is the chance that a dead animal is found, but no history has a `{FOUND_DEAD}`."
                raise error(line.place, cause, "If it is a parameter of your own, give it another name.")

    def _is_drawn(self, name: str) -> bool:
        return any(assign.name == name and assign.random for assign in self.tree.body)

    def _keyed(self, slot: Slot) -> dict[Axis, str]:
        """The strata that a table has columns for."""
        source = slot.table()
        self.context.tables[source.name] = source.table
        return {axis: column for axis in self.context.strata() if (column := key_column(source.table, axis))}

    @lazy
    def period(self) -> Axis | None:
        if not (slot := self.slot("periods")):
            return None
        keyed = self._keyed(slot)
        period = next((axis for axis in keyed if axis not in self.axes), None)
        if period is None or self.axes[0] not in keyed:
            fix = "Give it a column for each, and declare the periods, as in `strata period = occasions.primary`."
            raise slot.fault("`periods` needs a table with the strata of the occasions and of the periods.", fix)
        return period

    @lazy
    def periods(self) -> np.ndarray:
        """The period of each occasion."""
        slot, time, period = self.slot("periods"), self.axes[0], self.period
        if period is None:
            return np.zeros(len(time), int)
        table, keys = slot.table().table, self._keyed(slot)
        occasions, periods = (label_positions(table, keys[axis], axis) for axis in (time, period))
        # A table of the groups too has a row for each of them.
        listed = sorted(set(zip(occasions, periods)) if self.axes[3] in keys else zip(occasions, periods))
        if [occasion for occasion, _ in listed] != list(range(len(time))):
            raise error(table.name, "each occasion must be listed once.", "Correct the table.")
        in_order = np.array([place for _, place in listed])
        is_astray = ~np.isin(np.diff(in_order, prepend=0), (0, 1))
        fix = "Number the periods in order of time, and the occasions straight through them."
        table.refuse(is_astray[occasions], keys[period], "the period {} is out of order here.", fix)
        if not 1 < len(period) < len(time):
            raise slot.fault("this is not a robust design.", "Use at least two periods, some with several occasions.")
        return in_order

    @lazy
    def places(self) -> dict[Axis, np.ndarray]:
        """For each of some other strata, the position of each occasion and state along it, or -1."""
        if not (slot := self.slot("places")):
            return {}
        (time, state), table, keys = self.axes[:2], slot.table().table, self._keyed(slot)
        if time not in keys or (len(state) > 1 and state not in keys):
            raise slot.fault("`places` needs a row for each occasion and state.", "Give it a column for each.")
        cells = tuple(
            label_positions(table, keys[x], x) if x in keys else np.zeros(len(table), int) for x in (time, state)
        )
        table.refuse((cells[0] < 0) | (cells[1] < 0), keys[time], "this row is outside the strata.", "Correct it.")
        found = {axis: np.full((len(time), len(state)), -1) for axis in keys if axis not in self.axes}
        for axis, positions in found.items():
            along = [-1 if label is None else axis.position(label) for label in table.labels(keys[axis])]
            is_stray = np.array([place is None for place in along])
            table.refuse(is_stray, keys[axis], f"{{}} is not among the `{axis.title}` labels.", "Correct it.")
            positions[cells] = along
        return found

    def places_for(self, rate: str) -> Axes:
        """Strata that lie between occasions, as reaches do, have no place at the last. The others are for capture."""
        return tuple(axis for axis, at in self.places.items() if (at[-1] >= 0).any() == (rate == "capture"))

    @property
    def steps(self) -> Axis:
        """What the intervals lie between."""
        return self.period or self.axes[0]

    @lazy
    def is_open(self) -> bool:
        return any(map(self.has, ("survival", "entry", "periods", "survival_covariates", "recovery")))

    @lazy
    def given(self) -> str:
        slot, has_entry = self.slot("given"), self.has("entry")
        usual = CAUGHT_IN_PERIOD if self.period else FIRST_CAPTURE if self.is_open and not has_entry else CAUGHT_AT_ALL
        given = slot.word(*dict.fromkeys((usual, FIRST_CAPTURE, CAUGHT_IN_PERIOD, CAUGHT_AT_ALL, NOTHING)))
        if given == CAUGHT_IN_PERIOD and not self.period:
            raise slot.fault("there are no periods to be caught in.", "Give the slot `periods`.")
        if has_entry and (given != CAUGHT_AT_ALL or self.period):
            fix = "Leave out `entry`, or else `periods` and `given`."
            raise self.slot("entry").fault(f'`entry` is for histories that are given "{CAUGHT_AT_ALL}".', fix)
        if given == FIRST_CAPTURE and self.period:
            raise slot.fault("periods are of no use to histories that start at the first capture.", "Remove one line.")
        return given

    @lazy
    def between(self) -> np.ndarray:
        """The time from each of the steps to the next."""
        return spans_between(self.steps, self.slot("intervals"), self.periods if self.period else None)

    @property
    def typical_interval(self) -> Node:
        return g.data(np.median(self.between))

    @property
    def interval_length(self) -> Node:
        return g.data(np.append(self.between, 1.0), (self.steps,))

    @lazy
    def spans(self) -> np.ndarray:
        """The time from each occasion to the next."""
        if not self.is_open:
            return np.ones(len(self.periods) - 1)
        if self.period is None:
            return self.between
        return np.append(self.between, 0)[self.periods[:-1]] * np.diff(self.periods)


def _is_code(label: str) -> bool:
    return len(label) == 1 and label.isascii() and label not in "0. "
