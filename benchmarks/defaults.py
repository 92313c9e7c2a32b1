"""Time the default fits of marked animals as whole commands from an empty cache, and set some beside JAGS and NumPyro.

usage: python benchmarks/defaults.py [--numpyro PYTHON] [--only real samples large peers] [--quick] [--data DIR]

The peers need Debian's `jags`, and a Python that has the packages in peers/requirements.txt.
"""

from __future__ import annotations

import shlex
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measure import HERE, MRLANG, Failed, arguments, import_seconds, run, table, verdict
from peers import fits
from scipy.special import expit
from simulated_animals import counted, spelled, with_lengths

from mrlang.cli.library import starter
from mrlang.language.loading.source import library_models

_HEADER = ["Study", "Imports of Pyro", "At most", "GB", "At most", "Reliable", "Goal"]
_EXAMPLE = shlex.quote(str(HERE.parent / "examples" / "spawner_recruit.mr"))
REAL = {
    "hares": "closed hare/histories.csv",
    "taxicabs": "closed known-truth/taxicabs.csv",
    "golf tees": "closed known-truth/golf-tees.csv",
    "New York pike": "closed new-york-pike/samples.csv",
    "brook trout": "removal brook-trout/passes.csv",
    "darters": "removal known-truth/darters.csv",
    "trout": "removal known-truth/trout.csv",
    "Paxson whitefish": "two_event paxson/event-1.csv --data second=paxson/event-2.csv",
    "kokanee": "two_event kokanee/counts.csv",
    "dippers": "cjs dipper/dipper.inp",
    "wolves": "cjs wolves/histories.csv",
    "capsids": "jolly_seber capsid/m-array.csv",
    "Frome pike": "age_jolly_seber frome-pike/statistics.csv",
    "Lewis carcasses": "popan lewis-2019/statistics.csv",
    "Butte carcasses": "popan butte-2022/tagged.csv --data chops=butte-2022/chops.csv",
    "geese": "multistate geese/histories.csv",
    "voles": "robust_design meadow-vole/histories.csv --data occasions=meadow-vole/occasions.csv",
    "Lemhi tags": "river_survival lemhi-2021/detections.csv --data sites=lemhi-2021/sites.csv",
    "Tumwater tags": "river_survival tumwater/tag-history.csv --data sites=tumwater/parent-child.csv",
    "Skagit tags": "multistate skagit/histories.csv",
    "mallards": "dead_recovery mallards/recoveries.csv --data releases=mallards/releases.csv",
    "storks": "live_dead storks/histories.csv",
    "black ducks": "known_fate black-ducks/histories.csv",
    "mallard nests": "nest_survival mallard-nests/nests.csv",
    "moths": "pradel moths/histories.csv",
    "crossbills": "occupancy crossbills/sites.csv --set visits=3",
    "Sacramento smolts": "sacramento-survival/study.mr",
}
_IMPORTS = {"hares": 6, "Sacramento smolts": 15}
# For each study: our arguments, the result that is compared, the peer, and how many times as fast we should be.
PEERS = {
    "granite": ("lower-granite/study.mr", "total", "JAGS", 20),
    "smolts": (REAL["Sacramento smolts"], "reach[1]", "JAGS", 20),
    "pelly": (f"{_EXAMPLE} --data years=pelly/years.csv --data ages=pelly/ages.csv", "s_msy", "JAGS", 20),
    "hares": (REAL["hares"], "animals.capture_sd", "NumPyro", 3),
    "wolves": (REAL["wolves"], "survival[1]", "NumPyro", 3),
}


def timed(name: str, command: str, folder: Path, unit: float, imports: float, gigabytes: float = 1) -> list:
    with tempfile.TemporaryDirectory() as cache:
        try:
            done = run([MRLANG, *shlex.split(command), "--json", "--seed", 1], folder, Path(cache))
        except Failed as problem:
            return [name, None, imports, None, gigabytes, None, problem]
    ratio, size = done.seconds / unit, done.megabytes / 1000
    is_reliable = done.json["diagnostics"]["reliable"] if "diagnostics" in done.json else None
    met = ratio <= imports and size <= gigabytes and is_reliable is not False
    return [name, ratio, imports, size, gigabytes, is_reliable, verdict(met)]


def real(given: Namespace, _scratch: Path, unit: float) -> Iterator[list]:
    for name, fit in list(REAL.items())[: 1 if given.quick else None]:
        yield timed(name, f"fit {fit}", given.data, unit, _IMPORTS.get(name, 10))


def samples(given: Namespace, scratch: Path, unit: float) -> Iterator[list]:
    models = [name for name, text in library_models().items() if "\n# Sample:" in text]
    for name in models[: 1 if given.quick else None]:
        for file, text in (files := starter(name)).items():
            (scratch / file).write_text(text, encoding="utf-8")
        yield timed(name, f"fit {next(file for file in files if file.endswith('.mr'))}", scratch, unit, 10)


def _unequal_fish(count: int, days: int) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    caught = rng.random((count, days)) < expit(-2.5 + rng.normal(0, 0.7, (count, 1)) + rng.normal(0, 0.3, days))
    return counted(spelled(caught[caught.any(1)]))


def large(given: Namespace, scratch: Path, unit: float) -> Iterator[list]:
    part = 100 if given.quick else 1
    with_lengths(1, 100_000 // part, 8)[0]["data"].to_csv(scratch / "many.csv", index=False)
    with_lengths(1, 8000 // part, 50)[0]["data"].to_csv(scratch / "long.csv", index=False)
    _unequal_fish(2000, 50 // min(part, 10)).to_csv(scratch / "days.csv", index=False)
    lengths, dippers = "--set survival_covariates=length", shlex.quote(str(given.data / "dipper" / "dipper.inp"))
    twelve = "--vary survival_by=none,time,group,[time,group] --vary capture_by=none,time,group"
    studies = {
        "`cjs`, 100,000 fish by 8 occasions": (f"fit cjs many.csv {lengths} --set capture_by=none", 80, 2),
        "`cjs`, 8,000 fish by 50 occasions": (f"fit cjs long.csv {lengths}", 120, 1.5),
        "The same as the textbook model": (f"fit cjs long.csv {lengths} --set textbook=true", 25, 1.5),
        "`closed`, 2,000 unequal fish by 50 days": ("fit closed days.csv", 20, 1),
        "Twelve `cjs` models of the dippers by `ml`": (f"compare cjs {dippers} {twelve} --method ml", 3, 1),
    }
    for name, (command, imports, gigabytes) in studies.items():
        yield timed(name, command, scratch, unit, imports, gigabytes)


def peers(given: Namespace, scratch: Path) -> Iterator[list]:
    for name, (fit, result, peer, goal) in PEERS.items():
        ours = fits.by_mrlang(shlex.split(fit), given.data, [scratch / name] * (1 if given.quick else 3), result)
        if peer == "JAGS":
            theirs = fits.by_jags(name, given.data, 1 if given.quick else 20)
        else:
            theirs = fits.by_numpyro(name, given.data, given.numpyro, 400, 400 if given.quick else 4000)
        ratio, agrees = ours.rate() / theirs.rate(), theirs.agrees(ours)
        met = verdict(ratio >= goal) if agrees else "not compared: the posteriors differ"
        yield [name, result, peer, ours.rate(), theirs.rate(), theirs.converged, ratio, goal, met]


def main() -> None:
    parts = {part.__name__: part for part in (real, samples, large)}
    parser = arguments(__doc__, [*parts, "peers"])
    parser.add_argument("--numpyro", default=sys.executable, help="a Python that has NumPyro")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in (name for name in parts if name in given.only):
            unit = import_seconds(1 if given.quick else 5)
            table(f"{name}, where `import pyro` takes {unit:.2f} s", _HEADER, parts[name](given, Path(scratch), unit))
        if "peers" in given.only:
            header = ["Study", "Result", "Peer", "Our ESS/s", "Its ESS/s", "It converged", "Ratio", "At least", "Goal"]
            table("Effective draws a second, warm-up included", header, peers(given, Path(scratch)))


if __name__ == "__main__":
    main()
