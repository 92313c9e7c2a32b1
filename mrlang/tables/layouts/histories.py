"""Capture histories in any layout, as one row for each history with its count, group and other columns."""

from __future__ import annotations

import re

import numpy as np

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.cells.numbers import EXACT_DIGITS
from mrlang.tables.layouts.animals import (
    MARKS_FIX,
    OF_AN_ANIMAL,
    Histories,
    read_counts,
    read_groups,
    read_losses,
    with_unknown,
)
from mrlang.tables.layouts.capture_list import ID, lists_captures, read_capture_list
from mrlang.tables.layouts.double_tags import refuse_double_tags
from mrlang.tables.layouts.occasion_columns import occasion_columns
from mrlang.tables.layouts.occasions import check_occasions, named_by_option
from mrlang.tables.layouts.row_counts import with_count
from mrlang.tables.layouts.tags import KEEP_AS_TEXT, START_AGAIN, number_animals, refuse_rounded
from mrlang.tables.leftovers import watch_species
from mrlang.tables.matcher import Bound, Layout, Role, candidates, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import numbers_in
from mrlang.tables.table import Table

__all__ = ["ID", "Histories", "history_column", "read_histories"]

_SEPARATED = re.compile(r"[^,;|/-](?:([,;|/-])[^,;|/-])(?:\1[^,;|/-])*")
_FEW, _MANY_SHORT = 8, 0.1
_LEAST_DEATHS = 5


def _names_animals(table: Table, column: str) -> bool:
    """A few values in many rows are kinds of tag."""
    tags = [tag for tag in table.texts(column) if tag]
    return len(tags) <= _FEW or 4 * len(set(tags)) > len(tags)


HISTORY = Role(
    "history",
    "the capture histories",
    (names.HISTORY.pattern, "hist|eh|enc_?hist(ory)?|cap_?hist(ory)?|((capture|encounter|detection)_?)?histor(y|ies)"),
    ("ch", "capture_history", "encounter_history"),
)
TAG = Role("id", "the animal's tag", tuple(name.replace("_", "_?") for name in ID), ID, _names_animals, is_label=True)
_LAYOUT = Layout((HISTORY, TAG, *OF_AN_ANIMAL))


def history_column(table: Table) -> str | None:
    return next(iter(candidates(table, HISTORY)), None)


def read_histories(
    table: Table, keep_groups: bool = True, with_states: bool = False, keep_unseen: bool = False, two_tags: bool = False
) -> Histories:
    """From strings, a column for each occasion, or a row for each capture. Rows of zeros are left out by default."""
    watch_species(table)
    if history_column(table):
        bound = match(table, _LAYOUT)
        keys, marks = [bound["history"]], marks_in(bound)
        occasions = named_by_option(table, marks.shape[1])
    elif lists_captures(table):
        return read_capture_list(table, keep_groups, with_states)
    else:
        described = {column for role in _LAYOUT.roles for column in candidates(table, role)}
        spare = [c for c in table.columns if c not in described and not names.says_number(table.header(c))]
        occasions, keys = occasion_columns(table, spare, with_states)
        others = table.keeping({column: part for column, part in table.parts.items() if column not in keys})
        bound = Bound(table, match(others, _LAYOUT).columns)
        table.remark(*others.notices)
        marks = _from_columns(table, keys, with_states)
    if (unseen := table.option("unseen")) is not None:
        marks = np.where(marks == unseen.encode(), b"0", marks)
    _check_ids(bound)
    caught = (marks != b"0") & (marks != b".")
    bound = _with_count(bound, keys, caught)
    count, lost = read_counts(bound)
    lost |= read_losses(bound)
    if not (seen := caught.any(axis=1)).any():
        raise error(table.name, "no animal was ever caught.", "A history needs a 1 for each capture.")
    if not two_tags:
        refuse_double_tags(table, marks[seen], count[seen])
    _refuse_pairs(bound, marks[seen], count[seen])
    seen |= keep_unseen
    bound, never = bound.leave_out(~seen, "never caught"), float(count @ ~seen)
    groups, group = with_unknown(bound, *read_groups(bound, keep_groups))
    untagged = np.zeros(len(bound), bool)
    return Histories(bound, occasions, marks[seen], count[seen], lost[seen], groups, group, untagged, never)


def _with_count(bound: Bound, keys: list[str], caught: np.ndarray) -> Bound:
    """A count is not the sum of its row, whatever it is called."""
    table = bound.table
    if "count" in bound:
        if bound.is_chosen("count") or len(table) <= _FEW or not _restates(table, bound["count"], caught):
            return bound
        if np.nanmax(table.peek().numbers(bound["count"])) > 1:
            message = f"{bound.where('count')}: this only sums up each history, so it is not the number of animals."
            table.remark(note(f"{message} If it is, {option_advice('column.count', bound.header('count'))}."))
            keys, bound = [*keys, bound["count"]], bound.having("count", None)
        else:
            return bound
    sums = [column for column in bound.spare if column not in keys and _restates(table, column, caught)]
    return with_count(bound, keys=keys, not_these=sums)


def _restates(table: Table, column: str, caught: np.ndarray) -> bool:
    """Whether a column only gives each history's number of captures or recaptures, or its first or last occasion."""
    values = numbers_in(table, column) if len(table) > 2 else None
    if values is None:
        return False
    times, first, last = caught.sum(axis=1), caught.argmax(axis=1), caught.shape[1] - caught[:, ::-1].argmax(axis=1)
    # A sum that was typed, or not worked out again after a correction, may be wrong in a few rows.
    slips = len(table) // 20 if (times > 1).mean() > 0.2 else 0
    return any((values != summary).sum() <= slips for summary in (times, times - 1, first + 1, last))


def marks_in(bound: Bound, often_zero: int = 0) -> np.ndarray:
    """A byte for each character of each history. So many at the end may well be 0 in every one."""
    table = bound.table
    # An apostrophe, or ="0110", is how a spreadsheet is told to keep the zeros.
    texts = [(text or "").replace(" ", "").strip("'=\"") for text in bound.texts("history")]
    if separated := _SEPARATED.fullmatch(texts[0]):
        texts = [text[::2] if _SEPARATED.fullmatch(text) else text for text in texts]
        cause = f"{{}} does not have one letter or digit between each `{separated[1]}`."
        is_long = np.array([separated[1] in text for text in texts])
        bound.refuse(is_long, "history", cause, "Give each state a code of one character.")
    sizes = np.fromiter(map(len, texts), int, len(texts))
    bound.refuse(sizes == 0, "history", "the history is missing.", "Fill it in.")
    refuse_rounded(bound, "history", texts)
    size = int(sizes.max())
    check_occasions(table, size)
    were_numbers = all(text.isdecimal() and (text[0] != "0" or text == "0") for text in texts)
    if were_numbers and size > EXACT_DIGITS + often_zero and not any(text[EXACT_DIGITS:].strip("0") for text in texts):
        _doubt_last_digits(bound, sizes)
    if were_numbers and (bound.table.option("occasions") or (sizes < size).sum() > 1):
        size = _size_with_zeros(bound, texts, sizes)
        texts = [text.zfill(size) for text in texts]
    else:
        longest = table.locate(int(sizes.argmax()))
        cause = f"the history {{}} is shorter than the longest, which has {size} occasions ({longest})."
        bound.refuse(sizes != size, "history", cause, f"If leading zeros were dropped, {KEEP_AS_TEXT}")
    return np.frombuffer("".join(texts).encode("ascii", "replace"), "S1").reshape(-1, size)


def _size_with_zeros(bound: Bound, texts: list[str], sizes: np.ndarray) -> int:
    """Histories that were saved as numbers are short wherever the first capture was late.

    A few short ones could be slips, and ones that all end in a capture could have lost their last zeros instead.
    """
    size = int(sizes.max())
    if given := bound.table.option("occasions"):
        return max(size, sum(len(item.split(",")) for item in given))
    if (sizes < size).mean() < _MANY_SHORT or not any(text.endswith("0") for text in texts):
        fix = f"Give each its {size} occasions. If only leading zeros were dropped, {_as_they_stand(size)}."
        bound.refuse(sizes < size, "history", "the history {} is shorter than the longest.", fix)
    message = f"no history starts with 0 and many are short, so zeros were put in front to make {size} occasions."
    bound.table.remark(note(f"{bound.where('history')}: {message}"))
    return size


def _doubt_last_digits(bound: Bound, sizes: np.ndarray) -> None:
    """Histories of equal length could truly all end in zeros. Those that lost their first zeros were numbers."""
    cause = f"a spreadsheet turns all digits after the first {EXACT_DIGITS} of a number to 0, as they all are here."
    fix = START_AGAIN
    if sizes.min() == sizes.max():
        if bound.table.option("occasions"):
            return
        fix += f" If they are right, {_as_they_stand(int(sizes.max()))}."
    raise error(bound.table.locate(int(sizes.argmax()), bound["history"]), cause, fix)


def _as_they_stand(size: int) -> str:
    return option_advice("occasions", ",".join(map(str, range(1, size + 1))))


def _from_columns(table: Table, columns: list[str], with_states: bool) -> np.ndarray:
    marks = np.empty((len(table), len(columns)), "S1")
    for i, column in enumerate(columns):
        texts = table.texts(column)
        is_blank = np.array([text is None for text in texts])
        table.refuse(is_blank, column, "this cell is blank, which is not the same as 0.", MARKS_FIX)
        if with_states:
            codes = [re.sub(r"[.,]0+$", "", text or "") for text in texts]
            is_code = np.array([len(code) == 1 and code.isascii() and code.isalnum() for code in codes])
            table.refuse(~is_code, column, "{} is not a state.", "Write one letter or digit, and 0 for not caught.")
            marks[:, i] = codes
        else:
            values = table.numbers(column)
            fix = f"{MARKS_FIX} For states, use `multistate`."
            table.refuse((values != 0) & (values != 1) & (values != 2), column, "{} is not 0 or 1.", fix)
            marks[:, i] = (values + ord("0")).astype(np.uint8).view("S1")
    return marks


def _check_ids(bound: Bound) -> None:
    if "id" in bound:
        animals = number_animals(bound)
        if (times := np.bincount(animals[animals >= 0])).max(initial=0) > 1:
            rows = np.flatnonzero(animals == (times > 1).argmax())
            tag, header = bound.table.text_at(rows[0], bound["id"]), bound.header("id")
            fix = f"Merge them, or correct the tag. If they are different animals, {option_advice('ignore', header)}."
            raise error(bound.table.locate_all(rows), f"the animal `{tag}` has more than one history.", fix)


def _refuse_pairs(bound: Bound, marks: np.ndarray, count: np.ndarray) -> None:
    """MARK writes live and dead encounters in pairs, LDLD. Each starts alive, and nothing follows a death."""
    size, is_from_file = marks.shape[1], any(part.entry for part in bound.table.parts.values())
    if (
        size % 2
        or size < 4
        or not set(np.unique(marks)) <= {b"0", b"1"}
        or not is_from_file
        or bound.table.option("occasions")
    ):
        return
    is_one = marks == b"1"
    first, last = is_one.argmax(axis=1), size - 1 - is_one[:, ::-1].argmax(axis=1)
    deaths = is_one[:, 1::2]
    is_final = (deaths.sum(axis=1) == last % 2).all()
    if is_final and not (first % 2).any() and count @ deaths[:, :-1].any(axis=1) >= _LEAST_DEATHS:
        cause = (
            "these histories look like MARK's pairs for live and dead encounters (LDLD), as in dead recoveries or "
            "known fates: no animal is first caught in an even place, or seen again after one."
        )
        fix = "Use `dead_recovery`, `live_dead` or `known_fate`. This model takes one digit for each occasion. "
        raise error(bound.table.name, cause, f"{fix}If that is what these are, {_as_they_stand(size)}.")
