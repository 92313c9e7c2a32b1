"""The range of an abundance that is summed out term by term, and the warning when the posterior reaches its end."""

from __future__ import annotations

import math

import numpy as np

from mrlang.errors import Notice, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names
from mrlang.graph.laws import Distribution, Flat, Law, Reciprocal
from mrlang.graph.laws.continuous import Uniform
from mrlang.graph.model import Alarm
from mrlang.graph.passes.enumeration import HasData, round_up
from mrlang.graph.unknowns import Enumerated
from mrlang.language import pressing
from mrlang.language.slot import Slot

# The mass in the top twentieth of the range stands for the mass that the bound cuts off.
_TOP, _NOTICEABLE, _TOO_MUCH = 0.95, 0.0005, 0.005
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


def _prior_range(slot: Slot) -> tuple[float, float]:
    if flat_prior(slot) is None or slot.context.source.for_likelihood:
        return 0.0, np.inf
    prior: Distribution = slot.value
    if not prior.is_constant or any(x.axes for x in prior.inputs):
        raise slot.fault("the bounds on a count must be plain numbers.", "Use `negative_binomial` to let them vary.")
    low, high = prior.bounds
    return max(low - _ROUNDING, 1 if prior.link else 0), high + _ROUNDING


def summed_range(slot: Slot, bound: Slot, least: np.ndarray, guess: float, names: list[str]) -> tuple[int, int]:
    """From the prior in `slot` and the `max_abundance` in `bound`, or else from the data."""
    low, high = _prior_range(slot)
    high = min(high, bound.number(np.inf, "positive"))
    if np.isinf(high):
        high = round_up(max(_TIMES_GUESS * guess, _TIMES_LEAST * least.max(), low) + _MARGIN)
        high *= 1 if flat_prior(slot) else _OUT_OF_REACH
    if least.max() > high:
        worst = names[int(least.argmax())]
        cause = f"abundance is limited to {high:,.0f}, but {worst} had at least {least.max():,.0f} animals."
        raise (bound or slot).fault(cause, "Raise `max_abundance`, or the prior's upper bound.")
    return math.ceil(low), math.floor(high)


def watch_range(slot: Slot, bound: Slot, abundance: Enumerated) -> None:
    model = slot.context.model
    if bound and bound.number() <= _prior_range(slot)[1]:
        source = f"`{bound.name}`"
    elif is_bounded(slot):
        settings = pressing.settings_at(model.prior_settings, np.array(slot.value.bounds[1]), slot.text)
        source = f"`{settings[0]}`" if settings else f"the upper bound in `{slot.text}`"
    else:
        source = "`max_abundance`"
    model.alarms.append(_upper_alarm(abundance, source))
    if abundance.low > 1 and not slot.context.source.for_likelihood:
        # Each whole number is spread over the unit above it, so that draws at the bound are not all alike.
        spread = abundance + Uniform(0.0, 1.0).draw(abundance.axes)
        lower = pressing.Bound(g.data(abundance.low), is_upper=False, range=abundance.high - abundance.low)
        prior = next(prior for prior in model.priors if prior.name == slot.path)
        model.alarms.append(pressing.bound_alarm(model, prior, spread, abundance.statement.log_density(spread), lower))


def _upper_alarm(abundance: Enumerated, source: str) -> Alarm:
    names, high = cell_names(abundance.axes), abundance.high

    def notice(shares: np.ndarray) -> Notice:
        mass = shares.ravel()
        held = listing(f"{names[cell]} ({mass[cell]:.1%})" for cell in np.flatnonzero(mass > _NOTICEABLE))
        message = (
            f"The model allows at most {high:,} animals, and the data do not rule out more. The chance of being within "
            f"5% of that limit is: {held}. So the limit sets the upper ends of those intervals. Raise {source}, or use "
            "a hierarchical model, in which strata borrow from each other."
        )
        return Notice("bound", message, "unreliable" if mass.max() > _TOO_MUCH else "warning")

    near = g.apply("lt", g.data(_TOP * high), abundance) * HasData(abundance.axes, (abundance,))
    return Alarm(near, _NOTICEABLE, notice)
