"""Summarise draws, and say whether the sampler's work can be trusted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mrlang.analysis.record import Variable
from mrlang.engine.prepare import Engine
from mrlang.errors import Notice, listing
from mrlang.graph.axes import Axis, cell_labels, clock
from mrlang.graph.estimates import indexed, row
from mrlang.graph.model import Model, Quantity
from mrlang.inference.convergence import convergence, quantile
from mrlang.inference.nuts import Draws
from mrlang.tables.labels import show

# (R-hat at most, effective draws at least), for the results that a study reports and then for all the others.
STRICT, LOOSE = (1.01, 400), (1.05, 100)
# Up to this share of the draws, divergences get a warning but do not reject the fit.
RARE_DIVERGENCES = 1 / 2000


@dataclass(frozen=True)
class Summary:
    values: list[np.ndarray]  # For each quantity, by chain, draw and strata.
    rows: dict[str, dict[str, Any]]
    names: dict[str, list[str]]  # The rows of each quantity.
    headline: list[str]
    alarms: list[np.ndarray]


def row_names(quantity: Quantity) -> list[str]:
    return [indexed(quantity.name, quantity.prefix + labels) for labels in cell_labels(quantity.node.axes)]


def draws_of(model: Model, values: list[np.ndarray], name: str) -> np.ndarray:
    """One row's values, from an array for each quantity."""
    q, array = next(
        (q, v) for q, v in zip(model.quantities, values) if name.startswith(q.name) and name in row_names(q)
    )
    return array.reshape(-1, q.node.size)[:, row_names(q).index(name)]


def summarise(
    model: Model, engine: Engine, draws: Draws, rng: np.random.Generator, mixing: bool = True, cores: int | None = 1
) -> Summary:
    names = [name for name in model.outputs if name.startswith(("value/", "alarm/"))]
    outputs = engine.evaluate(names, draws.flat, rng, cores)
    chains, length = draws.diverging.shape
    values = [outputs[f"value/{i}"].reshape(chains, length, *q.node.shape) for i, q in enumerate(model.quantities)]
    table = np.ascontiguousarray(np.concatenate([v.reshape(chains * length, -1) for v in values], axis=1).T)
    ordered = np.sort(table, axis=1)
    with np.errstate(all="ignore"):
        fields = {"estimate": table.mean(1), "sd": table.std(1, ddof=1)}
    fields |= {name: quantile(ordered, share) for name, share in (("lower", 0.025), ("median", 0.5), ("upper", 0.975))}
    if mixing:
        mixed = convergence(table.reshape(-1, chains, length))
        fields |= {"ess": mixed.bulk, "ess_tail": mixed.tail, "rhat": mixed.rhat}
    cells = (dict(zip(fields, numbers)) for numbers in zip(*(x.tolist() for x in fields.values())))
    rows: dict[str, dict[str, Any]] = {}
    families: dict[str, list[str]] = {}
    for q in model.quantities:
        own = families[q.key_among(families)] = []
        for number, (name, cell) in enumerate(zip(row_names(q), cells)):
            if q.hidden is None or not q.hidden[number]:
                own.append(name)
                rows[name] = (
                    row(q.reasons[number]) if q.reasons is not None and q.reasons[number] else _row(cell, q.clock)
                )
    headline = [name for key in model.headline for name in families[key]]
    alarms = [outputs[f"alarm/{i}"].mean(0) for i in range(len(model.alarms))]
    return Summary(values, rows, families, headline, alarms)


def _row(cell: dict[str, float], axis: Axis | None) -> dict[str, Any]:
    reason = ""
    if axis is not None and not np.isfinite(cell["estimate"]):
        reason = "The run may not reach this number."
    elif (width := cell["upper"] - cell["lower"]) > 0 and not cell["sd"] <= width:
        cell, reason = cell | {"estimate": np.nan, "sd": np.nan}, "Its tail is too long for a mean. Use the median."
    result = row(reason, **cell)
    if axis is not None:
        start, step = clock(axis)
        for name in ("lower", "median", "upper"):
            at = None if result[name] is None else min(int((result[name] - start) / step), len(axis) - 1)
            result[f"{name}_stratum"] = None if at is None else show(axis.labels[at])
    return result


def poorly_mixed(summary: Summary) -> list[str]:
    """The worst first."""
    found, headline = {}, set(summary.headline)
    for name, cell in summary.rows.items():
        if cell["rhat"] is not None:
            most, least = STRICT if name in headline else LOOSE
            ess = min(cell["ess"] or 0, cell["ess_tail"] or np.inf) if name in headline else cell["ess"] or 0
            found[name] = max((cell["rhat"] - 1) / (most - 1), least / max(ess, 1))
    return sorted((name for name, badness in found.items() if badness > 1), key=lambda name: -found[name])


def sampler_notices(summary: Summary, draws: Draws) -> list[Notice]:
    notices = []
    if count := int(draws.diverging.sum()):
        level = "unreliable" if count > RARE_DIVERGENCES * draws.diverging.size else "warning"
        message = (
            f"{count} of {draws.diverging.size:,} draws diverged, "
            f"so the sampler may have missed part of the posterior. "
        )
        advice = "Try --target-accept 0.99, a simpler model, or a firmer prior on the SDs."
        notices.append(Notice("divergences", message + advice, level))
    if bad := poorly_mixed(summary):
        shown = (
            f"{n} (R-hat {summary.rows[n]['rhat']:.3f}, {summary.rows[n]['ess'] or 0:,.0f} effective draws)"
            for n in bad
        )
        message = f"The chains have not mixed well enough for {listing(shown, 3)}. "
        notices.append(Notice("mixing", message + "Try more --draws and --warmup, or a simpler model.", "unreliable"))
    return notices


def result_notices(model: Model, summary: Summary) -> list[Notice]:
    notices = [alarm.notice(mean) for alarm, mean in zip(model.alarms, summary.alarms) if (mean > alarm.limit).any()]
    rows = {name: summary.rows[name] for name in summary.headline}
    if broken := [name for name, cell in rows.items() if cell["median"] is None and "reason" not in cell]:
        message = (
            f"{listing(broken)} could not be computed: it overflows or is undefined. "
            f"Check the priors and the expression."
        )
        notices.append(Notice("undefined", message, "unreliable"))
    if long := [
        name
        for name, cell in rows.items()
        if cell["estimate"] is None and cell["upper"] is not None and "median_stratum" not in cell
    ]:
        notices.append(
            Notice("long-tail", f"The upper tail of {listing(long)} is too long for a mean or SD. Use the median.")
        )
    total = rows.get("total")
    if (
        total
        and total["lower"] is not None
        and (total["upper"] is None or total["upper"] > 50 * max(total["lower"], 1))
    ):
        message = "The total's interval spans more than a factor of 50, so the priors decide it more than the data do. "
        notices.append(
            Notice(
                "uninformed", message + "Look for long gaps, added strata, or catches far from any trial.", "unreliable"
            )
        )
    return notices + unidentified(summary.rows)


def unidentified(rows: dict[str, dict[str, Any]]) -> list[Notice]:
    by_reason: dict[str, list[str]] = {}
    for name, cell in rows.items():
        if cell["median"] is None and cell["estimate"] is None and "reason" in cell and "median_stratum" not in cell:
            by_reason.setdefault(cell["reason"], []).append(name)
    return [
        Notice("not-identified", f"No estimate of {listing(names, 4)}. {why}", "note")
        for why, names in by_reason.items()
    ]


def variables(model: Model, summary: Summary) -> list[Variable]:
    found = []
    for key, q, draws in zip(summary.names, model.quantities, summary.values):
        if q.reasons is not None and q.hidden is not None:
            draws = np.where(((q.reasons != "") | q.hidden).reshape(q.node.shape), np.nan, draws)
        kept = [axis for axis in q.node.axes if not axis.is_placeholder]
        found.append(
            Variable(key, {a.name: list(a.labels) for a in kept}, draws.reshape(*draws.shape[:2], *map(len, kept)))
        )
    return found
