"""The Python interface, the Pyro callable, and terms written in Python."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO
from pyro.infer.autoguide import AutoMultivariateNormal
from support import WEEKS, assert_recovers, assert_same_posterior, codes, fit, season

import mrlang
from mrlang.language.terms import python


@pytest.fixture(scope="module")
def pooled():
    study = mrlang.load("petersen", data=WEEKS)
    return study, fit(study).summary().loc["total"]


def test_summary_has_the_fields_of_the_json():
    result = fit(mrlang.load("pspline", data=pd.read_csv(WEEKS), jumps_after=[20]))
    estimates, summary = result.to_dict()["estimates"], result.summary()
    assert list(summary.index) == list(estimates) == list(result.draws().columns)
    assert (
        summary.loc["abundance[12]", "median"]
        == estimates["abundance[12]"]["median"]
        == result.draws()["abundance[12]"].median()
    )
    assert {"estimate", "sd", "lower", "median", "upper", "ess", "rhat"} <= set(summary.columns)
    assert (result.draws().filter(like="abundance[").sum(axis=1) == result.draws()["total"]).all()


def test_the_seed_decides_the_draws_and_the_cores_do_not():
    study = mrlang.load("pspline", data=WEEKS)
    first = fit(study, cores=1).draws()
    pd.testing.assert_frame_equal(first, fit(study, cores=3).draws())
    assert not first.equals(fit(study, seed=2).draws())


def test_pyros_own_svi_agrees_and_neither_fit_prints_or_changes_global_state(capfd):
    pyro.clear_param_store()
    pyro.param("mine", torch.ones(1))
    state = torch.get_rng_state()
    study = mrlang.load("petersen", data=WEEKS)
    exact, stock = (
        fit(study, **options).summary().loc["total"]
        for options in ({}, {"method": "svi", "engine": "pyro", "draws": 500})
    )
    assert stock["median"] == pytest.approx(exact["median"], rel=0.02)
    assert stock["sd"] == pytest.approx(exact["sd"], rel=0.25)
    assert capfd.readouterr() == ("", "")
    assert list(pyro.get_param_store().keys()) == ["mine"] and torch.get_default_dtype() == torch.float32
    assert torch.equal(state, torch.get_rng_state())
    pyro.clear_param_store()


def test_fits_from_several_threads():
    studies = [mrlang.load("pspline", data=season(0, weeks=n)[0]) for n in (11, 13, 15)]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(fit, studies))
    for study, result in zip(studies, together):
        pd.testing.assert_frame_equal(result.summary(), fit(study).summary())


def test_stock_mcmc_and_predictive(pooled):
    study, expected = pooled
    pyro.set_rng_seed(0)
    run = MCMC(NUTS(study.pyro_model()), 300, 150, disable_progbar=True)
    run.run()
    total = Predictive(study.pyro_model(), run.get_samples())()["total"]
    assert abs(total.mean() - expected["estimate"]) < 0.4 * expected["sd"] and 0.7 < total.std() / expected["sd"] < 1.3


def test_stock_svi(pooled):
    study, expected = pooled
    pyro.set_rng_seed(0)
    with pyro.get_param_store().scope():
        guide = AutoMultivariateNormal(study.pyro_model())
        svi = SVI(study.pyro_model(), guide, pyro.optim.ClippedAdam({"lr": 0.05, "lrd": 0.997}), Trace_ELBO())
        for _ in range(1000):
            svi.step()
        total = Predictive(study.pyro_model(), guide=guide, num_samples=300)()["total"]
    assert abs(total.mean() - expected["estimate"]) < 0.5 * expected["sd"]


def test_stock_predictive_draws_from_the_priors_as_written():
    lines = (
        "log(abundance) ~ normal(5, 1); logit(efficiency) ~ intercept(normal(-2, 0.5)) + ar1(week, sd = 0.4, "
        "correlation = 0.6)"
    )
    pyro.set_rng_seed(0)
    logits = (
        Predictive(mrlang.parse(f"use pspline() {{ {lines} }}", data=WEEKS).pyro_model(), num_samples=800)()[
            "efficiency"
        ]
        .logit()
        .squeeze()
        .numpy()
    )
    assert logits.mean() == pytest.approx(-2, abs=0.08)
    assert np.var(logits[:, 1:] - logits[:, :-1]) == pytest.approx(2 * 0.16 * 0.4, rel=0.06)


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("petersen", ["total", "efficiency"]),
        pytest.param("pspline", ["total", "abundance[3]", "efficiency[5]"], marks=pytest.mark.slow),
    ],
)
def test_the_pyro_engine_agrees_with_the_native_one(model, names):
    study = mrlang.load(model, data=season(2, weeks=8)[0])
    stock = fit(study, engine="pyro", chains=2, draws=250, warmup=120)
    assert stock.to_dict()["engine"] == "pyro"
    assert_same_posterior(fit(study), stock, names)


def test_a_python_term_runs_natively_and_recovers_its_truth():
    @mrlang.term
    def wave(time, height, period=6.0):
        phase = pyro.sample("phase", dist.Uniform(-1.5, 1.5))
        return height * torch.sin(2 * torch.pi * time / period + phase)

    table, run, _ = season(4, weeks=24)
    chance, rng = 1 / (1 + np.exp(2 - 0.8 * np.sin(2 * np.pi * table.week / 6 + 0.4))), np.random.default_rng(0)
    table = table.assign(recaptured=rng.binomial(table.released, chance), unmarked=rng.binomial(run, chance))
    result = fit(
        mrlang.parse(
            "use pspline() { logit(efficiency) ~ intercept() + wave(week, height ~ half_normal(1)) }", data=table
        )
    )
    assert "fallback" not in codes(result)
    assert_recovers(result, "screw.efficiency.wave.height", 0.8)
    assert_recovers(result, "total", run.sum())


def test_a_package_can_give_a_term_through_an_entry_point(tmp_path):
    (tmp_path / "tides.py").write_text("def tide(week):\n    return 0.1 * week.cos()\n")
    (tmp_path / "tides-1.dist-info").mkdir()
    (tmp_path / "tides-1.dist-info" / "METADATA").write_text("Name: tides\nVersion: 1\n")
    (tmp_path / "tides-1.dist-info" / "entry_points.txt").write_text("[mrlang.terms]\ntide = tides:tide\n")
    code = (
        f"import mrlang; print(mrlang.parse('use pspline() {{ logit(efficiency) ~ intercept() + tide(week) }}', "
        f"data={str(WEEKS)!r}).explain())"
    )
    assert (
        "tide(week)"
        in subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stdout
    )


@pytest.mark.parametrize(
    "options",
    [
        {"method": "gibbs"},
        {"chains": 0},
        {"draws": 1.5},
        {"drawz": 9},
        {"guide": "full"},
        {"method": "classical", "chains": 2},
    ],
)
def test_bad_options(pooled, options):
    with pytest.raises(mrlang.InputError, match=list(options)[-1]):
        pooled[0].fit(**options)


def test_the_message_is_the_command_lines(cli):
    with pytest.raises(mrlang.InputError) as caught:
        mrlang.load("pspline", data=WEEKS, jump_after=3)
    assert cli("fit", "pspline", WEEKS, "--set", "jump_after=3").err == f"{caught.value}\n"


def test_a_users_term_comes_before_the_languages_own(monkeypatch):
    monkeypatch.setattr(python, "REGISTERED", {})

    @mrlang.term
    def intercept(x):
        return x - 2

    own = mrlang.parse("use petersen() { logit(efficiency) ~ intercept(x) }\nx ~ normal(0, 0.001)", data=WEEKS)
    efficiency = fit(own, chains=1).summary()["median"].filter(like="efficiency").iloc[0]
    assert efficiency == pytest.approx(1 / (1 + np.exp(2)), abs=0.001)
    # The library's lines and the default priors keep the language's own, and so have no Python term in them.
    for name in ("normal", "gamma", "half_normal"):
        python.register(name, intercept)
    assert mrlang.parse("use pspline() { logit(efficiency) ~ pspline(week) + iid(week) }", data=WEEKS)._model.structure
