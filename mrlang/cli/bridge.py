"""The Python half of the R package in `r/`.

R writes `request.json` in a scratch folder and runs `mrlang --from-r FOLDER`. The answer is `reply.json`, and progress
goes to standard output. Tables and settings travel with their types, so nothing is quoted, split or guessed on the way.
The two halves are released together, and the form of these files is private to them.
"""

from __future__ import annotations

import contextlib
import datetime
import hashlib
import io
import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mrlang import api, files
from mrlang.api import progress
from mrlang.api.finding import try_models
from mrlang.api.naming import open_study, with_sample
from mrlang.api.study import Study, make_source, run_batch
from mrlang.cli import choosing, display
from mrlang.cli.arguments import LEVERS
from mrlang.compiler import table_names
from mrlang.errors import InputError, error, printable, raise_all
from mrlang.language.loading.assemble import assemble
from mrlang.language.loading.source import Source
from mrlang.report import tidy
from mrlang.syntax.tree import Setting

Message = dict[str, Any]
_PLOT_DPI = 200
# R sends every cell as text: JSON has no dates or infinity, and R's writer would round long numbers.
_CELL_READERS: dict[str, Callable[[str], Any]] = {
    "number": float,
    "logical": lambda text: text == "TRUE",
    "date": datetime.date.fromisoformat,
    "time": datetime.datetime.fromisoformat,
    "text": str,
}


def serve(scratch: str) -> int:
    folder = Path(scratch)
    request = json.loads((folder / "request.json").read_text(encoding="utf-8"))
    to_r, shown = sys.stdout, io.StringIO()
    listening = progress.LISTENER.set(lambda stage, done: print(f"progress\t{done:.3f}\t{stage}", file=to_r))
    try:
        with contextlib.redirect_stdout(shown):
            reply = _ACTIONS[request["action"]](request, folder)
    except InputError as problem:
        reply = {"fault": str(problem)}
    finally:
        progress.LISTENER.reset(listening)
    lines = [line.rstrip() for line in shown.getvalue().splitlines()]
    files.write_atomically(folder / "reply.json", json.dumps(reply | {"text": lines}, allow_nan=False, default=str))
    return 0


def _cells(vector: Message) -> list[Any]:
    try:
        return [None if text is None else _CELL_READERS[vector["type"]](text) for text in vector["cells"]]
    except ValueError as problem:
        raise error(vector["name"], f"this is not a valid {vector['type']} ({problem}).", "Correct it.") from None


def _table(given: Message) -> pd.DataFrame | str:
    if "path" in given:
        return given["path"]
    columns = [pd.Series(_cells(c), dtype=float if c["type"] == "number" else object) for c in given["columns"]]
    return pd.DataFrame(dict(enumerate(columns))).set_axis([c["name"] for c in given["columns"]], axis=1)


def _value(given: Message) -> Any:
    if "items" in given:
        return [_value(item) for item in given["items"]]
    if "named" in given:
        return {name: _value(item) for name, item in given["named"].items()}
    (cell,) = _cells(given)
    return None if cell == "none" else cell


def _text(study: Message) -> tuple[str, str]:
    return (study["text"], study["label"]) if "text" in study else open_study(study["study"])


def _source(request: Message) -> Source:
    text, file = _text(request)
    tables = {name: _table(given) for name, given in request["tables"].items()}
    settings = {name: _value(given) for name, given in request["settings"].items()}
    read = {name: _value(given) for name, given in request["read"].items()}
    if "level" in request["options"] and isinstance(assemble(Source(text, file)).definitions.get("level"), Setting):
        settings["level"] = request["options"].pop("level")
    # As in `use model(...)`, an argument may name a table's file as well as a setting.
    for name in table_names(Source(text, file)):
        if isinstance(settings.get(name), str) and name not in tables:
            tables[name] = settings.pop(name)
    source = make_source(text, file, _table(request["table"]) if "table" in request else None, read, settings)
    if twice := source.tables.keys() & tables.keys():
        raise error(None, f"the table `{min(twice)}` is given twice.", "Give it once.")
    return replace(source, tables={**source.tables, **tables})


def _described(result: api.Result) -> Message:
    display.fitted(result._record, None)
    record = result._record
    tables = {"estimates": tidy.estimates_table(record), "strata": tidy.strata_table(record)}
    return {
        "result": result.to_dict(),
        "plots": result.plots(),
        "shown": tidy.in_brief(record) | {"methods": result.methods(), "headline": record.headline},
        "tables": {name: [_for_r(*column) for column in table.items()] for name, table in tables.items()},
    }


def _fit(request: Message, folder: Path) -> Message:
    options = request["options"]
    # R keeps the report of every fit, so the checks are those of `mrlang fit --out`.
    if options.get("method", "nuts") in ("nuts", "svi"):
        options = {"checks": "full", **options}
    result = Study(_source(request)).fit(**options)
    result.save(folder / "result")
    # R must not save over these files. It knows them by their contents, since a fit that is handed on shows no folders.
    inputs = (path for path in result._record.source.inputs if path and path.is_file())
    digests = [hashlib.md5(path.read_bytes(), usedforsecurity=False).hexdigest() for path in inputs]
    return _described(result) | {"inputs": digests}


def _open(request: Message, folder: Path) -> Message:
    result = api.open_result(request.get("folder", folder / "saved")).at_level(request.get("level"))
    result.save(folder / "result")
    return _described(result)


def _report(request: Message, folder: Path) -> Message:
    api.open_result(folder / "saved").at_level(request.get("level")).report(folder / request["name"])
    return {}


def _draws(request: Message, folder: Path) -> Message:
    draws = api.open_result(folder / "saved").draws()
    draws.to_numpy("<f8").T.tofile(folder / "draws")
    return {"names": list(draws.columns), "chains": draws.index.levshape[0], "draws": draws.index.levshape[1]}


def _plot(request: Message, folder: Path) -> Message:
    """Pixels, four bytes to each, which R can draw without any other package."""
    from matplotlib.image import imread

    from mrlang.report.plots import image

    figure = api.open_result(folder / "saved").plot(request.get("name"))
    pixels = imread(io.BytesIO(image(figure, "png", _PLOT_DPI)))
    np.rint(pixels * 255).astype(np.uint8).tofile(folder / "pixels")
    return {"height": pixels.shape[0], "width": pixels.shape[1]}


def _check(request: Message, folder: Path) -> Message:
    from mrlang.report.sheets import columns_of

    model = Study(_source(request))._model
    if request["options"].get("method") != "classical":
        raise_all(model.remarks.bayesian_faults)
    display.checked(model)
    tables = {
        name: [_for_r(*column) for column in columns_of(table).items()] for name, table in model.inputs.tables.items()
    }
    return {"tables": tables, "warnings": [asdict(notice) for notice in model.remarks.notices]}


def _for_r(name: str, cells: list[Any]) -> Message:
    known = [cell for cell in cells if cell is not None]
    dated = bool(known) and all(type(cell) is datetime.date for cell in known)
    kind = "date" if dated else "number" if all(isinstance(cell, int | float) for cell in known) else "text"
    return {"name": name, "type": kind, "cells": [None if cell is None else str(cell) for cell in cells]}


def _explain(request: Message, folder: Path) -> Message:
    print(printable(Study(_source(request)).explain()))
    return {}


def _compare(request: Message, folder: Path) -> Message:
    scoring = {"rank": request["rank"], "c_hat": request.get("c_hat")}
    if "vary" in request:
        vary = {name: _value(given) for name, given in request["vary"].items()}
        result = api.compare(Study(_source(request)), vary=vary, **scoring, **request["options"])
    else:
        fits = {name: api.open_result(folder / f"saved{i}") for i, name in enumerate(request["names"], 1)}
        result = api.compare(fits, **scoring)
    choosing.show_comparison(result)
    return {"result": result}


def _predict(request: Message, folder: Path) -> Message:
    if request["is_saved"] and (request["settings"] or request["tables"] or "table" in request):
        raise error(
            None, "a fit has its data and its settings already.", "To change them, give the study in its place."
        )
    study = api.open_result(folder / "saved") if request["is_saved"] else Study(_source(request))
    asked = {"range": _value(request["range"]), "points": request["points"]}
    asked["at"] = {name: _value(given) for name, given in request["at"].items()}
    return {"result": study.predict(request["rate"], request["over"], **asked, **request["options"]).to_dict()}


def _batch(request: Message, folder: Path) -> Message:
    from mrlang.experiments.batch import estimates_table

    options = {"out": request.get("out"), "force": request["force"], "client": None, **request["options"]}
    if not (type(cores := options.get("cores", 1)) is int and cores > 0):
        raise error(None, f"`cores` cannot be {cores!r}.", "Give a whole number, 1 or more.")
    by = ",".join(request["by"]) or None
    result = run_batch(_source(request), by, request["files"], request["share"], **options)
    header, rows = estimates_table(result)
    fits = {label: {key: fit.get(key) for key in ("warnings", "error")} for label, fit in result["fits"].items()}
    return {"header": header, "rows": rows, "fits": fits, "warnings": result["warnings"]}


def _hindcast(request: Message, folder: Path) -> Message:
    return {"result": api.Study(_source(request)).hindcast(request["years"], **request["options"])}


def _study(request: Message, folder: Path, other: Message | None = None) -> Study:
    """The request's study or fit, or another study with the same data."""
    if "study" in request or "text" in request:
        own = {name: x for name, x in request.items() if not other or name not in ("study", "text")}
        source = _source(own | (other or {}))
        return Study(with_sample(source) if request["action"] == "plan" else source)
    from mrlang.report.restore import study_of

    tables = {name: _table(given) for name, given in request["tables"].items()}
    tables |= {"data": _table(request["table"])} if "table" in request else {}
    settings = {name: _value(given) for name, given in request["settings"].items()}
    source = study_of(api.open_result(folder / "saved")._record, tables, settings)
    return Study(Source(*_text(other), {x: source.tables[x] for x in table_names(source)[:1]}) if other else source)


def _arguments(request: Message) -> Message:
    """R has one kind of number."""
    given = {name: _value(x) for name, x in request["arguments"].items()}
    if isinstance(count := given.get("replicates"), float) and count.is_integer():
        given["replicates"] = int(count)
    return given | {name: request[name] for name in ("out", "force") if name in request} | request["options"]


def _simulate(request: Message, folder: Path) -> Message:
    from mrlang.report.sheets import columns_of

    study = _study(request, folder)
    for name in request["options"].keys() - {"seed"}:
        raise error(None, f"`{name}` has no effect on a simulation.", "Leave it out.")
    made, tables, seed = study._simulate(*map(_arguments(request).get, ("truth", "values", "seed")))
    return {
        "tables": {name: [_for_r(*column) for column in columns_of(table).items()] for name, table in tables.items()},
        "settings": made.sink.settings,
        "truth": {name: x if math.isfinite(x) else None for name, x in made.truth.items()},
        "seed": seed,
    }


def _calibrate(request: Message, folder: Path) -> Message:
    study, fitted = _study(request, folder), _study(request, folder, request["fitted"]) if "fitted" in request else None
    return {"result": study.calibrate(fitted=fitted, **_arguments(request))}


def _sensitivity(request: Message, folder: Path) -> Message:
    against = {x.get("study", f"study {i}"): _study(request, folder, x) for i, x in enumerate(request["against"], 1)}
    return {"result": _study(request, folder).sensitivity(against=against, **_arguments(request))}


def _plan(request: Message, folder: Path) -> Message:
    from mrlang.report import plan

    # Sizes come among the settings. A study's own `effort` or `sites` is one, unless it is given numbers.
    own = assemble(Source(*_text(request))).definitions if request.keys() & {"study", "text"} else {}
    given = {name: _value(x) for name, x in request["settings"].items() if name in LEVERS}
    sizes = {name: x for name, x in given.items() if name not in own or np.asarray(x).dtype == float}
    request["settings"] = {name: x for name, x in request["settings"].items() if name not in sizes}
    result = _study(request, folder).plan(**sizes, **_arguments(request))
    display.plan(result)
    after = [*plan.notes(result), *(notice["message"] for notice in result["warnings"])]
    shown = {"sentences": [*plan.answers(result), f"{plan.heading(result)}:"], "table": plan.table(result)}
    return {"result": result, "varied": plan.varied(result), "shown": shown | {"after": after}}


def _new(request: Message, folder: Path) -> Message:
    from mrlang.cli.commands import new

    new(Namespace(folder=request["folder"], model=request.get("model")))
    return {}


def _models(request: Message, folder: Path) -> Message:
    if "model" in request:
        display.model(request["model"])
    else:
        display.models()
    return {}


def _models_for(request: Message, folder: Path) -> Message:
    read = {name: _value(given) for name, given in request["read"].items()}
    tables = {name: _table(given) for name, given in request["tables"].items()}
    return {"models": list(map(asdict, try_models(tables, read, {})))}


_ACTIONS: dict[str, Callable[[Message, Path], Message]] = {
    "fit": _fit,
    "open": _open,
    "report": _report,
    "draws": _draws,
    "plot": _plot,
    "check": _check,
    "explain": _explain,
    "compare": _compare,
    "predict": _predict,
    "batch": _batch,
    "hindcast": _hindcast,
    "simulate": _simulate,
    "calibrate": _calibrate,
    "sensitivity": _sensitivity,
    "plan": _plan,
    "new": _new,
    "models": _models,
    "models_for": _models_for,
}
