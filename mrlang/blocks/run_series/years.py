"""What is known of each year on the day of the forecast, as values that a study's priors can use."""

from __future__ import annotations

import contextlib
import datetime

import numpy as np

from mrlang.blocks.run_series import signs
from mrlang.blocks.run_series.trials import Trials, read_trials, weeks_of
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis
from mrlang.graph.hints import HALF
from mrlang.graph.nodes import Node
from mrlang.language.block import Block, lazy
from mrlang.language.expressions.values import plain_value
from mrlang.language.inputs.columns import Keyed, NamedTable
from mrlang.tables.layouts.run_calendar import PRESEASON
from mrlang.tables.layouts.run_dates import by_day
from mrlang.tables.layouts.runs import Runs, read_runs
from mrlang.tables.table import Table

_LARGEST_CV = 3


class Years(Block):
    """Sizes are logs and shares are logits. The last and recent ones are measured from the typical ones."""

    members = {
        name: name
        for name in (
            *(
                "year",
                "week",
                "typical_size",
                "last_size",
                "size_before_last",
                "recent_size",
                "typical_share",
                "recent_share",
            ),
            *("covariate_values", "log_preseason", "preseason_error", "has_preseason", "any_preseason"),
        )
    }

    @lazy
    def runs(self) -> Runs:
        source = self.required("counts").table()
        self.context.tables[source.name] = table = by_day(source.table)
        slot = self.slot("as_of")
        given = plain_value(slot.value)
        if isinstance(given, str):
            with contextlib.suppress(ValueError):
                given = datetime.date.fromisoformat(given)
        if isinstance(given, list) and len(given) == 2:
            year, time = (item.whole(least=-999, most=9000) for item in slot.items())
            return read_runs(table, (year, time))
        if slot and not isinstance(given, datetime.date):
            raise slot.wrong("a date, or a year and a day", "Write it like 2024-05-06, or like [2024, 127].")
        return read_runs(table, given)

    @lazy
    def trials(self) -> Trials | None:
        return read_trials(self.runs)

    @lazy
    def fish(self) -> np.ndarray:
        """Roughly how many passed, by year and day."""
        return self.runs.fish / self.trials.rough_efficiency if self.trials else self.runs.fish

    @lazy
    def year(self) -> Axis:
        return Axis("year", self.runs.years.tolist(), ordered=True)

    @lazy
    def week(self) -> Axis:
        return Axis("week", range(1, weeks_of(self.runs)[-1] + 2), ordered=True)

    def _yearly(self, values: np.ndarray) -> Node:
        return g.data(values, (self.year,))

    @property
    def totals(self) -> np.ndarray:
        return self.fish[:-1].sum(1)

    @property
    def typical_size(self) -> Node:
        return g.data(np.log1p(self.totals).mean())

    @property
    def last_size(self) -> Node:
        return self._yearly(signs.earlier_sizes(self.runs, self.totals, 1))

    @property
    def size_before_last(self) -> Node:
        return self._yearly(signs.earlier_sizes(self.runs, self.totals, 2))

    @property
    def recent_size(self) -> Node:
        return self._yearly(signs.recent_size(self.runs, self.totals))

    @property
    def typical_share(self) -> Node:
        so_far = self.fish[:-1] @ self.runs.is_past
        return g.data(np.log((so_far + HALF) / (self.totals - so_far + HALF)).mean())

    @lazy
    def recent_share(self) -> Node:
        return self._yearly(signs.recent_share(self.runs, self.fish))

    @lazy
    def covariates(self) -> dict[str, np.ndarray]:
        slot = self.slot("covariates")
        if not all(isinstance(item.value, str) for item in slot.items()):
            raise slot.wrong("the names of columns")
        return {self.runs.table.require(x.value): signs.covariate(self.runs, x.value) for x in slot.items()}

    @lazy
    def covariate_values(self) -> list[Node]:
        """As columns of a table by year, so that each slope has its column's name."""
        table = NamedTable(self.name, Table.of(self.runs.table.name, self.covariates))
        rows = Keyed(table, (self.year,), np.arange(len(self.year)), np.zeros(0, dtype=int))
        return [rows.column(column) for column in table.table.columns]

    @lazy
    def preseason(self) -> np.ndarray:
        """Blank in the years that had none."""
        slot, table = self.slot("preseason"), self.runs.table
        found = [column for column in table.columns if PRESEASON.fullmatch(column)]
        column = found[0] if len(found) == 1 else table.find("preseason")
        column = table.require(slot.value) if isinstance(slot.value, str) else column
        forecasts = np.full(len(self.year), np.nan)
        if column:
            fix = "Give a number of fish, or leave it blank."
            table.refuse(table.numbers(column) <= 0, column, "a pre-season forecast cannot be {}.", fix)
            forecasts[:] = signs.by_year(self.runs, column)
        if slot and not isinstance(slot.value, str):
            forecasts[-1] = slot.number(support="positive")
        if column and np.isnan(forecasts[-1]):
            message = f"`{table.header(column)}` is blank in {self.runs.years[-1]}, so no pre-season forecast was used."
            self.context.notice("no-preseason", message, "note")
            forecasts[:] = np.nan
        return forecasts

    @property
    def log_preseason(self) -> Node:
        return self._yearly(np.nan_to_num(np.log(self.preseason)))

    @lazy
    def preseason_error(self) -> Node:
        """The SD of the log."""
        slot = self.required("preseason_cv")
        if (cv := slot.number(support="positive")) > _LARGEST_CV:
            raise slot.fault(f"`preseason_cv` is {cv:.0%}.", "Give a CV, such as 0.4 or 40%.")
        return g.data(np.sqrt(np.log1p(cv**2)))

    @property
    def has_preseason(self) -> Node:
        return self._yearly(~np.isnan(self.preseason))

    @property
    def any_preseason(self) -> bool:
        return not np.isnan(self.preseason).all()
