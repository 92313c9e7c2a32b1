"""The options for reading a table, and those among them that act on its columns."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mrlang import limits
from mrlang.errors import Place, error, suggest
from mrlang.tables.cells.numbers import read_number
from mrlang.tables.cells.store import cell_text, clean
from mrlang.tables.names import DISPLACED, normalise
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Table

OPTIONS = {
    "sheet": "The sheet of a workbook, by name or by number from 1.",
    "dates": 'The order of a date like 03/04/2021: "dmy", "mdy" or "ymd".',
    "decimal": 'The decimal mark: "." or ",".',
    "encoding": 'The encoding of a text file, such as "cp1250".',
    "year": "The year in which the season starts, which turns days of the year into dates.",
    "date_origin": 'What dates that are numbers count from: "excel" for 1900, or "r" for 1970.',
    "hidden_rows": 'What to do with the hidden rows of a workbook: "skip" or "keep".',
    "header_row": "The number of the row that holds the headers.",
    "headers": "Names for the first columns, as a list, which are used if the file has no row of headers.",
    "unit": 'The unit of coordinates: "m", "km", "ft", "miles", "degrees", or a number of metres.',
    "columns": 'New names for columns, each written like column.unmarked = "Wild fish".',
    "groups": "The number of groups in a MARK .inp file whose records also hold covariates.",
    "ignore": "The header of a column to leave out, or a list of them.",
    "missing": "A code that stands for a missing value, such as -999, or a list of them.",
    "blanks": 'What a blank among recaptures or detections is: "zero" or "unknown".',
    "occasions": "The occasions of capture histories in order of time, as a list of their headers or labels.",
    "states": "The letters or digits in capture histories that are states, as a list.",
    "unseen": "The letter or digit in capture histories that means not caught, if it is not 0.",
    "overlap": 'The chops in a table of them that the table of tagged carcasses lists too: "all" or "none".',
}
METRES_IN, DEGREES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "miles": 1609.344}, "degrees"
_SUBSCRIPT = re.compile(r"(?<=^[A-Za-z])([_. ]?[ijt]\.?|[(\[{][ijt][)\]}]|[\u1d62\u2c7c\u209c])$")
_CHOICES = {
    "dates": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "date_origin": ("excel", "r"),
    "hidden_rows": ("skip", "keep"),
    "overlap": ("all", "none"),
    "blanks": ("zero", "unknown"),
}
_RANGES = {"year": (1000, 9000), "header_row": (1, limits.ROWS), "groups": (1, limits.COLUMNS)}


def _text(value: object) -> str:
    return value if isinstance(value, str) else cell_text(clean(value)) or ""


def checked_option(key: str, value: Any, where: Place | str) -> Any:
    if key == "allow_empty":
        return bool(value)
    if key not in OPTIONS:
        raise error(where, f"`{key}` is not an option for reading a table.", suggest(key, OPTIONS, "options"))
    if key == "columns":
        if not isinstance(value, Mapping):
            fix = f"To map one, {option_advice('column.unmarked', 'Wild fish')}."
            raise error(where, "columns are mapped one at a time.", fix)
        return {str(new): cell_text(clean(old)) or str(old) for new, old in value.items()}
    if key in ("ignore", "missing", "occasions", "states", "headers"):
        return [_text(item) for item in (value if isinstance(value, list | tuple) else [value])]
    text = _text(value)
    if key in _CHOICES:
        valid, text = text.lower() in _CHOICES[key], text.lower()
    elif key == "unit":
        valid = text in (*METRES_IN, DEGREES) or (re.fullmatch(r"\d*\.?\d+", text) is not None and float(text) > 0)
    elif key == "unseen":
        valid = len(text) == 1 and text.isascii()
    elif key in _RANGES:
        valid = text.isdecimal() and len(text) < 10 and _RANGES[key][0] <= int(text) <= _RANGES[key][1]
    else:
        valid = len(text) < 200 and (key == "sheet" or _is_encoding(text))
    if not valid:
        raise error(where, f"the option `{key}` cannot be `{text}`.", f"It takes t{OPTIONS[key][1:]}")
    return int(text) if key in _RANGES else text


def _is_encoding(name: str) -> bool:
    try:
        return bool("a".encode(name))
    except (LookupError, ValueError):
        return False


def column_headed(table: Table, header: str) -> str | None:
    exact = [column for column in table.columns if table.header(column) == header.strip()]
    return exact[0] if len(exact) == 1 else table.find(header)


def listed_headers(table: Table, items: Sequence[str]) -> list[str]:
    """The command line gives a list as one text with commas, but a header may hold a comma too."""
    return [header for item in items for header in ([item] if column_headed(table, item) else item.split(","))]


def ignore_columns(table: Table, headers: Sequence[str], place: Place | None) -> Table:
    ignored = {required_column(table, header, "to ignore", place) for header in headers}
    if len(ignored) == len(table.columns):
        raise error(place or table.name, f"every column of {table.name} is ignored.", "Ignore fewer.")
    for column in ignored:
        if entry := table.parts[column].entry:
            entry.ignored = True
    return table.keeping({column: part for column, part in table.parts.items() if column not in ignored})


def required_column(table: Table, header: str, purpose: str, place: Place | None = None) -> str:
    if found := column_headed(table, header):
        return found
    fix = suggest(header, map(table.header, table.columns), "headers")
    raise error(place, f"{table.name} has no column `{header}` {purpose}.", fix)


def map_columns(table: Table, mapping: Mapping[str, str], place: Place | None) -> Table:
    new_names: dict[str, list[str]] = {}
    for new, header in mapping.items():
        new_names.setdefault(required_column(table, header, f"to use as `{new}`", place), []).append(normalise(new))
    return renamed(table, new_names)


def renamed(table: Table, new_names: Mapping[str, Sequence[str]]) -> Table:
    """The table with other names for some columns. One that had such a name gives it up."""
    taken = {new for group in new_names.values() for new in group}
    parts = {}
    for column, part in table.parts.items():
        for key in new_names.get(column, [column + DISPLACED if column in taken else column]):
            is_renamed = column in new_names or key != column
            parts[key] = replace(part, twin=None, is_chosen=column in new_names) if is_renamed else part
    return table.keeping(parts)


def with_usual_headers(table: Table, usual: Sequence[str]) -> Table:
    """R and pandas number the columns of a file that has no header. They get the names that the file's would."""
    count = len(table.columns)
    numbered = ([f"v{n + 1}" for n in range(count)], [str(n) for n in range(count)])
    if not 0 < len(usual) <= count or list(table.columns) not in numbered:
        return table
    keys = [*map(normalise, usual), *(f"column_{n + 1}" for n in range(len(usual), count))]
    return table.keeping({key: replace(part, header=key) for key, part in zip(keys, table.parts.values())})


def from_letters(table: Table, notations: Sequence[Mapping[str, str]]) -> Table:
    """Name the columns of a table that is headed by all of one textbook's letters. Case tells `M` from `m`."""
    by_header = {_SUBSCRIPT.sub("", part.header): column for column, part in table.parts.items()}
    for roles in notations:
        if all(letter in by_header and not table.parts[by_header[letter]].is_chosen for letter in roles):
            table = renamed(table, {by_header[letter]: [role] for letter, role in roles.items()})
            said = ", ".join(f"`{table.header(role)}` as `{role}`" for role in roles.values())
            table.remark(note(f"{table.name}: read {said}."))
            break
    return table


def blank_codes(table: Table, codes: Sequence[str]) -> Table:
    """Make a blank of every cell that holds one of these codes."""
    spellings = {code.strip().casefold() for item in codes for code in item.split(",")}
    numbers = {read_number(code, ".") for code in spellings} - {None}

    def is_code(text: str | None) -> bool:
        spelled = (text or "").casefold()
        return spelled in spellings or read_number(spelled.replace(",", "."), ".") in numbers

    parts = dict(table.parts)
    for column, part in table.parts.items():
        coded = np.array([is_code(text) for text in part.cells.texts])[part.codes()]
        if coded.any():
            rows = np.arange(len(table)) if part.rows is None else part.rows
            parts[column] = replace(part, rows=np.where(coded, -1, rows))
    return table.keeping(parts)
