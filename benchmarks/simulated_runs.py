"""Simulated series of daily runs, none of which is made by `run_forecast`'s own model.

Each maker takes a random generator and gives whole seasons, with the true number of fish in `passed`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import signal, stats

DAYS = np.arange(100, 190)
FIRST_YEAR = 2001


def _series(rng: np.random.Generator, count: int, sd: float, carried: float) -> np.ndarray:
    """Deviations of this SD, each correlated with the one before."""
    steps = rng.normal(0, sd * np.sqrt(1 - carried**2), count + 50)
    return signal.lfilter([1], [1, -carried], steps)[50:]


def river(
    rng: np.random.Generator,
    years: int = 16,
    fish: float = 3e4,
    shift: float = 4,
    pulses: float = 0.4,
    second_peak: float = 0,
    odd_years: float = 0,
    drift: float = 0,
    warmth: float = 0,
) -> pd.DataFrame:
    """A skewed run whose size, date and length vary, and whose fish come in pulses.

    The peak moves by an SD of `shift` days, by `drift` days a year, and `warmth` days earlier for each degree.
    """
    sizes = fish * np.exp(_series(rng, years, 0.6, 0.5) + odd_years * (np.arange(years) % 2))
    seasons = []
    for number, size in enumerate(sizes):
        degrees = rng.normal()
        start = 125 + rng.normal(0, shift) + drift * (number - years / 2) - warmth * degrees
        width = 14 * np.exp(rng.normal(0, 0.15))
        shape = stats.skewnorm.pdf(DAYS, 2, start, width)
        shape += second_peak * np.exp(rng.normal(0, 0.4)) * stats.norm.pdf(DAYS, start + 38, 5)
        shape *= np.exp(_series(rng, len(DAYS), pulses, 0.6))
        passed = rng.poisson(size * shape / shape.sum())
        columns = {"year": FIRST_YEAR + number, "day": DAYS, "count": passed, "passed": passed}
        seasons.append(pd.DataFrame(columns).assign(temperature=round(8 + degrees, 1)))
    return pd.concat(seasons, ignore_index=True)


def with_gaps(rng: np.random.Generator) -> pd.DataFrame:
    """No count at weekends, and two years in which the counting stopped at the height of the run."""
    table = river(rng)
    is_cut = table.year.isin([2005, 2015]) & (table.day > 140)
    return table.assign(count=table["count"].mask(is_cut | ((table.day + table.year) % 7 < 2)))


def with_preseason(rng: np.random.Generator) -> pd.DataFrame:
    """Each year has a pre-season forecast, which is 20% too high on average and has an error of 25%."""
    table = river(rng)
    totals = table.groupby("year").passed.sum()
    forecasts = (totals * 1.2 * np.exp(rng.normal(0, 0.25, len(totals)))).round()
    return table.assign(preseason=table.year.map(forecasts))


def trapped(rng: np.random.Generator) -> pd.DataFrame:
    """A trap whose efficiency differs between years, wanders within them, and rises as the river falls."""
    table = river(rng, fish=1e5)
    level = np.repeat(rng.normal(-2.8, 0.4, 16), len(DAYS)) + 0.01 * (table.day - 140)
    efficiency = 1 / (1 + np.exp(-level - _series(rng, len(table), 0.3, 0.9)))
    released = np.where((table.day % 7 == 0) & table.day.between(115, 165), 200, 0)
    catch, recaptured = rng.binomial(table.passed, efficiency), rng.binomial(released, efficiency)
    return table.assign(count=catch, released=released, recaptured=recaptured)


def failing(rng: np.random.Generator) -> pd.DataFrame:
    """In the last year, only 15% of the fish come back."""
    table = river(rng)
    passed = rng.binomial(table.passed, np.where(table.year == table.year.max(), 0.15, 1))
    return table.assign(count=passed, passed=passed)


RIVERS: dict[str, Callable[[np.random.Generator], pd.DataFrame]] = {
    "ordinary": river,
    "four earlier years": partial(river, years=5),
    "about 40 fish a year": partial(river, fish=40),
    "strong pulses": partial(river, pulses=1.0),
    "two peaks": partial(river, second_peak=0.7),
    "odd years ten times the size": partial(river, odd_years=2.3),
    "later each year": partial(river, shift=2.5, drift=0.8),
    "timing set by temperature": partial(river, shift=2, warmth=5),
    "gaps, and years cut short": with_gaps,
    "pre-season forecasts": with_preseason,
    "trap": trapped,
    "a run that fails": failing,
}
