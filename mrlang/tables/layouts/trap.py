"""A trap's table: a row for each stratum, with its unmarked catch and perhaps a trial."""

from __future__ import annotations

import numpy as np

from mrlang.errors import Fault
from mrlang.tables.matcher import Bound, Layout
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import numbers_in
from mrlang.tables.vocabulary import RECAPTURED, RELEASED, UNMARKED

# A run that is still building may only rise, but it does not level off as a season's running total does.
_RISES, _LEVEL = 6, 0.1


def _sometimes_falls(bound: Bound) -> Fault | None:
    for role in (role for role in bound.columns if not bound.is_chosen(role)):
        counts = numbers_in(bound.table, bound[role])
        steps = np.zeros(0) if counts is None else np.diff(counts[~np.isnan(counts)])
        if (steps > 0).sum() >= _RISES and steps.min() >= 0 and steps[-2:].max() < _LEVEL * steps.max():
            fix = "Give each stratum's own count. "
            fix += f"If they are that already, {option_advice(f'column.{role}', bound.header(role))}."
            return Fault(bound.where(role), "these counts never fall, so they look like running totals.", fix)
    return None


TRAP = Layout((UNMARKED, RELEASED, RECAPTURED), (_sometimes_falls,))
