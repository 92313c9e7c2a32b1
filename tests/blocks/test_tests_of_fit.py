"""The tests of fit against independent sums, their false alarms, and what a fit says of them."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import SHARED, assert_recovers, codes

import mrlang
from mrlang.analysis.goodness import run_tests
from mrlang.blocks.histories.fit_tests import closed_population, open_population, tables
from mrlang.blocks.histories.fit_tests.totals import add_up
from mrlang.graph.lives.design import Records
from mrlang.report.page import page


def open_study(rng, new=150, occasions=7, states=1, passing=0.0, response=0.0, shift=0.0):
    first = np.repeat(np.arange(occasions - 1), new)
    seen, state = np.zeros((len(first), occasions), int), rng.integers(states, size=len(first))
    alive = rng.random(len(first)) >= passing
    for at in range(occasions):
        is_out = first < at
        alive &= ~is_out | (rng.random(len(first)) < 0.8)
        state = np.where(is_out & (rng.random(len(first)) < 0.3), rng.integers(states, size=len(first)), state)
        logit = rng.normal(0, 0.4, states)[state] + shift + response * (seen[:, at - 1] > 0)
        seen[:, at] = (state + 1) * ((first == at) | (is_out & alive & (rng.random(len(first)) < special.expit(logit))))
    return seen


def closed_study(rng, size=500, occasions=6, sd=0.0, response=0.0, turnover=0.0):
    seen, who, own = np.zeros((size * occasions, occasions), int), np.arange(size), rng.normal(0, sd, size)
    for at in range(occasions):
        who = np.where(rng.random(size) < turnover, at * size + np.arange(size), who)
        seen[who, at] = rng.random(size) < special.expit(rng.normal(-0.7, 0.4) + own + response * seen[who].any(1))
    return seen[seen.any(1)]


def records(seen):
    zeros = np.zeros(len(seen), int)
    return Records(seen.astype(np.int8), zeros + 1.0, zeros > 0, zeros > 0, zeros, zeros, zeros)


def table(seen, codes="01", **columns):
    return pd.DataFrame({"history": ["".join((codes + ".")[x] for x in row) for row in seen], **columns})


def examine(model, data, **settings):
    """The tests by name, and the notices, with no fit."""
    study = mrlang.load(model, data=data, **settings)
    tests, _, notices = run_tests(study._model, study._source)
    return {test["name"]: test for test in tests}, notices


def warned(notices):
    return " ".join(notice.message for notice in notices if notice.level != "note")


def test_tables_match_scipy():
    counts = np.array([[30.0, 12, 9], [14, 25, 11]])
    expected = stats.chi2_contingency(counts, correction=False)
    assert (tables.independence(counts).statistic, tables.independence(counts).df) == (pytest.approx(expected[0]), 2)
    sparse = tables.independence(np.array([[5.0, 0, 0], [1, 2, 1]]))
    assert stats.chi2.sf(sparse.statistic, sparse.df) == pytest.approx(stats.fisher_exact([[5, 0], [1, 3]])[1])


def test_a_mixture_matches_a_direct_maximum():
    counts = np.array([[50.0, 20, 10, 20], [10, 30, 40, 20], [25, 35, 15, 30]])

    def deviance(x):
        laws, weight = special.softmax(x[:8].reshape(2, 4), 1), special.expit(x[8])
        expected = np.vstack([laws, [weight, 1 - weight] @ laws]) * counts.sum(1, keepdims=True)
        return 2 * (counts * np.log(counts / expected)).sum()

    part = tables.mixture(counts[2:], counts[:2])
    assert (part.statistic, part.df) == (pytest.approx(optimize.minimize(deviance, np.zeros(9)).fun, abs=1e-3), 2)


def test_closure_matches_a_poisson_regression_over_every_history():
    seen = closed_study(np.random.default_rng(1), occasions=4, sd=0.7, turnover=0.05)
    every = np.array(list(itertools.product((0, 1), repeat=4)))[1:]
    counts, span = (seen[:, None] == every).all(2).sum(0), 3 - every[:, ::-1].argmax(1) - every.argmax(1)
    design = np.column_stack([every[:, 1:], np.eye(4)[every.sum(1) - 1]])
    mean = np.exp(design @ optimize.root(lambda b: design.T @ (counts - np.exp(design @ b)), np.full(7, 1.0)).x)
    left = span - design @ np.linalg.solve(design.T * mean @ design, design.T * mean @ span)
    closure = add_up(closed_population.of_histories(records(seen), np.zeros(4, int)))[0]
    assert closure["z"] == pytest.approx(span @ (counts - mean) / np.sqrt(mean @ left**2), abs=1e-3)


@pytest.mark.parametrize(("new", "states", "studies"), [(15, 1, 100), (150, 1, 100), (80, 2, 50)])
def test_sound_open_studies_seldom_fail(new, states, studies):
    rng = np.random.default_rng(2)
    found = (open_population.of_histories(records(open_study(rng, new, 6, states)), 1, states) for _ in range(studies))
    assert sum(not all(test["passed"] for test in add_up(parts)) for parts in found) <= 0.04 * studies


def test_closure_is_not_fooled_by_occasions_or_animals_that_differ():
    rng = np.random.default_rng(3)
    studies = (records(closed_study(rng, sd=1.0)) for _ in range(150))
    scores = [add_up(closed_population.of_histories(x, np.zeros(6, int)))[0]["z"] for x in studies]
    assert stats.kstest(scores, "norm").pvalue > 0.001


@pytest.mark.parametrize(
    ("trouble", "test", "sign", "setting"),
    [({"passing": 0.5}, "3.SR", 1, "transients"), ({"response": 1.5}, "2.CT", -1, "trap_dependence")],
)
def test_a_trouble_warns_until_the_model_allows_for_it(trouble, test, sign, setting):
    data = table(open_study(np.random.default_rng(4), 300, **trouble))
    tests, notices = examine("cjs", data, textbook=True)
    assert sign * tests[test]["z"] > 3 and tests["overall"]["c_hat"] > 1.5
    assert f"`{setting} = true`" in warned(notices) and "`textbook` left off" in warned(notices)
    for settings in ({"textbook": True, setting: True}, {}):
        assert [(x.code, x.level) for x in examine("cjs", data, **settings)[1]] == [("trouble-shown", "note")]


def test_turnover_is_not_put_down_to_behaviour():
    rng = np.random.default_rng(5)
    leaky, happy = table(closed_study(rng, 1500, turnover=0.15)), table(closed_study(rng, 1500, response=1.5))
    assert "come and go" in warned(examine("closed", leaky, textbook=True, behaviour=True)[1])
    assert "`behaviour = true`" in warned(examine("closed", happy, textbook=True)[1])
    assert not warned(examine("closed", happy, textbook=True, behaviour=True)[1])


def test_a_robust_design_is_tested_within_its_periods():
    rng = np.random.default_rng(6)
    occasions = pd.DataFrame({"occasion": range(1, 13), "primary": np.repeat([1, 2, 3], 4)})
    present = np.repeat(np.cumprod(rng.random((900, 3)) < 0.6, 1), 4, 1)
    for stays, is_closed in ((present, True), (np.cumprod(rng.random((900, 12)) < 0.8, 1), False)):
        seen = stays * (rng.random(stays.shape) < 0.5)
        tests, _ = examine("robust_design", {"data": table(seen[seen.any(1)]), "occasions": occasions}, textbook=True)
        assert tests["closure"]["passed"] == is_closed and "3.SR" in tests


def test_groups_add_up_and_covariates_account_for_what_they_measure():
    rng = np.random.default_rng(7)
    easy, hard = open_study(rng, 400, shift=1.5), open_study(rng, 400, shift=-1.5)
    both, kind = np.vstack([easy, hard]), np.repeat([1, 2], len(easy))
    apart = sum(examine("cjs", table(x))[0]["overall"]["statistic"] for x in (easy, hard))
    assert examine("cjs", table(both, group=kind))[0]["overall"]["statistic"] == pytest.approx(apart)
    data = table(both, length=kind + rng.normal(0, 0.05, len(kind)), weight=rng.normal(size=len(kind)))
    assert not warned(examine("cjs", data, textbook=True, capture_covariates="length")[1])
    assert warned(examine("cjs", data, textbook=True, capture_covariates="weight")[1])


def test_dots_losses_and_untold_states_raise_no_alarm():
    rng = np.random.default_rng(8)
    seen = open_study(rng, 600)
    seen[(rng.random(len(seen)) < 0.5) & seen[:, :3].any(1), 3:5] = -1
    assert not examine("cjs", table(seen))[1] and examine("cjs", table(np.maximum(seen, 0)))[1]
    seen = open_study(rng, 600)
    lost = rng.random(len(seen)) < 0.4
    seen[lost] *= seen[lost].cumsum(1) == 1
    assert not examine("cjs", table(seen, lost=lost * 1))[1] and examine("cjs", table(seen))[1]
    seen = open_study(rng, 300, states=2)
    seen[(seen > 0) & (rng.random(seen.shape) < 0.3)] = 3
    tests, notices = examine("multistate", table(seen, "0ABZ"), unknown_state="Z")
    assert not notices and {"3G.SR", "3G.SM", "WBWA", "M.ITEC", "M.LTEC"} < set(tests)


def test_an_m_array_gives_the_test_2_of_its_histories():
    seen = open_study(np.random.default_rng(9), response=1.5)
    array = pd.DataFrame({"occasion": range(1, 7), "released": seen.sum(0)[:-1]})
    for j in range(1, 7):
        array[str(j + 1)] = [(seen[:, i] * seen[:, j] * ~seen[:, i + 1 : j].any(1)).sum() * (i < j) for i in range(6)]
    (counted, notices), followed = examine("cjs", array), examine("cjs", table(seen))[0]
    assert list(counted) == ["2.CT", "2.CL", "overall"] and "capture history" in warned(notices)
    assert [counted[name] for name in ("2.CT", "2.CL")] == [followed[name] for name in ("2.CT", "2.CL")]


@pytest.mark.parametrize(("model", "method"), [("cjs", "ml"), ("jolly_seber", "classical")])
def test_a_fit_with_no_priors_reports_them(model, method):
    result = mrlang.load(model, data=table(open_study(np.random.default_rng(10), passing=0.5))).fit(method)
    summary, text = result.to_dict(), page(result._record)
    assert [test["name"] for test in summary["tests"]] == ["3.SR", "3.SM", "2.CT", "2.CL", "overall"]
    assert any(w["code"] == "failed-test" for w in summary["warnings"])
    assert "points to transients" in text and "c-hat" in text


@pytest.mark.skipif(not (SHARED / "geese").is_dir(), reason="The geese are not ours to ship.")
@pytest.mark.parametrize(
    ("model", "file", "key"), [("cjs", "one-site.csv", "sites_merged"), ("multistate", "histories.csv", "multistate")]
)
def test_the_geese_match_r2ucare(model, file, key):
    expected = json.loads((SHARED / "geese" / "more-references.json").read_text(encoding="utf-8"))["results"][key]
    tests = examine(model, SHARED / "geese" / file)[0]
    for name, reference in expected.items():
        assert tests[name]["df"] == reference["df"]
        # The mixtures have several peaks, and R2ucare climbs from random starts.
        assert tests[name]["statistic"] == pytest.approx(reference["stat"], rel=0.03 if "TEC" in name else 0.001)


def test_the_advice_for_a_failed_wbwa_recovers_how_much_animals_differ_in_moving():
    rng = np.random.default_rng(1)
    leaves = special.expit(-1 + rng.normal(0, 1.5, (3000, 1)))
    place = (rng.integers(2, size=(3000, 1)) + np.cumsum(rng.random((3000, 6)) < leaves, axis=1)) % 2
    is_seen = (np.arange(6) < rng.geometric(0.1, (3000, 1))) & (rng.random((3000, 6)) < 0.8)
    table = pd.DataFrame({"history": ["".join(row) for row in np.array(list("0AB"))[(1 + place) * is_seen]]})
    table = table[is_seen.any(1)]
    assert "set `wanderers = true`" in str(mrlang.load("multistate", data=table).fit(method="ml"))
    followed = mrlang.load("multistate", data=table, wanderers=True).fit(method="ml")
    assert "failed-test" not in codes(followed)
    assert_recovers(followed, "animals.move_sd", 1.5)
    assert_recovers(followed, "move[A,B]", special.expit(-1))
