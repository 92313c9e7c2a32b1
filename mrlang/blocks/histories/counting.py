"""Observe animals that are known only by counts: an m-array, summary statistics, batch marks or removal passes."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mrlang.blocks.histories.chops import chopped_by_group
from mrlang.blocks.histories.cohorts import Cohorts
from mrlang.blocks.histories.sample import sample_size
from mrlang.blocks.histories.strata import HasStrata
from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, cell_names, plain, shape
from mrlang.graph.hints import HALF
from mrlang.graph.laws import Binomial, Multinomial
from mrlang.graph.lives.law import ObservedAnimals, Tallies
from mrlang.graph.lives.tallies import Tallied
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Check, Observation, Sink, View, Writer
from mrlang.graph.stated import Sentence, Stated
from mrlang.language.expressions.evaluate import column
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import missing_axes
from mrlang.tables.labels import show
from mrlang.tables.layouts.batches import holds_removals
from mrlang.tables.layouts.captures import summarise_captures
from mrlang.tables.layouts.sightings import with_occasions_and_groups
from mrlang.tables.layouts.tallies import STATISTICS

_ADVICE = {
    "recaptured later": "Let survival or capture vary by time, age or group.",
    "caught when alive": "Let survival or capture vary by time, age or group.",
    "marked animals": "Let capture vary by time, or check that the population was closed and that no mark was lost.",
    "first capture": "Capture may change from one occasion to the next, or animals may come and go otherwise.",
}
_UNITS = {"recaptured later": "releases", "caught when alive": "recaptures", "marked animals": "recaptures"}


class Counts:
    """A table of counts, by group, occasion and age."""

    tallies: Tallies

    def __init__(self, block: HasStrata) -> None:
        time, _, age, group = block.axes
        self.block, self.table, self.axes = block, block.source.table, (group, time, age)
        block.context.tables[block.source.name] = self.table

    def simulate(self, tallied: Tallied, new: Node | None) -> dict[str, Node]:
        """Each count afresh. `new` is the unmarked catch by group and occasion, if the model gives one."""
        raise NotImplementedError

    def writers(self, simulated: dict[str, Node]) -> list[Writer]:
        raise NotImplementedError

    @property
    def sentence(self) -> str:
        raise NotImplementedError


class Statistics(Counts):
    """Of an open population."""

    def __init__(self, block: HasStrata) -> None:
        super().__init__(block)
        group, time, age = self.axes
        self.summary = summary = summarise_captures(self.table, len(age), keep_groups=not group.is_placeholder)
        self.table.inherit(summary)
        if len(summary) != np.prod(shape(self.axes)):
            cause = f"the counts are for {len(set(summary.labels('occasion')))} occasions and "
            cause += f"{len(set(summary.labels('group')))} groups, but the strata have {len(time)} and {len(group)}."
            raise error(summary.name, cause, "Take the strata from `capture_summary` of the table.")
        groups = [group.position(label) for label in summary.labels("group")[: len(group)]]
        if None in groups:
            cause = f"the group {show(summary.labels('group')[groups.index(None)])} is not among the strata."
            raise error(summary.name, cause, "Take the strata from `capture_summary` of the table.")
        # The summary has a row for each occasion, age and group, in that order.
        rows = np.arange(len(summary)).reshape(len(time), len(age), -1)
        self.rows = rows.transpose(2, 0, 1)[np.argsort(np.array(groups))]
        counts = {name: summary.numbers(name)[self.rows] for name in STATISTICS}
        new = np.nan_to_num(counts["caught"] - counts["marked"]).sum(2)
        not_released = np.nan_to_num(counts["caught"] - counts["released"]).sum((0, 2))
        # The last occasion's releases tell nothing, and are often given as none.
        unmarked = np.append(np.maximum(not_released - counts["marked"].sum((0, 2)), 0)[:-1], 0)
        counts["caught"][..., 0] += chopped_by_group(block.slot("chopped"), time, group, new, (unmarked, not_released))
        if not counts["recaptured_later"].any():
            cause = "no animal was recaptured, so the answer would come from the prior, not the data."
            raise error(summary.name, cause, "Check the table.")
        self.tallies = Tallies(**counts)

    def simulate(self, tallied: Tallied, new: Node | None) -> dict[str, Node]:
        return Cohorts(tallied).simulate(new)

    def writers(self, simulated: dict[str, Node]) -> list[Writer]:
        def write(sink: Sink, *values: np.ndarray) -> None:
            table = self.summary
            for name, x in zip(simulated, values):
                in_rows = x.ravel()[np.argsort(self.rows.ravel())]
                table = table.with_numbers(name, np.where(np.isnan(table.numbers(name)), np.nan, in_rows))
            sink.tables[self.block.source.name] = table

        return [Writer(tuple(g.spread(x, self.axes) for x in simulated.values()), write)]

    @property
    def sentence(self) -> str:
        c = self.tallies
        return (
            f"There were {c.released.sum():,.0f} releases and {c.recaptured_later.sum():,.0f} recaptures over "
            f"{len(self.axes[1])} occasions{self.block.aside}, and the population was modelled as open."
        )


class Samples(Counts):
    """Of a closed population: the animals `caught`, and unless all are removed, those `marked` and `released`."""

    def __init__(self, block: HasStrata) -> None:
        super().__init__(block)
        self.source = block.source
        if not (are_removed := holds_removals(self.table)):
            self.source = NamedTable(block.source.name, with_occasions_and_groups(self.table))
            self.table = self.source.table
        headers = {
            "caught": "catch" if are_removed else "caught",
            "marked": None if are_removed else "marked",
            "released": self.table.find("released"),
        }
        self.slots = {name: self._column(name, header) for name, header in headers.items() if header}
        self.tallies = self._read()

    def _column(self, name: str, header: str) -> Slot:
        seen = self.block.slot("seen")
        x = column(self.block.context, self.source, header, seen.place)
        slot = Slot(self.block.context, seen.path, name, seen.place, None, x)
        missing_axes(slot, x.axes, tuple(axis for axis in self.axes if not axis.is_placeholder))
        if name == "marked":
            # In a trap's table, this word would mean the animals released.
            self.table.facts[x.origins[0].column] = f"{np.nansum(x.known):,.0f} already marked"
        return slot

    def _read(self) -> Tallies:
        slots = self.slots
        counts = {name: g.spread(slot.counts(self.axes), self.axes) for name, slot in slots.items()}
        caught, none = counts["caught"].known, np.zeros(shape(self.axes))
        if not np.nansum(caught):
            raise slots["caught"].fault("no animal was ever caught.", "Check the table.")
        if "marked" not in slots:
            return Tallies(caught, none, none, none, none)
        for name, x in counts.items():
            fix = "Fill it in, with 0 if need be."
            slots[name].require(x, np.isnan(x.known) & (caught > 0), f"`{name}` is {{}}", fix)
        catch, marked, released = (
            np.nan_to_num(counts.get(x, counts["caught"]).known) for x in ("caught", "marked", "released")
        )
        slots["marked"].require(counts["marked"], marked > catch, "{} marked is more than were caught", "Correct one.")
        if "released" in slots:
            fix = "Give the animals put back after this sample, and not a running total."
            slots["released"].require(counts["released"], released > catch, "{} released is more than were caught", fix)
        added, cause = released - marked, "{} marked animals were caught, which is more than had been released"
        slots["marked"].require(
            counts["marked"], marked > added.cumsum(1) - added, cause, "Check the order of the samples."
        )
        if added.any() and not marked.any():
            cause = "no animal was recaptured, so the answer would come from the prior, not the data."
            raise slots["marked"].fault(cause, "Check the table.")
        return Tallies(caught, marked, released, none, none)

    def simulate(self, tallied: Tallied, new: Node | None) -> dict[str, Node]:
        """Of the new animals in each sample, the same share is marked as really was."""
        assert new is not None
        c, plane = self.tallies, self.axes[:2]
        if "marked" not in self.slots:
            return {"caught": new}
        share = np.maximum(c.released - c.marked, 0) / np.maximum(np.nan_to_num(c.caught) - c.marked, 1)
        gained = g.apply("floor", new * g.data(share, plane) + HALF)
        again = Binomial.of(g.cumsum(gained) - gained, g.flattened(tallied.capture, plane)).draw(plane)
        again = again * g.data(~np.isnan(c.caught), plane)
        return {"caught": new + again, "marked": again, "released": again + gained}

    def writers(self, simulated: dict[str, Node]) -> list[Writer]:
        plane = self.axes[:2]
        return [
            slot.writer(g.spread(g.with_blanks(simulated[name], slot.node()), plane))
            for name, slot in self.slots.items()
        ]

    @property
    def sentence(self) -> str:
        c = self.tallies
        recaptures = f", with {c.marked.sum():,.0f} recaptures" if c.released.any() else ""
        return (
            f"On {len(self.axes[1])} occasions{self.block.aside}, {np.nansum(c.caught - c.marked):,.0f} animals were "
            f"caught{recaptures}, and the population was modelled as closed."
        )


class Counting:
    def __init__(self, counts: Counts, tallied: Tallied) -> None:
        self.counts, self.tallied = counts, tallied

    @cached_property
    def _first_captures(self) -> Observation | None:
        tallied, plane = self.tallied, self.tallied.axes[:2]
        if not len(cells := tallied.first_cells):
            return None
        groups, rows = np.unique(cells // len(plane[1]), return_inverse=True)
        totals = g.data(np.nansum(tallied.new, 1)[groups], (plain(len(groups)),))
        law = Multinomial(totals, tallied.first_shares, rows)
        return _viewed("first capture", law, tallied.new.flat[cells], cells, plane, tallied.first_shares.axes)

    @cached_property
    def simulated(self) -> dict[str, Node]:
        first, tallied = self._first_captures, self.tallied
        new = g.pool(first.replicate, tallied.first_cells, tallied.axes[:2]) if first else None
        return self.counts.simulate(tallied, new)

    def _checks(self) -> list[Check]:
        parts = [
            _viewed(
                x.title,
                Binomial.of(g.data(x.tries, x.chance.axes), x.chance),
                x.hits,
                x.cells,
                self.tallied.axes,
                x.chance.axes,
            )
            for x in self.tallied.trials
        ]
        return [check for part in (*parts, self._first_captures) if part for check in part.checks()]

    def observe(self, totals: tuple[Node, ...]) -> Iterator[Stated]:
        tallied, names = self.tallied, cell_names(self.tallied.axes)
        law, values = tallied.law()
        labels = [f"{_UNITS[x.title]} at {names[cell]}" for x in tallied.trials for cell in x.cells]
        groups = np.unique(tallied.first_cells // len(tallied.axes[1]))
        labels += [f"first captures in {cell_names(tallied.axes[:1])[group]}" for group in groups]
        yield ObservedAnimals(
            self.counts.block.name,
            "tally",
            law,
            values,
            labels,
            law.cohorts,
            identity=tuple(vars(tallied.counts).values()),
            # The number never caught is drawn back from these very counts.
            is_removable=tallied.design.is_conditional,
            sample_size=sample_size(tallied.counts, tallied.design, not tallied.is_closed),
            design=tallied.design,
            rates=tallied.rates,
            records=tallied.counts,
            tables=self._checks(),
            simulation=self.counts.writers(self.simulated),
            totals=totals,
        )
        yield Sentence(self.counts.sentence)


def _viewed(
    title: str, law: Binomial | Multinomial, values: np.ndarray, cells: np.ndarray, axes: Axes, flat: Axes
) -> Observation:
    """Some of the counts on their own, to check and to simulate."""
    names = cell_names(axes)
    labels = [names[cell] for cell in cells]
    return Observation("", "", law, g.data(values, flat), labels, views=(View(title, labels, advice=_ADVICE[title]),))
