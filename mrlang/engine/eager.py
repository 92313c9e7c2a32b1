"""Run a study's Pyro program in torch: the reference for the native engine, and what it falls back to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch

from mrlang.graph.model import Model
from mrlang.program import flat
from mrlang.program.interpreter import Program


@dataclass
class Eager:
    """The same interface as the native engine, by running torch each time."""

    model: Model
    weights: Sequence[np.ndarray]

    def __post_init__(self) -> None:
        self.program = Program(self.model)
        with flat.isolated():
            self.layout = flat.find_layout(self.program)
        self.dimension = flat.size(self.layout)

    def weighted(self, weights: Sequence[np.ndarray]) -> Eager:
        return Eager(self.model, weights)

    def density(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.atleast_2d(points)
        values, gradients = np.empty(len(points)), np.zeros(points.shape)
        weights = [torch.from_numpy(w) for w in self.weights]
        with flat.isolated(), torch.enable_grad():
            for row, point in enumerate(points):
                x = torch.tensor(point, requires_grad=True)
                value = flat.log_density(self.model, self.program, self.layout, x, weights)
                values[row] = value.item()
                if value.requires_grad:
                    gradients[row] = torch.autograd.grad(value, x)[0].numpy()
        return values, gradients

    def evaluate(
        self, names: Sequence[str], points: np.ndarray, rng: np.random.Generator, cores: int | None = 1
    ) -> dict[str, np.ndarray]:
        """On one core whatever `cores` says, since Pyro's handlers are global."""
        known = self.model.outputs | self.model.simulated
        outputs, rows = {name: known[name] for name in names}, []
        with flat.isolated(int(rng.integers(2**62))), torch.no_grad():
            for point in points:
                with flat.Supply(self.layout, torch.tensor(point)):
                    rows.append(self.program._evaluate(outputs))
        return {name: np.stack([row[name].numpy() for row in rows]) for name in names}

    def from_priors(self, count: int, names: Sequence[str], rng: np.random.Generator) -> dict[str, np.ndarray]:
        known = self.model.outputs | self.model.simulated
        with flat.isolated(int(rng.integers(2**62))), torch.no_grad():
            rows = [
                self.program._evaluate({name: known[name] for name in names}, from_prior=True) for _ in range(count)
            ]
        return {name: np.stack([row[name].numpy() for row in rows]) for name in names}
