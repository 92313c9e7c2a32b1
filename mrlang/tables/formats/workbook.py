"""Excel workbooks."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from mrlang import limits
from mrlang.errors import InputError, error, listing, suggest
from mrlang.tables.formats.grid import Grid, check_size
from mrlang.tables.names import normalise
from mrlang.tables.notes import option_advice

_UNSAVED_FORMULA = re.compile(rb"</f>\s*(<v\s*/>|<v></v>|</c>)")


def read_workbook(data: bytes, name: str, sheet: str | int | None) -> Grid:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, which are no concern here.
            warnings.simplefilter("ignore")
            # zipfile unpacks no more than the sizes declared, so their sum is a true bound.
            if sum(entry.file_size for entry in archive.infolist()) > limits.WORKBOOK_BYTES:
                cause = f"the workbook unpacks to more than {limits.WORKBOOK_BYTES // 10**6} MB, which is the limit."
                raise error(name, cause, "Save the sheet that you need as CSV.")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            chosen = _choose(book.worksheets, name, sheet)
            rows = dict(_rows(chosen, name))
            if any(_UNSAVED_FORMULA.search(archive.read(part)) for part in archive.namelist() if "sheets/" in part):
                formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)[chosen.title]
                rows = _with_unsaved(rows, chosen, formulas, name)
    except InputError:
        raise
    except Exception as problem:
        # A damaged archive can fail anywhere in zipfile, the XML parser or openpyxl, with any type of error.
        fix = "Open it in a spreadsheet program and save it as .xlsx or CSV."
        raise error(name, "the file is damaged, or is not an .xlsx workbook.", fix) from problem
    return Grid.of(name, list(rows.values()), list(rows))


def _rows(sheet: Any, name: str) -> Iterator[tuple[int, list[object]]]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    cells = 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if line > limits.ROWS or cells > limits.TABLE_CELLS:
            check_size(name, line + 1, cells // line + 1)
        if row and row.count(None) < len(row):
            values = ["" if cell is None else cell for cell in row]
            while values and values[-1] == "":
                values.pop()
            check_size(name, 1, len(values))
            yield line, values


def _with_unsaved(rows: dict[int, list[object]], sheet: Any, formulas: Any, name: str) -> dict[int, list[object]]:
    """Keep the text of formulas that were never calculated, so that they are not taken for missing values."""
    # A formula whose result is empty text is a true blank.
    blanks = {(c.row, c.column) for row in sheet.iter_rows() for c in row if c.value is None and c.data_type != "n"}
    merged = dict(_rows(formulas, name))
    for line, cells in merged.items():
        saved = rows.get(line, [])
        for i in range(len(cells)):
            value = saved[i] if i < len(saved) else ""
            if value != "" or (line, i + 1) in blanks:
                cells[i] = value
    return merged


def _choose(sheets: list[Any], name: str, wanted: str | int | None) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        filled = [sheet for sheet in sheets if sheet.sheet_state == "visible" and next(_rows(sheet, name), None)]
        if len(filled) > 1:
            cause = f"the workbook has several sheets: {listing(sheet.title for sheet in filled)}."
            raise error(name, cause, f"Choose one: {option_advice('sheet', filled[0].title)}.")
        return (filled or sheets)[0]
    for same in (str, normalise):
        for sheet in sheets:
            if same(sheet.title) == same(wanted):
                return sheet
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise error(name, f"the workbook has no sheet `{wanted}`.", suggest(str(wanted), titles, "sheets"))
