"""A slot: one assignment or argument, with checks that turn its value into what the caller needs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrlang import limits
from mrlang.errors import Fault, InputError, Place, error, faults_of, raise_all, suggest
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, Axis, cell_names, shape
from mrlang.graph.axes import describe as describe_axes
from mrlang.graph.laws import Distribution
from mrlang.graph.observations import Sink, Writer
from mrlang.graph.stated import Demand
from mrlang.graph.terms import Terms
from mrlang.language.context import Context
from mrlang.language.expressions.values import SUPPORTS, Patched, describe, plain_value
from mrlang.language.inputs.columns import NamedTable, check_inside, locate, refuse_rows_outside
from mrlang.language.loading.source import in_library
from mrlang.syntax.tree import Assign, Setting
from mrlang.tables.labels import show

RANGES = {
    "real": "a finite number",
    "positive": "above 0",
    "probability": "between 0 and 1",
    "amount": "0 or more",
    "whole": "a whole number, 0 or more",
}
FILL_IN = (
    "Fill a blank in, or write `coalesce(x, 0)`. To begin a series, write `start(first) then previous(...)`, or add "
    "earlier strata with `{ before = 1 }`. To end one, write `end(last) then next(...)`."
)


@dataclass(frozen=True)
class Slot:
    context: Context
    path: str  # The name that its parameters are reported under.
    name: str
    place: Place  # Of its value. For a setting, this is where the user gave it.
    assign: Assign | None = None
    value: Any = None
    strata: Axes | None = None

    def __bool__(self) -> bool:
        return self.value is not None

    @property
    def is_random(self) -> bool:
        return isinstance(self.value, Distribution | Terms)

    @property
    def link(self) -> str | None:
        return self.assign.link if self.assign else None

    @property
    def text(self) -> str:
        return self.assign.value.text if self.assign else self.name

    def fault(self, cause: str, fix: str = "") -> InputError:
        """A library model's line means little to its user, so the column behind the value is named instead."""
        if in_library(self.place) and (origins := getattr(self.value, "origins", ())):
            return error(f"{origins[0].table.name}, column `{origins[0].column}`", cause, fix)
        return error(self.place, cause, fix)

    def wrong(self, wanted: str, fix: str = "") -> InputError:
        return self.fault(f"`{self.name}` needs {wanted}, but this is {describe(self.value)}.", fix)

    def items(self) -> list[Slot]:
        """A list's items. A single value counts as a list of one, and none as an empty list."""
        values = self.value if isinstance(self.value, list) else [self.value] if self else []
        return [replace(self, value=value) for value in values]

    def flag(self, default: bool = False) -> bool:
        if self and not isinstance(self.value, bool):
            raise self.wrong("true or false")
        return self.value if self else default

    def word(self, *choices: str) -> str:
        """One of some words. The first is the default."""
        if self and self.value not in choices:
            given = f'"{self.value}"' if isinstance(self.value, str) else describe(self.value)
            raise self.fault(f"`{self.name}` cannot be {given}.", suggest(str(self.value), choices, "choices"))
        return self.value or choices[0]

    def table(self) -> NamedTable:
        if not isinstance(self.value, NamedTable):
            raise self.wrong("a table")
        return self.value

    def axis(self, ordered: bool = False) -> Axis:
        axis = self.context.axis_named(self.value, self.place) if isinstance(self.value, str) else self.value
        if isinstance(axis, NamedTable):
            fix = f"To give each row a value of its own, declare `strata row = rows({axis.name})`, and use `row` here."
            raise self.wrong("strata", fix)
        if not isinstance(axis, Axis):
            raise self.wrong("strata", "Give the name in a `strata` line.")
        if ordered and not axis.ordered:
            raise self.fault(f"the labels of `{axis.name}` have no order in time.", "Use numbers or dates, or `iid`.")
        return axis

    def axes(self) -> Axes:
        return tuple(dict.fromkeys(item.axis() for item in self.items()))

    def positions(self, axis: Axis) -> list[int]:
        """The positions of the labels that this lists."""
        found = []
        for label in plain_value([item.value for item in self.items()]):
            position = axis.position(label) if not isinstance(label, list | Node | Distribution) else None
            if position is None:
                spelled = f"{label:g}" if isinstance(label, float) else str(label)
                span = f"They run from {show(axis.labels[0])} to {show(axis.labels[-1])}."
                fix = span if axis.ordered else suggest(spelled, map(show, axis.labels), "labels")
                raise self.fault(
                    f"`{self.name}` names {spelled[:60]}, which is not among the `{axis.title}` labels.", fix
                )
            found.append(position)
        return found

    def node(self, within: Axes | None = None) -> Node:
        """A number or an array, which may depend on parameters. Blanks are let through."""
        x = g.data(float(self.value)) if isinstance(self.value, bool) else self.value
        if hasattr(x, "numbers"):
            x = x.numbers()
        if isinstance(x, Axis):
            self._check_one_meaning(x)
            x = g.data(np.arange(1, len(x) + 1), (x,))
        if not isinstance(x, Node):
            fix = "Give it a name with `~` first, then use the name." if self.is_random else ""
            if isinstance(x, Patched):
                fix = f"Give it a line of its own, outside any block, as in `name[year] ~ {self.text[:60]}`."
            raise self.wrong("a number or a column", fix)
        if within is not None:
            self.check_axes(x.axes, within)
        return x

    def _check_one_meaning(self, axis: Axis) -> None:
        """Labels that are numbers, other than 1, 2, 3 and so on, could stand for themselves or for their positions."""
        labels = axis.labels[: len(axis) - axis.forecast]
        if all(isinstance(x, int | float) for x in labels) and any(x != i for i, x in enumerate(labels, 1)):
            name, span = axis.name, f"{show(labels[0])} to {show(labels[-1])}"
            cause = f"as a number, `{name}` could mean its labels, {span}, or their positions, 1 to {len(labels)}."
            problem = self.fault(cause, f"Write `value({name})` for the labels, or `position({name})`.")
            # The check goes on, so that one run finds every such place.
            self.context.faults += [fault for fault in faults_of(problem) if fault not in self.context.faults]

    def check_axes(self, axes: Axes, within: Axes) -> None:
        if extra := tuple(axis for axis in axes if axis not in within):
            cause = (
                f"this varies by {describe_axes(extra)}, but `{self.name}` can vary by {describe_axes(within)} here."
            )
            raise self.fault(cause, "Use a value with the same strata, or add those strata to the population.")

    def known(self, within: Axes | None = None) -> Node:
        x = self.node(within)
        if x.value is None:
            raise self.fault(f"`{self.name}` must be known in advance.", "It cannot depend on a parameter.")
        return x

    def require(self, x: Node, bad: np.ndarray, cause: str, fix: str) -> None:
        """Raise a fault at each bad cell. `{}` in the cause stands for the cell's value."""
        faults = []
        for cell in np.flatnonzero(bad)[:10]:
            value, where = x.known.ravel()[cell], locate(x, int(cell), self.place)
            stratum = f" ({cell_names(x.axes)[cell]})" if x.axes and isinstance(where, Place) else ""
            faults.append(
                Fault(where, cause.format("blank" if np.isnan(value) else f"{value:.10g}") + f"{stratum}.", fix)
            )
        raise_all(faults)

    def check_support(self, x: Node, support: str, blanks: np.ndarray | bool = False, skip: Any = False) -> Node:
        """`blanks` says where a blank is allowed, and `skip` where anything is."""
        self.context.add(Demand(x, support))
        if self.context.deferred is not None:
            self.context.deferred.append((self, x, support))
            return x
        if x.value is None and (blank := self.context.blanks(x) & ~np.asarray(blanks)).any():
            cause = f"in {cell_names(x.axes)[blank.argmax()]} this rests on a blank, or on a stratum before the first."
            raise self.fault(cause, FILL_IN)
        if x.drawn:
            fix = "Use it in a `report` line or an `observe` line."
            raise self.fault("this number of animals is drawn after the fit, so the model cannot depend on it.", fix)
        if x.value is not None:
            low, high = SUPPORTS[support]
            fine = (
                np.isfinite(x.known) & (x.known >= low) & (x.known <= high) & ((x.known > 0) | (support != "positive"))
            )
            fine = (fine & ((x.known == np.round(x.known)) | (support != "whole"))) | skip
            fix = "Fill in every stratum." if np.isnan(x.known).any() and x.origins else "Correct the value."
            self.require(
                x, ~fine & ~(np.isnan(x.known) & blanks), f"`{self.name}` is {{}}, and must be {RANGES[support]}", fix
            )
        return x

    def number(self, default: float | None = None, support: str = "real") -> float:
        if not self and default is not None:
            return default
        with self.context.deferring_checks(False):
            return float(self.check_support(self.known(()), support).known)

    def whole(self, default: int | None = None, least: int = 0, most: int = limits.STRATA) -> int:
        number = self.number(default)
        if number != int(number) or not least <= number <= most:
            raise self.fault(f"`{self.name}` is {number:g}.", f"Give a whole number from {least} to {most:,}.")
        return int(number)

    def counts(self, within: Axes | None = None) -> Node:
        x = self.known(within)
        for origin in x.origins:
            check_inside(origin)
        values = x.known
        bad = ~np.isnan(values) & ((values < 0) | (values > limits.COUNT) | (values != np.round(values)))
        self.require(
            x, bad, f"`{self.name}` is {{}}, which is not a count", "Give a whole number, 0 or more, or a blank."
        )
        return x

    def measures(self) -> Node:
        x = self.known()
        for origin in x.origins:
            refuse_rows_outside(origin)
        self.require(x, np.isinf(x.known), f"`{self.name}` is {{}}", "Correct the value.")
        return x

    def writer(self, simulated: Node) -> Writer:
        """Write simulated values back to the column or the setting that this is."""

        def write(sink: Sink, values: np.ndarray) -> None:
            x = self.node()
            if isinstance(self.context.outline.definitions.get(self.text), Setting) and not x.axes:
                sink.settings[self.text] = float(values)
            elif len(x.origins) == 1 and _is_part_of(x.known, x.origins[0].values):
                x.origins[0].write(sink.tables, values, simulated.axes)
            else:
                cause = f"simulated values of `{self.name}` have nowhere to go, as it is not a column or a setting."
                raise self.fault(cause, "Make it one, with `data name from table { }` or `setting`.")

        return Writer((simulated,), write)

    def writing(self, cells: np.ndarray, axes: Axes) -> Callable[[Sink, np.ndarray], None]:
        """For an observation of some flat cells of this column. The others are left as they are."""
        everywhere = self.writer(g.spread(self.node(), axes)).write

        def write(sink: Sink, values: np.ndarray) -> None:
            full = np.full(shape(axes), np.nan)
            full.flat[cells] = values.ravel()
            everywhere(sink, full)

        return write


def _is_part_of(values: np.ndarray, column: np.ndarray) -> bool:
    """Whether they are the column's own, though some may have been blanked."""
    return values.shape == column.shape and bool(((values == column) | np.isnan(values)).all())
