"""Rows that are each a study of their own, such as the years of a lake, are never added up."""

from __future__ import annotations

import re

import numpy as np

from mrlang.errors import Fault, InputError, error, listing
from mrlang.tables import names
from mrlang.tables.identity import first_spellings
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import tell_rows_apart
from mrlang.tables.table import Table

_BETWEEN_YEARS = 180  # In days.
WATER = re.compile("(lake|loch|lough|pond|reservoir|water_?body)(_?(name|id|code))?")
# Rows under these headers may be separate waters, or parts of one.
_STREAMS = "stream|river|creek|brook|tributary|trib|water|watercourse|watershed|drainage|catchment|basin"
_STREAM = re.compile(f"({_STREAMS})(_?(name|id|code))?")
_KIND_OF_WATER = re.compile(f"{_STREAMS}|cr|ck|lake|loch|lough|pond|reservoir")
_PART_OF_ONE = re.compile(
    "upper|lower|middle|mid|top|bottom|above|below|upstream|downstream|mouth|headwaters?|section|reach|site|station"
)
_STATE_OF_WATER = re.compile("high|low|normal|medium|clear|turbid|muddy|murky|stained|rising|falling|flood|warm|cold")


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
        if table.parts[column].entry and (waters := _waters_in(seen, column, has_finer_times)):
            _doubt_waters(table, column, waters)


def _waters_in(table: Table, column: str, has_finer_times: bool) -> list[str]:
    """The names in a column, if its header or they themselves say that they are of several waters."""
    is_headed = bool(_STREAM.fullmatch(column) or WATER.fullmatch(column))
    could_name = column == table.columns[0] or not has_finer_times
    # Numbers under `Water` beside the weeks are its level or temperature.
    if not (is_headed or could_name) or (table.kind(column) != "text" and not (is_headed and could_name)):
        return []
    waters = list(dict.fromkeys(first_spellings(table.texts(column)).values()))
    words = [re.findall(r"\d+|[^\W\d_]+", water.casefold()) for water in waters]
    if not (is_headed or all(any(map(_KIND_OF_WATER.fullmatch, own)) for own in words)):
        return []
    if column == "water" and column != table.columns[0] and table.kind(column) != "text":
        return []
    if all(any(map(_STATE_OF_WATER.fullmatch, own)) for own in words):
        return []
    # `Upper Ash` and `Ash 2` are parts of Ash. `Stream 1` and `Stream 2` are of no one stream.
    stems = {
        tuple(
            x
            for x in own
            if x.isalpha() and len(x) > 1 and not (_KIND_OF_WATER.fullmatch(x) or _PART_OF_ONE.fullmatch(x))
        )
        for own in words
    }
    are_parts = len(stems) == 1 and (stems != {()} or all(any(map(_PART_OF_ONE.fullmatch, own)) for own in words))
    return [] if len(waters) < 2 or are_parts else waters


def _doubt_waters(table: Table, column: str, waters: list[str]) -> None:
    header, entry = table.header(column), table.parts[column].entry
    labels_rows = column == table.columns[0] and tell_rows_apart(table, [column])
    advice = option_advice("column.stratum" if labels_rows else "ignore", header)
    cause = f"{listing((f'`{water}`' for water in waters), 4)} may be separate waters, whose fish must not be pooled."
    fix = f"To fit each on its own, use `mrlang batch` with `--by {column}`. "
    fix += f"If they are parts of one population, {advice}."
    fault = Fault(f"{table.name}, column `{header}`", cause, fix)
    if labels_rows:
        raise InputError([fault])
    # A study may yet take strata of its own from it.
    if entry:
        entry.if_unused = fault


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
