"""Run mrlang beside JAGS, NumPyro and stock Pyro, and hold it to its speed targets."""

from __future__ import annotations

import operator
import shutil
import sys
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import measure
import pandas as pd
from measure import MRLANG, Failed, probe, run, say, table
from peers import fits
from peers.fits import Fit

STUDIES = {
    "trinity": "core trinity",
    "conne": "traps conne nonparametric",
    "tornionjoki": "traps tornionjoki schooling",
    "oir": "years spawners hierarchical",
    "yukon": "genetic yukon ar1",
    "wind": "general wind steelhead",
}
PEERS = ("JAGS", "NumPyro", "Pyro")
FIRST, AGAIN, IMPORT = "mrlang, first run", "mrlang, code cached", "`import pyro`"
JAGS_SECONDS, PYRO_SECONDS, SEEDS, ROUNDS = 25, 16, 5, 11
_TESTS = {"at least": operator.ge, "at most": operator.le}
Row = tuple[object, ...]


def target(name: str, ratio: float, test: str, bound: float, note: str = "") -> Row:
    return name, float(ratio), f"{test} {bound:g}", measure.verdict(_TESTS[test](ratio, bound)) + note


def present_peers(given: Namespace) -> list[str]:
    absent = {} if shutil.which("jags") else {"JAGS": "there is no `jags` command"}
    try:
        run([given.peer_python, "-c", "import importlib.util as u; raise SystemExit(not u.find_spec('numpyro'))"])
    except Failed:
        absent["NumPyro"] = "give --peer-python an interpreter that has peers/requirements.txt installed"
    for name in absent.keys() & given.peers:
        print(f"\n{name} is skipped: {absent[name]}.")
    return [name for name in given.peers if name not in absent]


def fit_all(study: str, given: Namespace, cache: Path) -> tuple[dict[str, Fit | str], dict[str, float]]:
    """Each tool's fit, or why there is none; and mrlang's gradient times."""
    fit, scale = measure.cases(given.data)[STUDIES[study]], given.long * (0.1 if given.quick else 1)
    if study == "wind":
        # The study has no total of its own, so every tool is scored on the sum of the years' runs.
        cache.mkdir()
        (cache / "wind.mr").write_text(f'use "{(given.data / fit[0]).as_posix()}"\nreport total = sum(run)\n')
        fit = [str(cache / "wind.mr")]
    caches = [cache / str(k) for k in range(1 if given.quick else SEEDS)]
    results: dict[str, Fit | str] = {name: fits.by_mrlang(fit, given.data, caches) for name in (FIRST, AGAIN)}
    costs = probe("costs", *fit, folder=given.data, cache=caches[0])
    for ours in results.values():
        ours.gradient = costs["native"]
    warmup = 200 if given.quick else 300
    peers = {
        "JAGS": partial(fits.by_jags, study, given.data, JAGS_SECONDS * scale),
        "NumPyro": partial(fits.by_numpyro, study, given.data, given.peer_python, warmup, int(2000 * scale)),
        "Pyro": partial(fits.by_pyro, fit, given.data, costs, PYRO_SECONDS * scale),
    }
    for name in given.peers:
        say(f"{study}: {name}")
        try:
            results[name] = peers[name]()
        except Failed as problem:
            results[name] = str(problem)
    return results, costs


def describe(name: str, fit: Fit | str, ours: Fit) -> Row:
    if isinstance(fit, str):
        return name, *[None] * 10, fit
    interval = "{median:,.0f} ({lower:,.0f} to {upper:,.0f})".format(**fit.total)
    state = ["reference" if name in (FIRST, AGAIN) else "agrees" if fit.agrees(ours) else "differs"]
    state += ["not converged"] * (not fit.converged)
    speed = fit.whole, fit.sampling, fit.total["ess"], fit.rate(), fit.rate("ess_tail"), fit.gradient * 1e6
    return name, *speed, fit.megabytes, f"{fit.total['rhat']:.3f}", fit.divergences, interval, ", ".join(state)


def ratios(study: str, results: dict[str, Fit | str], costs: dict[str, float]) -> Iterator[Row]:
    ours, jags, rival = (results.get(name) for name in (AGAIN, "JAGS", "NumPyro"))

    def against(peer: Fit, name: str, ratio: float, bound: float) -> Row:
        if peer.converged and not peer.agrees(ours):
            return f"{name}: {study}", None, f"at least {bound:g}", "not compared: the posteriors differ"
        note = " (the peer did not converge)" * (not peer.converged) + " (mrlang did not converge)" * (
            not ours.converged
        )
        return target(f"{name}: {study}", ratio, "at least", bound, note)

    if isinstance(jags, Fit):
        yield against(jags, "ESS per second, against JAGS", ours.rate() / jags.rate(), 1)
    if isinstance(rival, Fit):
        yield against(rival, "ESS per second, against NumPyro", ours.rate() / rival.rate(), 1)
        yield against(rival, "Gradient, against NumPyro", rival.gradient / ours.gradient, 1)
    yield target(f"Sampling on two cores, against one: {study}", costs["two cores"], "at least", 1.7)


def compare(study: str, given: Namespace, scratch: Path) -> list[Row]:
    results, costs = fit_all(study, given, scratch / study)
    header = ["Tool", "Command (s)", "Sampling (s)", "Bulk ESS", "Bulk ESS/s", "Tail ESS/s", "Gradient (µs)"]
    header += ["Memory (MB)", "R-hat", "Divergences", "Total: median (95%)", "Posterior"]
    table(study.title(), header, (describe(name, fit, results[AGAIN]) for name, fit in results.items()))
    return list(ratios(study, results, costs))


def startup(given: Namespace, scratch: Path) -> Iterator[Row]:
    """A machine's speed drifts, so each round times the import beside every command, from an empty cache."""
    model, path, *rest = measure.cases(given.data)[STUDIES["trinity"]]
    frame, corrected = pd.read_csv(given.data / path), scratch / "corrected.csv"
    frame.loc[1, ["recaptured", "unmarked"]] += 1
    frame.to_csv(corrected, index=False)
    commands = {
        "Whole Trinity command, first run": ([MRLANG, "fit", model, path, *rest], 2.5),
        "The same command again": ([MRLANG, "fit", model, path, *rest], 1.5),
        "The same with corrected counts": ([MRLANG, "fit", model, corrected, *rest], 1.5),
        "`mrlang --help`": ([MRLANG, "--help"], 0.1),
        "`mrlang check`": ([MRLANG, "check", model, path, *rest], 0.8),
    }

    def timed(cache: Path) -> dict[str, float]:
        seconds = {name: run(command, given.data, cache).seconds for name, (command, _) in commands.items()}
        return {IMPORT: measure.import_seconds(1), **seconds}

    rounds = pd.DataFrame(timed(scratch / f"startup{k}") for k in range(1 if given.quick else ROUNDS))
    table("Start-up", ["Command", "Seconds"], rounds.median().items())
    for name, (_, bound) in commands.items():
        yield target(f"{name}, over {IMPORT}", (rounds[name] / rounds[IMPORT]).median(), "at most", bound)


def scaling(given: Namespace, scratch: Path) -> Iterator[Row]:
    strata, seasons = (38, 2) if given.quick else (380, 5)
    sizes = {"strata": [(1, strata), (1, 10 * strata)], "seasons": [(seasons, 38), (10 * seasons, 38)]}
    costs = {size: probe("scaling", *size, cache=scratch / "scaling") for pair in sizes.values() for size in pair}
    header = ["Seasons", "Strata", "Gradient (µs)", "Compile (s)", "Peak memory (MB)", "Above the imports (MB)"]
    rows = [(*size, x["gradient"] * 1e6, x["compile"], x["peak"], x["added"]) for size, x in costs.items()]
    table("Scaling", header, rows)
    for name, (small, large) in sizes.items():
        for key, words in {"gradient": "gradient time", "compile": "compile time", "peak": "peak memory"}.items():
            yield target(f"Ten times the {name}: {words}", costs[large][key] / costs[small][key], "at most", 12)


def main() -> None:
    parts = {**{study: partial(compare, study) for study in STUDIES}, "startup": startup, "scaling": scaling}
    parser = measure.arguments(__doc__, list(parts))
    parser.add_argument("--peer-python", type=lambda x: str(Path(x).absolute()), default=sys.executable, metavar="PATH")
    parser.add_argument("--peers", nargs="*", choices=PEERS, default=PEERS, help="the peers to run")
    parser.add_argument("--long", type=float, nargs="?", const=10, default=1, help="multiply the peers' budgets (10)")
    given, rows = parser.parse_args(), []
    print(f"# Speed on {measure.CORES} cores{', from a quick run that measures nothing' * given.quick}")
    given.peers = present_peers(given)
    with tempfile.TemporaryDirectory() as scratch:
        for name in given.only:
            say(name)
            try:
                rows += parts[name](given, Path(scratch))
            except Failed as problem:
                rows.append((name, None, None, problem))
    table("Targets", ["Measure", "Ratio", "Target", "Result"], sorted(rows, key=lambda row: row[0].split(":")[0]))


if __name__ == "__main__":
    main()
