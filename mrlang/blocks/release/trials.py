"""The counts of a release group, read and checked: the fish released, and their recaptures by trap and lag."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.offers import Marks
from mrlang.blocks.release import recaptures as layouts
from mrlang.blocks.release.recaptures import Recaptures
from mrlang.blocks.trap.block import Trap
from mrlang.errors import Fault, error, listing, raise_all, suggest
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, Axis, cell_names, time_axis
from mrlang.graph.hints import Hint
from mrlang.language.block import lazy
from mrlang.language.expressions.evaluate import evaluate
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.statements.realise import missing_axes
from mrlang.syntax import tree as t
from mrlang.tables.blanks import NEVER_ZERO, blanks_are_zeros
from mrlang.tables.vocabulary import needed_column


class Trials(Marks):
    """`Release` adds the model."""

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
        """`travel = none` is enough where no fish is late."""
        return any(a.name == "travel" for a in self.tree.body) and (self.has_lags or bool(self.slot("travel")))

    @lazy
    def has_lags(self) -> bool:
        return any((read.counts[:, 1:] > 0).any() for read in self._recaptures)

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
        start, end, *count = (needed_column(source.table, m.name.name, m.name.place) for m in members)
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
        for trap, recaptures, own in zip(self.traps, read, counts):
            if self._are_zeros(trap, recaptures, own, marked):
                own[marked > 0] = np.nan_to_num(own[marked > 0])
        unknown = np.isnan(counts).all(axis=(0, 2)) & (marked > 0)
        if unknown.any():
            message = (
                f"The recaptures of {listing(names[r] for r in np.flatnonzero(unknown))} are blank, so those trials"
            )
            self.context.notice("blank-recaptures", f"{message} are left out. Write 0 if no fish came back.")
        return marked * ~unknown, counts

    def _are_zeros(self, trap: Trap, read: Recaptures, counts: np.ndarray, marked: np.ndarray) -> bool:
        """Whether the blanks among these recaptures are zeros. Leaving true zeros out makes the run look smaller."""
        if read.table is None:
            return False
        if read.has_zeros or self.context.source.prepared or read.table.option("blanks"):
            return read.table.option("blanks") == "zero"
        is_blank = np.isnan(counts)
        # With no travel time, only a trial's total counts.
        totals = counts if self.has_travel else np.nansum(counts, axis=1, keepdims=True)
        is_blank = is_blank if self.has_travel else is_blank.all(axis=1, keepdims=True)
        expected = marked[:, None] * np.nansum(totals, axis=0) / np.maximum(marked @ ~is_blank, 1)
        for row, lag in np.argwhere(is_blank & (marked[:, None] > 0) & (expected < NEVER_ZERO)):
            if not self._impossible(trap, row, lag):
                return blanks_are_zeros(read.table, read.locate(row, lag), "recaptures")
        return False

    def _impossible(self, trap: Trap, row: int, lag: int) -> tuple[str, str] | None:
        if self.axes and row % len(self.axes[-1]) + lag >= len(self.axes[-1]):
            return (
                "this recapture falls after the last stratum.",
                "Add a row for that stratum, with a blank catch if need be.",
            )
        if self.is_pooled:
            return None
        if lag and not self.has_travel:
            fix = (
                "Give the release a `travel` line, or use `smolt_run`, `pspline_nonparametric` or `pspline_lognormal`."
            )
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
