"""All contact with nutpie.

Its public route takes the GIL on every gradient, and importing it loads ArviZ, which takes longer than a fit. So this
loads only its extension module and hands that raw function pointers. That interface is private, and the versions it
has been run against are pinned in pyproject.toml.
"""

from __future__ import annotations

import contextlib
import importlib.machinery
import importlib.util
import sys
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np


@cache
def _library() -> Any:
    if "nutpie._lib" not in sys.modules:
        package = importlib.util.find_spec("nutpie")
        spec = package and importlib.machinery.PathFinder.find_spec("nutpie._lib", package.submodule_search_locations)
        if spec is None or spec.loader is None:
            raise ImportError("nutpie is not installed")
        module = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules["nutpie._lib"] = module
    return sys.modules["nutpie._lib"]


@dataclass(frozen=True)
class Trace:
    diverging: np.ndarray
    steps: np.ndarray
    gradients: int


class Chain:
    """One chain, running in a thread of nutpie's from the moment that it is made.

    Its draws go straight to the rows of `points`. nutpie keeps one idle number for each, since its own record would
    hold them all in memory, with the warm-up's. The density is handed the first of the `buffers`.
    """

    def __init__(
        self,
        addresses: tuple[int, int],
        buffers: list[np.ndarray],
        start: np.ndarray,
        seed: int,
        warmup: int,
        points: np.ndarray,
        accept: float,
        depth: int,
    ) -> None:
        lib, (draws, dimension) = _library(), points.shape
        assert points.flags.c_contiguous and points.dtype == np.float64
        self._warmup, self._length, self._seen = warmup, warmup + draws, -1
        self._ledger = np.array([-warmup, draws - 1, points.ctypes.data], np.int64)
        settings = lib.PyNutsSettings.Diag(seed)
        chosen = {"num_tune": warmup, "num_draws": draws, "num_chains": 1, "target_accept": accept, "maxdepth": depth}
        for name, value in chosen.items():
            setattr(settings, name, value)
        sizes: dict[str, int] = {}
        variables = lib.PyVariable.new_variables(["idle"], ["float64"], [(1,)], sizes, {})
        density = lib.LogpFunc(addresses[0], buffers[0].ctypes.data, buffers)
        keep = lib.ExpandFunc(dimension, 1, addresses[1], self._ledger.ctypes.data, (self._ledger, points))
        model = lib.PyMcModel(density, keep, variables, dimension, sizes, {}, lambda _seed: start.copy(), None)
        # Version 0.16.9 added a callback and its rate.
        callback = (None, 1000) if hasattr(settings, "as_dict") else ()
        self._sampler = lib.PySampler.from_pymc(
            settings, 1, model, lib.ProgressType.none(), *callback, lib.PyStorage.arrow()
        )

    @property
    def done(self) -> int:
        return int(self._ledger[0]) + self._warmup

    def has_made(self, draws: int) -> bool:
        """Raises if the sampler has stopped with an error."""
        if self.done == self._seen and self.done < self._warmup + draws:
            with contextlib.suppress(TimeoutError):
                self._sampler.wait(0.0001)
        self._seen = self.done
        return self._seen >= self._warmup + draws

    def pause(self) -> None:
        # A chain that has just ended cannot be paused, and need not be.
        with contextlib.suppress(RuntimeError):
            self._sampler.pause()

    def resume(self) -> None:
        with contextlib.suppress(RuntimeError):
            self._sampler.resume()

    def abort(self) -> None:
        self._sampler.abort()

    def trace(self, draws: int) -> Trace:
        """Of its first draws. Unless those are all, it must have made one more, by when their record is whole."""
        import pyarrow

        if is_whole := self._warmup + draws == self._length:
            self._sampler.wait(None)
        _, (stats,) = (self._sampler.take_results() if is_whole else self._sampler.inspect()).get_arrow_trace()
        diverging, steps = (
            pyarrow.array(stats.column(name)).to_numpy(zero_copy_only=False)[: self._warmup + draws]
            for name in ("diverging", "n_steps")
        )
        return Trace(diverging[self._warmup :], steps[self._warmup :], int(steps.sum()))
