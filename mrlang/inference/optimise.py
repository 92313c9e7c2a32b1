"""The maximum of a function with a gradient, and the curvature of an engine's density."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mrlang.engine.prepare import Engine

_MEMORY = 8


def find_maximum(
    function: Callable[[np.ndarray], tuple[float, np.ndarray]], start: np.ndarray, tolerance: float, most_steps: int
) -> np.ndarray:
    """L-BFGS. scipy.optimize has it, but takes ten times longer to import than a quick look takes in all."""
    x, (value, slope) = start, function(start)
    history: list[tuple[np.ndarray, np.ndarray, float]] = []
    for _ in range(most_steps):
        direction, factors = slope.copy(), []
        for step, change, inverse in reversed(history):
            factors.append(inverse * (step @ direction))
            direction -= factors[-1] * change
        direction /= history[-1][2] * (history[-1][1] @ history[-1][1]) if history else max(1.0, np.linalg.norm(slope))
        for (step, change, inverse), factor in zip(history, reversed(factors)):
            direction += (factor - inverse * (change @ direction)) * step
        gain = slope @ direction
        if not gain > tolerance:
            break
        for length in 0.5 ** np.arange(40):
            new_value, new_slope = function(x + length * direction)
            if new_value >= value + 1e-4 * length * gain and np.isfinite(new_slope).all():
                break
        else:
            break
        step, change = length * direction, slope - new_slope
        if step @ change > 1e-14:
            history = [*history[1 - _MEMORY :], (step, change, 1 / (step @ change))]
        x, value, slope = x + step, new_value, new_slope
    return x


def curvature(engine: Engine, x: np.ndarray, step: float = 1e-4) -> np.ndarray:
    """Minus the Hessian, by differences of the gradient."""
    shifts = step * np.eye(len(x))
    matrix = (engine.density(x - shifts)[1] - engine.density(x + shifts)[1]) / (2 * step)
    return np.nan_to_num(matrix + matrix.T) / 2
