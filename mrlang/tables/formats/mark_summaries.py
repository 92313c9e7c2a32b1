"""MARK's .inp files with a heading for each group: nests, a recovery matrix, or known fates by interval."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from mrlang.errors import error
from mrlang.tables.cells.store import cells_of
from mrlang.tables.formats.grid import check_size
from mrlang.tables.formats.sheet import open_account
from mrlang.tables.names import normalise
from mrlang.tables.table import Column, Origin, Table

HEADING = re.compile(r"(?i)\s*(nest\s+survival|recovery\s+matrix|known\s+fate)\s+group\s*=\s*(\d{1,4})\s*")
_NEST = ("FirstFound", "LastPresent", "LastChecked", "Fate", "count")
# A record's line in the file, and its numbers.
Record = tuple[int, list[float]]
Rows = Iterator[tuple[int, dict[str, Any]]]


def read_summaries(text: str, name: str) -> Table:
    """`text` has no comments, and starts with a heading."""
    groups: dict[int, list[Record]] = {}
    kinds, line = set(), 1
    for piece in text.split(";"):
        start, line = line + piece.count("\n", 0, len(piece) - len(piece.lstrip())), line + piece.count("\n")
        if heading := HEADING.fullmatch(piece):
            kinds.add(heading[1].split()[0].lower())
            if len(kinds) > 1 or int(heading[2]) in groups:
                raise error(
                    f"{name}, row {start}", "this heading repeats a group, or is of another kind.", "Correct it."
                )
            records = groups[int(heading[2])] = []
        elif piece.strip():
            try:
                records.append((start, [float(word) for word in piece.split()]))
            except ValueError:
                cause = "this record holds something other than numbers."
                raise error(f"{name}, row {start}", cause, "End each record with a semicolon.") from None
    read = {"nest": _nests, "recovery": _matrix, "known": _fates}[kinds.pop()]
    rows = [
        (line, row | ({"group": group} if len(groups) > 1 else {}))
        for group, records in groups.items()
        if records
        for line, row in read(records, name)
    ]
    headers = list(dict.fromkeys(header for _, row in rows for header in row))
    check_size(name, len(rows), len(headers))
    cells = {header: cells_of([row.get(header) for _, row in rows]) for header in headers}
    # The format itself says what these two are.
    parts = {normalise(x): Column(x, cells[x], is_chosen=x in ("count", "Fate")) for x in headers}
    return open_account(
        Table(name, parts, Origin(name, np.array([line for line, _ in rows], int)), np.arange(len(rows)))
    )


def _expect(record: Record, size: int, name: str, what: str) -> list[float]:
    line, numbers = record
    if len(numbers) != size:
        raise error(
            f"{name}, row {line}", f"this record has {len(numbers)} numbers, and needs {size}.", f"Give {what}."
        )
    return numbers


def _nests(records: list[Record], name: str) -> Rows:
    size = max(len(records[0][1]), len(_NEST))
    headers = [*_NEST, *(f"covariate{i + 1}" for i in range(size - len(_NEST)))]
    for record in records:
        yield (
            record[0],
            dict(zip(headers, _expect(record, size, name, "three days, the fate, a count and any covariates"))),
        )


def _matrix(records: list[Record], name: str) -> Rows:
    *cohorts, last = records
    released = _expect(last, len(cohorts), name, "the number released in each year, as the group's last record")
    years = len(cohorts[0][1])
    for year, record in enumerate(cohorts):
        found = _expect(record, years - year, name, "the recoveries of each year, from that of release to the last")
        by_year = {str(i + 1): count for i, count in enumerate([0.0] * year + found)}
        yield record[0], {"occasion": year + 1, "released": released[year], **by_year}


def _fates(records: list[Record], name: str) -> Rows:
    """The animals of each interval are taken as new ones, which gives the same likelihood."""
    for interval, record in enumerate(records):
        at_risk, died = _expect(record, 2, name, "the number at risk and the number that died")
        if not 0 <= died <= at_risk:
            raise error(f"{name}, row {record[0]}", "more died than were at risk.", "Give the number at risk first.")
        for fate, count in (("LL", at_risk - died), ("LD", died)):
            yield record[0], {"history": "0" * interval + fate + "0" * (len(records) - interval - 1), "count": count}
