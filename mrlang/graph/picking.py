"""Pick a few cells of a value without working out the rest."""

from __future__ import annotations

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes
from mrlang.graph.nodes import Map, Node, Spread, Take


def pick_early(x: Node, axes: Axes, cells: np.ndarray, onto: Axes) -> Node:
    """As `pick`, but arithmetic on more cells than are wanted is done after the picking."""
    done: dict[tuple[int, bytes], Node] = {}

    def picked(x: Node, index: np.ndarray) -> Node:
        """`index` holds flat positions in `x`."""
        key = (x.serial, index.tobytes())
        if key not in done:
            done[key] = work(x, index)
        return done[key]

    def work(x: Node, index: np.ndarray) -> Node:
        if not x.axes:
            return x
        if x.value is None and type(x) is Take:
            return picked(x.args[0], x.index.ravel()[index])
        if x.value is None and (type(x) is Spread or (type(x) is Map and x.size > len(index))):
            args = [picked(a, g.positions(a.axes, x.axes).ravel()[index]) for a in x.args]
            return g.apply(x.function, *args) if isinstance(x, Map) else args[0]
        return g.take(x, index, onto)

    return picked(x, g.positions(x.axes, axes).ravel()[cells])
