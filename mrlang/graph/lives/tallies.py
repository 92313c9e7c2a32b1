"""Where animals are alike, their histories matter only through a few tallies at each occasion.

In an open population those are the released animals that are seen again, and the animals known to be alive that are
caught (Pollock and Mann). In a closed one they are the marked animals that are caught. Where the animals never caught
are modelled, the first captures matter too (Schwarz and Arnason 1996). The product of all their chances is that of the
histories, constant and all.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain, shape
from mrlang.graph.lives.design import CAUGHT_AT_ALL, FIRST_CAPTURE, Design, Look, Rates, Records
from mrlang.graph.lives.law import LEAST_SEEN, Outcomes, Tallies, outcomes
from mrlang.graph.lives.layout import known_places, looking_at
from mrlang.graph.nodes import Node
from mrlang.tables.layouts.sightings import NOT_SAMPLED


def why_not_tallied(design: Design, rates: Rates, has_recaptures: bool = True) -> str:
    """What tallies would not show, if anything."""
    roles, axes = design.roles, rates.varies_by()
    is_closed = rates.survival is None and design.given == CAUGHT_AT_ALL
    # In a closed population the marked animals are a class of their own.
    clocks = {roles.since_caught, roles.since_marked, roles.marked}
    clocks -= {clock for clock in (roles.since_marked, roles.marked) if is_closed and len(clock) == 2}
    needs = {
        "states": len(roles.state) > 1 or rates.recorded is not None,
        "animals that go together": rates.together is not None,
        "dead recoveries": rates.recovery is not None,
        "periods": design.given not in (FIRST_CAPTURE, CAUGHT_AT_ALL) or not design.spans.all(),
        "how animals differ": roles.animal in axes or (rates.shares is not None and (has_recaptures or not is_closed)),
        "what happened to an animal before": bool(axes & clocks),
        "survival": rates.survival is None and not is_closed,
    }
    return next((what for what, is_needed in needs.items() if is_needed), "")


def tallies_of(records: Records | Tallies, design: Design, rates: Rates) -> Tallies | None:
    """None if they would not serve."""
    if isinstance(records, Tallies):
        return records
    return None if why_not_tallied(design, rates) or (records.seen == NOT_SAMPLED).any() else tally(records, design)


def tally(records: Records, design: Design) -> Tallies:
    roles, occasion = design.roles, np.arange(len(design.periods))
    size = shape((roles.group, roles.time, roles.age))
    age = known_places(records, design, False, {roles.age})[roles.age]
    cells = np.ravel_multi_index((records.group[:, None], occasion, age), size)
    is_after, is_before = occasion > records.first[:, None], occasion < records.last[:, None]
    caught, is_put_back = records.caught, is_before | ~records.lost[:, None]
    kinds = (caught, caught & is_after, caught & is_put_back, caught & is_before, ~caught & is_after & is_before)
    counts = (np.bincount(cells[x], records.count[np.nonzero(x)[0]], np.prod(size)) for x in kinds)
    return Tallies(*(x.reshape(size) for x in counts))


@dataclass(frozen=True)
class Trials:
    """Animals that each had one chance, in some flat cells."""

    title: str
    cells: np.ndarray
    tries: np.ndarray
    hits: np.ndarray
    chance: Node


@dataclass(frozen=True)
class Tallied:
    """The chances of the tallies. Each is by group, occasion and age."""

    design: Design
    rates: Rates
    counts: Tallies

    @property
    def axes(self) -> Axes:
        roles = self.design.roles
        return roles.group, roles.time, roles.age

    @property
    def is_closed(self) -> bool:
        return self.rates.survival is None

    def _look(self, is_marked: bool = False) -> Look:
        roles = self.design.roles
        axes = (*self.axes, roles.trait)
        places = dict(zip(axes, np.indices(shape(axes), sparse=True)))
        start = np.zeros((1,) * len(axes), int)
        places |= {roles.state: start, roles.marked: start + is_marked, roles.since_marked: start + is_marked}
        return looking_at(places, axes)

    def when(self, first: int, stop: int) -> np.ndarray:
        """From occasion `first`, up to `stop` counted from the end."""
        time = np.indices(shape(self.axes))[1]
        return (time >= first) & (time < len(self.axes[1]) + stop)

    @cached_property
    def next_cell(self) -> np.ndarray:
        """For each flat cell, the one that its animals move to. The last occasion stays where it is."""
        group, time, age = np.indices(shape(self.axes))
        goes_on = self.when(0, -1)
        return np.ravel_multi_index(
            (group, time + goes_on, np.minimum(age + goes_on, len(self.axes[2]) - 1)), age.shape
        )

    @cached_property
    def capture(self) -> Node:
        """Of a marked animal."""
        return g.spread(self.rates.value("capture", self._look(is_marked=True)), self.axes)

    @cached_property
    def survival(self) -> Node:
        """To the next occasion."""
        return g.spread(self.rates.lives(self._look()) * g.data(self.when(0, -1), self.axes), self.axes)

    @cached_property
    def kept(self) -> Node:
        """Alive and still marked at the next occasion."""
        return g.spread(self.rates.value("survival", self._look()) * g.data(self.when(0, -1), self.axes), self.axes)

    @cached_property
    def later(self) -> Node:
        """Seen again, given alive and marked just after this occasion."""
        # later = kept * (capture' + (1 - capture') * later') is a banded triangular system.
        axes, cell = self.axes, np.arange(self.kept.size).reshape(self.kept.shape)
        after, flat, width = g.take(self.capture, self.next_cell, axes), plain(cell.size), plain(len(axes[2]) + 2)
        entries = self.next_cell * len(width) + self.next_cell - cell
        system = g.pool(g.spread(self.kept * (after - 1.0), axes), entries, (flat, width))
        system = system + g.data(np.eye(1, len(width)), (width,))
        known = g.flattened(g.spread(self.kept * after, axes), (flat,))
        return g.flattened(g.band_routine("solve_transposed", system, known), axes)

    @cached_property
    def caught_now(self) -> Node:
        """The chance that an animal known to be alive, now or later, is caught now."""
        return self.capture / (self.capture + (1.0 - self.capture) * self.later)

    @cached_property
    def new(self) -> np.ndarray:
        """The animals first caught in each group at each occasion. It is NaN where there was no sample."""
        return (self.counts.caught - self.counts.marked).sum(2)

    @cached_property
    def first(self) -> Node:
        """By group and occasion: any animal's chance of being first caught then."""
        roles, look = self.design.roles, self._look()
        axes = (roles.group, roles.trait, roles.time)

        def plane(x: Node) -> Node:
            return g.spread(g.total(x, tuple(axis for axis in x.axes if axis in axes)), axes)

        is_taken = g.data(~np.isnan(self.new), self.axes[:2])
        capture = plane(self.rates.value("capture", look))
        if self.is_closed:
            log_missed = g.spread(g.log_complement(capture) * is_taken, axes)
            unmarked = g.exp(g.cumsum(log_missed) - log_missed)
        else:
            # unmarked' = unmarked * lingers + entry' is a banded triangular system.
            lingers = plane(self.survival * (1.0 - capture * is_taken))
            cell, flat, band = np.arange(capture.size), plain(capture.size), plain(2)
            system = g.pool(-lingers, 2 * np.minimum(cell + 1, capture.size - 1) + 1, (flat, band))
            entry = g.flattened(plane(self.rates.value("entry", look) * g.data(self.design.opens, axes[2:])), (flat,))
            unmarked = g.flattened(g.band_routine("solve", system + g.data([1, 0], (band,)), entry), axes)
        return g.total(g.spread(unmarked * capture * is_taken * (self.rates.shares or 1.0), axes), self.axes[:2])

    @cached_property
    def seen(self) -> Node:
        """By group: the chance of being caught at all. A study's own `entry` may take away more than there are."""
        return g.maximum(g.total(g.maximum(self.first, 0.0), self.axes[:1]), LEAST_SEEN)

    @cached_property
    def first_cells(self) -> np.ndarray:
        """The flat cells of `new` that say something. There are none if first captures are given."""
        has_catch = np.nansum(self.new, 1, keepdims=True) > 0
        return np.flatnonzero(~np.isnan(self.new) & has_catch & (not self.design.is_conditional))

    @cached_property
    def first_shares(self) -> Node:
        shares = g.maximum(g.spread(self.first / self.seen, self.axes[:2]), g.TINY)
        return g.take(shares, self.first_cells, (plain(len(self.first_cells)),))

    @cached_property
    def trials(self) -> list[Trials]:
        c = self.counts

        def of(title: str, when: np.ndarray, tries: np.ndarray, hits: np.ndarray, name: str) -> list[Trials]:
            cells, flat = g.flat_cells(when & (tries > 0))
            if not len(cells):
                return []
            return [Trials(title, cells, tries.flat[cells], hits.flat[cells], g.take(getattr(self, name), cells, flat))]

        if self.is_closed:
            added = c.released - c.marked
            return of("marked animals", ~np.isnan(c.caught), added.cumsum(1) - added, c.marked, "capture")
        return [
            *of("recaptured later", self.when(0, -1), c.released, c.recaptured_later, "later"),
            *of("caught when alive", self.when(1, -1), c.marked + c.missed, c.marked, "caught_now"),
        ]

    def law(self) -> tuple[Outcomes, Node]:
        """With its values. The hits and the misses of each cell of the trials come first, and then first captures."""
        starts = np.cumsum([0, *(2 * len(x.cells) for x in self.trials)])
        axes = (plain(starts[-1] + len(self.first_cells)),)
        logs, counts = [], []
        for x, start in zip(self.trials, starts):
            hit = start + 2 * np.arange(len(x.cells))
            logs += [g.pool(g.safe_log(x.chance), hit, axes), g.pool(g.log_complement(x.chance), hit + 1, axes)]
            counts.append(np.column_stack([x.hits, x.tries - x.hits]).ravel())
        if len(self.first_cells):
            logs.append(g.pool(g.log(self.first_shares), np.arange(starts[-1], len(axes[0])), axes))
        groups = np.unique(self.first_cells // len(self.axes[1]), return_inverse=True)[1]
        cohorts = np.append(np.arange(starts[-1]) // 2, starts[-1] // 2 + groups)
        return outcomes(g.add_up(logs), np.concatenate([*counts, self.new.flat[self.first_cells]]), cohorts)
