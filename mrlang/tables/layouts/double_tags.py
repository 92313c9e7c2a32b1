"""Histories of two samples with two digits for each, one for each tag, as the R package Petersen takes them."""

from __future__ import annotations

import numpy as np

from mrlang.errors import error
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Table

# The tags that a fish was given, and those that it had in the second sample. An X is one of two alike tags.
TAGS = {
    **{"1000": (1, 0), "1010": (1, 1), "0010": (0, 0)},
    **{"1100": (2, 0), "1111": (2, 2), "1110": (2, 1), "1101": (2, 1), "111X": (2, 1)},
}
_FEW = 5


def spelled(marks: np.ndarray) -> np.ndarray:
    return np.char.upper(np.ascontiguousarray(marks).view(f"S{marks.shape[1]}").ravel().astype(str))


def are_double_tags(marks: np.ndarray, count: np.ndarray) -> bool:
    """Over four true occasions, some animals would be new on the second or the fourth, or be new and come back."""
    if marks.shape[1] != 4:
        return False
    histories = spelled(marks)
    found = set(histories.tolist())
    has_both_kinds = "1100" in found and bool(found & {"1111", "1110", "1101"})
    return found <= TAGS.keys() and ("111X" in found or (has_both_kinds and count @ (histories == "0010") >= _FEW))


def refuse_double_tags(table: Table, marks: np.ndarray, count: np.ndarray) -> None:
    is_from_file = any(part.entry for part in table.parts.values())
    if is_from_file and not table.option("occasions") and are_double_tags(marks, count):
        cause = "these histories look like two samples with double tags, and a digit for each tag: no new animal is "
        cause += "caught in the second place or the fourth."
        fix = f"Use the model `two_event`. If they are four occasions, {option_advice('occasions', '1,2,3,4')}."
        raise error(table.name, cause, fix)
