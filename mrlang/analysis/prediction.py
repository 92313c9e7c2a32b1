"""Fit a study with a rate over a range of a covariate among its results, and give that rate as a table."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from mrlang.analysis.fit import Options, fit
from mrlang.analysis.record import central
from mrlang.compiler import check
from mrlang.errors import error
from mrlang.inference.nuts import Progress
from mrlang.language.loading.source import Prediction, Source
from mrlang.language.predicting import PREDICTED

_MOST_POINTS = 200


def predict(source: Source, asked: Prediction, options: Options, progress: Progress | None) -> dict[str, Any]:
    """Each of the `rows` has its strata, the covariate, and the rate with its interval."""
    _check(asked, options)
    record = fit(*check(replace(source, prediction=asked)), options, progress)
    rows = []
    for name, cell in record.family(PREDICTED).items():
        strata = record.about["cells"][name]
        numbers = {"estimate": central(cell), **{part: cell[part] for part in ("sd", "lower", "upper")}}
        rows.append(strata | {asked.over: float(strata[asked.over])} | numbers)
    if all(row["estimate"] is None for row in rows):
        why = next(iter(record.family(PREDICTED).values())).get("reason", "")
        raise error(None, f"there is no estimate of `{asked.rate}`. {why}", "Let fewer things vary.")
    about = {"rate": asked.rate, "over": asked.over, "at": dict(asked.at), "reliable": record.reliable}
    kept = {key: record.summary[key] for key in ("method", "seed", "level", "warnings")}
    return {"format": 1, **about, **kept, "rows": rows}


def _check(asked: Prediction, options: Options) -> None:
    if options.method == "classical":
        raise error(None, "classical estimates have no covariates.", "Use `ml` or `nuts`.")
    if asked.over in ("estimate", "sd", "lower", "upper"):
        raise error(None, f"the table of predictions has a column `{asked.over}` of its own.", "Rename the covariate.")
    if not isinstance(asked.points, int) or not 2 <= asked.points <= _MOST_POINTS:
        raise error(None, f"`points` cannot be {asked.points!r}.", f"Give a whole number from 2 to {_MOST_POINTS}.")
    ends = asked.range
    are_numbers = all(isinstance(end, int | float) and abs(end) < float("inf") for end in ends)
    if ends and not (len(ends) == 2 and are_numbers and ends[0] < ends[1]):
        raise error(None, f"`range` cannot be {list(ends)}.", "Give the lowest value and then the highest.")
