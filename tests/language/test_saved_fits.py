"""A saved fit as an input, against closed forms."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_follows, codes, estimates, fit, simulated

import mrlang

FIRST = """data t\nstrata year = t.year\nlevel[year] ~ normal(0, 100)\nobserve t.y ~ normal(level, 1)
report level, gap = level[2002] - level[2001]"""
YEARS = pd.DataFrame({"year": [2001, 2002, 2003], "y": [10.0, 20, 30]})
HEAD = 'data first = "first"\ndata t\nstrata year = t.year\nshift ~ normal(0, 100)\n'
PAIRED = (
    HEAD
    + "observe t.y ~ normal(shift, 3)\nreport both = first.level + shift"
    + ", same = first.gap - first.level[2002] + first.level[2001]"
)
CUT = HEAD + "observe t.y ~ normal(first.level + shift, 0.5)\nreport shift, held = first.level"
X = np.linspace(-10, 60, 7001)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "first"
    fit(mrlang.parse(FIRST, data=YEARS)).save(folder)
    return folder


@pytest.fixture
def study(saved, tmp_path):
    shutil.copytree(saved, tmp_path / "first")

    def load(text, years=YEARS):
        (tmp_path / "study.mr").write_text(text)
        return mrlang.load(tmp_path / "study.mr", data={"t": years} if "data t" in text else None)

    return load


def test_draws_pass_through_arithmetic_and_are_saved_with_the_result(study, tmp_path):
    result = fit(study(PAIRED))
    assert_follows(result, "both[2003]", X, stats.norm.pdf(X, 50, 2))
    assert abs(result.draws()["same"]).max() < 1e-9 and "paired at random" in result.methods()
    with pytest.raises(mrlang.InputError, match="posterior.nc"):
        result.save(tmp_path / "first", force=True)
    result.save(tmp_path / "second")
    shutil.rmtree(tmp_path / "first")
    again = mrlang.open_result(tmp_path / "second").study().fit("ml", seed=1).summary().loc["both[2003]"]
    assert [again["estimate"], again["sd"]] == pytest.approx([50, 2], abs=0.15)


def test_a_cut_is_not_revised_by_data_that_disagree_with_it(study):
    cut = study(CUT, YEARS.assign(y=[19.0, 25, 31]))
    assert "first.level ~ its draws in the saved fit" in cut.explain() and "(a cut)" in cut.explain()
    result = cut.fit(seed=1, draws=500)
    assert result.to_dict()["engine"] == "native" and "check-failed" not in codes(result)
    # A joint model would put the first level at 13.2, with an SD of 0.7.
    assert_follows(result, "held[2001]", X, stats.norm.pdf(X, 10, 1))
    assert_follows(result, "shift", X, stats.norm.pdf(X, 5, np.sqrt(1.25 / 3)))
    for method in ("ml", "svi"):
        with pytest.raises(mrlang.InputError, match="rests on the saved fit `first`"):
            cut.fit(method)


def test_simulated_data_carry_the_saved_fits_doubt(study):
    values = simulated(study(CUT.replace("shift ~ normal(0, 100)", "shift = 0")), "y", 200)
    assert values.mean(0) == pytest.approx([10, 20, 30], abs=0.35) and values.var(0).mean() == pytest.approx(
        1.25, rel=0.25
    )


def test_a_total_survives_being_written_with_simulated_data(cli, tmp_path):
    first = "level[year] ~ normal(0, 100)\nobserve t.y ~ normal(level, 1)\nreport level, total = sum(level)"
    fit(mrlang.parse(f"data t\nstrata year = t.year\n{first}", data=YEARS)).save(tmp_path / "first")
    text = 'data first = "first"\nsetting y = 60\nobserve y ~ normal(first.total + first.level[2001], 1)'
    (tmp_path / "study.mr").write_text(text)
    assert cli("simulate", tmp_path / "study.mr", "--truth", "priors", "--out", tmp_path / "made").status == 0
    checked = cli("check", tmp_path / "study.mr", "--data", f"first={tmp_path / 'made' / 'first.csv'}")
    assert "1,000 draws of `total`" in " ".join(checked.out.split()) and "saved_value" not in checked.out


def test_two_saved_fits_need_no_model(study):
    result = fit(study('data a = "first"\ndata b = "first/posterior.nc"\nreport change = a.level - b.level'))
    assert estimates(result)["change[2002]"] == pytest.approx(0, abs=0.15)
    assert result.summary().loc["change[2002]", "sd"] == pytest.approx(2**0.5, rel=0.1)


@pytest.mark.parametrize(
    ("text", "years", "expected"),
    [
        (CUT.replace("first.level +", "first.levels +"), [2001, 2002, 2003], "Did you mean `level`"),
        (CUT, [2002, 2003, 2004], "rests on a blank"),
        (CUT, [1, 2, 3], "has no value in any of this study's strata"),
        (CUT.replace('"first"', '"first/summary.nc"'), [2001, 2002, 2003], "there is no saved result here"),
        (CUT + "\nobserve first.gap ~ normal(shift, 1)", [2001, 2002, 2003], "must be known in advance"),
    ],
    ids=range(5),
)
def test_faults(study, text, years, expected):
    with pytest.raises(mrlang.InputError) as caught:
        study(text, YEARS.assign(year=years))
    assert expected in str(caught.value)
