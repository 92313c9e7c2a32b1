"""How do the trap models fare on simulated rivers that follow none of them? Prints tables for docs/benchmarks.md.

usage: python benchmarks/rivers.py [--models MODEL ...] [--seasons N] [--out DIR] [RIVER ...]
       python benchmarks/rivers.py --cost [RIVER ...]
"""

from __future__ import annotations

import argparse
import contextlib
import json
import statistics
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rivers_awkward
import rivers_weekly
from measure import table
from rivers_weekly import Season

import mrlang

RIVERS = rivers_weekly.RIVERS | rivers_awkward.RIVERS
PASSAGE_SHARES = (10, 50, 90)
COST_SEASONS = 5

Fit = dict[str, Any]


def model_for(model: str, season: Season) -> str:
    """`pspline` reads no lags."""
    return "pspline_nonparametric" if model == "pspline" and "lag0" in season.table else model


def fits(model: str, river: str, count: int, out: Path) -> list[Fit]:
    """At the model's defaults. They are kept in `out`, so that tables can be made again without refitting."""
    kept = out / f"{model}-{river}.json"
    known = json.loads(kept.read_text()) if kept.exists() else []
    if names := {seed: f"s{seed}.csv" for seed in range(len(known), count)}:
        # A batch seeds each fit by its file's name, so the names hold no folder.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for seed, name in names.items():
                Path(name).write_text(RIVERS[river](seed).csv())
            fitted = model_for(model, RIVERS[river](0))
            mrlang.batch(fitted, files=list(names.values()), seed=1, out="fits", progress=False)
            by_name = json.loads(Path("fits", "batch.json").read_text())["fits"]
        known += [by_name[name] for name in names.values()]
        kept.write_text(json.dumps(known))
    return known[:count]


def codes(fit: Fit) -> set[str]:
    return {notice["code"] for notice in fit["warnings"] if notice["level"] != "note"}


def covers(row: dict[str, float], truth: float) -> bool:
    return row["lower"] <= truth <= row["upper"]


def passage(season: Season, share: float) -> float:
    """When this share of the run had passed, if fish pass evenly through each stratum."""
    passed = np.concatenate([[0], season.abundance.cumsum()])
    stratum = int(np.searchsorted(passed, share * season.total)) - 1
    first = next(iter(season.table.values()))[0]
    return first + stratum + (share * season.total - passed[stratum]) / season.abundance[stratum]


def percent(values: Iterable[float]) -> str:
    return f"{np.mean(list(values)):.0%}"


def scores(river: str, results: list[Fit]) -> list[str]:
    """A fit that failed covers nothing, and counts as rejected."""
    pairs = [(RIVERS[river](seed), fit) for seed, fit in enumerate(results) if "estimates" in fit]
    failed = [False] * (len(results) - len(pairs))
    totals = [(fit["estimates"]["total"], season.total) for season, fit in pairs]
    covered = [covers(*pair) for pair in totals]
    dates = [
        covers(fit["estimates"][f"passage[{share}%]"], passage(season, share / 100))
        for season, fit in pairs
        for share in PASSAGE_SHARES
        if f"passage[{share}%]" in fit["estimates"]
    ]
    return [
        percent(covered + failed),
        percent([not hit and not codes(fit) for hit, (_, fit) in zip(covered, pairs)] + failed),
        f"{statistics.median((row['upper'] - row['lower']) / truth for row, truth in totals):.0%}",
        f"{statistics.median(row['median'] / truth - 1 for row, truth in totals):+.0%}",
        percent(dates) if dates else "-",
        percent([bool(codes(fit)) for _, fit in pairs] + failed),
        percent(not fit.get("diagnostics", {}).get("reliable") for fit in results),
    ]


def warning_rates(results: list[Fit]) -> str:
    raised = pd.Series([code for fit in results if "warnings" in fit for code in codes(fit)], dtype=str)
    return ", ".join(f"`{code}` {count / len(results):.0%}" for code, count in raised.value_counts().items()) or "none"


def cost(river: str) -> list[object]:
    """The median seconds of inference, reruns included."""

    def seconds(model: str) -> float:
        seasons = [RIVERS[river](seed) for seed in range(COST_SEASONS)]
        studies = [mrlang.load(model_for(model, season), data=pd.DataFrame(season.table)) for season in seasons]
        results = [study.fit(seed=1, checks="none", progress=False).to_dict() for study in studies]
        return statistics.median(result["seconds"]["inference"] for result in results)

    ours, theirs = seconds("smolt_run"), seconds("pspline")
    return [river, ours, theirs, ours / theirs]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("rivers", nargs="*", help=f"any of {', '.join(RIVERS)}")
    parser.add_argument("--models", nargs="+", default=["smolt_run", "pspline"])
    parser.add_argument("--seasons", type=int, default=100)
    parser.add_argument("--out", type=Path, help="a folder to keep the fits in, and to resume from")
    parser.add_argument("--cost", action="store_true", help="time the two models instead")
    options = parser.parse_args()
    rivers = options.rivers or list(RIVERS)
    if options.cost:
        table("Inference", ["River", "smolt_run, s", "pspline, s", "Ratio"], map(cost, rivers))
        return
    with tempfile.TemporaryDirectory() as scratch:
        out = options.out or Path(scratch)
        out.mkdir(parents=True, exist_ok=True)
        cases = [(river, model) for river in rivers for model in options.models]
        header = ["River", "Model", "Covers", "Silent misses", "Width", "Bias", "Dates cover", "Warned", "Rejected"]
        table("Intervals", header, ([r, f"`{m}`", *scores(r, fits(m, r, options.seasons, out))] for r, m in cases))
        rates = ([r, f"`{m}`", warning_rates(fits(m, r, options.seasons, out))] for r, m in cases)
        table("Warnings", ["River", "Model", "Seasons with each warning"], rates)


if __name__ == "__main__":
    main()
