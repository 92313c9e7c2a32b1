"""Excel's .xlsx workbooks, through openpyxl."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import zip_longest
from typing import Any

from mrlang import limits
from mrlang.tables.formats.grid import Merge, check_size
from mrlang.tables.formats.worksheet import Rows, Sheet

_FORMULA_RESULT = re.compile(rb"(?:</f>|<f\b[^>]*/>)\s*(?:<v>([^<]*)</v>)?")
_TO_BE_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"|calcMode="manual"')
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def sheets(data: bytes, archive: zipfile.ZipFile, name: str) -> list[Sheet]:
    return [
        Sheet(
            sheet.title,
            sheet.sheet_state == "visible",
            partial(_rows, sheet, data, archive, name),
            partial(_merges, sheet, archive),
        )
        for sheet in _open(data, results=True).worksheets
    ]


def _open(data: bytes, results: bool) -> Any:
    import openpyxl

    return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=results, keep_links=False)


def _xml(sheet: Any, archive: zipfile.ZipFile) -> bytes:
    """openpyxl's fast mode reads neither merged cells nor whether a formula has a result."""
    return archive.read(sheet._worksheet_path)


def _merges(sheet: Any, archive: zipfile.ZipFile) -> list[Merge]:
    from openpyxl.utils import range_boundaries

    corners = (range_boundaries(found.decode()) for found in _MERGE.findall(_xml(sheet, archive)))
    return [Merge(range(top, bottom + 1), range(left - 1, right)) for left, top, right, bottom in corners]


def _cells(sheet: Any, name: str) -> Iterator[tuple]:
    # The size that a sheet declares is often wrong.
    sheet.reset_dimensions()
    size = 0
    for line, row in enumerate(sheet.iter_rows(), 1):
        size += len(row)
        if line > limits.ROWS or size > limits.TABLE_CELLS:
            check_size(name, line + 1, size // line + 1)
        yield row


def _rows(sheet: Any, data: bytes, archive: zipfile.ZipFile, name: str) -> Rows:
    """A formula that was never calculated comes as its text, so that it is taken for neither a blank nor a 0."""
    results = set(_FORMULA_RESULT.findall(_xml(sheet, archive)))
    # Programs that write formulas without working them out store nothing, or store 0 and leave it to Excel.
    zeros_are_unsaved = results == {b"0"} and bool(_TO_BE_CALCULATED.search(archive.read("xl/workbook.xml")))
    formulas = _cells(_open(data, results=False)[sheet.title], name) if b"" in results or zeros_are_unsaved else ()
    for line, (row, written) in enumerate(zip_longest(_cells(sheet, name), formulas, fillvalue=()), 1):
        cells = [(cell.value, cell.number_format if type(cell.value) in (int, float) else "") for cell in row]
        for i, (cell, formula) in enumerate(zip(row, written)):
            # A formula whose result is empty text is a true blank.
            if formula.data_type == "f" and (zeros_are_unsaved or (cell.value is None and cell.data_type == "n")):
                cells[i] = (formula.value if isinstance(formula.value, str) else "=", "")
        yield line, cells
