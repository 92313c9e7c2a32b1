"""One function for each command. Each returns the exit status."""

from __future__ import annotations

import contextlib
import json
from argparse import Namespace
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mrlang import api, files
from mrlang.api import prediction
from mrlang.api.finding import try_models
from mrlang.api.naming import is_only_a_table, is_table, open_study, with_sample
from mrlang.api.study import Study, make_source, run_batch
from mrlang.cli import choosing, display, library
from mrlang.cli.arguments import AIMS, LEVERS
from mrlang.errors import error, printable, raise_all
from mrlang.language.loading.source import Source, models_in_order

UNRELIABLE = 3
_FIT_OPTIONS = "method engine seed level chains draws warmup target_accept cores guide checks"


def _print(text: str) -> None:
    print(printable(text))


def _source(given: Namespace, name: str | None = None) -> Source:
    source = make_source(*open_study(name or given.study), getattr(given, "table", None), given.read, given.set)
    return replace(source, tables=_with_data(source.tables, given))


def _with_data(main: Mapping[str, Any], given: Namespace) -> dict[str, Any]:
    if twice := main.keys() & given.data.keys():
        raise error("--data", f"the table `{min(twice)}` is given twice.", "Give it once.")
    return {**main, **given.data}


def _is_result(name: str) -> bool:
    return (Path(name) / "posterior.nc").exists() or name.endswith(".nc")


def _study(given: Namespace, name: str | None = None) -> Study:
    if not _is_result(name := name or given.study):
        return Study(_source(given, name))
    from mrlang.report.restore import study_of

    main = {"data": table} if (table := getattr(given, "table", None)) else {}
    source = study_of(api.open_result(name)._record, _with_data(main, given), given.set)
    return Study(replace(source, read=given.read))


def _options(given: Namespace) -> dict[str, Any]:
    return {name: value for name in _FIT_OPTIONS.split() if (value := getattr(given, name, None)) is not None}


def _show(given: Namespace, result: dict[str, Any], show: Callable[[dict[str, Any]], None]) -> None:
    if given.json:
        print(json.dumps(result, indent=1, allow_nan=False))
    else:
        show(result)


def _doubted(result: dict[str, Any]) -> bool:
    return any(notice["level"] == "unreliable" for notice in result["warnings"])


@contextlib.contextmanager
def _many(given: Namespace) -> Iterator[dict[str, Any]]:
    """The arguments that every command of many fits takes."""
    from mrlang.experiments.workers import connect

    with connect(given.scheduler) if given.scheduler else contextlib.nullcontext() as client:
        yield {"out": given.out, "force": given.force, "client": client, **_options(given)}


def new(given: Namespace) -> int:
    folder = Path(given.folder)
    if given.model is None and given.folder in models_in_order():
        raise error(
            None, f"`{given.folder}` is a model, and needs a folder.", f"Write `mrlang new {given.folder} DIR`."
        )
    contents = library.starter(given.model or models_in_order()[0])
    if taken := [name for name in contents if (folder / name).exists()]:
        raise error(str(folder), f"this folder already holds {', '.join(taken)}.", "Choose another folder.")
    files.save(folder, contents, force=False)
    _print(
        f"Wrote {', '.join(contents)} in {folder}. Next:\n  mrlang fit {folder / 'study.mr'} --out {folder / 'results'}"
    )
    return 0


def models(given: Namespace) -> int:
    if given.model:
        display.model(given.model)
    else:
        display.models()
    return 0


def _models_for(given: Namespace) -> int:
    if given.out or given.method:
        flag, fix = "--out" if given.out else "--method", "Leave it out to see which models can read the table."
        raise error(flag, "this needs a model before the table.", fix)
    attempts = try_models(_with_data({"data": given.study}, given), given.read, given.set)
    _show(given, {"format": 1, "models": list(map(asdict, attempts))}, lambda x: display.attempts(x, given.study))
    return 0


def check(given: Namespace) -> int:
    if given.table is None and is_only_a_table(given.study):
        return _models_for(given)
    study = _study(given)
    model = study._model
    if given.method != "classical":
        raise_all(model.remarks.bayesian_faults)
    if given.out:
        from mrlang.analysis.portable import used_columns
        from mrlang.report.sheets import table_csv

        contents = {f"{name}.csv": table_csv(table) for name, table in used_columns(model.inputs.tables).items()}
        files.save(Path(given.out), contents, given.force, study._source.inputs)
    sizes = {name: {"rows": len(x), "columns": list(x.columns)} for name, x in model.inputs.tables.items()}
    found = {"format": 1, "tables": sizes, "warnings": list(map(asdict, model.remarks.notices))}
    _show(given, found, lambda _: display.checked(model))
    return 0


def explain(given: Namespace) -> int:
    from mrlang.report import explanation

    if given.stage == "syntax":
        _print(explanation.syntax_tree(*open_study(given.study)))
    else:
        study = _study(given)
        _print(explanation.graph(study._model) if given.stage else study.explain())
    return 0


def fit(given: Namespace) -> int:
    study, options = _study(given), _options(given)
    if given.out:
        from mrlang.report.storage import FILES

        if Path(given.out).suffix.lower() in (".docx", ".html") and not Path(given.out).is_dir():
            fix = f"Give `--out results`, and then run `mrlang report results --out {given.out}`."
            raise error("--out", "the results of a fit go in a folder, and this is the name of a report.", fix)
        files.check_writable(Path(given.out), FILES, given.force, study._source.inputs)
        options = options if given.method in ("ml", "classical") else {"checks": "full", **options}
    result, saved_in = study.fit(**options), None
    try:
        if given.out:
            result.save(given.out, force=given.force)
            saved_in = given.out
    finally:
        # The answer is shown even if it could not be saved.
        _show(given, result._record.summary, lambda _: display.fitted(result._record, saved_in))
    return 0 if result.reliable else UNRELIABLE


def report(given: Namespace) -> int:
    from mrlang.report.page import page
    from mrlang.report.storage import FILES

    saved, path = api.open_result(given.folder), Path(given.folder)
    result = saved.at_level(given.level)
    if target := given.out:
        result.report(target, force=given.force)
    else:
        text, is_own = page(result._record), path.is_dir() or path.name == FILES[-1]
        # A folder's report.html belongs to its posterior.nc, at its level, and to no other result that lies there.
        is_restated = result._record.level != saved._record.level
        name = f"{path.stem}-" * (not is_own) + "report" + f"-{100 * result._record.level:g}" * is_restated + ".html"
        target = path / name if path.is_dir() else path.with_name(name)
        is_same = target.is_file() and target.read_bytes() == text.encode("utf-8", "backslashreplace")
        files.save(target.parent, {name: text}, (is_own and not is_restated) or is_same or given.force, [path])
    _print(f"Wrote {target}.")
    return 0 if result.reliable else UNRELIABLE


def sensitivity(given: Namespace) -> int:
    against = {name: _study(given, name) for name in given.against}
    result = _study(given).sensitivity(given.vary, against, quantity=given.quantity, **_options(given))
    _show(given, result, display.sensitivity)
    return 0 if result["changes"][0]["reliable"] else UNRELIABLE


def compare(given: Namespace) -> int:
    if len(given.fits) > 1 and is_table(given.fits[-1]):
        given.table = given.fits.pop()
    if twice := given.set.keys() & given.vary.keys():
        raise error("--vary", f"`{min(twice)}` is also given with --set.", "Leave one out.")
    # A setting with no default needs a value before its study can be checked.
    given.set = given.set | {name: values[0] for name, values in given.vary.items() if values}
    fits = {x: api.open_result(x) if _is_result(x) and not given.vary else _study(given, x) for x in given.fits}
    inputs = [path for x in fits.values() for path in (x._source if isinstance(x, Study) else x._record.source).inputs]
    if given.out:
        files.check_writable(Path(given.out), choosing.FILES, given.force, inputs)
    result = api.compare(fits, vary=given.vary, c_hat=given.c_hat, rank=not given.no_rank, **_options(given))
    _show(given, result, choosing.show_comparison)
    if given.out:
        files.save(Path(given.out), choosing.as_files(result), given.force, inputs)
    return 0 if all(row["reliable"] for row in result["fits"]) else UNRELIABLE


def predict(given: Namespace) -> int:
    study, options = _study(given), _options(given)
    if _is_result(given.study):
        options = api.open_result(given.study)._again(options)
    if given.out:
        files.check_writable(Path(given.out), prediction.FILES, given.force, study._source.inputs)
    result = study.predict(given.rate, given.over, range=given.range, points=given.points, at=given.at, **options)
    _show(given, result.to_dict(), lambda found: choosing.show_prediction(found, given.out))
    if given.out:
        result.save(given.out, force=given.force)
    return 0 if result.reliable else UNRELIABLE


def simulate(given: Namespace) -> int:
    from mrlang.report.sheets import table_csv

    study, folder = _study(given), Path(given.out)
    tables = {name: f"{name}.csv" for name in study._source.tables}
    files.check_writable(folder, [*tables.values(), "truth.json"], given.force, study._source.inputs)
    made, simulated, seed = study._simulate(given.truth, given.value, given.seed)
    tables = {name: tables[name] for name in simulated}
    contents = {tables[name]: table_csv(table) for name, table in simulated.items()}
    truth = {name: x if abs(x) < float("inf") else None for name, x in made.truth.items()}
    contents["truth.json"] = json.dumps(
        {"format": 1, "seed": seed, "settings": made.sink.settings, "truth": truth}, indent=1
    )
    files.save(folder, contents, given.force)
    flags = [f"--data {name}={folder / file}" for name, file in tables.items()]
    flags += [f"--set {name}={x:.10g}" for name, x in made.sink.settings.items()]
    _print(f"Wrote {', '.join(contents)} in {folder}. To fit these data, give the study:\n  {' '.join(flags)}")
    return 0


def calibrate(given: Namespace) -> int:
    fitted = _study(given, given.fitted) if given.fitted else None
    with _many(given) as shared:
        result = _study(given).calibrate(
            given.replicates, fitted=fitted, truth=given.truth, values=given.value, quantities=given.quantity, **shared
        )
    _show(given, result, display.calibration)
    return UNRELIABLE if _doubted(result) or result["failed"] * 10 > result["replicates"] else 0


def plan(given: Namespace) -> int:
    study = _study(given) if _is_result(given.study) else Study(with_sample(_source(given)))
    named = {name: getattr(given, name) for name in (*LEVERS, *AIMS, "vary", "quantity", "replicates")}
    with _many(given) as shared:
        result = study.plan(**named, values=given.value, costs=given.cost, **shared)
    _show(given, result, display.plan)
    return UNRELIABLE if _doubted(result) else 0


def hindcast(given: Namespace) -> int:
    with _many(given) as shared:
        result = _study(given).hindcast(given.years, **shared)
    _show(given, result, display.hindcast)
    return 0 if all(row["reliable"] for row in result["years"] if not row["error"]) else UNRELIABLE


def batch(given: Namespace) -> int:
    with _many(given) as shared:
        result = run_batch(_source(given), ",".join(given.by) or None, given.tables, given.share, **shared)
    fits = result["fits"].values()
    _show(given, result, display.batch)
    if all("error" in fit for fit in fits):
        raise error(None, "none of the fits could be made.", f"The first fault was: {next(iter(fits))['error']}")
    return 0 if all(fit.get("diagnostics", {}).get("reliable") for fit in fits) else UNRELIABLE
