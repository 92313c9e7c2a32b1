"""Write docs/reference.md from the code. A test fails if the two differ."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from mrlang import limits
from mrlang.cli import library
from mrlang.study import check  # noqa: F401 (importing it registers every term)
from mrlang.study.blocks.catalog import SLOTS
from mrlang.study.builtins import BUILTINS
from mrlang.study.definitions import STRATA_OPTIONS
from mrlang.study.source import library_models

KINDS = {"term": "Prior terms", "distribution": "Distributions", "travel": "Travel times", "function": "Functions"}


def table(title: str, header: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([title, "", f"| {header} |", "|---" * (header.count("|") + 1) + "|", *lines])


def reference() -> str:
    parts = [
        "# Reference",
        "`docs/generate.py` writes this page from the code. [The language](language.md) explains how the parts fit. "
        "Arguments in [brackets] can be left out, and those shown with `=` must be named.",
    ]
    for kind, title in KINDS.items():
        entries = (entry for entry in BUILTINS.values() if entry.kind == kind)
        parts.append(table(f"## {title}", "Form | Meaning", ((f"`{e.usage}`", e.description) for e in entries)))
    parts.append(table("## Options of strata", "Option | Meaning", ((f"`{k}`", v) for k, v in STRATA_OPTIONS.items())))
    parts.append("## Slots of blocks")
    for kind, slots in SLOTS.items():
        parts.append(table(f"### {kind}", "Slot | Meaning", ((f"`{name}`", text) for name, text in slots.items())))
    models = {name: library.settings(name) for name in library_models()}
    parts.append(table("## Library models", "Model | Purpose", ((f"`{m}`", library.description(m)) for m in models)))
    shared: dict[tuple[str, str | None, str], list[str]] = {}
    for model, settings in models.items():
        for name, (default, meaning) in settings.items():
            shared.setdefault((name, default, meaning), []).append(model)
    groups: dict[tuple[str, ...], list[list[str]]] = {}
    for (name, default, meaning), owners in shared.items():
        groups.setdefault(tuple(owners), []).append([f"`{name}`", f"`{default}`" if default else "required", meaning])
    for owners, rows in groups.items():
        parts.append(table(f"### Settings of {', '.join(owners)}", "Setting | Default | Meaning", rows))
    sizes = ((name.lower().replace("_", " "), f"{x:,}") for name, x in vars(limits).items() if name.isupper())
    parts.append(table("## Limits", "What | At most", sizes))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
