"""Unroll values that are defined by their own earlier strata, one stratum at a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang import limits
from mrlang.errors import Place, error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, plain
from mrlang.graph.cells import Restriction
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.rewrite import Substitution


@dataclass(frozen=True, eq=False, kw_only=True)
class Recurring(Node):
    """Stands for the whole of a recurrence, in its own definition and wherever else it is used."""

    name: str
    time: Axis
    place: Place


def unrolling(bodies: dict[Recurring, Node]) -> Substitution:
    """Puts each recurrence in the place of its stand-in."""
    return Substitution(_Unrolling(bodies).values())


class _Unrolling:
    def __init__(self, bodies: dict[Recurring, Node]) -> None:
        self.bodies = bodies
        self.dependent: set[Node] = set(bodies)
        for x in ancestors(bodies.values()):
            if any(arg in self.dependent for arg in x.args):
                self.dependent.add(x)
        self.restrict = Restriction(self.dependent.__contains__, self._read)
        self.when = {x: g.positions((x.time,), x.axes).ravel() for x in bodies}
        self.steps: dict[tuple[Recurring, int], Node] = {}
        self.active: list[tuple[Recurring, int]] = []

    def values(self) -> dict[Node, Node]:
        # In order of time, so that each step finds the earlier ones done.
        for step in range(max(len(x.time) for x in self.bodies)):
            for x in self.bodies:
                if step < len(x.time):
                    self._step(x, step)
        return {x: self._stacked(x) for x in self.bodies}

    def _stacked(self, x: Recurring) -> Node:
        parts = [g.pool(self.steps[x, t], np.flatnonzero(self.when[x] == t), x.axes) for t in range(len(x.time))]
        return g.add_up(parts)

    def _step(self, x: Recurring, step: int) -> Node:
        if (x, step) in self.active or (
            self.active and self.active[-1][0].time is x.time and step > self.active[-1][1]
        ):
            cause = f"`{x.name}` depends on itself in the same stratum or a later one."
            raise error(x.place, cause, f"Look only backwards, as in `previous({x.name})`.")
        if (x, step) not in self.steps:
            self.active.append((x, step))
            cells, along = g.flat_cells(self.when[x] == step)
            self.steps[x, step] = g.spread(self.restrict(self.bodies[x], cells, along), along)
            self.active.pop()
            if len(self.restrict) > limits.RECURRENCE_STEPS:
                cause = f"working `{x.name}` out stratum by stratum takes over {limits.RECURRENCE_STEPS:,} steps."
                raise error(x.place, cause, "Use fewer strata, or write a running sum with `cumulative`.")
        return self.steps[x, step]

    def _read(self, x: Node, cells: np.ndarray, onto: Axes) -> Node:
        if x not in self.dependent:
            return g.take(x, cells, onto)
        if not isinstance(x, Recurring):
            current = self.active[-1][0]
            cause = f"`{current.name}` is used by a prior that it depends on in turn."
            fix = "Draw the noise on its own, as in `noise[year] ~ normal(0, sd)`, and use that in the recurrence."
            raise error(current.place, cause, fix)
        parts = []
        for step in np.unique(self.when[x][cells]).tolist():
            targets = np.flatnonzero(self.when[x][cells] == step)
            within = np.searchsorted(np.flatnonzero(self.when[x] == step), cells[targets])
            if len(targets) == len(cells):
                return g.take(self._step(x, step), within, onto)
            parts.append(g.pool(g.take(self._step(x, step), within, (plain(len(within)),)), targets, onto))
        return g.add_up(parts)
