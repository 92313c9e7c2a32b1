"""A matrix of recaptures by stratum of release and of recovery, as SPAS and BTSPAS keep it.

One column holds each release's fish that were never seen again, or all that were released. SPAS has it last, and BTSPAS
first. The last row holds the unmarked catch. Rows and columns may have labels.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.labels import order_labels, show
from mrlang.tables.layouts.journeys import has_stratified_histories, holds_journeys, read_journeys
from mrlang.tables.layouts.recaptures import check_series, lag_columns
from mrlang.tables.layouts.strata import label_column, year_columns
from mrlang.tables.layouts.trap import TRAP
from mrlang.tables.matcher import Bound, Layout, Role, candidates, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Table
from mrlang.tables.vocabulary import RELEASED, UNMARKED

# What R, pandas and spreadsheets call columns that have no names.
_NAMELESS = re.compile(r"(v|x|col|column|unnamed)?_?\d+")
_NOT_SEEN = re.compile(
    r"(.*_)?(not|never|no(?=_?(recap|recov|seen))|non|un(seen|recovered|recaptured)|miss(ed|ing)|lost|rest)(_?[a-z_]*)?"
)
_NEVER = re.compile(r"(.*_)?(not|never|un)_?(seen|recovered|recaptured|caught)(_?again)?")
_RELEASED = re.compile(r"(.*_)?(released?s?|applied|tagged|marked|tags|marks|total|n1)(_.*)?")
_UNMARKED = re.compile(r"(.*_)?(un_?(marked|tagged|clipped)|u2?|(no|not|without)_(mark|tag)[a-z]*)(_.*)?")
_EXAMINED = re.compile(r"(.*_)?(examined|inspected|checked|n2)(_.*)?")
_LABELS = re.compile(r"(.*_)?(release|tagging|marking|stratum|strata|row|group|site|area|period)s?(_.*)?")
_SUM = re.compile(r"(.*_)?(totals?|tot|sum|all)(_.*)?|recaptured|recaptures|recovered|recoveries")
_NUMBERED = re.compile(r"(\D*)(\d+)")
_LAYOUT = "Give a row for each release, ending with its fish that were never seen again, then a row of unmarked fish."


@dataclass(frozen=True)
class Matrix:
    releases: list[str]
    recoveries: list[str]
    recaptured: np.ndarray
    released: np.ndarray
    unmarked: np.ndarray
    has_labels: bool = True


def looks_like_matrix(table: Table) -> bool:
    """Whether its last row is plainly the unmarked catch, for a reader that expects another layout."""
    if has_stratified_histories(table):
        return True
    table = _without_constants(table.peek())
    if len(table) < 3 or len(table.columns) < 3 or len(year_columns(table)) > 2:
        return False
    ends = [column for role in _ENDS.roles for column in candidates(_without(table, table.columns[0]), role)]
    if table.text_at(len(table) - 1, [*ends, table.columns[-1]][0]) not in (None, "0"):
        return False
    foot = names.normalise(table.text_at(len(table) - 1, table.columns[0]) or "")
    is_named = _UNMARKED.fullmatch(foot) or _EXAMINED.fullmatch(foot) or foot.startswith("catch")
    return bool(is_named) or all(_NAMELESS.fullmatch(column) for column in table.columns[:-1])


def _without_constants(table: Table) -> Table:
    """A year or a river before the labels, as in one part of a batch, is no part of the matrix."""
    for column in table.columns[:-3]:
        is_label = names.YEAR.fullmatch(column) or table.kind(column) == "text"
        if not is_label or len(set(table.peek().texts(column)) - {None}) != 1 or len(table) < 3:
            break
        table = _without(table, column)
    return table


def read_matrix(table: Table) -> Matrix:
    if candidates(table, UNMARKED) and candidates(table, RELEASED):
        return _from_strata(match(table, TRAP))
    if holds_journeys(table):
        fish = read_journeys(table)
        counts = fish.to_numpy()
        if not counts[:-1, :-1].any():
            raise error(table.name, "no marked fish was recaptured, so there is no estimate.", "Check the histories.")
        return Matrix(
            list(fish.index[:-1]), list(fish.columns[:-1]), counts[:-1, :-1], counts[:-1].sum(1), counts[-1, :-1]
        )
    table = _without_constants(table)
    label = table.columns[0] if _has_labels(table) else None
    counts_only = _without(table, label)
    last = [*match(counts_only, _ENDS).columns.values(), *table.columns[-1:]][0]
    inner = [column for column in counts_only.columns if column != last and not _is_margin(column)]
    if len(table) < 2 or not inner:
        raise error(table.name, "this is too small to be a matrix of releases by recoveries.", _LAYOUT)
    foot = np.arange(len(table)) == len(table) - 1
    ends = table.counts(last)
    table.refuse(
        foot & (ends > 0), last, "the last row should hold the unmarked catch, with a blank or 0 here, not {}.", _LAYOUT
    )
    table.refuse(~foot & np.isnan(ends), last, "this count is blank.", _LAYOUT)
    counts = np.column_stack([table.counts(column) for column in inner])
    for column, blank in zip(inner, np.isnan(counts[-1])):
        table.refuse(foot & blank, column, "the unmarked catch is blank.", "Give it, with 0 if there was none.")
    if np.isnan(counts).any():
        table.remark(note(f"{table.name}: blank cells of the matrix were read as no recaptures."))
    recaptured, unmarked = np.nan_to_num(counts[:-1]), counts[-1]
    if not recaptured.any():
        raise error(table.name, "no marked fish was recaptured, so there is no estimate.", "Check the matrix.")
    released = ends[:-1] + recaptured.sum(1) * _holds_unseen(table, last)
    too_few = np.append(released < recaptured.sum(1), False)
    table.refuse(too_few, last, "{} were released, fewer than were recaptured.", "Correct one of the counts.")
    _check_margins(table, [c for c in counts_only.columns if c not in (last, *inner)], released, recaptured.sum(1))
    if label and _holds_whole_catch(table, label):
        unmarked = unmarked - recaptured.sum(0)
        for column, is_short in zip(inner, unmarked < 0):
            table.refuse(foot & is_short, column, "a catch of {} is fewer than its recaptures.", "Correct it.")
    rows = _row_labels(table, label) if label else _numbered(len(released))
    is_named = label is not None and not all(re.fullmatch(r"(v|column_|unnamed_)\d+", column) for column in inner)
    is_named = is_named or not all(map(_NAMELESS.fullmatch, inner))
    columns = _column_labels(table, inner) if is_named else _numbered(len(inner))
    return Matrix(rows, columns, recaptured, released, unmarked, has_labels=bool(label) and is_named)


def _is_margin(column: str) -> bool:
    """A header with a number in it, such as `not_seen_2`, may be that of a stratum."""
    is_named = any(pattern.fullmatch(column) for pattern in (_NEVER, _RELEASED, _SUM))
    return column == "n1" or (is_named and not re.search(r"\d", column))


def _is_released(_table: Table, column: str) -> bool:
    return _is_margin(column) and not re.search("rec|^total$", column)


# With neither header, the fish never seen again are the last column.
_ENDS = Layout(
    (
        Role("not_seen", "the fish never seen again", (_NEVER.pattern,), holds=lambda _, column: _is_margin(column)),
        Role("released", "the fish released", (_RELEASED.pattern,), holds=_is_released),
    )
)


def _without(table: Table, column: str | None) -> Table:
    return table.keeping({name: part for name, part in table.parts.items() if name != column})


def _check_margins(table: Table, margins: list[str], released: np.ndarray, recaptured: np.ndarray) -> None:
    """Any other sum of a row must be that of its recaptures, or of all its fish."""
    for column in margins:
        stated = table.counts(column)[:-1]
        wrong = min(((stated != x) & ~np.isnan(stated) for x in (released, recaptured)), key=np.sum)
        fix = f"Correct the row. If the other columns are right, {option_advice('ignore', table.header(column))}."
        table.refuse(np.append(wrong, False), column, "{} is not the sum of this row's counts.", fix)


def _from_strata(bound: Bound) -> Matrix:
    """A trap's table: a row for each stratum, with its unmarked catch and its recaptures by lag or by stratum."""
    table, marked, caught = bound.table, bound["released"], bound["unmarked"]
    label = label_column(table)
    order, own = order_labels(table, label, fill=False)[0], table.labels(label)
    table.refuse(np.array([x in own[:row] for row, x in enumerate(own)]), label, "{} is used twice.", "Keep one row.")
    table = table.take(np.array([own.index(x) for x in order]))
    strata, released, unmarked = list(map(show, order)), np.nan_to_num(table.counts(marked)), table.counts(caught)
    table.refuse(np.isnan(unmarked), caught, "the unmarked catch is blank.", "Give it, with 0 if there was none.")
    recaptured, lags = np.zeros((len(table), len(table))), lag_columns(table)
    spare = [column for column in table.columns if column not in (label, marked, caught)]
    named = {strata.index(x): column for column, x in zip(spare, _column_labels(table, spare)) if x in strata}
    if lags and len(order_labels(table, label)[0]) > len(order):
        raise error(table.name, "some strata have no row, so the lags cannot be placed.", "Add a row for each.")
    for lag, column in lags.items():
        counts, kept = np.nan_to_num(table.counts(column)), max(len(table) - lag, 0)
        is_beyond = (counts > 0) & (np.arange(len(table)) >= kept)
        table.refuse(is_beyond, column, "these fish were recaptured after the last stratum.", "Add its row.")
        recaptured[np.arange(kept), np.arange(kept) + lag] = counts[:kept]
    for position, column in () if lags else named.items():
        recaptured[:, position] = np.nan_to_num(table.counts(column))
    if not recaptured.any():
        fix = "Give columns `lag0`, `lag1`, ..., or a column for each stratum. For `recaptured` alone, use `smolt_run`."
        raise error(table.name, "there are no recaptures by stratum of recovery.", fix)
    check_series(table, lags or named, [label], are_lags=bool(lags))
    table.refuse(released < recaptured.sum(1), marked, "{} were released, fewer than were recaptured.", "Correct it.")
    used = np.flatnonzero(released)
    return Matrix([strata[row] for row in used], strata, recaptured[used], released[used], unmarked)


def _numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def _has_labels(table: Table) -> bool:
    first, second = table.columns[:2] if len(table.columns) > 1 else table.columns * 2
    if table.kind(first) != "number" or table.text_at(len(table) - 1, first) is None:
        return True
    # A header such as `week` heads labels, unless the next is like it, as in `week1, week2`.
    is_series = re.sub(r"\d", "", first) == re.sub(r"\d", "", second)
    return not is_series and bool(names.is_time(first) or _LABELS.fullmatch(first))


def _row_labels(table: Table, column: str) -> list[str]:
    rows = table.take(np.arange(len(table) - 1))
    labels = ["" if label is None else show(label) for label in rows.labels(column)]
    is_bad = np.array([not label or label in labels[:row] for row, label in enumerate(labels)])
    rows.refuse(is_bad, column, "this label is blank, or is used twice.", "Give each release a label of its own.")
    return labels


def _column_labels(table: Table, columns: list[str]) -> list[str]:
    labels = [table.header(c) if x is None else show(x) for c, x in zip(columns, table.header_labels(columns))]
    if len(set(labels)) < len(labels):
        raise error(table.name, "two columns have the same header.", "Give each stratum of recovery its own.")
    return labels


def _holds_unseen(table: Table, column: str) -> bool:
    if _NOT_SEEN.fullmatch(column) or _NAMELESS.fullmatch(column):
        return True
    if _RELEASED.fullmatch(column):
        return False
    header = table.header(column)
    fix = f"If it holds the fish never seen again, {option_advice('column.not_seen', header)}. "
    fix += "If it holds all that were released, head it `released`."
    raise error(f"{table.name}, column `{header}`", "the header of the last column does not say what it holds.", fix)


def _holds_whole_catch(table: Table, column: str) -> bool:
    label = names.normalise(table.text_at(len(table) - 1, column) or "")
    if not label or label.isdecimal() or _UNMARKED.fullmatch(label):
        return False
    if _EXAMINED.fullmatch(label):
        return True
    fix = "Label it `unmarked` if it leaves the recaptures out, or `examined` if it includes them."
    raise error(table.locate(len(table) - 1, column), "the label of the last row does not say what it holds.", fix)


def _as_numbers(labels: list[str]) -> list[str]:
    """Labels such as `SW22` and `SW23` are weeks 22 and 23, which have an order in time."""
    found = [match for label in labels if (match := _NUMBERED.fullmatch(label))]
    is_series = len(found) == len(labels) and len({match[1] for match in found}) == 1
    return [str(int(match[2])) for match in found] if is_series else labels


def by_lag(table: Table) -> Table:
    """The matrix as a trap's table: a row for each stratum, with its recaptures by the strata that they took."""
    matrix = read_matrix(table)
    count = len(matrix.recoveries)
    strata, releases = _as_numbers(matrix.recoveries), _as_numbers(matrix.releases)
    if not matrix.has_labels and len(matrix.releases) <= count:
        starts = list(range(len(matrix.releases)))
    elif set(releases) <= set(strata):
        starts = [strata.index(label) for label in releases]
    else:
        cause = "the releases of this matrix are not in the same strata as its recoveries."
        raise error(table.name, cause, "Give each row the label of a column, or use the model `darroch`.")
    if len(order_labels(Table.of(table.name, {"stratum": strata}), "stratum")[0]) > count:
        fix = "Give each stratum its column, with zeros if need be, or use the model `darroch`."
        raise error(table.name, "some strata have no column, so the fish's travel times cannot be told.", fix)
    released, lags = np.zeros(count), np.zeros((count, count))
    for row, start in enumerate(starts):
        if matrix.recaptured[row, :start].any():
            cause = "some of these fish were recaptured in a stratum before that of their release."
            raise error(table.locate(row), cause, "Correct the matrix, or use the model `darroch`.")
        released[start], lags[start, : count - start] = matrix.released[row], matrix.recaptured[row, start:]
    columns = {f"lag{lag}": lags[:, lag] for lag in range(np.flatnonzero(lags.any(0))[-1] + 1)}
    result = Table.of(table.name, {"stratum": strata, "released": released, "unmarked": matrix.unmarked, **columns})
    result.inherit(table)
    return result
