"""One record of what was observed, from which the likelihood, the checks and the simulated data all follow."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import SupportsFloat

import numpy as np

from mrlang.errors import Place
from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.hints import Hint
from mrlang.graph.laws import Distribution, Law
from mrlang.graph.nodes import Node
from mrlang.graph.rewrite import HoldsNodes
from mrlang.tables.table import Table


@dataclass
class Sink:
    """Copies of a study's tables and settings, as simulated values are put into them."""

    tables: dict[str, Table] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)
    amounts: dict[str, float] = field(default_factory=dict)  # Of field work, in a plan.

    def took(self, **amounts: SupportsFloat) -> None:
        self.amounts |= {name: self.amounts.get(name, 0.0) + float(x) for name, x in amounts.items()}


@dataclass(frozen=True)
class Writer(HoldsNodes):
    """`write(sink, *values)` stores simulated values of `nodes`."""

    nodes: tuple[Node, ...]
    write: Callable[..., None]
    are_counts: bool = True  # Otherwise the nodes are rates, from which `write` simulates.


@dataclass(frozen=True)
class Planned(Writer):
    """Writes a block's data under another design, in place of what the observations of `owner` would write."""

    owner: str = ""


@dataclass(frozen=True)
class Line:
    """An `observe` line as it was written, whose columns are its design. No pass looks inside it."""

    values: Node
    law: Distribution


@dataclass(frozen=True)
class Likelihood(HoldsNodes):
    """An observed site. Its terms are grouped into units, such as trials, that can be left out one at a time."""

    name: str
    kind: str
    site: Node
    terms: Node
    units: np.ndarray
    labels: list[str]
    is_removable: bool
    site_shape: tuple[int, ...] = ()  # That of the site's own terms, if `terms` has already pooled them.


@dataclass(frozen=True)
class Check(HoldsNodes):
    """Observations beside their expected values and a replicate of them."""

    name: str
    labels: list[str]
    observed: np.ndarray
    expected: Node
    replicate: Node
    is_count: bool = True
    is_own: bool = False  # Of an `observe` line, whose values no other plot shows.
    most_draws: int | None = None  # Where a replicate is costly.
    advice: str = ""  # What to try if it fails, where the usual advice does not apply.


@dataclass(frozen=True)
class View:
    """One way to look at observations in a predictive check."""

    title: str
    labels: list[str]
    groups: np.ndarray | None = None  # The label that each value is added into. By default each has its own.
    scale: np.ndarray | None = None  # Turns each value into a number of animals.
    tallies_labels: bool = False  # The values are positions among the labels, and each label's are counted.
    is_count: bool = True
    is_own: bool = False
    advice: str = ""

    def of(self, x: Node) -> Node:
        if self.tallies_labels:
            labels = plain(len(self.labels))
            return g.total(g.apply("eq", x, g.positions_on(labels)), (labels,))
        x = x if self.scale is None else x * g.data(self.scale, x.axes)
        groups = np.arange(x.size) if self.groups is None else self.groups
        return g.pool(x, groups, (plain(len(self.labels)),))


@dataclass(frozen=True)
class Observation(HoldsNodes):
    owner: str  # The block or table that it belongs to.
    kind: str  # What one unit is called in a message, such as `trial`.
    law: Law
    values: Node
    labels: list[str]  # Of the units, which can be left out one at a time.
    units: np.ndarray | None = None  # The unit of each of the law's terms, in order. By default each is its own.
    views: tuple[View, ...] | None = None  # By default there is one, of each value.
    write: Callable[[Sink, np.ndarray], None] | None = None  # Stores simulated values where the real ones came from.
    marginal: Law | None = None  # Stands for `law` in the likelihood, where `law` rests on something drawn back.
    # The arrays that tell these data from others, whatever the model. By default, the values.
    identity: tuple[np.ndarray, ...] | None = None
    is_removable: bool = True  # False where something is drawn back from these very values.
    is_absorbed: bool = False  # Its terms are inside a sum over a discrete site.
    rough: tuple[Node, Hint] | None = None  # What the values say about a parameter of the law, for hints.
    place: Place | None = None  # Of its `observe` line.
    line: Line | None = None
    sample_size: float | None = None  # For AICc, where there is an agreed way to count it.

    @cached_property
    def replicate(self) -> Node:
        return self.law.draw(self.values.axes)

    @property
    def fitted_law(self) -> Law:
        return self.marginal or self.law

    def likelihood(self, name: str) -> Likelihood:
        site, terms = self.fitted_law.observed(name, self.values), self.fitted_law.log_density(self.values)
        units = np.arange(len(self.labels)) if self.units is None else self.units
        return Likelihood(name, self.kind, site, terms, units, self.labels, self.is_removable and len(self.labels) > 1)

    def checks(self) -> list[Check]:
        views = (View(f"{self.owner} {self.kind}", self.labels),) if self.views is None else self.views
        if not views:
            return []
        # With no closed form for the mean, replicates stand in for it.
        mean = self.law.expectation
        mean = self.replicate if mean is None else g.spread(mean, self.values.axes)
        is_exact = mean is not self.replicate
        return [
            Check(
                v.title,
                v.labels,
                v.of(self.values).known,
                v.of(mean),
                v.of(self.replicate),
                v.is_count and is_exact,
                v.is_own,
                advice=v.advice,
            )
            for v in views
        ]

    def writers(self) -> list[Writer]:
        return [Writer((self.replicate,), self.write)] if self.write else []
