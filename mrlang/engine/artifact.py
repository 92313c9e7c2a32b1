"""Compiled code, and the same with a study's data bound to it. Neither needs torch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.engine import batch
from mrlang.engine.kernel import Binary, Kernel
from mrlang.engine.tape import Tape
from mrlang.study.model import Model


@dataclass(frozen=True)
class Artifact:
    tape: Tape
    binary: Binary | None  # None where every site is summed out.
    dimension: int


def unit_weights(model: Model) -> list[np.ndarray]:
    return [np.ones(()), *(np.ones(x.terms.shape) for x in model.likelihoods)]


class Native:
    def __init__(
        self, model: Model, artifact: Artifact, kernel: Kernel | None, weights: Sequence[np.ndarray] = ()
    ) -> None:
        self.model, self.artifact, self.kernel = model, artifact, kernel
        self.dimension = artifact.dimension
        self._data = [*model.data, *(weights or unit_weights(model))]

    def weighted(self, weights: Sequence[np.ndarray]) -> Native:
        return Native(self.model, self.artifact, self.kernel, weights)

    @cached_property
    def _inputs(self) -> dict[int, np.ndarray]:
        names = [name for name in self.artifact.tape.outputs if name.startswith("input/")]
        values = self.evaluate(names, np.zeros((1, self.dimension)), np.random.default_rng(0))
        return {int(name.removeprefix("input/")): value for name, value in values.items()}

    def buffer(self) -> np.ndarray:
        assert self.kernel is not None
        return self.kernel.buffer(self._inputs)

    @cached_property
    def _own_buffer(self) -> np.ndarray:
        return self.buffer()

    def density(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self.kernel is not None
        return self.kernel(points, self._own_buffer)

    def evaluate(self, names: Sequence[str], points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return batch.evaluate(self.artifact.tape, names, self._data, points, rng)
