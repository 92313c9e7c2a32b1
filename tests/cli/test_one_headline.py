"""Every command leads with the result that `fit` leads with."""

import csv
from dataclasses import replace

import pandas as pd
import pytest
from support import ROOT, SAMPLES, WEEKS

import mrlang
from mrlang import compiler, files
from mrlang.cli import library
from mrlang.experiments.calibrate import reported, watched
from mrlang.experiments.plan.levers import UNCHANGED, levers_of
from mrlang.language.loading import source
from mrlang.language.loading.source import Design

RELEASED = ROOT / "tests" / "released" / "1.1" / "library"
CARCASSES = SAMPLES / "simulated-carcasses.csv"


def test_a_carcass_survey_leads_with_its_escapement_in_every_command(cli):
    by_ml = ["--method", "ml"]
    name, cell = next(iter(cli("fit", "popan", CARCASSES, *by_ml, "--json").json["estimates"].items()))
    assert name == "escapement"
    shown = f"{round(cell['estimate'], -1):,.0f}"
    assert f"escapement {shown}" in " ".join(cli("batch", "popan", CARCASSES, *by_ml).out.split())
    saved = RELEASED / "popan-ml.nc"
    compare = ["compare", "popan", saved, "--data", f"data={CARCASSES}", *by_ml, "--no-rank"]
    rows = cli(*compare, "--json").json["fits"]
    assert [(row["result"], row["median"]) for row in rows] == [(name, pytest.approx(cell["estimate"], rel=1e-3))] * 2
    assert "Escapement" in cli(*compare).out
    study, short = mrlang.load("popan", data=CARCASSES), {"seed": 1, "chains": 1, "draws": 100, "warmup": 100}
    assert study.sensitivity(**short)["quantity"] == name
    assert next(iter(study.calibrate(2, method="ml", seed=1, cores=1)["quantities"])) == name


def test_fits_with_different_headlines_are_named(cli, tmp_path):
    mrlang.load("petersen", data=WEEKS).fit("classical").save(tmp_path)
    run = cli("compare", tmp_path, RELEASED / "popan-ml.nc", "--no-rank")
    assert "Result" in run.out and " total " in run.out and " escapement " in run.out


@pytest.mark.parametrize("model", source.models_in_order())
def test_every_model_has_a_result_and_field_work_to_plan(model, tmp_path):
    files.save(tmp_path, library.starter(model), force=False)
    study = mrlang.load(tmp_path / "study.mr")
    assert watched(study._model, reported(study._model)[:1])
    stated = compiler.stated(replace(study._source, design=Design()))
    assert (levers_of(stated, study._source) == [UNCHANGED]) == bool(stated.plain.outlook)


def test_a_plan_for_a_model_with_no_total(cli):
    flags = ["--marked", "50,800", "--replicates", 2, "--seed", 1, "--cores", 1, "--chains", 1, "--json"]
    plan = cli("plan", "yearly_one_trap", SAMPLES / "oir-smolts.csv", *flags).json
    few, many = (row["cv"] for row in plan["designs"])
    assert plan["quantity"] == "abundance" and few > 2 * many


def test_labels_that_look_like_formulas_come_back_from_a_simulation(cli, tmp_path):
    labels, table = ["+CWT", "-CWT", "=1+1", "@sea"], pd.read_csv(SAMPLES / "simulated-genetics.csv")
    table["stock"] = table.stock.map(dict(zip(table.stock.unique(), labels)))
    table.to_csv(tmp_path / "g.csv", index=False)
    study = tmp_path / "s.mr"
    study.write_text('use genetic_dirichlet(data = "g.csv", counted_stocks = "+CWT", counted_total = 15000)')
    flags = cli("simulate", study, "--seed", 1, "--out", tmp_path / "made").out.splitlines()[-1].split()
    with (tmp_path / "made" / "stocks.csv").open(encoding="utf-8") as file:
        assert not [cell for row in csv.reader(file) for cell in row if cell.strip() in labels]
    again, first = (cli("fit", study, *given, "--method", "classical", "--json").json for given in (flags, []))
    assert list(again["estimates"]) == list(first["estimates"]) and "total[+CWT]" in again["estimates"]
