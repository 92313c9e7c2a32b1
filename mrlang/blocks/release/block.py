"""The model of a release group: the chance of each recapture, in one trap or several."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrlang.blocks.measured import TAG_LOSS_SLOTS, measured, tag_loss
from mrlang.blocks.population.block import Population
from mrlang.blocks.release.cells import Cells
from mrlang.blocks.release.planning import field_work
from mrlang.blocks.release.travel import Journeys, Timing, Travel
from mrlang.blocks.release.trials import Trials
from mrlang.blocks.trap.block import Trap
from mrlang.blocks.trap.sharing import within
from mrlang.errors import counted
from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names, plain, shape
from mrlang.graph.laws import BetaBinomial, Binomial, Law, Multinomial, beta_distribution
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Sink, View
from mrlang.graph.stated import Sentence, Stated, Tally
from mrlang.language.block import lazy
from mrlang.language.expressions.evaluate import Scope
from mrlang.language.statements.realise import missing_axes, parameter

# Keeps the log of an arrival far in the tail finite.
_LEAST_CHANCE = 1e-100
# Lags that will be gathered are only listed, so there can be this many for each cell that an array may have.
_LISTED_PER_CELL = 15


class Release(Trials):
    kind, rank, relation = "release", 30, "to"
    slots = {
        "marked": "The number of marked fish released.",
        "recaptures": "A column, a table, or `table.count from table.day to table.day`. For several traps, "
        "`trap.recaptures`.",
        "travel": "How long marked fish take to reach the trap. Without it, they arrive in the stratum of release.",
        "max_lag": "The most strata that a fish can take to arrive.",
        "set_aside": "Labels of the trials, or a condition, to leave out.",
        "offset": "How much these fish's logit efficiency differs from that of unmarked fish.",
        "available": "The share of marked fish that pass the trap: a number, a prior, or `[x, n]` for x of n tracked.",
        **TAG_LOSS_SLOTS,
        "meets_effort": "Whether part-stratum effort cut these fish's chance of capture too, or a power from 0 to 1 "
        "that says how far.",
        "stray_chance": "A tiny chance, added for every lag, of a recapture that travel time does not explain.",
        "independent": "`true` to treat the recaptures of each lag as independent binomials, not one multinomial.",
    }
    sourced = addressed = ("recaptures",)
    members = {name: name for name in ("marked", "recaptured", "available", "offset", "has_lags")}

    def scope(self, inside: str) -> Scope:
        scope = super().scope(inside)
        return replace(scope, local={**scope.local, "lag": lambda: self.lag}) if inside == "travel" else scope

    @property
    def adjustments(self) -> list[str]:
        return [name for name in ("available", "tag_loss", "offset") if self.slot(name)]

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
        return measured(slot, beta_distribution(g.data(stayed), g.data(left)), f"beta(a = {stayed:g}, b = {left:g})")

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
            # A limit on lags is met, and so is not a setting without effect.
            _ = self.slot("max_lag") if any(a.name == "travel" for a in self.tree.body) else None
            counts = np.where(np.isnan(counts).all(2), np.nan, np.nansum(counts, axis=2))[..., None]
            width = 1
        else:
            width = 1 + (len(self.lag) if self._travel.bounded else self.slot("max_lag").whole(length - 1))
        may_gather = self._travel is not None and not self._travel.bounded and not self.slot("max_lag")
        g.check_size((*self.axes, plain(width * len(self.traps) // (_LISTED_PER_CELL if may_gather else 1))))
        counts = np.pad(counts, ((0, 0), (0, 0), (0, width)))[..., :width]
        tried = (marked > 0) | (self.context.source.design is not None)
        rows, traps, lags = np.nonzero(np.broadcast_to(tried[:, None, None], (len(marked), len(self.traps), width)))
        possible = rows % length + lags < length
        rows, traps, lags = rows[possible], traps[possible], lags[possible]
        is_open = ~np.array(self._closed)[traps, rows + lags]
        counts[:, marked == 0] = 0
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
        last_blank = lags[is_open & blank].max(initial=0)
        rows, traps, lags = (x[is_open & ~blank] for x in (rows, traps, lags))
        cells = Cells.of(rows, lags, traps, counts[traps, rows, lags])
        return cells.with_tail_gathered(last_blank) if may_gather else cells

    @lazy
    def met(self) -> Node:
        cells = self._cells
        starts, size = cells.rows + cells.lags, len(self._trials[0])
        edges = np.bincount(starts, minlength=size + 1) - np.bincount(starts + cells.spans, minlength=size + 1)
        return g.data(edges.cumsum()[:-1] > 0, self.axes)

    def _own_chance(self, trap: Trap) -> Node:
        """That a marked fish which reaches the trap is caught in it."""
        return self.context.once((self, trap), f"{self.name}.efficiency", self.place, lambda: self._adjusted(trap))

    @lazy
    def _effort_power(self) -> Node:
        return parameter(self.slot("meets_effort"), "probability", ())

    def _part_of_effort(self, trap: Trap) -> Node | None:
        """The share of their chance that effort leaves, if `meets_effort` is a power and some trial met such effort."""
        is_power = not isinstance(self.slot("meets_effort").value, bool | None)
        if not is_power or not ((trap.working_effort - 1.0) * self.met).known.any():
            return None
        return trap.working_effort**self._effort_power

    def _adjusted(self, trap: Trap) -> Node:
        missing_axes(self.required("marked"), self.axes, trap.efficiency.axes)
        chance = trap.efficiency
        if self.slot("offset"):
            chance = g.minimum(chance, 1 - g.SLIVER) if trap.slot("known_efficiency") else chance
            chance = g.sigmoid(g.logit(chance) + self.offset)
        meets = self.slot("meets_effort")
        if trap.slot("effort") and not meets:
            cause = f"`{trap.name}` fished part of some strata. Did that cut the chance of recapturing marked fish too?"
            fix = "Set `meets_effort` to true if so, or to false if it fished all through each trial."
            raise trap.slot("effort").fault(cause, fix)
        is_whole = meets.value is True
        chance = trap.with_effort(chance) if is_whole else chance
        if (part := self._part_of_effort(trap)) is not None:
            chance = g.minimum(chance * part, 1.0 - g.SLIVER)
        if self.slot("offset") or (not is_whole and any(x.slot("effort") for x in self.traps)):
            # These are not the unmarked fish's chances, so they too must be made to fit side by side.
            rooms = trap.rooms(lambda x: self._own_chance(x) if x in self.traps else g.node(0.0), lambda _: False)
            chance = within(rooms, chance, f"{self.name}.{trap.name}.room")
        return chance

    def _efficiency(self, trap: Trap) -> Node:
        """The fish are let go above the highest of their traps, and pass every trap from there down."""

        def upstream(other: Trap) -> Node:
            missing_axes(self.required("marked"), self.axes, other.closed.axes)
            return self._own_chance(other)

        population = max(trap.targets(Population), key=lambda p: sum(p in x.targets(Population) for x in self.traps))
        return self._own_chance(trap) * trap.reaching(population, upstream, min(x.depth for x in self.traps))

    def _at_traps(self, values: list[Node], while_open: bool = False) -> Node:
        """Each cell's value, from its trap's value in the stratum of recapture."""
        cells = self._cells
        picked = [
            cells.at_recapture(x, self.axes, ~closed if while_open else None) for x, closed in zip(values, self._closed)
        ]
        if len(picked) == 1:
            return picked[0]
        return g.add_up(x * g.data(cells.traps == k, cells.axes) for k, x in enumerate(picked))

    @lazy
    def _efficiency_in_cells(self) -> Node:
        return self._at_traps([self._efficiency(trap) for trap in self.traps], while_open=True)

    @lazy
    def _timing(self) -> Timing | None:
        if self._travel is None:
            return None
        cells, counts = self._cells, np.nansum(self._trials[1], axis=0)
        return self._travel.build(
            Journeys(self.axes, self.lag, self._trials[0], counts, cells.rows, cells.lags, cells.spans, cells.axes)
        )

    @lazy
    def _arrival(self) -> Node:
        cells = self._cells
        arrival = g.pick(self.available * (1.0 - tag_loss(self, self.axes)), self.axes, cells.rows, cells.axes)
        return arrival * self._timing.chance + _LEAST_CHANCE if self._timing else arrival

    def _law(self, marked: np.ndarray, efficiency: Node) -> Law:
        """Of the recaptures in each cell, given the fish released in each flat stratum."""
        cells, arrival = self._cells, self._arrival
        chance, count = efficiency * arrival, g.data(marked[cells.rows], cells.axes)
        if self.slot("stray_chance"):
            chance = chance + g.data(
                self.slot("stray_chance").number(support="probability") * cells.open_lags, cells.axes
            )
        # Schools give the same CV to a chance that a power of effort has cut.
        dispersions = [x.dispersion / (self._part_of_effort(x) or 1.0) for x in self.traps if x.dispersion is not None]
        if 0 < len(dispersions) < len(self.traps):
            cause = "either every trap of a release has `dispersion`, or none has."
            raise self.fault(cause, "Give each trap the same one.")
        if dispersions:
            # Mäntyniemi and Romakkaniemi 2002, equation 8.
            missed, passed_by = 1.0 - chance + g.SLIVER, arrival * (1.0 - efficiency + g.SLIVER)
            size = (self._at_traps(dispersions) + 1.0) * missed / passed_by - 1.0
            return BetaBinomial(count, chance * size, missed * size)
        rows, trial = np.unique(cells.rows, return_inverse=True)
        if self.slot("independent").flag() or len(rows) == len(cells.rows):
            return Binomial.of(count, chance)
        return Multinomial(g.data(marked[rows], (plain(len(rows)),)), g.spread(chance, cells.axes), trial)

    def state(self) -> Iterator[Stated]:
        cells, marked = self.context.each(lambda: self._cells, lambda: self._trials[0])
        efficiency = self._efficiency_in_cells
        if not len(cells.rows):
            return
        names = cell_names(self.axes)
        law = self._law(marked, efficiency)
        if self._timing:
            yield self.result("travel_time", self._timing.typical)
            for slot, hint in self._timing.hints:
                yield self.hint(slot, hint)
        rows, trial = np.unique(cells.rows, return_inverse=True)
        yield self.observation(
            "trial",
            law,
            g.data(cells.counts, cells.axes),
            [names[row] for row in rows],
            units=None if isinstance(law, Multinomial) else trial,
            views=self._views(names),
            write=self._write,
            identity=None if self.traps[0].seasons else (),
        )
        if design := self.context.source.design:
            yield from field_work(self, design, cells, law, self._write)
        words = {Binomial: "binomial", BetaBinomial: "beta-binomial", Multinomial: "multinomial"}[type(law)]
        travel = ", allowing for the time that fish took to reach the trap" if self.has_travel else ""
        yield Sentence(
            f"Of {marked.sum():,.0f} marked fish released in {counted(len(rows), 'trial')}{self.aside}, "
            f"{cells.counts.sum():,.0f} were recaptured, and recaptures were modelled as {words}{travel}."
        )
        # The columns of `... from ... to ...` are not by stratum, so that line has no value to ask for.
        is_listed = any(line.name == "recaptures" and line.source for line in self.tree.body)
        if is_listed or not isinstance(self.slot("recaptures").value, Node):
            recaptured = np.full(len(names), np.nan)
            recaptured[rows] = np.bincount(trial, cells.counts)
            title = " ".join(("recaptured", *self.prefix))
            yield Tally(title, self.axes, recaptured.reshape(shape(self.axes)))

    def _views(self, names: list[str]) -> tuple[View, ...]:
        """Bonner and Schwarz 2011: by stratum of recapture (their DM2), and cell by cell (DM3)."""
        cells, title = self._cells, " ".join(("recaptures", *self.prefix))
        strata, groups = np.unique(cells.rows + cells.lags, return_inverse=True)
        by_stratum = View(title, [names[stratum] for stratum in strata], groups)
        if not self.has_travel:
            return (by_stratum,)
        labels = [f"{names[row]}, {lags}" for row, lags in zip(cells.rows, cells.lag_labels())]
        return by_stratum, View(f"{title} by lag", labels)

    def _write(self, sink: Sink, values: np.ndarray) -> None:
        cells = self._cells
        for number, read in enumerate(self._recaptures):
            counts, own = np.zeros((len(read.counts), cells.lags.max() + 1)), cells.traps == number
            counts[cells.rows[own], cells.lags[own]] = values[own]
            # What was not known stays so, but a plan may put a trial where there was none.
            blanks = np.isnan(read.counts) & ((self._trials[0] > 0) | (self.context.source.design is None))[:, None]
            read.write(sink, counts, blanks)

    @lazy
    def passed(self) -> Node:
        released = g.data(np.nan_to_num(g.values_on(self.required("marked").node(), self.axes)), self.axes)
        if not self.slot("available"):
            return g.total(released)
        caught, cells = g.node(0.0), self._cells
        if len(cells.rows):
            chances = g.spread(self._efficiency_in_cells * self._arrival, cells.axes)
            caught = g.minimum(g.pool(chances, cells.rows, self.axes), self.available)
        # Bayes' rule, for a fish that was not seen again.
        unseen = (self.available - caught) / g.maximum(1.0 - caught, g.TINY)
        passed = self.recaptured + Binomial.of(released - self.recaptured, unseen).draw(self.axes)
        # The recaptures of a trial that is set aside say nothing of the efficiency, but those fish did pass.
        recorded = g.data(sum(np.nansum(read.counts, axis=1) for read in self._recaptures), self.axes)
        passed = g.maximum(passed, g.minimum(recorded, released))
        return g.total(g.switch(passed, Binomial.of(released, self.available).draw(self.axes)))
