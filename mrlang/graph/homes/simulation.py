"""Simulate a spatial study: how many animals there are, where they live, and where each is caught."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.graph.homes.knots import FOR_LOGS, between
from mrlang.graph.homes.survey import Survey
from mrlang.tables.layouts.spatial.captures import COUNT, MULTI

# The most pairs of animal and trap that are held at once, and the animals from which the work is judged.
_PAIRS_AT_ONCE, _TRIED = 2e6, 50
# An event takes about as long as this many such pairs.
_EVENT = 30
# Between two knots, a hazard is taken to be no more than this many times that at either.
_BULGE = 1.05


@dataclass(frozen=True)
class Caught:
    """A row for each capture, by animal and then in time. Animals are numbered from 0."""

    animal: np.ndarray
    time: np.ndarray
    trap: np.ndarray
    cohort: np.ndarray
    share: float  # Of the animals that were simulated, if all would have been too much work.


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
        return np.array([(distances[effort.any(0)] <= 2 * self.survey.reach).any(0) for effort in self.effort])

    @cached_property
    def usual_work(self) -> float:
        """For a study like the real one, in pairs of animal and trap."""
        survey = self.survey
        animals = survey.rough.density * (self._within_reach @ survey.habitat.area).sum()
        return animals * self.effort.shape[2] + _EVENT * survey.captures.count.sum()

    def draw(self, values: np.ndarray, rng: np.random.Generator, most_work: float) -> Caught:
        """`values` are the arguments of `OverHomes`, and then each cohort's share of its stratum, end to end."""
        survey, cohorts = self.survey, self.survey.cohorts
        shape = (int(np.prod(survey.states.shape)), survey.classes, len(survey.knots), self.traits)
        ends = [int(np.prod(shape)), -self.traits - len(cohorts.kind), -len(cohorts.kind)]
        logs, density, traits, mix = np.split(values, ends)
        logs, density = logs.reshape(shape), density.reshape(cohorts.stratum.max() + 1, -1)
        there = density[cohorts.stratum] * survey.habitat.area * mix[:, None] * self._within_reach[cohorts.session]
        running = there.cumsum()
        highest = np.exp(logs.max(0).reshape(len(survey.trap_class), -1, *shape[2:]).max(0)).transpose(2, 0, 1)
        bounds = _BULGE * np.maximum(highest[..., 1:], highest[..., :-1]).reshape(self.traits, -1)

        def animals(count: int) -> np.ndarray:
            """The cohort, the home and the trait of each."""
            cells = np.searchsorted(running, np.sort(rng.random(count)) * running[-1])
            return np.array(
                [*np.divmod(cells, there.shape[1]), rng.choice(self.traits, count, p=traits / traits.sum())]
            )

        _, times, traps = self.effort.shape
        work = running[-1] * traps * (1 + _EVENT * times * self._rates(bounds, animals(_TRIED)).mean())
        share = min(1.0, most_work / work)
        cohort, home, trait = chosen = animals(rng.poisson(running[-1] * share) if share > 0 else 0)
        events = self._events(bounds, chosen, rng)
        animal, time, trap = self._recorded(logs, events, cohorts.kind[cohort], home, trait, rng)
        animal, time, trap = (x[np.lexsort((time, animal))] for x in (animal, time, trap))
        return Caught(np.unique(animal, return_inverse=True)[1], time, trap, cohort[animal], share)

    def _rates(self, bounds: np.ndarray, animals: np.ndarray) -> np.ndarray:
        """By animal and trap: the most that the hazard can be on any occasion."""
        cohort, home, trait = animals
        hazards = bounds.ravel()[self._stretch[home] + (trait * bounds.shape[1])[:, None]]
        return hazards * self.effort.max(1)[self.survey.cohorts.session[cohort]]

    def _events(self, bounds: np.ndarray, animals: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
        """More than enough, at the most that each hazard can be: the animal, occasion and trap of each, and the ratio
        of the trap's effort to that rate. Thinning them needs no more work by animal and trap."""
        session, (_, times, traps), found = self.survey.cohorts.session[animals[0]], self.effort.shape, []
        for some in np.array_split(np.arange(len(session)), 1 + int(len(session) * traps / _PAIRS_AT_ONCE)):
            rates = self._rates(bounds, animals[:, some]).ravel()
            running = np.append(0, rates.cumsum())
            pairs = np.searchsorted(running, rng.random(rng.poisson(running[-1] * times)) * running[-1], "right") - 1
            (row, trap), time = np.divmod(pairs, traps), rng.integers(times, size=len(pairs))
            found.append((some[row], time, trap, self.effort[session[some[row]], time, trap] / rates[pairs]))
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
        """Each animal's events are in a random order, so a trap that holds it is the first that is listed."""
        survey, (animal, time, trap, ratio) = self.survey, events
        knot, weights = between(survey.knots, survey.habitat.distances[trap, home[animal]], FOR_LOGS)
        first, latest, kept = np.full(len(home), -1), np.full(len(home), -1), []
        pair = np.unique(animal * self.effort.shape[2] + trap, return_inverse=True)[1]
        is_known = np.zeros(len(pair), bool)
        for now in range(self.effort.shape[1]):
            rows = np.flatnonzero(time == now)
            who = animal[rows]
            state = survey.states.at(kind[who], now, first[who], latest[who])
            knots = knot[rows, None] + np.arange(FOR_LOGS)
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
