"""What a column holds, going by its cells. Looking does not count as using it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from mrlang.errors import Fault
from mrlang.tables import names
from mrlang.tables.cells.codes import missing_code
from mrlang.tables.cells.numbers import TRUTHS
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Table

_LEAST_SURE_CODE = 99
_ONE_TYPO_IN = 20
_FEW_ROWS, _PROBES = 8, 40


def numbers_in(table: Table, column: str) -> np.ndarray | None:
    """A column's numbers, if most of its cells are numbers.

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
    spare = [c for c in table.columns if c not in keys and not names.is_count(c) and is_label(table, c)]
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


def is_label(table: Table, column: str) -> bool:
    """Whether a column sorts the rows into a few kinds, as a site does and a tag or a remark does not."""
    kinds = set(table.keeping({column: table.parts[column]}).peek().texts(column))
    return 2 * len(kinds) <= len(table)
