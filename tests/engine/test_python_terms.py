"""Python terms that do what a recording cannot see, and the checks that catch them."""

import math

import numpy as np
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro import poutine
from pyro.infer.mcmc.util import initialize_model
from support import WEEKS, codes, fit

import mrlang
from mrlang.engine import compile, lowering, prepare, verify
from mrlang.engine.artifact import Native

STUDY = "use petersen() {{ logit(efficiency) ~ intercept() + 0.0001 * b }}\nb ~ normal(0, 1)\n{}"


def study(reported, form="y ~ {}\nreport y"):
    return mrlang.parse(STUDY.format(form.format(reported)), data=WEEKS)


@pytest.mark.parametrize("power", [10, 9, -10, 0])
def test_a_power_of_a_negative_number(power):
    result = fit(study(f"b ^ {power}", "report y = {}"))
    draws = result.draws()
    assert result.to_dict()["engine"] == "native" and (draws["b"] < 0).mean() > 0.4
    np.testing.assert_allclose(draws["y"], draws["b"] ** power, rtol=1e-12)


EXITS = {
    "numpy": lambda x: torch.as_tensor(np.maximum(x.detach().numpy() - 50, 0)),
    "array": lambda x: torch.as_tensor(np.maximum(np.asarray(x.detach()) - 50, 0)),
    "list": lambda x: torch.tensor(max(x.tolist() - 50, 0.0)),
    "math": lambda x: torch.tensor(math.floor(x.detach() / 100) * 1.0),
    "rebuilt": lambda x: (torch.tensor([x.detach(), x.detach()]).sum() - 50).relu(),
}


@pytest.mark.parametrize("way", EXITS)
def test_a_parameter_that_leaves_torch_is_seen_even_where_it_changes_nothing(way):
    @mrlang.term
    def outside(x):
        return EXITS[way](x)

    engine, (notice,) = prepare.prepare(study("outside(b)")._model)
    assert isinstance(engine, compile.Eager) and notice.code == "fallback"


def test_a_term_that_goes_through_numpy_gives_the_right_draws():
    @mrlang.term
    def by_numpy(x):
        return torch.as_tensor(np.exp(x.detach().numpy()))

    result = fit(study("by_numpy(b)"), chains=1, draws=20, warmup=20)
    np.testing.assert_allclose(result.draws()["y"], np.exp(result.draws()["b"]))
    assert "fallback" in codes(result) and result.draws()["y"].nunique() > 5


def test_data_may_go_through_numpy():
    @mrlang.term
    def rated(flow, slope):
        return slope * torch.as_tensor(np.interp(flow.numpy(), [0, 100], [-1, 1]))

    text = "use pspline() { logit(efficiency) ~ intercept() + rated(data.flow, slope ~ normal(0, 1)) }"
    assert isinstance(prepare.prepare(mrlang.parse(text, data=WEEKS)._model)[0], Native)


@pytest.mark.parametrize("reported", ["cos(b)", "cos(run.total / 1000)"])
def test_a_wrong_output_is_caught_even_after_a_random_draw(monkeypatch, reported):
    monkeypatch.setitem(lowering.RULES, "cos", lowering.RULES["sin"])
    engine, (notice,) = prepare.prepare(study(reported, "report y = {}")._model)
    assert isinstance(engine, compile.Eager) and "differs from torch" in notice.message


def test_a_fault_away_from_zero_is_caught(monkeypatch):
    @mrlang.term
    def leaning():
        return pyro.sample("x", dist.Normal(0.0, 1.0)).tanh()

    monkeypatch.setitem(lowering.RULES, "tanh", lambda t, x: lowering._tanh(t, lowering._clamp(t, x, min=-0.5)))
    model = mrlang.parse("use petersen() { logit(efficiency) ~ intercept() + leaning() }", data=WEEKS)._model
    assert "differs from torch" in prepare.prepare(model)[1][0].message


def test_a_fault_that_shows_only_in_the_posterior_rejects_the_fit(monkeypatch):
    @mrlang.term
    def distant():
        return pyro.sample("x", dist.Normal(20.0, 1.0)).relu()

    monkeypatch.setitem(lowering.RULES, "relu", lambda t, x: lowering._clamp(t, x, 0.0, 10.0))
    result = fit(study("distant()"))
    assert "engine-mismatch" in codes(result) and not result.reliable


def test_no_value_on_either_side_is_not_agreement():
    @mrlang.term
    def nowhere(x):
        return (x - 1000).log()

    text = "use petersen() { logit(efficiency) ~ nowhere(b) }\nb ~ normal(0, 1)"
    assert "cannot be checked" in prepare.prepare(mrlang.parse(text, data=WEEKS)._model)[1][0].message
    assert verify._gap(np.array([1, np.nan]), np.array([np.nan, 1])) == np.inf


@pytest.mark.parametrize(
    ("handler", "precision"),
    [
        (lambda: poutine.mask(mask=False), 1),
        (lambda: poutine.mask(mask=torch.tensor([True, False, True])), 3),
        (lambda: poutine.scale(scale=5.0), 16),
        (lambda: poutine.scale(scale=torch.tensor([1.0, 2.0, 5.0])), 9),
    ],
)
def test_masks_and_scales_weigh_a_terms_sites(handler, precision):
    @mrlang.term
    def weighed():
        x = pyro.sample("x", dist.Normal(0.0, 1.0))
        with handler(), pyro.plate("three", 3):
            pyro.sample("seen", dist.Normal(x, 1.0), obs=torch.ones(3))
        return x

    result = fit(made := study("weighed()"))
    row = result.summary().loc["y"]
    assert result.to_dict()["engine"] == "native" and row["sd"] == pytest.approx(precision**-0.5, rel=0.08)
    assert row["estimate"] == pytest.approx(1 - 1 / precision, abs=4 * row["sd"] / row["ess"] ** 0.5)
    start, potential, *_ = initialize_model(made.pyro_model())
    point = np.concatenate([start[name].numpy().ravel() for name in compile.Eager(made._model, []).layout])
    assert prepare.prepare(made._model)[0].density(point)[0][0] == pytest.approx(-potential(start).item(), rel=1e-12)


@pytest.mark.parametrize("kind", [ValueError, ZeroDivisionError])
def test_an_exception_in_a_term_stops_the_fit(capfd, kind):
    @mrlang.term
    def fragile():
        x = pyro.sample("x", dist.Normal(5.0, 1.0))
        if x > 4:
            raise kind("beyond the rating curve")
        return x

    with pytest.raises(mrlang.InputError, match="`fragile` failed: .*beyond the rating curve"):
        fit(study("fragile()"))
    assert capfd.readouterr().err == ""
