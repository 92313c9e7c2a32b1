"""Random recurrences and bounds that vary, against a Kalman filter, quadrature and closed forms."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import by_ml, estimates, fit, simulated

import mrlang
from mrlang.engine.prepare import prepare
from mrlang.inference import nuts

COUNTS = np.array([40, 46, 61, 50, np.nan, 73, 58, 66, 94, 90, 71, 102])
YEARS = pd.DataFrame({"year": range(2001, 2013), "count": COUNTS})
HEAD = "data t\nstrata year = t.year\n"
GROWTH = (
    HEAD
    + "growth ~ normal(0, 1)\nspread ~ half_normal(1)\n{}\nobserve t.count ~ lognormal(log_mean = log(N), log_sd = 0.1)"
)
FORMS = [
    "log(N[year]) ~ start(log(40)) then normal(log(previous(N)) + growth, spread)",
    "N[year] ~ choose(year == 2001, 40, lognormal(log_mean = log(previous(N)) + growth, log_sd = spread))",
    "log(N[year]) ~ start(log(40)) then log(previous(N)) + growth + iid(year, sd = spread)",
    "change[year] ~ normal(growth, spread)\nN[year] = start(40) then previous(N) * exp(change)",
]


def kalman(growth, spread):
    """The log likelihood of the counts, and the last year's mean and variance."""
    mean, variance, total = np.log(40) - growth, -(spread**2), 0.0
    for y in np.log(COUNTS):
        mean, variance = mean + growth, variance + spread**2
        if not np.isnan(y):
            total = total + stats.norm.logpdf(y, mean, np.sqrt(variance + 0.01)) - y
            gain = variance / (variance + 0.01)
            mean, variance = mean + gain * (y - mean), variance * (1 - gain)
    return total, mean, variance


@pytest.mark.parametrize("form", FORMS, ids=range(4))
def test_a_random_recurrence_has_the_likelihood_of_a_kalman_filter(form):
    best = optimize.minimize(lambda x: -kalman(*x)[0], [0, 0.2], method="Nelder-Mead", options={"xatol": 1e-7})
    result = by_ml(GROWTH.format(form), YEARS)
    assert result.to_dict()["likelihood"]["log_likelihood"] == pytest.approx(-best.fun, abs=1e-4)
    assert estimates(result)[["growth", "spread"]].tolist() == pytest.approx(best.x, abs=1e-3)


def test_its_posterior_and_forecast_are_those_of_the_filter():
    study = mrlang.parse(GROWTH.format(FORMS[0]).replace("t.year", "t.year { after = 1 }"), data=YEARS)
    assert f"[study] {FORMS[0]}" in study.explain()
    growth, spread = np.meshgrid(np.linspace(-0.4, 0.6, 200), np.linspace(0.002, 1, 300))
    total, mean, variance = kalman(growth, spread)
    weights = np.exp(total - growth**2 / 2 - spread**2 / 2)
    result = fit(study)
    assert result.reliable and result.to_dict()["engine"] == "native"
    for name in ("N[2013]", "spread"):
        row = result.summary().loc[name]
        for end, share in (("lower", 0.025), ("median", 0.5), ("upper", 0.975)):
            forecast = stats.norm.cdf(np.log(row[end]), mean + growth, np.sqrt(variance + spread**2))
            below = np.average(spread < row[end] if name == "spread" else forecast, weights=weights)
            assert abs(below - share) < 4 * np.sqrt(share * (1 - share) / min(row["ess"], row["ess_tail"]))


def test_data_simulated_from_the_priors_follow_the_recurrence():
    text = GROWTH.format(FORMS[0]).replace(
        "growth ~ normal(0, 1)\nspread ~ half_normal(1)", "growth = 0.1\nspread = 0.2"
    )
    steps = np.diff(np.log(simulated(mrlang.parse(text, data=YEARS), "count", 100)[:, 5:]))
    assert steps.mean() == pytest.approx(0.1, abs=0.03) and steps.std() == pytest.approx(0.06**0.5, abs=0.03)


def evidence(text, data, reach=12.0):
    """By adding up the density of a study with two unknowns over a grid."""
    engine, notices = prepare(mrlang.parse(text, data=data)._model)
    assert not notices and engine.dimension == 2
    steps = np.linspace(-reach, reach, 401)
    return np.exp(engine.density(np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2))[0]).sum() * (reach / 200) ** 2


def truncated(x, mean, sd, low, high):
    return stats.truncnorm.pdf(x, (low - mean) / sd, (high - mean) / sd, mean, sd)


@pytest.mark.parametrize(("bounds", "low"), [("max = t.cap", -np.inf), ("min = t.cap - 3, max = t.cap", -3)])
def test_bounds_that_vary_by_stratum(bounds, low):
    table = pd.DataFrame({"year": [1, 2], "cap": [0.5, 4.0], "y": [0.8, 1.5]})
    text = f"{HEAD}x[year] ~ normal(1, 2, {bounds})\nobserve t.y ~ normal(x, 0.5)"
    x = np.linspace(-10, 10, 400_001)
    parts = [
        truncated(x, 1, 2, cap + low, cap) @ stats.norm.pdf(y, x, 0.5) * 5e-5 for cap, y in zip(table.cap, table.y)
    ]
    assert evidence(text, table) == pytest.approx(np.prod(parts), rel=1e-3)


def test_a_bound_that_is_estimated():
    text = "run ~ uniform(1, 3)\nsport ~ normal(1, 1, min = 0, max = run)\nobserve 1.5 ~ normal(sport, 0.4)"
    run, share = np.meshgrid(np.linspace(1.001, 2.999, 1000), np.linspace(0.0005, 0.9995, 1000))
    exact = (truncated(run * share, 1, 1, 0, run) * stats.norm.pdf(1.5, run * share, 0.4) * run).mean()
    assert evidence(text, None) == pytest.approx(exact, rel=1e-3)


def test_counts_that_are_cut_off_at_bounds_of_their_own():
    table = pd.DataFrame({"year": range(1, 7), "y": [2, 4, 3, 1, 6, np.nan], "least": [1, 0, 2, 1, 3, 0]})
    table["most"] = [3, 4, 9, 2, 8, np.nan]
    result = by_ml(f"{HEAD}m ~ uniform(0, 20)\nobserve t.y ~ poisson(m, min = t.least, max = t.most)", table)
    law, given = stats.poisson(estimates(result)["m"]), table.dropna()
    exact = np.log(law.pmf(given.y) / (law.cdf(given.most) - law.cdf(given.least - 1))).sum()
    assert result.to_dict()["likelihood"]["log_likelihood"] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("N[year] ~ normal(previous(N), 1)", "Write `N[year] ~ start(first) then normal(previous(N), 1)`."),
        ("N[year] = next(N) * growth", "Write `N[year] = end(last) then next(N) * growth`."),
        ("N = start(40) then previous(N) * growth", "Write `N[year] = start(40) then previous(N) * growth`."),
        ("N[year] = start(1) then normal(previous(N), 1)", "Write `N[year] ~ start(1) then normal(previous(N), 1)`."),
        ("N[year] ~ start(1) then normal(N[year - 1], 1)", "Write `previous(N)`."),
        ("N[1] ~ normal(40, 5)", "`N[year] ~ start(normal(40, 5)) then ...`"),
        ("N[year] = end(1) then N[year + 2]", "Write `next(N, 2)`."),
        ("N[year] = start(1) then next(N)", "`end(last) then next(...)`"),
        ("N[year] ~ start(1) then normal(previous(N), -1)", "must be above 0"),
        ("N[year] ~ start(1) then normal(previous(N) + t.count, 1)", "in year 2005 this rests on a blank"),
        (
            "N[year] = start(1) then growth * previous(N) + spread * (end(0) then next(N))",
            "in year 2002, `N` depends on itself",
        ),
        ("N[year] ~ start(1) then dirichlet(previous(N))", "one stratum at a time"),
        ("N[year] = 2 * start(1) then previous(N)", "put the whole in brackets"),
        ("N[year] ~ poisson(3, max = spread)", "must be known in advance"),
        ("N[year] ~ normal(3, 1, min = 2, max = position(year))", "must be above the lower one"),
        ("N = 1\nobserve t.count ~ start(1) then normal(previous(t.count), 1)", "inside an argument"),
    ],
    ids=range(16),
)
def test_a_near_miss_shows_what_to_write(lines, expected):
    with pytest.raises(mrlang.InputError) as caught:
        mrlang.parse(GROWTH.format(lines), data=YEARS)
    assert expected in str(caught.value)


def test_vague_priors_do_not_strand_a_state_space_model():
    text = f"""{HEAD}usual ~ uniform(0, 10)\nspread ~ uniform(0, 10)\nerror ~ uniform(0, 100)
    rate[year] ~ normal(usual, spread)\nN[year] ~ start(uniform(0, 500)) then previous(N * rate)
    observe t.count ~ normal(N, error)"""
    engine = prepare(mrlang.parse(text, data=YEARS)._model)[0]
    points = nuts.starting_points(engine, 50, np.random.default_rng(1))
    number = [q.name for q in engine.model.results.quantities].index("N")
    (sizes,) = engine.evaluate([f"value/{number}"], points, np.random.default_rng(1)).values()
    assert np.nanmax(abs(sizes / COUNTS - 1)) < 0.5


def test_estimated_trials_can_fall_short_of_a_count_only_by_a_fraction():
    engine = prepare(mrlang.parse("n ~ uniform(0, 10)\nobserve 3 ~ binomial(n, 0.9)\nreport n")._model)[0]
    points = np.linspace(-2, 0.5, 501)[:, None]
    n = engine.evaluate(["value/0"], points, np.random.default_rng(1))["value/0"].ravel()
    likelihood = engine.density(points)[0] - np.log(np.gradient(n, points.ravel()) / 10)
    assert np.interp([4, 5], n, likelihood) == pytest.approx(stats.binom.logpmf(3, [4, 5], 0.9), abs=2e-3)
    assert np.interp(2, n, likelihood) < stats.binom.logpmf(3, 3, 0.9) - 7.9
