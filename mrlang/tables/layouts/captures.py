"""Capture data in any form, as the summary statistics of Jolly, Seber and Pollock."""

from __future__ import annotations

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.account import Account
from mrlang.tables.labels import extend, order_labels, show
from mrlang.tables.layouts.animals import AGE, CHOPPED, GROUP, Histories, read_groups
from mrlang.tables.layouts.capture_list import TAG
from mrlang.tables.layouts.histories import history_column, read_histories
from mrlang.tables.layouts.occasions import (
    interval_column,
    intervals_in,
    keep_order,
    occasion_column,
    occasion_headers,
    uneven_intervals,
)
from mrlang.tables.layouts.tallies import STATISTICS, Tallies, grow_older, known_counts, read_ages
from mrlang.tables.matcher import Bound, Layout, Role, candidates, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.options import from_letters
from mrlang.tables.table import Label, Table

_CAUGHT = Role("caught", "the whole catch", ("caught", "captured|captures|catch"))
_RELEASED = Role("released", "the animals released", ("released", "releases|released_marked|marked_released"))
_LATER = Role("recaptured_later", "those caught again later", (f"{names.RECAPTURE}_later|later_{names.RECAPTURE}",))
_MISSED = Role("missed", "those caught before and after, but not now", ("missed",))
_MARKED = Role("marked", "the marked animals in each catch", ("marked", names.RECAPTURE))
_NEVER = Role(
    "never_recaptured",
    "those never caught again",
    (f"(never|not)(_?(seen|caught|resighted|{names.RECAPTURE}))?(_again)?",),
)
_STATISTICS = Layout(
    (_CAUGHT, *(replace(role, is_needed=True) for role in (_MARKED, _RELEASED, _LATER, _MISSED)), CHOPPED, AGE, GROUP)
)
_M_ARRAY = Layout((_CAUGHT, _RELEASED, _NEVER, CHOPPED, AGE, GROUP))
_LETTERS = [dict(zip("nmRrz", STATISTICS)), dict(zip("mRrz", STATISTICS[1:]))]


def holds_summary(table: Table) -> bool:
    """Whether it holds summary statistics or an m-array."""
    table = from_letters(table.peek(), _LETTERS)
    is_summed = bool(candidates(table, _LATER) or candidates(table, _MISSED))
    is_m_array = bool(candidates(table, _RELEASED) or candidates(table, _NEVER)) and not candidates(table, TAG)
    return (is_summed or is_m_array) and not history_column(table)


def summarise_captures(table: Table, ages: int | None, keep_groups: bool = True) -> Table:
    """One row for each occasion, age class and group, with n, m, R, r and z under their plain names.

    A history may have a dot for not sampled. If any has, a column `not_sampled` counts them by occasion.
    """
    if ages is not None and (ages < 1 or ages != int(ages)):
        raise error(table.name, f"there cannot be {ages} age classes.", "Ask for a whole number, 1 or more.")
    if not len(table):
        raise error(table.name, "there are no captures.", "Check the file, and any `where` that filters it.")
    ages = None if ages is None else int(ages)
    # Notices about this summary should not stick to the caller's table.
    table = from_letters(
        table.keeping(table.parts), [dict(zip("nmRrz", STATISTICS)), dict(zip("mRrz", STATISTICS[1:]))]
    )
    if holds_summary(table):
        tallies, when = _read_summary(table, ages, keep_groups)
        dates = next(filter(names.is_date_header, table.columns), None)
        stated = intervals_in(table, when)
        is_whole = len(stated[0]) == len(tallies.occasions) - 1
        return _as_table(table, tallies, *(stated if is_whole else uneven_intervals(table, tallies.occasions, dates)))
    histories = read_histories(table, keep_groups)
    is_dot = histories.marks == b"."
    if is_dot.any():
        histories = replace(histories, marks=np.where(is_dot, b"0", histories.marks))
    result = _as_table(histories.table, tally(histories, ages), *uneven_intervals(table, histories.occasions))
    if not is_dot.any():
        return result
    return result.with_numbers("not_sampled", np.repeat(histories.count @ is_dot, len(result) // is_dot.shape[1]))


def _read_summary(table: Table, ages: int | None, keep_groups: bool) -> tuple[Tallies, str]:
    """And the column of its occasions."""
    is_summed = bool(candidates(table, _LATER) or candidates(table, _MISSED))
    bound = match(table, _STATISTICS if is_summed else _M_ARRAY)
    beside = [bound[role] for role in ("age", "group") if role in bound]
    counts = [*bound.columns.values(), *(column for column in table.columns if column[0].isdigit())]
    when = occasion_column(table, beside, counts)
    return (_from_statistics if is_summed else _from_m_array)(bound.having("occasion", when), ages, keep_groups), when


def read_m_array(table: Table, ages: int, keep_groups: bool) -> np.ndarray | None:
    """Recaptures by occasion of release, age then, group and occasion of next capture. None for any other table."""
    if not holds_summary(table):
        return None
    tallies = _read_summary(from_letters(table.peek(), _LETTERS), ages, keep_groups)[0]
    columns = [tallies.next_caught.get(j, np.zeros(tallies.shape)) for j in range(len(tallies.occasions))]
    return np.stack(columns, -1) if tallies.next_caught else None


def _as_table(source: Table, tallies: Tallies, intervals: list[float], unit: str) -> Table:
    """If the occasions are known to be unevenly spaced, a last column holds the time from each to the next."""
    keys = list(product(tallies.occasions, tallies.ages, tallies.groups))
    columns: dict[str, Any] = dict(zip(("occasion", "age", "group"), zip(*keys)))
    columns |= {name: tallies.counts[name].ravel() for name in STATISTICS}
    if intervals:
        columns[interval_column(unit)] = np.repeat([*intervals, np.nan], len(keys) // len(tallies.occasions))
    result = Table.of(source.name, columns, [f"{source.name}, {_describe(*key)}" for key in keys])
    keep_order(result, tallies.occasions)
    result.inherit(source)
    result.remark(*tallies.notices)
    result.accounts += (Account(source.name, said=_totals(tallies)),)
    return result


def _totals(tallies: Tallies) -> str:
    caught, released, again = (tallies.counts[name].sum() for name in ("caught", "released", "marked"))
    if np.isnan(caught):
        return f"{released:,.0f} releases; {again:,.0f} recaptures"
    return f"{caught - again:,.0f} animals; {again:,.0f} recaptures; {released:,.0f} releases"


def tally(histories: Histories, ages: int | None) -> Tallies:
    table = histories.table
    animal, occasion = np.nonzero(histories.captures())
    classes, first_age = read_ages(table, ages, np.ones(len(table), bool), by_animal=True)
    tallies = Tallies(histories.occasions, classes, histories.groups)
    tallies.check_size(table)
    is_first = np.diff(animal, prepend=-1) != 0
    is_last = np.append(is_first[1:], True)
    age = first_age[animal].astype(int) + occasion - occasion[is_first][animal]
    lost = is_last & histories.removed()[animal]
    shares = {"caught": 1, "marked": ~is_first, "released": ~lost, "recaptured_later": ~is_last}
    group, weight = histories.group[animal], histories.count[animal]
    tallies.counts = {name: tallies.add_up(occasion, age, group, weight * share) for name, share in shares.items()}
    tallies.infer_missed()
    return tallies


def _describe(occasion: Label, age: str, group: Label) -> str:
    parts = (("occasion", occasion), ("age", age), ("group", group))
    return ", ".join(f"{name} {show(label)}" for name, label in parts if label != "all")


def _place_rows(
    bound: Bound, occasions: tuple[Label, ...], ages: int | None, keep_groups: bool
) -> tuple[Tallies, tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Empty tallies, and the occasion, age and group of each row of counts."""
    table = bound.table
    classes, age = read_ages(bound.table, ages, np.ones(len(bound), bool), by_animal=False)
    groups, group = read_groups(bound, keep_groups)
    if "group" in bound:
        bound.refuse(group < 0, "group", "the group is missing.", "Fill it in.")
    keys = list(zip(*(bound.labels(role) for role in ("occasion", "age", "group") if role in bound)))
    if (again := pd.Series(keys).duplicated().to_numpy()).any():
        rows = [keys.index(keys[again.argmax()]), int(again.argmax())]
        raise error(
            table.locate_all(rows),
            "these rows are for the same occasion, age and group.",
            "Merge them, or correct a label.",
        )
    tallies = Tallies(occasions, classes, groups)
    tallies.check_size(table)
    place: dict[Label | None, int] = {label: i for i, label in enumerate(occasions)}
    return tallies, (np.array([place[key[0]] for key in keys]), age.astype(int), group)


def _at_most(bound: Bound, role: str, counts: np.ndarray, most: np.ndarray, what: str) -> None:
    bound.refuse(counts > most, role, f"{{}} is more than the number {what}.", "Correct one of the two.")


def _caught(bound: Bound, released: np.ndarray) -> np.ndarray:
    if "caught" not in bound:
        return np.full(len(bound), np.nan)
    caught = bound.counts("caught")
    _at_most(bound, "released" if "released" in bound else "never_recaptured", released, caught, "caught")
    # They cannot be among the catch if more were chopped than were kept.
    if "chopped" in bound and ((chopped := np.nan_to_num(bound.counts("chopped"))) > caught - released).any():
        bound.table.remark(note(f"{bound.where('chopped')}: these were added to `{bound.header('caught')}`."))
        return caught + chopped
    return caught


def _from_statistics(bound: Bound, ages: int | None, keep_groups: bool) -> Tallies:
    table, when = bound.table, bound["occasion"]
    occasions = order_labels(table, when, fill=False)[0]
    first, final = (np.array([label == occasions[i] for label in table.labels(when)]) for i in (0, -1))
    # Nothing is marked before the first occasion, or in the youngest class, and nothing is seen after the last.
    classes, age = read_ages(bound.table, ages, np.ones(len(bound), bool), by_animal=False)
    too_soon = first | ((age == 0) & (len(classes) > 1))
    only_zero = {"marked": too_soon, "released": final, "recaptured_later": final, "missed": too_soon | final}
    given = {name: known_counts(table, bound[name], rows) for name, rows in only_zero.items()}
    given["caught"] = _caught(bound, given["released"])
    _at_most(bound, "marked", given["marked"], given["caught"], "caught")
    _at_most(bound, "recaptured_later", given["recaptured_later"], given["released"], "released")
    is_open = bool((given["recaptured_later"] + given["missed"])[final].any())
    tallies, cells = _place_rows(bound, extend(occasions, 0, int(is_open)), ages, keep_groups)
    counts = tallies.counts = {name: tallies.add_up(*cells, values) for name, values in given.items()}
    if "caught" not in bound:
        counts["caught"][:] = np.nan
    due = np.array(
        [np.zeros(tallies.shape[1:]), *map(grow_older, (counts["recaptured_later"] + counts["missed"])[:-1])]
    )
    if is_open:
        counts["marked"][-1], counts["caught"][-1] = due[-1], np.nan
    found = counts["marked"] + counts["missed"]
    for i, a, g in np.argwhere(found != due).tolist():
        rows = np.flatnonzero((cells[0] == i) & (np.minimum(cells[1], len(tallies.ages) - 1) == a) & (cells[2] == g))
        cell = _describe(tallies.occasions[i], tallies.ages[a], tallies.groups[g])
        where = f"{table.locate_all(rows) or table.name} ({cell})"
        cause = (
            f"the marked animals do not add up. Here `marked` + `missed` is {found[i, a, g]:.0f}, but "
            f"{due[i, a, g]:.0f} were still to be caught after the occasion before (`recaptured_later` + `missed`)."
        )
        # Published tables are often out by one animal, which no estimate would show.
        if abs(found - due)[i, a, g] > 1 and not bound.is_chosen("missed"):
            fix = f"To use them as they are, {option_advice('column.missed', bound.header('missed'))}."
            raise error(where, cause, f"Check them against the records. {fix}")
        tallies.notices.append(note(f"{where}: {cause} The figures were used as given."))
    return tallies


def _released(bound: Bound, later: np.ndarray, is_final: np.ndarray) -> np.ndarray:
    """The last occasion's releases tell nothing, and are often left blank."""
    if "never_recaptured" in bound:
        whole = later + known_counts(bound.table, bound["never_recaptured"], is_final)
        if "released" not in bound:
            return whole
    released = known_counts(bound.table, bound["released"], is_final)
    fix = "Count each animal only at its next capture."
    bound.refuse(later > released, "released", "this row has more recaptures than the {} released.", fix)
    if "never_recaptured" in bound:
        cause = f"{{}} is not the sum of this row's recaptures and its `{bound.header('never_recaptured')}`."
        bound.refuse((whole != released) & ~is_final, "released", cause, "Correct one of the counts.")
    return released


def _from_m_array(bound: Bound, ages: int | None, keep_groups: bool) -> Tallies:
    table, when = bound.table, bound["occasion"]
    listed = order_labels(table, when, fill=False)[0]
    headers = occasion_headers(table, bound.spare, listed)
    if not headers or any(type(label) is not type(listed[0]) for label in headers.values()):
        fix = f"Head each with its occasion, spelled as in `{table.header(when)}`."
        raise error(table.name, "an m-array needs a column of recaptures for each later occasion.", fix)
    labels = list(dict.fromkeys([*listed, *headers.values()]))
    occasions = order_labels(Table.of(table.name, {"occasion": labels}), "occasion", fill=False)[0]
    if absent := [label for label in occasions[1:] if label not in headers.values()]:
        raise error(
            table.name, f"the m-array has no column for occasion {show(absent[0])}.", "Add it, with zeros if need be."
        )
    if len(set(headers.values())) < len(headers):
        raise error(f"{table.name}, header row", "two columns are for the same occasion.", "Rename or remove one.")
    tallies, (occasion, age, group) = _place_rows(bound, occasions, ages, keep_groups)
    marked, later, blank = np.zeros(tallies.shape), np.zeros(len(table)), np.zeros(len(table), bool)
    for column, label in headers.items():
        j, cells = occasions.index(label), table.counts(column)
        table.refuse(
            (cells > 0) & (occasion >= j),
            column,
            "{} animals are recaptured no later than their release.",
            "Check that the row has not slipped sideways.",
        )
        blank |= np.isnan(cells) & (occasion < j)
        cells = np.nan_to_num(cells)
        marked += tallies.add_up(np.full(len(table), j), age + np.maximum(j - occasion, 0), group, cells)
        later += cells
        tallies.next_caught[j] = tallies.add_up(occasion, age, group, cells)
    released = _released(bound, later, occasion == len(occasions) - 1)
    if (rows := np.flatnonzero(blank & (released > 0))).size:
        tallies.notices.append(note(f"{table.locate_all(rows)}: blank recaptures were read as none."))
    given = {"caught": _caught(bound, released), "released": released, "recaptured_later": later}
    tallies.counts = {name: tallies.add_up(occasion, age, group, values) for name, values in given.items()}
    tallies.counts["marked"] = marked
    tallies.infer_missed()
    caught, has_row = tallies.counts["caught"], tallies.add_up(occasion, age, group, np.ones(len(table))) > 0
    caught[~has_row & ((marked > 0) | ~has_row.any(axis=(1, 2), keepdims=True) | ("caught" not in bound))] = np.nan
    if total := bound.columns.get("caught"):
        short = (marked > caught)[occasion, np.minimum(age, len(tallies.ages) - 1), group]
        table.refuse(
            short, total, "{} is fewer than the recaptures in this occasion's column.", "Correct one of the two."
        )
    return tallies
