"""What one block can offer to another that it names. A block asks for an offer, never for a kind."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np

from mrlang.graph.axes import Axes, Axis
from mrlang.graph.laws import NegativeBinomial
from mrlang.graph.nodes import Node
from mrlang.language.block import Block, lazy


@dataclass(frozen=True)
class Evidence:
    """What one observer roughly says: `count` animals were seen, each with chance exp(`log_chance`)."""

    count: np.ndarray
    weight: np.ndarray
    log_chance: Node
    reach: Node | float = 1.0  # The share of the animals that they were taken from.


class Observer(Block):
    """Of a population."""

    reads_every_stratum: ClassVar[bool] = False  # Its likelihood needs the abundance even where there is no catch.
    allows_enumeration: ClassVar[bool] = True


class Counter(Observer):
    """Says roughly how many animals there are."""

    def directness(self, strata: Axes) -> int:
        """A population with these strata takes its evidence from the observers for which this is highest."""
        raise NotImplementedError

    def evidence(self, population: Any) -> Evidence:
        raise NotImplementedError

    def rough_abundance(self, population: Any) -> np.ndarray:
        """By stratum, from the data alone. It is 0 where they say nothing."""
        evidence = self.evidence(population)
        return evidence.count * (evidence.weight > 0)


class Removal(Protocol):
    """One count of caught animals. No animal is in two."""

    least: np.ndarray  # The count in each of the population's strata, or 0 if there is none.
    seen: np.ndarray
    shares: dict[str, Node]  # Of each population's caught animals, the share that are in this count.

    @property
    def simulated(self) -> dict[str, Node]: ...
    def chance(self, population: Any) -> Node: ...


class Catcher(Counter):
    """Takes a share of the animals. The evidence of several adds up."""

    def catches_of(self, population: Any) -> list[Removal]:
        raise NotImplementedError

    @property
    def has_trials(self) -> bool:
        """Whether marked animals were released to it."""
        raise NotImplementedError

    @property
    def is_binomial(self) -> bool:
        raise NotImplementedError

    @lazy
    def implied_run(self) -> NegativeBinomial | None:
        """The law of the animals, where its own priors settle that."""
        return None


class Sample(Counter):
    """Examines animals without replacement, so that their number must be a whole one, summed out term by term."""

    @property
    def seen(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def least(self) -> np.ndarray:
        """The fewest animals that there can be."""
        raise NotImplementedError

    @property
    def guess(self) -> np.ndarray:
        raise NotImplementedError

    def marked_share(self) -> tuple[np.ndarray, np.ndarray]:
        """The marked animals among those examined, which is about the share that a trap caught."""
        raise NotImplementedError


class KnownTotal(Counter):
    """Counts the whole season's animals, or those of some stocks."""

    @lazy
    def stocks(self) -> np.ndarray | None:
        """Which of a `StockShares`' stocks it covers. None is all of them."""
        raise NotImplementedError

    @lazy
    def counted(self) -> Node:
        raise NotImplementedError

    @lazy
    def sd(self) -> float:
        """Of the count. It is 0 for an exact one."""
        raise NotImplementedError

    @lazy
    def share(self) -> Node:
        """Of the population that it covers."""
        raise NotImplementedError

    @lazy
    def true(self) -> Node:
        """The animals that were there to be counted."""
        raise NotImplementedError


class StockShares(Observer):
    """Says how a population divides into stocks."""

    @property
    def stock(self) -> Axis:
        raise NotImplementedError

    @lazy
    def season_shares(self) -> Node:
        raise NotImplementedError


class Marks(Block):
    """Offers a trap marked animals, whose recaptures say how efficient it is. Its arrays are by flat stratum."""

    @lazy
    def axes(self) -> Axes:
        raise NotImplementedError

    @lazy
    def marked(self) -> Node:
        raise NotImplementedError

    @lazy
    def recaptured(self) -> Node:
        raise NotImplementedError

    @lazy
    def passed(self) -> Node:
        """The marked animals that passed the trap, those of trials set aside included."""
        raise NotImplementedError

    @property
    def adjustments(self) -> list[str]:
        """The slots that make a marked animal's chance of capture differ from the trap's efficiency."""
        raise NotImplementedError

    @property
    def has_travel(self) -> bool:
        """Whether they can be recaptured in later strata."""
        raise NotImplementedError

    def tally(self, trap: Any) -> tuple[np.ndarray, np.ndarray]:
        """The animals released, and those of them that this trap recaptured."""
        raise NotImplementedError

    @lazy
    def met(self) -> Node:
        """1 in the strata in which they could be recaptured."""
        raise NotImplementedError

    def by_lag(self, trap: Any) -> np.ndarray:
        raise NotImplementedError

    def passing(self, trap: Any) -> tuple[np.ndarray, np.ndarray]:
        """On the trap's strata: the recaptures made in each, and about how many marked animals passed then."""
        raise NotImplementedError
