"""Forecast each earlier year from the years before it and its own counts up to the same day, and score them."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from mrlang import files
from mrlang.analysis.fit import Options
from mrlang.analysis.record import interval_title
from mrlang.errors import Notice, error, listing
from mrlang.experiments.batch import fit_one
from mrlang.experiments.journal import Journal, Part, digest
from mrlang.experiments.lineage import Lineage
from mrlang.experiments.workers import Pool, Task, task_seed
from mrlang.graph.model import Model
from mrlang.graph.outlook import Outlook, Replay
from mrlang.language.loading.source import Source

_OUTPUTS = ("hindcast.json", "hindcast.csv")
_FIELDS = ("year", "total", "median", "lower", "upper", "covered", "last_total", "expanded", "reliable", "error")
# Sound intervals miss as many years as these did with less than this chance.
_TOO_MANY_MISSES = 0.05


def hindcast(
    model: Model, source: Source, options: Options, years: int, pool: Pool, out: Path | None, force: bool
) -> dict[str, Any]:
    outlook = _outlook(model, years)
    replays = outlook.replays[-years:]
    journal = Journal(out, ["hindcast", digest(source, tables=False)], [source], options, _OUTPUTS, force)
    lean = {"cores": 1, "checks": "none"} if options.method in ("nuts", "svi") else {}

    # The tables that were made for this year's day must be made again for each earlier one.
    lineage = Lineage(replace(source, tables={}))
    read = {name: x for name, x in source.tables.items() if not lineage.rests_on(name) & set(replays[0].settings)}
    studies = {str(x.year): replace(source, tables=read, settings={**source.settings, **x.settings}) for x in replays}
    parts = [Part.of(year, study) for year, study in studies.items()]
    journal.begin(lambda: parts)

    def task(part: Part) -> Task:
        own = replace(journal.options, seed=task_seed(journal.options.seed, part.label), **lean)  # type: ignore[arg-type]
        return Task(part.key, fit_one, (studies[part.label], own))

    rows = [_row(replay, fit) for replay, fit in zip(replays, pool.run(map(task, parts), len(replays), journal))]
    if not (scored := [row for row in rows if not row["error"]]):
        raise error(None, "no earlier year could be forecast.", f"The last fault was: {rows[-1]['error']}")
    errors = {rule: _mean_error(scored, rule) for rule in ("median", "last_total", "expanded")}
    summary: dict[str, Any] = {"format": 1, "seed": journal.options.seed, "as_of": outlook.today, "years": rows}
    summary["level"] = options.level
    summary |= {"scored": len(scored), "covered": sum(row["covered"] for row in scored), "mean_log_error": errors}
    summary["warnings"] = [asdict(notice) for notice in (*_notices(outlook, scored, options.level), *journal.notices)]
    table = files.csv_text(list(_FIELDS), ([row[field] for field in _FIELDS] for row in rows))
    journal.finish(dict(zip(_OUTPUTS, (json.dumps(summary, indent=1), table))))
    return summary


def _outlook(model: Model, years: int) -> Outlook:
    if model.plain.outlook is None:
        fix = (
            "Give it `run_forecast`, or a study that uses it. To test the intervals of other studies, use `calibrate`."
        )
        raise error(None, "a hindcast needs a study that forecasts a run in progress.", fix)
    if not model.plain.outlook.replays:
        fix = "It needs at least four earlier years, and a study whose `as_of` is a setting, as in `run_forecast`."
        raise error(None, "this study has no earlier year that can be replayed.", fix)
    if not isinstance(years, int) or years < 1:
        raise error(None, f"`years` cannot be {years!r}.", "Give a whole number, 1 or more.")
    return model.plain.outlook


def _row(replay: Replay, fit: dict[str, Any]) -> dict[str, Any]:
    row: dict[str, Any] = dict.fromkeys(_FIELDS) | {"year": replay.year, "error": fit.get("error")}
    for name in ("total", "last_total", "expanded"):
        row[name] = round(x) if math.isfinite(x := getattr(replay, name)) else None
    if row["error"]:
        return row
    total = fit["estimates"]["total"]
    if total["lower"] is None or total["upper"] is None:
        return row | {"error": "The total has no interval."}
    row |= {"median": total["estimate"] if total["median"] is None else total["median"]}
    row |= {"lower": total["lower"], "upper": total["upper"], "reliable": fit["diagnostics"]["reliable"]}
    return row | {"covered": total["lower"] <= row["total"] <= total["upper"]}


def _mean_error(rows: list[dict[str, Any]], rule: str) -> float | None:
    """The mean absolute error of the log. One fish is added, so that a forecast of none has a log."""
    if any(row[rule] is None for row in rows):
        return None
    return float(np.mean([abs(math.log((row[rule] + 1) / (row["total"] + 1))) for row in rows]))


def _notices(outlook: Outlook, rows: list[dict[str, Any]], level: float) -> list[Notice]:
    notices, missed = [], [row["year"] for row in rows if not row["covered"]]
    if missed and special.bdtrc(len(missed) - 1, len(rows), 1 - level) < _TOO_MANY_MISSES:
        message = f"The intervals missed {listing(missed)}, which is more than {interval_title(level)}s should. "
        notices.append(Notice("hindcast-misses", f"{message}Take this year's interval to be too narrow as well."))
    if outlook.is_estimated:
        message = "The final totals are the catches expanded by rough weekly efficiencies, so they have errors too."
        notices.append(Notice("hindcast-totals", message, "note"))
    return notices
