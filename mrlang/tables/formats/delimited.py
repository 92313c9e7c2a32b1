"""Text files: their encoding, their delimiter and their rows."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from mrlang import limits
from mrlang.errors import Notice, error
from mrlang.tables.cells.numbers import is_number
from mrlang.tables.formats.grid import Grid, check_size
from mrlang.tables.notes import note, option_advice

# Up to this size the csv module is done before Arrow has started.
SMALL_BYTES = 100_000
_HEAD_BYTES = 100_000
_LINE_BYTES = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def to_utf8(data: bytes, name: str, encoding: str | None) -> tuple[bytes, list[Notice]]:
    """The text in UTF-8, with no byte-order mark and with plain newlines."""
    notices = []
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and 4 * data.count(0, 0, 400) > len(data[:400]):
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    if encoding or not data.isascii():
        # Refuse too many rows before decoding makes copies of them.
        _count_lines(data, name)
        try:
            text = data.decode(encoding or "utf-8")
            data = text.encode() if encoding else data
        except UnicodeError:
            fix = f"Save it as CSV UTF-8, or name its encoding: {option_advice('encoding', 'cp1250')}."
            if encoding:
                raise error(name, f"the file is not valid {encoding} text.", fix) from None
            data = _from_windows(data)
            notices.append(note(f"{name} is not UTF-8, so it was read as Windows-1252. If accents look wrong: {fix}"))
    data = data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\x00")
    if b"\x00" in data:
        line = data.count(b"\n", 0, data.index(0)) + 1
        cause = "there is a NUL byte here, so this is not a text file, or it is damaged."
        raise error(f"{name}, row {line}", cause, "Save the table again as CSV or .xlsx.")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notices


def _from_windows(data: bytes) -> bytes:
    """Text that is not UTF-8. If most of its accents are, only the stray bytes are from a code page."""
    text = data.decode(errors="surrogateescape")
    sample = re.sub(r"[\x00-\x7f]+", "", text[:_HEAD_BYTES])
    if 2 * len(re.findall("[\udc80-\udcff]", sample)) > len(sample) and not data.startswith(codecs.BOM_UTF8):
        return data.decode("cp1252", "replace").encode()
    return text.translate({0xDC00 + i: bytes([i]).decode("cp1252", "replace") for i in range(128, 256)}).encode()


def _count_lines(data: bytes, name: str) -> int:
    # NumPy counts several times faster than bytes.count.
    blocks = (np.frombuffer(memoryview(data)[i : i + 2**20], np.uint8) for i in range(0, len(data), 2**20))
    lines = sum(int(np.count_nonzero(block == ord("\n"))) for block in blocks) + (not data.endswith(b"\n"))
    check_size(name, lines, 1)
    return lines


def read_delimited(data: bytes, name: str) -> Grid:
    lines = _count_lines(data, name)
    for start in range(0, len(data) - _LINE_BYTES, _LINE_BYTES):
        if data.find(b"\n", start, start + _LINE_BYTES) < 0:
            line = data.count(b"\n", 0, start) + 1
            cause = f"this row is over 1 MB long: too much for {limits.COLUMNS:,} columns, which is the limit."
            raise error(f"{name}, row {line}", cause, "Check that the file is a table with a line for each row.")
    head = data[:_HEAD_BYTES].decode(errors="ignore")
    if declared := re.match(r'"?sep=([,;|\t])"?[,;\t]*\n', head):
        delimiter, data = declared[1], data[declared.end() - 1 :]
    else:
        delimiter = _sniff(head)
    if delimiter == " ":
        data = re.sub(rb"(?m)^ +|(?<! ) +$", b"", data)
    if len(data) > SMALL_BYTES and delimiter != " ":
        return _read_large(data, name, delimiter, lines)
    records = [(line, row) for line, row in _records(io.StringIO(data.decode()), name, delimiter) if any(row)]
    return Grid.of(name, [row for _, row in records], [line for line, _ in records], delimiter)


def _sniff(head: str) -> str:
    """The delimiter that splits most lines into the same number of cells."""
    lines = [line for line in head.split("\n", 80)[:80] if line.strip() and not line.startswith("#")]
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    scores = {}
    for delimiter in "\t;,|":
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        scores[delimiter] = counts.total() + max(counts.values(), default=0)
    best = max(scores, key=scores.__getitem__)
    if scores[best]:
        return best if 2 * scores[best] >= len(lines) else ","
    rows = [line.split() for line in lines]
    aligned = len(rows) > 1 and len({len(row) for row in rows}) == 1 and len(rows[0]) > 1
    return " " if aligned and any(map(is_number, rows[1])) else ","


def _records(lines: Iterable[str], name: str, delimiter: str, first: int = 1) -> Iterator[tuple[int, list[str]]]:
    # Padding after a closing quote is harmless, but the strict reader would refuse it.
    padding = re.compile(rf'(?<=")[ ]+(?=[{delimiter}\n]|$)' if delimiter != " " else "$^")
    tidy = (padding.sub("", text) if '" ' in text else text for text in lines)
    reader = csv.reader(tidy, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = first
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + first
    except csv.Error:
        cause = "a quotation mark opens a cell here and is not closed at the cell's end, or the cell is far too long."
        raise error(
            f"{name}, row {line}", cause, 'Close or remove the quote. Inside quotes, write a quote as "".'
        ) from None


def _read_large(data: bytes, name: str, delimiter: str, line_count: int) -> Grid:
    """Arrow splits the rows of the usual width. The others (titles, notes, faults) go through the csv module."""
    from pyarrow import csv as arrow_csv

    def records() -> Iterator[tuple[int, list[str]]]:
        return _records(io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="\n"), name, delimiter)

    for text in islice(io.BytesIO(data), 200):
        check_size(name, 1, text.count(delimiter.encode()) // 2)
    width = max(1, Counter(len(row) for _, row in islice(records(), 200)).most_common(1)[0][0])
    check_size(name, line_count, width)
    odd: dict[int, str] = {}
    widest = width

    def set_aside(row: Any) -> str:
        nonlocal widest
        widest = max(widest, row.actual_columns)
        if widest > limits.COLUMNS or widest * line_count > limits.TABLE_CELLS + widest:
            return "error"
        odd[row.number - 1] = row.text
        return "skip"

    headers = [str(i) for i in range(width)]

    def split(threads: bool) -> Any:
        parsing = arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in data, ignore_empty_lines=False)
        if not threads:
            parsing.invalid_row_handler = set_aside
        reading = arrow_csv.ReadOptions(column_names=headers, use_threads=threads)
        types = arrow_csv.ConvertOptions(column_types=dict.fromkeys(headers, pa.string()), check_utf8=False)
        try:
            return arrow_csv.read_csv(pa.BufferReader(data), reading, parsing, types)
        except pa.ArrowException:
            check_size(name, line_count, widest)
            return None

    # Arrow numbers the rows that it sets aside only when it runs on one thread.
    body = split(threads=True) or split(threads=False)
    count = -1 if body is None else len(body) + len(odd)
    lines = np.arange(1, count + 1, dtype=np.int32)
    if count != line_count or f'{delimiter} "'.encode() in data[:_HEAD_BYTES]:
        # A quoted cell spans lines, or a quote is not closed, which Arrow would pass over.
        lines = np.fromiter((line for line, _ in records()), int)
        if len(lines) != count or f'{delimiter} "'.encode() in data[:_HEAD_BYTES]:
            return Grid.of(name, [row for _, row in records()], lines.tolist(), delimiter)
    assert body is not None
    columns, widths = body.columns, np.full(count, width, np.int16)
    if odd:
        rows = [next(_records([text], name, delimiter, lines[i]))[1] for i, text in odd.items()]
        widths[list(odd)] = [len(row) for row in rows]
        order = np.argsort(np.concatenate([np.delete(np.arange(count), list(odd)), list(odd)]), kind="stable")
        columns += [pa.chunked_array([pa.repeat("", len(body))])] * (widest - width)
        for i, cells in enumerate(columns):
            extra = pa.array([row[i] if i < len(row) else "" for row in rows], pa.string())
            columns[i] = pa.chunked_array([*cells.chunks, extra]).take(order)
    return Grid(columns, lines, widths, delimiter)
