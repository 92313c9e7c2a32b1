"""What could be misread in a trap's or a run's table stops the fit, and the advice gives the clean answer."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mrlang
from mrlang.errors import InputError
from mrlang.tables.layouts.matrix import read_matrix
from mrlang.tables.layouts.recaptures import lag_columns
from mrlang.tables.layouts.runs import read_runs

ROWS = [(10, 100, 10, 500), (11, 200, 25, 1200), (12, 150, 12, 2400), (13, 90, 9, 300), (14, 80, 7, 120)]
WEEKS = pd.DataFrame(ROWS, columns=["week", "released", "recaptured", "unmarked"])


def csv(frame):
    return frame.to_csv(index=False)


def workbook(frame, change=lambda sheet: None, edit=lambda xml: xml):
    book = openpyxl.Workbook()
    for row in [list(frame), *frame.to_numpy().tolist()]:
        book.active.append(row)
    change(book.active)
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(edited := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)) if "sheet1" in name else old.read(name))
    return edited.getvalue()


def unmarked(table):
    return table.numbers("unmarked").tolist()


def test_hidden_rows(following):
    book = workbook(WEEKS, lambda sheet: setattr(sheet.row_dimensions[4], "hidden", True))
    assert following(unmarked, book, 0, naming="row 4: 1 of the rows") == [500, 1200, 300, 120]
    assert following(unmarked, book, 1) == WEEKS.unmarked.tolist()


@pytest.mark.parametrize("cell", ['<c r="D3" t="str"><f>600*2</f></c>', '<c r="D3"><f>600*2</f><v/></c>'])
@pytest.mark.parametrize("prefix", [b"", b"x:"])
def test_formulas_that_other_programs_never_calculated(read, cell, prefix):
    def edit(xml):
        start = xml.index(b'<c r="D3"')
        xml = xml[:start] + cell.encode() + xml[xml.index(b"</c>", start) + 4 :]
        xml = xml.replace(b"</", b"<\0").replace(b"<", b"<" + prefix).replace(prefix + b"\0", b"/" + prefix)
        return xml.replace(b"xmlns=", b"xmlns:x=") if prefix else xml

    with pytest.raises(InputError, match=r"(?s)row 3.*=600\*2.*no saved result"):
        unmarked(read(workbook(WEEKS, edit=edit)))


def test_what_a_workbook_does_not_show(read):
    table = read(workbook(pd.DataFrame({"sex": ["F", "F_x000D_\n"], "unmarked": [1.1 * 100, 0.1 * 3 * 10]})))
    assert table.labels("sex") == ["F", "F"] and unmarked(table) == [110, 3]


def test_dates_as_rs_numbers(following):
    text = "date,n\n18722,1\n18729,2\n"
    assert following(lambda table: table.labels("date")[0], text, 0) == datetime.date(2021, 4, 5)
    assert following(lambda table: table.labels("date")[0], text, 1) == datetime.date(1951, 4, 4)


def test_rs_names_for_lags_and_for_strata(read, following):
    lags = WEEKS.drop(columns="recaptured").assign(X1=[8, 20, 9, 9, 7], X2=[2, 5, 3, 0, 0])
    assert list(following(lag_columns, csv(lags), 0, naming="`X1`")) == [0, 1]
    assert sorted(following(lag_columns, csv(lags), 1)) == [1, 2]
    counts = np.diag(lags.X1) + np.diag(lags.X2[:-1], 1)
    by_stratum = lags.drop(columns=["X1", "X2"]).join(pd.DataFrame(counts, columns=WEEKS.week).add_prefix("X"))
    assert read_matrix(read(csv(by_stratum))).recaptured.tolist() == counts.tolist()


@pytest.mark.parametrize("header", ["No. tagged", "no_released", "Number marked"])
def test_a_matrix_that_ends_with_those_released(read, header):
    matrix = read_matrix(read(f"year,week,20,21,{header}\n2024,20,7,3,50\n2024,21,0,9,70\n2024,unmarked,70,90,\n"))
    assert matrix.released.tolist() == [50, 70] and matrix.recoveries == ["20", "21"]


def test_a_batch_of_two_samples():
    histories = pd.DataFrame({"ch": ["11", "10", "01"] * 2, "sex": list("FFFMMM"), "n": [25, 95, 75, 20, 180, 100]})
    fits = mrlang.batch("petersen", histories, by="sex", method="classical", cores=1)
    assert fits[fits.name == "total"].estimate.tolist() == pytest.approx([121 * 75 / 26, 201 * 100 / 21])


def test_a_code_stops_unless_it_is_named_or_the_study_sets_it_apart(tmp_path):
    table = WEEKS.assign(flow=[31.5, 9999, 44, 40, 35])
    with pytest.raises(InputError, match="(?s)row 2, column `flow`: 9999.*missing=9999.*missing=NA"):
        mrlang.load("pspline", data=table, efficiency_covariates="flow")
    assert mrlang.load("pspline", data=table, efficiency_covariates="flow", read={"missing": "NA"})
    study = (
        "# Not when flow > 999.\ndata t\nstrata week = t.week\nb ~ normal(0, 1)\nobserve t.unmarked ~ normal(b * {}, 9)"
    )
    (tmp_path / "s.mr").write_text(study.format("t.flow"))
    with pytest.raises(InputError, match="9999"):
        mrlang.load(tmp_path / "s.mr", data={"t": table})
    (tmp_path / "s.mr").write_text(study.format("choose(t.flow > 999, 40, t.flow)"))
    assert mrlang.load(tmp_path / "s.mr", data={"t": table})


def test_totals_that_disagree_stop(classical):
    clean = classical("petersen", "w.csv", w_csv=csv(WEEKS))
    assert classical("petersen", "w.csv", w_csv=csv(WEEKS) + "Total,620,63,4920\n").status == 2
    outcome = classical("petersen", "w.csv", w_csv=csv(WEEKS.assign(lag0=WEEKS.recaptured, recaptured=30)))
    assert outcome.status == 2 and outcome.following().values == clean.values


def test_a_flag_in_a_table_that_is_grouped(classical):
    days = csv(pd.concat([WEEKS.assign(includeCatch="Yes"), WEEKS[:1].assign(includeCatch="No")]))
    sums = "; ".join(f"{name} = sum({name})" for name in ("released", "recaptured", "unmarked"))
    study = f'data d = "d.csv"\ndata w from d {{ WHERE group by week {{ {sums} }} }}\nuse petersen(data = w)'
    clean = classical("petersen", "w.csv", w_csv=csv(WEEKS))
    outcome = classical("s.mr", s_mr=study.replace("WHERE", ""), d_csv=days)
    assert "row 7, column `includeCatch`" in outcome.error and outcome.following().values == clean.values
    assert classical("s.mr", s_mr=study.replace("WHERE", 'where includeCatch == "Yes"\n')).values == clean.values


def runs():
    rng, days = np.random.default_rng(2), np.arange(60)
    mean = 300 * np.exp(-(((days - 30) / 12) ** 2))
    years = [
        pd.DataFrame(
            {"date": pd.date_range(f"{year}-04-01", periods=60), "count": rng.poisson(mean * rng.lognormal(0, 0.4, 60))}
        )
        for year in range(2015, 2021)
    ]
    return pd.concat(years, ignore_index=True)[:-32]


def test_one_years_running_totals(read, following):
    table = runs()
    assert read_runs(read(csv(table))).today == "2020-04-28"
    for year in (2017, 2020):
        summed = table["count"].mask(table.date.dt.year == year, table.groupby(table.date.dt.year)["count"].cumsum())
        assert following(read_runs, csv(table.assign(count=summed)), naming=f"{year} never fall").today == "2020-04-28"


@pytest.mark.parametrize(("row", "year"), [(3, 2051), (0, 2105), (70, 2021)])
def test_a_mistyped_year(read, row, year):
    table = runs()
    table.loc[row, "date"] = table.date[row].replace(year=year)
    with pytest.raises(InputError, match=f"row {row + 2}, .*{year}"):
        read_runs(read(csv(table)))


def test_one_seasons_effort_in_another_unit():
    table = pd.concat([WEEKS.assign(year=year, hours_fished=7 if year == 2 else 168) for year in (1, 2, 3)])
    with pytest.raises(InputError, match="(?s)effort of 2 .*another unit.*column.hours_fished"):
        mrlang.load("smolt_seasons", data=table)
    assert mrlang.load("smolt_seasons", data=table, read={"column.hours_fished": "hours_fished"})


def test_a_share_that_was_counted(classical):
    clean = classical("petersen", "w.csv", w_csv=csv(WEEKS.assign(subsample_rate=1)))
    outcome = classical("petersen", "w.csv", w_csv=csv(WEEKS.assign(subsample_rate=[1, 1, 0.25, 1, 1])))
    assert "row 4, column `subsample_rate`" in outcome.error and outcome.following(1).values == clean.values


def test_two_columns_that_could_be_a_runs_counts(following):
    table = runs().rename(columns={"count": "Chinook"}).assign(Coho=3)
    found = following(read_runs, csv(table), naming="`Chinook`, `Coho`")
    assert found.fish.sum() == pytest.approx(table.Chinook.sum())
