"""Large studies keep their draws compactly, and must report what they otherwise would."""

import numpy as np
import pytest
from support import WEEKS, fit

import mrlang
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
