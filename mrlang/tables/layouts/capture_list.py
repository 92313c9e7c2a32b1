"""A row for each capture, with the animal's tag and the occasion."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mrlang.errors import Fault, Notice, error, listing
from mrlang.tables import names
from mrlang.tables.layouts.animals import (
    OF_AN_ANIMAL,
    Histories,
    is_not_told,
    read_counts,
    read_flags,
    read_groups,
    read_losses,
    with_unknown,
)
from mrlang.tables.layouts.occasions import OCCASION, occasion_headers, occasions_of_rows
from mrlang.tables.layouts.tags import (
    are_chopped,
    number_animals,
    refuse_near_misses,
    refuse_rounded,
    refuse_shared_numbers,
    refuse_stand_ins,
    say_untagged,
)
from mrlang.tables.matcher import Bound, Layout, Role, candidates, match, undecided
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import flags_in, numbers_in, tell_rows_apart
from mrlang.tables.table import Table
from mrlang.tables.vocabulary import needed_column

ID = ("id", "animal", "tag", "animal_id", "tag_id", "fish_id", "individual")
_TAG = r"(pit|floy|ear|pit_?tag|floy_?tag|ear_?tag|tag|ring|band|animal|individual|indiv|mark|(micro)?chip|transponder)"
_LENGTH = re.compile(r"(.*_)?((fork|total|standard|body|carapace)_?)?(length|len|fl|tl|sl|svl)(_?(mm|cm|in))?")
_SAID_AGAIN = {"r": 1.0, "recap": 1.0, "recapture": 1.0, "recaptured": 1.0, "old": 1.0, "new": 0.0}
_NO_CATCH = re.compile(r"\b(no (captures?|catch|fish|animals?)|empty|(nothing|none) caught|sprung)\b", re.IGNORECASE)
_DISTINCT, _FEW_LOSSES = 0.95, 0.25
_SHRUNK = 0.75  # No fish is this much shorter than it was, and a slip of the ruler is seldom so large.
_FEW = 8


def _is_no_flag(table: Table, column: str) -> bool:
    return column in ID or flags_in(table, column) is None


def recapture_flags(table: Table, column: str) -> np.ndarray | None:
    """1 where a row says that its animal was marked already, if that is what all of the column says."""
    return flags_in(table, column, _SAID_AGAIN)


TAG = Role("id", "the animal's tag", (rf"{_TAG}(_?(id|code))?|id|fishid",), ID, _is_no_flag, True, is_label=True)
RECAPTURE = Role(
    "recapture",
    "whether the animal was marked already",
    (rf"(is_|new_(or_)?)?{names.RECAPTURE}(_(status|yn|y))?", "marked|tagged|clipped|mark|clip"),
    holds=lambda table, column: recapture_flags(table, column) is not None,
)
_CAUGHT = Role("caught", "whether the animal was caught", ("caught", "captured", "detected", "seen"))


def _pairs(bound: Bound) -> pd.DataFrame:
    """The animal and the occasion of each row that has a tag."""
    pairs = pd.DataFrame({"animal": number_animals(bound), "occasion": pd.factorize(_days(bound))[0]})
    return pairs[pairs.animal >= 0]


def _days(bound: Bound) -> np.ndarray:
    return np.array(bound.labels("occasion"), object)


def _is_no_daily_number(bound: Bound) -> Fault | None:
    """Crews number the animals of each day from 1, and those numbers are no tags."""
    numbers = None if bound.is_chosen("id") else numbers_in(bound.table, bound["id"])
    if numbers is None:
        return None
    days = pd.Series(numbers).groupby(_days(bound)).agg(["min", "max", "nunique", "size"])
    counts_up = (days["min"] == 1) & (days["max"] == days["size"]) & (days["nunique"] == days["size"])
    if not counts_up.all() or days["size"].nunique() < 2 or days["size"].median() < _FEW:
        return None
    fix = f"If another column holds the tags, {option_advice('column.id', 'Its header')}. "
    fix += f"If these are the tags, {option_advice('column.id', bound.header('id'))}."
    return Fault(
        bound.where("id"), "these numbers start again from 1 on each occasion, so they seem not to be tags.", fix
    )


def _is_plainly_the_occasion(bound: Bound) -> Fault | None:
    """Raw detections have many rows for an animal on a day, and their days are not occasions."""
    if bound["occasion"] == "occasion":
        return None
    pairs = _pairs(bound)
    # A stand-in for no tag is dealt with later.
    pairs = pairs[pairs.animal != pairs.animal.mode().max()] if pairs.animal.nunique() > _FEW else pairs
    if len(pairs.drop_duplicates()) >= _DISTINCT * len(pairs):
        return None
    cause = f"there is no column `occasion`, and it is not plain that `{bound.header('occasion')}` gives them."
    fix = f"If it does, {option_advice('column.occasion', bound.header('occasion'))}. If not, add one."
    return Fault(bound.table.name, cause, fix)


def _has_recaptures(bound: Bound) -> bool:
    """As a column that numbers the rows does not."""
    return bool(_pairs(bound).drop_duplicates().animal.duplicated().any())


def _has_many_animals(bound: Bound) -> bool:
    """As a column of the kinds of tag does not."""
    return 2 * len((pairs := _pairs(bound)).drop_duplicates()) > len(pairs)


_LAYOUT = Layout(
    (TAG, OCCASION, _CAUGHT, *OF_AN_ANIMAL, Role("state", "the animal's state")),
    (_is_no_daily_number, _is_plainly_the_occasion),
    (_has_many_animals, _has_recaptures),
)


def lists_captures(table: Table) -> bool:
    tags, times = candidates(table, TAG), candidates(table, OCCASION)
    if not tags or not times or times[0] == "occasion":
        return bool(tags and times)
    return not all(tell_rows_apart(table, [tag]) for tag in tags) and len(occasion_headers(table, table.columns)) <= 2


def read_capture_list(table: Table, keep_groups: bool, with_states: bool) -> Histories:
    """Each animal is represented by the row of its first capture."""
    bound = _with_minus_as_loss(match(table, _LAYOUT))
    occasions, occasion = occasions_of_rows(bound)
    _refuse_restarts(bound, occasion)
    if "caught" in bound:
        bound.refuse(np.isnan(bound.numbers("caught")), "caught", "this is blank.", "Write 1 if caught, and 0 if not.")
        kept = read_flags(bound, "caught")
        bound, occasion = bound.leave_out(~kept, "not caught"), occasion[kept]
        if not len(bound):
            raise error(table.name, "no animal was ever caught.", f"Write 1 in `{bound['caught']}` for each capture.")
    else:
        _check_rows_are_captures(bound)
    refuse_rounded(bound, "id", [tag or "" for tag in bound.texts("id")])
    animals = number_animals(bound)
    refuse_stand_ins(bound, animals, occasion)
    refuse_near_misses(bound, animals, occasion)
    refuse_shared_numbers(bound, animals)
    if (untagged := animals < 0).any():
        _check_untagged(bound, animals, occasion)
        bound = _with_numbers_of_untagged(bound, untagged)
        animals = np.where(untagged, animals.max() + np.cumsum(untagged), animals)
    count, lost = read_counts(bound)
    lost |= read_losses(bound) | are_chopped(bound)
    rows = _once_an_occasion(bound, animals, occasion, lost)
    bound, animals, occasion = bound.take(rows), animals[rows], occasion[rows]
    count, lost, untagged = count[rows], lost[rows], untagged[rows]
    is_first = np.diff(animals, prepend=-1) != 0
    cause = "the animal {} was caught here, after it had been lost on capture."
    fix = "Correct the tag or the earlier row. If the tag was used again, give the second animal another."
    bound.refuse(~is_first & np.roll(lost, 1), "id", cause, fix)
    if "count" in bound:
        cause = "the count {} differs from the first for this tag."
        bound.refuse(count != count[is_first][animals], "count", cause, "Make them agree.")
    _doubt_shrinking(bound, is_first)
    marks = np.full((int(is_first.sum()), len(occasions)), b"0", "S1")
    marks[animals, occasion] = _states(bound) if with_states else b"1"
    groups, group = _groups(bound, animals, keep_groups)
    lost, untagged, count = np.bincount(animals, lost) > 0, untagged[is_first], count[is_first]
    bound = bound.take(is_first)
    if untagged.any():
        say_untagged(bound, count @ untagged)
    groups, group = with_unknown(bound, groups, group)
    return Histories(bound, occasions, marks, count, lost | untagged, groups, group, untagged & ~lost)


def _with_minus_as_loss(bound: Bound) -> Bound:
    """secr writes the occasion of an animal that was not released with a minus sign."""
    numbers = numbers_in(bound.table, bound["occasion"])
    if numbers is None or not (is_lost := numbers < 0).any() or (numbers == 0).any() or is_lost.mean() > _FEW_LOSSES:
        return bound
    if not np.isin(-numbers[is_lost], numbers).all():
        return bound
    bound.table.remark(note(f"{bound.where('occasion')}: a minus sign was read as an animal that was not released."))
    table = bound.table.with_numbers(bound["occasion"], np.abs(bound.numbers("occasion")))
    lost = is_lost | read_losses(bound)
    return Bound(table.with_numbers("lost", lost * 1.0), bound.columns).having("lost", "lost")


def _refuse_restarts(bound: Bound, occasion: np.ndarray) -> None:
    """Nights that are numbered afresh in each session, as secr has them, are not the same occasions."""
    seen = bound.table.peek()
    if seen.kind(bound["occasion"]) == "date" or names.YEAR.fullmatch(names.normalise(bound.header("occasion"))):
        return
    for column in (column for column in bound.spare if names.SPELL.fullmatch(column) or column == "date"):
        if seen.kind(column) == "date" and not seen.parts[column].cells.moments.bad.any():
            spells = np.nan_to_num(seen.moments(column)).astype("datetime64[D]").astype("datetime64[Y]")
        elif column == "date":
            continue
        else:
            spells = np.array(seen.texts(column), object)
        pairs = pd.DataFrame({"spell": spells, "occasion": occasion})[[x is not None for x in seen.texts(column)]]
        pairs = pairs.drop_duplicates()
        shared = pairs.groupby("occasion").size() > 1
        # Winters cross New Year, so that each shares a year with the next. Nights that start again share them all.
        if 2 * shared.sum() > len(shared) and (len(pairs) > pairs.spell.nunique() + len(shared) - 1):
            header, own = seen.header(column), bound.header("occasion")
            each = f"year of `{header}`" if spells.dtype != object else f"`{header}`"
            fix = f"If the occasions are the values of `{header}`, {option_advice('column.occasion', header)}. "
            fix += "For a robust design, number the occasions straight through, from the first session to the last. "
            fix += f"To fit each on its own, use `mrlang batch` with `--by {column}`. " * (spells.dtype == object)
            fix += f"To pool them, {option_advice('ignore', header)}."
            raise error(bound.where("occasion"), f"`{own}` starts again in each {each}.", fix)


def _check_rows_are_captures(bound: Bound) -> None:
    """A row for every animal on every occasion is no list of captures. Some 0/1 column says which are."""
    seen = bound.table.peek()
    if len(set(seen.texts(bound["id"]))) * len(set(seen.texts(bound["occasion"]))) != len(bound):
        return
    for column in bound.spare:
        if (values := numbers_in(seen, column)) is not None and set(values.tolist()) == {0, 1}:
            what = "whether the animal was caught, since each has a row for every occasion"
            raise undecided(seen, column, "caught", what)


def _check_untagged(bound: Bound, animals: np.ndarray, occasion: np.ndarray) -> None:
    """A blank can also be a tag that was not read, or one that is written only in its animal's first row."""
    untagged, seen = animals < 0, bound.table.peek()
    for column in (column for column in candidates(seen, RECAPTURE)[:1] if names.trap_count(column) != "released"):
        fix = "Fill it in. If it is not known, a closed population can be estimated from the recaptures without "
        fix += f"their tags: {option_advice('ignore', bound.header('id'))}."
        cause = f"`{seen.header(column)}` says that this animal was marked already, but it has no tag here."
        bound.refuse(untagged & (recapture_flags(seen, column) == 1), "id", cause, fix)
    _refuse_empty_traps(bound, untagged, occasion)
    if np.bincount(animals[~untagged]).max(initial=0) < 2:
        fix = "Write the tag in every row of its animal. Only an animal with no tag may have a blank."
        bound.refuse(untagged, "id", "the tag is missing, and no other tag is ever seen again.", fix)
    others = [column for column in bound.spare if re.search("tag|pit|band|ring|floy", column)]
    for column in (column for column in others if seen.kind(column) != "date" and flags_in(seen, column) is None):
        texts = np.array(seen.texts(column), object)
        given = texts[untagged & (texts != None)]  # noqa: E711
        if 2 * len(set(given)) > len(given) > 1:
            header, own = seen.header(column), bound.table.parts[bound["id"]].header
            fix = f"If it does, put them in `{own}`. If not, {option_advice('ignore', header)}."
            raise error(bound.where("id"), f"some rows have no tag here, but `{header}` may hold theirs.", fix)


def _refuse_empty_traps(bound: Bound, untagged: np.ndarray, occasion: np.ndarray) -> None:
    """A row with no tag may only say that a trap was checked, or that an occasion had no catch."""
    if "caught" in bound or "count" in bound:
        return
    seen, is_empty = bound.table.peek(), np.bincount(occasion)[occasion] == 1
    for column in bound.spare:
        texts = seen.texts(column)
        if re.search("species|taxon|common_?name", column):
            is_empty |= [text is None for text in texts]
        said = {text for text in set(np.array(texts, object)[untagged]) if text and _NO_CATCH.search(text)}
        is_empty |= [text in said for text in texts]
        if names.says_number(seen.header(column)) and (values := numbers_in(seen, column)) is not None:
            is_empty = is_empty & ~(values > 0) | (values == 0)
    fix = "Add a column `caught`, with 0 for the rows that are of no animal, and 1 for the others."
    bound.refuse(untagged & is_empty, "id", "this row could be an animal with no tag, or no animal at all.", fix)


def _with_numbers_of_untagged(bound: Bound, untagged: np.ndarray) -> Bound:
    """Untagged animals are often tallied, in a column that is 1 or blank for the others."""
    for column in (column for column in bound.spare if "count" not in bound):
        values = numbers_in(bound.table, column) if names.says_number(bound.table.header(column)) else None
        if values is not None and not (values[~untagged] > 1).any() and (values[untagged] > 1).any():
            counts = np.nan_to_num(bound.table.counts(column), nan=1)
            return Bound(bound.table.with_numbers(column, counts), bound.columns).having("count", column)
    return bound


def _once_an_occasion(bound: Bound, animals: np.ndarray, occasion: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The rows by animal and then in time, without the repeats of a capture."""
    rows = np.lexsort((lost, occasion, animals))
    again = np.append((np.diff(animals[rows]) == 0) & (np.diff(occasion[rows]) == 0), False)
    if again.any():
        where = bound.table.locate_all(np.sort(rows[again]))
        message = f"{where}: this animal has another row for the same occasion, and was counted once."
        # An occasion of several days or nights may well have an animal twice.
        finer = [column for column in bound.spare if names.is_sequence(column.removesuffix(names.DISPLACED))]
        is_usual = any(len(set(bound.table.peek().texts(column))) > 1 for column in finer)
        bound.table.remark(note(message) if is_usual else Notice("odd-capture", f"{message} Check the tag."))
    return rows[~again]


def _doubt_shrinking(bound: Bound, is_first: np.ndarray) -> None:
    """The rows are by animal and then in time."""
    column = next((column for column in bound.spare if _LENGTH.fullmatch(column)), None)
    lengths = numbers_in(bound.table, column) if column else None
    if column is None or lengths is None:
        return
    measured = pd.Series(np.where(lengths > 0, lengths, np.nan))
    before = measured.groupby(np.cumsum(is_first)).ffill().shift().where(~is_first).to_numpy()
    if (rows := np.flatnonzero(measured.to_numpy() < _SHRUNK * before)).size:
        tags = listing((f"`{bound.table.text_at(row, bound['id'])}`" for row in rows.tolist()), 5)
        message = (
            f"{bound.table.locate_all(np.sort(rows))}: this cannot be the animal that had the tag before ({tags}). "
            f"Its `{bound.table.header(column)}` fell from {before[rows[0]]:g} to {lengths[rows[0]]:g}. It was counted "
            "as a recapture. Correct the tag or the length. If a tag was used again, give the second animal another."
        )
        bound.table.remark(Notice("odd-capture", message))


def _groups(bound: Bound, animals: np.ndarray, keep: bool) -> tuple[tuple, np.ndarray]:
    """Each animal's group, from whichever of its rows tells it."""
    groups, group = read_groups(bound, keep)
    is_told = (group >= 0) & ~np.array([*map(is_not_told, groups), True])[group]
    own = np.full(animals.max() + 1, -1)
    for rows in (group >= 0, is_told):
        own[animals[rows][::-1]] = group[rows][::-1]
    if (changed := is_told & (group != own[animals])).any():
        fix = f"Correct the tag or the group. To fit without groups, {option_advice('ignore', bound.header('group'))}."
        bound.refuse(changed, "id", "the animal {} is in another group than at its first capture.", fix)
    return groups, own


def _states(bound: Bound) -> np.ndarray:
    column = bound.columns.get("state") or needed_column(bound.table, "state")
    texts = [text or "" for text in bound.table.texts(column)]
    is_code = np.array([len(text) == 1 and text.isascii() and text.isalnum() and text != "0" for text in texts])
    fix = "Write one letter, or one digit above 0, for each state."
    bound.table.refuse(~is_code, column, "{} is not a state.", fix)
    return np.array(texts, "S1")
