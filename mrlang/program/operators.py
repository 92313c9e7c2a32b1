"""Torch operators of our own, which the native engine records whole: banded algebra, routines and a choice."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch import Tensor

from mrlang import banded
from mrlang.routine import Routine

_LIBRARY = torch.library.Library("mrlang", "DEF")


def _define(name: str) -> None:
    def run(band: Tensor, operand: Tensor) -> Tensor:
        flat = (x.detach().numpy().reshape(1, -1) for x in (band, operand))
        return torch.from_numpy(banded.run(name, band.shape[1], *flat).copy()).reshape(operand.shape)

    _LIBRARY.define(f"{name}(Tensor band, Tensor operand) -> Tensor")
    _LIBRARY.impl(name, run, "CPU")


for _name in banded.ALGORITHMS:
    _define(_name)


def _choose(log_weights: Tensor) -> Tensor:
    weights = torch.nan_to_num(torch.exp(log_weights - log_weights.amax(-1, keepdim=True)), nan=1.0)
    return torch.multinomial(weights.reshape(-1, weights.shape[-1]), 1).reshape(weights.shape[:-1]).to(torch.float64)


_LIBRARY.define("choose(Tensor log_weights) -> Tensor", tags=(torch.Tag.nondeterministic_seeded,))
_LIBRARY.impl("choose", _choose, "CPU")


def choose(log_weights: Tensor) -> Tensor:
    """A position along the last axis, drawn in proportion to the weights."""
    return torch.ops.mrlang.choose(log_weights.detach())


class _Routine(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, name: str, band: Tensor, operand: Tensor) -> Tensor:
        result = _run(name, band, operand)
        context.routine = name
        context.save_for_backward(band, result)
        return result

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[None, Tensor | None, Tensor]:
        band, result = context.saved_tensors
        return None, *banded.pull_back(context.routine, band, result, slope, _run, _outer, band.shape)


def _run(name: str, band: Tensor, operand: Tensor) -> Tensor:
    return getattr(torch.ops.mrlang, name)(band, operand)


def _outer(a: Tensor, b: Tensor, column: np.ndarray, weight: np.ndarray) -> Tensor:
    return a[:, None] * b[torch.from_numpy(column)] * torch.from_numpy(weight)


def routine(name: str, band: Tensor, operand: Tensor) -> Tensor:
    return _Routine.apply(name, band, operand)


# An operator takes only tensors and plain values, so it is given a routine by its key.
ROUTINES: WeakValueDictionary[str, Routine] = WeakValueDictionary()
_LIBRARY.define("routine(str key, Tensor values) -> Tensor")
_LIBRARY.impl("routine", lambda key, x: torch.from_numpy(ROUTINES[key].run(x.detach().numpy()[None])[0]), "CPU")


class _Call(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, routine: Routine, values: Tensor) -> Tensor:
        context.routine = ROUTINES[routine.key] = ROUTINES.get(routine.key, routine)
        context.save_for_backward(values)
        return torch.ops.mrlang.routine(routine.key, values)

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[None, Tensor]:
        return None, call(context.routine.adjoint, [*context.saved_tensors, slope])


def call(routine: Routine, operands: Sequence[Tensor]) -> Tensor:
    """A routine's result for the operands, laid end to end."""
    return _Call.apply(routine, torch.cat([x.reshape(-1) for x in operands]))


def earlier(x: Tensor, width: int) -> Tensor:
    """Row i holds x[i], x[i - 1], ..., with zeros before the start."""
    column, exists = banded.earlier(len(x), width)
    return x[torch.from_numpy(column)] * torch.from_numpy(exists * 1.0)


def transposed_product(band: Tensor, x: Tensor) -> Tensor:
    column, exists = banded.earlier(*band.shape)
    return torch.zeros_like(x).index_add(
        0, torch.from_numpy(column.ravel()), (band * x[:, None] * torch.from_numpy(exists)).ravel()
    )
