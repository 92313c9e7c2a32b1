"""The Word document, intervals at other levels, and results in the user's own words."""

import shutil

import docx
import numpy as np
import pandas as pd
import pytest
from lxml import html
from scipy import special
from support import ROOT, SAMPLES, WEEKS, fit

import mrlang

Z_90 = 1.6448536
CLASSES = """
data fish
strata length = fish.length
caught[length] ~ gamma(shape = 1, rate = 0.001)
observe fish.count ~ poisson(caught)
report share = caught / sum(caught)
report efficiency = sum(caught) / 1000   # Of the seine.
"""


@pytest.fixture(scope="module")
def season():
    return fit(mrlang.load("pspline", data=WEEKS), chains=1, draws=300)


def test_the_document_says_all_that_the_page_does(season, tmp_path):
    for name in ("r.html", "r.DOCX"):
        season.report(tmp_path / name)
    page, word = html.fromstring((tmp_path / "r.html").read_text("utf-8")), docx.Document(tmp_path / "r.DOCX")
    page.find_class("narrow")[0].drop_tree()
    said = "".join(word.element.body.xpath(".//w:t/text()"))
    assert "".join(said.split()) == "".join(page.body.text_content().split())
    assert len(word.tables) == len(page.findall(".//table")) and len(word.inline_shapes) == len(season.plots())
    strata = next(table for table in word.tables if table.cell(0, 0).text == "Week")
    assert len(strata.rows) == 1 + len(pd.read_csv(WEEKS)) + 1 and strata.rows[-1].cells[0].text == "All"


def test_a_report_has_one_of_two_endings_and_replaces_nothing(cli, season, tmp_path):
    season.save(tmp_path / "saved")
    for name in ("r.pdf", "r.doc", "r"):
        run = cli("report", tmp_path / "saved", "--out", tmp_path / name)
        assert run.status == 2 and ".docx" in run.err and not (tmp_path / name).exists()
    (tmp_path / "mine.docx").write_text("mine")
    assert "--force" in cli("report", tmp_path / "saved", "--out", tmp_path / "mine.docx").err
    assert "mrlang report" in cli("fit", "petersen", WEEKS, "--out", tmp_path / "r.docx").err


def test_another_level_is_the_same_draws_and_is_said_everywhere(season, tmp_path):
    narrow = season.at_level(90)
    summary, draws = narrow.summary(), season.draws()
    np.testing.assert_allclose(summary[["lower", "upper"]].T, draws.quantile([0.05, 0.95]), rtol=1e-9)
    assert summary.loc["passage[50%]", "upper_stratum"] == str(int(summary.loc["passage[50%]", "upper"]))
    narrow.save(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "90% interval" in repr(narrow) and "90% credible" in narrow.methods() and "95% interval" not in page
    pd.testing.assert_frame_equal(mrlang.open_result(tmp_path).at_level(0.95).summary(), season.summary())
    table = pd.read_csv(tmp_path / "summary.csv")
    assert list(table)[:2] == ["name", "reported"] and (table.reported == table["median"]).all()
    assert set(table.level) == {0.9}


def test_normal_intervals_at_another_level(cli):
    total = cli("fit", "petersen", WEEKS, "--method", "classical", "--level", "90%", "--json").json["estimates"][
        "total"
    ]
    assert total["upper"] - total["lower"] == pytest.approx(2 * Z_90 * total["sd"])
    study = mrlang.load("cjs", data=SAMPLES / "frome-pike.csv", survival_by=None, capture_by=None)
    row = study.fit("ml", level=0.9).summary().loc["survival"]
    reach = Z_90 * row["sd"] / (row["estimate"] * (1 - row["estimate"]))
    assert special.logit(row["upper"]) - special.logit(row["reported"]) == pytest.approx(reach)
    assert "from 50% to 99.9%" in cli("fit", "petersen", WEEKS, "--level", "0.05").err


def test_the_other_commands_take_a_level(cli):
    flags = ["petersen", WEEKS, "--method", "classical", "--level", 50, "--seed", 1, "--cores", 1]
    assert "50% interval" in cli("batch", *flags).out
    scores = cli("calibrate", *flags, "--replicates", 60, "--json").json["quantities"]["total"]
    assert scores["coverage"]["value"] == pytest.approx(0.5, abs=0.2)


def test_a_released_result_can_be_reported_at_another_level(cli, tmp_path):
    shutil.copy(next((ROOT / "tests" / "released" / "1.1" / "library").glob("smolt_run*")), tmp_path / "old.nc")
    cli("report", tmp_path / "old.nc", "--level", "90")
    assert "90% interval" in (tmp_path / "old-report-90.html").read_text("utf-8")


def test_results_keep_the_users_words(tmp_path):
    fish = pd.DataFrame({"length": ["<b>20</b>", "30\x0b+", "=40"], "count": [50, 30, 20]})
    mrlang.parse(CLASSES, data=fish).fit("ml").report(tmp_path / "r.docx")
    said = "".join(docx.Document(tmp_path / "r.docx").element.body.xpath(".//w:t/text()"))
    assert "Share, length <b>20</b>" in said and "Efficiency: of the seine" in said
    assert "tock" not in said and "Trap" not in said
