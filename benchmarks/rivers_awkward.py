"""More rivers that follow none of mrlang's models: daily ones, and weekly ones with other troubles.

Each is a function of a seed, like those of `rivers_weekly`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from rivers_weekly import Floats, Season, deal, hump, lay_out, trap_fish, varying_efficiency, weekly_releases

DAYS = 90


def _lingering(rng: Generator, count: int, sd: float, correlation: float) -> Floats:
    """A first-order autoregression."""
    values = rng.normal(0, sd, count)
    for step in range(1, count):
        values[step] = correlation * values[step - 1] + np.sqrt(1 - correlation**2) * values[step]
    return values


def _log_flow(rng: Generator, count: int, storms: int, recession: float) -> Floats:
    """Storms that raise the river at once, and then recede. The median is 0."""
    values = rng.normal(0, 0.08, count)
    values[rng.choice(np.arange(2, count - 2), storms, replace=False)] += rng.uniform(0.6, 1.6, storms)
    for step in range(1, count):
        values[step] += recession * values[step - 1]
    return values - np.median(values)


def _by_day(season: Season) -> Season:
    table = dict(season.table)
    return replace(season, table={"day": 60 + table.pop("week"), **table})


def daily(seed: int) -> Season:
    """90 days, with pulses of fish and spells of efficiency that last for days, and a trial every fifth day."""
    rng = np.random.default_rng([11, seed])
    run = deal(rng, 40_000, hump(rng, DAYS) * np.exp(_lingering(rng, DAYS, 0.6, 0.7)))
    efficiency = varying_efficiency(rng, 0.08, _lingering(rng, DAYS, 0.3, 0.85), 0.15)
    return _by_day(trap_fish(rng, run, efficiency, weekly_releases(rng, DAYS, 100, 250) * (np.arange(DAYS) % 5 == 2)))


def daily_storms(seed: int) -> Season:
    """90 days. Fish move as storms raise the river, efficiency falls, and the trap is out on the 4 highest days.

    Trials are every fifth day, unless the flow is among the highest 20%.
    """
    rng = np.random.default_rng([12, seed])
    flow = _log_flow(rng, DAYS, 5, 0.8)
    rising = np.maximum(np.diff(flow, prepend=flow[0]), 0)
    run = deal(rng, 40_000, hump(rng, DAYS) * np.exp(0.6 * flow + 0.5 * rising + _lingering(rng, DAYS, 0.4, 0.6)))
    efficiency = varying_efficiency(rng, 0.08, -0.8 * flow, 0.2)
    released = weekly_releases(rng, DAYS, 100, 250) * (np.arange(DAYS) % 5 == 2) * (flow < np.quantile(flow, 0.8))
    caught = np.where(flow >= np.sort(flow)[-4], np.nan, rng.binomial(run, efficiency))
    discharge = np.round(900 * np.exp(flow))
    return _by_day(lay_out(released, rng.binomial(released, efficiency), caught, run, discharge=discharge))


def daily_lags(seed: int) -> Season:
    """50 days, with 60 to 140 fish released on each but the last 4. They take 0 to 4 days, and less as the run ends."""
    rng = np.random.default_rng([13, seed])
    days, lags = 50, 5
    run = deal(rng, 30_000, hump(rng, days) * np.exp(_lingering(rng, days, 0.4, 0.6)))
    efficiency = varying_efficiency(rng, 0.08, _lingering(rng, days, 0.3, 0.8), 0.15)
    released = weekly_releases(rng, days, 60, 140) * (np.arange(days) <= days - lags)
    slowness = 1 / (1 + np.exp(np.linspace(0, 1.2, days) + rng.normal(0, 0.3, days)))
    recaptured = np.zeros((days, lags))
    for day in np.flatnonzero(released):
        arrivals = np.bincount(rng.binomial(lags - 1, slowness[day], released[day]), minlength=lags)
        recaptured[day] = rng.binomial(arrivals, efficiency[day : day + lags])
    by_lag = {f"lag{lag}": recaptured[:, lag] for lag in range(lags)}
    season = lay_out(released, released, rng.binomial(run, efficiency), run, **by_lag)
    del season.table["recaptured"]
    return _by_day(season)


def hatchery(seed: int) -> Season:
    """A wild run of 30,000, and two hatchery releases of 100,000 that pass within weeks. Trials every other week."""
    rng = np.random.default_rng([14, seed])
    run, weeks = deal(rng, 30_000, hump(rng, 26)), np.arange(26)
    for start in (rng.integers(5, 11), rng.integers(16, 22)):
        run += deal(rng, 100_000, (weeks >= start) * 0.3 ** np.abs(weeks - start))
    efficiency = varying_efficiency(rng, 0.05, np.zeros(26), 0.3)
    return trap_fish(rng, run, efficiency, weekly_releases(rng, 26, 300, 700) * (weeks % 2))


def moved(seed: int) -> Season:
    """The trap is moved near mid-season, which multiplies or divides the odds of capture by 3. A trial in 3 weeks."""
    rng = np.random.default_rng([15, seed])
    run, weeks = deal(rng, 50_000, hump(rng, 20)), np.arange(20)
    shift = rng.choice([-1, 1]) * np.log(3) * ((weeks >= rng.integers(7, 13)) - 0.5)
    efficiency = varying_efficiency(rng, 0.08, shift, 0.15)
    return trap_fish(rng, run, efficiency, weekly_releases(rng, 20) * (weeks % 3 == 1))


def big_river(seed: int) -> Season:
    """5 million fish in 30 weeks. Efficiency is 0.4%, and falls with flow. 1,000 fish are tried every other week."""
    rng = np.random.default_rng([16, seed])
    flow = _log_flow(rng, 30, 3, 0.6)
    run = deal(rng, 5_000_000, hump(rng, 30) * np.exp(0.8 * flow + _lingering(rng, 30, 0.6, 0.4)))
    efficiency = varying_efficiency(rng, 0.004, -0.5 * flow, 0.4)
    released = weekly_releases(rng, 30, 700, 1300) * (np.arange(30) % 2)
    return trap_fish(rng, run, efficiency, released, flow=np.round(8000 * np.exp(flow)))


def weir(seed: int) -> Season:
    """800 fish in 10 weeks, at a weir that catches 60% until it is topped by high flow. Trials of 15 to 40 fish."""
    rng = np.random.default_rng([17, seed])
    flow = _log_flow(rng, 10, 2, 0.4)
    run = deal(rng, 800, hump(rng, 10) * np.exp(0.5 * flow))
    efficiency = varying_efficiency(rng, 0.6, -2.0 * np.maximum(flow - 0.4, 0), 0.3)
    return trap_fish(rng, run, efficiency, weekly_releases(rng, 10, 15, 40), flow=np.round(2 * np.exp(flow), 2))


def idle_flow(seed: int) -> Season:
    """As `benign`, with a column of flow that affects nothing, and a trial every other week."""
    rng = np.random.default_rng([18, seed])
    run, flow = deal(rng, 50_000, hump(rng, 20)), np.round(40 * np.exp(_log_flow(rng, 20, 3, 0.5)), 1)
    efficiency = varying_efficiency(rng, 0.10, np.zeros(20), 0.2)
    return trap_fish(rng, run, efficiency, weekly_releases(rng, 20) * (np.arange(20) % 2), flow=flow)


RIVERS: dict[str, Callable[[int], Season]] = {
    river.__name__: river for river in (daily, daily_storms, daily_lags, hatchery, moved, big_river, weir, idle_flow)
}
