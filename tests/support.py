"""Paths, small data sets and comparisons that several test files use."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import mrlang
from mrlang.experiments.simulate import Simulator

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "data"
SAMPLES = ROOT / "stdlib" / "samples"
EXAMPLES = ROOT / "examples"
WEEKS = SAMPLES / "simulated-weeks.csv"
LAGS = SAMPLES / "simulated-lags.csv"
COMMAND = [sys.executable, "-c", "from mrlang.cli.main import run; run()"]
# Every prior term, for a table `t` with strata `week`.
TERMS = [
    "intercept()",
    "intercept(student_t(df = 3, location = 0, scale = 2))",
    "intercept() + linear(t.flow)",
    "intercept() + linear([t.flow, t.flow ^ 2], slope ~ normal(0, 1), centred = false)",
    "intercept() + iid(week)",
    "intercept() + iid(week, variance ~ inverse_gamma(shape = 2, scale = 1))",
    "intercept() + random_walk(week)",
    "intercept() + random_walk(week, order = 2, sd = 0.1) + iid(week)",
    "intercept() + ar1(week)",
    "intercept() + ar1(week, correlation = 0.5, sd ~ half_cauchy(1)) + iid(week)",
    "pspline(week)",
    "pspline(week, spacing = 2, jumps_after = 5) + iid(week)",
    "intercept() + polynomial(week, 3)",
    "intercept() + polynomial(t.flow, degree = 2) - log(t.flow)",
    "intercept() + factor(t.crew)",
    "intercept() + factor(week)",
    "normal(mean = 0, sd = 2)",
]


def season(seed, weeks=20, total=100_000, released=400, logit=-2.2, noise=0.3):
    """A table for `pspline`, with the true abundance and efficiency of each week."""
    rng = np.random.default_rng(seed)
    shape = np.exp(-0.5 * ((np.arange(weeks) - weeks / 2) / (weeks / 5)) ** 2 + rng.normal(0, 0.2, weeks))
    run, chance = rng.poisson(total * shape / shape.sum()), special.expit(logit + rng.normal(0, noise, weeks))
    columns = {"week": np.arange(1, weeks + 1), "released": released, "recaptured": rng.binomial(released, chance)}
    return pd.DataFrame({**columns, "unmarked": rng.binomial(run, chance)}), run, chance


def fit(study, **options):
    return study.fit(**{"seed": 1, "checks": "none", **options})


def by_ml(text, data, **options):
    return mrlang.parse(text, data=data, **options).fit(method="ml", seed=1)


def simulated(study, columns, count):
    """Some columns of its one table, in data sets that are drawn from the priors."""
    made = Simulator(study._model, "priors", 1)(count)
    return np.array([table.frame()[columns].to_numpy(float) for x in made for table in x.sink.tables.values()])


def estimates(result):
    return result.summary()["estimate"]


def deviance(result):
    return -2 * result.to_dict()["likelihood"]["log_likelihood"]


def codes(result):
    """Every fit says back what it read, so that note is left out."""
    return [warning["code"] for warning in result.to_dict()["warnings"] if warning["code"] != "read"]


def assert_recovers(result, name, truth, most_cv=0.25):
    """Within 3.5 SDs, which a right model misses once in 2,000 times, and precise enough for that to mean something."""
    row = result.summary().loc[name]
    assert result.reliable, result
    assert abs(row["estimate"] - truth) < 3.5 * row["sd"], (name, truth, row["estimate"], row["sd"])
    assert row["sd"] < most_cv * abs(truth)


def assert_follows(result, name, support, chances):
    """The draws' distribution function is within 4 Monte Carlo errors of an exact one."""
    draws, ess = result.draws()[name].to_numpy(), result.summary().loc[name, "ess"]
    exact = np.cumsum(chances) / np.sum(chances)
    drawn = np.searchsorted(np.sort(draws), support, side="right") / len(draws)
    assert abs(drawn - exact).max() < 4 * 0.5 / np.sqrt(min(ess, len(draws))), name


def assert_same_posterior(first, second, names):
    """At the median and both ends of the interval, the two distribution functions are within 4 Monte Carlo errors.

    Unlike the error of a quantile, that of a share does not depend on how long the tail is.
    """
    for name in names:
        a, b = first.summary().loc[name], second.summary().loc[name]
        for point, share, ess in (("lower", 0.025, "ess_tail"), ("median", 0.5, "ess"), ("upper", 0.975, "ess_tail")):
            ours, theirs = ((result.draws()[name] <= a[point]).mean() for result in (first, second))
            share = max(min(share, 1 - share), min(ours, 1 - ours))
            error = np.sqrt(
                share * (1 - share) * (1 / np.nanmin([a[ess], a["ess"]]) + 1 / np.nanmin([b[ess], b["ess"]]))
            )
            assert abs(ours - theirs) < 4 * error, (name, point, a, b)
