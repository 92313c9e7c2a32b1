"""Samples of a closed population whose animals are marked in batches: the numbers caught, marked and released."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import InputError, error
from mrlang.tables import names
from mrlang.tables.layouts.animals import GROUP, OF_AN_ANIMAL, read_counts, read_losses
from mrlang.tables.layouts.capture_list import RECAPTURE, TAG, recapture_flags
from mrlang.tables.layouts.occasions import OCCASION, holds_marks, occasion_column, occasions_of_rows
from mrlang.tables.layouts.row_counts import with_count
from mrlang.tables.matcher import Bound, Layout, Role, candidates, fits, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.options import from_letters, renamed
from mrlang.tables.roles import tell_rows_apart, whole_numbers_in
from mrlang.tables.table import Table

# The letters of the textbooks, and of the package FSA. Case tells `M` from `m`.
_LETTERS = [
    dict(zip(letters, roles.split()))
    for letters, roles in (
        ("nmRM", "caught marked released at_large"),
        ("nmR", "caught marked released"),
        ("nmM", "caught marked at_large"),
        ("CRM", "caught marked at_large"),
        ("nm", "caught marked"),
        ("CR", "caught marked"),
    )
]
_MARKS = "(marks?|marked|tags?|tagged|clips?|clipped)"
_ROWS_FOR_EACH = 5  # An m-array has a row for each occasion and group, and histories have many more.
_NEARLY, _MATTERS = 0.9, 0.03


def _could_be_released(table: Table, column: str) -> bool:
    is_named = re.search("mark|tag|clip|releas|return|put_?back", column) is not None
    return is_named and not names.is_time(column) and whole_numbers_in(table, column) is not None


_RECAPTURED = Role("recaptured", "the marked animals in each catch", (f"({_MARKS}_)?{names.RECAPTURE}(_{_MARKS})?",))
_RELEASED = Role(
    "released",
    "all the animals that were put back with marks, old or new",
    (f"released|releases|returned|ret_?{_MARKS}|(released|returned)_(with_)?{_MARKS}|{_MARKS}_(released|returned)",),
)
_MARKED = Role("marked", "the marked animals in each catch", ("marked", _MARKS))
_LAYOUT = Layout(
    (
        Role("caught", "the whole catch", ("caught", "captured|captures|catch|examined|sample_size", "n")),
        _RECAPTURED,
        Role("newly_marked", "the marks that were added", (f"new(ly)?_?{_MARKS}|{_MARKS}_(added|applied|new)",)),
        Role("at_large", "the marks at large", (f"(.*_)?at_?large|(cum|cumulative)_{_MARKS}|{_MARKS}_available",)),
        _RELEASED,
        _MARKED,
        Role("unmarked", "the unmarked animals in each catch", ("unmarked|untagged|unclipped",)),
        Role("removed", "the animals not put back", ("removed|removals|dead|deaths|morts?|mortalit(y|ies)|killed",)),
        GROUP,
    )
)
_FISH = Layout((OCCASION, replace(RECAPTURE, is_needed=True), *OF_AN_ANIMAL))


def holds_batches(table: Table) -> bool:
    """Whether its rows are the totals of samples, or animals that are only said to be marked or not."""
    table = from_letters(table.peek(), _LETTERS)
    totals = [column for role in (_RECAPTURED, _RELEASED, _MARKED) for column in candidates(table, role)]
    tags = candidates(table, TAG)
    # Histories may have a column that sums each up.
    occasions = [column for column in table.columns if holds_marks(table, column)]
    if 2 < len(occasions) < len(table) / _ROWS_FOR_EACH or (tags and not tell_rows_apart(table, tags[:1])):
        return False
    totals += [column for column in ("caught", "catch") if column in table.parts and not tags]
    if any((values := whole_numbers_in(table, column)) is not None and values.max() > 1 for column in totals):
        return not tags or bool(candidates(table, _LAYOUT.roles[0]))
    return not tags and (lists_fish(table) or bool({"released", "marked", "recaptured"} & set(totals)))


def holds_removals(table: Table) -> bool:
    """Whether it has a `catch`, and was read as passes or says nothing of marks."""
    is_of_passes = all(name in table.parts and table.parts[name].is_chosen for name in ("pass", "catch"))
    return is_of_passes or ("catch" in table.parts and not any(candidates(table, x) for x in (_RECAPTURED, _MARKED)))


def lists_fish(table: Table) -> bool:
    """Whether there is a row for each animal in each sample, which says only whether it was marked already."""
    if not fits(table, _FISH) or candidates(table, _LAYOUT.roles[0]):
        return False
    return 2 * len(set(table.peek().texts(candidates(table, OCCASION)[0]))) < len(table)


def count_fish(table: Table) -> Table:
    """The animals `caught`, `marked` and `released` on each `occasion`, from a row for each."""
    bound = with_count(match(table, _FISH))
    (occasions, occasion), (count, lost) = occasions_of_rows(bound), read_counts(bound)
    marked = recapture_flags(table, bound["recapture"])
    assert marked is not None
    table.use(bound["recapture"])
    if not (marked == 0).any():
        marked = np.nan_to_num(marked)
    fix = "Write yes if the animal was marked already when it was caught, and no if not."
    bound.refuse(np.isnan(marked) & (occasion > 0), "recapture", "this is blank.", fix)
    bound.refuse((marked == 1) & (occasion == 0), "recapture", "no animal is marked before the first sample.", fix)
    shares = {"caught": 1, "marked": marked == 1, "released": ~(lost | read_losses(bound))}
    counts = {name: np.bincount(occasion, count * share, len(occasions)) for name, share in shares.items()}
    result = Table.of(table.name, {"occasion": occasions, **counts})
    result.inherit(table)
    return result


def read_batches(table: Table) -> Table:
    """The table with the columns `occasion`, `group`, `caught`, `marked` and `released`, as far as it gives them."""
    table = from_letters(table.keeping(table.parts), _LETTERS)
    bound = match(count_fish(table) if lists_fish(table) else table, _LAYOUT)
    table, groups = bound.table, [bound["group"]] if "group" in bound else []
    bound = bound.having("occasion", occasion_column(table, groups, list(bound.columns.values())))
    if "recaptured" in bound:
        bound = _with_marked_explained(bound)
    elif "marked" in bound:
        bound = bound.having("recaptured", bound["marked"]).having("marked", None)
    if "caught" not in bound and "unmarked" in bound and "recaptured" in bound:
        table = table.with_numbers("caught", bound.counts("unmarked") + np.nan_to_num(bound.counts("recaptured")))
        bound = Bound(table, bound.columns).having("caught", "caught")
    released = _released(bound) if "caught" in bound and "recaptured" in bound else None
    roles = {role: role for role in ("occasion", "group", "caught", "released")} | {"recaptured": "marked"}
    table = renamed(table, {bound[role]: [name] for role, name in roles.items() if role in bound})
    table = table if released is None else table.with_numbers("released", released)
    group = table.parts["group"] if groups else Table.of("", {"group": ["all"] * len(table)}).parts["group"]
    return table.keeping({"occasion": table.parts["occasion"], "group": group, **table.parts})


def _in_time(bound: Bound, values: np.ndarray) -> pd.api.typing.SeriesGroupBy:
    """Values by group, in order of time."""
    order = np.argsort(occasions_of_rows(bound, must_have_order=False)[1], kind="stable")
    groups = bound.identities("group") if "group" in bound else np.zeros(len(bound))
    return pd.Series(values[order], order).groupby(groups[order])


def _is_last(bound: Bound) -> np.ndarray:
    return (_in_time(bound, np.zeros(len(bound))).cumcount(ascending=False) == 0).sort_index().to_numpy()


def _with_marked_explained(bound: Bound) -> Bound:
    """Beside the recaptures, `marked` is the new marks, or all that were released, or the marks at large."""
    if "marked" not in bound or "caught" not in bound:
        return bound
    marked, again, caught = (np.nan_to_num(bound.counts(role)) for role in ("marked", "recaptured", "caught"))
    so_far, early = _in_time(bound, caught - again).cumsum().sort_index().to_numpy(), ~_is_last(bound)
    # With no losses every one of these readings says the same: that all the animals were put back with marks.
    is_plain = any((marked == x)[early].all() for x in (again, caught - again, caught, so_far))
    is_plain |= (marked == so_far - (caught - again)).all()
    if is_plain or {"released", "newly_marked", "at_large"} & bound.columns.keys():
        return bound.having("marked", None)
    header = bound.header("marked")
    fix = f"If it is the new marks, {option_advice('column.newly_marked', header)}. "
    fix += f"If it is the marks at large before each sample, {option_advice('column.at_large', header)}. "
    fix += f"If it is all the animals that were put back with marks, {option_advice('column.released', header)}."
    raise error(bound.where("marked"), f"beside `{bound.header('recaptured')}`, this could mean several things.", fix)


def _released(bound: Bound) -> np.ndarray | None:
    """The animals put back with marks, where they have to be worked out."""
    caught, again = bound.counts("caught"), np.nan_to_num(bound.counts("recaptured"))
    if "released" in bound:
        _check_released_are_all(bound, caught, again)
        return None
    if "newly_marked" in bound:
        new = bound.counts("newly_marked")
        bound.refuse(
            new > caught - again, "newly_marked", "{} is more than the unmarked catch.", "Correct one of them."
        )
        return np.where(_is_last(bound), np.nan_to_num(new), new) + again
    if "at_large" in bound:
        return _from_marks_at_large(bound, caught, again)
    if "removed" in bound:
        removed = np.nan_to_num(bound.counts("removed"))
        bound.refuse(removed > caught, "removed", "{} is more than were caught.", "Correct one of them.")
        return caught - removed
    seen = bound.table.peek()
    for column in (column for column in bound.spare if column != "marked" and _could_be_released(seen, column)):
        if (entry := bound.table.parts[column].entry) and not entry.used:
            raise _new_or_all(bound.table, column, "this could say how many animals were put back with marks.", True)
    return None


def _from_marks_at_large(bound: Bound, caught: np.ndarray, again: np.ndarray) -> np.ndarray:
    at_large = bound.counts("at_large")
    is_first = (_in_time(bound, at_large).cumcount() == 0).sort_index().to_numpy()
    at_large = np.where(is_first, np.nan_to_num(at_large), at_large)
    bound.refuse(np.isnan(at_large), "at_large", "this count is missing.", "Fill it in.")
    fix = (
        "Give the marks at large before each sample, and start with a row for the sample in which the first were made."
    )
    bound.refuse(is_first & (at_large > 0), "at_large", "{} marks are at large before the first sample.", fix)
    added = -_in_time(bound, at_large).diff(-1).sort_index().to_numpy()
    released = np.where(np.isnan(added), caught, added + again)
    cause = "the marks at large change from {} by more than this sample's catch allows."
    bound.refuse((released < 0) | (released > caught), "at_large", cause, "Correct one of the counts.")
    bound.table.remark(note(f"{bound.where('at_large')}: the marks that each sample added were worked out from this."))
    return released


def _check_released_are_all(bound: Bound, caught: np.ndarray, again: np.ndarray) -> None:
    """Many crews count only the new marks as released, and leave out the recaptures that they put back."""
    early = ~_is_last(bound) & ~np.isnan(caught)
    released, caught, again = np.nan_to_num(bound.counts("released"))[early], caught[early], again[early]
    if bound.is_chosen("released") or (released + again > caught).any() or again.sum() <= _MATTERS * released.sum():
        return
    is_nearly_all = (released + again).sum() >= _NEARLY * caught.sum()
    if is_nearly_all or ((released > 0) & (released < again)).any():
        cause = "this is never more than the unmarked catch, so it may leave out the recaptures that were put back."
        raise _new_or_all(bound.table, bound["released"], cause, False)


def _new_or_all(table: Table, column: str, cause: str, may_be_neither: bool) -> InputError:
    header = table.header(column)
    fix = f"If it counts only the new marks, {option_advice('column.newly_marked', header)}. "
    fix += f"If it counts every animal put back with a mark, {option_advice('column.released', header)}."
    fix += f" If neither, {option_advice('ignore', header)}." * may_be_neither
    return error(f"{table.name}, column `{header}`", cause, fix)
