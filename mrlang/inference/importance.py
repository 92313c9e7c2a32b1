"""Pareto-smoothed importance sampling: Vehtari, Simpson, Gelman, Yao and Gabry 2024."""

from __future__ import annotations

import numpy as np

# Above this Pareto k, the weights have too heavy a tail to trust.
RELIABLE_K = 0.7


def smooth(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of log ratios: weights that add up to 1, and the Pareto k of their tail."""
    logs = np.nan_to_num(np.atleast_2d(log_ratios), nan=-1e300, neginf=-1e300, posinf=1e300)
    weights = np.exp(logs - logs.max(1, keepdims=True))
    count = weights.shape[1]
    size = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    top = np.argpartition(weights, -size - 1, axis=1)[:, -size - 1 :]
    top = np.take_along_axis(top, np.take_along_axis(weights, top, 1).argsort(1), 1)
    tail = np.take_along_axis(weights, top, 1)
    with np.errstate(all="ignore"):
        k, scale = _pareto(tail[:, 1:] - tail[:, :1])
        shares = (np.arange(size) + 0.5) / size
        smoothed = tail[:, :1] + scale[:, None] * np.expm1(-k[:, None] * np.log1p(-shares)) / k[:, None]
    np.put_along_axis(weights, top[:, 1:], np.where(np.isfinite(smoothed), np.minimum(smoothed, 1), tail[:, 1:]), 1)
    even = tail[:, 0] > 0.99
    return weights / weights.sum(1, keepdims=True), np.where(even, 0.0, np.nan_to_num(k, nan=np.inf, posinf=np.inf))


def _pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens 2009, with k pulled a little towards 0.5. Rows are sorted."""
    n = excess.shape[1]
    points = 30 + int(np.sqrt(n))
    grid = (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * excess[:, [int(n / 4 + 0.5) - 1]]) + 1 / excess[
        :, -1:
    ]
    k = np.log1p(-grid[:, :, None] * excess[:, None, :]).mean(2)
    profile = n * (np.log(-grid / k) - k - 1)
    weight = np.exp(profile - profile.max(1, keepdims=True))
    best = (grid * weight).sum(1) / weight.sum(1)
    shape = np.log1p(-best[:, None] * excess).mean(1)
    return (n * shape + 5) / (n + 10), -shape / best


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """One row of quantiles for each row of weights."""
    order = values.argsort()
    ordered, values = np.atleast_2d(weights).take(order, axis=1), values[order]
    return np.array([np.interp(shares, row, values) for row in ordered.cumsum(1) - ordered / 2])
