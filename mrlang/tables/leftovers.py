"""Some columns change the answer, so they are used, or else they stop the reading: a flag that leaves rows out, the
share of a catch that was counted, and the species."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mrlang.errors import Fault, listing
from mrlang.tables import names
from mrlang.tables.effort import is_subsampled, unused_share
from mrlang.tables.identity import number_labels
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import flags_in
from mrlang.tables.table import Table

_OF_WHAT = "(_?(in|from|for))?(_?(analysis|analyses|estimates?|model|catch|data|rows?|records?|trial|test|flag))?"
_OF_WHAT += "(_(y_?n|yes_no))?"
_EXCLUDE = "excl|exclude|excluded|ignore|reject|rejected|omit|omitted|drop|discard|invalid|void|bad|do_?not_?use"
# For each option, the headers of its flags, and the value that leaves a row out.
_FLAGS = {
    "exclude": (re.compile(rf"(is_?)?({_EXCLUDE}){_OF_WHAT}"), 1),
    "include": (re.compile(rf"(is_?)?(incl|include|included|use|usable|valid|keep){_OF_WHAT}"), 0),
}
_TICKS = dict.fromkeys(("x", "exclude", "omit", "reject", "rejected", "bad", "invalid", "fail", "failed"), 1.0)
_TICKS |= dict.fromkeys(("ok", "good", "valid", "pass", "passed", "accept", "accepted"), 0.0)
_STRAYS = 0.05  # Up to this share of the rows, other species are a few slips or strays.
_VERDICT = re.compile("(qa|qc|qa_?qc|quality|data_quality)(_?(flag|status|check))?|flag")


def _flagged(table: Table, column: str, role: str) -> np.ndarray | None:
    flags = flags_in(table, column, _TICKS if role == "exclude" else {"x": 1.0})
    if flags is None:
        return None
    # Where only the rows to keep are ticked, the blanks are the others.
    return np.isnan(flags) if role == "include" and not (flags == 0).any() else flags == _FLAGS[role][1]


def without_flagged_rows(table: Table) -> Table:
    """Leave out the rows that the columns given as `exclude` and `include` say to."""
    for role in (role for role in _FLAGS if role in table.parts and table.parts[role].is_chosen):
        unwanted = _flagged(table, role, role)
        if unwanted is None:
            flags = np.nan_to_num(table.numbers(role), nan=1 - _FLAGS[role][1])
            table.refuse((flags != 0) & (flags != 1), role, "{} is not yes or no.", "Write 1 or 0, or yes or no.")
            unwanted = flags == _FLAGS[role][1]
        table.use(role)
        table = table.leave_out(unwanted, f"by `{table.header(role)}`")
    return table


def watch_flags(table: Table) -> None:
    """Call this on rows that are about to count. If a flag on one of them is never used, that is a fault."""
    for column, part in table.parts.items():
        if part.entry and not part.entry.used and is_subsampled(table, column):
            fix = "Multiply a trap's `effort` by that share, or give it in a table of chops."
            part.entry.if_unused = part.entry.if_unused or unused_share(table, column, fix)
        for role, (headers, _) in _FLAGS.items():
            # Under such a header, only words say which way the verdict goes.
            is_verdict = role == "exclude" and _VERDICT.fullmatch(column) and table.kind(column) == "text"
            if part.entry is None or part.entry.used or not (headers.fullmatch(column) or is_verdict):
                continue
            if (unwanted := _flagged(table, column, role)) is not None and unwanted.any():
                cause = f"this flags {unwanted.sum():,} of the rows to be left out, but nothing uses it."
                fix = f"To leave them out, {option_advice(f'column.{role}', part.header)}. "
                fix += f"To keep them, {option_advice('ignore', part.header)}."
                part.entry.if_unused = Fault(table.locate(int(unwanted.argmax()), column), cause, fix)


def watch_species(table: Table) -> None:
    """Call this on rows of animals or sites. Several species are a fault, unless the study tells them apart."""
    for column in filter(names.SPECIES.fullmatch, table.columns):
        part, texts = table.parts[column], table.peek().texts(column)
        rows = pd.DataFrame({"text": texts, "kind": number_labels(texts)}).query("kind >= 0")
        kinds = rows.groupby("kind").text.agg(["first", "size"]).sort_values("size", ascending=False)
        if part.entry is None or len(kinds) < 2:
            continue
        found = listing(f"{size:,} {name}" for name, size in kinds.to_numpy())
        if kinds["size"].iloc[1:].sum() <= _STRAYS * len(rows):
            part.entry.aside = f"these were pooled: {found}"
            continue
        fix = f"Keep those of one with `where`, or fit each by `mrlang batch` with `--by {column}`. "
        fix += f"To pool them, {option_advice('ignore', part.header)}."
        part.entry.if_unused = Fault(table.name, f"these rows are of several species ({found}).", fix)
