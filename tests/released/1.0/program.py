"""A program written against release 1.0. It must run unchanged in every later one."""

import pandas as pd

import mrlang


@mrlang.term
def halved(x):
    return x / 2


study = mrlang.load("petersen", data=pd.read_csv("weeks.csv"), set_aside=[12])
result = study.fit(method="nuts", seed=1, chains=4, draws=500, warmup=300, checks="quick", progress=False)
summary = result.summary()
assert result.reliable and {"estimate", "sd", "lower", "median", "upper", "ess", "ess_tail", "rhat"} <= set(summary)
assert {"format", "estimates", "diagnostics", "seconds", "warnings", "checks", "influence"} <= set(result.to_dict())
assert summary.loc["total", "lower"] < study.fit("classical").summary().loc["total", "estimate"]
assert result.plot(result.plots()[0]).axes and "Priors" in study.explain() and callable(study.pyro_model())
result.save("again", force=True)
assert len(mrlang.open_result("again").study().tables()["data"]) == 12

text = "use petersen() { logit(efficiency) ~ halved(x) }\nx ~ normal(-4, 1)"
other = mrlang.parse(text, data={"data": "weeks.csv"}, set_aside=12)
assert len(mrlang.compare({"a": result, "b": other}, seed=1)["fits"]) == 2
assert study.sensitivity(vary={"available": [0.8]}, seed=1)["changes"][-1]["matters"]
made = study.simulate(values={"abundance": 50_000, "efficiency": 0.1}, seed=1)
assert mrlang.load("petersen", data=made["data"], **made["settings"]) and made["truth"]["total"] > 40_000
assert study.calibrate(2, seed=1, cores=1)["quantities"]["total"]["scored"] == 2
assert study.plan(marked=[100], replicates=2, seed=1, cores=1)["designs"][0]["cv"] > 0
assert mrlang.batch("petersen", files=["weeks.csv", "lags.csv"], method="classical", cores=1).error.isna().all()
try:
    mrlang.load("pspline", data="absent.csv")
except mrlang.InputError as problem:
    assert "absent.csv" in str(problem)
else:
    raise AssertionError("a missing file must be an InputError")
