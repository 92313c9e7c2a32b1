"""Maximum likelihood, by giving the priors of the study's own program a weight of zero."""

from __future__ import annotations

import numpy as np
from scipy import special

from mrlang.engine.artifact import unit_weights
from mrlang.engine.prepare import prepare
from mrlang.errors import Notice, error, listing
from mrlang.graph.estimates import Classical, Z
from mrlang.graph.model import Model
from mrlang.inference.optimise import curvature, find_mode

_STEP, _EDGE = 1e-4, 1e-3


def maximise(model: Model) -> Classical:
    if any(prior.shared for prior in model.priors):
        raise error(None, "maximum likelihood cannot fit random effects.", "Use `nuts`.")
    engine, notices = prepare(model)
    engine = engine.weighted([np.zeros(()), *unit_weights(model)[1:]])
    best = find_mode(engine, np.zeros(engine.dimension), 1e-13, 5000)
    values, vectors = np.linalg.eigh(curvature(engine, best))
    flat = values < 1e-7 * values.max()
    shifts = _STEP * vectors.T
    names = [f"value/{i}" for i in range(len(model.quantities))]
    outputs = engine.evaluate(names, np.vstack([best, best + shifts, best - shifts]), np.random.default_rng(0))
    result = Classical("maximum likelihood", headline=["survival", "capture"], notices=notices)
    for quantity, output in zip(model.quantities, outputs.values()):
        output = output.reshape(len(output), -1)
        value, slopes = output[0], (output[1 : len(best) + 1] - output[len(best) + 1 :]) / (2 * _STEP)
        variance = (slopes[~flat] ** 2 / values[~flat, None]).sum(0)
        chance = quantity.name in ("survival", "capture")
        at_edge = chance & (np.minimum(value, 1 - value) < _EDGE)
        reasons = np.where((abs(slopes[flat]) > 1e-3).any(0) & ~at_edge, "The data do not identify it.", "")
        if quantity.reasons is not None:
            reasons = np.where(quantity.reasons != "", quantity.reasons, reasons)
        before = set(result.rows)
        hidden = False if quantity.hidden is None else quantity.hidden
        result.add(
            quantity.name, quantity.node.axes, value, np.where(at_edge, np.nan, variance), reasons, hidden, -np.inf
        )
        for name, row in result.rows.items():
            if chance and name not in before and row["sd"]:
                reach = Z * row["sd"] / (row["estimate"] * (1 - row["estimate"]))
                row["lower"], row["upper"] = special.expit(
                    special.logit(row["estimate"]) + np.array([-reach, reach])
                ).tolist()
    if edges := [name for name, row in result.rows.items() if row["estimate"] is not None and row["sd"] is None]:
        result.notices.append(Notice("boundary", f"At 0 or 1, and so with no standard error: {listing(edges)}."))
    return result
