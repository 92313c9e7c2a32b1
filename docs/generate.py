"""Write docs/reference.md, and the tables of docs/warnings.md, from the code. A test fails if they differ."""

from __future__ import annotations

import inspect
import re
from collections.abc import Iterable
from pathlib import Path

from mrlang import compiler as check  # noqa: F401 (importing it registers every term)
from mrlang import limits
from mrlang.cli import library
from mrlang.errors import NOTICES
from mrlang.language.expressions.builtins import BUILTINS
from mrlang.language.kinds import in_order
from mrlang.language.loading.source import description, library_models
from mrlang.language.statements.definitions import STRATA_OPTIONS
from mrlang.tables.options import OPTIONS

TOPICS = {"data": "the data", "answer": "the answer", "forecasts": "forecasts", "computation": "the computation"}
KINDS = {"term": "Prior terms", "distribution": "Distributions", "travel": "Travel times", "function": "Functions"}
SPLINES = ["pspline", "pspline_lognormal", "pspline_nonparametric", "pspline_wild_hatchery"]
FAMILIES = {
    "one season at a trap": ["smolt_run", "petersen", *SPLINES, "schooling", "schwarz_dempson"],
    "a programme of seasons": ["smolt_seasons"],
    "a series of years": ["yearly_one_trap", "yearly_resight", "hierarchical_one_trap", "hierarchical_resight"],
    "open populations": ["cjs", "jolly_seber", "age_jolly_seber", "popan", "multistate", "robust_design", "pradel"],
    "dead recoveries and known fates": ["dead_recovery", "live_dead", "known_fate", "nest_survival"],
    "sites": ["occupancy"],
    "closed populations": ["closed", "removal", "two_event"],
    "traps that have places": ["spatial"],
    "anglers' returns": ["tag_returns"],
    "tags along a river": ["river_survival"],
    "genetic samples": ["genetic_dirichlet", "genetic_ar1"],
    "a matrix of releases by recoveries": ["darroch"],
    "forecasts": ["run_forecast"],
}


def whose(having: list[str], family: list[str]) -> str:
    lacking = [model for model in family if model not in having]
    names = ", ".join(f"`{model}`" for model in min(having, lacking, key=len))
    return names if len(having) <= len(lacking) else f"All but {names}" if lacking else "All"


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
        # The registry's own order is that of the imports, which depends on what ran first.
        entries = (BUILTINS[name] for name in sorted(BUILTINS) if BUILTINS[name].kind == kind)
        parts.append(table(f"## {title}", "Form | Meaning", ((f"`{e.usage}`", e.description) for e in entries)))
    parts.append(table("## Options of strata", "Option | Meaning", ((f"`{k}`", v) for k, v in STRATA_OPTIONS.items())))
    options = ((f"`{'column.NAME' if name == 'columns' else name}`", text) for name, text in OPTIONS.items())
    parts.append(table("## Options for reading a table", "Option | Meaning", options))
    parts.append("## Slots of blocks")
    for block in in_order():
        slots = ((f"`{name}`", text) for name, text in block.slots.items())
        if block.slots:
            parts.append(table(f"### {block.kind}", "Slot | Meaning", slots))
    models = {name: library.settings(name) for name in library_models()}
    parts.append(table("## Library models", "Model | Purpose", ((f"`{m}`", description(m)) for m in models)))
    parts.append("`mrlang models NAME` shows one model's columns and all its settings.")
    for family, members in FAMILIES.items():
        owners: dict[tuple[str, str | None, str], list[str]] = {}
        for model in members:
            for name, (default, meaning) in models.pop(model).items():
                owners.setdefault((name, default, meaning), []).append(model)
        rows = (
            (f"`{name}`", f"`{default}`" if default else "required", meaning, whose(having, members))
            for (name, default, meaning), having in sorted(owners.items(), key=lambda item: -len(item[1]))
        )
        parts.append(table(f"### Settings for {family}", "Setting | Default | Meaning | Models", rows))
    if models:
        raise SystemExit(f"Add {', '.join(models)} to FAMILIES.")
    described = re.findall(r"^(\w+) = .*# (.+)", inspect.getsource(limits), re.M)
    sizes = ((meaning, f"{getattr(limits, name):,}") for name, meaning in described)
    parts.append(table("## Limits", "What | At most", sizes))
    return "\n\n".join(parts) + "\n"


def warnings() -> str:
    page = Path(__file__).with_name("warnings.md").read_text(encoding="utf-8")
    tables = []
    for topic, title in TOPICS.items():
        rows = ((f"`{code}`", about["meaning"], about["advice"]) for code, about in NOTICES[topic].items())
        tables.append(table(f"## About {title}", "Code | Meaning | What to do", rows))
    return page[: page.index("## About")] + "\n\n".join(tables) + "\n\n" + page[page.index("## Limits") :]


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8", newline="\n")
    Path(__file__).with_name("warnings.md").write_text(warnings(), encoding="utf-8", newline="\n")
