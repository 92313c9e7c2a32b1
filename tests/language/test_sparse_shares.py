"""Dirichlet shares with small weights, or with some ruled out, against the conjugate posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_follows, fit

import mrlang
from mrlang.engine.artifact import unit_weights
from mrlang.engine.compile import Eager

TABLE = pd.DataFrame({"age": range(1, 9), "n": [0, 40, 7, 0, 1, 0, 0, 0]})
# Evenly spaced in the logit, since most of an empty age's share is within a millionth of 0.
GRID = special.expit(np.linspace(-600, 30, 6000))


def study(prior, line="observe t.n ~ multinomial(shares, over = age)"):
    return mrlang.parse(f"data t\nstrata age = t.age\nshares[age] ~ {prior}\n{line}", data=TABLE)


def assert_beta(result, name, a, b):
    assert_follows(result, name, GRID, np.diff(stats.beta.cdf(GRID, a, b), prepend=0))


def test_small_weights():
    result = fit(study("dirichlet(0.05)"))
    assert result.reliable
    for age, count in zip(TABLE.age, TABLE.n):
        assert_beta(result, f"shares[{age}]", count + 0.05, 48 - count + 7 * 0.05)


def test_small_weights_are_drawn_from_the_prior():
    model = study("dirichlet(0.1)")._model
    (shares,) = Eager(model, unit_weights(model)).from_priors(500, ["value/0"], np.random.default_rng(1)).values()
    assert stats.kstest(shares[:, 2], stats.beta(0.1, 0.7).cdf).pvalue > 0.001


def test_shares_that_are_ruled_out_are_zero():
    result = fit(study("dirichlet(2, among = (t.age > 1) * (t.age < 6))"))
    assert not result.draws()[["shares[1]", "shares[6]", "shares[8]"]].to_numpy().any()
    for age, count in {2: 40, 4: 0, 5: 1}.items():
        assert_beta(result, f"shares[{age}]", count + 2, 48 - count + 6)


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        (["dirichlet(1, among = t.age > 2)"], "40 were seen where the law allows none"),
        (["dirichlet(1, among = t.age > 8)"], "nowhere to go"),
        (["dirichlet(1, among = t.age)"], "1 or 0"),
        (["dirichlet(1)", "observe t.n ~ dirichlet(shares, among = t.age > 1)"], "`among` is for a prior"),
    ],
)
def test_a_wrong_use_of_among_is_refused(parts, words):
    with pytest.raises(mrlang.InputError, match=words):
        study(*parts)
