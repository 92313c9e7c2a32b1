"""The rows of a table of histories as strata, and its other columns as covariates."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from mrlang.errors import Fault, Place, error, listing, raise_all
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.lives.design import Records, distinct
from mrlang.graph.nodes import Node, ancestors
from mrlang.language.block import Block
from mrlang.language.expressions.labels import LabelColumn
from mrlang.language.inputs.columns import Keyed, NamedTable, Origin
from mrlang.language.loading.source import in_library
from mrlang.tables.labels import show
from mrlang.tables.layouts.sightings import NOT_CAUGHT, NOT_SAMPLED, Sightings
from mrlang.tables.layouts.tallies import read_ages
from mrlang.tables.names import normalise
from mrlang.tables.notes import note
from mrlang.tables.vocabulary import needed_column

_MOST_FAULTS = 5
FOUND_DEAD = "D"


class Animals:
    """A block's table of histories. `chopped` is more animals, by group and occasion, that were removed unmarked."""

    noun: ClassVar[str] = "a table of histories"

    def __init__(self, block: Block, source: NamedTable, found: Sightings, axes: Axes, chopped: np.ndarray) -> None:
        """`axes` are the age classes, the occasions, and any periods."""
        self.context, self.source, self.table = block.context, source, found.table
        self.age, *self._times = axes
        self.has_recoveries = any(assign.name == "recovery" for assign in block.tree.body)
        self.fills_blanks = block.slot("fill_covariates").word("refuse", "mean") == "mean"
        source.table.inherit(found.table)
        self.context.tables[source.name] = source.table
        is_summed_up = any(table.facts for table in self.context.tables.values() if table.name == found.table.name)
        if not is_summed_up and not any(account.said for account in found.table.accounts):
            source.table.facts[""] = found.totals
        self.found = _with_chopped(found, chopped)
        self.axis = Axis("animal", self._labels())
        self.covariates: dict[str, np.ndarray] = {}  # Those that the model has read.
        self._labelled: dict[str, LabelColumn] = {}  # Those of them that it has read as labels.

    def _labels(self) -> range | list[str]:
        column = self.found.identity
        tags = self.table.peek().texts(column) if column else []
        is_usable = len(tags) == len(self.found.count) and None not in tags
        return [str(tag) for tag in tags] if is_usable else range(1, len(self.found.count) + 1)

    def member(self, name: str, place: Place) -> Node:
        """A column, with a value for each row."""
        table = self.table
        if not table.find(name) and (series := self._series(name, place)) is not None:
            return series
        column = needed_column(table, name, None if in_library(place) else place)
        if column not in self.covariates or column in self._labelled:
            values = self._two_kinds(column) if table.kind(column) == "text" else table.numbers(column)
            self.covariates[column] = self._filled(column, values)
        return g.data(self.covariates[column], (self.axis,), (Origin(self._keyed, column),))

    @property
    def _keyed(self) -> Keyed:
        rows = np.arange(len(self.axis))
        source = NamedTable(self.source.name, self.table)
        return Keyed(source, (self.axis,), np.where(rows < len(self.table), rows, -1), rows[:0])

    def member_as_labels(self, name: str, place: Place) -> LabelColumn | None:
        """None for a column of numbers, which is read as any covariate is."""
        labels = LabelColumn(self._keyed, needed_column(self.table, name, None if in_library(place) else place))
        if labels.kind == "number":
            return None
        self._labelled[labels.column] = labels
        self.covariates.setdefault(labels.column, np.nan_to_num(labels.positions(labels.levels).known, nan=-1))
        return labels

    def covariates_of(self, rows: np.ndarray) -> dict[str, Any]:
        """As the columns of a table."""
        labels = {name: np.array(x.labels, object)[rows].tolist() for name, x in self._labelled.items()}
        return {name: x[rows] for name, x in self.covariates.items()} | labels

    def _series(self, name: str, place: Place) -> Node | None:
        """Columns such as `wind1` and `wind2`: one for each occasion or period, or for each interval between them."""
        table, stem = self.table, normalise(name)
        found = {int(x[1]): column for column in table.columns if (x := re.fullmatch(rf"{stem}_?(\d{{1,6}})", column))}
        if len(found) < 2:
            return None
        columns = [found[number] for number in sorted(found)]
        along = next((axis for spare in (0, 1) for axis in self._times if len(axis) - spare == len(columns)), None)
        if along is None:
            cause = f"{table.name} has {len(columns)} columns of `{name}`, and {len(self._times[0])} occasions."
            raise error(None if in_library(place) else place, cause, "Give one for each occasion, or name just one.")
        values = np.array([table.numbers(column) for column in columns])
        for i, column in enumerate(columns):
            is_idle = (self.found.seen[: len(table), i] == NOT_SAMPLED) & (along is self._times[0])
            if column not in self.covariates:
                given = np.where(np.isnan(values[i]) & is_idle, np.nanmean(values), values[i])
                self.covariates[column] = self._filled(column, given)
        whole = np.column_stack([self.covariates[column] for column in columns])
        whole = np.pad(whole, ((0, 0), (0, len(along) - len(columns))), "mean")
        means = NamedTable(self.source.name, table.with_numbers(stem, whole[: len(table)].mean(1)))
        return g.data(whole, (self.axis, along), (Origin(replace(self._keyed, source=means), stem),))

    def _two_kinds(self, column: str) -> np.ndarray:
        table = self.table
        texts = [text and text.casefold() for text in table.texts(column)]
        kinds = sorted({text for text in texts if text})
        if len(kinds) != 2 or any(kind[0].isdigit() for kind in kinds):
            return table.numbers(column)
        spelled = [table.text_at(texts.index(kind), column) for kind in kinds]
        message = f"{table.name}: in `{table.header(column)}`, {spelled[0]} was read as 0 and {spelled[1]} as 1."
        self.source.table.remark(note(message))
        return np.array([kinds.index(text) if text else np.nan for text in texts], float)

    def _filled(self, column: str, values: np.ndarray) -> np.ndarray:
        table, blank = self.table, np.isnan(values)
        if table.kind(column) != "text":
            self.source.table.measured.add(column)
        if blank.all():
            raise error(f"{table.name}, column `{table.header(column)}`", "this covariate is all blank.", "Fill it in.")
        if blank.any() and not self.fills_blanks:
            fix = 'Fill it in, or set `fill_covariates = "mean"` to give such animals the mean of the rest.'
            rows = np.flatnonzero(blank)[:_MOST_FAULTS].tolist()
            raise_all(
                [Fault(table.locate(row, column), f"{_name(self.found, row)} has no value here.", fix) for row in rows]
            )
        count = self.found.count[: len(values)]
        mean = np.average(values[~blank], weights=count[~blank])
        if blank.any():
            message = f"{table.name}: {count[blank].sum():,.0f} of the animals have no `{table.header(column)}`, "
            self.context.notice("filled-covariate", f"{message}and were given the mean, {mean:.4g}.", "note")
        return np.append(np.where(blank, mean, values), np.full(len(self.axis) - len(values), mean))

    @property
    def weights(self) -> Node:
        """Each row's share of the animals."""
        return g.data(self.found.count / self.found.count.sum(), (self.axis,))

    def tell_groups_apart(self, rates: list[Node]) -> bool:
        """Whether these have a covariate that only says which group an animal is in, as `sex` may."""
        columns = {origin.column for x in ancestors(rates) for origin in x.origins} & self.covariates.keys()
        groups = self.found.group[: len(self.table)].tolist()
        return any(len(set(zip(groups, self.covariates[name].tolist()))) == len(set(groups)) for name in columns)

    @property
    def dead_code(self) -> int:
        """The code that says that an animal was found dead. It is the last, if there is one, and is otherwise -2."""
        return len(self.found.codes) if self.found.codes[-1] == FOUND_DEAD and self.has_recoveries else -2

    def records(self) -> Records:
        """Call it once the rates are stated, since animals are alike if the covariates that were read are."""
        found, age = self.found, np.zeros(len(self.axis), int)
        if len(self.age) > 1:
            age = read_ages(self.table, len(self.age), np.ones(len(self.table), bool), by_animal=True)[1].astype(int)
        firsts, kinds = distinct([age * 0, *(np.unique(x, return_inverse=True)[1] for x in self.covariates.values())])
        is_dead = found.seen == self.dead_code
        is_early = is_dead.any(1) & ((is_dead.argmax(1) < found.last) | (found.first == found.last))
        if is_early.any():
            cause = f"`{FOUND_DEAD}` means found dead, so it must come after a live capture, and end the history."
            raise error(self.table.locate(int(is_early.argmax())), cause, "Correct the record.")
        return Records(found.seen, found.count, found.lost, is_dead.any(1), found.group, age, firsts[kinds])


def _name(found: Sightings, row: int) -> str:
    table, column = found.table, found.identity
    return f"the animal `{tag}`" if column and (tag := table.text_at(row, column)) else "this animal"


def at_occasions(found: Sightings, time: Axis) -> Sightings:
    """A list of captures says nothing of an occasion on which none was made."""
    places = [None] if found.is_by_position else [time.position(label) for label in found.occasions]
    if None not in places:
        seen = np.full((len(found.seen), len(time)), NOT_CAUGHT, np.int8)
        seen[:, np.array(places)] = found.seen
        return replace(found, seen=seen, occasions=tuple(time.labels))
    if len(found.occasions) != len(time):
        cause = f"the histories have {len(found.occasions)} occasions, but the strata `{time.name}` have {len(time)}."
        raise error(found.table.name, cause, "List every occasion once.")
    return replace(found, occasions=tuple(time.labels))


def in_groups(found: Sightings, group: Axis) -> Sightings:
    places = [0 if group.is_placeholder else group.position(label) for label in found.groups]
    if None in places:
        cause = f"the group {show(found.groups[places.index(None)])} is not among the strata `{group.name}`."
        raise error(found.table.name, cause, f"They are {listing(map(show, group.labels))}.")
    return replace(found, groups=tuple(group.labels), group=np.array(places)[found.group])


def _with_chopped(found: Sightings, chopped: np.ndarray) -> Sightings:
    group, when = np.nonzero(chopped)
    return replace(
        found,
        seen=np.vstack([found.seen, np.eye(chopped.shape[1], dtype=np.int8)[when]]),
        count=np.append(found.count, chopped[group, when]),
        lost=np.append(found.lost, np.ones(len(when), bool)),
        group=np.append(found.group, group),
    )
