"""How do the trap models fare on simulated rivers that follow none of them? Prints tables for docs/benchmarks.md.

usage: python benchmarks/rivers.py [--models MODEL ...] [--seasons N] [--short] [--out DIR] [RIVER ...]
       python benchmarks/rivers.py --cost [RIVER ...]
"""

from __future__ import annotations

import argparse
import contextlib
import json
import statistics
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import rivers_awkward
import rivers_weekly
from measure import table
from rivers_weekly import Season

import mrlang
from mrlang.analysis.fit import Options, fit
from mrlang.api.study import make_source
from mrlang.compiler import check
from mrlang.language.loading.source import Design, open_study

RIVERS = rivers_weekly.RIVERS | rivers_awkward.RIVERS
PASSAGE_SHARES = (10, 50, 90)
COST_SEASONS, SHORT_DRAWS = 5, 800

Fit = dict[str, Any]


def model_for(model: str, season: Season) -> str:
    """`pspline` reads no lags."""
    return "pspline_nonparametric" if model == "pspline" and "lag0" in season.table else model


def default_fits(model: str, seasons: dict[int, Season]) -> list[Fit]:
    # A batch seeds each fit by its file's name, so the names hold no folder.
    names = [f"s{seed}.csv" for seed in seasons]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, season in zip(names, seasons.values()):
            Path(name).write_text(season.csv())
        mrlang.batch(model, files=names, seed=1, out="fits", progress=False)
        by_name = json.loads(Path("fits", "batch.json").read_text())["fits"]
    return [by_name[name] for name in names]


def short_fit(model: str, seed: int, season: Season) -> Fit:
    """The same posterior from one chain, with only the warnings that the data and the estimates raise.

    An empty `Design` keeps a place for a trial in every stratum, so that seasons share their compiled code.
    """
    source = make_source(*open_study(model), pd.DataFrame(season.table), None, {})
    options = Options(seed=seed, chains=1, draws=SHORT_DRAWS, target_accept=0.8, checks="none")
    summary = fit(*check(replace(source, design=Design())), options).summary
    warnings = [notice for notice in summary["warnings"] if notice["code"] not in ("mixing", "divergences")]
    return {"estimates": summary["estimates"], "warnings": warnings}


def fits(model: str, river: str, count: int, out: Path, short: bool) -> list[Fit]:
    """They are kept in `out`, so that more seasons can be added, or tables made again, without refitting."""
    kept = out / f"{model}-{river}{'-short' * short}.json"
    known = json.loads(kept.read_text()) if kept.exists() else []
    if seasons := {seed: RIVERS[river](seed) for seed in range(len(known), count)}:
        model = model_for(model, RIVERS[river](0))
        known += [short_fit(model, *pair) for pair in seasons.items()] if short else default_fits(model, seasons)
        kept.write_text(json.dumps(known))
    return known[:count]


def codes(result: Fit) -> set[str]:
    return {notice["code"] for notice in result["warnings"] if notice["level"] != "note"}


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
    pairs = [(RIVERS[river](seed), result) for seed, result in enumerate(results) if "estimates" in result]
    failed = [False] * (len(results) - len(pairs))
    totals = [(result["estimates"]["total"], season.total) for season, result in pairs]
    covered = [covers(*pair) for pair in totals]
    dates = [
        covers(result["estimates"][f"passage[{share}%]"], passage(season, share / 100))
        for season, result in pairs
        for share in PASSAGE_SHARES
        if f"passage[{share}%]" in result["estimates"]
    ]
    return [
        percent(covered + failed),
        percent([not hit and not codes(result) for hit, (_, result) in zip(covered, pairs)] + failed),
        f"{statistics.median((row['upper'] - row['lower']) / truth for row, truth in totals):.0%}",
        f"{statistics.median(row['median'] / truth - 1 for row, truth in totals):+.0%}",
        percent(dates) if dates else "-",
        percent([bool(codes(result)) for _, result in pairs] + failed),
        percent(
            [any(n["level"] == "unreliable" for n in result["warnings"]) for _, result in pairs] + [True] * len(failed)
        ),
    ]


def warning_rates(results: list[Fit]) -> str:
    raised = pd.Series([code for result in results if "warnings" in result for code in codes(result)], dtype=str)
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
    parser.add_argument("--short", action="store_true", help="one chain and no checks of fit: several times faster")
    parser.add_argument("--cost", action="store_true", help="time the two models instead")
    options = parser.parse_args()
    rivers = options.rivers or list(RIVERS)
    if options.cost:
        table("Inference", ["River", "smolt_run, s", "pspline, s", "Ratio"], map(cost, rivers))
        return
    with tempfile.TemporaryDirectory() as scratch:
        out = options.out or Path(scratch)
        out.mkdir(parents=True, exist_ok=True)
        found = {
            (river, f"`{model}`"): fits(model, river, options.seasons, out, options.short)
            for river in rivers
            for model in options.models
        }
    header = ["River", "Model", "Covers", "Silent misses", "Width", "Bias", "Dates cover", "Warned", "Rejected"]
    table("Intervals", header, ([*case, *scores(case[0], results)] for case, results in found.items()))
    rates = ([*case, warning_rates(results)] for case, results in found.items())
    table("Warnings", ["River", "Model", "Seasons with each warning"], rates)


if __name__ == "__main__":
    main()
