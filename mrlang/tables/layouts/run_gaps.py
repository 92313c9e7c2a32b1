"""Fill the days that were not counted, and find the years whose counting missed much of the run.

Each array here has a row for each year and a column for each day or week.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import pandas as pd

# A file leaves its zeros out if it has fewer of them than this for each day with no row.
_FEW_ZEROS = 0.1
# Even then, a day with no row between two counts this large was surely not counted.
_SURELY_RUNNING = 10
# The share of the usual run over which a year's first or last counts are compared with the usual ones.
_EDGE = 0.05
# In days or weeks.
_LONG_GAP = 10


def fill_between(counts: np.ndarray) -> np.ndarray:
    """Blanks between two counts are filled along a line, and those beyond a year's first and last count are 0."""
    filled, times = np.zeros(counts.shape), np.arange(counts.shape[1])
    for year, row in enumerate(counts):
        if (is_counted := ~np.isnan(row)).any():
            filled[year] = np.interp(times, times[is_counted], row[is_counted], left=0, right=0)
    return filled


def empty_days(counts: np.ndarray, has_row: np.ndarray) -> np.ndarray:
    """The days with no row that are taken to have had no fish. A crew that writes its zeros down has none."""
    given = pd.DataFrame(counts)
    lesser_neighbour = np.minimum(given.ffill(axis=1).to_numpy(), given.bfill(axis=1).to_numpy())
    is_absent = ~has_row & (lesser_neighbour < _SURELY_RUNNING)
    return is_absent & ((counts == 0).sum() < _FEW_ZEROS * is_absent.sum())


def usual_shares(filled: np.ndarray) -> np.ndarray:
    """The mean share of a year's fish on each day."""
    shares = (filled / np.maximum(filled.sum(1, keepdims=True), 1)).sum(0)
    return shares / shares.sum() if shares.any() else np.full(len(shares), 1 / len(shares))


def missed_at_start(counts: np.ndarray, usual: np.ndarray) -> float:
    """Roughly what share of one year's run came before its first count.

    A crew may start late because the run is late, so it is high only if the first counts were already large too.
    """
    first = int(np.isnan(counts).argmin())
    before, filled = usual[:first].sum(), fill_between(counts[None])[0, first:]
    if not filled.any() or not before:
        return float(before)
    edge = slice(int(np.searchsorted(usual[first:].cumsum(), _EDGE)) + 1)
    fish = filled[edge].sum() * before / max(usual[first:][edge].sum(), 1e-9)
    # A year in progress has not had all its fish yet.
    expected = filled.sum() / max(usual[first : len(counts)].sum(), 1e-9) * usual[first:].sum()
    return float(min(before, fish / (fish + expected)))


def missed_at_ends(counts: np.ndarray, usual: np.ndarray) -> float:
    return missed_at_start(counts, usual) + missed_at_start(counts[::-1], usual[::-1])


def largest_gap(counts: np.ndarray, shares: np.ndarray) -> float:
    """The most of some `shares` of a run that falls between two of a year's counts."""
    counted, passed = np.flatnonzero(~np.isnan(counts)), shares.cumsum()
    return float(np.max(passed[counted[1:] - 1] - passed[counted[:-1]], initial=0))


def filled_in_long_gap(counts: np.ndarray) -> float:
    """The share of a year's own fish that is filled into long gaps, as one mistyped date can make happen."""
    counted, filled = np.flatnonzero(~np.isnan(counts)), fill_between(counts[None])[0]
    fish = sum(filled[start + 1 : end].sum() for start, end in pairwise(counted) if end - start > _LONG_GAP)
    return float(fish / max(filled.sum(), 1))
