"""Spatial captures in multi-catch traps with a half-normal shape, in JAX.

usage: python homes_jax.py FOLDER SECONDS. Prints the log likelihood, and the CPU seconds that a gradient takes.
"""

from __future__ import annotations

import json
import sys
import time
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

jax.config.update("jax_enable_x64", True)


def log_likelihood(parameters: Any, squares: Any, counts: Any, occasions: int, cell: float) -> Any:
    """`counts` are by animal and trap, so one product of matrices gives every history's chance at every point."""
    log_density, logit_g0, log_sigma = parameters
    hazard = -jnp.log1p(-jax.nn.sigmoid(logit_g0) * jnp.exp(-0.5 * jnp.exp(-2 * log_sigma) * squares)) + 1e-100
    total, times, there = hazard.sum(0), counts.sum(1, keepdims=True), jnp.exp(log_density) * cell
    logs = counts @ jnp.log(hazard) + times * jnp.log(jnp.expm1(total) / total) - occasions * total
    return (jax.nn.logsumexp(logs, 1) + jnp.log(there)).sum() + there * jnp.expm1(-occasions * total).sum()


def main(folder: Path, seconds: float) -> None:
    squares, caught = np.loadtxt(folder / "squares.txt"), np.loadtxt(folder / "caught.txt", int)
    cell, *start = np.loadtxt(folder / "numbers.txt")
    counts = np.array([np.bincount(row, minlength=len(squares) + 1)[1:] for row in caught], float)
    arguments = (*map(jnp.array, (start, squares, counts)), caught.shape[1], cell)
    gradient = jax.jit(jax.value_and_grad(log_likelihood))
    value, calls, began = float(gradient(*arguments)[0]), 0, time.process_time()
    while time.process_time() - began < seconds or not calls:
        jax.block_until_ready(gradient(*arguments))
        calls += 1
    print(json.dumps({"log_likelihood": value, "seconds": (time.process_time() - began) / calls}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
