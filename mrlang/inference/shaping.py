"""Learn, from early draws, coordinates in which the posterior is nearly round, so that a draw takes few steps.

Each axis is straightened by its quantiles. The stretches then minimise the Fisher divergence from a standard normal
(Seyboldt and others, nutpie's low-rank adaptation). That uses the slopes as well as the draws, so it needs few of them.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.engine.artifact import Native
from mrlang.engine.reshaping import Reshaping

MOST_DIMENSIONS = 400
# The share in each tail, and the normal score there.
_TAIL, _SCORE = 0.06, 1.555
_MOST_SKEW = 0.7
# A direction is left alone unless it is this much longer or shorter than the rest.
_WORTH_A_STRETCH = 1.25
_FEWEST_STRETCHES = 8


def rounded(engine: Native, draws: np.ndarray) -> Reshaping:
    straight = _straightened(draws)
    points = straight.inward(draws)
    root = np.hypot(points, 1)
    rate = 1 + straight.skew * points / root
    slopes = np.nan_to_num(engine.density(draws)[1]) * straight.scale * rate + straight.skew / (root**3 * rate)
    # The covariance C for which C cov(slopes) C = cov(points). Too few draws leave it near the identity.
    blur = 0.1 * engine.dimension / len(draws) * np.eye(engine.dimension)
    spread, pull = (np.atleast_2d(np.cov(x.T)) + blur for x in (points, slopes))
    half, back = _power(pull, 0.5), _power(pull, -0.5)
    variances, directions = np.linalg.eigh(back @ _power(half @ spread @ half, 0.5) @ back)
    stretches = np.sqrt(variances.clip(1e-12))
    oddness = abs(np.log(stretches))
    # The stretches may cost a small part of what the density does.
    most = max(_FEWEST_STRETCHES, engine.work // (2 * engine.dimension))
    kept = np.argsort(-oddness)[: np.clip((oddness > np.log(_WORTH_A_STRETCH)).sum(), 1, most)]
    return replace(straight, directions=directions.T[kept], stretches=stretches[kept])


def _straightened(draws: np.ndarray) -> Reshaping:
    low, middle, high = np.quantile(draws, [_TAIL, 0.5, 1 - _TAIL], axis=0)
    width = np.maximum(high - low, 1e-9)
    skew = (high + low - 2 * middle) / width * _SCORE / (np.hypot(_SCORE, 1) - 1)
    # Chance alone makes a little.
    skew = np.clip(skew**3 / (skew**2 + 10 / len(draws)), -_MOST_SKEW, _MOST_SKEW)
    scale = width / (2 * _SCORE)
    return Reshaping(middle - scale * skew, scale, skew, np.zeros((0, len(scale))), np.zeros(0))


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * values.clip(1e-12) ** exponent @ vectors.T
