"""Who caught each tagged fish. The agency's own recaptures are no part of the fishery."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mrlang.errors import error, listing
from mrlang.tables import names
from mrlang.tables.layouts.animals import is_not_told
from mrlang.tables.matcher import Bound
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import flags_in
from mrlang.tables.table import Table

_ROLE = "caught_by"
_AGENCY = (
    r"surveys?|electro\w*|e ?fish(ing)?|ef|(boom ?)?shock\w*|staff|agency|crew|biologists?|technicians?|research\w*|"
    r"assessment|monitoring|sampling|department|dept|\w*dnr|\w*dfw|(gill|trap|fyke|hoop|trammel) ?net\w*|fyke|"
    r"nets?|netting|seine|trawl|trap|weir|hatchery|brood ?stock"
)
_ANGLER = r"anglers?|fisher(s|m[ae]n)?|public|recreational|sport"
# What anglers fish with, and how their reports arrive. A creel survey is of their catch.
_ANGLING = rf"{_ANGLER}|angl(ed|ing)|creel|rod|hook|tournament|derby|(tele)?phone|hotline|e? ?mail|web(site)?|online"
_WHO = {"by", "who", "source", "gear", "method", "type", "reporter", "collector", "captor", "sector", "fishery"}
_REMARKS = {"comment", "comments", "note", "notes", "remark", "remarks"}
_OF_RETURN = re.compile(rf"return(ed)?|report(ed|er)?|caught|{names.RECAPTURE}")
_OF_TAGGING = re.compile("released?|rel|mark(ed|ing)?|tagged|tagging|tagger|initial|first|original|stock(ed|ing)?")


def _having(pattern: str, words: pd.Series, whole: bool = False) -> np.ndarray:
    form = re.compile(rf"^({pattern})( ({pattern}))*$" if whole else rf"\b({pattern})\b")
    return words.isin(list(filter(form.search, words.unique()))).to_numpy()


def _kinds(table: Table, column: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows that name the agency, those that name angling, and those that are set against anglers in other words."""
    texts = pd.Series(table.peek().texts(column), dtype=object).fillna("")
    words = texts.map({text: names.normalise(text).replace("_", " ") for text in texts.unique()})
    header, nobody = names.words(table.header(column)), np.zeros(len(table), bool)
    if (flags := flags_in(table, column, {"x": 1.0})) is not None:
        said = pd.Series([" ".join(header)])
        if _having(_ANGLING, said)[0]:
            is_of_who = all(re.fullmatch(f"{_ANGLER}|by|is|{_OF_RETURN.pattern}", word) for word in header)
            return (flags == 0) & is_of_who, flags == 1, nobody
        return (flags == 1) & _having(_AGENCY, said)[0], flags == 0, nobody
    is_of_who = bool(_WHO & set(header)) or column == _ROLE
    is_angling = _having(_ANGLING, words)
    # Under any other header, `Hatchery Road` is an address, and `weir` a place to fish.
    is_agency = _having(_AGENCY, words, whole=not is_of_who) & ~is_angling
    if _REMARKS & set(header):
        is_agency = _having(r"survey|electro\w*|(by|during)( \w+)? (staff|crew|sampling|netting)", words) & ~is_angling
    elif not is_of_who and not is_angling.any():
        is_agency &= ~_having("hatchery|weir|trap", words)
    is_told = ((words != "") & ~texts.isin(list(filter(is_not_told, texts.unique())))).to_numpy()
    return is_agency, is_angling, is_told & ~is_agency & ~is_angling & is_of_who & _having(_ANGLER, words).any()


def _doubtful_rows(table: Table, column: str, is_back: np.ndarray) -> np.ndarray:
    """Of the fish that came back, those that this column gives to others than anglers. It may be of their tagging."""
    header = names.words(table.header(column))
    is_agency, is_angling, is_other = _kinds(table, column)
    if not any(map(_OF_RETURN.fullmatch, header)):
        is_set_apart = is_angling[is_back].any() and not is_angling[~is_back].any()
        is_of_all = is_agency[~is_back].any() or is_agency[is_back].all()
        if any(map(_OF_TAGGING.fullmatch, header)) or (is_of_all and not is_set_apart):
            return np.zeros(len(table), bool)
    return (is_agency | is_other) & is_back


def by_agency(bound: Bound, is_back: np.ndarray) -> np.ndarray:
    """The rows of recaptures that the column given as `caught_by` says are not anglers'."""
    table = bound.table
    if _ROLE in table.parts and table.parts[_ROLE].is_chosen:
        table.use(_ROLE)
        is_agency, _, is_other = (rows & is_back for rows in _kinds(table, _ROLE))
        table.refuse(is_other, _ROLE, "{} does not say who caught this fish.", "Write `angler` or `agency`.")
        message = f"{table.name}, column `{table.header(_ROLE)}`: the agency's own recaptures are not returns, so "
        table.remark(note(f"{message}those in {is_agency.sum():,} of the rows were not counted.", "set-aside"))
        return is_agency
    for column in (*bound.spare, *filter(None, [bound.columns.get("kept")])):
        entry, could_tell = (
            table.parts[column].entry,
            table.kind(column) == "text" or flags_in(table, column) is not None,
        )
        if entry and not entry.in_steps and could_tell and (rows := _doubtful_rows(table, column, is_back)).any():
            header, texts = table.header(column), np.array(table.peek().texts(column), object)
            found = listing((f"`{text}`" for text in dict.fromkeys(texts[rows])), 4)
            cause = f"{rows.sum():,} of the rows ({found}) seem not to be anglers' returns, but would count as such."
            fix = f"To count only anglers' returns, {option_advice(f'column.{_ROLE}', header)}. "
            fix += f"If anglers caught them all, {option_advice('ignore', header)}."
            raise error(table.locate(int(rows.argmax()), column), cause, fix)
    return np.zeros(len(table), bool)
