"""Get a study ready to run: from memory, from the disk cache, by compiling, or else in torch."""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from mrlang import cache as disk
from mrlang.engine import cache
from mrlang.engine.artifact import Loaded, Native, unit_weights
from mrlang.engine.gradient import Unsupported
from mrlang.errors import Notice
from mrlang.graph.model import Model

_IN_MEMORY = 16
_loaded: dict[str, Loaded] = {}  # The most recently used is last.
_lock = threading.Lock()


class Engine(Protocol):
    model: Model
    dimension: int

    def weighted(self, weights: Sequence[np.ndarray]) -> Engine: ...
    def density(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
    def evaluate(
        self, names: Sequence[str], points: np.ndarray, rng: np.random.Generator, cores: int | None = 1
    ) -> dict[str, np.ndarray]: ...


def _cache_notices() -> list[Notice]:
    if not disk.is_shared():
        return []
    message = "The cache folder is not used, since other users may be able to write to it, so each run compiles afresh."
    return [Notice("shared-cache", f"{message} Set MRLANG_CACHE to a folder that is yours alone.", "note")]


def prepare(model: Model) -> tuple[Engine, list[Notice]]:
    key = model.structure
    with _lock:
        if key and key in _loaded:
            code = _loaded.pop(key)
        elif key and (artifact := cache.load(key)):
            code = Loaded(artifact, key)
        else:
            # Only now is torch needed, and importing it takes longer than most fits.
            from mrlang.engine.compile import build
            from mrlang.engine.eager import Eager

            eager = Eager(model, unit_weights(model))
            try:
                code = build(model, eager)
            except Unsupported as problem:
                message = f"The native engine cannot run {problem}. This fit uses torch instead, which is far slower."
                return eager, [Notice("fallback", message)]
            if key:
                cache.save(key, code.artifact)
        if key:
            _loaded[key] = code
            if len(_loaded) > _IN_MEMORY:
                del _loaded[next(iter(_loaded))]
        return Native(model, code), _cache_notices()
