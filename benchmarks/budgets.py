"""Hold every reference case, and the large inputs, to their budgets of time and memory."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from pathlib import Path

import measure
import numpy as np
import pandas as pd
from measure import MRLANG, Failed, probe, run, table, verdict

TRINITY = "core trinity"
READING_BUDGET = 1.0  # Seconds for a million rows.
Row = tuple[object, ...]


def case(name: str, fit: list[str], unit: float, data: Path, cache: Path) -> Row:
    times, megabytes = (4, 1000) if name == TRINITY else (40 if fit[0] == "schooling" else 12, 1500)
    budget = f"{times} times, {megabytes / 1000:g} GB"
    try:
        done = run([MRLANG, "fit", *fit, "--json", "--seed", 1], data, cache)
    except Failed as problem:
        return name, None, None, None, budget, problem
    met, note = done.seconds <= times * unit and done.megabytes < megabytes, ""
    if name == TRINITY:
        ess, divergences = done.json["estimates"]["total"]["ess"], done.json["diagnostics"]["divergences"]
        met, note = met and ess > 2000 and not divergences, f" (ESS {ess:,.0f}, {divergences} divergences)"
        budget += ", ESS above 2,000, no divergences"
    return name, done.seconds, done.seconds / unit, done.megabytes, budget, verdict(met) + note


def cases(given: Namespace, scratch: Path) -> None:
    unit, chosen = measure.import_seconds(1 if given.quick else 3), list(measure.cases(given.data).items())
    chosen = chosen[:1] + chosen[-1:] if given.quick else chosen
    rows = (case(name, fit, unit, given.data, scratch / name) for name, fit in chosen)
    header = ["Case", "Seconds", "Times the import", "Memory (MB)", "Budget", "Result"]
    table(f"First runs, where `import pyro` takes {unit:.2f} s", header, rows)


def write_years(path: Path, count: int, fish: int) -> None:
    """A trap that marks about a third of each year's run, and a later sample of a thousand."""
    rng = np.random.default_rng(1)
    run_size = rng.poisson(rng.gamma(10, fish / 10, count))
    caught = rng.binomial(run_size, rng.beta(10, 20, count))
    recaptured = rng.hypergeometric(caught, run_size - caught, 1000)
    columns = {"caught": caught, "marked": caught, "examined": 1000, "recaptured": recaptured}
    pd.DataFrame({"year": 1990 + np.arange(count), **columns}).to_csv(path, index=False)


SEASONS = """data days = "seasons.csv"
strata year = days.year
strata day = days.day
population run[year, day] { log(abundance) ~ pspline(day, by = year) + iid(year, day) }
trap screw catches run { catch = days.unmarked; logit(efficiency) ~ intercept() + iid(year, day) }
release trials to screw { marked = days.released; recaptures = days.recaptured }
"""


def write_seasons(folder: Path, count: int) -> None:
    rng, (year, day) = np.random.default_rng(1), np.indices((count, 365)).reshape(2, -1)
    fish = rng.poisson(3000 * np.exp(-0.5 * ((day - 180) / 70) ** 2 + rng.normal(0, 0.3, day.size)))
    chance = 1 / (1 + np.exp(-rng.normal(-2.2, 0.3, day.size)))
    columns = {"released": 150, "recaptured": rng.binomial(150, chance), "unmarked": rng.binomial(fish, chance)}
    pd.DataFrame({"year": 2000 + year, "day": 1 + day, **columns}).to_csv(folder / "seasons.csv", index=False)
    (folder / "seasons.mr").write_text(SEASONS)


def large(given: Namespace, scratch: Path) -> None:
    unit, seasons = measure.import_seconds(1 if given.quick else 3), 2 if given.quick else 20
    write_years(scratch / "years.csv", 30, 500_000)
    write_seasons(scratch, seasons)
    studies: dict[str, tuple[list[object], int]] = {
        "Bresle, 43 years": (["hierarchical_resight", given.data / "bresle" / "years.csv"], 8),
        "30 years of 500,000 fish": (["hierarchical_resight", "years.csv"], 8),
        "300 days with travel": (["pspline_lognormal", given.data.parent / "faults" / "long-season" / "days.csv"], 8),
        f"{seasons} seasons of 365 days": (["seasons.mr"], 15),
        "Tornionjoki": ([Path(__file__).resolve().parent.parent / "examples" / "tornionjoki.mr"], 8),
    }

    def row(name: str) -> Row:
        (study, times), short = studies[name], ["--draws", 100, "--warmup", 100] * given.quick
        budget = f"{times} times, 1.5 GB, no divergences"
        try:
            done = run([MRLANG, "fit", *study, "--json", "--seed", 1, *short], scratch, scratch / name)
        except Failed as problem:
            return name, None, None, None, budget, problem
        met = done.seconds <= times * unit and done.megabytes < 1500 and not done.json["diagnostics"]["divergences"]
        return name, done.seconds, done.seconds / unit, done.megabytes, budget, verdict(met)

    header = ["Study", "Seconds", "Times the import", "Memory (MB)", "Budget", "Result"]
    table(f"Large studies, where `import pyro` takes {unit:.2f} s", header, map(row, studies))


def write_histories(path: Path, count: int, occasions: int = 20) -> None:
    """Animals enter at any occasion, survive each with chance 0.8, and are caught with chance 0.4."""
    rng, time = np.random.default_rng(1), np.arange(occasions)
    enters = rng.integers(occasions, size=(3 * count, 1))
    alive = (enters <= time) & (time < enters + rng.geometric(0.2, enters.shape))
    caught = alive & (rng.random(alive.shape) < 0.4)
    lines = ("".join(row) + "\n" for row in np.where(caught[caught.any(1)][:count], "1", "0"))
    path.write_text("history\n" + "".join(lines))


def histories(given: Namespace, scratch: Path) -> None:
    counts, short = (1000, 100_000), ["--draws", 100, "--warmup", 100] * given.quick
    for count in counts:
        write_histories(scratch / f"{count}.csv", count)

    def row(model: str) -> Row:
        commands = {
            n: [MRLANG, "fit", model, f"{n}.csv", "--set", "textbook=true", "--json", "--seed", 1, *short]
            for n in counts
        }
        times = [run(command, scratch, scratch / f"{model}{n}").json["seconds"] for n, command in commands.items()]
        few, many = (x["compile"] + x["inference"] for x in times)
        return model, few, many, many / few, "at most 2", verdict(many <= 2 * few)

    header = ["Model", *(f"{count:,} histories (s)" for count in counts), "Ratio", "Budget", "Result"]
    table("Capture histories over 20 occasions: compiling and inference", header, map(row, ("cjs", "jolly_seber")))


def reading(given: Namespace, scratch: Path) -> None:
    rng, count, path = np.random.default_rng(1), 10**4 if given.quick else 10**6, scratch / "catch.csv"
    times = pd.Series(np.datetime64("2021-01-04") + np.sort(rng.integers(266 * 86400, size=count)).astype("m8[s]"))
    columns = {"site": rng.choice(["upper", "lower"], count), "length": rng.integers(30, 120, count)}
    records = pd.DataFrame({"date": times.dt.date, **columns, "fish": 1 + rng.poisson(2, count)})
    layouts = {
        "Dates": records,
        "Dates, in no order": records.sample(frac=1, random_state=1),
        "Dates and counts alone": records[["date", "fish"]],
        "ISO timestamps": records.assign(date=times),
        "US timestamps": records.assign(date=times.dt.strftime("%m/%d/%Y %H:%M:%S")),
        "Dates, four times the rows": pd.concat([records] * 4),
    }

    def row(name: str) -> Row:
        layouts[name].to_csv(path, index=False)
        seconds = probe("reading", path, 9)["seconds"]
        budget = READING_BUDGET * len(layouts[name]) / 10**6
        return name, seconds, f"at most {budget:g}", verdict(seconds <= budget)

    header = ["Layout", "Read, summed and checked (s)", "Budget (s)", "Result"]
    table(f"{count:,} catch rows, summed by week", header, map(row, layouts))


def calibration(given: Namespace, scratch: Path) -> None:
    study = [*measure.cases(given.data)[TRINITY], "--json", "--seed", 1]
    few, many, cache = *((2, 4) if given.quick else (400, 1600)), scratch / "calibration"
    one = run([MRLANG, "fit", *study], given.data, cache).json["seconds"]["inference"]
    small, large = (run([MRLANG, "calibrate", *study, "--replicates", n], given.data, cache) for n in (few, many))
    ratio, growth = small.seconds / (few * one), large.megabytes / small.megabytes
    rows = [
        (f"Seconds: {few} replicates, and {few} fits", small.seconds, few * one, ratio, 1),
        (f"Largest process (MB): {many} replicates, and {few}", large.megabytes, small.megabytes, growth, 1.1),
    ]
    header = ["Measure", "Value", "Against", "Ratio", "Budget", "Result"]
    table(
        "Calibrating `pspline` on Trinity", header, [(*r[:4], f"at most {r[4]}", verdict(r[3] <= r[4])) for r in rows]
    )


def main() -> None:
    parts = {part.__name__: part for part in (cases, large, histories, reading, calibration)}
    given = measure.arguments(__doc__, list(parts)).parse_args()
    print(f"# Budgets on {measure.CORES} cores{', from a quick run that measures nothing' * given.quick}")
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.only:
            try:
                parts[name](given, Path(scratch))
            except Failed as problem:
                print(f"\nNo result for {name}: {problem}.")


if __name__ == "__main__":
    main()
