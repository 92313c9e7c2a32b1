"""`start(first) then rest` gives a value to the strata in which `rest` would look back before the first.

`end(last) then rest` does the same where it would look past the last.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, cell_names, union
from mrlang.graph.cells import Blanks
from mrlang.graph.laws import Distribution
from mrlang.graph.nodes import Node, Staggered, ancestors
from mrlang.graph.terms import Fixed, Terms
from mrlang.language.expressions.values import Patched, is_prior
from mrlang.language.slot import Slot

# For each edge: the function that looks past it, which way that is, and the stratum at it.
_WORDS = {"start": ("previous", "back", "first"), "end": ("next", "ahead", "last")}


def patched(condition: Node, then: Slot, otherwise: Slot) -> Node | Patched:
    first, second = (slot.value if is_prior(slot.value) else slot.node() for slot in (then, otherwise))
    return (
        Patched(condition, first, second) if is_prior(first) or is_prior(second) else g.where(condition, first, second)
    )


def blank_like(value: Any) -> Node:
    """A node that is blank wherever a value, or what its prior rests on, is."""
    if isinstance(value, Distribution):
        return g.add_up(value.inputs)
    if isinstance(value, Terms):
        return g.add_up(part.value if isinstance(part, Fixed) else g.data(0.0, part.axes) for part in value.parts)
    if isinstance(value, Patched):
        return g.where(value.condition, blank_like(value.then), blank_like(value.otherwise))
    return value


def started(edge: str, first: Slot, rest: Slot) -> Node | Patched:
    function, way, stratum = _WORDS[edge]
    value = blank_like(rest.value if is_prior(rest.value) else rest.node())
    times = [axis for axis in reversed(value.axes) if axis.ordered]
    if not times:
        raise rest.fault(
            "this does not vary by any strata in time.", f"Use `{function}(...)` here, or remove `{edge}`."
        )
    lags = union(x.by for x in ancestors([value]) if isinstance(x, Staggered))
    blank, unreached = rest.context.blanks(value), Blanks(in_data=False)(value)
    if not blank.any():
        blank = unreached = Blanks(in_data=False, in_sums=True)(value)

    def at_edge(mask: np.ndarray, time: Axis) -> Node:
        """The unbroken run of strata from the edge that have a blank. Each lag has its own."""
        axes: Axes = (*(axis for axis in lags if axis in value.axes and axis is not time), time)
        found, order = g.total(g.data(mask, value.axes), axes).known > 0, 1 if edge == "start" else -1
        return g.data(np.cumprod(found[..., ::order], -1)[..., ::order], axes)

    runs = [at_edge(blank, time) for time in times]
    run = next((run for run in runs if 0 < run.known.mean() < 1), runs[0])
    # A blank in a table must not pass for the edge. Where all is data, the two cannot be told apart.
    if unreached.any() and (gaps := run.known > at_edge(unreached, run.axes[-1]).known).any():
        name = cell_names(run.axes)[gaps.argmax()]
        raise rest.fault(f"this rests on a blank in {name}.", "Fill the blank in, or give it a prior.")
    if not 0 < run.known.mean() < 1:
        how = f"looks {way} past the {stratum} stratum in every one" if run.known.any() else f"never looks {way}"
        fix = "Write `start(first) then previous(...)` to look back, or `end(last) then next(...)` to look ahead."
        raise rest.fault(f"this {how}, so `{edge}` has no meaning here.", fix)
    result = patched(run, first, rest)
    return g.spread(result, union([value.axes, first.node().axes])) if isinstance(result, Node) else result
