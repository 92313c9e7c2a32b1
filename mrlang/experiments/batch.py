"""Fit one study to each value of a column, or to each of many files."""

from __future__ import annotations

import contextlib
import itertools
import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from mrlang import files
from mrlang.analysis.fit import Options, fit
from mrlang.analysis.record import central
from mrlang.compiler import check, table_names
from mrlang.errors import InputError, Notice, error, suggest
from mrlang.experiments.journal import Journal, Part, digest
from mrlang.experiments.lineage import Lineage
from mrlang.experiments.splitting import Split, shared_notice
from mrlang.experiments.workers import Pool, Task, task_seed
from mrlang.language.loading.source import Source

_OUTPUTS = ("batch.json", "estimates.csv")
_FIELDS = ("lower", "upper", "estimate", "sd", "median", "ess", "rhat")


Parts = dict[str, Callable[[], Source]]


def fit_one(source: Source, options: Options) -> dict[str, Any]:
    record = fit(*check(source), options)
    kept = {key: record.summary[key] for key in ("seed", "estimates", "diagnostics", "warnings")}
    headline = [name for key in record.about["headline"] for name in record.family(key)]
    headline = list(dict.fromkeys([record.headline, *headline]))
    return kept | {"headline": headline, "data": record.about["data"]}


def _failed(message: str) -> dict[str, Any]:
    return {"error": message}


def _by_columns(source: Source, columns: Sequence[str], share: Sequence[str], notices: list[Notice]) -> Parts:
    split = Split(source, columns[0], share)
    notices += split.notices
    if len(columns) == 1:
        return {label: partial(split.part, label) for label in split.labels}
    inner = {label: _by_columns(split.part(label), columns[1:], share, notices) for label in split.labels}
    return {f"{label},{rest}": make for label, parts in inner.items() for rest, make in parts.items()}


def _columns(source: Source, by: str) -> list[str]:
    """Commas separate columns, unless a column has one in its name."""
    whole = any(table.find(by) for table in source.tables.values())
    return [by] if whole else [column.strip() for column in by.split(",")]


def _with_file(source: Source, name: str, path: str | Path) -> Source:
    return Lineage(replace(source, tables={**source.tables, name: path})).read()


def _table_for(source: Source, paths: Sequence[str | Path]) -> str:
    """The table that files stand for. They go through the study's steps if they can, as its own file would."""
    lineage, main = Lineage(source), next(iter(table_names(source)), "data")
    roots = [name for name in lineage.ancestors(main) if name in lineage.files and name not in source.tables]
    for path in paths if roots and roots[0] != main else []:
        with contextlib.suppress(InputError):
            lineage.table(main, {**source.tables, roots[0]: path})
            return roots[0]
    return main


def _by_files(
    source: Source, paths: Sequence[str | Path], share: Sequence[str], notices: list[Notice]
) -> tuple[Source, Parts]:
    main = _table_for(source, paths)
    lineage = Lineage(replace(source, tables={**source.tables, main: paths[0]}))
    rest, used = lineage.read(skip=main), {name for table in lineage.modelled for name in lineage.ancestors(table)}
    for name, table in rest.tables.items():
        if name in used and name not in share:
            notices.append(shared_notice(name, table, "is not one of the batch's files"))
    return rest, {str(path): partial(_with_file, rest, main, path) for path in paths}


def batch(
    source: Source,
    options: Options,
    *,
    by: str | None,
    paths: Sequence[str | Path],
    share: Sequence[str],
    pool: Pool,
    out: Path | None,
    force: bool,
) -> dict[str, Any]:
    if (len(paths) > 1 if by else not paths) or len(set(map(Path, paths))) < len(paths):
        cause = "a batch needs either a column to split by, or several different files."
        raise error(None, cause, "Give --by COLUMN, or list the files.")
    if paths and (main := next(iter(table_names(source)), "data")) in source.tables:
        raise error("--data", f"the table `{main}` is given twice.", "Give it once.")
    for name in set(share) - set(known := Lineage(source).inputs):
        raise error("--share", f"there is no table `{name}`.", suggest(name, known, "tables"))
    notices: list[Notice] = []
    if by:
        shared = _with_file(source, _table_for(source, paths), paths[0]) if paths else Lineage(source).read()
        parts = _by_columns(shared, _columns(shared, by), share, notices)
    else:
        shared, parts = _by_files(source, paths, share, notices)
    if not parts:
        raise error("--by", f"the tables that have `{by}` have no rows.", "Check the files, and any `where`.")
    shared = replace(shared, inputs=(*shared.inputs, *(Path(path).absolute() for path in paths)))
    journal = Journal(out, ["batch", digest(shared, tables=False), by], [shared], options, _OUTPUTS, force)
    written = {label: label for label in parts} if by else _without_folders(list(parts))

    def made() -> Iterator[tuple[Part, Source | str]]:
        """Each part with its study, or with the reason why it has none."""
        for label, make in parts.items():
            try:
                # The key covers the data, so a corrected season is fitted again and the others are not.
                yield Part.of(written[label], study := make()), study
            except InputError as problem:
                yield Part(written[label]), str(problem)

    def tasks() -> Iterator[Task]:
        for part, study in made():
            own = replace(journal.options, seed=task_seed(journal.options.seed, part.label))
            own = replace(own, cores=1) if options.method in ("nuts", "svi") else own
            if isinstance(study, str):
                yield Task(f"{part.key}{journal.shortened(study)}", _failed, (study,))
            else:
                yield Task(part.key, fit_one, (study, own))

    journal.begin(lambda: (part for part, study in made() if not isinstance(study, str)))
    fits = dict(zip(parts, pool.run(tasks(), len(parts), journal)))
    observed = [result.pop("data") for result in fits.values() if "data" in result]
    if len(observed) > 1 and len(set(observed)) == 1:
        message = "Every fit was given the same counts. Check that the table which varies is the one that is modelled."
        notices.append(Notice("same-data", message))
    summary = {"format": 1, "by": by or "file", "seed": journal.options.seed, "level": options.level, "fits": fits}
    summary["warnings"] = journal.shortened([asdict(notice) for notice in dict.fromkeys([*notices, *journal.notices])])
    saved = summary | {"fits": {written[label]: result for label, result in fits.items()}}
    journal.finish(dict(zip(_OUTPUTS, (json.dumps(saved, indent=1), files.csv_text(*estimates_table(saved))))))
    return summary


def _without_folders(paths: list[str]) -> dict[str, str]:
    """A whole path is written as the file's name, with only as many folders as tell it from the others."""
    names = {path: path for path in paths if not Path(path).is_absolute()}
    for length in itertools.count(1):
        ends = {path: names.get(path) or "/".join(Path(path).parts[-length:]) for path in paths}
        counts = Counter(ends.values())
        names |= {path: end for path, end in ends.items() if counts[end] == 1}
        if len(names) == len(paths):
            break
    return names


def estimates_table(summary: dict[str, Any]) -> tuple[list[str], list[list[Any]]]:
    rows = []
    for label, result in summary["fits"].items():
        diagnostics = result.get("diagnostics", {"reliable": False, "divergences": None})
        warnings = [*summary["warnings"], *result.get("warnings", [])]
        codes = " ".join(dict.fromkeys(w["code"] for w in warnings if w["level"] != "note"))
        shared = [summary["level"], diagnostics["reliable"], diagnostics["divergences"], codes, result.get("error")]
        rows += [
            [label, name, central(cell), *(cell.get(key) for key in _FIELDS), *shared]
            for name, cell in result.get("estimates", {None: {}}).items()
        ]
    return [summary["by"], "name", "reported", *_FIELDS, "level", "reliable", "divergences", "warnings", "error"], rows
