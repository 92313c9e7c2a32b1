"""SVI beside NUTS, for the first result of each study. Prints tables for docs/benchmarks.md."""

from __future__ import annotations

import contextlib
import io
import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import budgets
import measure
import numpy as np
import pandas as pd
import rivers_weekly

from mrlang.analysis.fit import Options, sample_posterior
from mrlang.api.study import make_source
from mrlang.cli import arguments, commands
from mrlang.cli.main import main as command
from mrlang.compiler import check
from mrlang.engine.prepare import prepare
from mrlang.graph.model import Model
from mrlang.language.loading.source import Design, library_models, open_study

# A quick look is close if its median and its interval's width are within these shares of NUTS's.
CLOSE = (0.05, 0.25)
# The verdict's limits were set on seasons from 1,000 up.
FIRST_SEASON = 0
HEADER = ["Looks", "Trusted and close", "Rejected", "Off but trusted", "Median", "Width", "CPU", "Clock"]


@dataclass(frozen=True)
class Fit:
    figures: np.ndarray  # The median and the width.
    trusted: bool
    seconds: np.ndarray  # Of the processor, and by the clock.


@dataclass(frozen=True)
class Look:
    off: np.ndarray
    trusted: bool
    speed: np.ndarray  # How many times quicker than NUTS.

    @property
    def close(self) -> bool:
        return bool((abs(self.off) <= CLOSE).all())


def fit(model: Model, options: Options) -> Fit:
    start = np.array([time.process_time(), time.perf_counter()])
    posterior = sample_posterior(model, options)[1]
    seconds = np.array([time.process_time(), time.perf_counter()]) - start
    first = posterior.summary.rows[posterior.summary.headline[0]]
    trusted = not any(notice.level == "unreliable" for notice in posterior.notices)
    return Fit(np.array([first["median"], first["upper"] - first["lower"]]), trusted, seconds)


def looks(model: Model, seeds: range, long_reference: bool = True) -> list[Look]:
    """A default fit by NUTS sets the time. It is pooled with one twice as long, since its own error would count too."""
    prepare(model)
    quick = [fit(model, Options("svi", seed=seed)) for seed in seeds]
    default = fit(model, Options(seed=1))
    figures = default.figures
    if long_reference:
        figures = (figures + 2 * fit(model, Options(seed=2, draws=2000, target_accept=0.9)).figures) / 3
    return [Look(x.figures / figures - 1, x.trusted, default.seconds / x.seconds) for x in quick]


def scores(found: list[Look]) -> list[object]:
    median, width = np.median([look.off for look in found], axis=0)
    return [
        len(found),
        sum(look.trusted and look.close for look in found),
        sum(not look.trusted for look in found),
        sum(look.trusted and not look.close for look in found),
        f"{median:+.1%}",
        f"{width:+.0%}",
        *(f"{statistics.median(look.speed[which] for look in found):.1f}" for which in (0, 1)),
    ]


def rows(groups: Iterator[tuple[str, list[Look]]]) -> Iterator[list[object]]:
    every: list[Look] = []
    for name, found in groups:
        every += found
        yield [name, *scores(found)]
    yield ["All", *scores(every)]


def study(words: list[str], folder: Path) -> Model:
    with contextlib.chdir(folder):
        return check(commands._source(arguments.parse(["fit", *words])))[0]


def cases(data: Path, seeds: int) -> Iterator[tuple[str, list[Look]]]:
    for name, words in measure.cases(data).items():
        if "--method" not in words:
            yield name.partition(" ")[2], looks(study(words, data), range(seeds))


def samples(seeds: int) -> Iterator[tuple[str, list[Look]]]:
    for name in library_models():
        with tempfile.TemporaryDirectory() as scratch:
            with contextlib.redirect_stdout(io.StringIO()):
                command(["new", name, scratch])
            model = study(["study.mr"], Path(scratch))
        yield f"`{name}`", looks(model, range(seeds), long_reference=False)


def rivers(model: str, seasons: int) -> Iterator[tuple[str, list[Look]]]:
    """An empty `Design` keeps a place for a trial in every stratum, so that seasons share their compiled code."""
    for name, river in rivers_weekly.RIVERS.items():
        found = []
        for seed in range(FIRST_SEASON, FIRST_SEASON + seasons):
            source = make_source(*open_study(model), pd.DataFrame(river(seed).table), None, {})
            found += looks(check(replace(source, design=Design()))[0], range(seed, seed + 1))
        yield f"`{name}`", found


def large(data: Path, seeds: int, seasons: int) -> Iterator[tuple[str, list[Look]]]:
    with tempfile.TemporaryDirectory() as scratch:
        budgets.write_years(Path(scratch, "years.csv"), 30, 500_000)
        budgets.write_seasons(Path(scratch), seasons)
        studies = {
            "Bresle, 43 years": ["hierarchical_resight", data / "bresle" / "years.csv"],
            "30 years of 500,000 fish": ["hierarchical_resight", "years.csv"],
            "300 days with travel": ["pspline_lognormal", data.parent / "faults" / "long-season" / "days.csv"],
            f"{seasons} seasons of 365 days": ["seasons.mr"],
            "`examples/tornionjoki.mr`": [measure.HERE.parent / "examples" / "tornionjoki.mr"],
        }
        for name, words in studies.items():
            yield name, looks(study(list(map(str, words)), Path(scratch)), range(seeds), long_reference=False)


def main() -> None:
    parser = measure.arguments(__doc__, ["cases", "samples", "rivers", "large"])
    parser.add_argument("--seasons", type=int, default=20, help="of each river")
    given = parser.parse_args()
    if "cases" in given.only:
        measure.table("Reference cases", ["Case", *HEADER], rows(cases(given.data, 1 if given.quick else 5)))
    if "samples" in given.only:
        measure.table("The library's samples", ["Model", *HEADER], rows(samples(1 if given.quick else 3)))
    for model in ("pspline", "smolt_run") if "rivers" in given.only else ():
        measure.table(f"`{model}`", ["River", *HEADER], rows(rivers(model, 1 if given.quick else given.seasons)))
    if "large" in given.only:
        found = large(given.data, *((1, 2) if given.quick else (3, 20)))
        measure.table("Large studies", ["Study", *HEADER], rows(found))


if __name__ == "__main__":
    main()
