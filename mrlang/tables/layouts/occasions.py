"""The occasions of a capture study: their labels, their order, and the time between them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mrlang import limits
from mrlang.errors import InputError, error, listing
from mrlang.tables import names, new_year
from mrlang.tables.cells.dates import day_and_month
from mrlang.tables.identity import identity, show
from mrlang.tables.labels import order_labels, spacing
from mrlang.tables.layouts.strata import label_column
from mrlang.tables.matcher import Bound, Role, candidates
from mrlang.tables.names import normalise
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import numbers_in, tell_rows_apart
from mrlang.tables.table import Label, Table

_MOSTLY_MARKS = 0.6  # A stray typo must be reported, and must not turn an occasion into a column that is left out.
_EVEN = 1.2  # Intervals count as equal if the longest is within this multiple of the shortest.
_LAST_WEEKS, _LAST_DAYS = range(49, 54), range(340, 367)


def _could_be_occasions(table: Table, column: str) -> bool:
    """Neither flags nor the time of day."""
    if column == "occasion":
        return True
    values = numbers_in(table, column)
    first = next((text for text in table.texts(column) if text), "0:00")
    return not re.match(r"\d\d?:\d\d", first) and (values is None or np.nanmin(values) != 0 or np.nanmax(values) > 1)


OCCASION = Role(
    "occasion", "the occasion", ("occasion|occ", names.SEQUENCE), (), _could_be_occasions, is_needed=True, is_label=True
)
_INDEX = Role("occasion", "the occasion", ("occasion|occ", "[tij]", "sample|event|visit|survey|trip|pass|night"))


def occasion_column(table: Table, beside: Sequence[str], not_these: Sequence[str]) -> str:
    """The column that labels the occasions of a table of counts. With those `beside`, it tells the rows apart."""
    named = candidates(table, _INDEX)
    if named and (named[0] == "occasion" or not tell_rows_apart(table, [table.columns[0], *beside])):
        return named[0]
    return label_column(table, "occasion", beside, [column for column in not_these if column not in beside])


def check_occasions(table: Table, count: int, fix: str = "Pool them into longer ones.") -> None:
    if count > limits.OCCASIONS:
        raise error(table.name, f"there are {count:,} occasions, and the limit is {limits.OCCASIONS}.", fix)


def occasion_headers(table: Table, columns: Sequence[str], known: Sequence[Label] = ()) -> dict[str, Label]:
    """The columns whose headers name occasions: numbers, dates, seasons, `known` labels, or a series like y1, y2."""
    spelled = {normalise(show(label)): label for label in known}
    found: dict[str, Label] = {}
    series: dict[str, dict[str, Label]] = {}
    for column, label in zip(columns, table.header_labels(columns)):
        if column in spelled and (label is None or isinstance(spelled[column], str)):
            found[column] = spelled[column]
        elif label is not None:
            found[column] = label
        elif re.fullmatch(r"\d{4}_\d\d(\d\d)?|\d\d?_\d\d?", column):
            found[column] = table.header(column)
        elif numbered := re.fullmatch(r"(\D+?)_?(\d{1,6})", column):
            series.setdefault(numbered[1], {})[column] = int(numbered[2])

    def merit(one: dict[str, Label]) -> tuple[bool, int]:
        """A covariate that was measured each time makes a series too, but not one of 0s and 1s."""
        return not known and len(one) > 1 and holds_marks(table, next(iter(one))), len(one)

    best = max(series.values(), key=merit, default={})
    return found or (best if len(best) > 1 or known else {})


def holds_marks(table: Table, column: str) -> bool:
    values = numbers_in(table, column)
    return values is not None and bool(np.isin(values, (0, 1)).mean() > _MOSTLY_MARKS)


def _as_table(table: Table, labels: Sequence[Label]) -> Table:
    return Table.of(table.name, {"occasion": list(labels)}, [f"{table.name}, header row"] * len(labels))


def order_columns(table: Table, headers: Mapping[str, Label]) -> tuple[tuple[Label, ...], list[str]]:
    """The occasions in order of time, and the column of each."""
    row = _as_table(table, list(headers.values()))
    column_of = dict(zip(row.labels("occasion"), headers))
    if len(column_of) < len(headers):
        raise error(f"{table.name}, header row", "two columns are for the same occasion.", "Rename or remove one.")
    occasions = order_labels(row, "occasion", fill=False)[0]
    _doubt_short_years(f"{table.name}, header row", occasions)
    spelled = {label: table.header(column) for label, column in column_of.items()}
    _doubt_new_year(f"{table.name}, header row", "", occasions, spelled)
    return occasions, [column_of[occasion] for occasion in occasions]


def occasions_of_rows(bound: Bound, must_have_order: bool = True) -> tuple[tuple[Label, ...], np.ndarray]:
    """The occasions in order of time, and each row's place among them."""
    table, column = bound.table, bound["occasion"]
    if given := _listed(table):
        place = {identity(text): i for i, text in enumerate(given)}
        cells = list(zip(bound.texts("occasion"), bound.labels("occasion")))
        found = {cell: place.get(identity(cell[0]), place.get(identity(cell[1]), -1)) for cell in set(cells)}
        places = np.array([found[cell] for cell in cells])
        bound.refuse(places < 0, "occasion", "{} is not among the option `occasions`.", "List every occasion.")
        labels = {i: label for (_, label), i in found.items() if label is not None}
        return settled([labels[i] for i in range(len(given))] if len(labels) == len(given) else _typed(given)), places
    occasions, is_in_time = order_labels(table, column, fill=False)
    check_occasions(table, len(occasions))
    if must_have_order and not is_in_time:
        advice = option_advice("occasions", ",".join(map(show, occasions)))
        cause = f"the occasions ({listing(occasions)}) have no order in time."
        raise error(bound.where("occasion"), cause, f"List them in order of time. If that is this one, {advice}.")
    if table.kind(column) == "number" and bound.identities("occasion").max() >= len(occasions):
        cause = "some occasions are the same as numbers, as 1.1 and 1.10 are, but are written differently."
        raise error(bound.where("occasion"), cause, "Number the occasions 1, 2, 3 and so on, straight through.")
    if must_have_order:
        _doubt_short_years(bound.where("occasion"), occasions)
        _doubt_new_year(bound.where("occasion"), normalise(bound.header("occasion")), occasions, {})
    position: dict[Label | None, int] = {label: i for i, label in enumerate(occasions)}
    return settled(occasions), np.array([position[label] for label in bound.labels("occasion")], int)


def _listed(table: Table) -> list[str]:
    given = [text.strip() for item in table.option("occasions") or () for text in item.split(",")]
    if len(set(map(identity, given))) < len(given):
        raise error(table.name, "the option `occasions` lists one of them twice.", "List each once.")
    return given


def _typed(texts: Sequence[str]) -> list[Label]:
    return [label or 0 for label in Table.of("the option `occasions`", {"occasion": texts}).labels("occasion")]


def named_by_option(table: Table, count: int) -> tuple[Label, ...]:
    """The labels of the places in a history, which are 1, 2 and so on unless the option `occasions` gives others."""
    if not (given := _listed(table)):
        return tuple(range(1, count + 1))
    if len(given) != count:
        cause = f"the histories have {count} occasions, but the option `occasions` lists {len(given)}."
        raise error(table.name, cause, "List every occasion once.")
    return settled(_typed(given))


def settled(occasions: Sequence[Label]) -> tuple[Label, ...]:
    """Labels that keep this order wherever they are read: these, or numbers that run on through New Year."""
    if len(set(occasions)) == len(occasions) and len(set(map(type, occasions))) == 1:
        try:
            if order_labels(Table.of("", {"occasion": occasions}), "occasion", fill=False)[0] == tuple(occasions):
                return tuple(occasions)
        except InputError:
            pass
    numbers = [label for label in occasions if isinstance(label, int)]
    if len(numbers) < len(occasions) or not new_year.is_rotation(numbers) or max(numbers) > new_year.DAYS + 1:
        return tuple(range(1, len(occasions) + 1))
    highest = max(numbers)
    period = next(n for n in (new_year.MONTHS, new_year.WEEKS, new_year.CENTURY, new_year.DAYS) if highest <= n + 1)
    return tuple(new_year.counted_on(numbers, numbers[0], max(period, highest)))


def keep_order(table: Table, occasions: Sequence[Label]) -> None:
    """Occasions with names such as `Ash` and `Elm` are in order of time, though nothing in the names says so."""
    if all(isinstance(label, str) for label in occasions) and not order_labels(table, "occasion", fill=False)[1]:
        table.parts["occasion"].cells.periods = tuple(occasions)


def _doubt_short_years(where: str, occasions: Sequence[Label]) -> None:
    """`May-19`, `May-20`, `Sep-19` and `Sep-20` may be four days of one year, or two months of two."""
    found = [re.fullmatch(r"([^\W\d]{3,})\W?(\d\d)", show(label)) for label in occasions]
    pairs = [(match[1], int(match[2])) for match in found if match and day_and_month(match[0])]
    numbers = [number for _, number in pairs]
    if len(pairs) < len(occasions) or numbers == sorted(numbers):
        return
    if len(set(numbers)) < len(numbers) and max(numbers) - min(numbers) < len(set(numbers)):
        by_year = sorted(occasions, key=lambda label: show(label)[-2:])
        years, days = (option_advice("occasions", ",".join(map(show, order))) for order in (by_year, occasions))
        cause = f"the number in `{show(occasions[0])}` could be a year or a day."
        raise error(where, cause, f"If it is a year, {years}. If it is a day, {days}.")


def _doubt_new_year(where: str, header: str, occasions: Sequence[Label], spelled: Mapping[Any, str]) -> None:
    """1, 2, 3, 50, 51 and 52 may be the weeks of one winter, or the days of two trips."""
    numbers = [label for label in occasions if isinstance(label, int)]
    if len(numbers) < len(occasions) or numbers != sorted(numbers) or not numbers or numbers[0] < 0:
        return
    if re.search("month", header) and numbers[-1] <= new_year.MONTHS:
        period = new_year.MONTHS
    elif numbers[-1] in _LAST_WEEKS or numbers[-1] in _LAST_DAYS:
        period = new_year.WEEKS if numbers[-1] in _LAST_WEEKS else new_year.DAYS
    else:
        return
    gap = new_year.longest_break(numbers, period)
    if gap.is_plain(period / 3) and not (names.WEEK.fullmatch(header) or names.DAY_OF_YEAR.fullmatch(header)):
        crossing = sorted(numbers, key=lambda number: number < gap.after)
        through, plain = (",".join(spelled.get(x, str(x)) for x in order) for order in (crossing, numbers))
        cause = f"the occasions could start at {gap.after} and cross New Year, or be in order from {gap.first}."
        fix = f"If they cross it, {option_advice('occasions', through)}. If not, {option_advice('occasions', plain)}."
        raise error(where, cause, fix)


def uneven_intervals(table: Table, occasions: Sequence[Label], dates: str | None = None) -> tuple[list[float], str]:
    """The intervals and their unit, if the occasions' labels or a column of their `dates` show that they differ."""
    try:
        gaps, unit = spacing(table.peek(), dates) if dates else spacing(_as_table(table, occasions), "occasion")
    except InputError:
        # The model does not need the dates, so a fault in them does not stop it.
        return [], ""
    if len(gaps) != len(occasions) - 1 or not _are_uneven(gaps):
        return [], ""
    if dates:
        table.use(dates)
    return gaps, unit


def interval_column(unit: str) -> str:
    return f"interval_{unit}" if unit else "interval"


def intervals_in(table: Table, occasion: str) -> tuple[list[float], str]:
    """The uneven intervals that a table of statistics shows, in a column of them or by its labels, and their unit."""
    seen = table.peek()
    if occasion not in table.parts:
        return [], ""
    occasions = order_labels(seen, occasion, fill=False)[0]
    for unit in ("", "days", "weeks", "months", "years"):
        if (column := interval_column(unit)) in table.parts and (values := numbers_in(table, column)) is not None:
            after = dict(zip(seen.labels(occasion), values.tolist()))
            gaps = [after[label] for label in occasions[:-1]]
            table.use(column)
            return (gaps, unit) if _are_uneven(gaps) else ([], "")
    return uneven_intervals(table, occasions)


def _are_uneven(gaps: list[float]) -> bool:
    return len(gaps) > 1 and all(gap > 0 for gap in gaps) and max(gaps) > _EVEN * min(gaps)
