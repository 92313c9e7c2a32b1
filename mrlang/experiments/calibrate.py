"""Simulate and refit many times, to see whether intervals cover the truth."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from mrlang import files
from mrlang.analysis.fit import Options, sample_posterior
from mrlang.analysis.headline import leading_keys
from mrlang.analysis.levels import from_draws, from_scale
from mrlang.analysis.summary import draws_of, row_names
from mrlang.compiler import check, for_method
from mrlang.errors import Notice, error, suggest
from mrlang.experiments.journal import Journal, Part, digest
from mrlang.experiments.simulate import Simulator
from mrlang.experiments.workers import Pool, Task, task_seed
from mrlang.graph.estimates import Scale
from mrlang.graph.model import Model
from mrlang.inference import classical, likelihood
from mrlang.inference.nuts import Plan
from mrlang.language.loading.source import Source

# Coverage is averaged over replicates, so each needs fewer draws than a fit that is reported.
_PLAN = Plan(draws=500, warmup=300, cores=1)
_RANK_DRAWS, _RANK_BINS = 99, 10
_FIELDS = ("truth", "estimate", "sd", "lower", "median", "upper")
_OUTPUTS = ("calibration.json", "replicates.csv")


@dataclass(frozen=True)
class QuickFit:
    model: Model
    rows: dict[str, dict[str, Any]]
    doubts: list[str]
    scales: Mapping[str, Scale]
    draws: list[np.ndarray] | None = None


def quick_fit(source: Source, options: Options) -> QuickFit:
    """Only the estimates, with no checks."""
    model, source = for_method(*check(source), options.method)

    def doubts(notices: list[Notice]) -> list[str]:
        return sorted({notice.code for notice in notices if notice.level == "unreliable"})

    if options.method in ("nuts", "svi"):
        posterior = sample_posterior(model, options, plan=_PLAN)[1]
        return QuickFit(model, posterior.summary.rows, doubts(posterior.notices), {}, posterior.summary.values)
    is_ml, stock = options.method == "ml", options.engine == "pyro"
    result = likelihood.maximise(model, source, stock) if is_ml else classical.estimate(model, source)
    return QuickFit(model, result.rows, doubts(result.notices), result.scales)


def refit(source: Source, options: Options, truth: dict[str, float]) -> dict[str, Any]:
    fit, rng, cells = quick_fit(source, options), np.random.default_rng(options.seed), {}
    for name, x in truth.items():
        cell, rank = {key: fit.rows.get(name, {}).get(key) for key in _FIELDS}, None
        if fit.draws and name in fit.rows:
            draws = draws_of(fit.model, fit.draws, name)
            cell |= {} if cell["lower"] is None else from_draws(draws, options.level)
            draws = draws[np.linspace(0, len(draws) - 1, _RANK_DRAWS).astype(int)]
            rank = int((draws < x).sum() + rng.integers((draws == x).sum() + 1))
        elif cell["lower"] is not None:
            cell |= from_scale(cell, fit.scales[name], options.level)
        cells[name] = cell | {"truth": x, "rank": rank}
    return {"results": cells, "doubts": fit.doubts}


def _families(model: Model) -> dict[str, list[str]]:
    """The rows that can have a value, by their own names and by those of their results."""
    families: dict[str, list[str]] = {}
    for q in model.results.quantities:
        names = [n for c, n in enumerate(row_names(q)) if q.reasons is None or not (q.reasons[c] or q.hidden[c])]  # type: ignore[index]
        families.setdefault(q.key_among(families), names)
        families |= {name: [name] for name in names}
    return families


def reported(model: Model) -> list[str]:
    """The results that the study reports, times aside, with its headline first."""
    families = _families(model)
    return [key for key in leading_keys(model) if families[key] and not key.startswith("passage")]


def watched(model: Model, asked: Sequence[str]) -> list[str]:
    """The rows that are scored."""
    families = _families(model)
    for name in asked:
        if name not in families:
            raise error(None, f"the study has no result `{name}`.", suggest(name, families, "results"))
    return list(dict.fromkeys(name for key in asked or reported(model) for name in families[key]))


def replicate_parts(count: int, label: str = "") -> list[Part]:
    return [Part(f"{label}{n}") for n in range(count)]


def replicate_fits(
    simulator: Simulator,
    fitted: Source,
    options: Options,
    names: list[str],
    count: int,
    pool: Pool,
    journal: Journal,
) -> list[dict[str, Any]]:
    tasks = (
        Task(
            Part(str(n)).key,
            refit,
            (
                made.applied_to(fitted),
                replace(options, seed=task_seed(options.seed, str(n))),
                {k: made.truth[k] for k in names},
            ),
        )
        for n, made in enumerate(simulator(count))
    )
    return pool.run(tasks, count, journal)


def check_count(replicates: int) -> None:
    if not isinstance(replicates, int) or not 2 <= replicates <= 1_000_000:
        raise error(None, f"`replicates` cannot be {replicates!r}.", "Give a whole number from 2 to 1,000,000.")


def calibrate(
    model: Model,
    source: Source,
    fitted: Source,
    options: Options,
    *,
    replicates: int,
    truth: str,
    quantities: Sequence[str],
    pool: Pool,
    out: Path | None,
    force: bool,
) -> dict[str, Any]:
    check_count(replicates)
    names = watched(model, quantities)
    run = ["calibrate", digest(source), digest(fitted), truth, names]
    journal = Journal(out, run, [source, fitted], options, _OUTPUTS, force)
    journal.begin(lambda: replicate_parts(replicates))
    simulator = Simulator(model, truth, journal.options.seed or 0, pool.progress)
    results = replicate_fits(simulator, fitted, journal.options, names, replicates, pool, journal)
    done = [r for r in results if "results" in r]
    scores = {name: _score([[r["results"][name]] for r in done], truth == "priors") for name in names}
    for key in dict.fromkeys(name.partition("[")[0] for name in names):
        if len(members := [name for name in names if name.startswith(f"{key}[")]) > 1:
            scores[f"{key}[all]"] = _score([[r["results"][name] for name in members] for r in done], False)
    summary = {
        "format": 1,
        "method": options.method,
        "level": options.level,
        "truth": truth,
        "seed": journal.options.seed,
        "replicates": replicates,
        **tally(results),
        "quantities": scores,
        "warnings": [asdict(notice) for notice in (*simulator.notices, *journal.notices)],
    }
    table = (
        [
            n + 1,
            name,
            *(r.get("results", {}).get(name, {}).get(key) for key in _FIELDS),
            " ".join(r.get("doubts", [])),
            r.get("error"),
        ]
        for n, r in enumerate(results)
        for name in names
    )
    header = ["replicate", "name", *_FIELDS, "unreliable", "error"]
    journal.finish(dict(zip(_OUTPUTS, (json.dumps(summary, indent=1), files.csv_text(header, table) if out else ""))))
    return summary


def tally(results: list[dict[str, Any]]) -> dict[str, Any]:
    """Unreliable fits stay in the scores. Failed ones have no answer to score."""
    failures = Counter(r["error"].split("\n")[0] for r in results if "error" in r)
    doubts = Counter(code for r in results for code in r.get("doubts", []))
    counts = {"failed": failures.total(), "unreliable": sum(bool(r.get("doubts")) for r in results)}
    return counts | {"failures": dict(failures.most_common(5)), "unreliable_because": dict(doubts)}


def mean_and_error(values: Any) -> dict[str, float | None]:
    x = np.asarray(values, dtype=float)
    x = x[np.isfinite(x)]
    return {
        "value": float(x.mean()) if len(x) else None,
        "error": float(x.std(ddof=1) / np.sqrt(len(x))) if len(x) > 1 else None,
    }


def _score(replicates: list[list[dict[str, Any]]], ranked: bool) -> dict[str, Any]:
    """Each replicate has one cell, or all the cells of a table. Errors come from the spread between replicates."""
    columns = {
        key: np.array([[c[key] for c in r] for r in replicates], dtype=float).reshape(
            len(replicates), len(replicates[0]) if replicates else 1
        )
        for key in _FIELDS
    }
    truth, lower, upper = columns["truth"], columns["lower"], columns["upper"]
    given = np.isfinite(lower) & np.isfinite(upper) & np.isfinite(truth)

    def average(x: np.ndarray) -> dict[str, float | None]:
        usable = given & np.isfinite(x)
        return mean_and_error(np.where(usable, x, 0).sum(1) / usable.sum(1))

    with np.errstate(all="ignore"):
        relative = (np.where(np.isnan(columns["estimate"]), columns["median"], columns["estimate"]) - truth) / abs(
            truth
        )
        square = average(relative**2)
        root = None if square["value"] is None else square["value"] ** 0.5
        score = {
            "scored": int(given.any(1).sum()),
            "relative_bias": average(relative),
            "relative_rmse": {
                "value": root,
                "error": square["error"] / (2 * root) if root and square["error"] else None,
            },
            "relative_width": average((upper - lower) / abs(truth)),
            "coverage": average(((lower <= truth) & (truth <= upper)) * 1.0),
        }
    ranks = [r[0]["rank"] for r in replicates if r[0]["rank"] is not None]
    if ranked and ranks:
        counts = np.bincount(np.array(ranks) * _RANK_BINS // (_RANK_DRAWS + 1), minlength=_RANK_BINS)
        statistic = ((counts - counts.mean()) ** 2 / counts.mean()).sum()
        score["ranks"] = {"counts": counts.tolist(), "p": float(special.chdtrc(_RANK_BINS - 1, statistic))}
    return score
