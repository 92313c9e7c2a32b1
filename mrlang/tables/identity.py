"""What makes two labels the same: `17` and `17.0`, `007` and `7`, `T-050` and `t50`, `Reach A` and `reach A`."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

Label = int | float | str | datetime.date

_WHOLE = re.compile(r"0*(\d+?)(?:[.,]0+)?", re.ASCII)
# Zeros are dropped only from a label's one number. In a hexadecimal tag, `A01B2` is not `A1B02`.
_NUMBERED = re.compile(r"([^\W\d_]+(?: [^\W\d_]+)*)[ .#-]*0*(\d+?)")
# A PIT tag, which readers write with a point, a space or nothing after the maker's code.
_PIT_TAG = re.compile(r"([0-9a-f]{3})[ .-]?([0-9a-f]{10}|\d{12})")


def show(label: Label | None) -> str:
    if isinstance(label, datetime.date):
        return label.isoformat()
    if isinstance(label, float):
        return f"{label:.15g}"
    return "" if label is None else str(label)


def identity(label: Label | None) -> str:
    """A text that all the spellings of one label share."""
    text = " ".join(unicodedata.normalize("NFC", show(label)).casefold().replace("_", " ").split())
    # An apostrophe is how a spreadsheet is told to keep a tag's zeros.
    text = text.lstrip("'#").removesuffix(".") or text
    found = _PIT_TAG.fullmatch(text) or _WHOLE.fullmatch(text) or _NUMBERED.fullmatch(text)
    return "".join(found.groups()) if found else text


def number_labels(labels: Sequence[Label | None]) -> np.ndarray:
    """A number from 0 for each distinct label, in order of first appearance. A blank is -1."""
    codes, spellings = pd.factorize(np.array(labels, object))
    same = pd.factorize(np.array([identity(spelling) for spelling in spellings], object))[0]
    return np.append(same, -1)[codes]


def first_spellings(labels: Iterable[str | None]) -> dict[str, str]:
    """For each spelling, the first of those that are the same label."""
    first: dict[str, str] = {}
    return {text: first.setdefault(identity(text), text) for text in dict.fromkeys(labels) if text is not None}
