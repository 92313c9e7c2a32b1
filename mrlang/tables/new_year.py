"""Where numbers that go round start again: days, weeks and months at New Year, and two-digit years at a century."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

DAYS, WEEKS, MONTHS, CENTURY = 365, 52, 12, 100
_PLAINLY = 3  # A break parts two seasons beyond doubt if it is this many times the gap at New Year.


@dataclass(frozen=True)
class Break:
    """The longest gap between some days, weeks or months, beside their gap over New Year."""

    first: int  # The lowest number.
    after: int  # The number that follows the gap.
    length: int
    over_new_year: int

    @property
    def is_longer(self) -> bool:
        """Whether the season would be shorter if it crossed New Year."""
        return self.length > self.over_new_year

    def is_plain(self, least: float) -> bool:
        """Whether the season surely starts after this break, which must be at least so long."""
        return self.length >= max(least, _PLAINLY * self.over_new_year)


def longest_break(numbers: Iterable[float], period: int) -> Break:
    seen = np.unique(np.fromiter(numbers, float)).astype(int).tolist()
    length, after = max(((b - a, b) for a, b in zip(seen, seen[1:])), key=lambda gap: gap[0], default=(0, seen[0]))
    return Break(seen[0], after, length, seen[0] + period - seen[-1])


def is_rotation(numbers: Sequence[int]) -> bool:
    """Whether they rise, fall back once, and then stay below where they began, as 51, 52, 1, 2 do."""
    return numbers[-1] < numbers[0] and sum(b < a for a, b in zip(numbers, numbers[1:])) == 1


def counted_on(numbers: Iterable[int], start: int, period: int) -> list[int]:
    """The numbers, with those that come after New Year carried on past the year's end."""
    return [number + period * (number < start) for number in numbers]


def through_century(years: Sequence[int]) -> list[int]:
    """Two-digit years in the shortest span that holds them, so that 98, 99 and 00 are 98, 99 and 100."""
    gap = longest_break(years, CENTURY)
    return counted_on(years, gap.after, CENTURY) if gap.is_longer else list(years)


def first_month(months: Iterable[float]) -> int:
    """The month in which work starts again after its longest break."""
    gap = longest_break(months, MONTHS)
    return gap.after if gap.is_longer else gap.first
