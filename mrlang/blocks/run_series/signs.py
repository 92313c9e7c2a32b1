"""Signs of how large and how early each year's run is, besides its count so far."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlang.errors import error, listing, raise_all
from mrlang.tables.layouts.runs import Runs
from mrlang.tables.roles import find_code

# A fish counts as recent for this many SDs of the usual run's dates, which is about four days in a run of two months.
_RECENT = 0.3
# A year's recent share is pulled towards the usual one by this many recent fish.
_PULL = 2
# In the recent size, each year has this share of the weight of the year after it.
_KEPT = 0.8


def recent_share(runs: Runs, fish: np.ndarray) -> np.ndarray:
    """The log of the share of each year's fish so far that came lately, less its mean. It falls as a run passes."""
    times, usual = np.arange(len(runs.times)), runs.usual
    fading = _RECENT * max(np.sqrt(usual @ (times - usual @ times) ** 2), 1)
    past = fish[:, : runs.elapsed]
    recent = past @ np.exp((times[: runs.elapsed] + 1 - runs.elapsed) / fading)
    pooled = (recent[:-1].sum() + 0.5) / (past[:-1].sum() + 1)
    logs = np.log((recent + _PULL) / (past.sum(1) + _PULL / pooled))
    return logs - logs[:-1].mean()


def earlier_sizes(runs: Runs, totals: np.ndarray, lag: int) -> np.ndarray:
    """The log of the total so many years before each year, less its mean. It is 0 where that year was not counted."""
    logs = np.log1p(totals)
    return pd.Series(logs - logs.mean(), runs.years[:-1]).reindex(runs.years - lag, fill_value=0).to_numpy()


def recent_size(runs: Runs, totals: np.ndarray) -> np.ndarray:
    """The same, averaged over all the years before each, with weights that fade. It follows a level that drifts."""
    logs, ago = np.log1p(totals), runs.years[:, None] - runs.years[:-1]
    return (ago > 0) * (1 - _KEPT) * _KEPT ** np.maximum(ago - 1, 0) @ (logs - logs.mean())


def by_year(runs: Runs, column: str) -> np.ndarray:
    """Each year's latest value by the day of the forecast, or blank. A year's only value holds for all its days."""
    table, calendar = runs.table, runs.calendar
    if code := find_code(table, column):
        raise_all([code])
    rows = pd.DataFrame({"year": calendar.seasons, "time": calendar.times, "x": table.numbers(column)})
    rows = rows.dropna().sort_values("time")
    is_constant = rows.groupby("year").x.transform("nunique") == 1
    is_yearly = bool(is_constant[rows.year <= runs.years[-1]].all())
    known = rows if is_yearly else rows[rows.time < runs.times[0] + max(runs.elapsed, 1)]
    return known.groupby("year").x.last().reindex(runs.years).to_numpy()


def covariate(runs: Runs, name: str) -> np.ndarray:
    """In SDs from the earlier years' mean."""
    table = runs.table
    values = by_year(runs, table.require(name))
    if (blank := np.isnan(values)).any():
        cause = f"`{name}` has no value by {runs.today} in {listing(runs.years[blank].tolist())}."
        raise error(table.name, cause, "Fill it in, or leave those years out with `where`.")
    if not np.ptp(values[:-1]):
        cause = f"`{name}` is the same in every earlier year, so its effect cannot be learnt."
        raise error(table.name, cause, "Leave it out of `covariates`.")
    return (values - values[:-1].mean()) / values[:-1].std(ddof=1)
