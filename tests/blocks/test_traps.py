"""Trap studies recover a truth that is simulated here, with none of mrlang's code."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from support import EXAMPLES, assert_recovers, codes, fit, season

import mrlang


def travelled(seed, times, available=1.0, closed=(), dispersion=None):
    """`times` draws each marked fish's lag. The marked fish that pass in a week meet that week's efficiency."""
    table, run, chance = season(seed, weeks=24, released=600)
    rng = np.random.default_rng(seed)
    chance[[week - 1 for week in closed]] = 0
    lags = np.zeros((24, 24), dtype=int)
    for week in range(24):
        arrivals = np.bincount(times(rng, week, rng.binomial(600, available)), minlength=24)[: 24 - week]
        lags[week, : 24 - week] = rng.binomial(arrivals, chance[week:])
    table = table.drop(columns="recaptured").assign(unmarked=rng.binomial(run, chance), heat=np.linspace(-1, 1, 24))
    return table.join(pd.DataFrame(lags).add_prefix("lag")), run


def few_weeks(rng, _week, fish):
    return rng.choice(4, fish, p=[0.2, 0.5, 0.2, 0.1])


@pytest.mark.parametrize(("model", "shift"), [("pspline_lognormal", 0), ("schwarz_dempson", 0.5)])
def test_lognormal_travel_with_a_covariate(model, shift):
    table, run = travelled(
        1, lambda rng, week, fish: (rng.lognormal(0.6 - 0.4 * (week / 11.5 - 1), 0.5, fish) + shift).astype(int)
    )
    result = fit(mrlang.load(model, data=table, travel_covariates="heat"))
    assert_recovers(result, "total", run.sum())
    assert_recovers(result, "trials.travel.location.intercept", 0.6)
    assert_recovers(result, "trials.travel.location.heat", -0.4 * (table.heat.std() if shift else 1), 0.4)


def test_fallback_and_a_closed_trap():
    table, run = travelled(2, few_weeks, available=0.6, closed=[9, 10])
    result = fit(mrlang.load("pspline_nonparametric", data=table, available=[300, 500], closed=[9, 10]))
    assert_recovers(result, "total", run.sum())
    assert_recovers(result, "share_unfished", run[8:10].sum() / run.sum())
    assert result.summary().loc["efficiency[9]", "upper"] == 0
    ignoring = fit(mrlang.load("pspline_nonparametric", data=table, closed=[9, 10]))
    assert ignoring.summary().loc["total", "lower"] > 1.3 * run.sum()


def test_an_informative_prior_on_lags_acts_as_a_dirichlet():
    table = travelled(3, few_weeks)[0]
    text = (
        "use pspline() { travel ~ nonparametric_travel(logit(arrival) ~ lag_means(lag, weights = [9000, 400, "
        "300, 300])) }"
    )
    assert fit(mrlang.parse(text, data=table)).summary().loc["travel_time", "median"] < 0.4
    assert_recovers(
        fit(mrlang.load("pspline_nonparametric", data=table, lag_weights=[2, 5, 2, 1])), "travel_time[5]", 1.2
    )


@pytest.mark.parametrize("meets", [True, False])
def test_effort_and_tag_loss(meets):
    table, run, chance = season(4)
    rng, days = np.random.default_rng(0), np.tile([7, 3, 5, 2], 5)
    recaptured = rng.binomial(table.released, 0.8 * chance * (days / 7 if meets else 1))
    table = table.assign(days=days, recaptured=recaptured, unmarked=rng.binomial(run, chance * days / 7))
    study = mrlang.load(
        "pspline", data=table, effort="days", full_effort=7, meets_effort=meets, tag_loss=0.2, tag_loss_sd=0.02
    )
    assert_recovers(fit(study), "total", run.sum(), 0.08)


def test_known_efficiency_and_trials_set_aside():
    table, run, _ = season(5)
    table.loc[9, ["released", "recaptured", "unmarked"]] = 0, 0, run[9]
    without = table.copy()
    without.loc[3, ["released", "recaptured"]] = 0
    known = {"known_efficiency_at": 10, "known_efficiency": 1}
    aside = fit(mrlang.load("pspline", data=table, set_aside=4, **known)).summary()
    assert aside.loc["abundance[10]", "lower"] == aside.loc["abundance[10]", "upper"] == run[9]
    assert (
        aside.loc["total", "median"]
        == fit(mrlang.load("pspline", data=without, **known)).summary().loc["total", "median"]
    )


def test_added_strata_extrapolate_the_tails():
    table, run, _ = season(6)
    result = fit(mrlang.load("pspline", data=table[2:-2], strata_before=2, strata_after=2))
    assert_recovers(result, "total", run.sum())
    row = result.summary().loc["share_unfished"]
    assert row["lower"] < (run[:2].sum() + run[-2:].sum()) / run.sum() < row["upper"] < 0.15


def test_a_long_extrapolation_is_not_trusted():
    result = fit(mrlang.load("pspline", data=season(6)[0][:9], strata_after=25))
    assert not result.reliable and {"unfished", "uninformed"} <= set(codes(result))


def test_run_timing_by_hand():
    table = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=4), "fish": [10, 30, 40, 20]})
    text = """data t; strata day = t.date
    population run[day] { abundance ~ poisson(25) }
    trap weir catches run { catch = t.fish; efficiency = 1 }
    report passage(run, [25%, 90%], fish = [60, 500])"""
    summary = fit(mrlang.parse(text, data=table)).summary()
    assert summary.loc[["passage[25%]", "passage[90%]", "passage[60]"], "median"].tolist() == pytest.approx(
        [61.5, 63.5, 62.5]
    )
    assert summary.loc["passage[60]", "median_stratum"] == "2021-03-03" and np.isnan(
        summary.loc["passage[500]", "median"]
    )


def test_wild_and_hatchery():
    (table, wild, chance), rng = season(7, weeks=24), np.random.default_rng(0)
    reared = season(8, weeks=24, total=200_000)[1] * (table.week > 10)
    clipped = rng.binomial(caught := rng.binomial(reared, chance), 0.25)
    table = table.assign(clipped=clipped, unclipped=table.unmarked + caught - clipped)
    result = fit(mrlang.load("pspline_wild_hatchery", data=table, clip_fraction=0.25, hatchery_after=10))
    assert_recovers(result, "total[wild]", wild.sum())
    assert_recovers(result, "total[hatchery]", reared.sum())
    assert result.summary().loc["abundance[hatchery,10]", "upper"] == 0


def test_two_traps_and_an_offset():
    (table, run, left), right, rng = season(9, weeks=24), season(10, weeks=24, logit=-3)[2], np.random.default_rng(0)

    def split(fish, offset=0.0):
        chances = special.expit(special.logit(np.c_[left, right]) + offset)
        return rng.multinomial(fish, np.c_[chances, 1 - chances.sum(1)])[:, :2].T

    names = ["left", "right", "wild_left", "wild_right", "reared_left", "reared_right"]
    counts = dict(zip(names, [*split(run), *split(200), *split(500, -0.6)]))
    result = fit(
        mrlang.load(
            EXAMPLES / "two_traps.mr", data=pd.DataFrame({"week": table.week, "wild": 200, "reared": 500, **counts})
        )
    )
    assert_recovers(result, "total", run.sum(), 0.06)
    assert_recovers(result, "reared.offset", -0.6)


def test_a_season_without_trials_borrows_from_the_others():
    rng, tables, truth = np.random.default_rng(0), [], {}
    for year in range(2001, 2007):
        table, run, _ = season(year, weeks=14, total=rng.uniform(3e4, 2e5))
        flow = rng.normal(year % 3 - 1, 0.6, 14)
        chance, released = special.expit(-2.5 - 0.7 * flow + rng.normal(0, 0.15, 14)), 300 * (year != 2004)
        tables.append(
            table.assign(
                year=year,
                flow=flow,
                released=released,
                recaptured=rng.binomial(released, chance),
                unmarked=rng.binomial(run, chance),
            )
        )
        truth[year] = run.sum()
    text = """data t; strata year = t.year; strata week = t.week
    population run[year, week] { log(abundance) ~ pspline(week, by = year) + iid(year, week) }
    trap screw catches run { catch = t.unmarked; logit(efficiency) ~ intercept() + linear(t.flow) + iid(year, week) }
    release trials to screw { marked = t.released; recaptures = t.recaptured }"""
    result = fit(mrlang.parse(text, data=pd.concat(tables, ignore_index=True)))
    assert_recovers(result, "screw.efficiency.flow", -0.7)
    for year, total in truth.items():
        assert_recovers(result, f"total[{year}]", total, 0.12)


def test_a_spline_run_with_schooling_and_drifting_efficiency():
    (table, run, _), rng, drift = season(11, weeks=40, released=500), np.random.default_rng(0), [0.0]
    for _ in range(39):
        drift.append(0.85 * drift[-1] + rng.normal(0, 0.2))
    chance = special.expit(-1.8 + np.array(drift))
    schools = lambda fish: rng.binomial(fish, rng.beta(40 * chance, 40 * (1 - chance)))  # noqa: E731
    table = table.assign(recaptured=schools(table.released), unmarked=schools(run), flow=rng.uniform(20, 60, 40))
    result = fit(mrlang.load(EXAMPLES / "spline_with_schooling.mr", data=table))
    assert_recovers(result, "total", run.sum())
    assert_recovers(result, "screw.dispersion", 40, 0.9)


def test_recaptures_listed_from_one_day_to_another_are_counted():
    explained = mrlang.load(EXAMPLES / "tornionjoki.mr").explain()
    assert "5,232 marked fish" in explained and "313 were recaptured" in explained


@pytest.mark.slow
def test_tornionjoki_converges_and_fish_are_slower_in_cold_water():
    result = fit(mrlang.load(EXAMPLES / "tornionjoki.mr"))
    draws = result.draws()
    assert result.reliable and "fallback" not in codes(result)
    assert (draws["tagged.travel.spread.temperature"] < 0).mean() > 0.9
    assert 400_000 < draws["total"].median() < 1_000_000


def test_classical_petersen_by_hand():
    table = pd.DataFrame(
        {"week": [1, 2, 3], "released": [49, 0, 99], "recaptured": [9, 0, 19], "unmarked": [100, 30, 170]}
    )
    summary = mrlang.load("petersen", data=table).fit("classical").summary()
    n1, n2, m = 148, 328, 28
    assert summary.loc["total_with_marked", "estimate"] == pytest.approx((n1 + 1) * (n2 + 1) / (m + 1) - 1)
    assert summary.loc["total", "sd"] ** 2 == pytest.approx(
        (n1 + 1) * (n2 + 1) * (n1 - m) * (n2 - m) / (m + 1) ** 2 / (m + 2)
    )
    assert summary.loc["stratified_total", "estimate"] == pytest.approx(500 + 1000)
    assert "no recaptures" in summary.loc["abundance[2]", "reason"]
