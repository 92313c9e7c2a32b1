"""A finished fit, as plain data: all that a report needs, and all that is saved."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrlang.analysis.headline import first_row, in_order
from mrlang.language.loading.source import Source

SUMMARY_FORMAT = 1
USUAL_LEVEL = 0.95


def central(cell: dict[str, Any]) -> float | None:
    """The figure that is printed: the median, or the estimate where there is none."""
    return cell.get("estimate") if cell.get("median") is None else cell["median"]


def interval_title(level: float) -> str:
    return f"{100 * level:g}% interval"


@dataclass(frozen=True)
class Variable:
    """Draws by chain, draw and strata. Cells that have no estimate are NaN."""

    key: str
    strata: dict[str, list[Any]]
    draws: np.ndarray


@dataclass
class Record:
    summary: dict[str, Any]  # What --json prints.
    about: dict[str, Any]  # The model in words, its priors, and the data that plots show.
    source: Source
    variables: list[Variable] = field(default_factory=list)
    log_likelihood: list[Variable] = field(default_factory=list)
    diverging: np.ndarray | None = None

    @property
    def estimates(self) -> dict[str, dict[str, Any]]:
        return self.summary["estimates"]

    @property
    def reliable(self) -> bool:
        return self.summary["diagnostics"]["reliable"]

    @property
    def level(self) -> float:
        """Of its intervals."""
        return self.summary.get("level", USUAL_LEVEL)

    @property
    def headline(self) -> str:
        """The name of the estimate that leads. Release 1.0 did not say which results were the study's own."""
        keys = in_order(self.about["headline"], self.about.get("own_results", ["escapement"]))
        return first_row(keys, self.about["rows"], self.estimates) or ""

    def family(self, key: str) -> dict[str, dict[str, Any]]:
        """The rows of one quantity, such as `abundance` or `abundance[wild]`, in order."""
        return {name: self.estimates[name] for name in self.about["rows"].get(key, [])}
