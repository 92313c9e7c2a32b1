"""Split what was observed by the steps of a random recurrence, so that each step follows its own values.

The coordinates are then those of a Kalman filter.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes
from mrlang.graph.cells import Restriction, latest, resting_on
from mrlang.graph.hints import Hint
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.unknowns import Step


def _steps_in(value: object) -> list[Step]:
    return [x for x in ancestors(nodes_in(value)) if isinstance(x, Step)]


def by_step(about: Node, hint: Hint, axes: Axes) -> Iterator[tuple[Node, Hint, Axes, bool]]:
    """What some values on `axes` say, in parts that each end at one step, and whether there is such a step."""
    if not (steps := _steps_in(about)):
        yield about, hint, axes, False
        return
    between = resting_on(nodes_in([about, hint]), steps)
    ranks = latest(between, {step: np.full(step.shape, number + 1) for number, step in enumerate(steps)})
    lasts, restrict = g.values_on(g.data(ranks[about], about.axes), axes), Restriction(set(between).__contains__)
    for last in np.unique(lasts):
        cells, along = g.flat_cells(lasts == last)
        part, centre, weight = (restrict.within(x, axes, cells, along) for x in (about, hint.centre, hint.weight))
        yield part, Hint(g.spread(centre, along), weight), along, bool(last)
