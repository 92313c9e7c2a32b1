"""Read a table from a file or a DataFrame."""

from __future__ import annotations

import stat
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from mrlang import limits
from mrlang.errors import Place, error, suggest
from mrlang.tables.cells.numbers import Style
from mrlang.tables.cells.store import cell_text, cells_of, clean
from mrlang.tables.formats.delimited import read_delimited, to_utf8
from mrlang.tables.formats.grid import check_size
from mrlang.tables.formats.mark import read_mark
from mrlang.tables.formats.sheet import drop_row_numbers, drop_totals, find_table, name_columns, named_totals
from mrlang.tables.formats.workbook import read_workbook
from mrlang.tables.names import COUNT, meaning, normalise
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Column, Origin, Table

OPTIONS = {
    "sheet": "The sheet of a workbook, by name or by number from 1.",
    "dates": 'The order of a date like 03/04/2021: "dmy", "mdy" or "ymd".',
    "decimal": 'The decimal mark: "." or ",".',
    "encoding": 'The encoding of a text file, such as "cp1250".',
    "year": "The year in which the season starts, which turns days of the year into dates.",
    "header_row": "The number of the row that holds the headers.",
    "columns": 'New names for columns, each written like column.unmarked = "Wild fish".',
    "groups": "The number of groups in a MARK .inp file whose records also hold covariates.",
}
_CHOICES = {"dates": ("dmy", "mdy", "ymd"), "decimal": (".", ",")}
_RANGES = {"year": (1000, 9000), "header_row": (1, limits.ROWS), "groups": (1, limits.COLUMNS)}


def read_table(
    source: Path | pd.DataFrame,
    name: str,
    options: Mapping[str, object] = MappingProxyType({}),
    place: Place | None = None,
) -> Table:
    given = {key: _option(key, value, place or name) for key, value in options.items() if value is not None}
    style = Style(given.get("decimal"), given.get("dates"), given.get("year"))

    def accept(what: str, *usable: str) -> None:
        for key in ("sheet", "encoding", "header_row", "groups"):
            if key in given and key not in usable:
                raise error(
                    place or name, f"the option `{key}` does not apply to {name}, which is {what}.", "Remove it."
                )

    if isinstance(source, pd.DataFrame):
        accept("a DataFrame")
        table = _from_frame(source, name, style)
    elif (data := _load(Path(source), name, place)).startswith(b"PK\x03\x04"):
        accept("a workbook", "sheet", "header_row")
        table = find_table(read_workbook(data, name, given.get("sheet")), name, style, given.get("header_row"))
    else:
        data, notices = to_utf8(data, name, given.get("encoding"))
        if Path(source).suffix.lower() == ".inp":
            accept("a MARK file", "encoding", "groups")
            table = read_mark(data, name, given.get("groups"))
        else:
            accept("a text file", "encoding", "header_row")
            table = find_table(read_delimited(data, name), name, style, given.get("header_row"))
        table.remark(*notices)
    if not len(table) and not given.get("allow_empty"):
        raise error(name, "the table has no rows of data.", "Add a row for each record below the header.")
    return _map_columns(table, given["columns"], place) if given.get("columns") else table


def _option(key: str, value: Any, where: Place | str) -> Any:
    if key == "allow_empty":
        return bool(value)
    if key not in OPTIONS:
        raise error(where, f"`{key}` is not an option for reading a table.", suggest(key, OPTIONS, "options"))
    if key == "columns":
        if not isinstance(value, Mapping):
            raise error(
                where,
                "columns are mapped one at a time.",
                f"To map one, {option_advice('column.unmarked', 'Wild fish')}.",
            )
        return {str(new): cell_text(clean(old)) or str(old) for new, old in value.items()}
    text = value if isinstance(value, str) else cell_text(clean(value)) or ""
    if key in _CHOICES:
        valid, text = text.lower() in _CHOICES[key], text.lower()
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


def _load(path: Path, name: str, place: Place | None) -> bytes:
    too_large = f"{name} is larger than {limits.TABLE_BYTES // 10**6} MB, which is the limit."
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise error(place, f"{name} is a folder, not a table.", "Name a CSV, .xlsx or .inp file in it.")
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            size = status.st_size if stat.S_ISREG(status.st_mode) else limits.TABLE_BYTES
            data = file.read(size + 1) if size <= limits.TABLE_BYTES else None
    except FileNotFoundError:
        near = [
            other.name for other in path.parent.glob("*") if other.suffix.lower() in (".csv", ".tsv", ".xlsx", ".inp")
        ]
        fix = (
            suggest(path.name, sorted(near), "tables") if near else f"Check the path: it was read as {path.absolute()}."
        )
        raise error(place, f"there is no file {name}.", fix) from None
    except (OSError, ValueError) as problem:
        cause = f"{name} cannot be read: {getattr(problem, 'strerror', None) or problem}."
        raise error(place, cause, "Check the path, and close the file in any program that locks it.") from None
    if data is None or len(data) > limits.TABLE_BYTES:
        raise error(place, too_large, "Keep only the seasons and columns that the study needs.")
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise error(name, "this is an old .xls workbook, or one with a password.", "Save it as plain .xlsx or CSV.")
    return data


def _from_frame(frame: pd.DataFrame, name: str, style: Style) -> Table:
    check_size(name, len(frame) + 1, frame.shape[1])
    series = [(header, frame.iloc[:, i]) for i, header in enumerate(frame.columns)]
    index = frame.index
    # Filtering, sorting or joining frames leaves old row numbers in the index, and those are not strata.
    has_labels = not all(COUNT.fullmatch(meaning(normalise(header))) for header in frame.columns[:1])
    numbered = (
        index.nlevels == 1 and index.dtype.kind in "iu" and (has_labels or index.equals(pd.RangeIndex(len(index))))
    )
    if any(level is not None for level in index.names) or not numbered:
        levels = [index.get_level_values(i) for i in range(index.nlevels)]
        series = [
            (level.name or "index", pd.Series(level)) for level in levels if level.name not in frame.columns
        ] + series
    if not series:
        raise error(name, "the DataFrame has no columns.", "Give it a column for each thing recorded.")
    style = replace(style, sample=[cell for _, cells in series if cells.dtype.kind == "O" for cell in cells.iloc[:40]])
    rows = np.arange(len(frame))
    origin = Origin(name, rows + 1)
    columns = [Column(cell_text(clean(header)) or "", cells_of(cells, style), None, origin) for header, cells in series]
    table = Table(name, name_columns(columns), origin, rows)
    if (blank := frame.isna().all(axis=1).to_numpy()).any() and len(series) == frame.shape[1]:
        table = table.take(~blank)
    return drop_row_numbers(drop_totals(table, named_totals(table)))


def _map_columns(table: Table, mapping: Mapping[str, str], place: Place | None) -> Table:
    new_names: dict[str, list[str]] = {}
    for new, header in mapping.items():
        exact = [column for column in table.columns if table.header(column) == header.strip()]
        old = exact[0] if len(exact) == 1 else table.find(header)
        if old is None:
            fix = suggest(header, map(table.header, table.columns), "headers")
            raise error(place, f"{table.name} has no column `{header}` to use as `{new}`.", fix)
        new_names.setdefault(old, []).append(normalise(new))
    taken = {new for group in new_names.values() for new in group}
    parts = {}
    for column, part in table.parts.items():
        for key in new_names.get(column, [f"{column}_in_file" if column in taken else column]):
            parts[key] = part if key == column else replace(part, twin=None)
    return table.keeping(parts)
