"""Turn a distribution into a sampled site, in coordinates where its posterior is near a standard normal."""

from __future__ import annotations

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node, Operand
from mrlang.graph.axes import Axes
from mrlang.graph.sites import Law
from mrlang.graph.values import Distribution, Hint

INVERSE_LINKS = {None: g.node, "log": g.exp, "logit": g.sigmoid}


def bounds(distribution: Distribution) -> tuple[float, float]:
    """The widest range of values, as far as is known before the fit."""
    if distribution.link == "logit":
        return 0.0, 1.0
    low, high = distribution.low, distribution.high
    least = -np.inf if low is None else np.nan if low.value is None else low.known.min()
    most = np.inf if high is None else np.nan if high.value is None else high.known.max()
    with np.errstate(over="ignore"):
        return (np.exp(least), np.exp(most)) if distribution.link else (least, most)


def natural_link(distribution: Distribution) -> str | None:
    """The scale that the sampler sees it on, or `other`."""
    if distribution.link:
        return distribution.link if distribution.low is None and distribution.high is None else "other"
    known = {(-np.inf, np.inf): None, (0.0, np.inf): "log", (0.0, 1.0): "logit"}
    return known.get(bounds(distribution), "other")


def standardise(mean: Operand, sd: Operand, hint: Hint | None) -> tuple[Node, Node]:
    """The mean and SD that a normal prior and the hint would give.

    With much data this is the centred form of an effect, with none the non-centred form, and between them it moves
    smoothly as the SD changes.
    """
    if hint is None:
        return g.node(mean), g.node(sd)
    variance = 1.0 / (1.0 / (g.node(sd) * sd) + hint.weight)
    return mean + (hint.centre - mean) * hint.weight * variance, g.sqrt(variance)


def sample(
    name: str, distribution: Distribution, axes: Axes, hint: Hint | None, geometry: bool, step: float = 1.0
) -> tuple[Node, Node, Node]:
    """The value, its site, and its log prior density. `step` caps how far apart chains start."""
    law, low, high = distribution.law, distribution.low, distribution.high
    # A beta is sampled as the distance of its logit from that of its mean.
    origin = g.log(g.node(law.parameters["a"]) / law.parameters["b"]) if law.family == "beta_offset" else g.node(0.0)
    hint = Hint(hint.on(axes).centre - origin, hint.on(axes).weight) if hint and geometry else None
    location, scale = standardise(distribution.centre, distribution.width, hint)
    if scale.value is not None:
        scale = g.apply("minimum", scale, step)
    elif not geometry:
        location, scale = g.node(0.0), g.node(1.0)
    limits = {key: bound for key, bound in (("low", low), ("high", high)) if bound is not None}
    parameters = {**law.parameters, **limits, "location": location, "scale": scale}
    site = Law(law.family, parameters).node("latent", f"{name}.z", axes)
    free = g.spread(location + scale * site, axes)
    if low is not None and high is not None:
        value = low + (high - low) * g.sigmoid(free)
    else:
        value = free if not limits else low + g.exp(free) if low is not None else limits["high"] - g.exp(free)
    density = g.total(law.log_density(value))
    return g.spread(INVERSE_LINKS[distribution.link](value + origin), axes), site, density
