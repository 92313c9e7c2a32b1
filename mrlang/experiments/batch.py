"""Fit one study to each value of a column, or to each of many files."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mrlang import files
from mrlang.analysis.fit import Options, fit
from mrlang.compiler import check, read_files, table_names
from mrlang.errors import InputError, error, suggest
from mrlang.experiments.journal import Journal, digest
from mrlang.experiments.workers import Pool, Task, task_seed
from mrlang.language.source import Source
from mrlang.tables.labels import order_labels, show

_OUTPUTS = ("batch.json", "estimates.csv")
_FIELDS = ("estimate", "sd", "lower", "median", "upper", "ess", "rhat")


def fit_one(source: Source, options: Options) -> dict[str, Any]:
    record = fit(*check(source), options)
    kept = {key: record.summary[key] for key in ("seed", "estimates", "diagnostics", "warnings")}
    return kept | {"headline": [name for key in record.about["headline"] for name in record.family(key)]}


def _failed(message: str) -> dict[str, Any]:
    return {"error": message}


def _by_column(source: Source, by: str) -> dict[str, Callable[[], Source]]:
    """Every table that has the column is split. The others are shared."""
    columns = {name: column for name, table in source.tables.items() if (column := table.find(by))}
    if not columns:
        known = [column for table in source.tables.values() for column in table.columns]
        raise error("--by", f"no table has a column `{by}`.", suggest(by, known, "columns"))
    values = [
        show(x) for name, column in columns.items() for x in order_labels(source.tables[name], column, fill=False)[0]
    ]
    labels = {name: np.array([show(x) for x in source.tables[name].labels(column)]) for name, column in columns.items()}

    def part(value: str) -> Source:
        split = {name: source.tables[name].take(np.flatnonzero(own == value)) for name, own in labels.items()}
        return replace(source, tables={**source.tables, **split})

    return {value: partial(part, value) for value in values}


def batch(
    source: Source,
    options: Options,
    by: str | None,
    paths: Sequence[str | Path],
    pool: Pool,
    out: Path | None,
    force: bool,
) -> dict[str, Any]:
    main = next(iter(table_names(source)), "data")
    if (by is None) == (not paths) or len(set(map(str, paths))) < len(paths):
        raise error(
            None,
            "a batch needs either a column to split by, or several different files.",
            "Give --by COLUMN, or list the files.",
        )
    shared = read_files(source, skip="" if by else main)

    def from_file(path: str | Path) -> Source:
        return read_files(replace(shared, tables={**shared.tables, main: path}))

    parts = _by_column(shared, by) if by else {str(path): partial(from_file, path) for path in paths}
    journal = Journal(out, ["batch", digest(shared, tables=False), by], [shared], options, _OUTPUTS, force)

    def tasks() -> Iterator[Task]:
        for label, make in parts.items():
            own = replace(journal.options, seed=task_seed(journal.options.seed, label))
            own = replace(own, cores=1) if options.method != "classical" else own
            try:
                # The key covers the data, so a corrected season is fitted again and the others are not.
                part = make()
                yield Task(f"{label}/{digest(part)}", fit_one, (part, own))
            except InputError as problem:
                yield Task(f"{label}/{problem}", _failed, (str(problem),))

    fits = dict(zip(parts, pool.run(tasks(), len(parts), journal)))
    summary = {"format": 1, "by": by or "file", "seed": journal.options.seed, "fits": fits}
    summary["warnings"] = [asdict(notice) for notice in journal.notices]
    journal.finish(dict(zip(_OUTPUTS, (json.dumps(summary, indent=1), files.csv_text(*estimates_table(summary))))))
    return summary


def estimates_table(summary: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    rows = []
    for label, result in summary["fits"].items():
        diagnostics = result.get("diagnostics", {"reliable": False, "divergences": None})
        codes = " ".join(dict.fromkeys(w["code"] for w in result.get("warnings", []) if w["level"] != "note"))
        shared = [diagnostics["reliable"], diagnostics["divergences"], codes, result.get("error")]
        rows += [
            [label, name, *(cell.get(key) for key in _FIELDS), *shared]
            for name, cell in result.get("estimates", {None: {}}).items()
        ]
    return [summary["by"], "name", *_FIELDS, "reliable", "divergences", "warnings", "error"], rows
