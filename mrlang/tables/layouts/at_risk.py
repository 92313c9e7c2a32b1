"""A telemetry study summed up by interval, as in Table 1 of Pollock et al. (1989): the animals at risk, the deaths, and
those that were censored and added."""

from __future__ import annotations

from itertools import product

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables.identity import Label, show
from mrlang.tables.labels import order_labels
from mrlang.tables.layouts.animals import GROUP, group_key
from mrlang.tables.layouts.histories import TAG
from mrlang.tables.layouts.occasions import check_occasions, occasion_column
from mrlang.tables.layouts.pairs import DEAD, LIVE, UNSEEN
from mrlang.tables.layouts.rewritten import as_histories, with_an_end
from mrlang.tables.layouts.tallies import known_counts
from mrlang.tables.matcher import Bound, Layout, Role, candidates, match
from mrlang.tables.table import Table


def _count(name: str, what: str, words: str, is_needed: bool = False) -> Role:
    """A header may end in the textbook's letter, as `No. at risk (r_i)` does."""
    return Role(name, what, (f"({words})(_[a-z](_?[ijt])?)?",), is_needed=is_needed)


_AT_RISK = _count("at_risk", "the animals at risk", "(n_?)?at_?risk|n_?risk", True)
_LAYOUT = Layout(
    (
        _AT_RISK,
        _count("deaths", "the deaths", "deaths?|died|dead|dying|morts?|mortalit(y|ies)|events?", True),
        _count("censored", "the animals censored", "(right_)?censor(ed|s|ings?)?|lost|missing|withdrawn"),
        _count("added", "the animals added", "(new(ly)?_)?(added|tagged|collared|marked)|new|enter(ed|ing)?|entries"),
        GROUP,
    )
)


def lists_risks(table: Table) -> bool:
    return bool(candidates(table, _AT_RISK)) and not candidates(table, TAG)


def from_risks(table: Table) -> Table:
    """The table does not say which animals died, so each interval has animals of its own. The likelihood is the same.

    All that are at risk in an interval count in it, with those that were censored, as in Pollock's table.
    """
    bound = match(table, _LAYOUT)
    beside = [bound["group"]] if "group" in bound else []
    when = occasion_column(table, beside, list(bound.columns.values()))
    intervals, rows = _place_rows(bound, when)
    # Blank deaths are plainly none where the other columns account for every animal.
    is_balanced = "censored" in bound and "added" in bound
    at_risk = known_counts(table, bound["at_risk"], np.zeros(len(bound), bool))
    deaths = known_counts(table, bound["deaths"], np.full(len(bound), is_balanced))
    bound.refuse(deaths > at_risk, "deaths", "{} is more than were at risk.", "Correct one of the two.")
    _check_balance(bound, rows, at_risk, deaths)
    if not at_risk.any():
        raise error(table.name, "no animal was at risk.", "Check the table.")
    last = int(rows.interval[at_risk > 0].max()) + 1
    counts = np.c_[at_risk - deaths, deaths]
    row, died = np.nonzero(counts)
    start, each = rows.interval.to_numpy()[row], np.arange(len(row))
    marks = np.full((len(row), last + 1), UNSEEN)
    marks[each, start], marks[each, start + 1] = LIVE, np.where(died, DEAD, LIVE)
    said = (
        f"up to {at_risk.max():,.0f} animals at once; {deaths.sum():,.0f} died; {at_risk.sum():,.0f} intervals at risk"
    )
    spent = [when, *(column for role, column in bound.columns.items() if role != "group")]
    numbers = {"count": counts[row, died], "lost": (died == 0) & (start + 1 < last)}
    return as_histories(table.take(row), marks, with_an_end(intervals[:last]), spent, said, **numbers)


def _place_rows(bound: Bound, when: str) -> tuple[tuple[Label, ...], pd.DataFrame]:
    """The intervals in order, and each row's `interval` and `group`."""
    table, intervals = bound.table, order_labels(bound.table, when)[0]
    labels = table.labels(when)
    check_occasions(table, len(intervals) + 1)
    groups = [group_key(text or "") for text in bound.table.peek().texts(bound["group"])] if "group" in bound else ""
    rows = pd.DataFrame({"interval": [intervals.index(label) for label in labels], "group": groups})
    fix = (
        "Give each interval one row, and number them straight through. Tell sets of animals apart by a column `group`."
    )
    table.refuse(rows.duplicated().to_numpy(), when, "{} has an earlier row.", fix)
    if absent := [label for label in intervals if label not in labels]:
        fix = "Add a row for every interval, even if none died in it. If they differ in length, number them 1, 2, 3 "
        fix += "and so on, and give their lengths as the setting `intervals`."
        raise error(f"{table.name}, column `{table.header(when)}`", f"there is no row for {show(absent[0])}.", fix)
    return intervals, rows


def _check_balance(bound: Bound, rows: pd.DataFrame, at_risk: np.ndarray, deaths: np.ndarray) -> None:
    """Each number at risk follows from the one before. A table may list the animals that came or went between two
    intervals under either, if it always does so. Without one of those columns, any number may have."""
    censored, added = (
        np.nan_to_num(bound.counts(role)) if role in bound else np.zeros(len(bound)) for role in ("censored", "added")
    )
    order = rows.sort_values(["group", "interval"])
    follows = ((order.group == order.group.shift()) & (order.interval.diff() == 1)).to_numpy()[1:]
    earlier, later = order.index.to_numpy()[:-1][follows], order.index.to_numpy()[1:][follows]
    readings = []
    for went, came in product((earlier, later), repeat=2):
        left = at_risk[earlier] - deaths[earlier] - censored[went] + added[came]
        is_off = ((at_risk[later] < left) & ("censored" in bound)) | ((at_risk[later] > left) & ("added" in bound))
        readings.append((is_off, left))
    is_off, left = min(readings, key=lambda reading: reading[0].sum())
    if is_off.any():
        first = int(is_off.argmax())
        cause = f"{at_risk[later[first]]:,.0f} are at risk, but the deaths and those censored and added leave "
        cause += f"{left[first]:,.0f}."
        fix = "Correct this row or the one before it. Count the deaths of every cause in one column."
        raise error(bound.table.locate(int(later[first]), bound["at_risk"]), cause, fix)
