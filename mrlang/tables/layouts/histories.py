"""Capture histories, wide or long, tallied into the statistics of an open population."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlang.errors import InputError, Notice, error, listing
from mrlang.tables import names
from mrlang.tables.labels import order_labels
from mrlang.tables.layouts.tallies import (
    Tallies,
    check_occasions,
    find_any,
    occasion_headers,
    read_ages,
    read_groups,
    require_known,
)
from mrlang.tables.notes import note
from mrlang.tables.table import Label, Table

ID = ("id", "animal", "tag", "animal_id", "tag_id", "fish_id", "individual")
_COUNT, _LOST, _GROUP = ("count", "freq", "frequency"), ("lost", "removed"), ("group", "sex")
_FORMS = (
    "Give a `history` column, a 0/1 column for each occasion, `id` and `occasion` for each capture, an m-array "
    "(`occasion`, `released` and a column for each later occasion), or statistics with `recaptured_later` and `missed`."
)


def history_column(table: Table) -> str | None:
    return next(filter(names.HISTORY.fullmatch, table.columns), None)


def _flags(table: Table, column: str | None) -> np.ndarray:
    if column is None:
        return np.zeros(len(table), bool)
    flags = np.nan_to_num(table.numbers(column))
    table.refuse((flags != 0) & (flags != 1), column, "{} is not yes or no.", "Write 1 or 0, or yes or no.")
    return flags == 1


def _weights(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """How many animals each row stands for, and whether they were lost on capture."""
    lost = _flags(table, find_any(table, *_LOST))
    column = find_any(table, *_COUNT)
    if column is None:
        return np.ones(len(table)), lost
    signed = table.numbers(column)
    require_known(table, np.isnan(signed), *_COUNT)
    return table.with_numbers(column, np.abs(signed)).counts(column), lost | (signed < 0)


def _from_strings(table: Table, column: str) -> tuple[tuple[Label, ...], np.ndarray]:
    texts = [(text or "").replace(" ", "") for text in table.texts(column)]
    sizes = np.fromiter(map(len, texts), int, len(texts))
    table.refuse(sizes == 0, column, "the history is missing.", "Fill it in, or leave the row out.")
    size = int(sizes.max())
    check_occasions(table, size)
    longest = table.locate(int(sizes.argmax()))
    cause = f"the history {{}} is shorter than the longest, which has {size} occasions ({longest})."
    fix = "If leading zeros were dropped, keep the column as text: format it so in Excel, or use `dtype=str` in pandas."
    table.refuse(sizes != size, column, cause, fix)
    marks = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8).reshape(-1, size) - ord("0")
    fix = "Write 1 for caught, 0 for not caught, and 2 for caught and not released."
    table.refuse(marks.max(axis=1) > 2, column, "{} is not a capture history.", fix)
    return tuple(range(1, size + 1)), marks


def _is_binary(table: Table, column: str) -> bool:
    try:
        values = table.numbers(column)
    except InputError:
        return False
    # A stray typo must be reported, not turn an occasion into a column that is ignored.
    return bool(np.isin(values, (0, 1)).mean() > 0.6)


def _from_columns(table: Table) -> tuple[tuple[Label, ...], np.ndarray]:
    described = set(map(table.find, (*ID, *_COUNT, *_LOST, *_GROUP, "age")))
    others = [column for column in table.columns if column not in described]
    headers = occasion_headers(table, others)
    if not headers:
        headers = {column: table.header(column) for column in others if _is_binary(table, column)}
        table.remark(
            note(f"{table.name}: the occasions were taken to be {listing(headers.values(), 20)}, in that order.")
        )
    if len(headers) < 2:
        raise error(table.name, f"the columns ({listing(table.columns)}) are not capture data of any form.", _FORMS)
    check_occasions(table, len(headers))
    row = Table.of(table.name, {"occasion": list(headers.values())}, [f"{table.name}, header row"] * len(headers))
    column_of = dict(zip(row.labels("occasion"), headers))
    if len(column_of) < len(headers):
        raise error(f"{table.name}, header row", "two columns are for the same occasion.", "Rename or remove one.")
    occasions = order_labels(row, "occasion", fill=False)[0]
    marks = np.empty((len(table), len(occasions)), np.uint8)
    for i, column in enumerate(map(column_of.__getitem__, occasions)):
        values = table.numbers(column)
        fix = "Write 1 for caught, 0 for not caught, and 2 for caught and not released."
        table.refuse(np.isnan(values), column, "this cell is blank, which is not the same as 0.", fix)
        table.refuse((values != 0) & (values != 1) & (values != 2), column, "{} is not 0 or 1.", fix)
        marks[:, i] = values
    return occasions, marks


def tally_wide(table: Table, ages: int | None, keep_groups: bool) -> Tallies:
    column = history_column(table)
    occasions, marks = _from_strings(table, column) if column else _from_columns(table)
    if identity := find_any(table, *ID):
        ids = pd.Series(table.texts(identity), dtype=object)
        if (again := (ids.duplicated() & ids.notna()).to_numpy()).any():
            rows = np.flatnonzero(ids == ids[again.argmax()])
            raise error(
                table.locate_all(rows),
                f"the animal `{ids[rows[0]]}` has more than one history.",
                "Merge them, or correct the ID.",
            )
    weights, lost = _weights(table)
    seen = marks.max(axis=1) > 0
    if not seen.any():
        raise error(table.name, "no animal was ever caught.", "A history needs a 1 for each capture.")
    if not seen.all():
        table.remark(note(f"{table.locate_all(np.flatnonzero(~seen))}: left out, since the history has no capture."))
    animal, occasion = np.nonzero(marks)
    last = np.append(animal[1:] != animal[:-1], True)
    ends = marks[animal, occasion] == 2
    if (ends & ~last).any():
        cause = "a 2 means caught and not released, but this animal was caught again."
        raise error(
            table.locate(animal[(ends & ~last).argmax()], column), cause, "Write 1 for every capture but the last."
        )
    classes, age = read_ages(table, ages, seen, by_animal=True)
    groups, group = read_groups(table, keep_groups)
    require_known(table, seen & (group < 0), *_GROUP)
    tallies = Tallies(occasions, classes, groups)
    return _tally(table, tallies, animal, occasion, age, group, weights, ends | (last & lost[animal]))


def tally_long(table: Table, identity: str, when: str, ages: int | None, keep_groups: bool) -> Tallies:
    occasions, ordered = order_labels(table, when, fill=False)
    if not ordered:
        cause = f"the occasions ({listing(occasions)}) have no order in time."
        raise error(table.locate(0, when), cause, "Label them with numbers or dates.")
    place = {label: i for i, label in enumerate(occasions)}
    occasion = np.array([place[label] for label in table.labels(when) if label is not None], int)
    if detected := find_any(table, "caught", "captured", "detected", "seen"):
        require_known(table, np.isnan(table.numbers(detected)), detected)
        kept = _flags(table, detected)
        table, occasion = table.take(kept), occasion[kept]
        if not len(table):
            raise error(table.name, "no animal was ever caught.", f"Write 1 in `{detected}` for each capture.")
    animals = pd.factorize(np.array([text and text.casefold() for text in table.texts(identity)], object))[0]
    require_known(table, animals < 0, *ID)
    weights, lost = _weights(table)
    rows = np.lexsort((lost, occasion, animals))
    again = np.append((np.diff(animals[rows]) == 0) & (np.diff(occasion[rows]) == 0), False)
    notices = []
    if again.any():
        message = "this animal has another row for the same occasion, and was counted once. Check the ID."
        notices.append(Notice("repeated-capture", f"{table.locate_all(np.sort(rows[again]))}: {message}"))
    rows = rows[~again]
    table, occasion, weights, lost = table.take(rows), occasion[rows], weights[rows], lost[rows]
    is_first = np.diff(animals[rows], prepend=-1) != 0
    first = np.flatnonzero(is_first)[np.cumsum(is_first) - 1]
    cause = "the animal {} was caught here, after it had been lost on capture."
    table.refuse(~is_first & np.roll(lost, 1), identity, cause, "Correct the ID, or the earlier row.")
    if counted := find_any(table, *_COUNT):
        table.refuse(
            weights != weights[first], counted, "the count {} differs from the first for this ID.", "Make them agree."
        )
    groups, group = read_groups(table, keep_groups)
    require_known(table, is_first & (group < 0), *_GROUP)
    cause = "the animal {} is in another group than at its first capture."
    table.refuse((group >= 0) & (group != group[first]), identity, cause, "Correct the ID or the group.")
    classes, age = read_ages(table, ages, is_first, by_animal=True)
    tallies = _tally(table, Tallies(occasions, classes, groups), first, occasion, age, group, weights, lost)
    tallies.notices += notices
    return tallies


def _tally(
    table: Table,
    tallies: Tallies,
    animal: np.ndarray,
    occasion: np.ndarray,
    first_age: np.ndarray,
    group: np.ndarray,
    weight: np.ndarray,
    lost: np.ndarray,
) -> Tallies:
    """Count captures, given by animal and then in time. `animal` indexes `first_age`, `group` and `weight`."""
    tallies.check_size(table)
    is_first = np.diff(animal, prepend=-1) != 0
    first_occasion = occasion[is_first][np.cumsum(is_first) - 1]
    age = first_age[animal].astype(int) + occasion - first_occasion
    group, weight = group[animal], weight[animal]
    shares = {"caught": 1, "marked": ~is_first, "released": ~lost, "recaptured_later": ~np.append(is_first[1:], True)}
    tallies.counts = {name: tallies.add_up(occasion, age, group, weight * share) for name, share in shares.items()}
    tallies.infer_missed()
    return tallies
