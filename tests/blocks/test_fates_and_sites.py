"""Dead recoveries, known fates, nests, growth and occupancy, each against a likelihood that is written out here."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import SAMPLES, deviance, estimates

import mrlang
from mrlang.blocks.histories.fit_checks import Deaths
from mrlang.graph.lives.law import ObservedAnimals


def sample(name):
    return pd.read_csv(SAMPLES / f"simulated-{name}.csv", dtype={"history": str})


def assert_is_the_maximum(result, log_likelihood, names, link=special.expit):
    best = optimize.minimize(lambda x: -log_likelihood(*link(x)), np.zeros(len(names)), method="Nelder-Mead", tol=1e-7)
    assert deviance(result) == pytest.approx(2 * best.fun, abs=1e-3)
    assert list(estimates(result)[names]) == pytest.approx(link(best.x), abs=1e-3)


def records(model, data, **settings):
    (observed,) = mrlang.load(model, data=data, **settings)._model.joint.observed
    assert isinstance(observed, ObservedAnimals)
    found = observed.records
    rows = pd.Series(found.count).groupby([list(map(bytes, found.seen)), found.lost, found.age, found.group]).sum()
    return rows.to_dict()


def test_a_triangle_of_recoveries():
    table = sample("recoveries")
    found, lag = table.iloc[:, 2:].fillna(0).to_numpy(), np.arange(6) - np.arange(6)[:, None]

    def log_likelihood(survival, recovery):
        chance = (lag >= 0) * survival ** abs(lag) * (1 - survival) * recovery
        return special.xlogy(found, chance).sum() + (table.released - found.sum(1)) @ np.log(1 - chance.sum(1))

    result = mrlang.load("dead_recovery", data=table, survival_by=None).fit("ml")
    assert_is_the_maximum(result, log_likelihood, ["survival", "recovery"])
    assert result.to_dict()["likelihood"]["sample_size"] == 3600


def test_every_form_of_recoveries_is_read_alike(tmp_path):
    triangle = pd.DataFrame(
        {"Year": [2001, 2002, 2001], "Age": ["AHY", "AHY", "HY"], "Banded": [9, 7, 5], 2001: [2, None, 3], 2002: 1}
    )
    listed = pd.DataFrame(
        [(2001, 2001, "adult", 2), (2001, 2002, "adult", 1), (2002, 2002, "Adult", 1)]
        + [(2001, 2001, "young", 3), (2001, 2002, "young", 1)],
        columns=["BandYear", "Recovery year", "age", "recovered"],
    )
    never = listed.iloc[[0, 2, 3]].assign(**{"Recovery year": None, "recovered": [6, 6, 1]})
    birds = pd.concat([listed, never]).reset_index(drop=True)
    birds = birds.loc[birds.index.repeat(birds.recovered)].drop(columns="recovered")
    pairs = {"1100": 2, "1001": 1, "1000": 6, "0011": 1, "0010": 6}
    pairs = pd.DataFrame(
        [*((x, n, "2+") for x, n in pairs.items()), ("1100", 3, "1"), ("1001", 1, "1"), ("1000", 1, "1")],
        columns=["ch", "freq", "age"],
    )
    wanted = records("dead_recovery", triangle)
    assert sum(wanted.values()) == 21 and len(wanted) == 8
    for data in (birds, pairs, {"data": listed, "releases": triangle.iloc[:, :3]}):
        assert records("dead_recovery", data) == wanted


def test_marks_summaries_are_read(tmp_path):
    def inp(text):
        (tmp_path / "mark.inp").write_text(text)
        return tmp_path / "mark.inp"

    matrix = inp("/* adults */ Recovery Matrix Group=1;\n 2 1;\n 1;\n 9 7;\n")
    pairs = pd.DataFrame({"history": ["1100", "1001", "1000", "0011", "0010"], "count": [2, 1, 6, 1, 6]})
    assert records("dead_recovery", matrix) == records("dead_recovery", pairs)
    nests = pd.DataFrame(
        [(1, 9, 9, 0, "a"), (2, 4, 7, 1, "b"), (2, 4, 7, 1, "b")], columns=[*sample("nests")][:4] + ["group"]
    )
    text = "Nest Survival Group=1;\n/* 1 */ 1 9 9 0 1 0.5;\nNest survival group = 2;\n2 4 7 1 2 0.7;"
    assert records("nest_survival", inp(text)) == records("nest_survival", nests)
    fates = mrlang.load("known_fate", data=inp("known fate group=1;\n20 2;\n16 4;\n")).fit("ml")
    assert estimates(fates)["survival_to[3]"] == pytest.approx(0.9 * 0.75, abs=1e-5)
    with pytest.raises(mrlang.InputError, match="row 3: this record has 2 numbers, and needs 1"):
        mrlang.load("dead_recovery", data=inp("recovery matrix group=1;\n2 1;\n0 1;\n9 7;"))


def test_encounters_with_a_column_for_each_occasion():
    histories = ["LL0D", "L0L0", "0LLL", "LD00", "0L00"]
    columns = pd.DataFrame(map(list, histories), columns=[f"y{year}" for year in range(2001, 2005)])
    assert records("live_dead", columns) == records("live_dead", pd.DataFrame({"history": histories}))


def test_live_and_dead_encounters_as_marks_pairs():
    """In pairs, the last interval ends with no search for the living."""
    table = sample("live-dead")
    table = table.assign(history=table.history.str[:-1] + table.history.str[-1].replace("L", "0"))
    pairs = ["".join(f"{int(a == 'L')}{int(b == 'D')}" for a, b in itertools.pairwise(x)) for x in table.history]

    def chance(history, survival, capture, recovery, fidelity):
        present, away, dead = 1.0, 0.0, 0.0
        for occasion in range(history.index("L") + 1, 6):
            code, p, died = history[occasion], capture * (occasion < 5), (present + away) * (1 - survival)
            dead = {"L": 0, "D": died * recovery, "0": dead + died * (1 - recovery)}[code]
            away = (away + present * (1 - fidelity)) * survival * (code == "0")
            present *= survival * fidelity * {"L": p, "D": 0, "0": 1 - p}[code]
        return present + away + dead

    result = mrlang.load("live_dead", data=table.assign(history=pairs), survival_by=None, capture_by=None).fit("ml")
    assert_is_the_maximum(
        result,
        lambda *rates: table["count"] @ np.log([chance(history, *rates) for history in table.history]),
        ["survival", "capture", "recovery", "fidelity"],
    )


def test_known_fates_give_the_curve_of_kaplan_and_meier():
    """The animal that is lost in the second interval, and found again, is at risk only while it is followed."""
    pairs = {"101010": 9, "110000": 2, "101100": 3, "001011": 2, "100010": 1, "100000": 2, "000010": 4}
    table = pd.DataFrame({"history": list(pairs), "count": pairs.values()})
    result = mrlang.load("known_fate", data=table).fit("ml")
    at_risk, died = np.array([17, 14, 16]), np.array([2, 3, 2])
    curve, rows = np.cumprod(1 - died / at_risk), result.summary().loc[[f"survival_to[{i}]" for i in (2, 3, 4)]]
    assert list(rows.estimate) == pytest.approx(curve, abs=1e-5)
    assert list(rows.sd) == pytest.approx(curve * np.sqrt(np.cumsum(died / at_risk / (at_risk - died))), rel=1e-3)
    assert result.to_dict()["likelihood"]["sample_size"] == 47
    assert list(result.plot("survival_to").axes[0].lines[0].get_ydata()) == pytest.approx([1, *curve], abs=1e-5)


def test_known_fates_from_dates():
    dated = pd.DataFrame(
        [("a", "1 May 2023", "22 May 2023", "Alive"), ("b", "2 May 2023", "10 May 2023", "Harvested")]
        + [("c", "7 May 2023", "16 May 2023", "Collar failed"), ("d", "14 May 2023", "15 May 2023", "dead")],
        columns=["Animal ID", "Date collared", "End date", "Status"],
    )
    pairs = pd.DataFrame({"history": ["101010", "101100", "001000", "001100"]})
    assert records("known_fate", dated) == records("known_fate", pairs)
    timed, pairs = pd.DataFrame({"time": [2, 1], "status": [0, 1]}), pd.DataFrame({"history": ["1010", "1100"]})
    assert records("known_fate", timed) == records("known_fate", pairs)


def test_a_covariate_of_intervals_needs_no_value_at_the_end():
    study = "data cold\nuse known_fate { logit(survival) ~ intercept() + linear(cold.nights) }"
    fates = pd.DataFrame({"history": ["1010", "1100", "1011"], "count": [12, 2, 6]})
    tables = {"data": fates, "cold": pd.DataFrame({"time": [1, 2], "nights": [0, 3]})}
    assert list(estimates(mrlang.parse(study, data=tables).fit("ml"))[:2]) == pytest.approx(
        [18 / 20, 12 / 18], abs=1e-5
    )


def test_nests_by_age():
    nests = sample("nests")
    day = np.arange(nests.LastChecked.max())
    found, present, checked, age = (
        nests[[x]].to_numpy() for x in ("FirstFound", "LastPresent", "LastChecked", "AgeFound")
    )

    def log_likelihood(level, slope):
        logs = special.log_expit(3 + level + slope / 10 * (age + day - found))
        lasted, gap = ((logs * ((day >= a) & (day < b))).sum(1) for a, b in ((found, present), (present, checked)))
        return lasted.sum() + np.log(-np.expm1(gap[nests.Fate == 1])).sum()

    best = optimize.minimize(lambda x: -log_likelihood(*x), [0, 0])
    result = mrlang.load("nest_survival", data=nests, by_age=True, nest_days=28).fit("ml")
    assert deviance(result) == pytest.approx(2 * best.fun, abs=1e-3)
    success = special.expit(3 + best.x[0] + best.x[1] / 10 * np.arange(28)).prod()
    assert list(estimates(result)[["ageing", "success"]]) == pytest.approx([best.x[1] / 10, success], abs=1e-4)
    assert result.to_dict()["likelihood"]["sample_size"] == (present - found).sum() + nests.Fate.sum()


def test_nests_with_dates_and_words():
    nests = sample("nests").drop(columns="AgeFound")
    days = nests.iloc[:, :3].map(lambda day: pd.Timestamp("2024-04-30") + pd.Timedelta(days=day))
    worded = days.set_axis(["Date found", "Last active", "Last checked"], axis=1)
    worded["Outcome"] = np.where(nests.Fate, "Depredated", "Hatched")
    assert records("nest_survival", worded) == records("nest_survival", nests)


def test_a_death_is_checked_in_the_middle_of_its_gap():
    codes = np.array([[1, -1, -1, 0, 0], [1, 1, 0, 0, 0], [0, 1, 1, 0, 0], [0, 0, 1, 1, 1]])
    deaths = Deaths(tuple("abcde"), -2).count(codes, np.array([False, False, True, False]), np.array([5.0, 2, 1, 1]))
    assert list(deaths) == [0, 7, 0, 0]


def test_growth_over_uneven_intervals():
    table, spans = sample("growth"), np.array([1, 2, 1, 0.5, 1])
    caught = np.array([list(map(int, history)) for history in table.history])

    def log_likelihood(growth, survival, capture):
        stays, number = survival**spans, np.cumprod([1, *growth**spans])
        unmarked, never = [1.0], [1.0]
        for t in range(5):
            unmarked.append(unmarked[-1] * (1 - capture) * stays[t] + number[t] * (growth ** spans[t] - stays[t]))
            never.insert(0, 1 - stays[4 - t] * (1 - (1 - capture) * never[0]))
        chances = []
        for row in caught:
            first, last = np.flatnonzero(row)[[0, -1]]
            between = (stays * np.where(row[1:], capture, 1 - capture))[first:last].prod()
            chances.append(unmarked[first] / sum(unmarked) * between * never[last])
        return table["count"] @ np.log(chances)

    constant = dict.fromkeys(("growth_by", "survival_by", "capture_by"))
    result = mrlang.load("pradel", data=table, intervals=list(spans), **constant).fit("ml")
    assert_is_the_maximum(
        result, log_likelihood, ["growth", "survival", "capture"], lambda x: special.expit(x) * [2.2, 1, 1]
    )
    assert result.to_dict()["likelihood"]["sample_size"] == table["count"] @ caught.sum(1)


def test_the_first_and_last_growth_are_not_given_where_capture_varies():
    result = mrlang.load("pradel", data=sample("growth")).fit("ml")
    assert result.reliable and list(estimates(result).filter(like="growth[").sort_index().isna()) == [1, 0, 0, 0, 1]


def visits():
    """By site and visit, with some that were not made."""
    seen = np.array([list(map(float, history)) for history in sample("occupancy").history])
    return np.where(np.random.default_rng(0).random(seen.shape) < 0.1, np.nan, seen)


def test_occupancy_with_a_covariate_of_visits():
    seen, wind = visits(), np.random.default_rng(1).normal(size=(150, 9)).round(2)
    wind = np.where(np.isnan(seen), np.nan, wind)

    def log_likelihood(first, colonisation, extinction, detection, slope):
        chance = special.expit(special.logit(detection) + special.logit(slope) * (wind - np.nanmean(wind)))
        if_occupied = np.where(np.isnan(seen), 1, np.where(seen, chance, 1 - chance)).reshape(150, 3, 3).prod(2)
        if_empty, state = np.nansum(seen.reshape(150, 3, 3), 2) == 0, np.array([1 - first, first])
        for season in range(3):
            state = state * np.c_[if_empty[:, season], if_occupied[:, season]]
            state = state @ np.array([[1 - colonisation, colonisation], [extinction, 1 - extinction]])
        return np.log(state.sum(1)).sum()

    table = pd.DataFrame(np.c_[seen, wind], columns=[f"{x}.{i}" for x in ("y", "wind") for i in range(1, 10)])
    result = mrlang.load("occupancy", data=table, visits=3, detection_covariates="wind").fit("ml")
    best = optimize.minimize(lambda x: -log_likelihood(*special.expit(x)), np.zeros(5))
    first, colonisation, extinction, *_ = special.expit(best.x)
    assert deviance(result) == pytest.approx(2 * best.fun, abs=1e-3)
    wanted = [first, best.x[-1], first * (1 - extinction) + (1 - first) * colonisation]
    got = estimates(result)[["first_occupancy", "sites.detection.wind", "occupancy[2]"]]
    assert list(got) == pytest.approx(wanted, abs=1e-3)


def test_where_sites_differ_colonisation_is_that_of_all_the_empty_ones():
    held = {"first_occupancy": 0.5, "suitability": 1.0, "capture_sd": 0.5}
    table = sample("occupancy").assign(history=lambda x: x.history.str[:6])
    study = mrlang.parse("use occupancy(visits = 3) { colonisation ~ beta(3e6, 7e6) }", data=table)
    truth = study.simulate(values=held, seed=1)["truth"]
    quality = np.random.default_rng(0).normal(size=200_000)
    empty, gained = special.expit(-2 * quality), special.expit(special.logit(0.3) + quality)
    assert truth["colonisation"] == pytest.approx(empty @ gained / empty.sum(), abs=0.005)


def test_every_form_of_visits_is_read_alike():
    seen = visits()
    strings = ["".join("-" if np.isnan(x) else f"{x:.0f}" for x in row) for row in seen]
    site, visit = np.nonzero(~np.isnan(seen))
    rows = pd.DataFrame(
        {"Site": site, "Year": 2020 + visit // 3, "Visit": visit % 3 + 1, "Count": 4 * seen[site, visit]}
    )
    wanted = records("occupancy", pd.DataFrame(seen, columns=[f"V{i}" for i in range(1, 10)]), visits=3)
    assert records("occupancy", pd.DataFrame({"history": strings}), visits=[3, 3, 3]) == wanted
    assert records("occupancy", rows, visits=3) == wanted
    with pytest.raises(mrlang.InputError, match="visits = 3"):
        mrlang.load("occupancy", data=rows)


@pytest.mark.parametrize(
    ("model", "columns", "words"),
    [
        ("dead_recovery", {"history": ["1010", "1100"]}, "Use `live_dead`"),
        ("dead_recovery", {"year": [1, 2], "released": [9, 9], "1": [2, 1], "2": [1, 0]}, "before their release"),
        ("dead_recovery", {"year": [1, 2], "released": [2, 9], "1": [2, 0], "2": [1, 3]}, "more were recovered"),
        ("dead_recovery", {"release_year": [1, 1], "recovery_year": [1, 2]}, "only the animals that were recovered"),
        ("live_dead", {"history": ["101", "110"]}, "not pairs"),
        ("live_dead", {"history": ["1110", "1001"]}, "end the history"),
        ("known_fate", {"history": ["1001", "1010"]}, "not known to have started alive"),
        ("known_fate", {"start": [1, 1], "end": [3, 4], "fate": ["dead", "?!"]}, "does not say whether it died"),
        ("known_fate", {"start": [5, 1], "end": [3, 4], "fate": [1, 0]}, "is before"),
        ("known_fate", {"id": ["a", "a"], "start": [1, 2], "end": [3, 4], "fate": [0, 1]}, "at the same time"),
        ("nest_survival", {"FirstFound": [1], "LastPresent": [9], "LastChecked": [9], "Fate": [1]}, "swap the codes"),
        ("occupancy", {"history": ["012", "100"]}, "not a history of detections"),
        ("occupancy", {"site": ["a", "a"], "history": ["011", "100"]}, "has an earlier row"),
    ],
)
def test_records_that_cannot_be_right_are_refused(model, columns, words):
    with pytest.raises(mrlang.InputError, match=words):
        mrlang.load(model, data=pd.DataFrame(columns))


@pytest.mark.parametrize(
    ("model", "name", "settings", "truth"),
    [
        ("dead_recovery", "recoveries", {"survival_by": None}, {"survival": 0.5, "recovery": 0.4}),
        ("live_dead", "live-dead", dict.fromkeys(["survival_by", "capture_by"]), {"survival": 0.8, "capture": 0.5}),
        ("known_fate", "collars", {"survival_by": None, "step": 28}, {"survival": 0.85}),
        ("nest_survival", "nests", {}, {"survival": 0.92}),
        (
            "pradel",
            "growth",
            dict.fromkeys(["survival_by", "capture_by", "growth_by"]),
            {"growth": 1.3, "survival": 0.6},
        ),
        ("occupancy", "occupancy", {"visits": 3}, {"first_occupancy": 0.4, "extinction": 0.3, "detection": 0.6}),
    ],
)
def test_what_is_simulated_is_recovered(model, name, settings, truth):
    others = {"live_dead": {"recovery": 0.4, "fidelity": 0.7}, "pradel": {"capture": 0.5}}.get(model, {})
    made = mrlang.load(model, data=sample(name), textbook=True, **settings).simulate(values=truth | others, seed=1)
    rows = mrlang.load(model, data=made["data"], **settings).fit("ml").summary()
    for result, value in truth.items():
        assert abs(rows.estimate[result] - value) < 3.5 * rows.sd[result] < 0.8 * value
