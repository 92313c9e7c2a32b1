"""The tables by which real histories are held against simulated ones."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from mrlang.blocks.histories.sample import has_ended
from mrlang.graph.lives.simulation import Lives, Seeded, in_windows
from mrlang.tables.layouts.sightings import NOT_SAMPLED

_WAITS = ("at the next occasion", "at the one after", "later", "never")
_MOST_TIMES, _MOST_SPELLS = 8, 10
ADVICE = {
    "next capture": "Let survival or capture vary by time. New animals may be passing through, or shy of the traps.",
    "times caught": "Some animals may be easier to catch than others. Try covariates, groups or heterogeneity.",
    "order of states": "Let the rates vary by state. Animals may also return to where they have been before.",
    "first capture": "Let capture or entry vary by time, or check that the population was closed.",
    "deaths": "Let survival vary by time, or by a covariate of the occasions.",
    "detections": "Let detection vary by time, or by a covariate of the visits.",
    "times detected": "Some sites may be easier than others, or not stay occupied for a season. Try covariates.",
    "seasons detected": "Some sites may be more often occupied than others. Try covariates of the sites.",
}


@dataclass(frozen=True)
class Tabulation:
    occasions: tuple[str, ...]
    codes: tuple[str, ...]
    with_first: bool  # Whether the model says when animals are first caught.
    dead_code: int

    def labels(self) -> dict[str, list[str]]:
        """Of each table's cells, by its title."""
        waits = product(self.occasions[:-1], ("new", "known"), _WAITS)
        times = [f"caught {n} time{'s' * (n > 1)}" for n in range(1, _MOST_TIMES)]
        tables = {
            "next capture": [f"{kind} animals released at {at} and caught again {wait}" for at, kind, wait in waits],
            "times caught": [*times, f"caught {_MOST_TIMES} times or more"],
        }
        if len(self.codes) > 1:
            paths = product(("", *(f"{code} then " for code in self.codes)), self.codes, ("never again", *self.codes))
            tables["order of states"] = [f"seen as {before}{now} then {after}" for before, now, after in paths]
        if self.with_first:
            tables["first capture"] = [f"first caught at {occasion}" for occasion in self.occasions]
        return tables

    def count(self, codes: np.ndarray, lost: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The tables, end to end."""
        animal, occasion = np.nonzero(codes > 0)
        lost = lost | (codes == self.dead_code).any(1)
        code, weight, kinds = codes[animal, occasion].astype(int), weights[animal], len(self.codes)
        is_first = np.diff(animal, prepend=-1) != 0
        is_last = np.append(is_first[1:], True)
        released = weight * ~(is_last & lost[animal])
        wait = np.where(is_last, len(_WAITS), np.minimum(np.roll(occasion, -1) - occasion, len(_WAITS) - 1)) - 1
        waits = (occasion * 2 + ~is_first) * len(_WAITS) + wait
        times = np.minimum(np.bincount(animal, minlength=len(codes)), _MOST_TIMES)
        tables = [
            np.bincount(waits, released, len(self.occasions) * 2 * len(_WAITS))[: -2 * len(_WAITS)],
            np.bincount(times, weights, _MOST_TIMES + 1)[1:],
        ]
        if kinds > 1:
            before, after = np.roll(code, 1) * ~is_first, np.roll(code, -1) * ~is_last
            paths = (before * kinds + code - 1) * (kinds + 1) + after
            tables.append(np.bincount(paths, released, (kinds + 1) ** 2 * kinds))
        if self.with_first:
            tables.append(np.bincount(occasion, weight * is_first, len(self.occasions)))
        return np.concatenate(tables)


@dataclass(frozen=True)
class Deaths:
    """For known fates. A death in a gap between checks is put in the middle of the gap."""

    occasions: tuple[str, ...]
    dead_code: int

    @property
    def _spells(self) -> list[np.ndarray]:
        intervals = len(self.occasions) - 1
        return np.array_split(np.arange(intervals), min(intervals, _MOST_SPELLS))

    def labels(self) -> dict[str, list[str]]:
        return {"deaths": [f"deaths from {self.occasions[x[0]]} to {self.occasions[x[-1] + 1]}" for x in self._spells]}

    def count(self, codes: np.ndarray, lost: np.ndarray, weights: np.ndarray) -> np.ndarray:
        died = has_ended(codes, lost, self.dead_code)
        codes, occasion = codes[died], np.arange(len(self.occasions))
        last = (occasion * ((codes > 0) & (codes != self.dead_code))).max(1)
        gone = ((occasion > last[:, None]) & (codes != NOT_SAMPLED)).argmax(1)
        each = np.bincount((last + gone - 1) // 2, weights[died], len(occasion) - 1)
        return np.add.reduceat(each, [spell[0] for spell in self._spells])


@dataclass(frozen=True)
class Detections:
    """For sites, of which those with no detection count too."""

    occasions: tuple[str, ...]
    periods: np.ndarray

    def labels(self) -> dict[str, list[str]]:
        most, seasons = min(np.bincount(self.periods).max(), _MOST_TIMES), self.periods[-1] + 1
        tables = {
            "detections": [f"detections at {occasion}" for occasion in self.occasions],
            "times detected": [f"sites with {n} of their visits in a season positive" for n in range(most + 1)],
        }
        if seasons > 1:
            tables["seasons detected"] = [f"sites with {n} of their seasons positive" for n in range(seasons + 1)]
        return tables

    def count(self, codes: np.ndarray, _lost: np.ndarray, weights: np.ndarray) -> np.ndarray:
        is_found, sizes = codes > 0, [len(labels) for labels in self.labels().values()]
        times = np.add.reduceat(is_found * 1, np.flatnonzero(np.diff(self.periods, prepend=-1)), axis=1)
        visited = in_windows(codes != NOT_SAMPLED, self.periods) * weights[:, None]
        tables = [weights @ is_found, np.bincount(times.clip(max=_MOST_TIMES).ravel(), visited.ravel(), sizes[1])]
        return np.concatenate([*tables, *(np.bincount((times > 0).sum(1), weights, size) for size in sizes[2:])])


Tables = Tabulation | Deaths | Detections


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTables(Seeded):
    lives: Lives
    tabulation: Tables
    cells: int

    @property
    def size(self) -> int:
        return self.cells

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        codes, lost = self.lives.draw(values, rng)
        if not self.lives.sampled.all():
            codes = np.where(self.lives.sampled[self.lives.source], codes, NOT_SAMPLED)
        return self.tabulation.count(codes, lost, np.ones(len(codes)))
