"""Give a slot its value: a constant, an expression, a draw from a distribution, or a sum of terms under a link."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, describe, union
from mrlang.graph.laws import Dirichlet, Distribution, beta_distribution
from mrlang.graph.laws.base import INVERSE_LINKS
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Demand, Prior, Quantity
from mrlang.graph.terms import Fixed, Terms
from mrlang.graph.unknowns import Completed, Coverage, Effects, Parameter, dirichlet_shares
from mrlang.language.expressions.values import LINK_OF, SUPPORTS
from mrlang.language.in_words import as_fitted, facts_of
from mrlang.language.slot import Slot
from mrlang.language.statements import pressing


@dataclass(frozen=True)
class Realised:
    value: Node
    complete: Node  # Differs from `value` only where a cell has no data and is drawn back after the fit.
    free: Axes = ()  # The strata whose cells borrow nothing from each other.
    hintable: Node | None = None  # The unknown, if it is on the slot's link scale, as a hint would be.


def statement(slot: Slot, as_written: bool = False) -> str:
    name, text = slot.path, slot.text if as_written else as_fitted(slot)
    if slot.strata is not None:
        name += f"[{', '.join(axis.name for axis in slot.strata)}]"
    return f"{slot.link}({name}) ~ {text}" if slot.link else f"{name} ~ {text}"


def list_prior(slot: Slot, node: Node | None = None, density: Node | None = None, vague: bool = False) -> None:
    shared = isinstance(slot.value, Terms) and not all(isinstance(part, Fixed) for part in slot.value.parts)
    origin = slot.context.origin_of(slot.assign.place if slot.assign else slot.place)
    is_shares = isinstance(slot.value, Distribution) and isinstance(slot.value.law, Dirichlet)
    facts = facts_of(slot, slot.strata if node is None or is_shares else node.axes)
    facts["written"] = statement(slot, as_written=True)
    slot.context.add(Prior(slot.path, statement(slot), origin, node, density, vague, shared, facts))


def list_parameter(slot: Slot, x: Parameter) -> None:
    distribution = x.statement
    list_prior(slot, x, x.log_prior if distribution.is_constant else None, distribution.vague)


def parameter(slot: Slot, support: str = "real", within: Axes | None = None, step: float = 1.0) -> Node:
    """An argument's value. If it is given a prior here, it is reported under the slot's path."""
    value = realise(slot, within, support, default=(), step=step).value
    if slot.is_random:
        slot.context.parameters.append(Quantity(slot.path, value))
    return value


def realise(
    slot: Slot,
    within: Axes | None,
    support: str,
    coverage: Coverage | None = None,
    default: Axes | None = None,
    step: float = 1.0,
) -> Realised:
    """A distribution gives each cell of `default` (or else `within`) its own draw. None lets any strata in."""
    link = slot.link
    keeps_a_share = link in ("logit", "probit")
    if link is not None and support != "real" and link != LINK_OF[support] and not keeps_a_share:
        raise slot.fault(f"`{link}` is not the link for `{slot.name}`.", f"Write `{LINK_OF[support]}({slot.name})`.")
    if isinstance(slot.value, Distribution):
        return _from_distribution(
            slot, slot.value, within, support, (within or ()) if default is None else default, step
        )
    if isinstance(slot.value, Terms):
        return _from_terms(slot, slot.value, within, support, coverage)
    x = slot.node(slot.strata if slot.strata is not None else within)
    value = slot.check_support(INVERSE_LINKS[link](slot.check_support(x, "real") if link else x), support)
    if support == "positive" and not link:
        pressing.is_an_amount(slot, x)
    value = value if slot.strata is None else g.spread(value, slot.strata)
    return Realised(value, value)


def _from_distribution(
    slot: Slot, distribution: Distribution, within: Axes | None, support: str, usual: Axes, step: float
) -> Realised:
    needs = union(x.axes for x in distribution.inputs)
    axes = union([usual, needs]) if slot.strata is None else slot.strata
    slot.check_axes(needs, axes)
    slot.check_axes(axes, axes if within is None else within)
    if isinstance(distribution.law, Dirichlet) and slot.strata and not slot.link:
        return _shares(slot, distribution.law, axes, distribution.over or axes[-1], distribution.among)
    _check_distribution(slot, distribution, "real" if slot.link else support)
    unknown = Parameter(axes, name=slot.path, statement=distribution, step=step)
    list_parameter(slot, unknown)
    pressing.note_limits(slot, unknown, support)
    if slot.link:
        on_link_scale = slot.link == LINK_OF[support] and distribution.natural_link is None
    else:
        on_link_scale = distribution.natural_link == LINK_OF[support]
    value = INVERSE_LINKS[slot.link](unknown.natural)
    slot.context.add(Demand(value, support))
    return Realised(value, value, axes if distribution.is_constant else (), unknown if on_link_scale else None)


def _shares(slot: Slot, law: Dirichlet, axes: Axes, over: Axis, among: Node | None) -> Realised:
    if over not in axes:
        raise slot.fault(f"this needs shares along `{over.name}`.", "List those strata after its name.")
    if len(over) == 1:
        return Realised(g.data(1.0, axes), g.data(1.0, axes))
    others = tuple(axis for axis in axes if axis is not over)
    if among is None:
        shares, breaks = dirichlet_shares(slot.path, g.spread(law.concentration, (*others, over)))
        list_parameter(slot, breaks)
    else:
        shares = shares_among(slot, law.concentration, (*others, over), among)
    return Realised(g.spread(shares, axes), g.spread(shares, axes))


def shares_among(slot: Slot, concentration: Node, axes: Axes, possible: Node | None) -> Node:
    """Dirichlet shares along the last axis. Those that are not `possible` are 0, and have no parameter."""
    allowed = np.ones([len(axis) for axis in axes], bool) if possible is None else g.values_on(possible, axes) != 0
    if not allowed.any(-1).all():
        raise slot.fault(f"`{slot.name}` has nowhere to go from some strata.", "Allow at least one in each.")
    mask = g.data(allowed, axes)
    cells, flat = g.flat_cells(allowed & (allowed.cumsum(-1) < allowed.sum(-1, keepdims=True)))
    if not len(cells):
        return mask
    weights = g.spread(concentration, axes) * mask
    later = g.spread(g.total(weights, axes[:-1]) - g.cumsum(weights), axes)
    breaks = Parameter(
        flat, name=slot.path, statement=beta_distribution(*(g.take(x, cells, flat) for x in (weights, later)))
    )
    list_parameter(slot, breaks)
    logits = g.logit(breaks.natural)
    taken, passed = g.apply("logsigmoid", logits), g.apply("logsigmoid", -logits)
    return g.spread(g.exp(g.pool(taken, cells, axes) + g.cumsum(g.pool(passed, cells + 1, axes))) * mask, axes)


def _from_terms(slot: Slot, terms: Terms, within: Axes | None, support: str, coverage: Coverage | None) -> Realised:
    if slot.link is None and support != "real":
        fix = f"Write `{LINK_OF[support]}({slot.name}) ~ ...`, so that every value is a possible one."
        raise slot.fault(f"terms can add up to any number, which `{slot.name}` cannot be.", fix)
    axes = union(part.axes for part in terms.parts)
    allowed = within if slot.strata is None else slot.strata
    if allowed is not None:
        slot.check_axes(axes, allowed)
        axes = tuple(axis for axis in allowed if axis in axes)
    effects = Effects.of(slot.path, terms, axes, coverage)
    list_prior(slot, effects)
    inverse = INVERSE_LINKS[slot.link]
    value = inverse(effects)
    complete = inverse(Completed(axes, (effects,))) if coverage and not coverage.is_sparse else value
    free = union(part.free for part in terms.parts if isinstance(part, Fixed))
    return Realised(value, complete, free, effects if slot.link == LINK_OF[support] else None)


def _check_distribution(slot: Slot, distribution: Distribution, support: str) -> None:
    if distribution.law.is_discrete:
        fix = "Use a continuous one, such as `gamma`. Or declare the count on a line of its own, and use its name."
        raise slot.fault(f"`{distribution.name}` gives whole numbers, which `{slot.name}` cannot take.", fix)
    if isinstance(distribution.law, Dirichlet):
        raise slot.fault(
            "`dirichlet` is a prior for several shares that add up to 1.", "Write `shares[age] ~`, or use `beta`."
        )
    (low, high), (least, most) = distribution.bounds, SUPPORTS[support]
    if low < least or high > most:
        span = "above 0" if np.isinf(most) else "between 0 and 1"
        fix = f"Write `{LINK_OF[support]}({slot.name}) ~ ...`, or use `{'gamma' if np.isinf(most) else 'beta'}`."
        raise slot.fault(f"`{slot.name}` must be {span}, but `{distribution.name}` can go outside that.", fix)


def missing_axes(slot: Slot, have: Axes, want: Axes) -> None:
    if lacking := tuple(axis for axis in want if axis not in have):
        fix = f"Give its table a column named `{lacking[0].title}`."
        raise slot.fault(f"`{slot.name}` needs a value for each {describe(lacking)}.", fix)
