"""A set of classical estimates, as it is gathered."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mrlang.errors import Notice
from mrlang.graph.axes import Axes, cell_labels, cell_strata

Z = 1.959963984540054


class Scale(NamedTuple):
    """The range of a result, which decides how its normal interval is bent. The ends may be arrays."""

    least: Any = -np.inf
    most: Any = np.inf
    is_count: Any = False
    is_bent: bool = True

    def interval(self, estimate: Any, sd: Any, z: float = Z) -> np.ndarray:
        """Normal on the logit scale between two ends, on the log scale above one, and otherwise as it is.

        A count takes the log-normal that has its CV (Chao 1987), which stays near 0 where hardly any animal was missed.
        """
        least, most, estimate = (np.asarray(x, float) for x in (self.least, self.most, estimate))
        sides = np.reshape([-z, z], (2,) + (1,) * estimate.ndim)
        with np.errstate(all="ignore"):
            reach, above, span = sides * sd, estimate - least, most - least
            share = above / span
            logit = least + span / (1 + (1 - share) / share * np.exp(-reach / (above * (1 - share))))
            on_log_scale = np.where(self.is_count, np.sqrt(np.log1p((sd / above) ** 2)), sd / above)
            ends = np.where(np.isfinite(most), logit, least + above * np.exp(sides * on_log_scale))
        is_inside = np.isfinite(least) & (estimate > least) & (estimate < most) & self.is_bent
        return np.where(is_inside, ends, np.clip(estimate + reach, least, most))


def indexed(name: str, labels: tuple[str, ...]) -> str:
    return f"{name}[{','.join(labels)}]" if labels else name


def by_cell(name: str, axes: Axes, values: np.ndarray, prefix: tuple[str, ...] = ()) -> dict[str, float]:
    """The finite values, each under the name of its row."""
    cells = zip(cell_labels(axes), values.ravel().tolist())
    return {indexed(name, prefix + labels): x for labels, x in cells if math.isfinite(x)}


def row(reason: str = "", **fields: Any) -> dict[str, Any]:
    """One entry of `estimates`, with null for whatever does not exist."""
    numbers = dict.fromkeys(("estimate", "sd", "lower", "median", "upper", "ess", "ess_tail", "rhat")) | fields
    cleaned = {key: float(x) if x is not None and math.isfinite(x) else None for key, x in numbers.items()}
    return cleaned | ({"reason": reason} if reason else {})


@dataclass
class Classical:
    description: str
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)
    cells: dict[str, dict[str, str]] = field(default_factory=dict)
    headline: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    tests: list[dict[str, Any]] = field(default_factory=list)
    scales: dict[str, Scale] = field(default_factory=dict)

    def add(
        self,
        name: str,
        axes: Axes,
        value: Any,
        variance: Any,
        reasons: Any = "",
        hidden: Any = False,
        least: float = 0.0,
    ) -> None:
        """Intervals are the estimate plus and minus 1.96 standard errors."""
        shape = np.shape(value)
        cells = (
            np.broadcast_to(x, shape).ravel() for x in (value, variance, np.asarray(reasons, dtype=object), hidden)
        )
        for strata, x, square, reason, hide in zip(cell_strata(axes), *cells):
            if hide:
                continue
            labels = tuple(strata.values())
            self.cells[indexed(name, labels)] = strata
            if reason or not np.isfinite(x):
                self.rows[indexed(name, labels)] = row(reason or "There were no recaptures to estimate it from.")
                continue
            sd = math.sqrt(square) if 0 <= square < math.inf else math.nan
            why = "" if sd >= 0 else "The recaptures are too few for a standard error."
            scale = self.scales[indexed(name, labels)] = Scale(float(least), is_bent=False)
            lower, upper = scale.interval(x, sd)
            self.rows[indexed(name, labels)] = row(why, estimate=x, sd=sd, lower=lower, upper=upper)


@dataclass(frozen=True)
class Estimator:
    """A block's classical estimator. It applies if the study's observations all belong to the blocks that it `covers`.

    `run` is given a function that maximises the study's own likelihood, for estimators with no closed form.
    """

    covers: frozenset[str]
    run: Callable[[Callable[[], Classical]], Classical]
