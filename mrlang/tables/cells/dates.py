"""Dates as people write them. A moment is a float: days since 1970, with the clock time as its fraction."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Sequence

import numpy as np

from mrlang.tables.cells.numbers import Parsed, Style, number_text
from mrlang.tables.cells.yearless import read_day_months
from mrlang.tables.names import normalise
from mrlang.tables.new_year import DAYS, longest_break
from mrlang.tables.notes import option_advice

_EPOCH = datetime.date(1970, 1, 1).toordinal()
_EXCEL_EPOCH = 25569
_SERIALS = (15_000, 70_000)
_LEAST_BREAK = 60  # Days.
FIRST, LAST = 1 - _EPOCH, datetime.date.max.toordinal() - _EPOCH

# English, then the French, German and Spanish spellings that differ.
_MONTH_NAMES = (
    "january janvier januar enero|february fevrier februar febrero|march mars marz marzo|april avril abril|"
    "may mai mayo|june juin juni junio|july juillet juli julio|august aout agosto|september septembre septiembre|"
    "october octobre oktober octubre|november novembre noviembre|december decembre dezember diciembre"
)
MONTH_NUMBERS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES.split("|"), 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|er")
_STAMP = re.compile(r"(?P<day>.*?[0-9]),?(?:T| +| at )(?P<clock>[0-9]{1,2}:[0-9]{2}.*)$")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*(?:z|utc|gmt|[a-z]{1,2}[sd]t|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII | re.IGNORECASE,
)
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d\d?)\2 ?(\d{1,4})\.?", re.ASCII)
_ISO_WEEK = re.compile(r"(\d{4})-?W(\d\d?)", re.ASCII)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def moment(value: datetime.date) -> float:
    days = float(value.toordinal() - _EPOCH)
    if isinstance(value, datetime.datetime):
        days += (value.hour * 3600 + value.minute * 60 + value.second + value.microsecond / 1e6) / 86400
    return days


def to_date(days: float) -> datetime.date:
    return datetime.date.fromordinal(math.floor(days) + _EPOCH)


def moment_text(days: float) -> str:
    seconds = min(round(days % 1 * 86400), 86399)
    clock = f" {seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}" if seconds else ""
    return to_date(days).isoformat() + clock


def read_clock(text: str) -> float:
    """The fraction of a day, or NaN. A time zone is ignored: the day that the crew wrote is the day meant."""
    found = _CLOCK.fullmatch(text)
    if not found:
        return math.nan
    hour, minute, second = int(found[1]), int(found[2]), float((found[3] or "0").replace(",", "."))
    if found[4] and hour <= 12:
        hour = hour % 12 + 12 * (found[4].lower() == "p")
    seconds = hour * 3600 + minute * 60 + second
    return seconds / 86400 if seconds <= 86400 and minute < 60 and second < 61 else math.nan


def _day(year: str, month: str | int, day: str) -> float:
    if len(year) not in (2, 4) or len(day) > 2:
        return math.nan
    number = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 69 else 1900)
    try:
        return moment(datetime.date(number, int(month), int(day)))
    except ValueError:
        return math.nan


def _readings(text: str, style: Style) -> dict[str, float] | None:
    """The moment under each order of day, month and year; under "" if the order is plain. None if not a date."""
    if len(text) > 80:
        return None
    clock = 0.0
    if ":" in text and (stamp := _STAMP.match(text)):
        text, clock = stamp["day"], read_clock(stamp["clock"])
    if found := _NUMERIC.fullmatch(text):
        a, _, b, c = found.groups()
        if len(a) > 2:
            return {"": _day(a, b, c) + clock}
        return {"dmy": _day(c, b, a) + clock, "mdy": _day(c, a, b) + clock, "ymd": _day(a, b, c) + clock}
    if found := _ISO_WEEK.fullmatch(text):
        try:
            return {"": moment(datetime.date.fromisocalendar(int(found[1]), int(found[2]), 1))}
        except ValueError:
            return {"": math.nan}
    parts = re.findall(r"[0-9]+|[^\W0-9_]+", normalise(text))
    digits = [part for part in parts if part[0] in "0123456789"]
    words = [part for part in parts if part not in digits and not _FILLER.fullmatch(part)]
    if len(words) != 1 or words[0] not in MONTH_NUMBERS or len(digits) not in (1, 2):
        return None
    month = MONTH_NUMBERS[words[0]]
    if len(digits) == 1:
        if len(digits[0]) == 4:
            return {"": _day(digits[0], month, "1")}
        return {"yearless": _day(str(style.year or 2000), month, digits[0]) + clock}
    year, day = digits if len(digits[0]) == 4 or (style.dates == "ymd" and len(digits[1]) < 4) else digits[::-1]
    return {"": _day(year, month, day) + clock}


def is_date(cell: object) -> bool:
    """Whether a cell is shaped like a date, valid or not."""
    return _readings(cell, Style()) is not None if isinstance(cell, str) else isinstance(cell, datetime.date)


def day_and_month(cell: object) -> datetime.date | None:
    """A date with a month's name and no year, such as `28 May`, as that day of a leap year."""
    day = (_readings(cell, Style()) or {}).get("yearless", math.nan) if isinstance(cell, str) else math.nan
    return None if math.isnan(day) else to_date(day)


def dates_from_numbers(numbers: np.ndarray, style: Style) -> np.ndarray:
    """Excel's or R's numbers, `20010528`, and days of the year if one is given. Anything else becomes NaN."""
    year = style.year
    days = np.where((numbers >= _SERIALS[0]) & (numbers < _SERIALS[1]), numbers - _EXCEL_EPOCH, np.nan)
    if style.date_origin == "r":
        days = np.where(numbers < _SERIALS[1], numbers, np.nan)
    compact = (numbers > 18e6) & (numbers < 22e6)
    distinct, codes = np.unique(numbers[compact], return_inverse=True)
    days[compact] = np.array([_day(t[:4], t[4:6], t[6:8]) for t in map(str, distinct.tolist())])[codes]
    if year is not None:
        within = (numbers >= 1) & (numbers < 367)
        start, following = (moment(datetime.date(y, 1, 1)) for y in (year, year + 1))
        days[within] = numbers[within] - 1 + np.where(_after_new_year(numbers[within]), following, start)
    return days


def _doubt_origin(parsed: Parsed, numbers: np.ndarray, style: Style) -> None:
    """R counts days from 1970, so that its recent dates are Excel's of the 1940s to the 1960s."""
    for index in np.flatnonzero((numbers >= _SERIALS[0]) & (numbers < _EXCEL_EPOCH) & (style.date_origin is None)):
        cause = f"{numbers[index]:g} is {to_date(numbers[index])} if it counts from 1970 as R does, "
        cause += f"and {to_date(parsed.values[index])} in Excel."
        fix = f"For R's, {option_advice('date_origin', 'r')}. For Excel's, {option_advice('date_origin', 'excel')}."
        parsed.values[index], parsed.doubts[int(index)] = np.nan, (cause, fix)


def _after_new_year(days: np.ndarray) -> np.ndarray:
    """Which days of a year belong to the next, when the season plainly runs through New Year."""
    gap = longest_break(known, DAYS) if len(known := days[~np.isnan(days)]) else None
    return np.zeros(len(days), bool) if gap is None or not gap.is_plain(_LEAST_BREAK) else days < gap.after


def parse_dates(cells: Sequence[object], style: Style) -> Parsed:
    """Parse distinct cells, with one order of day and month for them all."""
    parsed = Parsed(np.full(len(cells), np.nan), np.zeros(len(cells), bool))
    numbers = np.full(len(cells), np.nan)
    unordered, yearless = {}, _day_months(cells, style)
    for index, cell in enumerate(cells):
        if index in yearless:
            continue
        if isinstance(cell, datetime.date):
            parsed.values[index] = moment(cell)
        elif isinstance(cell, float) or (isinstance(cell, str) and re.fullmatch(r"[0-9]{1,8}(\.[0-9]+)?", cell)):
            numbers[index] = float(cell)
        elif isinstance(cell, str) and (readings := _readings(cell, style)):
            if "" in readings:
                parsed.values[index] = readings[""]
            elif "yearless" in readings:
                yearless[index] = readings["yearless"]
            else:
                unordered[index] = readings
    if not np.isnan(numbers).all():
        parsed.values = np.fmax(parsed.values, dates_from_numbers(numbers, style))
        _doubt_origin(parsed, numbers, style)
    if unordered:
        _settle_order(parsed, cells, unordered, style)
    for (index, value), later in zip(yearless.items(), _after_new_year(np.array(list(yearless.values())))):
        if style.year is None:
            fix = f"Give the year in which the season starts: {option_advice('year', 2021)}."
            parsed.doubts[index] = f"the date `{cells[index]}` has no year.", fix
        elif not math.isnan(value):
            day = to_date(value)
            parsed.values[index] = _day(str(day.year + int(later)), day.month, str(day.day)) + value % 1
    parsed.values[parsed.values >= LAST] = np.nan
    parsed.bad = np.isnan(parsed.values) & np.array([cell is not None for cell in cells], bool)
    return parsed


def _day_months(cells: Sequence[object], style: Style) -> dict[int, float]:
    """The moment of each cell in a leap year, if all of them are like `4/29`."""
    texts = {i: number_text(cell) if isinstance(cell, float) else str(cell) for i, cell in enumerate(cells) if cell}
    found = read_day_months(list(texts.values()), style.dates)
    return dict(zip(texts, map(moment, found.days))) if found else {}


def _likeliest(readings: Sequence[dict[str, float]], orders: Sequence[str]) -> list[str]:
    """The orders under which most of the cells are dates."""
    valid = {order: sum(not math.isnan(one.get(order, math.nan)) for one in readings) for order in orders}
    return [order for order in orders if valid[order] == max(valid.values())]


def _settle_order(parsed: Parsed, cells: Sequence[object], found: dict[int, dict[str, float]], style: Style) -> None:
    readings = list(found.values())
    orders = [style.dates] if style.dates else _likeliest(readings, list(_ORDERS))
    if len(orders) > 1:
        others = [_readings(cell.strip(), style) for cell in style.sample if isinstance(cell, str)]
        orders = _likeliest([one for one in others if one], orders)
    spans = {order: np.ptp([one[order] for one in readings if not math.isnan(one[order])] or [0]) for order in orders}
    if len(orders) > 1 and "ymd" in orders:
        # With two-digit years, the wrong end for the year scatters one season over decades.
        orders = [order for order in orders if spans[order] < 3 * 365] or orders
        if len(orders) == 1:
            parsed.note = f"its dates were read {_ORDERS[orders[0]]}, since any other order spreads them over years"
    for index, one in found.items():
        options = {one[order]: order for order in reversed(orders) if not math.isnan(one[order])}
        if len(options) == 1:
            parsed.values[index] = next(iter(options))
        elif options:
            meanings = " or ".join(f"{to_date(value)} ({order})" for value, order in reversed(options.items()))
            fix = f'If the day comes first, {option_advice("dates", "dmy")}. Otherwise give "mdy" or "ymd".'
            parsed.doubts[index] = f"`{cells[index]}` could be {meanings}, and no other date settles it.", fix
        else:
            cause = f"`{cells[index]}` is not a date when read {_ORDERS[orders[0]]}, as this column is."
            other = next((order for order in _ORDERS if not math.isnan(one.get(order, math.nan))), None)
            fix = f" If they are all {_ORDERS[other]}, {option_advice('dates', other)}." if other else ""
            parsed.doubts[index] = cause, f"Correct it.{fix}"
