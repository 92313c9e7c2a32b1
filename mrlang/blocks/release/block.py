"""The model of a release group: the chance of each recapture, in one trap or several."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mrlang.blocks.release.travel import Journeys, Travel
from mrlang.blocks.release.trials import Trials
from mrlang.blocks.trap.block import Trap
from mrlang.graph import arrays as g
from mrlang.graph import sites
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, cell_names, plain
from mrlang.graph.model import Check, Sink, Writer
from mrlang.graph.sites import Law
from mrlang.language.block import lazy
from mrlang.language.distributions import beta_law
from mrlang.language.evaluate import Scope
from mrlang.language.realise import missing_axes, parameter
from mrlang.language.slot import Slot
from mrlang.language.source import Design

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


class Release(Trials):
    kind, relation = "release", "to"
    members = {"marked": "marked", "recaptured": "recaptured", "available": "available", "offset": "offset"}

    def scope(self, inside: str) -> Scope:
        scope = super().scope(inside)
        return replace(scope, local={**scope.local, "lag": lambda: self.lag}) if inside == "travel" else scope

    @property
    def is_plain(self) -> bool:
        return (
            not self.has_travel
            and len(self.traps) == 1
            and not any(map(self.slot, ("offset", "available", "tag_loss")))
        )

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
        if self.slot("stray_chance"):
            chance = chance + g.data(self.slot("stray_chance").number(support="probability"))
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
