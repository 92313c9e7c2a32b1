"""What the answer says that it counts, what it does with draws that have no value, and how it names files."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SAMPLES, WEEKS, codes, fit

import mrlang
from mrlang.analysis.paths import Shortener
from mrlang.language.loading.source import Source, library_models
from mrlang.tables.table import Table


def reporting(line):
    text = f"use petersen() {{ logit(efficiency) ~ intercept() + 0.0001 * b }}\nb ~ normal(0, 1)\nreport y = {line}"
    return fit(mrlang.parse(text, data=WEEKS))


@pytest.mark.parametrize("method", ["classical", "nuts"])
def test_both_totals_are_shown_and_explained(cli, tmp_path, method):
    (tmp_path / "t.csv").write_text("week,released,recaptured,unmarked\n1,40000,20000,5000\n")
    run = cli("fit", "petersen", tmp_path / "t.csv", "--method", method, "--seed", 1, "--out", tmp_path / "out")
    for shown in (run.out, (tmp_path / "out" / "report.html").read_text(encoding="utf-8")):
        first, second = (
            float(shown.split(start)[1].split()[0].replace(",", "")) for start in ("Total: ", "another site: ")
        )
        assert (first, second) == pytest.approx((10_000, 50_000), rel=0.01)
        assert "unmarked fish (95%" in shown


def test_each_population_has_its_total(cli, tmp_path):
    model = library_models()["pspline_wild_hatchery"]
    (tmp_path / "study.mr").write_text(re.sub(r"(?m)^report .*", "", model), encoding="utf-8")
    flags = [f"--set={name}={x}" for name, x in re.findall(r"(\w+) = ([\d.]+)", re.search("# Sample: .*", model)[0])]
    table = SAMPLES / "simulated-origins.csv"
    run = cli("fit", tmp_path / "study.mr", table, *flags, "--seed", 1, "--checks", "none", "--out", tmp_path / "out")
    answer = (tmp_path / "out" / "report.html").read_text(encoding="utf-8").split("</section>")[0]
    assert all(f"total[{name}]" in shown for name in ("wild", "hatchery") for shown in (run.out, answer))


def test_many_draws_with_no_value_leave_no_estimate():
    result = reporting("sqrt(b + 1)")
    (warning,) = (w for w in result.to_dict()["warnings"] if w["code"] == "undefined")
    share = result.draws()["y"].isna().mean()
    assert share == pytest.approx(stats.norm.cdf(-1), abs=0.04) and f"y ({share:.0%})" in warning["message"]
    assert not result.reliable and result.summary().loc["y"].drop("reason").isna().all()


def test_a_few_draws_with_no_value_are_left_out_and_said():
    result = reporting("sqrt(b + 2.7)")
    draws, row = result.draws()["y"], result.summary().loc["y"]
    assert draws.isna().any() and "undefined" in codes(result) and result.reliable
    np.testing.assert_allclose(row[["estimate", "upper"]].astype(float), [draws.mean(), draws.quantile(0.975)])


@pytest.mark.parametrize(
    ("line", "uninformed"),
    [
        ("exp(21 * b)", True),
        ("-exp(21 * b)", True),
        ("exp(500 * b)", True),
        ("b ^ 10", False),
        ("1e12 + 1e10 * b", False),
    ],
)
def test_a_reported_value_that_runs_away_is_uninformed(line, uninformed):
    result = reporting(line)
    assert ("uninformed" in codes(result)) == uninformed != result.reliable


@pytest.mark.parametrize("library", [False, True])
def test_the_report_holds_none_of_the_authors_folders(cli, tmp_path, library):
    home = tmp_path / "A Biologist & Co"
    (home / "study" / "data").mkdir(parents=True)
    table = home / "study" / "data" / "weeks 2024.csv"
    pd.read_csv(SAMPLES / "simulated-weeks.csv").drop(index=5).to_csv(table, index=False)
    (home / "study" / "priors.mr").write_text("prior level() { return intercept() }")
    (home / "study" / "s.mr").write_text('import "priors.mr"\nuse petersen(data = "data/weeks 2024.csv")')
    given = ["petersen", table] if library else [home / "study" / "s.mr"]
    cli("fit", *given, "--method", "classical", "--out", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert tmp_path.name not in page and "Biologist" not in page
    assert (" weeks 2024.csv" if library else " data/weeks 2024.csv") in page
    shutil.rmtree(home)
    cli("report", tmp_path / "out")
    assert (tmp_path / "out" / "report.html").read_text(encoding="utf-8") == page


@pytest.mark.parametrize(
    ("study", "text", "shown"),
    [
        (r"C:\Users\me\My River\s.mr", r"In C:\Users\me\My River\data\a.csv, row 3", r"In data\a.csv, row 3"),
        (r"C:\Users\me\river\s.mr", r"C:\Users\me\tables\a b.XLSX, sheet 2", "../tables/a b.XLSX, sheet 2"),
        (r"C:\Users\me\river\s.mr", r"\\server\fish\me\a.csv and D:/x/b.csv.", "a.csv and b.csv."),
        ("/home/me/river/s.mr", 'data x = "/mnt/me/a.csv"; y = a / b.csv', 'data x = "a.csv"; y = a / b.csv'),
        ("work/river/s.mr", "work/river/a.csv has 1/2 of 1973/74", "a.csv has 1/2 of 1973/74"),
        ("library:pspline.mr", "me/private/known.csv, row 2", "known.csv, row 2"),
    ],
)
def test_paths_are_shortened_and_nothing_else_is(study, text, shown):
    source = Source("", study, {"data": Table.of("me/private/known.csv", {"x": [1]})})
    assert Shortener(source)(text) == shown
