"""The data of three agencies' models as JAGS takes them, each with a rough `start`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from peers.studies import Data


def granite(folder: Path) -> Data:
    weeks, origins = (pd.read_csv(folder / "lower-granite" / f"{name}.csv") for name in ("weeks", "origins"))
    counts = origins.pivot(index="week", columns="origin", values="fish")
    counts = counts[[*counts.columns.drop("hatchery"), "hatchery"]].dropna().loc[lambda x: x.sum(axis=1) > 0]
    run = np.maximum(weeks.window, weeks.trapped.fillna(0)) + 10.0
    start = {"first_run": run[0], "log_run": [np.nan, *np.log(run[1:])], "sd": np.ones(4), "r": 10}
    data = {name: weeks[name].to_numpy() for name in weeks.columns.drop("week")}
    data["tags_possible"] = weeks.tags_possible.fillna(0)
    return data | {"origins": counts, "sampled": counts.index, "sizes": counts.sum(axis=1), "start": start}


def pelly(folder: Path) -> Data:
    years, ages = (pd.read_csv(folder / "pelly" / f"{name}.csv") for name in ("years", "ages"))
    counts, run = ages.pivot(index="year", columns="age", values="fish"), years.spawners + years.harvest
    start = {"log_recruits": np.full(len(years) + 3, np.log(run.mean() / 1000)), "log_s_msy": 2.5, "tau": 4}
    start |= {"taken": (years.harvest / run).clip(0.02, 0.98), "unevenness": 0.3}
    data = {name: years[name].to_numpy() for name in years.columns.drop("year")}
    return data | {"years": len(years), "ages": counts, "sizes": counts.sum(axis=1), "start": start}


def smolts(folder: Path) -> Data:
    main, side = (
        pd.read_csv(folder / "sacramento-survival" / f"{name}.csv", dtype={"history": str})
        for name in ("mainstem", "tributary")
    )
    batches = main.batch_number.max(), side.batch_number.max()
    rows = pd.concat([main, side.assign(history="00" + side.history, batch_number=side.batch_number + batches[0])])
    seen = np.array([list(map(int, history)) for history in rows.history])
    first, each = seen.argmax(1), np.arange(len(rows))
    reach_of, span = np.tile([1, 2, 3, 3], (len(rows), 1)), np.tile([1, 0.88, 1.7, 1.1], (len(rows), 1))
    reach_of[len(main) :, 2], span[each, first] = 3 + side.river, rows.first_reach
    data = {"seen": seen, "first": first + 1, "last": 5 - seen[:, ::-1].argmax(1), "reach_of": reach_of, "span": span}
    data |= {"count": rows["count"], "tries": rows["count"], "year": rows.year - rows.year.min() + 1}
    start = {"sd_heard": [np.nan, 1, 1, 1, 1], "sd_batch": [1, 1]}
    return data | {"batch": rows.batch_number, "kind": np.repeat([1, 2], batches), "start": start}


READERS: dict[str, Callable[[Path], Data]] = {f.__name__: f for f in (granite, pelly, smolts)}
