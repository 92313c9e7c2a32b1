"""Which rows are of the same animal, and which are of an animal that had no tag."""

from __future__ import annotations

import re
from string import ascii_lowercase

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables.identity import identity, number_labels
from mrlang.tables.matcher import Bound
from mrlang.tables.notes import note, option_advice

KEEP_AS_TEXT = "format the column as text in Excel before you type or paste it, or use `dtype=str` in pandas."
START_AGAIN = f"Take it again from the original records, and {KEEP_AS_TEXT}"
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?E\+\d\d", re.IGNORECASE)
_NO_TAG = re.compile(r"n[ /.-]?t\.?|no|none|nil|(no|not|non|un|without)[ -]?(tag|tagged|mark|marked|pit|band|banded)")
_CHOP = re.compile(r"chop(s|ped)?")
_AGAIN = re.compile(r"(?<=\d)\W*(r|rc|recap[a-z]*)\W*$", re.IGNORECASE)
_STAND_IN = re.compile(r"0|-\d+|9{3,}")
_SERIES = re.compile(r"(tag_?|band_?|floy_?)?(colou?r|prefix|series)|species")
_NAMING = re.compile(r"(.*_)?(id|nest|band|ring|tag|collar|animal)(_?(id|no|num|number))?")
_MOSTLY = 0.9
_OFTEN = 5  # One tag has this many rows on an occasion only if many others have nearly as many.


def refuse_rounded(bound: Bound, role: str, texts: list[str]) -> None:
    rounded = np.array(["+" in text and bool(_SCIENTIFIC.fullmatch(text)) for text in texts], bool)
    bound.refuse(
        rounded, role, "{} was stored as a number, and a spreadsheet has lost some of its digits.", START_AGAIN
    )


def number_animals(bound: Bound) -> np.ndarray:
    """A number for each row's tag, however it is spelled. It is -1 for a blank, and for a word such as `none`."""
    texts = bound.texts("id")
    distinct = [text for text in dict.fromkeys(texts) if text]
    wordy = [text for text in distinct if not any(map(str.isdigit, text))]
    # Where animals are marked with letters, `NT` may be one of them.
    shortest = 4 if 2 * len(wordy) > len(distinct) > 2 else 0
    words = {text for text in wordy if len(text) >= shortest and _NO_TAG.fullmatch(identity(text))}
    words |= {text for text in wordy if _CHOP.fullmatch(identity(text))}
    return number_labels([None if text in words else text for text in texts] if words else texts)


def are_chopped(bound: Bound) -> np.ndarray:
    """The rows that have the word `chop` where a tag would be."""
    texts = bound.texts("id")
    chops = {text for text in set(texts) if _CHOP.fullmatch(identity(text))}
    return np.array([text in chops for text in texts], bool)


def refuse_stand_ins(bound: Bound, animals: np.ndarray, occasion: np.ndarray) -> None:
    """No animal is caught fifty times on one occasion. What is, is a word or a number that stands for no tag."""
    rows = np.flatnonzero(animals >= 0)
    if not rows.size:
        return
    times = pd.Series(1, pd.MultiIndex.from_arrays([animals[rows], occasion[rows]])).groupby(level=[0, 1]).sum()
    most, first = times.groupby(level=0).max().to_numpy(), rows[np.unique(animals[rows], return_index=True)[1]]
    texts = bound.texts("id")
    is_word = np.array([not any(map(str.isdigit, texts[row] or "")) for row in first])
    is_odd = (is_word & (is_word.mean() < 1 - _MOSTLY)) | [bool(_STAND_IN.fullmatch(identity(texts[r]))) for r in first]
    usual = np.quantile(most, _MOSTLY, method="lower")
    # One row on each occasion could be an animal called `0`, but hardly one called `lost`.
    is_twice = is_word & (np.bincount(animals[rows]) > 1)
    if (suspects := np.flatnonzero((most >= _OFTEN * usual) | (is_odd & ((most > usual) | is_twice)))).size:
        row = first[suspects[most[suspects].argmax()]]
        count = int((animals == animals[row]).sum())
        cause = f"`{texts[row]}` is the tag in {count:,} rows, and does not look like one animal's."
        fix = f"If those animals had no tag, {option_advice('missing', texts[row])}. If each had a tag that was not "
        fix += "read, fill it in. If they are one animal, give it a tag like the others, and one row for each occasion."
        raise error(bound.table.locate(row, bound["id"]), cause, fix)


def refuse_near_misses(bound: Bound, animals: np.ndarray, occasion: np.ndarray) -> None:
    """`21-005` and `21 005`, or `T105`, `105R` and `105`, are hardly two animals if no such two share an occasion."""
    rows = np.flatnonzero(animals >= 0)
    texts, first = bound.texts("id"), rows[np.unique(animals[rows], return_index=True)[1]]
    bare = [re.sub(r"[\W_]", "", identity(texts[row])).lstrip("0") for row in first]
    numbers = {tag for tag in bare if tag.isdecimal()}
    loose = [number if (number := tag.strip(ascii_lowercase).lstrip("0")) in numbers else tag for tag in bare]
    # A recapture may be noted after its tag, as in `T105R`.
    stems, known = [identity(_AGAIN.sub("", texts[row] or "")) for row in first], set(bare)
    loose = [stem if stem != own and stem in known else tag for stem, own, tag in zip(stems, bare, loose)]
    # Colour bands are told apart by where the dashes fall.
    same = pd.factorize(np.array([tag if re.search(r"\d", tag) else i for i, tag in enumerate(loose)], object))[0]
    if bound.is_chosen("id") or not (twice := np.bincount(same) > 1).any():
        return
    caught = pd.DataFrame({"animal": animals[rows], "occasion": occasion[rows]}).drop_duplicates()
    if not caught.assign(animal=same[caught.animal]).duplicated().any():
        one, other = first[same == twice.argmax()][:2].tolist()
        fix = f"Write each tag in one way. If they are different, {option_advice('column.id', bound.header('id'))}."
        cause = f"`{texts[one]}` and `{texts[other]}` could be two spellings of one tag."
        raise error(bound.table.locate_all([one, other]), cause, fix)


def refuse_shared_numbers(bound: Bound, animals: np.ndarray) -> None:
    """Where tags of several colours or series bear the same numbers, the number alone names no animal."""
    for column in (column for column in bound.spare if _SERIES.fullmatch(column)):
        kinds = pd.DataFrame({"animal": animals, "kind": number_labels(bound.table.peek().texts(column))})
        by_animal = kinds[(kinds >= 0).all(axis=1)].groupby("animal").kind
        mixed = (by_animal.nunique() > 1)[by_animal.size() > 1]
        if mixed.sum() > max(1, (1 - _MOSTLY) * len(mixed)):
            header = bound.table.header(column)
            cause = f"{mixed.sum():,} of these tags are found with more than one `{header}`."
            fix = f"If they are different animals, put both in the tag. If not, {option_advice('ignore', header)}."
            raise error(bound.where("id"), cause, fix)


def say_untagged(bound: Bound, count: float) -> None:
    message = f"{count:,.0f} of the animals had no tag. Each was counted as caught once, and not released with a tag."
    bound.table.remark(note(f"{bound.where('id')}: {message}"))


def refuse_copies(bound: Bound) -> None:
    """Rows may well be alike, but not in a column that otherwise names each animal or nest."""
    seen = bound.table.peek()
    if not (columns := [column for column in bound.spare if _NAMING.fullmatch(column)]):
        return
    rows = pd.DataFrame({column: seen.texts(column) for column in seen.columns})
    for column in (column for column in columns if rows[column].nunique() > _MOSTLY * rows[column].count()):
        is_copy = (rows.duplicated() & rows[column].notna()).to_numpy()
        bound.table.refuse(is_copy, column, "the row of {} is a copy of an earlier one.", "Remove it.")
