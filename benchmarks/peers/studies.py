"""The studies as plain arrays, with the settings of their reference cases."""

from __future__ import annotations

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

Data = dict[str, Any]


def logit(x: Any) -> Any:
    return np.log(x / (1 - x))


def _read(path: Path) -> dict[str, np.ndarray]:
    with path.open(newline="") as file:
        return {name: np.array(cells) for name, *cells in zip(*csv.reader(file))}


def _numbers(table: dict[str, np.ndarray], *names: str) -> Data:
    return {name: np.array([float(cell or "nan") for cell in table[name]]) for name in names}


def _cubic_basis(count: int) -> np.ndarray:
    inner = np.arange(5.0, count, 4) if count >= 8 else [(count + 1) / 2]
    knots, x = np.r_[[0.0] * 4, inner, [count + 1.0] * 4], np.arange(1.0, count + 1)[:, None]
    basis = ((knots[:-1] <= x) & (x < knots[1:])) * 1.0
    for degree in (1, 2, 3):
        rising = (x - knots[:-degree]) / np.maximum(knots[degree:] - knots[:-degree], 1e-9)
        basis = rising[:, :-1] * basis[:, :-1] + (1 - rising[:, 1:]) * basis[:, 1:]
    return basis


def _spline(*lengths: int) -> Data:
    """`free` marks the first two coefficients of each segment."""
    parts = [_cubic_basis(length) for length in lengths]
    basis = np.block([[a if a is b else np.zeros((len(a), b.shape[1])) for b in parts] for a in parts])
    return {"basis": basis, "free": np.concatenate([np.arange(part.shape[1]) < 2 for part in parts])}


def trinity(folder: Path) -> Data:
    data = _numbers(_read(folder / "trinity-2003/weeks.csv"), "week", "released", "recaptured", "unmarked")
    week, released, recaptured = data.pop("week"), data["released"], data["recaptured"]
    spread = logit((recaptured + 0.5) / (released + 1)).std(ddof=1)
    prior = {"pooled": logit(recaptured.sum() / released.sum()), "spread": spread}
    return data | prior | _spline(*np.bincount(np.digitize(week, [22, 39], right=True)))


def _journeys(released: np.ndarray, counts: np.ndarray) -> Data:
    """`inside` marks the releases and lags that fall within the season, and `passes` gives their stratum."""
    passes = np.arange(len(counts))[:, None] + np.arange(counts.shape[1])
    inside = (passes < len(counts)) & (released > 0)[:, None]
    pooled = logit(counts.sum() / released.sum())
    return {"counts": counts, "inside": inside, "passes": np.minimum(passes, len(counts) - 1), "pooled": pooled}


def conne(folder: Path) -> Data:
    table = _read(folder / "conne-1987/strata.csv")
    data = _numbers(table, "released", "unmarked")
    counts = np.nan_to_num(np.column_stack(list(_numbers(table, *(n for n in table if n[:3] == "lag")).values())))
    counts = counts[:, : np.flatnonzero(counts.sum(0)).max() + 1]
    return data | _journeys(data["released"], counts) | _spline(len(counts))


def tornionjoki(folder: Path) -> Data:
    days, tags = (_read(folder / "tornionjoki-2001" / name) for name in ("days.csv", "recaptures.csv"))
    data, counts = _numbers(days, "released", "unmarked"), np.zeros((len(days["date"]),) * 2)
    start, end = (np.searchsorted(days["date"], tags[name]) for name in ("released_on", "recaptured_on"))
    np.add.at(counts, (start, end - start), tags["count"].astype(float))
    return data | _journeys(data["released"], counts) | {"concentration": 0.25}


def _thinned(start: int, end: float) -> Data:
    """Every whole number up to `start`, then points whose spacing grows as mrlang's does. No mass lies near `end`."""
    growth, blend = 1 / 8.64, 2.0
    t = np.arange(-start, np.sqrt(2 * (end - start) / growth))
    below, bump = special.ndtr(t / blend), blend * np.exp(-0.5 * (t / blend) ** 2) / np.sqrt(2 * np.pi)
    shift = growth * ((t**2 + blend**2) * below + t * bump) / 2
    return {"points": start + t + shift * (t > -15), "weights": 1 + growth * (t * below + bump)}


def oir(folder: Path) -> Data:
    data = _numbers(_read(folder / "oir/spawners.csv"), "caught", "removed", "marked", "examined", "recaptured")
    caught, removed, marked, examined, recaptured = data.values()
    least = np.maximum(caught, removed + marked + examined - recaptured)
    guess = removed + (marked + 1) * (examined + 1) / (recaptured + 1)
    return data | {"least": least, "guess": guess} | _thinned(int(least.max()) + 21, 4 * guess.max() + 50)


def yukon(folder: Path) -> Data:
    table = _read(folder / "yukon-2019/genetics.csv")
    columns = _numbers(table, "proportion", "sd", "sample_size", "weight").values()
    observed, sd, size, weight = (x.reshape(len(set(table["stratum"])), -1) for x in columns)
    variance = observed * (1 - observed)
    within = (variance**2).sum(1) / (variance * sd**2).sum(1) - 1
    return {
        "observed": observed / observed.sum(1, keepdims=True),
        "precision": (size[:, 0] - 1) / (size[:, 0] / within + 1),
        "weight": weight[:, 0] / weight[:, 0].sum(),
        "stock": list(table["stock"]).index("Canada mainstem"),
        "counted": 101678,
    }


def wind(folder: Path) -> Data:
    table = _read(folder / "wind-steelhead/years.csv")
    data = _numbers(table, "august", "september", "trapped")
    for month in ("august", "september"):
        cv = _numbers(table, f"{month}_cv")[f"{month}_cv"]
        data[f"{month}_sd"] = np.sqrt(np.log1p(np.nan_to_num(cv, nan=1.0) ** 2))
    return data


def _histories(path: Path) -> Data:
    rows = _read(path)
    return {"seen": np.array([list(map(int, history)) for history in rows["history"]])} | _numbers(rows, "count")


def hares(folder: Path) -> Data:
    return _histories(folder / "hare/histories.csv")


def wolves(folder: Path) -> Data:
    return _histories(folder / "wolves/histories.csv")


READERS: dict[str, Callable[[Path], Data]] = {
    f.__name__: f for f in (trinity, conne, tornionjoki, oir, yukon, wind, hares, wolves)
}
