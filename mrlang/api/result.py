"""A finished fit."""

from __future__ import annotations

import copy
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mrlang.analysis.record import Record
from mrlang.errors import error, printable, suggest
from mrlang.report import wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fitted:
    """All that a `Result` offers from its own record."""

    def __init__(self, record: Record) -> None:
        self._record = record

    def __repr__(self) -> str:
        warnings = (f"{w['level']}: {w['message']}" for w in wording.notices(self._record) if w["level"] != "note")
        lines = [
            self._record.summary["title"],
            *wording.answers(self._record),
            *wording.timing(self._record),
            wording.verdict(self._record),
            *warnings,
        ]
        return printable("\n".join(filter(None, lines)))

    def _repr_html_(self) -> str:
        from mrlang.report.page import fragment

        return fragment(self._record)

    @property
    def reliable(self) -> bool:
        """False where the command line would exit with status 3."""
        return self._record.reliable

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints: estimates, diagnostics, warnings, checks and timings."""
        return copy.deepcopy(self._record.summary)

    def summary(self) -> pd.DataFrame:
        """One row for each estimate. What does not exist is NaN."""
        frame = pd.DataFrame.from_dict(self._record.estimates, orient="index").rename_axis("name")
        return frame.astype(dict.fromkeys(frame.columns[:8], float))

    def draws(self) -> pd.DataFrame:
        """One column for each row of `summary`, and one row for each chain and draw."""
        record = self._record
        if not record.variables:
            raise error(None, "a classical or maximum likelihood estimate has no draws.", "Fit by `nuts` or `svi`.")
        columns: dict[str, Any] = {}
        for variable in record.variables:
            flat = variable.draws.reshape(-1, max(1, variable.draws[0, 0].size))
            columns |= dict(zip(record.about["columns"][variable.key], flat.T))
        index = pd.MultiIndex.from_product(map(range, record.variables[0].draws.shape[:2]), names=["chain", "draw"])
        return pd.DataFrame({name: columns[name] for name in record.estimates}, index=index)

    def plots(self) -> list[str]:
        """The names that `plot` takes."""
        from mrlang.report import plots

        return list(plots.available(self._record))

    def plot(self, name: str | None = None) -> Figure:
        """A matplotlib figure. The default is the report's first."""
        from mrlang.report import plots

        names = self.plots()
        if (name := name or next(iter(names), "")) not in names:
            raise error(None, f"this result has no plot `{name}`.", suggest(name, names, "plots"))
        return plots.draw(self._record, name)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write summary.json, summary.csv, by-stratum.csv, posterior.nc and report.html."""
        from mrlang.report import storage

        storage.save(self._record, Path(folder), force)
