"""Slots whose values are shares that add up to 1: of moves, of codes, of states and of arrivals."""

from __future__ import annotations

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, plain
from mrlang.graph.laws import Dirichlet, Distribution
from mrlang.graph.lives.fixed import fixed_cells
from mrlang.graph.nodes import Node
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import realise, shares_among

_ROUNDING = 1e-6


def concentration_of(slot: Slot) -> Node | None:
    is_dirichlet = isinstance(slot.value, Distribution) and isinstance(slot.value.law, Dirichlet)
    return slot.value.law.concentration if is_dirichlet else None


def dirichlet(slot: Slot, concentration: Node, rows: Axes, along: Axis, possible: Node | None = None) -> Node:
    """Shares along one axis, which are 0 where they are not `possible`."""
    if slot.value.over not in (None, along):
        raise slot.fault(f"`{slot.name}` adds up to 1 over `{along.name}`, and nothing else.", "Leave `over` out.")
    if (among := slot.value.among) is not None:
        possible = among if possible is None else possible * among
    extra = () if possible is None else possible.axes
    axes = (*(axis for axis in dict.fromkeys((*rows, *concentration.axes, *extra)) if axis is not along), along)
    return shares_among(slot, concentration, axes, possible)


def shares(slot: Slot, within: Axes, rows: Axes, along: Axis, possible: Node | None = None) -> Node:
    """From a Dirichlet, from weights under a log link, or as they are given."""
    if (concentration := concentration_of(slot)) is not None:
        slot.check_axes((*(slot.strata or ()), *concentration.axes), (*within, along))
        return dirichlet(slot, concentration, tuple(dict.fromkeys((*(slot.strata or ()), *rows))), along, possible)
    if slot.is_random and slot.link != "log":
        fix = f"Write `{slot.name} ~ dirichlet(1)`, or give weights with `log({slot.name}) ~ ...`."
        raise slot.fault(f"`{slot.name}` is a set of shares that add up to 1.", fix)
    value = realise(slot, (*within, along), "positive" if slot.link else "probability", default=(*rows, along)).value
    value = value * (1.0 if possible is None else possible) + g.data(0.0, (*rows, along))
    total = g.total(value, tuple(axis for axis in value.axes if axis is not along))
    if not slot.link and (abs(fixed_cells(total) - 1) > _ROUNDING).any():
        raise slot.fault(f"`{slot.name}` must add up to 1 over `{along.name}`.", "Correct its values.")
    return value / total


def moves(slot: Slot, within: Axes, state: Axis, to: Axis, possible: Node | None) -> Node:
    """Unless the shares have a Dirichlet prior, the slot gives the moves to other states, and the rest stay."""
    if concentration_of(slot) is not None:
        return shares(slot, within, (state,), to, possible)
    if slot.is_random and slot.link != "log" and len(state) > 2:
        fix = "Write `move ~ dirichlet(1)`, or give the odds against staying with `log(move) ~ ...`."
        raise slot.fault("the moves from one state could then add up to more than 1.", fix)
    support = "positive" if slot.link == "log" else "probability"
    stays = g.data(np.eye(len(state)), (state, to))
    away = realise(slot, (*within, to), support, default=(state, to)).value * (1.0 - stays)
    away = away if possible is None else away * possible
    leaves = g.total(away, tuple(axis for axis in away.axes if axis is not to))
    if slot.link == "log":
        return (away + stays) / (leaves + 1.0)
    if (fixed_cells(leaves) > 1 + g.SLIVER).any():
        raise slot.fault("the moves from one state add up to more than 1.", "Correct them.")
    return away + stays * g.maximum(1.0 - leaves, 0.0)


def entry_shares(slot: Slot, time: Axis, group: Axis) -> Node:
    """Without `time` among its strata, the share that is there at the start is free, and the rest are equal."""
    concentration = concentration_of(slot)
    if concentration is None or slot.strata is None or time in slot.strata:
        return shares(slot, (group,), (), time)
    slot.check_axes((*slot.strata, *concentration.axes), (group,))
    parts = plain(2)
    two = dirichlet(slot, concentration * g.data([1, len(time) - 1], (parts,)), slot.strata, parts)
    is_later = np.arange(len(time)) > 0
    cells = np.arange(two.size).reshape(two.shape)[..., is_later * 1]
    return g.take(two, cells, (*two.axes[:-1], time)) / g.data(np.where(is_later, len(time) - 1, 1), (time,))
