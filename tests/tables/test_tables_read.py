"""Any ordinary file gives the same table as a clean one, and an unclear one stops with advice."""

import datetime
import io
import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

from mrlang.errors import InputError
from mrlang.tables.account import left_out
from mrlang.tables.formats import delimited
from mrlang.tables.read import read_table
from mrlang.tables.table import Table, normalise

HEADER = "date,released,unmarked,water_level\n"
BODY = "2001-05-11,79,3810,6.21\n2001-05-12,26,,5.96\n2001-05-13,0,12452,7.5\n2001-05-14,9,27,-0.25\n"
CLEAN = HEADER + BODY
DAYS = [datetime.date(2001, 5, day) for day in range(11, 15)]
EXPECTED = {
    "date": DAYS,
    "released": [79, 26, 0, 9],
    "unmarked": [3810, None, 12452, 27],
    "water_level": [6.21, 5.96, 7.5, -0.25],
}
ROWS = [list(EXPECTED), *map(list, zip(*EXPECTED.values()))]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def contents(table):
    return {column: table.labels(column) for column in table.columns}


def dated(spell):
    text = CLEAN
    for day in DAYS:
        text = text.replace(day.isoformat(), f'"{day.strftime(spell) if isinstance(spell, str) else spell(day)}"')
    return text


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.fixture(params=["lists", "arrow"])
def either_reader(request, monkeypatch):
    if request.param == "arrow":
        monkeypatch.setattr(delimited, "_FEW_CELLS", 0)


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "code page": CLEAN.replace("water_level", "Wáter lével").encode("cp1252"),
    "windows newlines": CLEAN.replace("\n", "\r\n"),
    "old mac newlines": CLEAN.replace("\n", "\r"),
    "no last newline": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons": CLEAN.replace(",", ";"),
    "declared delimiter": "sep=;\n" + EUROPEAN,
    "aligned with spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": CLEAN.replace(",79,", ', "79" ,'),
    "decimal commas": EUROPEAN,
    "thousands with points": EUROPEAN.replace("3810", "3.810").replace("12452", "12.452"),
    "thousands with commas": CLEAN.replace("3810", '"3,810"').replace("12452", '"12,452"'),
    "thousands with spaces": CLEAN.replace("3810", "3 810").replace("12452", "12\u202f452"),
    "counts with decimals": CLEAN.replace(",79,", ",79.0,"),
    "minus sign": CLEAN.replace("-0.25", "\u22120.25"),
    "untidy headers": " DATE ,Released,UNMARKED , Water  Level \n" + BODY,
    "title": "Upper trap, 2001\n\n" + CLEAN,
    "padded title": "Upper trap,,,\nCrew:,AB,,\n,,,\n" + CLEAN,
    "comments": "# made by hand, 2001\n" + CLEAN.replace("2001-05-13", "# trap moved\n2001-05-13"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n") + ",,,\n",
    "empty columns": "".join(f",{line},,\n" for line in CLEAN.splitlines()),
    "notes": CLEAN + "\nSource: trap crew, 2001\nThe trap was lifted in the flood\n",
    "note with no gap": CLEAN + "* provisional counts,,,\n",
    "totals": CLEAN + "Total,114,16289,\n",
    "totals on top": HEADER + "TOTAL:,114,16289,\n" + BODY,
    "totals called all": CLEAN + "All,114,16289,\n",
    "totals with no label": CLEAN + ",114,16289,4.855\n",
    "totals and notes": CLEAN + "\nSum,114,16289,\n\nChecked by AB\n",
    "units": HEADER + ",fish,fish,(m)\n" + BODY,
    "units as dashes": HEADER + ",-,-,m\n" + BODY,
    "full-width digits": CLEAN.replace("6.21", "\uff16\uff0e\uff12\uff11"),
    "repeated header": CLEAN.replace("2001-05-13", HEADER + "2001-05-13"),
    "row numbers": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    **{f"missing as {word}": CLEAN.replace(",,", f",{word},") for word in ("NA", "N/A", "-", ".", "n/a", " ")},
    **{
        f"dates as {spell}": dated(spell)
        for spell in (
            *("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%m/%d/%y", "%d-%b-%y", "%d %B %Y"),
            *("%B %d, %Y", "%a %dth %b %Y", "%Y-%m-%dT23:30:00Z", "%Y-%m-%d 08:15", "%m/%d/%Y 1:05 PM"),
        )
    },
    "excel serials": dated(lambda day: (day - datetime.date(1899, 12, 30)).days),
    "workbook": workbook(Days=ROWS),
    "workbook of text": workbook(A=[line.split(";") for line in EUROPEAN.replace("3810", "3.810").splitlines()]),
    "untidy workbook": workbook(Days=[["Upper trap"], [], *ROWS, ["Total", "=SUM(B4:B7)"], [], ["Checked by AB"]]),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, either_reader, form):
    assert contents(read(FORMS[form])) == EXPECTED


@pytest.mark.parametrize(
    "content, options",
    [
        (dated("%j"), {"year": 2001.0}),
        (dated("%d-%b"), {"year": 2001.0}),
        (dated("%y-%m-%d"), {"dates": "ymd"}),
        (CLEAN.encode("utf-16-be"), {"encoding": "utf-16-be"}),
        (CLEAN.encode("cp500"), {"encoding": "cp500"}),
        ("a,b,c,d\n1,2,3,4\n" + CLEAN, {"header_row": 3.0}),
        (CLEAN.replace("unmarked", "Wild fish"), {"columns": {"unmarked": "wild FISH"}}),
        (workbook(Other=[["a"], [1]], Days=ROWS), {"sheet": "days"}),
        (workbook(Other=[["a"], [1]], Days=ROWS), {"sheet": 3.0}),
        (workbook(**{"2000": [["a"], [1]], "2001": ROWS}), {"sheet": 2001.0}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_options_give_the_clean_table(read, content, options):
    assert contents(read(content, **options)) == EXPECTED


FRAME = pd.read_csv(io.StringIO(CLEAN))
FRAMES = {
    "plain": FRAME,
    "text": pd.read_csv(io.StringIO(CLEAN), dtype=str),
    "nullable": FRAME.convert_dtypes(),
    "categories": FRAME.astype("category"),
    "index": FRAME.assign(date=pd.to_datetime(FRAME.date)).set_index("date"),
    "old row numbers": FRAME.set_axis([7, 3, 9, 4]),
    "time zone": FRAME.assign(date=pd.to_datetime(FRAME.date + " 23:00").dt.tz_localize("-08:00")),
    "totals": pd.read_csv(io.StringIO(FORMS["totals"])),
}


@pytest.mark.parametrize("form", FRAMES)
def test_frames_give_the_clean_table(form):
    assert contents(read_table(FRAMES[form], "days")) == EXPECTED


def test_an_unnamed_index_of_weeks_is_the_first_column():
    table = read_table(pd.DataFrame({"released": [5, 6]}, index=[9, 10]), "weeks")
    assert table.labels(table.columns[0]) == [9, 10]


@pytest.mark.parametrize(
    "content, words",
    [
        ("date,n\n03/04/2021,1\n04/04/2021,2\n", ["row 2", "`date`", '{ dates = "dmy" }', "--read dates=dmy"]),
        ('week,flow\n1,"1,234"\n', ["row 2", "`flow`", "1,234", "--read decimal=."]),
        ("week;flow\n1;1.234\n", ["row 2", "decimal"]),
        ("week;flow\n1;1.5\n2;2.5\n3;2,5\n", ["row 4", "decimal mark"]),
        (CLEAN.replace("05-12", "13-12"), ["row 3", "`2001-13-12` is not a date"]),
        (dated("%d/%m/%Y") + "05/15/2001,1,1,1\n", ["row 6", "day first"]),
        (CLEAN.replace("3810", "3,810"), ["row 2", "5 cells"]),
        (CLEAN.replace("26", '"26'), ["row 3", "quot"]),
        (BODY, ["row 1", "header"]),
        (HEADER, ["no rows"]),
        ("\n,,\n", ["empty"]),
        (b"\x89PNG\r\n\x1a\n\x00\x01\x02" + bytes(range(1, 200)), ["not a text file"]),
        (b"\xd0\xcf\x11\xe0", [".xls"]),
        (workbook(Days=ROWS)[:900], ["damaged"]),
        (workbook(A=ROWS, B=ROWS), ["several sheets", "--read sheet=A"]),
    ],
    ids=lambda value: value[-1] if isinstance(value, list) else "",
)
def test_unclear_files_stop_with_the_cause(read, either_reader, content, words):
    with pytest.raises(InputError) as caught:
        contents(read(content))
    assert all(word in str(caught.value) for word in ["t.csv", *words]), caught.value


@pytest.mark.parametrize(
    "options, words",
    [
        ({"shet": "a"}, "Did you mean `sheet`"),
        ({"sheet": "a"}, "does not apply"),
        ({"dates": "us"}, "dmy"),
        ({"year": 1.5}, "cannot be `1.5`"),
        ({"encoding": "hex"}, "encoding"),
        ({"header_row": 40.0}, "row 40"),
        ({"columns": {"n": "Unmarkd"}}, "Did you mean `unmarked`"),
    ],
)
def test_bad_options(read, options, words):
    with pytest.raises(InputError, match=words):
        read(CLEAN, **options)


def test_a_missing_file_names_its_neighbour(read, tmp_path):
    read(CLEAN, "weeks.csv")
    with pytest.raises(InputError, match="Did you mean `weeks.csv`"):
        read_table(tmp_path / "week.csv", "week.csv")


@pytest.mark.parametrize(
    "cell, cause", [("-1", "negative"), ("2.5", "whole"), ("1O", "not a count"), ("1e13", "limit")]
)
def test_bad_counts_name_the_row_that_the_user_sees(read, either_reader, cell, cause):
    table = read(f'Title\n\nweek,Wild Fish,remark\n1,3,"two\nlines"\n\n2,{cell},\n')
    with pytest.raises(InputError, match=f"t.csv, row 7, column `Wild Fish`: .*{cause}"):
        table.counts("wild_fish")
    assert table.take(np.array([0])).counts("wild_fish").tolist() == [3]


def test_an_unsaved_formula_is_not_a_missing_value(read):
    with pytest.raises(InputError, match="(?s)row 3.*no saved result"):
        read(workbook(A=[["week", "n"], [1, 2], [2, "=B2+1"]])).counts("n")


def test_clues_and_options_settle_unclear_cells(read):
    assert read('week,fish\n1,"1,234"\n').counts("fish").tolist() == [1234]
    assert read("week;flow;depth\n1;1,234;0,5\n").numbers("flow").tolist() == [1.234]
    assert read('week,flow\n1,"1,234"\n', decimal=".").numbers("flow").tolist() == [1234]
    assert read("a,b\n03/04/2021,13/04/2021\n").labels("a") == [datetime.date(2021, 4, 3)]
    assert read("a,b\n03/04/2021,1\n", dates="mdy").labels("a") == [datetime.date(2021, 3, 4)]
    assert read("doy,n\n365,1\n2,1\n", year=2020).labels("doy") == [
        datetime.date(2020, 12, 30),
        datetime.date(2021, 1, 2),
    ]


def test_what_is_left_out_or_assumed_is_noted(read):
    for form, words in [("totals", "row 6 (summ"), ("notes", "rows 7, 8 (notes"), ("title", "row 1 (above")]:
        (sentence,) = left_out(read(FORMS[form]).accounts)
        assert words in sentence
    (notice,) = read(FORMS["code page"]).notices
    assert notice.level == "note" and "1252" in notice.message
    assert read(CLEAN).notices == ()
    assert read(CLEAN + "2001-05-15,4\n").notices[0].message.endswith("taken as missing.")
    with pytest.raises(InputError, match="row 3: there are fewer cells"):
        read("week,released,recaptured,unmarked\n1,90,9,40\n2,80,55\n3,70,6,20\n")


@pytest.mark.parametrize(
    "text",
    [
        "week,n\n1,1\n2,2\n3,3\n",
        "stock,n\nUpper Skeena River,1\nSummer,2\nLower Skeena River,\n",
        "a,b,c\n1,0,0\n0,1,0\n0,0,1\n1,1,1\n",
        "group,n\nall,1\nall,2\nall,4\n",
        "week,n\n1,1\n2,2\n3,\n",
    ],
)
def test_data_is_not_mistaken_for_totals_or_notes(read, text):
    assert len(read(text)) == text.count("\n") - 1


def test_names_and_aliases(read):
    assert [normalise(h) for h in ("visitTime", " Water Level ", "Débit (m³/s)")] == [
        "visittime",
        "water_level",
        "debit_m3_s",
    ]
    table = read("jweek,n1,m2,u2,u2.A,u2.N,X0,X1,n,releaseID\n1,2,3,4,5,6,7,8,9,10\n")
    wanted = ["week", "released", "recaptured", "unmarked", "clipped", "unclipped", "lag0", "lag1", "n", "release_id"]
    assert tuple(map(table.find, wanted)) == table.columns
    assert table.find("count") is None
    with pytest.raises(InputError, match="--read column.flow="):
        table.require("flow")
    with pytest.raises(InputError, match="two columns"):
        read("week,n,N\n1,2,3\n").find("n")


def test_a_mapped_column_displaces_one_of_that_name(read):
    table = read("week,unmarked,wild\n1,5,3\n", columns={"unmarked": "wild"})
    assert table.counts("unmarked").tolist() == [3]
    assert table.locate(0, "unmarked") == "t.csv, row 2, column `wild`"


def test_kinds_of_cell(read):
    table = read("ch,age,share,ok,tag\n0011,1,12%,yes,900226000123456789\n0100,2+,0.5,FALSE,900226000123456788\n")
    assert table.labels("ch") == ["0011", "0100"] and table.labels("age") == ["1", "2+"]
    assert table.numbers("share").tolist() == [0.12, 0.5] and table.numbers("ok").tolist() == [1, 0]
    assert len(set(table.labels("tag"))) == 2


@pytest.mark.parametrize(
    "content",
    [",n,12/05/2001,13/05/2001\n11/05/2001,4,1,2\n", workbook(A=[["day", "n", *DAYS[1:3]], [DAYS[0], 4, 1, 2]])],
    ids=["text", "workbook"],
)
def test_the_headers_of_a_matrix_survive(read, content):
    for table in (read(content), read(read(content).frame().to_csv(index=False))):
        assert table.header_labels(table.columns) == [None, None, *DAYS[1:3]]
        assert table.labels(table.columns[0]) == DAYS[:1]


def test_a_table_survives_writing_and_pickling(read, either_reader):
    table = read(EUROPEAN)
    assert contents(read(table.frame().to_csv(index=False))) == contents(pickle.loads(pickle.dumps(table))) == EXPECTED
    assert contents(Table.of("days", EXPECTED)) == EXPECTED


def test_changes_leave_the_original_alone(read):
    table = read(CLEAN)
    table.numbers("released")[:] = 0
    changed = table.take(np.array([3, 0])).with_numbers("released", np.array([1.0, np.nan]))
    assert changed.labels("released") == [1, None] and changed.locate(0) == "t.csv, row 5"
    assert contents(table) == EXPECTED


def test_an_empty_table_can_be_allowed(read):
    table = read(HEADER, allow_empty=True)
    assert contents(table) == dict.fromkeys(EXPECTED, []) and table.counts("released").size == 0


@pytest.mark.parametrize(
    "spell", ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%dT%H:%M:%S-08:00", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p"]
)
def test_many_distinct_cells(read, spell):
    times = pd.date_range("2021-03-01", periods=20_000, freq="431s")
    flows = np.random.default_rng(1).random(20_000).round(9)
    table = read(pd.DataFrame({"time": times.strftime(spell), "flow": flows}).to_csv(index=False) + "NA,\n")
    assert table.labels("time") == [*times.date, None]
    assert (table.frame().time[:-1] == times).all() and table.numbers("flow")[:-1].tolist() == flows.tolist()


def test_mark_files(read):
    table = read("/* two\ngroups; */\n0110 1 0;\n/* 7 */ 1010 0 2 ;1100 -1\n 3;\n", "t.inp")
    assert contents(table) == {
        "history": ["0110", "1010", "1100", "1100"],
        "count": [1, 2, -1, 3],
        "group": [1, 2, 1, 2],
    }
    assert table.locate(1, "count") == "t.inp, row 4, column `count`"
    for table in (read("011 2 41.0;\n", "t.inp"), read("011 2 41;", "t.inp", groups=1)):
        assert contents(table) == {"history": ["011"], "count": [2], "covariate1": [41]}
    assert read("011 2;", "t.inp").columns == ("history", "count")


@pytest.mark.parametrize(
    "text, words",
    [
        ("011 1;\n110 1\n101 1\n", "row 2.*semicolon"),
        ("011 1\n110 1;\n", "row 1.*semicolon"),
        ("011 1;\n/* open", "row 2.*never closed"),
        ("011 1;\n1?0 1;", "row 2.*not a capture history"),
        ("011 1;\n11 1;", "row 2.*occasions"),
        ("011 1;\n110 1 0;", "row 2.*numbers"),
        ("011 1.5;", "row 1.*whole"),
        ("011 1 40;\n" * 5, "--read groups=1"),
        ("/* nothing */", "no rows"),
    ],
)
def test_bad_mark_files(read, text, words):
    with pytest.raises(InputError, match=words):
        read(text, "t.inp")
