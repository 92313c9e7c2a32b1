"""Lags, running sums, recurrences, peaks and look-ups, against plain loops."""

import re

import numpy as np
import pandas as pd
import pytest
from support import by_ml, estimates

import mrlang
from mrlang.engine.prepare import prepare
from mrlang.tables.steps import FUNCTIONS

YEARS = pd.DataFrame({"year": range(2001, 2007), "catch": [4.0, 9, 2, 7, 9, 1], "crew": [*"abbaab"], "y": 3})
HEAD = "data t\nstrata year = t.year\nk ~ beta(2, 2)\n"


def reported(lines, data=YEARS, head=HEAD):
    """Each result at one point, by the native engine."""
    model = mrlang.parse(f"{head}observe 1 ~ normal(k, 1)\n{lines}", data=data)._model
    engine, notices = prepare(model)
    names = [f"value/{i}" for i in range(len(model.results.quantities))]
    values = engine.evaluate(names, np.full((1, engine.dimension), 0.4), np.random.default_rng(0)).values()
    assert not notices
    return {q.name: x[0] for q, x in zip(model.results.quantities, values)}


def test_lags_sums_and_peaks():
    got = reported(
        """x = k * t.catch
        report lagged = start(0.5) then previous(x, 2) + previous(x), so_far = cumulative(x), before = sum(previous(x))
        report most = largest(x), peak(x), crew_b = sum(x * (t.crew == "b"))"""
    )
    x = got["k"] * YEARS.catch.to_numpy()
    assert got["lagged"] == pytest.approx([0.5, 0.5, *(x[:-2] + x[1:-1])])
    assert got["so_far"] == pytest.approx(x.cumsum()) and got["before"] == pytest.approx(x[:-1].sum())
    assert (got["most"], got["peak"]) == (x[1], 2002)
    assert got["crew_b"] == pytest.approx(x[[1, 2, 5]].sum())


def test_recurrences_that_feed_each_other():
    got = reported(
        """smolts[year] = start(40) then 30 * previous(adults) / (1 + 0.1 * previous(adults))
        adults[year] = start(10 * k) then returns + 1 / t.catch
        returns = k * previous(smolts, 2)
        report smolts, adults"""
    )
    k, smolts, adults = got["k"], [40.0], []
    for t in range(6):
        adults.append(10 * k if t < 2 else k * smolts[t - 2] + 1 / YEARS.catch[t])
        smolts.append(30 * adults[t] / (1 + 0.1 * adults[t]))
    assert got["smolts"] == pytest.approx(smolts[:6]) and got["adults"] == pytest.approx(adults)


def test_a_recurrence_by_age_under_a_link():
    got = reported(
        """strata age = [1, 2, 3]
        log(n[age, year]) = start(age) then log(k * previous(n) + sum(previous(n), by = year))
        report n"""
    )
    n = [np.exp([1.0, 2, 3])]
    for _ in range(5):
        n.append(got["k"] * n[-1] + n[-1].sum())
    np.testing.assert_allclose(got["n"], np.transpose(n))


def test_look_ups_by_a_column_by_other_strata_and_by_a_sum():
    fish = pd.DataFrame({"year": [2003, 2001, 2003, 2006], "age": [1, 0, 2, 3], "river": ["up", "Down", "up", "down"]})
    got = reported(
        """data f\nstrata fish = rows(f)\nstrata river = ["down", "up"]\nstrata late = [2005, 2006]
        x = k * t.catch\nboth = x * river
        report own = x[f.year], brood = x[f.year - f.age], pair = both[f.year, f.river], some = x[late]""",
        {"t": YEARS, "f": fish},
    )
    x = got["k"] * YEARS.catch.to_numpy()
    assert got["own"] == pytest.approx(x[[2, 0, 2, 5]]) and got["brood"] == pytest.approx(x[[1, 0, 0, 2]])
    assert got["pair"] == pytest.approx(x[[2, 0, 2, 5]] * [2, 1, 2, 1]) and got["some"] == pytest.approx(x[4:])


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("x[year] = start(1) then x + previous(x)", "in year 2002, `x` depends on itself"),
        ("x[year] = start(1) then previous(x) / sum(x)", "depends on itself"),
        ("x[year] = start(1) then k * t.catch", "never looks back"),
        ("x[year] = start(1) then previous(x) + t.late", "rests on a blank in year 2002"),
        ("x[year] = start(1) then previous(x) + t.gap", "in year 2004 this rests on a blank"),
        ("x = previous(k * t.catch, t.catch / 2)", "this lag is 4.5"),
        ("x[year] = x + 1", "in terms of itself"),
        ("x = k then 2", "needs `start(...)` or"),
        ("x = previous(k)", "any strata in time"),
        ("x[year] ~ normal(previous(k * t.catch), 1)", "in year 2001 this rests on a blank"),
        ("x = t.catch[t.year + 1]", "2007 (year 2006) is not among"),
        ("x = t.catch[t.crew]", "row 1"),
        ("x = t.catch[k]", "a label, a column of labels, or strata"),
        ("x[t] ~ normal(0, 1)", "rows(t)"),
        ("x[year] ~ iid(year, correlated = year)", "a series of effects of its own"),
        (f"strata day = {list(range(4000))}\nz[day] = start(1) then k * previous(z) + 1\nx = sum(z)", "10,000 steps"),
    ],
    ids=range(16),
)
def test_faults(lines, expected):
    data = YEARS.assign(late=[np.nan, np.nan, 1, 1, 1, 1], gap=[1, 1, 1, np.nan, 1, 1])
    with pytest.raises(mrlang.InputError) as caught:
        mrlang.parse(f"{HEAD}{lines}\nobserve t.y ~ normal(x + k, 1)", data=data)
    assert expected in str(caught.value)


def test_lags_by_age_and_a_recurrence_that_runs_backwards():
    got = reported(
        """strata age = [2, 3]
        back = previous(t.catch, value(age)) * k * position(age)
        again[year] = end(0) then k * next(t.catch + again)
        report run = sum(back, by = year), begun = sum(start(0) then back, by = year), again
        report whole = start(-1) then sum(back, by = year), later = end(0) then next(k * t.catch, 2)"""
    )
    k, catch = got["k"], YEARS.catch.to_numpy()
    run = k * (np.r_[0, 0, catch[:-2]] + 2 * np.r_[0, 0, 0, catch[:-3]])
    assert got["begun"] == pytest.approx(run) and got["run"][3:] == pytest.approx(run[3:])
    assert got["whole"] == pytest.approx([-1, -1, -1, *run[3:]]) and got["later"] == pytest.approx(
        [*k * catch[2:], 0, 0]
    )
    assert got["again"] == pytest.approx([sum(k ** (j - t) * catch[j] for j in range(t + 1, 6)) for t in range(6)])


def test_a_run_that_lacks_an_age_cannot_be_observed():
    lines = "strata age = [0, 1]\nobserve t.y ~ poisson(k * sum(previous(t.catch, value(age)), by = year))"
    with pytest.raises(mrlang.InputError, match=r"row 1.*stratum before the first"):
        mrlang.parse(HEAD + lines, data=YEARS)


def test_text_looks_up_wherever_it_comes_from():
    batches = pd.DataFrame({"batch": [1, 2, 3], "place": ["far", "Near", "far"], "crew": ["b", None, "a"]})
    batches["day"] = pd.to_datetime(["2003-05-01", "2001-06-09", "2006-01-02"])
    got = reported(
        """data b\nstrata batch = b.batch\nstrata place = ["near", "far"]\nstrata team = ["a", "b"]
        x = k * position(place)\nwho = coalesce(b.crew, "a")\nsite = b.place
        report own = x[b.place], named = x[site], filled = (k * position(team))[who], dated = (k * t.catch)[year(b.day)]
        report same = k * (b.place == place), late = k * (b.day > 2002-01-01)
        report chosen = x[choose(contains(b.place, "AR") and batch > 2, "near", "far")]""",
        {"t": YEARS, "b": batches},
    )
    expected = {"own": [2, 1, 2], "named": [2, 1, 2], "filled": [2, 1, 1], "dated": [2, 4, 1], "late": [1, 0, 1]}
    for name, values in (expected | {"same": [[0, 1], [1, 0], [0, 1]], "chosen": [2, 2, 1]}).items():
        np.testing.assert_allclose(got[name] / got["k"], values, err_msg=name)


def test_an_animals_text_looks_up_a_rate():
    rows = [
        (history, stock, n)
        for stock, counts in {"Snake": (30, 10), "Yakima": (5, 15), "Methow": (10, 10)}.items()
        for history, n in zip(("11", "10"), counts)
    ]
    text = """data tags\nstrata time = [1, 2]\nstrata kind = ["Methow", "Snake", "Yakima"]\nlived[kind] ~ beta(1, 1)
    histories fish[time] { seen = tags; survival = lived[tags.stock]; capture = 1 }"""
    result = by_ml(text, pd.DataFrame(rows, columns=["history", "stock", "count"]))
    assert estimates(result).filter(like="lived").tolist() == pytest.approx([0.5, 0.75, 0.25], abs=1e-4)


CALLS = {
    **{
        name: f"{name}(SHARE)"
        for name in ["log", "exp", "logit", "inverse_logit", "normal_cdf", "sqrt", "abs", "sin", "cos", "blank"]
    },
    **{name: f"{name}(SHARE, 0.4, CATCH / 20)" for name in ("min", "max")},
    **{name: f'{name}(STOCK, ["upper", "RIVER"])' for name in ("contains", "starts_with", "ends_with")},
    **{name: f"days(2000-01-01, {name}(SEEN))" for name in ("date", "week", "month")},
    **{name: f"{name}(2000-01-01, SEEN)" for name in ("hours", "days")},
    "year": "year(SEEN)",
    "period": "period(CATCH, starts = [0, 5])",
    "coalesce": "coalesce(SHARE, CATCH)",
    "choose": "choose(CATCH > 4, SHARE, 2)",
}


def test_steps_and_models_have_the_same_functions():
    assert set(CALLS) == set(FUNCTIONS)
    data = YEARS.assign(
        share=[0.2, 0.5, np.nan, 0.9, 0.3, 0.6], seen=pd.date_range("2001-01-30 06:00", periods=6, freq="40D")
    )
    data["stock"] = ["Upper Snake", "Snake river", None, "mid-upper reach", "Salmon", "River Dee"]

    def lines(table):
        return "\n".join(
            f"a_{name} = " + re.sub(r'(?<!")\b[A-Z]+\b', lambda x: table + x[0].lower(), call)
            for name, call in CALLS.items()
        )

    shown = ", ".join(f"a_{name}, b_{name} = s.a_{name}" for name in CALLS)
    model = mrlang.parse(
        f"{HEAD}observe 1 ~ normal(k, 1)\ndata s from t {{{lines('')}}}\n{lines('t.')}\nreport {shown}", data=data
    )._model
    got = {q.name: q.node.value for q in model.results.quantities}
    for name in CALLS:
        np.testing.assert_allclose(got[f"a_{name}"], got[f"b_{name}"], err_msg=name)
    matches = [np.flatnonzero(got[f"b_{name}"]).tolist() for name in ("contains", "starts_with", "ends_with")]
    assert matches == [[0, 1, 3, 5], [0, 5], [1]]
