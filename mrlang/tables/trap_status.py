"""What a trap's log says of each row in words, flags or codes: that it fished with half its cone, or had stopped."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mrlang.tables import names
from mrlang.tables.roles import flags_in, numbers_in
from mrlang.tables.table import Table

# A trap that stopped with fish in it is taken to have fished this share. That only sizes the doubt.
_PART = 0.5
_LONGEST_CODE = 2

_TRAP = "(trap|trapping|rst|gear|net|cone|wheel|fishing|operating|operation(al)?|op)"
_WORKING = "(fish(ing|ed)|operat(ing|ed|ional)|running|function(ing|al)|working|spinning|active|in_service|deployed)"
_STOPPED = "(stop(ped|page|per)?|pulled|raised|lifted_out|jammed|clogged|idle|inactive|closed|out_of_(service|water))"
_HALF = "(half|1_2|50)_?(cone|open|fish(ed|ing))|cone_?(at_)?(half|1_2|50)"
_CODE = "(_?(id|code|y_?n|flag))?"

_HALF_HEADER = re.compile(rf"(.*_)?({_HALF})(_?(config(uration)?|status|mod(ification)?))?{_CODE}")
_CONE_HEADER = re.compile(rf"(trap_?)?cones?(_?(status|setting|config(uration)?|fraction|open(ing)?|mode))?{_CODE}")
_WORKING_HEADER = re.compile(rf"((is|was)_?)?({_TRAP}_?)?({_WORKING}|(?<=.)(in|ok)){_CODE}")
_STOPPED_HEADER = re.compile(rf"({_TRAP}_?)?({_STOPPED}|not_?{_WORKING}|(?<=.)(out|down)){_CODE}")
_STATUS_HEADER = re.compile(rf"{_TRAP}_?(status|state|condition|operation|mode){_CODE}")
_LOOSE_HEADER = re.compile(rf"(status|operation){_CODE}")
_REMARK_HEADER = re.compile(r"(.*_)?(comments?|remarks?|notes?|position|config(uration)?|conditions?)")

_SAYS_HALF = re.compile(rf"(^|_)({_HALF})(_|$)|^half$")
_SAYS_STOPPED = re.compile(
    rf"(^|_)({_STOPPED}|(not|no|non)_?({_WORKING}|fish$|set|sampl(ed|ing)|trapping|normally)|partial(ly)?|"
    r"trap_(out|down|off))(_|$)|^(out|off|down)$"
)


def _saying(words: re.Pattern, table: Table, column: str) -> np.ndarray:
    texts = pd.Series(table.peek().texts(column), dtype=object)
    return texts.isin([text for text in set(texts) if text and words.search(names.normalise(text))]).to_numpy()


def _unusual_codes(table: Table, column: str) -> np.ndarray:
    """Where every cell is a short code, the commonest is taken to mean that all was well."""
    texts = pd.Series(table.peek().texts(column), dtype=object).str.casefold()
    if texts.isna().all() or texts.str.len().max() > _LONGEST_CODE:
        return np.zeros(len(table), bool)
    return (texts.notna() & (texts != texts.mode()[0])).to_numpy()


def _are_halved(table: Table, column: str) -> np.ndarray:
    if _HALF_HEADER.fullmatch(column):
        flags = flags_in(table, column, {"x": 1.0})
        return _saying(_SAYS_HALF, table, column) | _unusual_codes(table, column) if flags is None else flags == 1
    if not _CONE_HEADER.fullmatch(column):
        return _saying(_SAYS_HALF, table, column)
    if (values := numbers_in(table, column)) is not None:
        return (values == np.nanmax(values) / 2) & (np.nanmax(values) in (1, 100))
    is_fraction = np.array([text in ("1/2", "½") for text in table.peek().texts(column)])
    return _saying(_SAYS_HALF, table, column) | is_fraction | _unusual_codes(table, column)


def _are_stopped(table: Table, column: str, is_empty: np.ndarray) -> np.ndarray:
    flags, words = flags_in(table, column, {"x": 1.0}), _saying(_SAYS_STOPPED, table, column)
    if _STOPPED_HEADER.fullmatch(column):
        return words if flags is None else flags == 1
    if _WORKING_HEADER.fullmatch(column):
        # Any other number under `fished` is an effort or a count.
        return words if flags is None else flags == 0
    if _STATUS_HEADER.fullmatch(column):
        return words | _unusual_codes(table, column)
    # A remark may be of an hour in a whole week, and a bare `status` may be of anything.
    if _LOOSE_HEADER.fullmatch(column):
        return words | (is_empty & (_unusual_codes(table, column) if flags is None else flags == 0))
    return words & is_empty


def shares_fished(table: Table, column: str, catch: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Roughly the share of the cone and the share of the time that each row fished, if the column is a trap's log."""
    headers = (_HALF_HEADER, _CONE_HEADER, _WORKING_HEADER, _STOPPED_HEADER, _STATUS_HEADER, _LOOSE_HEADER)
    if not any(header.fullmatch(column) for header in (*headers, _REMARK_HEADER)):
        return None
    is_half = _are_halved(table, column)
    is_stopped = _are_stopped(table, column, catch == 0) & ~is_half
    # A cone that was halved all season was so in every trial too.
    cone = np.where(is_half & ~is_half[catch > 0].all(), _PART, 1.0)
    return cone, np.where(is_stopped, _PART * (catch != 0), 1.0)
