"""Read a table from a file or a DataFrame."""

from __future__ import annotations

import stat
from collections.abc import Collection, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import pandas as pd

from mrlang import limits
from mrlang.errors import Place, error, suggest
from mrlang.tables.account import Account
from mrlang.tables.cells.numbers import Style
from mrlang.tables.euring import with_euring_ages
from mrlang.tables.formats.delimited import read_delimited, to_utf8
from mrlang.tables.formats.dialects import plain_headers, plain_text
from mrlang.tables.formats.frame import read_frame
from mrlang.tables.formats.mark import is_mark, read_mark
from mrlang.tables.formats.opened import open_workbook
from mrlang.tables.formats.sheet import find_table
from mrlang.tables.formats.workbook import is_workbook
from mrlang.tables.leftovers import without_flagged_rows
from mrlang.tables.options import (
    blank_codes,
    checked_option,
    column_headed,
    ignore_columns,
    listed_headers,
    map_columns,
    with_usual_headers,
)
from mrlang.tables.table import Table

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".inp")
_FORMAT_OPTIONS = {
    "a DataFrame": (),
    "a workbook": ("sheet", "header_row", "hidden_rows"),
    "a MARK file": ("encoding", "groups"),
    "a text file": ("encoding", "header_row"),
}


def read_table(
    source: Path | pd.DataFrame,
    name: str,
    options: Mapping[str, object] = MappingProxyType({}),
    place: Place | None = None,
    shared: Collection[str] = (),
) -> Table:
    """`shared` names the options that were given for several tables at once, and so need not fit this one."""
    given = {key: checked_option(key, value, place or name) for key, value in options.items() if value is not None}
    table, form = _parse(source, name, given, place)
    table = with_usual_headers(table, given.get("headers", ()))
    of_formats = {key for keys in _FORMAT_OPTIONS.values() for key in keys}
    unfit = [key for key in given if key in of_formats and key not in _FORMAT_OPTIONS[form]]
    for key in (key for key in unfit if key not in shared):
        raise error(place or name, f"the option `{key}` does not apply to {name}, which is {form}.", "Remove it.")
    if not len(table) and not given.get("allow_empty"):
        raise error(name, "the table has no rows of data.", "Add a row for each record below the header.")

    def fits(option: str, header: str, label: str) -> bool:
        if option in shared and not column_headed(table, header):
            unfit.append(label)
            return False
        return True

    mapping = {
        new: old for new, old in given.get("columns", {}).items() if fits(f"column.{new}", old, f"column.{new}={old}")
    }
    ignored = [old for old in listed_headers(table, given.get("ignore", [])) if fits("ignore", old, f"ignore={old}")]
    table = map_columns(ignore_columns(table, ignored, place), mapping, place)
    table = without_flagged_rows(table if mapping else plain_headers(table))
    table.accounts += (Account(name, unfit=frozenset(unfit) if shared else None, options=given),)
    return with_euring_ages(blank_codes(table, given["missing"]) if "missing" in given else table)


def _parse(source: Path | pd.DataFrame, name: str, given: Mapping[str, Any], place: Place | None) -> tuple[Table, str]:
    """The table, and the form that it came in."""
    style = Style(given.get("decimal"), given.get("dates"), given.get("year"), given.get("date_origin"))
    if isinstance(source, pd.DataFrame):
        return read_frame(source, name, style), "a DataFrame"
    data = _load(Path(source), name, place)
    if is_workbook(data):
        grid = open_workbook(data, name, given.get("sheet"), style, given.get("hidden_rows"))
        return find_table(grid, name, style, given.get("header_row"), given.get("headers", ())), "a workbook"
    data, notices = to_utf8(data, name, given.get("encoding"))
    if Path(source).suffix.lower() == ".inp" or is_mark(data):
        table, form = read_mark(data, name, given.get("groups")), "a MARK file"
    else:
        grid = read_delimited(plain_text(data), name)
        table, form = find_table(grid, name, style, given.get("header_row"), given.get("headers", ())), "a text file"
    table.remark(*notices)
    return table, form


def _load(path: Path, name: str, place: Place | None) -> bytes:
    too_large = f"{name} is larger than {limits.TABLE_BYTES // 10**6} MB, which is the limit."
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise error(place, f"{name} is a folder, not a table.", "Name a CSV file, a workbook or a MARK file in it.")
        with path.open("rb") as file:
            # A pipe has no size to check beforehand.
            size = status.st_size if stat.S_ISREG(status.st_mode) else limits.TABLE_BYTES
            data = file.read(size + 1) if size <= limits.TABLE_BYTES else None
    except FileNotFoundError:
        near = [other.name for other in path.parent.glob("*") if other.suffix.lower() in _SUFFIXES]
        fix = (
            suggest(path.name, sorted(near), "tables") if near else f"Check the path: it was read as {path.absolute()}."
        )
        raise error(place, f"there is no file {name}.", fix) from None
    except (OSError, ValueError) as problem:
        cause = f"{name} cannot be read: {getattr(problem, 'strerror', None) or problem}."
        raise error(place, cause, "Check the path, and close the file in any program that locks it.") from None
    if data is None or len(data) > limits.TABLE_BYTES:
        raise error(place, too_large, "Keep only the seasons and columns that the study needs.")
    return data
