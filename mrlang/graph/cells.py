"""Follow single cells through a graph: which are blank, which are always 0, and what only some of them need."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.nodes import Lagged, LogSumExp, Map, Node, Pool, RunningSum, Spread, Take, ancestors


def moved(x: Spread | Take, array: np.ndarray) -> np.ndarray:
    """An array on the cells of the node's argument, moved as the node moves them."""
    if isinstance(x, Take):
        return array.ravel()[x.index]
    return np.broadcast_to(array.transpose(x.order).reshape(x.sizes), x.shape)


def _picks_by_data(x: Node) -> bool:
    return isinstance(x, Map) and x.function == "where" and x.args[0].value is not None


class Blanks:
    """Finds the cells of a node that rest on a blank in a table, or on a stratum before the first."""

    def __init__(self, in_data: bool = True) -> None:
        self._in_data = in_data
        self._found: dict[Node, np.ndarray | None] = {}  # None where no cell is blank.

    def __call__(self, root: Node) -> np.ndarray:
        for x in ancestors([root], lambda x: () if x in self._found else x.args):
            if x not in self._found:
                mask = self._own(x)
                self._found[x] = mask if mask is not None and mask.any() else None
        return self._mask(root)

    def is_in(self, x: Node) -> bool:
        """For a node that has been looked at."""
        return self._found[x] is not None

    def _mask(self, x: Node) -> np.ndarray:
        mask = self._found[x]
        return np.zeros(x.shape, dtype=bool) if mask is None else mask

    def _own(self, x: Node) -> np.ndarray | None:
        if x.value is not None:
            return np.isnan(x.known) if self._in_data else None
        if isinstance(x, Lagged):
            return x.missing | moved(x, self._mask(x.args[0]))
        if all(self._found[arg] is None for arg in x.args):
            return None
        masks = [self._mask(arg) for arg in x.args]
        if isinstance(x, Spread | Take):
            return moved(x, masks[0])
        if isinstance(x, Pool):
            return np.bincount(x.targets, masks[0].ravel(), x.size).reshape(x.shape) > 0
        if isinstance(x, RunningSum | LogSumExp):
            return masks[0].cumsum(-1) > 0 if isinstance(x, RunningSum) else np.asarray(masks[0].any(-1))
        if _picks_by_data(x):
            return np.broadcast_to(masks[0] | np.where(x.args[0].known != 0, masks[1], masks[2]), x.shape)
        if isinstance(x, Map):
            return np.any([np.broadcast_to(mask, x.shape) for mask in masks], axis=0)
        return None


def always_zero(x: Node) -> np.ndarray:
    """The cells that are 0 whatever the parameters are, such as a chance times a condition that fails."""
    if x.value is not None:
        return x.known == 0
    if isinstance(x, Spread | Take):
        return moved(x, always_zero(x.args[0]))
    zero = np.zeros(x.shape, dtype=bool)
    if _picks_by_data(x):
        return zero | np.where(x.args[0].known != 0, always_zero(x.args[1]), always_zero(x.args[2]))
    if isinstance(x, Map) and x.function == "mul":
        return zero | always_zero(x.args[0]) | always_zero(x.args[1])
    if isinstance(x, Map) and x.function == "div":
        return zero | always_zero(x.args[0])
    return zero


class Restriction:
    """Works out only some cells of a node. The others may be blank or undefined, and would then spoil every slope.

    It looks inside the nodes for which `goes_into` holds, and takes the cells of any other by `leaf`.
    """

    def __init__(
        self,
        goes_into: Callable[[Node], bool] = lambda _x: True,
        leaf: Callable[[Node, np.ndarray, Axes], Node] = g.take,
    ) -> None:
        self._goes_into, self._leaf = goes_into, leaf
        self._done: dict[tuple[Node, bytes, Axes], Node] = {}

    def __call__(self, x: Node, cells: np.ndarray, onto: Axes) -> Node:
        """These flat cells of the node, on the one axis `onto`. A single number stays one."""
        key = (x, cells.tobytes(), onto)
        if key not in self._done:
            self._done[key] = self._restricted(x, cells, onto)
        return self._done[key]

    def __len__(self) -> int:
        """The nodes that it has made."""
        return len(self._done)

    def _restricted(self, x: Node, cells: np.ndarray, onto: Axes) -> Node:
        is_open = x.value is None and self._goes_into(x)
        if not x.axes and not (is_open and isinstance(x, Map | Take | Pool)):
            return x
        if not x.axes and len(cells) > 1:
            return g.take(g.spread(self(x, cells[:1], one := (plain(1),)), one), np.zeros((), dtype=int), ())
        if is_open and isinstance(x, Spread | Take):
            source = x.args[0]
            return self(source, moved(x, np.arange(source.size).reshape(source.shape)).ravel()[cells], onto)
        if is_open and _picks_by_data(x):
            return self._branches(x, cells, onto)
        if is_open and isinstance(x, Map):
            args = [self(arg, cells if arg.axes else np.zeros_like(cells), onto) for arg in x.args]
            return g.log(args[0]) if x.function == "log" else g.apply(x.function, *args)
        if is_open and isinstance(x, Pool):
            sources = np.flatnonzero(np.isin(x.targets, cells))
            wanted, where = np.unique(cells, return_inverse=True)
            sums = self._added(x.args[0], sources, np.searchsorted(wanted, x.targets[sources]), (plain(len(wanted)),))
            return g.take(sums, where, onto)
        if is_open and isinstance(x, RunningSum):
            is_wanted = np.isin(np.arange(x.size), cells).reshape(x.shape)
            sources = np.flatnonzero(is_wanted[..., ::-1].cumsum(-1)[..., ::-1])
            return g.take(g.cumsum(self._added(x.args[0], sources, sources, x.axes)), cells, onto)
        return self._leaf(x, cells, onto)

    def _added(self, x: Node, cells: np.ndarray, targets: np.ndarray, axes: Axes) -> Node:
        """Some cells of a node, added into their targets."""
        if not len(cells):
            return g.data(0.0, axes)
        along = (plain(len(cells)),)
        return g.pool(g.spread(self(x, cells, along), along), targets, axes)

    def _branches(self, x: Node, cells: np.ndarray, onto: Axes) -> Node:
        """Each branch of a choice, only in the cells that take it."""
        takes_first = g.values_on(x.args[0], x.axes).ravel()[cells] != 0
        parts = []
        for branch, is_taken in zip(x.args[1:], (takes_first, ~takes_first)):
            own = cells[is_taken] if branch.axes else np.zeros_like(cells[is_taken])
            if is_taken.all():
                return self(branch, own, onto)
            parts.append((branch, own, np.flatnonzero(is_taken)))
        return g.add_up(self._added(branch, own, targets, onto) for branch, own, targets in parts)
