"""The lines that start with `observe`: values, and the law that they follow."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mrlang.errors import Notice, counted, error, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, cell_names, describe, plain, shape
from mrlang.graph.cells import Restriction, always_zero
from mrlang.graph.laws import Categorical, Dirichlet, Distribution, Law, Multinomial
from mrlang.graph.laws.categories import Allocation, OneLabel
from mrlang.graph.laws.stated import law_of_values
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Line, Observation, Sink, View
from mrlang.graph.rewrite import with_nodes
from mrlang.graph.stated import Alarm, Sentence
from mrlang.language.context import Context
from mrlang.language.expressions.evaluate import Scope, evaluate, fill, fill_labels
from mrlang.language.expressions.labels import LabelColumn
from mrlang.language.expressions.values import Patched
from mrlang.language.in_words import comment_on
from mrlang.language.loading.source import in_library
from mrlang.language.slot import Slot
from mrlang.language.statements.discrete import categories
from mrlang.language.statements.possible import Argument, check_arguments, check_values
from mrlang.syntax import tree as t
from mrlang.tables.labels import show

# Shares that should add up to 1 may miss it by this much, as a table rounds them.
_ROUNDING = 0.02
# A simulated count with no upper bound stays below this many times the largest real one, and a margin.
_TIMES_LARGEST, _MARGIN = 4, 50
# More values than this are left out in runs, so that influence and LOO stay small.
_MOST_UNITS = 1000


def add_observation(context: Context, line: t.Observe) -> None:
    name = line.values.text
    if isinstance(line.values, t.Member) and evaluate(line.values.owner, Scope(context, name)) is None:
        # The table is optional, and was not given.
        return
    scope = Scope(context, context.unique(name if isinstance(line.values, t.Member | t.Name) else "observed"))
    with context.deferring_checks() as deferred:
        law = fill(t.Assign(line.law.place, name, line.law, random=True), scope)
    if isinstance(law.value, Patched):
        fix = "Put `start` or `choose` inside an argument, as in `normal(start(first) then previous(x), sd)`."
        raise law.fault("one `observe` line has one distribution.", fix)
    if not isinstance(law.value, Distribution) or law.value.law.is_improper:
        fix = "Give the terms a name, as in `level[year] ~ ...`, and use it in a law such as `normal(level, sd)`."
        raise law.fault("observed values need a proper distribution.", fix)
    is_labels = isinstance(law.value.law, OneLabel)
    values = (fill_labels if is_labels else fill)(t.Assign(line.values.place, "", line.values), scope, name)
    arguments = [Argument(*entry) for entry in deferred]
    forms = {OneLabel: _Labels, Allocation: _Divided, Dirichlet: _Shares}
    observed = forms.get(type(law.value.law), _Line)(line, scope.path, values, law, arguments)
    context.add(observed.observation(), Sentence(observed.in_words()))


@dataclass
class _Line:
    """Values that are independent of each other."""

    line: t.Observe
    name: str
    column: Slot
    stated: Slot
    arguments: list[Argument]

    @property
    def distribution(self) -> Distribution:
        return self.stated.value

    @cached_property
    def values(self) -> Node:
        x = self.column.counts() if self.distribution.law.is_discrete else self.column.measures()
        for part in self.distribution.inputs:
            self._check_strata(part.axes, x.axes)
        return x

    def _check_strata(self, have: Axes, allowed: Axes) -> None:
        if extra := tuple(axis for axis in have if axis not in allowed):
            cause = f"the law varies by {describe(extra)}, but `{self.column.text}` does not."
            fix = f"Add it up with `sum(..., by = ...)`, or look it up by a column, as in `x[table.{extra[0].title}]`."
            parts = (x for x in t.expressions_in(self.line.law) if isinstance(x, t.Index))
            for item in (item for x in parts for item in x.items if isinstance(item, t.Member)):
                if item.name.name in (extra[0].name, extra[0].title):
                    fix = f"`{item.text}` is named like those strata, so its table varies by them too. "
                    fix += "Rename that column, in a step or in the file, and look up by the new name."
            raise self.stated.fault(cause, fix)

    @cached_property
    def seen(self) -> np.ndarray:
        seen = ~np.isnan(self.values.known)
        if not seen.any():
            raise self.column.fault(f"every value of `{self.column.text}` is blank.", "Fill them in, or drop the line.")
        return seen

    @cached_property
    def cells(self) -> np.ndarray:
        """The flat cells of the values that are observed, in the order that the law takes them."""
        return np.flatnonzero(self.seen)

    @cached_property
    def along(self) -> Axes:
        return (plain(len(self.cells)),)

    @cached_property
    def _restrict(self) -> Restriction:
        return Restriction()

    def at(self, x: Node, axes: Axes, cells: np.ndarray, onto: Axes) -> Node:
        """Some cells of a value that broadcasts to `axes`."""
        if x.value is None and x.axes == axes and len(cells) == x.size and not self.column.context.has_blanks(x):
            return g.take(x, cells, onto)
        return self._restrict.within(x, axes, cells, onto) if x.axes else x

    def at_values(self, x: Node) -> Node:
        return self.at(x, self.values.axes, self.cells, self.along)

    def names(self, cells: np.ndarray, axes: Axes) -> list[str]:
        names = cell_names(axes)
        return [names[cell] for cell in cells]

    def record(self, law: Law, values: Node, labels: list[str], **details: Any) -> Observation:
        if "write" not in details:
            details["write"] = self.column.writing(self.cells, self.values.axes)
        if len(labels) > _MOST_UNITS:
            size = math.ceil(len(labels) / _MOST_UNITS)
            details["units"] = np.arange(len(labels)) // size
            labels = [f"{labels[i]} to {labels[min(i + size, len(labels)) - 1]}" for i in range(0, len(labels), size)]
        details["line"] = Line(self.values, self.distribution)
        return Observation(self.name, "value", law, values, labels, place=self.line.place, **details)

    @cached_property
    def words(self) -> str:
        """A library model's columns mean little to its user, so its line's comment says what they hold."""
        comment = comment_on(self.line.place).rstrip(".") if in_library(self.line.place) else ""
        return comment[:1].lower() + comment[1:]

    def view(self, labels: list[str], **details: Any) -> tuple[View, ...]:
        details |= {"advice": "Check those records."} if self.words else {}
        title, is_count = self.words or self.column.text, self.distribution.law.is_discrete
        return (View(title, labels, is_count=is_count, is_own=True, **details),)

    def observation(self) -> Observation:
        check_arguments(self.column, self.values, self.seen, self.arguments, self.at_values)
        check_values(self.column, self.values, self.distribution)
        # An exponential can give 0, but its density is worked out through a log.
        values = self.at_values(self.values)
        values = g.spread(g.maximum(values, g.TINY) if self.distribution.name == "exponential" else values, self.along)
        distribution = with_nodes(self.distribution, self.at_values)
        most = _TIMES_LARGEST * int(values.known.max()) + _MARGIN if distribution.law.is_discrete else 0
        labels = self.names(self.cells, self.values.axes)
        law, rough = law_of_values(distribution, most), distribution.law.rough(distribution.on_law_scale(values))
        return self.record(law, values, labels, views=self.view(labels), rough=rough)

    def in_words(self) -> str:
        blanks = int((~self.seen).sum())
        skipped = f" ({counted(blanks, 'blank')} skipped)" if blanks else ""
        values = counted(int(self.seen.sum()), "value")
        what = self.words or f"{values} of `{self.column.text}`{skipped}"
        return f"We modelled {what} as `{self.stated.text}`."


class _Rows(_Line):
    """Values that belong together along one axis."""

    @property
    def over(self) -> Axis:
        over, axes = self.distribution.over, self.values.axes
        if not axes or (over and over not in axes):
            wanted = f"`{over.name}`" if over else "the strata that share them out"
            raise self.stated.fault(f"`{self.column.text}` does not vary by {wanted}.", "Give it a row for each.")
        return over or axes[-1]

    @property
    def others(self) -> Axes:
        return tuple(axis for axis in self.values.axes if axis is not self.over)

    @cached_property
    def row_of(self) -> np.ndarray:
        """For each flat cell."""
        return g.positions(self.others, self.values.axes).ravel()

    @cached_property
    def cells(self) -> np.ndarray:
        cells = np.flatnonzero(self.is_used)
        return cells[np.argsort(self.row_of[cells], kind="stable")]

    @property
    def is_used(self) -> np.ndarray:
        return self.seen

    @cached_property
    def rows(self) -> np.ndarray:
        return np.unique(self.row_of[self.cells])

    @property
    def gaps(self) -> np.ndarray:
        """The blank cells of rows that have values."""
        return ~self.seen & np.isin(self.row_of, self.rows).reshape(self.seen.shape)


class _Divided(_Rows):
    """Counts from a multinomial."""

    @cached_property
    def _is_impossible(self) -> np.ndarray:
        shares = self.distribution.law.parameters["shares"]
        return g.values_on(g.data(always_zero(shares), shares.axes), self.values.axes) != 0

    @property
    def is_used(self) -> np.ndarray:
        return self.seen & ~self._is_impossible

    def observation(self) -> Observation:
        law, x = self.distribution.law, self.values
        assert isinstance(law, Allocation)
        fix = "Correct the count, or the shares."
        self.column.require(x, self._is_impossible & (x.known > 0), "{} were seen where the law allows none", fix)
        if not self.is_used.any():
            raise self.stated.fault("these shares are 0 wherever there is a count.", fix)
        check_arguments(self.column, x, self.is_used, self.arguments, self.at_values)
        if (gaps := np.flatnonzero(self.gaps & ~self._is_impossible)).size:
            message = f"`{self.column.text}` has no count for {listing(self.names(gaps, x.axes), 4)}: taken as unknown."
            self.column.context.notice("blank-count", f"{message} If there were none, write 0: it changes the answer.")
        row, by_row = np.searchsorted(self.rows, self.row_of[self.cells]), (plain(len(self.rows)),)
        counts, shares = g.spread(self.at_values(x), self.along), g.spread(self.at_values(law.shares), self.along)
        seen_in_all, share_in_all = g.pool(counts, row, by_row), g.pool(shares, row, by_row)
        if law.trials is None:
            trials, chances = seen_in_all, shares / g.take(share_in_all, row, self.along)
        else:
            trials, chances = self._trials(law.trials, seen_in_all, by_row), shares
            self._check_chances(share_in_all)
        view = self.view(self.names(self.cells, x.axes))
        law = Multinomial(trials, g.maximum(chances, g.TINY), row)
        return self.record(law, counts, self.names(self.rows, self.others), views=view)

    def _trials(self, trials: Node, seen_in_all: Node, by_row: Axes) -> Node:
        if self.over in trials.axes:
            raise self.stated.fault(f"`trials` cannot vary by `{self.over.name}`.", "Give one number for them all.")
        trials = g.spread(self.at(trials, self.others, self.rows, by_row), by_row)
        if trials.value is not None:
            too_many = np.isin(self.row_of, self.rows[seen_in_all.known > trials.known]).reshape(self.seen.shape)
            cause = "{} is among counts that add up to more than the `trials`"
            self.column.require(self.values, too_many & (self.values.known > 0), cause, "Correct one of the counts.")
        elif trials.drawn:
            raise self.stated.fault("`trials` must be known, or a parameter.", "Use a column or a number.")
        return trials

    def _check_chances(self, in_all: Node) -> None:
        message = f"The chances for `{self.column.text}` add up to more than 1"
        fix = "With `trials`, each is the chance that one animal ends in that count."
        is_over = g.apply("lt", 1.0 + g.SLIVER, in_all)
        if in_all.value is None:
            notice = Notice("impossible", f"{message} in some draws. {fix}", "unreliable")
            self.column.context.add(Alarm(is_over, 0.0, lambda _share: notice))
        elif is_over.known.any():
            raise self.stated.fault(f"{message[0].lower()}{message[1:]}.", fix)


class _Shares(_Rows):
    """Shares from a Dirichlet."""

    def observation(self) -> Observation:
        x, law = self.values, self.distribution.law
        if self.distribution.among is not None:
            raise self.stated.fault("`among` is for a prior, since no observed share can be 0.", "Leave it out.")
        self.column.require(x, self.gaps, "this share is {}", "Give every share of a sample, or none.")
        self.column.require(
            x,
            x.known <= 0,
            "a share of {} cannot be fitted, since `dirichlet` needs every share to be above 0",
            "Pool it with another.",
        )
        in_all = g.values_on(g.total(x, self.others), x.axes)
        cause = "{} is among shares that do not add up to 1"
        self.column.require(x, abs(in_all - 1) > _ROUNDING, cause, "Give proportions, not percentages or counts.")
        check_arguments(self.column, x, self.seen, self.arguments, self.at_values)
        both = (plain(len(self.rows)), self.over)
        shares, concentration = (
            g.flattened(g.spread(self.at_values(part), self.along), both)
            for part in (x / g.data(in_all, x.axes), law.parameters["concentration"])
        )
        view = self.view(self.names(self.cells, x.axes))
        return self.record(Dirichlet(concentration), shares, self.names(self.rows, self.others), views=view)


class _Labels(_Line):
    """A column of labels, from a categorical."""

    @property
    def labels(self) -> LabelColumn:
        if not isinstance(self.column.value, LabelColumn):
            raise error(self.column.place, "`categorical` needs a column of labels.", "Write `table.column`.")
        return self.column.value

    @cached_property
    def over(self) -> Axis:
        return categories(self.stated, self.distribution, self.labels.keyed.axes)

    @cached_property
    def values(self) -> Node:
        return self.labels.positions(self.over)

    def observation(self) -> Observation:
        axes, both = (*self.values.axes, self.over), (*self.along, self.over)
        cells = (self.cells[:, None] * len(self.over) + np.arange(len(self.over))).ravel()
        flat = (plain(len(cells)),)

        def at_cells(x: Node) -> Node:
            return self.at(x, axes, cells, flat)

        seen = np.broadcast_to(self.seen[..., None], shape(axes))
        check_arguments(self.column, g.spread(self.values, axes), seen, self.arguments, at_cells)
        shares = g.flattened(g.spread(at_cells(self.distribution.law.parameters["shares"]), flat), both)
        view = replace(self.view([show(label) for label in self.over.labels])[0], tallies_labels=True)
        values, labels = g.spread(self.at_values(self.values), self.along), self.names(self.cells, self.values.axes)
        return self.record(Categorical(g.safe_log(shares)), values, labels, views=(view,), write=self._write)

    def _write(self, sink: Sink, positions: np.ndarray) -> None:
        keyed, column = self.labels.keyed, self.labels.column
        table = sink.tables.get(keyed.source.name, keyed.source.table)
        labels = list(table.labels(column))
        for row, position in zip(keyed.rows.ravel()[self.cells].tolist(), positions.tolist()):
            labels[row] = self.over.labels[int(position)]
        sink.tables[keyed.source.name] = table.keeping(table.parts | table.of(table.name, {column: labels}).parts)
