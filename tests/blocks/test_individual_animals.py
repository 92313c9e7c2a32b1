"""The models of individual animals: against simulated truth, closed forms, each other and other programs' fits."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import ROOT, SAMPLES, by_ml, codes, deviance, estimates, fit

import mrlang

simulated = runpy.run_path(str(ROOT / "benchmarks" / "simulated_animals.py"))
CONSTANT = "survival_by = none, capture_by = none"
STATES = 'data data; strata time = [1, 2, 3, 4, 5]; strata state = ["A", "B"]\n'


def table(*histories, **columns):
    return pd.DataFrame({"history": histories, **columns})


@pytest.mark.parametrize(
    ("text", "simulator", "options"),
    [
        ("multistate()", "multistate", {"released": 6000}),
        (f'cjs({CONSTANT}, survival_covariates = "length")', "with_lengths", {"released": 4000}),
        ("closed(behaviour = true)", "closed", {"total": 3000, "shyness": 0.7}),
        ('closed(heterogeneity = "normal")', "closed", {"total": 3000, "spread": 0.8}),
        ("removal()", "removal", {}),
        (f"popan({CONSTANT})", "carcasses", {"escapement": 20_000}),
        ('robust_design(emigration = "random")', "robust_design", {"leave": 0.2}),
        ("river_survival()", "river", {"released": 1500}),
    ],
)
def test_simulated_truth_is_recovered(text, simulator, options):
    tables, truth = simulated[simulator](2, **options)
    summary = by_ml(f"use {text}", tables).summary()
    for name, value in truth.items():
        assert abs(summary.loc[name, "estimate"] - value) < 3.5 * summary.loc[name, "sd"] < 0.6 * value, name


@pytest.mark.parametrize(
    ("model", "names"), [("cjs", ["survival[2]", "capture[3]"]), ("popan", ["total", "escapement"])]
)
def test_animals_one_by_one_give_what_their_tallies_give(model, names):
    data = pd.read_csv(SAMPLES / "simulated-carcasses.csv", dtype={"history": str})
    text = f"use {model}(intervals = [1, 2, 1, 1, 3, 1])"
    tallied, followed = (by_ml(text + body, data) for body in ("", " { capture_effect = 0 * (since_caught == 1) }"))
    assert deviance(followed) == pytest.approx(deviance(tallied), abs=1e-5)
    assert followed.summary().loc[names, ["estimate", "sd"]].to_numpy(float) == pytest.approx(
        tallied.summary().loc[names, ["estimate", "sd"]].to_numpy(float), rel=5e-3
    )


def test_abundance_with_covariates_is_horvitz_and_thompsons():
    data = simulated["with_lengths"](3)[0]["data"]
    found = estimates(by_ml('use jolly_seber(capture_covariates = "length") { survival[none] ~ beta(1, 1) }', data))
    chance = special.expit(
        special.logit(found["capture[3]"]) + found["animals.capture.length"] * (data.length - data.length.mean())
    )
    assert found["abundance[3]"] == pytest.approx((1 / chance)[data.history.str[2] == "1"].sum(), rel=1e-6)
    assert np.isnan(found["abundance[1]"])


def test_a_closed_total_has_the_exact_posterior():
    """With chances that are beta(1 / 3, 1) and the prior 1 / N, each occasion gives a beta function."""
    counts = pd.DataFrame({"occasion": [1, 2, 3], "caught": [30, 25, 28], "marked": [0, 8, 15]})
    result, sizes = fit(mrlang.parse("use closed(textbook = true)", data=counts)), np.arange(60, 600)
    log = (
        special.gammaln(sizes)
        - special.gammaln(sizes - 59)
        + sum(special.betaln(n + 1 / 3, sizes - n + 1) for n in counts.caught)
    )
    exact, draws = np.cumsum(special.softmax(log)), np.sort(result.draws()["total"])
    assert (
        abs(np.searchsorted(draws, sizes, side="right") / len(draws) - exact).max()
        < 2 / result.summary().loc["total", "ess"] ** 0.5
    )


def test_two_passes_give_the_closed_form_and_a_blank_is_no_pass():
    passes = pd.DataFrame({"site": ["x"] * 3, "pass": [1, 2, 3], "catch": [80, 30, None]})
    assert estimates(by_ml('use removal(capture_by = "site")', passes))["total"] == pytest.approx(80**2 / 50, rel=1e-4)


def passes_at(sites, seed):
    rng, rows = np.random.default_rng(seed), []
    left, chance = rng.poisson(60, sites), special.expit(rng.normal(0.2, 0.4, sites))
    total = left.sum()
    for number in (1, 2, 3):
        left = left - (catch := rng.binomial(left, chance))
        rows += [(site, number, count) for site, count in enumerate(catch)]
    return pd.DataFrame(rows, columns=["site", "pass", "catch"]), total


def test_maximum_likelihood_adds_up_many_sites_without_bias():
    passes, total = passes_at(500, 0)
    found = by_ml("use removal()", passes).summary().loc["total"]
    assert found["lower"] < total < found["upper"] < 1.02 * total


def test_an_empty_site_has_a_short_interval():
    passes = passes_at(6, 1)[0]
    passes.loc[passes.site == 2, "catch"] = 0
    assert by_ml("use removal()", passes).summary().loc["abundance[2]", "upper"] < 3


def test_a_pass_with_more_effort_takes_more():
    effort = np.array([10, 20, 30])
    left = 1e5 * np.exp(-0.03 * np.append(0, effort.cumsum()))
    passes = pd.DataFrame({"site": 1, "pass": [1, 2, 3], "effort": effort, "catch": -np.diff(left).round()})
    assert estimates(by_ml("use removal(capture_by = none)", passes))["total"] == pytest.approx(1e5, rel=1e-3)


def test_catches_that_do_not_fall_are_not_trusted():
    passes = pd.DataFrame({"site": [1, 1, 2, 2], "pass": [1, 2, 1, 2], "catch": [80, 30, 20, 24]})
    result = by_ml('use removal(capture_by = "site")', passes)
    assert "no-depletion" in codes(result) and not result.reliable


def test_the_total_stops_where_the_catches_do():
    """A table that ends with later recaptures says nothing of the animals that came in afterwards."""
    data = simulated["carcasses"](3, escapement=20_000)[0]["data"]
    whole = mrlang.parse("use popan()", data=data)
    statistics = whole._model.inputs.tables["statistics"].frame()
    entire, cut = (estimates(by_ml(f"use popan({CONSTANT})", x)) for x in (statistics, statistics[:-1]))
    assert cut["total"] == pytest.approx(entire["total"] * (1 - entire["entry[7]"]), rel=0.01)


def test_a_dot_is_no_miss():
    data = table("111", "101", "1.1", "1.0", "110", "100", count=[20, 10, 12, 15, 14, 30])

    def loss(x):
        s, p = special.expit(x)
        both = s * s * p
        chances = [both * p, both * (1 - p), both, 1 - both, s * p * (1 - s * p), 1 - s * p - both * (1 - p)]
        return -data["count"] @ np.log(chances)

    best = optimize.minimize(loss, [0.0, 0.0])
    result = by_ml(f"use cjs({CONSTANT})", data)
    assert estimates(result)[["survival", "capture"]].tolist() == pytest.approx(special.expit(best.x), abs=1e-4)
    assert deviance(result) == pytest.approx(2 * best.fun)


def test_uncertain_states_and_terms_on_a_column():
    rng = np.random.default_rng(0)
    data = simulated["multistate"](4, released=5000)[0]["data"]
    data = data.loc[data.index.repeat(data["count"]), ["history"]]
    data["history"] = ["".join("U" if x != "0" and rng.random() < 0.3 else x for x in h) for h in data.history]
    data["noise"] = rng.integers(5, size=len(data))
    text = """strata code = ["A", "B", "U"]; told ~ beta(1, 1)
    histories birds[time, state] {
      seen = data
      logit(survival) ~ intercept() + factor(state) + linear(data.noise)
      capture[state] ~ beta(1, 1)
      move ~ dirichlet(1)
      initial ~ dirichlet(1)
      recorded = choose(code == "U", 1 - told, told * (code == state))
    }"""
    summary = by_ml(STATES + text, data).summary()
    for name, value in {
        "told": 0.7,
        "survival[B]": 0.65,
        "move[A,B]": 0.3,
        "birds.survival.noise": 0,
        "initial[A]": 0.5,
    }.items():
        assert abs(summary.loc[name, "estimate"] - value) < 3.5 * summary.loc[name, "sd"] < 0.12, name


def test_hidden_states_are_drawn_back():
    text = """histories birds[time, state] { seen = data; survival = 0.8; capture = 0.5; move = leave }
    leave ~ beta(3000, 7000); report state_of = birds.in_state"""
    data = table(*["A0A00"] * 10, "0B00A", id=list("abcdefghijy"))
    found = estimates(fit(mrlang.parse(STATES + text, data=data), chains=2, draws=200))

    def share(cell):
        return np.mean([found[f"state_of[{animal},{cell}]"] for animal in "abcdefghij"])

    unseen = 0.2 + 0.8 * 0.5 * (0.2 + 0.8 * 0.5)
    assert share("2,A") == pytest.approx(0.7**2 / (0.7**2 + 0.3**2), abs=0.025)
    assert share("4,A") + share("4,B") == pytest.approx(1 - 0.2 / unseen, abs=0.03)
    assert (found["state_of[y,1,B]"], found["state_of[y,2,B]"]) == (0, 1)


def test_the_checks_find_animals_that_differ_and_loo_prefers_the_model_that_allows_it():
    data = simulated["closed"](5, total=1500, spread=1.2)[0]
    texts = ("use closed(textbook = true)", 'use closed(textbook = true, heterogeneity = "mixture")')
    alike, mixed = (fit(mrlang.parse(text, data=data), checks="quick", chains=2, draws=500) for text in texts)
    assert {check["name"]: check["passed"] for check in alike.to_dict()["checks"]}["times caught"] is False
    assert all(check["passed"] for check in mixed.to_dict()["checks"])
    assert mrlang.compare({"alike": alike, "mixed": mixed})["fits"][0]["fit"] == "mixed"


def test_what_is_not_identified_has_no_estimate():
    data = simulated["multistate"](6)[0]
    text = 'use multistate(survival_by = ["time", "state"], capture_by = ["time", "state"], textbook = true)'
    rows = fit(mrlang.parse(text, data=data), chains=2, draws=100).to_dict()["estimates"]
    assert {name for name, row in rows.items() if row["median"] is None} == {
        f"{name}[{time},{state}]" for name, time in (("survival", 4), ("capture", 1), ("capture", 5)) for state in "AB"
    }


def test_every_form_of_file_gives_the_same_fit(tmp_path):
    data = simulated["multistate"](7, released=200)[0]["data"]
    data = data.loc[data.index.repeat(data["count"]), ["history"]].reset_index(drop=True)
    data["size"] = np.random.default_rng(0).normal(size=len(data)).round(3)
    (tmp_path / "a.inp").write_text("".join(f"{h} 1 {x:.3f};\n" for h, x in data.to_numpy()))
    (tmp_path / "a.txt").write_text("ch\tfreq\tsize\n" + "".join(f"{h}\t1\t{x}\n" for h, x in data.to_numpy()))
    rows = [(i, t + 1, s, x) for i, (h, x) in enumerate(data.to_numpy()) for t, s in enumerate(h) if s != "0"]
    captures = pd.DataFrame(rows, columns=["id", "occasion", "state", "size"])
    forms = [(data, "size"), (tmp_path / "a.inp", "covariate1"), (tmp_path / "a.txt", "size"), (captures, "size")]
    found = [deviance(by_ml(f'use multistate(survival_covariates = "{name}")', form)) for form, name in forms]
    assert found == pytest.approx([found[0]] * 4)


BLANK = table("110", "101", "111", id=["a", "b", "c"], length=[1, None, 3])


@pytest.mark.parametrize(
    ("text", "data", "message"),
    [
        ('use cjs(survival_covariates = "length")', BLANK, "the animal `b` has no value"),
        ('use cjs(survival_covariates = "lenght")', BLANK, "no column `lenght`"),
        ('use cjs(survival_covariates = "n")', pd.read_csv(SAMPLES / "frome-pike.csv"), "needs each animal's history"),
        ('use closed(heterogeneity = "nromal")', BLANK, "normal"),
        ("use closed()", table("100", "010", "001"), "no animal was recaptured"),
        ("use closed()", table("A0B", "AB0"), "For states, use `multistate`"),
        ("use closed()", pd.DataFrame({"occasion": [1, 2], "caught": [5, 9], "marked": [0, 7]}), "more than had been"),
        ("use multistate()", table("A0a", "AB0"), "upper and in lower case"),
        ('use removal(capture_by = "pass")', pd.read_csv(SAMPLES / "simulated-passes.csv"), "leaves the total unknown"),
        (
            STATES + "histories h[time, state] { seen = data; survival ~ beta(1, 1); capture ~ beta(1, 1) }",
            table("AA000", "A0B00"),
            "gives the history A0B00 no chance",
        ),
    ],
)
def test_bad_input_is_named(text, data, message):
    with pytest.raises(mrlang.InputError, match=message):
        mrlang.parse(text, data=data)


def test_a_blank_covariate_can_be_given_the_mean():
    text = f'use cjs({CONSTANT}, capture_covariates = "length", fill_covariates = "mean")'
    data = simulated["with_lengths"](8)[0]["data"]
    blank, filled = (
        data.assign(length=data.length.mask(data.index < 50, x)) for x in (np.nan, data.length[50:].mean())
    )
    result = by_ml(text, blank)
    assert deviance(result) == pytest.approx(deviance(by_ml(text, filled))) and "filled-covariate" in codes(result)


SKAGIT = """
data data
strata site = [1, 2, 3, 4, 5, 6]
strata route = ["A", "B"]
strata to = ["A", "B"]
strata group = ["v7", "v9"]
first ~ beta(1, 1); between ~ beta(1, 1); lower[route] ~ beta(1, 1); last ~ beta(1, 1)
fork ~ beta(1, 1); cross ~ beta(1, 1); at_sea[group] ~ beta(1, 1)
histories fish[site, route, group] {
  seen = data
  survival = choose(site == 1, first, choose(site < 4, between,
                    choose(site == 4, lower, choose(route == "B", last, 1))))
  capture = choose(site < 4, group == "v9", choose(site == 6, choose(group == "v9", 0.975, 0.687),
                   choose(site == 5 and route == "A", 0, at_sea)))
  move = choose(route == "A", choose(site == 2, fork, choose(site == 3, cross, 0)), site == 5)
}
"""
VOLES = {"data": "meadow-vole/histories.csv", "occasions": "meadow-vole/occasions.csv"}


@pytest.mark.parametrize(
    ("text", "files", "reference", "names"),
    [
        ("use closed(capture_by = none, behaviour = true)", "hare/histories.csv", "Huggins_Mb", {"total": "N"}),
        ("use multistate()", "geese/histories.csv", "by_state", {"move[C,B]": "move[C,B]"}),
        ("use robust_design()", VOLES, "Huggins_no_emigration", {"abundance[3]": "N[3]", "survival[2]": "survival[2]"}),
        (
            'use robust_design(survival_by = none, emigration = "markov")',
            VOLES,
            "markov_emigration",
            {"abundance[2]": "N[2]", "leave": "leave", "stay_away": "stay_away"},
        ),
        (
            f'use cjs({CONSTANT}, survival_covariates = ["z", "z2"], intervals = [1, 2, 1, 3])',
            "simulated-mass/animals.csv",
            "quadratic_mass",
            {"animals.survival.z2": "Phi.z2"},
        ),
        (SKAGIT, "skagit/histories.csv", "routes", {"fork": "route_B_at_3", "lower[A]": "survival[4A-6]"}),
    ],
    ids=["hare", "geese", "voles", "voles away", "mass", "skagit"],
)
def test_other_programs_fits_are_matched(text, files, reference, names, shared):
    files = {name: shared / path for name, path in (files if isinstance(files, dict) else {"data": files}).items()}
    theirs = json.loads((files["data"].parent / "reference.json").read_text())["fits"][reference]
    result = by_ml(text, files, read={"column.group": "tag_type"} if text == SKAGIT else None)
    assert deviance(result) == pytest.approx(theirs["minus2logL"], abs=0.01)
    rows = {row["name"]: row for row in theirs["estimates"]}
    for ours, name in names.items():
        assert result.summary().loc[ours, "estimate"] == pytest.approx(
            rows[name]["estimate"], abs=0.01 * rows[name]["se"]
        )
        assert result.summary().loc[ours, "sd"] == pytest.approx(rows[name]["se"], rel=0.05)


def test_genetics_tags_and_telemetry_recover_the_spawners_together():
    tables, truth = simulated["three_sources"](2)
    summary = fit(mrlang.load(ROOT / "examples" / "three_sources.mr", data=tables)).summary()
    for name, value in truth.items():
        assert abs(summary.loc[name, "estimate"] - value) < 3.5 * summary.loc[name, "sd"] < 0.6 * value, name
