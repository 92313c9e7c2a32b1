"""`smolt_run` beside the P-spline models on real seasons. Prints the table in docs/benchmarks.md.

usage: python benchmarks/rivers_real.py [--data DIR] [--only SEASON ...]
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

from measure import arguments, table

import mrlang
from mrlang.report.wording import cells

# Each season's tables, the P-spline model that reads them, and the settings that both models get.
SEASONS: dict[str, tuple[dict[str, str], str, dict[str, Any]]] = {
    "trinity": ({"data": "trinity-2003/weeks.csv"}, "pspline", {"jumps_after": [22, 39]}),
    "trinity-as-recorded": ({"data": "trinity-2003/as-recorded.csv"}, "pspline", {}),
    "battle-creek": ({"data": "battle-creek/season-2010.csv"}, "pspline", {}),
    "fallback": ({"data": "fallback/strata.csv"}, "pspline_nonparametric", {"available": [40, 66]}),
    "conne": ({"data": "conne-1987/strata.csv"}, "pspline_nonparametric", {}),
    "conne-thinned": ({"data": "conne-1987-thinned/strata.csv"}, "pspline_nonparametric", {}),
    "tornionjoki": (
        {"data": "tornionjoki-2001/days.csv", "recaptures": "tornionjoki-2001/recaptures.csv"},
        "pspline_nonparametric",
        {},
    ),
}


def row(name: str, folder: Path) -> list[str]:
    tables, spline, settings = SEASONS[name]
    found = [name]
    for model in (spline, "smolt_run"):
        study = mrlang.load(model, data={key: folder / path for key, path in tables.items()}, **settings)
        result = study.fit(seed=1, progress=False).to_dict()
        middle, interval, _ = cells(result["estimates"]["total"])
        warnings = dict.fromkeys(f"`{w['code']}`" for w in result["warnings"] if w["level"] != "note")
        found += [f"{middle} ({interval})", ", ".join(warnings)]
    return found


if __name__ == "__main__":
    options = arguments(__doc__, list(SEASONS)).parse_args()
    header = ["Season", "P-spline", "Its warnings", "`smolt_run`", "Its warnings"]
    table("Real seasons", header, (row(name, options.data) for name in options.only))
