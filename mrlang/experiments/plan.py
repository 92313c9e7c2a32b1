"""The precision to expect from other amounts of field work, in a season like the one that was fitted."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from mrlang.compiler import check
from mrlang.errors import error
from mrlang.experiments.calibrate import (
    check_count,
    mean_and_error,
    replicate_fits,
    replicate_parts,
    reported,
    tally,
    watched,
)
from mrlang.experiments.journal import Journal
from mrlang.experiments.simulate import Simulator
from mrlang.experiments.workers import Pool
from mrlang.graph.estimates import Z
from mrlang.graph.model import Model
from mrlang.language.loading.source import Design, Source

_LADDER = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8)


def plan(
    model: Model,
    source: Source,
    journal: Journal,
    choices: dict[str, Sequence[int]],
    target: float | None,
    replicates: int,
    pool: Pool,
) -> dict[str, Any]:
    check_count(replicates)
    usual = model.plain.field_work
    for name, values in choices.items():
        if values and (name not in usual or not all(x == int(x) and 1 <= x <= 10**9 for x in values)):
            cause = "needs whole numbers above 0" if name in usual else "is not a part of this study's design"
            raise error(None, f"`{name}` {cause}.", f"This study can vary: {', '.join(usual) or 'nothing'}.")
    if not usual or (target is not None and not 0 < target < 1):
        raise error(
            None, "planning needs trials or genetic samples, and a target CV between 0 and 1.", "Write 15% or 0.15."
        )
    if not reported(model):
        raise error(None, "this study reports no result to plan for.", "Add a line such as `report total`.")
    quantity = reported(model)[0]
    names = watched(model, [quantity])
    amount = next((name for name in ("marked", "sample_size") if choices[name]), next(iter(usual)))
    if not choices[amount] and (target is not None or not choices["every"]):
        choices = {**choices, amount: sorted({max(2, int(float(f"{usual[amount] * x:.2g}"))) for x in _LADDER})}
    rows = []
    levels: list[list[Any]] = [sorted(map(int, values)) for values in choices.values()]
    designs = list(itertools.product(*(values or [None] for values in levels)))
    journal.begin(lambda: [part for chosen in designs for part in replicate_parts(replicates, f"{chosen}/")], target)
    options = journal.options
    for chosen in designs:
        design = Design(**dict(zip(choices, chosen)))
        simulator = Simulator(check(replace(source, design=design))[0], "fit", options.seed or 0)
        results = replicate_fits(simulator, source, options, names, replicates, pool, journal, f"{chosen}/")
        cv = mean_and_error([_typical_cv(r["results"].values()) for r in results if "results" in r])
        rows.append({**asdict(design), "cv": cv["value"], "cv_error": cv["error"], **tally(results)})
    needed = []
    others = [name for name in choices if name != amount]
    for key in dict.fromkeys(tuple(row[name] for name in others) for row in rows) if target else []:
        own = [row for row in rows if tuple(row[name] for name in others) == key]
        needed.append({**dict(zip(others, key)), **_needed(own, amount, target or 0)})
    summary = {"format": 1, "seed": options.seed, "replicates": replicates, "varied": amount, "designs": rows}
    return summary | {
        "quantity": quantity,
        "strata": len(names),
        "target_cv": target,
        "needed": needed,
        "warnings": [asdict(notice) for notice in (*simulator.notices, *journal.notices)],
    }


def _typical_cv(cells: Iterable[dict[str, Any]]) -> float:
    """A headline may have a value for each year or site."""
    known = [cv for cv in map(_cv, cells) if np.isfinite(cv)]
    return float(np.median(known)) if known else np.nan


def _cv(cell: dict[str, Any]) -> float:
    if cell["estimate"] and cell["sd"] is not None:
        return cell["sd"] / cell["estimate"]
    return (cell["upper"] - cell["lower"]) / (2 * Z * cell["median"]) if cell["median"] and cell["upper"] else np.nan


def _needed(rows: list[dict[str, Any]], amount: str, target: float) -> dict[str, Any]:
    """Where the CV last falls through the target, on log scales. A design that sometimes fails does not meet it."""
    short = [i for i, row in enumerate(rows) if row["failed"] or row["cv"] is None or row["cv"] > target]
    if not short:
        return {amount: rows[0][amount], "note": "The smallest design that was tried meets the target."}
    if short[-1] == len(rows) - 1:
        return {amount: None, "note": "No design that was tried meets the target. Try larger ones, or more trials."}
    worse, better = rows[short[-1] : short[-1] + 2]
    if worse["failed"] or worse["cv"] is None:
        return {amount: better[amount], "note": "Smaller designs sometimes give no answer at all."}
    size = np.interp(np.log(target), np.log([better["cv"], worse["cv"]]), np.log([better[amount], worse[amount]]))
    return {amount: int(np.ceil(np.exp(size))), "note": "Interpolated between the designs that were tried."}
