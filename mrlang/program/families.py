"""Every probability law, once: its log density and a way to draw from it.

These forms stay accurate where the textbook ones cancel, such as a beta-binomial whose dispersion is near infinite.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mrlang.program import operators

_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_SHIFT = 8


@dataclass(frozen=True)
class Family:
    """`draw` takes a tensor of zeros, for its shape, and then the same parameters as `log_density`."""

    log_density: Callable[..., Tensor] | None
    draw: Callable[..., Tensor]


def _stirling_series(x: Tensor) -> Tensor:
    inverse = 1 / x
    square, total = inverse * inverse, _STIRLING[-1]
    for coefficient in _STIRLING[-2::-1]:
        total = total * square + coefficient  # type: ignore[assignment]
    return total * inverse


def _stirling_error(x: Tensor) -> Tensor:
    """lgamma(x) less Stirling's approximation to it."""
    small = x.clamp(max=_SHIFT)
    exact = torch.lgamma(small) - (small - 0.5) * small.log() + small - _LOG_ROOT_2PI
    return torch.where(x < _SHIFT, exact, _stirling_series(x.clamp(min=_SHIFT)))


def _rising(x: Tensor, n: Tensor) -> tuple[Tensor, Tensor]:
    """x (x + 1) ... (x + n - 1) / (x + 8)^n, which tends to 1 as x grows, as exp(first) * second."""
    x = x.clamp(1e-30, 1e30)
    y = x + _SHIFT

    def eight_from(z: Tensor) -> Tensor:
        pair = z * (z + 7)
        return pair * (pair + 6) * ((pair + 10) * (pair + 12))

    exponent = (y + n - 0.5) * torch.log1p(n * (1 / y)) - n + (_stirling_series(y + n) - _stirling_series(y))
    return exponent, eight_from(x) / eight_from(x + n)


def _log_choose(n: Tensor, k: Tensor) -> Tensor:
    return torch.lgamma(n + 1) - torch.lgamma(k + 1) - torch.lgamma(n - k + 1)


def _tame(x: Tensor) -> Tensor:
    """Far out in a prior or a warm-up, a parameter can overflow. Torch's samplers would raise."""
    return torch.nan_to_num(x).clamp(0, 1e18)


def _draw_gamma(like: Tensor, shape: Tensor, rate: Tensor | float = 1.0) -> Tensor:
    return torch._standard_gamma(_tame(like + shape)) / rate


def _draw_beta(like: Tensor, a: Tensor, b: Tensor) -> Tensor:
    first = _draw_gamma(like, a) + 1e-300
    return first / (first + _draw_gamma(like, b))


def _draw_binomial(like: Tensor, count: Tensor, chance: Tensor) -> Tensor:
    return torch.binomial(_tame(like + count), _tame(like + chance).clamp(max=1))


def _normal(x: Tensor, mean: Tensor, sd: Tensor) -> Tensor:
    return -0.5 * ((x - mean) / sd) ** 2 - sd.log() - _LOG_ROOT_2PI


def _easing(reach: Tensor, thickness: Tensor) -> tuple[Tensor, Tensor]:
    """`unit * asinh(gain * y)` leaves thin walls where they are, and takes the log of distances beyond them."""
    unit = reach / 2 + 10 * thickness**2
    return unit, (torch.expm1(reach / unit) - torch.expm1(-reach / unit)) / (2 * reach)


def _walled(v: Tensor, middle: Tensor, reach: Tensor, thickness: Tensor) -> tuple[Tensor, Tensor]:
    """A value and its slope in v, where v is the mean of asinh((y - wall) / thickness) over two walls.

    Outside the walls y grows exponentially, which would make a cliff of the prior. Easing it undoes that.
    """
    up, down = v.exp(), (-v).exp()
    cosh, tanh = (up + down) / 2, (up - down) / (up + down)
    length = ((thickness * cosh) ** 2 + reach**2).sqrt()
    y, slope = tanh * length, length / cosh**2 + (tanh * thickness * cosh) ** 2 / length
    (unit, gain), side = _easing(reach, thickness), 1 - 2 * (v < 0).double()
    root = (1 + (gain * y) ** 2).sqrt()
    return middle + side * unit * (side * gain * y + root).log(), slope * unit * gain / root


def between_walls(v: Tensor, middle: Tensor, reach: Tensor, thickness: Tensor) -> Tensor:
    return _walled(v, middle, reach, thickness)[0]


def _walled_normal(v: Tensor, mean: Tensor, sd: Tensor, **walls: Tensor) -> Tensor:
    x, slope = _walled(v, **walls)
    return _normal(x, mean, sd) + slope.log()


def _draw_walled_normal(
    like: Tensor, mean: Tensor, sd: Tensor, middle: Tensor, reach: Tensor, thickness: Tensor
) -> Tensor:
    unit, gain = _easing(reach, thickness)
    gap = torch.sinh((mean + sd * torch.randn_like(like) - middle) / unit) / gain
    return (torch.asinh((gap - reach) / thickness) + torch.asinh((gap + reach) / thickness)) / 2


def _student_t(x: Tensor, df: Tensor, centre: Tensor, width: Tensor) -> Tensor:
    constant = torch.lgamma((df + 1) / 2) - torch.lgamma(df / 2) - 0.5 * torch.log(df * math.pi) - width.log()
    return constant - (df + 1) / 2 * torch.log1p(((x - centre) / width) ** 2 / df)


def _gamma(x: Tensor, shape: Tensor, rate: Tensor) -> Tensor:
    return shape * rate.log() - torch.lgamma(shape) + (shape - 1) * x.log() - rate * x


def _beta_offset(x: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """The density of logit(p) - log(a / b), where p is Beta(a, b)."""
    size = a + b
    constant = (
        0.5 * torch.log(a * b / size) - _LOG_ROOT_2PI + _stirling_error(size) - _stirling_error(a) - _stirling_error(b)
    )
    # The two sides mirror each other, and each is written so that nothing overflows.
    near = torch.where(x > 0, b, a)
    return constant - near * x.abs() - size * torch.log1p(near / size * torch.expm1(-x.abs()))


def _negative_binomial(x: Tensor, log_mean: Tensor, shape: Tensor) -> Tensor:
    exponent, factor = _rising(shape, x)
    rising = exponent + factor.log() + x * torch.log1p(_SHIFT / shape)
    return rising - torch.lgamma(x + 1) + x * log_mean - (x + shape) * torch.log1p(log_mean.exp() / shape)


def _beta_binomial(x: Tensor, count: Tensor, a: Tensor, b: Tensor) -> Tensor:
    """Arranged to take few logs, since it runs over every release and lag."""
    hits, misses, both = _rising(a, x), _rising(b, count - x), _rising(a + b, count)
    binomial = _log_choose(count, x) - x * torch.log1p(b * (1 / (a + _SHIFT)))
    binomial = binomial - (count - x) * torch.log1p(a * (1 / (b + _SHIFT)))
    return binomial + (hits[0] + misses[0] - both[0]) + (hits[1] * misses[1] / both[1]).log()


def _hypergeometric(x: Tensor, size: Tensor, marked: Tensor, examined: Tensor, most: int) -> Tensor:
    return _log_choose(marked, x) + _log_choose(size - marked, examined - x) - _log_choose(size, examined)


def _draw_hypergeometric(like: Tensor, size: Tensor, marked: Tensor, examined: Tensor, most: int) -> Tensor:
    size, marked, examined = ((like + x)[..., None] for x in (size, marked, examined))
    count = torch.arange(most + 1, dtype=torch.float64)
    possible = torch.minimum(torch.maximum(count, examined + marked - size), torch.minimum(marked, examined))
    return operators.choose(
        torch.where(count == possible, _hypergeometric(possible, size, marked, examined, most), -1e30)
    )


def _row_sums(x: Tensor, rows: np.ndarray) -> Tensor:
    return torch.zeros(rows[-1] + 1, dtype=torch.float64).index_add(0, torch.from_numpy(rows), x)


def _multinomial(x: Tensor, count: Tensor, chances: Tensor, rows: np.ndarray) -> Tensor:
    """Cells are in order of row. Each row has one more, unlisted, for the animals in none of them."""
    rest = count - _row_sums(x, rows)
    constant = torch.lgamma(count + 1) - torch.lgamma(rest + 1) - _row_sums(torch.lgamma(x + 1), rows)
    return constant + _row_sums(x * chances.log(), rows) + rest * (1 - _row_sums(chances, rows)).clamp(min=1e-300).log()


def _draw_multinomial(like: Tensor, count: Tensor, chances: Tensor, rows: np.ndarray) -> Tensor:
    """Split each row's animals between halves of its cells, again and again."""
    place = np.arange(len(rows)) - np.searchsorted(rows, rows)
    width = 2 ** int(place.max()).bit_length()
    cell = torch.from_numpy(rows * width + place)
    table = torch.zeros(len(count) * width, dtype=torch.float64).index_add(0, cell, chances)
    drawn = _draw_binomial(torch.zeros_like(count), count, _row_sums(chances, rows) + 1e-14)
    while len(drawn) < len(table):
        halves = table.reshape(len(drawn), 2, -1).sum(2)
        first = _draw_binomial(torch.zeros_like(drawn), drawn, halves[:, 0] / halves.sum(1).clamp(min=1e-300))
        drawn = torch.stack([first, drawn - first], 1).reshape(-1)
    return drawn[cell]


def _dirichlet(x: Tensor, concentration: Tensor) -> Tensor:
    return ((concentration - 1) * x.log() - torch.lgamma(concentration)).sum(-1) + torch.lgamma(concentration.sum(-1))


def _draw_dirichlet(like: Tensor, concentration: Tensor) -> Tensor:
    weights = _draw_gamma(like, concentration) + 1e-300 * concentration
    return weights / weights.sum(-1, keepdim=True)


def _curve(z: Tensor, innovations: Tensor, factor: Tensor, shift: Tensor) -> Tensor:
    """Coefficients b, with `innovations` b standard normal, in the coordinates z = factor' b - shift."""
    coefficients = operators.routine("solve_transposed", factor, shift + z)
    steps = (innovations * operators.earlier(coefficients, innovations.shape[1])).sum(1)
    return -0.5 * steps**2 + innovations[:, 0].log() - factor[:, 0].log() - _LOG_ROOT_2PI


def _draw_coefficients(innovations: Tensor) -> Tensor:
    return operators.routine("solve", innovations, torch.randn_like(innovations[:, 0]))


def _noisy_curve(
    y: Tensor, innovations: Tensor, factor: Tensor, design: Tensor, sd: Tensor, columns: np.ndarray
) -> Tensor:
    """y = design b + noise, with b integrated out. `factor` is the Cholesky factor of b's precision given y."""
    pull = torch.zeros_like(factor[:, 0]).index_add(
        0, torch.from_numpy(columns.ravel()), (design * (y / sd**2)[:, None]).ravel()
    )
    explained = 0.5 * operators.routine("solve", factor, pull) ** 2 + innovations[:, 0].log() - factor[:, 0].log()
    return _normal(y, torch.zeros_like(sd), sd) + explained.sum() / len(y)


def _draw_noisy_curve(
    like: Tensor, innovations: Tensor, design: Tensor, sd: Tensor, columns: np.ndarray, **_: Any
) -> Tensor:
    return (_draw_coefficients(innovations)[torch.from_numpy(columns)] * design).sum(1) + sd * torch.randn_like(like)


def _draw_negative_binomial(like: Tensor, log_mean: Tensor, shape: Tensor) -> Tensor:
    return torch.poisson(_tame(_draw_gamma(like, shape.clamp(max=1e18), shape.clamp(max=1e18)) * log_mean.exp()))


def _draw_beta_offset(like: Tensor, a: Tensor, b: Tensor) -> Tensor:
    return (_draw_gamma(like, a, a) + 1e-300).log() - (_draw_gamma(like, b, b) + 1e-300).log()


FAMILIES = {
    "normal": Family(_normal, lambda like, mean, sd: mean + sd * torch.randn_like(like)),
    "walled_normal": Family(_walled_normal, _draw_walled_normal),
    "student_t": Family(
        _student_t,
        lambda like, df, centre, width: (
            centre + width * torch.randn_like(like) / _draw_gamma(like, df / 2, df / 2).sqrt()
        ),
    ),
    "gamma": Family(_gamma, _draw_gamma),
    "inverse_gamma": Family(
        lambda x, shape, rate: _gamma(1 / x, shape, rate) - 2 * x.log(),
        lambda like, shape, rate: 1 / _draw_gamma(like, shape, rate),
    ),
    "beta": Family(None, _draw_beta),
    "beta_offset": Family(_beta_offset, _draw_beta_offset),
    "uniform": Family(
        lambda x, least, most: torch.zeros_like(x) - (most - least).log(),
        lambda like, least, most: least + (most - least) * torch.rand_like(like),
    ),
    # An improper prior cannot be drawn from. Its stand-in lets stock Pyro find shapes and starting points.
    "flat": Family(torch.zeros_like, torch.randn_like),
    "poisson": Family(
        lambda x, log_mean: x * log_mean - log_mean.exp() - torch.lgamma(x + 1),
        lambda like, log_mean: torch.poisson(_tame(like + log_mean.exp())),
    ),
    "negative_binomial": Family(_negative_binomial, _draw_negative_binomial),
    "binomial": Family(
        lambda x, count, log_hit, log_miss: (
            _log_choose(count, x) + x * log_hit.clamp(min=-700) + (count - x) * log_miss
        ),
        lambda like, count, log_hit, log_miss: _draw_binomial(like, count, log_hit.exp()),
    ),
    "beta_binomial": Family(
        _beta_binomial, lambda like, count, a, b: _draw_binomial(like, count, _draw_beta(like, a, b))
    ),
    "hypergeometric": Family(_hypergeometric, _draw_hypergeometric),
    "multinomial": Family(_multinomial, _draw_multinomial),
    "dirichlet": Family(_dirichlet, _draw_dirichlet),
    "categorical": Family(None, lambda like, log_weights: operators.choose(log_weights)),
    "factor": Family(lambda x, log_factor: log_factor, lambda like, log_factor: like),
    "curve": Family(
        _curve,
        lambda like, innovations, factor, shift: (
            operators.transposed_product(factor, _draw_coefficients(innovations)) - shift
        ),
    ),
    "noisy_curve": Family(_noisy_curve, _draw_noisy_curve),
}
