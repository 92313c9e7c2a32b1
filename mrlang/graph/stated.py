"""The things that a block, or a line of a study, can state. A `Model` is made from a list of them."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any, TypeAlias, TypeVar

import numpy as np

from mrlang.errors import Fault, Notice
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.estimates import Estimator
from mrlang.graph.hints import Hint
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Observation, Writer
from mrlang.graph.outlook import Outlook
from mrlang.graph.rewrite import HoldsNodes
from mrlang.graph.troubles import FitTests

T = TypeVar("T")


@dataclass(frozen=True)
class Quantity(HoldsNodes):
    """Something to report. Its cells are named `name[prefix, labels]`."""

    name: str
    node: Node
    prefix: tuple[str, ...] = ()
    reasons: np.ndarray | None = None  # For each cell, why it has no estimate, or "".
    hidden: np.ndarray | None = None  # Cells that do not exist, such as survival after the last occasion.
    clock: Axis | None = None  # For a time, the strata that it is measured along.
    truth: Node | None = None  # Its value beside simulated data, where that is not `node`.
    is_chance: bool = False  # It is 0 or 1 in each draw, and only its mean is wanted.
    # Maximum likelihood averages it over the random effects. At their mode a sum over many sites would be too low.
    is_averaged: bool = False
    leads: bool = False  # It is part of the headline.
    rank: int = 100  # Lower ones are listed first.

    @property
    def key(self) -> str:
        return f"{self.name}[{','.join(self.prefix)}]" if self.prefix else self.name

    def key_among(self, taken: Container[str]) -> str:
        """`total` and `total` by stock share a key, so the later is named after its strata."""
        return self.key if self.key not in taken else f"{self.key}_by_{'_'.join(a.name for a in self.node.axes)}"


@dataclass(frozen=True)
class Prior(HoldsNodes):
    name: str
    statement: str
    origin: str  # `study`, `library` or `default`.
    node: Node | None = None
    log_density: Node | None = None
    vague: bool = False  # Improper, or too wide to simulate from.
    shared: bool = False  # A random effect, which has no classical estimate.
    facts: dict[str, Any] = field(default_factory=dict, compare=False)  # Plain data, for the report's words.


@dataclass(frozen=True, eq=False)
class Tally:
    """Data to show beside the estimates. NaN is a blank."""

    title: str
    axes: Axes
    values: np.ndarray
    is_count: bool = True


@dataclass(frozen=True)
class Alarm(HoldsNodes):
    """Raises a notice for the cells where a statistic of the draws of `node` is above `limit`."""

    node: Node
    limit: float
    notice: Callable[[np.ndarray], Notice]
    statistic: Callable[[np.ndarray], np.ndarray] = methodcaller("mean", 0)
    is_of_prior: bool = False  # It watches a prior, and goes if that is taken off.


@dataclass(frozen=True)
class Chart(HoldsNodes):
    """A map for the report. `node` is the density at each point, or one for all, and `shown` is plain data."""

    owner: str
    node: Node
    shown: dict[str, Any]


@dataclass(frozen=True)
class Headline:
    """Leads with a result that is stated elsewhere."""

    key: str


@dataclass(frozen=True)
class Hinted:
    about: Node | None  # None where the slot holds no unknown that a hint could place.
    hint: Hint


@dataclass(frozen=True)
class Demand:
    """The support that a slot asks of its value."""

    value: Node
    support: str


@dataclass(frozen=True)
class Sentence:
    """What was observed and how it was modelled, for the methods paragraph."""

    text: str


@dataclass(frozen=True)
class Route:
    """How something discrete is kept from the sampler, for `explain`."""

    text: str


@dataclass(frozen=True)
class Suspect:
    """A unit of a likelihood that a check of the data doubts."""

    likelihood: str
    unit: str


@dataclass(frozen=True)
class OwnEstimates:
    """Each stratum's own estimate of a result, by row, for plots. The first to be stated for a row stands."""

    rows: Mapping[str, float]


@dataclass(frozen=True)
class FieldWork:
    """Something that a plan can vary. A block states it only under a `Design`, with what it has `Planned`."""

    name: str
    size: float  # At present.
    words: str
    amount: float  # How much of it there is in all, to put a cost on.
    least: float = 1
    most: float = np.inf
    is_whole: bool = True
    is_growing: bool = True  # More of it is more work.
    is_within_total: bool = False  # Its amount is of fish, and cannot pass the study's total.
    strata: Axis | None = None  # It is a choice among these, by their positions.


# A `Fault` that is stated stops a fit by any likelihood, but not a classical estimate.
Stated: TypeAlias = (
    Observation
    | Prior
    | Demand
    | Hinted
    | Quantity
    | Headline
    | Alarm
    | Chart
    | Writer
    | Estimator
    | OwnEstimates
    | Tally
    | Outlook
    | FitTests
    | FieldWork
    | Sentence
    | Route
    | Notice
    | Suspect
    | Fault
)


def only(kind: type[T], stated: Iterable[Stated]) -> tuple[T, ...]:
    return tuple(x for x in stated if isinstance(x, kind))
