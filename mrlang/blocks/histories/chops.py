"""Animals that were removed unmarked when they were first caught, as carcasses are that are chopped."""

from __future__ import annotations

import numpy as np

from mrlang.graph.axes import Axis
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import missing_axes


def chopped_by_group(slot: Slot, time: Axis, new: np.ndarray, listed: np.ndarray) -> np.ndarray:
    """By group and occasion, as `new` is. They are shared out as the other new animals of each occasion were.

    `listed` counts, by occasion, the animals of the block's own table that could be these same ones.
    """
    if not slot:
        return np.zeros(new.shape)
    missing_axes(slot, slot.node().axes, (time,))
    chopped = np.nan_to_num(slot.counts((time,)).known)
    _check_counted_once(slot, chopped, listed)
    if len(new) > 1:
        message = "The chopped animals have no group, so they were shared among the groups as the other new animals of "
        slot.context.notice("read", f"{message}each occasion were.", "note")
    # An occasion with no other new animal goes by the whole study.
    weights = np.where(new.sum(0) > 0, new, new.sum(1, keepdims=True))
    running = np.round(chopped * weights.cumsum(0) / weights.sum(0))
    return np.diff(running, axis=0, prepend=0)


def _check_counted_once(slot: Slot, chopped: np.ndarray, listed: np.ndarray) -> None:
    if not chopped.any():
        return
    fix = "Give each chopped animal in one table only."
    if (chopped == listed).all():
        cause = f"the other table has these same {chopped.sum():,.0f} chopped animals, so they would be counted twice."
        raise slot.fault(cause, fix)
    if (chopped <= listed).all():
        message = f"{chopped.sum():,.0f} chopped animals were added to a table that has {listed.sum():,.0f} of its own."
        slot.context.notice("counted-twice", f"{message} If they are the same ones, the total is too high. {fix}")
