"""The strata that a column defines: their order, their gaps and how they continue."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from statistics import median_low, mode
from typing import Any

import numpy as np

from mrlang import limits
from mrlang.errors import error, listing
from mrlang.tables import names
from mrlang.tables.cells.numbers import is_number
from mrlang.tables.identity import show
from mrlang.tables.new_year import MONTHS, counted_on, is_rotation, longest_break
from mrlang.tables.notes import note
from mrlang.tables.ordinals import in_order_of_time, months_of
from mrlang.tables.scales import Scale, common_step, scale_of
from mrlang.tables.table import Label, Table

__all__ = ["UNKNOWN", "extend", "order_labels", "show", "spacing"]

UNKNOWN = "unknown"  # The group of the animals whose own is blank.
_CLASS = re.compile(r"\d{1,6}\+?", re.ASCII)
_WEEK, _SHORTEST_MONTH = 7, 28
_LEAST_USUAL_STEP = 5  # With fewer days between rows, a date that is a day out could as well be in its own place.
_YEAR_DAYS, _MOST_OF_A_YEAR = 365.25, 200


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
    scale = _scale_through_new_year(table, column, labels)
    if scale is None:
        return _order_plain(table, column, cells, labels)
    ranked = sorted(zip(scale.positions, labels))
    if not fill:
        return tuple(label for _, label in ranked), True
    positions = np.array([position for position, _ in ranked])
    if stray := _strays(positions, 30 if scale.in_days and not isinstance(labels[0], int) else 15):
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
    filled = _nearly_even(table, column, scale, known) or range(positions[0], positions[-1] + 1, scale.step)
    return tuple(known[p] if p in known else scale.label(p) for p in filled), True


def _scale_through_new_year(table: Table, column: str, labels: list) -> Scale | None:
    scale = scale_of(labels, column, table.parts[column].cells.style.dates)
    if scale is None or len(labels) < 2 or scale.holds_year:
        return scale
    length = scale.year_length or _year_length(table, column, scale.positions)
    return _unwrap(table, column, scale, dict(zip(labels, scale.positions)), length) if length else scale


def _nearly_even(table: Table, column: str, scale: Scale, known: dict[int, Label]) -> list[int] | None:
    """The positions of weekly or longer strata, some of whose dates are a little out. They are not single days."""
    days = np.array(list(known))
    gaps = np.diff(days)
    if not scale.in_days or len(gaps) < 3:
        return None
    middle = median_low(gaps.tolist())
    step = _WEEK if abs(middle - _WEEK) <= 1 and (gaps % _WEEK == 0).any() else middle
    strata = np.maximum(np.round(gaps / step), 1).astype(int)
    # One odd date spoils the gaps on both sides of it.
    far_out = int((np.abs(gaps - strata * step) > max(1, step // _WEEK)).sum())
    crowded = int((2 * gaps < step).sum())
    is_usual = step == _WEEK or step >= _SHORTEST_MONTH or 2 * (gaps == step).sum() > len(gaps)
    if not is_usual or step < _LEAST_USUAL_STEP or step <= scale.step:
        return None
    if far_out > 2 + len(gaps) // 4 or crowded > 1 + len(gaps) // 10:
        return None
    usual = mode((days % step).tolist())
    odd = [show(label) for day, label in known.items() if day % step != usual]
    message = (
        f"{table.name}, column `{table.header(column)}`: the rows are {step} days apart, except at {listing(odd, 5)}. "
        f"Each row was taken as one stratum of {step} days. If they are single days, add the days between as rows "
        "with blank counts."
    )
    table.remark(note(message))
    starts = [day + step * k for day, count in zip(days.tolist(), strata.tolist()) for k in range(count)]
    return [*starts, int(days[-1])]


def spacing(table: Table, column: str) -> tuple[list[float], str]:
    """The time from each label to the next, in order, and its unit if the labels give one."""
    labels: list[Any] = list(dict.fromkeys(table.labels(column)))
    scale = None if None in labels else _scale_through_new_year(table, column, labels)
    if scale is None and all(isinstance(x, str) for x in labels) and (months := months_of(labels)):
        gaps = np.diff(sorted(months))
        return (gaps.tolist(), "months") if (gaps % MONTHS).any() else ((gaps // MONTHS).tolist(), "years")
    if scale is None:
        return (np.diff(sorted(labels)).tolist() if all(isinstance(x, int | float) for x in labels) else []), ""
    gaps = np.diff(sorted(scale.positions))
    if not scale.in_days:
        return (gaps / scale.step).tolist(), ""
    if (gaps > _MOST_OF_A_YEAR).all():
        return np.round(gaps / _YEAR_DAYS, 2).tolist(), "years"
    return (gaps.tolist(), "days") if (gaps % _WEEK).any() else ((gaps // _WEEK).tolist(), "weeks")


def _too_many(table: Table, column: str, row: int) -> Exception:
    cause = f"reaching this row takes more than {limits.STRATA:,} strata, which is the limit."
    return error(table.locate(row, column), cause, "Check it for a typo, or group the rows into longer periods.")


def _order_plain(table: Table, column: str, cells: list, labels: list) -> tuple[tuple[Label, ...], bool]:
    if not isinstance(labels[0], str):
        return tuple(sorted(labels)), True
    if all(map(_CLASS.fullmatch, labels)):
        return tuple(sorted(labels, key=lambda label: (int(label.rstrip("+")), label))), True
    if names.is_sequence(column) and (in_time := in_order_of_time(labels)):
        return tuple(in_time), True
    # `5+6` is a pool of numbered strata.
    words = {label for label in labels if not is_number(label) and not re.fullmatch(r"\d+(\+\d+)+", label)}
    if words - {UNKNOWN} and 4 * len(words) <= len(labels):
        fix = "Correct it, or remove the row if it is not a stratum."
        table.refuse(
            np.array([cell in words for cell in cells]), column, "{} is not a number, as the other labels are.", fix
        )
    return tuple(labels), False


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
    restarts = is_rotation(numbers) and high >= 50 and low <= 3
    return max(high, 52) if high <= 54 and (names.WEEK.fullmatch(column) or restarts) else None


def _years(table: Table, column: str) -> dict[int, set[Any]]:
    """The labels of each calendar year, if the table has a column of years."""
    years: dict[Any, set[Any]] = {}
    if "year" in table.columns and column != "year":
        for year, label in zip(table.labels("year"), table.labels(column)):
            years.setdefault(year, set()).add(label)
    return years if all(isinstance(year, int) for year in years) else {}


def _unwrap(table: Table, column: str, scale: Scale, number: dict[Any, int], length: int) -> Scale:
    start = _season_start(table, column, number, length)
    low = min(scale.positions)
    if start == low:
        return scale
    first = min(low, 1)
    period = length + 1 - first
    positions = counted_on(scale.positions, start, period)
    step = _WEEK if length > 54 and common_step(positions) == _WEEK else 1
    return Scale(positions, lambda p: scale.label(p if p <= length else p - period), step, scale.in_days)


def _season_start(table: Table, column: str, number: dict[Any, int], length: int) -> int:
    seen = list(number.values())
    ranked = sorted(seen)
    gap, week = longest_break(seen, length), 7 if length > 54 else 1
    after_gap = gap.after
    years = {year: [number[label] for label in labels] for year, labels in _years(table, column).items()}
    if len(years) == 2 and max(years) == min(years) + 1 and min(years[min(years)]) > max(years[max(years)]):
        return min(years[min(years)])
    for run in (seen, seen[::-1])[: 1 + (len(seen) > 3)]:
        if is_rotation(run) and gap.over_new_year <= max(run[0] - run[-1], 4 * week):
            return run[0]
    in_order = seen in (ranked, ranked[::-1])
    if not gap.is_longer or (len(years) == 1 and in_order):
        return ranked[0]
    if gap.is_plain(8 * week):
        message = f"{table.name}, column `{table.header(column)}`: the season was taken to start at {after_gap}"
        table.remark(note(f"{message} and cross New Year. If it does not, add a `year` column."))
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
    scale = scale_of(labels, column)
    if scale is None:
        return None
    positions, step, period = scale.positions, scale.step, 0
    if scale.in_days and len(positions) > 1:
        step = median_low(np.abs(np.diff(positions)).tolist())
    if not scale.holds_year:
        step = min((b - a for a, b in zip(positions, positions[1:]) if b > a), default=1)
        wraps = is_rotation(positions) or (names.WEEK.fullmatch(column) and min(positions) > 0 and max(positions) <= 53)
        if wraps and max(positions) <= 366:
            period = max(*positions, 52 if max(positions) <= 54 else 365)

    def label(position: int) -> Label:
        return scale.label((position - 1) % period + 1 if period else position)

    earlier = (label(positions[0] - step * i) for i in range(before, 0, -1))
    return (*earlier, *labels, *(label(positions[-1] + step * i) for i in range(1, after + 1)))
