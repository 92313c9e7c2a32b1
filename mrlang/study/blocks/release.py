"""A release group: marked fish, and their recaptures in one trap or several."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mrlang.errors import Fault, error, listing, raise_all, suggest
from mrlang.study import graph as g
from mrlang.study import sites
from mrlang.study.axes import Axes, Axis, cell_names, plain, time_axis
from mrlang.study.blocks import recaptures as layouts
from mrlang.study.blocks.base import Block, lazy
from mrlang.study.blocks.recaptures import Recaptures
from mrlang.study.blocks.trap import Trap
from mrlang.study.blocks.travel import Journeys, Travel
from mrlang.study.columns import NamedTable
from mrlang.study.distributions import beta_law
from mrlang.study.evaluate import Scope, evaluate
from mrlang.study.graph import Node
from mrlang.study.model import Check, Sink, Writer
from mrlang.study.realise import missing_axes, parameter
from mrlang.study.sites import Law
from mrlang.study.slot import Slot
from mrlang.study.source import Design
from mrlang.study.values import Hint
from mrlang.syntax import tree as t

# Keeps the log of an arrival far in the tail finite.
_LEAST_CHANCE = 1e-100


@dataclass(frozen=True)
class Cells:
    """Every way in which a marked fish could be recaptured, in order of release."""

    rows: np.ndarray
    lags: np.ndarray
    traps: np.ndarray
    counts: np.ndarray
    axes: Axes


class Release(Block):
    kind, relation = "release", "to"
    members = {"marked": "marked", "recaptured": "recaptured", "available": "available", "offset": "offset"}

    def scope(self, inside: str) -> Scope:
        scope = super().scope(inside)
        return replace(scope, local={**scope.local, "lag": lambda: self.lag}) if inside == "travel" else scope

    @lazy
    def traps(self) -> list[Trap]:
        return self.targets(Trap)

    @lazy
    def axes(self) -> Axes:
        """Time comes last, so that a lag is a step along the flat strata."""
        axes = self.required("marked").node().axes
        time = self.traps[0].time if self.traps[0].time in axes else time_axis(axes)
        ordered = (
            *(axis for axis in self.traps[0].axes if axis in axes),
            *(a for a in axes if a not in self.traps[0].axes),
        )
        return tuple(sorted(ordered, key=lambda axis: axis is time))

    @property
    def is_pooled(self) -> bool:
        return not self.axes or self.axes[-1] is not self.traps[0].time

    @property
    def has_travel(self) -> bool:
        return any(a.name == "travel" for a in self.tree.body)

    @property
    def is_plain(self) -> bool:
        return (
            not self.has_travel
            and len(self.traps) == 1
            and not any(map(self.slot, ("offset", "available", "tag_loss")))
        )

    def _read(self, trap: Trap) -> Recaptures:
        owners = (trap.name, None) if len(self.traps) == 1 else (trap.name,)
        for other in (a for a in self.tree.body if a.owner and a.owner not in [x.name for x in self.traps]):
            advice = suggest(other.owner or "", [x.name for x in self.traps], "traps")
            raise error(other.place, f"`{self.name}` is not released to `{other.owner}`.", advice)
        assign = next((a for a in self.tree.body if a.name == "recaptures" and a.owner in owners), None)
        if assign is None:
            name = "recaptures" if len(self.traps) == 1 else f"{trap.name}.recaptures"
            raise self.fault(f"the release `{self.name}` needs `{name}`.", f"Add `{name} = ` and a column or a table.")
        if assign.source is None:
            slot = self.filled(assign)
            if isinstance(slot.value, NamedTable):
                return layouts.from_table(self.context, slot.value, slot, self.axes)
            missing_axes(slot, slot.node().axes, self.axes)
            return layouts.from_column(slot, self.axes)
        parts = [assign.source, assign.end, *([assign.value] if assign.value.text != "1" else [])]
        members = [part for part in parts if isinstance(part, t.Member)]
        source = evaluate(members[0].owner, self.scope("recaptures")) if members else None
        if len(members) < len(parts) or len({m.owner.text for m in members}) > 1 or not isinstance(source, NamedTable):
            fix = (
                "Write `tags.count from tags.released_on to tags.recaptured_on`. If each row is one fish, "
                "start with `1`."
            )
            raise error(assign.value.place, "this needs three columns of one table.", fix)
        start, end, *count = (source.table.require(m.name.name, m.name.place) for m in members)
        return layouts.from_list(self.context, source, self.axes, start, end, next(iter(count), None), assign.place)

    @lazy
    def _recaptures(self) -> list[Recaptures]:
        return self.context.each(*(lambda trap=trap: self._read(trap) for trap in self.traps))

    @lazy
    def _trials(self) -> tuple[np.ndarray, np.ndarray]:
        """The fish released in each flat stratum, and their recaptures by trap, stratum and lag, once checked."""
        slot = self.required("marked")
        released, read = self.context.each(lambda: g.spread(slot.counts(), self.axes), lambda: self._recaptures)
        width = max(r.counts.shape[1] for r in read)
        counts = np.stack([np.pad(r.counts, ((0, 0), (0, width - r.counts.shape[1]))) for r in read])
        aside = self.selection("set_aside", self.axes, self.axes[-1] if self.axes else None).ravel()
        counts[:, aside] = 0
        marked, found = np.nan_to_num(released.known.ravel()) * ~aside, np.nansum(counts, axis=(0, 2))
        names, faults = cell_names(self.axes), []
        for row in np.flatnonzero(found > marked):
            trap, lag = np.argwhere(counts[:, row] > 0)[0]
            number = "a blank number were" if np.isnan(released.known.ravel()[row]) else f"{marked[row]:,.0f} were"
            cause = f"{found[row]:,.0f} fish were recaptured from {names[row]}, but {number} released."
            faults.append(
                Fault(read[trap].locate(row, lag), cause, "Correct one of the counts, or set the trial aside.")
            )
        for trap, row, lag in np.argwhere(counts > 0):
            if problem := self._impossible(self.traps[trap], row, lag):
                faults.append(Fault(read[trap].locate(row, lag), *problem))
        raise_all(faults)
        if aside.any():
            self.context.notice(
                "set-aside", f"Trials set aside: {listing(names[r] for r in np.flatnonzero(aside))}.", "note"
            )
        unknown = np.isnan(counts).all(axis=(0, 2)) & (marked > 0)
        if unknown.any():
            message = (
                f"The recaptures of {listing(names[r] for r in np.flatnonzero(unknown))} are blank, so those trials"
            )
            self.context.notice("blank-recaptures", f"{message} are left out. Write 0 if no fish came back.")
        return marked * ~unknown, counts

    def _impossible(self, trap: Trap, row: int, lag: int) -> tuple[str, str] | None:
        if self.axes and row % len(self.axes[-1]) + lag >= len(self.axes[-1]):
            return (
                "this recapture falls after the last stratum.",
                "Add a row for that stratum, with a blank catch if need be.",
            )
        if self.is_pooled:
            return None
        if lag and not self.has_travel:
            fix = "Give the release a `travel` line, or use `pspline_nonparametric` or `pspline_lognormal`."
            return "this recapture is later than its release, but the model has no travel time.", fix
        if self._closed[self.traps.index(trap)][row + lag]:
            return "this recapture falls while the trap was closed.", "Correct the date, or the strata that are closed."
        if lag > self.slot("max_lag").number(np.inf):
            return f"this recapture took {lag} strata, which is more than `max_lag`.", "Raise `max_lag`."
        return None

    @lazy
    def _closed(self) -> list[np.ndarray]:
        for trap in self.traps:
            missing_axes(self.required("marked"), self.axes, trap.closed.axes)
        return [g.values_on(trap.closed, self.axes).ravel() > 0 for trap in self.traps]

    @lazy
    def marked(self) -> Node:
        return g.data(self._trials[0], self.axes)

    @lazy
    def recaptured(self) -> Node:
        return g.data(np.nansum(self._trials[1], axis=(0, 2)), self.axes)

    def tally(self, trap: Trap) -> tuple[np.ndarray, np.ndarray]:
        return self._trials[0], np.nansum(self._trials[1][self.traps.index(trap)], axis=1)

    def by_lag(self, trap: Trap) -> np.ndarray:
        return np.nansum(self._trials[1][self.traps.index(trap)], axis=0)

    @lazy
    def lag(self) -> Axis:
        """The lags at which a fish may or may not arrive. The longest takes whatever is left, so it is not one."""
        longest = np.flatnonzero(np.nansum(self._trials[1], axis=(0, 1))).max(initial=1)
        return Axis("lag", tuple(range(self.slot("max_lag").whole(int(longest), 1))), ordered=True)

    def passing(self, trap: Trap) -> tuple[np.ndarray, np.ndarray]:
        """On the trap's strata: the recaptures made in each, and about how many marked fish passed then."""
        tries, hits = self.tally(trap)
        if self.has_travel and not self.is_pooled:
            counts, length = np.nan_to_num(self._trials[1][self.traps.index(trap)]), len(self.axes[-1])
            rows, lags = np.nonzero(np.arange(len(tries))[:, None] % length + np.arange(counts.shape[1]) < length)
            shares = counts.sum(0) / max(counts.sum(), 1)
            # Halved, since the unknown travel times blur what each stratum's recaptures say.
            hits, tries = (
                np.bincount(rows + lags, x, len(tries)) / 2 for x in (counts[rows, lags], tries[rows] * shares[lags])
            )
        pooled = Hint(g.data(hits / np.maximum(tries, 1e-9), self.axes), g.data(tries, self.axes)).on(trap.axes)
        return pooled.centre.known * pooled.weight.known, pooled.weight.known

    @lazy
    def available(self) -> Node:
        slot = self.slot("available")
        if not isinstance(slot.value, list):
            return parameter(slot, "probability", self.axes) if slot else g.node(1.0)
        numbers = [item.number() for item in slot.items()]
        if len(numbers) != 2 or not 0 < numbers[0] < numbers[1]:
            raise slot.fault(
                "`available` needs `[x, n]` with x between 0 and n.", "If every tracked fish stayed, leave it out."
            )
        stayed, left = numbers[0], numbers[1] - numbers[0]
        return self.estimated(slot, beta_law(g.data(stayed), g.data(left)), f"beta(a = {stayed:g}, b = {left:g})")

    @lazy
    def offset(self) -> Node:
        return parameter(self.slot("offset"), "real", self.axes) if self.slot("offset") else g.node(0.0)

    @lazy
    def _travel(self) -> Travel | None:
        slot = self.slot("travel")
        if self.has_travel and not isinstance(slot.value, Travel):
            raise slot.wrong("a travel model", "Use `lognormal_travel(...)` or `nonparametric_travel(...)`.")
        if self.has_travel and self.is_pooled:
            raise slot.fault(
                "travel times need releases and a population with the same strata in time.", "Remove this line."
            )
        return slot.value

    @lazy
    def _cells(self) -> Cells:
        marked, counts = self._trials
        length = len(self.axes[-1]) if self.axes else 1
        if self._travel is None:
            counts = np.where(np.isnan(counts).all(2), np.nan, np.nansum(counts, axis=2))[..., None]
        width = (
            1
            if self._travel is None
            else 1 + (len(self.lag) if self._travel.bounded else self.slot("max_lag").whole(length - 1))
        )
        g.check_size((*self.axes, plain(width * len(self.traps))))
        counts = np.pad(counts, ((0, 0), (0, 0), (0, width)))[..., :width]
        tried = (marked > 0) | (self.context.source.design is not None)
        rows, traps, lags = np.nonzero(np.broadcast_to(tried[:, None, None], (len(marked), len(self.traps), width)))
        possible = rows % length + lags < length
        rows, traps, lags = rows[possible], traps[possible], lags[possible]
        is_open = ~np.array(self._closed)[traps, rows + lags]
        blank = np.isnan(counts[traps, rows, lags])
        if (is_open & blank).any():
            first = np.flatnonzero(is_open & blank)[0]
            where = self._recaptures[traps[first]].locate(rows[first], lags[first])
            message = (
                f"{(is_open & blank).sum()} counts of recaptures are blank, the first at {where}. They are taken as"
            )
            self.context.notice(
                "blank-recaptures", f"{message} unknown. If no fish came back, write 0: it changes the answer."
            )
        rows, traps, lags = (x[is_open & ~blank] for x in (rows, traps, lags))
        return Cells(rows, lags, traps, counts[traps, rows, lags], (plain(len(rows)),))

    def _efficiency(self, trap: Trap) -> Node:
        missing_axes(self.required("marked"), self.axes, trap.efficiency.axes)
        chance = trap.efficiency
        if self.slot("offset"):
            chance = g.sigmoid(
                g.logit(g.apply("minimum", chance, 1 - 1e-12) if trap.slot("known_efficiency") else chance)
                + self.offset
            )
        meets = self.slot("meets_effort")
        if trap.slot("effort") and not meets:
            cause = f"`{trap.name}` fished part of some strata. Did that cut the chance of recapturing marked fish too?"
            fix = "Set `meets_effort` to true if so, or to false if it fished all through each trial."
            raise trap.slot("effort").fault(cause, fix)
        return trap.with_effort(chance) if meets.flag() else chance

    def _at_traps(self, values: list[Node]) -> Node:
        """Each cell's value, from its trap's value in the stratum of recapture."""
        cells = self._cells
        picked = [g.pick(x, self.axes, cells.rows + cells.lags, cells.axes) for x in values]
        if len(picked) == 1:
            return picked[0]
        return sum((x * g.data(cells.traps == k, cells.axes) for k, x in enumerate(picked)), g.node(0.0))

    @lazy
    def _arrival(self) -> Node:
        cells = self._cells
        arrival = g.pick(self.available * (1.0 - self.tag_loss(self.axes)), self.axes, cells.rows, cells.axes)
        if self._travel is None:
            return arrival
        counts = np.nansum(self._trials[1], axis=0)
        chance, typical = self._travel.build(
            Journeys(self.axes, self.lag, self._trials[0], counts, cells.rows, cells.lags, cells.axes)
        )
        self.report("travel_time", typical)
        return arrival * chance + _LEAST_CHANCE

    def build(self) -> None:
        cells, marked = self.context.each(lambda: self._cells, lambda: self._trials[0])
        efficiencies = [self._efficiency(trap) for trap in self.traps]
        if not len(cells.rows):
            return
        rows, unit = np.unique(cells.rows, return_inverse=True)
        trials, names = (plain(len(rows)),), cell_names(self.axes)
        efficiency, arrival = self._at_traps(efficiencies), self._arrival
        chance, count = efficiency * arrival, g.data(marked[cells.rows], cells.axes)
        schooling = [trap.dispersion for trap in self.traps if trap.dispersion is not None]
        if self.slot("stray"):
            chance = chance + g.data(self.slot("stray").number(support="probability"))
        terms, units, words = None, unit, "binomial"
        if 0 < len(schooling) < len(self.traps):
            raise self.fault(
                "either every trap of a release has `dispersion`, or none has.", "Give each trap the same one."
            )
        if schooling:
            # Mäntyniemi and Romakkaniemi 2002, equation 8.
            size = (self._at_traps(schooling) + 1.0) * (1.0 - chance + 1e-12) / (
                arrival * (1.0 - efficiency + 1e-12)
            ) - 1.0
            law, words = sites.beta_binomial(count, chance * size, (1.0 - chance + 1e-12) * size), "beta-binomial"
        elif self.slot("independent").flag() or len(rows) == len(cells.rows):
            law = sites.binomial(count, chance)
        else:
            parameters = {"count": g.data(marked[rows], trials), "chances": g.spread(chance, cells.axes)}
            law = Law("multinomial", parameters, (("rows", unit),), elementwise=False)
            terms, units, words = trials, np.arange(len(rows)), "multinomial"
        fitted = law
        if beta := self.traps[0].beta_before_trials:
            fitted = sites.beta_binomial(count, *(g.pick(x, self.axes, cells.rows, cells.axes) for x in beta))
        self.observe("trial", fitted, g.data(cells.counts, cells.axes), [names[row] for row in rows], units, terms)
        replicate = law.draw(cells.axes)
        self._add_checks(g.spread(count * chance, cells.axes), replicate, names)
        if design := self.context.source.design:
            planned = self._planned(design)
            count = g.data(planned[rows], trials) if terms else g.data(planned[cells.rows], cells.axes)
            replicate = replace(law, parameters={**law.parameters, "count": count}).draw(cells.axes)
            self.model.writers.append(self.slot("marked").writer(g.data(planned, self.axes)))
        self.model.writers.append(Writer((replicate,), self._write))
        text = (
            f"Of {marked.sum():,.0f} marked fish in {len(rows)} trials (`{self.name}`), "
            f"{cells.counts.sum():,.0f} were recaptured"
        )
        self.model.observations.append(f"{text}, with {words} recaptures{' after a travel time' * self.has_travel}.")

    def _planned(self, design: Design) -> np.ndarray:
        marked = self._trials[0]
        if design.every is None:
            return marked if design.marked is None else design.marked * (marked > 0)
        step = np.arange(len(marked)) % (len(self.axes[-1]) if self.axes else 1)
        return (step % design.every == 0) * (design.marked or np.round(np.median(marked[marked > 0])))

    def _add_checks(self, expected: Node, replicate: Node, names: list[str]) -> None:
        """Bonner and Schwarz 2011: by stratum of recapture (their DM2), and cell by cell (DM3)."""
        cells, title = self._cells, " ".join(("recaptures", *self.prefix))
        strata, group = np.unique(cells.rows + cells.lags, return_inverse=True)
        pooled = [g.pool(x, group, (plain(len(strata)),)) for x in (expected, replicate)]
        self.model.checks.append(Check(title, [names[s] for s in strata], np.bincount(group, cells.counts), *pooled))
        if self.has_travel:
            labels = [f"{names[row]}, lag {lag}" for row, lag in zip(cells.rows, cells.lags)]
            self.model.checks.append(Check(f"{title} by lag", labels, cells.counts, expected, replicate))

    def _write(self, sink: Sink, values: np.ndarray) -> None:
        cells = self._cells
        for number, read in enumerate(self._recaptures):
            counts, own = np.zeros((len(read.counts), cells.lags.max() + 1)), cells.traps == number
            counts[cells.rows[own], cells.lags[own]] = values[own]
            read.write(sink, counts)

    @lazy
    def passed(self) -> Node:
        """The marked fish that passed the trap, trials set aside included."""
        slot: Slot = self.required("marked")
        released = g.data(np.nan_to_num(slot.node().known), slot.node().axes)
        return g.total(sites.binomial(released, self.available).draw() if self.slot("available") else released)
