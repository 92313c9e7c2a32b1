"""A few animals that stand for the rest give the exact sum over all of them."""

import numpy as np
import pandas as pd
import pytest

import mrlang
from mrlang.engine.artifact import unit_weights
from mrlang.engine.prepare import prepare
from mrlang.graph.passes import abridging


def fish(count=3000, occasions=4):
    """With skewed weights, some of them tied, losses on capture and two sexes."""
    rng = np.random.default_rng(0)
    caught = rng.random((count, occasions)) < 0.4
    table = pd.DataFrame({"history": ["".join(map(str, row)) for row in caught * 1], "lost": rng.random(count) < 0.05})
    table = table.assign(weight=rng.lognormal(3, 0.4, count).round(2), male=rng.integers(2, size=count))
    return table[caught.any(1)]


def log_likelihood(model, points):
    weights = [np.zeros(()), *unit_weights(model)[1:]]
    return prepare(model)[0].weighted(weights).density(points)


@pytest.mark.parametrize(
    "model",
    [
        'cjs(survival_covariates = "weight")',
        'cjs(survival_covariates = ["weight", "male"], capture_covariates = "weight", textbook = true)',
        'closed(capture_covariates = "weight")',
    ],
)
def test_the_likelihood_and_its_slopes_are_those_of_every_animal(model, monkeypatch):
    monkeypatch.setattr(abridging, "_FEWEST_ROWS", 0)
    monkeypatch.setattr(abridging, "_WORTH_IT", np.inf)
    few = mrlang.parse(f"use {model}", data=fish())._model
    monkeypatch.setattr(abridging, "_FEWEST_ROWS", np.inf)
    every = mrlang.parse(f"use {model}", data=fish())._model
    assert few.joint.observed[0].values.size < every.joint.observed[0].values.size
    points = np.random.default_rng(1).normal(0, 1, (5, prepare(few)[0].dimension))
    (value, slopes), (exact, exact_slopes) = log_likelihood(few, points), log_likelihood(every, points)
    assert value == pytest.approx(exact, rel=1e-7)
    assert slopes == pytest.approx(exact_slopes, abs=1e-5 * abs(exact_slopes).max())


def test_a_formula_that_may_have_a_step_keeps_every_animal(monkeypatch):
    monkeypatch.setattr(abridging, "_FEWEST_ROWS", 0)
    text = (
        "cut ~ normal(20, 5)\nuse cjs(textbook = true) { survival = 0.4 + 0.01 * max(0, min(data.weight - cut, 30)) }"
    )
    assert not any("stand for" in route for route in mrlang.parse(text, data=fish())._model.remarks.routes)
