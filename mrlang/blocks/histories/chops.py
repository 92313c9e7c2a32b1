"""Animals that were removed unmarked when they were first caught, as carcasses are that are chopped."""

from __future__ import annotations

import numpy as np

from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis
from mrlang.graph.observations import Sink, Writer
from mrlang.graph.stated import Tally
from mrlang.language.slot import Slot
from mrlang.tables.layouts.chops import read_chops
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Table

_FEW = 0.01  # Counting this share of the animals twice would not show in a total.


def chopped_by_group(
    slot: Slot, time: Axis, group: Axis, new: np.ndarray, listed: tuple[np.ndarray, np.ndarray]
) -> np.ndarray:
    """The animals to add to those that are `new` in the block's own table, by group and occasion.

    `listed` is the fewest and the most of those, by occasion, that can have been removed unmarked.
    """
    if not slot:
        return np.zeros(new.shape)
    source = slot.table()
    slot.context.tables[source.name] = source.table
    chops = read_chops(source.table, time.labels, ["all"] if group.is_placeholder else group.labels)
    counts = chops.counts / chops.tallied
    counts *= _share_not_listed(source.table, counts.sum(0), new.sum(), *listed)
    counts, ungrouped = counts[:-1], counts[-1]
    if len(new) > 1 and ungrouped.any():
        message = f"{ungrouped.sum():,.0f} chopped animals have no group, so they were shared among the groups as the "
        slot.context.notice("read", f"{message}other new animals of each occasion were.", "note")
    known = new + counts
    # An occasion with no other new animal goes by the whole study.
    weights = np.where(known.sum(0) > 0, known, known.sum(1, keepdims=True))
    added = (known + ungrouped * weights / weights.sum(0)) / chops.handled - new
    added = np.diff(np.round(added.cumsum(0)), axis=0, prepend=0)
    if (chops.tallied * chops.handled != 1).any():
        message = f"With those that the subsampling passed over, {added.sum():,.0f} animals were chopped."
        slot.context.notice("read", message, "note")
    slot.context.add(Tally("chopped", (time,), added.sum(0), True))
    return added


def _share_not_listed(table: Table, chopped: np.ndarray, new: float, least: np.ndarray, most: np.ndarray) -> np.ndarray:
    """Both tables may hold the same chops: all of them, those of some surveys, or those of one kind."""
    overlap, both = table.option("overlap"), np.minimum(chopped, least)
    # Counts do not say whether the animals that were not released had marks, so there only a match shows them.
    if (chopped <= most).all() or ((chopped == most) & (chopped > 0))[:-1].sum() > 1:
        both = np.minimum(chopped, most)
    if overlap == "all":
        return np.divide(chopped - both, chopped, out=np.ones(len(both)), where=chopped > 0)
    if overlap is None and both.sum() > _FEW * (new + chopped.sum()):
        cause = f"{both.sum():,.0f} of these {chopped.sum():,.0f} chops could also be in the other table, "
        fix = f"If they are, {option_advice('overlap', 'all')}. "
        fix += f"If every animal is in one table only, {option_advice('overlap', 'none')}."
        raise error(table.name, f"{cause}and would then be counted twice.", fix)
    return np.ones(len(both))


def no_chops(slot: Slot, time: Axis) -> Writer:
    """A simulated catch holds the chopped animals too."""
    source = slot.table()

    def write(sink: Sink, zeros: np.ndarray) -> None:
        sink.tables[source.name] = Table.of(source.table.name, {"occasion": time.labels, "chopped": zeros})

    return Writer((g.data(0.0, (time,)),), write)
