"""Simulate a spatial study: how many animals there are, where they live, and where each is caught."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.graph.homes.knots import FOR_LOGS, between
from mrlang.graph.homes.survey import Survey
from mrlang.tables.layouts.spatial.captures import COUNT, MULTI

# More animals or events than these are not simulated. The third is the most pairs of animal and trap held at once.
_MOST_ANIMALS, _MOST_EVENTS, _PAIRS_AT_ONCE = 2e6, 2e7, 2e6
# Between two knots, a hazard is taken to be no more than this many times that at either.
_BULGE = 1.05


class TooMany(Exception):
    """The rates give more animals or captures than can be simulated."""


@dataclass(frozen=True)
class Caught:
    """A row for each capture, by animal and then in time. Animals are numbered from 0."""

    animal: np.ndarray
    time: np.ndarray
    trap: np.ndarray
    cohort: np.ndarray


class Simulator:
    def __init__(self, survey: Survey, traits: int, effort: np.ndarray) -> None:
        """`effort` is by session, occasion and trap."""
        self.survey, self.traits, self.effort = survey, traits, effort

    def __repr__(self) -> str:
        """All that a simulation depends on, for the key of a routine."""
        survey = self.survey
        arrays = (self.effort, survey.habitat.distances, survey.habitat.area, survey.habitat.places[0], survey.knots)
        arrays += (survey.trap_class, *vars(survey.cohorts).values())
        digest = hashlib.sha256(b"".join(x.tobytes() for x in arrays)).hexdigest()
        return f"Simulator({digest}, {survey.detector}, {survey.states}, {survey.reach}, {self.traits})"

    @cached_property
    def _stretch(self) -> np.ndarray:
        """By point and trap: the knots' stretch that the distance lies in, counted on through the classes of trap."""
        knots = self.survey.knots
        stretch = np.searchsorted(knots, self.survey.habitat.distances.T, "right") - 1
        return (stretch + self.survey.trap_class[0] * (len(knots) - 1)).astype(np.int32)

    @cached_property
    def _within_reach(self) -> np.ndarray:
        """By session and point."""
        distances = self.survey.habitat.distances
        return np.array([distances[effort.any(0)].min(0) <= 2 * self.survey.reach for effort in self.effort])

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> Caught:
        """`values` are the arguments of `OverHomes`, and then each cohort's share of its stratum, end to end."""
        survey, cohorts = self.survey, self.survey.cohorts
        shape = (int(np.prod(survey.states.shape)), survey.classes, len(survey.knots), self.traits)
        ends = [int(np.prod(shape)), -self.traits - len(cohorts.kind), -len(cohorts.kind)]
        logs, density, traits, mix = np.split(values, ends)
        logs, density = logs.reshape(shape), density.reshape(cohorts.stratum.max() + 1, -1)
        there = density[cohorts.stratum] * survey.habitat.area * mix[:, None] * self._within_reach[cohorts.session]
        if not there.sum() < _MOST_ANIMALS:
            raise TooMany
        running = there.cumsum()
        cells = np.searchsorted(running, np.sort(rng.random(rng.poisson(running[-1]))) * running[-1])
        cohort, home = np.divmod(cells, there.shape[1])
        trait = rng.choice(self.traits, len(home), p=traits / traits.sum())
        events = self._events(logs, cohort, home, trait, rng)
        animal, time, trap = self._recorded(logs, events, cohorts.kind[cohort], home, trait, rng)
        order = np.lexsort((time, animal))
        return Caught(np.unique(animal, return_inverse=True)[1][order], time[order], trap[order], cohort[animal[order]])

    def _events(
        self, logs: np.ndarray, cohort: np.ndarray, home: np.ndarray, trait: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, ...]:
        """More than enough, at the most that each hazard can be: the animal, occasion and trap of each, and the ratio
        of the trap's effort to that rate. Thinning them needs no more work by animal and trap."""
        by_class = logs.max(0).reshape(len(self.survey.trap_class), -1, *logs.shape[2:])
        highest = np.exp(by_class.max(0)).transpose(2, 0, 1)
        bounds = _BULGE * np.maximum(highest[..., 1:], highest[..., :-1]).reshape(self.traits, -1)
        session, most, (_, times, traps) = self.survey.cohorts.session[cohort], self.effort.max(1), self.effort.shape
        found = []
        for some in np.array_split(np.arange(len(home)), 1 + int(len(home) * traps / _PAIRS_AT_ONCE)):
            rates = bounds.ravel()[self._stretch[home[some]] + (trait[some] * bounds.shape[1])[:, None]]
            rates *= most[session[some]]
            totals = rates.sum(1) * times
            if not totals.sum() * len(home) <= _MOST_EVENTS * len(some):
                raise TooMany
            counts = rng.poisson(totals)
            rows = np.flatnonzero(counts)
            trap = np.repeat(
                np.tile(np.arange(traps), len(rows)),
                rng.multinomial(counts[rows], rates[rows] * (times / totals[rows, None]) * (1 - 1e-12)).ravel(),
            )
            row = np.repeat(rows, counts[rows])
            time = rng.integers(times, size=len(row))
            found.append((some[row], time, trap, self.effort[session[some[row]], time, trap] / rates[row, trap]))
        return tuple(map(np.concatenate, zip(*found)))

    def _recorded(
        self,
        logs: np.ndarray,
        events: tuple[np.ndarray, ...],
        kind: np.ndarray,
        home: np.ndarray,
        trait: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, ...]:
        survey, order = self.survey, rng.permutation(len(events[0]))
        animal, time, trap, ratio = (x[order] for x in events)
        knot, weights = between(survey.knots, survey.habitat.distances[trap, home[animal]], FOR_LOGS)
        first, latest, kept = np.full(len(home), -1), np.full(len(home), -1), []
        pair = np.unique(animal * self.effort.shape[2] + trap, return_inverse=True)[1]
        is_known = np.zeros(len(pair), bool)
        for now in range(self.effort.shape[1]):
            rows = np.flatnonzero(time == now)
            who = animal[rows]
            state, knots = (
                survey.states.at(kind[who], now, first[who], latest[who]),
                knot[rows, None] + np.arange(FOR_LOGS),
            )
            classes = survey.trap_class[is_known[pair[rows]] * 1, trap[rows]]
            read = logs[state[:, None], classes[:, None], knots, trait[who, None]]
            rows = rows[rng.random(len(rows)) < np.exp((read * weights[rows]).sum(1)) * ratio[rows]]
            if survey.detector != COUNT:
                once = animal[rows] * self.effort.shape[2] + trap[rows] * (survey.detector != MULTI)
                rows = rows[np.unique(once, return_index=True)[1]]
            who = animal[rows]
            first[who], latest[who] = np.where(first[who] < 0, now, first[who]), now
            is_known[pair[rows]] = len(survey.trap_class) > 1
            kept.append(rows)
        return tuple(x[np.concatenate(kept)] for x in (animal, time, trap))
