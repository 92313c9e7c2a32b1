"""Series of years, open populations and genetic mark-recapture, against the papers and simulated truth."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from support import EXAMPLES, SAMPLES, assert_follows, assert_recovers, codes, fit

import mrlang

PIKE = SAMPLES / "frome-pike.csv"
WINTERS = [f"{year}/{year - 1899}" for year in range(1971, 1978)]
LAKES = {"counted_stocks": ["Upper lake", "Lower lake"], "counted_total": 27856}
GENETICS = SAMPLES / "simulated-genetics.csv"


@pytest.mark.parametrize(
    ("model", "table", "expected"),
    [("hierarchical_one_trap", "smolts", (841, 95, 2390)), ("hierarchical_resight", "spawners", (192, 34, 490))],
)
def test_a_new_year_matches_exact_summation(model, table, expected):
    row = fit(mrlang.load(model, data=SAMPLES / f"oir-{table}.csv")).summary().loc["abundance[new]"]
    width = expected[2] - expected[1]
    assert abs(row["estimate"] - expected[0]) < 0.03 * width
    assert abs(row["lower"] - expected[1]) < 0.03 * width and abs(row["upper"] - expected[2]) < 0.12 * width


def test_a_year_with_no_sample_borrows_from_the_others():
    table = pd.read_csv(SAMPLES / "oir-spawners.csv")[7:14].astype(float)
    table.loc[11, ["examined", "recaptured"]] = np.nan
    together = fit(mrlang.load("hierarchical_resight", data=table))
    assert together.reliable and 109 <= together.summary().loc["abundance[1995]", "upper"] < 450
    assert "bound" in codes(fit(mrlang.load("yearly_resight", data=table, max_abundance=2000)))


def test_millions_make_no_larger_a_sum_than_tens_of_thousands():
    def cells(times):
        table = pd.read_csv(SAMPLES / "oir-spawners.csv")
        table.iloc[:, 1:] *= times
        return sum(x.size for x in mrlang.load("hierarchical_resight", data=table)._model.nodes)

    assert cells(10_000) < 2 * cells(100)


def column(summary, name, winters, age):
    return summary.loc[[f"{name}[{w},{age}]" for w in winters], ["estimate", "sd"]].to_numpy(float).T


def test_pollock_and_mann_table_2():
    summary = mrlang.load("age_jolly_seber", data=PIKE).fit("classical").summary()
    expected = {
        ("marked_survivors", 0, "1"): [[10.24, 4.87, 4.19, 4.32, 3.42, 22.62], [4.1, 1.2, 1.7, 1.1, 0.8, 10.1]],
        ("marked_survivors", 0, "2+"): [[17.09, 10.96, 18.14, 7.56, 10.25, 20.88], [6.3, 2.2, 5.4, 1.7, 1.8, 9.3]],
        ("marked_alive", 1, "2+"): [[27.33, 15.83, 22.33, 11.88, 13.67, 43.50], [9.4, 3.0, 6.5, 2.6, 2.3, 18.6]],
        ("abundance", 1, "2+"): [[48.35, 38.26, 37.21, 30.89, 36.45, 67.86], [17.7, 8.1, 11.3, 7.0, 6.3, 29.2]],
    }
    for (name, first, age), (estimates, errors) in expected.items():
        ours = column(summary, name, WINTERS[first : first + 6], age)
        np.testing.assert_allclose(ours[0], estimates, atol=0.025)
        np.testing.assert_allclose(ours[1], errors, atol=0.06, rtol=0.08)


@pytest.mark.parametrize(
    ("settings", "young", "old", "means"),
    [
        (
            {},
            [[0.51, 0.17, 0.20, 0.15, 0.31, 0.48], [0.21, 0.04, 0.08, 0.04, 0.07, 0.21]],
            [[0.59, 0.28, 0.55, 0.22, 0.36, 0.62], [0.22, 0.09, 0.17, 0.07, 0.07, 0.28]],
            [[0.30, 0.44], [0.05, 0.07]],
        ),
        (
            {"tag_loss": 0.095, "tag_loss_sd": 0.027},
            [[0.56, 0.19, 0.22, 0.17, 0.34, 0.53], [0.23, 0.04, 0.09, 0.05, 0.08, 0.23]],
            [[0.65, 0.31, 0.61, 0.24, 0.40, 0.68], [0.24, 0.10, 0.19, 0.08, 0.08, 0.31]],
            [[0.33, 0.49], [0.06, 0.08]],
        ),
    ],
)
def test_pollock_and_mann_table_3(settings, young, old, means):
    """The paper rounds to two places, and then adjusts the rounded figures for tag loss."""
    summary = mrlang.load("age_jolly_seber", data=PIKE, **settings).fit("classical").summary()
    np.testing.assert_allclose(column(summary, "share_survived", WINTERS[:6], "1"), young, atol=0.012)
    np.testing.assert_allclose(column(summary, "share_survived", WINTERS[:6], "2+"), old, atol=0.012)
    ours = summary.loc[["mean_share_survived[1]", "mean_share_survived[2+]"]]
    np.testing.assert_allclose(ours["estimate"], means[0], atol=0.012)
    # The paper's SEs of the means take the years as independent. Ours count the covariance of the oldest class's.
    apart = [np.hypot.reduce(column(summary, "share_survived", WINTERS[:6], age)[1]) / 6 for age in ("1", "2+")]
    np.testing.assert_allclose(apart, means[1], atol=0.012)
    assert ours["sd"].iloc[0] == pytest.approx(apart[0], rel=0.02) and ours["sd"].iloc[1] < apart[1]


def test_pollock_and_mann_table_4():
    result = mrlang.load("age_jolly_seber", data=PIKE).fit("classical")
    chi, fisher, sign = result.to_dict()["tests"]
    assert (chi["statistic"], chi["df"]) == (pytest.approx(6.99, abs=0.02), 7)
    assert (fisher["statistic"], fisher["df"]) == (pytest.approx(20.19, abs=0.02), 14)
    assert sign["p"] == pytest.approx(8 / 128)


def test_what_is_not_identified_has_no_estimate():
    estimates = fit(mrlang.load("age_jolly_seber", data=PIKE, textbook=True)).to_dict()["estimates"]
    for name in ("survival[1977/78,2+]", "capture[1978/79,2+]", "abundance[1974/75,1]", "abundance[1971/72,2+]"):
        assert estimates[name]["estimate"] is None and estimates[name]["upper"] is None and estimates[name]["reason"]
    assert estimates["abundance[1974/75,2+]"]["lower"] >= 24 and "survival[1978/79,1]" not in estimates
    assert (
        fit(mrlang.load("cjs", data=PIKE, capture_by=None, textbook=True)).to_dict()["estimates"]["survival[1977/78]"][
            "median"
        ]
        > 0
    )


def animals(seed, survival, capture, occasions=7, entrants=500, spans=None, lost=0.0, tag_loss=0.0):
    """Capture histories, and the true number alive at each occasion. `survival` is by age class."""
    rng, top = np.random.default_rng(seed), len(survival) - 1
    alive, rows = np.zeros((occasions, top + 1), dtype=int), []
    for start, _ in itertools.product(range(occasions), range(entrants)):
        age, row = 0, None
        for time in range(start, occasions):
            alive[time, age] += 1
            if rng.random() < capture:
                if row is None:
                    rows.append(row := {"history": [0] * occasions, "age": age, "lost": 0})
                row["history"][time], row["lost"] = 1, int(rng.random() < lost)
            span = spans[min(time, occasions - 2)] if spans else 1
            if (row and row["lost"]) or rng.random() > survival[age] ** span:
                break
            age, row = min(age + 1, top), row if rng.random() < (1 - tag_loss) ** span else None
    table = pd.DataFrame(rows)
    return table.assign(history=["".join(map(str, h)) for h in table.history]), alive


def test_three_age_classes_with_losses_on_capture():
    table, alive = animals(0, [0.45, 0.65, 0.8], 0.5, lost=0.05)
    result = fit(mrlang.load("age_jolly_seber", data=table, survival_by="age", capture_by=None, textbook=True))
    for age, truth in zip(("0", "1", "2+"), (0.45, 0.65, 0.8)):
        assert_recovers(result, f"survival[{age}]", truth, 0.08)
    assert_recovers(result, "abundance[5,2+]", alive[4, 2], 0.08)
    assert_recovers(result, "recruitment[4,0]", 500, 0.12)
    classical = mrlang.load("age_jolly_seber", data=table).fit("classical")
    assert_recovers(classical, "abundance[5,2+]", alive[4, 2])
    assert classical.to_dict()["tests"][0]["p"] < 0.001


def test_unequal_intervals_tag_loss_and_a_term():
    spans = [1, 2, 0.5, 1, 3, 1]
    table, alive = animals(1, [0.8], 0.4, spans=spans, tag_loss=0.1)
    text = (
        f"use jolly_seber(intervals = {spans}, tag_loss = 0.1, "
        f"tag_loss_sd = 0.01) {{ survival[] ~ beta(1, 1); logit(capture) ~ intercept() + iid(time) }}"
    )
    result = fit(mrlang.parse(text, data=table))
    assert_recovers(result, "survival", 0.8, 0.03)
    assert_recovers(result, "abundance[4]", alive[3, 0], 0.1)


def history_likelihood(table, survival, capture):
    """Summed over each animal's unknown time of death."""
    total = 0.0
    for history, count in table.history.value_counts().items():
        first, last = history.index("1"), history.rindex("1")
        chance = 0.0
        for final in range(last, len(history)):
            seen = history[first + 1 : final + 1].count("1")
            dies = 1 - survival if final < len(history) - 1 else 1
            chance = chance + survival ** (final - first) * dies * capture**seen * (1 - capture) ** (
                final - first - seen
            )
        total = total + count * np.log(chance)
    return total


def test_cjs_against_enumerating_the_hidden_states():
    table, grid = animals(2, [0.6], 0.7, occasions=5, entrants=25)[0], (np.arange(400) + 0.5) / 400
    study = mrlang.load("cjs", data=table, survival_by=None, capture_by=None, textbook=True)
    logs = history_likelihood(table, grid[:, None], grid)
    assert_follows(fit(study), "survival", grid + 1 / 800, np.exp(logs - logs.max()).sum(1))
    best = optimize.minimize(lambda x: -history_likelihood(table, *special.expit(x)), [0, 0], tol=1e-10).x
    np.testing.assert_allclose(
        study.fit("classical").summary().loc[["survival", "capture"], "estimate"], special.expit(best), atol=1e-5
    )


def test_maximum_likelihood_equals_the_closed_form():
    table = animals(3, [0.6], 0.6)[0]
    closed = mrlang.load("jolly_seber", data=table, bias_correction=False).fit("classical").summary()
    fitted = mrlang.load("cjs", data=table).fit("classical").summary()
    names = [*(f"survival[{t}]" for t in range(1, 6)), *(f"capture[{t}]" for t in range(2, 7))]
    np.testing.assert_allclose(fitted.loc[names, "estimate"], closed.loc[names, "estimate"], atol=1e-4)
    np.testing.assert_allclose(fitted.loc[names, "sd"], closed.loc[names, "sd"], rtol=0.01)
    assert np.isnan(fitted.loc["survival[6]", "estimate"])


def test_every_form_of_the_same_animals_gives_the_same_answer(tmp_path):
    table = animals(4, [0.7], 0.5, occasions=5, entrants=60)[0][["history"]]
    (tmp_path / "a.inp").write_text(
        "".join(f"{history} {count};\n" for history, count in table.history.value_counts().items())
    )
    long = pd.DataFrame(
        [(n, t + 1) for n, h in enumerate(table.history) for t in range(5) if h[t] == "1"], columns=["id", "occasion"]
    )
    study = mrlang.load("jolly_seber", data=table, textbook=True)
    for form in (tmp_path / "a.inp", long, study.tables()["statistics"]):
        pd.testing.assert_frame_equal(
            fit(mrlang.load("jolly_seber", data=form, textbook=True)).summary(), fit(study).summary()
        )


def test_groups():
    table = pd.concat(
        [
            animals(seed, [s], 0.5, entrants=200)[0].assign(group=g)
            for seed, (g, s) in enumerate({"f": 0.8, "m": 0.5}.items())
        ],
        ignore_index=True,
    )
    result = fit(mrlang.load("cjs", data=table, survival_by="group", capture_by="time"))
    assert_recovers(result, "survival[f]", 0.8, 0.05)
    assert_recovers(result, "survival[m]", 0.5, 0.08)


def test_classical_flags(shared):
    result = mrlang.load("jolly_seber", data=shared / "capsid" / "m-array.csv", bias_correction=False).fit("classical")
    assert "survival-above-one" in codes(result)
    sparse = pd.DataFrame({"history": ["11000", "10010", "00100", "00011", "01010"]})
    cell = mrlang.load("jolly_seber", data=sparse).fit("classical").to_dict()["estimates"]["abundance[3]"]
    assert cell["estimate"] is None and cell["sd"] is None and "recaptures" in cell["reason"]


def test_two_stocks_in_one_stratum_against_a_grid():
    table = pd.DataFrame(
        {"week": 1, "stock": ["a", "b"], "proportion": [0.3, 0.7], "sd": 0.05, "sample_size": 40, "weight": 1}
    )
    within = 0.21 / 0.05**2 - 1
    size, share = 39 * within / (40 + within), (np.arange(2000)[::-1] + 0.5) / 2000
    logs = (
        (size * share - 1) * np.log(0.3)
        + (size * (1 - share) - 1) * np.log(0.7)
        - special.betaln(size * share, size * (1 - share))
    )
    result = fit(
        mrlang.load("genetic_dirichlet", data=table, counted_stocks="a", counted_total=1_000_000, textbook=True)
    )
    assert_follows(result, "total", 1e6 / share, np.exp(logs))
    assert result.summary().loc["total[a]", "sd"] < 1e-6


def test_by_default_the_shares_are_counts_of_an_effective_sample():
    """These SDs and 40 fish are as precise as 27 fish of known stock. The prior adds the sample's mix, and 0.1 each."""
    table = pd.DataFrame({"week": 1, "stock": [*"ab"], "proportion": [0.3, 0.7], "sd": 0.05, "sample_size": 40})
    size, share = round(1 / (1 / 40 + 39 / 40 * 0.05**2 / 0.21)), (np.arange(2000)[::-1] + 0.5) / 2000
    study = mrlang.load("genetic_dirichlet", data=table.assign(weight=1), counted_stocks="a", counted_total=1_000_000)
    assert_follows(fit(study), "total", 1e6 / share, stats.beta.pdf(share, 0.3 * size + 0.4, 0.7 * size + 0.8))


@pytest.mark.parametrize("model", ["genetic_dirichlet", "genetic_ar1"])
def test_many_small_stocks_zeros_and_a_week_of_one_fish_need_no_setting(model):
    rng, mix, sizes = np.random.default_rng(3), np.r_[0.3, 0.2, np.full(20, 0.025)], np.array([1, 80, 80, 80, 80, 80])
    shares = (rng.multinomial(sizes, mix) / sizes[:, None]).ravel()
    week, stock = np.indices((6, 22)).reshape(2, -1)
    table = pd.DataFrame({"week": week + 1, "stock": [f"S{n}" for n in stock], "proportion": shares})
    table = table.assign(sd=np.sqrt(shares * (1 - shares) / 2000), sample_size=sizes[week], weight=sizes[week])
    result = fit(mrlang.load(model, data=table, counted_stocks=["S0", "S1"], counted_total=50_000), checks="quick")
    assert_recovers(result, "total", 100_000, most_cv=0.06)
    assert [x for x in result.to_dict()["warnings"] if x["level"] != "note"] == []


def test_moments_by_hand_and_pooling():
    table = pd.read_csv(GENETICS)
    lakes = table[table.stock.str.contains("lake")].assign(w=lambda t: t.weight / table.weight.sum() * 4)
    share = (lakes.w * lakes.proportion).sum()
    total = mrlang.load("genetic_dirichlet", data=table, **LAKES).fit("classical").summary().loc["total"]
    assert total["estimate"] == pytest.approx(27856 / share)
    assert total["sd"] == pytest.approx(27856 / share**2 * np.sqrt(((lakes.w * lakes.sd) ** 2).sum()))
    pools = {
        "pool_stocks": ["Upper lake", "Lower lake"],
        "pool_strata": [[26, 27], [35, 36, 37]],
        "counted_stocks": "Upper lake+Lower lake",
    }
    pooled = mrlang.load("genetic_dirichlet", data=table, **LAKES | pools)
    assert pooled.fit("classical").summary().loc["total", "estimate"] == pytest.approx(total["estimate"])
    assert len(pooled.tables()["stocks"]) == 9 * 3


def test_a_joint_study_is_narrower_than_its_parts_and_covers_the_truth():
    tags = pd.DataFrame(
        {"released": [9000], "recaptured": np.random.default_rng(0).binomial(9000, [0.08]), "unmarked": [4724]}
    )
    joint = fit(mrlang.load(EXAMPLES / "joint_genetics.mr", data={"tagging": tags}))
    parts = [
        fit(mrlang.load("genetic_dirichlet", data=GENETICS, **LAKES)),
        fit(mrlang.load("petersen", data=tags.assign(week=1))),
    ]
    assert_recovers(joint, "total", 60_000)
    assert joint.summary().loc["total", "sd"] < 0.85 * min(part.summary().loc["total", "sd"] for part in parts)


def test_skeena_needs_adjustments_only_for_the_textbook_model(shared):
    table = shared / "skeena-2019" / "genetics.csv"
    counted = {"counted_stocks": "Kitsumkalum", "counted_total": 6673}
    with pytest.raises(mrlang.InputError) as caught:
        mrlang.load("genetic_dirichlet", data=table, **counted, textbook=True).fit()
    assert all(name in str(caught.value) for name in ("sd_includes_sampling", "pool_strata", "smallest_share"))
    result = fit(mrlang.load(EXAMPLES / "skeena.mr", data=table, **counted, counted_sd=562))
    assert codes(result).count("genetics") == 2
    assert_recovers(result, "total", 24_653)
