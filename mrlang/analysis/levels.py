"""Intervals at another level. A fit is always judged by its 95% intervals, so the level never changes a verdict."""

from __future__ import annotations

import contextlib
import datetime
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from scipy import special

from mrlang.analysis.record import Record
from mrlang.analysis.summary import strata_of_time
from mrlang.errors import InputError, error
from mrlang.graph.axes import Axis
from mrlang.graph.estimates import Scale
from mrlang.inference.convergence import quantile
from mrlang.tables.labels import show

# A posterior whose draws are not kept is kept as these quantiles.
GRID = np.linspace(0, 1, 401)


def as_level(given: Any) -> float:
    """90 and 0.9 both mean 90%."""
    level = float(given) if isinstance(given, Real) else np.nan
    level = round(level / 100 if level > 1 else level, 9)
    if not 0.5 <= level <= 0.999:
        raise error(None, f"`level` cannot be {given!r}.", "Give a level from 50% to 99.9%, such as 90% or 0.9.")
    return level


def tails(level: float) -> list[float]:
    return [round((1 - level) / 2, 12), round((1 + level) / 2, 12)]


def from_draws(draws: np.ndarray, level: float) -> dict[str, float | None]:
    ordered = np.sort(draws[~np.isnan(draws)].astype(float))[None]
    return _ends([quantile(ordered, share)[0] for share in tails(level)])


def from_scale(cell: dict[str, Any], scale: Scale, level: float) -> dict[str, float | None]:
    return _ends(scale.interval(cell["estimate"], cell["sd"], special.ndtri(tails(level)[1])))


def _ends(ends: Any) -> dict[str, float | None]:
    return {name: float(x) if np.isfinite(x) else None for name, x in zip(("lower", "upper"), ends)}


def at_level(record: Record, level: float | None) -> Record:
    if level is None or (level := as_level(level)) == record.level:
        return record
    rows = _of_draws(record, level) if record.variables else _of_scales(record, level)
    estimates = {name: cell | rows.get(name, {}) for name, cell in record.estimates.items()}
    for name in (name for name in rows if "median_stratum" in estimates[name]):
        estimates[name] |= strata_of_time(estimates[name], _clock(record, record.estimates[name]))
    summary: dict[str, Any] = record.summary | {"level": level, "estimates": estimates}
    if (textbook := summary.pop("textbook", None)) and (grid := record.about.get("textbook_quantiles")):
        summary["textbook"] = textbook | _ends(np.interp(tails(level), GRID, np.array(grid, float)))
    return replace(record, summary=summary)


def _clock(record: Record, time: dict[str, Any]) -> Axis:
    """The strata along which this time was given its labels."""
    listed = record.about.get("clocks") or [strata["labels"] for strata in record.about["strata"] if strata["ordered"]]
    for axis in (Axis("", as_typed(labels)) for labels in listed):
        if strata_of_time(time, axis).items() <= time.items():
            return axis
    raise _too_old()


def as_typed(labels: list[str]) -> list[Any]:
    for read in (float, datetime.date.fromisoformat):
        with contextlib.suppress(ValueError):
            typed: list[Any] = list(map(read, labels))
            if list(map(show, typed)) == labels:
                return typed
    return labels


def _has_interval(cell: dict[str, Any]) -> bool:
    return cell["lower"] is not None or cell["upper"] is not None


def _of_draws(record: Record, level: float) -> dict[str, dict[str, Any]]:
    rows = {}
    for variable in record.variables:
        columns = variable.draws.reshape(-1, max(1, variable.draws[0, 0].size)).T
        for name, draws in zip(record.about["columns"][variable.key], columns):
            if name in record.estimates and _has_interval(record.estimates[name]):
                rows[name] = from_draws(draws, level)
    return rows


def _of_scales(record: Record, level: float) -> dict[str, dict[str, Any]]:
    scales = record.about.get("scales", {})
    cells = {name: cell for name, cell in record.estimates.items() if _has_interval(cell)}
    if not cells.keys() <= scales.keys():
        raise _too_old()
    return {name: from_scale(cell, Scale(*scales[name]), level) for name, cell in cells.items()}


def _too_old() -> InputError:
    cause = "this result was saved by an earlier mrlang, without what another level needs."
    return error(None, cause, "Fit it again at that level, as with `mrlang fit FOLDER --level 90%`.")
