"""Give a slot its value: a constant, an expression, a draw from a distribution, or a sum of terms under a link."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph import latent
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, describe, union
from mrlang.graph.geometry import Coverage, combine
from mrlang.graph.model import Prior, Quantity
from mrlang.graph.values import LINK_OF, SUPPORTS, Distribution, Fixed, Hint, Terms
from mrlang.language.slot import Slot


@dataclass(frozen=True)
class Realised:
    value: Node
    complete: Node  # Differs from `value` only where a cell has no data and is drawn back after the fit.
    free: Axes = ()  # The strata whose cells borrow nothing from each other.


def statement(slot: Slot) -> str:
    assign, name = slot.assign, slot.path
    name += f"[{', '.join(axis.name for axis in slot.strata)}]" if slot.strata is not None else ""
    return f"{f'{assign.link}({name})' if assign and assign.link else name} ~ {slot.text}"


def list_prior(slot: Slot, node: Node | None = None, density: Node | None = None, vague: bool = False) -> None:
    shared = isinstance(slot.value, Terms) and not all(isinstance(part, Fixed) for part in slot.value.parts)
    origin = slot.context.origin_of(slot.assign.place if slot.assign else slot.place)
    slot.context.model.priors.append(Prior(slot.path, statement(slot), origin, node, density, vague, shared))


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
    hint: Hint | None = None,
    coverage: Coverage | None = None,
    default: Axes | None = None,
    step: float = 1.0,
) -> Realised:
    """A distribution gives each cell of `default` (or else `within`) its own draw. None lets any strata in."""
    link = slot.assign.link if slot.assign else None
    if link is not None and support != "real" and link != LINK_OF[support] and (link, support) != ("logit", "positive"):
        raise slot.fault(f"`{link}` is not the link for `{slot.name}`.", f"Write `{LINK_OF[support]}({slot.name})`.")
    inverse = latent.INVERSE_LINKS[link]
    on_link_scale = link == LINK_OF[support]
    if isinstance(slot.value, Distribution):
        distribution = slot.value
        needs = union(x.axes for x in distribution.inputs)
        axes = (
            slot.strata if slot.strata is not None else union([(within or ()) if default is None else default, needs])
        )
        slot.check_axes(needs, axes)
        slot.check_axes(axes, axes if within is None else within)
        _check_distribution(slot, distribution, "real" if link else support)
        fits = latent.natural_link(distribution) == (None if link else LINK_OF[support]) and (on_link_scale or not link)
        geometry = slot.context.source.geometry
        value, site, density = latent.sample(slot.path, distribution, axes, hint if fits else None, geometry, step)
        list_prior(slot, site, density if distribution.is_constant else None, distribution.vague)
        return Realised(inverse(value), inverse(value), axes if distribution.is_constant else ())
    if isinstance(slot.value, Terms):
        if link is None and support != "real":
            fix = f"Write `{LINK_OF[support]}({slot.name}) ~ ...`, so that every value is a possible one."
            raise slot.fault(f"terms can add up to any number, which `{slot.name}` cannot be.", fix)
        axes = union(part.axes for part in slot.value.parts)
        if (allowed := slot.strata if slot.strata is not None else within) is not None:
            slot.check_axes(axes, allowed)
            axes = tuple(axis for axis in allowed if axis in axes)
        total = combine(slot.value, axes, hint if on_link_scale else None, coverage, slot.context.source.geometry)
        list_prior(slot, total.value)
        if total.integrated:
            slot.context.model.geometry.append(
                f"The coefficients of {total.integrated} are integrated out and drawn back."
            )
        value = inverse(total.value)
        free = union(part.free for part in slot.value.parts if isinstance(part, Fixed))
        return Realised(value, value if total.complete is total.value else inverse(total.complete), free)
    x = slot.node(slot.strata if slot.strata is not None else within)
    value = slot.check_support(inverse(slot.check_support(x, "real")), support)
    value = value if slot.strata is None else g.spread(value, slot.strata)
    return Realised(value, value)


def _check_distribution(slot: Slot, distribution: Distribution, support: str) -> None:
    if distribution.discrete:
        fix = "Only `abundance` can be a count. Use a continuous distribution, such as `gamma` or `lognormal`."
        raise slot.fault(f"`{distribution.name}` gives whole numbers, which `{slot.name}` cannot take.", fix)
    if distribution.name == "dirichlet":
        raise slot.fault("`dirichlet` is a prior for the `shares` of a genetics block.", "Use `beta` for one share.")
    (low, high), (least, most) = latent.bounds(distribution), SUPPORTS[support]
    if low < least or high > most:
        span = "above 0" if np.isinf(most) else "between 0 and 1"
        fix = f"Write `{LINK_OF[support]}({slot.name}) ~ ...`, or use `{'gamma' if np.isinf(most) else 'beta'}`."
        raise slot.fault(f"`{slot.name}` must be {span}, but `{distribution.name}` can go outside that.", fix)


def missing_axes(slot: Slot, have: Axes, want: Axes) -> None:
    if lacking := tuple(axis for axis in want if axis not in have):
        fix = f"Give its table a column named `{lacking[0].title}`."
        raise slot.fault(f"`{slot.name}` needs a value for each {describe(lacking)}.", fix)
