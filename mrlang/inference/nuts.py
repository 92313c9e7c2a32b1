"""Run NUTS chains in parallel on an engine's gradient."""

from __future__ import annotations

import contextlib
import ctypes
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrlang import spill
from mrlang.cores import available_cores
from mrlang.engine import reshaping
from mrlang.engine.artifact import Native
from mrlang.engine.kernel import DENSITY, KEEP
from mrlang.engine.prepare import Engine
from mrlang.engine.reshaping import Reshaping
from mrlang.errors import error
from mrlang.inference.centring import carried, centred
from mrlang.inference.nutpie_adapter import Chain, Trace
from mrlang.inference.shaping import MOST_DIMENSIONS, rounded

Progress = Callable[[str, float], None]
_START_TRIES = 50
# A start with a slope above the first is moved uphill, until its slopes are under the second.
_CLIFF, _HILL = 3000.0, 100.0
_FIRST_STEP, _CLIFF_STEPS = 0.25, 60
# The first part of a warm-up takes short paths. Long ones, on scales not yet learnt, waste time and can strand a chain.
_APPROACH_SHARE, _APPROACH_DEPTH = 0.12, 4
# The next part finds the scales, and then makes as many draws again, from which the shape is learnt.
_SURVEY_SHARE, _SURVEY_DEPTH, _ENOUGH_TO_SURVEY = 0.25, 6, 150
_MOST_TO_LEARN_FROM = 1000
# Jumping a step in the density costs some acceptance at any step size. A higher aim would shrink the steps without end.
_MOST_EASED = 0.85


@dataclass(frozen=True)
class Plan:
    chains: int = 4
    draws: int = 1000
    warmup: int = 350
    target_accept: float = 0.8
    cores: int | None = None
    depth: int = 10  # A draw takes up to 2 to this power steps.
    looks: tuple[int, ...] = ()  # Smaller numbers of draws at which the chains stop, if those are enough.

    def part(self, warmup: int, draws: int, depth: int) -> Plan:
        return replace(self, warmup=warmup, draws=draws, depth=depth, looks=())


@dataclass(frozen=True)
class Draws:
    """`points` is by chain, draw and coordinate."""

    points: np.ndarray
    diverging: np.ndarray
    steps: np.ndarray
    gradients: int = 0

    @classmethod
    def independent(cls, points: np.ndarray) -> Draws:
        nothing = np.zeros(points.shape[:2], dtype=int)
        return cls(points, nothing.astype(bool), nothing)

    @property
    def length(self) -> int:
        return self.points.shape[1]

    @property
    def flat(self) -> np.ndarray:
        return self.points.reshape(self.diverging.size, self.points.shape[2])

    @property
    def ends(self) -> np.ndarray:
        return self.points[:, -1]

    def with_chains(self, numbers: np.ndarray, others: Draws) -> Draws:
        points, diverging, steps = spill.empty(self.points.shape), self.diverging.copy(), self.steps.copy()
        diverging[numbers], steps[numbers] = others.diverging, others.steps
        replaced = dict(zip(numbers.tolist(), others.points))
        for number, chain in enumerate(points):
            chain[:] = replaced.get(number, self.points[number])
            spill.let_go()
        return Draws(points, diverging, steps, others.gradients)

    def extended(self, more: Draws) -> Draws:
        diverging, steps = np.hstack([self.diverging, more.diverging]), np.hstack([self.steps, more.steps])
        points = spill.empty((*steps.shape, self.points.shape[2]))
        for chain, earlier, later in zip(points, self.points, more.points):
            np.concatenate([earlier, later], out=chain)
            spill.let_go()
        return Draws(points, diverging, steps, self.gradients + more.gradients)


def starting_points(engine: Engine, count: int, rng: np.random.Generator, reach: float = 1.0) -> np.ndarray:
    """Zero is the classical estimate, and a unit is about a standard error."""
    points, bad = np.empty((count, engine.dimension)), np.ones(count, dtype=bool)
    for attempt in range(_START_TRIES):
        points[bad] = rng.uniform(-1, 1, (bad.sum(), engine.dimension)) * (0.9 ** (attempt - 1) if attempt else reach)
        values, gradients = engine.density(points)
        if not (bad := ~(np.isfinite(values) & np.isfinite(gradients).all(1))).any():
            return _off_cliffs(engine, points, values, gradients)
    fix = (
        "Look for a prior or a fixed value that rules the data out, such as an efficiency of 0 where fish were caught."
    )
    raise error(None, "the data are impossible at every starting point that was tried.", fix)


def _off_cliffs(engine: Engine, points: np.ndarray, values: np.ndarray, gradients: np.ndarray) -> np.ndarray:
    """A chain that starts on a cliff takes steps too small to leave it, or is flung far away.

    Only the steepest coordinates are moved, so that the chains still start apart in all the others.
    """
    steps = np.where(abs(gradients).max(1, keepdims=True, initial=0) > _CLIFF, _FIRST_STEP, 0.0)
    for _ in range(_CLIFF_STEPS):
        steepest = abs(gradients).max(1, keepdims=True, initial=0)
        steps[steepest < _HILL] = 0.0
        if not steps.any():
            break
        tried = points + steps * np.sign(gradients) * (abs(gradients) > steepest / 2)
        new_values, new_gradients = engine.density(tried)
        higher = (new_values > values) & np.isfinite(new_values) & np.isfinite(new_gradients).all(1)
        points[higher], values[higher], gradients[higher] = tried[higher], new_values[higher], new_gradients[higher]
        steps = np.minimum(steps * np.where(higher, 1.5, 0.25)[:, None], 1.0)
    return points


def _callbacks(engine: Engine, failures: list[BaseException]) -> tuple[Any, Any]:
    """The two C functions that the sampler calls, for an engine that has no machine code.

    An exception cannot pass through the sampler, so it is left in `failures` for the caller to raise.
    """

    def guarded(x: np.ndarray) -> tuple[Any, np.ndarray]:
        try:
            if not failures:
                return engine.density(x)
        except BaseException as problem:
            failures.append(problem)
        # nutpie panics at a fatal status, so it is kept busy with a standard normal until it is stopped.
        return -0.5 * x @ x, -x

    def array(address: int, size: int) -> np.ndarray:
        return np.ctypeslib.as_array((ctypes.c_double * size).from_address(address))

    def density(size: int, x: int, gradient: int, result: int, _buffer: int) -> int:
        array(result, 1)[:], array(gradient, size)[:] = guarded(array(x, size).copy())
        return int(not (np.isfinite(array(result, 1)).all() and np.isfinite(array(gradient, size)).all()))

    def keep(size: int, _size: int, x: int, _out: int, ledger: int) -> int:
        row, last, table = entries = array(ledger, 3).view(np.int64)
        array(int(table + 8 * size * min(max(row, 0), last)), size)[:] = array(x, size)
        entries[0] += 1
        return 0

    return DENSITY(density), KEEP(keep)


def sample(
    engine: Engine,
    plan: Plan,
    rng: np.random.Generator,
    progress: Progress | None = None,
    starts: np.ndarray | None = None,
    like: np.ndarray | None = None,
    enough: Callable[[Draws], bool] = lambda _draws: False,
) -> Draws:
    """Each chain has its own seed, so the draws do not depend on the number of cores.

    `like` holds draws of much the same posterior, from which to learn its shape.
    """
    if engine.dimension == 0:
        return Draws.independent(np.zeros((plan.chains, plan.draws, 0)))
    if plan.target_accept > _MOST_EASED and isinstance(engine, Native):
        engine = engine.with_exact_slopes()
    warmup, spent = plan.warmup, 0

    def part(before: int, after: int) -> Progress | None:
        """The progress of a part, which runs from one number of warm-up draws still to make to another."""
        whole = plan.warmup + plan.draws
        return progress and (
            lambda name, done: progress(name, (plan.warmup - before + done * (before - after)) / whole)
        )

    if starts is None:
        short = max(5, int(_APPROACH_SHARE * plan.warmup))
        starts, shown = starting_points(engine, plan.chains, rng), part(warmup, warmup - short)
        (approach,) = _run(engine, plan.part(short, 1, _APPROACH_DEPTH), starts, rng, shown)
        starts, warmup, spent = approach.ends, warmup - short, approach.gradients
    tuned, shape = engine, None
    if isinstance(engine, Native) and (engine.dimension <= MOST_DIMENSIONS or engine.model.learnt_sites):
        if like is not None:
            warmup = min(warmup, max(warmup // 2, _ENOUGH_TO_SURVEY))
        elif warmup >= _ENOUGH_TO_SURVEY:
            each = int(_SURVEY_SHARE * warmup)
            shown = part(warmup, warmup - 2 * each)
            (survey,) = _run(engine, plan.part(each, each, _SURVEY_DEPTH), starts, rng, shown)
            starts, like, warmup, spent = survey.ends, survey.flat, warmup - 2 * each, spent + survey.gradients
        if like is not None:
            like = like[:: -(-len(like) // _MOST_TO_LEARN_FROM)]
            tuned = centred(engine, like, rng)
            starts = carried(starts, engine, tuned)
            shape = rounded(tuned, carried(like, engine, tuned)) if engine.dimension <= MOST_DIMENSIONS else None
    last = _run(tuned, replace(plan, warmup=warmup), starts, rng, part(warmup, -plan.draws), shape)
    with contextlib.closing(last):
        for draws in last:
            if isinstance(tuned, Native) and isinstance(engine, Native) and tuned is not engine:
                for rows in draws.points:
                    rows[:] = carried(rows, tuned, engine)
            draws = replace(draws, gradients=spent + draws.gradients)
            if draws.length == plan.draws or enough(draws):
                break
    return draws


def _run(
    engine: Engine,
    plan: Plan,
    starts: np.ndarray,
    rng: np.random.Generator,
    progress: Progress | None,
    shape: Reshaping | None = None,
) -> Generator[Draws, None, None]:
    """The draws so far at each of the plan's looks, and at its end. Each has points of its own."""
    seeds = rng.integers(2**62, size=plan.chains).tolist()
    failures: list[BaseException] = []
    addresses: Any
    buffer: Callable[[], np.ndarray]
    if isinstance(engine, Native) and engine.kernel:
        addresses, buffer = (engine.kernel.density_address, engine.kernel.keep_address), engine.buffer
        cores = plan.cores or available_cores()
    else:
        functions = _callbacks(engine, failures)
        addresses, buffer, cores = (
            tuple(ctypes.cast(f, ctypes.c_void_p).value for f in functions),
            lambda: np.zeros(1),
            1,
        )

    def chain(number: int) -> Chain:
        called, buffers, start = addresses, [buffer()], starts[number]
        if shape:
            called, start = (reshaping.address(), addresses[1]), shape.inward(start)
            buffers.insert(0, shape.buffer(addresses[0], buffers[0]))
        return Chain(called, buffers, start, seeds[number], plan.warmup, points[number], plan.target_accept, plan.depth)

    chains: dict[int, Chain] = {}  # Those that have begun and not ended.
    points = spill.empty((plan.chains, plan.draws, engine.dimension))

    def run_to(length: int) -> list[Trace]:
        running: set[int] = set()
        traces: dict[int, Trace] = {}
        is_last, pause = length == plan.draws, 0.0005
        while len(traces) < plan.chains and not failures:
            while len(running) < cores and (number := len(running) + len(traces)) < plan.chains:
                running.add(number)
                if number in chains:
                    chains[number].resume()
                else:
                    chains[number] = chain(number)
            time.sleep(pause)
            pause = min(pause * 1.02, 0.05)
            for number in [n for n in running if chains[n].has_made(length + (not is_last))]:
                running.remove(number)
                if not is_last:
                    chains[number].pause()
                traces[number] = (chains.pop(number) if is_last else chains[number]).trace(length)
            spill.let_go()
            if progress:
                done = len(traces) * is_last + sum(one.done for one in chains.values()) / (plan.warmup + plan.draws)
                progress("Sampling", done / plan.chains)
        if failures:
            raise failures[0]
        return [traces[number] for number in range(plan.chains)]

    try:
        for length in (*(look for look in plan.looks if look < plan.draws), plan.draws):
            traces = run_to(length)
            own = points if length == plan.draws else spill.empty((plan.chains, length, engine.dimension))
            for rows, made in zip(own, points) if shape or own is not points else ():
                rows[:] = shape.outward(made[:length]) if shape else made[:length]
                spill.let_go()
            diverging, steps = (np.stack([getattr(t, name) for t in traces]) for name in ("diverging", "steps"))
            yield Draws(own, diverging, steps, sum(trace.gradients for trace in traces))
    finally:
        for one in chains.values():
            one.abort()
