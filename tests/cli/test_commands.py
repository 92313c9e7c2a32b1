"""The command line."""

import json
import re
import shutil
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest
from support import COMMAND, ROOT, SAMPLES, WEEKS

import mrlang
from mrlang.cli.arguments import value
from mrlang.language.loading.source import library_models


@pytest.mark.parametrize(
    "model", ["closed", "multistate", "occupancy", "nest_survival", "two_event", "tag_returns", "spatial"]
)
def test_a_copy_of_a_library_model_has_no_faults(cli, tmp_path, model):
    """Each has lines that only other data or settings would use."""
    copy = shutil.copy(ROOT / "stdlib" / f"{model}.mr", tmp_path / "mine.mr")
    sample = re.search("# Sample:(.*)", copy.read_text(encoding="utf-8"))[1]
    tables = [f"--data={name}={SAMPLES / file}" for name, file in re.findall(r'(\w+) = "(.+?)"', sample)]
    run = cli("check", copy, *tables)
    assert run.status == 0, run.err


CHECKED = ["multistate", "closed", "removal", "popan", "robust_design", "river_survival"]


@pytest.mark.parametrize("model", library_models())
def test_every_new_study_fits_as_it_is(cli, tmp_path, model):
    assert cli("new", model, tmp_path).status == 0 and cli("new", model, tmp_path).status == 2
    more = ["--out", tmp_path / "out"] if model in CHECKED else ["--checks", "none"]
    run = cli("fit", tmp_path / "study.mr", "--seed", 1, "--json", *more)
    assert run.json["diagnostics"]["reliable"] == (run.status == 0)
    # Fitted alone, the sparsest years of the Oir reach any bound. That warning is the paper's point.
    assert [w["code"] for w in run.json["warnings"] if w["level"] == "unreliable"] in (
        [],
        ["bound"] * (model == "yearly_resight"),
    )
    assert run.json["engine"] == "native" and model in cli("models").out and "Setting" in cli("models", model).out
    quick = cli(
        "fit", tmp_path / "study.mr", "--seed", 1, "--method", "svi", "--draws", 400, "--checks", "none", "--json"
    )
    assert quick.json["approximate"] and quick.json["estimates"].keys() == run.json["estimates"].keys()
    if model in CHECKED:
        assert run.json["checks"] and all(check["passed"] for check in run.json["checks"])
        assert not [warning for warning in run.json["warnings"] if warning["level"] != "note"]
        assert cli("simulate", tmp_path / "out", "--out", tmp_path / "made").status == 0
        assert "<img" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_json_is_the_contract_and_nothing_is_written(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = cli("fit", "pspline", WEEKS, "--json", "--seed", 1)
    assert (run.status, run.err, list(tmp_path.iterdir())) == (0, "", [])
    assert (
        run.json["format"] == 1
        and {"compile", "inference"} <= set(run.json["seconds"])
        and run.json["diagnostics"]["divergences"] == 0
    )
    totals = [run.json["estimates"][name]["estimate"] for name in ("total", "total_with_marked")]
    assert totals[1] - totals[0] == pytest.approx(pd.read_csv(WEEKS).released.sum())


@pytest.mark.parametrize(
    "arguments", [["--help"], ["check", "pspline", str(WEEKS)], ["explain", "pspline", str(WEEKS)]]
)
def test_these_never_import_torch(arguments):
    run = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *arguments], capture_output=True, text=True)
    assert run.returncode == 0 and "torch" not in run.stderr and "pyro" not in run.stderr


@pytest.mark.parametrize("stage", ["syntax", "graph"])
def test_each_stage_prints(cli, stage):
    assert {"syntax": "Block", "graph": "latent noisy_curve"}[stage] in cli(
        "explain", "pspline", WEEKS, "--stage", stage
    ).out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["fit", "nothing.mr"], "no study file `nothing.mr`"),
        (["fit", "pspline"], "the table `data` has no file"),
        (["fit", "pspline", "nothing.csv"], "no file nothing.csv"),
        (["fit", "pspline", WEEKS, "--set", "x"], "NAME=VALUE"),
        (["report", "."], "no saved result"),
        (["fit", "pspline", WEEKS, "--data", "dat=x"], "no table `dat`"),
        (["fit", "pspline", WEEKS, "--read", "date=dmy"], "`dates`"),
        (["models", "splin"], "`pspline`"),
    ],
)
def test_wrong_arguments_exit_2(cli, arguments, cause):
    run = cli(*arguments)
    assert run.status == 2 and cause in run.err


def test_a_bug_is_labelled(cli, monkeypatch):
    monkeypatch.setattr(mrlang.Study, "fit", lambda *_, **__: 1 / 0)
    run = cli("fit", "pspline", WEEKS)
    assert run.status == 1 and "bug in mrlang" in run.err


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("22,39", [22, 39]),
        ("25%", 0.25),
        ("none", None),
        ("Canada mainstem", "Canada mainstem"),
        ("[1,2],[3]", [[1, 2], [3]]),
        ('"a,b",2+', ["a,b", "2+"]),
    ],
)
def test_values_of_settings(text, expected):
    assert value(text) == expected


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_fit_and_writes_nothing(tmp_path):
    code = "from mrlang.inference import nutpie_adapter as a; f = a.Chain.has_made\n"
    code += "a.Chain.has_made = lambda *given: print(flush=True) or f(*given)\n"
    code += "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n" + COMMAND[-1]
    arguments = ["fit", "pspline", str(WEEKS), "--warmup", "1000000", "--chains", "64", "--out", str(tmp_path / "out")]
    with subprocess.Popen(
        [sys.executable, "-c", code, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as run:
        run.stdout.readline()
        time.sleep(0.2)
        run.send_signal(signal.SIGINT)
        assert run.communicate(timeout=60)[1] == "Stopped.\n"
    assert run.returncode == 130 and not list(tmp_path.iterdir())


def test_summary_json_on_disk_is_what_json_prints(cli, tmp_path):
    run = cli("fit", "petersen", WEEKS, "--json", "--out", tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text()) == run.json
