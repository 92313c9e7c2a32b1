"""Simulated spatial studies: as tables to check the fit against, and as captures to write out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.blocks.histories.homes.hazards import Hazards
from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.homes.simulation import Caught, Simulator
from mrlang.graph.homes.survey import OverHomes
from mrlang.graph.lives.simulation import Seed, Seeded, generator
from mrlang.graph.nodes import Called, Node
from mrlang.graph.observations import Check, Sink, Writer
from mrlang.tables.layouts.spatial.schedule import Schedule
from mrlang.tables.table import Table

_DRAWS = 200
# Wide priors can give vast studies. A check then simulates only a part, of this many times the usual work.
_TIMES_USUAL, _MOST_WORK = 10, 2e8
# Classes of the distance from an animal's first trap to a later one, in ranges, and of the times that it was caught.
_MOVES, _TIMES = np.array([1e-9, 1, 2, 3, 4, 6]), np.array([1, 2, 3, 4, 5, 7, 10, 15, 25, 50, 100])
_ADVICE = {
    "times caught": "Animals may differ in a way that the model lacks. Try groups or covariates, and check the tags.",
    "distances moved": 'Check the longest moves for a wrong tag or trap, or try `shape = "exponential"`.',
}


@dataclass(frozen=True, eq=False, repr=False)
class _Tables(Seeded):
    moves: np.ndarray
    times: np.ndarray
    simulator: Simulator

    @property
    def size(self) -> int:
        return len(self.times) + len(self.moves) + 1

    def count(self, animal: np.ndarray, time: np.ndarray, trap: np.ndarray) -> np.ndarray:
        """From a row for each capture, by animal and then in time."""
        _, firsts, times = np.unique(animal, return_index=True, return_counts=True)
        places = self.simulator.survey.habitat.places[0]
        moves = np.delete(np.hypot(*(places[trap] - places[trap[np.repeat(firsts, times)]]).T), firsts)
        by_times = np.bincount(np.searchsorted(self.times, times, "right") - 1, minlength=len(self.times))
        return np.append(by_times, np.bincount(np.searchsorted(self.moves, moves), minlength=len(self.moves) + 1)) * 1.0

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        caught = self.simulator.draw(values, rng, _TIMES_USUAL * self.simulator.usual_work)
        return self.count(caught.animal, caught.time, caught.trap)


class Replicates:
    def __init__(self, hazards: Hazards, schedule: Schedule) -> None:
        self.hazards, self.survey, self.block, self.schedule = hazards, hazards.survey, hazards.block, schedule
        self.simulator = Simulator(self.survey, hazards.arguments[2].size, schedule.effort)

    @cached_property
    def inputs(self) -> tuple[Node, ...]:
        cohorts, arguments = self.survey.cohorts, self.hazards.arguments
        axes = (plain(len(cohorts.kind)),)
        is_mixed = len(cohorts.kind) > cohorts.stratum.max() + 1
        mix = OverHomes(axes, arguments, survey=self.survey, part="cohort_shares") if is_mixed else g.data(1.0, axes)
        return (*arguments, mix, Seed().draw(()))

    def checks(self) -> list[Check]:
        captures, rng = self.survey.captures, np.random.default_rng(0)
        # Captures on one occasion are in no order, in real data as in simulated.
        rows = rng.permutation(np.repeat(np.arange(len(captures.animal)), captures.count.astype(int)))
        rows = rows[np.lexsort((captures.time[rows], captures.animal[rows]))]
        moves = np.array([float(f"{x:.2g}") for x in _MOVES * self.survey.rough.range])
        times = _TIMES[max(np.bincount(captures.animal[rows]).max(), 2) >= _TIMES]
        tables = _Tables(moves, times, self.simulator)
        observed = tables.count(captures.animal[rows], captures.time[rows], captures.trap[rows])
        simulated = Called((plain(tables.size),), self.inputs, routine=tables)
        labels = {
            "times caught": [
                f"caught {a}{f' to {b - 1}' * (b > a + 1)} times" for a, b in zip(times.tolist(), times[1:].tolist())
            ]
            + [f"caught {times[-1]} or more times"],
            "distances moved": ["the same trap", *(f"moves of up to {x:,g} m" for x in moves[1:]), "longer moves"],
        }
        checks, start = [], 0
        for title, names in labels.items():
            cells = np.arange(start, start := start + len(names))
            replicate = g.take(simulated, cells, (plain(len(cells)),))
            # The luck of a table's total would hide a wrong shape, so each has the total that was observed.
            replicate = replicate * g.data(observed[cells].sum()) / g.maximum(g.total(replicate), 1.0)
            checks.append(
                Check(title, names, observed[cells], replicate, replicate, most_draws=_DRAWS, advice=_ADVICE[title])
            )
        return checks

    def writer(self) -> Writer:
        return Writer(self.inputs, self._write, are_counts=False)

    def _write(self, sink: Sink, *values: np.ndarray) -> None:
        flat, rng = np.concatenate([x.ravel() for x in values[:-1]]), generator(float(values[-1]))
        if (caught := self.simulator.draw(flat, rng, _MOST_WORK)).share < 1:
            raise error(
                None, "these rates give too many animals to simulate.", "Narrow the priors on density and range."
            )
        times = np.bincount(caught.animal)
        sink.took(marked=len(times), captures=times.sum(), recaptured=np.count_nonzero(times > 1))
        sink.tables[self.block.source.name] = self._table(caught)

    def _table(self, caught: Caught) -> Table:
        captures, animals = self.survey.captures, self.block.animals
        schedule, session = self.schedule, self.survey.cohorts.session[caught.cohort]
        # secr's row for no animal keeps a session, or its last occasions, that would otherwise leave no trace.
        lacking = [
            (number, time)
            for number, own in enumerate(schedule.occasions)
            for time in np.setdiff1d(np.arange(len(own)), caught.time[session == number]).tolist()
        ]
        when = [*zip(session.tolist(), caught.time.tolist()), *lacking]
        group, row = (np.append(x[caught.cohort], np.zeros(len(lacking), int)) for x in self.hazards.examples)
        columns = {
            "id": [*(str(animal + 1) for animal in caught.animal.tolist()), *["NONE"] * len(lacking)],
            "occasion": [schedule.occasions[number][time] for number, time in when],
            "trap": [captures.traps.names[trap] for trap in (*caught.trap.tolist(), *[0] * len(lacking))],
        }
        if "session" in captures.bound:
            labels = schedule.sessions if len(schedule.sessions) > 1 else captures.bound.labels("session")[:1]
            columns = {"session": [labels[number] for number, _ in when]} | columns
        if len(animals.found.groups) > 1 and self.hazards.group in (*self.hazards.varies_by, *self.hazards.strata):
            columns["group"] = [animals.found.groups[x] for x in group.tolist()]
        return Table.of(
            self.block.source.table.name,
            columns | {name: x for name, x in animals.covariates_of(row).items() if name not in columns},
        )
