"""A checked study as plain data, for `explain`, the report and the saved result."""

from __future__ import annotations

from typing import Any

from mrlang.graph.model import Model
from mrlang.language.inputs.tallies import data_by_stratum
from mrlang.tables.labels import show


def describe(model: Model) -> dict[str, Any]:
    return {
        "strata": [
            {
                "name": a.name,
                "title": a.title,
                "labels": [show(x) for x in a.labels],
                "ordered": a.ordered,
                "forecast": a.forecast,
            }
            for a in model.inputs.strata
            if not a.is_placeholder
        ],
        "observations": list(model.remarks.sentences),
        "priors": [
            {"name": p.name, "statement": p.statement, "origin": p.origin, **p.facts} for p in model.joint.priors
        ],
        "settings": {name: spell(value) for name, value in model.inputs.settings.items()},
        "given": list(model.inputs.given),
        "own_results": model.inputs.own_results,
        "blocks": model.inputs.blocks,
        "data_by_stratum": data_by_stratum(model),
        "outlook": model.plain.outlook and model.plain.outlook.shown,
        "discrete_sites": list(dict.fromkeys(model.remarks.routes)),
        "geometry": list(dict.fromkeys(model.remarks.geometry)),
        "citations": list(dict.fromkeys(model.inputs.citations)),
    }


def spell(value: Any) -> str:
    """As it would be written in a study file."""
    if isinstance(value, list):
        return f"[{', '.join(map(spell, value))}]"
    if value is None or isinstance(value, bool):
        return str(value).lower()
    return f'"{value}"' if isinstance(value, str) else f"{value:.10g}" if isinstance(value, float) else str(value)
