"""Where a trap stands among the others that catch the same fish.

Traps with as many others above them fish side by side, at one station. No fish is in two catches, so a station's
chances add up to 1 at most, and each station is reached only by the fish that all those above it missed.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from mrlang.blocks.offers import Catcher
from mrlang.blocks.population.block import Population
from mrlang.blocks.trap.counts import TrapCounts
from mrlang.blocks.trap.sharing import Room
from mrlang.errors import Notice, Place, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Alarm, Stated
from mrlang.language.block import lazy
from mrlang.language.slot import Slot
from mrlang.syntax import tree as t

# A station that takes this share of the fish is pressing on its limit.
_NEARLY_ALL = 0.98
# The posterior chance of that above which there is a warning, and no trust.
_LIKELY, _PROBABLE = 0.1, 0.5
_ROUNDING = 1e-9
_ADVICE = "Traps side by side cannot catch over 100%. If one is downstream of another, say so with `below`."


class Stationed(TrapCounts):
    """`Trap` adds the model."""

    _is_stating = False  # True while its `efficiency` line is being read.

    @lazy
    def stated_efficiency(self) -> Node:
        """Before it is made to fit beside the others."""
        raise NotImplementedError

    def filled(self, assign: t.Assign) -> Slot:
        before, self._is_stating = self._is_stating, self._is_stating or assign.name == "efficiency"
        try:
            return super().filled(assign)
        finally:
            self._is_stating = before

    def member(self, name: str, place: Place) -> Any:
        """One efficiency can be written in terms of another, though each limits the other."""
        traps = (block for block in self.context.blocks.values() if isinstance(block, Stationed))
        if name == "efficiency" and any(trap._is_stating for trap in traps):
            return self.stated_efficiency
        return super().member(name, place)

    def with_effort(self, efficiency: Node) -> Node:
        return g.minimum(efficiency * self.working_effort, 1.0) if self.slot("effort") else efficiency

    @property
    def working_effort(self) -> Node:
        return g.data(np.where(self.effort.known > 0, self.effort.known, 1.0), self.effort.axes)

    @lazy
    def depth(self) -> int:
        """The number of stations above this one."""
        uppers = self.slot("below").items()
        for upper in uppers:
            if not isinstance(upper.value, Stationed) or upper.value.axes != self.axes:
                raise upper.wrong("a trap with the same strata")
        return max((upper.value.depth + 1 for upper in uppers), default=0)

    def _traps_on(self, population: Population) -> list[Self]:
        return [trap for trap in population.observers(Catcher) if isinstance(trap, type(self))]

    def _station(self, population: Population, depth: int) -> list[Self]:
        return [trap for trap in self._traps_on(population) if trap.depth == depth]

    @property
    def is_beside_another(self) -> bool:
        return any(len(self._station(population, self.depth)) > 1 for population in self.targets(Population))

    @property
    def is_open(self) -> Node:
        return 1.0 - self.closed

    @lazy
    def _is_fishing(self) -> Node:
        """A blank catch may mean that the trap was not there, unless another is said to be below it."""
        if any(
            trap.depth > self.depth for population in self.targets(Population) for trap in self._traps_on(population)
        ):
            return self.is_open
        return g.data(np.any([catch.seen for catch in self.catches], axis=0), self.axes)

    def reaching(self, population: Population, chance: Callable[[Self], Node], start: int = 0) -> Node:
        """The share of the fish above station `start` that get this far, if each trap takes its `chance` of them."""
        share = g.node(1.0)
        for depth in range(start, self.depth):
            taken = g.add_up(chance(trap) * trap.is_open for trap in self._station(population, depth))
            share = share * g.maximum(1.0 - taken, g.SLIVER)
        return share

    def spared(self, population: Population) -> Node:
        return self.reaching(population, lambda trap: trap.realised)

    def rooms(
        self, chance: Callable[[Self], Node], is_kept_free: Callable[[Self], bool] = lambda _: True
    ) -> list[Room]:
        """At each station: what is left by the earlier traps' `chance`, and by the later ones' fixed efficiencies."""
        rooms = []
        for population in self.targets(Population):
            station = self._station(population, self.depth)
            earlier, later = station[: station.index(self)], station[station.index(self) + 1 :]
            taken = [chance(trap) * trap._is_fishing for trap in earlier]
            taken += [trap._fixed_share for trap in later if is_kept_free(trap) and trap._fixed_share.known.any()]
            if taken:
                rooms.append(Room(1.0 - g.add_up(taken), self._is_fishing))
        return rooms

    @lazy
    def efficiency_rooms(self) -> list[Room]:
        rooms = self.rooms(lambda trap: trap.with_effort(trap.efficiency))
        is_estimated = g.data(np.isnan(self.fixed_efficiency.known), self.fixed_efficiency.axes)
        return [Room(room.left, room.effort * self.working_effort * is_estimated) for room in rooms]

    @lazy
    def school_rooms(self) -> list[Room]:
        """Schools can take the chances past 1 although their means are under it."""
        beside = (trap for population in self.targets(Population) for trap in self._station(population, self.depth))
        if all(trap.is_binomial for trap in beside):
            return []
        return self.rooms(lambda trap: trap.realised, is_kept_free=lambda trap: trap.is_binomial)

    @lazy
    def _fixed_share(self) -> Node:
        fixed = self.fixed_efficiency
        return self.with_effort(g.data(np.nan_to_num(fixed.known), fixed.axes)) * self._is_fishing

    def check_station(self) -> Iterator[Stated]:
        """The last trap of a station speaks for it."""
        for population in self.targets(Population):
            station = self._station(population, self.depth)
            if len(station) > 1 and station[-1] is self:
                yield from self._check_sum(station)

    def _check_sum(self, station: list[Self]) -> Iterator[Stated]:
        traps, names = listing(f"`{trap.name}`" for trap in station), cell_names(self.axes)
        fixed = g.values_on(g.add_up(trap._fixed_share for trap in station), self.axes)
        is_estimated = np.zeros(fixed.shape, dtype=bool)
        for trap in station:
            is_fishing = g.values_on(trap._is_fishing, self.axes) > 0
            is_estimated |= is_fishing & np.isnan(g.values_on(trap.fixed_efficiency, self.axes))

        def where(cells: np.ndarray) -> str:
            return f" in {listing(names[cell] for cell in np.flatnonzero(cells))}" if self.axes else ""

        if (is_over := fixed > np.where(is_estimated, 1 - _ROUNDING, 1 + _ROUNDING)).any():
            no_room = "" if fixed.max() > 1 + _ROUNDING else ", which leaves no fish for the rest"
            cause = f"the fixed efficiencies of {traps} add up to {fixed.max():.1%}{where(is_over)}{no_room}."
            raise self.fault(cause, _ADVICE)

        def notice(chances: np.ndarray) -> Notice:
            message = f"The efficiencies of {traps} are held back by their limit of 100%{where(chances > _LIKELY)}."
            level = "unreliable" if chances.max() > _PROBABLE else "warning"
            return Notice("efficiency-above-one", f"{message} {_ADVICE}", level)

        if is_estimated.any():
            taken = g.add_up(trap.with_effort(trap.efficiency) * trap._is_fishing for trap in station)
            is_pressing = g.apply("lt", _NEARLY_ALL, g.spread(taken, self.axes)) * g.data(is_estimated, self.axes)
            yield Alarm(is_pressing, _LIKELY, notice)
