"""Run a study in JAGS for a given time, with one process for each chain."""

from __future__ import annotations

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from measure import Failed, run

from peers import agency_studies
from peers.studies import READERS, Data, logit

_PILOT, _MOST_KEPT = 40, 20_000


def _data(data: Data) -> Data:
    """With indices that count from 1."""
    data = data | {name: data[name] + 1 for name in ("passes", "stock") if name in data}
    data.pop("start", None)
    if "free" in data:
        data |= {"starts": np.flatnonzero(data["free"]) + 1, "tied": np.flatnonzero(~data["free"]) + 1}
    if "counts" in data:
        counts, trials = data["counts"], np.flatnonzero(data["released"])
        fates = np.column_stack([counts, data["released"] - counts.sum(1)])
        data |= {"trials": trials + 1, "lags": counts.shape[1], "fates": fates[trials]}
        data |= {"least": data["unmarked"], "enough": np.ones(len(counts))}
    return data


def _start(study: str, data: Data, rng: np.random.Generator) -> Data:
    """Near the classical estimates, and different in each chain."""
    if "start" in data:
        return data["start"]
    shift = rng.uniform(-0.2, 0.2)
    if study == "yukon":
        logs = np.log(data["observed"])
        return {"z": logs - logs.mean(1, keepdims=True) + shift, "rho": 0.5 + shift}
    if study == "wind":
        logs = np.log(np.nan_to_num(data["september"], nan=np.nanmedian(data["september"]))) + shift
        start = {"log_run": logs, "logit_early": logs * 0 + 1 + shift, "logit_trap": logs * 0 - 1, "mean_trap": -1}
        return start | dict.fromkeys(("sd_run", "sd_early", "sd_trap"), 0.5)
    if study == "oir":
        number = np.maximum(np.round(data["guess"] * np.exp(shift)), data["least"] + 1)
        chance = data["caught"] / number
        start = {"N": number, "mean_n": number.mean(), "log_var_n": np.log(number.var())}
        return start | {"p": chance, "mean_p": chance.mean(), "log_var_p": np.log(chance.var())}
    catch = np.where(np.isnan(data["unmarked"]), np.nanmedian(data["unmarked"]), data["unmarked"])
    logits = np.full(len(catch), data["pooled"] + shift)
    if study == "trinity":
        logits = logit((data["recaptured"] + 10 / (1 + np.exp(-logits))) / (data["released"] + 10))
    number = np.round((catch + 1) * (1 + np.exp(-logits)))
    start = {"logit_p": logits, "mean_p": logits.mean(), "tau_p": 2}
    if study == "tornionjoki":
        start |= {"mean_location": 0, "mean_spread": 0, "tau_location": 2, "tau_spread": 2}
        return start | {"U": number, "log_mean": np.log(number.mean()), "dispersion": 30}
    start |= {"log_u": np.log(number), "b": np.linalg.lstsq(data["basis"], np.log(number), rcond=None)[0]}
    return start | {"tau_b": 1, "tau_u": 2} | ({"tau_travel": 2} if study == "conne" else {})


def _dump(values: Data) -> str:
    lines = []
    for name, value in values.items():
        array = np.asarray(value, dtype=float)
        text = f"c({', '.join('NA' if np.isnan(x) else repr(x) for x in array.ravel('F').tolist())})"
        lines.append(f'"{name}" <- ' + (f"structure({text}, .Dim = c{array.shape})" if array.ndim > 1 else text))
    return "\n".join(lines) + "\n"


def _chain(study: str, data: Data, seed: int, iterations: int) -> tuple[np.ndarray, float, float]:
    """The draws, the seconds of sampling with warm-up, and the peak memory. A quarter of the iterations warm up."""
    warmup, thin = iterations // 4, 1 + iterations // _MOST_KEPT
    model = Path(__file__).with_name("jags") / f"{study}.bug"
    # JAGS has no clock, so files written before and after sampling mark the time.
    script = f"""load glm\nload mix\nmodel in "{model}"\ndata in "data"\ncompile\nparameters in "start"\ninitialize
        parameters to "before"\nadapt {warmup // 2}\nupdate {warmup // 2}\nmonitor total, thin({thin})
        update {iterations - warmup}\nparameters to "after"\ncoda *\nexit\n"""
    generator = f'".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- {seed}\n'
    start = _dump(_start(study, data, np.random.default_rng(seed))) + generator
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, text in {"data": _dump(_data(data)), "start": start, "script": script}.items():
            (folder / file).write_text(text)
        done = run(["jags", "script"], folder)
        if not (folder / "CODAchain1.txt").exists():
            raise Failed("wrote no draws")
        seconds = (folder / "after").stat().st_mtime - (folder / "before").stat().st_mtime
        return np.loadtxt(folder / "CODAchain1.txt")[:, 1], seconds, done.megabytes


def sample(study: str, folder: Path, chains: int, budget: float) -> Data:
    """Pilot runs, which are not counted, find how many iterations fit the budget in seconds."""
    data, iterations = (READERS | agency_studies.READERS)[study](folder), _PILOT

    def together(iterations: int) -> Data:
        start = time.perf_counter()
        with ThreadPoolExecutor(chains) as pool:
            draws, times, peaks = zip(*pool.map(lambda k: _chain(study, data, k + 1, iterations), range(chains)))
        return {"total": draws, "whole": time.perf_counter() - start, "sampling": max(times), "megabytes": sum(peaks)}

    while (seconds := together(iterations)["sampling"]) < budget / 100:
        iterations *= 4
    return together(max(_PILOT, int(iterations * budget / seconds)))
