"""The earlier years as the report draws them, and as a hindcast replays them."""

from __future__ import annotations

import numpy as np

from mrlang.graph.outlook import Outlook, Replay
from mrlang.tables.labels import show
from mrlang.tables.layouts.run_gaps import usual_shares
from mrlang.tables.layouts.runs import FEWEST_YEARS, Runs


def outlook_of(
    runs: Runs, fish: np.ndarray, goals: list[float], is_trap: bool, replayed: tuple[str, dict[str, None]] | None
) -> Outlook:
    year, labels, so_far = int(runs.years[-1]), [show(label) for label in runs.labels], runs.fish[-1].sum()
    what = "unmarked fish that will have passed the trap" if is_trap else "fish that will have been counted"
    basis = f"the {so_far:,.0f} {'caught' if is_trap else 'counted'} by {runs.today}"
    meaning = f"The total is a forecast of the {what} by the end of the {year} season"
    meaning += f", from {basis}." if runs.elapsed else ", made before any count."
    earlier = {str(x): row.cumsum().round(1).tolist() for x, row in zip(runs.years[:-1], fish)}
    replays = _replays(runs, fish, *replayed) if replayed else []
    return Outlook(
        meaning, year, runs.today, runs.calendar.unit, labels, runs.elapsed, earlier, goals, is_trap, replays
    )


def _replays(runs: Runs, fish: np.ndarray, setting: str, cleared: dict[str, None]) -> list[Replay]:
    replays, time = [], int(runs.times[0]) + runs.elapsed - runs.row_length
    for row in range(FEWEST_YEARS, len(runs.years) - 1):
        year, share = int(runs.years[row]), usual_shares(fish[:row]) @ runs.is_past
        expanded = fish[row] @ runs.is_past / share if share else np.nan
        totals = (float(x) for x in (fish[row].sum(), fish[row - 1].sum(), expanded))
        replays.append(Replay(year, {setting: [year, time], **cleared}, *totals))
    return replays
