"""`mrlang check FILE` says which models can read a table."""

import pandas as pd
import pytest
from support import SAMPLES, WEEKS

import mrlang
from mrlang.language.loading import source
from mrlang.tables.formats import opened


def test_the_models_that_read_a_table_are_those_that_load_it(cli):
    models = cli("check", WEEKS, "--json").json["models"]
    assert sorted(x["model"] for x in models) == list(source.library_models())
    assert [(x["model"], x["left_out"]) for x in models[:2]] == [("smolt_run", []), ("petersen", ["flow"])]
    for x in models:
        assert cli("check", x["model"], WEEKS).status == (0 if x["reads"] else 2)


def test_a_model_says_what_else_it_needs_and_reads_the_table_once_it_has_that(cli):
    detections, sites = SAMPLES / "simulated-detections.csv", SAMPLES / "simulated-sites.csv"
    alone = mrlang.models_for(detections).loc["river_survival"]
    assert pd.isna(alone.reads) and alone.needs == ("sites",)
    assert mrlang.models_for({"data": detections, "sites": sites}).query("reads").index.tolist() == ["river_survival"]
    run = cli("check", SAMPLES / "simulated-genetics.csv")
    assert run.status == 0 and "No model can read" in run.out and "counted_stocks, counted_total" in run.out


def test_a_model_that_is_added_to_the_library_is_tried(monkeypatch):
    text = '# Flows.\nstudy "Flows"\ndata data\nlevel ~ normal(0, 100)\nobserve data.flow ~ normal(level, 10)\n'
    text += "strata week = data.week\n"
    monkeypatch.setattr(source, "_library", lambda: {"flows": text})
    assert mrlang.models_for(pd.read_csv(WEEKS)).reads.to_dict() == {"flows": True}


def test_the_fault_that_stops_the_right_model_is_shown_and_its_option_is_taken(cli, tmp_path):
    weeks = pd.read_csv(WEEKS)
    weeks.loc[3, "unmarked"] = -999
    weeks.to_csv(path := tmp_path / "weeks.csv", index=False)
    assert any("smolt_run" in line and "-999" in line for line in cli("check", path).out.splitlines())
    assert cli("check", path, "--read", "missing=-999", "--json").json["models"][0]["model"] == "smolt_run"


def test_a_workbook_is_unpacked_once(tmp_path, monkeypatch):
    pd.read_csv(WEEKS).to_excel(path := tmp_path / "weeks.xlsx", index=False)
    calls, read = [], opened.read_workbook
    monkeypatch.setattr(opened, "read_workbook", lambda *given: calls.append(given) or read(*given))
    assert mrlang.models_for(path).reads.equals(mrlang.models_for(WEEKS).reads) and len(calls) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["nowhere.csv"], "there is no file nowhere.csv"), ([WEEKS, "--out", "made"], "this needs a model")],
)
def test_a_fault_that_is_no_one_models_is_given_once(cli, arguments, message):
    run = cli("check", *arguments)
    assert run.status == 2 and run.err.count(message) == 1 and not run.out


def test_an_empty_table_is_not_taken_for_an_empty_study(cli, tmp_path):
    (path := tmp_path / "weeks.csv").touch()
    run = cli("check", path)
    assert run.status == 2 and "study" not in run.err.replace(str(path), "")


def test_a_checked_study_as_json(cli):
    found = cli("check", "petersen", WEEKS, "--json").json
    assert found["tables"]["data"]["rows"] == 24 and "10,353 unmarked" in found["warnings"][-1]["message"]
