"""A program written against release 2.0. It must run unchanged in every later one."""

import json
from pathlib import Path

import mrlang

for name, expected in json.loads(Path("animals/by_likelihood.json").read_text()).items():
    summary = mrlang.load(f"animals/{name}.mr").fit("ml", progress=False).summary()
    for row, (estimate, sd) in expected.items():
        assert abs(summary.loc[row, "estimate"] - estimate) < 0.05 * sd, (name, row)

found = mrlang.models_for("weeks.csv")
assert found.loc["smolt_run", "reads"] and not found.loc["cjs", "reads"] and "flow" in found.loc["petersen", "left_out"]

saved = mrlang.open_result("result")
wide, narrow = (x.summary().loc["total"] for x in (saved, saved.at_level(0.9)))
assert wide["lower"] < narrow["lower"] < narrow["reported"] == wide["reported"] and "mrlang 2.0.0" in saved.methods()
saved.report("report.docx")

fish = mrlang.load("cjs", data="animals/lengths.csv", capture_by=None, survival_covariates="length")
ranked = mrlang.compare(fish, vary={"survival_by": [None, "time"]}, c_hat=1.2, method="ml", cores=1, progress=False)
assert {"aicc", "qaicc", "weight"} <= set(ranked["fits"][0]) and "capture" in ranked["averaged"]
assert len(fish.predict("survival", "length", points=5, at={"time": 1}, method="ml", progress=False).table()) == 5

tests = {test["name"]: test for test in fish.fit("ml", progress=False).to_dict()["tests"]}
assert {"statistic", "df", "p", "z", "passed"} <= set(tests["3.SR"]) and "c_hat" in tests["overall"]
assert len(mrlang.sample("closed").tables()["data"]) > 0
