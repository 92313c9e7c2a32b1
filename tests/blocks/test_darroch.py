"""The matrix of releases by recoveries: reading it, pooling it, and Darroch's estimate."""

import json

import numpy as np
import pandas as pd
import pytest
from support import SAMPLES, assert_recovers, codes, fit

import mrlang

RECAPTURED, RELEASED, UNMARKED = np.array([[60, 20], [10, 90]]), np.array([500, 800]), np.array([700, 1500])
BARE = "60,20,420\n10,90,700\n700,1500,0\n"


def load(tmp_path, text, model="darroch", **settings):
    (tmp_path / "matrix.csv").write_text(text)
    return mrlang.load(model, data=tmp_path / "matrix.csv", **settings)


def test_a_square_matrix_gives_darrochs_closed_form(tmp_path):
    result = load(tmp_path, BARE).fit("ml")
    exact = np.linalg.solve(RECAPTURED.T, UNMARKED) * RELEASED
    estimates = result.summary().loc[["abundance[1]", "abundance[2]", "total_with_marked"], "estimate"]
    np.testing.assert_allclose(estimates, [*exact, exact.sum() + 1300], rtol=1e-6)
    assert result.reliable and codes(result) == []


@pytest.mark.parametrize("pools", [[[1, 2]], [7, 7]])
def test_pooling_everything_gives_petersen(tmp_path, pools):
    result = load(tmp_path, BARE, pool_releases=pools, pool_recoveries=pools).fit("ml")
    assert result.summary().loc["total", "estimate"] == pytest.approx(1300 * 2200 / 180)


@pytest.mark.parametrize(
    "text",
    [
        " 60 , 20 , 420\n 10 , 90 , 700\n 700 , 1500 ,\n",
        BARE.replace("\n", ",,\n"),
        "V1,V2,V3\n" + BARE,
        ",1,2,not seen again\n1,60,20,420\n2,10,90,700\nUntagged,700,1500,\n",
        "Tagging,SW22,SW23,Applied\nSW22,60,20,500\nSW23,10,90,800\nexamined,770,1610,\n",
        "Marking,tagged,rs1,rs2\nms1,500,60,20\nms2,800,10,90\nUntagged,,700,1500\n",
        "week,1,2,recaptured,not_seen,Total\n1,60,20,80,420,500\n2,10,90,100,700,800\nunmarked,700,1500,,,2200\n",
        "week,released,22,23,unmarked\n23,800,10,90,1500\n22,500,60,20,700\n",
        "site;upper;lower;released\nleft;60;20;500\nright;10;90;800\nunmarked;700;1500;0\n",
    ],
)
def test_every_form_of_the_matrix_is_read_alike(tmp_path, text):
    cells = load(tmp_path, text).tables()["cells"]
    assert cells.recaptured.tolist() == [60, 20, 10, 90]
    assert (cells.released.tolist(), cells.unmarked.tolist()) == ([500, 500, 800, 800], [700, 1500] * 2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("week,1,2,n\n1,60,20,420\n2,10,90,700\nunmarked,700,1500,\n", "last column does not say"),
        ("week,1,2,released\n1,60,20,500\n2,10,90,800\ncatch,700,1500,\n", "last row does not say"),
        ("week,1,2,released\n1,60,20,500\n2,10,90,800\n3,5,50,300\n", "with a blank or 0 here"),
        ("week,1,2,released\n1,60,20,50\n2,10,90,800\nunmarked,700,1500,\n", "fewer than were recaptured"),
        ("week,1,2,released\n1,60,20,500\n1,10,90,800\nunmarked,700,1500,\n", "used twice"),
        ("week,1,2,released\n1,60,20,500\n2,10,90,800\nunmarked,,1500,\n", "catch is blank"),
    ],
)
def test_a_doubtful_matrix_is_refused(tmp_path, text, words):
    with pytest.raises(mrlang.InputError, match=words):
        load(tmp_path, text)


def test_a_code_for_each_stratum_pools_nothing_and_a_pool_is_named_in_full(tmp_path):
    assert load(tmp_path, BARE, pool_releases=[1, 2]).tables()["releases"].released.tolist() == [500, 800]
    pooled = load(tmp_path, "5,1,0,50\n2,9,1,60\n0,3,8,70\n90,80,70,0\n", pool_releases=[2, 3]).tables()["releases"]
    assert pooled.to_dict("list") == {"release": ["1", "2+3"], "released": [56, 153]}


def test_a_traps_table_by_lag_is_a_matrix_too(tmp_path):
    text = "date,n1,X0,X1,u2\n2021-05-01,50,6,2,70\n2021-05-02,80,9,4,150\n2021-05-03,0,0,0,30\n"
    assert load(tmp_path, text).tables()["cells"].recaptured.tolist() == [6, 2, 0, 0, 9, 4]
    assert load(tmp_path, text, pool_recoveries=[1, 2, 2]).tables()["catches"].unmarked.tolist() == [70, 180]


def test_strata_that_cannot_be_identified_are_named(tmp_path):
    empty = load(tmp_path, "60,20,0,420\n10,90,0,690\n0,0,0,10\n700,1400,100,0\n").fit("ml")
    assert codes(empty) == ["merged-strata"] * 2
    assert empty.summary().loc["total", "estimate"] == pytest.approx(np.linalg.solve(RECAPTURED.T, UNMARKED) @ RELEASED)
    alike = load(tmp_path, "60,20,420\n30,10,700\n900,300,0\n").fit("ml")
    assert "alike-strata" in codes(alike) and not alike.reliable


def test_the_bayesian_fit_recovers_a_simulated_run():
    assert_recovers(fit(mrlang.load("darroch", data=SAMPLES / "simulated-matrix.csv")), "total_with_marked", 60_000)


@pytest.mark.parametrize(
    "text",
    [
        "Tagging,22,23,24,Applied\n22,6,2,0,50\n23,0,9,4,80\nunmarked,70,150,30,\n",
        "Tagging,SW22,SW23,SW24,Applied\nSW22,6,2,0,50\nSW23,0,9,4,80\nUntagged,70,150,30,0\n",
        "Marking,n1,rs22,rs23,rs24\nms22,50,6,2,0\nms23,80,0,9,4\nu2,,70,150,30\n",
    ],
)
def test_travel_models_take_the_matrix(tmp_path, text):
    table = load(tmp_path, text, "pspline_nonparametric").tables()["data"]
    by_lag = {"stratum": [22, 23, 24], "released": [50, 80, 0], "unmarked": [70, 150, 30]}
    assert table.to_dict("list") == by_lag | {"lag0": [6, 9, 0], "lag1": [2, 4, 0]}
    with pytest.raises(mrlang.InputError, match="before that of their release"):
        load(tmp_path, BARE, "pspline_nonparametric")
    frame = pd.DataFrame([[6, 2, 0, 42], [0, 9, 4, 67], [70, 150, 30, 0]])
    assert mrlang.load("pspline_lognormal", data=frame).tables()["data"].released.tolist() == [50, 80, 0]


@pytest.mark.parametrize(
    ("name", "releases", "recoveries"),
    [("full", [], []), ("rows_12_3_4_56", [12, 12, 3, 4, 56, 56], [5, 6]), ("pooled", [1] * 6, [1] * 6)],
)
def test_harrison_agrees_with_spas(shared, name, releases, recoveries):
    folder = shared / "harrison-2011"
    spas = json.loads((folder / "reference.json").read_text())["fits"][name]["estimates"][0]
    study = mrlang.load("darroch", data=folder / "matrix.csv", pool_releases=releases, pool_recoveries=recoveries)
    total = study.fit("ml").summary().loc["total_with_marked"]
    assert total["estimate"] == pytest.approx(spas["estimate"], rel=1e-4)
    assert total["sd"] == pytest.approx(spas["se"], rel=0.005)


def banded(releases):
    """Each release is recovered in its own week and the next, where 15% of 10,000 unmarked fish are caught too."""
    recaptured = 60 * np.eye(releases, releases + 1, dtype=int) + 30 * np.eye(releases, releases + 1, 1, dtype=int)
    rows = [[*row, 510] for row in recaptured] + [[*recaptured.sum(0) * 10_000 // 600, 0]]
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_a_large_matrix_keeps_each_release_near_its_recaptures(tmp_path):
    assert load(tmp_path, banded(11)).tables()["cells"].in_reach.all()
    study = load(tmp_path, banded(24))
    cells = study.tables()["cells"]
    lags = cells.recovery.astype(int) - cells.release.astype(int)
    assert (cells.in_reach == lags.between(-1, 2)).all()
    result = fit(study)
    assert result.reliable
    assert_recovers(result, "total", 240_000, most_cv=0.05)
    assert study.fit("ml").summary().loc["total", "estimate"] == pytest.approx(240_000, rel=1e-4)
