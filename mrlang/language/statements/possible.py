"""Check that observed values, and the arguments of their law, are possible wherever there is a value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrlang.errors import Notice
from mrlang.graph import arrays as g
from mrlang.graph.cells import always_zero
from mrlang.graph.laws import Distribution
from mrlang.graph.laws.base import Draw
from mrlang.graph.nodes import Map, Node, Spread, Take, ancestors
from mrlang.graph.stated import Alarm
from mrlang.graph.unknowns import Parameter
from mrlang.language.expressions.values import SUPPORTS
from mrlang.language.slot import FILL_IN, RANGES, Slot

# The share of draws in which an argument is outside its range, above which the fit is not of the model as written.
_SELDOM = 0.001
_NEVER_NEGATIVE = ("exp", "sigmoid", "sqrt", "abs", "erfc", "eq", "lt", "le")


@dataclass(frozen=True)
class Argument:
    slot: Slot
    value: Node
    support: str


def check_arguments(
    column: Slot, values: Node, seen: np.ndarray, arguments: list[Argument], at_values: Callable[[Node], Node]
) -> None:
    for argument in arguments:
        slot, x = argument.slot, argument.value
        if any(isinstance(part, Draw) for part in ancestors([x])):
            slot.check_support(x, "real")
        if not set(x.axes) <= set(values.axes):
            slot.check_support(x, argument.support)
            continue
        if x.value is not None:
            slot.check_support(
                g.spread(x, values.axes) if x.axes else x, argument.support, skip=~seen if x.axes else False
            )
            continue
        blank = g.values_on(g.data(slot.context.blanks(x), x.axes), values.axes) != 0
        cause = (
            f"the value {{}} is observed here, but `{slot.text[:60]}` rests on a blank or on a stratum before the first"
        )
        column.require(values, blank & seen, cause, FILL_IN)
        if slot.name in ("mean", "chance", "trials") and argument.support != "real":
            is_zero = g.values_on(g.data(always_zero(x), x.axes), values.axes) != 0
            cause = f"{{}} were seen here, but `{slot.text[:60]}` is 0"
            column.require(values, is_zero & (values.known > 0), cause, "Correct one of the two.")
        if argument.support != "real" and not _stays_within(x, argument.support):
            slot.context.add(_alarm(slot, at_values(x), argument.support))


def _stays_within(x: Node, support: str) -> bool:
    """Whether its form alone shows that it cannot leave the support, which spares an alarm."""
    least, most = SUPPORTS[support]
    if x.value is not None:
        return not ((x.known < least) | (x.known > most)).any()
    if isinstance(x, Spread | Take):
        return _stays_within(x.args[0], support)
    if isinstance(x, Parameter):
        return not x.statement.link and x.statement.bounds[0] >= least and x.statement.bounds[1] <= most
    if not isinstance(x, Map):
        return False
    if x.function == "mul" or (x.function in ("add", "div") and np.isinf(most)):
        return all(_stays_within(arg, support) for arg in x.args)
    return x.function == "sigmoid" or (x.function in _NEVER_NEGATIVE and np.isinf(most))


def _alarm(slot: Slot, x: Node, support: str) -> Alarm:
    least, most = SUPPORTS[support]
    is_outside = g.maximum(g.apply("lt", x, least - g.SLIVER), g.apply("lt", most + g.SLIVER, x))

    def notice(shares: np.ndarray) -> Notice:
        message = (
            f"`{slot.name}` must be {RANGES[support]}, but `{slot.text[:60]}` ({slot.place}) is not, in up to "
            f"{shares.max():.1%} of draws. Write it so that it cannot leave that range, with `exp` or `inverse_logit`."
        )
        return Notice("impossible", message, "unreliable")

    return Alarm(is_outside, _SELDOM, notice)


def check_values(column: Slot, values: Node, distribution: Distribution) -> None:
    name, given, fix = distribution.name, values.known, "Correct the value, or choose a law that allows it."
    cannot = f"`{column.text}` is {{}}, which `{name}` cannot give"
    is_positive = distribution.link is not None or name in ("gamma", "inverse_gamma")
    column.require(values, is_positive & (given <= 0), f"{cannot}: it must be above 0", fix)
    column.require(values, (distribution.link == "logit") & (given >= 1), f"{cannot}: it must be below 1", fix)
    on_scale = distribution.on_law_scale(values) if distribution.link == "log" else values
    if distribution.low is not None and distribution.low.value is not None:
        too_low = g.values_on(on_scale - distribution.low, values.axes) < 0
        column.require(values, too_low, f"{cannot}: it is below the least possible", fix)
    if distribution.high is not None and distribution.high.value is not None:
        too_high = g.values_on(on_scale - distribution.high, values.axes) > 0
        limit = "the number of trials" if name.endswith("binomial") and not distribution.whole else "the most possible"
        column.require(values, too_high, f"{cannot}: it is more than {limit}", fix)
