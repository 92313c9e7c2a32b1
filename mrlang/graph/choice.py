"""A discrete site that a study declares."""

from __future__ import annotations

from dataclasses import dataclass

from mrlang.errors import Place
from mrlang.graph.laws import Law
from mrlang.graph.unknowns import Unknown


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice(Unknown):
    """A whole number from `lowest` to `highest` in each cell. Observations and other such sites can depend on it."""

    statement: Law
    lowest: int
    highest: int
    place: Place

    @property
    def size_of_range(self) -> int:
        return self.highest - self.lowest + 1
