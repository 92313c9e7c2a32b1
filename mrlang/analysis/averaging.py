"""Average each result over several fits, so that its error allows for not knowing which model is right."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from mrlang.analysis.levels import from_scale, tails
from mrlang.analysis.record import Record
from mrlang.graph.estimates import Scale, indexed, row
from mrlang.inference import importance

# A result is averaged over the fits that give it, if those that do not have less than this weight between them.
_LITTLE_WEIGHT = 0.01
_MOST_CELLS = 5_000


def averaged(records: Sequence[Record], weights: np.ndarray, c_hat: float) -> dict[str, dict[str, Any]]:
    """The results that every fit leads with. One that is constant in a fit stands for each stratum of the others."""
    keys = [key for key in records[0].about["headline"] if all(record.family(key) for record in records)]
    rows = {}
    for key in keys:
        for name, owns in _finest(records, key):
            cells = [record.estimates.get(own, {}) for record, own in zip(records, owns)]
            if any("median_stratum" in cell for cell in cells):
                continue
            has = np.array([cell.get("estimate") is not None or cell.get("median") is not None for cell in cells])
            # Where no fit that tells this stratum apart can give it, as for capture at the start, it does not exist.
            is_own = np.array([own == name for own in owns])
            if (lacking := weights[~has].sum()) > _LITTLE_WEIGHT or (is_own.any() and not (has & is_own).any()):
                rows[name] = row(f"Fits with {lacking:.0%} of the weight have no estimate of it.")
                continue
            fits = [(record, own) for record, own, is_given in zip(records, owns, has) if is_given]
            shares = weights[has] / weights[has].sum()
            rows[name] = _of_draws(fits, shares) if records[0].variables else _of_estimates(fits, shares, c_hat)
    return rows


def _finest(records: Sequence[Record], key: str) -> Iterator[tuple[str, list[str]]]:
    """Each crossing of the strata that any fit has: its name, and that of the row which holds it in each fit."""
    tables = [{name: record.about["cells"].get(name, {}) for name in record.family(key)} for record in records]
    labels: dict[str, dict[str, None]] = {}
    for table in sorted(tables, key=lambda table: -len(next(iter(table.values())))):
        for axis, label in (pair for cell in table.values() for pair in cell.items()):
            labels.setdefault(axis, {})[label] = None
    if np.prod([len(x) for x in labels.values()]) > _MOST_CELLS:
        return
    names = [{frozenset(cell.items()): name for name, cell in table.items()} for table in tables]
    axes = [set(next(iter(table.values()))) for table in tables]
    stem, inside = next(iter(tables[0])).partition("[")[0], key.partition("[")[2].removesuffix("]")
    for crossing in product(*labels.values()):
        pairs = list(zip(labels, crossing))
        owns = [by.get(frozenset(pair for pair in pairs if pair[0] in own), "") for by, own in zip(names, axes)]
        if all(owns):
            yield indexed(stem, (*filter(None, [inside]), *crossing)), owns


def _of_estimates(fits: list[tuple[Record, str]], weights: np.ndarray, c_hat: float) -> dict[str, Any]:
    """Burnham and Anderson 2004, equation 4. An estimate at a boundary has no error of its own, as in MARK."""
    cells = [record.estimates[name] for record, name in fits]
    values, errors = (np.array([cell[part] or 0.0 for cell in cells]) for part in ("estimate", "sd"))
    mean = weights @ values
    result = {"estimate": mean, "sd": np.sqrt(weights @ (c_hat * errors**2 + (values - mean) ** 2))}
    scales = (record.about.get("scales", {}).get(name) for record, name in fits)
    scale = Scale(*next(filter(None, scales), ()))
    return row("", **result, **from_scale(result, scale, fits[0][0].level))


def _of_draws(fits: list[tuple[Record, str]], weights: np.ndarray) -> dict[str, Any]:
    """The mixture of the posteriors."""
    parts = [_draws(record, name) for record, name in fits]
    values = np.concatenate(parts)
    each = np.concatenate([np.full(len(part), weight / len(part)) for part, weight in zip(parts, weights)])
    low, high = tails(fits[0][0].level)
    lower, median, upper = importance.weighted_quantiles(values, each, [low, 0.5, high])[0]
    mean = each @ values
    return row(estimate=mean, sd=np.sqrt(each @ (values - mean) ** 2), lower=lower, median=median, upper=upper)


def _draws(record: Record, name: str) -> np.ndarray:
    variable = next(x for x in record.variables if name in record.about["columns"][x.key])
    columns = record.about["columns"][variable.key]
    values = variable.draws.reshape(-1, len(columns))[:, columns.index(name)].astype(float)
    return values[np.isfinite(values)]
