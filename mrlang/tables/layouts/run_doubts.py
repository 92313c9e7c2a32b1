"""Signs that this year's counts are not what they seem, or are beyond what the earlier years can speak for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.errors import Notice, counted
from mrlang.tables.layouts.runs import Runs

# An ordinary year is this far from the earlier ones, on either side, with this chance.
_RARE = 0.002
# In logs. Years that happen to be alike do not make a small difference unusual.
_LEAST_SD = 0.3
# So many zeros in a row are not believed where every earlier year had at least so many fish.
_ZEROS, _SURE_FISH = 3, 30
# A year with no fish at all is not believed once this share of a usual run has passed.
_UNDER_WAY = 0.1
# The most that a pre-season forecast can differ from every earlier total, as a factor, and pass without a warning.
_FAR = 5
# A fish counts as recent for this many SDs of the usual run's dates, which is about four days in a run of two months.
_RECENT = 0.3
# A year's recent share is pulled towards the usual one by this many recent fish.
_PULL = 2


def doubts(runs: Runs, covariates: dict[str, np.ndarray]) -> Iterator[Notice]:
    year, unit, so_far = runs.years[-1], runs.calendar.unit, runs.fish[:, : runs.elapsed]
    since = int(np.flatnonzero(so_far[-1]).max(initial=-1)) + 1
    zeros, fewest = runs.elapsed - since, so_far[:-1, since:].sum(1).min()
    if zeros >= _ZEROS and fewest >= _SURE_FISH and (since or runs.usual[: runs.elapsed].sum() > _UNDER_WAY):
        message = (
            f"The last {counted(zeros, unit)} of {year} have a count of 0, when every earlier year had {fewest:,.0f} "
            f"fish or more. If they were not counted, or are still to come, leave them blank or give `as_of`."
        )
        yield Notice("false-zeros", message, "unreliable")
    elif runs.elapsed == len(runs.times):
        message = (
            f"The counts of {year} reach the last {unit} of any earlier season, so there is nothing left to forecast. "
            f"Leave the {unit}s that are still to come blank, or give `as_of` to forecast from an earlier one."
        )
        yield Notice("season-over", message)
    else:
        recent = _recent_share(runs)
        signs = {"count so far": np.log(so_far.sum(1) + 5), f"share of fish in the last few {unit}s": recent}
        for what, values in (signs | {f"`{name}`": x for name, x in covariates.items()}).items():
            if _is_unusual(values):
                message = f"This year's {what} is far from any earlier year's by {runs.today}, so the forecast is an "
                yield Notice("unusual-year", f"{message}extrapolation, and its interval may not hold. Check the data.")


def _recent_share(runs: Runs) -> np.ndarray:
    """The log of the share of each year's fish so far that came lately."""
    times, usual, past = np.arange(len(runs.times)), runs.usual, runs.fish[:, : runs.elapsed]
    fading = _RECENT * max(np.sqrt(usual @ (times - usual @ times) ** 2), 1)
    recent = past @ np.exp((times[: runs.elapsed] + 1 - runs.elapsed) / fading)
    pooled = (recent[:-1].sum() + 0.5) / (past[:-1].sum() + 1)
    return np.log((recent + _PULL) / (past.sum(1) + _PULL / pooled))


def _is_unusual(values: np.ndarray) -> bool:
    earlier = values[:-1]
    spread = max(earlier.std(ddof=1), _LEAST_SD) * np.sqrt(1 + 1 / len(earlier))
    is_record = not earlier.min() <= values[-1] <= earlier.max()
    # Importing scipy takes a fifth of the time of `mrlang check`, and most studies do without it.
    from scipy import special

    return is_record and abs(values[-1] - earlier.mean()) > spread * special.stdtrit(len(earlier) - 1, 1 - _RARE)


def preseason_doubts(forecasts: np.ndarray, totals: np.ndarray) -> Iterator[Notice]:
    if (far := forecasts[(forecasts < totals.min() / _FAR) | (forecasts > totals.max() * _FAR)]).size:
        message = (
            f"A pre-season forecast of {far[-1]:,.6g} is far from the earlier totals, of {totals.min():,.0f} "
            f"to {totals.max():,.0f}. It must be a number of fish, for the same place and season as the counts."
        )
        yield Notice("odd-preseason", message, "unreliable")
