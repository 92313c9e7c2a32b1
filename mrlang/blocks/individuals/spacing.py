"""Occasions are taken to be evenly spaced unless `intervals` is given. This says so when the data show otherwise."""

from __future__ import annotations

from mrlang.errors import Notice
from mrlang.graph.axes import Axis
from mrlang.tables.layouts.occasions import intervals_in
from mrlang.tables.table import Table


def uneven_occasions(table: Table, time: Axis, varies_by_time: bool) -> Notice | None:
    intervals, unit = intervals_in(table, time.column)
    if not intervals:
        return None
    listed = ",".join(f"{interval:g}" for interval in intervals)
    message = f"{table.name}: the occasions are unevenly spaced, but each interval was taken as 1. "
    # One survival for each interval is right as it stands. One for all of them means nothing.
    message += "Each survival is over its own interval." if varies_by_time else "That makes survival wrong."
    message += f" For survival per {unit.removesuffix('s') or 'unit of time'}, pass `--set intervals={listed}`, "
    message += f"or in a study write `intervals = [{listed.replace(',', ', ')}]`."
    return Notice("uneven-occasions", message, "note" if varies_by_time else "warning")
