"""A trap's table: a row for each stratum, with its unmarked catch and perhaps a trial."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.errors import Fault
from mrlang.tables import names
from mrlang.tables.matcher import Bound, Layout, Role, match
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import numbers_in
from mrlang.tables.table import Table
from mrlang.tables.vocabulary import RECAPTURED, RELEASED, UNMARKED

# A run that is still building may only rise, but it does not level off as a season's running total does.
_RISES, _LEVEL = 6, 0.1


def _are_running_totals(counts: np.ndarray) -> bool:
    """The counts are in order of time."""
    steps = np.diff(counts[~np.isnan(counts)])
    return bool((steps > 0).sum() >= _RISES and steps.min() >= 0 and steps[-2:].max() < _LEVEL * steps.max())


def _orders(table: Table) -> Iterator[np.ndarray]:
    """The rows as they stand, and by each column of times, since they may come in any order."""
    yield np.arange(len(table))
    for column in filter(names.is_time, table.columns):
        part = table.parts[column]
        times = part.cells.moments.values[part.codes()] if table.kind(column) == "date" else numbers_in(table, column)
        if times is not None:
            yield np.argsort(times, kind="stable")


def _sometimes_falls(bound: Bound) -> Fault | None:
    orders = list(_orders(bound.table))
    for role in (role for role in bound.columns if not bound.is_chosen(role)):
        counts = numbers_in(bound.table, bound[role])
        if counts is not None and any(_are_running_totals(counts[order]) for order in orders):
            fix = "Give each stratum's own count. "
            fix += f"If they are that already, {option_advice(f'column.{role}', bound.header(role))}."
            return Fault(bound.where(role), "these counts never fall, so they look like running totals.", fix)
    return None


TRAP = Layout((UNMARKED, RELEASED, RECAPTURED), (_sometimes_falls,))

_UNITS = r"k?cfs|cms|cumecs?|(m|ft)_?3_?s(ec)?(_1)?|l_s|mean|avg"
_FLOWS = rf"((log|ln|mean|avg|average|river|stream|daily|weekly)_?)*(flow|discharge)(_?({_UNITS}))*"
FLOW = Role("flow", "the river's flow", ("flow", "discharge", _FLOWS), is_measure=True)


def flow_column(table: Table) -> str | None:
    return match(table.peek(), Layout((FLOW,))).columns.get("flow")
