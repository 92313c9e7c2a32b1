"""Large studies keep their draws compactly, and must report what they otherwise would."""

import shutil
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
from support import WEEKS, fit

import mrlang
from mrlang import spill
from mrlang.analysis import holding


def test_batches_in_single_precision_hold_the_same_draws(monkeypatch):
    study, options = mrlang.load("pspline", data=WEEKS), {"chains": 2, "draws": 200}
    whole = fit(study, **options).draws()
    for name, value in {"_FEW_VALUES": 0, "_VALUES_AT_ONCE": 7000, "_SMALL_TABLE": 5}.items():
        monkeypatch.setattr(holding, name, value)
    batched = fit(study, **options).draws()
    efficiencies = whole.filter(like="efficiency[").columns
    assert (batched[efficiencies].dtypes == np.float32).all() and batched.total.dtype == np.float64
    assert batched[efficiencies].to_numpy() == pytest.approx(whole[efficiencies].to_numpy(), rel=1e-6)
    assert (batched.filter(like="abundance[").sum(axis=1) == batched.total).all()


@pytest.mark.parametrize("engine", ["native", "pyro"])
def test_draws_kept_on_disk_are_the_same_and_can_be_saved(monkeypatch, tmp_path, engine):
    study = mrlang.load("petersen", data=WEEKS)
    options = {"chains": 2, "draws": 100, "warmup": 100, "engine": engine, "cores": 1}
    monkeypatch.setattr(holding, "_FEW_VALUES", 0)
    in_memory = fit(study, **options).draws()
    monkeypatch.setattr(spill, "_SMALL", 0)
    on_disk = fit(study, **options)
    assert len(spill._MAPS) > 0
    on_disk.save(tmp_path)
    assert on_disk.draws().equals(in_memory) and mrlang.open_result(tmp_path).draws().equals(in_memory)


def test_a_full_disk_is_named_before_sampling(monkeypatch):
    monkeypatch.setattr(spill, "_SMALL", 0)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: SimpleNamespace(free=1000))
    with pytest.raises(mrlang.InputError, match="(?s)temporary files: there is no room.*TMPDIR") as caught:
        fit(mrlang.load("pspline", data=WEEKS))
    assert tempfile.gettempdir() in str(caught.value)
