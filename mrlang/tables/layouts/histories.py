"""Capture histories in any layout, as one row for each history with its count, group and leftover columns."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mrlang.errors import Notice, error, listing
from mrlang.tables import names
from mrlang.tables.cells.numbers import EXACT_DIGITS
from mrlang.tables.labels import order_labels
from mrlang.tables.layouts.occasions import (
    MARKS_FIX,
    check_occasions,
    occasion_columns,
    occasion_headers,
    order_columns,
)
from mrlang.tables.layouts.tallies import find_any, read_groups, require_known
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import count_column, either_way, numbers_in, tell_rows_apart, undecided
from mrlang.tables.table import Label, Table

ID = ("id", "animal", "tag", "animal_id", "tag_id", "fish_id", "individual")
_COUNT, _LOST, _GROUP = ("count", "freq", "frequency"), ("lost", "removed"), ("group", "sex")
_DETECTED = ("caught", "captured", "detected", "seen")
# These are matched against the gist of a header.
_HISTORY_WORDS = "hist|eh|enc_?hist(ory)?|cap_?hist(ory)?|((capture|encounter|detection)_?)?(history|histories)"
_ID_WORDS = "(pit|pit_?tag|tag|ring|band|animal|individual|mark)(_?(id|code))?|id"
_LOST_WORDS = "dead|died|death|killed|morts?|mortality|loss(es)?|(lost|loss)_on_capture|not_released|removals?"
_DISTINCT = 0.95
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?E\+\d\d", re.IGNORECASE)
_KEEP_AS_TEXT = "format the column as text in Excel before you type or paste it, or use `dtype=str` in pandas."
_START_AGAIN = f"Take it again from the original records, and {_KEEP_AS_TEXT}"


@dataclass(frozen=True)
class Histories:
    """Every array has a row for each row of `table`, which locates faults and holds the `leftover` columns."""

    table: Table
    column: str | None  # The one that holds the histories, if they were written as strings.
    occasions: tuple[Label, ...]
    marks: np.ndarray  # One byte for each occasion, as it was written: b"0", b"1", a state's letter and so on.
    count: np.ndarray
    lost: np.ndarray  # Not released at the last capture, going by a `lost` column or a negative count.
    groups: tuple[Label, ...]
    group: np.ndarray
    leftover: tuple[str, ...]

    def captures(self) -> np.ndarray:
        """Whether each animal was caught on each occasion, for histories that have no states."""
        codes = self.marks.view(np.uint8) - ord("0")
        if self.column:
            self.table.refuse(codes.max(axis=1) > 2, self.column, "{} is not a capture history.", MARKS_FIX)
        caught = codes > 0
        last = caught.shape[1] - 1 - caught[:, ::-1].argmax(axis=1)
        animal, occasion = np.nonzero(codes == 2)
        if (early := animal[occasion < last[animal]]).size:
            cause = "a 2 means caught and not released, but this animal was caught again."
            raise error(self.table.locate(early[0], self.column), cause, "Write 1 for every capture but the last.")
        return caught

    def removed(self) -> np.ndarray:
        """As `lost`, with the histories that say so by ending in a 2."""
        return self.lost | (self.marks == b"2").any(axis=1)


def history_column(table: Table) -> str | None:
    named = [column for column in table.columns if names.HISTORY.fullmatch(column)]
    others = [column for column in table.columns if names.matches(_HISTORY_WORDS, table.header(column))]
    return named[0] if named else others[0] if len(others) == 1 else None


def read_histories(table: Table, keep_groups: bool = True, with_states: bool = False) -> Histories:
    """From strings, a column for each occasion, or a row for each capture. Histories with no capture are left out."""
    column = history_column(table)
    if not column and (captures := _capture_columns(table)):
        return _from_captures(table, *captures, keep_groups, with_states)
    described = [found for name in (*ID, *_COUNT, *_LOST, *_GROUP) if (found := table.find(name))]
    if column:
        keys = [column]
        occasions, marks = _from_strings(table, column)
    else:
        spare = [c for c in table.columns if c not in (*described, "age") and not names.says_number(table.header(c))]
        occasions, keys = order_columns(table, occasion_columns(table, spare))
        marks = _from_columns(table, keys)
    _check_ids(table)
    leftover = [c for c in table.columns if c not in (*described, *keys)]
    identity = find_any(table, *ID)
    possible = [c for c in leftover if not _restates(table, c, marks != b"0")]
    keys += [found for found in described if found != identity]
    counted = find_any(table, *_COUNT) or count_column(table, keys, possible, has_ids=identity is not None)
    count, lost = _weights(table, counted, leftover)
    seen = (marks != b"0").any(axis=1)
    if not seen.any():
        raise error(table.name, "no animal was ever caught.", "A history needs a 1 for each capture.")
    groups, group = read_groups(table, keep_groups)
    require_known(table, seen & (group < 0), *_GROUP)
    table = table.leave_out(~seen, "never caught")
    rest = tuple(c for c in leftover if c != counted)
    return Histories(table, column, occasions, marks[seen], count[seen], lost[seen], groups, group[seen], rest)


def _restates(table: Table, column: str, caught: np.ndarray) -> bool:
    """Whether a column only gives each history's number of captures or recaptures, or its first or last occasion."""
    values = numbers_in(table, column) if len(table) > 2 else None
    if values is None:
        return False
    times, first, last = caught.sum(axis=1), caught.argmax(axis=1), caught.shape[1] - caught[:, ::-1].argmax(axis=1)
    return any(np.array_equal(values, summary) for summary in (times, times - 1, first + 1, last))


def _capture_columns(table: Table) -> tuple[str, str] | None:
    """The columns of the animal and the occasion, if the table has a row for each capture."""
    identity, occasion = find_any(table, *ID), table.find("occasion")
    if identity and occasion:
        return identity, occasion
    tags = [identity, *(c for c in table.columns if names.matches(_ID_WORDS, table.header(c)))]
    identity = next((column for column in tags if column and not tell_rows_apart(table, [column])), None)
    times = [occasion] if occasion else [c for c in table.columns if names.is_time(c) or c in ("visit", "sample")]
    times = [column for column in times if (x := numbers_in(table, column)) is None or x.min() != 0 or x.max() > 1]
    if not identity or not times or len(occasion_headers(table, table.columns)) > 2:
        return None
    # Raw detections have many rows for an animal on a day, and their days are not occasions.
    seen = table.peek()
    if len(times) > 1 or len(set(zip(seen.texts(identity), seen.labels(times[0])))) < _DISTINCT * len(table):
        cause = f"there is no column `occasion`, and it is not plain that `{table.header(times[0])}` gives them."
        fix = f"If it does, {option_advice('column.occasion', table.header(times[0]))}. If not, add one."
        raise error(table.name, cause, fix)
    message = f"each row was read as a capture of the animal `{table.header(identity)}` at `{table.header(times[0])}`."
    table.remark(note(f"{table.name}: {message}"))
    return identity, times[0]


def _flags(table: Table, column: str | None) -> np.ndarray:
    if column is None:
        return np.zeros(len(table), bool)
    flags = np.nan_to_num(table.numbers(column))
    table.refuse((flags != 0) & (flags != 1), column, "{} is not yes or no.", "Write 1 or 0, or yes or no.")
    return flags == 1


def _weights(table: Table, counted: str | None, leftover: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """How many animals each row stands for, and whether they were lost on capture."""
    flag = find_any(table, *_LOST)
    lost = _flags(table, flag)
    for column in (c for c in leftover if not flag and names.matches(_LOST_WORDS, table.header(c))):
        if (values := numbers_in(table, column)) is not None and (values == 1).any():
            message = f"{table.name}: every animal was taken to be released, but `{table.header(column)}` could be "
            message += f"those that were lost on capture. {either_way(table, column, 'lost')}"
            table.remark(Notice("unused-column", message))
    if counted is None:
        return np.ones(len(table)), lost
    signed = table.numbers(counted)
    table.refuse(np.isnan(signed), counted, "the count is missing.", "Fill it in, or leave the row out.")
    return table.with_numbers(counted, np.abs(signed)).counts(counted), lost | (signed < 0)


def _refuse_rounded(table: Table, column: str, texts: list[str]) -> None:
    rounded = np.array(["+" in text and bool(_SCIENTIFIC.fullmatch(text)) for text in texts], bool)
    cause = "{} was stored as a number, and a spreadsheet has lost some of its digits."
    table.refuse(rounded, column, cause, _START_AGAIN)


def _from_strings(table: Table, column: str) -> tuple[tuple[Label, ...], np.ndarray]:
    # An apostrophe is how a spreadsheet is told to keep the zeros.
    texts = [(text or "").replace(" ", "").strip("'") for text in table.texts(column)]
    sizes = np.fromiter(map(len, texts), int, len(texts))
    table.refuse(sizes == 0, column, "the history is missing.", "Fill it in, or leave the row out.")
    _refuse_rounded(table, column, texts)
    size = int(sizes.max())
    check_occasions(table, size)
    were_numbers = all(text.isdecimal() and (text[0] != "0" or text == "0") for text in texts)
    if were_numbers and size > EXACT_DIGITS and not any(text[EXACT_DIGITS:].strip("0") for text in texts):
        _doubt_last_digits(table, column, sizes)
    # One short history could be a slip. Several, where none starts with 0, were saved as numbers.
    if were_numbers and (sizes < size).sum() > 1:
        message = f"no history starts with 0 and some are short, so zeros were put in front to make {size} occasions."
        where = f"{table.name}, column `{table.header(column)}`"
        table.remark(Notice("lost-zeros", f"{where}: {message} Check that this is how many there were."))
        texts = [text.zfill(size) for text in texts]
    else:
        longest = table.locate(int(sizes.argmax()))
        cause = f"the history {{}} is shorter than the longest, which has {size} occasions ({longest})."
        table.refuse(sizes != size, column, cause, f"If leading zeros were dropped, {_KEEP_AS_TEXT}")
    return tuple(range(1, size + 1)), np.frombuffer("".join(texts).encode("ascii", "replace"), "S1").reshape(-1, size)


def _doubt_last_digits(table: Table, column: str, sizes: np.ndarray) -> None:
    """Histories of equal length could truly all end in zeros. Those that lost their first zeros were numbers."""
    cause = f"a spreadsheet turns all digits after the first {EXACT_DIGITS} of a number to 0, as they all are here."
    if sizes.min() < sizes.max():
        raise error(table.locate(int(sizes.argmax()), column), cause, _START_AGAIN)
    message = f"{table.name}, column `{table.header(column)}`: {cause} Check the last occasions against the records."
    table.remark(Notice("lost-digits", message))


def _from_columns(table: Table, columns: list[str]) -> np.ndarray:
    marks = np.empty((len(table), len(columns)), np.uint8)
    for i, column in enumerate(columns):
        values = table.numbers(column)
        table.refuse(np.isnan(values), column, "this cell is blank, which is not the same as 0.", MARKS_FIX)
        table.refuse((values != 0) & (values != 1) & (values != 2), column, "{} is not 0 or 1.", MARKS_FIX)
        marks[:, i] = values + ord("0")
    return marks.view("S1")


def _check_ids(table: Table) -> None:
    if identity := find_any(table, *ID):
        ids = pd.Series(table.texts(identity), dtype=object)
        if (again := (ids.duplicated() & ids.notna()).to_numpy()).any():
            rows = np.flatnonzero(ids == ids[again.argmax()])
            cause = f"the animal `{ids[rows[0]]}` has more than one history."
            raise error(table.locate_all(rows), cause, "Merge them, or correct the ID.")


def _from_captures(table: Table, identity: str, when: str, keep_groups: bool, with_states: bool) -> Histories:
    """Each animal is represented by the row of its first capture."""
    occasions, ordered = order_labels(table, when, fill=False)
    if not ordered:
        cause = f"the occasions ({listing(occasions)}) have no order in time."
        raise error(table.locate(0, when), cause, "Label them with numbers or dates.")
    check_occasions(table, len(occasions))
    place: dict[Label | None, int] = {label: i for i, label in enumerate(occasions)}
    occasion = np.array([place[label] for label in table.labels(when)], int)
    described = {identity, when, *map(table.find, (*_COUNT, *_LOST, *_GROUP, *_DETECTED))}
    leftover = [column for column in table.columns if column not in described]
    if detected := find_any(table, *_DETECTED):
        require_known(table, np.isnan(table.numbers(detected)), detected)
        kept = _flags(table, detected)
        table, occasion = table.leave_out(~kept, "not caught"), occasion[kept]
        if not len(table):
            raise error(table.name, "no animal was ever caught.", f"Write 1 in `{detected}` for each capture.")
    else:
        _check_rows_are_captures(table, identity, when, leftover)
    tags = table.texts(identity)
    _refuse_rounded(table, identity, [tag or "" for tag in tags])
    animals = pd.factorize(np.array([tag and tag.casefold() for tag in tags], object))[0]
    table.refuse(animals < 0, identity, "the id is missing.", "Fill it in, or leave the row out.")
    counted = find_any(table, *_COUNT)
    count, lost = _weights(table, counted, leftover)
    rows = _once_an_occasion(table, animals, occasion, lost)
    table, animals, occasion, count, lost = table.take(rows), animals[rows], occasion[rows], count[rows], lost[rows]
    is_first = np.diff(animals, prepend=-1) != 0
    first = np.flatnonzero(is_first)[animals]
    cause = "the animal {} was caught here, after it had been lost on capture."
    table.refuse(~is_first & np.roll(lost, 1), identity, cause, "Correct the ID, or the earlier row.")
    if counted:
        cause = "the count {} differs from the first for this ID."
        table.refuse(count != count[first], counted, cause, "Make them agree.")
    groups, group = read_groups(table, keep_groups)
    require_known(table, is_first & (group < 0), *_GROUP)
    cause = "the animal {} is in another group than at its first capture."
    table.refuse((group >= 0) & (group != group[first]), identity, cause, "Correct the ID or the group.")
    marks = np.full((int(is_first.sum()), len(occasions)), b"0", "S1")
    marks[animals, occasion] = _states(table) if with_states else b"1"
    ever_lost = np.bincount(animals, lost) > 0
    table, count, group = table.take(is_first), count[is_first], group[is_first]
    return Histories(table, None, occasions, marks, count, ever_lost, groups, group, tuple(leftover))


def _states(table: Table) -> np.ndarray:
    column = table.require("state")
    texts = [text or "" for text in table.texts(column)]
    is_code = np.array([len(text) == 1 and text.isascii() and text.isalnum() and text != "0" for text in texts])
    table.refuse(~is_code, column, "{} is not a state.", "Write one letter, or one digit above 0, for each state.")
    return np.array(texts, "S1")


def _check_rows_are_captures(table: Table, identity: str, when: str, leftover: list[str]) -> None:
    """A row for every animal on every occasion is no list of captures. Some 0/1 column says which are."""
    seen = table.peek()
    if len(set(seen.texts(identity))) * len(set(seen.texts(when))) != len(table):
        return
    for column in leftover:
        if (values := numbers_in(table, column)) is not None and set(values.tolist()) == {0, 1}:
            what = "whether the animal was caught, since each has a row for every occasion"
            raise undecided(table, column, "caught", what)


def _once_an_occasion(table: Table, animals: np.ndarray, occasion: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The rows by animal and then in time, without the repeats of a capture."""
    rows = np.lexsort((lost, occasion, animals))
    again = np.append((np.diff(animals[rows]) == 0) & (np.diff(occasion[rows]) == 0), False)
    if again.any():
        message = "this animal has another row for the same occasion, and was counted once. Check the ID."
        table.remark(Notice("repeated-capture", f"{table.locate_all(np.sort(rows[again]))}: {message}"))
    return rows[~again]
