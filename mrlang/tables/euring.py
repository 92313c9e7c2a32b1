"""EURING's codes for a bird's age, which look like years and are not.

1 is a chick, and 3 is full-grown in the year of its hatching. Every code from 4 on is of a bird that hatched in an
earlier year. 0 and 2 are of unknown age.
"""

from __future__ import annotations

import re
from dataclasses import replace

from mrlang.errors import Fault, listing
from mrlang.tables import names
from mrlang.tables.cells.store import Cells
from mrlang.tables.notes import note, option_advice
from mrlang.tables.options import renamed
from mrlang.tables.table import Table

ROLE, PREFIX = "euring_age", "EURING "
_CODE = re.compile(r"(\d)(?:[.,]0+| ?J)?|([A-H])", re.IGNORECASE)
_OF_RINGING = re.compile(r"euring|ring(s|ed|ing|no|nr)?|band(s|ed|ing)?|scheme")


def _code(text: str | None) -> str | None:
    return (found[1] or found[2].upper()) if (found := _CODE.fullmatch(text or "")) else None


def with_euring_ages(table: Table) -> Table:
    """The column that is given as `euring_age` becomes `age`. Each cell names its code, so that releases of two codes
    stay apart, and a saved table reads as it did."""
    chosen = [column for column, part in table.parts.items() if part.is_chosen]
    column = next((c for c in chosen if c == ROLE or (c == "age" and "euring" in table.header(c).casefold())), None)
    if column is None:
        return table
    texts = [text and PREFIX + (_code(text) or text) for text in table.peek().texts(column)]
    table = renamed(table, {column: ["age"]})
    table = table.keeping(
        table.parts | {"age": replace(table.parts["age"], cells=Cells(texts), rows=None, origin=None)}
    )
    message = f"in `{table.header('age')}`, EURING's 1 and 3 are age class 1, and codes from 4 on are 2+."
    table.remark(note(f"{table.name}: {message}"))
    return table


def age_class(text: str | None) -> str | None:
    """The class of a cell that `with_euring_ages` wrote, if its code tells one. Any other stays as it is."""
    code = _code(text.removeprefix(PREFIX)) if text and text.startswith(PREFIX) else None
    return text if code in (None, "0", "2") else "1" if code in ("1", "3") else "2+"


def doubt_of_ages(table: Table, column: str, are_birds: bool = False) -> Fault | None:
    """Ages could be codes if they are of ringed birds, or skip the 2 that few birds are given."""
    part = table.parts[column]
    if part.is_chosen or part.entry is None:
        return None
    texts = set(table.peek().texts(column)) - {None}
    codes = sorted({_code(text) or "" for text in texts})
    # As codes, 1, 2 and 3 alone would be a study with no adults.
    if not all(codes) or not any("4" <= code <= "9" or (code == "3" and "2" not in codes) for code in codes):
        return None
    headers = (entry.header for account in table.accounts for entry in account.columns)
    are_ringed = any(_OF_RINGING.fullmatch(word) for header in headers for word in names.words(header))
    has_suffix = any(text.upper().endswith("J") for text in texts if text)
    if not (are_birds or are_ringed or has_suffix or ("1" in codes and "2" not in codes and len(codes) > 2)):
        return None
    cause = f"these ages ({listing(codes, 10)}) could be years, or codes in which 3 is a bird of the year."
    fix = f"If they are EURING's codes, {option_advice(f'column.{ROLE}', part.header)}. "
    fix += f"If they are years, {option_advice('column.age', part.header)}. "
    fix += "For other codes, write 1 for the young and 2+ for adults."
    return Fault(f"{table.name}, column `{part.header}`", cause, fix)
