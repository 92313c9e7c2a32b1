"""The warning that the data press on a prior's bound, and default bounds that follow the data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import SAMPLES, fit

import mrlang
from mrlang.graph import arrays as g
from mrlang.language.statements import pressing


def pressed(result):
    return [w for w in result.to_dict()["warnings"] if w["code"] == "prior-bound"]


@pytest.mark.parametrize(
    ("posterior", "log_prior", "presses"),
    [
        (stats.truncnorm(0, 9), lambda x: 0 * x, True),
        (stats.truncnorm(-0.7, 9, loc=0.7), lambda x: 0 * x, True),
        (stats.expon(), lambda x: 0 * x, True),
        (stats.truncnorm(-2.5, 9, loc=2.5), lambda x: 0 * x, False),
        (stats.lognorm(0.7), lambda x: 0 * x, False),
        # With no data, the posterior is the prior.
        (stats.uniform(), lambda x: 0 * x, False),
        (stats.truncnorm(0, 9), lambda x: -(x**2) / 2, False),
    ],
)
def test_known_shapes_are_told_apart(posterior, log_prior, presses):
    distance = posterior.rvs((1000, 100), random_state=0)
    bound = pressing.Bound(g.data(10.0), is_upper=True, range=10.0)
    pressure = pressing._pressure(bound, np.full(100, 10.0), np.stack([distance, log_prior(distance)], -1))
    assert ((pressure > pressing._PRESSES) == presses).mean() >= 0.98


STUDY = """setting cap = 0.2
population run {{ {} }}
trap t catches run {{ catch = 300; {} }}
release r to t {{ marked = 200; recaptures = {} }}"""
FLAT = "abundance ~ log_uniform()"


@pytest.mark.parametrize(
    ("abundance", "efficiency", "recaptures", "words"),
    [
        (FLAT, "efficiency ~ uniform(0, cap)", 46, "upper bound of 0.2 .* the setting `cap`"),
        (FLAT, "logit(efficiency) ~ intercept(value ~ normal(0, 2, min = -1))", 46, "lower bound of -1 "),
        (FLAT, "logit(efficiency) ~ intercept(value ~ uniform(0, 1))", 160, "upper bound of 1 "),
        ("abundance ~ uniform(1500, 9000)", "efficiency ~ beta(1, 1)", 46, "lower bound of 1,500 "),
        (FLAT, "efficiency ~ uniform(0, cap)", 20, None),
        (FLAT, "efficiency ~ uniform(0, 1)", 200, None),
        (FLAT, "chance ~ uniform(0, 1); efficiency = chance", 200, None),
        (FLAT, "efficiency ~ uniform(0, 1)", "46; available ~ uniform(0.8, 0.9)", None),
    ],
    ids=range(8),
)
def test_a_bound_is_named_only_if_it_is_a_choice_that_the_data_resist(abundance, efficiency, recaptures, words):
    text = STUDY.format(abundance, efficiency, recaptures)
    found = pressed(fit(mrlang.parse(text if "cap)" in text else text.partition("\n")[2])))
    assert len(found) == bool(words)
    if words:
        assert found[0]["level"] != "note" and pd.Series(found[0]["message"]).str.contains(words).all()


def test_the_hierarchical_bounds_follow_the_size_of_the_run():
    """A hundred times the catch is a hundred times the run, in a year with no data too."""
    table = pd.read_csv(SAMPLES / "oir-smolts.csv")
    large = table.assign(caught=100 * table.caught)
    small, scaled = (fit(mrlang.load("hierarchical_one_trap", data=x)) for x in (table, large))
    assert not pressed(small) and not pressed(scaled)
    ratio = scaled.summary().loc["abundance[new]", "median"] / small.summary().loc["abundance[new]", "median"]
    assert ratio == pytest.approx(100, rel=0.08)
    held = fit(mrlang.load("hierarchical_one_trap", data=large, max_variance=1e6, max_mean=6000))
    assert not held.reliable and "the setting `max_variance`" in pressed(held)[0]["message"]
