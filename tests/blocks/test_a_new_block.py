"""A block that is defined outside the package gets every command."""

import runpy
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

from mrlang.language.kinds import KINDS

STUDY = """study "Redds"
data reaches = "reaches.csv"
strata reach = reaches.reach
redds autumn[reach] {
  counted = reaches.found
  spawners ~ gamma(shape = 4, rate = 0.02)
  per_spawner = 0.4
}
"""


@pytest.fixture
def study(tmp_path):
    runpy.run_path(str(Path(__file__).with_name("redds.py")))
    (tmp_path / "reaches.csv").write_text("reach,found\nupper,61\nmiddle,95\ncanyon,\nlower,40\n")
    (tmp_path / "redds.mr").write_text(STUDY)
    yield tmp_path / "redds.mr"
    del KINDS["redds"]


def test_check_and_explain(study, cli):
    assert "found 196 redds" in cli("check", study).out
    assert "autumn.spawners ~ gamma(shape = 4, rate = 0.02)" in cli("explain", study).out
    study.write_text(STUDY.replace("per_spawner", "per_spawnr"))
    assert "Did you mean `per_spawner`" in cli("check", study).err


def test_fit_checks_and_report(study, cli):
    run = cli("fit", study, "--json", "--seed", 1, "--checks", "full", "--out", study.parent / "out")
    for reach, exact in (("upper", stats.gamma(4 + 61, scale=1 / 0.42)), ("canyon", stats.gamma(4, scale=50))):
        row = run.json["estimates"][f"abundance[{reach}]"]
        assert abs(row["estimate"] - exact.mean()) < 4 * exact.std() / row["ess"] ** 0.5
    assert [(c["name"], c["kind"]) for c in run.json["checks"]] == [
        ("autumn survey", "posterior"),
        ("autumn survey", "prior"),
    ]
    assert {entry["stratum"] for entry in run.json["influence"]} == {"reach upper", "reach middle", "reach lower"}
    page = (study.parent / "out" / "report.html").read_text(encoding="utf-8")
    assert "found 196 redds" in page and "autumn survey" in page and "Abundance" in page


def test_simulate(study, cli):
    assert cli("simulate", study, "--seed", 1, "--out", study.parent / "made").status == 0
    made = pd.read_csv(next((study.parent / "made").rglob("reaches.csv")))
    assert made.found.isna().tolist() == [False, False, True, False]
    assert made.found.dropna().between(10, 200).all() and made.found.dropna().tolist() != [61, 95, 40]
