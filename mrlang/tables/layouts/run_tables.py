"""Several years' counts, as they stood on the day of a forecast, laid out as tidy tables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrlang.errors import error
from mrlang.tables.layouts.run_trials import Trials, weeks_of
from mrlang.tables.layouts.runs import Runs
from mrlang.tables.table import Table, normalise

# The waits are given until each of these percentages of the later fish had passed.
PARTS = np.array([1, 5, 15, 30, 50, 70, 85, 95, 99, 99.9])
# In days or weeks. No fish is sooner than this, so that every wait has a log.
_SOONEST = 0.01
# So many fish each day give a part of a season with no catch some weeks to be weighed by.
_TRACE = 0.01
_TINY = 1e-12


def waits(later: np.ndarray) -> np.ndarray:
    """By year and part, the time until that part of a year's later fish had passed."""
    # One fish of the usual timing gives a year with none left an answer.
    usual = later.sum(0) + 1e-6
    passed = np.pad((later + usual / usual.sum()).cumsum(1), ((0, 0), (1, 0)))
    times = np.arange(passed.shape[1])
    return np.maximum([np.interp(PARTS / 100 * row[-1], row, times) for row in passed], _SOONEST)


@dataclass(frozen=True)
class RunTables:
    runs: Runs
    trials: Trials | None
    covariates: dict[str, np.ndarray]
    preseason: np.ndarray
    preseason_cv: float

    @cached_property
    def fish(self) -> np.ndarray:
        """Roughly how many passed, by year and day."""
        return self.runs.fish / self.trials.rough_efficiency if self.trials else self.runs.fish

    def _by_year_and(self, key: str, labels: Any, **columns: np.ndarray) -> Table:
        years = self.runs.years
        keys = {key: list(labels) * len(years), "year": np.repeat(years, len(labels))}
        values = {name: np.broadcast_to(x, (len(years), len(labels))).ravel() for name, x in columns.items()}
        return Table.of(self.runs.table.name, keys | values)

    def by_year(self) -> Table:
        runs = self.runs
        early, later = (np.rint(runs.fish @ days) for days in (runs.is_past, ~runs.is_past))
        over = np.append(np.ones(len(runs.years) - 1), np.nan)
        columns = {"year": runs.years, "over": over, "count": early + later, "dated": (early + later) * over}
        columns |= {"early": early * over, "preseason": self.preseason, "cv": np.full(len(over), self.preseason_cv)}
        if taken := [name for name in self.covariates if normalise(name) in columns]:
            cause = f"the model has its own use for a column `{taken[0]}`."
            raise error(runs.table.name, cause, "Rename that covariate.")
        return Table.of(runs.table.name, columns | self.covariates)

    def by_day(self) -> Table:
        runs = self.runs
        # A season of over a year would have some numbers of days twice.
        labels = runs.labels if len(set(runs.labels)) == len(runs.times) else runs.times.tolist()
        return self._by_year_and(
            runs.calendar.unit, labels, count=runs.fish, fish=self.fish, in_week=weeks_of(runs) + 1
        )

    def by_part(self) -> Table:
        later = self.fish[:-1, self.runs.elapsed :]
        known = waits(later if later.size else np.zeros((len(later), 1)))
        return self._by_year_and("part", PARTS.tolist(), wait=np.vstack([known, np.full(len(PARTS), np.nan)]))

    def by_week(self) -> Table | None:
        """Weeks with no trial stay in, with no fish, so that a new trial needs no new code."""
        if not (trials := self.trials):
            return None
        parts = {"early": self.runs.is_past, "later": ~self.runs.is_past}
        fish = {name: trials.by_week((self.fish + _TRACE) * days) + _TINY for name, days in parts.items()}
        shares = {name: x / x.sum(1, keepdims=True) for name, x in fish.items()}
        weeks = range(1, trials.released.shape[1] + 1)
        return self._by_year_and("trial_week", weeks, released=trials.released, recaptured=trials.recaptured, **shares)
