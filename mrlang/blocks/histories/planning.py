"""Marked animals under another design: more of them, more effort, or more occasions or sites.

Where the study counts the animals, they are as many in every design, and the catch follows from the effort. Where it
follows only those that were marked, their number is the crew's to choose.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from mrlang.blocks.histories.counting import Counting, Counts, Samples, Statistics
from mrlang.blocks.histories.following import Following
from mrlang.blocks.histories.rates import HasRates
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis, plain
from mrlang.graph.lives.design import CAUGHT_AT_ALL, NOTHING, Design, Rates, Records
from mrlang.graph.lives.fixed import fixed_cells
from mrlang.graph.lives.law import Tallies, chance_seen
from mrlang.graph.lives.layout import lay_out_unseen
from mrlang.graph.lives.simulation import Lives, Seed, StoredRates, generator
from mrlang.graph.lives.tallies import tally
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Planned, Sink
from mrlang.graph.rewrite import with_nodes
from mrlang.graph.stated import FieldWork, Stated
from mrlang.language.inputs.columns import key_column
from mrlang.tables.layouts.sightings import NOT_SAMPLED
from mrlang.tables.table import Table

# A design has at most so many times the occasions and the sites, and so many animals.
_MOST_TIMES, _MOST_ANIMALS = 5, 1_000_000


@dataclass
class Replanned:
    block: HasRates
    seen: Following | Counting
    results: Sequence[str]

    def __iter__(self) -> Iterator[Stated]:
        block, (time, _, _, group) = self.block, self.block.axes
        count, occasions, sites = self._cohorts.count.sum(), len(self.design.roles.time), len(self.design.roles.group)
        if self._number == "sites":
            yield FieldWork("sites", count, "sites", self._sizes.get("sites", count), most=_MOST_ANIMALS)
        elif self._number:
            words = "new animals marked" + " on each occasion" * (self._releases > 1)
            yield FieldWork("marked", count / self._releases, words, count, most=_MOST_ANIMALS // self._releases)
        visits = occasions * (
            sites if self._has_sites else self._sizes.get("sites", count) if self._number == "sites" else 1
        )
        if not np.isin(fixed_cells(block.rates.capture.usual), (0, 1)).all():
            words = "times the present effort to catch or detect them"
            yield FieldWork(
                "effort", 1, words, self._sizes.get("effort", 1) * visits, least=0.01, most=20, is_whole=False
            )
        is_even = (block.design.spans == 1).all() and not (block.period or block.places)
        if is_even and not any(map(block.has, ("entry", "intervals", "chopped"))) and block.rates.arrivals is None:
            name, least = self._occasions, 2 + block.is_open
            yield FieldWork(name, len(time), name, visits, least=min(least, len(time)), most=_MOST_TIMES * len(time))
        if self._has_sites:
            yield FieldWork("sites", len(group), "sites", sites, most=_MOST_TIMES * max(len(group), 10))
        stored, parts = StoredRates.of(self.design, self.rates)
        nodes = (self._expected, Seed().draw(()), *parts)
        yield Planned(nodes, lambda sink, *values: self._write(sink, stored, *values), False, block.name)

    @property
    def _sizes(self) -> Mapping[str, Any]:
        return self.block.context.source.design.sizes  # type: ignore[union-attr]

    @property
    def _number(self) -> str:
        """The name of the number of histories, if that can be chosen."""
        if self.block.given == NOTHING:
            return "sites"
        return "marked" * (self.block.design.is_conditional and "abundance" not in self.results)

    @property
    def _occasions(self) -> str:
        return "passes" if self.block.axes[0].title == "pass" else "occasions"

    @property
    def _has_sites(self) -> bool:
        return isinstance(self.seen, Counting) and self.block.axes[3].is_of_places

    @property
    def _releases(self) -> int:
        cohorts = self._cohorts
        return len(np.unique(cohorts.first[cohorts.count > 0]))

    @cached_property
    def _pilot(self) -> tuple[Records, np.ndarray]:
        """One of each kind of animal with the count of them all, and the shares that are not released."""
        if isinstance(self.seen, Following):
            return self.seen.lives.cohorts, self.seen.lives.losses
        return _from_counts(self.seen.counts.tallies, self.block.is_open)

    @property
    def _cohorts(self) -> Records:
        return self._pilot[0]

    @cached_property
    def design(self) -> Design:
        before, roles = self.block.design, self.block.design.roles
        if (count := self._sizes.get(self._occasions, len(roles.time))) != len(roles.time):
            roles = replace(roles, time=Axis(roles.time.name, range(1, count + 1), ordered=True))
            before = replace(before, periods=np.zeros(count, int), spans=np.ones(count - 1))
        if self._has_sites and (count := self._sizes.get("sites", len(roles.group))) != len(roles.group):
            roles = replace(roles, group=Axis(roles.group.name, range(1, count + 1)))
        return replace(before, roles=roles)

    def _like(self, first: int, stop: int) -> np.ndarray:
        """For each occasion, the real one that it is like. Those that are added go round from `first`, up to `stop`
        counted from the end. In a closed population they repeat the last, since catches may fall."""
        times, had = np.arange(len(self.design.periods)), len(self.block.design.periods)
        if len(times) <= had:
            return times
        end = max(had + stop, first + 1)
        return np.where(times < end, times, first + (times - first) % (end - first) if self.block.is_open else end - 1)

    @property
    def _like_sites(self) -> np.ndarray:
        return np.arange(len(self.design.roles.group)) % len(self.block.design.roles.group)

    def _moved(self, parts: Any, times: np.ndarray) -> Any:
        before, after = self.block.design.roles, self.design.roles
        changes = {before.time: (after.time, times), before.group: (after.group, self._like_sites)}

        def move(x: Node) -> Node:
            axes, places = zip(*(changes.get(a, (a, np.arange(len(a)))) for a in x.axes)) if x.axes else ((), ())
            return x if axes == x.axes else g.take(x, np.arange(x.size).reshape(x.shape)[np.ix_(*places)], axes)

        return with_nodes(parts, move)

    def _ever_present(self, design: Design) -> Node:
        """For each animal that was there at the start."""
        return 1.0 + (self.block.replaced or g.node(0.0)) * float(len(design.periods) - 1)

    @cached_property
    def rates(self) -> Rates:
        before = self.block.rates
        rates = self._moved(before, self._like(0, -1))
        capture, recorded, entry = (
            self._moved(x, self._like(1, 0)) for x in (before.capture, before.recorded, before.entry)
        )
        if (effort := self._sizes.get("effort", 1)) != 1:
            # Twice the effort is the same chance twice over.
            capture = replace(capture, usual=1.0 - g.maximum(1.0 - capture.usual, g.TINY) ** g.data(effort))
        entry = entry * self._ever_present(self.block.design) / self._ever_present(self.design)
        return replace(rates, capture=capture, recorded=recorded, entry=entry)

    @cached_property
    def _planned(self) -> tuple[Records, np.ndarray]:
        """The kinds of animal in the design, and the real kind that each is like."""
        before, occasions = self._cohorts, len(self.design.periods)
        pairs = before.group[:, None] == self._like_sites
        kind, group = np.nonzero(pairs)
        first = np.minimum(before.first[kind], occasions - 1)
        if self.design.is_conditional:
            own, first = np.nonzero(before.first[kind, None] == self._like(1, -1))
            kind, group = kind[own], group[own]
        seen = np.minimum(before.seen[kind][:, self._like(1, 0)], 0)
        if self._occasions in self._sizes and isinstance(self.seen, Counting):
            seen[:] = 0
        seen[np.arange(len(kind)), first] = before.seen[kind, before.first[kind]]
        return replace(before.rows(kind), seen=seen, group=group), kind

    @cached_property
    def _expected(self) -> Node:
        """By kind: the animals that would be caught, and where that follows from the effort, those that are there."""
        (cohorts, kind), before, plan = self._planned, self._cohorts, self.block.context.source.design
        along, two = plain(len(kind)), plain(2)
        if self._number:
            present = before.count.sum() / (self._releases if self._number == "marked" else 1)
            return g.spread(
                g.data(cohorts.count * self._sizes.get(self._number, present) / present, (along,)), (two, along)
            )
        there = _chance_of_capture(before, self.block.design, self.block.rates)
        there = g.data(before.count, there.axes) / there
        if self.design.given == CAUGHT_AT_ALL:
            if plan and "total" in self.results and (total := plan.total or plan.pilot_total):
                there = there / g.total(there) * total * self._ever_present(self.block.design)
            there = there * self._ever_present(self.design) / self._ever_present(self.block.design)
        there = g.take(there, kind, (along,))
        caught = there * g.flattened(_chance_of_capture(cohorts, self.design, self.rates), (along,))
        return g.spread(g.where(g.positions_on(two), there, caught), (two, along))

    def _with_fewer_unmarked(self, expected: np.ndarray, stored: StoredRates, values: np.ndarray) -> np.ndarray:
        """Each extra animal that is marked in one window is, if it lives, one fewer to mark in the next."""
        (caught, there), cohorts, windows = expected.copy(), self._planned[0], self.design.windows
        surplus = 0.0
        for window in np.unique(windows):
            own = windows[cohorts.first] == window
            caught[own] *= max(1 + surplus / max(there[own].sum(), g.SLIVER), 0)
            surplus += cohorts.count[own].sum() - caught[own].sum()
            surplus *= stored.at("survival", values, {"time": (x := np.flatnonzero(windows == window))}, x.shape).prod()
        return caught

    def _write(
        self, sink: Sink, stored: StoredRates, expected: np.ndarray, seed: np.ndarray, *parts: np.ndarray
    ) -> None:
        rng, values = generator(float(seed)), np.concatenate([x.ravel() for x in parts])
        caught = expected[0] if self._number else self._with_fewer_unmarked(expected, stored, values)
        counts = np.diff(np.floor(np.minimum(caught.cumsum(), _MOST_ANIMALS) + rng.random()), prepend=0)
        if not counts.any():
            raise self.block.fault("no animal would be caught.", "Try a larger design.")
        dead = self.seen.lives.dead_code if isinstance(self.seen, Following) else -2
        lives = Lives.of(replace(self._planned[0], count=counts).rows(counts > 0), self.design, stored, dead)
        lives = replace(lives, losses=self._pilot[1][:, np.append(self._like(1, -1)[:-1], -1)])
        codes, lost = lives.draw(values, rng)
        captures = (codes > 0).sum(1)
        sink.took(marked=np.count_nonzero(captures), captures=captures.sum(), recaptured=np.count_nonzero(captures > 1))
        if isinstance(self.seen, Following):
            self.seen.write_lives(sink, lives, codes, lost)
            return
        animals = replace(lives.cohorts.rows(lives.source), seen=codes, count=np.ones(len(codes)), lost=lost)
        sink.tables[self.block.source.name] = self._table(self.seen.counts, tally(animals, self.design))

    def _table(self, counts: Counts, made: Tallies) -> Table:
        """The pilot's table of counts, with the design's rows."""
        if isinstance(counts, Statistics):
            table, rows, columns = counts.summary, counts.rows, {name: name for name in vars(made)}
        else:
            assert isinstance(counts, Samples)
            origins = {name: slot.node().origins[0] for name, slot in counts.slots.items()}
            table, keyed, columns = counts.table, origins["caught"].keyed, {x: y.column for x, y in origins.items()}
            rows = g.values_on(g.data(keyed.rows, keyed.axes), counts.axes).astype(int)
        if fills := isinstance(counts, Samples) and self._occasions in self._sizes:
            # A site that had fewer passes now has them all, each like its last.
            latest = np.maximum.accumulate(np.where(rows >= 0, np.arange(rows.shape[1])[:, None], 0), axis=1)
            rows = np.take_along_axis(rows, latest, axis=1)
        rows = rows[self._like_sites][:, np.append(self._like(1, -1)[:-1], -1)]
        # Occasions come first, as a table has them.
        time, group, age = np.nonzero(rows.transpose(1, 0, 2) >= 0)
        table, roles = table.take(rows[group, time, age]), self.design.roles
        for name, column in columns.items():
            is_blank = np.isnan(table.numbers(column)) & (not fills)
            table = table.with_numbers(column, np.where(is_blank, np.nan, getattr(made, name)[group, time, age]))
        for old, new, places in zip(counts.axes, (roles.group, roles.time), (group, time)):
            if not old.is_placeholder and (key := key_column(table, old)):
                labels = Table.of(table.name, {key: [new.labels[i] for i in places.tolist()]})
                table = table.keeping(table.parts | labels.parts)
        return table


def _chance_of_capture(cohorts: Records, design: Design, rates: Rates) -> Node:
    """Of each kind, in the window in which it was first caught."""
    laid = lay_out_unseen(cohorts, design, rates, design.windows[cohorts.first])
    return g.take(chance_seen(laid.log_chances), laid.merged, (plain(len(laid.merged)),))


def _from_counts(counts: Tallies, is_open: bool) -> tuple[Records, np.ndarray]:
    caught = np.nan_to_num(np.where(np.isnan(counts.caught), np.fmax(counts.released, counts.marked), counts.caught))
    new = np.maximum(caught - np.nan_to_num(counts.marked), 0)
    group, time, age = np.nonzero(new)
    seen = np.where(np.isnan(counts.caught[group, :, age]) & (not is_open), NOT_SAMPLED, 0).astype(np.int8)
    seen[np.arange(len(time)), time] = 1
    no = np.zeros(len(time), bool)
    # Those that were not released are taken to be new animals, as far as there were any.
    lost = np.nan_to_num(caught - counts.released).clip(0).sum((0, 2))
    first, later = new.sum((0, 2)), (caught - new).sum((0, 2))
    losses = np.array([np.minimum(lost, first) / first.clip(1), (lost - first).clip(0) / later.clip(1)])
    losses = losses if np.any(counts.released) else np.ones_like(losses)
    return Records(seen, new[group, time, age], no, no, group, age, no * 0), losses
