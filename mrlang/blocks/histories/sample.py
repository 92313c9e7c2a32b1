"""How much was observed: in a sentence, and as the sample size that MARK uses for AICc."""

from __future__ import annotations

import numpy as np

from mrlang.graph.lives.design import CAUGHT_AT_ALL, NOTHING, Design, Records
from mrlang.graph.lives.law import Tallies
from mrlang.graph.lives.simulation import in_windows
from mrlang.tables.layouts.sightings import NOT_SAMPLED


def sample_size(records: Records | Tallies, design: Design, is_open: bool) -> float:
    """Releases, where first captures are given. Otherwise all captures, or in a closed population each animal's
    occasions. For sites it is the seasons in which each was visited."""
    occasions = len(design.periods)
    if isinstance(records, Tallies):
        caught = np.nansum(records.caught)
        releases, animals = records.released[:, :-1].sum(), np.nansum(records.caught - records.marked)
    else:
        if design.given == NOTHING:
            return float(records.count @ in_windows(records.seen != NOT_SAMPLED, design.periods).sum(1))
        times = records.caught.sum(1)
        is_last_kept = ~records.lost & ~records.died & (records.last < occasions - 1)
        caught, releases = records.count @ times, records.count @ (times - 1 + is_last_kept)
        animals = records.count.sum()
    is_closed = design.given == CAUGHT_AT_ALL and not is_open
    return float(releases if design.is_conditional else animals * occasions if is_closed else caught)


def has_ended(codes: np.ndarray, lost: np.ndarray, dead_code: int) -> np.ndarray:
    """Where no living animal is ever missed: whether each is known to have died."""
    return (codes == dead_code).any(1) | (~lost & (codes[:, -1] == 0))


def in_words(records: Records, design: Design, dead_code: int, sees_all: bool, aside: str) -> str:
    """Up to the span of the study, which follows."""
    count, animals = records.count, f"{records.count.sum():,.0f}"
    if design.given == NOTHING:
        return f"the histories of {animals} sites{aside}, which held {count @ records.caught.sum(1):,.0f} detections"
    if sees_all:
        dead = count @ has_ended(records.seen, records.lost, dead_code)
        return f"the known fates of {animals} individuals{aside}, of which {dead:,.0f} died or failed"
    again = count @ np.maximum(records.caught.sum(1) - 1 - records.died, 0)
    held = [f"{again:,.0f} recaptures"] * bool(again or not records.died.any())
    held += [f"{count @ records.died:,.0f} dead recoveries"] * bool(records.died.any())
    return f"the capture histories of {animals} animals{aside}, which held {' and '.join(held)}"
