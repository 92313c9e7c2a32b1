"""A default may not stand beside a candidate.

Where a reader would fill a role by default, such as one animal to a row, it first asks here whether a column that is
left over could fill it. A plain candidate is taken. A doubtful one stops the reading, with the options that settle it.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from mrlang.errors import Fault, InputError, Notice, error
from mrlang.tables import names
from mrlang.tables.cells.codes import missing_code
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Table

# Where rows repeat, a column of counts has some small values. Lengths and tag numbers have none.
_SMALL_COUNT = 2
_SAME_WORD = 0.8  # How alike a header must be to a name to pass for a misspelling of it.
_SHORTEST_NAME = 5
# Readers look for these to tell one layout from another, and do not go without anything if they are absent.
_SIGNS_OF_A_LAYOUT = {"released", "recaptured", "unmarked", "examined", "released_on", "recaptured_on", "count"}


def numbers_in(table: Table, column: str) -> np.ndarray | None:
    """A column's numbers, if it holds some and nothing else. Looking does not count as using it."""
    alone = table.keeping({column: table.parts[column]}).peek()
    try:
        values = alone.numbers(column)
    except InputError:
        return None
    return None if np.isnan(values).all() else values


def whole_numbers_in(table: Table, column: str) -> np.ndarray | None:
    """The values that are not blank, if all of them are whole."""
    values = numbers_in(table, column)
    if values is None:
        return None
    known = values[~np.isnan(values)]
    return known if (known % 1 == 0).all() else None


def find_code(table: Table, column: str) -> Fault | None:
    """A code for a missing value that would be taken for a measurement."""
    values = table.numbers(column)
    if (code := missing_code(values)) is None:
        return None
    cause = f"{code:g} is far from every other value, and looks like a code for a missing one."
    fix = f"If it is, {option_advice('missing', int(code) if code.is_integer() else code)}."
    return Fault(table.locate(int((values == code).argmax()), column), cause, fix)


def tell_rows_apart(table: Table, columns: Iterable[str]) -> bool:
    """Whether no two rows are alike in these columns."""
    seen = table.peek()
    return not pd.DataFrame({column: seen.texts(column) for column in columns}).duplicated().any()


def either_way(table: Table, column: str, role: str) -> str:
    """The advice for a doubtful candidate: give it the role, or ignore it."""
    header = table.header(column)
    return f"If it is, {option_advice(f'column.{role}', header)}. If not, {option_advice('ignore', header)}."


def undecided(table: Table, column: str, role: str, what: str) -> InputError:
    where = f"{table.name}, column `{table.header(column)}`"
    return error(where, f"this could be {what}.", either_way(table, column, role))


def count_column(table: Table, keys: Sequence[str], spare: Sequence[str], also: str = "$^") -> str | None:
    """The column that says how many animals each row stands for, or None if each row is one animal.

    `keys` say what a row is about, and `spare` are the columns with no role yet. Headers whose gist matches `also`
    are plain too.
    """
    plain = [column for column in spare if _says_count(table, column, also)]
    if len(plain) == 1:
        header = table.header(plain[0])
        message = f"{table.name}: `{header}` was read as the number of animals in each row."
        table.remark(note(f"{message} If it is not, {option_advice('ignore', header)}."))
        return plain[0]
    doubtful = plain or [column for column in spare if _could_be_count(table, column)]
    if not doubtful:
        return None
    what = "the number of animals in each row, and without it each row is one animal"
    # A table of counts lists each thing once. A table of single animals repeats itself.
    labels = [column for column in spare if column not in doubtful and _is_label(table, column)]
    if plain or tell_rows_apart(table, [*keys, *labels]):
        raise undecided(table, doubtful[0], "count", what)
    for column in doubtful:
        values = whole_numbers_in(table, column)
        if values is not None and np.abs(values).min() <= _SMALL_COUNT < np.abs(values).max():
            message = f"{table.name}: each row was read as one animal, but `{table.header(column)}` could be a count."
            table.remark(Notice("unused-column", f"{message} {either_way(table, column, 'count')}"))
    return None


def _says_count(table: Table, column: str, also: str) -> bool:
    header = table.header(column)
    if not (names.says_number(header) or names.matches(also, header)) or numbers_in(table, column) is None:
        return False
    return not _numbers_the_rows(table, column)


def _numbers_the_rows(table: Table, column: str) -> bool:
    """`No.` and `Fish` may be serial numbers or tags. Unlike counts, those rise from row to row."""
    values = whole_numbers_in(table, column)
    could_name = set(names.words(table.header(column))) <= {"no", "nr", "num", "number", "fish", ""}
    if values is None or len(values) < 3:
        return False
    steps = np.diff(values)
    is_tag = len(values) > 5 and len(np.unique(values)) == len(values) and values.min() > len(values)
    return bool((steps == 1).all() or (could_name and ((steps > 0).all() or is_tag)))


def _could_be_count(table: Table, column: str) -> bool:
    values = whole_numbers_in(table, column)
    if values is None or np.abs(values).max() <= 1 or _numbers_the_rows(table, column):
        return False
    return not _is_attribute(table, column)


def _is_attribute(table: Table, column: str) -> bool:
    described = any(map(names.ATTRIBUTE.fullmatch, names.words(table.header(column))))
    return described or names.is_time(column)


def _is_label(table: Table, column: str) -> bool:
    """Whether a column sorts the rows into a few kinds, as a site does and a tag or a remark does not."""
    kinds = set(table.keeping({column: table.parts[column]}).peek().texts(column))
    return 2 * len(kinds) <= len(table)


def passed_over(table: Table) -> list[Notice]:
    """The model did without a column that it looked for, while one that is left over looks like it."""
    spare = {column: part.header for column, part in table.parts.items() if part.entry and not part.entry.used}
    notices = []
    for name in sorted(table.sought - _SIGNS_OF_A_LAYOUT):
        misspelt = difflib.get_close_matches(name, spare, 1, _SAME_WORD) if len(name) >= _SHORTEST_NAME else []
        for column in (names.synonyms(name, spare) or misspelt)[:1]:
            message = f"{table.name}: the model did without a column `{name}`, but `{spare[column]}` could be it."
            notices.append(Notice("unused-column", f"{message} {either_way(table, column, name)}"))
    return notices
