"""What a study says about its animals: when they can come in, and the rates at which they live and are seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mrlang.graph.axes import Axis
from mrlang.graph.nodes import Node
from mrlang.graph.rewrite import HoldsNodes
from mrlang.tables.layouts.seen import Seen

FIRST_CAPTURE, CAUGHT_IN_PERIOD, CAUGHT_AT_ALL, NOTHING = (
    "first capture",
    "caught in period",
    "caught at all",
    "nothing",
)
# The rates that belong to an interval, and go by the occasion that it starts from.
BETWEEN = ("survival", "move", "recovery")
# Gives a part of a rate at some cells, as a node or as numbers.
Look = Callable[[Any], Any]


@dataclass(frozen=True)
class Roles:
    """The strata that a rate can vary by. One that a study lacks has a single label."""

    time: Axis
    state: Axis
    to: Axis  # The states that animals move to.
    code: Axis  # What is written in a history.
    age: Axis
    group: Axis
    animal: Axis  # The rows of the table.
    trait: Axis  # The values of whatever an animal keeps for life, unseen.
    # The clocks count occasions. They stand at 0 until the first capture, and stop at their last label.
    since_marked: Axis
    since_caught: Axis
    marked: Axis  # 1 once it has been caught in this period.

    @property
    def names(self) -> dict[Axis, str]:
        return {getattr(self, entry.name): entry.name for entry in fields(self)}


@dataclass(frozen=True)
class Design:
    roles: Roles
    given: str  # What each history is conditional on.
    periods: np.ndarray  # By occasion.
    spans: np.ndarray  # The time from each occasion to the next. Where it is 0, nothing changes.
    has_entry: bool = False  # Animals come in at any occasion, and not only at the start of a window.

    @property
    def is_conditional(self) -> bool:
        """On the first capture itself, whose chance then plays no part."""
        return self.given == FIRST_CAPTURE

    @property
    def windows(self) -> np.ndarray:
        """By occasion. An animal is followed from the start of the window in which it was first caught."""
        if self.is_conditional:
            return np.arange(len(self.periods))
        return self.periods * (self.given == CAUGHT_IN_PERIOD)

    @property
    def opens(self) -> np.ndarray:
        """By occasion: whether animals can come in."""
        return (np.diff(self.windows, prepend=-1) > 0) | self.has_entry

    @property
    def birthdays(self) -> np.ndarray:
        """By occasion: how many times animals have moved up an age class since the first."""
        return np.append(0, np.cumsum(self.spans > 0))


@dataclass(frozen=True)
class Chance(HoldsNodes):
    """That of a typical animal, and the numbers that multiply its odds."""

    usual: Node
    covariates: tuple[Node, ...] = ()
    effects: tuple[Node, ...] = ()  # For survival these act on a whole interval, and covariates on a unit of time.

    @property
    def whole(self) -> Node:
        """In every cell at once, which may be many more than are needed."""
        return _shifted(self.usual, lambda x: x, self.covariates + self.effects)


@dataclass(frozen=True)
class Rates(HoldsNodes):
    """Each part varies by some of the `Roles`. The parts are put together only in the cells that are needed."""

    capture: Chance
    entry: Node  # The weight of each state, and perhaps occasion, for an animal that comes in.
    survival: Chance | None = None  # For a unit of time.
    move: Node | None = None  # From `state` to `to`, after surviving.
    recorded: Node | None = None  # The chance of each `code`, by state.
    recovery: Node | None = None  # The chance that one that dies is found.
    tag_loss: Node | None = None  # For a unit of time.
    span: Node | None = None  # The length of each interval, if not all are 1. It is 1 for one that takes no time.
    is_still: Node | None = None  # 1 for each interval that takes no time, if there are any.
    shares: Node | None = None  # Of the animals that have each value of the trait.
    arrivals: Node | None = None  # The part of `entry` that is new animals, if some is those that have lost their tags.
    together: Node | None = None  # Animals that share their fates add this many times the usual variance to a count.

    @property
    def names(self) -> list[str]:
        """Those that the recursion reads."""
        return [name for name in ("capture", "entry", *BETWEEN, "recorded") if getattr(self, name) is not None]

    def value(self, name: str, look: Look) -> Any:
        """In the cells that `look` picks. `survival` is that of an animal and its tag, over a whole interval."""
        if name == "capture":
            return _shifted(look(self.capture.usual), look, self.capture.covariates + self.capture.effects)
        if name == "survival":
            return self.lives(look) * self._keeps_tag(look) if self.tag_loss else self.lives(look)
        if name == "recovery" and self.tag_loss:
            # The recursion takes an animal that has lost its tag as dead, and that one is never found.
            lives, keeps = self.lives(look), self._keeps_tag(look)
            return look(self.recovery) * (1.0 - lives) * keeps / (1.0 - lives * keeps + 1e-300)
        return look(getattr(self, name))

    def lives(self, look: Look) -> Any:
        """The chance of surviving a whole interval, with a tag or without."""
        assert self.survival is not None
        for_a_unit = _shifted(look(self.survival.usual), look, self.survival.covariates)
        return _shifted(self._over_interval(for_a_unit, look), look, self.survival.effects)

    def _keeps_tag(self, look: Look) -> Any:
        return self._over_interval(1.0 - look(self.tag_loss), look)

    def _over_interval(self, chance: Any, look: Look) -> Any:
        chance = chance if self.span is None else chance ** look(self.span)
        return chance if self.is_still is None else chance + (1.0 - chance) * look(self.is_still)

    def varies_by(self, *names: str) -> set[Axis]:
        """Of all the rates, if none is named."""
        axes: set[Axis] = set()

        def look(part: Node) -> float:
            axes.update(part.axes)
            return 0.5

        for name in names or self.names:
            self.value(name, look)
        return axes


def _shifted(chance: Any, look: Look, multipliers: tuple[Node, ...]) -> Any:
    """A chance of 0 or 1 stays as it is."""
    odds = chance
    for multiplier in multipliers:
        odds = odds * look(multiplier)
    return odds / (odds + (1.0 - chance)) if multipliers else chance


@dataclass(frozen=True)
class Records(Seen):
    """Capture histories, with what else is known of their animals. Every array has a row for each."""

    seen: np.ndarray  # By occasion: -1 for not sampled, 0 for not caught, or else a code from 1.
    count: np.ndarray
    lost: np.ndarray  # Not released at the last capture.
    died: np.ndarray  # Its last code says that it was found dead.
    group: np.ndarray
    age: np.ndarray  # Its class at the first capture.
    animal: np.ndarray  # A row of the table that has its covariates. Those that are alike share one.

    @property
    def losses(self) -> np.ndarray:
        """The share that is not released at each occasion: of first captures, and then of later ones."""
        occasions, (row, occasion) = self.seen.shape[1], np.nonzero(self.caught)
        cells, is_last = (occasion > self.first[row]) * occasions + occasion, occasion == self.last[row]
        kinds = (self.lost[row] & is_last, ~(self.died[row] & is_last))
        lost, caught = (np.bincount(cells, self.count[row] * x, 2 * occasions) for x in kinds)
        return (lost / np.maximum(caught, 1)).reshape(2, -1)

    def rows(self, kept: np.ndarray) -> Records:
        return Records(*(getattr(self, entry.name)[kept] for entry in fields(self)))


def distinct(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """One of each kind of row, in order, and each row's kind. The columns hold whole numbers, none below 0."""
    table = np.ascontiguousarray(np.column_stack(columns), dtype=">u4")
    _, firsts, kinds = np.unique(table.view(f"V{table[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    return firsts, kinds
