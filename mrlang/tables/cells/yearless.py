"""Dates with no year and no month's name, such as `4/29` and `29.4.`. A whole column settles which part is the day."""

from __future__ import annotations

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

PATTERN = re.compile(r"(\d\d?)([-/.,])(\d\d?)(\.?)", re.ASCII)
LEAP_YEAR = 2000  # Every day and month is a date in this year.
_YEAR_DAYS = 366
_LONGEST_STEP = 31
_LEAST_RUN = 4


@dataclass(frozen=True)
class DayMonths:
    days: list[datetime.date]  # In `LEAP_YEAR`.
    order: str  # "dmy" or "mdy"

    @property
    def steps(self) -> list[int]:
        """The days from each to the next, going forward through New Year."""
        return [(later - earlier).days % _YEAR_DAYS for earlier, later in pairwise(self.days)]

    @property
    def journey(self) -> int:
        """The days from the first to the last by way of all the others, going forwards or else backwards."""
        return min(sum(self.steps), sum(-step % _YEAR_DAYS for step in self.steps))

    @property
    def in_order(self) -> bool:
        return self.journey < _YEAR_DAYS

    @property
    def span(self) -> int:
        """The length of the shortest season that holds them all."""
        ranked = sorted(self.days)
        return _YEAR_DAYS - max(DayMonths([*ranked, ranked[0]], self.order).steps)

    @property
    def like_a_season(self) -> bool:
        return self.span <= _LONGEST_STEP * (len(self.days) - 1)

    def is_steady_run(self, texts: Sequence[str], are_times: bool) -> bool:
        """20.4 and 1.5 are numbers, unless they are a steady run of days that as numbers would jump back."""
        if len(texts) < _LEAST_RUN or not self.in_order or median_low(self.steps) not in (1, 7):
            return False
        numbers = [float(text.replace(",", ".")) for text in texts if re.fullmatch(r"\d+[.,]\d+", text)]
        is_steady = 2 * self.steps.count(median_low(self.steps)) > len(self.steps)
        return is_steady and (not numbers or numbers != sorted(numbers) or (are_times and self.order == "dmy"))


def read_day_months(texts: Sequence[str], order: str | None = None) -> DayMonths | None:
    """Read distinct cells, given in the file's order. Where either part could be the day, the shorter season wins."""
    found = [match for text in texts if (match := PATTERN.fullmatch(text))]
    if not found or len(found) < len(texts) or len({match[2] for match in found}) > 1:
        return None
    orders = ["dmy" if order == "dmy" else "mdy"] if order else ["dmy", "mdy"]
    readings = [reading for order in orders if (reading := _read(found, order))]
    return min(readings, key=lambda reading: reading.span, default=None)


def _date(first: str, second: str, order: str) -> datetime.date | None:
    day, month = (first, second) if order == "dmy" else (second, first)
    try:
        return datetime.date(LEAP_YEAR, int(month), int(day))
    except ValueError:
        return None


def _read(found: list[re.Match], order: str) -> DayMonths | None:
    days = [day for match in found if (day := _date(match[1], match[3], order))]
    if len(days) < len(found):
        return None
    plain = DayMonths(days, order)
    if found[0][2] not in ".," or found[0][4]:
        return plain
    # A spreadsheet takes 1.10 for a number and writes 1.1. The order of the rows shows which was meant.
    readings = [plain]
    for start in filter(None, (days[0], _date(found[0][1], found[0][3] + "0", order))):
        mended = [start]
        for match, day in zip(found[1:], days[1:]):
            choices = [day, _date(match[1], match[3] + "0", order) or day]
            mended.append(min(choices, key=lambda choice: (choice - mended[-1]).days % _YEAR_DAYS))
        readings.append(DayMonths(mended, order))
    return min((x for x in readings if x.in_order), key=lambda x: x.journey, default=plain)


def spell_like(model: Sequence[str], order: str, day: datetime.date) -> str:
    """A day written as these others are."""
    found = [match for text in model if (match := PATTERN.fullmatch(text))]
    width = 2 if any(match[part][0] == "0" for match in found for part in (1, 3)) else 1
    first, second = (day.day, day.month) if order == "dmy" else (day.month, day.day)
    return f"{first:0{width}}{found[0][2]}{second:0{width}}{found[0][4]}"
