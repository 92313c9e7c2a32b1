"""The native engine against torch and scipy, its fallback, and its cache."""

import os
import platform
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from pyro.infer.mcmc.util import initialize_model
from scipy import special
from support import COMMAND, LAGS, SAMPLES, WEEKS, assert_same_posterior, codes, fit, season
from test_language import TERMS

import mrlang
from mrlang.engine import artifact, batch, cache, compile, kernel, prepare
from mrlang.engine.artifact import unit_weights
from mrlang.engine.gradient import Unsupported, differentiate
from mrlang.engine.kernel import Kernel, compile_density
from mrlang.engine.recorder import Recorder
from mrlang.engine.tape import LIVE, Tape


def native(function, size):
    tape = Tape()
    recorder, x, view = Recorder(tape), torch.zeros(size, dtype=torch.float64), tape.input("x", (size,), LIVE)
    recorder.track(x, view)
    with torch.no_grad(), recorder:
        value = function(x)
    binary = compile_density(tape, recorder.view(value), differentiate(tape, recorder.view(value), view))
    tape.outputs = {str(start): tape.whole(node) for node, start in binary.layout.inputs.items()} | {
        "value": recorder.view(value)
    }
    kernel = Kernel(binary)

    def run(points):
        outputs = batch.evaluate(tape, tape.outputs, [], points, np.random.default_rng(0), None, 1)
        buffer = kernel.buffer({int(start): x[0] for start, x in outputs.items() if start != "value"})
        return *kernel(points, buffer), outputs["value"]

    return run


WIDE = np.exp(np.linspace(-700, 700, 3001))
POSITIVE = np.exp(np.linspace(-20, 25, 3001))


@pytest.mark.parametrize(
    ("function", "reference", "x", "atol"),
    [
        (torch.exp, np.exp, np.linspace(-707, 708, 3001), 0),
        (torch.expm1, np.expm1, np.r_[-POSITIVE, POSITIVE[POSITIVE < 700]], 0),
        (torch.log, np.log, np.r_[WIDE, 1 + POSITIVE, 1e-310, 0, np.inf, -1], 0),
        (torch.log1p, np.log1p, np.r_[WIDE, -WIDE[WIDE < 1], -1], 0),
        (torch.lgamma, special.gammaln, POSITIVE, 2e-14),
        (torch.erfc, special.erfc, np.linspace(-6, 5, 3001), 0),
    ],
)
def test_vector_maths_has_double_precision(function, reference, x, atol):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(
            native(lambda v: function(v).sum(), 1)(x[:, None])[0], reference(x), rtol=2e-14, atol=atol
        )


def test_digamma_and_the_far_tail_of_erfc():
    np.testing.assert_allclose(
        native(lambda v: v.lgamma().sum(), 1)(POSITIVE[:, None])[1][:, 0],
        special.digamma(POSITIVE),
        rtol=1e-13,
        atol=1e-14,
    )
    x = np.linspace(5, 26, 500)
    np.testing.assert_allclose(native(lambda v: v.erfc().sum(), 1)(x[:, None])[0], special.erfc(x), rtol=1e-12)


def in_place(x):
    y = torch.zeros(4, 3, dtype=torch.float64)
    y[1:, 0] = x[:3]
    y[0] += x[3:6].exp()
    return y.mul_(x[6]).tanh()


@pytest.mark.parametrize(
    "function",
    [
        lambda x: x[:36].reshape(4, 9).logsumexp(0) * x[1:10].flip(0),
        lambda x: torch.cat([x[3:9].exp(), x[:4] ** 3]).cumsum(0).sin(),
        lambda x: (x[:30].reshape(5, 6) @ x[20:32].reshape(6, 2)).softmax(1) ** 2.3,
        lambda x: torch.where(x > 0, x.sigmoid(), torch.nn.functional.softplus(x)).clamp(0.3, 0.7) / x.mean(),
        lambda x: torch.nn.functional.pad(x[torch.tensor([1, 1, 30, 7])], (2, 1)).cos(),
        lambda x: torch.stack([x[::2][:18], x[1::2]]).T.log_softmax(1).cumsum(0),
        lambda x: (x[:, None] * x[None, :16]).erf().sum(1) ** 2,
        in_place,
    ],
)
def test_recorded_functions_match_torch(function):
    points = np.random.default_rng(0).normal(size=(3, 37))
    values, gradients, in_numpy = native(lambda x: function(x).sum(), 37)(points)
    for point, value, gradient, again in zip(points, values, gradients, in_numpy):
        x = torch.tensor(point, requires_grad=True)
        expected = function(x).sum()
        np.testing.assert_allclose([value, again], expected.item(), rtol=1e-12)
        np.testing.assert_allclose(gradient, torch.autograd.grad(expected, x)[0], rtol=1e-10, atol=1e-12)


def test_control_flow_on_parameters_is_refused():
    with pytest.raises(Unsupported, match="Python `if`"):
        native(lambda x: x.sum() if x[0] > 0 else -x.sum(), 2)


@pytest.mark.parametrize("seed", range(16))
def test_random_studies_match_torch(seed):
    rng = random.Random(seed)
    table = pd.read_csv(LAGS).assign(flow=np.linspace(2, 5, 24) ** 2, crew=[1, 2, 3] * 8).astype(float)
    table.loc[rng.sample(range(24), 3), "unmarked"] = np.nan
    term = lambda: rng.choice(TERMS).replace("t.", "data.").replace("jumps_after = 5", "jumps_after = 20")  # noqa: E731
    lines = [
        rng.choice(
            [f"log(abundance) ~ {term()}", "abundance ~ negative_binomial(mean = 5000, shape ~ exponential(rate = 1))"]
        ),
        f"logit(efficiency) ~ {term()}",
        rng.choice(
            [
                f"travel ~ lognormal_travel(location ~ {term()})",
                f"travel ~ nonparametric_travel(logit(arrival) ~ lag_means(lag) + "
                f"{term().replace('normal(mean = 0, sd = 2)', '0')})",
            ]
        ),
        *rng.sample(
            [
                "dispersion ~ gamma(shape = 2, rate = 0.1)",
                "available = [30, 40]",
                "offset ~ normal(0, 1)",
                "independent = true",
            ],
            2,
        ),
    ]
    model = mrlang.parse("use pspline() {\n" + "\n".join(lines) + "\n}", data=table)._model
    engine, notices = prepare.prepare(model)
    points = np.random.default_rng(seed).normal(0, 0.7, (4, engine.dimension))
    assert not notices and np.isfinite(engine.density(points)[0]).all()
    assert (
        compile.disagreement(engine.density(points), compile.Eager(model, unit_weights(model)).density(points)) < 1e-9
    )


@pytest.mark.parametrize(
    ("model", "table"),
    [("pspline_lognormal", LAGS), ("hierarchical_resight", SAMPLES / "oir-spawners.csv")],
)
def test_compiled_draws_equal_those_of_numpy(model, table, monkeypatch):
    study = mrlang.load(model, data=table)._model
    engine, names = prepare.prepare(study)[0], list(study.outputs | study.simulated)
    points = np.random.default_rng(0).normal(0, 0.7, (20, engine.dimension))
    slow, natively, used = engine.evaluate(names, points, np.random.default_rng(1)), batch._natively, []
    monkeypatch.setattr(batch, "COMPILE_ABOVE", 0)
    monkeypatch.setattr(batch, "_natively", lambda *values: used.append(natively(*values)) or used[-1])
    for name, fast in engine.evaluate(names, points, np.random.default_rng(1), cores=2).items():
        np.testing.assert_allclose(fast, slow[name], rtol=1e-9, atol=1e-9, err_msg=name)
    assert len(used) > 1 and None not in used


def test_the_density_is_the_one_that_stock_pyro_builds():
    study = mrlang.load("pspline", data=WEEKS)
    start, potential, *_ = initialize_model(study.pyro_model())
    layout = compile.Eager(study._model, unit_weights(study._model)).layout
    point = np.concatenate([start[name].numpy().ravel() for name in layout])
    assert prepare.prepare(study._model)[0].density(point)[0][0] == pytest.approx(-potential(start).item(), rel=1e-12)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="these are x86 processors")
@pytest.mark.parametrize(
    ("triple", "processor"),
    [(None, "x86-64"), ("x86_64-pc-windows-msvc", "haswell"), ("x86_64-apple-darwin", "haswell")],
)
def test_code_for_other_machines(triple, processor, monkeypatch):
    """The oldest x86 processor's code is run and compared with torch. That for other systems can only be built."""
    model, here = mrlang.load("schooling", data=LAGS)._model, kernel.host()[0]
    monkeypatch.setattr(kernel, "host", lambda: (triple or here, processor, ""))
    if triple:
        monkeypatch.setattr(artifact, "Kernel", lambda binary: None)
        monkeypatch.setattr(compile, "_verify", lambda *_: None)
    code = compile.build(model, compile.Eager(model, unit_weights(model))).artifact.binary.code
    assert code.startswith(b"\x7fELF") == (triple is None and sys.platform == "linux")
    assert (b"_density\0" in code) == ("apple" in (triple or here))


def test_a_mismatch_with_torch_falls_back(monkeypatch):
    from mrlang.engine import lowering

    monkeypatch.setitem(lowering.RULES, "cos", lowering.RULES["sin"])
    study = mrlang.parse("use petersen() { logit(efficiency) ~ intercept() + cos(x) }\nx ~ normal(0, 1)", data=WEEKS)
    engine, (notice,) = prepare.prepare(study._model)
    assert isinstance(engine, compile.Eager) and "differs from torch" in notice.message


def test_an_unknown_operator_falls_back_to_the_same_answer():
    @mrlang.term
    def round_trip(x):
        return torch.tan(torch.atan(x))

    text = "use petersen() {{ logit(efficiency) ~ {} }}\nx ~ normal(-2, 1)"
    slow = fit(mrlang.parse(text.format("round_trip(x)"), data=WEEKS), chains=2, draws=250, warmup=100)
    assert "fallback" in codes(slow) and slow.to_dict()["engine"] == "torch"
    assert_same_posterior(slow, fit(mrlang.parse(text.format("x"), data=WEEKS)), ["total"])


def test_corrected_counts_reuse_the_code_and_change_the_answer(monkeypatch):
    first, second = (mrlang.load("pspline", data=season(seed, total=total)[0]) for seed, total in ((0, 1e5), (1, 3e5)))
    small = fit(first).summary().loc["total", "median"]
    monkeypatch.setattr(compile, "build", lambda *_: pytest.fail("compiled again"))
    prepare._loaded.clear()
    assert 2.5 < fit(second).summary().loc["total", "median"] / small < 3.5
    assert mrlang.load("pspline", data=season(0)[0], jumps_after=9)._model.structure != first._model.structure


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-9] + b"x" * 9, "stale"])
def test_a_bad_cache_entry_is_rebuilt(tmp_path, monkeypatch, damage):
    study = mrlang.load("petersen", data=WEEKS)
    monkeypatch.setenv("MRLANG_CACHE", str(tmp_path))
    prepare._loaded.clear()
    before = fit(study).summary()
    (entry,) = tmp_path.iterdir()
    if damage == "stale":
        monkeypatch.setattr(cache, "_environment", lambda: "another version or processor")
    else:
        entry.write_bytes(damage(entry.read_bytes()))
    assert cache.load(study._model.structure) is None
    prepare._loaded.clear()
    pd.testing.assert_frame_equal(fit(study).summary(), before)
    assert cache.load(study._model.structure) is not None


def test_an_unwritable_cache_does_no_harm(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MRLANG_CACHE", str(tmp_path / "file" / "cache"))
    prepare._loaded.clear()
    assert fit(mrlang.load("petersen", data=WEEKS)).reliable


def test_processes_share_a_cache_and_then_need_no_torch(tmp_path):
    arguments, environment = (
        ["fit", "pspline", str(WEEKS), "--seed", "1"],
        {**os.environ, "MRLANG_CACHE": str(tmp_path)},
    )
    runs = [
        subprocess.Popen([*COMMAND, *arguments], env=environment, stdout=subprocess.PIPE, text=True) for _ in range(2)
    ]
    outputs = [run.communicate()[0] for run in runs]
    third = subprocess.run(
        [COMMAND[0], "-X", "importtime", *COMMAND[1:], *arguments], env=environment, capture_output=True, text=True
    )
    assert "Total" in third.stdout and outputs == [third.stdout] * 2
    assert len(list(tmp_path.iterdir())) == 2  # The parser and the model.
    assert not {"torch", "arviz", "matplotlib"} & {line.split("|")[-1].strip() for line in third.stderr.splitlines()}
