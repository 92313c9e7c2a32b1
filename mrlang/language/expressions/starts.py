"""`start(first) then rest`, which gives a value to the strata in which `rest` would look back before the first."""

from __future__ import annotations

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names, time_axis, union
from mrlang.graph.cells import Blanks
from mrlang.graph.nodes import Node
from mrlang.language.slot import Slot


def started(first: Slot, rest: Slot) -> Node:
    value = rest.node()
    axes = union([value.axes, first.node().axes])
    time = time_axis(value.axes)
    if time is None:
        raise rest.fault("this does not vary by any strata in time.", "Use `previous(...)` here, or remove `start`.")
    is_blank = g.total(g.data(rest.context.blanks(value), value.axes), (time,)).known > 0
    count = int(np.cumprod(is_blank).sum())
    # A blank in a table must not pass for the start. Where all is data, the two cannot be told apart.
    looks_back = g.total(g.data(Blanks(in_data=False)(value), value.axes), (time,)).known > 0
    if looks_back.any() and count > looks_back.sum():
        name = cell_names((time,))[int(looks_back.sum())]
        raise rest.fault(f"this rests on a blank in {name}.", "Fill the blank in, or give it a prior.")
    if not 0 < count < len(time):
        how = "never looks back" if count == 0 else "looks back past the first stratum in every one"
        raise rest.fault(f"this {how}, so `start` has no meaning here.", "Use `previous(...)` after `then`.")
    return g.spread(g.where(g.data(np.arange(len(time)) < count, (time,)), first.node(), value), axes)
