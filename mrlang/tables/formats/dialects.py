"""The habits of other programs' files, each declared once: how to know it, and how to put it in the usual form."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mrlang.tables.names import is_time
from mrlang.tables.notes import note
from mrlang.tables.options import renamed
from mrlang.tables.roles import numbers_in
from mrlang.tables.table import Table

_HEAD_BYTES = 10_000


@dataclass(frozen=True)
class TextDialect:
    """A habit that must be undone before the text is split into cells."""

    name: str
    start: bytes  # A pattern for the start of such a file.
    rewrite: Callable[[bytes], bytes]


def _without_comments(data: bytes) -> bytes:
    """RMark's files are often MARK's records under a header, with their comments and semicolons."""
    data = re.sub(rb"(?s)/\*.{0,1000}?\*/[ \t]*", lambda found: b"\n" * found[0].count(b"\n"), data)
    return re.sub(rb"(?m)[ \t]*;?[ \t]*$", b"", data)


def _with_a_header_for_row_names(data: bytes) -> bytes:
    """R's `write.table` starts each row with its name, and gives that column no header."""
    header, first = data[:_HEAD_BYTES].split(b"\n")[:2]
    between = re.sub(rb'^("[^"]*"|\d+)', b"", first)[:1]
    cells = [len(re.sub(rb'"[^"]*"', b"x", line).strip().split(between)) for line in (header, first)]
    return b'"row"' + between + data if cells[1] == cells[0] + 1 else data


_TEXT = (
    TextDialect("a Markdown block", rb"\s*```", lambda data: re.sub(rb"(?m)^```.*$", b"", data)),
    TextDialect("RMark", rb'(?s)(\s*/\*.*?\*/)*+\s*"?ch"?[ \t][^\n,]*\n', _without_comments),
    TextDialect("R's write.table", rb'"[^\n]*"\n"[^"\n]*"[ \t,;]', _with_a_header_for_row_names),
    TextDialect(
        "R's write.table with no quotes",
        rb"ch\b[^\n]*\n1[ \t,;][\w.]{2,}[^\n]*\n2[ \t,;]",
        _with_a_header_for_row_names,
    ),
)


def plain_text(data: bytes) -> bytes:
    for dialect in _TEXT:
        if re.match(dialect.start, data[:_HEAD_BYTES]):
            data = dialect.rewrite(data)
    return data


@dataclass(frozen=True)
class HeaderDialect:
    """A program's own headers. A table with a header that matches `sign` is in this dialect."""

    name: str
    roles: dict[str, str]  # A pattern for a header as it is written, and its column's name.
    sign: str


_HEADERS = (
    HeaderDialect(
        "E-SURGE's headed format",
        {
            r"H:": "history",
            r"H:\D*(\d+)": r"occasion\1",
            r"S:.*": "count",
            r"RC:.*": "lost",
            r"\$?COV:(\w+)": r"\1",
        },
        sign="H:.*",
    ),
)


def plain_headers(table: Table) -> Table:
    for dialect in _HEADERS:
        new_names = {
            column: [found.expand(name).lower()]
            for column, part in table.parts.items()
            for pattern, name in dialect.roles.items()
            if (found := re.fullmatch(pattern, part.header))
        }
        # Counts for several groups have no one name.
        uses = Counter(name for (name,) in new_names.values())
        new_names = {column: names for column, names in new_names.items() if uses[names[0]] == 1}
        if any(re.fullmatch(dialect.sign, part.header) for part in table.parts.values()):
            table = renamed(table, new_names)
            table.remark(note(f"{table.name} was read as {dialect.name}."))
    return _without_rs_prefix(table)


def _without_rs_prefix(table: Table) -> Table:
    """R's `read.csv` heads the strata 20, 21 as `X20`, `X21`. Unlike lags, each is empty for all later releases."""
    prefixed = [c for c, part in table.parts.items() if re.fullmatch(r"X\d{1,6}", part.header) and c[1:].isdecimal()]
    numbered = {column: int(column[1:]) for column in prefixed if column[1:] not in table.parts}
    labels = numbers_in(table, table.columns[0]) if len(numbered) > 1 else None
    if labels is None or not is_time(table.columns[0]) or 0 in numbered.values():
        return table
    columns = {number: numbers_in(table, column) for column, number in numbered.items()}
    counts = {number: values for number, values in columns.items() if values is not None}
    is_early = any((values[labels > number] > 0).any() for number, values in counts.items())
    is_among = min(numbered.values()) in labels
    if (
        is_early
        or not is_among
        or not any((values[labels > np.nanmin(labels)] > 0).any() for values in counts.values())
    ):
        return table
    bare = {column: replace(table.parts[column], header=column[1:]) for column in numbered}
    return table.keeping({c[1:] if c in bare else c: bare.get(c, part) for c, part in table.parts.items()})
