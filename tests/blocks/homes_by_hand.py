"""Small spatial studies, and their likelihood as Borchers and Efford (2008) write it, trap by trap."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special, stats

TRAPS = 40.0 * np.argwhere(np.ones((5, 4))) + np.random.default_rng(0).uniform(-6, 6, (20, 2)).round(1)
COVER = np.arange(20) % 3 - 1.0


def lattice(spacing, buffer=150, traps=TRAPS):
    x, y = (np.arange(low - buffer, high + buffer, spacing) for low, high in zip(traps.min(0), traps.max(0)))
    return np.array(np.meshgrid(x, y)).reshape(2, -1).T


def straight(traps, points):
    return np.linalg.norm(traps[:, None] - points, axis=2)


def half_normal(distance, sigma):
    return np.exp(-0.5 * (distance / sigma) ** 2)


@dataclass
class Field:
    """`chance(animal, occasion, before, distance, nature)` is by trap and home. `before` are its earlier captures."""

    detector: str = "multi"
    effort: np.ndarray = field(default_factory=lambda: np.ones((1, 5, len(TRAPS))))  # By session, occasion and trap.
    points: np.ndarray = field(default_factory=lambda: lattice(20))
    cell: float = 0.04
    traps: np.ndarray = field(default_factory=lambda: TRAPS)
    distances: np.ndarray = None

    def __post_init__(self):
        self.distances = straight(self.traps, self.points) if self.distances is None else self.distances

    def simulate(self, density, chance, seed=0, spread=0.0):
        """`density(animal)` is for each sex of each session, at each point."""
        rng, rows = np.random.default_rng(seed), []
        for session, sex in np.ndindex(len(self.effort), 2):
            there = np.broadcast_to(density({"session": session + 1, "sex": "FM"[sex]}), len(self.points))
            for home in np.repeat(np.arange(len(there)), rng.poisson(there * self.cell)):
                animal = {
                    "session": session + 1,
                    "id": f"m{len(rows)}",
                    "sex": "FM"[sex],
                    "weight": rng.integers(18, 24),
                }
                before, nature = [], rng.normal(0, spread)
                for time, effort in enumerate(self.effort[session], 1):
                    rate = -effort * np.log1p(-chance(animal, time, before, self.distances[:, [home]], nature)[:, 0])
                    traps = rng.permutation(np.repeat(np.arange(len(rate)), rng.poisson(rate)))
                    traps = {"multi": traps[:1], "proximity": np.unique(traps), "count": traps}[self.detector]
                    before = before + [(time, trap) for trap in traps]
                rows += [animal | {"occasion": time, "trap": trap + 1} for time, trap in before]
        return pd.DataFrame(rows)

    def tables(self, captures, **columns):
        traps = pd.DataFrame({"trap": np.arange(len(self.traps)) + 1, "x": self.traps[:, 0], "y": self.traps[:, 1]})
        mask = pd.DataFrame({"x": self.points[:, 0], "y": self.points[:, 1], **columns})
        tables = {"data": captures, "traps": traps.assign(cover=np.resize(COVER, len(traps))), "mask": mask}
        if (self.effort != 1).any():
            cells = pd.DataFrame(np.argwhere(self.effort >= 0) + 1, columns=["session", "occasion", "trap"])
            tables["effort"] = cells.assign(effort=self.effort.ravel())
        return tables

    def _history(self, animal, events, chance, nature, last=np.inf):
        """Its chance, for each home."""
        result = np.ones(len(self.points))
        for time, effort in enumerate(self.effort[animal["session"] - 1], 1):
            if time > last:
                break
            before = [event for event in events if event[0] < time]
            missed = (1 - chance(animal, time, before, self.distances, nature)) ** effort[:, None]
            rate = -effort[:, None] * np.log1p(-chance(animal, time, before, self.distances, nature))
            counts = np.bincount([trap for when, trap in events if when == time], minlength=len(effort))[:, None]
            if self.detector == "count":
                result *= stats.poisson.pmf(counts, rate).prod(0)
            elif self.detector == "proximity":
                result *= np.where(counts, -np.expm1(-rate), missed).prod(0)
            elif counts.any():
                result *= (1 - missed.prod(0)) * rate[counts.argmax()] / np.maximum(rate.sum(0), 1e-300)
            else:
                result *= missed.prod(0)
        return result

    def terms(self, captures, density, chance, natures=((0.0, 1.0),)):
        """For each animal: itself, its history, the sum of density times its chance, and that of any capture."""
        found = []
        for _, rows in captures.groupby(["session", "id"]):
            animal, events = rows.iloc[0].to_dict(), sorted(zip(rows.occasion.abs(), rows.trap - 1))
            last = -rows.occasion.min() if rows.occasion.min() < 0 else np.inf
            there = density(animal) * self.cell
            own = sum(share * (there * self._history(animal, events, chance, x, last)).sum() for x, share in natures)
            seen = sum(share * (there * (1 - self._history(animal, [], chance, x))).sum() for x, share in natures)
            found.append((animal, (*events, last), own, seen))
        return found

    def log_likelihood(self, captures, density, chance, by=("session",), natures=((0.0, 1.0),)):
        total, strata = 0.0, {}
        for animal, history, own, seen in self.terms(captures, density, chance, natures):
            strata.setdefault(tuple(animal[name] for name in by), []).append((history, seen))
            total += np.log(own / seen)
        for members in strata.values():
            histories, seen = zip(*members)
            orders = special.gammaln(len(seen) + 1) - sum(special.gammaln(n + 1) for n in Counter(histories).values())
            total += stats.poisson.logpmf(len(seen), stats.hmean(seen)) + orders
        return total
