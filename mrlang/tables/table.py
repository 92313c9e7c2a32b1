"""A table whose cells remember where they came from."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mrlang import limits
from mrlang.errors import Fault, InputError, Notice, Place, counted, error, listing, raise_all
from mrlang.tables import names
from mrlang.tables.account import Account, Entry, Shortfall, rows_text
from mrlang.tables.cells.dates import is_date, to_date
from mrlang.tables.cells.kinds import kind_of, numbers_of
from mrlang.tables.cells.numbers import Parsed, is_number
from mrlang.tables.cells.store import Cells, Typed, cell_text, cells_of, clean
from mrlang.tables.identity import Label
from mrlang.tables.names import meaning, normalise
from mrlang.tables.notes import option_advice

__all__ = ["Column", "Label", "Origin", "Table", "normalise"]

_MOST_FAULTS = 5
_LASTING_OPTIONS = ("missing", "blanks", "occasions", "states", "unseen", "overlap", "unit")
_LAST_DIGIT = 1e-15
# R's read.csv puts an X before a header that starts with a digit.
_R_DATE = r"^X(?=\d{1,4}\.(\d\d?\.\d{1,4}|[A-Za-z]{3,9}(\.\d{2,4})?)$)"


@dataclass(frozen=True, eq=False)
class Origin:
    """Where rows came from: their numbers in a file, a text for each, or the keys of their groups."""

    name: str
    rows: Any

    def describe(self, row: int) -> str:
        if isinstance(self.rows, np.ndarray):
            return f"{self.name}, row {self.rows[row]}"
        if isinstance(self.rows, Table):
            keys = (f"{self.rows.header(key)} {self.rows.text_at(row, key) or 'blank'}" for key in self.rows.columns)
            return f"{self.name}, {', '.join(keys)}"
        return str(self.rows[row])


@dataclass(frozen=True, eq=False)
class Column:
    """A view of some cells. `rows` is None for all of them, and -1 in it is a blank."""

    header: str
    cells: Cells
    rows: np.ndarray | None = None
    origin: Origin | None = None
    twin: str | None = None
    entry: Entry | None = None
    is_chosen: bool = False  # The user gave it its name, by an option or in a step.
    shortfalls: tuple[Shortfall, ...] = ()  # Those of the rows that a `group by` added up into it.

    def codes(self) -> np.ndarray:
        return self.cells.codes[:-1] if self.rows is None else self.cells.codes[self.rows]

    def used(self) -> np.ndarray:
        """The codes that occur."""
        return np.arange(self.cells.codes[-1]) if self.rows is None else np.flatnonzero(np.bincount(self.codes()))


class Table:
    """Named columns of equal length. Cells are converted when asked for, so a fault in an unused one is harmless."""

    def __init__(
        self,
        name: str,
        parts: Mapping[str, Column],
        origin: Origin,
        rows: np.ndarray,
        notices: Iterable[Notice] = (),
        accounts: Iterable[Account] = (),
    ) -> None:
        self.name, self.parts, self.columns = name, dict(parts), tuple(parts)
        self._origin, self._rows, self._notices = origin, rows, list(notices)
        self.accounts = tuple(dict.fromkeys(accounts))  # Of every file that went into it.
        self.facts: dict[str, str] = {}  # What was read from each column, as in "5,912 released".
        self.measured: set[str] = set()  # The columns whose numbers the model read.
        self.withheld: dict[str, InputError] = {}  # Why a column that could have been worked out was not.
        self._meanings: dict[str, list[str]] = {}

    @classmethod
    def of(cls, name: str, columns: Mapping[str, Any], origins: Sequence[str] | None = None) -> Table:
        """A table of values that are already typed. None and NaN are missing."""
        parts = {normalise(header): Column(header, cells_of(values)) for header, values in columns.items()}
        sizes = {len(values) for values in columns.values()}
        if len(sizes) > 1 or len(parts) < len(columns):
            raise ValueError(f"the columns of {name} differ in length or repeat a name")
        rows = np.arange(max(sizes, default=0))
        return cls(name, parts, Origin(name, rows + 1 if origins is None else tuple(origins)), rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self)} rows of {listing(self.columns)}>"

    @property
    def notices(self) -> tuple[Notice, ...]:
        notes = (
            Notice("table-reading", f"{(part.origin or self).name}, column `{part.header}`: {note}.", "note")
            for part in self.parts.values()
            for note in part.cells.notes
        )
        return tuple(dict.fromkeys([*self._notices, *notes]))

    def remark(self, *notices: Notice) -> None:
        self._notices.extend(notice for notice in notices if notice not in self._notices)

    def inherit(self, source: Table) -> None:
        """Carry on the notices and accounts of a table that went into this one."""
        self.remark(*source.notices)
        self.accounts = tuple(dict.fromkeys([*source.accounts, *self.accounts]))

    def use(self, column: str) -> Column:
        part = self.parts[column]
        if part.entry:
            part.entry.used = True
        return part

    def option(self, name: str) -> Any:
        """A read option of the file that the table came from, or None."""
        return next((account.options[name] for account in self.accounts if name in account.options), None)

    @property
    def choices(self) -> dict[str, Any]:
        """What the user settled about the table that its cells do not show, as plain data."""
        options = {name: value for name in _LASTING_OPTIONS if (value := self.option(name)) is not None}
        return {"options": options, "columns": [column for column, part in self.parts.items() if part.is_chosen]}

    def with_choices(self, choices: Mapping[str, Any]) -> Table:
        chosen = choices.get("columns", ())
        table = self.keeping({column: replace(part, is_chosen=column in chosen) for column, part in self.parts.items()})
        table.accounts += (Account(self.name, options=choices["options"]),) if choices.get("options") else ()
        return table

    @property
    def is_grouped(self) -> bool:
        """Whether its rows were made by `group by`, which makes none for a group with no records."""
        return isinstance(self._origin.rows, Table)

    def peek(self) -> Table:
        """The same table, to be looked at without any column counting as used."""
        return self.keeping({column: replace(part, entry=None) for column, part in self.parts.items()})

    def leave_out(self, unwanted: np.ndarray, why: str) -> Table:
        """The table without the rows where this mask is true, which its account then names."""
        if not unwanted.any():
            return self
        rows, rest = self._rows[unwanted], self.take(~unwanted)
        if isinstance(self._origin.rows, np.ndarray):
            text = rows_text(self._origin.rows[rows], why)
        else:
            text = f"{counted(len(rows), 'row')} ({why})"
        rest.accounts += (Account(self._origin.name, rows=(text,)),)
        return rest

    def header(self, column: str) -> str:
        return self.parts[column].header

    def find(self, name: str) -> str | None:
        """The column that a name means, if there is one."""
        key = normalise(name)
        if not self._meanings:
            for column in self.columns:
                self._meanings.setdefault(meaning(column), []).append(column)
        found = [key] if key in self.parts else self._meanings.get(meaning(key), [])
        if not found:
            return None
        rival = self.header(found[1]) if len(found) > 1 else self.parts[found[0]].twin
        if rival is not None:
            cause = f"two columns, `{self.header(found[0])}` and `{rival}`, could both be `{name}`."
            raise error(self.name, cause, "Rename or remove one of them.")
        return found[0]

    def require(self, name: str, place: Place | None = None) -> str:
        """As `find`. A reader that takes other words for a name goes through the matcher."""
        if found := self.find(name):
            return found
        key = normalise(name)
        if key in self.withheld:
            raise self.withheld[key]
        likely = names.likeliest(key, {column: part.header for column, part in self.parts.items()})
        fix = f"The columns here are: {listing(map(self.header, self.columns), 14)}. "
        fix += f"If it is one of them, {option_advice(f'column.{key}', 'Its header')}."
        if likely:
            header = self.header(likely)
            fix = f"Did you mean `{header}`? If it holds {names.what(key)}, {option_advice(f'column.{key}', header)}."
        raise error(place, f"{self.name} has no column `{name}`.", fix)

    def locate(self, row: int, column: str | None = None) -> str:
        where = self._origin.describe(self._rows[row])
        if column is None:
            return where
        part = self.parts.get(column)
        if part and part.origin and (position := row if part.rows is None else part.rows[row]) >= 0:
            where = part.origin.describe(position)
        return f"{where}, column `{part.header if part else column}`"

    def locate_all(self, rows: Sequence[int] | np.ndarray) -> str:
        """Several rows at once: "catch.csv, rows 4, 5 and 9 more"."""
        if len(rows) > 1 and isinstance(self._origin.rows, np.ndarray):
            return f"{self._origin.name}, rows {listing(self._origin.rows[self._rows[rows]].tolist())}"
        more = f" and {len(rows) - 4} more" if len(rows) > 4 else ""
        return "; ".join(self.locate(row) for row in rows[:4]) + more

    def text_at(self, row: int, column: str) -> str | None:
        part = self.parts[column]
        return cell_text(part.cells.at(int(row if part.rows is None else part.rows[row])))

    def refuse(self, wrong: np.ndarray, column: str, cause: str, fix: str) -> None:
        """Raise for the first few rows that are `wrong`, if any. `{}` in the cause stands for the cell."""
        rows = np.flatnonzero(wrong)[:_MOST_FAULTS]
        raise_all([Fault(self.locate(r, column), cause.replace("{}", self._shown(r, column)), fix) for r in rows])

    def _shown(self, row: int, column: str) -> str:
        text = " ".join((self.text_at(row, column) or "").split())
        return f"`{text[:60]}...`" if len(text) > 60 else f"`{text}`"

    def _values(self, column: str, parsed: Parsed, what: str, fix: str) -> np.ndarray:
        part = self.use(column)
        codes = part.codes()
        if parsed.bad.any() and (wrong := parsed.bad[codes]).any():
            first = int(wrong.argmax())
            if doubt := parsed.doubts.get(int(codes[first])):
                raise error(self.locate(first, column), *doubt)
            if parsed.doubts:
                wrong &= ~np.isin(codes, list(parsed.doubts))
            if self._shown(first, column).startswith("`="):
                fix = "This formula has no saved result. Open the workbook in a spreadsheet program and save it again."
            self.refuse(wrong, column, f"{{}} is not {what}.", fix)
        if parsed.note:
            part.cells.notes[parsed.note] = None
        return parsed.values.take(codes)

    def numbers(self, column: str) -> np.ndarray:
        fix = "Write a number alone, or leave the cell blank if it is unknown."
        values = self._values(column, numbers_of(self.parts[column].cells, column), "a number", fix)
        # A formula such as 1.1 * 100 leaves a rounding error in the last digit, which no spreadsheet shows.
        whole = np.rint(values)
        return np.where(np.abs(values - whole) < _LAST_DIGIT * np.abs(whole), whole, values)

    def counts(self, column: str) -> np.ndarray:
        fix = "Write a whole number, or leave the cell blank if it is unknown."
        values = self._values(column, self.parts[column].cells.numbers(whole=True), "a count", fix)
        # A spreadsheet's formula can leave a count a rounding error away from whole.
        counts = np.rint(values) + 0.0
        if (negative := counts < 0).any():
            self.refuse(negative, column, "the count {} is negative.", "Correct it, or leave it blank if unknown.")
        if (broken := np.abs(values - counts) > 1e-9).any():
            if re.fullmatch(r"\d+[.,]\d{3}", self.text_at(int(broken.argmax()), column) or ""):
                fix += f" If points separate thousands, {option_advice('decimal', ',')}."
            self.refuse(broken, column, "the count {} is not a whole number.", fix)
        if (large := counts > limits.COUNT).any():
            self.refuse(large, column, f"the count {{}} is above the limit of {limits.COUNT:,}.", "Check for a typo.")
        return counts

    def moments(self, column: str) -> np.ndarray:
        """Dates as days since 1970, with the clock time as a fraction."""
        fix = f"Write it like 2021-05-28. If the column holds days of the year, {option_advice('year', 2021)}."
        return self._values(column, self.parts[column].cells.moments, "a date", fix)

    def kind(self, column: str) -> str:
        """What the column's cells are, taken together: "number", "date" or "text"."""
        return kind_of(self.parts[column].cells, self.parts[column].used(), column)

    def labels(self, column: str) -> list[Label | None]:
        kind = self.kind(column)
        if kind == "text":
            return self._spelled_alike(column)
        if kind == "date":
            return [None if day != day else to_date(day) for day in self.moments(column).tolist()]
        return [None if x != x else int(x) if x.is_integer() else x for x in self.numbers(column).tolist()]

    def _spelled_alike(self, column: str) -> list[Label | None]:
        """In a file, every spelling of a label is read as its first."""
        part, texts = self.parts[column], self.texts(column)
        if part.origin is None:
            return list(texts)
        first: dict[Any, str] = part.cells.spellings
        if other := next((text for text in dict.fromkeys(texts) if text and first[text] != text), None):
            part.cells.notes[f"`{other}` was read as another spelling of `{first[other]}`"] = None
        return [first.get(text) for text in texts]

    def texts(self, column: str) -> list[str | None]:
        part = self.use(column)
        return part.cells.texts[part.codes()].tolist()

    def header_labels(self, columns: Sequence[str]) -> list[Label | None]:
        """Headers as labels, for a matrix. None where a header is neither a number nor a date."""
        headers = [clean(re.sub(_R_DATE, "", self.header(column))) for column in columns]
        labels: list[Label | None] = [None] * len(columns)
        for test in (is_number, is_date):
            chosen = [i for i, header in enumerate(headers) if test(header)]
            if chosen:
                part = Column("", Cells([headers[i] for i in chosen], self.parts[columns[0]].cells.style))
                origin = Origin(self.name, [f"{self.name}, header row"] * len(chosen))
                row = _Headers(self.name, {"date": part}, origin, np.arange(len(chosen)))
                for index, label in zip(chosen, row.labels("date")):
                    labels[index] = label
        return labels

    def take(self, rows: np.ndarray) -> Table:
        """The rows at these positions, or where this mask is true."""
        rows = np.asarray(rows)
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(np.intp)
        parts = self.parts_at(np.where(rows < 0, rows + len(self), rows))
        return Table(self.name, parts, self._origin, self._rows[rows], self._notices, self.accounts)

    def parts_at(self, rows: np.ndarray) -> dict[str, Column]:
        """Every column at these positions, where -1 gives a blank. No cell is copied."""
        views = {id(part.rows): part.rows for part in self.parts.values()}
        moved = {key: rows if view is None else np.append(view, -1)[rows] for key, view in views.items()}
        return {name: replace(part, rows=moved[id(part.rows)]) for name, part in self.parts.items()}

    def keeping(self, parts: Mapping[str, Column], name: str | None = None) -> Table:
        """The same rows with these columns."""
        return Table(name or self.name, parts, self._origin, self._rows, self.notices, self.accounts)

    def with_numbers(self, column: str, values: np.ndarray) -> Table:
        key = column if column in self.parts else normalise(column)
        header = self.header(key) if key in self.parts else column
        return self.keeping({**self.parts, key: Column(header, Typed(np.broadcast_to(values, len(self))))})

    def frame(self) -> pd.DataFrame:
        """Typed values under the normalised names. The headers of a matrix become ISO dates or plain numbers."""
        return self.peek()._frame()

    def _frame(self) -> pd.DataFrame:
        headers = self._attempt(self.header_labels, self.columns) or [None] * len(self.columns)
        data = {}
        for column, label in zip(self.columns, headers):
            values = self._attempt(self._series, column)
            name = self.header(column) if column[0].isdigit() else column
            data[name if label is None else str(label)] = self.texts(column) if values is None else values
        return pd.DataFrame(data)

    @staticmethod
    def _attempt(convert: Any, argument: Any) -> Any:
        """A column that no model reads must not stop the table from being shown."""
        try:
            return convert(argument)
        except InputError:
            return None

    def _series(self, column: str) -> Any:
        kind = self.kind(column)
        if kind == "text":
            return self.texts(column)
        values = self.moments(column) if kind == "date" else self.numbers(column)
        known = values[~np.isnan(values)]
        whole = bool(((known % 1 == 0) & (np.abs(known) < 1e15)).all())
        if kind == "date":
            return self.labels(column) if whole else np.rint(values * 86400).astype("datetime64[s]")
        if not whole:
            return values
        return values.astype(np.int64) if len(known) == len(values) else pd.array(values, dtype="Int64")


class _Headers(Table):
    """A header row turned on its side, so that it is parsed like a column."""

    def locate(self, row: int, column: str | None = None) -> str:
        return super().locate(row)
