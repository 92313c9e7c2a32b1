"""Score the intervals of the models of marked animals, and of their textbook forms, on the studies of populations.py.

Each fit is one short chain with no checks, which gives the ends of an interval to a few percent of its width.
"""

from __future__ import annotations

import io

import measure
import numpy as np
import pandas as pd
from populations import POPULATIONS, Study

import mrlang

SHORT = {"chains": 1, "warmup": 250, "draws": 500, "target_accept": 0.8, "checks": "none", "cores": 1, "seed": 1}


def intervals(study: Study, textbook: bool) -> np.ndarray:
    """The lower end, the median and the upper end of each result that has them, as shares of its truth."""
    tables = {name: pd.read_csv(io.StringIO(text), dtype=str) for name, text in study.tables.items()}
    options = {"method": "classical"} if textbook and study.model == "two_event" else SHORT
    rows = mrlang.load(study.model, data=tables, textbook=textbook, **study.settings).fit(**options).summary()
    rows["median"] = rows["median"].fillna(rows["estimate"])
    ends = rows.loc[list(study.truth), ["lower", "median", "upper"]].div(pd.Series(study.truth), axis=0)
    return ends.dropna().to_numpy(float)


def scores(name: str, studies: int, textbook: bool) -> list[str]:
    lower, median, upper = np.vstack([intervals(POPULATIONS[name](seed), textbook) for seed in range(studies)]).T
    covers = np.mean((lower <= 1) & (upper >= 1))
    return [f"{covers:.0%}", f"{np.median(upper - lower):.0%}", f"{np.median(median) - 1:+.0%}"]


def main() -> None:
    parser = measure.arguments(__doc__, list(POPULATIONS))
    parser.add_argument("--studies", type=int, default=20)
    options = parser.parse_args()
    studies = 1 if options.quick else options.studies
    header = ["Population", "Covers", "Width", "Bias", "Textbook covers", "Width", "Bias"]
    rows = ([f"`{name}`", *scores(name, studies, False), *scores(name, studies, True)] for name in options.only)
    measure.table(f"{studies} studies of each population", header, rows)


if __name__ == "__main__":
    main()
