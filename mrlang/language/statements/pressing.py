"""Warn where the data push a parameter against a bound of its prior.

Two things must hold. The posterior is still dense at the bound. And the likelihood, which is the posterior over the
prior, is higher there than on the posterior's far side. So a range that the data say nothing about draws no warning.
For a normal likelihood and a flat prior, both hold once the bound cuts off about a tenth of the posterior.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from mrlang.errors import Notice, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names, plain
from mrlang.graph.laws import Distribution
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.stated import Alarm, Prior, only
from mrlang.graph.unknowns import Parameter
from mrlang.language.context import Context
from mrlang.language.expressions.values import SUPPORTS
from mrlang.language.slot import Slot

# In order of distance from the bound, the shares of the draws that are near it, and that are on the far side.
_NEAR, _FAR = (0.0, 0.1), (0.85, 0.99)
# The distances of these two quantiles are as 1 to 6 where the density is level, and 1 to 2.5 where it starts from 0.
_EDGE, _STILL_DENSE = (0.05, 0.3), 0.28
# How many times higher the likelihood is near the bound, if the data press on it, and if they lie well beyond it.
_PRESSES, _PILED = 2.0, 10.0
# A posterior that is piled up has half its draws within this share of the prior's range.
_NARROW = 0.01
# A lower bound that is under this share of the posterior's upper end stands for 0.
_AS_GOOD_AS_ZERO = 0.01


@dataclass(frozen=True)
class Bound:
    """One end of a prior, on the scale of its law."""

    at: Node
    is_upper: bool
    range: float  # To the other end, or else to 0.
    is_log: bool = False

    @property
    def natural(self) -> np.ndarray:
        return np.exp(self.at.known) if self.is_log else self.at.known


def note_limits(slot: Slot, x: Parameter, support: str) -> None:
    """The ends of a slot's own range are no choice, so a posterior may rest against them."""
    is_correlation = slot.path.endswith(".correlation")
    slot.context.limits[x] = () if slot.link else (-1.0, 1.0) if is_correlation else SUPPORTS[support]


def may_be_a_share(slot: Slot, value: Node) -> Node:
    """A name does not say what it will stand for, so its bounds of 0 and 1, or of -1 and 1, are taken as natural."""
    if isinstance(slot.value, Distribution) and not slot.link:
        for x in slot.context.limits.keys() & {value, *(() if isinstance(value, Parameter) else value.args)}:
            slot.context.limits[x] = (-1.0, 1.0) if slot.value.bounds == (-1, 1) else (0.0, 1.0)
    return value


def is_an_amount(slot: Slot, value: Node) -> None:
    """A name that is used as it is for an SD or the like has no natural upper bound."""
    if isinstance(value, Parameter) and value in slot.context.limits:
        slot.context.limits[value] = SUPPORTS["positive"]


def watch_bounds(context: Context) -> None:
    for x in ancestors(
        nodes_in([only(Observation, context.stated), list(context.recurrences.values()), context.stepwise])
    ):
        if isinstance(x, Parameter) and x in context.limits:
            _watch(context, x, context.limits[x])


def _watch(context: Context, x: Parameter, limits: tuple[float, ...]) -> None:
    """A bound that rests on another parameter, as a variance's does on a mean, is natural too."""
    law, prior = x.statement, next(prior for prior in only(Prior, context.stated) if prior.node is x)
    for at, other, is_upper in ((law.low, law.high, False), (law.high, law.low, True)):
        if at is None or at.value is None:
            continue
        span = at.known - (0.0 if other is None or other.value is None else other.known.mean())
        bound = Bound(at, is_upper, float(abs(span).max()), law.link == "log")
        if not np.isin(bound.natural, limits).all():
            context.add(bound_alarm(context.prior_settings, prior, x, law.law.log_density(x), bound))


def bound_alarm(prior_settings: Mapping[str, float], prior: Prior, x: Node, log_prior: Node, bound: Bound) -> Alarm:
    pair = (plain(2),)
    distance = bound.at - x if bound.is_upper else x - bound.at
    both = g.spread(g.where(g.data([1, 0], pair), distance, log_prior), (*x.axes, *pair))
    notice = partial(_notice, prior_settings, prior, bound, cell_names(x.axes) if x.axes else [])
    return Alarm(
        both, _PRESSES, notice, partial(_pressure, bound, g.values_on(bound.at, x.axes).ravel()), is_of_prior=True
    )


def _pressure(bound: Bound, ends: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """By cell: how many times higher the likelihood is near the bound, or 0 if the bound does not matter."""
    cells = np.moveaxis(draws.reshape(len(draws), -1, 2), 0, -1)
    with np.errstate(all="ignore"):
        return np.array([_pressure_in_cell(bound, end, *cell) for end, cell in zip(ends, cells)])


def _pressure_in_cell(bound: Bound, end: float, distance: np.ndarray, log_prior: np.ndarray) -> float:
    nearest, further, median, furthest = np.quantile(distance, [*_EDGE, 0.5, _FAR[1]])
    share_of_top = np.exp(-furthest) if bound.is_log else end / (end + furthest)
    if not nearest <= _STILL_DENSE * further or (not bound.is_upper and 0 < share_of_top < _AS_GOOD_AS_ZERO):
        return 0.0

    def likelihood(shares: tuple[float, float]) -> float:
        start, stop = np.quantile(distance, shares) * (np.array(shares) > 0)
        inside = (distance >= start) & (distance <= stop)
        return np.exp(np.median(log_prior) - log_prior[inside]).sum() / (stop - start)

    ratio = np.nan_to_num(likelihood(_NEAR) / likelihood(_FAR))
    return ratio if median < _NARROW * bound.range else min(ratio, _PILED)


def settings_at(settings: Mapping[str, float], values: np.ndarray, statement: str) -> list[str]:
    """Those that have one of these values. A setting can reach a prior under the name of an argument."""
    names = [name for name, value in settings.items() if np.isclose(value, values, 1e-9, 0).any()]
    return [name for name in names if name in statement] or names


def _notice(
    prior_settings: Mapping[str, float], prior: Prior, bound: Bound, cells: list[str], pressure: np.ndarray
) -> Notice:
    values = np.unique(bound.natural)
    size = f" of {values[0]:,.6g}" if len(values) == 1 else ""
    where = f" in {listing((cells[cell] for cell in np.flatnonzero(pressure > _PRESSES)), 4)}" if cells else ""
    side, change = ("upper", "Raise") if bound.is_upper else ("lower", "Lower")
    message = f"The data favour values at or beyond the {side} bound{size} of the prior `{prior.statement}`{where}"
    settings = settings_at(prior_settings, values, prior.statement)
    if prior.origin == "library" and not settings:
        advice = "That bound is part of the model as it was published. To lift it, replace the line in your study."
        return Notice("prior-bound", f"{message}. {advice}", "note")
    what = f"the setting {listing(f'`{name}`' for name in settings)}" if settings else "it"
    message += f", so that bound shapes the answer. {change} {what}, unless you know that it holds."
    return Notice("prior-bound", message, "unreliable" if pressure.max() > _PILED else "warning")
