"""What a saved result holds of its study, and how that study runs again under a later library."""

import hashlib
import json
import re
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest
from support import LAGS, ROOT, SAMPLES, WEEKS, fit

import mrlang
from mrlang import files
from mrlang.analysis.portable import used_columns
from mrlang.analysis.record import Record
from mrlang.analysis.summary import row_names
from mrlang.cli import library
from mrlang.language.loading import source
from mrlang.report.restore import study_of
from mrlang.report.sheets import columns_of

RELEASED = ROOT / "tests" / "released" / "1.1" / "library"
BY_LIKELIHOOD = [path for path in sorted(RELEASED.glob("*.nc")) if path.stem.endswith(("-ml", "-classical"))]
BY_SAMPLING = [path for path in sorted(RELEASED.glob("*.nc")) if path not in BY_LIKELIHOOD]
PHONE = "call 555-0142"


def everything_in(folder):
    return b"".join(path.read_bytes() for path in folder.iterdir()).decode("latin-1")


def change_the_record(path, change):
    with h5py.File(path, "a") as file:
        document = json.loads(file["mrlang/record"][()])
        change(document)
        file["mrlang/record"][()] = json.dumps(document)


def change_the_library(monkeypatch, **texts):
    changed = source._library() | texts
    monkeypatch.setattr(source, "_library", lambda: changed)


@pytest.mark.parametrize("path", BY_SAMPLING, ids=lambda path: path.stem)
def test_a_released_result_of_each_model_compiles_to_the_same_results(path):
    saved = mrlang.open_result(path)
    assert list(saved.draws()) == list(saved.summary().index)
    model = saved.study()._model
    assert set(saved.summary().index) <= {name for quantity in model.results.quantities for name in row_names(quantity)}
    assert not model.remarks.bayesian_faults
    # The models of animals are refitted below. The others must see the very same observations.
    if path.stem == "run_forecast":
        # It has since come to observe the dates of the later fish too.
        count, early = (x.values.known for x in model.joint.observed[:2])
        then = np.concatenate([early, count[-1:], count[:-1] - early])
        assert hashlib.sha256(then.tobytes()).hexdigest() == saved._record.about["data"]
        return
    assert path.with_stem(f"{path.stem}-ml").exists() or model.fingerprint() == saved._record.about["data"]


@pytest.mark.parametrize("path", BY_LIKELIHOOD, ids=lambda path: path.stem)
def test_a_released_result_is_refitted_to_the_same_estimates(path):
    saved = mrlang.open_result(path)
    then, now = saved.summary().dropna(subset="sd"), saved.study().fit(saved.to_dict()["method"]).summary()
    assert len(then) > 1
    # Release 1.1 took sites that borrow from each other at their most likely capture, which gave too few fish.
    corrected = then.filter(regex="^(total|abundance)", axis=0).index if path.stem == "removal-ml" else []
    assert (now.loc[corrected, "estimate"] > then.loc[corrected, "estimate"]).all()
    for name, row in then.drop(corrected).iterrows():
        assert now.loc[name, "estimate"] == pytest.approx(row["estimate"], abs=0.02 * row["sd"] + 1e-6), name


def test_format_1_is_saved_again_with_nothing_lost(tmp_path):
    old = mrlang.open_result(RELEASED / "pspline_lognormal.nc")
    old.save(tmp_path)
    new = mrlang.open_result(tmp_path)
    assert new.to_dict() == old.to_dict() and new._record.about == old._record.about
    assert new._record.source.imports == old._record.source.imports
    pd.testing.assert_frame_equal(new.draws(), old.draws())
    pd.testing.assert_frame_equal(new.study().tables()["data"], old.study().tables()["data"])
    assert len(old._record.log_likelihood) > 1
    for before, after in zip(old._record.log_likelihood, new._record.log_likelihood, strict=True):
        assert (before.key, before.strata) == (after.key, after.strata)
        np.testing.assert_array_equal(before.draws, after.draws)


@pytest.mark.parametrize("study", ["petersen", "s.mr"])
def test_the_librarys_text_is_a_record_and_is_never_compiled(study, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.mr").write_text("use petersen()")
    first = cli("fit", study, WEEKS, "--method", "classical", "--out", "out", "--json").json

    def spoil(document):
        document["study"]["imports"]["library:petersen.mr"] = "withdrawn_kind x { }"
        document["study"]["text"] = document["study"]["imports"][document["study"]["file"]]

    change_the_record("out/posterior.nc", spoil)
    assert cli("fit", "out", "--method", "classical", "--json").json["estimates"] == first["estimates"]
    assert cli("report", "out").status == 0 and "withdrawn_kind" in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )


def test_only_format_1_is_read_as_the_textbooks_model(tmp_path, monkeypatch):
    mrlang.open_result(RELEASED / "petersen.nc").save(tmp_path / "migrated")
    mrlang.load("petersen", data=WEEKS).fit("classical").save(tmp_path / "new")
    assert "textbook" not in mrlang.open_result(RELEASED / "petersen.nc").study()._given.settings
    change_the_library(monkeypatch, petersen=source.library_text("petersen") + "\nsetting textbook = false\n")
    paths = (RELEASED / "petersen.nc", tmp_path / "migrated", tmp_path / "new")
    assert [mrlang.open_result(x).study()._given.settings.get("textbook") for x in paths] == [True, True, None]


def test_a_saved_table_stands_for_the_input_that_it_was_made_from(monkeypatch):
    saved = mrlang.open_result(RELEASED / "popan-ml.nc")
    assert list(saved._record.source.tables) == ["statistics"]
    text = 'study "Later"\ndata data\ndata statistics = capture_summary(data)\nstrata time = data.occasion\n'
    change_the_library(monkeypatch, popan=f"{text}rate ~ half_normal(1000)\nobserve data.caught ~ poisson(rate)")
    caught = saved._record.source.tables["statistics"].frame().caught
    assert saved.study().fit("ml").summary().loc["rate", "estimate"] == pytest.approx(caught.mean(), rel=1e-4)


def test_a_saved_table_never_hides_a_table_or_a_setting_that_it_was_made_from(cli, tmp_path):
    flags = ["--method", "ml", "--json"]
    table = pd.read_csv(SAMPLES / "simulated-matrix.csv")
    table.iloc[:, 1:] *= 2
    table.to_csv(tmp_path / "twice.csv", index=False)
    fresh = cli("fit", "darroch", tmp_path / "twice.csv", *flags).json["estimates"]
    for given in ([tmp_path / "twice.csv"], ["--data", f"data={tmp_path / 'twice.csv'}"]):
        assert cli("fit", RELEASED / "darroch.nc", *given, *flags).json["estimates"] == fresh
    run = cli("check", RELEASED / "darroch.nc", "--set", "pool_releases=[[1,2]]")
    assert run.status == 2 and "--data data=FILE" in run.err


def test_tables_that_were_handed_over_are_not_worked_out_again(cli, tmp_path):
    made = mrlang.load("darroch", data=SAMPLES / "simulated-matrix.csv").tables()
    made["catches"]["unmarked"] *= 2
    first = mrlang.load("darroch", data=made).fit("ml")
    assert first.study().fit("ml").to_dict()["estimates"] == first.to_dict()["estimates"]


# Every column of a recovery matrix is a stratum, so it has none to leave out.
@pytest.mark.parametrize("model", [model for model in source.models_in_order() if model != "darroch"])
def test_a_column_that_was_left_out_is_not_kept(model, tmp_path):
    files.save(tmp_path, library.starter(model), force=False)
    for path in tmp_path.glob("*.csv"):
        pd.read_csv(path, dtype=str).assign(contact=PHONE).to_csv(path, index=False)
    study = mrlang.load(tmp_path / "study.mr")
    kept = used_columns(study._source.tables)
    assert PHONE not in str([columns_of(table) for table in kept.values()])
    again = mrlang.Study(study_of(Record({}, {}, replace(study._source, tables=kept))))._model
    assert again.structure == study._model.structure
    for before, after in zip(study._model.data, again.data, strict=True):
        np.testing.assert_array_equal(before, after)


@pytest.mark.parametrize("column", ["date", "interval_days"])
def test_a_column_that_spaces_the_occasions_is_kept(column, tmp_path):
    table = mrlang.load("popan", data=SAMPLES / "simulated-carcasses.csv").tables()["statistics"]
    days = pd.Series([0, 3, 10, 14, 28, 30, 37])
    table[column] = pd.Timestamp("2021-09-01") + pd.to_timedelta(days, "D") if column == "date" else -days.diff(-1)
    first = mrlang.load("cjs", data=table, survival_by=None).fit("ml")
    first.save(tmp_path)
    assert "unevenly spaced" in str(first.to_dict()["warnings"])
    again = mrlang.open_result(tmp_path).study().fit("ml")
    pd.testing.assert_frame_equal(again.summary(), first.summary())


def test_no_file_holds_a_left_out_column_or_a_whole_path(cli, tmp_path):
    home, far = tmp_path / "A Biologist" / "river", tmp_path / "Far Away" / "shared"
    for folder in (home / "more", far):
        folder.mkdir(parents=True)
    pd.read_csv(WEEKS).drop(index=5).assign(contact=PHONE).to_csv(far / "weeks.csv", index=False)
    (far / "priors.mr").write_text('import "../../A Biologist/river/more/priors.mr"\nprior level() { return base() }')
    (home / "more" / "priors.mr").write_text("prior base() { return intercept() }")
    (home / "s.mr").write_text(
        f"import '{far / 'priors.mr'}'  # From {far / 'notes.txt'}\n"
        f"use petersen(data = '{far / 'weeks.csv'}') {{ logit(efficiency) ~ level() }}"
    )
    first = cli("fit", home / "s.mr", "--method", "ml", "--out", tmp_path / "fit", "--json").json
    assert "`contact`" in str(first["warnings"])
    assert cli("simulate", home / "s.mr", "--out", tmp_path / "simulate").status == 0
    assert cli("check", home / "s.mr", "--out", tmp_path / "check").status == 0
    for name in ("fit", "simulate", "check"):
        assert not re.search(f"{PHONE}|Biologist|Far Away|{tmp_path.name}", everything_in(tmp_path / name)), name
    assert cli("fit", tmp_path / "fit", "--method", "ml", "--json").json["estimates"] == first["estimates"]


def test_a_column_that_format_1_kept_is_not_simulated():
    saved = mrlang.open_result(RELEASED / "petersen.nc")
    assert "flow" in saved.study().tables()["data"] and "flow" not in saved.study().simulate(seed=1)["data"]["data"]


@pytest.mark.parametrize(
    "line", ['data secret = "secret.csv"\nreport leaked = sum(secret.released)', 'import "secret.mr"']
)
def test_a_saved_result_reads_no_file(line, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "secret.csv").write_bytes(WEEKS.read_bytes())
    (tmp_path / "secret.mr").write_text("setting x = 1")
    mrlang.parse("use petersen()", data=WEEKS).fit("classical").save("out")
    change_the_record("out/posterior.nc", lambda document: document["study"].update(text=f"use petersen()\n{line}"))
    run = cli("check", "out")
    assert run.status == 2 and "a saved result reads no files" in run.err
    assert mrlang.parse(f"use petersen()\n{line}", data=WEEKS)


def test_every_file_that_a_study_reads_is_named(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "river").mkdir()
    for path in ("river/weeks.csv", "elsewhere.csv"):
        (tmp_path / path).write_bytes(WEEKS.read_bytes())
    (tmp_path / "river" / "more.mr").write_text('data other = "../elsewhere.csv"')
    text = 'use petersen(data = "weeks.csv")'
    (tmp_path / "river" / "plain.mr").write_text(text)
    (tmp_path / "river" / "s.mr").write_text(f'import "more.mr"\n{text}\nreport taken = sum(other.released)')
    assert "The study read" not in cli("check", "river/plain.mr").out
    said = " ".join(cli("check", "river/s.mr").out.replace("\\", "/").split())
    assert "Read from weeks.csv" in said and "The study read river/more.mr, river/../elsewhere.csv." in said


@pytest.mark.parametrize(("model", "table"), [("pspline_lognormal", LAGS), ("jolly_seber", SAMPLES / "frome-pike.csv")])
def test_arviz_gives_our_loo(model, table, tmp_path):
    result = fit(mrlang.load(model, data=table), checks="quick")
    result.save(tmp_path)
    ours = mrlang.compare({"fitted": result, "opened": mrlang.open_result(tmp_path)})["fits"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        theirs = arviz.loo(arviz.from_netcdf(tmp_path / "posterior.nc"))
    assert ours[0]["elpd_loo"] == ours[1]["elpd_loo"] and theirs.n_data_points == ours[0]["units"]
    # ArviZ allows for the draws' autocorrelation when it chooses the tail to smooth.
    assert theirs.elpd_loo == pytest.approx(ours[0]["elpd_loo"], rel=0.01)
