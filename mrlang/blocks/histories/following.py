"""Follow animals one by one: observe their histories, check them against simulated ones, and write those out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from mrlang.blocks.histories.fit_checks import ADVICE, Deaths, Detections, SimulatedTables, Tables, Tabulation
from mrlang.blocks.histories.rates import HasRates
from mrlang.blocks.histories.sample import in_words, sample_size
from mrlang.errors import Fault, error, raise_all
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.lives.design import CAUGHT_AT_ALL, NOTHING, Records
from mrlang.graph.lives.fixed import fixed_cells
from mrlang.graph.lives.law import ObservedAnimals, SharedOutcomes, log_chances_given, outcomes
from mrlang.graph.lives.layout import lay_out
from mrlang.graph.lives.simulation import Lives, Seed, StoredRates, cohorts_of, generator
from mrlang.graph.nodes import Called, Node
from mrlang.graph.observations import Check, Sink, Writer
from mrlang.graph.stated import Sentence, Stated, Tally
from mrlang.recursion import LEAST
from mrlang.routine import Routine
from mrlang.tables.labels import show
from mrlang.tables.layouts.sightings import NOT_SAMPLED, write_histories
from mrlang.tables.table import Table

# Beyond this many animals, cross-validation leaves them out in this many batches.
_MOST_UNITS = 400
# A check of more animals than the first takes a random sample of them. No more than the second are ever simulated.
_MOST_CHECKED, _MOST_SIMULATED = 200_000, 5_000_000
# A check simulates between these many data sets, and no more than the first if they would pass this many cells.
_CHECK_DRAWS, _CHECK_CELLS = (200, 400), 2e7
# Any chance that is not fixed stands at this, to find histories that cannot happen. Longer ones would underflow.
_ANY_CHANCE, _LONGEST_TRIED = 0.5, 200


class Following:
    def __init__(self, block: HasRates) -> None:
        self.block, self.design, self.rates, self.animals = block, block.design, block.rates, block.animals
        self.found, self.records = self.animals.found, self.animals.records()
        self.laid = lay_out(self.records, self.design, self.rates)
        self._stored, parts = StoredRates.of(self.design, self.rates)
        self._inputs = (*parts, Seed().draw(()))

    @property
    def has_recaptures(self) -> bool:
        return bool((self.records.caught.sum(1) > 1).any())

    @property
    def is_removal(self) -> bool:
        return bool(self.records.lost.all()) and not self.has_recaptures

    def observe(self, totals: tuple[Node, ...]) -> Iterator[Stated]:
        records, design, laid = self.records, self.design, self.laid
        self._refuse_impossible()
        each = log_chances_given(records, design, self.rates, laid)
        cohorts = cohorts_of(records.rows(laid.sources), design)[1]
        order = np.argsort(cohorts, kind="stable")
        law, counts = outcomes(g.take(each, order, each.axes), laid.add_up(records.count)[order], cohorts[order])
        if self.rates.together is not None:
            decided = g.data(_chance_of_releases(records)[laid.sources[order]], each.axes)
            law = SharedOutcomes(law.log_chances, law.sizes, law.cohorts, self.rates.together, decided)
        rows, units, sizes, labels = _deal(records.count)
        pairs = (plain(len(rows)),)
        yield ObservedAnimals(
            self.block.name,
            "animals",
            law,
            counts,
            labels,
            identity=(records.seen, records.count, records.lost, np.append(design.windows, design.given == NOTHING)),
            is_removable=False,
            sample_size=sample_size(records, design, self.block.is_open),
            design=design,
            rates=self.rates,
            records=records,
            tables=self._checks(),
            simulation=[Writer(self._inputs, self._write, are_counts=False)],
            totals=totals,
            distinct=records.rows(laid.sources),
            by_copy=laid.by_copy,
            by_animal=g.pool(
                g.take(each, laid.merged[rows], pairs) * g.data(sizes, pairs), units, (plain(len(labels)),)
            ),
        )
        if (period := self.block.period) is not None:
            caught = [records.count @ records.caught[:, design.periods == i].any(1) for i in range(len(period))]
            yield Tally("animals caught", (period,), np.array(caught, dtype=float), is_count=False)
        for axis in (nodes := self.block.places_for("capture")):
            row, occasion = np.nonzero(records.caught)
            state = records.seen[row, occasion] - 1 if self.block.code and not self.block.has("recorded") else 0
            place = self.block.places[axis][occasion, state]
            yield Tally("tags detected", (axis,), np.bincount(place + 1, records.count[row], len(axis) + 1)[1:], False)
        span = f"at {len(nodes[0])} places" if nodes else f"over {len(design.periods)} occasions"
        what = in_words(records, design, self.animals.dead_code, self.block.sees_all, self.block.aside)
        yield Sentence(f"We modelled {what} {span}.")

    def _refuse_impossible(self) -> None:
        found, laid = self.found, self.laid
        is_depleted = self.is_removal and self.design.given == CAUGHT_AT_ALL and not self.block.is_open
        if not (self.has_recaptures or is_depleted or self.design.given == NOTHING):
            cause = "no animal was recaptured, so the answer would come from the prior, not the data."
            raise error(found.table.name, cause, "Check the table.")
        if len(found.occasions) > _LONGEST_TRIED:
            return
        values = np.concatenate([np.nan_to_num(fixed_cells(x), nan=_ANY_CHANCE).ravel() for x in laid.values.values()])
        best = laid.chain.run(values[None]).reshape(len(laid.sources), -1).max(1)
        fix = "Correct the record, or free the rate or the move that rules it out."
        raise_all(
            [
                Fault(found.table.locate(row), f"the model gives the history {self._spelled(row)} no chance.", fix)
                for row in np.flatnonzero(best[laid.merged[: len(found.table)]] < np.log(2 * LEAST))[:5].tolist()
            ]
        )

    def _spelled(self, row: int) -> str:
        return write_histories(self.found.seen[[row]], self.found.codes)[0]

    @cached_property
    def lives(self) -> Lives:
        return Lives.of(self.records, self.design, self._stored, self.animals.dead_code)

    def simulated(self, routine: Routine, axes: Axes) -> Node:
        """Every such result comes from the same simulated lives."""
        return Called(axes, self._inputs, routine=routine)

    def _tables(self) -> Tables:
        occasions, dead_code = tuple(map(show, self.found.occasions)), self.animals.dead_code
        if self.rates.recorded is None and self.block.sees_all:
            return Deaths(occasions, dead_code)
        if self.rates.recorded is None and self.design.given == NOTHING:
            return Detections(occasions, self.design.periods)
        # One state has one code, however a live capture is spelt.
        codes = self.found.codes if self.rates.recorded is not None else ("1",)
        return Tabulation(occasions, codes, not self.design.is_conditional, dead_code)

    def _checks(self) -> list[Check]:
        records, lives = self.records, self.lives
        if (animals := records.count.sum()) > _MOST_CHECKED:
            counts = np.random.default_rng(0).binomial(records.count.astype(np.int64), _MOST_CHECKED / animals) * 1.0
            records = replace(records, count=counts)
            lives = Lives.of(records, self.design, self._stored, lives.dead_code)
        tabulation = self._tables()
        observed = tabulation.count(records.seen, records.lost, records.count)
        simulated = self.simulated(SimulatedTables(lives, tabulation, len(observed)), (plain(len(observed)),))
        draws = int(np.clip(_CHECK_CELLS / records.count.sum() / len(self.found.occasions), *_CHECK_DRAWS))
        checks, start = [], 0
        for title, labels in tabulation.labels().items():
            cells = np.arange(start, start := start + len(labels))
            replicate = g.take(simulated, cells, (plain(len(cells)),))
            check = Check(title, labels, observed[cells], replicate, replicate, most_draws=draws, advice=ADVICE[title])
            checks.append(check)
        return checks

    def _write(self, sink: Sink, *values: np.ndarray) -> None:
        found, lives = self.found, self.lives
        if found.count.sum() > _MOST_SIMULATED:
            raise error(found.table.name, f"no more than {_MOST_SIMULATED:,} animals can be simulated.", "Use fewer.")
        codes, lost = lives.draw(np.concatenate([x.ravel() for x in values[:-1]]), generator(float(values[-1])))
        self.write_lives(sink, lives, codes, lost)

    def write_lives(self, sink: Sink, lives: Lives, codes: np.ndarray, lost: np.ndarray) -> None:
        found, animals, like = self.found, self.animals, lives.cohorts.rows(lives.source)
        # A live capture is spelt as the real table spells it.
        spelt = ("L", *found.codes[1:]) if found.codes[:2] == ("1", "L") and (found.seen == 2).any() else found.codes
        columns = {
            "history": write_histories(np.where(like.seen == NOT_SAMPLED, NOT_SAMPLED, codes), spelt),
            "count": np.ones(len(codes)),
            "lost": lost * 1.0,
            "group": [found.groups[group] for group in like.group.tolist()],
        }
        if len(animals.age) > 1:
            columns["age"] = like.age + float(animals.age.labels[0])  # type: ignore[arg-type]
        table = Table.of(animals.source.table.name, animals.covariates_of(like.animal) | columns)
        is_named = (named := found.table.option("occasions")) and "history" in found.table.parts
        if is_named and codes.shape[1] == len(found.occasions):
            table = table.with_choices({"options": {"occasions": named}})
        sink.tables[animals.source.name] = table


def _chance_of_releases(records: Records) -> np.ndarray:
    """That each animal was released or lost at each of its captures as it was, going by the others."""
    occasion = np.arange(records.seen.shape[1])
    share, is_last = (
        records.losses[(occasion > records.first[:, None]) * 1, occasion],
        occasion == records.last[:, None],
    )
    was_alive = records.caught & ~(is_last & records.died[:, None])
    return np.where(is_last & records.lost[:, None], share, 1 - share * was_alive).prod(1)


def _deal(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[str]]:
    """The row, the unit and the number of animals, for each row and unit that share any. Then the units' labels."""
    whole = counts.astype(np.int64)
    if whole.sum() <= _MOST_UNITS:
        rows = np.repeat(np.arange(len(whole)), whole)
        return rows, np.arange(len(rows)), np.ones(len(rows)), [f"animal {i + 1}" for i in range(len(rows))]
    # The same for every model of these data, so that they can be compared.
    rng = np.random.default_rng(0)
    few = np.repeat(np.arange(len(whole)), np.where(whole < _MOST_UNITS, whole, 0))
    many = np.flatnonzero(whole >= _MOST_UNITS)
    rows = np.append(few, np.repeat(many, _MOST_UNITS))
    units = np.append(rng.integers(_MOST_UNITS, size=len(few)), np.tile(np.arange(_MOST_UNITS), len(many)))
    sizes = np.append(np.ones(len(few)), rng.multinomial(whole[many], np.full(_MOST_UNITS, 1 / _MOST_UNITS)))
    used, units = np.unique(units, return_inverse=True)
    return rows, units, sizes, [f"batch {i + 1}" for i in range(len(used))]
