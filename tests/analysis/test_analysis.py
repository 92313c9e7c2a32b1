"""Diagnostics, checks of fit, influence, sensitivity and comparison."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SAMPLES, WEEKS, codes, fit, season

import mrlang
from mrlang.analysis.sampling import Run, sampler_notices
from mrlang.analysis.summary import Summary
from mrlang.inference import importance
from mrlang.inference.convergence import convergence
from mrlang.inference.nuts import Draws, Plan

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import arviz


@pytest.mark.parametrize("rho", [-0.3, 0.0, 0.6, 0.95])
def test_rhat_and_ess_equal_arviz(rho):
    x = np.random.default_rng(0).normal(size=(4, 500))
    for t in range(1, 500):
        x[:, t] += rho * x[:, t - 1]
    for draws in (x, np.round(x) + [[0], [0], [0], [1]]):
        ours = convergence(draws[None])
        assert ours.rhat[0] == pytest.approx(float(arviz.rhat(draws)), rel=1e-6)
        assert ours.bulk[0] == pytest.approx(float(arviz.ess(draws, method="bulk")), rel=0.02)
    assert convergence(x[None]).tail[0] == pytest.approx(
        float(arviz.ess(x, method="tail", prob=(0.05, 0.95))), rel=0.03
    )


@pytest.mark.parametrize("k", [0.2, 0.9])
def test_pareto_k_of_a_known_tail(k):
    ratios = stats.genpareto(k).rvs((20, 4000), random_state=0)
    assert importance.smooth(np.log(ratios))[1].mean() == pytest.approx(k, abs=0.08)


def test_short_chains_exit_3_and_say_what_to_try(cli):
    run = cli("fit", "pspline", WEEKS, "--draws", 15, "--warmup", 15, "--seed", 1)
    assert run.status == 3 and "Do not trust" in run.out and "--draws" in run.out


def test_one_efficiency_fails_on_conne(shared):
    text = "use pspline_nonparametric() { logit(efficiency) ~ intercept() }"
    result = fit(mrlang.parse(text, data=shared / "conne-1987" / "strata.csv"), checks="quick")
    checks = {check["name"]: check for check in result.to_dict()["checks"]}
    assert checks["catch"]["passed"] and not checks["recaptures"]["passed"] and checks["recaptures"]["misfits"]


def test_posterior_checks_pass_a_right_model_and_name_a_wrong_stratum():
    table = season(0, noise=0)[0]
    assert "misfit" not in codes(fit(mrlang.load("petersen", data=table), checks="quick"))
    table.loc[6, "recaptured"] *= 3
    (warning,) = [
        w
        for w in fit(mrlang.load("petersen", data=table), checks="quick").to_dict()["warnings"]
        if w["code"] == "misfit"
    ]
    assert "worst in week 7" in warning["message"]


@pytest.mark.parametrize(("prior", "conflict"), [("beta(2, 18)", False), ("beta(80, 20)", True)])
def test_prior_checks(prior, conflict):
    text = f"use petersen() {{ abundance ~ lognormal(log_mean = 11, log_sd = 1); efficiency ~ {prior} }}"
    assert ("prior-conflict" in codes(fit(mrlang.parse(text, data=WEEKS), checks="full"))) == conflict


def test_influence_names_trinity_week_41(shared):
    result = fit(mrlang.load("pspline", data=shared / "trinity-2003" / "as-recorded.csv"), checks="quick")
    assert any("trial of week 41" in w["message"] for w in result.to_dict()["warnings"] if w["code"] == "influence")


def test_influence_equals_really_leaving_the_trial_out():
    table = season(1, noise=0.1)[0]
    table.loc[10, "recaptured"] = 2
    entries = fit(mrlang.load("pspline", data=table), checks="full").to_dict()["influence"]
    (entry,) = [e for e in entries if (e["left_out"], e["stratum"]) == ("trial", "week 11")]
    without = fit(mrlang.load("pspline", data=table, set_aside=11)).summary().loc["total"]
    assert (
        entry["method"] == "refit"
        and abs(entry["total"] - without["median"]) < 0.25 * without["sd"] < -entry["change"] * without["median"]
    )
    pooled = fit(mrlang.load("petersen", data=season(1, noise=0)[0]), checks="quick").to_dict()["influence"][0]
    without = (
        fit(mrlang.load("petersen", data=season(1, noise=0)[0], set_aside=int(pooled["stratum"][5:])))
        .summary()
        .loc["total"]
    )
    assert pooled["method"] == "importance sampling" and abs(pooled["total"] - without["median"]) < 0.15 * without["sd"]


def test_power_scaling_equals_a_refit_with_the_scaled_prior():
    text = "use petersen() {{ logit(efficiency) ~ normal(mean = -2.2, precision = {}) }}"
    rows = {r["change"]: r for r in mrlang.parse(text.format(100), data=WEEKS).sensitivity(seed=1)["changes"]}
    scaled, refit = (
        rows["screw.efficiency: prior to the power 2"],
        fit(mrlang.parse(text.format(200), data=WEEKS)).summary().loc["total"],
    )
    assert abs(scaled["median"] - refit["median"]) < 0.15 * refit["sd"] < abs(rows["none"]["median"] - refit["median"])


def test_schooling_depends_on_concentration(cli):
    days, tags = (SAMPLES / f"tornionjoki-{name}.csv" for name in ("days", "recaptures"))
    run = cli(
        "sensitivity",
        "schooling",
        days,
        "--data",
        f"recaptures={tags}",
        "--seed",
        1,
        "--draws",
        300,
        "--target-accept",
        0.8,
        "--json",
    )
    rows = {row["change"]: row for row in run.json["changes"]}
    assert (
        rows["concentration = 0.25"]["matters"]
        and rows["concentration = 0.25"]["median"] > 1.3 * rows["concentration = 1"]["median"]
    )


def test_compare_prefers_the_true_model_and_refuses_other_data():
    table = season(2, noise=0.5)[0]
    fits = {
        "varying": mrlang.load("pspline", data=table),
        "constant": mrlang.parse("use pspline() { logit(efficiency) ~ intercept() }", data=table),
    }
    best, worst = mrlang.compare(fits, seed=1)["fits"]
    assert best["fit"] == "varying" and worst["elpd_difference"] < -20 and best["dic"] < worst["dic"]
    fits["other"] = mrlang.load("pspline", data=season(3)[0])
    with pytest.raises(mrlang.InputError, match="different data"):
        mrlang.compare(fits, seed=1)
    assert len(mrlang.compare(fits, rank=False, seed=1)["fits"]) == 3


def test_loo_and_dic_against_a_closed_form():
    table = pd.DataFrame(
        {"week": range(8), "released": 200, "recaptured": [18, 25, 22, 15, 20, 27, 19, 21], "unmarked": 50}
    )
    result = fit(mrlang.parse("use petersen()", data=table), checks="quick")
    terms = result._record.log_likelihood[-1].draws.reshape(-1, 8).T
    exact = stats.betabinom.logpmf(
        table.recaptured,
        200,
        1 + table.recaptured.sum() - table.recaptured,
        1 + 1400 - (table.recaptured.sum() - table.recaptured),
    )
    np.testing.assert_allclose(np.log((importance.smooth(-terms)[0] * np.exp(terms)).sum(1)), exact, atol=0.04)
    assert mrlang.compare({"a": result, "b": result})["fits"][0]["pd"] == pytest.approx(2, abs=0.25)


def test_a_catch_that_is_merely_needed_is_not_influential():
    """The first week of a hatchery release cannot be told from the weeks after it, but does not contradict them."""
    table = season(3, weeks=16, noise=0.1)[0]
    table.loc[11:, "unmarked"] = [20_000, 9000, 1200, 500, 40]
    result = fit(mrlang.load("pspline", data=table, jumps_after=11), checks="full")
    largest = result.to_dict()["influence"][0]
    assert (largest["left_out"], largest["stratum"]) == ("catch", "week 12") and abs(largest["change"]) > 0.2
    assert "influence" not in codes(result)


def test_a_default_fit_names_the_setting_that_carries_the_answer():
    text = """setting typical = 0.1
    use petersen() {{ logit(efficiency) ~ normal(mean = logit(typical), sd = {}) }}"""
    firm, loose = (fit(mrlang.parse(text.format(sd), data=WEEKS), checks="quick") for sd in (0.02, 2))
    (message,) = [w["message"] for w in firm.to_dict()["warnings"] if w["code"] == "prior-sensitive"]
    halved = fit(mrlang.parse(text.format(0.02), data=WEEKS, typical=0.05)).summary().loc["total", "median"]
    assert "`typical`" in message and f"about {round(halved, -4):,.0f} at 0.05" in message
    assert "prior-sensitive" not in codes(loose)


def test_a_default_fit_names_a_prior_that_carries_the_answer():
    table = pd.DataFrame({"week": [1], "released": 100, "recaptured": 5, "unmarked": 500})
    result = fit(mrlang.parse("use petersen() { efficiency ~ beta(8, 32) }", data=table), checks="quick")
    assert any("prior on `screw.efficiency`" in w["message"] for w in result.to_dict()["warnings"])


@pytest.mark.parametrize("seed", [1, 2])
def test_a_run_smoother_than_chance_is_no_failure(seed):
    table = pd.DataFrame({"week": range(8), "released": 100, "recaptured": [9, 11, 10, 12, 8, 10, 9, 11]})
    table["unmarked"] = [10, 30, 80, 150, 140, 70, 30, 10]
    text = "use pspline() { log(abundance) ~ pspline(week) + iid(week); logit(efficiency) ~ intercept() + iid(week) }"
    result = fit(mrlang.parse(text, data=table), seed=seed)
    assert result.reliable and result.summary().loc["total", "median"] == pytest.approx(5200, rel=0.04)


def test_advice_is_never_a_setting_that_was_tried():
    def advice(**plan):
        draws = Draws(np.zeros((4, 100, 1)), np.arange(400).reshape(4, 100) < 40, np.ones((4, 100)))
        row = {"rhat": 1.1, "ess": 50, "ess_tail": 50}
        summary = Summary([], {"total": row}, {}, ["total"], [], {})
        return " ".join(n.message for n in sampler_notices([Run(Plan(**plan), draws, lambda: summary)]))

    assert "--target-accept 0.99," in advice() and "--target-accept 0.999," in advice(target_accept=0.995)
    assert "--target-accept" not in advice(target_accept=0.999) and "--draws 8000" in advice(draws=4000)
