"""Split a study by a column, so that no row of one season reaches the fit of another.

Each table is cut at the first place where its rows can be told apart: in its file, or at the step that makes the
column. Whatever is made from it is then made afresh for each part. A table that cannot be cut is shared, and that is
said.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mrlang.errors import InputError, Notice, error, listing, suggest
from mrlang.experiments.lineage import Lineage
from mrlang.language.loading.source import Source
from mrlang.syntax import tree as t
from mrlang.tables.labels import order_labels, show
from mrlang.tables.names import COUNT, DAY_OF_YEAR, WEEK, meaning, normalise
from mrlang.tables.table import Label, Table

_YEAR = re.compile(r"(19[5-9]|20\d)\d([-/]\d{2,4})?")
# Two names this alike may be one word misspelt or shortened.
_ALIKE = 0.65
# Dates that reach over more days than this are not those of one season.
_SEASON_DAYS = 330


@dataclass(frozen=True)
class _Cut:
    """A table as it stands after `steps`, with the label of each row. The `later` steps follow the cut."""

    table: Table
    column: str
    labels: list[Label | None]
    steps: tuple[t.Step, ...] = ()
    later: tuple[t.Step, ...] = ()

    @property
    def texts(self) -> np.ndarray:
        return np.array([show(label) for label in self.labels], dtype=object)


class Split:
    """`source` has its files read. The tables named in `shared` are left whole, without a word."""

    def __init__(self, source: Source, by: str, shared: Collection[str]) -> None:
        self._source, self._by, self._lineage = source, by, Lineage(source)
        self._cuts: dict[str, _Cut] = {}
        self.notices: list[Notice] = []
        for name in (name for name in self._lineage.in_order() if name not in shared):
            if cut := self._find_cut(name):
                self._cuts[name] = cut
        if not self._cuts:
            known = [column for table in source.tables.values() for column in table.columns]
            fix = f"{suggest(by, known, 'columns')} A step in the study can make it, as in `year = year(date)`."
            raise error("--by", f"no table has a column `{by}`.", fix)
        self.labels = self._all_labels()
        for name, table in source.tables.items():
            if name not in shared and self._reaches_whole(name):
                self._settle(name, table)
        self._rows = {name: cut.texts for name, cut in self._cuts.items()}

    def part(self, label: str) -> Source:
        tables = dict(self._source.tables)
        for name in (name for name in self._lineage.in_order() if name in self._cuts):
            cut, rows = self._cuts[name], np.flatnonzero(self._rows[name] == label)
            tables[name] = self._remake(name, cut, rows, tables) if cut.steps else cut.table.take(rows)
            if not len(rows):
                message = (
                    f"{cut.table.name} has no row for {self._by} {label}. Check that it is spelled the same there."
                )
                tables[name].remark(Notice("no-rows", message))
        # Settings that only the steps above use would otherwise seem to have no effect.
        prepared = self._source.prepared or any(cut.steps for cut in self._cuts.values())
        return replace(self._source, tables=tables, prepared=prepared)

    def _remake(self, name: str, cut: _Cut, rows: np.ndarray, tables: Mapping[str, Table]) -> Table:
        """Run a table's steps with a `where` at the cut. A table that is joined before the cut is joined whole."""
        place = self._lineage.derived[name].place
        value = cut.labels[rows[0]] if len(rows) else None
        literal = t.Literal(place, show(value), float(value) if isinstance(value, int) else value)
        sides: tuple[t.Expression, ...] = (t.Name(place, cut.column, cut.column), literal)
        if value is None:
            sides = (t.Literal(place, "0", 0.0), t.Literal(place, "1", 1.0))
        where = t.Where(place, t.Operation(place, f"{self._by} == {show(value)}", "==", sides))
        joined = (step.table.name for step in cut.steps if isinstance(step, t.Join))
        early = {other for table in joined for other in self._lineage.ancestors(table)}
        given = {key: table for key, table in tables.items() if key not in early}
        given |= {key: table for key, table in self._source.tables.items() if key in early}
        table = self._lineage.table(name, given, [*cut.steps, where, *cut.later])
        assert table is not None
        return table

    def _is_split(self, name: str) -> bool:
        if name in self._cuts:
            return True
        lineage = self._lineage
        parents = lineage.inputs[name][:1] if name in lineage.derived else lineage.inputs[name]
        return any(self._is_split(parent) for parent in parents if name not in lineage.ancestors(parent))

    def _find_cut(self, name: str) -> _Cut | None:
        if self._is_rewritten(name):
            return None
        if (table := self._source.tables.get(name)) is not None:
            return _Cut(table, column, table.labels(column)) if (column := table.find(self._by)) else None
        if name not in self._lineage.derived or self._is_split(name):
            return None
        own = self._lineage.derived[name].steps
        for count in range(self._last_writing(name) or 1, len(own) + 1):
            steps, later = own[:count], own[count:]
            try:
                table = self._lineage.table(name, self._source.tables, steps)
            except InputError:
                # A join may work only season by season. Any other fault is met again in each fit.
                return None
            if table is not None and (column := table.find(self._by)):
                return _Cut(table, column, table.labels(column), steps, later)
        return None

    def _last_writing(self, name: str) -> int:
        """The number of the last step of a table that gives the column its values, or 0."""
        last = 0
        for number, step in enumerate(self._lineage.derived[name].steps, 1):
            written = step.keys if isinstance(step, t.Group) else [step] if isinstance(step, t.Assign) else []
            last = number if any(normalise(part.name) == normalise(self._by) for part in written) else last
        return last

    def _is_rewritten(self, name: str) -> bool:
        """Whether a later table changes the column, as from calendar years to seasons. The cut then belongs there."""
        lineage = self._lineage
        children = [other for other in lineage.derived if lineage.inputs[other][0] == name]
        return any(
            self._last_writing(child) or self._is_rewritten(child)
            for child in children
            if child not in lineage.ancestors(name)
        )

    def _all_labels(self) -> list[str]:
        each = [
            (cut, list(map(show, order_labels(cut.table, cut.column, fill=False)[0]))) for cut in self._cuts.values()
        ]
        first, known = each[0]
        for cut, own in each[1:]:
            if own and known and not set(own) & set(known):
                cause = f"its {self._by} is {listing(own, 4)}, but in {first.table.name} it is {listing(known, 4)}."
                raise error(cut.table.name, cause, "Write the labels in the same way in both.")
        labels = list(dict.fromkeys(label for _, own in each for label in own))
        spellings: dict[str, str] = {}
        for label in labels:
            if (other := spellings.setdefault("".join(label.casefold().split()), label)) != label and len(label) > 1:
                cause = f"the column `{self._by}` has both `{other}` and `{label}`, which would be fitted apart."
                raise error("--by", cause, "Use one spelling.")
        return labels

    def _reaches_whole(self, name: str, seen: frozenset[str] = frozenset()) -> bool:
        """Whether rows of this table can reach the model without passing a cut."""
        if self._is_split(name) or name in seen:
            return False
        users = (other for other, inputs in self._lineage.inputs.items() if name in inputs)
        return name in self._lineage.modelled or any(
            self._reaches_whole(user, seen | {name}) or (self._is_split(user) and not self._is_cut_after(name, user))
            for user in users
        )

    def _is_cut_after(self, name: str, user: str) -> bool:
        steps = self._cuts[user].steps if user in self._cuts else ()
        joined = [step.table.name for step in steps if isinstance(step, t.Join)]
        return bool(steps) and name in (self._lineage.derived[user].parent.name, *joined)

    def _settle(self, name: str, table: Table) -> None:
        """A table lacks the column. Cut it by what plainly stands for the column, or else stop, or else share it."""
        by, labels = self._by, set(self.labels)
        share = f"If every fit should have all its rows, give --share {name}."
        rivals = {column: found for column in table.columns if (found := self._like_labels(table, column))}
        plain = [column for column, found in rivals.items() if found <= labels]
        if len(rivals) == len(plain) == 1:
            self._cuts[name] = _Cut(table, plain[0], table.labels(plain[0]))
            order_labels(table, plain[0], fill=False)
            message = f"{table.name} has no column `{by}`, so it is split by `{table.header(plain[0])}`. {share}"
            self.notices.append(Notice("split-by", message))
        elif rivals:
            header = table.header(next(iter(rivals)))
            cause = f"it has no column `{by}`, but `{header}` looks like one, so every fit would mix its rows."
            fix = f"If that is the {by}, name it `{by}` and give it the same labels. {share}"
            raise error(table.name, cause, fix)
        elif (column := _dates_of_many_seasons(table)) and self._loses_dates(name, table):
            self._cut_by_dates(name, table, column, share)
        else:
            self.notices.append(shared_notice(name, table, f"has no column `{by}`", self._lineage.is_modelled(name)))

    def _like_labels(self, table: Table, column: str) -> set[str]:
        """A column's values, if its name or its values suggest that it is the one to split by."""
        ours, theirs = normalise(self._by), normalise(column)
        related = set(ours.split("_")) <= set(theirs.split("_")) or set(theirs.split("_")) <= set(ours.split("_"))
        related |= difflib.SequenceMatcher(None, meaning(ours), meaning(theirs)).ratio() >= _ALIKE
        try:
            found = set() if table.kind(column) == "date" else {show(x) for x in table.labels(column) if x is not None}
        except InputError:
            return set()
        common = found & set(self.labels)
        # Small numbers, as of sites, are also those of weeks and counts, so that they match says nothing.
        telling = {label for label in common if _YEAR.fullmatch(label) or not label.replace(".", "").isdigit()}
        alike = 2 * len(telling) >= len(found) or (related and (common or len(found) <= len(self.labels)))
        yearly = all(_YEAR.fullmatch(label) for label in (*found, *self.labels)) and not COUNT.fullmatch(
            meaning(theirs)
        )
        return found if alike or yearly else set()

    def _loses_dates(self, name: str, table: Table) -> bool:
        """Whether its rows reach the model by something other than their dates, such as the number of their week."""
        if self._lineage.is_modelled(name) and _has_numbered_times(table):
            return True
        for other in self._lineage.derived:
            if name in self._lineage.ancestors(other) and not self._is_split(other):
                try:
                    made = self._lineage.table(other, self._source.tables)
                except InputError:
                    continue
                grouped = any(isinstance(step, t.Group) for step in self._lineage.derived[other].steps)
                if made is not None and grouped and not _dates_of_many_seasons(made):
                    return True
        return False

    def _cut_by_dates(self, name: str, table: Table, column: str, share: str) -> None:
        dates = table.moments(column).astype("datetime64[D]")
        years, months = np.datetime_as_string(dates, "Y"), set(dates.astype("datetime64[M]").astype(int) % 12 + 1)
        header = table.header(column)
        if set(years) != set(self.labels) or {12, 1} <= months:
            cause = f"it has no column `{self._by}`, and `{header}` covers several seasons, which would be pooled."
            fix = f"Give it that column, or make it in the first step, as in `{self._by} = year({column})`. {share}"
            raise error(table.name, cause, fix)
        self._cuts[name] = _Cut(table, column, years.tolist())
        message = f"{table.name} has no column `{self._by}`, so it is split by the year of `{header}`. {share}"
        self.notices.append(Notice("split-by", message))


def _dates_of_many_seasons(table: Table) -> str | None:
    for column in (column for column in table.columns if table.kind(column) == "date"):
        try:
            days = table.moments(column)
        except InputError:
            continue
        days = days[~np.isnan(days)]
        if len(days) and np.ptp(days) > _SEASON_DAYS:
            return column
    return None


def _has_numbered_times(table: Table) -> bool:
    times = (column for column in table.columns if WEEK.fullmatch(column) or DAY_OF_YEAR.fullmatch(column))
    return any(table.kind(column) != "date" for column in times)


def shared_notice(name: str, table: Table, why: str, modelled: bool = True) -> Notice:
    """Rows that go by their dates line up with their own season, and words that are only looked up are codes."""
    is_codes = not modelled and all(table.kind(column) == "text" for column in table.columns)
    harmless = (is_codes or _dates_of_many_seasons(table)) and not _has_numbered_times(table)
    message = f"{table.name} {why}, so every fit is given all its rows. If that is meant, give --share {name}."
    return Notice("shared-table", message, "note" if harmless else "warning")
