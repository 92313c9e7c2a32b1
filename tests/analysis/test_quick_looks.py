"""Quick looks: the guide, its correction, and the verdict."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import LAGS, SAMPLES, WEEKS, codes, fit

import mrlang
from mrlang.inference import correction, variational
from mrlang.inference.correction import Chains

SHARES = [0.025, 0.5, 0.975]


class Mixed:
    """Independent logs of gamma variables, which are skewed, then mixed by a matrix."""

    def __init__(self, shapes, mixing):
        self.shapes, self.unmixing, self.dimension = shapes, np.linalg.inv(mixing), len(shapes)

    def density(self, points):
        logs = np.atleast_2d(points) @ self.unmixing
        return (self.shapes * logs - np.exp(logs)).sum(1), (self.shapes - np.exp(logs)) @ self.unmixing.T


@pytest.mark.parametrize("mean_field", [False, True])
def test_the_correction_finds_a_skew_that_the_guide_lacks(mean_field):
    rng, shapes = np.random.default_rng(1), np.array([0.7, 1, 1, 2, 5, 20])
    engine = Mixed(shapes, np.eye(6) + np.triu(np.full((6, 6), 0.3), 1))
    guide = variational.fit_guide(engine, rng, mean_field)
    corrected = Chains(engine, engine.density, guide, rng).run(1000).reshape(-1, 6)

    def shares_below(points):
        return ((points @ engine.unmixing)[:, :, None] < stats.loggamma(shapes[:, None]).ppf(SHARES)).mean(0)

    assert shares_below(guide.draw(16000, rng)[0])[0, 0] < 0.01
    assert (abs(shares_below(corrected) - SHARES) < [0.01, 0.03, 0.01]).all()


def test_the_guide_stays_out_of_a_funnel_whose_mode_holds_no_mass():
    rng, count = np.random.default_rng(1), 400
    seen = rng.normal(0, np.hypot(2, 1), count)

    class Funnel:
        """Effects with an unknown log SD, each seen with an error of 1. The density has no bound as the SD shrinks."""

        dimension = count + 1

        def density(self, points):
            log_sd, effects = np.hsplit(np.atleast_2d(points), [1])
            squares = (effects**2).sum(1, keepdims=True) * np.exp(-2 * log_sd)
            values = -count * log_sd - squares / 2 - ((seen - effects) ** 2).sum(1, keepdims=True) / 2
            return values[:, 0], np.hstack([squares - count, seen - effects - effects * np.exp(-2 * log_sd)])

    guide = variational.fit_guide(Funnel(), rng)
    assert np.exp(guide.mean[0]) == pytest.approx(np.sqrt((seen**2).mean() - 1), rel=0.05)


def test_a_guide_matched_to_gaussian_draws_has_their_covariance():
    rng, covariance = np.random.default_rng(1), np.array([[4.0, 1.8], [1.8, 1.0]])
    points = rng.multivariate_normal([0, 0], covariance, 20000)
    guide = variational.Guide(np.zeros(2), np.eye(2)).matched(points, -points @ np.linalg.inv(covariance))
    np.testing.assert_allclose(guide.factor.T @ guide.factor, covariance, rtol=0.01)


@pytest.mark.parametrize(
    ("model", "table", "settings"),
    [
        ("petersen", WEEKS, {}),
        ("pspline", WEEKS, {}),
        ("pspline_nonparametric", LAGS, {}),
        (
            "genetic_dirichlet",
            SAMPLES / "simulated-genetics.csv",
            {"counted_stocks": "Mainstem", "counted_total": 19000},
        ),
    ],
)
def test_svi_is_near_nuts_and_labelled(model, table, settings):
    study = mrlang.load(model, data=table, **settings)
    quick = fit(study, method="svi")
    a, b = quick.summary().loc["total"], fit(study).summary().loc["total"]
    assert quick.to_dict()["approximate"] and "approximate" in codes(quick) and "about" in repr(quick)
    assert a["median"] == pytest.approx(b["median"], rel=0.03)
    assert a["upper"] - a["lower"] == pytest.approx(b["upper"] - b["lower"], rel=0.2)


def test_svi_follows_a_long_tail(shared):
    study = mrlang.load("pspline", data=shared / "battle-creek" / "season-2010.csv")
    quick = fit(study, method="svi")
    a, b = quick.summary().loc["total"], fit(study).summary().loc["total"]
    assert quick.reliable and a["median"] == pytest.approx(b["median"], rel=0.05)
    assert a["upper"] - a["lower"] == pytest.approx(b["upper"] - b["lower"], rel=0.25)


def test_a_mean_field_guide_on_a_ridge_is_right_or_says_that_it_is_not():
    study = mrlang.parse(
        "use pspline() { logit(efficiency) ~ intercept() + linear(data.flow + 200, centred = false) }", data=WEEKS
    )
    exact = fit(study).summary().loc["screw.efficiency.flow"]
    for guide, seed in itertools.product(("full", "mean-field"), range(4)):
        quick = fit(study, method="svi", guide=guide, seed=seed)
        off = abs(quick.summary().loc["screw.efficiency.flow", "median"] - exact["median"]) / exact["sd"]
        assert off < 0.4 if quick.reliable else guide == "mean-field" and "svi" in codes(quick)


def test_a_result_whose_tail_is_too_long_to_pin_down_is_rejected():
    study = mrlang.parse("x ~ normal(0, 1)\nobserve 0 ~ normal(x, 1)\nreport wild = exp(6 * x)")
    quick = fit(study, method="svi")
    assert any(w["code"] == "svi" and "`wild` is unsure" in w["message"] for w in quick.to_dict()["warnings"])


def test_thousands_of_parameters_match_a_closed_form_on_any_number_of_cores(monkeypatch):
    monkeypatch.setattr(correction, "_THREADS_ABOVE", 0)
    counts = np.random.default_rng(1).poisson(3, 4500)
    study = mrlang.parse(
        "data data\nstrata site = data.site\nrate[site] ~ gamma(shape = 2, rate = 1)\n"
        "observe data.fish ~ poisson(rate)\nreport all = sum(rate)",
        data=pd.DataFrame({"site": np.arange(4500), "fish": counts}),
    )
    one, two = (fit(study, method="svi", cores=cores) for cores in (1, 2))
    lower, median, upper = stats.gamma((2 + counts).sum(), scale=1 / 2).ppf(SHARES)
    found = one.summary().loc["all"]
    assert one.reliable and abs(found["median"] - median) < 0.08 * (upper - lower)
    assert found["upper"] - found["lower"] == pytest.approx(upper - lower, rel=0.2)
    assert one.to_dict()["estimates"] == two.to_dict()["estimates"]


@pytest.mark.parametrize("draws", [50, 5001])
def test_draws_sets_how_many_are_kept_and_not_the_verdict(draws):
    quick = fit(mrlang.load("petersen", data=WEEKS), method="svi", draws=draws)
    assert quick.reliable and quick.to_dict()["diagnostics"]["draws"] == draws == quick.draws()["total"].size
