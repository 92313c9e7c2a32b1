"""Prior and posterior predictive checks: could the model have made these data?"""

from __future__ import annotations

from typing import Any

import numpy as np

from mrlang.engine.artifact import unit_weights
from mrlang.engine.prepare import Engine
from mrlang.errors import Notice, listing
from mrlang.graph.arrays import ancestors
from mrlang.graph.model import Model
from mrlang.graph.observations import Check

FAILS_BELOW, _ODD_CELL = 0.025, 0.005
_PRIOR_DRAWS = 400


def _entry(check: Check, kind: str, expected: np.ndarray, replicates: np.ndarray) -> dict[str, Any]:
    real, made = (((np.sqrt(x) - np.sqrt(expected)) ** 2).sum(1) for x in (check.observed, replicates))
    p, typical = (made >= real).mean(), np.median(expected, 0)
    tails = np.minimum((replicates <= check.observed).mean(0), (replicates >= check.observed).mean(0))
    odd = sorted(np.flatnonzero(tails < _ODD_CELL), key=lambda c: -abs(check.observed[c] ** 0.5 - typical[c] ** 0.5))
    strata = [
        {"stratum": check.labels[c], "observed": float(check.observed[c]), "expected": float(typical[c])} for c in odd
    ]
    return {"name": check.name, "kind": kind, "p": float(p), "passed": bool(p >= FAILS_BELOW), "misfits": strata}


def posterior_checks(
    model: Model, engine: Engine, points: np.ndarray, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """Bayesian p-values of the Freeman-Tukey discrepancy, as in Bonner and Schwarz 2011."""
    outputs = engine.evaluate(
        [name for name in model.outputs if name.startswith(("expected/", "replicate/"))], points, rng
    )
    return [
        _entry(check, "posterior", outputs[f"expected/{i}"], outputs[f"replicate/{i}"])
        for i, check in enumerate(model.checks)
    ]


def prior_checks(model: Model, rng: np.random.Generator) -> list[dict[str, Any]]:
    """The same discrepancy, from the prior's median. A check that rests on a vague prior cannot be run."""
    entries: list[dict[str, Any]] = []
    runnable = {}
    for number, check in enumerate(model.checks):
        reached = {x.serial for x in ancestors([check.replicate])}
        if vague := [
            p.name
            for p in model.priors
            if p.vague and (p.node is None or p.node.serial in reached or p.node.value is not None)
        ]:
            reason = f"Too vague to draw from: {listing(vague, 3)}."
            entries.append(
                {"name": check.name, "kind": "prior", "p": None, "passed": None, "misfits": [], "reason": reason}
            )
        else:
            runnable[f"replicate/{number}"] = check
    if runnable:
        from mrlang.engine.compile import Eager

        for name, replicates in (
            Eager(model, unit_weights(model)).from_priors(_PRIOR_DRAWS, list(runnable), rng).items()
        ):
            entries.append(_entry(runnable[name], "prior", np.median(replicates, 0)[None], replicates))
    return entries


def notices(entries: list[dict[str, Any]]) -> list[Notice]:
    found = []
    for entry in (e for e in entries if e["passed"] is False):
        worst = (f"{m['stratum']} ({m['observed']:,.0f}, expected {m['expected']:,.1f})" for m in entry["misfits"])
        where = f", worst in {listing(worst, 4)}" if entry["misfits"] else ""
        if entry["kind"] == "prior":
            message = (
                f"The priors would seldom give these data ({entry['name']}, p = {entry['p']:.3f}){where}. "
                f"Reconsider them."
            )
        else:
            message = (
                f"The model does not fit the data ({entry['name']}, Bayesian p = {entry['p']:.3f}){where}. "
                f"Its interval may be "
            )
            message += "too narrow, or off centre. Let more vary between strata, or allow for schooling."
        found.append(Notice("misfit" if entry["kind"] == "posterior" else "prior-conflict", message))
    return found
