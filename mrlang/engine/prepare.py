"""Get a study ready to run: from memory, from the disk cache, by compiling, or else in torch."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from mrlang.engine import cache
from mrlang.engine.artifact import Artifact, Native, unit_weights
from mrlang.engine.gradient import Unsupported
from mrlang.engine.kernel import Kernel
from mrlang.errors import Notice
from mrlang.study.model import Model

_IN_MEMORY = 16
_loaded: OrderedDict[str, tuple[Artifact, Kernel | None]] = OrderedDict()
_lock = threading.Lock()


class Engine(Protocol):
    dimension: int

    def weighted(self, weights: Sequence[np.ndarray]) -> Engine: ...
    def density(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def evaluate(self, names: Sequence[str], points: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]: ...


def _load(artifact: Artifact) -> Kernel | None:
    return Kernel(artifact.binary) if artifact.binary else None


def prepare(model: Model) -> tuple[Engine, list[Notice]]:
    key = model.structure
    with _lock:
        if key and key in _loaded:
            _loaded.move_to_end(key)
            return Native(model, *_loaded[key]), []
        artifact = cache.load(key) if key else None
        if artifact is None:
            # Only now is torch needed, and importing it takes longer than most fits.
            from mrlang.engine.compile import Eager, build

            eager = Eager(model, unit_weights(model))
            try:
                artifact = build(model, eager, _load)
            except Unsupported as problem:
                message = f"The native engine cannot run {problem}. This fit uses torch instead, which is far slower."
                return eager, [Notice("fallback", message)]
            if key:
                cache.save(key, artifact)
        entry = artifact, _load(artifact)
        if key:
            _loaded[key] = entry
            if len(_loaded) > _IN_MEMORY:
                _loaded.popitem(last=False)
        return Native(model, *entry), []
