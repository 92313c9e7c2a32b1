"""Fast parsers for long Arrow arrays of regular cells. Each gives None unless it is sure of every cell."""

from __future__ import annotations

from typing import Any

import numpy as np
import pyarrow as pa

from mrlang.tables.cells.dates import FIRST, LAST, parse_dates, read_clock
from mrlang.tables.cells.numbers import MISSING, Parsed, Style


def _kernels() -> Any:
    # Loaded late, since small files never need it.
    import pyarrow.compute

    return pyarrow.compute


def _cast(texts: Any, kind: Any) -> np.ndarray | None:
    try:
        # A failing cast is slow, so a few cells go first.
        texts[:20].cast(kind)
        return texts.cast(kind).to_numpy()
    except pa.ArrowInvalid:
        return None


def encoded(texts: Any) -> tuple[np.ndarray, Any]:
    """A code for each cell of a chunked array, then one more for a blank; and the distinct cells."""
    # The chunks share one dictionary. Joining them in Arrow would compare it with itself for each.
    chunks = texts.dictionary_encode().chunks
    words = chunks[-1].dictionary if chunks else pa.array([], pa.string())
    return np.concatenate([*(chunk.indices.to_numpy() for chunk in chunks), [len(words)]], dtype=np.intp), words


def known(texts: Any) -> np.ndarray:
    """Which cells are not missing."""
    pc = _kernels()
    result = pc.binary_length(texts).to_numpy() > 4
    if result.all():
        return result
    short = pc.utf8_lower(pc.utf8_trim_whitespace(texts.filter(pa.array(~result))))
    result[~result] = ~pc.is_in(short, pa.array(sorted(MISSING))).to_numpy(zero_copy_only=False)
    return result


def numbers(texts: Any, style: Style) -> Parsed | None:
    values = _cast(texts, pa.float64())
    if values is None or not np.isfinite(values).all():
        return None
    pc = _kernels()
    unsure = style.decimal == "," or (not style.decimal and style.delimiter != ",")
    # A point is surely decimal if some cell has other than three digits after it.
    sure = not style.decimal and pc.any(pc.match_substring_regex(texts[:1000], r"\.(\d\d?|\d{4,})$")).as_py()
    if unsure and not sure and pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    return Parsed(values, np.zeros(len(values), bool))


def _iso(texts: Any) -> np.ndarray | None:
    """ISO dates and times, with no zone or with Z. Arrow would shift any other zone, and so perhaps the day."""
    pc = _kernels()
    zoned = texts[0].as_py().endswith("Z")
    if zoned and not pc.all(pc.ends_with(texts, "Z")).as_py():
        return None
    stamps = _cast(texts, pa.timestamp("ms", "UTC" if zoned else None))
    if stamps is None:
        return None
    days = stamps.view(np.int64) / 86_400_000
    return days if days.min() >= FIRST and days.max() < LAST else None


def moments(texts: Any, style: Style) -> Parsed | None:
    if (values := _iso(texts)) is not None:
        return Parsed(values, np.zeros(len(values), bool))
    # Timestamps may all differ, but their days and clock times repeat.
    pc = _kernels()
    pairs = pc.split_pattern(texts, " " if " " in texts[0].as_py() else "T", max_splits=1)
    if pc.min(pc.list_value_length(pairs)).as_py() < 2:
        return None
    codes, days = encoded(pc.list_element(pairs, 0))
    parsed, clocks = parse_dates(days.to_pylist(), style), pc.list_element(pairs, 1)
    if parsed.bad.any():
        return None
    times = _iso(pc.binary_join_element_wise("1970-01-01 ", clocks, ""))
    if times is None:
        which, clocks = encoded(clocks)
        times = np.array([read_clock(text) for text in clocks.to_pylist()]).take(which[:-1])
    values = parsed.values.take(codes[:-1]) + times
    return Parsed(values, np.zeros(len(values), bool), note=parsed.note) if (values < LAST).all() else None
