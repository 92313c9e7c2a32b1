"""Crossed strata of which only some cells matter, such as the weeks in which each site fished in each year.

A model is stated over the whole crossing. `Cells` lays the ones that matter end to end, and `Picker` works a value out
in those alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.hints import Hint
from mrlang.graph.laws import Law
from mrlang.graph.nodes import Map, Node, Operand, Pool, Spread, Switch, Take
from mrlang.graph.rewrite import with_nodes


class Sparse(Pool):
    """Its argument in the cells `targets`, which are in order and distinct, and 0 in the others."""


@dataclass(frozen=True, eq=False)
class Cells:
    strata: Axes
    mask: np.ndarray

    @cached_property
    def index(self) -> np.ndarray:
        return np.flatnonzero(self.mask)

    @cached_property
    def axes(self) -> Axes:
        return (plain(len(self.index)),)

    def of(self, x: Operand) -> Node:
        """A value that varies by any of the strata, in these cells."""
        return Picker()(g.node(x), g.positions(g.node(x).axes, self.strata)[self.mask], self.axes)

    def hint(self, hint: Hint) -> Hint:
        return Hint(g.spread(self.of(hint.centre), self.axes), g.spread(self.of(hint.weight), self.axes))

    def data(self, values: np.ndarray) -> Node:
        return g.data(values[self.mask], self.axes)

    def total(self, x: Node, keep: Axes) -> Node:
        """Of a value in these cells."""
        return g.pool(g.spread(x, self.axes), g.positions(keep, self.strata)[self.mask], keep)

    def scattered(self, x: Node) -> Node:
        """A value in these cells, back on the strata."""
        x = g.spread(x, self.axes)
        return Sparse(self.strata, (x,), targets=self.index) if x.value is None else self.total(x, self.strata)


def draw(law: Law, axes: Axes, cells: Cells | None) -> Node:
    """With `cells`, there are draws in those alone."""
    return cells.scattered(with_nodes(law, cells.of).draw(cells.axes)) if cells else law.draw(axes)


class Picker:
    """Takes elements as `take` does, but arithmetic on more cells than are wanted is done after the taking."""

    def __init__(self) -> None:
        self._done: dict[tuple[Node, bytes, Axes], Node] = {}

    def __call__(self, x: Node, index: np.ndarray, onto: Axes) -> Node:
        """`index` holds flat positions in `x`. A single number stays one."""
        key = (x, index.tobytes(), onto)
        if key not in self._done:
            self._done[key] = self._picked(x, index.ravel(), onto) if x.axes else x
        return self._done[key]

    def _picked(self, x: Node, index: np.ndarray, onto: Axes) -> Node:
        def there(arg: Node) -> Node:
            return self(arg, g.positions(arg.axes, x.axes).ravel()[index], onto)

        if type(x) is Take:
            return self(x.args[0], x.index.ravel()[index], onto)
        if isinstance(x, Spread):
            return there(x.args[0])
        if isinstance(x, Sparse) and np.isin(index, x.targets).all():
            return g.take(x.args[0], np.searchsorted(x.targets, index), onto)
        if isinstance(x, Switch) and x.size > len(index):
            return g.switch(*(g.spread(there(arg), onto) for arg in x.args))
        if not isinstance(x, Map) or x.size <= len(index):
            return g.take(x, index, onto)
        if x.function == "where" and x.args[0].value is not None:
            holds = there(x.args[0]).known != 0
            if holds.all() or not holds.any():
                return there(x.args[1 if holds.all() else 2])
        args = [there(arg) for arg in x.args]
        return g.log(args[0]) if x.function == "log" else g.apply(x.function, *args)
