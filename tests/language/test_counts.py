"""Counts with no `max`, and counts that feed each other, against sums that are written out."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import assert_follows, by_ml, codes, estimates, fit, simulated

import mrlang

HEAD = "data t\nstrata site = t.site\nstrata year = t.year\np ~ beta(1, 1)\nm ~ uniform(0, 100)\n"
SEEN = np.array([[31, 12, 3], [8, 0, 2], [0, 0, 0], [19, 9, np.nan]])
N = np.arange(400)


def table(seen):
    sites, years = seen.shape
    return pd.DataFrame(
        {"site": np.repeat([*"abcdefgh"[:sites]], years), "year": [*range(1, years + 1)] * sites}
    ).assign(n=seen.ravel())


def log_likelihood(result):
    assert result.to_dict()["engine"] == "native"
    return result.to_dict()["likelihood"]["log_likelihood"]


def chances(seen, trials, p):
    return np.where(np.isnan(seen), 1.0, np.nan_to_num(stats.binom.pmf(seen, trials, p)))


@pytest.mark.parametrize(
    ("trials", "route"), [("fish - (cumulative(t.n) - t.n)", "in closed form"), ("fish", "is enumerated")]
)
def test_removals_and_repeated_counts_of_a_count_with_no_max(trials, route):
    seen = SEEN if "cumulative" in trials else np.array([[31, 26, 35], [18, 20, 25], [24, 20, 19], [19, 29, np.nan]])
    text = f"{HEAD}fish[site] ~ poisson(m)\nobserve t.n ~ binomial({trials}, p)\nreport all = sum(fish)"
    assert route in mrlang.parse(text, data=table(seen)).explain()
    result = by_ml(text, table(seen))
    p, m, total = estimates(result)[["p", "m", "all"]]
    gone = (seen.cumsum(1) - seen) * ("cumulative" in trials)
    joint = chances(seen[..., None], N - gone[..., None], p).prod(1) * stats.poisson.pmf(N, m)
    assert log_likelihood(result) == pytest.approx(np.log(joint.sum(1)).sum(), abs=1e-4)
    assert total == pytest.approx((joint @ N / joint.sum(1)).sum(), rel=2e-3)


def test_simulated_removals_are_taken_from_what_is_left():
    text = "data t\nstrata site = t.site\nfish[site] ~ poisson(100)\n"
    text += "observe t.first ~ binomial(fish, 0.6)\nobserve t.second ~ binomial(fish - t.first, 0.6)"
    study = mrlang.parse(text, data=pd.DataFrame({"site": [*"ab"], "first": [5, 300], "second": [1, 90]}))
    np.testing.assert_allclose(simulated(study, ["first", "second"], 50).mean(0), [[60, 24]] * 2, atol=4)


def test_a_draw_that_is_never_seen_is_thinned_too():
    text = f"{HEAD}fish[site] ~ poisson(m)\nlived[site] ~ binomial(fish, 0.5)\nobserve t.n ~ binomial(lived, 0.4)\n"
    result = by_ml(text.replace("p ~ beta(1, 1)\n", "") + "report all = sum(fish)", table(SEEN[:, :1]))
    assert estimates(result)[["m", "all"]].tolist() == pytest.approx(
        [SEEN[:, 0].mean() / 0.2, SEEN[:, 0].sum() / 0.2], rel=1e-4
    )


OCCUPIED = """data t\nstrata site = t.site\nstrata year = t.year\np ~ beta(1, 1)
used[site, year] ~ start(bernoulli(0.5)) then bernoulli(choose(previous(used) == 1, 0.8, 0.2))
observe t.n ~ binomial(3, p * used)"""
VISITS = np.array([[1, 0, 2, 0], [0, 0, 0, 1], [0, np.nan, 0, 0]])


def test_a_state_that_changes_against_every_path():
    paths, p = np.array(list(itertools.product([0, 1], repeat=4))), np.linspace(0.001, 0.999, 500)
    prior = 0.5 * stats.bernoulli.pmf(paths[:, 1:], 0.2 + 0.6 * paths[:, :-1]).prod(1)
    joint = chances(VISITS[:, None, :, None], 3, paths[..., None] * p).prod(2) * prior[:, None]
    posterior = joint.sum(1).prod(0)
    result = fit(mrlang.parse(OCCUPIED + '\nreport years = sum(used["b"])', data=table(VISITS)))
    assert_follows(result, "p", p + 0.001, posterior)
    assert_follows(result, "years", np.arange(5), np.bincount(paths.sum(1), joint[1] @ (posterior / joint[1].sum(0))))


OPEN = f"""{HEAD}first[site] ~ poisson(4, max = 15)
stayed[site, year] ~ binomial(previous(fish), 0.6)
gained[site, year] ~ poisson(m, max = 8)
fish[site, year] = start(first) then stayed + gained
observe t.n ~ binomial(fish, p)
report fish"""
SMALL = np.array([[3, 2, 4, 3], [1, np.nan, 2, 2], [4, 5, 3, 2]])


def test_small_counts_that_feed_each_other_against_a_matrix_of_transitions():
    assert "exactly by the forward recursion" in mrlang.parse(OPEN, data=table(SMALL)).explain()
    result, sizes = by_ml(OPEN, table(SMALL)), np.arange(45)
    p, m = estimates(result)[["p", "m"]]
    first, gained = (stats.poisson.pmf(sizes, a) * (sizes <= b) / stats.poisson.cdf(b, a) for a, b in ((4, 15), (m, 8)))
    moves = np.array([np.convolve(stats.binom.pmf(sizes, n, 0.6), gained)[:45] for n in sizes])
    seen, later = chances(SMALL[..., None], sizes, p), 1.0
    for year in (3, 2):
        later = (later * seen[:, year]) @ moves.T
    second = (first * seen[:, 0]) @ moves * seen[:, 1] * later
    assert log_likelihood(result) == pytest.approx(np.log(second.sum(1)).sum(), abs=1e-6)
    assert estimates(result)[[f"fish[{site},2]" for site in "abc"]].tolist() == pytest.approx(
        second @ sizes / second.sum(1)
    )


LARGE = """data t\nstrata year = t.year\ngain ~ uniform(0, 2)
stayed[year] ~ binomial(previous(pairs), 0.5)
joined[year] ~ poisson(gain * previous(pairs))
pairs[year] = start(60) then stayed + joined
observe t.n ~ normal(pairs, 4)"""


def test_large_counts_taken_as_continuous_give_nearly_the_exact_posterior():
    counts, sizes, gains = np.array([58, 70, 66, 81, 95, 88]), np.arange(160), np.linspace(0.25, 1, 76)
    stayed, chance = stats.binom.pmf(sizes, sizes[:, None], 0.5), []
    for gain in gains:
        joined = stats.poisson.pmf(sizes, gain * sizes[:, None])
        moves, state = np.array([np.convolve(a, b)[:160] for a, b in zip(stayed, joined)]), (sizes == 60) * 1.0
        for count in counts[1:]:
            state = state @ moves * stats.norm.pdf(count, sizes, 4)
        chance.append(state.sum())
    study = mrlang.parse(LARGE, data=pd.DataFrame({"year": range(1, 7), "n": counts}))
    assert "`stayed` is taken as normal, with the same mean and variance" in study.explain()
    result = fit(study)
    assert_follows(result, "gain", gains + 0.005, chance)
    assert not codes(result) and "as continuous" in result.methods()


def test_small_counts_are_not_taken_as_continuous_in_silence():
    text = LARGE.replace("start(60)", "start(2)").replace("pairs, 4", "pairs, 0.5")
    result = by_ml(text, pd.DataFrame({"year": range(1, 6), "n": [2, 2, 3, 2, 2]}))
    assert "rough-sum" in codes(result) and not result.reliable


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("u[site] ~ bernoulli(0.5)\nz[site] ~ poisson(m * u)", "poisson(mean, max = 100)"),
        ("z[site] ~ poisson(m, min = 1)", "Write `poisson(m, min = 1, max = 100)`"),
        ("z[site, year] ~ start(1) then bernoulli(mean(previous(z), by = year) * m / 200)", "use a `histories` block"),
    ],
)
def test_faults(lines, expected):
    with pytest.raises(mrlang.InputError) as caught:
        mrlang.parse(f"{HEAD}{lines}\nobserve t.n ~ poisson(z * p + 1)", data=table(SMALL))
    assert expected in str(caught.value)
