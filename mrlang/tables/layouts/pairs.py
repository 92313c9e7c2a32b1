"""Histories of live and dead encounters: with the letters L and D, or as MARK's pairs of digits (LDLD)."""

from __future__ import annotations

import numpy as np

from mrlang.errors import error
from mrlang.tables.cells.numbers import EXACT_DIGITS
from mrlang.tables.identity import Label
from mrlang.tables.layouts.histories import marks_in
from mrlang.tables.layouts.occasions import named_by_option
from mrlang.tables.layouts.rewritten import with_an_end
from mrlang.tables.matcher import Bound
from mrlang.tables.notes import note

LIVE, DEAD, UNSEEN, NOT_LOOKED_FOR = b"L", b"D", b"0", b"."
_FORMS = (
    "Write two digits for each interval, as MARK does: 1 if it was alive at the start, and then 1 if it died in the "
    "interval. Or write one letter for each occasion: L for alive, D for found dead since the one before, or 0."
)


def live_and_dead(bound: Bound) -> tuple[np.ndarray, tuple[Label, ...], bool]:
    """A letter for each occasion, the occasions, and whether they were pairs, which add an occasion at the end."""
    marks = np.char.upper(marks_in(bound, often_zero=1))
    if not np.isin(marks, (LIVE, DEAD)).any():
        return *_from_pairs(bound, marks), True
    marks = np.where(marks == b"1", LIVE, marks)
    is_known = np.asarray(np.isin(marks, (LIVE, DEAD, UNSEEN, NOT_LOOKED_FOR)).all(1))
    bound.refuse(~is_known, "history", "{} is not a history of live and dead encounters.", _FORMS)
    _check_order(bound, marks == LIVE, marks == DEAD, gap=1)
    return marks, named_by_option(bound.table, marks.shape[1]), False


def _from_pairs(bound: Bound, marks: np.ndarray) -> tuple[np.ndarray, tuple[Label, ...]]:
    count, is_odd = divmod(marks.shape[1], 2)
    if is_odd:
        raise error(bound.where("history"), f"these histories have {marks.shape[1]} digits, so are not pairs.", _FORMS)
    bound.refuse(~np.asarray(np.isin(marks, (b"0", b"1")).all(1)), "history", "{} is not a history of pairs.", _FORMS)
    is_live, is_dead = marks[:, ::2] == b"1", marks[:, 1::2] == b"1"
    _check_order(bound, is_live, is_dead, gap=0)
    if marks.shape[1] == EXACT_DIGITS + 1 and not is_dead[:, -1].any():
        message = f"{bound.where('history')}: none died in the last interval. If some did, a spreadsheet has turned "
        bound.table.remark(note(f"{message}the last digit to 0."))
    letters = np.where(np.pad(is_live, ((0, 0), (0, 1))), LIVE, UNSEEN)
    letters[:, 1:][is_dead] = DEAD
    # A long history of digits may have had each of its places named, to show that no digit was lost.
    named = len(",".join(bound.table.option("occasions") or ()).split(","))
    if named == count + 1 and bound.table.option("occasions"):
        return letters, named_by_option(bound.table, named)
    starts = tuple(range(1, count + 1)) if named == 2 * count else named_by_option(bound.table, count)
    return letters, with_an_end(starts)


def _check_order(bound: Bound, is_live: np.ndarray, is_dead: np.ndarray, gap: int) -> None:
    """A death is written at least `gap` places after the last live encounter."""
    last_live = is_live.shape[1] - 1 - is_live[:, ::-1].argmax(1)
    is_wrong = is_dead.any(1) & (~is_live.any(1) | (is_dead.argmax(1) < last_live + gap) | (is_dead.sum(1) > 1))
    bound.refuse(is_wrong, "history", "in {}, the death does not follow a live encounter and end the history.", _FORMS)
