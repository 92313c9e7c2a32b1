"""The studies in NumPyro, in mrlang's coordinates. Each model returns a function that draws the total.

Abundance is summed out, the log expected catch is sampled, the spline is integrated out, and effects are standardised
against a hint: the centre and weight of a normal approximation to what the data say about them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import erfc, gammaln, logsumexp
from scipy import special

from peers.studies import Data, logit

Array = Any
Hint = tuple[Array, Array]
Total = Callable[[Array], Array]


def unknown(name: str, *shape: int) -> Array:
    return numpyro.sample(name, dist.ImproperUniform(dist.constraints.real, (), shape))


def add_terms(name: str, *terms: Array) -> None:
    numpyro.factor(f"{name}.density", sum(jnp.sum(term) for term in terms))


def _sd(name: str, shape: float, rate: float, most: float | None = None) -> Array:
    """From a gamma prior on the precision."""
    z = unknown(name)
    log = z + 1 if most is None else np.log(most) + log_sigmoid(z)
    add_terms(name, shape * log - rate * jnp.exp(log), 0.0 if most is None else log_sigmoid(-z))
    return jnp.exp(-log / 2)


def _standardise(mean: Array, sd: Array, hint: Hint) -> tuple[Array, Array]:
    variance = 1 / (sd**-2 + hint[1])
    return mean + (hint[0] - mean) * hint[1] * variance, jnp.sqrt(variance)


def _normal(name: str, mean: Array, sd: Array, hint: Hint) -> Array:
    location, scale = _standardise(mean, sd, hint)
    x = location + scale * unknown(name, *location.shape)
    add_terms(name, jnp.log(scale / sd) - ((x - mean) / sd) ** 2 / 2)
    return x


def _level(name: str, mean: float, sd: float, noise: Array, hint: Hint) -> Array:
    """The mean, over the first axis, of effects whose SD is `noise`."""
    weight = hint[1] / (1 + hint[1] * noise**2)
    return _normal(f"{name}.mean", mean, sd, ((hint[0] * weight).sum(0) / weight.sum(0), weight.sum(0)))


def _effects(name: str, mean: float, sd: float, noise: Array, hint: Hint) -> Array:
    return _normal(name, _level(name, mean, sd, noise, hint), noise, hint)


def _beta_logit(name: str, a: Array, b: Array, hint: Hint) -> Array:
    location, scale = _standardise(jnp.log(a / b), jnp.sqrt(1 / a + 1 / b), hint)
    x = location + scale * unknown(name, *location.shape)
    add_terms(
        name, a * log_sigmoid(x) + b * log_sigmoid(-x) + gammaln(a + b) - gammaln(a) - gammaln(b) + jnp.log(scale)
    )
    return x


def _binomial_hint(hits: Array, tries: Array, pooled: Array = None) -> Hint:
    pooled = (hits.sum() + 0.5) / (tries.sum() + 1) if pooled is None else pooled
    pull = 1 / np.minimum(pooled, 1 - pooled)
    share = (np.minimum(hits, tries) + pull * pooled) / (tries + pull)
    weight = tries * share * (1 - share)
    return logit(share) + np.clip((hits - tries * share) / (weight + 1e-12), -3, 3), weight


def _passing_hint(data: Data) -> Hint:
    counts, inside = data["counts"], data["inside"]
    expected = data["released"][:, None] * counts.sum(0) / counts.sum()
    return _binomial_hint(*(np.bincount(data["passes"][inside], x[inside], len(x)) / 2 for x in (counts, expected)))


def _poisson(key: Array, mean: Array) -> Array:
    """The means are in the tens of thousands, where a normal is as good and compiles faster."""
    return jnp.round(mean + jnp.sqrt(mean) * jax.random.normal(key))


def _spline_run(data: Data, logits: Array) -> Total:
    basis, free, seen = data["basis"], data["free"], ~np.isnan(data["unmarked"])
    catch, log_p = np.nan_to_num(data["unmarked"]), log_sigmoid(logits)
    centre = np.interp(np.arange(len(seen)), np.flatnonzero(seen), np.log(catch[seen] + 0.5))
    log_catch = centre + unknown("catch", len(seen)) / np.sqrt(catch + 1.5)
    rough, noise, log_run = _sd("roughness", 1, 0.05), _sd("noise", 1, 0.05), log_catch - log_p
    steps = np.diff(np.eye(len(free)), 2, axis=0)[~free[2:]]
    factor = jnp.linalg.cholesky(steps.T @ steps / rough**2 + np.diag(free / 1e6) + basis.T @ basis / noise**2)
    pull = solve_triangular(factor, basis.T @ log_run / noise**2, lower=True)
    add_terms("run", pull**2 / 2, -((log_run / noise) ** 2) / 2 - jnp.log(noise), -jnp.log(jnp.diag(factor)))
    add_terms("catch", -len(steps) * jnp.log(rough), seen * (catch * log_catch - jnp.exp(log_catch)))
    return lambda key: catch.sum() + _poisson(key, (jnp.exp(log_run) - seen * jnp.exp(log_catch)).sum())


def trinity(data: Data) -> Total:
    hits, tries, noise = data["recaptured"], data["released"], _sd("efficiency.sd", 0.001, 0.001, 10)
    logits = _effects("efficiency", data["pooled"], data["spread"], noise, _binomial_hint(hits, tries))
    add_terms("trials", hits * logits + tries * log_sigmoid(-logits))
    return _spline_run(data, logits)


def conne(data: Data) -> Total:
    logits = _effects("efficiency", data["pooled"], 2.0, _sd("efficiency.sd", 0.001, 0.001), _passing_hint(data))
    counts, inside, passes, released = (
        data[name][data["released"] > 0] for name in ("counts", "inside", "passes", "released")
    )
    left = counts[:, ::-1].cumsum(1)[:, :0:-1]
    hint = _binomial_hint(counts[:, :-1], left, (counts[:, :-1].sum(0) + 0.5) / (left.sum(0) + 1))
    steps = _effects("travel", 0.0, np.sqrt(1.5), _sd("travel.sd", 0.1, 0.1), hint)
    taken, lags = log_sigmoid(steps), counts.shape[1]
    arrives = jnp.pad(taken, ((0, 0), (0, 1))) + (taken - steps) @ np.triu(np.ones((lags - 1, lags)), 1)
    log_chance = arrives + log_sigmoid(logits)[passes]
    add_terms(
        "trials", counts * log_chance, (released - counts.sum(1)) * jnp.log1p(-(inside * jnp.exp(log_chance)).sum(1))
    )
    return _spline_run(data, logits)


def _travel_hints(counts: Array) -> tuple[Hint, Hint]:
    times, fish = np.log(np.maximum(np.arange(counts.shape[1]), 0.35)), counts.sum(1)
    others, means = fish - counts.max(1), (counts @ times + (counts @ times).sum() / fish.sum()) / (fish + 1)
    squares = (counts * (times - means[:, None]) ** 2).sum(1)
    variances = (squares + 3 * (squares.sum() / fish.sum() + 0.02)) / (fish + 3)
    return (means, np.minimum(fish, 2 + 1.5 * others) / (variances + 0.1)), (np.log(variances) / 2, others * 0.7)


def _between_walls(counts: Array, spread: Array, hint: Hint) -> Array:
    """The mean log travel times, in a coordinate that slows down at the edges of each release's usual lag."""
    usual = (counts + counts.sum(0) / (counts.sum() + 1)).argmax(1) - 0.5
    lower, upper = np.log(np.maximum(usual, (usual + 1) / 8)), np.log(usual + 1)
    middle, reach = (upper + lower) / 2, (upper - lower) / 2
    thickness, sd = 1 / (1 / spread + 3 / reach) + 0.06 * (counts.sum(1) == 0), _sd("location.sd", 1, 0.1)
    mean = _level("location", 0.0, 4.0, sd, hint)
    location, scale = _standardise(mean, sd, hint)
    blur, gaps = thickness**2 + scale**2, location - middle + np.array([[-1], [1]]) * reach
    scale = scale * ((gaps**2 + blur) ** -0.5).mean(0) * (1 + jnp.log1p(reach / thickness) / 4)
    v = jnp.arcsinh(gaps / jnp.sqrt(blur)).mean(0) + scale * unknown("location", len(counts))
    cosh, tanh = jnp.cosh(v), jnp.tanh(v)
    length = jnp.sqrt((thickness * cosh) ** 2 + reach**2)
    y, slope = tanh * length, length / cosh**2 + (tanh * thickness * cosh) ** 2 / length
    unit = reach / 2 + 10 * thickness**2
    gain = jnp.sinh(reach / unit) / reach
    x, slope = middle + unit * jnp.arcsinh(gain * y), slope * unit * gain / jnp.sqrt(1 + (gain * y) ** 2)
    add_terms("location", jnp.log(slope * scale / sd) - ((x - mean) / sd) ** 2 / 2)
    return x


def _rising(x: Array, n: Array) -> Array:
    """lgamma(x + n) - lgamma(x), by Stirling's series so that it stays accurate for a huge x."""

    def series(y: Array) -> Array:
        r = 1 / y
        return r * (1 / 12 - r * r * (1 / 360 - r * r * (1 / 1260 - r * r / 1680)))

    ratio, y = x / (x + n) * ((x + 1) / (x + n + 1)) * ((x + 2) / (x + n + 2)), x + 3
    return (y - 0.5) * jnp.log1p(n / y) + n * jnp.log(y + n) - n + series(y + n) - series(y) + jnp.log(ratio)


def tornionjoki(data: Data) -> Total:
    (centre, weight), catch, shape = _passing_hint(data), data["unmarked"], data["concentration"]
    logits = _effects("efficiency", 0.0, np.sqrt(2), _sd("efficiency.sd", 1, 1), (centre, weight / (1 + weight / 2)))
    p, dispersion = sigmoid(logits), jnp.exp(3 + unknown("dispersion"))
    add_terms("dispersion", 0.01 * jnp.log(dispersion) - 0.01 * dispersion)
    caught = sigmoid(_beta_logit("schools", p * dispersion, (1 - p) * dispersion, (logits, 0.5)))
    mean = catch.mean() / p.mean() * jnp.exp(unknown("mean") / np.sqrt(shape * len(catch)))
    add_terms("catch", catch * jnp.log(mean * caught) - (catch + shape) * jnp.log(shape + mean * caught))

    counts, inside, passes, released = (
        data[name][data["released"] > 0] for name in ("counts", "inside", "passes", "released")
    )
    hints, (rows, lags) = _travel_hints(counts), np.nonzero(inside)
    spread = jnp.exp(_effects("spread", 0.0, 4.0, _sd("spread.sd", 1, 0.1), hints[1])).clip(1e-6, 1e7)
    scaled = (np.log(lags + 0.5) - _between_walls(counts, spread, hints[0])[rows]) / (np.sqrt(2) * spread[rows])
    late = (scaled > 0) * 1.0
    whole, rest = (x - (lags > 0) * jnp.roll(x, 1) for x in (late, erfc(jnp.abs(scaled)) * (0.5 - late)))
    arrives, efficiency = jnp.maximum(whole + rest, 1e-60), p[passes[inside]]
    chance, hits, tries = arrives * efficiency, counts[inside], released[rows]
    size, some = (dispersion + 1) * (1 - chance) / (arrives - chance) - 1, np.flatnonzero(hits)
    add_terms("hits", _rising((chance * size)[some], hits[some]))
    add_terms("misses", _rising((1 - chance) * size, tries - hits) - _rising(size, tries))

    def total(key: Array) -> Array:
        first, second = jax.random.split(key)
        missed = jax.random.gamma(first, shape + catch) * mean * (1 - caught) / (shape + mean * caught)
        return catch.sum() + _poisson(second, missed.sum())

    return total


def _log_choose(n: Array, k: Array) -> Array:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def oir(data: Data) -> Total:
    caught, removed, marked, examined, recaptured, least = (
        data[name][:, None] for name in ("caught", "removed", "marked", "examined", "recaptured", "least")
    )
    z = unknown("hyperparameters", 4) / 2 + np.array([logit(data["guess"].mean() / 6000), 0, 0, 3])
    add_terms("uniform", log_sigmoid(z) + log_sigmoid(-z), -(log_sigmoid(z[2]) + log_sigmoid(-z[2])) / 2)
    mean, share = 6000 * sigmoid(z[0]), sigmoid(z[2])
    odds = (1e6 / mean) ** sigmoid(z[1]) - 1
    size = (share * (1 - share) / 1e-20) ** sigmoid(-z[3]) - 1
    hint = _binomial_hint(data["recaptured"], data["examined"])
    logits = _beta_logit("efficiency", share * size, (1 - share) * size, hint)[:, None]
    shape = mean / odds

    def terms(grid: Array) -> Array:
        number = np.maximum(grid, least)
        size, unmarked = number - removed, number - removed - marked
        known = _log_choose(unmarked, examined - recaptured) - _log_choose(size, examined)
        known = np.where(grid < least, -1e30, known - special.gammaln(number - caught + 1))
        prior = gammaln(grid + shape) - gammaln(shape) + grid * jnp.log(odds) - (grid + shape) * jnp.log1p(odds)
        return known + prior + caught * logits + grid * log_sigmoid(-logits)

    def total(key: Array) -> Array:
        running = jax.nn.softmax(terms(np.arange(data["points"][-1].round() + 1))).cumsum(1)
        return (running < jax.random.uniform(key, least.shape)).sum() * 1.0

    add_terms("years", logsumexp(terms(data["points"]) + np.log(data["weights"]), 1))
    return total


def yukon(data: Data) -> Total:
    observed, precision = data["observed"], data["precision"][:, None]
    logs, fish, (count, stocks) = np.log(observed + 0.5 / precision), observed * precision, observed.shape
    centre, weight, rho = (logs - logs.mean(1, keepdims=True)).T, (fish / (1 + fish / 4)).T, jnp.tanh(unknown("rho"))
    later = rho * (np.arange(count) > 0)[:, None]
    steps = (np.eye(count) - later * np.eye(count, k=-1)) / (2 * jnp.sqrt(1 - later**2))
    factor = jnp.linalg.cholesky(steps.T @ steps + weight[..., None] * np.eye(count))
    shift = solve_triangular(factor, (weight * centre)[..., None], lower=True)
    x = solve_triangular(factor, shift + unknown("shares", stocks, count, 1), lower=True, trans="T")[..., 0].T
    add_terms("curve", -((steps @ x) ** 2) / 2, stocks * jnp.log(jnp.diag(steps)), jnp.log1p(-(rho**2)))
    shares, counted = jax.nn.softmax(x), data["counted"]
    add_terms("samples", shares * precision * np.log(observed) - gammaln(shares * precision))
    log_count, share = np.log(counted) + unknown("count") / np.sqrt(counted), data["weight"] @ shares[:, data["stock"]]
    add_terms("count", counted * log_count - jnp.exp(log_count), -jnp.log(jnp.diagonal(factor, axis1=1, axis2=2)))
    return lambda key: counted + _poisson(key, jnp.exp(log_count) * (1 - share) / share)


def wind(data: Data) -> Total:
    """The run is centred, since the data pin it down. The two shares are not."""
    count = len(data["trapped"])
    sd_run, sd_early, sd_trap = sds = jnp.exp(unknown("sds", 3) - 1)
    add_terms("sds", jnp.log(sds), -(sd_run**2 + sd_early**2) / 2, -jnp.log1p((sd_trap / 2.5) ** 2))
    log_run = np.log(np.nan_to_num(data["september"], nan=np.nanmedian(data["september"]))) + 0.1 * unknown(
        "run", count
    )
    steps = dist.Normal(0, sd_run).log_prob(jnp.diff(log_run))
    add_terms("run", dist.Normal(0, jnp.hypot(6, sd_run)).log_prob(log_run[0]), steps)
    z, w = unknown("early", count), unknown("trap", count + 1)
    add_terms("shares", -(z**2) / 2, -(w**2) / 2)
    early = jnp.cumsum(z * jnp.where(np.arange(count) == 0, jnp.hypot(1.75, sd_early), sd_early))
    for month, log_mean in (("august", log_run + log_sigmoid(early)), ("september", log_run)):
        seen = ~np.isnan(data[month])
        add_terms(month, -(((np.log(data[month][seen]) - log_mean[seen]) / data[f"{month}_sd"][seen]) ** 2) / 2)
    seen = ~np.isnan(data["trapped"])
    log_mean = (log_run + log_sigmoid(3 * w[0] + sd_trap * w[1:]) + log_sigmoid(-early))[seen]
    add_terms("trapped", data["trapped"][seen] * log_mean - jnp.exp(log_mean))
    return lambda _key: jnp.exp(log_run).sum()


MODELS: dict[str, Callable[[Data], Total]] = {f.__name__: f for f in (trinity, conne, tornionjoki, oir, yukon, wind)}
