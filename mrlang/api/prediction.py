"""A rate over a range of a covariate."""

from __future__ import annotations

import copy
import json
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from mrlang import files
from mrlang.errors import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = ("prediction.csv", "prediction.png", "prediction.json")


class Predicted:
    """Made by `Study.predict`."""

    def __init__(self, result: dict[str, Any], inputs: tuple[Path | None, ...]) -> None:
        self._result, self._inputs = result, inputs

    def __repr__(self) -> str:
        warnings = (f"{w['level']}: {w['message']}" for w in self._result["warnings"] if w["level"] != "note")
        return printable("\n".join([self.table().to_string(index=False), *warnings]))

    @property
    def reliable(self) -> bool:
        """False where the command line would exit with status 3."""
        return self._result["reliable"]

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return copy.deepcopy(self._result)

    def table(self) -> pd.DataFrame:
        """A row for each value of the covariate, in each of the rate's other strata."""
        return pd.DataFrame(self._result["rows"]).astype(dict.fromkeys(("estimate", "sd", "lower", "upper"), float))

    def plot(self) -> Figure:
        from mrlang.report.curves import prediction_plot

        return prediction_plot(self._result)

    def save(self, folder: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write prediction.csv, prediction.png and prediction.json."""
        from mrlang.report.plots import image

        rows = self._result["rows"]
        table = "\ufeff" + files.csv_text(list(rows[0]), (list(row.values()) for row in rows))
        contents: list[files.Content] = [table, image(self.plot(), "png", 300), json.dumps(self._result, indent=1)]
        files.save(Path(folder), dict(zip(FILES, contents)), force, self._inputs)
