"""Each operator of the native engine against torch and scipy."""

import itertools

import numpy as np
import pytest
import torch
from scipy import special
from torch.nn import functional

from mrlang.engine import batch, lowering
from mrlang.engine.gradient import Unsupported, differentiate
from mrlang.engine.kernel import Kernel, compile_density
from mrlang.engine.recorder import Recorder
from mrlang.engine.tape import LIVE, Tape


def native(function, size, slope_of=None):
    tape = Tape()
    recorder, x, view = Recorder(tape), torch.zeros(size, dtype=torch.float64), tape.input("x", (size,), LIVE)
    recorder.track(x, view)
    with torch.no_grad(), recorder:
        value, steep = function(x), (slope_of or function)(x)
    binary = compile_density(tape, recorder.view(value), differentiate(tape, recorder.view(steep), view))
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
        (torch.exp, np.exp, np.linspace(-708, 709.78, 3001), 0),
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


SIZES = [1e-300, 1e-20, 1e-8, 0.005, 0.5, 1, 2, 2.5, 3, 10, 25.3, 700, 709.5, 800, 1e8 + 0.25, 1e20, 1e300, np.inf]
EDGES = [0.0, np.nan, *SIZES, *(-x for x in SIZES)]
PLAIN = (
    "neg abs floor sqrt rsqrt reciprocal exp expm1 log log1p sin cos lgamma digamma erf erfc relu sigmoid tanh isnan"
)
PAIRED = "add sub rsub mul div pow maximum minimum clamp_min clamp_max xlogy lt le eq ne gt ge logical_and logical_or"
OF_ONE = {
    **{name: getattr(torch, name) for name in [*PLAIN.split(), "nan_to_num", "logical_not"]},
    **{f"pow {n}": lambda a, n=n: a**n for n in (0, 1, 2, 3, 8, 9, 10, 51, -1, -2, -9, 1.5, -2.5, 1 / 3)},
    **{f"pow of {n}": lambda a, n=n: n**a for n in (0.0, 1.0, 2.0, -2.0)},
    "softplus": functional.softplus,
    "softplus steep": lambda a: functional.softplus(a, beta=3, threshold=40),
    "log_sigmoid_forward": functional.logsigmoid,
    "clamp": lambda a: a.clamp(-2.2, 0.7),
    "_to_copy": lambda a: a.bool(),
    "bitwise_not": lambda a: ~(a > 0),
    "copy": lambda a: torch.zeros((), dtype=torch.bool).copy_(a),
    "fill": lambda a: torch.zeros((), dtype=torch.float64).fill_(a),
}
OF_TWO = {
    **{name: lambda x, name=name: getattr(torch, name)(x[0], x[1]) for name in PAIRED.split()},
    **{name: lambda x, name=name: getattr(torch, name)(x, 0) for name in ("sum", "mean", "amax", "logsumexp")},
    "add truths": lambda x: (x[0] > 0) + (x[1] > 0),
    "bitwise_and": lambda x: (x[0] > 0) & (x[1] > 0),
    "bitwise_or": lambda x: (x[0] > 0) | (x[1] > 0),
    "where": lambda x: torch.where(x[0] > 0, x[0], x[1]),
    "masked_fill": lambda x: x[0].masked_fill(x[1] < 0, 7.0),
    "_softmax": lambda x: x.softmax(0)[0],
    "_log_softmax": lambda x: x.log_softmax(0)[0],
    "cumsum": lambda x: x.cumsum(0)[1],
    "index_add": lambda x: x[:1].index_add(0, torch.tensor([0]), x[1:], alpha=2)[0],
    "dot": lambda x: x[:1].dot(x[1:]),
    "mv": lambda x: x[None, :1].mv(x[1:])[0],
    "mm": lambda x: x[None, :1].mm(x[None, 1:])[0, 0],
    "bmm": lambda x: x[None, None, :1].bmm(x[None, None, 1:])[0, 0, 0],
}
# The engine has no gradient for these, and a term that needs one falls back to torch.
NO_GRADIENT = {"digamma", "amax"}


def test_no_operator_is_left_out():
    """Elsewhere the routines are held to dense algebra or brute force, and the random operators to their laws."""
    others = {*lowering.banded.ALGORITHMS, *lowering.RANDOM_NAMES, "routine", "choose", "and", "or"}
    assert lowering.RULES.keys() - others == {name.split()[0] for name in OF_ONE | OF_TWO}


@pytest.mark.parametrize("name", OF_ONE | OF_TWO)
def test_negatives_zeros_and_extremes_match_torch(name):
    size = 1 if name in OF_ONE else 2
    points = np.array(list(itertools.product(EDGES, repeat=size)))

    def function(x):
        return (OF_ONE[name](x[0]) if size == 1 else OF_TWO[name](x)).double()

    values, gradients, in_numpy = native(function, size, torch.sum if name in NO_GRADIENT else None)(points)
    inputs = [torch.tensor(point, requires_grad=True) for point in points]
    results = [function(x) for x in inputs]
    expected = np.array([result.item() for result in results])
    floor = 2e-14 if name in ("lgamma", "logsumexp", "_log_softmax") else 1e-307
    for ours in (values, in_numpy):
        wrong = ~np.isclose(ours, expected, rtol=1e-12, atol=floor, equal_nan=True)
        assert not wrong.any(), np.c_[points, ours, expected][wrong]
    if name in NO_GRADIENT:
        with pytest.raises(Unsupported, match="gradient"):
            native(function, size)
        return
    slopes = np.array(
        [torch.autograd.grad(y, x)[0] if y.requires_grad else [0.0] * size for x, y in zip(inputs, results)]
    )
    # Torch's own gradients are at fault here: it takes 0 / 0 in the first, and loses digits in the second.
    if name == "xlogy":
        slopes[(points == 0).all(1)] = 0
    if name == "logsumexp":
        slopes = torch.tensor(points).softmax(1).numpy()
    # At a tie there is no slope. We give it all to the value, as torch did until 2.14, which splits it with the bound.
    if name in ("clamp_min", "clamp_max"):
        slopes[points[:, 0] == points[:, 1]] = 1, 0
    # A sampler rejects a point that has no finite value, and asks nothing of its gradient.
    usable = np.isfinite(points).all(1) & np.isfinite(expected)
    same = np.where(np.isfinite(slopes), np.isclose(gradients, slopes, rtol=1e-10, atol=1e-15), ~np.isfinite(gradients))
    wrong = usable & ~same.all(1)
    assert usable.sum() > 10 and not wrong.any(), np.c_[points, gradients, slopes][wrong]


def test_lgamma_of_mixed_signs_in_a_long_loop():
    points = np.random.default_rng(0).uniform(-1, 1, (5, 37)) * 6 + np.arange(5)[:, None] * 2
    values, gradients, _ = native(lambda x: x.lgamma().sum(), 37)(points)
    np.testing.assert_allclose(values, special.gammaln(points).sum(1), rtol=1e-13)
    np.testing.assert_allclose(gradients, special.digamma(points), rtol=1e-11)


def test_bits_of_whole_numbers_are_refused():
    with pytest.raises(Unsupported, match="double precision"):
        native(lambda x: ((x > 0).sum() & 2).double(), 3)
