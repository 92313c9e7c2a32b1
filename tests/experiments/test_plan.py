"""Plans against closed forms. Most fit by `ml` or `classical`, whose standard errors those forms give."""

import json

import docx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SAMPLES, WEEKS, season

import mrlang
from mrlang.experiments.plan.goals import Goal

QUICK = {"seed": 1, "cores": 1, "replicates": 2}
LAKE = pd.DataFrame({"marked": [400], "caught": [400], "recaptured": [80]})
ANGLERS = """
data lake
total ~ log_uniform(1000, 100000)
observe lake.recaptured ~ binomial(lake.caught, lake.marked / total)
report total
"""
TAGS = """
data data
strata time = [1, 2]
histories fish[time] { seen = data; survival[none] ~ beta(1, 1); capture = 1 }
"""
REDDS = """
data reaches
strata site = reaches.site
density ~ gamma(shape = 1, rate = 0.01)
observe reaches.redds ~ poisson(density * reaches.km)
report density
"""


def cvs(plan):
    return [row["cv"] for row in plan["designs"]]


def test_trials_match_the_petersen_formula():
    study = mrlang.load("petersen", data=season(0, weeks=10, total=1e6, noise=0)[0])
    plan = study.plan(marked=[25, 100, 400], every=[1, 2], target_cv=0.1, method="classical", **QUICK)
    expected = [np.sqrt(0.9 / (0.1 * row["marked"] * 10 / row["every"])) for row in plan["designs"]]
    assert cvs(plan) == pytest.approx(expected, rel=0.15)
    assert [entry["marked"] for entry in plan["needed"]] == pytest.approx([90, 180], rel=0.15)


def test_trials_go_in_the_weeks_chosen_and_have_no_more_fish_than_were_caught():
    table = season(0, weeks=10, total=1e5, released=20, noise=0)[0]
    table.loc[[0, 4], ["released", "recaptured"]] = np.nan
    plan = mrlang.load("petersen", data=table).plan(marked=[1e6], trials=[[1], [5, 6]], method="classical", **QUICK)
    early, middle = (row["amounts"]["marked"] for row in plan["designs"])
    assert early == pytest.approx(table.unmarked[0], rel=0.1)
    assert middle == pytest.approx(table.unmarked[4:6].sum(), rel=0.05)
    assert plan["designs"][1]["cv"] == pytest.approx(np.sqrt(0.9 / (0.1 * middle)), rel=0.2)
    assert plan["designs"][1]["trials"] == ["5", "6"] and "no more can be caught" in plan["warnings"][0]["message"]


@pytest.mark.parametrize("model", ["petersen", "two_event"])
def test_a_lake_matches_the_hypergeometric_variance(model):
    plan = mrlang.load(model, data=LAKE).plan(marked=[200, 1200], sample_size=[400, 1000], method="ml", **QUICK)
    for row in plan["designs"]:
        marked, caught = row["marked"], row["sample_size"]
        assert row["cv"] == pytest.approx(np.sqrt((2000 - marked) * (2000 - caught) / marked / caught / 2000), rel=0.1)
    with pytest.raises(mrlang.InputError, match="there are only about"):
        mrlang.load(model, data=LAKE).plan(marked=[4102], **QUICK)


@pytest.mark.parametrize(("within", "constant"), [(0.1, 392), (0.25, 69.9)])
def test_robson_and_regiers_sample_sizes(within, constant):
    """Their constant is M C (N - 1) / ((N - M) (N - C)), for a chance of 95%. It rests on another approximation."""
    aim = {"within": within, "chance": 0.95, "sample_size": 1000, "values": {"total": 10000}}
    marked = mrlang.load("petersen", data=LAKE).plan(method="ml", **aim, **QUICK)["needed"][0]["marked"]
    assert marked * 1000 * 9999 / (10000 - marked) / 9000 == pytest.approx(constant, rel=0.15)


def test_effort_and_occasions_match_darrochs_variance_with_no_pilot_data():
    study = mrlang.sample("closed", capture_by=None)
    plan = study.plan(effort=[1, 2], occasions=[3, 8], values={"total": 3000, "capture": 0.1}, method="ml", **QUICK)
    for row in plan["designs"]:
        missed, times = 0.9 ** row["effort"], row["occasions"]
        assert row["cv"] == pytest.approx((3000 * (missed**-times + times - 1 - times / missed)) ** -0.5, rel=0.1)
        assert row["amounts"]["marked"] == pytest.approx(3000 * (1 - missed**times), rel=0.01)


def test_passes_and_sites_match_zippins_variance():
    study = mrlang.sample("removal", capture_by=None)
    plan = study.plan(passes=[2, 5], sites=[16], values={"total": 4000, "capture": 0.4}, method="ml", **QUICK)
    for row in plan["designs"]:
        k, left = row["passes"], 0.6 ** row["passes"]
        variance = 8000 * (1 - left) * left / ((1 - left) ** 2 - (0.4 * k) ** 2 * 0.6 ** (k - 1))
        assert row["cv"] == pytest.approx(np.sqrt(variance) / 8000, rel=0.15)


def test_tags_match_the_binomial_variance_of_survival():
    study = mrlang.parse(
        TAGS,
        data=pd.DataFrame({"history": ["11", "10"], "count": [60, 40]}),
    )
    plan = study.plan(target_cv=0.04, values={"survival": 0.6}, method="ml", **QUICK)
    assert plan["needed"][0]["marked"] == pytest.approx(0.4 / 0.6 / 0.04**2, rel=0.1)


def test_a_users_own_model_varies_its_sites_and_its_effort():
    table = pd.DataFrame({"site": ["Alder", "Birch", "Cedar"], "km": [1.0, 2, 3], "redds": 0})
    plan = mrlang.parse(REDDS, data=table).plan(sites=[3, 12], km=[2, 8], values={"density": 20}, method="ml", **QUICK)
    assert cvs(plan) == pytest.approx([(20 * row["km"] * row["sites"]) ** -0.5 for row in plan["designs"]], rel=0.05)


@pytest.mark.parametrize("aim", [{"target_cv": 0.1}, {"budget": 4000}])
def test_the_best_design_for_its_costs(aim):
    plan = mrlang.parse(ANGLERS, data=LAKE).plan(
        costs={"marked": 8, "sample_size": 1}, values={"total": 20000}, method="ml", **aim, **QUICK
    )
    marked = np.arange(1.0, 500 if "budget" in aim else 5000)
    if "budget" in aim:
        best = np.sqrt((20000 - marked) / marked / (4000 - 8 * marked)).min()
        assert plan["needed"][0]["cv"] == pytest.approx(best, rel=0.12) and 3900 < plan["needed"][0]["cost"] <= 4000
    else:
        cheapest = (8 * marked + (20000 - marked) / marked / 0.1**2).min()
        assert plan["needed"][0]["cost"] == pytest.approx(cheapest, rel=0.08)


def test_the_power_to_see_a_change_is_that_of_a_test_of_two_years():
    cv, rng = Goal(change=-0.3, level=0.9).cv, np.random.default_rng(0)
    first, second = (rng.gamma(cv**-2, mean * cv**2, 20000) for mean in (1000, 700))
    z = np.log(second / first) / (cv * np.sqrt(2))
    assert (abs(z) > stats.norm.ppf(0.95)).mean() == pytest.approx(0.8, abs=0.015)


def test_a_study_with_nothing_to_vary_has_its_present_precision():
    text = "data nets\nrate ~ gamma(shape = 1, rate = 0.01)\nobserve nets.count ~ poisson(rate)\nreport rate"
    plan = mrlang.parse(text, data=pd.DataFrame({"count": [400]})).plan(target_cv=0.01, method="ml", **QUICK)
    assert cvs(plan) == pytest.approx([0.05], rel=0.05) and plan["needed"][0]["cv"] is None


def test_genetic_samples():
    study = mrlang.sample("genetic_dirichlet")
    small, large = cvs(study.plan(sample_size=[100, 400], values={"total": 50000}, method="classical", **QUICK))
    assert small / large == pytest.approx(2, rel=0.15)


def test_the_report_of_a_plan(cli, tmp_path):
    flags = ["petersen", WEEKS, "--within", "10%", "--seed", 1, "--cores", 1, "--replicates", 2, "--out", tmp_path]
    run = cli("plan", *flags)
    answer = next(line for line in run.out.splitlines() if line.startswith("To be within 10%, 90% of the time"))
    assert f"marked = {json.loads((tmp_path / 'plan.json').read_text())['needed'][0]['marked']}." in answer
    word = docx.Document(tmp_path / "plan.docx")
    assert answer in (tmp_path / "plan.html").read_text() and answer in [x.text for x in word.paragraphs]
    assert len(word.inline_shapes) == 1 and (tmp_path / "plan.png").read_bytes()[:4] == b"\x89PNG"
    journal = (tmp_path / "journal.jsonl").read_text()
    assert cli("plan", *flags).out == run.out and (tmp_path / "journal.jsonl").read_text() == journal


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["closed"], "something to go on"),
        (["removal", SAMPLES / "simulated-passes.csv", "--marked", "50"], "can vary: effort, passes, sites"),
        (["petersen", WEEKS, "--target-cv", "15"], "such as 15%"),
        (["petersen", WEEKS, "--target-cv", "15%", "--within", "25%"], "one aim"),
        (["petersen", WEEKS, "--budget", "100"], "needs costs"),
        (["petersen", WEEKS, "--marked", "10.5"], "whole numbers"),
        (["petersen", WEEKS, "--vary", "trials=10,99"], "no week 99"),
        (["petersen", WEEKS, "--cost", "boats=5"], "no `boats`"),
        (["cjs", "--value", "total=500"], "no `total`"),
    ],
)
def test_a_plan_that_cannot_be_made_says_why(cli, flags, words):
    run = cli("plan", *flags)
    assert run.status == 2 and words in run.err
