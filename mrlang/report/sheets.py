"""Tables and estimates as spreadsheets."""

from __future__ import annotations

import datetime
from typing import Any

import pandas as pd

from mrlang import files
from mrlang.analysis.record import Record, central
from mrlang.tables.table import Table


def summary_table(record: Record) -> tuple[list[str], list[list[Any]]]:
    """It leads with the figure that is printed, and its interval."""
    fields = list(dict.fromkeys(["lower", "upper", *(field for cell in record.estimates.values() for field in cell)]))
    rows = [[name, central(cell), *(cell.get(field) for field in fields)] for name, cell in record.estimates.items()]
    return ["name", "reported", *fields], rows


def columns_of(table: Table) -> dict[str, list[Any]]:
    """Plain values, with None for blanks."""

    def plain(x: Any) -> Any:
        if pd.isna(x):
            return None
        return x.date() if isinstance(x, datetime.datetime) and x.time() == datetime.time() else x

    return {name: [plain(x) for x in column.tolist()] for name, column in table.frame().items()}


def table_csv(table: Table) -> str:
    columns = columns_of(table)
    return files.csv_text(list(columns), zip(*columns.values()))
