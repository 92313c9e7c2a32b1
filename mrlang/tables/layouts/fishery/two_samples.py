"""Two samples in any layout, as a row for each kind of fish."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.account import Account, short_name
from mrlang.tables.layouts import double_tags
from mrlang.tables.layouts.batches import read_batches
from mrlang.tables.layouts.fishery import captures, filling
from mrlang.tables.layouts.fishery.traits import (
    MARKED,
    RECAPTURED,
    SAMPLES,
    TRAITS,
    UNMARKED,
    fish_of,
    read_traits,
    refuse_mixtures,
    spelled_alike,
)
from mrlang.tables.layouts.histories import history_column, read_histories
from mrlang.tables.layouts.occasions import holds_marks, occasions_of_rows
from mrlang.tables.matcher import Bound, Layout, Role, candidates, fits, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.options import from_letters
from mrlang.tables.roles import tell_rows_apart, whole_numbers_in
from mrlang.tables.table import Table

# The letters of the textbooks, for the animals marked, caught and recaptured. Case tells `M` from `m`.
LETTERS = [dict(zip(letters, ("released", "examined", "recaptured"))) for letters in ("MCR", "Mnm", "nKk")]
_FORMS = (
    "Give one row of `marked`, `caught` and `recaptured`; or a `history` such as 10, 01 or 11 for each fish; or a row "
    "for each capture, with its `event` and its `tag` or `recapture`; or the second sample as `--data second=FILE`."
)
_REPLACEMENT = "If a fish can be counted more than once in the second sample, give `--set replacement=true`."


def _holds_counts(table: Table, column: str) -> bool:
    return whole_numbers_in(table, column) is not None and not (len(table) > 8 and holds_marks(table, column))


def _count(name: str, what: str, *headers: str, is_needed: bool = False) -> Role:
    # A header may end in its textbook letter, as `Marked (M)` does.
    headers = tuple(f"({header})(_([mcru]|[mn][12]))?" for header in headers)
    return Role(name, what, headers, ("marked", "caught"), _holds_counts, is_needed)


_RECAPTURED = _count(
    "recaptured", "the recaptures", f"((marks?|marked|tagged|tags)_)?{names.RECAPTURE}", is_needed=True
)
_RELEASED = _count(
    "released", "the fish that were marked", "(.*_)?(released|releases)", "marked|marks|tagged|tags|first(_sample)?"
)
_EXAMINED = _count(
    "examined", "the second sample", "examined|inspected|checked|n2|second(_sample)?", "caught|captured|captures|catch"
)
_COUNTS = Layout(
    (
        _RECAPTURED,
        replace(_RELEASED, is_needed=True),
        _count("unmarked", "its unmarked fish", "unmarked|untagged"),
        _EXAMINED,
        *TRAITS,
    )
)
_OCCASION = Role("occasion", "the sample", ("occasion|sample|event|pass|run|date|day",))


def read_two_samples(
    table: Table, second: Table | None, growth: float | None, min_length: float | None, replacement: bool
) -> Table:
    """The columns of `traits`, with every length as at the first sample, and those that were `guessed` for each row."""
    table = table.keeping(table.parts)
    if second is not None:
        fish, sources = captures.from_two_lists(table, second.keeping(second.parts), replacement)
    else:
        fish, sources = _from_one_table(table, replacement)
    name = table.name if second is None else f"{short_name(table.name)} and {short_name(second.name)}"
    fish, notices = filling.completed(spelled_alike(fish[fish["count"] > 0]), name, growth, min_length)
    marked, again, new = (fish["count"][fish["sample"] == sample].sum() for sample in SAMPLES)
    if not marked or not again + new:
        raise error(
            name, f"the {'second' if marked else 'first'} sample has no fish.", "Check the table and the settings."
        )
    if again > marked and not replacement:
        cause = f"{again:,.0f} fish were recaptured, but only {marked:,.0f} were marked."
        raise error(name, cause, f"Correct the counts. {_REPLACEMENT}")
    result = Table.of(name, {column: fish[column].tolist() for column in fish})
    for source in sources:
        result.inherit(source)
    result.remark(*notices)
    said = f"{marked:,.0f} fish marked; {again + new:,.0f} caught in the second sample, {again:,.0f} of them recaptures"
    result.accounts += (Account(name, said=said),)
    return result


def _from_one_table(table: Table, replacement: bool) -> tuple[pd.DataFrame, list[Table]]:
    if history_column(table):
        return _from_histories(table)
    table = from_letters(table, LETTERS)
    if len(table) == 2 and candidates(table, _OCCASION) and not any(candidates(table, role) for role in TRAITS):
        return _from_batches(table)
    if fits(table, _COUNTS):
        return _from_counts(match(table, _COUNTS), replacement)
    if captures.lists_both_samples(table):
        return captures.from_one_list(table, replacement)
    if sum(holds_marks(table, column) for column in table.columns) > 1:
        return _from_histories(table)
    raise error(table.name, "these columns do not give two samples.", _FORMS)


def _tallied(traits: pd.DataFrame, marked: np.ndarray, again: np.ndarray, new: np.ndarray) -> pd.DataFrame:
    """From rows that each stand for some fish of each sample. One `area` or `length` serves for both."""
    later = traits.assign(recovery=traits.recovery.fillna(traits.area))
    parts = [
        fish_of(MARKED, traits, count=marked, kept=0, later=np.nan, recovery=None),
        fish_of(RECAPTURED, later, count=again),
        fish_of(UNMARKED, later, count=new, area=None, tags=0, kept=0),
    ]
    return pd.concat(parts, ignore_index=True)


def _from_batches(table: Table) -> tuple[pd.DataFrame, list[Table]]:
    """A row for each sample, as `closed` takes them."""
    table = read_batches(table)
    order = np.argsort(occasions_of_rows(Bound(table, {"occasion": "occasion"}))[1])
    caught, again = (np.nan_to_num(table.counts(table.require(name)))[order] for name in ("caught", "marked"))
    marked = np.nan_to_num(table.counts("released"))[order] if "released" in table.parts else caught
    if again[0]:
        fix = "Give the first sample no recaptures, or give one row of `marked`, `caught` and `recaptured`."
        raise error(table.locate(int(order[0]), "marked"), "no fish is marked before the first sample.", fix)
    traits = read_traits(Bound(table.take(order[:1]), {}))
    return _tallied(traits, marked[:1], again[1:], (caught - again)[1:]), [table]


def _without_sum(bound: Bound) -> Bound:
    """A table by sex or size often has a row for all of them together, under any name."""
    counts = np.array(
        [bound.counts(role) for role in ("released", "recaptured", "unmarked", "examined") if role in bound]
    )
    is_sum = np.asarray((2 * counts == counts.sum(1, keepdims=True)).all(0))
    return bound.leave_out(is_sum & (len(bound) > 2) & (is_sum.sum() == 1), "the sum of the others")


def _refuse_deaths(bound: Bound) -> None:
    for column in (x for x in bound.spare if names.matches(f"(.*_)?({names.USUAL['removed']})", bound.table.header(x))):
        if (deaths := whole_numbers_in(bound.table, column)) is not None and deaths.any():
            header = bound.table.header(column)
            fix = f"Take any that were marked off `{bound.header('released')}`. Then {option_advice('ignore', header)}."
            raise error(f"{bound.table.name}, column `{header}`", "these dead fish could be among the marked.", fix)


def _from_counts(bound: Bound, replacement: bool) -> tuple[pd.DataFrame, list[Table]]:
    bound = _without_sum(bound)
    table = bound.table
    refuse_mixtures(bound)
    _refuse_deaths(bound)
    keys = [bound[role.name] for role in TRAITS if role.name in bound]
    if len(table) > 1 and not (keys and tell_rows_apart(table, keys)):
        cause = "these rows are not told apart by length, sex or area."
        fix = "If they are the days of one study, add them up. If each is a study of its own, use `mrlang batch` with "
        raise error(
            table.name, cause, f"{fix}`--by`. For strata in time, use `darroch`, and for many samples `closed`."
        )
    second = "unmarked" if "unmarked" in bound else "examined"
    if second not in bound:
        table.require("caught")
    counts = {role: bound.counts(role) for role in ("released", "recaptured", second)}
    for role, values in counts.items():
        bound.refuse(np.isnan(values), role, "this count is blank.", "Fill it in, with 0 if there were none.")
    marked, again, new = counts.values()
    if second == "examined":
        new, advice = new - again, f"If it leaves them out, {option_advice('column.unmarked', bound.header(second))}."
        bound.refuse(new < 0, second, "a catch of {} is fewer than its recaptures.", advice)
        table.remark(note(f"{table.name}: `{bound.header(second)}` was taken to include the recaptures. {advice}"))
    if not replacement:
        cause = "{} recaptures are more than the fish that were marked."
        bound.refuse(again > marked, "recaptured", cause, f"Correct one of the counts. {_REPLACEMENT}")
    return _tallied(read_traits(bound), marked, again, new), [table]


def _from_histories(table: Table) -> tuple[pd.DataFrame, list[Table]]:
    histories = read_histories(table, keep_groups=False, two_tags=True)
    table, marks, count = histories.table, histories.marks, histories.count
    spare = table.keeping({column: table.parts[column] for column in table.columns if column != histories.column})
    bound = match(spare, Layout(TRAITS))
    refuse_mixtures(bound)
    traits, spelled = read_traits(bound), double_tags.spelled(marks)
    if marks.shape[1] == 4 and set(spelled.tolist()) <= double_tags.TAGS.keys():
        traits[["tags", "kept"]] = [double_tags.TAGS[history] for history in spelled.tolist()]
        first, second, is_gone = marks[:, 0] == b"1", marks[:, 2] == b"1", histories.lost
    elif marks.shape[1] != 2:
        cause = f"these histories have {marks.shape[1]} occasions, but this model takes two samples."
        fix = "For more, use `closed`. Double tags are written 1100 if not seen again, 1111 if seen with both, and "
        raise error(
            table.name, cause, f"{fix}111X if seen with one. Single tags are 1000 and 1010, and no tag is 0010."
        )
    elif set(spelled.tolist()) <= {"10", "01", "11", "20", "02", "12"} or "." in "".join(spelled):
        (first, second), is_gone = histories.captures().T, histories.removed()
    else:
        # Each letter is an area.
        (first, second), is_gone = (marks != b"0").T, histories.lost
        traits[["area", "recovery"]] = pd.DataFrame(marks.astype(str), dtype=object).where(marks != b"0", None)
    # A fish that died at its first capture was never at large.
    marked = count * (first & ~(is_gone & ~second))
    traits["later"] = traits.later.where(second)
    return _tallied(traits, marked, count * (first & second), count * (~first & second)), [table, bound.table]
