"""A discrete site that a study declares."""

from __future__ import annotations

from dataclasses import dataclass

from mrlang.errors import Place
from mrlang.graph.axes import Axes
from mrlang.graph.laws import Distribution, Law
from mrlang.graph.laws.stated import Stated, law_of_values
from mrlang.graph.nodes import Node, Spread, ancestors
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.unknowns import Unknown


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice(Unknown):
    """A whole number from `lowest` to `highest` in each cell. Observations and other such sites can depend on it."""

    statement: Law
    lowest: int
    highest: int | None  # None where no bound is known in advance.
    place: Place
    is_step: bool = False  # It holds only those cells of a recurrence that can be drawn together.

    @classmethod
    def of_counts(cls, name: str, axes: Axes, counts: Distribution, place: Place, is_step: bool = False) -> Choice:
        lowest = 0 if counts.low is None or counts.low.value is None else int(counts.low.known.min())
        law, highest = law_of_values(counts), _highest(counts.high)
        return cls(axes, name=name, statement=law, lowest=lowest, highest=highest, place=place, is_step=is_step)

    @property
    def size_of_range(self) -> int:
        assert self.highest is not None
        return self.highest - self.lowest + 1

    @property
    def distribution(self) -> Distribution:
        law = self.statement
        return law.distribution if isinstance(law, Stated) else Distribution("", law)


def _highest(high: Node | None) -> int | None:
    while isinstance(high, Spread):
        high = high.args[0]
    if isinstance(high, Choice):
        return high.highest
    return None if high is None or high.value is None else int(high.known.max())


def sites_in(value: object) -> list[Choice]:
    return [x for x in ancestors(nodes_in(value)) if isinstance(x, Choice)]
