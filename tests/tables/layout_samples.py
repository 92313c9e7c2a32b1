"""One small study in each layout, as a crew would first type it, and what a model makes of a set of files."""

import io

import numpy as np
import pandas as pd
from support import SAMPLES

import mrlang


def sample(name):
    return pd.read_csv(SAMPLES / f"simulated-{name}.csv", dtype={"history": str})


def typed(text):
    return pd.read_csv(io.StringIO(text.replace(" ", "\n")))


def _animals():
    rng = np.random.default_rng(1)
    marks = (rng.random((70, 4)) < 0.45).astype(int)
    return marks[marks.any(1)]


MARKS = _animals()
STRINGS = ["".join(map(str, row)) for row in MARKS]
HISTORIES = pd.Series(STRINGS).value_counts().sort_index().rename_axis("history").reset_index(name="count")
WIDE = pd.DataFrame(MARKS, columns=["2019", "2020", "2021", "2022"])
CAPTURES = pd.DataFrame(np.argwhere(MARKS) + (101, 1), columns=["id", "occasion"]).sort_values(
    "occasion", kind="stable"
)
BATCHES = typed("occasion,caught,marked 1,50,0 2,60,12 3,55,21 4,48,25")
M_ARRAY = typed("occasion,released,2,3,4 1,60,20,8,3 2,70,0,25,9 3,65,0,0,22")
STATISTICS = typed(
    "occasion,caught,marked,released,recaptured_later,missed "
    "1,60,0,60,31,0 2,70,20,70,34,11 3,65,33,65,22,12 4,50,34,0,0,0"
)
PASSES = typed("site,pass,catch Ash,1,59 Ash,2,19 Ash,3,8 Elm,1,40 Elm,2,21 Elm,3,9")
WEEKS = sample("weeks").drop(columns="flow")[:12]
LAGS = sample("lags")
RETURNS = typed("released_on,recaptured_on,count 11,11,14 12,12,9 13,13,1 14,14,20")
MATRIX = sample("matrix")
JOURNEYS = typed("history,count 01..01,40 01..02,12 02..02,55 01..00,300 02..00,380 00..01,700 00..02,1100")
GENETICS = sample("genetics")
RUNS = sample("runs").drop(columns="march_temperature")
SEASONS = sample("seasons").drop(columns="flow").query("year < 2016")
DETECTIONS, SITES = sample("detections"), sample("sites")
CHOPS = typed("occasion,chopped 1,12 2,30 3,25 4,9")
STOCKS = {"counted_stocks": ["Upper lake", "Lower lake"], "counted_total": 27856}


def as_bytes(content):
    text = content.to_csv(index=False) if isinstance(content, pd.DataFrame) else content
    return text.encode() if isinstance(text, str) else text


def checked(folder, model, files, read=None, **settings):
    """`files` is a table's content, or those of several by their names. `model` may be the text of a study."""
    paths = {}
    for name, content in (files if isinstance(files, dict) else {"data": files}).items():
        paths[name] = folder / f"{name}.csv"
        paths[name].write_bytes(as_bytes(content))
    return (mrlang.parse if " " in model else mrlang.load)(model, data=paths, read=read, **settings)


def reading(study):
    """Equal only where two studies observe the same counts."""
    records = getattr(study._model.joint.observed[0], "records", None)
    if not hasattr(records, "seen"):
        return study._model.fingerprint(with_totals=True)
    rows = pd.DataFrame(np.column_stack([records.seen, records.lost, records.group, records.age]))
    return pd.Series(records.count).groupby([rows[column] for column in rows]).sum().to_dict()
