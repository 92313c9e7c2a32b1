"""The data beside the estimates, with a row for each stratum. Results that have the same strata share a table."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from typing import Any

from mrlang.analysis.record import Record
from mrlang.report import wording
from mrlang.report.labels import Labels, capital, dated, noun, stem

Cell = tuple[str, ...]
# Data that have one more set of strata than a table are spread over its columns, if that takes no more than this.
_MOST_SPREAD = 8
# In columns of data: what fits across a page, and what a result takes with its interval.
_PAGE_WIDTH, _RESULT_WIDTH = 13, 3


@dataclass
class Column:
    """Of data."""

    title: str
    values: dict[Cell, float | None]
    is_count: bool

    @property
    def total(self) -> float:
        return sum(filter(None, self.values.values()))


@dataclass
class Sheet:
    strata: tuple[str, ...]
    data: list[Column] = field(default_factory=list)
    results: dict[str, dict[Cell, str]] = field(default_factory=dict)  # By a quantity's key, the name of each row.

    def cells(self, labels: Labels) -> list[Cell]:
        """Those that have anything to show, in the order of their strata."""
        columns: list[dict[Cell, Any]] = [*(column.values for column in self.data), *self.results.values()]
        found = list(dict.fromkeys(cell for column in columns for cell, x in column.items() if x is not None))
        places = [{x: i for i, x in enumerate(labels.strata.get(axis, {}).get("labels", []))} for axis in self.strata]
        return sorted(found, key=lambda cell: [place.get(label, 0) for place, label in zip(places, cell)])


def _sheet(sheets: list[Sheet], strata: list[str]) -> Sheet:
    if not (found := [sheet for sheet in sheets if set(sheet.strata) == set(strata)]):
        sheets.append(Sheet(tuple(strata)))
    return found[0] if found else sheets[-1]


def _results(record: Record, labels: Labels) -> list[Sheet]:
    """Parameters and times are left to the table of every estimate."""
    sheets: list[Sheet] = []
    headline = record.about["headline"]
    for key in sorted(record.about["rows"], key=lambda key: key not in headline):
        rows = {name: labels.cell(name) for name in record.about["rows"][key]}
        first = next(iter(rows), None)
        if first is None or not rows[first] or "median_stratum" in record.estimates[first]:
            continue
        if "." not in stem(key) or key in headline:
            sheet = _sheet(sheets, list(rows[first]))
            sheet.results[key] = {tuple(cell[axis] for axis in sheet.strata): name for name, cell in rows.items()}
    return sheets


def _spread(column: Column, strata: list[str], sheet: Sheet, labels: Labels) -> list[Column]:
    (extra,) = (axis for axis in strata if axis not in sheet.strata)
    parts: dict[str, dict[Cell, float | None]] = {}
    for cell, value in column.values.items():
        at = dict(zip(strata, cell))
        parts.setdefault(at[extra], {})[tuple(at[axis] for axis in sheet.strata)] = value
    return [Column(f"{column.title}, {labels.stratum(extra, x)}", part, column.is_count) for x, part in parts.items()]


def _home_for(strata: list[str], count: int, sheets: list[Sheet], labels: Labels) -> Sheet | None:
    """A table of estimates over whose columns `count` columns of data with these strata can be spread."""
    if any(set(sheet.strata) == set(strata) and sheet.results for sheet in sheets):
        return None
    for sheet in (sheet for sheet in sheets if sheet.results and set(sheet.strata) < set(strata)):
        extra = [axis for axis in strata if axis not in sheet.strata]
        if len(extra) == 1 and count * len(labels.strata[extra[0]]["labels"]) <= _MOST_SPREAD:
            return sheet
    return None


def _whole_sheets(record: Record) -> list[Sheet]:
    labels = Labels(record)
    found = _results(record, labels)
    tallies = [x for x in record.about.get("data_by_stratum", []) if set(x["strata"]) <= set(labels.strata)]
    for tally in tallies:
        strata = tally["strata"]
        values = dict(zip(itertools.product(*(labels.strata[axis]["labels"] for axis in strata)), tally["values"]))
        count = sum(other["strata"] == strata for other in tallies)
        if home := _home_for(strata, count, found, labels):
            home.data += _spread(Column(tally["title"], values, tally["is_count"]), strata, home, labels)
            continue
        sheet = _sheet(found, strata)
        order = [strata.index(axis) for axis in sheet.strata]
        values = {tuple(cell[i] for i in order): x for cell, x in values.items()}
        sheet.data.append(Column(tally["title"], values, tally["is_count"]))
    return found


def _in_parts(sheet: Sheet) -> list[Sheet]:
    parts = [Sheet(sheet.strata, sheet.data)]
    for key, names in sheet.results.items():
        last = parts[-1]
        if len(last.strata) + len(last.data) + _RESULT_WIDTH * (len(last.results) + 1) > _PAGE_WIDTH:
            parts.append(Sheet(sheet.strata))
        parts[-1].results[key] = names
    return parts


def sheets(record: Record) -> list[Sheet]:
    """For the report. A table that is too wide for a page is continued in others."""
    return [part for sheet in _whole_sheets(record) for part in _in_parts(sheet)]


def _datum(x: float | None) -> str:
    """As it was given, and not rounded like an estimate."""
    return "" if x is None else f"{x:,.0f}" if x == round(x) else f"{x:,.5g}" if abs(x) < 1e4 else f"{x:,.1f}"


def _estimate(record: Record, labels: Labels, name: str | None) -> tuple[str, str]:
    if name is None or wording.central(record.estimates[name]) is None:
        return "-" if name else "", ""
    return wording.cells(record.estimates[name], labels.kind(name).in_percent)[:2]


def _whole(record: Record, key: str) -> str | None:
    """The total that goes under a column of abundance."""
    name = key.replace("abundance", "total", 1)
    return (
        name if stem(key) == "abundance" and "total" in record.about["headline"] and name in record.estimates else None
    )


def shown(record: Record, sheet: Sheet) -> dict[str, Any]:
    """A table as text. A row has its labels, its data, and each result with its interval."""
    labels = Labels(record)
    rows = [
        (
            [dated(label, short=True) for label in cell],
            [_datum(column.values.get(cell)) for column in sheet.data],
            [_estimate(record, labels, names.get(cell)) for names in sheet.results.values()],
        )
        for cell in sheet.cells(labels)
    ]
    sums = [_datum(column.total) if column.is_count else "" for column in sheet.data]
    totals = [_estimate(record, labels, _whole(record, key)) for key in sheet.results]
    return {
        "strata": [capital(labels.title(axis)) for axis in sheet.strata],
        "data": [capital(noun(column.title)) for column in sheet.data],
        "results": [labels.family(key) for key in sheet.results],
        "rows": rows,
        "foot": (sums, totals) if any(middle for middle, _ in totals) else None,
    }


def as_one_table(record: Record) -> tuple[list[str], list[list[Any]]]:
    """For a spreadsheet, unrounded. The tables are stacked, and a row is blank in the columns of the others."""
    labels, found = Labels(record), _whole_sheets(record)
    # Columns are known by their part and their name, so that data called `survival` stay apart from the estimate.
    rows: list[dict[tuple[int, str, int], Any]] = []
    for sheet in found:
        titles = [column.title for column in sheet.data]
        for cell in sheet.cells(labels):
            axes = [labels.strata.get(axis, {}).get("title", axis) for axis in sheet.strata]
            row: dict[tuple[int, str, int], Any] = {(0, x, axes[:i].count(x)): cell[i] for i, x in enumerate(axes)}
            row |= {(1, x.title, titles[:i].count(x.title)): x.values.get(cell) for i, x in enumerate(sheet.data)}
            for key, names in ((key, names) for key, names in sheet.results.items() if cell in names):
                estimate = record.estimates[names[cell]]
                row[2, key, 0] = wording.central(estimate)
                row |= {(2, f"{key}_{end}", 0): estimate[end] for end in ("lower", "upper", "sd")}
            rows.append(row)
    columns = sorted(dict.fromkeys(column for row in rows for column in row), key=lambda column: column[0])
    header: list[str] = []
    for part, title, _ in columns:
        is_taken = part == 1 and any(other[0] == 2 and other[1] == title for other in columns)
        name = f"{title}_data" if is_taken else title
        while name in header:
            name += "_"
        header.append(name)
    return header or ["stratum"], [[row.get(column) for column in columns] for row in rows]
