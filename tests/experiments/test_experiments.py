"""Simulation, calibration, planning and batches, here and on a cluster."""

import json
import os
import runpy
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import COMMAND, EXAMPLES, LAGS, ROOT, SAMPLES, WEEKS, assert_recovers, fit, season

import mrlang
from mrlang.experiments import calibrate

sys.path.insert(0, str(ROOT / "benchmarks"))
import intervals  # noqa: E402

CASES = {case.name: case for case in intervals.CASES}


@pytest.mark.parametrize(
    "model",
    [
        "pspline",
        "pspline_lognormal",
        "pspline_wild_hatchery",
        "yearly_resight",
        "age_jolly_seber",
        "genetic_ar1",
        "petersen",
    ],
)
def test_simulated_tables_are_read_by_fit(cli, tmp_path, model):
    cli("new", model, tmp_path)
    run = cli("simulate", tmp_path / "study.mr", "--seed", 1, "--out", tmp_path / "made")
    flags = run.out.splitlines()[-1].split()
    estimates = cli("fit", tmp_path / "study.mr", *flags, "--seed", 1, "--checks", "none", "--json").json["estimates"]
    truth = json.loads((tmp_path / "made" / "truth.json").read_text())["truth"]
    # Twice a 95% interval's reach, since all of a small model's intervals would miss together once in twenty.
    covered = [
        2 * cell["lower"] - cell["median"] <= truth[name] <= 2 * cell["upper"] - cell["median"]
        for name, cell in estimates.items()
        if cell["lower"] is not None and name in truth
    ]
    assert np.mean(covered) > 0.9
    assert cli("check", tmp_path / "study.mr", *flags).out != cli("check", tmp_path / "study.mr").out


def test_a_stock_that_a_simulated_sample_misses_can_still_be_fitted():
    table = pd.read_csv(SAMPLES / "simulated-genetics.csv").assign(sample_size=5)
    counted = {"counted_stocks": "Mainstem", "counted_total": 19000, "textbook": True}
    made = mrlang.load("genetic_dirichlet", data=table, **counted).simulate(seed=1)
    shares = pd.concat(made["data"]).proportion.astype(float)
    assert 0 < shares.min() < 0.002
    assert mrlang.load("genetic_dirichlet", data=made["data"], **counted | made["settings"]).fit(seed=1).reliable


def test_simulation_from_given_values():
    made = mrlang.load("pspline", data=WEEKS).simulate(values={"abundance": 5000, "efficiency": 0.2}, seed=1)
    table = made["data"]["data"]
    assert abs(table.unmarked.sum() - 24_000) < 4 * np.sqrt(24_000) and made["truth"]["total"] == pytest.approx(
        120_000, rel=0.015
    )
    assert stats.binomtest(int(table.recaptured.sum()), int(table.released.sum()), 0.2).pvalue > 1e-4


def test_simulation_from_a_saved_fit_keeps_the_layout(cli, tmp_path):
    tables = {
        name: SAMPLES / f"tornionjoki-{file}.csv" for name, file in (("data", "days"), ("recaptures", "recaptures"))
    }
    fit(mrlang.load("petersen", data=tables)).save(tmp_path / "fit")
    assert cli("simulate", tmp_path / "fit", "--out", tmp_path / "made", "--seed", 1).status == 0
    refit = fit(mrlang.load("petersen", data={name: tmp_path / "made" / f"{name}.csv" for name in tables}))
    assert_recovers(refit, "total", json.loads((tmp_path / "made" / "truth.json").read_text())["truth"]["total"])


def test_vague_priors_are_named():
    with pytest.raises(
        mrlang.InputError, match=r"run.abundance.pspline.start, screw.efficiency.iid.precision(?s:.*)--value"
    ):
        mrlang.load("pspline", data=WEEKS).simulate(truth="priors")


@pytest.mark.parametrize(
    "name",
    [
        "pspline",
        "genetic_dirichlet",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("hierarchical_one_trap", "age_jolly_seber, survival")
        ),
    ],
)
def test_intervals_cover(name, tmp_path):
    case = CASES[name]
    result = mrlang.parse(case.study, data=case.data).calibrate(
        100, truth="priors", quantities=[case.quantity], seed=1, cores=1, out=tmp_path
    )
    scores, table = result["quantities"], pd.read_csv(tmp_path / "replicates.csv").dropna(subset=["estimate", "sd"])
    assert result["failed"] == 0 and table.replicate.nunique() >= 95
    ranks = [score["ranks"]["p"] for row, score in scores.items() if not row.endswith("[all]")]
    assert min(ranks) > 0.001 / len(ranks)
    errors = (table.truth - table.estimate) / table.sd
    assert is_calibrated(errors) and not any(map(is_calibrated, (errors / 1.6, errors * 1.6, errors + 0.7)))
    covered = ((table.lower <= table.truth) & (table.truth <= table.upper)).mean()
    assert covered == pytest.approx(
        scores.get(f"{case.quantity}[all]", scores.get(case.quantity))["coverage"]["value"], abs=0.02
    )


def is_calibrated(errors):
    """Errors in posterior SDs have a mean of 0 and a mean square of 1, to within what 100 replicates allow.

    Coverage cannot show as much: 100 of 100 is no surprise at 95%, so intervals of any width would pass.
    """
    least, most = stats.chi2.ppf([0.0005, 0.9995], 100) / 100
    return abs(errors.mean()) < 3.3 / np.sqrt(100) and least < (errors**2).mean() < most


def test_a_wrong_model_does_not():
    score = intervals.run(CASES["schooling fish, petersen"], 50, cores=1)[1]
    assert score["coverage"]["value"] < 0.7 and score["ranks"]["p"] < 0.001


def test_failed_fits_are_counted_and_shown(cli, tmp_path):
    pd.DataFrame({"week": [1], "released": [10], "recaptured": [1], "unmarked": [90]}).to_csv(
        tmp_path / "t.csv", index=False
    )
    run = cli("calibrate", "petersen", tmp_path / "t.csv", "--replicates", 30, "--seed", 1, "--cores", 1, "--json")
    assert run.json["failed"] > 0 and run.json["failed"] + run.json["quantities"]["total"]["scored"] == 30
    assert "from the prior" in next(iter(run.json["failures"]))


def test_planning_with_travel():
    small, large = mrlang.load("pspline_nonparametric", data=LAGS).plan(
        marked=[50, 2000], replicates=2, seed=1, cores=1
    )["designs"]
    assert small["cv"] > 2.5 * large["cv"]


@pytest.fixture
def years(tmp_path):
    table = pd.concat([season(year, total=year * 20_000)[0].assign(year=2000 + year) for year in range(1, 5)])
    table.loc[(table.year == 2002) & (table.week == 3), "recaptured"] = 999
    table.to_csv(tmp_path / "years.csv", index=False)
    return table


def test_one_bad_season_does_not_stop_a_batch(cli, years, tmp_path):
    run = cli("batch", "pspline", tmp_path / "years.csv", "--by", "year", "--seed", 1, "--out", tmp_path / "out")
    assert run.status == 3 and "2002 failed" in run.out and "years.csv, row 24" in run.out
    table = pd.read_csv(tmp_path / "out" / "estimates.csv")
    assert table.query("name == 'total'")["median"].tolist() == pytest.approx([20_000, 60_000, 80_000], rel=0.15)
    years.loc[years.recaptured == 999, "recaptured"] = 40
    years.to_csv(tmp_path / "years.csv", index=False)
    assert cli("batch", "pspline", tmp_path / "years.csv", "--by", "year", "--out", tmp_path / "out").status == 0
    assert len((tmp_path / "out" / "journal.jsonl").read_text().splitlines()) == 1 + 4 + 1
    assert cli("batch", "petersen", tmp_path / "years.csv", "--by", "year", "--out", tmp_path / "out").status == 2


def test_a_batch_of_files(tmp_path):
    table = mrlang.batch("petersen", files=[WEEKS, tmp_path / "absent.csv", LAGS], method="classical", cores=1)
    assert table.query("name == 'total'").file.tolist() == [str(WEEKS), str(LAGS)] and table.error.notna().sum() == 1


@pytest.mark.slow
def test_all_battle_creek_seasons_fit(shared):
    tables = {name: shared / "battle-creek" / f"{name}.csv" for name in ("catch", "trials")}
    table = mrlang.batch(EXAMPLES / "battle_creek.mr", tables, by="run_year", seed=1, checks="none")
    totals = table.query("name == 'total'").set_index("run_year")
    assert len(totals) == 18 and totals.error.isna().all() and 80_000 < totals.loc["2010", "median"] < 200_000


def test_a_killed_calibration_resumes(tmp_path, monkeypatch):
    arguments = [
        "calibrate",
        "petersen",
        str(WEEKS),
        "--replicates",
        "60",
        "--cores",
        "1",
        "--seed",
        "3",
        "--out",
        str(tmp_path),
    ]
    journal = tmp_path / "journal.jsonl"
    with subprocess.Popen([*COMMAND, *arguments]) as run:
        while run.poll() is None and (not journal.exists() or journal.read_text().count("\n") < 6):
            time.sleep(0.01)
        run.kill()
    done = journal.read_text().count("\n") - 1
    journal.write_text(journal.read_text() + '{"key": "59", "res')
    study, calls, refit = mrlang.load("petersen", data=WEEKS), [], calibrate.refit
    expected = study.calibrate(60, seed=3, cores=2)
    monkeypatch.setattr(calibrate, "refit", lambda *given: calls.append(1) or refit(*given))
    assert study.calibrate(60, cores=1, out=tmp_path) == expected and 0 < len(calls) == 60 - done < 60


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli, years, tmp_path):
    from distributed import Client

    def start(name, *arguments):
        """Each process has a folder and a cache of its own, and none is given the tables' files."""
        (tmp_path / name).mkdir()
        environment = {**os.environ, "MRLANG_CACHE": str(tmp_path / name)}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        shared = [
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            str(tmp_path / "scheduler.json"),
        ]
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *arguments, *shared], cwd=tmp_path / name, env=environment, **quiet
        )

    processes = [
        start("s", "scheduler", "--port", "0"),
        *(start(name, "worker", "--nthreads", "1", "--no-nanny") for name in "ab"),
    ]
    try:
        with Client(scheduler_file=str(tmp_path / "scheduler.json"), timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            journal = tmp_path / "out" / "journal.jsonl"

            def kill_one():
                while processes[0].poll() is None and (not journal.exists() or journal.read_text().count("\n") < 8):
                    time.sleep(0.01)
                processes[1].kill()

            threading.Thread(target=kill_one, daemon=True).start()
            study = mrlang.load("petersen", data=WEEKS)
            assert study.calibrate(60, seed=1, client=client, out=tmp_path / "out") == study.calibrate(
                60, seed=1, cores=1
            )
            assert processes[1].poll() is not None
            arguments = ["batch", "petersen", tmp_path / "years.csv", "--by", "year", "--seed", 1, "--json"]
            assert cli(*arguments, "--scheduler", client.scheduler.address).json == cli(*arguments, "--cores", 1).json
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_the_appendix_priors_matter_less_in_the_hierarchy(capsys):
    runpy.run_path(str(EXAMPLES / "oir_priors.py"))
    alone, together, _ = (
        {line.split()[0]: float(line.split()[-1]) for line in part.splitlines()[2:]}
        for part in capsys.readouterr().out.strip().split("\n\n")
    )
    for year in ("1987", "1990", "1994"):
        assert alone[year] - 1 > 3 * (together[year] - 1) and alone[year] > 1.5 > alone["1995"]
