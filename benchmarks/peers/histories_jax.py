"""Capture histories with states, conditional on first capture, as a JAX scan over occasions.

usage: python histories_jax.py FOLDER SECONDS. Prints the log likelihood, and the seconds that a gradient takes.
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


def log_likelihood(parameters: dict[str, Any], seen: Any, first: Any, count: Any, covariate: Any) -> Any:
    effect = parameters["slope"] * covariate[:, None] if covariate.size else 0.0
    survival, capture = (
        jax.nn.sigmoid(parameters["logit_survival"] + effect),
        jax.nn.sigmoid(parameters["logit_capture"]),
    )
    move, states = jax.nn.softmax(parameters["log_move"]), jnp.arange(1, len(capture) + 1)

    def step(carried: tuple[Any, Any], occasion: tuple[Any, Any]) -> tuple[tuple[Any, Any], None]:
        (alive, dead), (number, codes) = carried, occasion
        kept, is_in = alive * survival, codes[:, None] == states
        dead = jnp.where(codes == 0, dead + (alive - kept).sum(1), 0.0)
        alive = (kept @ move if len(states) > 1 else kept) * jnp.where(
            codes[:, None] == 0, 1 - capture, capture * is_in
        )
        return (jnp.where((first == number)[:, None], is_in, alive), dead), None

    start = (jnp.zeros((len(seen), len(states))), jnp.zeros(len(seen)))
    (alive, dead), _ = jax.lax.scan(step, start, (jnp.arange(seen.shape[1]), seen.T))
    return count @ jnp.log(alive.sum(1) + dead)


def main(folder: Path, seconds: float) -> None:
    def numbers(name: str) -> Any:
        return jnp.array([float(x) for x in (folder / f"{name}.txt").read_text().split()])

    parameters = {name: numbers(name) for name in ("logit_survival", "logit_capture", "slope")}
    parameters["log_move"] = jnp.array(np.loadtxt(folder / "log_move.txt", ndmin=2))
    data = (jnp.array(np.loadtxt(folder / "seen.txt", int)), *map(numbers, ("first", "count", "covariate")))
    gradient = jax.jit(jax.value_and_grad(log_likelihood))
    value, calls, began = float(gradient(parameters, *data)[0]), 0, time.perf_counter()
    while time.perf_counter() - began < seconds or not calls:
        jax.block_until_ready(gradient(parameters, *data))
        calls += 1
    print(json.dumps({"log_likelihood": value, "seconds": (time.perf_counter() - began) / calls}))


if __name__ == "__main__":
    main(Path(sys.argv[1]), float(sys.argv[2]))
