"""A trap's table, from the forms in which two samples are written: marked, caught and recaptured, or histories."""

from __future__ import annotations

import numpy as np

from mrlang.errors import InputError, error
from mrlang.tables import names
from mrlang.tables.cells.numbers import Style
from mrlang.tables.cells.store import Cells
from mrlang.tables.layouts.batches import count_fish, lists_fish
from mrlang.tables.layouts.capture_list import lists_captures
from mrlang.tables.layouts.fishery.pooling import refuse_unlike_fish
from mrlang.tables.layouts.fishery.two_samples import LETTERS
from mrlang.tables.layouts.histories import history_column, read_histories
from mrlang.tables.layouts.matrix import by_lag, looks_like_matrix
from mrlang.tables.layouts.occasions import holds_marks
from mrlang.tables.layouts.passes import as_passes
from mrlang.tables.layouts.separate_studies import refuse_several_studies
from mrlang.tables.layouts.strata import has_days_of_months
from mrlang.tables.layouts.trap import TRAP
from mrlang.tables.matcher import Layout, candidates, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.options import from_letters, renamed
from mrlang.tables.table import Column, Table
from mrlang.tables.vocabulary import EXAMINED, RECAPTURED, RELEASED, UNMARKED

_FEW_ROWS = 3
_CATCH = "caught|captured|catch|captures"
_WHOLE_SAMPLE = "whole_sample"


def as_trap_table(table: Table) -> Table:
    """A table with `unmarked` and a label for each row. One that has them is left as it is."""
    table = _with_dates(table.keeping(table.parts))
    refuse_several_studies(table)
    catches = candidates(table, UNMARKED)
    # With rivals, a study may name the one that it means.
    if len(catches) == 1:
        match(table, TRAP)
    if not catches and looks_like_matrix(table):
        return by_lag(table)
    if not catches:
        try:
            table = _with_unmarked(table)
        except InputError as problem:
            # A study may take its catch from another column, and then this is no fault.
            table.withheld |= {name: problem for name in ("unmarked", "released") if not table.find(name)}
            return table
    has_label = not names.is_count(table.columns[0]) or any(map(names.is_time, table.columns))
    if len(table) == 1 and not has_label:
        return table.keeping({"stratum": Column("stratum", Cells(["all"])), **table.parts})
    return table


def is_two_samples(table: Table) -> bool:
    """Whether `as_trap_table` made this of one marking and one later sample, which are of the same population."""
    return len(table) == 1 and _WHOLE_SAMPLE in table.parts


def _with_unmarked(table: Table) -> Table:
    if history_column(table) and not candidates(table, RELEASED):
        return _from_histories(table)
    has_counts = any(names.trap_count(table.header(c)) and not holds_marks(table, c) for c in table.columns)
    if not has_counts and len(table) > _FEW_ROWS:
        if lists_fish(table) and not lists_captures(table):
            return _from_fish(table)
        if lists_captures(table) or sum(holds_marks(table, column) for column in table.columns) > 1:
            return _from_histories(table)
    return _from_whole_catch(from_letters(table, LETTERS))


def _from_fish(table: Table) -> Table:
    samples = count_fish(table.keeping(table.parts))
    if len(samples) != 2:
        cause = f"these fish are of {len(samples)} samples, but this model takes two."
        raise error(table.name, cause, "Use a model for several samples, such as `closed`.")
    refuse_unlike_fish(table)
    caught, marked, released = (samples.counts(name) for name in ("caught", "marked", "released"))
    counts = {"released": released[:1], "recaptured": marked[1:], "unmarked": (caught - marked)[1:]}
    result = Table.of(table.name, {**counts, _WHOLE_SAMPLE: caught[1:]}, [table.name])
    result.inherit(samples)
    return result


def _from_histories(table: Table) -> Table:
    histories = read_histories(table.keeping(table.parts), keep_groups=False)
    if len(histories.occasions) != 2:
        cause = f"these histories have {len(histories.occasions)} occasions, but this model takes two samples."
        raise error(table.name, cause, "Use a model for capture histories, such as `jolly_seber`.")
    refuse_unlike_fish(table)
    first, second = histories.captures().T
    # An animal that died at its first capture was never at large.
    released = first & ~(histories.removed() & ~second)
    kinds = {"released": released, "recaptured": first & second, "unmarked": ~first & second, _WHOLE_SAMPLE: second}
    counts = {name: [histories.count[rows].sum()] for name, rows in kinds.items()}
    result = Table.of(table.name, counts, [table.name])
    result.inherit(histories.table)
    return result


def _with_dates(table: Table) -> Table:
    """Where the day and the month are in columns of their own, put the date before them."""
    has_other_times = any(names.WEEK.fullmatch(column) or names.is_date_header(column) for column in table.columns)
    is_labelled = names.is_time(table.columns[0]) and table.columns[0] not in ("year", "month", "day")
    if has_other_times or is_labelled or not has_days_of_months(table):
        return table
    years = table.texts("year") if "year" in table.parts else [None] * len(table)
    dates = []
    for year, month, day in zip(years, table.texts("month"), table.texts("day")):
        parts = [part for part in (year, month, day) if part]
        dates.append(("/" if (month or "").isdecimal() else " ").join(parts))
    return table.keeping({"date": Column("date", Cells(dates, Style(dates="mdy"))), **table.parts})


def _from_whole_catch(table: Table) -> Table:
    """The unmarked animals are the whole catch less the recaptures."""
    catches = [column for column in table.columns if names.matches(_CATCH, table.header(column))]
    examined, recaptured = map(match(table, Layout((EXAMINED, RECAPTURED))).columns.get, ("examined", "recaptured"))
    marked = [column for column in table.columns if names.gist(table.header(column)) in ("marked", "tagged")]
    if not recaptured or not (examined or catches):
        return table
    # Marked, caught and recaptured is the textbook's form, where the catch is everything in the second sample.
    if not examined and not (len(table) == 1 and marked and len(catches) == 1):
        header = table.header(catches[0])
        fix = f"If it leaves them out, {option_advice('column.unmarked', header)}. "
        fix += f"If it includes them, {option_advice('column.examined', header)}."
        cause = "there is no column `unmarked`, and this one may or may not include the recaptures."
        raise error(f"{table.name}, column `{header}`", cause, fix)
    if len(marked) == 1 and not table.find("released"):
        table = renamed(table, {marked[0]: ["released"]})
    whole = examined or catches[0]
    unmarked = table.counts(whole) - np.nan_to_num(table.counts(recaptured))
    advice = f"If it leaves them out, {option_advice('column.unmarked', table.header(whole))}."
    table.refuse(unmarked < 0, whole, "a catch of {} is fewer than its recaptures.", advice)
    message = f"`{table.header(whole)}` was taken to include the recaptures, so `unmarked` is the rest."
    table.remark(note(f"{table.name}: {message} {advice}"))
    table = table.with_numbers("unmarked", unmarked)
    return table.with_numbers(_WHOLE_SAMPLE, table.counts(whole)) if len(table) == 1 else table


def with_a_stage(table: Table) -> Table:
    """A table with no column `stage` has one life stage."""
    stage = Table.of(table.name, {"stage": ["all"] * len(table)}).parts
    return table if "stage" in table.parts else table.keeping(table.parts | stage)


# What a table's option `layout` can ask for.
LAYOUTS = {"trap": as_trap_table, "passes": as_passes, "stages": with_a_stage}
