"""Discrete sites of the user's own, against brute force and against Pyro's enumeration."""

import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from pyro import poutine
from pyro.infer import TraceEnum_ELBO
from scipy import special, stats
from support import EXAMPLES, assert_follows, codes, fit

import mrlang

VISITS = pd.DataFrame(
    {"site": np.repeat([*"abcd"], 3), "visit": [1, 2, 3] * 4, "n": [0, 0, 0, 2, 1, 3, 0, 1, np.nan, 4, 2, 2]}
)
COUNTS = VISITS.n.to_numpy().reshape(4, 3)
HEAD = "data t\nstrata site = t.site\nstrata visit = t.visit\np ~ beta(2, 2)\n"
NESTED = f"""{HEAD}used[site] ~ bernoulli(0.7)
fish[site] ~ poisson(4 * used, max = 25)
observe t.n ~ binomial(fish, p)"""
P, N = np.linspace(0.001, 0.999, 500), np.arange(26)


def test_nested_sites_against_brute_force():
    prior = 0.7 * stats.poisson.pmf(N, 4) + 0.3 * (N == 0)
    seen = np.nan_to_num(stats.binom.pmf(COUNTS[..., None, None], N[:, None], P), nan=1.0).prod(1)
    by_site = (seen * prior[:, None]).sum(1)
    chance = by_site.prod(0) * stats.beta.pdf(P, 2, 2)
    result = fit(mrlang.parse(NESTED, data=VISITS))
    assert_follows(result, "p", P + 0.001, chance)
    assert_follows(result, "fish[d]", N, (seen[3] * prior[:, None]) @ (chance / by_site[3]))
    unused = 0.3 * (chance / by_site[0]).sum()
    assert_follows(result, "used[a]", np.arange(2), [unused, chance.sum() - unused])


def test_pyros_own_enumeration_gives_the_same_density():
    study = mrlang.parse(NESTED, data=VISITS)
    for z in (-1.0, 0.4):
        given = {"p.z": torch.tensor(z, dtype=torch.float64)}
        enumerated = poutine.condition(study.pyro_model(enumerate=True), given)
        site = poutine.trace(enumerated).get_trace().nodes["used+fish"]
        assert site["infer"]["enumerate"] == "parallel" and not site["is_observed"]
        summed = poutine.trace(poutine.condition(study.pyro_model(), given)).get_trace().log_prob_sum()
        assert -TraceEnum_ELBO(max_plate_nesting=1).loss(enumerated, lambda: None) == pytest.approx(summed.item())


def test_the_sonar_example_against_every_way_to_name_the_targets():
    lengths, days = np.array([52.0, 61, 70, 74, 66, 88, 69]), [1, 1, 1, 2, 2, 2, 2]
    targets = pd.DataFrame({"day": days, "length": lengths})
    text = (EXAMPLES / "sonar.mr").read_text(encoding="utf-8")
    start, end = text.index("size[kind] ~"), text.index("species[target] ~")
    known = 'size = at(kind, ["sockeye", "chinook"], [58, 84])\nspread = at(kind, ["sockeye", "chinook"], [5, 10])\n'
    result = fit(
        mrlang.parse(text[:start] + known + text[end:].replace(", size, spread", ""), data={"targets": targets})
    )
    chances = np.zeros(8)
    for named in map(np.array, itertools.product([0, 1], repeat=7)):
        mixes = [special.beta(1 + part.sum(), 1 + len(part) - part.sum()) for part in (named[:3], named[3:])]
        chances[named.sum()] += np.prod(mixes) * stats.norm.pdf(lengths, 58 + 26 * named, 5 + 5 * named).prod()
    assert_follows(result, "chinook", np.arange(8), chances)


def test_a_year_of_change_and_a_site_that_nothing_observes():
    counts = np.array([9, 11, 8, 5, 3, 4])
    text = """data t\nstrata year = t.year\nchange ~ binomial(6, 0.5)\nnext_year ~ poisson(3, max = 30)
    observe t.n ~ poisson(10 - 6 * (1 * year > change))\nreport change, next_year"""
    result = fit(mrlang.parse(text, data=pd.DataFrame({"year": range(1, 7), "n": counts})))
    fits = [stats.poisson.pmf(counts, 10 - 6 * (np.arange(1, 7) > k)).prod() for k in range(7)]
    assert_follows(result, "change", np.arange(7), stats.binom.pmf(np.arange(7), 6, 0.5) * fits)
    assert_follows(result, "next_year", N, stats.poisson.pmf(N, 3))


def test_a_count_at_its_bound_is_reported():
    assert "bound" in codes(fit(mrlang.parse(NESTED.replace("25", "5"), data=VISITS)))


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("z[site] ~ bernoulli(p)\nobserve t.n ~ poisson(1 + sum(z))", "several of its cells"),
        ("z[visit] ~ bernoulli(p)\nobserve t.n ~ poisson(1 + cumulative(z))", "several of its cells"),
        ("z[site] ~ bernoulli(p)\nw[visit] ~ bernoulli(p)\nobserve t.n ~ poisson(1 + z + w)", "same strata"),
        (
            "z[site] ~ bernoulli(p)\nx[site] ~ normal(z, 1)\nobserve t.n ~ normal(x, 1)",
            "the prior of `x` depends on `z`",
        ),
        ("z[site] ~ poisson(3, max = 99999)\nobserve t.n ~ binomial(z, p)", "Lower `max`"),
        ("z[site] ~ categorical(p)\nobserve t.n ~ poisson(z)", "which strata hold the labels"),
        ("z[site] ~ categorical(p, over = visit)\nobserve t.n ~ poisson(2 * z)", "look a value up by it"),
    ],
)
def test_a_site_that_cannot_be_summed_out_says_why(lines, expected):
    with pytest.raises(mrlang.InputError, match=r"<study>:\d+:\d+") as caught:
        mrlang.parse(HEAD + lines, data=VISITS)
    assert expected in str(caught.value)
