"""Compiled code, and the same with a study's data bound to it. Neither needs torch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from mrlang.engine import batch, cache
from mrlang.engine.kernel import Binary, Kernel, compile_steps
from mrlang.engine.tape import Tape
from mrlang.graph.model import Model
from mrlang.graph.nodes import Data, Easing, Node


@dataclass(frozen=True)
class Artifact:
    tape: Tape
    binary: Binary | None  # None where every site is summed out.
    dimension: int


class Loaded:
    """An artifact in memory. `key` names it in the disk cache, if it can be kept there."""

    def __init__(self, artifact: Artifact, key: str | None) -> None:
        self.artifact, self._key = artifact, key
        self.kernel = Kernel(artifact.binary) if artifact.binary else None
        self._stages: dict[str, Kernel] = {}

    def stage(self, stage: batch.Stage) -> Kernel:
        """Compiled when first asked for, since most fits need none."""
        if (name := repr(stage)) not in self._stages:
            binary = cache.load(self._key + name) if self._key else None
            if binary is None:
                binary = compile_steps(self.artifact.tape, stage.given, stage.steps, stage.results)
                if self._key:
                    cache.save(self._key + name, binary)
            self._stages[name] = Kernel(binary)
        return self._stages[name]


def unit_weights(model: Model) -> list[np.ndarray]:
    return [np.ones(()), *(np.ones(x.site_shape or x.terms.shape) for x in model.joint.likelihoods)]


class Native:
    def __init__(self, model: Model, code: Loaded) -> None:
        self.model, self._code, self.kernel = model, code, code.kernel
        self.dimension, self._tape = code.artifact.dimension, code.artifact.tape
        self._data = [*model.data, *unit_weights(model)]

    def weighted(self, weights: Sequence[np.ndarray]) -> Native:
        other = Native(self.model, self._code)
        other._data = [*self._data[: -len(weights)], *weights]
        return other

    def with_exact_slopes(self) -> Native:
        return self.with_data({x: np.zeros(()) for x in self.model.nodes if isinstance(x, Easing)})

    def with_data(self, changes: Mapping[Node, np.ndarray]) -> Native:
        if not changes:
            return self
        other, nodes = Native(self.model, self._code), [x for x in self.model.nodes if isinstance(x, Data)]
        other._data = [changes.get(x, array) for x, array in zip_longest(nodes, self._data)]
        return other

    @cached_property
    def _inputs(self) -> dict[int, np.ndarray]:
        names = [name for name in self._tape.outputs if name.startswith("input/")]
        values = self.evaluate(names, np.zeros((1, self.dimension)), np.random.default_rng(0))
        return {int(name.removeprefix("input/")): value for name, value in values.items()}

    @property
    def work(self) -> int:
        """Roughly, the values that one gradient handles."""
        assert self.kernel is not None
        return self.kernel.layout.size

    def buffer(self) -> np.ndarray:
        assert self.kernel is not None
        return self.kernel.buffer(self._inputs)

    @cached_property
    def _own_buffer(self) -> np.ndarray:
        return self.buffer()

    def density(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        assert self.kernel is not None
        return self.kernel(points, self._own_buffer)

    def evaluate(
        self, names: Sequence[str], points: np.ndarray, rng: np.random.Generator, cores: int | None = 1
    ) -> dict[str, np.ndarray]:
        return batch.evaluate(self._tape, names, self._data, points, rng, self._code.stage, cores)
