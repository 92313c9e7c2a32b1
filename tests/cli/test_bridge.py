"""The Python half of the R package. `.ci/r` tests it from R. These tests notice a break without R."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from support import WEEKS

import mrlang


@pytest.fixture
def ask(cli, tmp_path):
    def run(action, **request):
        shutil.rmtree(tmp_path / "result", ignore_errors=True)
        empty = {"tables": {}, "settings": {}, "read": {}, "options": {}}
        (tmp_path / "request.json").write_text(json.dumps({"action": action, **empty, **request}))
        done = cli("--from-r", tmp_path)
        assert done.status == 0, done.err
        return json.loads((tmp_path / "reply.json").read_text()) | {"progress": done.out}

    return run


def as_r_sends(frame):
    return {"columns": [{"name": name, "type": "number", "cells": list(map(str, frame[name]))} for name in frame]}


def test_a_fit_its_draws_and_its_plot(ask, tmp_path):
    study = {"study": "pspline", "table": as_r_sends(pd.read_csv(WEEKS))}
    reply = ask("fit", **study, options={"seed": 1, "checks": "none"})
    expected = mrlang.load("pspline", WEEKS).fit(seed=1, checks="none")
    assert reply["result"]["estimates"] == expected.to_dict()["estimates"]
    assert "\tSampling\n" in reply["progress"] and "Total:" in "".join(reply["text"])

    for name in ("saved", "saved1", "saved2"):
        shutil.copytree(tmp_path / "result", tmp_path / name)
    names = ask("draws")["names"]
    columns = np.fromfile(tmp_path / "draws").reshape(len(names), -1)
    assert (columns[names.index("total")] == expected.draws()["total"]).all()
    size = ask("plot")
    assert (tmp_path / "pixels").stat().st_size == 4 * size["height"] * size["width"]
    assert [row["fit"] for row in ask("compare", names=["a", "b"], rank=False)["result"]["fits"]] == ["a", "b"]
    assert ask("open", folder=str(tmp_path / "saved"))["result"] == reply["result"]


def test_looking_at_a_study_and_a_batch(ask):
    study = {"study": "petersen", "table": {"path": str(WEEKS)}}
    assert ask("check", **study)["tables"]["data"][0]["name"] == "week"
    assert "efficiency" in "".join(ask("explain", **study)["text"])
    assert "pspline" in "".join(ask("models")["text"])
    assert "Did you mean `pspline`" in ask("check", study="psplin")["fault"]
    batch = ask(
        "batch", study="petersen", by=[], files=[str(WEEKS)], share=[], force=False, options={"method": "classical"}
    )
    assert batch["rows"][0][batch["header"].index("name")] == "total"
