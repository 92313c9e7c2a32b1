"""Save a result and open it again. `posterior.nc` follows ArviZ's layout and holds everything. There is no pickle."""

from __future__ import annotations

import datetime
import io
import json
import os
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mrlang import archive, files, spill
from mrlang.analysis.portable import without_folders
from mrlang.analysis.record import Record, Variable
from mrlang.language.loading.source import Source
from mrlang.report import by_stratum
from mrlang.report.migration import bring_up_to_date
from mrlang.report.page import page
from mrlang.report.sheets import columns_of, summary_table
from mrlang.tables.labels import show
from mrlang.tables.table import Table

FILES = ("summary.json", "summary.csv", "by-stratum.csv", "report.html", archive.FILE)
_GROUPS = {"posterior": "variables", "log_likelihood": "log_likelihood"}
_STUDY = ("text", "file", "settings", "imports", "values")
# ArviZ can score only one array of log likelihoods, so all the observations lie end to end in this one.
_POINTWISE = "observations"
_NO_REPORT = "<!doctype html><p>The report could not be made. The estimates are in summary.csv.</p>"


def _encode(value: Any) -> Any:
    if isinstance(value, datetime.date):
        return {"$date": value.isoformat()}
    return value.tolist() if hasattr(value, "tolist") else list(value)


def save(record: Record, folder: Path, force: bool) -> None:
    files.check_writable(folder, FILES, force, record.source.inputs)
    record = without_folders(record)
    header, rows = summary_table(record)
    shared = {"level": record.level, "format": record.summary["format"]}
    # The byte-order mark makes Excel read accents properly.
    table = "\ufeff" + files.csv_text([*header, *shared], ([*row, *shared.values()] for row in rows))
    strata = "\ufeff" + files.csv_text(*by_stratum.as_one_table(record))
    summary = json.dumps(record.summary, indent=1, allow_nan=False)
    report = _NO_REPORT
    try:
        report = page(record)
    finally:
        # A fault in drawing the report must not cost the fit.
        contents: list[files.Content] = [summary, table, strata, report, partial(_write_netcdf, record)]
        files.save(folder, dict(zip(FILES, contents)), force, record.source.inputs)
        spill.let_go()


class _Patient(io.RawIOBase):
    """HDF5 ends the whole process if a write fails, so a failure is kept from it until it has let go of the file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)
        self.failure: OSError | None = None

    def readinto(self, buffer: Any) -> int | None:
        return self._file.readinto(buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._file.seek(offset, whence)

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[self._file.write(rest) :]
        except OSError as problem:
            self.failure = problem
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return self._file.truncate(size)
        except OSError as problem:
            self.failure = problem
            return 0


def _units(strata: dict[str, list[Any]]) -> list[Any]:
    (labels,) = strata.values()
    return labels


def _end_to_end(parts: list[Variable]) -> Variable:
    labels = [f"{part.key}: {show(label)}" for part in parts for label in _units(part.strata)]
    arrays = [part.draws for part in parts]
    if len(arrays) > 1:
        whole = spill.empty((*arrays[0].shape[:2], len(labels)), np.result_type(*arrays))
        arrays = [np.concatenate(arrays, axis=-1, out=whole)]
    return Variable(_POINTWISE, {"unit": labels}, arrays[0])


def _variables(tree: Any, group: str, entries: list[dict[str, Any]]) -> list[Variable]:
    if group == "log_likelihood" and entries and tree.attrs["mrlang_format"] > 1:
        ends = np.cumsum([len(_units(entry["strata"])) for entry in entries])
        arrays = np.split(tree[group][_POINTWISE].to_numpy(), ends[:-1], axis=-1)
    else:
        arrays = [tree[group][archive.stored_name(entry["key"])].to_numpy() for entry in entries]
    return [Variable(entry["key"], entry["strata"], draws) for entry, draws in zip(entries, arrays)]


def _write_netcdf(record: Record, file: BinaryIO) -> None:
    import xarray as xr

    def dataset(variables: list[Variable]) -> xr.Dataset:
        arrays: dict[str, Any] = {}
        taken = {"chain", "draw", *(archive.stored_name(v.key) for v in variables)}
        for v in variables:
            coords: dict[str, Any] = {"chain": np.arange(v.draws.shape[0]), "draw": np.arange(v.draws.shape[1])}
            for name, labels in v.strata.items():
                numeric = all(isinstance(x, int | float) for x in labels)
                dated = all(isinstance(x, datetime.date) for x in labels)
                values = (
                    np.array(labels, dtype="datetime64[ns]")
                    if dated
                    else labels
                    if numeric
                    else list(map(show, labels))
                )
                while name in taken or any(
                    name in a.dims and not np.array_equal(a[name], values) for a in arrays.values()
                ):
                    name += "_"
                coords[name] = values
            arrays[archive.stored_name(v.key)] = xr.DataArray(v.draws, coords, list(coords))
        return xr.Dataset(
            arrays,
            attrs={"inference_library": "mrlang", "inference_library_version": record.about["versions"]["mrlang"]},
        )

    source = record.source
    study = {key: getattr(source, key) for key in _STUDY}
    document = {
        "summary": record.summary,
        "about": record.about,
        "study": study,
        "tables": {
            name: {"name": table.name, "columns": columns_of(table), "choices": table.choices}
            for name, table in source.tables.items()
        },
        **{
            group: [{"key": v.key, "strata": v.strata} for v in getattr(record, field)]
            for group, field in _GROUPS.items()
        },
    }
    attributes = {
        "mrlang_format": archive.FORMAT,
        "seed": record.summary["seed"],
        "study": source.text,
        "versions": json.dumps(record.about["versions"]),
    }
    groups = {
        "/": xr.Dataset(attrs=attributes),
        "mrlang": xr.Dataset({"record": ((), json.dumps(document, default=_encode))}),
    }
    if record.variables:
        groups["posterior"] = dataset(record.variables)
    if record.log_likelihood:
        groups["log_likelihood"] = dataset([_end_to_end(record.log_likelihood)])
    if record.diverging is not None:
        groups["sample_stats"] = dataset([Variable("diverging", {}, record.diverging)])
    patient = _Patient(file)
    try:
        xr.DataTree.from_dict(groups).to_netcdf(patient, engine="h5netcdf")
    finally:
        if patient.failure:
            raise patient.failure


def load(path: Path) -> Record:
    path = archive.file_of(path)
    with archive.opened(path) as (tree, document):
        tables = {
            name: Table.of(table["name"], table["columns"]).with_choices(table.get("choices", {}))
            for name, table in document["tables"].items()
        }
        source = Source(
            **{key: document["study"][key] for key in _STUDY},
            tables=tables,
            prepared=True,
            inputs=(path.absolute(),),
        )
        record = Record(document["summary"], document["about"], source)
        is_format_1 = tree.attrs["mrlang_format"] == 1
        for group, field in _GROUPS.items():
            setattr(record, field, _variables(tree, group, document[group]))
        record.diverging = tree["sample_stats/diverging"].to_numpy().astype(bool) if "sample_stats" in tree else None
    if is_format_1:
        bring_up_to_date(record)
    return record
