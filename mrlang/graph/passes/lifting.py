"""Work a graph out at every value of some discrete sites at once, along one more axis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis
from mrlang.graph.cells import moved
from mrlang.graph.laws import Categorical
from mrlang.graph.laws.base import LogDensity
from mrlang.graph.nodes import Joined, LogSumExp, Map, Node, Pool, RunningSum, Spread, Take, ancestors

NO_CELL = -1


class Entangled(Exception):
    """A value rests on several cells of a discrete site, so the cells cannot be summed over one at a time."""


def owners(roots: Iterable[Node], sites: Iterable[Node]) -> dict[Node, np.ndarray]:
    """For each node that depends on the sites: the one cell of theirs that each of its elements rests on.

    The sites all have the same axes.
    """
    found = {site: np.arange(site.size).reshape(site.shape) for site in sites}
    for x in ancestors(roots, lambda x: () if x in found else x.args):
        reads = [found[arg] for arg in x.args if arg in found]
        if reads and isinstance(x, Joined):
            parts = (found[arg].ravel() if arg in found else np.full(arg.size, NO_CELL) for arg in x.args)
            found[x] = np.concatenate(list(parts)).reshape(x.shape)
        elif reads and x not in found:
            found[x] = _owner(x, reads)
    return found


def _is_of_labels(x: Node) -> bool:
    return isinstance(x, LogDensity) and x.law is Categorical


def _owner(x: Node, reads: list[np.ndarray]) -> np.ndarray:
    first = reads[0]
    if isinstance(x, Spread | Take):
        return moved(x, first)
    if _is_of_labels(x):
        return _merged(np.concatenate([read.reshape(x.size, -1) for read in reads], axis=1), None, x)
    if isinstance(x, Pool):
        return _merged(first, x.targets, x)
    if isinstance(x, RunningSum | LogSumExp):
        by_row = _merged(first, None, g.data(0.0, x.args[0].axes[:-1]))
        return by_row if isinstance(x, LogSumExp) else np.broadcast_to(by_row[..., None], x.shape)
    if isinstance(x, Map) or (isinstance(x, LogDensity) and x.law.elementwise and x.axes == x.args[-1].axes):
        stacked = np.stack([np.broadcast_to(read, x.shape) for read in reads])
        return _merged(stacked, np.tile(np.arange(x.size), len(reads)), x)
    raise Entangled


def _merged(cells: np.ndarray, targets: np.ndarray | None, result: Node) -> np.ndarray:
    """With no targets, each row goes to one element of the result."""
    targets = np.arange(cells.size) // cells.shape[-1] if targets is None else targets
    cells = cells.ravel()
    merged = np.full(result.size, NO_CELL)
    np.maximum.at(merged, targets, cells)
    if ((cells != NO_CELL) & (cells != merged[targets])).any():
        raise Entangled
    return merged.reshape(result.shape)


def lift(roots: list[Node], values: Mapping[Node, Node], grid: Axis) -> list[Node]:
    """The roots, each with `grid` as its last axis, when each site takes its `values` along that axis."""
    lifted = {site: g.spread(value, (*site.axes, grid)) for site, value in values.items()}
    for x in ancestors(roots, lambda x: () if x in lifted else x.args):
        if x not in lifted and any(arg in lifted for arg in x.args):
            lifted[x] = _lifted(x, [lifted.get(arg, arg) for arg in x.args], grid)
    return [g.spread(lifted.get(x, x), (*x.axes, grid)) for x in roots]


def _lifted(x: Node, args: list[Node], grid: Axis) -> Node:
    axes, first = (*x.axes, grid), args[0]
    if isinstance(x, Take):
        return g.take(first, along_grid(x.index, grid), axes)
    if isinstance(x, Joined):
        return g.joined([g.spread(new, (*old.axes, grid)) for new, old in zip(args, x.args)], axes)
    if isinstance(x, Pool):
        return g.pool(first, along_grid(x.targets, grid), axes)
    if isinstance(x, RunningSum | LogSumExp):
        *others, last = x.args[0].axes
        turned = g.spread(first, (*others, grid, last))
        return g.spread(g.cumsum(turned) if isinstance(x, RunningSum) else g.logsumexp(turned), axes)
    if isinstance(x, Spread):
        return g.spread(first, axes)
    if isinstance(x, Map):
        return g.spread(g.apply(x.function, *args), axes)
    if _is_of_labels(x):
        return replace(x, axes=axes, args=(g.spread(first, (*axes, x.args[0].axes[-1])), g.spread(args[1], axes)))
    return replace(x, axes=axes, args=(*g.lined_up(args[:-1], axes), g.spread(args[-1], axes)))


def along_grid(cells: np.ndarray, grid: Axis) -> np.ndarray:
    """The flat positions of these cells, once the grid is their last axis."""
    return cells[..., None] * len(grid) + np.arange(len(grid))
