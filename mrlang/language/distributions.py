"""The distributions that a study can name. Their densities are in `mrlang.program.families`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph import sites
from mrlang.graph.arrays import Node
from mrlang.graph.sites import Law
from mrlang.graph.values import Distribution
from mrlang.language.builtins import builtin
from mrlang.language.evaluate import Call
from mrlang.language.realise import parameter
from mrlang.language.slot import Slot

_ZERO = g.node(0.0)


def one_of(call: Call, *slots: Slot) -> Slot:
    given = [slot for slot in slots if slot]
    if len(given) != 1:
        names = " or ".join(f"`{slot.name}`" for slot in slots)
        raise error(given[1].place if given else call.place, f"this needs exactly one of {names}.", "Give one.")
    return given[0]


def as_sd(call: Call, sd: Slot, variance: Slot, precision: Slot) -> Node:
    slot = one_of(call, sd, variance, precision)
    value = parameter(slot, "positive")
    return value if slot is sd else g.exp(g.log(value) * (0.5 if slot is variance else -0.5))


def _exceeds(x: Node, limit: float) -> bool:
    return x.value is not None and bool((x.known > limit).any())


def _ordered(slot: Slot, low: Node | None, high: Node | None) -> None:
    if low is not None and high is not None and (gap := high - low).value is not None and (gap.known <= 0).any():
        raise slot.fault("the upper bound must be above the lower one.", "Swap or widen the bounds.")


def _cut(distribution: Distribution, min: Slot, max: Slot) -> Distribution:
    if not min and not max:
        return distribution
    if not distribution.is_constant:
        cause = "a distribution can be cut off only if its arguments are known in advance."
        raise (min or max).fault(cause, "Remove the bound, or fix the arguments.")
    scale = g.log if distribution.link else g.node
    support = "real" if distribution.low is None and not distribution.link else "positive"
    low, high = (scale(g.data(slot.number(support=support))) if slot else None for slot in (min, max))
    low = distribution.low if low is None else low
    _ordered(max, low, high)
    # Start near the bulk of the distribution if that lies within the bounds.
    usual = g.exp(distribution.centre) if distribution.low is not None else g.node(distribution.centre)
    if low is not None and high is not None:
        centre = g.logit(g.apply("minimum", g.apply("maximum", (usual - low) / (high - low), 1e-6), 0.5))
    else:
        centre = g.log(g.apply("maximum", usual - low if low is not None else high - usual, 1.0))  # type: ignore[operator]
    return replace(distribution, low=low, high=high, centre=centre, width=1.0)


@builtin("distribution", optional="sd variance precision min max")
def normal(call: Call, mean: Slot, sd: Slot, *, variance: Slot, precision: Slot, min: Slot, max: Slot) -> Distribution:
    """The normal distribution. Give one of `sd`, `variance` and `precision`."""
    centre, width = parameter(mean), as_sd(call, sd, variance, precision)
    law = sites.normal(centre, width)
    return _cut(Distribution("normal", law, centre=centre, width=width, vague=_exceeds(width, 50)), min, max)


@builtin("distribution", optional="min max")
def lognormal(_call: Call, *, log_mean: Slot, log_sd: Slot, min: Slot, max: Slot) -> Distribution:
    """A positive value whose log is normal, with this mean and SD."""
    centre, width = parameter(log_mean), parameter(log_sd, "positive")
    return _cut(
        Distribution("lognormal", sites.normal(centre, width), link="log", centre=centre, width=width), min, max
    )


@builtin("distribution", optional="min max")
def student_t(_call: Call, *, df: Slot, location: Slot, scale: Slot, min: Slot, max: Slot) -> Distribution:
    """Like the normal, with heavier tails. `df = 1` is the Cauchy."""
    middle, width = parameter(location), parameter(scale, "positive")
    law = Law("student_t", {"df": parameter(df, "positive"), "centre": middle, "width": width})
    return _cut(Distribution("student_t", law, centre=middle, width=width), min, max)


@builtin("distribution")
def half_normal(_call: Call, sd: Slot) -> Distribution:
    """The positive half of a normal about 0."""
    width = parameter(sd, "positive")
    return Distribution("half_normal", sites.normal(0.0, width), _ZERO, centre=g.log(width) - 0.7)


@builtin("distribution")
def half_cauchy(_call: Call, scale: Slot) -> Distribution:
    """The positive half of a Cauchy about 0."""
    width = parameter(scale, "positive")
    return Distribution(
        "half_cauchy", Law("student_t", {"df": 1.0, "centre": 0.0, "width": width}), _ZERO, centre=g.log(width)
    )


def gamma_law(name: str, shape: Node, rate: Node) -> Distribution:
    law = Law("gamma", {"shape": shape, "rate": rate})
    return Distribution(
        name, law, _ZERO, centre=g.log(shape / rate), width=1.0 / g.sqrt(shape), vague=_exceeds(-shape, -0.2)
    )


@builtin("distribution", optional="min max")
def gamma(_call: Call, *, shape: Slot, rate: Slot, min: Slot, max: Slot) -> Distribution:
    """A positive value with mean `shape / rate`."""
    return _cut(gamma_law("gamma", parameter(shape, "positive"), parameter(rate, "positive")), min, max)


@builtin("distribution", optional="min max")
def inverse_gamma(_call: Call, *, shape: Slot, scale: Slot, min: Slot, max: Slot) -> Distribution:
    """A positive value whose reciprocal is gamma, with `scale` as its rate."""
    base = gamma_law("inverse_gamma", parameter(shape, "positive"), parameter(scale, "positive"))
    return _cut(replace(base, law=replace(base.law, family="inverse_gamma"), centre=-g.node(base.centre)), min, max)


@builtin("distribution", optional="min max")
def exponential(_call: Call, *, rate: Slot, min: Slot, max: Slot) -> Distribution:
    """A positive value with mean `1 / rate`."""
    return _cut(gamma_law("exponential", g.node(1.0), parameter(rate, "positive")), min, max)


def beta_law(a: Node, b: Node) -> Distribution:
    return Distribution("beta", Law("beta_offset", {"a": a, "b": b}), link="logit", width=g.sqrt(1.0 / a + 1.0 / b))


def beta_by_moments(slot: Slot, mean: Node, variance: Node) -> Distribution:
    """Rivot and Prévost 2002, equation TA3.3."""
    size = mean * (1.0 - mean) / variance - 1.0
    if size.value is not None and not (size.known > 0).all():
        raise slot.fault("no beta distribution is this wide.", "Keep the variance below mean * (1 - mean).")
    return beta_law(mean * size, (1.0 - mean) * size)


@builtin("distribution", optional="a b mean sd variance")
def beta(call: Call, a: Slot, b: Slot, *, mean: Slot, sd: Slot, variance: Slot) -> Distribution:
    """A share, like that of `a` successes to `b` failures. Or give `mean` with `sd` or `variance`."""
    spread = one_of(call, b, sd, variance)
    if (one_of(call, a, mean) is a) != (spread is b):
        raise spread.fault("`a` goes with `b`, and `mean` with `sd` or `variance`.", "Use one of those pairs.")
    second = parameter(spread, "positive")
    if a:
        return beta_law(parameter(a, "positive"), second)
    return beta_by_moments(spread, parameter(mean, "probability"), second * second if spread is sd else second)


@builtin("distribution")
def uniform(_call: Call, min: Slot, max: Slot) -> Distribution:
    """Any value between the bounds. For `abundance`, any whole number between them."""
    low, high = parameter(min), parameter(max)
    _ordered(max, low, high)
    return Distribution("uniform", Law("uniform", {"least": low, "most": high}), low, high, width=1.8)


@builtin("distribution", optional="min max")
def log_uniform(_call: Call, min: Slot, max: Slot) -> Distribution:
    """Density proportional to 1 / x between the bounds. It is improper if either is left out."""
    low, high = (g.log(parameter(slot, "positive")) if slot else None for slot in (min, max))
    _ordered(max, low, high)
    if low is None or high is None:
        return Distribution("log_uniform", Law("flat", {}), low, high, "log", width=1e3, vague=True)
    law = Law("uniform", {"least": low, "most": high})
    # On a range of many orders of magnitude, the upper few are the likely ones.
    return Distribution("log_uniform", law, low, high, "log", g.log(g.apply("maximum", (high - low) / 3.0, 1.0)), 1.8)


@builtin("distribution")
def flat(_call: Call) -> Distribution:
    """Any number, all equally. It is improper, so the data must pin the value down."""
    return Distribution("flat", Law("flat", {}), width=1e3, vague=True)


@builtin("distribution")
def poisson(_call: Call, mean: Slot) -> Distribution:
    """A count, for `abundance`."""
    return Distribution("poisson", sites.poisson(g.log(parameter(mean, "positive"))), discrete=True)


@builtin("distribution", optional="sd variance shape")
def negative_binomial(call: Call, *, mean: Slot, sd: Slot, variance: Slot, shape: Slot) -> Distribution:
    """A count, for `abundance`, with variance `mean + mean^2 / shape`. Give one of `sd`, `variance` and `shape`."""
    slot, centre = one_of(call, sd, variance, shape), parameter(mean, "positive")
    size = parameter(slot, "positive")
    if slot is not shape:
        size = centre * centre / ((size * size if slot is sd else size) - centre)
    if size.value is not None and not (np.isfinite(size.known) & (size.known > 0)).all():
        raise slot.fault("the variance of a negative binomial must be above its mean.", "Widen it, or use `poisson`.")
    return Distribution("negative_binomial", sites.negative_binomial(g.log(centre), size), discrete=True)


@builtin("distribution")
def dirichlet(_call: Call, concentration: Slot) -> Distribution:
    """Shares that add up to 1, for the `shares` of a genetics block. At 1, all mixtures are equally likely."""
    return Distribution("dirichlet", Law("dirichlet", {"concentration": parameter(concentration, "positive")}))
