"""Two samples with strata, fish by fish: histories such as `01..02` or `AB`, or a column for each sample's stratum."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables import names
from mrlang.tables.labels import order_labels, show
from mrlang.tables.layouts.animals import OF_AN_ANIMAL, read_counts, read_losses
from mrlang.tables.layouts.histories import HISTORY, history_column
from mrlang.tables.layouts.row_counts import with_count
from mrlang.tables.matcher import Bound, Layout, Role, fits, match
from mrlang.tables.table import Table

_STRATUM = "(stratum|strata|week|wk|period|day|date|site|area|reach|section|location)"
_HISTORY = re.compile(r"(.+?) ?\.\. ?(.+)|(\w+) ?[-_>|/ ] ?(\w+)|(\w)(\w)")
_SAMPLES = {"release": "released?|rel|mark(ed|ing)?|tag(ged|ging)?|first", "recovery": f"{names.RECAPTURE}|second"}
_COLUMNS = tuple(
    Role(
        name,
        f"each fish's stratum of {name}",
        (f"({words})_?{_STRATUM}|{_STRATUM}_?({words})",),
        is_needed=True,
        is_label=True,
    )
    for name, words in _SAMPLES.items()
)


def holds_journeys(table: Table) -> bool:
    return bool(history_column(table)) or fits(table, Layout(_COLUMNS))


def has_stratified_histories(table: Table) -> bool:
    column = history_column(table)
    return column is not None and ".." in (table.text_at(0, column) or "").strip(".")


def read_journeys(table: Table) -> pd.DataFrame:
    """The fish by stratum of release and of recovery. The last row had no marks; the last column was not seen."""
    bound = match(table, Layout((*([HISTORY] if history_column(table) else _COLUMNS), *OF_AN_ANIMAL)))
    bound = with_count(bound)
    texts = _halves(bound) if "history" in bound else [bound.texts(name) for name in _SAMPLES]
    (releases, release), (recoveries, recovery) = (_strata(bound, name, x) for name, x in zip(_SAMPLES, texts))
    count, lost = read_counts(bound)
    # A fish that died at its first capture was never at large.
    count = count * ~((lost | read_losses(bound)) & (recovery < 0))
    counts = np.zeros((len(releases) + 1, len(recoveries) + 1))
    np.add.at(counts, (release, recovery), count)
    for found, what in ((counts[:-1, -1], "were never seen again"), (counts[-1, :-1], "were caught with no mark")):
        if not found.any():
            fix = "List them too, with 0 for the sample that they were not in, as in `01..00` and `00..01`."
            raise error(table.name, f"none of these fish {what}.", fix)
    return pd.DataFrame(counts, [*releases, ""], [*recoveries, ""])


def _halves(bound: Bound) -> list[list[str | None]]:
    # A spreadsheet makes 1 of the history 01.
    found = [_HISTORY.fullmatch((text or "").strip("'").zfill(2)) for text in bound.texts("history")]
    fix = "Write the stratum of release and that of recovery, as in `01..02`, with 0 for not caught."
    bound.refuse(np.array([x is None for x in found]), "history", "{} is not a history of two samples.", fix)
    return [list(half) for half in zip(*(filter(None, x.groups()) for x in found if x))]


def _strata(bound: Bound, name: str, texts: list[str | None]) -> tuple[list[str], np.ndarray]:
    """The labels in order, and each row's place among them. That is -1 for a blank or a zero."""
    rows = np.flatnonzero([bool(text and text.strip("0")) for text in texts])
    if name in bound:
        table, column = bound.table.take(rows), bound[name]
    else:
        table, column = Table.of(bound.table.name, {"stratum": [texts[row] for row in rows]}), "stratum"
    labels, in_time = order_labels(table, column, fill=False)
    place = {label: i for i, label in enumerate(labels if in_time else sorted(labels))}
    places = np.full(len(texts), -1)
    places[rows] = [place[label] for label in table.labels(column) if label is not None]
    return list(map(show, place)), places
