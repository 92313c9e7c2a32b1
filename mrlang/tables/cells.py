"""The cells of one column. Each distinct cell is parsed once, and only when the column is used."""

from __future__ import annotations

import datetime
import math
from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from mrlang.tables.dates import STAMP, moment, moment_text, parse_dates, read_clock
from mrlang.tables.numbers import MISSING, Parsed, Style, number_text, parse_numbers

# Above this many distinct cells, Arrow's kernels repay the cost of loading them.
_MANY = 5_000
_PLAIN_STYLE = Style()


def clean(cell: object) -> object:
    """A cell as stripped text, a float, a date, or None if it is missing."""
    if isinstance(cell, str):
        text = cell.strip().strip("\u200b\ufeff")
        return None if len(text) < 5 and text.lower() in MISSING else text
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return None
    if isinstance(cell, bool | np.bool_):
        return "true" if cell else "false"
    if isinstance(cell, int | np.integer) and abs(int(cell)) >= 10**15:
        return str(cell)
    if isinstance(cell, int | float | Decimal | np.integer | np.floating):
        return None if math.isnan(cell) else float(cell)
    if isinstance(cell, np.datetime64):
        return clean(pd.Timestamp(cell))
    if isinstance(cell, pd.Period):
        return cell.start_time
    return cell if isinstance(cell, datetime.date) else str(cell)


def cell_text(cell: object) -> str | None:
    if isinstance(cell, float):
        return number_text(cell)
    if isinstance(cell, datetime.date):
        return moment_text(moment(cell))
    return None if cell is None else str(cell)


class Cells:
    """Cells as they came, in a list or an Arrow array of text.

    `codes` points each row at its place in `distinct`. Both end with an extra missing cell, so row -1 is a blank.
    """

    kind = ""
    # The starts of the periods that the cells were sorted into, if they were. Those are the strata, however uneven.
    periods: tuple = ()

    def __init__(self, source: Any, style: Style = _PLAIN_STYLE) -> None:
        self.source, self.style = source, style
        self.notes: dict[str, None] = {}
        self._numbers: dict[bool, Parsed] = {}

    @cached_property
    def _factors(self) -> tuple[np.ndarray, Any]:
        if isinstance(self.source, pa.ChunkedArray):
            encoded = self.source.dictionary_encode().combine_chunks()
            return np.append(encoded.indices.to_numpy(), len(encoded.dictionary)), encoded.dictionary
        seen: dict[object, int] = {}
        codes = [seen.setdefault(cell if type(cell) is str else clean(cell), len(seen)) for cell in self.source]
        return np.array([*codes, len(seen)], np.intp), list(seen)

    @property
    def codes(self) -> np.ndarray:
        return self._factors[0]

    @cached_property
    def distinct(self) -> list[object]:
        raw = self._factors[1]
        return [*map(clean, raw if isinstance(raw, list) else raw.to_numpy(zero_copy_only=False)), None]

    def cell(self, code: int) -> object:
        raw = self._factors[1]
        return None if code == len(raw) else clean(raw[code] if isinstance(raw, list) else raw[code].as_py())

    @cached_property
    def texts(self) -> np.ndarray:
        return np.array([cell if type(cell) is str else cell_text(cell) for cell in self.distinct], object)

    def numbers(self, whole: bool) -> Parsed:
        if whole not in self._numbers:
            self._numbers[whole] = self._many_numbers() or parse_numbers(self.distinct, self.style, whole)
        return self._numbers[whole]

    @cached_property
    def moments(self) -> Parsed:
        return self._many_moments() or parse_dates(self.distinct, self.style)

    def _many(self, pattern: str) -> tuple[np.ndarray, Any] | None:
        """Which of many distinct cells match, and those cells, provided that all the others are missing."""
        raw = self._factors[1]
        if isinstance(raw, list) or len(raw) < _MANY:
            return None
        import pyarrow.compute as pc

        matches = pc.match_substring_regex(raw, pattern)
        mask = np.append(matches.to_numpy(zero_copy_only=False), False)
        return (
            (mask, raw.filter(matches)) if all(self.cell(i) is None for i in np.flatnonzero(~mask).tolist()) else None
        )

    def _many_numbers(self) -> Parsed | None:
        points = self.style.decimal == "." or (not self.style.decimal and self.style.delimiter != ";")
        found = self._many(r"^-?[0-9]{1,15}(\.[0-9]+)?(e-[0-9]{1,2})?$" if points else r"^-?[0-9]{1,15}$")
        if not found:
            return None
        values = np.full(len(found[0]), np.nan)
        values[found[0]] = found[1].cast(pa.float64()).to_numpy()
        return Parsed(values, np.zeros(len(values), bool))

    def _many_moments(self) -> Parsed | None:
        """Timestamps may all differ, but their days and clock times repeat."""
        found = self._many(STAMP)
        if not found:
            return None
        import pyarrow.compute as pc

        mask, stamps = found
        if pc.all(pc.match_substring_regex(stamps, r"^[0-9-]{9}[0-9][T ][0-9]")).as_py():
            raw = stamps.cast(pa.binary())
            parts = [pc.binary_slice(raw, *span).cast(pa.string()) for span in ((0, 10), (11, 80))]
        else:
            parts = pc.extract_regex(stamps, STAMP).flatten()
        days, clocks = (Cells(pa.chunked_array([part]), self.style) for part in parts)
        times = np.array([read_clock(text or "") for text in clocks.texts])
        values = np.full(len(mask), np.nan)
        values[mask] = (days.moments.values[days.codes] + times[clocks.codes])[:-1]
        bad = mask & np.isnan(values)
        return None if bad.any() else Parsed(values, bad, note=days.moments.note)


class Typed(Cells):
    """Numbers or moments that need no parsing."""

    def __init__(self, values: np.ndarray, kind: str = "number", style: Style = _PLAIN_STYLE) -> None:
        super().__init__(np.append(np.asarray(values, float), np.nan), style)
        self.kind = kind

    @cached_property
    def codes(self) -> np.ndarray:
        return np.arange(len(self.source))

    def cell(self, code: int) -> object:
        value = float(self.source[code])
        return None if math.isnan(value) else moment_text(value) if self.kind == "date" else value

    @cached_property
    def distinct(self) -> list[object]:
        return [self.cell(code) for code in range(len(self.source))]

    def numbers(self, whole: bool) -> Parsed:
        return Parsed(self.source, ~np.isnan(self.source) if self.kind == "date" else np.isinf(self.source))

    @cached_property
    def moments(self) -> Parsed:
        if self.kind == "date":
            return Parsed(self.source, np.zeros(len(self.source), bool))
        distinct, codes = np.unique(self.source, return_inverse=True)
        parsed = parse_dates([clean(value) for value in distinct.tolist()], self.style)
        return Parsed(parsed.values[codes], parsed.bad[codes])


def cells_of(values: Sequence | np.ndarray | pd.Series, style: Style = _PLAIN_STYLE) -> Cells:
    """Hold values that came from Python."""
    if isinstance(values, pd.Series):
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            values = values.dt.tz_localize(None)
        if isinstance(values.dtype, pd.StringDtype):
            return Cells(pa.chunked_array([values.fillna("").to_numpy(object)], pa.string()), style)
        values = values.to_numpy() if isinstance(values.dtype, np.dtype) else values.to_numpy(object)
    if isinstance(values, np.ndarray):
        if values.dtype.kind == "f" or (values.dtype.kind in "iu" and np.abs(values).max(initial=0) < 10**15):
            return Typed(values, "number", style)
        if values.dtype.kind == "M":
            return Typed((values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"), "date", style)
        return Cells(values.astype(str).tolist() if values.dtype.kind == "m" else values.tolist(), style)
    return Cells(list(values), style)
