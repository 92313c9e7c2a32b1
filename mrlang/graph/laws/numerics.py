"""What densities and samplers are written with.

They are handed tensors, and use only those tensors' own methods and a `Backend`. So checking a study, which needs the
laws' arguments but never their densities, does not have to import torch.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

import numpy as np

from mrlang.routine import Routine

if TYPE_CHECKING:
    from torch import Tensor

LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)
# The log weight of a value that cannot occur. Minus infinity would make slopes NaN.
IMPOSSIBLE = -1e30
# The same for a value that a parameter rules out, and its slope, which must be small enough for a sampler to follow.
BACK_INSIDE = 1e5
# Stirling's series is accurate to rounding error from here up.
SHIFT = 8
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)


class Backend(Protocol):
    """What a tensor's methods cannot do. A random draw has the shape of `like`, which is a tensor of zeros."""

    def tensor(self, array: np.ndarray) -> Tensor: ...
    def zeros_like(self, like: Tensor) -> Tensor: ...
    def add_into(self, size: int, targets: np.ndarray, values: Tensor) -> Tensor: ...
    def pairs(self, first: Tensor, second: Tensor) -> Tensor: ...
    def routine(self, name: str, band: Tensor, operand: Tensor) -> Tensor: ...
    def call(self, routine: Routine, operands: list[Tensor]) -> Tensor: ...
    def earlier(self, x: Tensor, width: int) -> Tensor: ...
    def transposed_product(self, band: Tensor, x: Tensor) -> Tensor: ...
    def normal(self, like: Tensor) -> Tensor: ...
    def uniform(self, like: Tensor) -> Tensor: ...
    def gamma(self, like: Tensor, shape: Tensor) -> Tensor: ...
    def poisson(self, like: Tensor, mean: Tensor) -> Tensor: ...
    def binomial(self, like: Tensor, count: Tensor, chance: Tensor) -> Tensor: ...
    def choose(self, log_weights: Tensor) -> Tensor: ...


def _stirling_series(x: Tensor) -> Tensor:
    inverse = 1 / x
    square, total = inverse * inverse, _STIRLING[-1]
    for coefficient in _STIRLING[-2::-1]:
        total = total * square + coefficient  # type: ignore[assignment]
    return total * inverse


def stirling_error(x: Tensor) -> Tensor:
    """lgamma(x) less Stirling's approximation to it."""
    small = x.clamp(max=SHIFT)
    exact = small.lgamma() - (small - 0.5) * small.log() + small - LOG_ROOT_2PI
    return exact.where(x < SHIFT, _stirling_series(x.clamp(min=SHIFT)))


def rising(x: Tensor, n: Tensor) -> tuple[Tensor, Tensor]:
    """x (x + 1) ... (x + n - 1) / (x + 8)^n, which tends to 1 as x grows, as exp(first) * second."""
    x = x.clamp(1e-30, 1e30)
    y = x + SHIFT

    def eight_from(z: Tensor) -> Tensor:
        pair = z * (z + 7)
        return pair * (pair + 6) * ((pair + 10) * (pair + 12))

    exponent = (y + n - 0.5) * (n * (1 / y)).log1p() - n + (_stirling_series(y + n) - _stirling_series(y))
    return exponent, eight_from(x) / eight_from(x + n)


def log_choose(n: Tensor, k: Tensor) -> Tensor:
    return (n + 1).lgamma() - (k + 1).lgamma() - (n - k + 1).lgamma()
