"""What is known of a spatial study before the fit, and the node that stands for the sum over each animal's home."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.graph.nodes import Node
from mrlang.graph.observations import Check, Observation, Writer
from mrlang.tables.layouts.spatial.captures import Captures

# A lattice sums a normal curve to within about 1% if its spacing is at most this many SDs.
_SDS_APART = 1.8
# However few the captures, the chance of being caught at all changes over about one range.
_WIDEST_SPACING = 0.85
_OFTEN = 0.9


@dataclass(frozen=True)
class Rough:
    """From a first look at the captures, with a half-normal shape. Ranges are its SD, in metres."""

    range: float
    most_range: float
    rate: float  # Of capture in a trap at an animal's home, for one unit of effort.
    density: float

    @property
    def reach(self) -> float:
        """Hardly any animal is caught further than this from its home, even with a long-tailed shape."""
        return max(6 * self.range, 4.5 * self.most_range)

    def spacing(self, captures: Captures) -> float:
        """The widest that serves. An animal that was caught n times has a home that is known to range / sqrt(n)."""
        times = np.quantile(np.bincount(captures.animal, captures.count), _OFTEN)
        return self.range * min(_WIDEST_SPACING, _SDS_APART / np.sqrt(times))


@dataclass(frozen=True)
class Habitat:
    """The points at which animals can live."""

    distances: np.ndarray  # By trap and point.
    area: np.ndarray  # Of each point's cell: hectares, or kilometres of a line.
    spacing: float
    is_line: bool
    rim: np.ndarray  # The outermost points of a mask that was made, where the true habitat has no edge.
    places: tuple[np.ndarray, np.ndarray]  # Of the traps and the points.
    is_straight: bool  # The points cover an area, and the distances are straight lines.


@dataclass(frozen=True)
class States:
    """All that the chance of capture goes by, but for the trap, the distance and the traits, as one number.

    Along whatever it does not vary by, there is a single place.
    """

    kinds: int
    times: int
    marked: int
    since_marked: int
    since_caught: int

    @property
    def shape(self) -> tuple[int, ...]:
        return self.kinds, self.times, self.marked, self.since_marked, self.since_caught

    def at(self, kind: np.ndarray, time: np.ndarray | int, first: np.ndarray, latest: np.ndarray) -> np.ndarray:
        """`first` and `latest` are the occasions of captures before this one, or -1."""
        is_marked = latest >= 0
        places = (kind, time, is_marked * 1, (time - first) * is_marked, (time - latest) * is_marked)
        return np.ravel_multi_index(tuple(np.broadcast_arrays(*places)), self.shape, mode="clip")


@dataclass(frozen=True)
class Cohorts:
    """Animals that would be alike if they had never been caught. A stratum with no catch has one, of no animals."""

    kind: np.ndarray
    session: np.ndarray
    stratum: np.ndarray  # Each has a density, and a count of the animals that were caught.
    count: np.ndarray
    of_animals: np.ndarray


@dataclass(frozen=True, eq=False)
class Survey:
    captures: Captures
    detector: str
    habitat: Habitat
    rough: Rough
    reach: float
    is_rounded: bool  # The falloff is half-normal. Any other may have a sharp peak and a long tail.
    knots: np.ndarray
    states: States
    # By trap. Those of one class catch alike. A second row, if any, is for an animal that the trap has caught before.
    trap_class: np.ndarray
    cohorts: Cohorts

    @property
    def classes(self) -> int:
        return int(self.trap_class.max()) + 1

    @cached_property
    def class_of(self) -> np.ndarray:
        """Of each capture's trap, for that animal."""
        captures = self.captures
        is_again = np.full(len(captures.trap), len(self.trap_class) > 1)
        is_again[np.unique(captures.animal * self.trap_class.size + captures.trap, return_index=True)[1]] = False
        return self.trap_class[is_again * 1, captures.trap]

    def efforts_for(self, animal: int) -> np.ndarray:
        """By occasion, and by trap as in a flat `trap_class`."""
        captures, rows = self.captures, self.captures.rows_of[animal]
        effort = captures.effort[captures.session[animal]]
        if len(self.trap_class) == 1:
            return effort
        first = np.full(effort.shape[1], len(effort))
        np.minimum.at(first, captures.trap[rows], captures.time[rows])
        is_known = np.arange(len(effort))[:, None] > first
        return np.hstack([effort * ~is_known, effort * is_known])

    @cached_property
    def state_of(self) -> np.ndarray:
        """By animal and occasion."""
        caught = self.captures.caught
        time = np.arange(caught.shape[1])
        latest = np.maximum.accumulate(np.where(caught, time, -1), axis=1)
        latest = np.hstack([np.full((len(caught), 1), -1), latest[:, :-1]])
        kind = self.cohorts.kind[self.cohorts.of_animals]
        return self.states.at(kind[:, None], time, caught.argmax(1)[:, None], latest)


@dataclass(frozen=True, eq=False, kw_only=True)
class OverHomes(Node):
    """One `part` of `sums.Sums`. The pass `homes` puts the sum itself in its place.

    Its arguments are the log hazard of capture, by state, class of trap, knot and trait; the density, by stratum and
    perhaps point; and the share of the animals that have each value of the trait.
    """

    survey: Survey
    part: str


@dataclass(frozen=True, kw_only=True)
class ObservedHomes(Observation):
    tables: list[Check]
    simulation: list[Writer]

    def checks(self) -> list[Check]:
        return self.tables

    def writers(self) -> list[Writer]:
        return self.simulation
