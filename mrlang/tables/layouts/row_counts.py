"""How many animals a row stands for. It is one only if no column that is left over could say otherwise."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrlang.errors import InputError, error, faults_of, listing
from mrlang.tables import names
from mrlang.tables.identity import number_labels
from mrlang.tables.matcher import Bound, undecided
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import is_label, numbers_in, tell_rows_apart, whole_numbers_in
from mrlang.tables.table import Table

# Where rows repeat, a column of counts has some small values. Lengths and tag numbers have none.
_SMALL_COUNT = 2
_UNEVEN = 4  # Counts differ by more than this factor, where the sizes of animals seldom do.
_FEW_ROWS = 8
_ROW_NUMBERS = re.compile(r"x|row|index|unnamed_0|column_1")  # As R and pandas write them.


def with_count(bound: Bound, role: str = "count", keys: Sequence[str] = (), not_these: Sequence[str] = ()) -> Bound:
    """The same, with any column of counts in this role. Its other roles, and the `keys`, say what a row is about."""
    if role in bound:
        return bound
    table, has_tags = bound.table, "id" in bound or "tag" in bound
    spare = [column for column in bound.spare if column not in (*keys, *not_these)]
    headed = [column for column in spare if names.says_number(table.header(column))]
    plain = [c for c in headed if numbers_in(table, c) is not None and not _numbers_the_rows(table, c)]
    if len(plain) == 1:
        header = table.header(plain[0])
        message = f"{table.name}: `{header}` was read as the number of animals in each row."
        table.remark(note(f"{message} If it is not, {option_advice('ignore', header)}."))
        return bound.having(role, plain[0])
    worded = [c for c in headed if numbers_in(table, c) is None and not _could_name(table.header(c))]
    if unclear := plain or [column for column in worded if any(table.peek().texts(column))]:
        raise _undecided(table, unclear, role)
    weights = [column for column in spare if names.matches("weights?|wt|size", table.header(column))]
    possible = [column for column in spare if column in weights or not names.is_attribute(table.header(column))]
    whole = {column: values for column in possible if (values := _several_in(table, column)) is not None}
    if not whole:
        return bound
    # A table of counts lists each thing once. A table of single animals repeats itself.
    doubtful = [column for column in whole if column not in weights]
    labels = [column for column in spare if column not in doubtful and is_label(table, column)]
    about = bound.having("id", None).columns.values()
    is_tallied = tell_rows_apart(table, [*keys, *about, *labels])
    if doubtful and is_tallied and not has_tags:
        raise _undecided(table, doubtful, role)
    for column in whole if is_tallied else () if has_tags else doubtful:
        sizes = np.abs(whole[column])
        is_uneven = is_tallied and sizes.max() > _UNEVEN * sizes.min()
        if (sizes.min() <= _SMALL_COUNT < sizes.max() or is_uneven) and (entry := table.parts[column].entry):
            # The model may yet use it as a covariate.
            entry.if_unused = faults_of(_undecided(table, [column], role))[0]
    return bound


def refuse_copied_counts(table: Table, counts: Sequence[str], not_these: Sequence[str] = ()) -> None:
    """In a table that otherwise counts each kind of animal once, a row that says just what another does is a slip.

    The columns `not_these` do not tell two rows apart.
    """
    seen = table.peek()
    numbers = [values for column in counts if (values := numbers_in(table, column)) is not None]
    columns = [c for c in table.columns if c in counts or not (c in not_these or _ROW_NUMBERS.fullmatch(c))]
    if not numbers or not (keys := [column for column in columns if column not in counts]):
        return
    rows = pd.DataFrame({column: number_labels(seen.texts(column)) for column in columns})
    is_copy = rows.duplicated().to_numpy() & (np.nan_to_num(numbers).max(0) > 1)
    if is_copy.any() and not rows.drop_duplicates().duplicated(keys).any():
        same = np.flatnonzero((rows == rows.iloc[int(is_copy.argmax())]).all(axis=1))
        fix = "Keep one of them. If each is of other animals, add them up into one row."
        raise error(table.locate_all(same), "these rows are copies, so their animals would be counted again.", fix)


def _could_name(header: str) -> bool:
    return set(names.words(header)) <= {"no", "nr", "num", "number", "fish", ""}


def _undecided(table: Table, columns: Sequence[str], role: str) -> InputError:
    if len(columns) == 1:
        what = "the number of animals in each row, and without it each row is one animal"
        return undecided(table, columns[0], role, what)
    headers = [table.header(column) for column in columns]
    cause = f"any of {listing(f'`{header}`' for header in headers)} could be the number of animals in each row."
    fix = f"If one alone is, name it: {option_advice(f'column.{role}', headers[0])}. "
    fix += f"If none is, {option_advice('ignore', ','.join(headers))}. "
    fix += "If each counts one group, give every group its own rows, with the columns `group` and `count`."
    return error(table.name, cause, fix)


def _numbers_the_rows(table: Table, column: str) -> bool:
    """`No.` and `Fish` may be serial numbers or tags. Unlike counts, those rise from row to row or never repeat."""
    values = whole_numbers_in(table, column)
    if values is None or len(values) < 3:
        return False
    could_name = _could_name(table.header(column))
    steps, is_long = np.diff(values), len(values) > _FEW_ROWS
    if (steps == 1).all():
        return is_long or could_name or not names.says_number(table.header(column))
    is_tag = len(np.unique(values)) == len(values) and values.min() > len(values)
    return could_name and is_long and bool((steps > 0).all() or is_tag)


def _several_in(table: Table, column: str) -> np.ndarray | None:
    """A column's whole numbers, if they are neither flags nor the rows' own numbers."""
    values = whole_numbers_in(table, column)
    return None if values is None or np.abs(values).max() <= 1 or _numbers_the_rows(table, column) else values
