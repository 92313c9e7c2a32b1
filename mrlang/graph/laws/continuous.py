"""Laws of measurements and of positive amounts."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from mrlang.graph import arrays as g
from mrlang.graph.hints import Hint
from mrlang.graph.laws.base import Distribution, Law, check_ordered, exceeds, named
from mrlang.graph.laws.numerics import LOG_ROOT_2PI, Backend
from mrlang.graph.nodes import Node, Operand

if TYPE_CHECKING:
    from torch import Tensor

# A normal with a larger SD, or a gamma with a smaller shape, is too vague to simulate from.
VAGUE_SD, _VAGUE_SHAPE = 50, 0.2
# Rough SDs on the unconstrained scale: of a uniform's logit, and of a prior with no bounds at all.
_UNIFORM_WIDTH, _FLAT_WIDTH = 1.8, 1e3
# The mean log of a standard half-normal, roughly.
_HALF_NORMAL_LOG = -0.7


@dataclass(frozen=True, eq=False)
class Normal(Law):
    mean: Operand
    sd: Operand

    @property
    def expectation(self) -> Node:
        return g.node(self.mean)

    def rough(self, values: Node) -> tuple[Node, Hint]:
        return g.node(self.mean), Hint(values, 1.0 / (g.node(self.sd) * self.sd))

    @staticmethod
    def density(_backend: Backend, x: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
        return -0.5 * ((x - mean) / sd) ** 2 - sd.log() - LOG_ROOT_2PI

    @staticmethod
    def sample(backend: Backend, like: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
        return mean + sd * backend.normal(like)


def as_sd(sd: Node | None = None, variance: Node | None = None, precision: Node | None = None) -> Node:
    """From whichever of the three is given."""
    if variance is not None:
        return g.exp(g.log(variance) * 0.5)
    if precision is not None:
        return g.exp(g.log(precision) * -0.5)
    assert sd is not None
    return sd


@named(positive="sd variance precision", one_of=("sd variance precision",), can_be_cut=True)
def normal(
    mean: Node, sd: Node | None = None, *, variance: Node | None = None, precision: Node | None = None
) -> Distribution:
    """The normal distribution. Give one of `sd`, `variance` and `precision`."""
    width = as_sd(sd, variance, precision)
    return Distribution("normal", Normal(mean, width), centre=mean, width=width, vague=exceeds(width, VAGUE_SD))


@named(positive="log_sd", can_be_cut=True)
def lognormal(*, log_mean: Node, log_sd: Node) -> Distribution:
    """A positive value whose log is normal, with this mean and SD."""
    return Distribution("lognormal", Normal(log_mean, log_sd), link="log", centre=log_mean, width=log_sd)


@named(positive="sd")
def half_normal(sd: Node) -> Distribution:
    """The positive half of a normal about 0."""
    return Distribution(
        "half_normal", Normal(0.0, sd), low=g.node(0.0), centre=g.log(sd) + _HALF_NORMAL_LOG, is_folded=True
    )


@dataclass(frozen=True, eq=False)
class StudentT(Law):
    df: Operand
    centre: Operand
    width: Operand

    def rough(self, values: Node) -> tuple[Node, Hint]:
        return g.node(self.centre), Hint(values, 0.5 / (g.node(self.width) * self.width))

    @staticmethod
    def density(_backend: Backend, x: Tensor, df: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        constant = ((df + 1) / 2).lgamma() - (df / 2).lgamma() - 0.5 * (df * math.pi).log() - width.log()
        return constant - (df + 1) / 2 * (((x - centre) / width) ** 2 / df).log1p()

    @staticmethod
    def sample(backend: Backend, like: Tensor, df: Tensor, centre: Tensor, width: Tensor) -> Tensor:
        return centre + width * backend.normal(like) / Gamma.sample(backend, like, df / 2, df / 2).sqrt()


@named(positive="df scale", can_be_cut=True)
def student_t(*, df: Node, location: Node, scale: Node) -> Distribution:
    """Like the normal, with heavier tails. `df = 1` is the Cauchy."""
    return Distribution("student_t", StudentT(df, location, scale), centre=location, width=scale)


@named(positive="scale")
def half_cauchy(scale: Node) -> Distribution:
    """The positive half of a Cauchy about 0."""
    return Distribution("half_cauchy", StudentT(1.0, 0.0, scale), low=g.node(0.0), centre=g.log(scale), is_folded=True)


@dataclass(frozen=True, eq=False)
class Gamma(Law):
    shape: Operand
    rate: Operand

    @property
    def expectation(self) -> Node:
        return g.node(self.shape) / self.rate

    @staticmethod
    def density(_backend: Backend, x: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
        return shape * rate.log() - shape.lgamma() + (shape - 1) * x.log() - rate * x

    @staticmethod
    def sample(backend: Backend, like: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
        return backend.gamma(like, shape) / rate


def gamma_distribution(shape: Node, rate: Node, name: str = "gamma") -> Distribution:
    centre, width = g.log(shape / rate), 1.0 / g.sqrt(shape)
    vague = exceeds(-shape, -_VAGUE_SHAPE)
    return Distribution(name, Gamma(shape, rate), low=g.node(0.0), centre=centre, width=width, vague=vague)


@named(positive="shape rate", can_be_cut=True)
def gamma(*, shape: Node, rate: Node) -> Distribution:
    """A positive value with mean `shape / rate`."""
    return gamma_distribution(shape, rate)


@named(positive="rate", can_be_cut=True)
def exponential(*, rate: Node) -> Distribution:
    """A positive value with mean `1 / rate`."""
    return gamma_distribution(g.node(1.0), rate, "exponential")


@dataclass(frozen=True, eq=False)
class InverseGamma(Law):
    shape: Operand
    rate: Operand

    @staticmethod
    def density(backend: Backend, x: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
        return Gamma.density(backend, 1 / x, shape, rate) - 2 * x.log()

    @staticmethod
    def sample(backend: Backend, like: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
        return 1 / Gamma.sample(backend, like, shape, rate)


@named(positive="shape scale", can_be_cut=True)
def inverse_gamma(*, shape: Node, scale: Node) -> Distribution:
    """A positive value whose reciprocal is gamma, with `scale` as its rate."""
    reciprocal = gamma_distribution(shape, scale, "inverse_gamma")
    return replace(reciprocal, law=InverseGamma(shape, scale), centre=-g.node(reciprocal.centre))


@dataclass(frozen=True, eq=False)
class Uniform(Law):
    least: Operand
    most: Operand

    @property
    def expectation(self) -> Node:
        return (g.node(self.least) + self.most) * 0.5

    @staticmethod
    def density(backend: Backend, x: Tensor, least: Tensor, most: Tensor) -> Tensor:
        return backend.zeros_like(x) - (most - least).log()

    @staticmethod
    def sample(backend: Backend, like: Tensor, least: Tensor, most: Tensor) -> Tensor:
        return least + (most - least) * backend.uniform(like)


@dataclass(frozen=True, eq=False)
class Flat(Law):
    is_improper = True

    @staticmethod
    def density(backend: Backend, x: Tensor) -> Tensor:
        return backend.zeros_like(x)

    @staticmethod
    def sample(backend: Backend, like: Tensor) -> Tensor:
        """An improper prior cannot be drawn from. This stand-in lets stock Pyro find shapes and starting points."""
        return backend.normal(like)


@named()
def uniform(min: Node, max: Node) -> Distribution:
    """Any value between the bounds. For `abundance`, any whole number between them."""
    check_ordered(min, max)
    return Distribution("uniform", Uniform(min, max), min, max, width=_UNIFORM_WIDTH)


@named(positive="min max")
def log_uniform(min: Node | None = None, max: Node | None = None) -> Distribution:
    """Density proportional to 1 / x between the bounds. It is improper if either is left out."""
    low, high = (None if bound is None else g.log(bound) for bound in (min, max))
    check_ordered(low, high)
    if low is None or high is None:
        return Distribution("log_uniform", Flat(), low, high, "log", width=_FLAT_WIDTH, vague=True)
    # On a range of many orders of magnitude, the upper few are the likely ones.
    centre = g.log(g.maximum((high - low) / 3.0, 1.0))
    return Distribution("log_uniform", Uniform(low, high), low, high, "log", centre=centre, width=_UNIFORM_WIDTH)


@named()
def flat() -> Distribution:
    """Any number, all equally. It is improper, so the data must pin the value down."""
    return Distribution("flat", Flat(), width=_FLAT_WIDTH, vague=True)
