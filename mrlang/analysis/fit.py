"""Fit a checked study: the stages from the Pyro program to a finished record."""

from __future__ import annotations

import contextlib
import platform
import secrets
import time
from dataclasses import asdict, dataclass, replace
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from mrlang._version import __version__
from mrlang.analysis import peaks, textbook
from mrlang.analysis.checks import run_checks, trying
from mrlang.analysis.goodness import run_tests
from mrlang.analysis.headline import leading_keys
from mrlang.analysis.levels import GRID, as_level, at_level
from mrlang.analysis.portable import used_columns, without_folders
from mrlang.analysis.posterior import Posterior, by_nuts
from mrlang.analysis.quick_look import FEWEST_DRAWS, by_svi
from mrlang.analysis.record import SUMMARY_FORMAT, USUAL_LEVEL, Record
from mrlang.analysis.sampling import first_plan
from mrlang.analysis.summary import draws_of, result_notices, row_names, strata_of_time, unidentified, variables
from mrlang.compiler import for_method
from mrlang.engine.artifact import Native, unit_weights
from mrlang.engine.prepare import Engine, prepare
from mrlang.errors import InputError, Notice, error, raise_all, suggest
from mrlang.graph.axes import cell_strata
from mrlang.graph.model import Model
from mrlang.inference import classical, cut, likelihood
from mrlang.inference.charts import charts_at
from mrlang.inference.nuts import Plan, Progress
from mrlang.language.describe import describe
from mrlang.language.loading.source import Source
from mrlang.tables.labels import show

CHOICES = {
    "method": ("nuts", "svi", "ml", "classical"),
    "engine": ("native", "pyro"),
    "guide": ("full", "mean-field"),
    "checks": ("quick", "full", "none"),
}
_RANGES = {"chains": (1, 64), "draws": (10, 10**6), "warmup": (10, 10**6), "cores": (1, 4096), "seed": (0, 2**63 - 1)}
_APPLIES = {
    "nuts": "chains draws warmup target_accept cores checks engine",
    "svi": "draws guide cores checks engine",
    "ml": "engine",
    "classical": "",
}
# The most values to keep. Only the draws of our own NUTS can go to disk.
_MOST_IN_MEMORY, _MOST_ON_DISK = 2e8, 2e9
# Our matrices are small. Spare BLAS threads would only spin on the cores that the chains need.
_THREADS = ThreadpoolController()


@dataclass(frozen=True)
class Options:
    """None leaves a choice to mrlang."""

    method: str = "nuts"
    engine: str | None = None
    seed: int | None = None
    chains: int | None = None
    draws: int | None = None
    warmup: int | None = None
    target_accept: float | None = None
    cores: int | None = None
    guide: str | None = None
    checks: str | None = None
    level: float = USUAL_LEVEL

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", USUAL_LEVEL if self.level is None else as_level(self.level))
        for name, value in ((n, v) for n, v in asdict(self).items() if v is not None):
            if name in CHOICES and value not in CHOICES[name]:
                raise error(None, f"`{name}` cannot be {value!r}.", suggest(str(value), CHOICES[name], "choices"))
            if name in _RANGES and not (
                isinstance(value, int | np.integer) and _RANGES[name][0] <= value <= _RANGES[name][1]
            ):
                raise error(
                    None,
                    f"`{name}` cannot be {value!r}.",
                    "Give a whole number from {:,} to {:,}.".format(*_RANGES[name]),
                )
            if name == "target_accept" and not (isinstance(value, float) and 0.5 <= value < 1):
                raise error(None, f"`target_accept` cannot be {value!r}.", "Give a number from 0.5 to below 1.")
            idle = name not in ("method", "seed", "level", *_APPLIES[self.method].split()) and (name, value) not in (
                ("engine", "native"),
                ("checks", "none"),
            )
            if idle:
                raise error(None, f"`{name}` has no effect with the method `{self.method}`.", "Leave it out.")

    def seeded(self) -> Options:
        return replace(self, seed=secrets.randbelow(10**9) if self.seed is None else int(self.seed))


@cache
def _versions() -> dict[str, str]:
    libraries = ("pyro-ppl", "torch", "nutpie", "llvmlite", "numpy", "pandas")
    return {
        "mrlang": __version__,
        "python": platform.python_version(),
        **{name: metadata.version(name) for name in libraries},
    }


def sample_posterior(
    model: Model, options: Options, progress: Progress | None = None, plan: Plan | None = None
) -> tuple[Engine, Posterior, dict[str, float]]:
    raise_all(model.remarks.bayesian_faults)
    rng, stock, start = np.random.default_rng(options.seed), options.engine == "pyro", time.perf_counter()
    if stock or options.method == "svi":
        cut.refuse(model, "stock Pyro" if stock else "`svi`")
    if progress:
        progress("Compiling", 0.0)
    if stock:
        from mrlang.engine.compile import Eager

        engine: Engine = Eager(model, unit_weights(model))
        notices: list[Notice] = []
    else:
        engine, notices = prepare(model)
    compiled = time.perf_counter()
    chosen = {name: value for name, value in asdict(options).items() if value is not None and hasattr(Plan, name)}
    plan = replace(plan or first_plan(model, set(chosen)), **chosen)
    count = (options.draws or FEWEST_DRAWS) if options.method == "svi" else plan.chains * plan.draws
    most = _MOST_IN_MEMORY if options.method == "svi" or stock else _MOST_ON_DISK
    if count * (engine.dimension + sum(q.node.size for q in model.results.quantities)) > most:
        cause = "this many draws of so large a model would not fit in memory."
        raise error(None, cause, "Ask for fewer --draws or --chains.")
    with _THREADS.limit(limits=1, user_api="blas"):
        if options.method == "svi":
            mean_field = options.guide == "mean-field"
            posterior = by_svi(model, engine, options.draws, mean_field, rng, progress, stock, plan.cores)
        else:
            posterior = by_nuts(model, engine, plan, set(chosen), rng, progress, stock)
    posterior.notices += [*notices, *result_notices(model, posterior.summary)]
    return engine, posterior, {"compile": compiled - start, "inference": time.perf_counter() - compiled, "checks": 0.0}


def fit(
    model: Model, source: Source, options: Options, progress: Progress | None = None, with_textbook: bool = False
) -> Record:
    """`source` must hold its own tables and imports, since it is saved with the result.

    `with_textbook` adds the textbook model's headline, which takes a second fit.
    """
    options = options.seeded()
    model, fitted = for_method(model, source, options.method)
    about = describe(model) | {"simple": model.plain.simple, "data": model.fingerprint()}
    about["data_with_totals"] = model.fingerprint(with_totals=True)
    clocks = dict.fromkeys(q.clock for q in model.results.quantities if q.clock)
    about["clocks"] = [[show(label) for label in clock.labels] for clock in clocks]
    record = Record({}, about | {"versions": _versions(), "options": asdict(options)}, source)
    if options.method == "classical":
        parts, notices = _classical(model, fitted, record)
    elif options.method == "ml":
        parts, notices = _by_likelihood(model, fitted, record, options, progress)
    else:
        parts, notices = _bayesian(model, record, options, progress)
    tests, troubles, found = run_tests(model, fitted)
    parts |= {"tests": [*parts.get("tests", ()), *tests]} | ({"troubles": troubles} if troubles["allowed"] else {})
    notices = list(dict.fromkeys([*model.remarks.notices, *found, *notices]))
    notices.sort(key=lambda notice: ("unreliable", "warning", "note").index(notice.level))
    reliable = not any(notice.level == "unreliable" for notice in notices)
    record.summary = {
        "format": SUMMARY_FORMAT,
        "title": model.inputs.title,
        "method": options.method,
        "engine": None,
        "approximate": options.method == "svi",
        "seed": options.seed,
        "level": USUAL_LEVEL,
        "checks": [],
        "influence": [],
        **parts,
        "diagnostics": {"reliable": reliable, "divergences": 0, **parts.get("diagnostics", {})},
        "warnings": [asdict(notice) for notice in notices],
    }
    leading: list[str] = next((rows for rows in record.about["rows"].values() if record.headline in rows), [])
    first = {name: record.estimates[name] for name in (record.headline, *leading)}
    record.summary["estimates"] = first | record.estimates
    # The fit is whole without these lines, so a failure here is only a note. Some data the textbook model refuses.
    failures: list[Notice] = []
    with trying("the textbook model", failures), contextlib.suppress(InputError):
        record.summary |= _beside_headline(model, fitted, record, options, with_textbook, progress)
    record.summary["warnings"] += [asdict(replace(notice, level="note")) for notice in failures]
    record.source = replace(source, tables=used_columns(source.tables))
    return without_folders(at_level(record, options.level))


def _beside_headline(
    model: Model, source: Source, record: Record, options: Options, with_textbook: bool, progress: Progress | None
) -> dict[str, Any]:
    """The `condition` that a headline of one number rests on, or else the `textbook` answer with its condition."""
    headline = record.headline
    is_wanted = with_textbook and options.method in ("nuts", "svi") and options.checks != "none"
    is_default = model.inputs.settings.get("textbook") is False
    if "[" in headline or not textbook.stated_condition(source):
        return {}
    if is_default and textbook.allowed_for(model) and not is_wanted:
        return {}
    plain = textbook.other_form(model, source) if is_default else None
    if plain is None or not textbook.allows_more(model, plain):
        return {"condition": words} if (words := textbook.condition(model, source)) else {}
    if not is_wanted:
        return {}
    posterior = sample_posterior(plain, Options(options.method, seed=options.seed, cores=options.cores), progress)[1]
    if headline not in posterior.summary.rows or any(notice.level == "unreliable" for notice in posterior.notices):
        return {}
    draws = draws_of(plain, posterior.summary.values, headline)
    record.about["textbook_quantiles"] = np.nanquantile(draws, GRID).tolist()
    about = {"name": headline, "condition": textbook.condition(plain, source)}
    return {"textbook": about | posterior.summary.rows[headline]}


def _classical(model: Model, source: Source, record: Record) -> tuple[dict[str, Any], list[Notice]]:
    start = time.perf_counter()
    result = classical.estimate(model, source)
    families: dict[str, list[str]] = {}
    for name in result.rows:
        key = name.partition("[")[0]
        is_one_stock = key == "total" and name != "total"
        families.setdefault("total_by_stock" if is_one_stock else key, []).append(name)
    asked = [key for key in model.results.headline if key in families] if "total" not in model.results.headline else []
    own = sorted(result.headline, key=lambda key: key not in model.results.headline[:1])
    record.about |= {
        "rows": families,
        "cells": result.cells,
        "headline": asked or [key for key in own if key in families],
        "estimator": result.description,
        "scales": result.scales,
    }
    notices = [
        notice for notice in result.notices if notice.code not in {known.code for known in model.remarks.notices}
    ]
    seconds = {"compile": 0.0, "inference": time.perf_counter() - start, "checks": 0.0}
    return {"estimates": result.rows, "tests": result.tests, "seconds": seconds}, notices + unidentified(result.rows)


def _by_likelihood(
    model: Model, source: Source, record: Record, options: Options, progress: Progress | None
) -> tuple[dict[str, Any], list[Notice]]:
    start = time.perf_counter()
    with _THREADS.limit(limits=1, user_api="blas"):
        result = likelihood.maximise(model, source, options.engine == "pyro", progress)
    for name, axis in ((name, q.clock) for q in model.results.quantities if q.clock for name in row_names(q)):
        if result.rows.get(name, {}).get("estimate") is not None:
            result.rows[name] |= strata_of_time(result.rows[name], axis)
    record.about |= {"rows": result.names, "cells": result.cells, "headline": leading_keys(model)}
    record.about |= {"scales": result.scales} | result.charts
    sizes = [x.sample_size for x in model.joint.observed]
    result.likelihood["sample_size"] = None if None in sizes else sum(filter(None, sizes))
    record.about["units"] = [len(x.labels) for x in model.joint.likelihoods]
    seconds = {"compile": 0.0, "inference": time.perf_counter() - start, "checks": 0.0}
    parts = {"engine": result.engine, "estimates": result.rows, "likelihood": result.likelihood, "seconds": seconds}
    untold = {name: cell for name, cell in result.rows.items() if cell.get("reason") not in likelihood.FLAT}
    return parts, result.notices + unidentified(untold)


def _bayesian(
    model: Model, record: Record, options: Options, progress: Progress | None
) -> tuple[dict[str, Any], list[Notice]]:
    engine, posterior, seconds = sample_posterior(model, options, progress)
    summary, notices, start = posterior.summary, posterior.notices, time.perf_counter()
    record.variables, record.diverging = variables(model, summary), posterior.draws.diverging
    cells = {name: cell for q in model.results.quantities for name, cell in zip(row_names(q), cell_strata(q.node.axes))}
    record.about |= {
        "rows": summary.names,
        "cells": cells,
        "columns": dict(zip(summary.names, map(row_names, model.results.quantities))),
        "headline": leading_keys(model),
        **charts_at(model, engine, posterior.draws.flat),
    }
    parts: dict[str, Any] = {
        "engine": "native" if isinstance(engine, Native) else options.engine if options.engine == "pyro" else "torch"
    }
    if progress:
        progress("Checking", 0.0)
    # This is part of whether the chains can be trusted, so no choice of checks turns it off.
    # Neither it nor the checks that reweight the draws hold for a cut, which is no posterior of one density.
    is_joint = not cut.held_in(model)
    if (
        is_joint
        and isinstance(engine, Native)
        and engine.dimension
        and not any(x.level == "unreliable" for x in notices)
    ):
        with trying("other peaks of the posterior", notices):
            notices += peaks.notices(model, engine, posterior, np.random.default_rng([options.seed or 0, 2]))
    if options.checks != "none":
        found, doubts = run_checks(
            *(model, engine, posterior, record),
            full=options.checks == "full",
            by_record=options.method == "nuts" and is_joint,
            seed=options.seed or 0,
            cores=options.cores,
            progress=progress,
        )
        parts, notices = parts | found, notices + doubts
    seconds["checks"] += time.perf_counter() - start
    return parts | {"estimates": summary.rows, "diagnostics": posterior.diagnostics, "seconds": seconds}, notices
