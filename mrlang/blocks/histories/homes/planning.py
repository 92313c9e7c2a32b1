"""A spatial study under another design: the same traps, with more effort or more occasions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from mrlang.blocks.histories.homes.hazards import Hazards
from mrlang.blocks.histories.homes.replicates import Replicates
from mrlang.graph.observations import Planned
from mrlang.graph.stated import FieldWork, Stated

_MOST_TIMES = 5


def replanned(hazards: Hazards, sizes: Mapping[str, Any]) -> Iterator[Stated]:
    block, schedule = hazards.block, hazards.captures.schedule
    present, stated = schedule.effort.shape[1], hazards.captures.traps.effort
    # The other tables stay as they are, so they must not list the occasions.
    is_open = not (block.slot("effort") or (stated and stated.occasions)) and block.axes[0] not in hazards.varies_by
    if is_open and (count := sizes.get("occasions", present)) != present:
        effort = schedule.effort[:, :1].repeat(count, 1)
        schedule = replace(schedule, effort=effort, occasions=[list(range(1, count + 1))] * len(effort))
    visits, times = sum(map(len, schedule.occasions)), sizes.get("effort", 1)
    if is_open:
        yield FieldWork("occasions", present, "occasions", visits, least=min(2, present), most=_MOST_TIMES * present)
    words = "times the present effort to catch or detect them"
    yield FieldWork("effort", 1, words, times * visits, least=0.01, most=20, is_whole=False)
    writer = Replicates(hazards, replace(schedule, effort=schedule.effort * times)).writer()
    yield Planned(writer.nodes, writer.write, False, block.name)
