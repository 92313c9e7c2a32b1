"""What the library's files say about themselves: their settings and sample data."""

from __future__ import annotations

import re
from importlib.resources import files

from mrlang.api.naming import sample_arguments
from mrlang.errors import error, suggest
from mrlang.language.loading.assemble import assemble
from mrlang.language.loading.source import LIBRARY, Source, description, library_models
from mrlang.syntax import tree as t


def model_text(name: str) -> str:
    if name not in library_models():
        raise error(None, f"there is no library model `{name}`.", suggest(name, library_models(), "models"))
    return library_models()[name]


def settings(name: str) -> dict[str, tuple[str | None, str]]:
    """Each setting's default, or None if it must be given, and its description."""
    outline = assemble(Source(model_text(name), f"{LIBRARY}{name}.mr"))
    notes = dict(re.findall(r"^setting (\w+).*?# (.*)", "\n".join(outline.texts.values()), re.M))
    found = [d for key in notes if isinstance(d := outline.definitions[key], t.Setting)]
    return {d.name: (d.value.text if d.value else None, notes[d.name]) for d in found}


def starter(name: str) -> dict[str, str]:
    """A study file for the model, and the sample tables that its `# Sample:` line names."""
    text, samples = model_text(name), files("mrlang_stdlib").joinpath("samples")
    arguments = list(sample_arguments(text).items())
    tables = [value.strip('"') for _, value in arguments if value.endswith('.csv"')]
    sources = dict(
        re.findall(r"^\| `(.*?)` \| (.*?) \|$", samples.joinpath("README.md").read_text(encoding="utf-8"), re.M)
    )
    lines = [f"# {description(name)}", *re.findall(r"^# (?:Assumes|Columns|Table): .*", text, re.M), "#"]
    lines += [f"# {table}: {sources[table]}" for table in tables]
    lines += ["# Put your own table in its place. To change a setting, remove the # in front of it.", ""]
    lines += ['study "My study"', "", f"use {name}(", *(f"  {key} = {value}," for key, value in arguments)]
    lines += [
        f"  # {f'{key} = {default},':38} {'#'} {note}"
        for key, (default, note) in settings(name).items()
        if key not in dict(arguments)
    ]
    lines += [") {", "  # Lines here replace the model's own. `mrlang explain study.mr` lists its priors.", "}", ""]
    return {
        "study.mr": "\n".join(lines),
        **{table: samples.joinpath(table).read_text(encoding="utf-8") for table in tables},
    }
