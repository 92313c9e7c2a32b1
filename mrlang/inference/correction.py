"""Correct a guide's draws by Hamiltonian moves, which give them the skew and the tails that a Gaussian lacks.

The chains move in step, so that one call gives all their gradients. The guide gives them their starts and their scales,
which spares them most of a warm-up. Each move is accepted or refused by Metropolis's rule.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np

from mrlang.cores import available_cores
from mrlang.engine.artifact import Native
from mrlang.engine.prepare import Engine
from mrlang.inference import importance
from mrlang.inference.nuts import starting_points
from mrlang.inference.variational import Guide

Density = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

CHAINS = 16
_CANDIDATES = 128
# The warm-up's moves. The guide is fitted again after each group.
_WARM_UP = (5, 5, 6)
_MOVES_MATCHED = 16
_ACCEPTANCE = 0.8
# A path is about this many of the guide's SDs long. A little over a quarter turn leaves the least memory of the start.
_PATH, _MOST_STEPS = 2.2, 48
# Each chain's step is drawn from these multiples of the common one, since a short step gets out of a narrow place.
_STEP_RANGE = (0.5, 1.2)
# A path that loses this much log density to the error of its steps has diverged.
_DIVERGED = 1000.0
# With less working memory than this, a gradient is too quick to be worth handing to another thread.
_THREADS_ABOVE = 40_000


@contextmanager
def shared_density(engine: Engine, cores: int | None) -> Iterator[Density]:
    """The engine's density, with the rows of a large model shared among the cores."""
    count = min(cores or available_cores(), CHAINS)
    if not isinstance(engine, Native) or not engine.kernel or engine.kernel.layout.size < _THREADS_ABOVE or count == 1:
        yield engine.density
        return
    kernel, buffers = engine.kernel, [engine.buffer() for _ in range(count)]
    with ThreadPoolExecutor(count) as pool:

        def density(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            values, gradients = zip(*pool.map(kernel, np.array_split(points, count), buffers))
            return np.concatenate(values), np.concatenate(gradients)

        yield density


class Chains:
    """`pareto_k` says how well the guide would have done uncorrected."""

    def __init__(self, engine: Engine, density: Density, guide: Guide, rng: np.random.Generator) -> None:
        self._density, self._guide, self._rng = density, guide, rng
        self._step, self._moves, self.diverged = 1.3 * engine.dimension**-0.25, 0, 0
        self._recent: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_MOVES_MATCHED)
        candidates, log_guide = guide.draw(_CANDIDATES, rng)
        values, gradients = density(candidates)
        possible = np.isfinite(values) & np.isfinite(gradients).all(1)
        log_ratios = np.where(possible, values - log_guide, -np.inf)
        self.pareto_k = float(importance.smooth(log_ratios)[1][0])
        # The draws with the most importance are where the guide is too thin, and none of them is on a cliff.
        best = np.argsort(-log_ratios)[:CHAINS]
        self._points = candidates[best] if possible[best].all() else starting_points(engine, CHAINS, rng)
        self._values, self._gradients = density(self._points)
        for moves in _WARM_UP:
            self.run(moves)
        self.diverged = 0

    @property
    def diverged_share(self) -> float:
        return self.diverged / (CHAINS * (self._moves - sum(_WARM_UP)))

    def run(self, moves: int) -> np.ndarray:
        """Points by move, chain and coordinate. The guide is first fitted again, to the end of the last run."""
        points = np.empty((moves, *self._points.shape))
        with np.errstate(all="ignore"):
            if self._recent:
                self._guide = self._guide.matched(*map(np.concatenate, zip(*self._recent)))
                self._recent.clear()
            for number in range(moves):
                self._move()
                points[number] = self._points
                self._recent.append((self._points, self._gradients))
        return points

    def _move(self) -> None:
        guide, rng = self._guide, self._rng
        count = int(np.clip(np.ceil(_PATH / self._step * rng.uniform(0.8, 1.2) - 0.3), 1, _MOST_STEPS))
        steps = self._step * rng.uniform(*_STEP_RANGE, (CHAINS, 1))
        momenta = rng.standard_normal(self._points.shape)
        before = self._values - 0.5 * np.einsum("ij,ij->i", momenta, momenta)
        points = self._points
        momenta += steps / 2 * guide.slopes(self._gradients)
        for number in range(count):
            points = points + guide.shifts(steps * momenta)
            values, gradients = self._density(points)
            momenta += (steps if number < count - 1 else steps / 2) * guide.slopes(gradients)
        gain = values - 0.5 * np.einsum("ij,ij->i", momenta, momenta) - before
        gain = np.where(np.isfinite(gain), gain, -np.inf)
        chances = np.exp(np.minimum(gain, 0))
        refused = rng.random(CHAINS) >= chances
        for new, old in ((points, self._points), (values, self._values), (gradients, self._gradients)):
            new[refused] = old[refused]
        self._points, self._values, self._gradients = points, values, gradients
        self.diverged += int((gain < -_DIVERGED).sum())
        self._moves += 1
        # The step goes on adapting, but ever less, so that the chains keep to the posterior.
        self._step *= np.exp((chances.mean() - _ACCEPTANCE) * min(1.2, 10 / self._moves))
