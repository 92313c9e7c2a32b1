"""Spatial capture-recapture: its gradient beside TMB's and JAX's, its budgets of time and memory, and how it grows.

usage: python benchmarks/spatial.py [--jax PYTHON] [--only gradients budgets scaling] [--quick] [--data DIR]

It needs R with TMB (Debian's r-cran-tmb), and a Python that has JAX. It stops if the three likelihoods differ.
Gradients are in CPU time. Ours is that of `ml`, which keeps every point of the mask that is within an animal's reach.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import HERE, MRLANG, arguments, import_seconds, run, table, verdict
from scipy.special import gammaln, logit

import mrlang
from mrlang import compiler
from mrlang.engine.prepare import prepare
from mrlang.graph.model import Model

_FILES = {"data": "captures.txt", "traps": "traps.txt", "mask": "mask.csv"}
# Ours reads the chance of capture off between knots, which moves a log likelihood by less than the first.
_AGREE, _TIMES_FASTER = 0.01, 3
_IMPORTS, _MEGABYTES = {"ml": 4, "nuts": 40}, 1500


def _gradient_seconds(model: Model, seconds: float) -> float:
    engine, calls = prepare(model)[0], 0
    points = np.random.default_rng(0).normal(0, 0.1, (10, engine.dimension))
    began = time.process_time()
    while time.process_time() - began < seconds or not calls:
        engine.density(points)
        calls += len(points)
    return (time.process_time() - began) / calls


def _write_for_peers(folder: Path, study: Path, estimates: pd.Series) -> float:
    """Gives the constant that the peers leave out, which is that of the order of the histories."""
    captures, traps = (pd.read_csv(study / _FILES[x], sep=r"\s+", header=None, dtype=str) for x in ("data", "traps"))
    trap = captures[3].map({name: number for number, name in enumerate(traps[0], 1)})
    caught = trap.groupby([captures[1], captures[2].astype(int)]).first().unstack(fill_value=0)
    points = pd.read_csv(study / _FILES["mask"]).to_numpy()
    cell = estimates["expected_abundance"] / estimates["density"] / len(points)
    arrays = {
        "squares": ((traps[[1, 2]].to_numpy(float)[:, None] - points) ** 2).sum(2),
        "caught": caught,
        "numbers": [cell, np.log(estimates["density"]), logit(estimates["g0"]), np.log(estimates["sigma"])],
    }
    for name, values in arrays.items():
        np.savetxt(folder / f"{name}.txt", values, fmt="%.17g")
    return -gammaln(np.unique(caught, axis=0, return_counts=True)[1] + 1).sum()


def gradients(studies: list[Path], folder: Path, jax: str, seconds: float) -> Iterator[list]:
    shutil.copy(HERE / "peers" / "homes.cpp", folder)
    for path in studies:
        study = mrlang.load("spatial", data={name: path / file for name, file in _FILES.items()}, textbook=True)
        result = study.fit(method="ml")
        ours = result.to_dict()["likelihood"]["log_likelihood"]
        constant = _write_for_peers(folder, path, result.summary()["estimate"])
        commands = (["Rscript", HERE / "peers" / "homes_tmb.R"], [jax, HERE / "peers" / "homes_jax.py"])
        peers = [json.loads(run([*x, folder, seconds]).output.strip().splitlines()[-1]) for x in commands]
        if (gap := max(abs(peer["log_likelihood"] + constant - ours) for peer in peers)) > _AGREE:
            sys.exit(f"The log likelihoods of {path.name} differ: {ours}, {peers}.")
        own = _gradient_seconds(compiler.without_priors(study._model, study._source)[0], seconds)
        times = [1e3 * x for x in (own, *(peer["seconds"] for peer in peers))]
        ratio = min(times[1:]) / times[0]
        yield [path.name, f"{ours:.3f}", f"{gap:.0e}", *times, ratio, verdict(ratio >= _TIMES_FASTER)]


def budgets(data: Path, folder: Path, is_quick: bool) -> Iterator[list]:
    """Each fit starts with nothing compiled."""
    unit = import_seconds(3)
    listed = (case for name in ("cases.json", "coming.json") for case in json.loads((data / name).read_text()))
    for number, case in enumerate([case for case in listed if case["fit"][0] == "spatial"][: 1 if is_quick else None]):
        words = case["fit"][: case["fit"].index("--method")]
        fits = {
            method: run(
                [MRLANG, "fit", *words, "--method", method, "--json", "--seed", 1], data, folder / f"{number}-{method}"
            )
            for method in _IMPORTS
        }
        most = max(fit.megabytes for fit in fits.values())
        met = most <= _MEGABYTES and all(fit.seconds <= _IMPORTS[method] * unit for method, fit in fits.items())
        reliable = all(fit.json["diagnostics"]["reliable"] for fit in fits.values())
        yield [case["name"], *(fit.seconds / unit for fit in fits.values()), most, verdict(met and reliable)]


def _trapped(density: float, side: int, spacing: float) -> dict[str, pd.DataFrame]:
    """A square grid of detectors 40 m apart, for five nights, with a mask that reaches 120 m beyond it."""
    rng, width = np.random.default_rng(0), 40.0 * (side - 1) + 240
    traps = 40.0 * np.argwhere(np.ones((side, side))) + 120
    homes = rng.uniform(0, width, (round(density * width**2 / 1e4), 2))
    chance = 0.2 * np.exp(-((homes[:, None] - traps) ** 2).sum(2) / (2 * 25**2))
    caught = np.argwhere(rng.random((5, *chance.shape)) < chance) + 1
    return {
        "data": pd.DataFrame(caught, columns=["occasion", "id", "trap"]),
        "traps": pd.DataFrame(traps, columns=["x", "y"]).assign(trap=np.arange(len(traps)) + 1),
        "mask": pd.DataFrame(spacing * (np.argwhere(np.ones((int(width / spacing),) * 2)) + 0.5), columns=["x", "y"]),
    }


def _measure_one(density: float, side: int, spacing: float) -> None:
    tables = _trapped(density, side, spacing)
    study = mrlang.load("spatial", data=tables, detector="proximity", textbook=True)
    seconds = _gradient_seconds(compiler.without_priors(study._model, study._source)[0], 0.3)
    print(json.dumps([tables["data"].id.nunique(), len(tables["traps"]), len(tables["mask"]), 1e3 * seconds]))


def scaling(is_quick: bool) -> Iterator[list]:
    designs = [(10, 8, 16), (40, 8, 16), (160, 8, 16), (10, 8, 8), (10, 8, 4), (10, 24, 16)]
    for design in designs[: 1 if is_quick else None]:
        done = run([sys.executable, __file__, "--one", json.dumps(design)])
        yield [*(f"{x:,}" for x in done.json[:3]), done.json[3], done.megabytes]


def main() -> None:
    parser = arguments(__doc__, ["gradients", "budgets", "scaling"])
    parser.add_argument("--jax", default=sys.executable, help="a Python that has JAX")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["MRLANG_CACHE"] = str(folder / "cache")
        if "gradients" in options.only:
            studies = [options.data / x for x in ("spatial-demo", "deer-mice", "possums")[: 1 if options.quick else 3]]
            header = ["Study", "Log likelihood", "Gap", "mrlang, ms", "TMB, ms", "JAX, ms", "Times the faster", "Goal"]
            table("One gradient", header, gradients(studies, folder, options.jax, 0.05 if options.quick else 2))
        if "budgets" in options.only:
            header = ["Case", "By `ml`, in imports of Pyro (4)", "By default (40)", "MB (1,500)", "Goal"]
            table("Whole fits", header, budgets(options.data, folder, options.quick))
        if "scaling" in options.only:
            table("Larger studies", ["Animals", "Traps", "Points", "Gradient, ms", "MB"], scaling(options.quick))


if __name__ == "__main__":
    _measure_one(*json.loads(sys.argv[2])) if sys.argv[1:2] == ["--one"] else main()
