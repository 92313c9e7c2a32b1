"""Simulate tables in the layouts of real data sets that cannot be shipped. No value comes from those data."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

FOLDER = Path(__file__).parent
Tables = dict[str, pd.DataFrame]


def run(rng: np.random.Generator, total: int, strata: int) -> np.ndarray:
    """Exactly `total` fish, spread over a rough bell."""
    shape = np.exp(-0.5 * ((np.arange(strata) - strata / 2) / (strata / 5.5)) ** 2 + rng.normal(0, 0.25, strata))
    return rng.multinomial(total, shape / shape.sum())


def database(rng: np.random.Generator) -> Tables:
    """200,000 natural Chinook pass two cones in 12 weeks. Each cone catches about 1%, and is emptied daily."""
    cones, first = (8.3, 8.4), pd.Timestamp("2026-01-05 10:00")
    efficiency = special.expit(rng.normal(special.logit(0.01), 0.4, (12, 2)))
    visits, catch, releases, recaptures = [], [], [], []
    days = np.concatenate([rng.multinomial(fish, np.full(7, 1 / 7)) for fish in run(rng, 200_000, 12)])
    for day, passing in enumerate(days):
        time, stopped = first + pd.Timedelta(days=day), rng.random(2) < 0.05
        chances = efficiency[day // 7] * np.where(stopped, 0.5, 1)
        for cone, is_stopped, caught in zip(cones, stopped, rng.multinomial(passing, [*chances, 1 - chances.sum()])):
            state = "Trap stopped functioning" if is_stopped else "Trap functioning normally"
            visits.append((time, cone, state, time - pd.Timedelta(days=1), time))
            catch.append((time, cone, "Chinook salmon", "Natural", 0, caught))
            if rng.random() < 0.15:
                catch.append((time, cone, "Chinook salmon", "Hatchery", 0, rng.integers(1, 9)))
            if rng.random() < 0.15:
                catch.append((time, cone, "Golden shiner", "Natural", 0, rng.integers(1, 4)))
    for number, week in enumerate(range(1, 11), 101):
        time, marked = first + pd.Timedelta(weeks=week, hours=4), rng.integers(800, 1600)
        releases.append((number, time, marked))
        for cone, caught in zip(cones, rng.multinomial(marked, [*efficiency[week], 1 - efficiency[week].sum()])):
            recaptures.append((time + pd.Timedelta(hours=20), cone, number, caught))
    # As in the real database, a release is missing from its table.
    del releases[3]
    visit = ["visitTime", "subSiteName"]
    return {
        "database-trap": pd.DataFrame(visits, columns=[*visit, "trapFunctioning", "trap_start_date", "trap_end_date"]),
        "database-catch": pd.DataFrame(catch, columns=[*visit, "commonName", "fishOrigin", "releaseID", "n"]),
        "database-release": pd.DataFrame(releases, columns=["releaseID", "releaseTime", "nReleased"]),
        "database-recapture": pd.DataFrame(recaptures, columns=[*visit, "releaseID", "n"]),
    }


def seasons(rng: np.random.Generator) -> Tables:
    """Four seasons that cross New Year, of 60,000, 150,000, 90,000 and 200,000 fish. The third has no trials."""
    weeks, catch, trials = np.array([*range(45, 53), *range(1, 15)]), [], []
    for run_year, total in zip(range(2021, 2025), (60_000, 150_000, 90_000, 200_000)):
        log_flow = np.convolve(rng.normal(0, 0.2, len(weeks) + 2), np.ones(3), "valid")
        logits = -3 + rng.normal(0, 0.2) - 0.6 * log_flow + rng.normal(0, 0.3, len(weeks))
        efficiency, hours = special.expit(logits), rng.choice([168, 144, 96], len(weeks), p=[0.8, 0.1, 0.1])
        labels = {"run_year": run_year, "year": run_year - (weeks >= 45), "week": weeks}
        count = rng.binomial(run(rng, total, len(weeks)), efficiency * hours / 168)
        flow = (300 * np.exp(log_flow)).round()
        catch.append(pd.DataFrame({**labels, "count": count, "hours_fished": hours, "flow_cfs": flow}))
        released = rng.integers(200, 500, len(weeks))
        tested = {"number_released": released, "number_recaptured": rng.binomial(released, efficiency)}
        if run_year != 2023:
            trials.append(pd.DataFrame({**labels, **tested})[3:-3])
    return {"seasons-catch": pd.concat(catch), "seasons-trials": pd.concat(trials)}


def percentages(rng: np.random.Generator) -> Tables:
    """25,000 fish, of which 6,500 are of the stock Lake. The last weeks' samples hold only a few fish."""
    stocks, fish = ["Lake", "Canyon", "Headwaters", "Creek"], np.array([20, 45, 90, 140, 160, 120, 70, 30, 6, 3, 2, 1])
    late = np.linspace(-1, 1, len(fish))[:, None]
    shares = special.softmax(np.log([0.3, 0.4, 0.25, 0.05]) + late * [0.9, 0, -0.9, -1.5], axis=1)
    shares[:, 0] *= 0.26 / np.average(shares[:, 0], weights=fish)
    shares[:, 1:] *= (1 - shares[:, :1]) / shares[:, 1:].sum(1, keepdims=True)
    rows = []
    for week, (size, true) in enumerate(zip(fish, shares), 24):
        found = rng.multinomial(size, true) / size
        sd = np.sqrt(np.maximum(found * (1 - found), 0.01) / (size + 1))
        rows += [(week, *cell, size) for cell in zip(stocks, (100 * found).round(2), (100 * sd).round(2))]
    return {"stock-percentages": pd.DataFrame(rows, columns=["week", "stock", "percent", "sd", "weight"])}


def two_fences(rng: np.random.Generator) -> Tables:
    """40,000 unmarked smolts in 24 days. Marked ones take about two days from the upper fence to the lower."""
    days, lags = 24, 6
    passing, efficiency = run(rng, 40_000, days), special.expit(rng.normal(-2.2, 0.3, days))
    released, rows = rng.binomial(passing, 0.06), []
    for day in range(days):
        travel = stats.lognorm(s=0.5, scale=np.exp(rng.normal(0.7, 0.15)))
        chances = np.diff(travel.cdf(np.arange(lags + 1))) * np.pad(efficiency, (0, lags))[day : day + lags]
        rows.append(rng.multinomial(released[day], [*chances, 1 - chances.sum()])[:-1])
    table = {"date": pd.date_range("2024-05-01", periods=days), "released": released}
    table["unmarked"] = rng.binomial(passing, efficiency)
    return {"two-fences": pd.DataFrame(table).join(pd.DataFrame(rows).add_prefix("lag"))}


if __name__ == "__main__":
    for make in (database, seasons, percentages, two_fences):
        for name, table in make(np.random.default_rng(1)).items():
            table.to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.10g", lineterminator="\n")
