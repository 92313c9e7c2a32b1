"""Where a study's text and tables come from: files, the library, or values handed over from Python."""

from __future__ import annotations

import codecs
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

from mrlang import limits
from mrlang.errors import Place, error, suggest

LIBRARY = "library:"


@dataclass(frozen=True)
class Design:
    """Field work to simulate in place of what was done. Whatever `sizes` leaves out stays as it was."""

    sizes: Mapping[str, Any] = field(default_factory=dict)
    total: float | None = None  # The number of animals, if it is assumed.
    pilot_total: float | None = None


@dataclass(frozen=True)
class Prediction:
    """A rate to give over a range of a covariate."""

    rate: str
    over: str
    range: tuple[float, ...]  # If it is empty, that of the data.
    points: int
    at: Mapping[str, Any]  # Values for other covariates, and labels of strata.


@dataclass(frozen=True)
class Source:
    """All that defines a study. With `imports` and `tables` filled in, it needs no disk."""

    text: str
    file: str
    tables: Mapping[str, Any] = field(default_factory=dict)  # Paths, DataFrames or Tables, by name.
    settings: Mapping[str, Any] = field(default_factory=dict)
    read: Mapping[str, Any] = field(default_factory=dict)
    imports: Mapping[str, str] = field(default_factory=dict)
    values: Mapping[str, Any] = field(default_factory=dict)  # Parameters held at given values.
    design: Design | None = None
    prediction: Prediction | None = None
    prepared: bool = False  # The tables are as a model saw them, so settings that shaped them may go unused.
    sealed: bool = False  # It comes from a saved result, and may read none of the files that it names.
    inputs: tuple[Path | None, ...] = ()  # The files that have been read for it. None is a table from memory.
    is_sample: bool = False  # Its tables are the library's own, standing in for data that the user does not have yet.
    geometry: bool = True


@cache
def _library() -> dict[str, str]:
    entries = sorted(files("mrlang_stdlib").iterdir(), key=lambda entry: entry.name)
    return {e.name.removesuffix(".mr"): e.read_text(encoding="utf-8") for e in entries if e.name.endswith(".mr")}


def library_models() -> dict[str, str]:
    """The library's models, without the files that only define priors."""
    return {name: text for name, text in _library().items() if "\nstudy " in text}


def description(model: str) -> str:
    return library_models()[model].split("\n")[0].removeprefix("# ")


def models_in_order() -> list[str]:
    """The models' names, led by the one whose description says to start there."""
    return sorted(library_models(), key=lambda name: not description(name).endswith("Start here."))


def library_text(name: str, place: Place | None = None) -> str:
    if name not in _library():
        advice = suggest(name, library_models(), "models")
        raise error(place, f"`{name}` is neither a study file nor a library model.", advice)
    return _library()[name]


def in_library(place: Place | str | None) -> bool:
    return isinstance(place, Place) and place.file.startswith(LIBRARY)


def beside(file: str, target: str) -> str:
    """The name of a file that the study in `file` names."""
    return Path(os.path.normpath(Path(file).parent / target)).as_posix()


def read_study(path: Path, place: Place | None = None) -> str:
    try:
        if not path.is_file():
            raise error(place, f"there is no study file `{path}`.", "Check the name and the folder.")
        with path.open("rb") as file:
            content = file.read(4 * limits.STUDY_BYTES + 4)
    except (OSError, ValueError) as problem:
        raise error(place, f"cannot read `{path}`: {problem}.", "Check its name and permissions.") from None
    try:
        return content.decode("utf-16" if content[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig")
    except UnicodeDecodeError as problem:
        line = content[: problem.start].count(b"\n") + 1
        raise error(f"{path}:{line}", "this is not UTF-8 text.", "Save the study file as UTF-8.") from None


def open_study(name: str) -> tuple[str, str]:
    """The text and display name of a study file or a library model."""
    if name in library_models() or not (name.endswith(".mr") or "." in name or Path(name).is_file()):
        return library_text(name), f"{LIBRARY}{name}.mr"
    return read_study(Path(name)), name
