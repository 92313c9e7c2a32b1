"""SVI beside NUTS on every Bayesian reference case, for the first result of each."""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import statistics
from pathlib import Path
from typing import Any

import measure
import numpy as np

from mrlang.cli.main import main as command

SVI_SEEDS, NUTS_SEEDS = 10, 3


def fit(arguments: list[str], method: str, seed: int) -> dict[str, Any]:
    with contextlib.redirect_stdout(io.StringIO()) as out:
        command(["fit", *arguments, "--method", method, "--seed", str(seed), "--checks", "none", "--json"])
    result = json.loads(out.getvalue())
    first = next(iter(result["estimates"].values()))
    return result | {"figures": np.array([first["median"], first["upper"] - first["lower"]])}


def row(name: str, arguments: list[str]) -> tuple[object, ...]:
    exact = [fit(arguments, "nuts", seed) for seed in range(NUTS_SEEDS)]
    quick = [fit(arguments, "svi", seed) for seed in range(SVI_SEEDS)]
    off = np.array([x["figures"] for x in quick]) / np.mean([x["figures"] for x in exact], axis=0) - 1
    missed, refused = (abs(off) > [0.03, 0.2]).any(1), np.array([not x["diagnostics"]["reliable"] for x in quick])
    unit = statistics.median(x["seconds"]["inference"] for x in exact)
    own, checks = (statistics.median(x["seconds"][part] for x in quick) / unit for part in ("inference", "checks"))
    median, width = np.median(off, axis=0)
    figures = f"{median:+.1%}", f"{width:+.0%}", f"{own:.2f}", f"{own + checks:.2f}"
    return name.partition(" ")[2], *figures, missed.sum(), refused.sum(), (missed & ~refused).sum()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=measure.DATA, help="the folder of cases.json")
    data = parser.parse_args().data
    cases = {name: arguments for name, arguments in measure.cases(data).items() if "classical" not in arguments}
    header = ["Case", "Median", "Width", "Time", "With its diagnostic", "Misses", "Exits 3", "Misses with exit 0"]
    with contextlib.chdir(data):
        measure.table(f"SVI against NUTS, over {SVI_SEEDS} seeds", header, (row(*case) for case in cases.items()))


if __name__ == "__main__":
    main()
