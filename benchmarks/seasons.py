"""Score `smolt_seasons`: on hidden trials, on simulated programmes, and on all of the Sacramento's traps."""

from __future__ import annotations

import tempfile
from argparse import Namespace
from pathlib import Path

import measure
import numpy as np
import pandas as pd
from measure import MRLANG, run, table, verdict
from scipy import special, stats
from simulated_programmes import KINDS, programme

import mrlang

SHORT = {"chains": 2, "draws": 500, "checks": "none", "cores": 1, "seed": 1}
# The priors were chosen with lower seeds than this in view.
FIRST_SEED = 1000
# Battle Creek, and the Sacramento's site with the most trials.
SITES = ["battle-creek", "herringer riffle"]
IMPORTS, MEGABYTES = 50, 4000


def _scores(trials: pd.DataFrame, hits: np.ndarray, misses: np.ndarray) -> dict[str, float]:
    """Of one season's trials, from draws of a beta-binomial's two shapes, by draw and trial."""
    released, recaptured = trials.number_released.to_numpy(), trials.number_recaptured.to_numpy()
    law = stats.betabinom(released, hits, misses)
    made = law.rvs((max(1, 4000 // len(hits)), *hits.shape), random_state=1).reshape(-1, len(trials))
    expected = np.median(law.mean(), axis=0)
    lower, upper = np.quantile(made, [0.025, 0.975], axis=0)
    return {
        "trials": len(trials),
        "log score": (special.logsumexp(law.logpmf(recaptured), axis=0) - np.log(len(hits))).sum(),
        "covered": ((lower <= recaptured) & (recaptured <= upper)).sum(),
        "error": abs(np.log((recaptured + 0.5) / (expected + 0.5))).sum(),
        "season error": abs(np.log((recaptured.sum() + 0.5) / (expected.sum() + 0.5))),
    }


def _baselines(others: pd.DataFrame, hidden: pd.DataFrame) -> dict[str, dict[str, float]]:
    released, recaptured, ones = others.number_released, others.number_recaptured, np.ones((1, len(hidden)))
    shapes = stats.fit(
        stats.beta, (recaptured + 0.5) / (released + 1), {"a": (0.1, 100), "b": (0.1, 1e4)}, method="mle"
    ).params
    return {
        "Pooled efficiency": _scores(hidden, ones * recaptured.sum(), ones * (released - recaptured).sum()),
        "Pooled, with the scatter of past trials": _scores(hidden, ones * shapes.a, ones * shapes.b),
    }


def _predicted(catch: pd.DataFrame, others: pd.DataFrame, hidden: pd.DataFrame) -> dict[str, float] | None:
    study = mrlang.load("smolt_seasons", data={"data": catch, "trials": others})
    draws = study.fit(**SHORT).draws()
    names = [f"efficiency[{year},{week}]" for year, week in zip(hidden.run_year, hidden.week)]
    if not set(names) <= set(draws):
        return None
    weeks = study.tables()["seasons"].set_index(["year", "week"])
    effort = weeks.effort.astype(float).fillna(1)[list(zip(hidden.run_year, hidden.week))].to_numpy()
    power = draws["effort_met"].to_numpy()[:, None] if "effort_met" in draws else 0.5
    chance = draws[names].to_numpy() * effort**power
    lumps = draws["traps.school_cv"].to_numpy()[:, None] ** -2.0 * np.ones_like(chance)
    return _scores(hidden, lumps, lumps * (1 - chance) / chance)


def hidden_trials(given: Namespace) -> None:
    """Each season's trials are hidden in turn, and predicted from the other seasons at that site."""
    for river in given.sites:
        folder = given.data / ("battle-creek" if river == "battle-creek" else "sacramento")
        tables = (pd.read_csv(folder / f"{name}.csv") for name in ("catch", "trials"))
        catch, trials = (x[x.site == river].drop(columns="site") if "site" in x else x for x in tables)
        scores = []
        for year in trials.run_year.unique()[: 2 if given.quick else None]:
            others, hidden = trials[trials.run_year != year], trials[trials.run_year == year]
            if ours := _predicted(catch, others, hidden):
                found = {"`smolt_seasons`": ours, **_baselines(others, hidden)}
                scores += [{"method": method, "seasons": 1, **score} for method, score in found.items()]
        sums = pd.DataFrame(scores).groupby("method", sort=False).sum()
        rows = [
            (
                method,
                x["log score"] / x.trials,
                f"{x.covered / x.trials:.0%}",
                x.error / x.trials,
                x["season error"] / x.seasons,
            )
            for method, x in sums.iterrows()
        ]
        title = f"{river}: {sums.trials.iloc[0]} hidden trials of {sums.seasons.iloc[0]} seasons"
        table(title, ["Method", "Log score", "In the 95% interval", "Error of a trial", "Error of a season"], rows)


def _seasons_scored(seed: int, kind: str) -> pd.DataFrame:
    weeks = programme(seed, KINDS[kind])
    summary = mrlang.load("smolt_seasons", data=weeks.drop(columns="fish")).fit(**SHORT).summary()
    keys = [key for key in ("site", "year") if key in weeks]
    seasons = weeks.assign(trials=weeks.released > 0, caught=weeks.unmarked.astype(float) * 7 / weeks.days_fished)
    seasons = seasons.groupby(keys, as_index=False)[["fish", "trials", "caught", "released", "recaptured"]].sum()
    names = [f"total[{','.join(map(str, key))}]" for key in seasons[keys].itertuples(index=False)]
    site = seasons.groupby("site" if "site" in seasons else np.zeros(len(seasons)))
    pooled = seasons.caught * site.released.transform("sum") / site.recaptured.transform("sum")
    found = summary.loc[names, ["lower", "median", "upper"]].astype(float).reset_index(drop=True)
    return pd.concat([seasons, found], axis=1).assign(pooled=pooled, kind=kind)


def coverage(given: Namespace) -> None:
    count = 1 if given.quick else given.programmes
    seeds = {kind: range(FIRST_SEED * place, FIRST_SEED * place + count) for place, kind in enumerate(KINDS, 1)}
    seasons = pd.concat([_seasons_scored(seed, kind) for kind in KINDS for seed in seeds[kind]])
    seasons["group"] = np.select([seasons.trials == 0, seasons.trials <= 2], ["none", "1 or 2"], "more")

    def row(kind: str, group: str, x: pd.DataFrame) -> tuple[object, ...]:
        covered = ((x.lower <= x.fish) & (x.fish <= x.upper)).mean()
        ours, pooled = (np.log(x[name] / x.fish) for name in ("median", "pooled"))
        errors = (f"{np.expm1(error):.0%}" for error in (ours.mean(), ours.abs().median(), pooled.abs().median()))
        return kind, group, len(x), f"{covered:.1%}", (x.upper / x.lower).median(), *errors

    rows = [row(*key, x) for key, x in seasons.groupby(["kind", "group"], sort=False)]
    rows += [row("all", group, x) for group, x in seasons.groupby("group", sort=False)]
    header = ["Programme", "Trials", "Seasons", "Covered", "Upper / lower", "Bias", "Error", "Error if pooled"]
    table(f"{count} simulated programmes of each kind", header, rows)


def _simple_totals(folder: Path) -> pd.Series:
    """A yardstick that needs no model: the catch over the site's pooled efficiency, with no filling of gaps."""
    catch, trials = (pd.read_csv(folder / f"{name}.csv") for name in ("catch", "trials"))
    sums = trials.groupby("site")[["number_released", "number_recaptured"]].sum()
    caught = catch.groupby(["site", "run_year"])["count"].sum()
    return caught.mul(sums.number_released / sums.number_recaptured, level="site")


def _beside_bt_spas_x(estimates: dict[str, dict], folder: Path) -> pd.DataFrame:
    theirs = pd.read_csv(folder / "estimates.csv").drop_duplicates(["site", "run_year", "min_efficiency_multiplier"])
    medians = 1000 * theirs.pivot(
        index=["site", "run_year"], columns="min_efficiency_multiplier", values="median_thousands"
    )
    both = pd.DataFrame({"theirs": medians[0.1], "cap_moves": medians[0.1] / medians[1.0]}).query("theirs >= 10_000")
    for column, name, field in (
        *((end, "total", end) for end in ("lower", "median", "upper")),
        *((name, name, "median") for name in ("share_borrowed", "share_unfished")),
    ):
        both[column] = [estimates.get(f"{name}[{site},{year}]", {}).get(field) for site, year in both.index]
    both = both.dropna(subset="median")
    both["simple"] = _simple_totals(folder)
    return both.assign(ratio=both["median"] / both.theirs, inside=both.theirs.between(both.lower, both.upper))


def compare(estimates: dict[str, dict], folder: Path) -> None:
    both = _beside_bt_spas_x(estimates, folder)
    groups = {
        "All": both,
        "Their cap moves the total by under 20%": both.query("cap_moves < 1.2"),
        "Their cap moves it by 20% to twofold": both.query("1.2 <= cap_moves < 2"),
        "Their cap moves it over twofold": both.query("cap_moves >= 2"),
        "Efficiency mostly borrowed": both.query("share_borrowed > 0.5"),
        **dict(list(both.groupby("site"))),
    }
    rows = [
        (name, len(x), x.ratio.median(), f"{x.inside.mean():.0%}", x.cap_moves.median())
        + ((x["median"] / x.simple).median(), (x.theirs / x.simple).median())
        for name, x in groups.items()
    ]
    header = ["Seasons", "Number", "Ours / theirs", "Theirs in our interval", "Their loosest cap / tightest"]
    header += ["Ours / simple", "Theirs / simple"]
    table("Beside BT-SPAS-X with its loosest cap, where it gives 10,000 fish or more", header, rows)
    far = both.loc[np.log(both.ratio).abs().sort_values(ascending=False).index[:15]]
    columns = ["median", "theirs", "simple", "cap_moves", "share_borrowed", "share_unfished"]
    rows = [(f"{site} {year}", *x) for (site, year), x in far[columns].iterrows()]
    header = ["Season", "Ours", "Theirs", "Simple", "Their loosest cap / tightest", "Borrowed", "Unfished"]
    table("The largest differences", header, rows)


def sacramento(given: Namespace) -> None:
    folder, unit = given.data / "sacramento", measure.import_seconds(1 if given.quick else 3)
    command = [MRLANG, "fit", "smolt_seasons", "catch.csv", "--data", "trials=trials.csv", "--json", "--seed", 1]
    with tempfile.TemporaryDirectory() as cache:
        done = run([*command, *["--draws", 50, "--warmup", 50] * given.quick], folder, Path(cache))
    met = done.seconds <= IMPORTS * unit and done.megabytes < MEGABYTES and done.json["diagnostics"]["reliable"]
    row = (done.seconds, done.seconds / unit, done.megabytes, f"{IMPORTS} times, 4 GB, reliable", verdict(met))
    header = ["Seconds", "Times the import", "Memory (MB)", "Budget", "Result"]
    table(f"All of the Sacramento, where `import pyro` takes {unit:.2f} s", header, [row])
    compare(done.json["estimates"], folder)


def main() -> None:
    parts = {part.__name__: part for part in (hidden_trials, coverage, sacramento)}
    parser = measure.arguments(__doc__, list(parts))
    parser.add_argument("--programmes", type=int, default=16, help="how many of each kind to simulate")
    parser.add_argument("--sites", nargs="*", default=SITES, help="whose trials are hidden")
    given = parser.parse_args()
    for name in given.only:
        parts[name](given)


if __name__ == "__main__":
    main()
