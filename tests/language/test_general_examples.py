"""The examples that use `observe`, against their simulated truth and against other tools' fits of real data."""

import json
import random
import re

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLES, assert_recovers, fit

import mrlang
from mrlang.engine.artifact import unit_weights
from mrlang.engine.eager import Eager
from mrlang.engine.prepare import prepare

TRUTHS = {
    "double_tags": {"total": 80_000, "retention": 0.8},
    "dead_recoveries": {"survived_to[2018]": 0.6, "recovery[2019]": 0.08},
    "sonar": {"size[chinook]": 84, "spread[sockeye]": 5},
    "smolts_to_adults": {"salmon_share": 0.3},
    "temperature_trigger": {"threshold": 120, "variation": 0.35},
    "spawner_recruit": {"s_msy": 10, "u_msy": 0.6},
    "integrated_population": {"juvenile_survival": 0.15, "adult_survival": 0.4},
}


@pytest.mark.parametrize("name", TRUTHS)
def test_an_example_recovers_its_truth(name):
    result = fit(mrlang.load(EXAMPLES / f"{name}.mr"))
    for row, truth in TRUTHS[name].items():
        assert_recovers(result, row, truth)


def test_the_ages_add_up_to_the_run_and_follow_the_true_shares():
    result = fit(mrlang.load(EXAMPLES / "aged_run.mr"))
    draws = result.draws()
    np.testing.assert_allclose(draws.filter(like="by_age[").sum(axis=1), draws["total"])
    weights = np.exp(np.array([-0.5, 0.5, -1.0]) + np.array([0.12, 0.0, -0.08]) * (np.arange(10, 34)[:, None] - 20))
    truth = draws.filter(regex=r"^abundance\[").mean().to_numpy() @ (weights / weights.sum(1, keepdims=True))
    for age in (1, 2, 3):
        assert_recovers(result, f"by_age[{age}]", truth[age - 1])


def peer(folder, model):
    return {row["name"]: row for row in json.loads((folder / "reference.json").read_text())["fits"][model]["estimates"]}


def test_kokanee_double_tags(shared):
    counts = pd.read_csv(shared / "kokanee" / "counts.csv")
    put_on, seen = counts.groupby("tags_put_on")["count"].sum(), counts[counts.seen_again == 1]
    table = seen[seen.tags_put_on > 0][["tags_put_on", "tags_seen", "count"]]
    study = mrlang.load(
        EXAMPLES / "double_tags.mr", data=table, single=put_on[1], double=put_on[2], examined=seen["count"].sum()
    )
    ours, theirs = study.fit("ml").summary(), peer(shared / "kokanee", "common_retention")
    for name, other in (("total", "N"), ("retention", "retention")):
        assert ours.loc[name, "estimate"] == pytest.approx(theirs[other]["estimate"], abs=0.02 * theirs[other]["se"])
        assert ours.loc[name, "sd"] == pytest.approx(theirs[other]["se"], rel=0.03)


def test_mallard_recoveries(shared):
    tables = {name: pd.read_csv(shared / "mallards" / f"{name}.csv") for name in ("releases", "recoveries")}
    adults = {name: table[table.age == "Adult"].drop(columns="age") for name, table in tables.items()}
    ours = mrlang.load(EXAMPLES / "dead_recoveries.mr", data=adults).fit("ml").summary()
    for name, row in peer(shared / "mallards", "Brownie_model1").items():
        assert ours.loc[name, ["estimate", "sd"]].tolist() == pytest.approx([row["estimate"], row["se"]], abs=2e-4)


SERIES = pd.DataFrame({"year": np.repeat(range(1, 7), 2), "stock": ["a", "b"] * 6, "flow": np.sin(np.arange(12.0))})
SERIES["y"] = [3, 0, 5, np.nan, 2, 7, 1, 4, np.nan, 6, 2, 3]
HEAD = "data t\nstrata year = t.year\nstrata stock = t.stock\n"
TERMS = [
    "iid(year, stock)",
    "iid(year, stock, correlated = stock)",
    "ar1(year, by = stock, correlated = stock)",
    "random_walk(year, by = stock, correlated = stock)",
    "pspline(t.flow, start_sd = 1)",
]
VALUES = ["x", "cumulative(x)", "(start(1) then previous(x))", "grown", "largest(x, by = year)", "x[3]", "(x + z)"]
LAWS = [
    "poisson(V)",
    "negative_binomial(mean = V, shape ~ gamma(shape = 2, rate = 1), max = 40)",
    "binomial(9, V / (1 + V))",
    "beta_binomial(9, normal_cdf(log(V)), dispersion = 4)",
    "normal(V, 2, min = -1)",
    "student_t(df = 4, location = V, scale = 2, min = -1)",
]


def random_study(rng):
    value = rng.choice(VALUES)
    lines = {
        "grown": "grown[stock, year] = start(1) then 0.5 * previous(grown) + x",
        "(x + z)": "z[year] ~ bernoulli(0.4)",
    }
    return (
        f"{HEAD}log(x[year, stock]) ~ intercept() + {rng.choice(TERMS)}\n"
        f"{lines.get(value, '')}\nobserve t.y ~ {rng.choice(LAWS).replace('V', value)}\nreport x"
    )


@pytest.mark.parametrize("seed", range(12))
def test_random_studies_run_natively_as_they_do_in_torch(seed):
    model = mrlang.parse(random_study(random.Random(seed)), data=SERIES)._model
    engine, notices = prepare(model)
    points = np.random.default_rng(seed).normal(0, 0.5, (3, engine.dimension))
    assert not notices
    for ours, theirs in zip(engine.density(points), Eager(model, unit_weights(model)).density(points)):
        assert np.isfinite(theirs).all()
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-8)


def test_stock_pyro_fits_the_new_forms():
    text = f"""{HEAD}level ~ gamma(shape = 9, rate = 3)
    z[year] ~ bernoulli(0.4)
    grown[year] = start(level) then 0.5 * previous(grown) + 1
    observe t.y ~ poisson(grown + z, max = 20)"""
    study = mrlang.parse(text, data=SERIES)
    ours, theirs = (fit(study, engine=name, chains=2, draws=150, warmup=60).summary() for name in ("native", "pyro"))
    error = np.hypot(*(rows.sd["level"] / np.sqrt(rows.ess["level"]) for rows in (ours, theirs)))
    assert abs(ours.estimate["level"] - theirs.estimate["level"]) < 4 * error


@pytest.mark.parametrize("seed", range(4))
def test_damaged_studies_give_messages_and_never_tracebacks(seed):
    rng = random.Random(seed)
    texts = [random_study(rng) for _ in range(20)]
    texts += [
        f"{HEAD}mix[stock] ~ dirichlet(1)\n{lines}"
        for lines in (
            "observe t.y ~ multinomial(mix / 2, over = stock, trials = 20)\nreport peak(t.y * mix)",
            'z[year] ~ categorical(mix)\nobserve t.y ~ poisson(mix[z] + (z == "a"))\nreport z',
            "observe t.y ~ hypergeometric(size = 30 + mix[t.stock], marked = 9, examined = 9)",
        )
    ] * 5
    pieces = [re.findall(r'\w+|"[^"]*"|\s+|.', text) for text in texts]
    words = sorted({piece for text in pieces for piece in text} | {"none", "true", "[]", "0", "-1", "1e300", "rows"})
    refused = 0
    for _ in range(120):
        text = list(rng.choice(pieces))
        at = rng.choice([i for i, piece in enumerate(text) if piece.strip()])
        text[at] = rng.choice([word for word in words if word[0].isalnum() == text[at][0].isalnum()])
        try:
            mrlang.parse("".join(text), data=SERIES)
        except mrlang.InputError:
            refused += 1
        except Exception as problem:
            pytest.fail(f"{problem!r} from:\n{''.join(text)}")
    assert 0 < refused < 120
