"""Sample a study in NumPyro, or time its gradient, and print JSON. Arguments: STUDY DATA [CHAINS WARMUP DRAWS]."""

from __future__ import annotations

import json
import math
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import handlers
from numpyro.infer import NUTS
from numpyro.infer.util import log_density

from peers import numpyro_animals
from peers.numpyro_models import MODELS, Array
from peers.studies import READERS, Data

_BLOCK = 100


class Flat:
    """A model over one vector, which is NumPyro's fastest form."""

    def __init__(self, study: str, folder: Path) -> None:
        self.model, self.shapes = partial((MODELS | numpyro_animals.MODELS)[study], READERS[study](folder)), {}

        def zeros(site: dict[str, Any]) -> Array:
            if not site["is_observed"]:
                return jnp.zeros(self.shapes.setdefault(site["name"], site["fn"].event_shape))
            return None

        jax.eval_shape(lambda: handlers.substitute(self.model, substitute_fn=zeros)() and None)
        self.ends = np.cumsum([math.prod(shape) for shape in self.shapes.values()])

    def _values(self, x: Array) -> Data:
        return {n: part.reshape(s) for (n, s), part in zip(self.shapes.items(), jnp.split(x, self.ends[:-1]))}

    def potential(self, x: Array) -> Array:
        return -log_density(self.model, (), {}, self._values(x))[0]

    def total(self, x: Array, key: Array) -> Array:
        return handlers.substitute(self.model, self._values(x))()(key)


def sample(flat: Flat, chains: int, warmup: int, draws: int) -> Data:
    """Steps run in blocks, so that all is compiled once, before the clock starts."""
    kernel = NUTS(potential_fn=flat.potential)

    def step(state: Any, _: None) -> tuple[Any, tuple[Array, Array]]:
        state = kernel.sample(state, (), {})
        return state, (flat.total(state.z, jax.random.fold_in(state.rng_key, 1)), state.diverging)

    starts = np.random.default_rng(1).uniform(-1, 1, (chains, flat.ends[-1]))
    keys = jax.random.split(jax.random.PRNGKey(1), chains)

    def ready(function: Any, *values: Any) -> Any:
        return jax.pmap(function).lower(*values).compile()

    state = ready(lambda key, x: kernel.init(key, warmup, x), keys, starts)(keys, starts)
    advance = ready(lambda state: jax.lax.scan(step, state, length=_BLOCK), state)
    began, kept = time.perf_counter(), []
    for count in (warmup, draws):
        kept.clear()
        for _ in range(math.ceil(count / _BLOCK)):
            state, block = advance(state)
            kept.append(block)
        totals, diverging = (np.hstack(blocks) for blocks in zip(*kept))
    return {"total": totals.tolist(), "divergences": int(diverging.sum()), "sampling": time.perf_counter() - began}


def gradient(flat: Flat) -> Data:
    """The best of five batches, each in one compiled loop, so that no call from Python is counted."""
    points = jnp.asarray(np.random.default_rng(1).uniform(-0.5, 0.5, (500, flat.ends[-1])))
    many, times = jax.jit(partial(jax.lax.map, jax.value_and_grad(flat.potential))), []
    for _ in range(6):
        start = time.perf_counter()
        jax.block_until_ready(many(points))
        times.append(time.perf_counter() - start)
    return {"gradient": min(times[1:]) / len(points)}


if __name__ == "__main__":
    study, folder, plan = sys.argv[1], Path(sys.argv[2]), [int(x) for x in sys.argv[3:]]
    numpyro.set_host_device_count(plan[0] if plan else 1)
    numpyro.enable_x64()
    numpyro.enable_validation(False)
    flat = Flat(study, folder)
    print(json.dumps(sample(flat, *plan) if plan else gradient(flat)))
