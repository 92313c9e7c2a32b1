"""Find the study that a name stands for, and say what was meant where it stands for none."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

from mrlang.errors import InputError, error
from mrlang.language.loading import source
from mrlang.syntax.parser import parse

_TABLES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".inp", ".xlsx", ".xlsm", ".xls", ".ods", ".gz"}
_OTHERS = {
    ".r": "R code",
    ".rmd": "R Markdown",
    ".qmd": "Quarto",
    ".rds": "R data",
    ".rdata": "R data",
    ".py": "Python",
}
_MODELS = "`mrlang models` lists the models."


def open_study(name: str) -> tuple[str, str]:
    """The text and display name of a study file or a library model. A study file may have any ending."""
    try:
        text, file = source.open_study(name)
        if not name.endswith(".mr"):
            parse(text, file)
    except InputError as problem:
        raise _mistake(name) or problem from None
    return text, file


def sample_arguments(text: str) -> dict[str, str]:
    """Those of a library model's `# Sample:` line, as they are written."""
    return dict(
        re.findall(r"(\w+) = (\"[^\"]*\"|\[[^\]]*\]|[\d.]+)", "".join(re.findall(r"^# Sample: (.*)", text, re.M)))
    )


def with_sample(study: source.Source) -> source.Source:
    """A library model that was given no table takes its sample. Any other study is left as it is."""
    if study.tables or not study.file.startswith(source.LIBRARY):
        return study
    given = {name: json.loads(text) for name, text in sample_arguments(study.text).items()}
    folder, names = files("mrlang_stdlib") / "samples", [name for name in given if str(given[name]).endswith(".csv")]
    tables = {name: str(folder / given.pop(name)) for name in names}
    return replace(study, tables=tables, settings=given | {**study.settings}, is_sample=True)


def is_table(name: str) -> bool:
    return Path(name).suffix.lower() in _TABLES and not Path(name).stem.endswith(".mr")


def is_only_a_table(name: str) -> bool:
    """A study file may end as a table does, so its text decides."""
    try:
        return is_table(name) and not open_study(name)[0].strip()
    except InputError:
        return True


def _mistake(name: str) -> InputError | None:
    path = Path(name)
    ending, typed = path.suffix.lower(), f'"{name}"' if " " in name else name
    if is_table(name):
        fix = f"Name a model before it, as in `mrlang fit smolt_run {typed}`."
        fix += f" `mrlang check {typed}` says which can read it. {_MODELS}"
        return error(name, "this is a table, but a study file or a model comes first.", fix)
    if ending in _OTHERS:
        fix = f"Give a `.mr` file, or a model and a table such as a CSV file. {_MODELS}"
        return error(name, f"this is {_OTHERS[ending]}, and not a study file.", fix)
    if _is_file(name):
        return None
    # Windows hides the endings of files, and Notepad adds one.
    for near in (f"{name}.mr", f"{name}.txt", f"{name}.mr.txt", name.strip("'")):
        if _is_file(near):
            return error(None, f"there is no study file `{name}`.", f"Did you mean `{near}`?")
    if path.stem in source.library_models():
        return error(None, f"there is no study file `{name}`.", f"For the library's model, write `{path.stem}` alone.")
    return None


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except (OSError, ValueError):
        return False
