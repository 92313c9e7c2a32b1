"""Simulate the tables of the examples that use `observe`. The numbers here are the truth that a fit should recover."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

FOLDER = Path(__file__).parent


def sonar(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Sockeye are 58 cm with an SD of 5, and Chinook 84 cm with an SD of 10."""
    day = np.repeat(np.arange(1, 9), rng.integers(25, 50, 8))
    is_chinook = rng.random(len(day)) < np.linspace(0.45, 0.1, 8)[day - 1]
    return {
        "sonar": pd.DataFrame({"day": day, "length": rng.normal(58 + 26 * is_chinook, 5 + 5 * is_chinook).round(1)})
    }


def double_tags(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """80,000 fish, and a retention of 0.8."""
    at_large = np.array([3000 * 0.8, 600 * 0.8**2, 600 * 2 * 0.8 * 0.2])
    seen = rng.multinomial(9000, [*at_large / 80_000, 1 - at_large.sum() / 80_000])[:-1]
    return {"double-tags": pd.DataFrame({"tags_put_on": [1, 2, 2], "tags_seen": [1, 2, 1], "count": seen})}


def bands(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Survival is 0.6, and 8% of the living are recovered each year."""
    years, rows = np.arange(2015, 2022), []
    for cohort in years:
        chances = 0.08 * 0.6 ** np.arange(years[-1] - cohort + 1)
        counts = rng.multinomial(1500, [*chances, 1 - chances.sum()])[:-1]
        rows += [(cohort, cohort + lag, count) for lag, count in enumerate(counts)]
    return {
        "bands-released": pd.DataFrame({"release_year": years, "released": 1500}),
        "bands-recovered": pd.DataFrame(rows, columns=["release_year", "recovery_year", "recovered"]),
    }


def aged_smolts(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Age 1 rises through the season, as ages 2 and 3 fall."""
    rows = []
    for week in range(10, 34):
        shares = special.softmax(np.array([-0.5, 0.5, -1.0]) + np.array([0.12, 0.0, -0.08]) * (week - 20))
        rows += [(week, age, count) for age, count in zip((1, 2, 3), rng.multinomial(rng.integers(10, 40), shares))]
    return {"aged-smolts": pd.DataFrame(rows, columns=["week", "age", "fish"])}


def smolts_and_adults(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """About 5% survive at sea, and 30% of those stay a second winter."""
    smolts = rng.lognormal(np.log(20_000), 0.35, 22)
    survivors = smolts * special.expit(rng.normal(-2.95, 0.25, 22))
    grilse, salmon = 0.7 * survivors[1:-1], 0.3 * survivors[:-2]
    table = {
        "year": np.arange(2005, 2025),
        "smolts": (smolts[2:] * rng.lognormal(0, 0.1, 20)).round(),
        "smolts_cv": 0.1,
        "adults": rng.poisson(grilse + salmon),
        "aged": 80,
        "aged_salmon": rng.binomial(80, salmon / (grilse + salmon)),
    }
    return {"smolts-and-adults": pd.DataFrame(table)}


def warm_springs(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The middle fish leaves at 120 degree-days, with a log SD of 0.35. The last spring is counted only to day 150."""
    day, springs = np.arange(120, 180), []
    for year in range(2019, 2025):
        temperature = (
            4.5 + rng.uniform(0.13, 0.22) * (day - 120) + np.convolve(rng.normal(0, 0.5, 64), np.ones(5), "valid")
        ).round(1)
        gone = special.ndtr(np.log(np.maximum(temperature - 4, 0.1).cumsum() / 120) / 0.35)
        count = rng.poisson(rng.lognormal(9, 0.4) * np.diff(gone, prepend=0) * rng.gamma(8, 1 / 8, 60))
        count = pd.array(np.where((year == 2024) & (day > 150), None, count), dtype="Int64")
        springs.append(pd.DataFrame({"year": year, "day": day, "temperature": temperature, "count": count}))
    return {"warm-springs": pd.concat(springs)}


def spawners(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """The yield is greatest at 10,000 spawners and a harvest rate of 0.6. Fortunes have a correlation of 0.5."""
    log_alpha, crowding, ages, fortune = 0.6 - np.log(0.4), 0.6 / 10_000, np.arange(4, 8), 0.0
    returns, taken = np.zeros((45, 4)), rng.uniform(0.1, 0.75, 37)
    for year in range(37):
        parents, fortune = returns[year].sum() * (1 - taken[year]), rng.normal(0.5 * fortune, 0.35)
        expected = log_alpha / crowding if year < 7 else parents * np.exp(log_alpha - crowding * parents)
        returns[year + ages, ages - 4] = expected * np.exp(fortune) * rng.dirichlet([3, 12, 20, 5])
    years, run = np.arange(1995, 2025), returns[7:37].sum(1)
    escaped, caught = ((run * share * rng.lognormal(0, 0.12, 30)).round() for share in (1 - taken[7:], taken[7:]))
    table = {"year": years, "spawners": escaped, "spawners_cv": 0.12, "harvest": caught, "harvest_cv": 0.12}
    aged = rng.multinomial(100, returns[7:37] / run[:, None]).ravel()
    return {
        "spawners": pd.DataFrame(table),
        "spawner-ages": pd.DataFrame({"year": years.repeat(4), "age": np.tile(ages, 30), "fish": aged}),
    }


def breeding_birds(rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    """Survival is 0.15 and then 0.4, capture 0.6 and then 0.8. A female fledges 5 young, and draws 0.25 immigrants."""
    females, rows, birds = 80, [], []
    for year in range(12):
        watched = rng.binomial(females, [0.3, 0.4])
        fledged = rng.poisson(5 * watched)
        rows.append((2013 + year, rng.poisson(females), *fledged, *watched))
        for age in ["nestling"] * fledged.sum() + ["adult"] * (females // 3):
            is_young = (np.arange(11 - year) == 0) & (age == "nestling")
            alive = (rng.random(11 - year) < np.where(is_young, 0.15, 0.4)).cumprod()
            seen = alive * (rng.random(11 - year) < np.where(is_young, 0.6, 0.8))
            birds.append(("0" * year + "1" + "".join(map(str, seen)), age))
        females = rng.binomial(females, 0.4) + rng.poisson(females * (5 / 2 * 0.15 + 0.25))
    return {
        "ringed-birds": pd.DataFrame(birds, columns=["history", "age_at_marking"]).value_counts().reset_index(),
        "breeding-years": pd.DataFrame(rows, columns=["year", "count", "J1", "J2", "B1", "B2"]),
    }


if __name__ == "__main__":
    for make in (sonar, double_tags, bands, aged_smolts, smolts_and_adults, warm_springs, spawners, breeding_birds):
        for name, table in make(np.random.default_rng(1)).items():
            table.to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.10g", lineterminator="\n")
