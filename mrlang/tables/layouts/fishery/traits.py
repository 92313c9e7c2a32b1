"""What two samples are read into, and what a row says of its fish in any of their layouts.

Every layout gives a frame of fish, with these columns. Each marked fish has a row, whether or not it came back.

- `sample`: "marked" in the first, or "recaptured" or "unmarked" in the second.
- `length` at the first sample, and `later` at the second.
- `group`, `area` at the first sample, and `recovery` at the second.
- `tags` that it was given, and those that it `kept`. Both are 0 for an unmarked fish.
- `count`.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from mrlang.errors import Notice, raise_all
from mrlang.tables import names
from mrlang.tables.identity import Label, first_spellings, identity, show
from mrlang.tables.layouts.animals import is_not_told
from mrlang.tables.layouts.separate_studies import WATER, one_by_one
from mrlang.tables.matcher import Bound, Role
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import find_code, numbers_in
from mrlang.tables.table import Table

MARKED, RECAPTURED, UNMARKED = SAMPLES = ("marked", "recaptured", "unmarked")
_BLANKS = {"length": np.nan, "later": np.nan, "group": None, "area": None, "recovery": None}
_SIZE = "(((fork|total|standard|body)_?)?(length|len|lgth)|[fts]l|mef|metf|size)"
_UNIT = "(_?(mm|cm|in|inches))?"
_PLACE = "(area|section|reach|zone|basin|subarea|region)"
_SPOT = "(location|site|station|tributary|stratum)"
_AGAIN, _FIRST = f"({names.RECAPTURE}|second)", "(first|mark|marking|tag|tagging|release)"
CORRECTED = re.compile(rf"(?=.*{_SIZE}).*(corrected|adjusted|adj).*")
_MOST_LABELS = 12
_LONGEST = 300  # The days that one sample can last.
_SEXES = {"female": "F", "f": "F", "male": "M", "m": "M"}


def _has_numbers(table: Table, column: str) -> bool:
    return numbers_in(table, column) is not None


def _could_be_lengths(table: Table, column: str) -> bool:
    return re.search("length|(^|_)[ft]l(_|$)", column) is not None and _has_numbers(table, column)


def _of_second(stem: str) -> str:
    return f"{_AGAIN}_{stem}|{stem}_?(2|(at_)?{_AGAIN}){_UNIT}"


def _of_first(stem: str) -> str:
    return f"({_FIRST}_)?{stem}(_?(1|class|group|bin|(at_)?{_FIRST}))?{_UNIT}"


TRAITS = (
    Role("second_length", "the length in the second sample", (_of_second(_SIZE + _UNIT),), holds=_has_numbers),
    Role("length", "the fish's length", (CORRECTED.pattern, _of_first(_SIZE + _UNIT)), could_be=_could_be_lengths),
    Role("group", "the group", ("group|sex|gender",), ("sex",), is_label=True),
    Role("second_area", "the area in the second sample", (_of_second(_PLACE), _of_second(_SPOT)), is_label=True),
    Role("area", "the area", (_of_first(_PLACE), _of_first(_SPOT)), is_label=True),
)


def fish_of(sample: str, rows: pd.DataFrame, **columns: Any) -> pd.DataFrame:
    """These rows as fish of one sample, with one tag each unless they say otherwise."""
    usual = {**_BLANKS, "tags": int(sample != UNMARKED), "kept": int(sample == RECAPTURED), "count": 1.0}
    lacking = {name: value for name, value in usual.items() if name not in rows}
    return rows.assign(**(lacking | columns), sample=sample)[["sample", *usual]]


def read_traits(bound: Bound) -> pd.DataFrame:
    """Each row's `length`, `later`, `group`, `area` and `recovery`. Only columns of their own give the later ones."""
    traits = pd.DataFrame(_BLANKS, range(len(bound)))
    for role, name in (("group", "group"), ("area", "area"), ("second_area", "recovery")):
        if role in bound:
            traits[name] = _labels(bound, role)
    if "second_length" in bound:
        traits["later"] = _lengths(bound, "second_length")
    if "length" in bound and _has_numbers(bound.table, bound["length"]):
        traits["length"] = _lengths(bound, "length")
    elif "length" in bound and any(classes := bound.texts("length")):
        # Classes such as `small` or `<400` have no length to smooth along, so they are groups.
        both = zip(traits.group, classes)
        traits["group"] = pd.Series([size and (f"{x} {size}" if x else size) for x, size in both], dtype=object)
    return traits


def _lengths(bound: Bound, role: str) -> np.ndarray:
    lengths = bound.numbers(role)
    raise_all([code] if (code := find_code(bound.table, bound[role])) else [])
    bound.refuse(lengths < 0, role, "{} is not a length.", "Correct it, or leave it blank if it is unknown.")
    return np.where(lengths > 0, lengths, np.nan)


def _labels(bound: Bound, role: str) -> pd.Series:
    if (count := len(set(map(identity, bound.table.peek().texts(bound[role]))) - {""})) > _MOST_LABELS:
        message = f"{bound.where(role)}: its {count} labels are too many to allow for, so it was not used. Pool them "
        message += f"into {_MOST_LABELS} or fewer, or {option_advice('ignore', bound.header(role))}."
        bound.table.remark(Notice("table-reading", message))
        return pd.Series([None] * len(bound), dtype=object)
    texts = sexes(bound.labels(role)) if role == "group" else map(show, bound.labels(role))
    return pd.Series([text or None for text in texts], dtype=object)


def sexes(labels: list[Label | None]) -> list[str]:
    """Groups as text, with one spelling of each sex. One that was not told is empty."""
    return ["" if is_not_told(text) else _SEXES.get(text.casefold(), text) for text in map(show, labels)]


def spelled_alike(fish: pd.DataFrame) -> pd.DataFrame:
    """Two tables may spell one area in two ways."""
    for columns in (["group"], ["area", "recovery"]):
        first = first_spellings(x for column in columns for x in fish[column].dropna().unique())
        fish = fish.assign(**{column: fish[column].map(first).astype(object) for column in columns})
    return fish


def _refuse_several(bound: Bound, column: str) -> None:
    if len(set(map(identity, bound.table.peek().texts(column))) - {""}) > 1:
        advice = f"If they are one study, {option_advice('ignore', bound.table.header(column))}."
        raise one_by_one(bound.table, column, advice)


def refuse_other_waters(bound: Bound) -> None:
    """The rows must be of one water and one species."""
    for column in (column for column in bound.spare if WATER.fullmatch(column) or names.SPECIES.fullmatch(column)):
        _refuse_several(bound, column)


def refuse_mixtures(bound: Bound) -> None:
    """The rows of one sample are also of one year, though they may run through New Year."""
    refuse_other_waters(bound)
    seen = bound.table.peek()
    dates = [column for column in bound.spare if names.is_date_header(column) and seen.kind(column) == "date"]
    long = [column for column in dates if np.nanmax(days := seen.moments(column)) - np.nanmin(days) > _LONGEST]
    for column in (*filter(names.YEAR.fullmatch, bound.spare), *long) if long or not dates else ():
        _refuse_several(bound, column)
