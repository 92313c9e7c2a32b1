"""Set fits side by side, rank them by PSIS-LOO and DIC or by AICc, and weigh them."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import optimize, special

from mrlang.analysis.averaging import averaged
from mrlang.analysis.levels import from_scale
from mrlang.analysis.record import Record
from mrlang.errors import error
from mrlang.graph.estimates import Scale
from mrlang.inference import importance

_NOTES = (
    "LOO leaves out one unit at a time: a trial with all its recaptures, a stratum's catch, a year, "
    "or a genetic sample.",
    "DIC and pD depend on what is summed out and on the sampler's coordinates. Abundance is summed out here, so they "
    "differ from BTSPAS's. Compare them only between models that sum out the same things.",
)
_WEIGHTS_NOTE = "The weights are those of the mixture of fits that predicts best (stacking), so like fits share theirs."
_AIC_NOTE = (
    "The lowest {} is best, and fits within about 2 of it do as well. Parameters are counted if the data identify "
    "them, or put them at a boundary. Random effects count through their SDs."
)


def _scores(record: Record) -> tuple[dict[str, Any], np.ndarray]:
    terms = np.concatenate([v.draws.reshape(-1, v.draws.shape[-1]) for v in record.log_likelihood], axis=1).T
    weights, k = importance.smooth(-terms)
    pointwise = special.logsumexp(terms, b=weights, axis=1)
    mean_deviance = -2 * terms.sum(0).mean()
    complexity = mean_deviance - record.about["deviance_at_mean"]
    scores = {"elpd_loo": pointwise.sum(), "dic": mean_deviance + complexity, "pd": complexity}
    unreliable = {"units": len(k), "unreliable_units": int((k > importance.RELIABLE_K).sum())}
    return {name: float(x) if np.isfinite(x) else None for name, x in scores.items()} | unreliable, pointwise


def _stacked(pointwise: np.ndarray) -> np.ndarray:
    """The weights that give the highest LOO score (Yao, Vehtari, Simpson and Gelman 2018), from a row for each fit."""
    chances, count = np.exp(pointwise - pointwise.max(0)) + 1e-300, len(pointwise)
    best = optimize.minimize(
        lambda w: (-np.log(w @ chances).sum(), -(chances / (w @ chances)).sum(1)),
        np.full(count, 1 / count),
        jac=True,
        method="SLSQP",
        bounds=[(1e-12, 1)] * count,
        constraints=optimize.LinearConstraint(np.ones(count), 1, 1),
        tol=1e-10,
    )
    return best.x / best.x.sum()


def _by_aic(rows: list[dict[str, Any]], records: list[Record], c_hat: float) -> dict[str, Any]:
    """As in MARK, c-hat is not counted as a parameter. Without a sample size there is no correction for a small one."""
    found = [record.summary["likelihood"] for record in records]
    size = min(filter(None, (x.get("sample_size") for x in found)), default=None)
    # An earlier release's log likelihood may hold a constant that today's leaves out.
    logs = np.array([x["log_likelihood"] - record.about.get("constant", 0.0) for x, record in zip(found, records)])
    counts = np.array([x["parameters"] for x in found])
    spare = np.full(len(rows), np.inf) if size is None else size - counts - 1.0
    if (spare <= 0).any():
        cause = f"this fit has {counts.max()} parameters for a sample of {size:g}, so it has no AICc."
        raise error(rows[counts.argmax()]["fit"], cause, "Leave it out, or let fewer things vary.")
    penalty = 2 * counts + 2 * counts * (counts + 1) / spare
    aic, score = 2 * (counts - logs), penalty - 2 * logs / c_hat
    columns = {"log_likelihood": logs, "parameters": counts, "aic": aic, "aic_difference": aic - aic.min()}
    columns |= {"aic_weight": special.softmax(-aic / 2), "aicc": penalty - 2 * logs, "qaicc": score}
    columns |= {"difference": score - score.min(), "weight": special.softmax(-score / 2)}
    for number, (row, record) in enumerate(zip(rows, records)):
        row |= {name: column[number].item() for name, column in columns.items()} | _widened(record, c_hat)
    criterion = "Q" * (c_hat > 1) + "AIC" + "c" * bool(size)
    notes = [_AIC_NOTE.format(criterion) + (f" The sample size is {size:,.0f}, as MARK counts it." if size else "")]
    if c_hat > 1:
        notes.append(f"Errors and intervals are widened for a c-hat of {c_hat:g}.")
    elif failed := [x for x in records[0].summary["tests"] if x.get("c_hat") and not x.get("passed", True)]:
        notes.append(f"The tests of fit give a c-hat of {failed[0]['c_hat']:.2f}. To allow for it, give --c-hat.")
    ranked = sorted(rows, key=lambda row: row["qaicc"])
    about = {"criterion": criterion, "sample_size": size, "c_hat": c_hat, "notes": notes}
    return {"format": 1, "fits": ranked, "averaged": averaged(records, columns["weight"], c_hat), **about}


def _widened(record: Record, c_hat: float) -> dict[str, float | None]:
    cell, scale = record.estimates[record.headline], record.about.get("scales", {}).get(record.headline, ())
    if c_hat == 1 or cell["sd"] is None:
        return {}
    return from_scale(cell | {"sd": cell["sd"] * c_hat**0.5}, Scale(*scale), record.level)


def check_c_hat(c_hat: Any, method: str, rank: bool) -> None:
    if c_hat is None:
        return
    if isinstance(c_hat, bool) or not isinstance(c_hat, int | float) or not 1 <= c_hat < np.inf:
        raise error(None, f"`c_hat` cannot be {c_hat!r}.", "Give a number, 1 or more. For an estimate below 1, use 1.")
    if method != "ml" or not rank:
        raise error(None, "`c_hat` is for ranking fits by maximum likelihood.", "Use `--method ml`, or leave it out.")


def _units(record: Record) -> list[Any]:
    return record.about.get("units") or [list(v.strata.values()) for v in record.log_likelihood]


def _same_data(first: Record, second: Record) -> bool:
    """A result saved by release 1.0 has only the first of these digests."""
    shared = {"data", "data_with_totals"} & first.about.keys() & second.about.keys()
    return all(first.about[key] == second.about[key] for key in shared)


def compare(records: dict[str, Record], rank: bool = True, c_hat: float | None = None) -> dict[str, Any]:
    if len(records) < 2:
        raise error(None, "there is only one fit to compare.", "Give two or more, or some settings to --vary.")
    check_c_hat(c_hat, next(iter(records.values())).summary["method"], rank)
    rows = []
    for name, record in records.items():
        cell = record.estimates[record.headline]
        middle = cell["estimate"] if cell["median"] is None else cell["median"]
        ends = {"median": middle, "lower": cell["lower"], "upper": cell["upper"]}
        rows.append({"fit": name, "result": record.headline, **ends, "reliable": record.reliable})
    if not rank:
        return {"format": 1, "fits": rows, "notes": []}
    (first, reference), advice = (
        next(iter(records.items())),
        "To see only the estimates, add --no-rank (`rank=False` in Python).",
    )
    for name, record in records.items():
        if not _same_data(record, reference):
            raise error(name, f"this fit and {first} are of different data, so they cannot be ranked.", advice)
        if not record.log_likelihood and record.summary["method"] != "ml":
            fix = f"Fit it by `nuts`, with checks on and no saved fit in its model, or by `ml`. {advice}"
            raise error(name, "this fit has no log likelihood to rank it by.", fix)
        if record.summary["method"] != reference.summary["method"]:
            cause = f"this fit and {first} are by different methods, so they cannot be ranked."
            raise error(name, cause, f"Fit both by `nuts`, or both by `ml`. {advice}")
        if _units(record) != _units(reference):
            raise error(name, f"this fit and {first} pool the data differently, so they cannot be ranked.", advice)
    if reference.summary["method"] == "ml":
        return _by_aic(rows, list(records.values()), float(c_hat or 1))
    scored = [_scores(record) for record in records.values()]
    best = max((pointwise for _, pointwise in scored), key=lambda pointwise: pointwise.sum())
    weights = _stacked(np.array([pointwise for _, pointwise in scored]))
    for row, (scores, pointwise), weight in zip(rows, scored, weights.tolist()):
        gap = pointwise - best
        row |= scores | {
            "elpd_difference": float(gap.sum()),
            "elpd_difference_se": float(gap.std() * np.sqrt(len(gap))),
            "weight": weight,
        }
    notes = [*_NOTES, _WEIGHTS_NOTE]
    if any(row["unreliable_units"] for row in rows):
        notes.append(
            "Where a unit has an effect of its own, its Pareto k is high and LOO is optimistic. "
            "Small differences mean little."
        )
    ranked = sorted(rows, key=lambda row: -row["elpd_difference"])
    return {"format": 1, "fits": ranked, "averaged": averaged(list(records.values()), weights, 1.0), "notes": notes}
