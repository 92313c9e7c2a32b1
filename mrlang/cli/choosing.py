"""What `compare` and `predict` show and write."""

from __future__ import annotations

import json
from typing import Any

from mrlang import files
from mrlang.analysis.record import central, interval_title
from mrlang.cli.display import _interval, _notices, _say, _table
from mrlang.report.labels import capital
from mrlang.report.wording import number

FILES = ("models.csv", "averaged.csv", "compare.json")
_NUMBERS = ("estimate", "sd", "lower", "median", "upper", "reason")
_MOST_ROWS = 60


def _scores(result: dict[str, Any], row: dict[str, Any]) -> dict[str, Any]:
    if "criterion" in result:
        scores = {result["criterion"]: row["qaicc"], "Difference": row["difference"], "Weight": row["weight"]}
        return {"Parameters": row["parameters"]} | {title: f"{x:,.2f}" for title, x in scores.items()}
    if "weight" not in row:
        return {}
    return {
        "LOO difference (SE)": f"{row['elpd_difference']:.1f} ({row['elpd_difference_se']:.1f})",
        "Pareto k > 0.7": f"{row['unreliable_units']}/{row['units']}",
        "DIC": number(row["dic"], 5),
        "pD": number(row["pd"]),
        "Weight": f"{row['weight']:.2f}",
    }


def show_comparison(result: dict[str, Any]) -> None:
    """Where the fits lead with different results, only their averages are worth a place beside a ranking."""
    fits, interval = result["fits"], interval_title(result["level"])
    averaged = {name: cell for name, cell in result.get("averaged", {}).items() if central(cell) is not None}
    differ = len({row["result"] for row in fits}) > 1
    titles = [] if differ and averaged else ["Result", "Estimate"] if differ else [capital(fits[0]["result"])]
    rows = (
        [
            row["fit"] + " (not reliable)" * (not row["reliable"]),
            *[*[row["result"]] * differ, number(row["median"]), _interval(row)] * bool(titles),
            *_scores(result, row).values(),
        ]
        for row in fits
    )
    _table(["Fit", *titles, *[interval] * bool(titles), *_scores(result, fits[0])], rows, left=max(len(titles), 1))
    if averaged:
        cells = ([name, number(central(x)), number(x["sd"]), _interval(x)] for name, x in averaged.items())
        error = "Unconditional SE" if "criterion" in result else "SD"
        _table(["Averaged over the fits", "Estimate", error, interval], list(cells)[:_MOST_ROWS])
    if len(averaged) > _MOST_ROWS:
        _say(f"These are the first {_MOST_ROWS}. --out DIR writes them all.")
    for note in result["notes"]:
        _say(note, "dim")


def as_files(result: dict[str, Any]) -> dict[str, files.Content]:
    header, averaged = list(result["fits"][0]), result.get("averaged", {})
    models = files.csv_text(header, ([row[name] for name in header] for row in result["fits"]))
    means = files.csv_text(["name", *_NUMBERS], ([name, *map(cell.get, _NUMBERS)] for name, cell in averaged.items()))
    return dict(zip(FILES, ("\ufeff" + models, "\ufeff" + means, json.dumps(result, indent=1))))


def show_prediction(result: dict[str, Any], folder: str | None) -> None:
    rows, over = [row for row in result["rows"] if row["estimate"] is not None], result["over"]
    strata = list(rows[0])[: list(rows[0]).index(over)]
    cells = ([*map(row.get, strata), f"{row[over]:g}", number(row["estimate"]), _interval(row)] for row in rows)
    _table([*strata, over, capital(result["rate"]), interval_title(result["level"])], list(cells)[:_MOST_ROWS], left=0)
    if len(rows) > _MOST_ROWS:
        _say(f"These are the first {_MOST_ROWS} rows. To pick a stratum, add --at {(strata or ['NAME'])[0]}=LABEL.")
    held = "".join(
        f"`{name}` is {x:g}. " if isinstance(x, float) else f"`{name}` is {x}. " for name, x in result["at"].items()
    )
    _say(f"{held}Any other covariate is at its mean.")
    _notices(result["warnings"])
    _say(f"The table and its plot are in {folder}." if folder else "--out DIR saves the table, with a plot.", "dim")
