"""Fit a study in each tool, and put the results on one footing."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from measure import CORES, MRLANG, Run, run

from mrlang.inference.convergence import convergence
from peers import run_jags

CHAINS = max(2, CORES)
_STANDARD_ERRORS = 4


@dataclass
class Fit:
    """`total` has the fields of an estimate in mrlang's JSON. `sampling` is in seconds, and includes warm-up."""

    total: dict[str, float]
    whole: float
    sampling: float
    megabytes: float
    gradient: float = math.nan
    divergences: int | None = None

    @property
    def converged(self) -> bool:
        return self.total["rhat"] < 1.05 and self.total["ess"] >= 100

    def rate(self, kind: str = "ess") -> float:
        return self.total[kind] / self.sampling

    def agrees(self, other: Fit) -> bool:
        """Whether the median and the 95% limits match within Monte Carlo error, taking each side as log-normal."""
        low, middle, high = (math.log(other.total[name]) for name in ("lower", "median", "upper"))
        # The standard errors of a normal's quantiles, for one draw.
        errors = {"lower": 1.36 * (middle - low), "median": 0.32 * (high - low), "upper": 1.36 * (high - middle)}
        for name, error in errors.items():
            variance = sum(1 / fit.total["ess" if name == "median" else "ess_tail"] for fit in (self, other))
            if not abs(math.log(self.total[name] / other.total[name])) <= _STANDARD_ERRORS * error * variance**0.5:
                return False
        return True


def _summary(draws: Any) -> dict[str, float]:
    mixed = convergence(np.array([draws], dtype=float))
    values = [*np.quantile(draws, [0.025, 0.5, 0.975]), mixed.bulk[0], mixed.tail[0], mixed.rhat[0]]
    return dict(zip(("lower", "median", "upper", "ess", "ess_tail", "rhat"), map(float, values)))


def _from_command(done: Run, gradient: float, compared: str = "total") -> Fit:
    result = done.json
    total = {name: math.nan if x is None else x for name, x in result["estimates"][compared].items()}
    sampling, divergences = result["seconds"]["inference"], result["diagnostics"]["divergences"]
    return Fit(total, done.seconds, sampling, done.megabytes, gradient, divergences)


def by_mrlang(fit: list[str], data: Path, caches: list[Path], compared: str = "total") -> Fit:
    """The middle one, by ESS per second, of a run with each cache and a new seed. A seed can cause a second run."""
    runs = (run([MRLANG, "fit", *fit, "--json", "--seed", k], data, cache) for k, cache in enumerate(caches, 1))
    return sorted((_from_command(done, math.nan, compared) for done in runs), key=Fit.rate)[len(caches) // 2]


def by_pyro(fit: list[str], data: Path, costs: dict[str, float], budget: float) -> Fit:
    """Two chains, which Pyro runs in turn on one core. Their length is a guess, so the run has a time limit."""
    length = max(10, int(budget / (8 * costs["eager"] * costs["steps"])))
    options = ["--engine", "pyro", "--checks", "none", "--chains", 2, "--warmup", length, "--draws", length]
    done = run([MRLANG, "fit", *fit, "--json", "--seed", 1, *options], data, limit=1.25 * budget + 10)
    return _from_command(done, costs["eager"])


def by_jags(study: str, data: Path, budget: float) -> Fit:
    result = run_jags.sample(study, data, CHAINS, budget)
    return Fit(_summary(result.pop("total")), **result)


def by_numpyro(study: str, data: Path, python: str, warmup: int, draws: int) -> Fit:
    """`draws` is shared among the chains."""
    command = [python, "-m", "peers.run_numpyro", study, data]
    done = run([*command, CHAINS, warmup, draws // CHAINS])
    result, gradient = done.json, run(command).json["gradient"]
    total, sampling, divergences = (result[name] for name in ("total", "sampling", "divergences"))
    return Fit(_summary(total), done.seconds, sampling, done.megabytes, gradient, divergences)
