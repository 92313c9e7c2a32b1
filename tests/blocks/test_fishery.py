"""Two samples and anglers' returns, against closed forms and against expected counts that are worked out here."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import SAMPLES, assert_follows, codes, estimates, fit

import mrlang

LAKE = {"data": SAMPLES / "simulated-marking.csv", "second": SAMPLES / "simulated-recapture.csv"}


def counts(marked, caught, recaptured, **more):
    return pd.DataFrame(
        {"marked": marked, "caught": caught, "recaptured": recaptured, **more}, np.arange(np.size(marked))
    )


def by(method, model, data, **settings):
    return mrlang.load(model, data=data, **settings).fit(method=method)


def test_the_posterior_from_counts_is_that_of_the_hypergeometric():
    """With a prior of 1 / N, and each chance of capture integrated out under its beta(1/2, 1)."""
    result = fit(mrlang.load("two_event", data=counts(60, 50, 20)))
    size = np.arange(90, 2000)
    log = special.gammaln(size) - special.gammaln(size - 89)
    log += special.betaln(60.5, size - 59) + special.betaln(50.5, size - 49)
    assert_follows(result, "total", size + 1e-6, np.exp(log - log.max()))


def test_classical_is_chapmans_or_baileys_estimate():
    chapman = by("classical", "two_event", counts(120, 100, 25)).summary().loc["total"]
    assert chapman["estimate"] == pytest.approx(121 * 101 / 26 - 1)
    assert chapman["sd"] ** 2 == pytest.approx(121 * 101 * 95 * 75 / (26**2 * 27))
    bailey = by("classical", "two_event", counts(40, 600, 95), replacement=True).summary().loc["total"]
    assert bailey["estimate"] == pytest.approx(40 * 601 / 96)
    assert bailey["sd"] ** 2 == pytest.approx(40**2 * 601 * 505 / (96**2 * 97))
    likeliest = by("ml", "two_event", counts(40, 600, 95), replacement=True).summary().loc["total"]
    assert likeliest[["estimate", "sd"]].tolist() == pytest.approx(
        [40 * 600 / 95, 40 * (600 * 505 / 95**3) ** 0.5], 1e-3
    )


def test_a_sex_that_is_easier_to_catch_is_allowed_for_or_warned_of():
    sexes = counts([600, 160], [600, 160], [180, 13], sex=["M", "F"])
    assert "failed-test" in codes(by("classical", "two_event", sexes))
    one_sided = by("classical", "two_event", counts([600, 160], [400, 400], [120, 32], sex=["M", "F"]))
    assert any("not its make-up by group" in notice["message"] for notice in one_sided.to_dict()["warnings"])
    apart = by("classical", "two_event", sexes, capture_by="sex")
    assert "failed-test" not in codes(apart)
    assert estimates(apart)["total_by_group[F]"] == pytest.approx(161 * 161 / 14 - 1)
    assert estimates(by("ml", "two_event", sexes, capture_by="sex"))["total"] == pytest.approx(2000 + 160**2 / 13, 1e-3)


def test_areas_with_movement_give_darrochs_estimate():
    size, first, second = np.array([3000, 1000]), np.array([0.1, 0.4]), np.array([0.2, 0.5])
    found = second[:, None] * np.array([[0.8, 0.2], [0.3, 0.7]])
    again, new = (size * first)[:, None] * found, size * (1 - first) @ found
    rows = {"history": ["AA", "AB", "BA", "BB", "A0", "B0", "0A", "0B"]}
    rows["count"] = np.round([*again.ravel(), *(size * first - again.sum(1)), *new])
    result = estimates(by("ml", "two_event", pd.DataFrame(rows), capture_by="area"))
    assert result[["total_by_area[A]", "total_by_area[B]"]].tolist() == pytest.approx(size, 0.02)


def test_lost_tags_are_found_from_double_tags_or_given():
    # 1,000 of 5,000 fish get two tags, of which each is lost one time in five, and a fifth are caught again.
    rows = pd.DataFrame({"history": ["1111", "111X", "1100", "0010"], "count": [128, 64, 808, 808]})
    result = estimates(by("ml", "two_event", rows))
    assert result[["total", "tag_retention"]].tolist() == pytest.approx([5000, 0.8], 1e-3)
    assert estimates(by("classical", "two_event", rows))["total"] == pytest.approx(5000, 0.01)
    plain, measured = (
        by("classical", "two_event", counts(1000, 1000, 160), tag_loss=0.2, tag_loss_sd=sd) for sd in (0, 0.05)
    )
    assert estimates(plain)["total"] == pytest.approx(5000, 0.01)
    assert measured.summary().loc["total", "sd"] ** 2 == pytest.approx(
        plain.summary().loc["total", "sd"] ** 2 + 311**2, 0.01
    )


def test_the_default_undoes_gears_that_select_opposite_lengths():
    lengths = np.arange(300, 501, 5)
    fish, z = 1e5 * np.diff(stats.norm.cdf(np.arange(297.5, 503, 5), 400, 45)), (lengths - 400) / 45
    first, second = special.expit(-1.5 + 0.8 * z), special.expit(-1.5 - 0.8 * z)
    table = counts(*((fish * x).round() for x in (first, second, first * second)), length=lengths)
    result = fit(mrlang.load("two_event", data=table, length_classes=400), chains=2, draws=300).summary()["median"]
    assert result["total"] == pytest.approx(fish.sum(), 0.03)
    assert result["total_by_length[400 to 500]"] == pytest.approx(fish[lengths >= 400].sum(), 0.03)
    assert estimates(by("classical", "two_event", table))["total"] > 1.3 * fish.sum()


def test_the_lengths_are_tested_as_scipy_tests_them_and_are_plotted(tmp_path):
    result = by("classical", "two_event", LAKE, growth=0)
    first, second = (pd.read_csv(path) for path in LAKE.values())
    test = next(x for x in result.to_dict()["tests"] if x["name"] == "lengths, marked and recaptured")
    theirs = stats.ks_2samp(first.length, first.length[first.tag.isin(second.tag)])
    assert test["statistic"] == pytest.approx(theirs.statistic) and np.log(test["p"]) == pytest.approx(
        np.log(theirs.pvalue), 0.1
    )
    result.save(tmp_path / "saved")
    saved = mrlang.open_result(tmp_path / "saved")
    assert "length" in saved.plots() and estimates(saved.study().fit(method="classical")).equals(estimates(result))


def test_paxson_and_kokanee_agree_with_their_references(shared):
    tables = {"data": shared / "paxson" / "event-1.csv", "second": shared / "paxson" / "event-2.csv"}
    paxson = by("classical", "two_event", tables, min_length=345, length_classes=400, capture_by="length")
    assert estimates(paxson)["total"] == pytest.approx(116_417, 0.04)
    kokanee = by("ml", "two_event", shared / "kokanee" / "counts.csv").summary().loc["total"]
    assert kokanee[["estimate", "sd"]].tolist() == pytest.approx([103_036, 9_100], 0.05)


def expected_returns(fishing, natural, let_go=0.0, loss=0.0, dies=0.0, reporting=(0.4, 1.0), tags=1):
    """By small steps through each year, for releases in all years but the second."""
    rows, years, step = [], range(len(fishing)), 1 / 400
    for cohort, (reward, reported) in ((c, r) for c in years if c != 1 for r in zip((10, 100), reporting)):
        out = np.eye(tags + 1)[tags] * 1e6 * (1 - dies)
        for year in years[cohort:]:
            held, time = np.arange(tags + 1), np.zeros(tags + 1)
            change = np.diag(-(fishing[year] * (1 + let_go) + natural + held * loss)) + np.diag(held[1:] * loss, 1)
            for _ in range(400):
                middle = out + change @ out * step / 2
                out, time = out + change @ middle * step, time + middle * step
            for fate, share in (("kept", 1), ("released", let_go)):
                counts = (reported * fishing[year] * share * time).round()
                rows += [(2001 + cohort, reward, tags, 1e6, 2001 + year, fate, k, counts[k]) for k in held[1:] if share]
    columns = ["release_year", "reward", "tags", "released", "return_year", "fate", "tags_seen", "returned"]
    return pd.DataFrame(rows, columns=columns)


def test_fishing_and_natural_deaths_are_told_apart_through_every_trouble():
    fishing, natural = np.array([0.2, 0.35, 0.1, 0.25]), 0.3
    survival = np.exp(-fishing - natural)
    exploitation = fishing / (fishing + natural) * (1 - survival)
    returns = expected_returns(fishing, natural, let_go=0.5, loss=0.15, dies=0.1, reporting=(0.36, 0.9), tags=2)
    harvest = pd.DataFrame({"year": [2002, 2004], "harvest": 50_000 * exploitation[[1, 3]]})
    result = estimates(
        by("ml", "tag_returns", {"data": returns, "harvest": harvest}, tagging_mortality=0.1, highest_reporting=0.9)
    )
    wanted = {f"exploitation[{2001 + i}]": x for i, x in enumerate(exploitation)}
    wanted |= {"survival[2002]": survival[1], "fishing_mortality[2003]": 0.1, "natural_mortality": 0.3}
    wanted |= {
        "reporting[10]": 0.36,
        "share_let_go[2001]": 1 / 3,
        "tag_retention": np.exp(-0.15),
        "abundance[2004]": 50_000,
    }
    assert result[list(wanted)].tolist() == pytest.approx(list(wanted.values()), 2e-3)
    assert "abundance[2003]" not in result


def test_one_years_returns_give_the_ratio_of_return_rates_and_say_what_was_assumed():
    table = pd.DataFrame({"reward": [0, 100], "released": [400, 100], "returned": [32, 20]})
    result = by("ml", "tag_returns", table)
    assert estimates(result)[["exploitation", "reporting[0]"]].tolist() == pytest.approx([0.2, 0.4], 1e-3)
    assert result.summary().loc["exploitation", "sd"] == pytest.approx(0.04, 1e-2) and "survival" not in estimates(
        result
    )
    said = [(x["level"], x["message"]) for x in result.to_dict()["warnings"] if x["code"] == "assumed"]
    assert said[0][0] == "note" and "highest reward (100) to be always reported" in said[0][1]
    assert any(
        "lower limit" in x.message and x.level == "warning"
        for x in mrlang.load("tag_returns", data=table[:1])._model.remarks.notices
    )
