"""Records of other forms, rewritten as the capture histories that say the same. A rewritten table reads as itself."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from mrlang.tables.account import Account
from mrlang.tables.cells.store import Cells, Typed
from mrlang.tables.identity import Label, show
from mrlang.tables.labels import extend
from mrlang.tables.layouts.occasions import check_occasions, settled
from mrlang.tables.table import Column, Table


def as_histories(
    table: Table,
    marks: np.ndarray,
    occasions: Sequence[Label],
    spent: Collection[str],
    said: str,
    **numbers: np.ndarray,
) -> Table:
    """The table's rows, each with a history of these bytes. The `spent` columns go, and the `numbers` are added.

    `said` sums the records up for their owner.
    """
    check_occasions(table, len(occasions))
    texts = np.ascontiguousarray(marks, "S1").view(f"S{len(occasions)}").ravel().astype(str).tolist()
    parts = {"history": Column("history", Cells(texts), is_chosen=True)}
    parts |= {name: Column(name, Typed(values * 1.0), is_chosen=True) for name, values in numbers.items()}
    result = table.keeping(parts | {c: part for c, part in table.parts.items() if c not in (*spent, *parts)})
    # Of the accounts that have an option, the first counts.
    own = Account(table.name, said=said, options={"occasions": [show(label) for label in settled(occasions)]})
    result.accounts = (own, *(replace(x, said="") if x.said else x for x in result.accounts))
    return result


def with_an_end(intervals: Sequence[Label]) -> tuple[Label, ...]:
    """The occasions that start these intervals, and the one that ends the last."""
    return extend(intervals, 0, 1)
