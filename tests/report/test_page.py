"""The parts of the report that are handed in: the table by stratum, the methods and the priors."""

import base64
import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib import font_manager
from scipy import special, stats
from support import LAGS, ROOT, SAMPLES, WEEKS, fit

import mrlang
from mrlang import files
from mrlang.cli import library
from mrlang.language.describe import describe
from mrlang.language.loading import source
from mrlang.report import by_stratum, fonts, methods, priors
from mrlang.report.page import page


def section(text, start, end):
    return " ".join(html.unescape(re.sub("<[^>]+>", " ", text.split(start)[1].split(end)[0])).split())


def stacked(result):
    header, rows = by_stratum.as_one_table(result._record)
    return pd.DataFrame(rows, columns=header)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    fit(mrlang.load("pspline", data=WEEKS), checks="full").save(folder)
    return folder


def test_the_table_by_stratum_has_the_data_beside_the_estimates(saved):
    table, given = pd.read_csv(saved / "by-stratum.csv"), pd.read_csv(WEEKS)
    columns = ["week", "released", "recaptured", "unmarked"]
    pd.testing.assert_frame_equal(table[columns], given[columns])
    summary = pd.read_csv(saved / "summary.csv", index_col="name")
    for name in ("abundance", "efficiency"):
        rows = summary.loc[[f"{name}[{week}]" for week in given.week], ["median", "lower", "upper"]]
        np.testing.assert_array_equal(table[[name, f"{name}_lower", f"{name}_upper"]], rows)
    shown = section((saved / "report.html").read_text(encoding="utf-8"), '<section id="strata">', "</section>")
    assert f"All {given.released.sum():,} {given.recaptured.sum():,} {given.unmarked.sum():,} 12" in shown


def test_the_report_opens_with_what_from_what_and_how_far(saved):
    text = (saved / "report.html").read_text(encoding="utf-8")
    assert re.findall("<h2>(.*?)</h2>", text)[:3] == ["What was estimated", "From what data", "How far to trust it"]
    # These priors are too vague to check, and none of their expressions shows until it is unfolded.
    unfolded = re.sub("<details>.*?</details>", "", text, flags=re.S)
    assert "not run" not in text and "~" not in section(unfolded, "<h2>Priors", "<footer>") and "gamma(shape" in text


def test_recaptures_at_every_lag_are_added_up_by_release():
    given = pd.read_csv(LAGS).query("released > 0")
    table = stacked(mrlang.load("petersen", data=LAGS).fit("classical")).set_index("week")
    assert table.loc[given.week.astype(str), "recaptured"].tolist() == given.filter(like="lag").sum(axis=1).tolist()


def test_a_few_passes_are_spread_beside_their_site():
    given = pd.read_csv(SAMPLES / "simulated-passes.csv")
    table = stacked(mrlang.load("removal", data=given, capture_by="site").fit("ml"))
    np.testing.assert_array_equal(table.filter(like="catch"), given.pivot(index="site", columns="pass", values="catch"))


def test_tags_are_counted_at_each_node():
    seen, sites = (pd.read_csv(SAMPLES / f"simulated-{name}.csv") for name in ("detections", "sites"))
    about = describe(mrlang.load("river_survival", data={"data": seen, "sites": sites})._model)
    nodes = next(strata["labels"] for strata in about["strata"] if strata["name"] == "node")
    (tally,) = about["data_by_stratum"]
    assert tally["values"] == seen.merge(sites).groupby("node").tag.nunique()[nodes].tolist()


def test_the_methods_follow_the_study_and_not_its_model():
    plain = methods.paragraph(mrlang.load("pspline", data=WEEKS).fit("ml")._record)
    assert "(after Bonner and Schwarz 2011)" in plain and "P-spline" in plain and "flow" not in plain
    assert "Of 4,721 marked fish released in 17 trials, 436 were" in plain and "assumes that marked" in plain
    text = """use pspline(set_aside = [12]) {
      log(abundance) ~ intercept() + random_walk(week) - log(data.flow)  # note to self
      logit(efficiency) ~ intercept() + linear(data.flow)
    }"""
    changed = methods.paragraph(mrlang.parse(text, data=WEEKS).fit("ml")._record)
    assert "an overall level, a random walk by week and -(log(data.flow))" in changed and "effect of flow" in changed
    assert "in 16 trials" in changed and "set_aside = [12]" in changed
    assert not any(words in changed for words in ("P-spline", "assumes", "note to self", "posterior"))


def test_the_effect_of_a_covariate_is_shown(cli):
    flags = ["--set", "survival_covariates=length", "--set", "capture_by=none", "--method", "ml"]
    assert "Survival: effect of length" in cli("fit", "cjs", SAMPLES / "simulated-lengths.csv", *flags).out


def test_a_carcass_survey_leads_with_its_escapement():
    result = mrlang.load("popan", data=SAMPLES / "simulated-carcasses.csv").fit("ml")
    escapement, condition, total = repr(result).split("\n")[1:4]
    first, second = (float(line.split(": ")[1].split()[0].replace(",", "")) for line in (escapement, total))
    assert condition.startswith("This holds only if")
    assert [first, second] == pytest.approx(result.summary().loc[["escapement", "total"], "estimate"], rel=0.01)


@pytest.mark.parametrize(
    ("reference", "short"),
    [
        ("Moran, P. A. P. 1951. A theory.", "Moran 1951"),
        ("Rivot, E. and Prévost, E. 2002. Of 1999.", "Rivot and Prévost 2002"),
        ("Plante, N., Rivest, L.-P. and Tremblay, G. (1998). Strata.", "Plante et al. 1998"),
        ("Pollock, K. H. and Mann, R. H. K. The pike of 1978.", "Pollock and Mann n.d."),
        ("Fisheries Agency (2020). Field manual.", "Fisheries Agency 2020"),
    ],
)
def test_references_are_cited_by_author_and_year(reference, short):
    assert methods.in_text(reference) == short


@pytest.mark.parametrize(
    ("law", "ends"),
    [
        ("normal(mean = 2, precision = 4)", stats.norm(2, 0.5).interval(0.95)),
        ("normal(0, 2, min = 1, max = 3)", stats.truncnorm(0.5, 1.5, scale=2).interval(0.95)),
        ("lognormal(log_mean = 1, log_sd = 0.6)", stats.lognorm(0.6, scale=np.e).interval(0.95)),
        ("half_normal(3)", stats.halfnorm(scale=3).interval(0.95)),
        ("half_cauchy(2)", stats.halfcauchy(scale=2).interval(0.95)),
        ("gamma(shape = 3, rate = 6)", stats.gamma(3, scale=1 / 6).interval(0.95)),
        ("inverse_gamma(shape = 3, scale = 6)", stats.invgamma(3, scale=6).interval(0.95)),
        ("beta(mean = 0.25, variance = 0.0375)", stats.beta(1, 3).interval(0.95)),
    ],
)
def test_the_range_of_a_prior(law, ends):
    study = mrlang.parse(f"use petersen() {{ logit(efficiency) ~ intercept() + x }}\nx ~ {law}", data=WEEKS)
    (prior,) = (prior for prior in describe(study._model)["priors"] if prior["name"] == "x")
    np.testing.assert_allclose(priors.likely_range(prior["law"]), ends, rtol=1e-8)


def test_a_level_is_given_on_the_readers_scale():
    text = "use petersen() { logit(efficiency) ~ intercept(value ~ normal(logit(10%), 0.5)) }"
    rows = {row.subject: row for row in priors.rows(mrlang.parse(text, data=WEEKS).fit("ml")._record)}
    low, high = 100 * special.expit(stats.norm(special.logit(0.1), 0.5).interval(0.95))
    assert rows["Trap efficiency: overall level"].words.startswith(f"Probably between {low:.0f}% and {high:.0f}%")


@pytest.mark.parametrize("model", source.models_in_order())
def test_every_prior_of_the_library_has_words(model, tmp_path):
    files.save(tmp_path, library.starter(model), force=False)
    for prior in describe(mrlang.load(tmp_path / "study.mr")._model)["priors"]:
        assert {"law", "terms", "words"} & set(prior) and "`" not in "".join(prior.get("terms", [])), prior


def test_a_result_of_the_first_release_gets_the_whole_report(cli, tmp_path):
    shutil.copytree(ROOT / "tests" / "released" / "1.0" / "result", tmp_path, dirs_exist_ok=True)
    cli("report", tmp_path)
    text, weeks = (tmp_path / "report.html").read_text(encoding="utf-8"), mrlang.open_result(tmp_path).study().tables()
    assert "Half the run had passed by week 18" in text and "in mrlang 1.0.0" in text and "See the expr" not in text
    assert f"{weeks['data'].unmarked.sum():,.0f}" in section(text, '<section id="strata">', "</section>")


def test_labels_in_any_script_are_left_to_the_browser():
    table = pd.read_csv(SAMPLES / "simulated-genetics.csv")
    names = ["石狩川", "गंगा", "ᐃᖃᓗᒃ", "Река"]
    table["stock"] = table.stock.map(dict(zip(table.stock.unique(), names)))
    result = mrlang.load("genetic_dirichlet", data=table, counted_stocks=names[:2], counted_total=27856).fit("ml")
    pictures = "".join(base64.b64decode(x).decode() for x in re.findall('base64,([^"]+)', page(result._record)))
    assert all(f">{name}</text>" in pictures for name in names)


def test_a_letter_that_the_usual_font_lacks_is_found_in_another():
    # The fonts for mathematics that come with matplotlib have this one.
    first, second, _ = fonts.families("week \u210b\u23b0")
    has_it = [0x23B0 in font_manager.get_font(font_manager.findfont(name)).get_charmap() for name in (first, second)]
    assert has_it == [False, True]
