"""Fit each model to a study of the usual size, and to one ten times as large. Prints the table in docs/benchmarks.md.

usage: python benchmarks/tenfold.py [--only MODEL ...] [--quick]
"""

from __future__ import annotations

import tempfile
from collections.abc import Callable
from pathlib import Path

import measure
import numpy as np
import pandas as pd
import simulated_animals as animals
import simulated_runs
from measure import MRLANG, Failed, run, table
from simulated_programmes import Kind, programme

Tables = dict[str, pd.DataFrame]


def trap_season(strata: int) -> Tables:
    rng, time = np.random.default_rng(1), np.arange(strata)
    fish = rng.poisson(8000 * np.exp(-0.5 * ((time / strata - 0.5) / 0.2) ** 2 + rng.normal(0, 0.3, strata)))
    chance = 1 / (1 + np.exp(-rng.normal(-2.2, 0.3, strata)))
    counts = {"released": 200, "recaptured": rng.binomial(200, chance), "unmarked": rng.binomial(fish, chance)}
    return {"data": pd.DataFrame({"stratum": time + 1, **counts})}


def matrix(releases: int) -> Tables:
    """Six fish in ten are recovered in the stratum of their release, and ever fewer in each later one."""
    rng, labels = np.random.default_rng(1), np.arange(1, releases + 2)
    moves = np.triu(0.6 * 0.4 ** abs(labels - labels[:-1, None]))
    chances = moves * rng.uniform(0.1, 0.2, releases + 1)
    fates = np.column_stack([chances, 1 - chances.sum(1)])
    marked, unmarked = rng.multinomial(700, fates), rng.multinomial(rng.integers(5000, 15_000, releases), fates)
    rows = [*marked.tolist(), [*unmarked.sum(0)[:-1], None]]
    frame = pd.DataFrame(rows, columns=[*labels, "not_seen"], dtype="Int64")
    frame.insert(0, "week", [*labels[:-1], "unmarked"])
    return {"data": frame}


def run_in_progress(years: int) -> Tables:
    counts = simulated_runs.river(np.random.default_rng(1), years)
    return {"data": counts.loc[(counts.year < counts.year.max()) | (counts.day <= 130), ["year", "day", "count"]]}


def sites_of_programme(count: int) -> Tables:
    kind = Kind(sites=tuple(f"Creek {number + 1}" for number in range(count)))
    return {"data": programme(1, kind).drop(columns="fish")}


# For each model: what grows, its usual number, and the tables of a study with so many.
STUDIES: dict[str, tuple[str, int, Callable[[int], Tables]]] = {
    "smolt_run": ("strata", 24, trap_season),
    "smolt_seasons": ("sites of 12 years", 1, sites_of_programme),
    "run_forecast": ("years", 16, run_in_progress),
    "darroch": ("releases", 5, matrix),
    "multistate": ("animals", 600, lambda n: animals.multistate(1, released=n)[0]),
    "closed": ("animals", 250, lambda n: animals.closed(1, total=n)[0]),
    "removal": ("sites", 8, lambda n: animals.removal(1, sites=n)[0]),
    "popan": ("carcasses", 2000, lambda n: animals.carcasses(1, escapement=n)[0]),
    "robust_design": ("periods", 4, lambda n: animals.robust_design(1, periods=n)[0]),
    "river_survival": ("tags", 300, lambda n: animals.river(1, released=n)[0]),
}


def fit(model: str, size: int, folder: Path, quick: bool) -> measure.Run:
    """A whole command at its defaults, from an empty cache."""
    tables = []
    for name, frame in STUDIES[model][2](size).items():
        frame.to_csv(folder / f"{name}.csv", index=False)
        tables += ["--data", f"{name}={name}.csv"]
    short = ["--draws", 100, "--warmup", 100] * quick
    return run([MRLANG, "fit", model, *tables, "--json", "--seed", 1, *short], folder, folder / f"{model}-{size}")


def row(model: str, folder: Path, quick: bool) -> list[object]:
    noun, size, _ = STUDIES[model]
    try:
        usual, large = (fit(model, count, folder, quick) for count in (size, 10 * size))
    except Failed as problem:
        return [f"`{model}`", problem]
    trusted = "yes" if large.json["diagnostics"]["reliable"] else "no"
    return [f"`{model}`", f"{10 * size:,} {noun}", large.seconds / usual.seconds, large.megabytes, trusted]


def main() -> None:
    options = measure.arguments(__doc__, list(STUDIES)).parse_args()
    with tempfile.TemporaryDirectory() as folder:
        header = ["Model", "Large study", "Time, over the usual size's", "Memory, MB", "Reliable"]
        table("Ten times the size", header, (row(model, Path(folder), options.quick) for model in options.only))


if __name__ == "__main__":
    main()
