"""The laws as Pyro distributions."""

from __future__ import annotations

from typing import Any

import torch
from pyro.distributions import TorchDistribution, constraints
from torch import Tensor
from torch.nn.functional import logsigmoid

from mrlang.graph.bounds import between
from mrlang.graph.laws import Law
from mrlang.program.backend import TORCH

_MOST_TRIES = 10_000


class Observed(TorchDistribution):
    """One event that holds a whole array."""

    arg_constraints: dict[str, Any] = {}
    support: Any = constraints.dependent

    def __init__(self, law: type[Law], parameters: dict[str, Any], shape: tuple[int, ...]) -> None:
        super().__init__(torch.Size(), torch.Size(shape), validate_args=False)
        self.law, self.parameters = law, parameters

    def terms(self, value: Tensor) -> Tensor:
        return self.law.density(TORCH, value, **self.parameters)

    def log_prob(self, value: Tensor) -> Tensor:
        batch = value.shape[: value.dim() - len(self.event_shape)]
        if batch:
            return torch.stack([self.log_prob(x) for x in value.reshape(-1, *self.event_shape)]).reshape(batch)
        return self.terms(value.to(torch.float64)).sum()

    def sample(self, sample_shape: Any = ()) -> Tensor:
        if len(sample_shape):
            # Pyro's guides then start from zero, which is the classical estimate, and not from a vague prior's median.
            raise NotImplementedError("draw one value at a time, as Predictive does")
        with torch.no_grad():
            return self._draw()

    def _draw(self) -> Tensor:
        return self.law.sample(TORCH, torch.zeros(self.event_shape, dtype=torch.float64), **self.parameters)


class Latent(Observed):
    """The prior of z, where `location + scale * z`, mapped between `low` and `high`, follows the law."""

    def __init__(self, law: type[Law], parameters: dict[str, Any], shape: tuple[int, ...]) -> None:
        self.low, self.high, self.location, self.scale = (
            parameters.pop(k, None) for k in ("low", "high", "location", "scale")
        )
        self.log_mass = parameters.pop("log_mass", 0.0)
        super().__init__(law, parameters, shape)
        self.support = constraints.independent(constraints.real, len(shape)) if shape else constraints.real
        self.is_improper = law.is_improper

    def terms(self, value: Tensor) -> Tensor:
        if self.scale is None:
            return super().terms(value)
        free, stretch = self.location + self.scale * value, self.scale.log()
        if self.low is not None and self.high is not None:
            stretch = stretch + (self.high - self.low).log() + logsigmoid(free) + logsigmoid(-free)
        elif self.low is not None or self.high is not None:
            stretch = stretch + free
        return super().terms(between(free, self.low, self.high, torch.exp, torch.sigmoid)) + stretch - self.log_mass

    def _draw(self) -> Tensor:
        value = super()._draw()
        if self.scale is None or self.is_improper:
            return value
        low, high = (default if x is None else x for x, default in ((self.low, -torch.inf), (self.high, torch.inf)))
        for _ in range(_MOST_TRIES):
            if not (outside := (value < low) | (value > high)).any():
                break
            value = torch.where(outside, super()._draw(), value)
        above = 0.0 if self.low is None else (value - low).clamp(1e-300, 1e300).log()
        below = 0.0 if self.high is None else (high - value).clamp(1e-300, 1e300).log()
        free = value if self.low is None and self.high is None else below if self.low is None else above - below
        return (free - self.location) / self.scale
