"""Simple estimates from each stratum's own data, which plots show beside the model's."""

from __future__ import annotations

from typing import Any

import numpy as np

from mrlang.graph.axes import cell_labels
from mrlang.graph.estimates import indexed
from mrlang.graph.model import GeneticData, Model, ResightData, TrapData


def simple_estimates(model: Model) -> dict[str, float]:
    """By the name of the result that they are plotted beside."""
    found: dict[str, float] = {}
    traps = [design for design in model.designs if isinstance(design, TrapData)]

    def add(name: str, design: Any, values: np.ndarray, prefix: tuple[str, ...] = ()) -> None:
        cells = zip(cell_labels(design.axes), values.ravel().tolist())
        found.update({indexed(name, prefix + labels): x for labels, x in cells if np.isfinite(x)})

    with np.errstate(all="ignore"):
        for design in model.designs:
            if isinstance(design, TrapData):
                add("efficiency", design, design.recaptured / design.released, (design.name,) * (len(traps) > 1))
                if len(traps) == 1 and not design.adjustments:
                    add(
                        "abundance",
                        design,
                        np.where(
                            design.recaptured > 0,
                            design.catch * (design.released + 1) / (design.recaptured + 1),
                            np.nan,
                        ),
                    )
            elif isinstance(design, ResightData):
                size = design.removed + (design.marked + 1) * (design.examined + 1) / (design.recaptured + 1) - 1
                add("abundance", design, np.where(design.recaptured > 0, size, np.nan))
                add("efficiency", design, design.recaptured / design.examined)
            elif isinstance(design, GeneticData):
                add("share", design, design.proportion)
    return found
