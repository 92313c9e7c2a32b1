"""The few things that the laws need from torch, beyond a tensor's own methods."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from mrlang.program import operators
from mrlang.routine import Routine

_LARGEST_PARAMETER = 1e18


def _tame(x: Tensor) -> Tensor:
    """Far out in a prior or a warm-up, a parameter can overflow. Torch's samplers would raise."""
    return torch.nan_to_num(x).clamp(0, _LARGEST_PARAMETER)


def _undefined_with(draw: Tensor, parameter: Tensor) -> Tensor:
    """A draw is NaN where its parameter is, so that it cannot pass for a number."""
    return torch.where(parameter == parameter, draw, parameter)


class Torch:
    """A `mrlang.graph.laws.numerics.Backend`."""

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.from_numpy(array)

    def zeros_like(self, like: Tensor) -> Tensor:
        return torch.zeros_like(like)

    def add_into(self, size: int, targets: np.ndarray, values: Tensor) -> Tensor:
        return torch.zeros(size, dtype=torch.float64).index_add(0, torch.from_numpy(targets), values)

    def pairs(self, first: Tensor, second: Tensor) -> Tensor:
        """The two, with their elements in turn."""
        return torch.stack([first, second], 1).reshape(-1)

    def routine(self, name: str, band: Tensor, operand: Tensor) -> Tensor:
        return operators.routine(name, band, operand)

    def call(self, routine: Routine, operands: list[Tensor]) -> Tensor:
        return operators.call(routine, operands)

    def earlier(self, x: Tensor, width: int) -> Tensor:
        return operators.earlier(x, width)

    def transposed_product(self, band: Tensor, x: Tensor) -> Tensor:
        return operators.transposed_product(band, x)

    def normal(self, like: Tensor) -> Tensor:
        return torch.randn_like(like)

    def uniform(self, like: Tensor) -> Tensor:
        return torch.rand_like(like)

    def gamma(self, like: Tensor, shape: Tensor) -> Tensor:
        return _undefined_with(torch._standard_gamma(_tame(like + shape)), shape)

    def poisson(self, like: Tensor, mean: Tensor) -> Tensor:
        return _undefined_with(torch.poisson(_tame(like + mean)), mean)

    def binomial(self, like: Tensor, count: Tensor, chance: Tensor) -> Tensor:
        draw = torch.binomial(_tame(like + count), _tame(like + chance).clamp(max=1))
        return _undefined_with(draw, count + chance)

    def choose(self, log_weights: Tensor) -> Tensor:
        return operators.choose(log_weights)


TORCH = Torch()
