"""A default may not stand beside a candidate.

Where a reader would fill a role by default, such as one animal to a row, it first asks here whether a column that is
left over could fill it. A plain candidate is taken. A doubtful one stops the reading, with the options that settle it.
"""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from mrlang.errors import Fault, InputError, Notice, error, faults_of, listing
from mrlang.tables import names
from mrlang.tables.cells.codes import missing_code
from mrlang.tables.cells.numbers import TRUTHS
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Table

# Where rows repeat, a column of counts has some small values. Lengths and tag numbers have none.
_SMALL_COUNT = 2
_UNEVEN = 4  # Counts differ by more than this factor, where the sizes of animals seldom do.
_LEAST_SURE_CODE = 99
_ONE_TYPO_IN = 20
_FEW_ROWS, _PROBES = 8, 40
_SAME_WORD = 0.8  # How alike a header must be to a name to pass for a misspelling of it.
_SHORTEST_NAME = 5
# Readers look for these to tell one layout from another, and do not go without anything if they are absent.
_SIGNS_OF_A_LAYOUT = {"released", "recaptured", "unmarked", "examined", "released_on", "recaptured_on", "count"}


def numbers_in(table: Table, column: str) -> np.ndarray | None:
    """A column's numbers, if most of its cells are numbers. Looking does not count as using it.

    The other cells are NaN here, so that a typo cannot hide a candidate. It is reported when the column is read.
    """
    part = table.parts[column]
    parsed, codes = part.cells.numbers(names.is_count(part.header)), part.codes()
    values = np.where(parsed.bad, np.nan, parsed.values)[codes]
    found = int((~np.isnan(values)).sum())
    return values if found and found >= parsed.bad[codes].sum() else None


def whole_numbers_in(table: Table, column: str) -> np.ndarray | None:
    """The values that are not blank, if they are whole but for a rare typo."""
    values = numbers_in(table, column)
    if values is None:
        return None
    known = values[~np.isnan(values)]
    return known if (known % 1 != 0).sum() <= len(known) // _ONE_TYPO_IN else None


def flags_in(table: Table, column: str, words: Mapping[str, float] | None = None) -> np.ndarray | None:
    """1, 0 or NaN for each row, if the column holds nothing but yes, no, these other words and blanks."""
    meanings = {"1": 1.0, "0": 0.0, "1.0": 1.0, "0.0": 0.0, "t": 1.0, "f": 0.0, **TRUTHS, **(words or {})}
    part = table.parts[column]
    probes = (table.text_at(row, column) for row in range(min(len(table), _PROBES)))
    if any(text and text.casefold() not in meanings for text in probes):
        return None
    texts = part.cells.texts
    values = np.array([meanings.get(text.casefold(), np.inf) if text else np.nan for text in texts])[part.codes()]
    return None if np.isinf(values).any() or np.isnan(values).all() else values


def percent_signs(table: Table, column: str) -> str | None:
    """What to say of a column whose percent signs have divided it by 100, to a study that may do so again."""
    cells = table.parts[column].cells
    probes = (table.text_at(row, column) or "" for row in range(0 if cells.kind else min(len(table), _PROBES)))
    if (signed := next((text for text in probes if text.endswith("%")), None)) is None:
        return None
    where = f"{table.name}, column `{table.header(column)}`"
    return f"{where}: a percent sign already divides by 100, so `{signed}` is read as a share of 1."


def code_in(table: Table, column: str) -> float | None:
    """A code for a missing value that would be taken for a measurement."""
    code = missing_code(table.numbers(column))
    # Someone who has named the codes has said that 9999 is none. Nothing measures -999.
    return None if code and code > -_LEAST_SURE_CODE and table.option("missing") else code


def find_code(table: Table, column: str) -> Fault | None:
    if (code := code_in(table, column)) is None:
        return None
    cause = f"{code:g} is far from every other value, and looks like a code for a missing one."
    fix = f"If it is, {option_advice('missing', int(code) if code.is_integer() else code)}."
    fix += f" If it is a true value, {option_advice('missing', 'NA')}." * (code > -_LEAST_SURE_CODE)
    return Fault(table.locate(int((table.numbers(column) == code).argmax()), column), cause, fix)


def repeat_advice(table: Table, keys: Sequence[str]) -> str:
    """What to do about rows that are alike in their `keys`, going by the fewest other columns that tell them apart."""
    fix = "Keep one row for each stratum, or add them up with `group by`."
    spare = [c for c in table.columns if c not in keys and not names.is_count(c) and _is_label(table, c)]
    for columns in (chosen for size in (1, 2, 3) for chosen in combinations(spare[:_FEW_ROWS], size)):
        if tell_rows_apart(table, [*keys, *columns]):
            headers = " and ".join(f"`{table.header(column)}`" for column in columns)
            options = " ".join(f"--by {column}" for column in columns)
            return f"{fix} To fit each {headers} on its own, use `mrlang batch` with `{options}`."
    return fix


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


def count_column(
    table: Table,
    keys: Sequence[str],
    spare: Sequence[str],
    also: str = "$^",
    has_ids: bool = False,
    role: str = "count",
) -> str | None:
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
    if not plain:
        _check_empty_counts(table, spare)
    weights = [column for column in spare if names.matches("weights?|wt|size", table.header(column))]
    possible = [column for column in spare if column in weights or not names.is_attribute(table.header(column))]
    whole = {column: values for column in possible if (values := _several_in(table, column)) is not None}
    weights = [column for column in weights if column in whole]
    doubtful = plain or [column for column in whole if column not in weights]
    if not doubtful and not weights:
        return None
    # A table of counts lists each thing once. A table of single animals repeats itself.
    labels = [column for column in spare if column not in doubtful and _is_label(table, column)]
    is_tallied = tell_rows_apart(table, [*keys, *labels])
    if plain or (doubtful and is_tallied and not has_ids):
        raise _undecided_count(table, doubtful, role)
    for column in (*doubtful, *weights) if is_tallied else () if has_ids else doubtful:
        sizes = np.abs(whole[column])
        is_uneven = is_tallied and sizes.max() > _UNEVEN * sizes.min()
        if (sizes.min() <= _SMALL_COUNT < sizes.max() or is_uneven) and (entry := table.parts[column].entry):
            # The model may yet use it as a covariate.
            entry.if_unused = faults_of(_undecided_count(table, [column], role))[0]
    return None


def _check_empty_counts(table: Table, spare: Sequence[str]) -> None:
    for column in spare:
        header = table.header(column)
        if names.says_number(header) and not _could_name(header) and numbers_in(table, column) is None:
            message = f"{table.name}: `{header}` holds no counts, so each row was read as one animal."
            table.remark(Notice("unused-column", message))


def _could_name(header: str) -> bool:
    return set(names.words(header)) <= {"no", "nr", "num", "number", "fish", ""}


def _undecided_count(table: Table, columns: Sequence[str], role: str) -> InputError:
    if len(columns) == 1:
        what = "the number of animals in each row, and without it each row is one animal"
        return undecided(table, columns[0], role, what)
    headers = [table.header(column) for column in columns]
    cause = f"any of {listing(f'`{header}`' for header in headers)} could be the number of animals in each row."
    fix = f"If one alone is, name it: {option_advice(f'column.{role}', headers[0])}. "
    fix += f"If none is, {option_advice('ignore', ','.join(headers))}. "
    fix += "If each counts one group, give every group its own rows, with the columns `group` and `count`."
    return error(table.name, cause, fix)


def _says_count(table: Table, column: str, also: str) -> bool:
    header = table.header(column)
    if not (names.says_number(header) or names.matches(also, header)) or numbers_in(table, column) is None:
        return False
    return not _numbers_the_rows(table, column)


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
