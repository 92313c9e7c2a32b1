"""What a `group by` would hide about the catches that it adds up."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.syntax import tree
from mrlang.tables import effort, names
from mrlang.tables.roles import numbers_in
from mrlang.tables.table import Table


def with_shortfalls(result: Table, step: tree.Group, rows: Table, groups: np.ndarray) -> Table:
    """Each sum remembers any effort, share counted or idle days among the `rows` that went into it."""
    parts, days = dict(result.parts), _days(step, rows)
    calls = [key.value.function.name for key in step.keys if isinstance(key.value, tree.Call)]
    are_weeks = "week" in calls or any(map(names.WEEK.fullmatch, result.columns[: len(step.keys)]))
    for summary in step.summaries:
        call, column = summary.value, names.normalise(summary.name)
        if not isinstance(call, tree.Call) or call.function.name not in ("sum", "count") or column not in parts:
            continue
        summed = _named(call, rows) if call.function.name == "sum" else None
        catch = numbers_in(rows, summed) if summed else None
        if summed and catch is not None and not _counts_effort(step):
            _refuse_blanks(call, rows, summed, catch, groups)
        if catch is None:
            catch = (result.numbers(column) / np.bincount(groups, minlength=len(result)))[groups]
        found = [*effort.in_columns(rows, catch), *(rows.parts[summed].shortfalls if summed else ())]
        found += effort.in_days(rows, catch, days, groups, are_weeks) if days else ()
        parts[column] = replace(parts[column], shortfalls=tuple(found))
    return result.keeping(parts)


def _counts_effort(step: tree.Group) -> bool:
    """Whether the step also says how much went into each sum."""
    return any(
        names.LIKE_EFFORT.fullmatch(names.normalise(x.name)) or re.search(r"\bcount\(", x.value.text)
        for x in step.summaries
    )


def _refuse_blanks(call: tree.Call, rows: Table, column: str, values: np.ndarray, groups: np.ndarray) -> None:
    """A column that is mostly blank holds rare events, as the counts of trials do, and its blanks are zeros."""
    is_blank = np.isnan(values)
    if not 0 < is_blank.mean() < 0.5 or names.trap_count(rows.header(column)) in ("released", "recaptured"):
        return
    missed = effort.if_not_zeros(values, pd.Series(values).groupby(groups).transform("mean").to_numpy()) * is_blank
    if np.nansum(missed) > effort.SHOWS * np.nansum(values):
        share, name = np.nansum(missed) / (np.nansum(missed) + np.nansum(values)), call.arguments[0].value.text
        cause = f"`{name}` is blank here. If that means unknown, `{call.text}` is about {share:.0%} too low."
        fix = f"If the blanks are zeros, or the model has the effort, write `sum(coalesce({name}, 0))`. If nothing "
        fix += f"was counted then, add `days_fished = count({name})` to the group, and give that as the effort."
        raise error(rows.locate_all(np.flatnonzero(missed > 0)), cause, fix)


def _named(call: tree.Call, rows: Table) -> str | None:
    """The column that is a call's first argument."""
    first = call.arguments[0].value if call.arguments else None
    return rows.find(first.name) if isinstance(first, tree.Name) else None


def _days(step: tree.Group, rows: Table) -> str | None:
    """The column of days that a key is worked out from, or else the first that can be read."""
    keyed = [_named(key.value, rows) for key in step.keys if isinstance(key.value, tree.Call)]
    named = [c for c in rows.columns if names.is_date_header(c) or names.DAY_OF_YEAR.fullmatch(c)]
    for column in filter(None, (*keyed, *named)):
        cells, kind = rows.parts[column].cells, rows.kind(column)
        if kind == "date" and not cells.moments.bad.any():
            return column
        if kind == "number" and names.DAY_OF_YEAR.fullmatch(column) and "month" not in rows.parts:
            return column
    return None
