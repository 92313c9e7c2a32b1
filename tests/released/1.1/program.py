"""A program written against release 1.1. It must run unchanged in every later one."""

import json
from pathlib import Path

import pandas as pd

import mrlang

for name, expected in json.loads(Path("animals/by_likelihood.json").read_text()).items():
    summary = mrlang.load(f"animals/{name}.mr").fit("ml", progress=False).summary()
    for row, (estimate, sd) in expected.items():
        assert abs(summary.loc[row, "estimate"] - estimate) < 0.05 * sd, (name, row)

saved = mrlang.open_result("by_likelihood")
assert saved.to_dict() == json.loads(Path("by_likelihood/summary.json").read_text())
assert {"log_likelihood", "parameters", "aic", "random_effects", "converged"} <= set(saved.to_dict()["likelihood"])
ranked = mrlang.compare({"saved": saved, "new": saved.study().fit("ml")})["fits"]
assert abs(ranked[0]["aic"] - ranked[1]["aic"]) < 1e-3

quick = mrlang.load("trap.mr").fit("svi", seed=1, progress=False)
quick.save("again", force=True)
assert quick.to_dict()["approximate"] and len(pd.read_csv("again/by-stratum.csv")) == 24

assert callable(mrlang.load("general.mr").pyro_model(enumerate=True))
past = mrlang.load("run_forecast", data="runs.csv", as_of="2024-05-12").hindcast(1, seed=1, cores=1, progress=False)
assert {"format", "as_of", "years", "scored", "covered", "mean_log_error"} <= set(past) and past["scored"] == 1
assert {"year", "total", "median", "lower", "upper", "covered", "reliable"} <= set(past["years"][0])
