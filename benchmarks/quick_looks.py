"""SVI beside NUTS on every Bayesian reference case. Prints the table in docs/benchmarks.md.

usage: python benchmarks/quick_looks.py DATA_FOLDER
"""

from __future__ import annotations

import contextlib
import io
import json
import sys
from pathlib import Path
from typing import Any

from mrlang.cli.main import main


def fit(arguments: list[str], method: str) -> dict[str, Any]:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        main(["fit", *arguments, "--method", method, "--seed", "1", "--checks", "none", "--json"])
    return json.loads(out.getvalue())


cases = json.loads((Path(sys.argv[1]) / "cases.json").read_text())
print("| Case | Median, SVI against NUTS | Width | Time | Time with its diagnostic | Pareto k | Exit |")
print("|---" * 7 + "|")
with contextlib.chdir(sys.argv[1]):
    for case in (case for case in cases if "classical" not in case["fit"]):
        exact, quick = fit(case["fit"], "nuts"), fit(case["fit"], "svi")
        a, b = (next(iter(result["estimates"].values())) for result in (quick, exact))
        median, width = a["median"] / b["median"] - 1, (a["upper"] - a["lower"]) / (b["upper"] - b["lower"]) - 1
        own, diagnostic = (quick["seconds"][part] / exact["seconds"]["inference"] for part in ("inference", "checks"))
        verdict = f"{quick['diagnostics']['pareto_k']:.2f} | {0 if quick['diagnostics']['reliable'] else 3}"
        name = case["name"].partition(" ")[2]
        print(f"| {name} | {median:+.1%} | {width:+.0%} | {own:.2f} | {own + diagnostic:.2f} | {verdict} |", flush=True)
