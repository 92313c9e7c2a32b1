"""The strata that a column defines: their order, their gaps and how they continue."""

from __future__ import annotations

import calendar
import datetime
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrlang import limits
from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.cells.numbers import is_number
from mrlang.tables.notes import note
from mrlang.tables.table import Label, Table

_SEASON = re.compile(r"(\d{4})([-/\u2013])(\d\d|\d{4})", re.ASCII)
_MONTH = re.compile(r"(\d{4})([-/])(0[1-9]|1[0-2])", re.ASCII)
_NUMBERED = re.compile(r"((?:week|wk|w|day|period|occasion|year)[ _.-]?)(\d{1,6})", re.ASCII | re.IGNORECASE)
_CLASS = re.compile(r"\d{1,6}\+?", re.ASCII)


@dataclass(frozen=True)
class _Scale:
    """Labels as whole-number positions in time, and the way back."""

    positions: list[int]
    label: Callable[[int], Label]
    step: int = 1


def show(label: Label | None) -> str:
    if isinstance(label, datetime.date):
        return label.isoformat()
    if isinstance(label, float):
        return f"{label:.15g}"
    return "" if label is None else str(label)


def order_labels(table: Table, column: str, *, fill: bool = True) -> tuple[tuple[Label, ...], bool]:
    """The strata in order, and whether that order is one of time."""
    cells = table.labels(column)
    if None in cells:
        blank = np.array([cell is None for cell in cells])
        table.refuse(blank, column, "this row has no label, so it is in no stratum.", "Fill it in or remove the row.")
    labels: list[Any] = list(dict.fromkeys(cells))
    if len(labels) > limits.STRATA:
        raise _too_many(table, column, cells.index(labels[limits.STRATA]))
    if not labels:
        return (), True
    if periods := table.parts[column].cells.periods:
        used = [i for i, start in enumerate(periods) if start in labels]
        return (periods[used[0] : used[-1] + 1] if fill else tuple(periods[i] for i in used)), True
    scale = _scale(labels, column)
    if scale is None:
        return _order_plain(table, column, cells, labels)
    if not isinstance(labels[0], datetime.date) and (length := _year_length(table, column, scale.positions)):
        scale = _unwrap(table, column, scale, dict(zip(labels, scale.positions)), length)
    ranked = sorted(zip(scale.positions, labels))
    if not fill:
        return tuple(label for _, label in ranked), True
    positions = np.array([position for position, _ in ranked])
    if stray := _strays(positions, 30 if isinstance(labels[0], datetime.date) and scale.step < 30 else 15):
        kept = [label for i, (_, label) in enumerate(ranked) if i not in stray]
        wrong = {ranked[i][1] for i in stray}
        cause = f"{{}} is far outside the rest, which run from {show(kept[0])} to {show(kept[-1])}."
        fix = "Correct it or remove the row. If it is right, add rows with blank counts for the strata between."
        table.refuse(np.array([cell in wrong for cell in cells]), column, cause, fix)
    if (positions[-1] - positions[0]) // scale.step >= limits.STRATA:
        raise _too_many(table, column, cells.index(ranked[-1][1]))
    known = dict(ranked)
    if len(known) < len(ranked):
        raise error(
            table.name, f"the column `{table.header(column)}` spells one stratum in two ways.", "Use one spelling."
        )
    return tuple(known.get(p) or scale.label(p) for p in range(positions[0], positions[-1] + 1, scale.step)), True


def _too_many(table: Table, column: str, row: int) -> Exception:
    cause = f"reaching this row takes more than {limits.STRATA:,} strata, which is the limit."
    return error(table.locate(row, column), cause, "Check it for a typo, or group the rows into longer periods.")


def _order_plain(table: Table, column: str, cells: list, labels: list) -> tuple[tuple[Label, ...], bool]:
    if not isinstance(labels[0], str):
        return tuple(sorted(labels)), True
    if all(map(_CLASS.fullmatch, labels)):
        return tuple(sorted(labels, key=lambda label: (int(label.rstrip("+")), label))), True
    words = {label for label in labels if not is_number(label)}
    if words and 4 * len(words) <= len(labels):
        fix = "Correct it, or remove the row if it is not a stratum."
        table.refuse(
            np.array([cell in words for cell in cells]), column, "{} is not a number, as the other labels are.", fix
        )
    return tuple(labels), False


def _scale(labels: Sequence[Any], column: str = "") -> _Scale | None:
    if all(isinstance(label, int) and abs(label) < 10**15 for label in labels):
        weekly = names.DAY_OF_YEAR.fullmatch(column) and len(labels) > 2 and _step(labels) == 7
        return _Scale(list(labels), int, 7 if weekly else 1)
    if all(isinstance(label, datetime.date) for label in labels):
        day = labels[0].day
        if len(labels) > 1 and day <= 28 and all(label.day == day for label in labels):
            months = [label.year * 12 + label.month - 1 for label in labels]
            return _Scale(months, lambda p: datetime.date(p // 12, p % 12 + 1, day), 1 if _step(months) % 12 else 12)
        days = [label.toordinal() for label in labels]
        return _Scale(days, datetime.date.fromordinal, _step(days))
    return _text_scale(labels) if all(isinstance(label, str) for label in labels) else None


def _text_scale(labels: Sequence[str]) -> _Scale | None:
    def matches(pattern: re.Pattern) -> list[re.Match]:
        found = [match for label in labels if (match := pattern.fullmatch(label))]
        return found if len(found) == len(labels) else []

    if (found := matches(_SEASON)) and all((int(m[1]) + 1) % 100 == int(m[3]) % 100 for m in found):
        mark, width = found[0][2], len(found[0][3])
        return _Scale([int(m[1]) for m in found], lambda p: f"{p}{mark}{str(p + 1)[-width:]}")
    if found := matches(_MONTH):
        mark = found[0][2]
        return _Scale([int(m[1]) * 12 + int(m[3]) - 1 for m in found], lambda p: f"{p // 12}{mark}{p % 12 + 1:02}")
    if (found := matches(_NUMBERED)) and len({m[1].lower() for m in found}) == 1:
        prefix, width = found[0][1], max((len(m[2]) for m in found if m[2][0] == "0"), default=1)
        return _Scale([int(m[2]) for m in found], lambda p: f"{prefix}{p:0{width}}")
    return None


def _step(positions: Sequence[int]) -> int:
    return math.gcd(*(position - positions[0] for position in positions)) or 1


def _strays(positions: np.ndarray, least: int) -> range:
    """The few labels at one end that a gap longer than the whole season cuts off from it."""
    if len(positions) < 4:
        return range(0)
    gaps = np.diff(positions)
    cut = int(gaps.argmax()) + 1
    few, rest = (
        (range(cut), positions[cut:]) if 2 * cut < len(positions) else (range(cut, len(positions)), positions[:cut])
    )
    # Leave out the ends of the rest, in case another typo lies there.
    span = rest[-1] - rest[0] if len(rest) < 8 else 1.25 * (rest[-2] - rest[1])
    far = gaps.max() > max(least, span, 10 * np.median(gaps))
    return few if far and len(few) <= max(1, len(positions) // 10) else range(0)


def _year_length(table: Table, column: str, numbers: list[int]) -> int | None:
    """The last number of the year, if these could be weeks or days of one."""
    low, high = min(numbers), max(numbers)
    if low < 0 or high > 366 or len(numbers) < 2:
        return None
    if names.DAY_OF_YEAR.fullmatch(column):
        years = _years(table, column)
        return max(high, 366 if years and calendar.isleap(min(years)) else 365)
    # Under any other name, only rows that run up to week 52 or so and start again show that these are weeks.
    restarts = _is_rotation(numbers) and high >= 50 and low <= 3
    return max(high, 52) if high <= 54 and (names.WEEK.fullmatch(column) or restarts) else None


def _is_rotation(numbers: list[int]) -> bool:
    return numbers[-1] < numbers[0] and sum(b < a for a, b in zip(numbers, numbers[1:])) == 1


def _years(table: Table, column: str) -> dict[int, set[Any]]:
    """The labels of each calendar year, if the table has a column of years."""
    years: dict[Any, set[Any]] = {}
    if "year" in table.columns and column != "year":
        for year, label in zip(table.labels("year"), table.labels(column)):
            years.setdefault(year, set()).add(label)
    return years if all(isinstance(year, int) for year in years) else {}


def _unwrap(table: Table, column: str, scale: _Scale, number: dict[Any, int], length: int) -> _Scale:
    start = _season_start(table, column, number, length)
    low = min(scale.positions)
    if start == low:
        return scale
    first = min(low, 1)
    period = length + 1 - first
    positions = [p if p >= start else p + period for p in scale.positions]
    step = 7 if length > 54 and _step(positions) == 7 else 1
    return _Scale(positions, lambda p: scale.label(p if p <= length else p - period), step)


def _season_start(table: Table, column: str, number: dict[Any, int], length: int) -> int:
    seen = list(number.values())
    ranked = sorted(seen)
    gap, after_gap = max((b - a, b) for a, b in zip(ranked, ranked[1:]))
    over_new_year, week = ranked[0] + length - ranked[-1], 7 if length > 54 else 1
    years = {year: [number[label] for label in labels] for year, labels in _years(table, column).items()}
    if len(years) == 2 and max(years) == min(years) + 1 and min(years[min(years)]) > max(years[max(years)]):
        return min(years[min(years)])
    for run in (seen, seen[::-1])[: 1 + (len(seen) > 3)]:
        if _is_rotation(run) and over_new_year <= max(run[0] - run[-1], 4 * week):
            return run[0]
    in_order = seen in (ranked, ranked[::-1])
    if gap <= over_new_year or (len(years) == 1 and in_order):
        return ranked[0]
    if gap >= max(8 * week, 3 * over_new_year):
        message = f"{table.name}, column `{table.header(column)}`: the season was taken to start at {after_gap}"
        table.remark(note(f"{message} and cross New Year. If it does not, add a `year` column.", "new-year"))
        return after_gap
    if in_order or len(years) == 1:
        return ranked[0]
    cause = f"the season could start at {ranked[0]}, or start at {after_gap} and cross New Year."
    row = [number[label] for label in table.labels(column)].index(after_gap)
    raise error(table.locate(row, column), cause, "Put the rows in order of time, add a `year` column, or use dates.")


def extend(labels: Sequence[Label], before: int, after: int, *, column: str = "") -> tuple[Label, ...]:
    """Continue the labels at either end. Numbers wrap at New Year if they already do, or if `column` names weeks."""
    if not labels or not (before or after):
        return tuple(labels)
    try:
        longer = _continued(labels, before, after, column)
    except (ValueError, OverflowError):
        longer = None
    if longer and len(set(longer)) == len(longer):
        return longer
    earlier = (f"before {show(labels[0])} {i}" for i in range(before, 0, -1))
    return (*earlier, *labels, *(f"after {show(labels[-1])} {i}" for i in range(1, after + 1)))


def _continued(labels: Sequence[Any], before: int, after: int, column: str) -> tuple[Label, ...] | None:
    scale = _scale(labels)
    if scale is None:
        return None
    positions, step, period = scale.positions, scale.step, 0
    if not isinstance(labels[0], datetime.date):
        step = min((b - a for a, b in zip(positions, positions[1:]) if b > a), default=1)
        wraps = _is_rotation(positions) or (
            names.WEEK.fullmatch(column) and min(positions) > 0 and max(positions) <= 53
        )
        if wraps and max(positions) <= 366:
            period = max(*positions, 52 if max(positions) <= 54 else 365)

    def label(position: int) -> Label:
        return scale.label((position - 1) % period + 1 if period else position)

    earlier = (label(positions[0] - step * i) for i in range(before, 0, -1))
    return (*earlier, *labels, *(label(positions[-1] + step * i) for i in range(1, after + 1)))
