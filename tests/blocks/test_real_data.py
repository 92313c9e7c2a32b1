"""Real data sets against their reference answers, and the examples that need them."""

import csv
import datetime
import json
import runpy
import sys
from collections import Counter

import pytest
from support import EXAMPLES, SHARED, codes, fit

import mrlang

CASES = json.loads((SHARED / "cases.json").read_text()) if SHARED.is_dir() else [{"name": "absent"}]
# The allowed distance from a reference, as a share of its interval's width.
SHARES = {"lower": 0.08, "median": 0.05, "upper": 0.15}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_answers(cli, shared, monkeypatch, case):
    monkeypatch.chdir(shared)
    run = cli("fit", *case["fit"], *["--set", "textbook=true"] * case.get("textbook", False), "--json", "--seed", 1)
    assert run.status in case.get("status", [0]) and run.json["engine"] != "torch"
    for name, expected in case["expect"].items():
        width = (expected["upper"] - expected["lower"]) * expected.get("loosen", 1) if "median" in expected else 0
        for field in expected.keys() - {"within", "loosen"}:
            allowed = max(SHARES.get(field, 0) * width, expected.get("within", 0))
            assert run.json["estimates"][name][field] == pytest.approx(expected[field], abs=allowed), (name, field)


def test_trinity_with_flow_matches_btspas(shared):
    """BTSPAS does not centre covariates, so its prior on the intercept also holds the slopes in."""
    text = """use pspline(jumps_after = [22, 39]) {
      logit(efficiency) ~ intercept(value ~ normal(pooled_logit, spread_of_logits)) +
        linear([data.log_flow, data.log_flow ^ 2], centred = false) +
        iid(week, precision ~ gamma(shape = 0.001, rate = 0.001, max = 10))
    }"""
    total = fit(mrlang.parse(text, data=shared / "trinity-2003" / "weeks.csv")).summary().loc["total"]
    for field, expected in {"lower": 5_098_000, "median": 5_740_000, "upper": 6_959_000}.items():
        assert total[field] == pytest.approx(expected, abs=SHARES[field] * 1_861_000)


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_knights_landing(shared, tmp_path):
    tables = {name: shared / "knights-landing" / f"{name}.csv" for name in ("catch", "trap", "release", "recapture")}
    study, expected = mrlang.load(EXAMPLES / "knights_landing.mr", data=tables), Counter()
    for row in rows(tables["catch"]):
        if (row["commonName"], row["fishOrigin"], row["releaseID"], row["subSiteName"]) == (
            "Chinook salmon",
            "Natural",
            "0",
            "8.4",
        ):
            day = datetime.date.fromisoformat(row["visitTime"][:10])
            expected[str(day - datetime.timedelta(day.weekday()))] += int(row["n"])
    seen = study.tables()
    assert {str(week)[:10]: n for week, n in zip(seen["weeks"].week, seen["weeks"].right) if n} == +expected
    assert (seen["trials"].left + seen["trials"].right).tolist() == [2, 9, 5, 2]
    result = fit(study)
    assert result.reliable and "unmatched" in codes(result)
    (tmp_path / "strict.mr").write_text((EXAMPLES / "knights_landing.mr").read_text().replace(" keeping matched", ""))
    with pytest.raises(mrlang.InputError, match="626(?s:.*)630"):
        mrlang.load(tmp_path / "strict.mr", data=tables)


@pytest.mark.slow
def test_battle_creek_seasons(shared):
    tables = {name: shared / "battle-creek" / f"{name}.csv" for name in ("catch", "trials")}
    study = mrlang.load(EXAMPLES / "battle_creek_seasons.mr", data=tables)
    seen = study.tables()["weeks"]
    assert seen["count"].sum() == sum(float(row["count"] or 0) for row in rows(tables["catch"]))
    assert seen.number_recaptured.sum() == sum(float(row["number_recaptured"]) for row in rows(tables["trials"]))
    assert "week: 53, from 45 to 44" in study.explain()
    result = fit(study, target_accept=0.98)
    no_trials = result.summary().loc["by_season[2007]"]
    assert result.reliable and no_trials["upper"] < 8 * no_trials["lower"]


@pytest.mark.slow
def test_the_ten_candidates(shared, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["table.py", str(shared / "conne-1987-thinned" / "strata.csv")])
    runpy.run_path(str(EXAMPLES / "conne" / "table.py"))
    widths = {
        cells[1].strip(): float(cells[5])
        for line in capsys.readouterr().out.splitlines()[2:]
        for cells in [line.split("|")]
    }
    assert len(widths) == 10
    for travel in ("lognormal", "nonparametric"):
        assert (
            widths[f"simple, pooled, {travel}"]
            < widths[f"pspline, hierarchical, {travel}"]
            < widths[f"simple, hierarchical, {travel}"]
        )
