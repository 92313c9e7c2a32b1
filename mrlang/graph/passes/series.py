"""Prepare the hints for the steps of a random recurrence.

A step that an observed value can be solved for follows that hint, as in a Kalman filter. One that is measured only
within a sum, as a brood is in later runs, is sampled as itself. Any other is sampled as its departure from its mean.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph import numeric
from mrlang.graph.axes import Axes
from mrlang.graph.cells import Restriction, latest, resting_on
from mrlang.graph.hints import HALF, Hint
from mrlang.graph.laws import Binomial
from mrlang.graph.laws.stated import Stated
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.passes.spreads import usual_draw
from mrlang.graph.rewrite import Rewriter, nodes_in
from mrlang.graph.unknowns import Parameter, Step

# Chains start no further apart than the first of these, or the second as a share of the value, whichever is more.
_APART, _SHARE_APART = 0.3, 0.05


def _steps_in(value: object) -> list[Step]:
    return [x for x in ancestors(nodes_in(value)) if isinstance(x, Step)]


def rough_trials(observation: Observation) -> tuple[Node, Hint] | None:
    """What binomial draws say about the number that they are from, if that is a step."""
    law = observation.law.distribution.law if isinstance(observation.law, Stated) else None
    if not isinstance(law, Binomial) or not _steps_in(law.count):
        return None
    chance, seen = g.exp(law.log_hit), observation.values + HALF
    return g.node(law.count), Hint(seen / chance, chance * chance / (seen * g.exp(law.log_miss) + HALF))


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


def centre_steps(model: Model, measured: list[Node]) -> Model:
    steps = [x for x in _steps_in(measured) if not x.is_count and x not in model.joint.hints]
    return model.rewritten(_Centring(steps)) if steps else model


class _Centring(Rewriter):
    """Each step starts where the first of its series would."""

    def __init__(self, steps: list[Step]) -> None:
        super().__init__()
        self.steps = set[Node](steps)
        # The law that begins a series may be of another family, whose centre is on another scale.
        firsts = {_kind(x): x for x in reversed(steps)}
        self.placing = {kind: _usual(x) for kind, x in firsts.items()}

    def make(self, x: Node) -> Node:
        current = super().make(x)
        if x not in self.steps or not isinstance(current, Step):
            return current
        centre, width = self.placing[_kind(current)]
        return replace(current, statement=replace(current.statement, centre=centre, width=width), step=np.inf)


def _kind(x: Step) -> tuple[str, str]:
    return x.series, x.statement.name


def _usual(step: Step) -> tuple[Node, Node]:
    """Its centre and width, when every parameter that they rest on is in the bulk of its prior."""
    roots = [g.node(step.statement.centre), g.node(step.statement.width)]
    given: dict[Node, np.ndarray] = {}
    for x in (x for x in ancestors(roots) if isinstance(x, Parameter)):
        given[x] = numeric.evaluate([g.spread(usual_draw(x.statement), x.axes)], given)[0]
    centre, width = (float(np.nan_to_num(x.mean(), posinf=0, neginf=0)) for x in numeric.evaluate(roots, given))
    return g.data(centre), g.data(min(width or _APART, max(_APART, _SHARE_APART * abs(centre))))
