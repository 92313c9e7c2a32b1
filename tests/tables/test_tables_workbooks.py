"""The same sheet reads alike as .xlsx, .xls and .ods, with its merged cells and number formats."""

import datetime
import io
import re
import zipfile

import openpyxl
import pytest
import xlwt
from odf import opendocument, table, text

from mrlang.errors import InputError

HEADER = ["week", "released", "recaptured", "unmarked"]
BODY = [[10, 100, 10, 500], [11, 200, 25, 1200], [12, 150, 12, 2400], [13, 120, 15, 800]]
CLEAN = "\n".join(",".join(map(str, row)) for row in [HEADER, *BODY])


def cells(rows):
    """A cell is a value, or a value and its number format."""
    for r, row in enumerate(rows):
        for c, cell in enumerate(row):
            if cell is not None:
                yield r, c, *(cell if isinstance(cell, tuple) else (cell, "yyyy-mm-dd" * hasattr(cell, "year")))


def xlsx(rows, merges=()):
    """Each merge is its first and last row, then its first and last column, from 0."""
    book = openpyxl.Workbook()
    for r, c, value, shown in cells(rows):
        book.active.cell(r + 1, c + 1, value).number_format = shown or "General"
    for top, bottom, left, right in merges:
        book.active.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def xls(rows, merges=()):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sheet", cell_overwrite_ok=True)
    for merge in merges:
        sheet.merge(*merge)
    for r, c, value, shown in cells(rows):
        sheet.write(r, c, value, xlwt.easyxf(num_format_str=shown or "General"))
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def ods(rows, merges=()):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Sheet")
    made = {}
    for r, c, value, shown in cells(rows):
        if hasattr(value, "year"):
            kind = {"valuetype": "date", "datevalue": value.isoformat()}
        elif isinstance(value, str):
            kind = {"valuetype": "string"}
        else:
            kind = {"valuetype": "percentage" if "%" in shown else "float", "value": value}
        made[r, c] = table.TableCell(**kind)
        made[r, c].addElement(text.P(text=str(value).zfill(len(shown))))
    for top, bottom, left, right in merges:
        made[top, left].setAttribute("numberrowsspanned", bottom - top + 1)
        made[top, left].setAttribute("numbercolumnsspanned", right - left + 1)
    for r, row in enumerate(rows):
        sheet.addElement(line := table.TableRow())
        for c in range(len(row)):
            line.addElement(made.get((r, c)) or table.TableCell())
        # LibreOffice fills the sheet to its edges with repeats of nothing.
        line.addElement(table.TableCell(numbercolumnsrepeated=16_000))
    sheet.addElement(rest := table.TableRow(numberrowsrepeated=1_048_000))
    rest.addElement(table.TableCell(numbercolumnsrepeated=16_384))
    book.spreadsheet.addElement(sheet)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def as_csv(rows, _merges=()):
    return "\n".join(",".join("" if cell is None else str(cell) for cell in row) for row in rows)


@pytest.fixture(params=[xlsx, xls, ods])
def save(request):
    return request.param


def contents(found):
    return {column: found.labels(column) for column in found.columns}


def test_values_of_every_kind(read, save):
    day = datetime.date(2021, 5, 3)
    found = read(save([["Title"], [], ["date", "n", "flow", "site"], [day, 3, 1.5, "Å"], [day, None, -2, "B"]]))
    assert contents(found) == {"date": [day, day], "n": [3, None], "flow": [1.5, -2], "site": ["Å", "B"]}
    assert found.locate(1, "n") == "t.csv, row 5, column `n`"


def test_number_formats_are_part_of_the_value(read, save):
    found = read(save([["ch", "share"], [(110, "0000"), (0.12345, "0.0%")], [(1, "0000"), (0.5, "0%")]]))
    assert found.texts("ch") == ["0110", "0001"] and found.numbers("share").tolist() == [0.12345, 0.5]
    assert found.texts("share")[1] == "50%"


def test_digits_that_a_spreadsheet_lost(classical, save):
    book = save([["ch", "freq"], [11010010110100100.0, 5], [10010010110100100.0, 5]])
    assert re.search("row 2, column `ch`.*digits", classical("jolly_seber", "h.xlsx", h_xlsx=book).error)


TWO_ROWS = {
    "merged both ways": (
        [["week", "Marked fish", None, "unmarked"], [None, "released", "recaptured", None]],
        [(0, 1, 0, 0), (0, 0, 1, 2), (0, 1, 3, 3)],
    ),
    "groups over a whole header": ([[None, "Trials", None, "Catch"], HEADER], [(0, 0, 1, 2)]),
    "a name in two halves": ([[None, "Number", "Number", "Unmarked"], ["Week", "released", "recaptured", "catch"]], []),
    "the meaning above": (
        [["Week", "Marked", None, "Unmarked"], ["no.", "Released", "Recaptured", "Caught"]],
        [(0, 0, 1, 2)],
    ),
    "under a title": (
        [["Upper trap", None, None, None], ["Week", "Marks", None, "Unmarked"], [None, "released", "recovered", None]],
        [(0, 0, 0, 3), (1, 1, 1, 2)],
    ),
}


@pytest.mark.parametrize("write", [xlsx, xls, ods, as_csv])
@pytest.mark.parametrize("form", TWO_ROWS)
def test_two_rows_of_headers(classical, write, form):
    header, merges = TWO_ROWS[form]
    outcome = classical("petersen", "w.dat", w_dat=write([*header, *BODY], merges))
    assert outcome.values == classical("petersen", "w.csv", w_csv=CLEAN).values


@pytest.mark.parametrize("write", [xlsx, as_csv])
@pytest.mark.parametrize(("above", "below"), [("Recaptures by lag", [0, 1]), ("Week of recapture", [10, 11])])
def test_numbers_under_a_wide_heading(read, write, above, below):
    rows = [["week", "released", above, None], [None, None, *below], [10, 50, 3, 1], [11, 60, 0, 4]]
    found = read(write(rows, [(0, 0, 2, 3)]))
    assert found.columns[2:] == (("lag0", "lag1") if "lag" in above else ("10", "11")) and len(found) == 2


def test_a_merged_label_holds_for_each_row(read, save):
    rows = [["year", "site", "week", "n"], [2020, "Upper", 1, 5], [None, None, 2, 6], [2021, None, 1, 7]]
    found = read(save(rows, [(1, 2, 0, 0), (1, 3, 1, 1)]))
    assert found.labels("year") == [2020, 2020, 2021] and found.texts("site") == ["Upper"] * 3


def test_a_merged_count_is_not_one_rows(classical, save):
    def merged(column):
        rows = [list(row) for row in (HEADER, *BODY)]
        for c in column:
            rows[4][c] = None
        return classical("petersen", "w.xlsx", w_xlsx=save(rows, [(3, 4, c, c) for c in column]))

    assert "row 4, column `unmarked`: the number 2400 is merged over rows 4 to 5" in merged([3]).error
    trial = merged([1, 2])
    assert trial.status == 0 and "the number 150 is merged" in str(trial.notices)


def with_results(book, result):
    """The workbook as a program saves it that stores a result for each formula."""
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(saved, "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>%d</v>" % result, old.read(name)))
    return saved.getvalue()


def test_a_formula_that_was_never_calculated_is_not_zero(read):
    book = xlsx([["week", "n"], [1, 2], [2, "=B2+1"]])
    with pytest.raises(InputError, match="(?s)row 3.*no saved result"):
        read(with_results(book, 0)).counts("n")
    assert read(with_results(book, 3)).counts("n").tolist() == [2, 3]


def test_advice_on_a_sheet_is_for_that_file_alone(classical):
    def with_notes(rows):
        book = openpyxl.load_workbook(io.BytesIO(xlsx(rows)))
        book.active.title = rows[0][0]
        book.create_sheet("Notes")["A1"] = "Counted by the crew"
        book.save(saved := io.BytesIO())
        return saved.getvalue()

    weeks, fish = with_notes([HEADER, *BODY]), with_notes([["released_on", "recaptured_on", "n"], [10, 10, 62]])
    outcome = classical("petersen", "w.xlsx", "--data", "recaptures=r.xlsx", w_xlsx=weeks, r_xlsx=fish)
    assert "62 recaptured" in outcome.following().following().account


def test_a_damaged_workbook(read, save):
    book = save([HEADER, *BODY])
    with pytest.raises(InputError, match="damaged"):
        read(book[: len(book) // 3])
