"""A tally of the carcasses that were chopped with no tag: by row or by column, for each survey and perhaps each sex."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mrlang.errors import error, listing
from mrlang.tables import names
from mrlang.tables.effort import is_subsampled, share_counted
from mrlang.tables.identity import Label, identity, show
from mrlang.tables.labels import order_labels
from mrlang.tables.layouts.animals import CHOPPED, GROUP, group_key, is_not_told
from mrlang.tables.layouts.occasions import OCCASION, occasion_headers
from mrlang.tables.layouts.row_counts import with_count
from mrlang.tables.matcher import Bound, Layout, Role, candidates, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.roles import whole_numbers_in
from mrlang.tables.table import Table

_COUNT = replace(CHOPPED, headers=(*CHOPPED.headers, "unmarked|untagged|carcass(es)?", "count|n|number|total|freq"))
_SHARES = (
    Role("new_sampled", "the share of the untagged carcasses that were handled"),
    Role("chops_sampled", "the share of the chops that were tallied"),
)
_SEX_WORD = re.compile("f|m|(fe)?males?")
_OTHER_CHOPS = "(.*_)?(skeletons?|skins?|decayed|decomposed|rotten|non_?fresh|un(tagged|marked))(_.*)?"
_RISES = 5
_OTHER_STUDY = re.compile(f"{names.SPECIES.pattern}|run|{names.YEAR.pattern}")


@dataclass(frozen=True)
class Chops:
    """The arrays have a column for each occasion."""

    counts: np.ndarray  # A row for each group, and a last one for the carcasses that have none.
    tallied: np.ndarray  # The share of all the chops that these counts are.
    handled: np.ndarray  # The share of the untagged carcasses that were tagged or tallied. The rest were chopped.


def read_chops(table: Table, occasions: Sequence[Label], groups: Sequence[Label]) -> Chops:
    """The labels are those of the tagged carcasses. Rows for the same survey and group, as of reaches, add up."""
    headed = occasion_headers(table, table.columns, occasions)
    is_across = len(headed) > 1 and not candidates(table, CHOPPED)
    cells = _across(table, headed, occasions) if is_across else _down(table, occasions, groups)
    if cells["count"].isna().any():
        table.remark(note(f"{table.name}: blank counts of chops were read as none."))
    for column in filter(_OTHER_STUDY.fullmatch, table.columns):
        kinds = pd.Series(table.peek().texts(column)).to_numpy()[cells.row]
        if pd.Series(kinds).groupby(cells.time.to_numpy()).nunique().max() > 1:
            fix = f"Keep those of one with `where`. To add them up, {option_advice('ignore', table.header(column))}."
            raise error(table.name, f"these chops are of more than one `{table.header(column)}`.", fix)
    counts = np.zeros((len(groups) + 1, len(occasions)))
    np.add.at(counts, (_groups(table, cells, groups), cells.time), cells["count"].fillna(0))
    table.facts[""] = f"{counts.sum():,.0f} chopped"
    return Chops(counts, *(_by_occasion(cells, role, len(occasions)) for role in ("chops_sampled", "new_sampled")))


def _by_occasion(cells: pd.DataFrame, role: str, size: int) -> np.ndarray:
    if role not in cells:
        return np.ones(size)
    # A row that counted none still gives its share.
    weights = cells["count"].fillna(0) + 1e-9
    counted, whole = (np.bincount(cells.time, x, size) for x in (weights, weights / cells[role]))
    return np.divide(counted, whole, out=np.ones(size), where=whole > 0)


def _across(table: Table, headed: dict[str, Label], occasions: Sequence[Label]) -> pd.DataFrame:
    """A column for each survey, and a row for each sex or place."""
    seen, rest = table.peek(), [column for column in table.columns if column not in headed]
    group = next((c for c in rest if c in candidates(table, GROUP) or _holds_sexes(seen.texts(c))), None)
    if len(table) > 1 and not group and not any(map(names.PLACE.fullmatch, rest)):
        fix = "Keep one row of chops, or tell the rows apart with a column `sex` or `reach`."
        raise error(table.name, "it is not plain that every row of this table counts chops.", fix)
    labels = Table.of(table.name, {"occasion": list(headed.values())}, [f"{table.name}, header row"] * len(headed))
    row = {"row": np.arange(len(table)), "group": table.labels(group) if group else None}
    times = _positions(labels, "occasion", occasions)
    return pd.concat(pd.DataFrame(row | {"time": t, "count": table.counts(c)}) for c, t in zip(headed, times))


def _holds_sexes(texts: Sequence[str | None]) -> bool:
    return any(_SEX_WORD.fullmatch(identity(text)) for text in texts)


def _down(table: Table, occasions: Sequence[Label], groups: Sequence[Label]) -> pd.DataFrame:
    """A row for each survey, or for each carcass."""
    known = set(map(identity, occasions))
    alike = replace(OCCASION, holds=lambda seen, column: set(map(identity, seen.labels(column))) <= known)
    by_group = _group_columns(table, groups)
    others = table.keeping({column: part for column, part in table.parts.items() if column not in by_group})
    layout = Layout((alike if candidates(others, alike) else OCCASION, _COUNT, GROUP, *_SHARES))
    bound = Bound(table, match(others, layout).columns)
    table.remark(*others.notices)
    _ask_about_shares(bound)
    row = {"row": np.arange(len(table)), "time": _positions(table, bound["occasion"], occasions)}
    row |= {role.name: share_counted(bound.numbers(role.name)) for role in _SHARES if role.name in bound}
    if by_group:
        _check_columns_add_up(bound, by_group)
        return pd.concat(pd.DataFrame(row | {"group": x, "count": table.counts(c)}) for c, x in by_group.items())
    bound = with_count(bound, "chopped")
    if "chopped" in bound:
        _refuse_copies(bound)
        _refuse_running_totals(bound, row["time"])
        _refuse_other_counts(bound, [bound["chopped"]], _OTHER_CHOPS)
    elif len(set(row["time"].tolist())) == len(table):
        table.require("chopped")
    count = bound.counts("chopped") if "chopped" in bound else 1.0
    return pd.DataFrame(row | {"group": bound.labels("group") if "group" in bound else None, "count": count})


def _group_columns(table: Table, groups: Sequence[Label]) -> dict[str, str]:
    """The columns that each count one group, as `Females` and `male chops` do."""
    named = {group_key(group) for group in groups if isinstance(group, str)} - {"all"}
    found = {
        column: word
        for column in table.columns
        for word in names.words(table.header(column))
        if (_SEX_WORD.fullmatch(word) or word in named or is_not_told(word))
        and whole_numbers_in(table, column) is not None
    }
    return found if len(found) > 1 else {}


def _check_columns_add_up(bound: Bound, by_group: dict[str, str]) -> None:
    table, parts = bound.table, listing(f"`{bound.table.header(column)}`" for column in by_group)
    if "chopped" in bound:
        summed = np.nansum([table.counts(column) for column in by_group], axis=0)
        fix = "Correct it, or give the rest a column `unknown`."
        bound.refuse(
            np.nan_to_num(bound.counts("chopped")) != summed, "chopped", f"{{}} is not the sum of {parts}.", fix
        )
        return
    _refuse_other_counts(bound, list(by_group), ".*")


def _refuse_other_counts(bound: Bound, read: list[str], headed: str) -> None:
    table, parts = bound.table, listing(f"`{bound.table.header(column)}`" for column in read)
    for column in (column for column in bound.spare if column not in read and re.fullmatch(headed, column)):
        if not names.is_attribute(table.header(column)) and whole_numbers_in(table, column) is not None:
            header = table.header(column)
            fix = f"If it does, add them to the others. If not, {option_advice('ignore', header)}."
            raise error(f"{table.name}, column `{header}`", f"this could hold more chops, beside {parts}.", fix)


def _refuse_copies(bound: Bound) -> None:
    table = bound.table
    is_copy = pd.DataFrame({column: table.peek().texts(column) for column in table.columns}).duplicated().to_numpy()
    fix = "Remove it. If these are more carcasses, add them to that row."
    bound.refuse(is_copy & (bound.counts("chopped") > 1), "chopped", "this row is a copy of an earlier one.", fix)


def _refuse_running_totals(bound: Bound, times: np.ndarray) -> None:
    """Carcasses are fewer at the end of a season, so their running total rises less and less."""
    steps = np.diff(pd.Series(bound.counts("chopped")).groupby(times).sum())
    if len(steps) >= _RISES and steps.min() >= 0 and 2 * steps[-1] < steps.max() and not bound.is_chosen("chopped"):
        fix = "Give each survey's own count. "
        fix += f"If they are that already, {option_advice('column.chopped', bound.header('chopped'))}."
        raise error(bound.where("chopped"), "these counts never fall, so they look like running totals.", fix)


def _ask_about_shares(bound: Bound) -> None:
    for column in (column for column in bound.spare if is_subsampled(bound.table, column)):
        header = bound.table.header(column)
        fix = "If only that part of the untagged carcasses was tagged or tallied, and the rest were chopped, "
        fix += f"{option_advice('column.new_sampled', header)}. If it applies only to the tally of chops, "
        fix += f"{option_advice('column.chops_sampled', header)}. If the counts are whole, or the rest were left "
        fix += f"lying and not searched for tags, {option_advice('ignore', header)}."
        raise error(f"{bound.table.name}, column `{header}`", "the carcasses seem to have been subsampled.", fix)


def _positions(table: Table, column: str, occasions: Sequence[Label]) -> np.ndarray:
    """Each row's place among the occasions: by its label, or else in order, if only one table names the surveys."""
    own, place = order_labels(table, column, fill=False), {identity(label): i for i, label in enumerate(occasions)}
    found = {label: place.get(identity(label), place.get(_number_in(label), -1)) for label in own[0]}
    are_named_apart = list(occasions) == list(range(1, len(occasions) + 1)) or type(own[0][0]) is not type(occasions[0])
    if max(found.values()) < 0 and own[1] and are_named_apart and len(found) == len(occasions):
        found = {label: i for i, label in enumerate(own[0])}
        spans = (f"{show(labels[0])} to {show(labels[-1])}" for labels in (own[0], occasions))
        table.remark(note(f"{table.name}: {' were taken to be the occasions '.join(spans)}, in order."))
    places = np.array([found[label] for label in table.labels(column) if label is not None])
    cause = f"{{}} is not one of the occasions of the tagged carcasses, which are {listing(map(show, occasions))}."
    table.refuse(places < 0, column, cause, "Label the surveys alike in both tables.")
    return places


def _number_in(label: Label) -> str:
    """`Week 3` is the occasion 3."""
    return re.sub(r"^[a-z]+(?=\d+$)", "", identity(label))


def _groups(table: Table, cells: pd.DataFrame, groups: Sequence[Label]) -> np.ndarray:
    """-1 for a carcass with no group. If the tagged ones have no groups, the chops' are of no use."""
    place = {group_key(group): i for i, group in enumerate(groups)}
    found = {}
    for label in dict.fromkeys(cells.group.dropna()):
        if group_key(label) not in place and not is_not_told(label) and list(groups) != ["all"]:
            cause = f"some chops are of the group `{show(label)}`, which no tagged carcass is in."
            fix = f"Spell it as one of {listing(map(show, groups))}, or write `unknown`."
            raise error(table.locate(int(cells.row[(cells.group == label).to_numpy()].iloc[0])), cause, fix)
        found[label] = place.get(group_key(label), -1)
    return np.array([found.get(label, -1) for label in cells.group], int)
