"""Sets of models, their weights and averages, and predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import SAMPLES, WEEKS, estimates

import mrlang
from mrlang.analysis.compare import _stacked

LENGTHS = SAMPLES / "simulated-lengths.csv"
CONSTANT = {"survival_by": None, "capture_by": None}


def test_a_set_of_models_is_ranked_by_qaicc_and_averaged(cli, tmp_path):
    vary = ["--vary", "survival_by=none,time", "--vary", "capture_by=none,time"]
    run = cli(
        "compare", "cjs", LENGTHS, *vary, "--method", "ml", "--c-hat", 2, "--cores", 1, "--out", tmp_path, "--json"
    )
    histories = pd.read_csv(LENGTHS, dtype=str).history
    releases, fits = histories.str[:-1].str.count("1").sum(), run.json["fits"]
    assert len(fits) == 4 and run.json["sample_size"] == releases
    logs, counts = (np.array([fit[key] for fit in fits]) for key in ("log_likelihood", "parameters"))
    scores = -logs + 2 * counts * releases / (releases - counts - 1)
    weights = special.softmax(-scores / 2)
    assert [fit["qaicc"] for fit in fits] == pytest.approx(sorted(scores))
    assert [fit["weight"] for fit in fits] == pytest.approx(weights)
    rows = []
    for fit in fits:
        by = {name: "time" if f"{name} = none" not in fit["fit"] else None for name in CONSTANT}
        rows.append(
            mrlang.load("cjs", data=LENGTHS, **by).fit("ml").summary().filter(regex=r"^survival(\[2|$)", axis=0)
        )
    values, errors = pd.concat(rows)[["estimate", "sd"]].to_numpy().T
    mean, averaged = weights @ values, run.json["averaged"]
    assert averaged["survival[2]"]["estimate"] == pytest.approx(mean)
    assert averaged["survival[2]"]["sd"] == pytest.approx(np.sqrt(weights @ (2 * errors**2 + (values - mean) ** 2)))
    assert averaged["capture[1]"]["estimate"] is None and 0 < averaged["survival[2]"]["lower"] < mean
    assert pd.read_csv(tmp_path / "models.csv").weight.sum() == pytest.approx(1)


def test_strata_that_no_one_fit_crosses_are_crossed_in_the_average():
    table = pd.read_csv(LENGTHS, dtype={"history": str}).assign(sex=["F", "M"] * 250).drop(columns="length")
    study = mrlang.load("cjs", data=table, capture_by=None)
    averaged = mrlang.compare(study, vary={"survival_by": ["time", "group"]}, method="ml", cores=1)["averaged"]
    assert {"survival[1,F]", "survival[2,M]", "capture"} <= averaged.keys()


def test_a_closed_sample_is_each_animals_occasions():
    table = pd.read_csv(SAMPLES / "simulated-closed.csv", dtype={"history": str})
    (observed,) = mrlang.load("closed", data=table)._model.joint.observed
    assert observed.sample_size == 6 * table["count"].sum()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vary": {"survival_by": [None, "tim"]}, "method": "ml"}, 'survival_by = "?tim'),
        ({"vary": {"survival_by": "time"}}, "list of values"),
        ({"vary": {"survival_by": [None, "time"]}, "c_hat": 2}, "maximum likelihood"),
        ({"vary": {"survival_by": [None, "time"]}, "c_hat": 0.5, "method": "ml"}, "1 or more"),
    ],
)
def test_a_set_that_cannot_be_ranked_says_why(options, words):
    with pytest.raises(mrlang.InputError, match=words):
        mrlang.compare(mrlang.load("cjs", data=LENGTHS, capture_by=None), cores=1, **options)


def test_stacking_finds_the_mixture_that_made_the_data():
    pointwise = np.log([[0.9] * 30 + [0.1] * 70, [0.1] * 30 + [0.9] * 70, [0.05] * 100])
    assert _stacked(pointwise) == pytest.approx([0.25, 0.75, 0], abs=1e-4)


def test_bayesian_fits_are_averaged_by_their_stacking_weights():
    study = mrlang.load("known_fate", data=SAMPLES / "simulated-collars.csv", step=84, survival_by=None, textbook=True)
    short = {"chains": 1, "draws": 400, "seed": 1, "cores": 1}
    result = mrlang.compare(study, vary={"survival_covariates": [None, "weight"]}, **short)
    assert "weight" in result["fits"][0]["fit"] and result["fits"][0]["weight"] > 0.5
    middles = sorted(fit["median"] for fit in result["fits"])
    assert middles[0] - 1e-3 < result["averaged"]["survival"]["median"] < middles[1] + 1e-3


def logistic(design, survived):
    """The coefficients of a logistic regression, and their covariance."""
    best = optimize.minimize(lambda b: -special.log_expit((2 * survived - 1) * (design @ b)).sum(), design[0] * 0).x
    chance = special.expit(design @ best)
    return best, np.linalg.inv(design.T * chance * (1 - chance) @ design)


@pytest.fixture(scope="module")
def one_interval():
    rng = np.random.default_rng(0)
    size, adult = rng.normal(0, 1, 300).round(2), rng.integers(2, size=300)
    survived = rng.random(300) < special.expit(1 + size - 0.4 * size**2 + adult * size)
    return pd.DataFrame({"history": np.where(survived, "10", "11"), "mass": size, "adult": adult}), survived * 1


@pytest.mark.parametrize(
    ("study", "at", "terms"),
    [
        ('use known_fate(survival_covariates = ["mass", "adult"])', {}, lambda x, a: [x, a]),
        ("use known_fate { logit(survival) ~ intercept() + polynomial(data.mass, 2) }", {}, lambda x, a: [x, x**2]),
        (
            "use known_fate { survival_effect ~ linear([(data.mass - 1) ^ 2, data.mass, data.mass * data.adult]) }",
            {"adult": 1},
            lambda x, a: [x, x**2, x * a],
        ),
    ],
)
def test_a_prediction_is_that_of_a_logistic_regression(one_interval, study, at, terms):
    table, survived = one_interval
    best, covariance = logistic(np.column_stack([np.ones(300), *terms(table.mass, table.adult)]), survived)
    got = (
        mrlang.parse(study, data=table).predict("survival", "mass", range=(-2, 2), points=5, at=at, method="ml").table()
    )
    design = np.column_stack([np.ones(5), *terms(np.arange(-2, 3), np.full(5, at.get("adult", table.adult.mean())))])
    logit, error = design @ best, np.sqrt((design @ covariance * design).sum(1))
    assert list(got.mass) == [-2, -1, 0, 1, 2]
    assert list(got.estimate) == pytest.approx(special.expit(logit), abs=1e-3)
    assert list(got.lower) == pytest.approx(special.expit(logit - 1.96 * error), abs=1e-3)


def test_a_traps_efficiency_over_a_covariate_of_its_weeks():
    weeks = pd.read_csv(WEEKS).assign(flow=lambda x: (x.week * 7) % 10)
    study = mrlang.parse("use pspline { logit(efficiency) ~ intercept() + linear(data.flow) + iid(week) }", data=weeks)
    fitted, got = estimates(study.fit("ml")), study.predict("efficiency", "flow", points=10, method="ml").table()
    assert np.diff(special.logit(got.estimate)) == pytest.approx(fitted["screw.efficiency.flow"], abs=1e-4)
    typical = special.logit(fitted.filter(regex=r"^efficiency\[")).mean()
    assert np.interp(weeks.flow.mean(), got.flow, special.logit(got.estimate)) == pytest.approx(typical, abs=1e-3)


def test_the_command_predicts_from_a_saved_result(cli, tmp_path):
    model = ["cjs", LENGTHS, "--set", "survival_covariates=length", "--set", "capture_by=none", "--method", "ml"]
    assert cli("fit", *model, "--out", tmp_path / "fit").status == 0
    asked = ["--rate", "survival", "--over", "Length", "--points", 3]
    run = cli("predict", tmp_path / "fit", *asked, "--out", tmp_path / "curve")
    table = pd.read_csv(tmp_path / "curve" / "prediction.csv")
    assert run.status == 0 and list(table.columns[:3]) == ["time", "Length", "estimate"] and "--at" not in run.out
    assert table.time.max() == len(pd.read_csv(LENGTHS, dtype=str).history[0]) - 1
    assert (tmp_path / "curve" / "prediction.png").read_bytes().startswith(b"\x89PNG")
    rows = cli("predict", *model, *asked, "--at", "time=2", "--json").json["rows"]
    assert [row["estimate"] for row in rows] == pytest.approx(list(table.estimate[table.time == 2]))
    assert "Its covariates are `length`" in cli("predict", *model, "--rate", "survival", "--over", "mass").err
    assert "no covariate" in cli("predict", *model, "--rate", "capture", "--over", "length").err
