"""The range of an abundance that is summed out term by term."""

from __future__ import annotations

import math

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.laws import Distribution, Flat, Law, Reciprocal
from mrlang.graph.laws.continuous import Uniform
from mrlang.graph.passes.enumeration import round_up
from mrlang.graph.stated import Prior, only
from mrlang.graph.unknowns import Enumerated, Range
from mrlang.language.slot import Slot
from mrlang.language.statements import pressing

# A bound that has been through a log may be this far from its whole number.
_ROUNDING = 1e-6
# With no bound given, the range reaches this many times the rough estimate and the least count, and then a margin.
_TIMES_GUESS, _TIMES_LEAST, _MARGIN = 4, 2, 50
# A prior with a tail of its own needs no bound, so its range goes on for this many times as far.
_OUT_OF_REACH = 100


def flat_prior(slot: Slot) -> Law | None:
    """The weights that `uniform` and `log_uniform` give to whole numbers."""
    if not isinstance(slot.value, Distribution) or slot.link:
        return None
    return {"uniform": Flat(), "log_uniform": Reciprocal()}.get(slot.value.name)


def is_bounded(slot: Slot) -> bool:
    return flat_prior(slot) is not None and slot.value.high is not None


def is_cut(slot: Slot) -> bool:
    """Whether it is a law of counts that was given a `min` or a `max`."""
    return isinstance(slot.value, Distribution) and slot.value.law.is_discrete and slot.value.whole is not None


def _prior_range(slot: Slot) -> tuple[float, float]:
    if is_cut(slot):
        if slot.value.high is None:
            raise slot.fault("an abundance with a `min` is summed value by value, so it needs a `max`.", "Add one.")
        return max(slot.value.bounds[0], 0.0), slot.value.bounds[1]
    if flat_prior(slot) is None:
        return 0.0, np.inf
    prior: Distribution = slot.value
    if not prior.is_constant or any(x.axes for x in prior.inputs):
        raise slot.fault("the bounds on a count must be plain numbers.", "Use `negative_binomial` to let them vary.")
    low, high = prior.bounds
    return max(low - _ROUNDING, 1 if prior.link else 0), high + _ROUNDING


def ranges(slot: Slot, bound: Slot, least: np.ndarray, guess: float, names: list[str]) -> tuple[Range, Range]:
    """With the prior in `slot`, and without it. Each ends at the `max_abundance` in `bound`, or else past the data."""
    low, high = _prior_range(slot)
    most = bound.number(np.inf, "positive")

    def between(low: float, high: float, source: str) -> Range:
        if np.isinf(high):
            high = round_up(max(_TIMES_GUESS * guess, _TIMES_LEAST * least.max(), low) + _MARGIN)
            high *= 1 if flat_prior(slot) else _OUT_OF_REACH
        if least.max() > high:
            worst = names[int(least.argmax())]
            cause = f"abundance is limited to {high:,.0f}, but {worst} had at least {least.max():,.0f} animals."
            raise (bound or slot).fault(cause, "Raise `max_abundance`, or the prior's upper bound.")
        return Range(math.ceil(low), math.floor(high), source)

    source = _upper_bound_in(slot) if high < most else "`max_abundance`"
    return between(low, min(high, most), source), between(0.0, most, "`max_abundance`")


def _upper_bound_in(slot: Slot) -> str:
    settings = pressing.settings_at(slot.context.prior_settings, np.array(slot.value.bounds[1]), slot.text)
    return f"`{settings[0]}`" if settings else f"the upper bound in `{slot.text}`"


def watch_lower_bound(slot: Slot, abundance: Enumerated) -> None:
    context, (low, high, _) = slot.context, abundance.range
    if low > 1:
        # Each whole number is spread over the unit above it, so that draws at the bound are not all alike.
        spread = abundance + Uniform(0.0, 1.0).draw(abundance.axes)
        lower = pressing.Bound(g.data(low), is_upper=False, range=high - low)
        prior = next(prior for prior in only(Prior, context.stated) if prior.name == slot.path)
        log_prior = abundance.statement.log_density(spread)
        context.add(pressing.bound_alarm(context.prior_settings, prior, spread, log_prior, lower))
