"""The functions by which a model reads records that are not capture histories, and finds their strata."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.layouts.fates import as_known_fates, as_nests
from mrlang.tables.layouts.histories import Histories, read_histories
from mrlang.tables.layouts.occasions import keep_order
from mrlang.tables.layouts.recoveries import as_live_and_dead, as_recoveries
from mrlang.tables.layouts.tallies import read_ages
from mrlang.tables.layouts.visits import as_visits
from mrlang.tables.notes import note
from mrlang.tables.table import Table

_MOST_AGES = 50


@builtin("function", optional="releases step visits")
def histories_of(call: Call, records: Slot, *, releases: Slot, step: Slot, visits: Slot) -> Callable[[Table], Table]:
    """For a table's `layout`: capture histories from records of `"recoveries"`, with any table of `releases`; of
    `"live and dead"` encounters; of `"known fates"`, whose dates are cut into intervals of a `step`; of `"nests"`; or
    of `"visits"` to sites."""
    if releases:
        call.context.tables[releases.table().name] = releases.table().table
    readers: dict[str, Callable[[Table], Table]] = {
        "recoveries": partial(as_recoveries, releases=releases.table().table if releases else None),
        "live and dead": as_live_and_dead,
        "known fates": partial(as_known_fates, step=step.whole(least=1) if step else None),
        "nests": as_nests,
        "visits": partial(as_visits, visits=[item.whole(least=1) for item in visits.items()]),
    }
    return readers[records.word(*readers)]


@builtin("function", optional="age_classes visits")
def strata_of(call: Call, table: Slot, *, age_classes: Slot, visits: Slot) -> NamedTable:
    """Each `occasion`, `age` and `group` of a table of histories. `age_classes = none` gives two, the youngest and the
    rest, if it has ages. With the `visits` in every season, or a list of those in each, it also gives the `season`."""
    source = table.table().table
    read = read_histories(source.keeping(source.parts), with_states=True, keep_unseen=True)
    wanted = age_classes.whole(least=1, most=_MOST_AGES) if age_classes else None if age_classes.assign else 1
    ages = partial(read_ages, read.table, rows=np.ones(len(read.table), bool), by_animal=True)
    classes = ages(wanted)[0] if wanted or len(ages(None)[0]) <= 2 else ages(2)[0]
    columns: dict[str, Any] = dict(
        zip(("occasion", "age", "group"), zip(*product(read.occasions, classes, read.groups)))
    )
    if visits.assign:
        columns["season"] = np.repeat(_seasons(visits, read), len(classes) * len(read.groups))
    result = Table.of(source.name, columns)
    keep_order(result, read.occasions)
    result.inherit(read.table)
    return NamedTable(call.path, result)


def _seasons(visits: Slot, read: Histories) -> np.ndarray:
    count, name = len(read.occasions), read.table.name
    sizes = [item.whole(least=1) for item in visits.items()] or [count]
    if len(sizes) == 1 and count % sizes[0] == 0:
        sizes *= count // sizes[0]
    if sum(sizes) != count:
        cause = f"the {count} visits of {name} cannot be split into seasons in this way."
        raise visits.fault(cause, "Give the number in every season, or a list of the number in each.")
    if max(sizes) == 1:
        raise visits.fault("one visit a season cannot show how often the species is missed.", "Use two or more.")
    if not visits:
        read.table.remark(note(f"{name}: all {count} visits were taken as one season. If they are not, set `visits`."))
    return np.repeat(np.arange(len(sizes)), sizes) + 1
