"""Simulated programmes whose seasons differ, and which do not follow `smolt_seasons`.

Runs are skewed humps that shift from year to year. Efficiency changes from week to week, and fish move on floods.
Every programme of one kind has the same calendar of trials and gaps, so all of them share one compiled model.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

FIRST_YEAR, FIRST_WEEK = 2012, 10


@dataclass(frozen=True)
class Kind:
    sites: tuple[str, ...] = ("",)
    years: int = 12
    weeks: int = 20
    season_sd: float = 0.35  # Of logit efficiency.
    trend: float = 0.0  # Its change from the first year to the last.
    week_sd: float = 0.25
    school_cv: float = 0.0
    has_flow: bool = True  # Whether the table shows it. Floods happen either way.
    has_second_peak: bool = False


KINDS = {
    "plain": Kind(),
    "unlike seasons": Kind(season_sd=0.7, has_second_peak=True),
    "schools, and a trap that wears out": Kind(school_cv=0.4, trend=-0.8),
    "no column of flow": Kind(has_flow=False),
    "three sites": Kind(sites=("Alder", "Birch", "Cedar"), years=6),
}


def trial_weeks(year: int, weeks: int) -> np.ndarray:
    """One season in four has no trial, and one has two. The rest have one every other week."""
    week = np.arange(weeks)
    return [week % 2 == 0, week < 0, week % 2 == 1, np.isin(week, (weeks // 3, weeks // 2))][year % 4]


def unfished_weeks(year: int, weeks: int) -> np.ndarray:
    """One season in three starts late or loses two weeks near its peak."""
    week = np.arange(weeks)
    return {2: week < weeks // 3, 5: np.isin(week, (weeks // 2 - 2, weeks // 2 - 1))}.get(year % 6, week < 0)


def _flows(rng: np.random.Generator, weeks: int) -> np.ndarray:
    """Logs, from the usual flow: wet years, spells, and floods."""
    spells = np.convolve(rng.normal(0, 0.2, weeks + 2), np.ones(3), "valid")
    return rng.normal(0, 0.3) + spells + (rng.random(weeks) < 0.08) * rng.uniform(0.5, 1.2, weeks)


def _run(rng: np.random.Generator, kind: Kind, flow: np.ndarray) -> np.ndarray:
    share = (np.arange(kind.weeks) + 0.5) / kind.weeks
    distance = share - rng.normal(0.45, 0.07)
    shape = np.exp(-0.5 * (distance / (rng.uniform(0.1, 0.16) * np.where(distance < 0, 1, 1.4))) ** 2)
    shape += kind.has_second_peak * rng.uniform(0, 0.8) * np.exp(-0.5 * ((share - 0.8) / 0.05) ** 2)
    shape *= np.exp(0.7 * flow + rng.normal(0, 0.3, kind.weeks))
    return rng.multinomial(int(rng.lognormal(np.log(60_000), 0.7)), shape / shape.sum())


def _lumpy(rng: np.random.Generator, chance: np.ndarray, cv: float) -> np.ndarray:
    return np.minimum(chance * rng.gamma(cv**-2, cv**2, chance.shape), 1) if cv else chance


def programme(seed: int, kind: Kind = KINDS["plain"]) -> pd.DataFrame:
    """The table, with each week's true number of `fish`."""
    rng, seasons = np.random.default_rng(seed), []
    for number, site in enumerate(kind.sites):
        usual, slope = rng.normal(special.logit(0.06), 0.6), rng.normal(-0.6, 0.2)
        for year in range(kind.years):
            flow, turn = _flows(rng, kind.weeks), year + number
            level = usual + rng.normal(0, kind.season_sd) + kind.trend * (year / kind.years - 0.5)
            drift = rng.normal(0, 0.4) * np.linspace(-0.5, 0.5, kind.weeks)
            chance = special.expit(level + slope * flow + drift + rng.normal(0, kind.week_sd, kind.weeks))
            fish, unfished = _run(rng, kind, flow), unfished_weeks(turn, kind.weeks)
            days = np.where(rng.random(kind.weeks) < 0.2, rng.integers(3, 7, kind.weeks), 7) * ~unfished
            released = rng.integers(200, 500, kind.weeks) * (trial_weeks(turn, kind.weeks) & ~unfished)
            caught = rng.binomial(fish, _lumpy(rng, chance, kind.school_cv) * days / 7)
            columns = {
                "site": site,
                "year": FIRST_YEAR + year,
                "week": FIRST_WEEK + np.arange(kind.weeks),
                "unmarked": pd.array(np.where(unfished, None, caught), dtype="Int64"),
                "released": released,
                "recaptured": rng.binomial(released, _lumpy(rng, chance, kind.school_cv)),
                "days_fished": days,
                "flow": np.round(300 * np.exp(flow)).astype(int),
                "fish": fish,
            }
            seasons.append(pd.DataFrame(columns))
    absent = ["site"] * (len(kind.sites) == 1) + ["flow"] * (not kind.has_flow)
    return pd.concat(seasons, ignore_index=True).drop(columns=absent)
