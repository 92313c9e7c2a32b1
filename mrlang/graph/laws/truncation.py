"""The mass that is left to a distribution that is cut off, and draws from what is left."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain, union
from mrlang.graph.laws.base import Distribution
from mrlang.graph.laws.continuous import Normal, Uniform
from mrlang.graph.laws.counts import Categorical
from mrlang.graph.laws.numerics import IMPOSSIBLE
from mrlang.graph.nodes import Node

# Gauss-Legendre points in u, where sinh(u) is the distance from the distribution's centre in widths. Beyond the reach,
# even a Cauchy has only a hundred-thousandth of its mass.
_POINTS, _REACH = 128, 12.0
# The log of a positive value stays within this, so that nothing overflows.
_LARGEST_LOG = 300.0


def log_mass(distribution: Distribution) -> Node:
    """Of the whole distribution, between the bounds."""
    whole = distribution.whole
    if distribution.is_folded:
        return g.node(math.log(0.5))
    if whole is None:
        return g.node(0.0)
    if whole.law.is_discrete:
        return _log_mass_of_counts(distribution, whole)
    if isinstance(whole.law, Normal):
        return _log_mass_of_normal(distribution, whole.law)
    return g.logsumexp(_Quadrature(distribution, whole).log_weights)


def _log_mass_of_normal(distribution: Distribution, law: Normal) -> Node:
    low, high = (None if x is None else (x - law.mean) / law.sd for x in (distribution.low, distribution.high))
    if low is None or high is None:
        return g.log(g.maximum(g.normal_cdf(high if low is None else -low), g.TINY))  # type: ignore[arg-type]
    # A difference of two chances near 1 would be lost in rounding, so it is taken in the nearer tail.
    side = 1.0 - 2.0 * g.apply("lt", 0.0, low + high)
    return g.log(g.maximum(side * (g.normal_cdf(side * high) - g.normal_cdf(side * low)), g.TINY))


def _log_terms(whole: Distribution, low: Node | None, high: Node) -> Node:
    """Of each count from 0, along one more axis. Those outside the bounds are impossible."""
    counts = g.positions_on(grid := plain(int(high.known.max()) + 1))
    is_inside = g.apply("le", counts, high) * (1.0 if low is None else g.apply("le", low, counts))
    terms = whole.law.log_density(counts)
    terms = terms if is_inside.known.all() else g.where(is_inside, terms, IMPOSSIBLE)
    return g.spread(terms, (*(axis for axis in terms.axes if axis is not grid), grid))


def _log_mass_of_counts(distribution: Distribution, whole: Distribution) -> Node:
    low, high = distribution.low, distribution.high
    if high is not None:
        return g.logsumexp(_log_terms(whole, low, high))
    if low is None or not low.known.any():
        return g.node(0.0)
    return g.log(g.maximum(-g.apply("expm1", g.logsumexp(_log_terms(whole, None, low - 1.0))), g.TINY))


def draw_between(distribution: Distribution, axes: Axes, most: int) -> Node:
    """From a distribution that is cut off, on the scale of its law. A count with no upper bound stays below `most`."""
    whole = distribution.whole
    assert whole is not None
    if whole.law.is_discrete:
        weights = _log_terms(whole, distribution.low, distribution.high or g.node(most))
        return Categorical(g.spread(weights, (*axes, weights.axes[-1]))).draw(axes)
    return _Quadrature(distribution, whole).draw(axes)


@cache
def _rule() -> tuple[np.ndarray, np.ndarray]:
    """Points and weights on 0 to 1."""
    points, weights = np.polynomial.legendre.leggauss(_POINTS)
    return (points + 1) / 2, weights / 2


def _asinh(x: Node) -> Node:
    side = 1.0 - 2.0 * g.apply("lt", x, 0.0)
    return side * g.log(side * x + g.sqrt(x * x + 1.0))


class _Quadrature:
    def __init__(self, distribution: Distribution, whole: Distribution) -> None:
        self.whole, self.grid = whole, plain(_POINTS)
        # The centre and width of a positive law are those of its log.
        self.is_positive = whole.low is not None
        self.start = g.maximum(self._coordinate(distribution.low, -1.0), -_REACH)
        self.length = g.maximum(g.minimum(self._coordinate(distribution.high, 1.0), _REACH) - self.start, g.SLIVER)
        points, weights = (g.data(x, (self.grid,)) for x in _rule())
        u = self.start + self.length * points
        value = self._value(u)
        slope = (g.exp(u) + g.exp(-u)) * 0.5 * whole.width * (value if self.is_positive else 1.0)
        terms = g.maximum(whole.law.log_density(value) + g.log(slope * weights * self.length), IMPOSSIBLE)
        self.log_weights = g.spread(terms, (*union([whole.law.axes, self.length.axes]), self.grid))

    def _coordinate(self, bound: Node | None, side: float) -> Node:
        if self.is_positive:
            at = g.node(side * _LARGEST_LOG) if bound is None else g.maximum(g.log(bound), -_LARGEST_LOG)
        elif bound is None:
            return g.node(side * _REACH)
        else:
            at = bound
        return _asinh((at - self.whole.centre) / self.whole.width)

    def _value(self, u: Node) -> Node:
        free = (g.exp(u) - g.exp(-u)) * 0.5 * self.whole.width + self.whole.centre
        return g.exp(free) if self.is_positive else free

    def draw(self, axes: Axes) -> Node:
        """Choose one point by its weight, and then any value in the stretch that it stands for."""
        chosen = Categorical(g.spread(self.log_weights, (*axes, self.grid))).draw(axes)
        is_chosen = g.apply("eq", chosen, g.data(np.arange(_POINTS), (self.grid,)))
        weights = _rule()[1]
        edge, stretch = (g.total(is_chosen * g.data(x, (self.grid,)), axes) for x in (weights.cumsum(), weights))
        return self._value(self.start + self.length * (edge - stretch * Uniform(0.0, 1.0).draw(axes)))
