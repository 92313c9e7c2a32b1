"""A study in words, and each stage of its compilation."""

from __future__ import annotations

from typing import Any

from mrlang.graph.model import Model
from mrlang.syntax import tree as t
from mrlang.syntax.parser import parse


def explain(title: str, about: dict[str, Any]) -> str:
    sections = {
        "Strata": [
            f"{s['title']}: {len(s['labels'])}, from {s['labels'][0]} to {s['labels'][-1]}" for s in about["strata"]
        ],
        "Observations": about["observations"],
        "Priors (each can be replaced in the study file)": [
            f"[{p['origin']}] {p['statement']}" for p in about["priors"]
        ],
        "Settings and constants": [f"{name} = {value}" for name, value in about["settings"].items()],
        "Discrete sites": about["discrete_sites"],
        "Geometry": about["geometry"],
    }
    blocks = [f"{name}\n" + "\n".join(f"  {line}" for line in lines) for name, lines in sections.items() if lines]
    return "\n\n".join(filter(None, [title, *blocks]))


def syntax_tree(text: str, file: str) -> str:
    def lines(value: Any, depth: int, label: str = "") -> list[str]:
        if isinstance(value, tuple):
            return [line for item in value for line in lines(item, depth, label)]
        if isinstance(value, t.Literal | t.Name) or not hasattr(value, "place"):
            return [f"{'  ' * depth}{label}{getattr(value, 'text', value)}"]
        parts = (
            (name, part)
            for name, part in vars(value).items()
            if part
            and (name not in ("place", "text") or part is getattr(value, "text", None) and isinstance(value, t.Title))
        )
        return [
            f"{'  ' * depth}{label}{type(value).__name__}",
            *(line for name, part in parts for line in lines(part, depth + 1, f"{name}: ")),
        ]

    return "\n".join(lines(parse(text, file), 0))


def graph(model: Model) -> str:
    number = {x.serial: i for i, x in enumerate(model.nodes)}
    return "\n".join(
        f"%{i} {list(x.shape)} = {x.title}({', '.join(f'%{number[a.serial]}' for a in x.args)})"
        for i, x in enumerate(model.nodes)
    )
