"""Hold the native engine to torch: the density, its gradient, and everything that is drawn or reported."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from mrlang.engine.artifact import Native
from mrlang.engine.eager import Eager
from mrlang.engine.gradient import Unsupported
from mrlang.engine.lowering import RANDOM_NAMES
from mrlang.engine.operators import RANDOM

# A unit is about a standard error. Far out, and in long chains of results, rounding errors grow on both sides.
_NEAR, _FAR = 0.5, 2.5
TOLERANCE, _FAR_TOLERANCE = 1e-9, 1e-6
_MOST_TRIES = 20
# The fall in log density, for each coordinate, that shows a unit to be far more than a standard error.
_STEEPEST = 1000
# Stands for every uniform draw. It is no simple fraction, so that it never falls on the edge between two outcomes.
_LEVEL = 2**0.5 - 1


def verify(native: Native, eager: Eager) -> None:
    """Raises Unsupported unless the two agree near zero and further out."""
    rng = np.random.default_rng(0)
    if eager.dimension:
        _verify_near(native, eager, rng)
    far = rng.uniform(_NEAR, _FAR, eager.dimension) * rng.choice([-1, 1], eager.dimension)
    # A Python term is code that no test of ours has seen, so it is tried on both sides of zero.
    points = [_within_reach(native, far)] if eager.model.structure else [far, -far]
    if found := difference(native, eager, np.array(points)):
        raise Unsupported(f"code that differs from torch {found}")


def _within_reach(native: Native, far: np.ndarray) -> np.ndarray:
    """Where a unit is many standard errors, chances round to 1 that far out, and neither side has any digits left."""
    if not len(far):
        return far
    centre, there = native.density(np.array([0 * far, far]))[0]
    return far / 2 if centre - there > _STEEPEST * len(far) else far


def _verify_near(native: Native, eager: Eager, rng: np.random.Generator) -> None:
    """That neither side has a value shows nothing, so points are tried until torch has one."""
    for attempt in range(_MOST_TRIES):
        point = rng.uniform(-1, 1, (1, eager.dimension)) * (0.8 ** (attempt - 1) if attempt else _NEAR)
        reference = eager.density(point)
        if (gap := disagreement(native.density(point), reference)) > TOLERANCE:
            raise Unsupported(f"code that differs from torch by {gap:.1e} in the density or its gradient")
        if all(np.isfinite(part).all() for part in reference):
            return
    raise Unsupported("code that cannot be checked, since the density has no value at any point that was tried")


def difference(native: Native, eager: Eager, points: np.ndarray) -> str:
    """Where the two differ at these points and by how much, in words, or "" if they agree."""
    if eager.dimension and (gap := disagreement(native.density(points), eager.density(points))) > _FAR_TOLERANCE:
        return f"by {gap:.1e} in the density or its gradient"
    names = list(eager.model.outputs | eager.model.simulated)
    steady: Any = _Steady()
    with _SteadyDraws():
        reference = eager.evaluate(names, points, np.random.default_rng(0))
    for row, point in enumerate(points):
        for name, ours in native.evaluate(names, point[None], steady).items():
            if (gap := _gap(ours[0], reference[name][row])) > _FAR_TOLERANCE:
                return f"by {gap:.1e} in the output `{name}`"
    return ""


def disagreement(native: tuple[np.ndarray, np.ndarray], reference: tuple[np.ndarray, np.ndarray]) -> float:
    """The largest difference in value or gradient. A point that one side rejects must be rejected by the other."""
    worst = 0.0
    for ours, theirs in zip(zip(*native), zip(*reference)):
        usable = [all(np.isfinite(part).all() for part in side) for side in (ours, theirs)]
        worst = max(worst, *map(_gap, ours, theirs)) if all(usable) else np.inf if any(usable) else worst
    return worst


def _gap(ours: np.ndarray, theirs: np.ndarray) -> float:
    """Relative to torch's largest entry, or to 1. Infinities and NaN must be the same, and in the same places."""
    ours, theirs = np.ravel(ours), np.ravel(theirs)
    finite = np.isfinite(ours) & np.isfinite(theirs)
    if not np.array_equal(ours[~finite], theirs[~finite], equal_nan=True):
        return np.inf
    return np.max(abs(ours[finite] - theirs[finite]), initial=0.0) / np.max(abs(theirs[finite]), initial=1.0)


class _Steady:
    """Stands for numpy's generator, and gives a typical value in place of each draw."""

    def poisson(self, rate: np.ndarray) -> np.ndarray:
        return np.floor(rate + _LEVEL)

    def binomial(self, count: np.ndarray, chance: np.ndarray) -> np.ndarray:
        return np.floor(count * chance + _LEVEL)

    def standard_gamma(self, shape: np.ndarray) -> np.ndarray:
        return shape + _LEVEL

    def random(self, shape: tuple[int, ...]) -> np.ndarray:
        return np.full(shape, _LEVEL)

    standard_normal = random

    def permuted(self, values: np.ndarray, axis: int) -> np.ndarray:
        return values


class _SteadyDraws(TorchDispatchMode):
    """Gives torch the same stand-ins, so that all that follows from a draw can be compared exactly."""

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False

    def __torch_dispatch__(self, func: Any, types: Any, args: tuple = (), kwargs: dict | None = None) -> Any:
        name = func.overloadpacket.__name__
        if name == "choose":
            running = (args[0] - args[0].amax(-1, keepdim=True)).exp().cumsum(-1)
            level = _LEVEL * running[..., -1:]
            return (running <= level).sum(-1) + 0.0 * level[..., 0]
        if name in RANDOM_NAMES:
            with np.errstate(all="ignore"):
                return torch.tensor(RANDOM[RANDOM_NAMES[name]](_Steady(), *(x.numpy() for x in args)))
        return func(*args, **(kwargs or {}))
