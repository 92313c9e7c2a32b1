"""Follow single cells through a graph: which are blank, which are always 0, and what only some of them need."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.nodes import Joined, Lagged, LogSumExp, Map, Node, Pool, RunningSum, Spread, Take, ancestors


def moved(x: Spread | Take, array: np.ndarray) -> np.ndarray:
    """An array on the cells of the node's argument, moved as the node moves them."""
    if isinstance(x, Take):
        return array.ravel()[x.index]
    return np.broadcast_to(array.transpose(x.order).reshape(x.sizes), x.shape)


def _picks_by_data(x: Node) -> bool:
    return isinstance(x, Map) and x.function == "where" and x.args[0].value is not None


class Blanks:
    """Finds the cells of a node that rest on a blank in a table, or on a stratum before the first."""

    def __init__(self, in_data: bool = True, in_sums: bool = False) -> None:
        """With `in_sums`, so does a sum that skipped one."""
        self._in_data, self._in_sums = in_data, in_sums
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
        if _picks_by_data(x) and not (self._in_sums and g.is_literal(x.args[2], 0)):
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


def resting_on(roots: Iterable[Node], leaves: Iterable[Node]) -> list[Node]:
    """The nodes from the leaves up to the roots, each after its arguments."""
    given, found = set(leaves), dict[Node, None]()
    for x in ancestors(roots, lambda x: () if x in given else x.args):
        if x in given or any(arg in found for arg in x.args):
            found[x] = None
    return list(found)


def latest(
    nodes: Iterable[Node], ranks: Mapping[Node, np.ndarray], by_cell: Callable[[Node], bool] = lambda _x: False
) -> dict[Node, np.ndarray]:
    """For each cell of the nodes, which are in order, the highest of the `ranks` that it rests on, or 0.

    Where `by_cell` holds, each cell of a node rests only on the same cell of its arguments.
    """
    found = dict(ranks)
    for x in (x for x in nodes if x not in ranks):
        args = [found[arg] if arg in found else np.zeros(arg.shape, int) for arg in x.args]
        if isinstance(x, Spread | Take):
            found[x] = moved(x, args[0])
        elif isinstance(x, Joined):
            found[x] = np.concatenate([arg.ravel() for arg in args]).reshape(x.shape)
        elif isinstance(x, Pool):
            found[x] = np.zeros(x.shape, int)
            np.maximum.at(found[x].reshape(-1), x.targets, args[0].ravel())
        elif isinstance(x, RunningSum):
            found[x] = np.maximum.accumulate(args[0], axis=-1)
        elif _picks_by_data(x):
            found[x] = np.broadcast_to(np.where(x.args[0].known != 0, args[1], args[2]), x.shape)
        elif isinstance(x, Map):
            found[x] = np.max([np.broadcast_to(arg, x.shape) for arg in args], axis=0)
        elif by_cell(x):
            found[x] = np.max([g.values_on(g.data(a, arg.axes), x.axes) for a, arg in zip(args, x.args)], axis=0)
        else:
            found[x] = np.full(x.shape, max(arg.max() for arg in args))
    return found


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

    def within(self, x: Node, axes: Axes, cells: np.ndarray, onto: Axes) -> Node:
        """The same, for some cells of a value that broadcasts to `axes`."""
        return self(x, g.positions(x.axes, axes).ravel()[cells], onto)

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
        if is_open and isinstance(x, Joined):
            starts = np.cumsum([0, *(part.size for part in x.args)])
            part = np.searchsorted(starts, cells, "right") - 1
            return g.take_from(x.args, part, cells - starts[part], onto)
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
