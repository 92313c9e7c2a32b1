"""`observe` lines: each law against scipy, blanks, impossible data, and what every observation gets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_follows, assert_same_posterior, codes, fit

import mrlang
from mrlang.api.study import Study
from mrlang.engine.prepare import prepare

HEAD = "data t\nstrata year = t.year\n"


def table(values, **columns):
    return pd.DataFrame({"year": range(2001, 2001 + len(values)), "y": values, **columns})


def at_start(study, names, count=1):
    """Outputs of the native engine, where every site is 0.3."""
    engine, notices = prepare(study._model)
    assert not notices
    points = np.full((count, engine.dimension), 0.3)
    assert all(np.isfinite(part).all() for part in engine.density(points[:1]))
    return list(engine.evaluate(names, points, np.random.default_rng(0)).values())


class Cut:
    def __init__(self, law, low=-np.inf, high=np.inf):
        self.law, self.is_count = law, hasattr(law.dist, "pmf")
        self.above, self.beyond = law.sf(low - self.is_count), law.sf(high)

    def log_density(self, x):
        return (self.law.logpmf if self.is_count else self.law.logpdf)(x) - np.log(self.above - self.beyond)

    def cdf(self, x):
        return (self.above - self.law.sf(x)) / (self.above - self.beyond)


LAWS = [
    ("poisson(9 * k)", [0, 4, 11], lambda k: Cut(stats.poisson(9 * k))),
    ("poisson(2 * k, min = 1)", [1, 2, 4], lambda k: Cut(stats.poisson(2 * k), 1)),
    (
        "negative_binomial(mean = 9 * k, shape = 2, min = 2, max = 12)",
        [2, 5, 12],
        lambda k: Cut(stats.nbinom(2, 2 / (2 + 9 * k)), 2, 12),
    ),
    ("binomial(12, k)", [0, 5, 12], lambda k: Cut(stats.binom(12, k))),
    ("bernoulli(k)", [0, 1, 1], lambda k: Cut(stats.bernoulli(k))),
    ("beta_binomial(12, k, dispersion = 3)", [0, 5, 12], lambda k: Cut(stats.betabinom(12, 3 * k, 3 - 3 * k))),
    ("normal(k, 2)", [-3, 0.2, 4], lambda k: Cut(stats.norm(k, 2))),
    ("normal(k, 0.5, min = 4, max = 5)", [4.01, 4.1, 4.3], lambda k: Cut(stats.norm(k, 0.5), 4, 5)),
    (
        "lognormal(log_mean = k, log_sd = 0.7, max = 2)",
        [0.3, 1, 1.9],
        lambda k: Cut(stats.lognorm(0.7, scale=np.exp(k)), high=2),
    ),
    ("student_t(df = 3, location = k, scale = 2, min = -1)", [-0.5, 1, 9], lambda k: Cut(stats.t(3, k, 2), -1)),
    ("half_normal(k)", [0, 0.3, 1], lambda k: Cut(stats.halfnorm(scale=k))),
    ("half_cauchy(k)", [0.1, 0.3, 9], lambda k: Cut(stats.halfcauchy(scale=k))),
    (
        "gamma(shape = 900 * k, rate = 2, min = 250)",
        [255, 270, 290],
        lambda k: Cut(stats.gamma(900 * k, scale=0.5), 250),
    ),
    ("gamma(shape = k, rate = 2, max = 1)", [0.01, 0.2, 0.9], lambda k: Cut(stats.gamma(k, scale=0.5), high=1)),
    ("inverse_gamma(shape = 3, scale = k, min = 0.1)", [0.15, 0.3, 1], lambda k: Cut(stats.invgamma(3, scale=k), 0.1)),
    ("exponential(rate = k)", [0, 1, 4], lambda k: Cut(stats.expon(scale=1 / k))),
    ("beta(4 * k, 2)", [0.1, 0.5, 0.93], lambda k: Cut(stats.beta(4 * k, 2))),
    ("uniform(1, 5 + k)", [1.5, 3, 5], lambda k: Cut(stats.uniform(1, 4 + k))),
    ("log_uniform(1, 5 + k)", [1.5, 3, 5], lambda k: Cut(stats.loguniform(1, 5 + k))),
]


@pytest.mark.parametrize(("law", "values", "reference"), LAWS, ids=[law for law, *_ in LAWS])
def test_each_law_has_the_density_and_the_draws_of_scipy(law, values, reference):
    study = mrlang.parse(f"{HEAD}k ~ beta(9, 9)\nobserve t.y ~ {law}", data=table([*values, np.nan]))
    k, terms, draws = at_start(study, ["value/0", "likelihood/0", "replicate/0"], 6000)
    exact = reference(k[0])
    np.testing.assert_allclose(terms[0], exact.log_density(np.array(values)), atol=1e-6)
    assert abs((draws.reshape(-1, 1) <= values).mean(0) - exact.cdf(np.array(values))).max() < 2 / np.sqrt(draws.size)


AGES = pd.DataFrame({"year": [1, 1, 1, 2, 2, 2], "age": ["a", "b", "c"] * 2, "n": [5, 0, 9, 2, 7, 1], "out": 30})
BY_AGE = f"{HEAD}strata age = t.age\nshares[age] ~ dirichlet(2)\n"


def test_multinomial_with_and_without_the_unseen():
    lines = """observe t.n ~ multinomial(3 * shares, over = age)
    observe t.n ~ multinomial(shares / 2, over = age, trials = 30)"""
    shares, given_total, with_unseen = (
        x[0] for x in at_start(mrlang.parse(BY_AGE + lines, data=AGES), ["value/0", "likelihood/0", "likelihood/1"])
    )
    for year, counts in enumerate(AGES.n.to_numpy().reshape(2, 3)):
        assert given_total[year] == pytest.approx(stats.multinomial.logpmf(counts, counts.sum(), shares))
        assert with_unseen[year] == pytest.approx(
            stats.multinomial.logpmf([*counts, 30 - counts.sum()], 30, [*shares / 2, 0.5])
        )


def test_a_missing_count_of_a_multinomial_is_not_passed_over():
    study = mrlang.parse(BY_AGE + "observe t.n ~ multinomial(shares, over = age)", data=AGES[AGES.n > 0])
    assert [n.message for n in study._model.remarks.notices if n.code == "blank-count"] == [
        "`t.n` has no count for year 1, age b: taken as unknown. If there were none, write 0: it changes the answer."
    ]


def test_dirichlet_hypergeometric_and_categorical():
    data = AGES.assign(share=[0.2, 0.1, 0.7, 0.5, 0.4, 0.1])
    lines = """observe t.share ~ dirichlet(20 * shares)
    observe t.n ~ hypergeometric(size = 60, marked = 11, examined = t.out)"""
    shares, first, second = (
        x[0] for x in at_start(mrlang.parse(BY_AGE + lines, data=data), ["value/0", "likelihood/0", "likelihood/1"])
    )
    assert first == pytest.approx(
        [stats.dirichlet.logpdf(row, 20 * shares) for row in data.share.to_numpy().reshape(2, 3)]
    )
    assert second == pytest.approx(stats.hypergeom.logpmf(data.n, 60, 11, 30))
    text = 'data t\nstrata sex = ["F", "M"]\nshares[sex] ~ dirichlet(1)\nobserve t.mark ~ categorical(shares)'
    result = fit(mrlang.parse(text, data=pd.DataFrame({"mark": [*"FFMFFMF", None], "length": range(8)})))
    grid = np.linspace(0.0005, 0.9995, 1000)
    assert_follows(result, "shares[F]", grid + 0.0005, stats.beta.pdf(grid, 6, 3))


def test_blank_and_zero_arguments_do_no_harm_where_nothing_is_observed():
    data = table([3, np.nan, 8, np.nan, 0], hours=[2, np.nan, 5, 0, 0])
    text = f"{HEAD}rate ~ gamma(shape = 2, rate = 1)\nexpected = rate * t.hours\nobserve t.y ~ poisson(expected)"
    grid = np.linspace(0.001, 8, 4000)
    assert_follows(fit(mrlang.parse(text, data=data)), "rate", grid, stats.gamma.pdf(grid, 13, scale=1 / 8))


def test_a_prior_that_is_cut_off_stays_normalised_as_its_arguments_move():
    text = f"{HEAD}middle ~ normal(0, 1)\nx[year] ~ normal(middle, 1, min = 0)\nobserve 0 ~ normal(0 * sum(x), 1)"
    grid = np.linspace(-5, 5, 1001)
    assert_follows(fit(mrlang.parse(text, data=table([1, 2, 3]))), "middle", grid, stats.norm.pdf(grid))


def test_an_unknown_number_of_trials_is_never_below_the_count():
    result = fit(mrlang.parse("size ~ log_uniform(1, 1e5)\nobserve 400 ~ binomial(size, 0.5)"))
    grid = np.linspace(600, 1000, 801)
    chances = np.exp(special.gammaln(grid + 1) - special.gammaln(grid - 399) - grid * np.log(2) - 2000) / grid
    assert_follows(result, "size", grid + 0.25, chances)


def test_a_trap_with_no_recaptures_needs_a_line_that_informs_it():
    text = """population run { log(abundance) ~ normal(7, 1) }
    trap screw catches run { catch = 9; efficiency ~ beta(1, 1) }"""
    with pytest.raises(mrlang.InputError, match="no marked fish were recaptured"):
        mrlang.parse(f"{text}\nk ~ normal(0, 1)\nobserve 1 ~ normal(k, 1)")


def test_an_estimate_and_a_trap_share_one_posterior():
    text = """population run { log(abundance) ~ normal(7, 1) }
    trap screw catches run { catch = 120; efficiency ~ beta(8, 72) }
    observe 1500 ~ lognormal(log_mean = log(run.total), log_sd = 0.2)"""
    mean, chance = np.exp(np.linspace(6, 8.5, 500))[:, None], np.linspace(0.02, 0.4, 300)
    joint = stats.norm.pdf(np.log(mean), 7, 1) * stats.norm.pdf(np.log(1500), np.log(mean), 0.2)
    joint = joint * stats.beta.pdf(chance, 8, 72) * stats.poisson.pmf(120, mean * chance)
    exact = 120 + (joint * mean * (1 - chance)).sum() / joint.sum()
    row = fit(mrlang.parse(text)).summary().loc["total"]
    assert abs(row["estimate"] - exact) < 4 * row["sd"] / np.sqrt(row["ess"])


RUNS = f"""{HEAD}
log(run[year]) ~ intercept() + random_walk(year, sd ~ gamma(shape = 9, rate = 30))
probit(seen[year]) ~ intercept(value ~ normal(0, 1)) + iid(year, sd = 0.2)
observe t.y ~ poisson(seen * run)
observe t.estimate ~ lognormal(log_mean = log(run), log_sd = 0.2)
report run"""
YEARS = table([31, 40, np.nan, 66, 52, 20, 25, 38], estimate=[105, np.nan, 170, 190, 160, 80, 70, 120])


def test_guessed_hints_leave_the_posterior_alone():
    study = mrlang.parse(RUNS, data=YEARS)
    plain = fit(Study(replace(study._given, geometry=False)), draws=2000, warmup=1000)
    assert_same_posterior(fit(study, draws=2000), plain, plain.summary().index)


def test_each_observation_gets_checks_influence_loo_simulation_and_a_plot(tmp_path, cli):
    study = mrlang.parse(RUNS, data=YEARS)
    result = fit(study, checks="full")
    summary = result.to_dict()
    assert codes(result) == []
    assert {c["name"] for c in summary["checks"] if c["passed"]} == {"t.y", "t.estimate"}
    assert len(summary["influence"]) == 14
    assert {"run", "fit of t.y", "fit of t.estimate"} <= set(result.plots())
    result.save(tmp_path / "out")
    rival = mrlang.parse(RUNS.replace(" + random_walk(year, sd ~ gamma(shape = 9, rate = 30))", ""), data=YEARS)
    ranked = mrlang.compare({"flat": fit(rival, checks="quick"), "walk": mrlang.open_result(tmp_path / "out")})
    assert [row["fit"] for row in ranked["fits"]] == ["walk", "flat"]
    assert cli("simulate", tmp_path / "out", "--out", tmp_path / "made", "--seed", 1).status == 0
    made = pd.read_csv(next((tmp_path / "made").rglob("t.csv")))
    assert made.isna().equals(YEARS.isna()) and not made.y.equals(YEARS.y)


def test_a_wrong_record_is_named():
    text = f"{HEAD}level ~ normal(0, 10)\nobserve t.y ~ normal(level, 0.1)"
    result = fit(mrlang.parse(text, data=table([-0.5, -0.45, -0.6, 1.5, -0.52])), checks="quick")
    messages = {w["code"]: w["message"] for w in reversed(result.to_dict()["warnings"])}
    assert "year 2004 (1.5" in messages["misfit"] and "school" not in messages["misfit"]
    assert "year 2004" in messages["influence"] and "-0.5" in messages["influence"]


def test_a_mean_that_goes_negative_is_not_trusted():
    text = f"{HEAD}slope ~ normal(0, 1)\nobserve t.y ~ poisson(2 + slope * position(year))"
    result = fit(mrlang.parse(text, data=table([2, 1, 0, 0, 0, 0])))
    assert "impossible" in codes(result) and not result.reliable


@pytest.mark.parametrize(
    ("lines", "values", "expected"),
    [
        ("observe t.y ~ poisson(k)", [1, 2.5, 3], ["row 2", "2.5", "not a count"]),
        ("observe t.y ~ binomial(t.n, k)", [1, 2, 7], ["row 3", "more than the number of trials"]),
        ("observe t.y ~ binomial(0.3, t.n)", [0, 0, 0], ["`trials` is 0.3", "whole number"]),
        ("observe t.y ~ bernoulli(k)", [1, 2, 0], ["row 2", "cannot give"]),
        ("observe t.y ~ lognormal(log_mean = k, log_sd = 1)", [1, 0, 3], ["row 2", "above 0"]),
        ("observe t.y ~ beta(k, 1)", [0.2, 0.4, 35], ["row 3", "below 1"]),
        ("observe t.y ~ normal(k, 1, min = 2)", [1, 2, 3], ["row 1", "below the least"]),
        ("observe t.y ~ normal(k, t.sd)", [1, 2, 3], ["row 2", "`sd` is blank"]),
        ("observe t.y ~ normal(k * t.sd, 1)", [1, 2, 3], ["row 2", "rests on a blank"]),
        ("observe t.y ~ poisson(k * (t.n - 5))", [0, 2, 0], ["row 2", "is 0"]),
        ("observe t.y ~ poisson(previous(k * t.n))", [1, 2, 3], ["row 1", "start(first) then"]),
        ("observe t.y ~ poisson(k)", [np.nan] * 3, ["every value of `t.y` is blank"]),
        ("observe t.y ~ intercept()", [1, 2, 3], ["proper distribution"]),
        ("observe t.y ~ flat()", [1, 2, 3], ["proper distribution"]),
        ("observe k ~ normal(0, 1)", [1, 2, 3], ["known in advance"]),
        ("observe 3 ~ poisson(k * t.n)", [1, 2, 3], ["varies by `year`", "sum("]),
        ("observe t.y ~ multinomial(t.n / 4, over = year, trials = 9)", [1, 2, 3], ["more than 1"]),
        ("observe t.y ~ multinomial(k / 9, over = year, trials = 5)", [1, 2, 3], ["more than the `trials`"]),
        ("observe t.y ~ multinomial(k * (year > 2001), over = year)", [1, 2, 3], ["row 1", "allows none"]),
        ("observe t.y = poisson(k)", [1, 2, 3], ["`~`"]),
    ],
)
def test_impossible_data_and_bad_lines(lines, values, expected):
    with pytest.raises(mrlang.InputError) as caught:
        mrlang.parse(f"{HEAD}k ~ beta(1, 1)\n{lines}", data=table(values, n=5, sd=[1, np.nan, 1]))
    for words in expected:
        assert words in str(caught.value)


def test_the_new_words_are_still_names():
    text = f"{HEAD}observe ~ beta(1, 1)\nstart = 2\nprevious = 3\nobserve t.y ~ poisson(observe * start * previous)"
    assert "observe ~ beta" in mrlang.parse(text, data=table([1, 2])).explain()


def test_a_curve_in_a_covariate_follows_the_truth():
    rng = np.random.default_rng(1)
    flow = rng.uniform(200, 3000, 120)
    truth = special.expit(-1 - ((flow - 900) / 1100) ** 2)
    text = "data t\nstrata trial = rows(t)\nlogit(p[trial]) ~ pspline(t.flow)\nobserve t.y ~ binomial(300, p)"
    result = fit(mrlang.parse(text, data=pd.DataFrame({"flow": flow, "y": rng.binomial(300, truth)})))
    rows = result.summary().filter(like="p[", axis=0)
    assert result.reliable and (abs(rows["median"] - truth) < 3.5 * rows["sd"]).all()
    assert (rows["sd"] < 0.012).all()


def test_correlated_effects_are_recovered_and_their_prior_is_lkj():
    rng = np.random.default_rng(2)
    values = rng.multivariate_normal([0, 0, 0], [[1, 0.8, -0.4], [0.8, 1, 0], [-0.4, 0, 1]], 60)
    data = pd.DataFrame({"year": np.repeat(np.arange(60), 3), "stock": [*"abc"] * 60, "y": values.ravel()})
    text = f"{HEAD}strata stock = t.stock\nx[year, stock] ~ iid(year, stock, correlated = stock)\n"
    rows = fit(
        mrlang.parse(text + "observe t.y ~ normal(x, 0.3)", data=data.assign(y=data.y + rng.normal(0, 0.3, 180)))
    )
    for pair, truth in (("a & b", 0.8), ("a & c", -0.4), ("b & c", 0.0)):
        row = rows.summary().loc[f"x.iid.between[{pair}]"]
        assert abs(row["estimate"] - truth) < 3.5 * row["sd"] < 0.55
    prior = fit(mrlang.parse(text + "observe 0 ~ normal(0 * sum(x), 1)", data=data.head(6)))
    grid = np.linspace(-1, 1, 801)
    for pair in ("a & b", "b & c"):
        assert_follows(prior, f"x.iid.between[{pair}]", grid, stats.beta.pdf((grid + 1) / 2, 2.5, 2.5))


RESIGHTED = pd.DataFrame(
    {
        "year": [1, 2, 3],
        "caught": [40, 300, None],
        "marked": [40, 300, None],
        "examined": [30, 100, None],
        "recaptured": [6, 22, None],
        "redds": [70, None, 55],
    }
)
BOUNDED = "use yearly_resight() { abundance ~ uniform(1, 8000); efficiency = 0.22 }\n"


def test_redds_beside_a_resight_match_the_whole_sum():
    result = fit(mrlang.parse(BOUNDED + "observe data.redds ~ poisson(0.4 * run.abundance)", data=RESIGHTED))
    run = np.arange(1, 8001)
    first = stats.binom.pmf(40, run, 0.22) * np.nan_to_num(stats.hypergeom.pmf(6, run, 40, 30))
    assert_follows(result, "abundance[1]", run, first * stats.poisson.pmf(70, 0.4 * run))
    assert_follows(result, "abundance[3]", run, stats.poisson.pmf(55, 0.4 * run))
    assert "bound" not in codes(result)


def test_redds_alone_can_press_a_year_on_its_bound():
    data = RESIGHTED.assign(redds=[70, None, 5000])
    result = fit(mrlang.parse(BOUNDED + "observe data.redds ~ poisson(0.4 * run.abundance)", data=data))
    assert "bound" in codes(result) and not result.reliable


@pytest.mark.parametrize("mean", ["run.total", "start(3) then previous(run.abundance)"])
def test_each_value_needs_one_year_of_a_run_that_is_summed_out_by_year(mean):
    with pytest.raises(mrlang.InputError, match="one stratum at a time"):
        mrlang.parse(f"{BOUNDED}observe data.redds ~ poisson({mean})", data=RESIGHTED)


def test_a_long_table_of_fish_with_a_factor():
    rng = np.random.default_rng(3)
    sex = rng.choice(["F", "M"], 1500)
    fish = pd.DataFrame({"sex": sex, "back": rng.binomial(1, np.where(sex == "M", 0.2, 0.4))})
    text = "data f\nlogit(p) ~ intercept() + factor(f.sex)\nobserve f.back ~ bernoulli(p)\nreport p.factor"
    study = mrlang.parse(text, data=fish)
    assert study._model.results.headline == ["p.factor"]
    rows, shares = study.fit("ml").summary(), special.logit(fish.groupby("sex").back.mean())
    assert rows.estimate["p.factor[M]"] == pytest.approx(shares["M"] - shares["F"], abs=1e-4)
    assert "p[1]" not in rows.index
    assert study._model.joint.likelihoods[0].labels[::749] == ["row 1 to row 2", "row 1499 to row 1500"]
