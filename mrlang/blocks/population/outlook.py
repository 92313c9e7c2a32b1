"""For a run in progress: the function that reads its counts, and the one that sets a forecast beside earlier years."""

from __future__ import annotations

import contextlib
import datetime
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mrlang.errors import Place, error, suggest
from mrlang.graph import arrays as g
from mrlang.graph.outlook import Outlook, Replay
from mrlang.graph.stated import Quantity, Sentence
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.expressions.values import plain_value
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.syntax.tree import Setting
from mrlang.tables.labels import show
from mrlang.tables.layouts import run_doubts, run_signs
from mrlang.tables.layouts.run_dates import by_day
from mrlang.tables.layouts.run_gaps import usual_shares
from mrlang.tables.layouts.run_tables import RunTables
from mrlang.tables.layouts.run_trials import read_trials, weeks_of
from mrlang.tables.layouts.runs import FEWEST_YEARS, read_runs
from mrlang.tables.table import Table

_LARGEST_CV = 3


@dataclass(frozen=True)
class Reading:
    noun: ClassVar[str] = "several years' counts"
    tables: RunTables
    replays: list[Replay]

    def member(self, name: str, place: Place) -> Any:
        tables, runs = self.tables, self.tables.runs
        parts = {
            "years": tables.by_year,
            "days": tables.by_day,
            "waits": tables.by_part,
            "trials": tables.by_week,
            "weeks": lambda: [g.data(week + 1) for week in np.unique(weeks_of(runs))],
            "elapsed": lambda: g.data(runs.elapsed),
        }
        if name not in parts:
            raise error(place, f"these counts have no part `{name}`.", suggest(name, parts, "parts"))
        value = parts[name]()
        return NamedTable(name, value) if isinstance(value, Table) else value


def _moment(as_of: Slot) -> datetime.date | tuple[int, int] | None:
    given = plain_value(as_of.value)
    if isinstance(given, str):
        with contextlib.suppress(ValueError):
            given = datetime.date.fromisoformat(given)
    if isinstance(given, list) and len(given) == 2:
        year, time = (item.whole(least=-999, most=9000) for item in as_of.items())
        return year, time
    if as_of and not isinstance(given, datetime.date):
        raise as_of.wrong("a date, or a year and a day", "Write it like 2024-05-06, or like [2024, 127].")
    return given


@builtin("function", optional="as_of covariates preseason cv")
def run_tables(call: Call, table: Slot, *, as_of: Slot, covariates: Slot, preseason: Slot, cv: Slot) -> Reading:
    """Several years' counts as they stood on the day `as_of`, in four tables. `.years` has each year's `count`, its
    `preseason` forecast with its `cv`, and its `covariates`. For a year that is `over`, it says how many of the
    `dated` fish came `early`, by that day. `.days` has the `count` with its gaps filled, the `fish` that it roughly
    stands for, and the number of its week, `in_week`. `.waits` has the `wait` until each `part` of the later fish
    had passed, in percent. For a trap, `.trials` has `released` and `recaptured` by `trial_week`, with its share of
    the `early` and of the `later` fish. `.weeks` lists the weeks, and `.elapsed` is the number of days or weeks so
    far."""
    if not all(isinstance(item.value, str) for item in covariates.items()):
        raise covariates.wrong("the names of columns")
    if (stated_cv := cv.number(np.nan, "positive")) > _LARGEST_CV:
        raise cv.fault(f"`{cv.name}` is {stated_cv:.0%}.", "Give a CV, such as 0.4 or 40%.")
    source = table.table()
    call.context.tables[source.name] = daily = by_day(source.table)
    runs = read_runs(daily, _moment(as_of))
    signs = {item.value: run_signs.covariate(runs, item.value) for item in covariates.items()}
    is_number = bool(preseason) and not isinstance(preseason.value, str)
    forecasts = run_signs.preseason(runs, preseason.number(support="positive") if is_number else preseason.value)
    tables = RunTables(runs, read_trials(runs), signs, forecasts, stated_cv)
    call.context.add(*run_doubts.doubts(runs, signs), *run_doubts.preseason_doubts(forecasts, tables.fish[:-1].sum(1)))
    if not isinstance(call.context.outline.definitions.get(as_of.text), Setting):
        return Reading(tables, [])
    # A number of fish is a forecast of this year alone.
    return Reading(tables, _replays(tables, as_of.text, {preseason.text: None} if is_number else {}))


def _replays(tables: RunTables, setting: str, cleared: dict[str, None]) -> list[Replay]:
    runs, fish = tables.runs, tables.fish
    replays, time = [], int(runs.times[0]) + runs.elapsed - runs.row_length
    for row in range(FEWEST_YEARS, len(runs.years) - 1):
        year, share = int(runs.years[row]), usual_shares(fish[:row]) @ runs.is_past
        expanded = fish[row] @ runs.is_past / share if share else np.nan
        totals = (float(x) for x in (fish[row].sum(), fish[row - 1].sum(), expanded))
        replays.append(Replay(year, {setting: [year, time], **cleared}, *totals))
    return replays


@builtin("function", optional="goals")
def outlook(call: Call, runs: Slot, *, counted: Slot, total: Slot, passed: Slot, goals: Slot) -> list[Quantity]:
    """For `report`: the chance that a forecast `total` reaches each of some `goals`. The fish that have `passed` by
    each day are saved, and plotted beside the earlier years of `run_tables`, which a hindcast can then replay.
    `counted` is this year's count."""
    if not isinstance(runs.value, Reading):
        raise runs.wrong("what `run_tables` gives")
    tables, series = runs.value.tables, runs.value.tables.runs
    year, today, is_trap = int(series.years[-1]), series.today, tables.trials is not None
    what = "unmarked fish that will have passed the trap" if is_trap else "fish that will have been counted"
    basis = f"the {counted.number():,.0f} {'caught' if is_trap else 'counted'} by {today}"
    meaning = f"The total is a forecast of the {what} by the end of the {year} season"
    meaning += f", from {basis}." if series.elapsed else ", made before any count."
    earlier = {str(x): row.cumsum().round(1).tolist() for x, row in zip(series.years[:-1], tables.fish)}
    wanted = list(dict.fromkeys(item.number(support="positive") for item in goals.items()))
    unit, labels = series.calendar.unit, [show(label) for label in series.labels]
    call.context.add(
        Outlook(meaning, year, today, unit, labels, series.elapsed, earlier, wanted, is_trap, runs.value.replays),
        Quantity("passed", passed.node()),
        Sentence(
            f"The run of {year} was forecast from its counts up to {today}, and from {len(earlier)} earlier years "
            f"cut on the same {unit}."
        ),
    )
    if not is_trap:
        call.context.add(Quantity("so_far", counted.node()))
    reached = {f"{goal:.10g}": g.apply("le", g.data(goal), total.node(())) for goal in wanted}
    return [Quantity("chance_of_goal", x, (goal,), is_chance=True) for goal, x in reached.items()]
