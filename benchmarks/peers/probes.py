"""Measurements of mrlang that need a process of their own. Arguments: a function's name, and a JSON list for it."""

from __future__ import annotations

import json
import resource
import statistics
import sys
import time
import timeit

import numpy as np
import pandas as pd

import mrlang
from mrlang.cli.arguments import parse
from mrlang.engine.artifact import unit_weights
from mrlang.engine.prepare import Engine, prepare
from mrlang.inference import nuts

_PAIRS = 7
_SEASONS = """
data data
strata year = data.year
strata week = data.week
population run[year, week] { log(abundance) ~ pspline(week, by = year) + iid(year, week) }
trap screw catches run {
  catch = data.unmarked
  logit(efficiency) ~ intercept() + iid(year, week)
}
release trials to screw {
  marked = data.released
  recaptures = data.recaptured
}
"""
_CATCHES = """
data catch
data weeks from catch { group by week = week(date) { unmarked = sum(fish) } }
strata week = weeks.week
population run[week] { log(abundance) ~ pspline(week) + iid(week) }
trap screw catches run {
  catch = weeks.unmarked
  efficiency = 0.1
}
"""


def _gradient_seconds(engine: Engine, count: int) -> float:
    """The best of five batches."""
    points = np.random.default_rng(1).uniform(-0.5, 0.5, (count, engine.dimension))
    return min(timeit.repeat(lambda: engine.density(points), number=1, repeat=6)[1:]) / count


def _megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def costs(*fit: str) -> dict[str, float]:
    """Seconds for a native and an eager gradient, gradients for an early iteration, and the gain from two cores."""
    from mrlang.engine.compile import Eager

    given = parse(["fit", *fit])
    tables = {"data": given.table, **given.data} if given.table else given.data
    study = mrlang.load(given.study, tables, **given.set)
    engine = prepare(study._model)[0]

    def sampling(cores: int) -> float:
        return timeit.timeit(lambda: nuts.sample(engine, nuts.Plan(cores=cores), np.random.default_rng(1)), number=1)

    # A machine's speed drifts, so each ratio is the median of pairs that were timed together.
    eager = Eager(study._model, unit_weights(study._model))
    gradients = [(_gradient_seconds(eager, 3), _gradient_seconds(engine, 500)) for _ in range(_PAIRS)]
    slow, fast = sorted(gradients, key=lambda pair: pair[0] / pair[1])[_PAIRS // 2]

    return {
        "native": fast,
        "steps": nuts.sample(engine, nuts.Plan(1, 50, 50), np.random.default_rng(1)).gradients / 100,
        "two cores": statistics.median(sampling(1) / sampling(2) for _ in range(_PAIRS)),
        "eager": slow,
    }


def scaling(seasons: int, weeks: int) -> dict[str, float]:
    """The cost of a simulated study. Compile time and added memory leave the imports out."""
    import mrlang.engine.compile

    rng, (year, week) = np.random.default_rng(1), np.divmod(np.arange(seasons * weeks), weeks)
    chance = rng.beta(10, 90, len(week))
    catch = rng.poisson(chance * np.exp(rng.normal(8 + 2 * np.sin(week / 6), 0.3)))
    frame = pd.DataFrame(
        {"week": week + 1, "released": 300, "recaptured": rng.binomial(300, chance), "unmarked": catch}
    )
    before, start = _megabytes(), time.perf_counter()
    study = mrlang.parse(_SEASONS, frame.assign(year=year + 1970)) if seasons > 1 else mrlang.load("pspline", frame)
    engine = prepare(study._model)[0]
    seconds, peak = time.perf_counter() - start, _megabytes()
    return {"gradient": _gradient_seconds(engine, 50), "compile": seconds, "peak": peak, "added": peak - before}


def reading(path: str, repeats: int) -> dict[str, float]:
    """The best seconds to read catch records and sum them by week."""
    return {"seconds": min(timeit.repeat(lambda: mrlang.parse(_CATCHES, {"catch": path}), number=1, repeat=repeats))}


if __name__ == "__main__":
    function = {f.__name__: f for f in (costs, scaling, reading)}[sys.argv[1]]
    print(json.dumps(function(*json.loads(sys.argv[2]))))
