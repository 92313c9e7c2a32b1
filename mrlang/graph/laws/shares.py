"""Laws of one share, and of several shares that add up to 1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.laws.base import BadArgument, Distribution, Law, named
from mrlang.graph.laws.numerics import LOG_ROOT_2PI, Backend, stirling_error
from mrlang.graph.nodes import Node, Operand

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True, eq=False)
class Beta(Law):
    """Of logit(p) - log(a / b), where p is Beta(a, b). That stays accurate however large a and b are."""

    a: Operand
    b: Operand

    @staticmethod
    def density(_backend: Backend, x: Tensor, a: Tensor, b: Tensor) -> Tensor:
        size = a + b
        errors = stirling_error(size) - stirling_error(a) - stirling_error(b)
        constant = 0.5 * (a * b / size).log() - LOG_ROOT_2PI + errors
        # The two sides mirror each other, and each is written so that nothing overflows.
        near = b.where(x > 0, a)
        return constant - near * x.abs() - size * (near / size * (-x.abs()).expm1()).log1p()

    @staticmethod
    def sample(backend: Backend, like: Tensor, a: Tensor, b: Tensor) -> Tensor:
        return (backend.gamma(like, a) / a + g.TINY).log() - (backend.gamma(like, b) / b + g.TINY).log()


def beta_distribution(a: Node, b: Node) -> Distribution:
    return Distribution("beta", Beta(a, b), link="logit", origin=g.log(a / b), width=g.sqrt(1.0 / a + 1.0 / b))


def beta_by_moments(mean: Node, variance: Node) -> Distribution:
    """Rivot and Prévost 2002, equation TA3.3."""
    size = mean * (1.0 - mean) / variance - 1.0
    if size.value is not None and (size.known <= 0).any():
        fix = "Keep the variance below mean * (1 - mean)."
        raise BadArgument("sd variance", "no beta distribution is this wide.", fix)
    return beta_distribution(mean * size, (1.0 - mean) * size)


@named(positive="a b sd variance", probability="mean", one_of=("b sd variance", "a mean"))
def beta(
    a: Node | None = None,
    b: Node | None = None,
    *,
    mean: Node | None = None,
    sd: Node | None = None,
    variance: Node | None = None,
) -> Distribution:
    """A share, like that of `a` successes to `b` failures. Or give `mean` with `sd` or `variance`."""
    if a is not None and b is not None:
        return beta_distribution(a, b)
    variance = variance if sd is None else sd * sd
    if mean is None or variance is None:
        cause = "`a` goes with `b`, and `mean` with `sd` or `variance`."
        raise BadArgument("b sd variance", cause, "Use one of those pairs.")
    return beta_by_moments(mean, variance)


@dataclass(frozen=True, eq=False)
class Dirichlet(Law):
    """The shares lie along the last axis."""

    concentration: Node

    @property
    def expectation(self) -> Node:
        return self.concentration / g.total(self.concentration, self.concentration.axes[:-1])

    def term_axes(self, value: Axes) -> Axes:
        return value[:-1]

    @staticmethod
    def density(_backend: Backend, x: Tensor, concentration: Tensor) -> Tensor:
        return ((concentration - 1) * x.log() - concentration.lgamma()).sum(-1) + concentration.sum(-1).lgamma()

    @staticmethod
    def sample(backend: Backend, like: Tensor, concentration: Tensor) -> Tensor:
        weights = backend.gamma(like, concentration) + g.TINY * concentration
        return weights / weights.sum(-1, keepdim=True)


@named(positive="concentration", strata="over")
def dirichlet(concentration: Node, *, over: Axis | None = None, among: Node | None = None) -> Distribution:
    """Shares that add up to 1 `over` some strata, by default their last. At 1, all mixtures are equally likely.
    A share is 0 wherever `among` is 0."""
    if among is not None and (among.value is None or not np.isin(among.known, (0, 1)).all()):
        cause = "`among` must be known, and be 1 or 0 for every share."
        raise BadArgument("among", cause, "Give a condition on the data, such as `cells.lag >= 0`.")
    return Distribution("dirichlet", Dirichlet(concentration), over=over, among=among)
