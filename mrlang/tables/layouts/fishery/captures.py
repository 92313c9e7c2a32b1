"""Two samples as crews write them: a row for each fish in each, in one table or in two."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import Notice, counted, error, listing
from mrlang.tables import names
from mrlang.tables.identity import identity, show
from mrlang.tables.layouts.animals import GROUP, OF_AN_ANIMAL, read_counts, read_losses
from mrlang.tables.layouts.capture_list import RECAPTURE, recapture_flags
from mrlang.tables.layouts.fishery.traits import (
    CORRECTED,
    MARKED,
    RECAPTURED,
    TRAITS,
    UNMARKED,
    fish_of,
    read_traits,
    refuse_mixtures,
)
from mrlang.tables.layouts.occasions import OCCASION, occasions_of_rows
from mrlang.tables.layouts.row_counts import with_count
from mrlang.tables.layouts.tags import number_animals, refuse_rounded
from mrlang.tables.matcher import Bound, Layout, Role, fits, match
from mrlang.tables.notes import note
from mrlang.tables.roles import flags_in, numbers_in
from mrlang.tables.table import Table

_KIND = "(pit|floy|pit_?tag|floy_?tag|tag)"
_LOST_TAG = re.compile(r"tl|(tag ?)?(loss|lost|shed|scar|missing)( ?tag)?")
_SECOND = re.compile(r"r$|rc$|re.?cap|recov|resight|resampl|return")
# The same tag in more rows of one sample than this is a batch mark, or a word for no tag.
_MOST_REPEATS = 8
_SAME_LENGTH = 0.1
_MISREAD = 0.1  # More of the recaptures than this share do not have misread tags.
_MANY_AGAIN = 10
_CLEAR_BREAK = 3  # The days between two samples are this many times those between any two days within one.


def _holds_tags(table: Table, column: str) -> bool:
    return flags_in(table, column) is None


_TAGS = (rf"({_KIND}|first_tag|left_tag)_?(id|code)?(_?[1a])?", "id|fishid|animal|individual")
TAG = Role("tag", "the fish's tag", _TAGS, holds=_holds_tags, is_label=True)
SECOND_TAG = Role(
    "second_tag", "its second tag", (rf"{_KIND}_?(id|code)?_?[2b]|(second|right)_tag",), holds=_holds_tags
)
_HAD = f"({names.RECAPTURE}|old|existing|previous|prior|original)"
_OLD_TAG = Role(
    "recapture_tag",
    "the tag that a recapture had",
    (rf"{_HAD}_?{_KIND}(_?(id|code))?|{_KIND}_?{_HAD}",),
    holds=_holds_tags,
)
_FLAG = replace(
    RECAPTURE,
    headers=(*RECAPTURE.headers, "(mark|capture)_?(status|type)|(fin_?)?(clip|mark)(_?present)?"),
    aliases=("recap",),
)
_FISH = (_OLD_TAG, SECOND_TAG, TAG, _FLAG, *(x for x in OF_AN_ANIMAL if x is not GROUP), *TRAITS)
_EVENT = replace(
    OCCASION,
    headers=(
        "(.*_)?(occasion|occ|event)",
        "sample|period|phase|run|pass|session|survey|trip",
        ".*date.*",
        names.SEQUENCE,
    ),
    aliases=("event", "sample"),
)
_BOTH = Layout((_EVENT, *_FISH))


def lists_both_samples(table: Table) -> bool:
    return any(fits(table, Layout((_EVENT, replace(role, is_needed=True)))) for role in (TAG, _FLAG))


def from_one_list(table: Table, replacement: bool) -> tuple[pd.DataFrame, list[Table]]:
    bound = match(table, _BOTH)
    is_second = _second_sample(bound)
    return _paired(bound.take(~is_second), bound.take(is_second), replacement)


def from_two_lists(first: Table, second: Table, replacement: bool) -> tuple[pd.DataFrame, list[Table]]:
    return _paired(match(first, Layout(_FISH)), match(second, Layout(_FISH)), replacement)


def _second_sample(bound: Bound) -> np.ndarray:
    column, table = bound["occasion"], bound.table
    if table.kind(column) == "date" and len(days := np.unique(np.floor(table.moments(column)))) > 2:
        moments = table.moments(column)
        bound.refuse(np.isnan(moments), "occasion", "this date is blank.", "Fill it in.")
        gaps = np.diff(days)
        if gaps.max() < _CLEAR_BREAK * np.sort(gaps)[-2]:
            cause = "no one break in these dates says where the first sample ends."
            raise error(bound.where("occasion"), cause, "Add a column `event`, with 1 or 2 in each row.")
        start = days[gaps.argmax() + 1]
        when = show(bound.labels("occasion")[int(np.argmax(np.floor(moments) == start))])
        table.remark(note(f"{bound.where('occasion')}: the second sample was taken to start on {when}."))
        return moments >= start
    words = [identity(text) for text in bound.texts("occasion")]
    if sorted(bool(_SECOND.match(word)) for word in set(words)) == [False, True] and all(words):
        return np.array([bool(_SECOND.match(word)) for word in words])
    occasions, occasion = occasions_of_rows(bound)
    if len(occasions) != 2:
        cause = f"these fish are of {counted(len(occasions), 'sample')} ({listing(occasions, 4)}), and not two."
        fix = "Give the second as `--data second=FILE`." if len(occasions) < 2 else "For several, use `closed`."
        raise error(bound.where("occasion"), cause, f"{fix} Or add a column `event`, with 1 or 2 in each row.")
    return occasion == 1


def tags_in(bound: Bound, role: str) -> pd.Series:
    """One spelling of each tag. A blank, and a word for no tag, is None."""
    if role not in bound:
        return pd.Series([None] * len(bound), dtype=object)
    texts = bound.texts(role)
    refuse_rounded(bound, role, [text or "" for text in texts])
    has_tag = number_animals(bound.having("id", bound[role])) >= 0
    tags = [identity(text) if has else None for text, has in zip(texts, has_tag)]
    return pd.Series([None if tag in ("0", "-") else tag for tag in tags], dtype=object)


def _flags(bound: Bound) -> np.ndarray:
    bound.table.use(bound["recapture"])
    flags = recapture_flags(bound.table, bound["recapture"])
    return bound.numbers("recapture") if flags is None else flags


def _rows(bound: Bound) -> tuple[Bound, pd.DataFrame]:
    refuse_mixtures(bound)
    bound = with_count(bound)
    count, lost = read_counts(bound)
    flags = _flags(bound) if "recapture" in bound else np.nan
    tag, other = tags_in(bound, "tag"), tags_in(bound, "second_tag")
    old = tags_in(bound, "recapture_tag")
    tag = old.where(old.notna(), tag)
    rows = read_traits(bound).assign(count=count, lost=lost | read_losses(bound), tag=tag, other=other)
    return bound, rows.assign(flag=flags)


def _says_lost(tags: pd.Series) -> pd.Series:
    return tags.isin([tag for tag in tags.dropna().unique() if _LOST_TAG.fullmatch(tag)])


def _is_own(tags: pd.Series) -> pd.Series:
    """Whether each is one fish's tag."""
    return tags.notna() & ~_says_lost(tags) & (tags.map(tags.value_counts()) <= _MOST_REPEATS)


def _once_each(bound: Bound, rows: pd.DataFrame) -> tuple[Bound, pd.DataFrame]:
    """A fish that is caught again in the same sample counts once."""
    is_again = _is_own(rows.tag) & rows.tag.duplicated()
    before = rows.groupby("tag").length.transform("first")
    is_other = is_again & (abs(rows.length - before) > _SAME_LENGTH * before)
    if is_other.any():
        message = f"{bound.table.locate_all(np.flatnonzero(is_other))}: this tag is in an earlier row of the same "
        message += "sample, on a fish of another length. They were counted as two fish. Check the tag."
        bound.table.remark(Notice("odd-capture", message))
    return _without(bound, rows, is_again & ~is_other, "caught again in the same sample")


def _without(bound: Bound, rows: pd.DataFrame, unwanted: pd.Series, why: str) -> tuple[Bound, pd.DataFrame]:
    return bound.leave_out(unwanted.to_numpy(bool), why), rows[~unwanted].reset_index(drop=True)


def _marked(bound: Bound, rows: pd.DataFrame) -> tuple[Bound, pd.DataFrame]:
    """The fish of the first sample that were let go with a mark."""
    is_dead = rows.lost | (_is_own(rows.tag) & rows.tag.isin(rows.tag[rows.lost]))
    bound, rows = _once_each(*_without(bound, rows, is_dead, "not released"))
    has_tag = rows.tag.notna() | rows.other.notna()
    if (rows.flag == 1).mean() > 0.5:
        # Here the flag says that a fish was given its mark, and not that it had one.
        return _without(bound, rows, (rows.flag != 1) & ~has_tag, "not marked")
    bound, rows = _without(bound, rows, (rows.flag == 1) & ~has_tag, "caught again in the same sample")
    has_tag = rows.tag.notna() | rows.other.notna()
    return _without(bound, rows, ~has_tag & has_tag.any(), "not tagged")


def _partners(marked: pd.DataFrame, tags: pd.Series) -> pd.Series:
    """The row in which each tag was put on, or NaN."""
    known = pd.concat([column[_is_own(column)] for column in (marked.tag, marked.other)]).drop_duplicates()
    return tags.map(pd.Series(known.index, known.to_numpy())).astype(float)


def _are_recaptures(bound: Bound, rows: pd.DataFrame, marked: pd.DataFrame, is_matched: pd.Series) -> pd.Series:
    has_tag, is_own = rows.tag.notna(), _is_own(rows.tag)
    is_known = is_matched | _says_lost(rows.tag) | (has_tag & rows.tag.isin(marked.tag))
    if "recapture" not in bound:
        fix = (
            "Add a column `recapture`, with 1 for each fish that had a mark from the first sample, and 0 for the rest."
        )
        if "tag" not in bound:
            raise error(bound.table.name, "nothing says which fish of the second sample were marked.", fix)
        # Where every fish is tagged as it is caught, a tag that was not seen before is a new one.
        is_new = is_own & ((is_own & ~is_known).sum() > (~has_tag).sum())
        if not is_known.any():
            digits, given = (x.tag.dropna().str.replace(r"^\D*0*|\D+$", "", regex=True) for x in (rows, marked))
            cause = "no tag of the first sample is found again, but {} is one of them written in another way."
            is_alike = digits[digits != ""].isin(given).reindex(rows.index, fill_value=False)
            bound.refuse(is_alike.to_numpy(), "tag", cause, "Write the tags alike in both samples.")
        cause = "the tag {} is not in the first sample, so it could be misread, or new."
        bound.refuse((has_tag & ~is_known & ~is_new).to_numpy(), "tag", cause, f"Correct it. {fix}")
        return is_known
    if (rows.flag == 0).any():
        fix = "Write 1 if the fish had a mark from the first sample, and 0 if not."
        is_unsaid = rows.flag.isna() & ~is_known & (has_tag | marked.tag.isna().all())
        bound.refuse(is_unsaid.to_numpy(), "recapture", "this is blank.", fix)
    is_stranger = (rows.flag == 1) & is_own & ~is_known & is_matched.any()
    if is_stranger.sum() > max(_MISREAD * is_matched.sum(), 2):
        cause = f"{is_stranger.sum():,} of the recaptures have a tag that is not in the first sample, such as {{}}."
        fix = "If they were tagged in another study, flag them 0. If their tags were misread, write `TL` for those."
        bound.refuse((is_stranger & (is_stranger.cumsum() == 1)).to_numpy(), "tag", cause, fix)
    doubts = {
        "has a tag of the first sample, but is not flagged as a recapture": is_matched & (rows.flag == 0),
        "is flagged as a recapture, but its tag is not in the first sample": is_stranger,
    }
    for words, wrong in doubts.items():
        if wrong.any():
            message = f"{bound.table.locate_all(np.flatnonzero(wrong))}: this fish {words}. It was counted as one."
            bound.table.remark(Notice("odd-capture", f"{message} Check it, since each recapture moves the total."))
    return is_matched | (rows.flag == 1) | (is_known & rows.flag.isna())


def _without_row_numbers(bound: Bound) -> Bound:
    """Numbers that run 1, 2, 3 in the second sample only count its fish."""
    numbers = numbers_in(bound.table, bound["tag"]) if "tag" in bound and not bound.is_chosen("tag") else None
    is_serial = numbers is not None and np.array_equal(np.sort(numbers), np.arange(1, len(bound) + 1))
    return bound.having("tag", None) if is_serial else bound


def _paired(first: Bound, second: Bound, replacement: bool) -> tuple[pd.DataFrame, list[Table]]:
    first, everyone = _rows(first)
    first, marked = _marked(first, everyone)
    second, later = _rows(_without_row_numbers(second))
    later = later.assign(
        tag=later.tag.where(later.tag.notna(), later.other), other=later.other.where(later.tag.notna())
    )
    if not replacement:
        second, later = _once_each(second, later)
    by_tag, by_other = (_partners(marked, tags) for tags in (later.tag, later.other))
    partner = by_tag.fillna(by_other)
    is_gone = _is_own(later.tag) & later.tag.isin(everyone.tag[everyone.lost]) & partner.isna()
    if is_gone.any():
        cause = "the fish with the tag {} was not released from the first sample."
        second.refuse(is_gone.to_numpy(), "tag", cause, "Correct the tag, or its fate.")
    is_again = _are_recaptures(second, later, marked, partner.notna())
    if is_again.all() and _MANY_AGAIN <= len(later) < len(marked):
        fix = (
            "Give every fish of the second sample a row. If all were marked, give `marked`, `caught` and `recaptured`."
        )
        raise error(second.table.name, "every fish of the second sample is a recapture.", fix)
    is_tagless = is_again & later.tag.isna() & ("tag" in second)
    if (
        is_tagless.any()
        and marked.tag.notna().any()
        and (everyone.tag.isna() & ~everyone.lost & (everyone.flag != 1)).any()
    ):
        cause = "some fish have no tag here, and some recaptures have none, so these could have had another mark."
        raise error(first.where("tag"), cause, "If they had, write `clip` for their tags. If not, remove their rows.")
    marked["tags"] = 1 + (marked.tag.notna() & marked.other.notna())
    own = marked.reindex(partner).reset_index(drop=True)
    later = later.assign(later=later.later.fillna(later.length), recovery=later.recovery.fillna(later.area))
    # A length that the crew has corrected for growth is already that of the first sample.
    is_corrected = "length" in second and CORRECTED.fullmatch(second["length"]) is not None
    if is_corrected:
        later = later.assign(length=own.length.fillna(later.later), later=np.nan)
    else:
        later = later.assign(length=own.length)
    later = later.assign(group=own.group.fillna(later.group), area=own.area)
    kept = np.maximum(by_tag.notna().astype(int) + (by_other.notna() & (by_other == by_tag)), 1)
    again = fish_of(RECAPTURED, later.assign(tags=own.tags.fillna(1), kept=kept)[is_again])
    fish = pd.concat([fish_of(MARKED, marked), again, fish_of(UNMARKED, later[~is_again])], ignore_index=True)
    if (is_again & partner.isna()).any():
        # A fish that is known without its tags has a mark that is never lost, so double tags have nothing to add.
        fish = fish.assign(tags=fish.tags.clip(upper=1), kept=fish.kept.clip(upper=1))
    return fish, [first.table, second.table]
