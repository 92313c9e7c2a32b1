"""Find which columns of a table hold its recaptures, and make sure that none is passed over."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

import numpy as np

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.layouts.row_counts import with_count
from mrlang.tables.matcher import ITS_NAME, Layout, Role, candidates, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import numbers_in, whole_numbers_in
from mrlang.tables.table import Table
from mrlang.tables.vocabulary import column_for, role_for

_LAG = re.compile(r"(?:m2_)?(?:lag|x)_?(\d{1,4})")
_MISSPELT_LAG = re.compile(r"[lag]{2,4}_?\d+")
_LATE = re.compile(r"(.*_)?(lag|lga|later|late|more|plus|over)s?([\d_].*)?")


def _holds_counts(table: Table, column: str) -> bool:
    return column == "count" or (whole_numbers_in(table, column) is not None and not names.is_time(column))


_COUNT = Role(
    "count", "the number of fish in each row", (ITS_NAME, f"{names.RECAPTURE}|caught|catch"), (), _holds_counts
)
_LIST = Layout((role_for("released_on"), role_for("recaptured_on"), _COUNT))


def list_columns(table: Table, keys: Sequence[str], has_strata: bool) -> tuple[str, str, str | None] | None:
    """For a list of recaptures, its columns of release, recapture and count. `keys` hold its other strata.

    A table that has no column for the strata in time can be nothing but a list.
    """
    exact = table.find("released_on") and table.find("recaptured_on")
    # A table of trials may give the dates of each, and is still no list of fish.
    if has_strata and not exact and (lag_columns(table) or (table.find("released") and table.find("recaptured"))):
        return None
    has_times = all(candidates(table, role) for role in _LIST.roles[:2])
    if not has_times and (has_strata or len(table) == 1 or lag_columns(table)):
        return None
    bound = match(table, _LIST)
    if not has_times:
        start, end = _two_times(table, keys)
        bound = bound.having("released_on", start).having("recaptured_on", end)
    bound = with_count(bound, keys=keys, not_these=[c for c in bound.spare if names.trap_count(table.header(c))])
    return bound["released_on"], bound["recaptured_on"], bound.columns.get("count")


def _two_times(table: Table, keys: Sequence[str]) -> tuple[str, str]:
    """Of two columns of times, the one that is never later holds the releases."""
    seen = table.peek()
    others = [column for column in table.columns if column not in keys]
    times = [c for c in others if seen.kind(c) == "date" or names.is_time(c) or c in ("from", "to")]
    if len(times) == 2 and len(kinds := {seen.kind(column) for column in times}) == 1 and "text" not in kinds:
        first, second = (seen.moments(column) if "date" in kinds else seen.numbers(column) for column in times)
        for (start, end), in_order in ((times, first <= second), (times[::-1], second <= first)):
            if in_order.all():
                read = f"`{table.header(start)}` as the release, and `{table.header(end)}` as the recapture"
                table.remark(note(f"{table.name}: read {read}."))
                return start, end
    start, end = (table.header(column) for column in (*times, *others, *others)[:2])
    both = option_advice("column.released_on", start, ("column.recaptured_on", end))
    fix = f"If `{start}` is the first and `{end}` the second, {both}."
    cause = "this table has no column for the strata, nor the `released_on` and `recaptured_on` of a list of fish."
    raise error(table.name, cause, fix)


def lag_columns(table: Table) -> dict[int, str]:
    lags = {int(found[1]): column for column in table.columns if (found := _LAG.fullmatch(column))}
    if lags and min(lags) > 0 and all(column.startswith("x") for column in lags.values()):
        headers = [table.header(lags[lag]) for lag in sorted(lags)]
        cause = f"R numbers columns from `X1`, so `{headers[0]}` could be lag 0, lag {min(lags)} or a stratum."
        fix = f"If it holds the fish caught in the stratum of their release, {_as_lags(headers)}. "
        fix += f"If it is lag {min(lags)}, {option_advice(f'column.lag{min(lags)}', headers[0])}. "
        raise error(table.name, cause, f"{fix}If it is a stratum, take the X off each header.")
    return lags


def _as_lags(headers: Sequence[str]) -> str:
    first, *others = ((f"column.lag{lag}", header) for lag, header in enumerate(headers))
    return option_advice(*first, *others)


def check_series(table: Table, series: Mapping[int, str], keys: Sequence[str], are_lags: bool) -> None:
    """Recaptures by lag or by stratum: look for a column that belongs with them, and compare them with their total."""
    for column in table.columns:
        is_spare = column not in (*series.values(), *keys) and not names.is_count(column)
        if is_spare and not names.is_count(table.header(column)) and _belongs(table, column, series, are_lags):
            _refuse_stray(table, column, series, are_lags)
    if are_lags and (absent := [lag for lag in range(max(series)) if lag not in series]):
        table.remark(note(f"{table.name} has no column `lag{absent[0]}`, so no fish is taken to have had that lag."))
    if total := column_for(table, "recaptured"):
        _compare_total(table, total, list(series.values()))


def _belongs(table: Table, column: str, series: Mapping[int, str], are_lags: bool) -> bool:
    """Whether a column of counts fills a hole in the series, carries it on, or says that it holds late fish."""
    values = whole_numbers_in(table, column)
    if values is None or values.min() < 0 or not values.any() or (names.is_time(column) and "same" not in column):
        return False
    place, places = table.columns.index(column), [table.columns.index(one) for one in series.values()]
    is_measure = any(map(names.ATTRIBUTE.fullmatch, column.split("_")))
    has_hole = max(series) - min(series) >= len(series)
    number = re.search(r"\d+", column)
    is_next = number is not None and (not are_lags or int(number[0]) in set(range(max(series) + 2)) - set(series))
    return (
        (min(places) < place < max(places) and has_hole)
        or (min(places) - 1 <= place <= max(places) + 1 and is_next)
        or (are_lags and 0 not in series and place == min(places) - 1 and not is_measure)
        or (is_next and _MISSPELT_LAG.fullmatch(column) is not None)
        or _LATE.fullmatch(column) is not None
    )


def _refuse_stray(table: Table, column: str, series: Mapping[int, str], are_lags: bool) -> None:
    header = table.header(column)
    fix = "If it holds some, head it with the label of their stratum, and add a row for that stratum if there is none."
    if are_lags:
        lag = next(lag for lag in range(max(series) + 2) if lag not in series)
        fix = f"If it holds those at lag {lag}, {option_advice(f'column.lag{lag}', header)}."
    cause = "this stands among the columns of recaptures, but its header is not one of the lags or strata."
    raise error(f"{table.name}, column `{header}`", cause, f"{fix} If not, {option_advice('ignore', header)}.")


def _compare_total(table: Table, total: str, parts: list[str]) -> None:
    if (stated := numbers_in(table, total)) is None:
        return
    table.use(total)
    summed = np.nansum([table.counts(column) for column in parts], axis=0)
    if (rows := np.flatnonzero(~np.isnan(stated) & (stated != summed))).size:
        first, last = table.header(parts[0]), table.header(parts[-1])
        cause = f"`{table.header(total)}` is not the sum of the columns `{first}` to `{last}`. "
        cause += f"It adds up to {np.nansum(stated):,.0f}, and they to {summed.sum():,.0f}."
        fix = "Correct them, or add a column for the fish that came later. "
        fix += f"To use those columns as they are, {option_advice('ignore', table.header(total))}."
        raise error(table.locate_all(rows), cause, fix)


def compare_with_list(table: Table, listed: Table, total: float) -> None:
    """A table of strata may give the recaptures too, beside the list that the model reads them from."""
    column = table.find("recaptured")
    stated = whole_numbers_in(table, column) if column else None
    # A simulated list has no file, and no reason to agree.
    if column and stated is not None and stated.sum() != total and table.find("released") and listed.accounts:
        cause = f"`{table.header(column)}` adds up to {stated.sum():,.0f}, but {listed.name} lists {total:,.0f}."
        fix = f"Correct one of them. To use the list as it is, {option_advice('ignore', table.header(column))}."
        raise error(table.name, cause, fix)


def could_be_recaptures(table: Table, column: str) -> bool:
    header = table.header(column)
    is_taken = names.trap_count(header) in ("released", "unmarked") and column != "marked"
    is_label = names.is_time(column) or names.IDENTIFIER.fullmatch(column)
    return not is_taken and not is_label and whole_numbers_in(table, column) is not None
