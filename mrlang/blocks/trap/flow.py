"""The river's flow: finding its column, and making a covariate of it."""

from __future__ import annotations

import numpy as np

from mrlang.errors import InputError, faults_of, listing
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import cell_names, time_axis
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call, column
from mrlang.language.expressions.values import plain_value
from mrlang.language.slot import Slot
from mrlang.tables.layouts.trap import FLOW, flow_column
from mrlang.tables.matcher import candidates

# Flows of 0 or less are taken as gauge faults while they are fewer than this share.
_MOST_FAULTS = 0.2
# The SD of log flow in a typical season. Flows that have no log are scaled to it.
_USUAL_SPREAD = 0.5


def on_log_scale(name: str, values: np.ndarray) -> np.ndarray:
    """Blank where the flow is unknown."""
    given = values[~np.isnan(values)]
    if name.startswith(("log", "ln")) or not given.size:
        return values
    if (given <= 0).mean() > _MOST_FAULTS:
        # A tidal reach, or flows that are already standardised.
        return _USUAL_SPREAD * values / (given.std() or 1.0)
    return np.log(np.where(values > 0, values, np.nan))


def _filled(values: np.ndarray, along: int) -> np.ndarray:
    """Straight lines across gaps in time, and the nearest value beyond the ends."""

    def fill(series: np.ndarray) -> np.ndarray:
        given = np.flatnonzero(~np.isnan(series))
        if not given.size:
            return np.full(len(series), np.nanmean(values))
        return np.interp(np.arange(len(series)), given, series[given])

    return np.apply_along_axis(fill, along, values)


@builtin("function", optional="unless")
def log_flow(call: Call, table: Slot, *, unless: Slot) -> list[Node]:
    """A list for `linear` that holds the log of a table's `flow` or `discharge`, with gaps filled from the strata on
    either side. It is empty if there is no such column, or if `unless` names it."""
    context, source = call.context, table.table()
    named = {source.table.find(str(plain_value(x.value))) for item in unless.items() for x in item.items()}
    if named.intersection(candidates(source.table, FLOW)) or (name := flow_column(source.table)) is None:
        return []

    def left_out(why: str, level: str = "warning") -> list[Node]:
        context.notice("flow", f"The column `{name}` is not used. {why}", level)
        return []

    try:
        flow = column(context, source, name, call.place)
    except InputError as problem:
        fault = faults_of(problem)[0]
        return left_out(f"At {fault.where}, {fault.cause} {fault.fix}")
    logs, time = on_log_scale(name, flow.known), time_axis(flow.axes)
    unknown = np.isnan(logs)
    recorded = flow.origins[0].keyed.rows >= 0
    if time is None or unknown[recorded].mean() > 0.5:
        return left_out("It is blank in most strata. Fill it in, since floods change both the run and the efficiency.")
    if np.nanmin(logs) == np.nanmax(logs):
        return left_out("It is the same in every stratum.", "note")
    if (gaps := np.flatnonzero(unknown & recorded)).size:
        names = cell_names(flow.axes)
        message = f"`{name}` is blank or not above 0 in {listing(names[cell] for cell in gaps)}, so it is taken from "
        context.notice("flow", message + "the strata on either side. If those were floods, fill them in.", "note")
    return [g.data(_filled(logs, flow.axes.index(time)), flow.axes, flow.origins)]
