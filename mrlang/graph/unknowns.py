"""The unknowns of a model as it is stated. The passes replace each with sites, sums and draws."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain, shape
from mrlang.graph.laws import Distribution, Law, NegativeBinomial, Poisson, beta_distribution
from mrlang.graph.nodes import Node
from mrlang.graph.rewrite import HoldsNodes, nodes_in, with_nodes
from mrlang.graph.sparse import Cells
from mrlang.graph.terms import Curve, Fixed, Noise, Smooth, Terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Unknown(Node):
    """Its arguments are the nodes inside its `statement`."""

    name: str
    statement: object

    def __post_init__(self) -> None:
        object.__setattr__(self, "args", tuple(nodes_in(self.statement)))
        super().__post_init__()

    def with_args(self, args: Iterable[Node]) -> Node:
        return replace(self, statement=with_nodes(self.statement, dict(zip(self.args, args)).__getitem__))


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(Unknown):
    """A draw from a continuous law in each cell, before the distribution's origin and link are applied."""

    statement: Distribution
    step: float = 1.0  # Caps how far apart chains start.

    @property
    def natural(self) -> Node:
        """The value that the study sees."""
        return g.spread(self.statement.value_of(self), self.axes)

    @property
    def log_prior(self) -> Node:
        return g.total(self.statement.law.log_density(self))


@dataclass(frozen=True, eq=False, kw_only=True)
class Step(Parameter):
    """Those cells of a random recurrence that can be drawn together, once the earlier ones have been."""


class Measured(Distribution):
    """A prior that stands for a measurement made in another study, and so is part of the likelihood."""


def dirichlet_shares(name: str, concentration: Node) -> tuple[Node, Parameter]:
    """Shares along the last axis, and the betas that break them off in turn."""
    axes = concentration.axes
    steps = (*axes[:-1], plain(len(axes[-1]) - 1))
    all_but_last = np.arange(concentration.size).reshape(concentration.shape)[..., :-1]
    later = g.spread(g.total(concentration, axes[:-1]) - g.cumsum(concentration), axes)
    law = beta_distribution(g.take(concentration, all_but_last, steps), g.take(later, all_but_last, steps))
    breaks = Parameter(steps, name=name, statement=law)
    return g.exp(g.stick_breaking(g.logit(breaks.natural), axes)), breaks


@dataclass(frozen=True)
class Coverage:
    """The cells in which a slot has a value at all, and those that the likelihood reads. Both are known."""

    present: Node
    seen: Node
    is_sparse: bool = False  # The terms are added up only where it is present, and first where it is seen.

    def on(self, axes: Axes, within: Axes) -> tuple[np.ndarray, np.ndarray]:
        """The two masks, on some of the slot's axes."""
        full = tuple(dict.fromkeys((*within, *self.seen.axes)))
        present, seen = (g.total(g.spread(x, full), axes).known > 0 for x in (self.present, self.seen))
        return present, seen


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects(Unknown):
    """A sum of prior terms. With a `coverage`, it need be right only in the cells that are seen."""

    statement: tuple[Fixed | Noise | Smooth, ...]
    coverage: Coverage | None
    is_alike_along_last: bool

    @classmethod
    def of(cls, name: str, terms: Terms, axes: Axes, coverage: Coverage | None = None) -> Effects:
        def placed(part: Fixed | Noise | Curve) -> Fixed | Noise | Smooth:
            if not isinstance(part, Curve):
                return part
            masks = coverage.on(part.axes, axes) if coverage else (np.ones(shape(part.axes), dtype=bool), None)
            return Smooth(part.name, part.axes, part.build(*masks))

        alike = bool(axes) and terms.are_alike_along(axes[-1])
        parts = tuple(placed(part) for part in terms.parts)
        return cls(axes, name=name, statement=parts, coverage=coverage, is_alike_along_last=alike)


class Completed(Node):
    """Its argument, an `Effects`, made right in every cell."""


@dataclass(frozen=True)
class PoissonMixture(HoldsNodes):
    """A count that is Poisson about its mean."""

    law: Poisson
    mean: Node  # Right in the cells that are seen, and 0 where there are no animals.
    marginal: NegativeBinomial | None = None  # The count's own law, if the mean is a gamma that nothing else needs.


@dataclass(frozen=True, eq=False, kw_only=True)
class Count(Unknown):
    """A number of animals in each cell, which is summed out in closed form."""

    is_drawn_back = True
    statement: PoissonMixture
    cells: Cells | None = None  # The only ones that have animals, where the strata are sparse.


class Range(NamedTuple):
    low: int
    high: int
    source: str  # What the user must raise to move the upper end.


@dataclass(frozen=True, eq=False, kw_only=True)
class Enumerated(Unknown):
    """A whole number within its `range` in each cell, which is summed out term by term."""

    is_drawn_back = True
    statement: Law  # An improper one is scaled to add up to 1 over the range.
    range: Range
    range_without_prior: Range
    least: np.ndarray  # By cell: the data rule out anything less.
    guess: float  # About the largest that any cell is.
    why: str  # It has no closed form.


@dataclass(frozen=True)
class Source(HoldsNodes):
    count: Node  # A `Count` or an `Enumerated`.
    share: Node


@dataclass(frozen=True)
class Reach(HoldsNodes):
    """Only a varying share of a negative binomial count comes within reach, and is caught with `chance / usual`.

    The share is beta, with mean `usual` and with the count's shape as its size. That splits the count into two
    independent negative binomials, so the share can be summed out along with it.
    """

    share: Node  # A `Parameter`.
    usual: Node
    chance: Node  # Of being caught, on average over the share.

    @classmethod
    def of_schools(cls, name: str, axes: Axes, chance: Node, size: Node, school_cv: Node) -> Reach:
        """The share that is caught then has this CV, where it is small. `size` is the count's shape."""
        lumping = size * school_cv * school_cv
        usual = (1.0 + chance * lumping) / (1.0 + lumping)
        law = beta_distribution(size * usual, size * (1.0 - usual + g.SLIVER))
        return cls(Parameter(axes, name=name, statement=law), usual, chance)


@dataclass(frozen=True, eq=False)
class Thinned(Law):
    """The law of a catch: each animal of each source is in it with `chance` times that source's share.

    No animal is in two such catches, unless one is `apart`: a count of its own, such as at a weir. The values are
    those of the flat `cells` of `strata`. It has no density until the counts are summed out.
    """

    is_discrete = True
    sources: tuple[Source, ...]
    chance: Node
    strata: Axes
    cells: np.ndarray
    apart: bool = False
    reach: Reach | None = None  # How `chance` was made, if it varies in this way.
