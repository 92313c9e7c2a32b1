"""The default `closed` and `cjs` in NumPyro. Each returns a function that gives the result which is compared."""

from __future__ import annotations

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.special import gammaln

from peers.numpyro_models import Array, Total, add_terms, unknown
from peers.studies import Data


def _normal(name: str, sd: float, *shape: int) -> Array:
    z = unknown(name, *shape)
    add_terms(f"{name} prior", -(z**2) / 2)
    return sd * z


def _half_normal(name: str, sd: float) -> Array:
    log = unknown(name)
    add_terms(f"{name} prior", log - jnp.exp(2 * log) / 2)
    return sd * jnp.exp(log)


def _similar(name: str, count: int, spread: float) -> Array:
    return _normal(f"{name} level", 1.5) + _half_normal(f"{name} sd", spread) * _normal(name, 1.0, count)


def _chances(seen: Array, logits: Array, survival: Array, entry: Array) -> Array:
    """The forward recursion. Each array is by occasion and history, and `logits` of capture by kind of animal too."""

    def step(state: tuple[Array, Array], given: tuple[Array, ...]) -> tuple[tuple[Array, Array], None]:
        (alive, dead), (caught, logit, lives, enters) = state, given
        caught, lives, enters = caught[:, None], lives[:, None], enters[:, None]
        after = (alive * lives + enters) * sigmoid((2 * caught - 1) * logit)
        return (after, (dead + alive * (1 - lives)) * (1 - caught)), None

    nothing = jnp.zeros(logits.shape[1:])
    return sum(jax.lax.scan(step, (nothing, nothing), (seen, logits, survival, entry))[0])


def _kinds(count: int) -> tuple[Array, Array]:
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return points, weights / weights.sum()


def hares(data: Data) -> Total:
    seen = np.vstack([data["seen"], 0 * data["seen"][:1]]).T * 1.0
    count, (points, weights) = len(seen), _kinds(16)
    was_caught, just_caught = seen.cumsum(0) > seen, np.vstack([0 * seen[:1], seen[:-1]])
    usual = _similar("capture", count, 1.0) + _normal("trend", 0.7) * np.linspace(-0.5, 0.5, count)
    logits = usual[:, None] + _normal("behaviour", 0.7) * was_caught + _normal("response", 0.25) * just_caught
    spread, turnover = _half_normal("spread", 0.7), unknown("turnover")
    add_terms("turnover prior", log_sigmoid(turnover) + 49 * log_sigmoid(-turnover))
    arrivals = jnp.where(np.arange(count) == 0, 1.0, sigmoid(turnover))
    entry = (arrivals / arrivals.sum())[:, None] * ~was_caught
    chances = _chances(seen, logits[..., None] + spread * points, sigmoid(-turnover) + 0 * seen, entry) @ weights
    add_terms("histories", data["count"] * (jnp.log(chances[:-1]) - jnp.log1p(-chances[-1])))
    return lambda _key: spread


def wolves(data: Data) -> Total:
    seen, counts, first = data["seen"].T * 1.0, data["count"], data["seen"].argmax(1)
    count, (points, weights) = len(seen), _kinds(8)
    since, just_caught = np.arange(count)[:, None] - first, np.vstack([0 * seen[:1], seen[:-1]])
    usual = _similar("survival", count, 0.5)
    survival = sigmoid(jnp.roll(usual, 1)[:, None] + _normal("newness", 0.7) * (since == 1))
    logits = _similar("capture", count, 1.0)[:, None] + _normal("response", 0.5) * just_caught
    # The first capture is given, so it is made certain.
    logits = jnp.where((since == 0)[..., None], 40.0, logits[..., None] + _half_normal("spread", 0.7) * points)
    chances, log = _chances(seen, logits, survival, (since == 0) * 1.0) @ weights, unknown("together")
    add_terms("together prior", log - 2 * jnp.exp(log))
    sizes = np.bincount(first, counts)
    each, whole = sizes[first] * jnp.exp(-log) * chances, sizes[sizes > 0] * jnp.exp(-log)
    add_terms("histories", gammaln(each + counts) - gammaln(each), gammaln(whole) - gammaln(whole + sizes[sizes > 0]))
    return lambda _key: sigmoid(usual[0])


MODELS: dict[str, Callable[[Data], Total]] = {f.__name__: f for f in (hares, wolves)}
