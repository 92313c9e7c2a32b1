"""Where chains start, the slopes that they follow, the coordinates that they move in, and the peaks that they miss."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import EXAMPLES, WEEKS, assert_follows, codes, fit

import mrlang
from mrlang.engine.prepare import prepare
from mrlang.graph import effort
from mrlang.inference.nuts import Plan, sample, starting_points


def test_no_chain_starts_on_a_cliff():
    """Most random starts here give a cohort more than a whole chance of recovery, where the density is very steep."""
    engine = prepare(mrlang.load(EXAMPLES / "dead_recoveries.mr")._model)[0]
    starts = starting_points(engine, 200, np.random.default_rng(1))
    assert engine.density(starts)[0].min() > -1e5
    assert starts.std(0).min() > 0.1


SHARP = """data t; strata day = t.day
population run[day] { abundance ~ poisson(300) }
trap screw catches run { catch = t.unmarked; efficiency = t.chance }
release trials to screw {
  marked = t.released; recaptures = t
  travel ~ lognormal_travel(location ~ intercept(value = 0.5) + iid(day, sd = 0.5), spread = 0.002)
}
"""


CHANCE = np.array([0.05, 0.05, 0.3, *[0.05] * 9])


def sharp_study():
    """The trap catches more on day 3, so the first release is less likely to have arrived then."""
    table = pd.DataFrame({"day": np.arange(1, 13), "chance": CHANCE, "unmarked": 300 * CHANCE, "released": 0})
    table = table.assign(lag0=0, lag1=0)
    table.loc[0, "released"] = 5
    table.loc[4, ["released", "lag1"]] = 100, 5
    return mrlang.parse(SHARP, data=table)


def test_a_release_with_no_recaptures_crosses_sharp_steps_in_the_right_proportion():
    result = fit(sharp_study(), draws=4000)
    logs = np.linspace(-2, np.log(11.9), 4000)
    exact = np.exp(-0.5 * ((logs - 0.5) / 0.5) ** 2) * (1 - CHANCE[np.exp(logs).astype(int)]) ** 5
    assert_follows(result, "travel_time[1]", np.exp(logs), exact)


def test_the_exact_slopes_are_those_of_the_density():
    eased = prepare(sharp_study()._model)[0]
    exact, points = eased.with_exact_slopes(), np.random.default_rng(1).normal(size=(2000, eased.dimension))
    (values, slopes), (same, less) = exact.density(points), eased.density(points)
    assert values == pytest.approx(same)
    steepest = points[abs(slopes - less).max(1).argmax()]
    ahead, behind = (exact.density(steepest + side * 1e-6 * np.eye(exact.dimension))[0] for side in (1, -1))
    assert exact.density(steepest[None])[1][0] == pytest.approx((ahead - behind) / 2e-6, abs=1e-3)
    assert abs(slopes - less).max() > 1


RIDGE = """data t; strata row = t.row
a ~ normal(0, 10); b ~ normal(0, 10); rate ~ gamma(shape = 0.7, rate = 1)
observe t.y[row] ~ normal(a + b * t.x, 1)
report a; report b; report rate
"""


def ridge():
    x = np.linspace(20, 22, 12)
    return x, 1 + x / 2, mrlang.parse(RIDGE, data=pd.DataFrame({"row": np.arange(1, 13), "x": x, "y": 1 + x / 2}))


def test_the_shape_that_is_learnt_leaves_the_posterior_as_it_is():
    x, y, study = ridge()
    design, result = np.column_stack([np.ones(12), x]), fit(study)
    covariance = np.linalg.inv(design.T @ design + np.eye(2) / 100)
    for name, mean, sd in zip("ab", covariance @ design.T @ y, np.sqrt(covariance.diagonal())):
        support = mean + sd * np.linspace(-5, 5, 4000)
        assert_follows(result, name, support, stats.norm(mean, sd).pdf(support))
    support = np.geomspace(1e-9, 20, 4000)
    assert_follows(result, "rate", support, np.diff(stats.gamma(0.7).cdf(support), prepend=0))


def test_a_narrow_ridge_takes_few_steps():
    """The slope and the intercept have a correlation of -0.999. Along the axes a draw would take about 30 steps."""
    assert sample(prepare(ridge()[2]._model)[0], Plan(), np.random.default_rng(1)).steps.mean() < 8


def two_peaks(prior, mean, value=16):
    text = f"data t; strata row = t.row\nx ~ {prior}\nobserve t.y[row] ~ normal({mean}, 0.2)\nreport x"
    return mrlang.parse(text, data=pd.DataFrame({"row": [1, 2, 3], "y": value}))


@pytest.mark.parametrize("method", ["nuts", "svi"])
def test_a_second_peak_far_from_where_chains_start_rejects_the_fit(method):
    """The peaks are at 2 and 10, and the second has 8% of the posterior."""
    result = fit(two_peaks("student_t(df = 1, location = 0, scale = 2)", "(x - 6) ^ 2"), method=method)
    assert not result.reliable
    assert "`x` is about 2, or about 10" in str(result)


def test_a_second_peak_that_the_prior_rules_out_does_not():
    result = fit(two_peaks("normal(0, 2)", "(x - 6) ^ 2"))
    assert result.reliable and codes(result) == []


def test_the_neck_of_a_funnel_is_no_second_peak():
    text = """data weeks; strata week = weeks.week
    population run[week] { log(abundance) ~ pspline(week) + iid(week) }
    trap screw catches run { catch = weeks.unmarked; logit(efficiency) ~ intercept() + iid(week) }
    release trials to screw { marked = weeks.released; recaptures = weeks.recaptured }"""
    assert all(fit(mrlang.parse(text, data=WEEKS), seed=seed).reliable for seed in range(4))


def colonies():
    """The data fix half of the colonies' survival sharply, and say next to nothing of the rest."""
    rng = np.random.default_rng(0)
    released, survival = np.tile([3000, 2], 6), special.expit(rng.normal(0, 1, 12))
    back = rng.binomial(released, survival)
    table = pd.DataFrame({"history": np.repeat(["11", "10"], 12), "number": np.tile(np.arange(1, 13), 2)})
    text = f"""data data; strata time = [1, 2]; strata colony = {list(range(1, 13))}
    sd ~ half_normal(sd = 2); effect[colony] ~ normal(0, sd)
    histories h[time] {{ seen = data; capture = 1; survival = inverse_logit(effect[data.number]) }}
    report sd"""
    table["count"] = np.append(back, released - back)
    return released, back, mrlang.parse(text, data=table[table["count"] > 0])


def test_random_effects_with_no_hint_are_centred_as_far_as_the_data_fix_them():
    released, back, study = colonies()
    sds, effects = np.linspace(0.01, 6, 600), np.linspace(-12, 12, 6000)
    likelihood = stats.binom.pmf(back[:, None], released[:, None], special.expit(effects))
    logs = np.log(stats.norm.pdf(effects, 0, sds[:, None]) @ likelihood.T + 1e-300).sum(1) - sds**2 / 8
    assert_follows(fit(study), "sd", sds, np.exp(logs - logs.max()))
    # As multiples of their SD, a draw would take about 60 steps.
    assert sample(prepare(study._model)[0], Plan(), np.random.default_rng(1)).steps.mean() < 12


def test_chains_that_pause_to_be_looked_at_make_the_same_draws_on_any_cores():
    engine, seen = prepare(colonies()[2]._model)[0], []

    def enough(draws):
        seen.append(draws.length)
        return draws.length == 100

    whole = sample(engine, Plan(draws=300, cores=1), np.random.default_rng(1))
    for cores in (1, 3):
        plan = Plan(draws=300, cores=cores, looks=(50, 100, 200))
        early = sample(engine, plan, np.random.default_rng(1), enough=enough)
        assert early.points == pytest.approx(whole.points[:, :100], abs=1e-9)
        assert (early.steps == whole.steps[:, :100]).all()
    assert seen == [50, 100, 50, 100]
    assert (sample(engine, plan, np.random.default_rng(1)).points == whole.points).all()


def test_a_costly_study_stops_once_it_is_precise_enough_unless_its_draws_are_chosen(monkeypatch):
    monkeypatch.setattr(effort, "_COSTLY", 0)
    study = ridge()[2]
    diagnostics = study.fit(seed=1).to_dict()["diagnostics"]
    assert diagnostics["reliable"] and diagnostics["draws"] < 1000 and diagnostics["min_ess_tail"] > 400
    assert study.fit(seed=1, draws=1000).to_dict()["diagnostics"]["draws"] == 1000


@pytest.mark.parametrize(("lean", "is_reliable"), [(2.0, True), (0.0, False)])
def test_chains_on_a_peak_that_holds_next_to_nothing_start_again_beside_the_others(lean, is_reliable):
    """Chains start on both sides of 0. The peak at -4 holds 1 part in 9 million, or else half."""
    text = f"x ~ normal(0, 3)\nobserve 16 ~ normal(x ^ 2, 0.2)\nobserve {lean} ~ normal(min(x, 100), 1)\nreport x"
    result = fit(mrlang.parse(text), chains=12)
    assert result.reliable == is_reliable == ("started again beside" in json.dumps(result.to_dict()["warnings"]))
    assert (result.draws()["x"] > 0).all() == is_reliable
