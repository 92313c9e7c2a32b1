"""The law of what is seen of marked animals, and the observation of it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.laws import Law, Multinomial
from mrlang.graph.laws.numerics import SHIFT, Backend, rising
from mrlang.graph.lives.design import NOTHING, Design, Rates, Records
from mrlang.graph.lives.layout import Laid, lay_out_unseen
from mrlang.graph.nodes import Node, Operand
from mrlang.graph.observations import Check, Likelihood, Observation, Writer

if TYPE_CHECKING:
    from torch import Tensor

# Below this, rounding error would swamp a chance of being caught at all.
LEAST_SEEN = 1e-10
# About the log of the least chance that a double holds.
_LEAST_LOG = -700
# The slope of a weight this small is divided by its square, which must still be a double.
_LEAST_LOG_WEIGHT = _LEAST_LOG / 3


@dataclass(frozen=True, eq=False)
class Outcomes(Law):
    """How many animals of each cohort had each listed outcome. The animals are told apart, so there is no constant."""

    elementwise, is_discrete = False, True
    log_chances: Node
    sizes: Node  # Of the cohorts.
    cohorts: np.ndarray  # Of each outcome, in order.

    @staticmethod
    def density(_backend: Backend, x: Tensor, log_chances: Tensor, sizes: Tensor, cohorts: np.ndarray) -> Tensor:
        # The floor keeps 0 * log(0) at 0, and is below any real log chance.
        return x * log_chances.clamp(min=-1e300)

    @staticmethod
    def sample(backend: Backend, like: Tensor, log_chances: Tensor, sizes: Tensor, cohorts: np.ndarray) -> Tensor:
        return Multinomial.sample(backend, like, sizes, log_chances.clamp(min=_LEAST_LOG).exp(), cohorts)


@dataclass(frozen=True, eq=False)
class SharedOutcomes(Outcomes):
    """The same where animals share fates: Dirichlet-multinomial, with a weight of the cohort's size / `together`."""

    together: Node
    decided: Node  # The chance of the releases and losses of each outcome, which `log_chances` takes as given.
    stands_for: Operand = 1.0  # How many like it each outcome counts as, where the others are not listed.

    @staticmethod
    def density(  # type: ignore[override]
        backend: Backend,
        x: Tensor,
        log_chances: Tensor,
        sizes: Tensor,
        cohorts: np.ndarray,
        together: Tensor,
        decided: Tensor,
        stands_for: Tensor,
    ) -> Tensor:
        def gain(weight: Tensor, count: Tensor) -> Tensor:
            """The log of weight (weight + 1) ... over weight^count."""
            exponent, factor = rising(weight, count)
            return exponent + factor.log() + count * (SHIFT / weight).log1p()

        weights, own = sizes / together.clamp(min=g.SLIVER), backend.tensor(cohorts)
        each = weights[own] * decided * log_chances.clamp(min=_LEAST_LOG_WEIGHT).exp()
        return stands_for * (x * log_chances + gain(each, x) - x * (gain(weights, sizes) / sizes)[own])

    @staticmethod
    def sample(  # type: ignore[override]
        backend: Backend,
        like: Tensor,
        log_chances: Tensor,
        sizes: Tensor,
        cohorts: np.ndarray,
        together: Tensor,
        decided: Tensor,
        stands_for: Tensor,
    ) -> Tensor:
        weights, own = sizes / together, backend.tensor(cohorts)
        each = weights[own] * decided * log_chances.exp()
        unlisted = (weights - backend.add_into(len(sizes), cohorts, each)).clamp(min=g.SLIVER)
        drawn = backend.gamma(like, each + g.SLIVER)
        whole = backend.add_into(len(sizes), cohorts, drawn) + backend.gamma(backend.zeros_like(sizes), unlisted)
        return Multinomial.sample(backend, like, sizes, drawn / whole[own], cohorts)


def outcomes(log_chances: Node, counts: np.ndarray, cohorts: np.ndarray) -> tuple[Outcomes, Node]:
    """The law and its values."""
    sizes = np.bincount(cohorts, counts)
    return Outcomes(log_chances, g.data(sizes, (plain(len(sizes)),)), cohorts), g.data(counts, log_chances.axes)


def chance_seen(log_unseen: Node) -> Node:
    return g.maximum(-g.apply("expm1", log_unseen), LEAST_SEEN)


def log_chances_given(records: Records, design: Design, rates: Rates, laid: Laid) -> Node:
    """Of each history of the chain, given what the design takes as given."""
    if design.is_conditional or design.given == NOTHING:
        return laid.log_chances
    own = records.rows(laid.sources)
    unseen = lay_out_unseen(own, design, rates, design.windows[own.first])
    return laid.log_chances - g.take(g.log(chance_seen(unseen.log_chances)), unseen.merged, laid.axes[:1])


@dataclass(frozen=True)
class Tallies:
    """By group, occasion and age. `caught` is NaN where it is not known."""

    caught: np.ndarray
    marked: np.ndarray  # Of those caught, the ones already marked.
    released: np.ndarray
    # These two say nothing more in a closed population, and may be 0 there.
    recaptured_later: np.ndarray
    missed: np.ndarray  # Caught before and after this occasion, but not at it.


@dataclass(frozen=True, kw_only=True)
class ObservedAnimals(Observation):
    """It keeps what its law was made from, so that a pass can give the same law a faster form, or look into it."""

    design: Design
    rates: Rates
    records: Records | Tallies
    tables: list[Check]
    simulation: list[Writer]
    # The numbers of animals in all. The priors may fill small gaps in these, such as a survey that found no marks.
    totals: tuple[Node, ...] = ()
    # The log likelihood of each unit, where those are animals. The law's terms then have no units of their own.
    by_animal: Node | None = None
    # The distinct histories, and the node in the law that gives the log chance of each and of each copy.
    distinct: Records | None = None
    by_copy: Node | None = None

    def likelihood(self, name: str) -> Likelihood:
        whole = Observation.likelihood(self, name)
        return whole if self.by_animal is None else replace(whole, terms=self.by_animal, site_shape=self.values.shape)

    def checks(self) -> list[Check]:
        return self.tables

    def writers(self) -> list[Writer]:
        return self.simulation
