"""A finished fit."""

from __future__ import annotations

import copy
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from mrlang import files
from mrlang.analysis.record import Record
from mrlang.errors import error, printable, suggest
from mrlang.report import wording
from mrlang.report.sheets import summary_table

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
        """One row for each estimate, led by `reported`, the figure that is printed. What does not exist is NaN."""
        header, rows = summary_table(self._record)
        return pd.DataFrame(rows, columns=header).set_index("name").astype(dict.fromkeys(header[1:10], float))

    def at_level(self, level: float | None) -> Self:
        """The same fit with intervals at another level, such as 0.9."""
        from mrlang.analysis.levels import at_level

        return type(self)(at_level(self._record, level))

    def methods(self) -> str:
        """The report's methods paragraph."""
        from mrlang.report.methods import paragraph

        return paragraph(self._record)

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

    def report(self, file: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the report as a web page or a Word document, as the name ends in .html or .docx."""
        from mrlang.report.page import page
        from mrlang.report.word import as_named

        path = Path(file)
        content = as_named(path, lambda for_word: page(self._record, for_word))
        files.save(path.parent, {path.name: content}, force, self._record.source.inputs)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write summary.json, summary.csv, by-stratum.csv, posterior.nc and report.html."""
        from mrlang.report import storage

        storage.save(self._record, Path(folder), force)
