"""Unroll values that are defined by their own other strata. Each step works out all the cells that it can."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang import limits
from mrlang.errors import InputError, Place, error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, cell_names
from mrlang.graph.cells import Restriction, latest, resting_on
from mrlang.graph.choice import Choice
from mrlang.graph.laws import Distribution
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.rewrite import Substitution, nodes_in, with_nodes
from mrlang.graph.stated import Quantity
from mrlang.graph.unknowns import Step, Unknown


@dataclass(frozen=True, eq=False, kw_only=True)
class Recurring(Node):
    """Stands for the whole of a recurrence, in its own definition and wherever else it is used."""

    name: str
    place: Place


@dataclass(frozen=True, eq=False, kw_only=True)
class Stepwise(Unknown):
    """Draws whose law may rest on earlier ones. Only the cells that are `wanted` have a value."""

    statement: Distribution
    wanted: np.ndarray
    place: Place


def unroll(model: Model, parameters: list[Quantity], bodies: dict[Recurring, Node]) -> tuple[Model, list[Quantity]]:
    """Puts each recurrence in the place of its stand-in."""
    results = model.results
    used = [*bodies.values(), *nodes_in([model.joint.observed, results.quantities, results.alarms, parameters])]
    unrolling = Substitution(_Unrolling(bodies, [x for x in ancestors(used) if isinstance(x, Stepwise)]).values())
    return model.rewritten(unrolling), unrolling(parameters)


class _Pieces:
    """The cells of one value that are worked out so far."""

    def __init__(self, size: int) -> None:
        self.parts: list[Node] = []
        self.part, self.index = np.full(size, -1), np.zeros(size, int)

    def add(self, cells: np.ndarray, value: Node) -> None:
        self.part[cells], self.index[cells] = len(self.parts), np.arange(len(cells))
        self.parts.append(value)

    def read(self, cells: np.ndarray, onto: Axes) -> Node:
        return g.take_from(self.parts, self.part[cells], self.index[cells], onto)


class _Unrolling:
    def __init__(self, bodies: dict[Recurring, Node], draws: list[Stepwise]) -> None:
        self.bodies = bodies
        self.draws: dict[Node, Stepwise] = {x: x for x in draws}
        # A count that joins a recurrence in each stratum is summed out along with it, so it is cut up in the same way.
        for x, body in bodies.items():
            for site in ancestors([body]):
                if isinstance(site, Choice) and site.statement.elementwise and set(x.axes) <= set(site.axes):
                    law, wanted = site.distribution, np.ones(site.shape, bool)
                    self.draws[site] = Stepwise(
                        site.axes, name=site.name, statement=law, wanted=wanted, place=site.place
                    )
        self.waiting = {x: resting_on([body], bodies) for x, body in bodies.items()}
        self.pieces = {x: _Pieces(x.size) for x in (*bodies, *self.draws)}
        roots = [*bodies.values(), *self.draws, *(arg for x in self.draws for arg in x.args)]
        self.restrict = Restriction(set(resting_on(roots, self.pieces)).__contains__, self._read)

    def values(self) -> dict[Node, Node]:
        while unfinished := [x for x in self.bodies if (self.pieces[x].part < 0).any()]:
            if not sum(self._step(x) for x in unfinished):
                raise self._circle(unfinished)
        for x, draws in self.draws.items():
            self._draw(x, np.flatnonzero(draws.wanted))
            if not draws.wanted.all():
                cells, along = g.flat_cells(~draws.wanted)
                self.pieces[x].add(cells, g.data(0.0, along))
        return {x: pieces.read(np.arange(x.size), x.axes) for x, pieces in self.pieces.items()}

    def _step(self, x: Recurring) -> int:
        """Works out the cells that wait for nothing, and says how many they were."""
        undone: dict[Node, np.ndarray] = {y: (self.pieces[y].part < 0).reshape(y.shape) * 1 for y in self.bodies}
        waits = latest(self.waiting[x], undone, self.draws.__contains__).get(self.bodies[x], np.zeros(x.shape))
        cells, along = g.flat_cells((undone[x] > 0) & (waits == 0))
        if len(cells):
            self.pieces[x].add(cells, g.spread(self.restrict(self.bodies[x], cells, along), along))
        if len(self.restrict) > limits.RECURRENCE_STEPS:
            cause = f"working `{x.name}` out stratum by stratum takes over {limits.RECURRENCE_STEPS:,} steps."
            raise error(x.place, cause, "Use fewer strata, or write a running sum with `cumulative`.")
        return len(cells)

    def _circle(self, unfinished: list[Recurring]) -> InputError:
        x = next((x for x in unfinished if x in self.waiting[x]), unfinished[0])
        for prior in (y for y in self.waiting[x] if isinstance(y, Unknown) and y not in self.draws):
            cause = f"`{x.name}` is used by the prior of `{prior.name}`, which cannot be drawn one stratum at a time."
            return error(x.place, cause, f"Give it a line of its own, such as `name[year] ~ normal({x.name}, sd)`.")
        cell = cell_names(x.axes)[int((self.pieces[x].part < 0).argmax())]
        fix = f"Look only backwards, as in `previous({x.name})`, or only forwards, as in `next({x.name})`."
        return error(x.place, f"in {cell}, `{x.name}` depends on itself.", fix)

    def _read(self, x: Node, cells: np.ndarray, onto: Axes) -> Node:
        if x in self.draws:
            self._draw(x, cells)
        return self.pieces[x].read(cells, onto) if x in self.pieces else g.take(x, cells, onto)

    def _draw(self, x: Node, cells: np.ndarray) -> None:
        """Each cell is drawn when it is first read."""
        draws, cells = self.draws[x], np.unique(cells[self.pieces[x].part[cells] < 0])
        if not len(cells):
            return
        names = cell_names(x.axes)
        along = (Axis("", [names[cell] for cell in cells]),)
        law = with_nodes(draws.statement, lambda part: self.restrict.within(part, x.axes, cells, along))
        if law.law.is_discrete:
            value: Node = Choice.of_counts(draws.name, along, law, draws.place, is_step=True)
        else:
            name = f"{draws.name}[{names[cells[0]]}]"
            value = Step(along, name=name, statement=law.softened()).natural
        self.pieces[x].add(cells, value)
