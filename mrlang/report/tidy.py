"""A fit as the plain tables and sentences that another program, such as R, shows in its own way."""

from __future__ import annotations

from typing import Any

from mrlang.analysis.levels import as_typed
from mrlang.analysis.record import Record, central
from mrlang.report import by_stratum, seasons, wording
from mrlang.report.labels import Labels

Columns = dict[str, list[Any]]
_MOST_SHOWN = 60


def _typed(labels: list[str | None]) -> list[Any]:
    """Weeks as numbers and days as dates."""
    known = [label for label in dict.fromkeys(labels) if label is not None]
    return list(map(dict(zip(known, as_typed(known))).get, labels))  # type: ignore[arg-type]


def strata_table(record: Record) -> Columns:
    header, rows = by_stratum.as_one_table(record)
    columns = {name: list(cells) for name, cells in zip(header, zip(*rows))}
    return {name: _typed(x) if any(isinstance(cell, str) for cell in x) else x for name, x in columns.items()}


def estimates_table(record: Record) -> Columns:
    """Under the names that R's `tidy` has, with a column for each kind of stratum."""
    labels, cells = Labels(record), record.estimates
    keys = {name: key for key, names in record.about["rows"].items() for name in names}
    columns: Columns = {"term": list(cells), "estimate": list(map(central, cells.values()))}
    for column, field in (("std.error", "sd"), ("conf.low", "lower"), ("conf.high", "upper")):
        columns[column] = [cell[field] for cell in cells.values()]
    columns |= {"result": [keys[name] for name in cells], "label": list(map(labels, cells))}
    for axis in dict.fromkeys(axis for name in cells for axis in labels.cell(name)):
        title = labels.strata.get(axis, {}).get("title", axis)
        while title in columns:
            title += "_"
        columns[title] = _typed([labels.cell(name).get(axis) for name in cells])
    return columns


def in_brief(record: Record) -> dict[str, Any]:
    """The answer as sentences and a table, with what must be read beside it."""
    labels, interval = Labels(record), wording.interval_words(record)
    first = wording.row(record, labels, record.headline)
    answers = wording.answers(record) or [f"{first.label}: {first.middle} ({interval} {first.interval})"]
    rows = {row.name: list(row[:4]) for row in (first, *wording.headline_rows(record))}
    table = seasons.season_table(record) or [["Result", "Estimate", interval, "CV"], *rows.values()]
    doubts = [notice["message"] for notice in wording.notices(record) if notice["level"] != "note"]
    more = [f"These are the first {_MOST_SHOWN} of {len(table) - 1:,}."] * (len(table) > _MOST_SHOWN + 1)
    return {
        "sentences": [f"{line.rstrip('.')}." for line in (*answers, *wording.timing(record))],
        "table": table[: _MOST_SHOWN + 1],
        "after": [*more, *wording.below_rows(record), wording.verdict(record), *doubts],
        "titles": {key: labels.family(key) for key in record.about["rows"]},
    }
