"""The chance of each animal's captures, summed over where it may live and over its other traits.

Every detector is one process, in which each trap catches at the rate `effort * -log(1 - chance)`. A count detector
records every event, a proximity detector whether there was any, and a multi-catch trap holds the animal at the first.
The log chance of a history, for one home, is then a weighted sum of a few rows of one table. The weights are known in
advance, so the likelihood is three sparse products, and nothing is ever held by animal, point and trap.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.homes.knots import FOR_CHANCES, FOR_LOGS, between
from mrlang.graph.homes.survey import Survey
from mrlang.graph.nodes import Called, Node
from mrlang.product import Product
from mrlang.recursion import WIDTH
from mrlang.tables.layouts.spatial.captures import COUNT, MULTI

# Points beyond this share of the reach are the outer ring, which should hold next to nothing.
INNER = 0.85
# An animal's chances are scaled by those at this many of its points, and can then be no more than e to the second.
_PROBES, _MOST_LOG = 16, 600.0
_NEVER = -1e4
# Some entries of a sparse matrix: their rows, their columns and their weights, which broadcast together.
Entries = tuple[Any, Any, Any]


@dataclass(frozen=True)
class Points:
    """The points that are summed over. Each stands for one or more of the mask's."""

    distances: np.ndarray  # By trap and point.
    of_mask: np.ndarray
    reach: float  # No animal is taken to be caught further than this from its home.


def log_share_first(hazard: Node) -> Node:
    """log((1 - exp(-hazard)) / hazard): of all the events, the share that are the first of their occasion."""
    hazard = g.maximum(hazard, g.SLIVER)
    return g.log(-g.apply("expm1", -hazard) / hazard)


class _Exposures:
    """The distinct ways in which animals face the traps. Each is a state, and the effort of each trap."""

    def __init__(self) -> None:
        self.efforts: dict[bytes, int] = {}
        self.numbers: dict[tuple[int, int], int] = {}

    def number(self, state: int, effort: np.ndarray) -> int:
        pattern = self.efforts.setdefault(effort.round(12).tobytes(), len(self.efforts))
        return self.numbers.setdefault((state, pattern), len(self.numbers))

    def added_up(self, states: np.ndarray, efforts: np.ndarray) -> Iterator[tuple[int, float]]:
        """Some occasions as a few exposures, each with how many times it counts."""
        for state in np.unique(states).tolist():
            effort = efforts[states == state].sum(0)
            if times := effort.max():
                yield self.number(state, effort / times), times


def _matrix(entries: list[Entries], shape: tuple[int, int]) -> Any:
    from scipy.sparse import coo_array

    rows, columns, weights = (
        np.concatenate([x.ravel() for x in part], dtype=kind, casting="unsafe")
        for part, kind in zip(zip(*(np.broadcast_arrays(*x) for x in entries)), (np.int32, np.int32, float))
    )
    return coo_array((weights, (rows, columns)), shape).tocsr()


def _stacked(matrices: list[Any]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    starts = np.append(0, np.concatenate([np.diff(x.indptr) for x in matrices]).cumsum())
    return starts, np.concatenate([x.indices for x in matrices]), np.concatenate([x.data for x in matrices])


class Sums:
    def __init__(self, survey: Survey, points: Points, log_hazard: Node, density: Node, shares: Node) -> None:
        self.survey, self.points, self.captures = survey, points, survey.captures
        self.log_hazard, self.density, self.shares = log_hazard, density, shares
        self.trait, self.count = shares.axes[0], points.distances.shape[1]
        captures, cohorts = survey.captures, survey.cohorts
        self.rows_of = captures.rows_of
        self.exposures, time = _Exposures(), np.arange(captures.effort.shape[1])
        self.missed, self.held = zip(*map(self._faced, range(len(self.rows_of))))
        never, more = np.array(-1), survey.trap_class.size - captures.effort.shape[2]
        efforts = np.pad(captures.effort, ((0, 0), (0, 0), (0, more)))
        self.unseen = [
            list(self.exposures.added_up(survey.states.at(kind, time, never, never), efforts[session]))
            for kind, session in zip(cohorts.kind, cohorts.session)
        ]
        self.near, self.is_outer = zip(*map(self._near, self.rows_of))

    def _faced(self, animal: int) -> tuple[list[tuple[int, float]], list[int]]:
        """The exposures that an animal came through, and those at which a trap held it."""
        captures, states = self.captures, self.survey.state_of[animal]
        efforts = self.survey.efforts_for(animal)
        is_held = captures.caught[animal] & (self.survey.detector == MULTI)
        is_free = ~is_held & (np.arange(len(states)) <= captures.last[animal])
        held = [self.exposures.number(states[time], efforts[time]) for time in np.flatnonzero(is_held)]
        return list(self.exposures.added_up(states[is_free], efforts[is_free])), held

    def _near(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points at which an animal could live, the likeliest first, and which are in the outer ring.

        For a half-normal or an exponential shape, the rest fit its captures worse than the best does, by more than one
        capture at the whole reach would.
        """
        distances, times = self.points.distances[self.captures.trap[rows]], self.captures.count[rows]
        lengths, squares = times @ distances, times @ distances**2
        excess = np.minimum(lengths - lengths.min(), np.sqrt(squares - squares.min()))
        kept = int((excess <= self.points.reach).sum())
        order = np.argsort(excess, kind="stable")[: kept + -kept % WIDTH]
        return order, (excess[order] > INNER * self.points.reach) & (len(order) < self.count)

    def _product(self, matrices: list[Any], table: Node, placed: tuple[np.ndarray, np.ndarray] | None = None) -> Node:
        starts, columns, weights = _stacked(matrices)
        rows, offsets = placed or (np.arange(len(starts) - 1), np.zeros(len(starts) - 1, int))
        width = len(self.trait)
        routine = Product(starts, columns, weights, rows, offsets, table.size // width, width)
        return Called((plain(len(rows)), self.trait), (table,), routine=routine)

    def _rows(self, table: Node, rows: np.ndarray) -> Node:
        width = len(self.trait)
        return g.take(table, rows[..., None] * width + np.arange(width), (*map(plain, rows.shape), self.trait))

    @cached_property
    def _within_reach(self) -> list[np.ndarray]:
        """By session: the points from which some trap could catch."""
        is_near = self.points.distances <= self.points.reach
        found = [is_near[effort.any(0)].any(0) for effort in self.captures.effort]
        for session, near in zip(self.captures.session, self.near):
            found[session][near] = True
        return [np.flatnonzero(x) for x in found]

    @cached_property
    def _hazard_row(self) -> np.ndarray:
        """By exposure and point: its row of `_hazards`, or -1 where nothing needs it."""
        is_needed = np.zeros((len(self.exposures.numbers), self.count), bool)
        for near, missed, held in zip(self.near, self.missed, self.held):
            is_needed[np.ix_([*(exposure for exposure, _ in missed), *held], near)] = True
        for session, unseen in zip(self.survey.cohorts.session, self.unseen):
            is_needed[np.ix_([exposure for exposure, _ in unseen], self._within_reach[session])] = True
        return _numbered(is_needed)

    @cached_property
    def _hazards(self) -> Node:
        """The rate at which all the traps together catch an animal, by row and trait."""
        survey, distances, knots = self.survey, self.points.distances, self.survey.knots
        point, trap = np.nonzero(self.points.reach >= distances.T)
        first, weights = between(knots, distances[trap, point], FOR_CHANCES)
        starts, per_trap = np.searchsorted(point, np.arange(self.count + 1)), survey.trap_class.shape
        state, pattern = np.array(list(self.exposures.numbers)).T
        exposure, place = np.nonzero(self._hazard_row >= 0)
        is_needed = np.zeros((len(self.exposures.efforts), self.count), bool)
        is_needed[pattern[exposure], place] = True
        span, matrices = survey.classes * len(knots), []
        for effort, needed in zip(map(np.frombuffer, self.exposures.efforts), is_needed):
            rows = _numbered(needed)
            entries: list[Entries] = []
            pairs = _ranges(starts[:-1][needed], np.diff(starts)[needed])
            for classes, amounts in zip(survey.trap_class, effort.reshape(per_trap)):
                own = pairs[amounts[trap[pairs]] > 0]
                columns = (classes[trap[own]] * len(knots) + first[own])[:, None] + np.arange(FOR_CHANCES)
                entries.append((rows[point[own], None], columns, weights[own] * amounts[trap[own], None]))
            matrices.append(_matrix(entries, (needed.sum(), span)))
        placed = (_numbered(is_needed)[pattern[exposure], place], state[exposure] * span)
        return self._product(matrices, g.exp(self.log_hazard), placed)

    @cached_property
    def _weights(self) -> Node:
        """By stratum, point and trait: the animals there. If density is the same at all points, it is left out."""
        area, of_mask, axis = self.survey.habitat.area, self.points.of_mask, plain(self.count)
        if len(self.density.axes) == 1:
            there = g.data(np.bincount(of_mask, area), (plain(1), axis))
        else:
            strata, mask = self.density.axes
            targets = np.arange(len(strata))[:, None] * self.count + of_mask
            there = g.pool(g.spread(self.density * g.data(area, (mask,)), self.density.axes), targets, (strata, axis))
        return g.spread(there * self.shares, (*there.axes, self.trait))

    def _weight_rows(self, cohort: int, points: np.ndarray) -> np.ndarray:
        return self.survey.cohorts.stratum[cohort] * (len(self.density.axes) > 1) * self.count + points

    @cached_property
    def _seen(self) -> tuple[Node, np.ndarray, np.ndarray]:
        """By row and trait: the animals that would be caught at all. Then each row's cohort and point."""
        points = [self._within_reach[session] for session in self.survey.cohorts.session]
        matrices = [
            _matrix(
                [(np.arange(len(own)), self._hazard_row[exposure, own], times) for exposure, times in unseen],
                (len(own), self._hazards.shape[0]),
            )
            for own, unseen in zip(points, self.unseen)
        ]
        chance = -g.apply("expm1", -g.maximum(self._product(matrices, self._hazards), 0.0))
        weights = self._rows(self._weights, np.concatenate([self._weight_rows(*x) for x in enumerate(points)]))
        cohort = np.repeat(np.arange(len(points)), [len(own) for own in points])
        return chance * g.flattened(weights, chance.axes), cohort, np.concatenate(points)

    @cached_property
    def _caught(self) -> Node:
        """By cohort: the number that would be caught, if all the animals of its stratum were like it."""
        seen, cohort, _ = self._seen
        total = g.pool(seen, np.repeat(cohort, len(self.trait)), (plain(len(self.unseen)),))
        return g.maximum(total, g.SLIVER**4)

    @cached_property
    def _events(self) -> tuple[Node, np.ndarray]:
        """The log of what a capture multiplies a history's chance by, over its effort. Then each one's first row."""
        survey, captures, knots = self.survey, self.captures, len(self.survey.knots)
        classes = survey.state_of[captures.animal, captures.time] * survey.classes + survey.class_of
        is_linear = survey.detector in (MULTI, COUNT)
        keys = np.column_stack([classes, np.ones(len(classes)) if is_linear else captures.own_effort])
        kinds, kind = np.unique(keys, axis=0, return_inverse=True)
        logs = self._rows(self.log_hazard, kinds[:, :1].astype(int) * knots + np.arange(knots))
        if not is_linear:
            hazard = g.exp(logs) * g.data(kinds[:, 1], logs.axes[:1])
            logs = logs + hazard + log_share_first(hazard)
        return logs, kind.ravel() * knots

    @cached_property
    def _log_chances(self) -> Node:
        """By near point of each animal in turn, and trait: the log of the animals there times the history's chance."""
        captures, hazard_row, (events, first_row) = self.captures, self._hazard_row, self._events
        is_holding = np.zeros(hazard_row.shape, bool)
        for near, held in zip(self.near, self.held):
            is_holding[np.ix_(np.array(held, int), near)] = True
        holding = log_share_first(self._rows(self._hazards, hazard_row[is_holding]))
        tables = [self._hazards, events, g.safe_log(self._weights), g.data(_NEVER, (self.trait,)), holding]
        _, to_events, to_weights, to_never, to_holding, length = np.cumsum([0, *(x.size for x in tables)]) // len(
            self.trait
        )
        holding_row, matrices = _numbered(is_holding) + to_holding, []
        for animal, (rows, near) in enumerate(zip(self.rows_of, self.near)):
            cells, size = np.arange(len(near)), len(near) + -len(near) % WIDTH
            first, weights = between(self.survey.knots, self.points.distances[captures.trap[rows]][:, near], FOR_LOGS)
            columns = (to_events + first_row[rows, None] + first)[..., None] + np.arange(FOR_LOGS)
            entries: list[Entries] = [
                (cells[:, None], columns, weights * captures.count[rows, None, None]),
                (cells, to_weights + self._weight_rows(self.survey.cohorts.of_animals[animal], near), 1.0),
                *((cells, hazard_row[exposure, near], -times) for exposure, times in self.missed[animal]),
                *((cells, holding_row[exposure, near], 1.0) for exposure in self.held[animal]),
                (np.arange(len(near), size), to_never, 1.0),
            ]
            matrices.append(_matrix(entries, (size, length)))
        return self._product(matrices, g.joined([x for x in tables if x.size]))

    @cached_property
    def _animal(self) -> np.ndarray:
        """Of each row of `_log_chances`. Each animal's rows fill whole vectors."""
        return np.repeat(np.arange(len(self.near)), [len(near) + -len(near) % WIDTH for near in self.near])

    @cached_property
    def _scaled(self) -> tuple[Node, Node, Node]:
        """The chances on a scale that a double holds, the total of each animal's, and the log of its scale."""
        logs, count = self._log_chances, len(self.near)
        ranks = np.array([np.linspace(0, 1, _PROBES) ** 2 * (len(near) - 1) for near in self.near]).astype(int)
        probes = self._rows(logs, np.searchsorted(self._animal, np.arange(count))[:, None] + ranks)
        scale = g.logsumexp(g.flattened(probes, (plain(count), plain(probes.size // count))))
        chances = g.exp(g.minimum(logs - g.take(scale, self._animal, logs.axes[:1]), _MOST_LOG))
        return chances, g.pool(chances, np.repeat(self._animal, len(self.trait)), scale.axes), scale

    @cached_property
    def _of_counts(self) -> Node:
        """The log chance of catching as many animals as were caught.

        Where covariates set animals apart, each cohort stands for its catch over its chance of capture (Horvitz and
        Thompson 1952). The count is then worth fewer animals, by as much as those weights differ.
        """
        cohorts, strata, caught = self.survey.cohorts, self.density.axes[:1], self._caught
        if len(self.density.axes) == 1:
            caught = caught * g.take(self.density, cohorts.stratum, caught.axes)
        counts, sizes = np.bincount(cohorts.stratum, cohorts.count), np.maximum(cohorts.count, 1)
        shares = g.data(sizes / np.bincount(cohorts.stratum, sizes)[cohorts.stratum], caught.axes)
        inverse, square = (g.pool(shares / x, cohorts.stratum, strata) for x in (caught, caught * caught))
        count, peak = g.data(counts, strata), special.xlogy(counts, counts) - counts
        fall = -count * g.log(inverse) - 1.0 / inverse - g.data(peak, strata)
        worth = inverse * inverse / square if len(sizes) > len(counts) else 1.0
        return g.total(fall * worth) + g.data((peak - special.gammaln(counts + 1)).sum())

    @cached_property
    def log_likelihood(self) -> Node:
        """By animal, each with an equal part of what belongs to them all. The constant is secr's."""
        captures, (_, totals, scale), cohorts = self.captures, self._scaled, self.survey.cohorts
        own = captures.count * np.log(captures.own_effort)
        orders = captures.log_orders(cohorts.stratum[cohorts.of_animals]) / totals.size
        constant = np.bincount(captures.animal, own - special.gammaln(captures.count + 1)) + orders
        given_caught = g.log(totals) + scale - g.take(g.log(self._caught), cohorts.of_animals, totals.axes)
        return given_caught + g.data(constant, totals.axes) + self._of_counts / float(totals.size)

    @property
    def cohort_shares(self) -> Node:
        """Each cohort's share of the animals of its stratum, caught or not."""
        cohorts = self.survey.cohorts
        there = g.data(np.maximum(cohorts.count, 1), self._caught.axes) / self._caught
        return there / g.take(g.pool(there, cohorts.stratum, self.density.axes[:1]), cohorts.stratum, there.axes)

    @cached_property
    def _homes(self) -> Node:
        """For each row of `_log_chances`, the chance that its animal lives there."""
        chances, totals, _ = self._scaled
        rows = chances.axes[:1]
        return g.total(chances, rows) / g.take(totals, self._animal, rows)

    @property
    def share_far(self) -> Node:
        """Of the animals that were caught: those that live in the outer ring of the points that were kept for them."""
        is_outer = np.concatenate([np.pad(x, (0, -len(x) % WIDTH)) for x in self.is_outer])
        return g.total(self._homes * g.data(is_outer, self._homes.axes)) / float(len(self.near))

    @property
    def share_on_rim(self) -> Node:
        """The same for the rim of the mask."""
        (seen, _, point), of_mask = self._seen, self.points.of_mask
        rim = np.bincount(of_mask, self.survey.habitat.rim) / np.bincount(of_mask)
        return g.total(seen * g.data(rim[point], seen.axes[:1])) / g.total(self._caught)

    @property
    def share_at_one_point(self) -> Node:
        """The chance that two draws of an animal's home are the same point, as a mean over the animals."""
        return g.total(self._homes * self._homes) / float(len(self.near))


def _numbered(is_kept: np.ndarray) -> np.ndarray:
    return np.where(is_kept, is_kept.cumsum().reshape(is_kept.shape) - 1, -1)


def _ranges(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Those of so many numbers from each start, end to end."""
    return np.repeat(starts - lengths.cumsum() + lengths, lengths) + np.arange(lengths.sum())
