"""A trap's efficiency trials over several years, added up by week."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlang.errors import Notice, error
from mrlang.tables.layouts.runs import Runs
from mrlang.tables.vocabulary import column_for, needed_column

# A rough efficiency is pulled towards that of its year, and the year's towards all years', by this many recaptures.
_PULL = 10


@dataclass(frozen=True)
class Trials:
    """The counts have a row for each year and a column for each week."""

    released: np.ndarray
    recaptured: np.ndarray
    weeks: np.ndarray  # The week of each of the runs' columns.

    @property
    def rough_efficiency(self) -> np.ndarray:
        """By year and day. It weighs the weeks against each other, and sets no level of the forecast."""
        efficiency = np.array(self.recaptured.sum() / self.released.sum())
        for hits, tries in (
            (self.recaptured.sum(1)[:, None], self.released.sum(1)[:, None]),
            (self.recaptured, self.released),
        ):
            efficiency = (hits + _PULL) / (tries + _PULL / efficiency)
        return efficiency[:, self.weeks]

    def by_week(self, daily: np.ndarray) -> np.ndarray:
        return daily @ (self.weeks[:, None] == np.arange(self.released.shape[1]))


def weeks_of(runs: Runs) -> np.ndarray:
    """Weeks count from the first day of any season."""
    return np.arange(len(runs.times)) // (7 if runs.calendar.unit == "day" else 1)


def read_trials(runs: Runs) -> Trials | None:
    """Recaptures on a row with no release belong to the latest release before it."""
    table, calendar = runs.table, runs.calendar
    if not column_for(table, "released") and not column_for(table, "recaptured"):
        return None
    marked, again = needed_column(table, "released"), needed_column(table, "recaptured")
    rows = pd.DataFrame({"year": calendar.seasons, "time": calendar.times})
    rows = rows.assign(released=table.counts(marked), recaptured=table.counts(again))[runs.is_known]
    rows = rows.sort_values(["year", "time"])
    rows["trial"] = rows.index.to_series().where(rows.released > 0).groupby(rows.year).ffill()

    def refuse(wrong: pd.Series, cause: str, fix: str) -> None:
        table.refuse(np.isin(np.arange(len(table)), wrong.index[wrong]), again, cause, fix)

    refuse(rows.trial.isna() & (rows.recaptured > 0), "no fish had been released yet this year.", "Enter the release.")
    trials = rows.groupby("trial").agg({"year": "first", "time": "first", "released": "sum"})
    trials["recaptured"] = rows.groupby("trial").recaptured.sum(min_count=1)
    fix = "Recaptures are added to the latest release on or before their row. Correct the counts."
    refuse(trials.recaptured > trials.released, "this release has more recaptures than fish.", fix)
    if unfinished := int(trials.recaptured.isna().sum()):
        table.facts[again] = f"{unfinished} of the releases left out, with their recaptures blank"
    trials, weeks = trials.dropna(), weeks_of(runs)
    if not trials.recaptured.sum():
        fix = "Add trials. To forecast the catch itself, remove the columns of releases and recaptures."
        raise error(table.name, "no marked fish was recaptured, so the catch cannot be expanded.", fix)
    cells = np.searchsorted(runs.years, trials.year), weeks[np.clip(trials.time - runs.times[0], 0, len(weeks) - 1)]
    released, recaptured = np.zeros((2, len(runs.years), weeks[-1] + 1))
    np.add.at(released, cells, trials.released)
    np.add.at(recaptured, cells, trials.recaptured)
    table.facts[marked] = f"{released.sum():,.0f} released and {recaptured.sum():,.0f} recaptured"
    if not released[-1].any():
        message = f"{runs.years[-1]} has no trial yet, so the trap's efficiency is borrowed from earlier years."
        table.remark(Notice("borrowed-efficiency", message, "warning" if runs.fish[-1].any() else "note"))
    return Trials(released, recaptured, weeks)
