"""The state of one check: what has been worked out, and the faults found so far."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from mrlang import limits
from mrlang.errors import Fault, InputError, Notice, Place, error, faults_of, suggest
from mrlang.graph.axes import Axis
from mrlang.graph.cells import Blanks
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.passes.recurrence import Recurring, Stepwise
from mrlang.graph.stated import Quantity, Stated
from mrlang.language.loading.assemble import Outline
from mrlang.language.loading.source import Source, in_library
from mrlang.language.statements.circles import find_circles
from mrlang.syntax import tree as t
from mrlang.tables.table import Table

T = TypeVar("T")
DEFAULTS = "default prior"


class Abandoned(Exception):
    """Something that this depends on has a fault, which is already recorded."""


class Context:
    def __init__(self, source: Source, outline: Outline, define: Callable[[Context, t.Definition], Any]) -> None:
        self.source, self.outline, self._define = source, outline, define
        self.stated: list[Stated] = []  # So far. Only `add` writes to it.
        self.tables: dict[str, Table] = {}  # Those that were read, as the model sees them.
        self.settings: dict[str, Any] = {}
        self.prior_settings: dict[str, float] = {}  # Numeric settings that shape a prior.
        self.faults: list[Fault] = list(outline.faults)
        self.parameters: list[Quantity] = []
        self.used: set[Hashable] = set()
        self.blocks: dict[str, Any] = {}
        self.jumps: set[tuple[Axis, int]] = set()  # Where splines start afresh.
        self.limits: dict[Node, tuple[float, ...]] = {}  # The bounds that each parameter has by its nature.
        # For the report, by a slot's path and a call's place: each term in words, and the branch that a choice took.
        self.in_words: dict[tuple[str, Place], str] = {}
        self.arguments: dict[str, dict[str, str]] = {}  # The plain ones of each use of a prior, by its path.
        self.branches: dict[tuple[str, Place], t.Expression] = {}
        self.slopes: dict[str, str] = {}  # The covariate of each, by its path.
        self.expansions = 0
        self.steps = 0
        self.in_prior = 0
        self.blanks = Blanks()
        # While the law of an `observe` line is read: its arguments, to be checked only where there are values.
        self.deferred: list[tuple[Any, Node, str]] | None = None
        self.recurring: dict[Recurring, Callable[[], Node]] = {}  # Each with the work of reading its definition.
        self.recurrences: dict[Recurring, Node] = {}
        self.stepwise: list[Stepwise] = []
        self.circles = find_circles(outline.definitions)
        self._done: dict[Hashable, Any] = {}
        self._active: list[Hashable] = []
        self._paths: set[str] = set()

    def add(self, *stated: Stated) -> None:
        self.stated += stated

    def attempt(self, work: Callable[[], T], place: Place | None = None) -> T | Abandoned:
        """Run some work. A fault is recorded, so that the check can go on and find the others."""
        try:
            return work()
        except InputError as problem:
            self.faults.extend(
                Fault(f.where or (None if in_library(place) else place), f.cause, f.fix) for f in faults_of(problem)
            )
        except Abandoned:
            pass
        return Abandoned()

    def each(self, *works: Callable[[], Any]) -> list[Any]:
        """Run them all, and only then give up if any failed."""
        results = [self.attempt(work) for work in works]
        if any(isinstance(result, Abandoned) for result in results):
            raise Abandoned
        return results

    def once(self, key: Hashable, name: str, place: Place, work: Callable[[], T]) -> T:
        if key not in self._done:
            if key in self._active:
                fix = "Break the circle with a number or a prior, or look back along its strata with `previous`."
                raise error(place, f"`{name}` is defined in terms of itself.", fix)
            if len(self._active) > limits.DEFINITION_DEPTH:
                cause = f"definitions rest on each other more than {limits.DEFINITION_DEPTH} deep."
                raise error(place, cause, "Merge some of them.")
            self._active.append(key)
            outer = self.in_prior, self.deferred
            self.in_prior, self.deferred = 0, None
            try:
                self._done[key] = self.attempt(work, place)
            finally:
                self._active.pop()
                self.in_prior, self.deferred = outer
        if isinstance(self._done[key], Abandoned):
            raise Abandoned
        return self._done[key]

    @contextmanager
    def deferring_checks(self, defer: bool = True) -> Iterator[list[tuple[Any, Node, str]]]:
        found: list[tuple[Any, Node, str]] = []
        outer, self.deferred = self.deferred, found if defer else None
        try:
            yield found
        finally:
            self.deferred = outer

    def has_blanks(self, x: Node) -> bool:
        """Anywhere in what it is worked out from."""
        self.blanks(x)
        return any(self.blanks.is_in(part) for part in ancestors([x]))

    def get(self, name: str) -> Any:
        """The value of a top-level definition."""
        definition = self.outline.definitions[name]
        self.used.add(name)
        return self.once(name, name, definition.place, lambda: self._define(self, definition))

    def names(self, *kinds: type) -> list[str]:
        return [name for name, d in self.outline.definitions.items() if isinstance(d, kinds)]

    def strata(self) -> list[Axis]:
        return self.each(*(lambda name=name: self.get(name) for name in self.names(t.Strata)))

    def find_axis(self, name: str) -> Axis | None:
        """Strata go by their own name, or by that of the column they came from."""
        if name in self.names(t.Strata):
            return self.get(name)
        others = (self.get(n) for n in self.names(t.Strata) if n not in self._active)
        return next((axis for axis in others if axis.column == name), None)

    def axis_named(self, name: str, place: Place) -> Axis:
        if axis := self.find_axis(name):
            return axis
        raise error(place, f"there are no strata named `{name}`.", suggest(name, self.names(t.Strata), "strata"))

    def unique(self, path: str) -> str:
        """The path, numbered if it is already taken."""
        name, number = path, 1
        while name in self._paths:
            number += 1
            name = f"{path}_{number}"
        self._paths.add(name)
        return name

    def origin_of(self, place: Place) -> str:
        return "default" if place.file == DEFAULTS else "library" if in_library(place) else "study"

    def notice(self, code: str, message: str, level: str = "warning") -> None:
        self.add(Notice(code, message, level))
