"""The density that a report's map shows."""

from __future__ import annotations

from typing import Any

import numpy as np

from mrlang.engine.prepare import Engine
from mrlang.graph.model import Model

_MOST_DRAWS = 400


def charts_at(model: Model, engine: Engine, points: np.ndarray) -> dict[str, Any]:
    """For a record's `about`: each map, with the median of its density over these draws."""
    if not (charts := model.results.charts):
        return {}
    names, some = [f"chart/{i}" for i in range(len(charts))], points[:: 1 + len(points) // _MOST_DRAWS]
    medians = (np.median(x, axis=0).ravel() for x in engine.evaluate(names, some, np.random.default_rng(0)).values())
    drawn = (
        (chart, [float(f"{x:.5g}") for x in median])
        for chart, median in zip(charts, medians)
        if np.isfinite(median).all()
    )
    return {"charts": {chart.owner: chart.shown | {"density": density} for chart, density in drawn}}
