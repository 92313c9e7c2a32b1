"""Traps in a row and side by side, and the marked fish that pass them, against brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import assert_follows, codes, fit

import mrlang

N = np.arange(900)
RUN = "population run { abundance ~ negative_binomial(mean = 100, shape = 2) }\n"
PRIOR = stats.nbinom.pmf(N, 2, 2 / 102)
P = (np.arange(400) + 0.5) / 400


def trap(name, catch, *lines):
    return f"trap {name} catches run {{ catch = {catch}; {'; '.join(lines)} }}\n"


def test_each_station_is_reached_by_what_those_above_it_missed():
    """Two side by side, two more below them, and one below those. The fish are followed down one station at a time."""
    traps = trap("a", 30, "efficiency = 0.3") + trap("b", 22, "efficiency = 0.2")
    traps += trap("e", 9, "efficiency = 0.4", "below = d")
    traps += trap("c", 11, "efficiency = 0.25", "below = a") + trap("d", 8, "efficiency = 0.15", "below = [a, b]")
    chances = PRIOR * stats.binom.pmf(52, N, 0.5) * stats.binom.pmf(19, N - 52, 0.4) * stats.binom.pmf(9, N - 71, 0.4)
    assert_follows(fit(mrlang.parse(RUN + traps)), "total", N, np.nan_to_num(chances))


def test_a_trap_upstream_takes_only_its_own_populations():
    text = RUN + RUN.replace("run", "reared") + trap("a", 50, "efficiency = 0.5")
    text += "trap b catches run, reared { catch = 9 from run; catch = 25 from reared; efficiency = 0.2; below = a }"
    result = fit(mrlang.parse(text))
    assert_follows(result, "total[reared]", N, PRIOR * stats.binom.pmf(25, N, 0.2))
    assert_follows(result, "total[run]", N, PRIOR * stats.binom.pmf(59, N, 0.6))


@pytest.mark.parametrize(("release", "reaching"), [("a, c", 0.5 * 0.6), ("b, c", 0.6), ("c", 1.0)])
def test_marked_fish_pass_every_trap_below_their_release(release, reaching):
    traps = trap("a", 50, "efficiency = 0.5") + trap("b", 20, "efficiency = 0.4", "below = a")
    traps += trap("c", 9, "efficiency ~ uniform(0, 1)", "below = b")
    first = {"a": 0.5, "b": 0.4, "c": 0.0}[release[0]]
    above = f"{release[0]}.recaptures = 40; " * bool(first)
    result = fit(mrlang.parse(f"{RUN}{traps}release r to {release} {{ marked = 90; {above}c.recaptures = 12 }}"))
    unmarked = np.nan_to_num(
        PRIOR * stats.binom.pmf(70, N, 0.7) @ np.nan_to_num(stats.binom.pmf(9, N[:, None] - 70, P))
    )
    marked = stats.binom.pmf(12, 90 - 40 * bool(first), P * reaching / (1 - first))
    assert_follows(result, "efficiency[c]", P + 0.5 / 400, unmarked * marked)


BESIDE = """release r to a {{ marked = 10; recaptures = 6; {0} }}
release s to b {{ marked = 10; recaptures = 5; {0} }}
report run.total, both = a.efficiency + b.efficiency"""


@pytest.mark.parametrize(
    ("line", "prior", "effort"),
    [
        ("efficiency ~ beta(2, 2)", stats.beta.pdf(P, 2, 2), 1),
        ("logit(efficiency) ~ intercept(value ~ normal(0, 1))", stats.norm.pdf(special.logit(P)) / P / (1 - P), 1),
        ("efficiency ~ uniform(0, 1); effort = 1.25", np.ones(400), 1.25),
    ],
    ids=["beta", "terms", "effort"],
)
def test_side_by_side_priors_are_cut_off_at_a_sum_of_one(line, prior, effort):
    text = RUN + trap("a", 45, line) + trap("b", 40, line) + BESIDE.format("meets_effort = true" * (effort != 1))
    result = fit(mrlang.parse(text))
    a, b = np.meshgrid(P * effort, P * effort, indexing="ij")
    both = np.minimum(a + b, 1)
    # The cells on the diagonal lie half within the limit.
    inside = np.where(abs(a + b - 1) < 1e-9, 0.5, a + b < 1)
    joint = inside * np.outer(prior, prior) * np.nan_to_num(stats.binom.pmf(6, 10, a) * stats.binom.pmf(5, 10, b))
    joint *= stats.binom.pmf(45, 85, a / (a + b)) * stats.nbinom.pmf(85, 2, 2 / (2 + 100 * both))
    assert effort * result.draws()["both"].max() <= 1 + 1e-9 and result.to_dict()["diagnostics"]["divergences"] == 0
    assert_follows(result, "efficiency[a]", P + 0.5 / 400, joint.sum(1))
    assert_follows(result, "efficiency[b]", P + 0.5 / 400, joint.sum(0))


def test_schools_side_by_side_cannot_catch_more_than_every_fish():
    traps = trap("a", 60, "efficiency = 0.5", "dispersion = 4") + trap("b", 50, "efficiency = 0.4", "dispersion = 4")
    a, b = np.meshgrid(P, P, indexing="ij")
    inside = np.where(abs(a + b - 1) < 1e-9, 0.5, a + b < 1)
    joint = inside * stats.beta.pdf(a, 2, 2) * stats.beta.pdf(b, 1.6, 2.4) * stats.binom.pmf(60, 110, a / (a + b))
    sums = np.bincount(np.rint((a + b) * 400).astype(int).ravel(), joint.ravel())[:401]
    chances = PRIOR * (stats.binom.pmf(110, N[:, None], np.minimum(np.arange(401) / 400, 1 - 0.25 / 400)) @ sums)
    assert_follows(fit(mrlang.parse(RUN + traps)), "total", N, chances)


WEEKS = """data t; strata week = t.week
population run[week] {{ log(abundance) ~ intercept() + iid(week) }}
trap upper catches run {{ catch = t.upper; {} }}
trap lower catches run {{ catch = t.lower; {} }}
"""
TABLE = pd.DataFrame({"week": [1, 2, 3, 4], "upper": [70, 140, 350, 210], "lower": [18, 36, 90, 54]})


def test_fixed_efficiencies_over_one_are_refused_only_where_both_traps_fish():
    text = WEEKS.format("efficiency = 0.7", "efficiency = 0.6")
    with pytest.raises(mrlang.InputError, match=r"(?s)add up to 130.0% in week 1.*`below`"):
        mrlang.parse(text, {"t": TABLE})
    in_turn = TABLE.assign(upper=[70, 140, None, None], lower=[None, None, 300, 180])
    followed = WEEKS.format("efficiency = 0.7", "efficiency = 0.6; below = upper")
    for result in (fit(mrlang.parse(text, {"t": in_turn})), fit(mrlang.parse(followed, {"t": TABLE}))):
        assert result.reliable and result.summary().loc["total", "median"] == pytest.approx(1100, rel=0.02)


def test_data_that_need_more_than_every_fish_are_named():
    """The one efficiency of `upper` must leave room for the fixed one in the week when that is highest."""
    text = WEEKS.format("logit(efficiency) ~ intercept()", "efficiency = t.known")
    text += "release r to upper { marked = 1000; recaptures = 700 }"
    result = fit(mrlang.parse(text, {"t": TABLE.assign(known=[0.2, 0.5, 0.2, 0.2])}))
    assert result.draws()["efficiency[upper]"].max() <= 0.5
    assert not result.reliable and "efficiency-above-one" in codes(result)


def test_one_efficiency_can_rest_on_the_other():
    text = WEEKS.format("efficiency[] ~ beta(3, 3)", "efficiency = upper.efficiency / 4")
    text += "release r to upper { marked = 10; recaptures = 7 }\n"
    result = fit(mrlang.parse(text + "report both = upper.efficiency + lower.efficiency", {"t": TABLE}))
    assert 0.95 < result.draws()["both"].max() <= 1


def test_marked_fish_that_passed_are_drawn_given_their_recaptures():
    text = RUN + trap("a", 80, "efficiency = 0.9") + "release r to a { marked = 40; recaptures = 25; available = 0.5 }"
    draws = fit(mrlang.parse(text)).draws()
    passed, k = (draws["total_with_marked"] - draws["total"]).to_numpy(), np.arange(41)
    exact = np.cumsum(stats.binom.pmf(k, 40, 0.5) * stats.binom.pmf(25, k, 0.9))
    assert passed.min() == 25
    assert abs((passed[:, None] <= k).mean(0) - exact / exact[-1]).max() < 4 * 0.5 / np.sqrt(len(passed))
