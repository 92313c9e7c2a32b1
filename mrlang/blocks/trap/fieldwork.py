"""A trap's field work as the data checks see it: arrays with a row for each season and a column for each stratum."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mrlang.blocks.offers import Marks
from mrlang.blocks.population.block import Population
from mrlang.blocks.trap.counts import TrapCounts
from mrlang.blocks.trap.flow import on_log_scale
from mrlang.errors import InputError
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, Axis, cell_names, clock, time_axis
from mrlang.graph.terms import Smooth
from mrlang.graph.unknowns import Effects
from mrlang.tables.labels import show
from mrlang.tables.layouts.trap import FLOW
from mrlang.tables.matcher import candidates
from mrlang.tables.names import WEEK

_YEAR = re.compile(r"(19|20)\d\d(?!\d)")
# No season has more weeks than this, so more strata are days.
_MOST_WEEKS = 54


@dataclass(frozen=True)
class Fieldwork:
    time: Axis
    names: list[str]  # Of the cells, row by row.
    catch: np.ndarray  # NaN where the trap did not fish.
    catch_rate: np.ndarray  # The catch at full effort.
    passing: np.ndarray  # About how many marked fish passed.
    recaptured: np.ndarray
    known: np.ndarray  # Where the study gives the efficiency.
    present: np.ndarray  # Where the model has fish to count.
    log_flow: np.ndarray | None
    flow_on_efficiency: bool
    flow_on_run: bool
    drifts: bool  # The model lets efficiency wander over time.

    @property
    def are_years(self) -> bool:
        years = [_YEAR.match(show(label)) for label in self.time.labels]
        return "year" in self.time.title or (all(years) and len({year[0] for year in years if year}) == len(years))

    @property
    def are_days(self) -> bool:
        """Strata that are numbered under any other name are taken as weeks, unless there are too many."""
        if WEEK.fullmatch(self.time.title) or self.are_years:
            return False
        dated = hasattr(self.time.labels[0], "year") or re.search("day|doy|date|julian", self.time.title)
        return clock(self.time)[1] == 1 if dated else len(self.time) > _MOST_WEEKS


def read_fieldwork(trap: TrapCounts) -> Fieldwork | None:
    """None unless the catch and the trials are recorded along time."""
    design = trap.design
    axes = design.axes
    if not axes or axes[-1] is not time_axis(axes):
        return None

    def rows(values: np.ndarray) -> np.ndarray:
        return values.reshape(-1, len(axes[-1]))

    def given(x: Node | None, default: float) -> np.ndarray:
        fits = x is not None and set(x.axes) <= set(axes)
        return rows(g.values_on(x if x is not None and fits else g.node(default), axes))

    known, effort = trap.slot("known_efficiency"), given(trap.effort, 1.0)
    catch = np.where(given(trap.closed, 0.0) > 0, np.nan, rows(design.catch))
    passing, recaptured = _trials_by_arrival(trap, axes)
    flow = _flow(trap, axes)
    return Fieldwork(
        time=axes[-1],
        names=cell_names(axes),
        catch=catch,
        catch_rate=catch / np.where(effort > 0, effort, np.nan),
        passing=rows(passing),
        recaptured=rows(recaptured),
        known=~np.isnan(given(known.known() if known else None, np.nan)),
        present=np.any([given(population.present, 1.0) for population in trap.targets(Population)], axis=0),
        log_flow=None if flow is None else given(flow, np.nan),
        flow_on_efficiency=_uses_flow(trap.efficiency),
        flow_on_run=any(_uses_flow(population.number) for population in trap.targets(Population)),
        drifts=_drifts(trap.efficiency),
    )


def _trials_by_arrival(trap: TrapCounts, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Marked fish that take time to arrive test the stratum of their arrival, and not that of their release."""
    releases = trap.observers(Marks)
    if axes != trap.axes or not any(release.has_travel for release in releases):
        return trap.design.released, trap.design.recaptured
    recaptured, passing = np.sum([release.passing(trap) for release in releases], axis=0)
    return passing, recaptured


def _flow(trap: TrapCounts, axes: Axes) -> Node | None:
    """Log flow, from the table that holds the catch."""
    for origin in trap.catches[0].recorded.origins:
        if (name := next(iter(candidates(origin.table, FLOW)), None)) and set(origin.keyed.axes) <= set(axes):
            try:
                flow = np.append(origin.table.peek().numbers(name), np.nan)[origin.keyed.rows]
            except InputError:
                # A column that the study does not use need not hold numbers.
                return None
            return g.data(on_log_scale(name, flow), origin.keyed.axes)
    return None


def _uses_flow(value: Node) -> bool:
    origins = (origin for x in g.ancestors([value]) for origin in x.origins)
    return any(origin.column in candidates(origin.table, FLOW) for origin in origins)


def _drifts(value: Node) -> bool:
    sums = (x for x in g.ancestors([value]) if isinstance(x, Effects))
    return any(isinstance(part, Smooth) for x in sums for part in x.statement)
