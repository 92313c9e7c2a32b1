"""When the fish that are still to come will pass.

For each of some shares of those fish, the log of the wait until that share had passed is regressed, over the earlier
years, on how far the run had got, on the year and on the covariates. The regression is conjugate, so its prediction is
a Student's t that is drawn after the fit. It tells the total nothing, and costs the sampler nothing.
"""

from __future__ import annotations

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis, plain
from mrlang.graph.hints import HALF
from mrlang.graph.laws import Gamma, Normal
from mrlang.graph.nodes import Node

_SHARES = np.array([0, 0.01, 0.04, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.99, 0.999])
# The slopes' priors are worth this many years in which they were 0: for the run's progress, and for the others.
_PROGRESS_YEARS, _OTHER_YEARS = 1.0, 3.0
# In days or weeks. No fish is sooner than this, so that every wait has a log.
_SOONEST = 0.01


def waits(later: np.ndarray) -> np.ndarray:
    """By year and share, the time until that share of a year's later fish had passed."""
    # One fish of the usual timing gives a year with none left an answer.
    usual = later.sum(0) + 1e-6
    passed = np.pad((later + usual / usual.sum()).cumsum(1), ((0, 0), (1, 0)))
    times = np.arange(passed.shape[1])
    return np.maximum([np.interp(_SHARES[1:] * row[-1], row, times) for row in passed], _SOONEST)


def shares_to_come(fish: np.ndarray, elapsed: int, progress: Node, others: np.ndarray, time: Axis) -> Node:
    """The share of the fish to come that passes on each day.

    `fish` holds the earlier years. `progress` is this year's log of fish so far over fish to come, and `others` has
    a row for each year, this one included.
    """
    later = fish[:, elapsed:] if elapsed < len(time) else np.zeros((len(fish), 1))
    earlier = np.log((fish[:, :elapsed].sum(1) + HALF) / (later.sum(1) + HALF))
    steps = plain(len(_SHARES) - 1)
    ends = g.exp(_predicted(np.log(waits(later)), earlier, progress, others, steps))
    ends = g.minimum(ends, g.data(later.shape[1]))
    starts = g.take(ends, np.maximum(np.arange(len(steps)) - 1, 0), (steps,)) * g.data(_SHARES[:-1] > 0, (steps,))
    starts = g.minimum(starts, ends - _SOONEST / 2)
    weights = g.data(np.diff(_SHARES) / _SHARES[-1], (steps,))

    def passed_by(since_today: np.ndarray) -> Node:
        gone = g.clip((g.data(since_today, (time,)) - starts) / (ends - starts), 0.0, 1.0)
        return g.total(gone * weights, (time,))

    # If the season is over, any stragglers are put on its last day.
    begins = np.arange(len(time)) - min(elapsed, len(time) - 1)
    return (passed_by(begins + 1) - passed_by(begins)) * g.data(begins >= 0, (time,))


def _predicted(values: np.ndarray, earlier: np.ndarray, progress: Node, others: np.ndarray, steps: Axis) -> Node:
    """A draw of this year's row of `values`. Its steps share one surprise, so a slow year is slow throughout."""
    years, columns = len(values), plain(1 + others.shape[1])
    known = np.column_stack([earlier, others[:-1]])
    centre, spread = known.mean(0), np.where(known.std(0) > 1e-9, known.std(0), np.inf)
    x, y = (known - centre) / spread, values - values.mean(0)
    covariance = np.linalg.inv(x.T @ x + np.diag([_PROGRESS_YEARS] + [_OTHER_YEARS] * others.shape[1]))
    slopes = covariance @ x.T @ y
    scatter = np.sqrt(np.maximum((y * (y - x @ slopes)).sum(0), 0) / (years - 1))

    is_progress = g.data(np.arange(len(columns)) == 0, (columns,))
    now = progress * is_progress + g.data(np.append(0, others[-1]) - centre, (columns,))
    now = now * g.data(1 / spread, (columns,))
    expected = g.data(values.mean(0), (steps,)) + g.total(now * g.data(slopes, (columns, steps)), (steps,))
    turned = plain(len(columns))
    doubt = g.total(now * g.data(np.linalg.cholesky(covariance), (columns, turned)), (turned,))
    half = g.data((years - 1) / 2)
    surprise = Normal(g.data(0.0), g.data(1.0)).draw() / g.sqrt(Gamma(half, half).draw())
    return expected + g.data(scatter, (steps,)) * g.sqrt(g.data(1 + 1 / years) + g.total(doubt * doubt)) * surprise
