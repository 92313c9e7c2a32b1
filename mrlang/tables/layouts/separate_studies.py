"""Rows that are each a study of their own, such as the years of a lake, are never added up."""

from __future__ import annotations

import re

import numpy as np

from mrlang.errors import InputError, error
from mrlang.tables import names
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import tell_rows_apart
from mrlang.tables.table import Table

_BETWEEN_YEARS = 180  # In days.
WATER = re.compile("(lake|loch|lough|pond|reservoir|water_?body)(_?(name|id|code))?")


def refuse_several_studies(table: Table) -> None:
    """A row for each year, lake or species is a study of its own. Only the strata of one run add up."""
    seen = table.peek()
    if len(table) < 2 or not any(names.trap_count(header) for header in map(table.header, table.columns)):
        return
    has_finer_times = any(names.is_time(column) and not names.YEAR.fullmatch(column) for column in table.columns)
    for column in (column for column in table.columns if not table.parts[column].is_chosen):
        if names.is_date_header(column) and seen.kind(column) == "date":
            is_apart = np.diff(np.sort(seen.moments(column))).min() > _BETWEEN_YEARS
        else:
            is_of_a_study = names.YEAR.fullmatch(column) or names.SPECIES.fullmatch(column)
            is_apart = bool(WATER.fullmatch(column) or (is_of_a_study and not has_finer_times))
        if is_apart and tell_rows_apart(table, [column]):
            advice = option_advice("column.stratum", table.header(column))
            raise one_by_one(table, column, f"If they are the strata of one run past a trap, {advice}.")


def one_by_one(table: Table, column: str, otherwise: str) -> InputError:
    is_dated = table.peek().kind(column) == "date"
    what = f"year of `{table.header(column)}`" if is_dated else f"`{table.header(column)}`"
    cause = f"each {what} is a study of its own, and their fish must not be added into one total."
    how = (
        "add a column `year`, and use `mrlang batch` with `--by year`"
        if is_dated
        else f"use `mrlang batch` with `--by {column}`"
    )
    return error(table.name, cause, f"To fit each on its own, {how}. {otherwise}")
