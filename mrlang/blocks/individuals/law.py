"""The law of capture histories, and the observation of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mrlang.blocks.individuals.lives import Lives, SimulatedCounts
from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.laws import Law
from mrlang.graph.laws.numerics import Backend
from mrlang.graph.nodes import Node, Operand
from mrlang.graph.observations import Check, Likelihood, Observation, Writer

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, eq=False)
class Seed(Law):
    """Between 0 and 1. All of one simulation follows from it, so it has no mean that could stand in for it."""

    @staticmethod
    def sample(backend: Backend, like: Tensor) -> Tensor:
        return backend.uniform(like)


@dataclass(frozen=True, eq=False)
class HistoryCounts(Law):
    """How many animals have each history, with their hidden states summed out. It has the rates that its chain has."""

    elementwise, is_discrete = False, True
    lives: SimulatedCounts
    log_seen: Operand  # The chance of being caught at all in the window of the first capture.
    capture: Node
    entry: Node
    survival: Node | None = None
    move: Node | None = None
    recapture: Node | None = None
    recorded: Node | None = None

    @staticmethod
    def density(backend: Backend, x: Tensor, lives: SimulatedCounts, log_seen: Tensor, **rates: Tensor) -> Tensor:
        return x * (backend.call(lives.lives.chain, _in_order(lives.lives, rates)) - log_seen)

    @staticmethod
    def sample(backend: Backend, like: Tensor, lives: SimulatedCounts, log_seen: Tensor, **rates: Tensor) -> Tensor:
        return backend.call(lives, [*_in_order(lives.lives, rates), backend.uniform(like[:1])])


def _in_order(lives: Lives, rates: dict[str, Tensor]) -> list[Tensor]:
    return [rates[name] for name in lives.chain.rates]


@dataclass(frozen=True, kw_only=True)
class ObservedHistories(Observation):
    """Its terms are merged histories, but its units are animals, or random batches of them if there are many."""

    # For each history and unit that share any animals: the history, and how many. `units` has the unit.
    pairs: tuple[Node, Node]
    tables: list[Check]
    simulation: Writer

    def likelihood(self, name: str) -> Likelihood:
        histories, animals = self.pairs
        each = self.law.log_density(g.data(1.0, self.values.axes))
        assert self.units is not None
        by_unit = g.take(each, histories.known, animals.axes) * animals
        whole = replace(self, units=None, is_removable=False)
        terms = g.pool(by_unit, self.units, (plain(len(self.labels)),))
        return replace(Observation.likelihood(whole, name), terms=terms, site_shape=self.values.shape)

    def checks(self) -> list[Check]:
        return self.tables

    def writers(self) -> list[Writer]:
        return [self.simulation]
