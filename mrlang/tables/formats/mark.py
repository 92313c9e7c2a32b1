"""Program MARK's .inp files: a history, a count for each group, any covariates, and a semicolon."""

from __future__ import annotations

import re

import numpy as np

from mrlang import limits
from mrlang.errors import error
from mrlang.tables.cells.store import Cells, Typed
from mrlang.tables.formats.grid import check_size
from mrlang.tables.formats.mark_summaries import HEADING, read_summaries
from mrlang.tables.formats.sheet import open_account
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Column, Origin, Table

_EXAMPLE = "Each record is a history, a count for each group and a semicolon, as in `0110 3 0;`."
_SHORTEN = "List each history once, with its count, or give the histories as CSV."
_HEAD_BYTES = 10_000
_FEW_RECORDS = 3
_MOSTLY = 0.9
_HISTORY = re.compile(r"[0-9A-Za-z.]+")
# The statements of the program RELEASE, which MARK passes over.
_STATEMENT = re.compile(r"(?im)(?:^|(?<=;))[ \t]*(glabel|proc)\b[^;]{0,500};")
_NUMBER = re.compile(r"[+-]?(\d{1,20}\.?\d*|\.\d+)([eE][+-]?\d{1,2})?", re.ASCII)


def _without_comments(text: str, name: str) -> str:
    kept, position = [], 0
    while (start := text.find("/*", position)) >= 0:
        end = text.find("*/", start + 2)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise error(f"{name}, row {line}", "this comment is never closed.", "End it with `*/`.")
        kept += [text[position:start], " ", "\n" * text.count("\n", start, end)]
        position = end + 2
    return "".join([*kept, text[position:]])


def _records(text: str, name: str) -> tuple[list[list[str]], list[int]]:
    records: list[list[str]] = []
    lines, line = [], 1
    pieces = _STATEMENT.sub(lambda found: "\n" * found[0].count("\n"), text).split(";")
    for piece in pieces:
        if words := piece.split(None, limits.COLUMNS):
            start = line + piece.count("\n", 0, piece.index(words[0]))
            if problem := _problem(words, records[0] if records else words, piece):
                raise error(f"{name}, row {start}", problem, _EXAMPLE)
            if (len(words) - 1) * max(len(pieces) - 1, 1) > limits.MARK_NUMBERS:
                cause = f"the records hold more than {limits.MARK_NUMBERS:,} numbers, which is the limit."
                raise error(name, cause, _SHORTEN)
            records.append(words)
            lines.append(start)
        line += piece.count("\n")
    return records, lines


def _problem(words: list[str], first: list[str], piece: str) -> str | None:
    size = len(words[0])
    if not _HISTORY.fullmatch(words[0]):
        return f"`{words[0][:40]}` is not a capture history of digits, letters and dots."
    if size == 1 and len(words) > 3:
        return "this history seems to have spaces in it."
    runs_on = "\n" in piece.strip() and any(
        len(word) == size > 2 and _HISTORY.fullmatch(word) for word in re.findall(r"\n[ \t]*(\S+)", piece.strip())
    )
    if runs_on:
        return "this record does not end with a semicolon."
    if len(words) == 1:
        return "this history has no count after it."
    if len(words) != len(first):
        return f"this record has {len(words) - 1} numbers after its history, but the first has {len(first) - 1}."
    if size != len(first[0]):
        return f"this history has {size} occasions, but the first has {len(first[0])}."
    wrong = next((word for word in words[1:] if not _NUMBER.fullmatch(word)), None)
    return wrong and f"`{wrong[:40]}` is not a number."


def is_mark(data: bytes) -> bool:
    """Whether a file with another ending than .inp holds MARK's records."""
    head = re.sub(rb"(?s)/\*.*?\*/", b" ", data[:_HEAD_BYTES])
    head = re.sub(_STATEMENT.pattern.encode(), b" ", head)
    if re.match(HEADING.pattern.encode() + b";", head):
        return True
    return re.match(rb"\s*[0-9A-Z.]{2,}([ \t]+-?[\d.]+)+[ \t]*;[ \t]*(\n|$)", head) is not None


def read_mark(data: bytes, name: str, groups: int | None) -> Table:
    """A row for each history and group, with any covariates as `covariate1`, `covariate2` and so on."""
    if len(data) > limits.MARK_BYTES:
        raise error(name, f"the file is larger than {limits.MARK_BYTES // 10**6} MB, which is the limit.", _SHORTEN)
    if HEADING.fullmatch((text := _without_comments(data.decode(), name)).partition(";")[0]):
        return read_summaries(text, name)
    records, lines = _records(text, name)
    check_size(name, len(records), len(records[0]) if records else 1)
    numbers = np.array([record[1:] for record in records] or np.empty((0, 1)), float)
    groups = groups or _count_groups(name, records, numbers)
    if groups > numbers.shape[1]:
        raise error(name, f"there are not {groups} counts after each history.", "Correct the `groups` option.")
    counts = numbers[:, :groups]
    if (wrong := ((counts % 1 != 0) | (np.abs(counts) > limits.COUNT)).any(axis=1)).any():
        cause = "a count here is too large, or not a whole number."
        raise error(f"{name}, row {lines[wrong.argmax()]}", cause, _EXAMPLE)
    rows, group = np.nonzero(counts)
    columns = [
        Column("history", Cells([record[0] for record in records]), rows),
        Column("count", Typed(counts[rows, group])),
        *([Column("group", Typed(group + 1))] if groups > 1 else []),
        *(Column(f"covariate{i}", Typed(values), rows) for i, values in enumerate(numbers.T[groups:], 1)),
    ]
    return open_account(Table(name, {part.header: part for part in columns}, Origin(name, np.array(lines, int)), rows))


def _count_groups(name: str, records: list[list[str]], numbers: np.ndarray) -> int:
    """The format does not say where the counts end and the covariates begin. A decimal point shows a covariate."""
    measured = (numbers % 1 != 0).any(axis=0)
    if records and "." not in records[0][1]:
        measured |= ["." in word for word in records[0][1:]]
    groups = max(1, int(np.append(measured, True).argmax()))
    counts = np.abs(numbers[:, :groups])
    if len(records) <= _FEW_RECORDS:
        return groups
    # Counts by group list each history once. Records that repeat one are told apart by something else.
    repeats = len({record[0] for record in records}) < len(records)
    for fewer in range(1, groups):
        animals, rest = counts[:, :fewer].sum(axis=1), counts[:, fewer:].sum(axis=1)
        # A record may be switched off with counts of 0.
        is_single = (animals <= 1).all() and animals.mean() > _MOSTLY
        if rest.any() and (is_single or (repeats and (animals > 0).mean() > _MOSTLY)):
            cause = f"the numbers after each history could be {groups} groups, or {fewer} and then covariates."
            raise error(name, cause, f"Say how many groups there are: {option_advice('groups', fewer)}.")
    return groups
