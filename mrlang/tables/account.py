"""The account of a file: every column and row ends as used, or as left out and named.

Reading a column's values through a `Table` marks it as used, so a reader cannot forget to. A reader that only looks
at a column, to see what it might be, goes through `Table.peek`. Rows are left out through `Table.leave_out`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PureWindowsPath
from typing import Any

import numpy as np

from mrlang.errors import Fault, listing, plural

_MOST_NAMED, _MOST_ROWS = 60, 8


@dataclass(eq=False)
class Entry:
    """One column of a file. Every table that is made from the column shares this."""

    header: str
    used: bool = False
    ignored: bool = False
    in_steps: bool = False  # A study names it in a table's steps.
    if_used: Fault | None = None  # Why its numbers cannot be trusted.
    codes: dict[float, Fault] = field(default_factory=dict)  # Those for a missing value that a step took for numbers.
    if_unused: Fault | None = None  # Why the answer would be wrong without it.
    aside: str = ""  # What to say of it, if it is left out.
    merged: Fault | None = None  # A number that is merged over several cells, and so cannot be one row's count.


@dataclass(frozen=True)
class Shortfall:
    """Why a catch may be only a part of the whole. There is no fault if the column with this `entry` is used."""

    fault: Fault
    entry: Entry | None = None
    is_of_cone: bool = False  # An effort in hours or days does not allow for it.


@dataclass(frozen=True, eq=False)
class Account:
    """A file's columns, and the rows that were left out of it, each as in "row 26 (totals)"."""

    name: str
    columns: tuple[Entry, ...] = ()
    rows: tuple[str, ...] = ()
    said: str = ""  # What was read, where a reader sums a file up into counts that its user would not know.
    unfit: frozenset[str] | None = None  # Of the options that were given for every table, those not for this one.
    options: Mapping[str, Any] = field(default_factory=dict)  # Those that it was read with.


def rows_text(numbers: Sequence[int] | np.ndarray, why: str) -> str:
    more = f" and {len(numbers) - _MOST_ROWS:,} more" * (len(numbers) > _MOST_ROWS)
    return f"{plural('row', len(numbers))} {listing(numbers[:_MOST_ROWS])}{more} ({why})"


def short_name(name: str) -> str:
    """A file's name without its folders, on any system."""
    return PureWindowsPath(name).name


def faults_in(accounts: Iterable[Account]) -> list[Fault]:
    entries = [entry for account in accounts for entry in account.columns]
    faults = (
        entry.if_used or entry.merged if entry.used else entry.if_unused for entry in entries if not entry.ignored
    )
    return [fault for fault in faults if fault]


def left_out(accounts: Iterable[Account]) -> list[str]:
    """A sentence for each file that was not used in full."""
    by_name: dict[str, list[Account]] = {}
    for account in accounts:
        by_name.setdefault(account.name, []).append(account)
    sentences = []
    for name, same_file in by_name.items():
        entries = [entry for account in same_file for entry in account.columns]
        used = {entry.header for entry in entries if entry.used}
        unused = {entry.header: entry for entry in entries if entry.header not in used}
        asides = {header: "as asked" if entry.ignored else entry.aside for header, entry in unused.items()}
        headers = [f"`{header}`" + f" ({aside})" * bool(aside) for header, aside in asides.items()]
        parts = [f"the {plural('column', len(headers))} {listing(headers, _MOST_NAMED)}"] if headers else []
        parts += dict.fromkeys(text for account in same_file for text in account.rows)
        if parts:
            sentences.append(f"Left out of {short_name(name)}: {'; '.join(parts)}.")
    return sentences
