"""Each result's estimate, standard error and interval at the top of the likelihood, by the delta method.

The variance has three parts: that of the fixed parameters, with the random effects following them; that of the random
effects given the parameters; and that of what was summed out, such as the fish that were not caught, given both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.graph.estimates import Scale
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.inference.laplace import Marginal
from mrlang.inference.summit import Summit

_STEP = 1e-5
# The numbers worked out at once, and in all for the variance of what was summed out.
_CELLS = 2e7
_FEWEST_DRAWS, _MOST_DRAWS = 300, 20_000
# Points far out in all directions show each result's range. An end must be reached this often to count as one.
_PROBES, _REACHED = 96, 3
# A slope along a level direction matters above this share of the standard error, or of the distance run untethered.
_SHARE_OF_SD, _SHARE_OF_RUN = 1e-3, 0.02
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Results:
    """By cell, for all the quantities in turn."""

    estimate: np.ndarray
    sd: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    scale: Scale
    is_at_boundary: np.ndarray
    is_unidentified: np.ndarray
    is_unbounded: np.ndarray  # Of those, the ones that run off without end.
    is_skewed: np.ndarray  # It is so far from linear in what was summed out that `estimate` is not its expected value.
    alarms: list[np.ndarray]


def results_at(summit: Summit, marginal: Marginal, model: Model, count: int, most_draws: int = _MOST_DRAWS) -> Results:
    """Of the first `count` quantities. The draws have a seed of their own, so that every fit gives the same figures."""
    engine, rng, quantities = marginal.engine, np.random.default_rng(0), model.results.quantities[:count]
    expected, drawn = [q.node for q in quantities], [q.truth or q.node for q in quantities]

    def values(points: np.ndarray, kind: str = "value", nodes: list[Node] = expected) -> np.ndarray:
        names, size = [f"{kind}/{i}" for i in range(count)], _at_once(nodes)
        parts = [engine.evaluate(names, points[start : start + size], rng) for start in range(0, len(points), size)]
        tables = [np.hstack([part[name].reshape(len(part[name]), -1) for name in names]) for part in parts]
        return np.vstack(tables) if tables else np.zeros((0, sum(x.size for x in nodes)))

    marginal(summit.tethered)
    held = values(marginal.whole(summit.tethered, marginal.mode.random)[None])[0]
    marginal(summit.top.x)
    mode = marginal.mode
    top = marginal.whole(summit.top.x, mode.random)

    def slopes(fixed: np.ndarray, random: np.ndarray) -> np.ndarray:
        shifts = _STEP * marginal.whole(fixed, random)
        return (values(top + shifts) - values(top - shifts)) / (2 * _STEP)

    estimate = values(top[None])[0]
    variance = (slopes(summit.curved, summit.curved @ mode.response.T) ** 2 / summit.curvatures[:, None]).sum(0)
    variance += (slopes(np.zeros(len(summit.top.x)), mode.spread.T) ** 2).sum(0)
    loose = np.sqrt((slopes(summit.level, summit.level @ mode.response.T) ** 2).sum(0))
    run, sd = abs(estimate - held), np.sqrt(variance)
    is_unidentified = loose > np.maximum(_SHARE_OF_SD * sd, _SHARE_OF_RUN * run) + _ROUNDING * abs(estimate)
    has_run = (run > 10 * sd) & (run > _ROUNDING * abs(estimate)) & (summit.boundaries > 0)

    alarms = {f"alarm/{i}": alarm.node for i, alarm in enumerate(model.results.alarms)}
    random = [x for x in (*drawn, *alarms.values()) if x.drawn]
    repeats = int(np.clip(_at_once(random), _FEWEST_DRAWS, max(most_draws, _FEWEST_DRAWS))) if random else 1
    tops, is_skewed = np.broadcast_to(top, (repeats, len(top))), np.zeros(len(estimate), bool)
    if any(x.drawn for x in drawn):
        # Some laws cannot be drawn from far out, where results have no estimate anyway.
        draws = values(tops, "truth", drawn)
        left = np.where(np.isfinite(draws).all(0), (draws - draws[0]).var(0, ddof=1), np.nan)
        sd = np.sqrt(variance + left)
        is_skewed = abs(draws.mean(0) - estimate) > 5 * np.sqrt(left / repeats) + sd / 4 + 1e-3 * abs(estimate) + 1e-3
    raised = engine.evaluate(list(alarms), tops[: 2 * _FEWEST_DRAWS], rng) if alarms else {}

    is_averaged = np.repeat([q.is_averaged for q in quantities], [x.size for x in expected])
    if is_averaged.any() and len(mode.random):
        shifts = marginal.whole(np.zeros(len(summit.top.x)), mode.spread.T)
        bends = (values(top + shifts) + values(top - shifts)) / 2 - estimate
        estimate = np.where(is_averaged, estimate + bends.sum(0), estimate)

    spans = np.geomspace(1, 1e4, _PROBES)[:, None] * (1 + abs(top))
    kinds = np.repeat([(x.drawn, bool(q.clock)) for q, x in zip(quantities, drawn)], [x.size for x in drawn], axis=0)
    least, most = _ranges(np.vstack([estimate, values(top + spans * rng.normal(size=spans.shape))]), *kinds.T)
    is_at_boundary = has_run & ~is_unidentified
    for end in (least, most):
        estimate = np.where(is_at_boundary & (abs(estimate - end) < run / 10), end, estimate)
    scale = Scale(least, most, kinds[:, 0])
    lower, upper = scale.interval(estimate, sd)
    return Results(
        estimate,
        sd,
        lower,
        upper,
        scale,
        is_at_boundary,
        is_unidentified,
        is_unidentified & (run > loose / 2) & (summit.boundaries > 0),
        is_skewed,
        [x.mean(0) for x in raised.values()],
    )


def _at_once(nodes: list[Node]) -> int:
    return max(1, int(_CELLS / max(1, sum(x.size for x in ancestors(nodes)))))


def _ranges(probed: np.ndarray, is_count: np.ndarray, is_time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most that each result can be: a share, a correlation, a positive amount, or any number.

    A count is never less than the animals that were seen.
    """
    low, high = np.fmin.reduce(probed), np.fmax.reduce(probed)
    is_share = (low >= -1 - _ROUNDING) & (high <= 1 + _ROUNDING) & ~is_time
    least = np.select([is_time, low >= -_ROUNDING, is_share], [-np.inf, 0.0, -1.0], -np.inf)
    has_floor = is_count & (least == 0) & ~is_share & ((abs(probed - low) <= _ROUNDING * low).sum(0) >= _REACHED)
    return np.where(has_floor, low.round(6), least), np.where(is_share, 1.0, np.inf)
