"""From records to strata: filter, compute, join and group."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from mrlang import limits
from mrlang.errors import Fault, Notice, counted, error, listing, raise_all, suggest
from mrlang.syntax import tree
from mrlang.tables.account import Account, short_name
from mrlang.tables.leftovers import watch_flags
from mrlang.tables.names import meaning, normalise
from mrlang.tables.steps.expressions import Scope, check_plain
from mrlang.tables.steps.sums import with_shortfalls
from mrlang.tables.steps.values import Value, comparable
from mrlang.tables.table import Origin, Table
from mrlang.tables.vocabulary import needed_column

_KEEPING = ("matched", "all")


def derive(statement: tree.Derived, lookup: Callable[[tree.Name], object], names: Callable[[], Iterable[str]]) -> Table:
    """Run a statement's steps on its parent table."""
    scope = Scope(_table(statement.parent, lookup, names), lookup, names, {statement.parent.name: {}})
    for step in statement.steps:
        match step:
            case tree.Where():
                table = _where(step, scope)
            case tree.Join():
                table = _join(step, scope)
            case tree.Group():
                table = _group(step, scope, statement.name)
            case _:
                table = _assign(step, scope)
        if len(table.columns) > limits.COLUMNS:
            cause = f"this step makes more than {limits.COLUMNS:,} columns, which is the limit."
            raise error(step.place, cause, "Keep only the columns that the study needs.")
        table.inherit(scope.table)
        table.remark(*scope.notices)
        scope = replace(scope, table=table)
    return scope.table.keeping(scope.table.parts, statement.name)


def _table(name: tree.Name, lookup: Callable[[tree.Name], object], names: Callable[[], Iterable[str]]) -> Table:
    try:
        found = lookup(name)
    except KeyError:
        raise error(name.place, f"there is no table `{name.name}`.", suggest(name.name, names())) from None
    if not isinstance(found, Table):
        raise error(
            name.place, f"`{name.name}` is not a table.", f'Declare a table like `data {name.name} = "file.csv"`.'
        )
    return found


def _where(step: tree.Where, scope: Scope) -> Table:
    keep = np.broadcast_to(scope.evaluate(step.condition).truths(), len(scope.table))
    if keep.size and not keep.any():
        message = f"{step.place}: no row of {scope.table.name} meets `{step.condition.text}`. Check the condition."
        scope.notices.append(Notice("no-rows", message))
    kept = scope.table.take(keep)
    if count := int((~keep).sum()):
        rows = f"{counted(count, 'row')} (by `where {step.condition.text}`)"
        kept.accounts += (Account(scope.table.name, rows=(rows,)),)
    return kept


def _assign(step: tree.Assign, scope: Scope) -> Table:
    check_plain(step)
    scope.check_not_a_header(step.value, step.name)
    column = scope.checked(step.value).column(step.name, len(scope.table))
    column = replace(column, is_chosen=True)
    return scope.table.keeping({**scope.table.parts, normalise(step.name) or step.name: column})


def _combine(keys: list[np.ndarray]) -> np.ndarray:
    """Number the distinct combinations of keys from 0, in order of first appearance."""
    combined = pd.factorize(keys[0], use_na_sentinel=False)[0]
    for key in keys[1:]:
        codes, distinct = pd.factorize(key, use_na_sentinel=False)
        combined = pd.factorize(combined * len(distinct) + codes)[0]
    return combined


def _groups(keys: list[np.ndarray], in_order: bool) -> tuple[np.ndarray, np.ndarray]:
    """Each row's group, and each group's first row. Groups are sorted by key, or else come as they first appear."""
    # Records come in runs of one date, and it is enough to look at the head of each.
    start = np.ones(min(1, len(keys[0])), bool)
    heads = np.flatnonzero(np.append(start, reduce(np.logical_or, (key[1:] != key[:-1] for key in keys))))
    groups = _combine([key[heads] for key in keys])
    first = heads[np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))]
    if in_order:
        order = np.lexsort([key[first] for key in reversed(keys)])
        groups, first = np.argsort(order)[groups], first[order]
    return np.repeat(groups, np.diff(heads, append=len(keys[0]))), first


def _key_text(table: Table, row: int, columns: list[str]) -> str:
    return " and ".join(f"{table.header(column)} {table.text_at(row, column) or 'blank'}" for column in columns)


def _join(step: tree.Join, scope: Scope) -> Table:
    left, right = scope.table, _table(step.table, scope.lookup, scope.names)
    if step.keeping and step.keeping.name not in _KEEPING:
        raise error(
            step.keeping.place,
            f"a join cannot keep `{step.keeping.name}`.",
            "Write `keeping matched` or `keeping all`.",
        )
    left_keys, right_keys = (
        [needed_column(table, key.name, key.place) for key in step.keys] for table in (left, right)
    )
    for a, b in zip(left_keys, right_keys):
        left.use(a)
        right.use(b)
    keys = [
        np.concatenate(comparable(Value(key, "column", (left, a)), Value(key, "column", (right, b))))
        for key, a, b in zip(step.keys, left_keys, right_keys)
    ]
    codes = _combine(keys)
    left_codes, right_codes = codes[: len(left)], codes[len(left) :]
    candidates = np.flatnonzero(~np.isnan(np.max(keys, axis=0)[len(left) :]))
    repeats = candidates[pd.Index(right_codes[candidates]).duplicated()]
    fix = f"Remove one of them, or `group by` the key so that `{step.table.name}` has one row for each."
    raise_all(
        [
            Fault(
                right.locate_all([int((right_codes == right_codes[row]).argmax()), row]),
                f"{_key_text(right, row, right_keys)} is there twice, so a join cannot choose.",
                fix,
            )
            for row in repeats[:5]
        ]
    )
    row_of = np.full(len(codes), -1)
    row_of[right_codes[candidates]] = candidates
    matches = row_of[left_codes]
    if (matches < 0).any() and not (step.keeping and step.keeping.name == "all"):
        lost = _unmatched(left, left_keys, left_codes, np.flatnonzero(matches < 0))
        if not step.keeping:
            fix = (
                "Correct them, or end the join with `keeping matched` to leave them out or `keeping all` to keep them."
            )
            raise error(step.place, f"some rows have no match in {right.name}: {lost}.", fix)
        count = int((matches < 0).sum())
        message = f"Left out {counted(count, 'row')} with no match in {right.name}: {lost}."
        scope.notices.append(Notice("unmatched", message))
        left, matches = left.leave_out(matches < 0, f"no match in {short_name(right.name)}"), matches[matches >= 0]

    parts, taken = dict(left.parts), set(map(meaning, left.columns))
    renamed = scope.owners[step.table.name] = dict(zip(right_keys, left_keys))
    for column, part in right.parts_at(matches).items():
        if column not in right_keys:
            name = column
            while name in parts or meaning(name) in taken:
                name = renamed[column] = f"{normalise(step.table.name)}_{name}"
            parts[name] = part
    joined = left.keeping(parts)
    unasked = np.bincount(matches[matches >= 0], minlength=len(right)) == 0
    joined.inherit(right.leave_out(unasked, f"no match in {short_name(left.name)}"))
    return joined


def _unmatched(table: Table, keys: list[str], codes: np.ndarray, rows: np.ndarray) -> str:
    distinct = pd.unique(codes[rows])
    groups = (rows[codes[rows] == code] for code in distinct[:10])
    shown = [f"{_key_text(table, group[0], keys)} ({table.locate_all(group)})" for group in groups]
    return listing(shown, 10) + (f" and {len(distinct) - 10} more" if len(distinct) > 10 else "")


def _group(step: tree.Group, scope: Scope, name: str) -> Table:
    table, parts, keys, dated = scope.table, {}, [], []
    watch_flags(table)
    for key in step.keys:
        check_plain(key)
        named = key.value.name if isinstance(key.value, tree.Member) else key.value
        header = key.name or (named.name if isinstance(named, tree.Name) else "")
        if not header:
            raise error(key.place, "this key needs a name.", f"Write `name = {key.value.text}`.")
        if normalise(header) in parts:
            raise error(key.place, f"`{header}` is a key twice.", "Remove one, or give it another name.")
        value = scope.checked(key.value)
        keys.append(np.broadcast_to(comparable(value)[0], len(table)))
        dated.append(value.kind == "date")
        parts[normalise(header) or header] = replace(value.column(header, len(table)), header=header, origin=None)
        if (blank := np.flatnonzero(np.isnan(keys[-1]))).size:
            message = f"`{header}` is missing, so these rows form a group with no label."
            scope.notices.append(
                Notice("unmatched", f"{table.locate_all(blank)}: {message} Fill it in, or use `where`.")
            )
    # Other groups keep the file's order, which is what shows that week numbers cross New Year.
    groups, first = _groups(keys, in_order=dated[0])
    labels = table.keeping(parts).take(first)
    result = Table(name, labels.parts, Origin(name, labels), np.arange(len(first)))
    for summary in step.summaries:
        if normalise(summary.name) in result.parts:
            raise error(
                summary.place, f"the group already has a column `{summary.name}`.", "Give this one another name."
            )
        result = _assign(summary, replace(scope, table=result, members=(scope, groups)))
    return with_shortfalls(result, step, table, groups)
