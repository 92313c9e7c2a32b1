"""Densities and samplers against scipy or exact arithmetic, and banded algebra against dense."""

import mpmath
import numpy as np
import pytest
import torch
from scipy import interpolate, special, stats

from mrlang.graph.laws import continuous, counts, placed, shares
from mrlang.language.terms.spline import cubic_basis
from mrlang.program import operators
from mrlang.program.backend import TORCH

LAWS = [
    (continuous.Normal, {"mean": 1, "sd": 2}, stats.norm(1, 2)),
    (continuous.StudentT, {"df": 3, "centre": 1, "width": 2}, stats.t(3, 1, 2)),
    (continuous.Gamma, {"shape": 0.7, "rate": 2}, stats.gamma(0.7, scale=0.5)),
    (continuous.InverseGamma, {"shape": 3, "rate": 2}, stats.invgamma(3, scale=2)),
    (continuous.Uniform, {"least": -1, "most": 3}, stats.uniform(-1, 4)),
    (shares.Beta, {"a": 1, "b": 1}, stats.logistic()),
    (shares.Beta, {"a": 12.5, "b": 1}, stats.genlogistic(12.5, -np.log(12.5))),
    (counts.Poisson, {"log_mean": 2}, stats.poisson(np.exp(2))),
    (counts.NegativeBinomial, {"log_mean": np.log(30), "shape": 0.5}, stats.nbinom(0.5, 0.5 / 30.5)),
    (counts.NegativeBinomial, {"log_mean": np.log(30), "shape": 1e18}, stats.poisson(30)),
    (counts.Binomial, {"count": 40, "log_hit": np.log(0.2), "log_miss": np.log(0.8)}, stats.binom(40, 0.2)),
    (counts.BetaBinomial, {"count": 40, "a": 0.6, "b": 3}, stats.betabinom(40, 0.6, 3)),
    (counts.BetaBinomial, {"count": 40, "a": 2e17, "b": 8e17}, stats.binom(40, 0.2)),
    (counts.Hypergeometric, {"size": 30, "marked": 22, "examined": 12}, stats.hypergeom(30, 22, 12)),
    (counts.Hypergeometric, {"size": 9000, "marked": 700, "examined": 5000}, stats.hypergeom(9000, 700, 5000)),
]


def tensor(x):
    return torch.tensor(np.asarray(x), dtype=torch.float64)


@pytest.mark.parametrize(("law", "parameters", "reference"), LAWS)
def test_density_and_draws(law, parameters, reference):
    given = {key: tensor(x) for key, x in parameters.items()} | (
        {"most": parameters["examined"]} if law is counts.Hypergeometric else {}
    )
    x = reference.ppf(np.linspace(0.001, 0.999, 40))
    expected = reference.logpmf(x) if hasattr(reference.dist, "pmf") else reference.logpdf(x)
    np.testing.assert_allclose(law.density(TORCH, tensor(x), **given), expected, rtol=1e-10, atol=1e-11)
    torch.manual_seed(0)
    draws = law.sample(TORCH, tensor(np.zeros(20_000)), **given).numpy()
    assert abs((draws[:, None] <= x).mean(0) - reference.cdf(x)).max() < 4 * 0.5 / np.sqrt(len(draws))


def test_beta_binomial_where_the_textbook_form_cancels():
    n, a, b = 400, mpmath.mpf("0.9"), mpmath.mpf("1e13")
    with mpmath.workdps(60):
        exact = [
            float(mpmath.log(mpmath.binomial(n, k) * mpmath.beta(k + a, n - k + b) / mpmath.beta(a, b))) for k in (0, 1)
        ]
    ours = counts.BetaBinomial.density(TORCH, tensor([0, 1]), tensor(n), tensor(0.9), tensor(1e13))
    np.testing.assert_allclose(ours, exact, atol=1e-11)


def test_multinomial_and_dirichlet():
    rows, chances, count = np.array([0, 0, 0, 1, 1]), np.array([0.1, 0.3, 0.2, 0.5, 0.05]), [20, 9]
    expected = [
        stats.multinomial.logpmf([2, 5, 4, 9], 20, [0.1, 0.3, 0.2, 0.4]),
        stats.multinomial.logpmf([3, 0, 6], 9, [0.5, 0.05, 0.45]),
    ]
    np.testing.assert_allclose(
        counts.Multinomial.density(TORCH, tensor([2, 5, 4, 3, 0]), tensor(count), tensor(chances), rows), expected
    )
    torch.manual_seed(0)
    draws = np.array(
        [counts.Multinomial.sample(TORCH, None, tensor(count), tensor(chances), rows).numpy() for _ in range(3000)]
    )
    np.testing.assert_allclose(draws.mean(0), chances * np.take(count, rows), atol=0.15)
    assert np.cov(draws[:, 1], draws[:, 2])[0, 1] == pytest.approx(-20 * 0.3 * 0.2, abs=0.3)
    ours = shares.Dirichlet.density(TORCH, tensor([0.2, 0.7, 0.1]), tensor([1.5, 4, 0.3]))
    assert ours == pytest.approx(stats.dirichlet.logpdf([0.2, 0.7, 0.1], [1.5, 4, 0.3]))


def test_the_wall_coordinate_keeps_its_normal_prior():
    walls = {"middle": tensor(0.3), "reach": tensor(0.35), "thickness": tensor(0.004)}
    v = tensor(np.linspace(-20, 20, 80_001))
    density = placed.WalledNormal.density(TORCH, v, tensor(0.5), tensor(0.3), **walls).exp().numpy()
    np.testing.assert_allclose(
        density.cumsum() * 0.0005, special.ndtr((placed.walled(v, **walls)[0].numpy() - 0.5) / 0.3), atol=5e-4
    )


def dense(band):
    return sum(torch.diag(band[d:, d], -d) for d in range(band.shape[1]))


def test_banded_algebra_and_its_gradients_match_dense():
    torch.manual_seed(0)
    band = (torch.rand(9, 4, dtype=torch.float64) + tensor([6, 0, 0, 0])).requires_grad_()
    right = torch.randn(9, dtype=torch.float64, requires_grad=True)
    factor = operators.routine("cholesky", band, band)
    ours = (
        operators.routine("solve_transposed", factor, operators.routine("solve", factor, right)).sin().sum()
        + factor[:, 0].log().sum()
    )
    matrix = dense(band) + dense(band).tril(-1).T
    theirs = torch.linalg.solve(matrix, right).sin().sum() + torch.logdet(matrix) / 2
    torch.testing.assert_close(ours, theirs)
    torch.testing.assert_close(torch.autograd.grad(ours, (band, right)), torch.autograd.grad(theirs, (band, right)))


@pytest.mark.parametrize(("count", "inner"), [(3, [2]), (7, [4]), (8, [5]), (9, [5]), (10, [5, 9]), (14, [5, 9, 13])])
def test_spline_basis_has_the_knots_of_btspas(count, inner):
    first, values, size = cubic_basis(count, 4)
    ours = np.zeros((count, size))
    np.put_along_axis(ours, first[:, None] + np.arange(4), values, 1)
    knots = [0] * 4 + inner + [count + 1] * 4
    np.testing.assert_allclose(
        ours, interpolate.BSpline.design_matrix(np.arange(1.0, count + 1), knots, 3).toarray(), atol=1e-14
    )
