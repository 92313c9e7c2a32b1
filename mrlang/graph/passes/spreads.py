"""Find the SDs whose vague priors would start a fit where every chance is 0 or 1.

`uniform(0, 100)` is a usual prior for an SD of logits. Near its middle the likelihood has no slope left to follow, so
such an SD starts near 1. That changes no posterior.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.bounds import between
from mrlang.graph.hints import Hint
from mrlang.graph.laws import Distribution, Normal
from mrlang.graph.laws.placed import folded_in
from mrlang.graph.model import Model
from mrlang.graph.nodes import Map, Node, Spread, Take, ancestors
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.terms import Noise, Smooth
from mrlang.graph.unknowns import Effects, Parameter, Step

# On a log or logit scale, no real effects are further apart than this.
_TOO_WIDE = 5.0
_WEIGHT = 4.0
_USUAL_CV = 0.1


def usual_value(prior: Distribution) -> Node:
    """A value in the bulk of a prior whose arguments are known."""
    if prior.is_soft:
        return prior.value_of(folded_in(g.node(prior.centre), prior.width, prior.low, prior.high, g.softplus))
    return prior.value_of(between(g.node(prior.centre), prior.low, prior.high, g.exp, g.sigmoid))


def wide_spreads(model: Model) -> list[Parameter]:
    stated = ancestors(nodes_in(model.joint.observed))
    links = (x for x in stated if isinstance(x, Map) and x.function in ("exp", "sigmoid", "logsigmoid"))
    sds = [sd for x in ancestors(links) for sd in _sds_of(x)]
    return [x for x in ancestors(sds, _growing_with) if isinstance(x, Parameter) and _is_wide(x.statement)]


def behind_spreads(roots: Iterable[Node]) -> set[Node]:
    """All that sets how far apart the random effects of these nodes are."""
    stated = ancestors(roots)
    curves = [part for x in stated if isinstance(x, Effects) for part in x.statement if isinstance(part, Smooth)]
    return set(ancestors([*(sd for x in stated for sd in _sds_of(x)), *nodes_in(curves)]))


def near(x: Parameter, value: float) -> Hint:
    prior = x.statement
    free = at = prior.on_law_scale(g.node(value))
    if prior.low is not None:
        free = g.log(at - prior.low)
    if prior.high is not None:
        gap = g.log(prior.high - at)
        free = gap if prior.low is None else free - gap
    return Hint(g.spread(free + prior.origin, x.axes), g.data(_WEIGHT, x.axes))


def wide_errors(model: Model) -> dict[Node, Hint]:
    """A random recurrence starts as far from its measurements as their SD does, which could turn its sign."""
    hints: dict[Node, Hint] = {}
    for observation in model.joint.observed:
        law = observation.law
        if isinstance(law, Normal) and any(isinstance(x, Step) for x in ancestors([g.node(law.mean)])):
            size, sd = _USUAL_CV * float(np.median(abs(observation.values.known))), g.node(law.sd)
            for x in ancestors([sd], lambda y: y.args if isinstance(y, Spread | Take) else ()):
                if isinstance(x, Parameter) and size and _is_wide(x.statement, size, size):
                    hints[x] = near(x, size)
    return hints


def _sds_of(x: Node) -> list[Node]:
    if isinstance(x, Effects):
        return [part.sd for part in x.statement if isinstance(part, Noise)]
    return [g.node(x.statement.law.sd)] if isinstance(x, Parameter) and isinstance(x.statement.law, Normal) else []


def _growing_with(x: Node) -> Iterable[Node]:
    grows = isinstance(x, Spread | Take) or (isinstance(x, Map) and x.function in ("add", "mul", "sqrt", "exp"))
    return x.args if grows else ()


def _is_wide(prior: Distribution, usual: float = 1.0, limit: float = _TOO_WIDE) -> bool:
    if prior.is_soft or not prior.is_constant or not prior.bounds[0] >= 0:
        return False
    allows_it = prior.low is None or (prior.low.known < prior.on_law_scale(g.node(usual)).known).all()
    return bool(allows_it and np.all(usual_value(prior).known > limit))
