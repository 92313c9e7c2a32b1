"""Simulate animals' lives from the recursion's own rates, and draw back the states of the real ones.

Each routine here takes those rates, followed by one `Seed`.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.recursion import CAUGHT, CODE, ENTERS, MARKED, MISSED, Chain
from mrlang.routine import Routine

_SEED_DIGITS = 1e12


def generator(seed: float) -> np.random.Generator:
    return np.random.default_rng(int(seed * _SEED_DIGITS))


@dataclass(frozen=True, eq=False, repr=False)
class Seeded(Routine):
    def run(self, values: np.ndarray) -> np.ndarray:
        results = np.full((len(values), self.size), np.nan)
        for row in np.flatnonzero(np.isfinite(values).all(1)):
            results[row] = self.draw(values[row, :-1], generator(values[row, -1])).ravel()
        return results

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError


def pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column for each row."""
    running = weights.cumsum(1)
    return (running[:, :-1] <= rng.random((len(weights), 1)) * running[:, -1:]).sum(1)


class Tables:
    """The rates of a chain, as whole tables for some of its histories."""

    def __init__(self, chain: Chain, values: np.ndarray) -> None:
        self.chain, self.values, self.states = chain, values, np.arange(chain.states)

    def at(self, name: str, histories: np.ndarray, occasion: int | np.ndarray, states: np.ndarray) -> np.ndarray:
        """A rate that the chain lacks is 1."""
        if name not in self.chain.rates:
            return np.ones(np.broadcast_shapes(histories.shape, states.shape))
        return self.chain.rate_at(name, self.values, histories, occasion, states)

    def by_state(self, name: str, histories: np.ndarray, occasion: int | np.ndarray) -> np.ndarray:
        return self.at(name, histories, occasion, self.states[:, None]).T

    def onward(self, name: str, histories: np.ndarray, occasion: int | np.ndarray, states: np.ndarray) -> np.ndarray:
        """For each history, the chance of each state moved to, or of each code from 0, given its own state."""
        first, second = np.array(self.chain.moves if name == "move" else self.chain.records).T
        cells = np.full((self.chain.states, max(second.max() + 1, self.chain.states)), -1)
        cells[first, second] = np.arange(len(first))
        own = cells[states].T
        return (self.at(name, histories, occasion, np.maximum(own, 0)) * (own >= 0)).T

    def from_each(self, name: str, histories: np.ndarray, occasion: int | np.ndarray) -> np.ndarray:
        """The same for every state, which is the middle axis."""
        rows = [self.onward(name, histories, occasion, np.full(len(histories), state)) for state in self.states]
        return np.stack(rows, 1)

    def moved(self, alive: np.ndarray, histories: np.ndarray, occasion: int) -> np.ndarray:
        kept = alive * self.by_state("survival", histories, occasion)
        return np.einsum("hs,hst->ht", kept, self.from_each("move", histories, occasion)) if self.chain.moves else kept

    def shown(self, histories: np.ndarray, occasion: int | np.ndarray, codes: np.ndarray) -> np.ndarray:
        """By state, the chance of each history's code."""
        if not self.chain.records:
            return np.ones((len(histories), self.chain.states))
        return self.from_each("recorded", histories, occasion)[np.arange(len(histories)), :, codes]


@dataclass(frozen=True, eq=False)
class Lives:
    """As many animals are caught for the first time in each window as really were, with the same covariates."""

    chain: Chain
    counts: np.ndarray  # By history of the chain.
    sampled: np.ndarray  # By history and occasion.
    windows: np.ndarray
    opens: np.ndarray
    # The share lost on capture at each occasion: of first captures, and then of later ones.
    losses: np.ndarray

    @cached_property
    def source(self) -> np.ndarray:
        """The history that each animal stands in for."""
        return np.repeat(np.arange(len(self.counts)), self.counts.astype(int))

    @cached_property
    def _first(self) -> tuple[np.ndarray, np.ndarray]:
        """The occasion and the code of each history's first capture."""
        codes = self.chain.events & CODE
        first = (codes > 0).argmax(1)
        return first, codes[np.arange(len(first)), first]

    @property
    def _is_conditional(self) -> bool:
        return bool(np.diff(self.windows).all())

    def _first_captures(self, tables: Tables, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each animal's occasion and state."""
        histories, (first, code) = np.arange(len(self.counts)), self._first
        if self._is_conditional:
            weights = tables.by_state("entry", histories, first) * tables.shown(histories, first, code)
            return first[self.source], pick(weights[self.source], rng)
        waiting, steps = np.zeros((len(histories), self.chain.states)), []
        for occasion, window in enumerate(self.windows):
            inside = (self.windows[first] == window)[:, None]
            entering = tables.by_state("entry", histories, occasion) * self.opens[occasion]
            waiting = (tables.moved(waiting, histories, occasion) + entering) * inside
            steps.append(waiting * tables.by_state("capture", histories, occasion) * self.sampled[:, occasion, None])
            waiting = waiting - steps[-1]
        running = np.hstack(steps).cumsum(1)
        # Each history's distribution function follows on from the last one's, so that one search serves them all.
        ladder = np.nan_to_num(running / running[:, -1:], nan=1.0) + histories[:, None]
        places = np.searchsorted(ladder.ravel(), self.source + rng.random(len(self.source)), side="right")
        return np.divmod(places % running.shape[1], self.chain.states)

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Each animal's code at each occasion, and whether it was lost at its last capture."""
        tables, source = Tables(self.chain, values), self.source
        first, first_state = self._first_captures(tables, rng)
        codes, lost = np.zeros((len(self.windows), len(source)), np.int8), np.zeros(len(source), bool)
        caught_in = np.full(len(source), -1)
        alive = state = np.zeros(0, int)
        for occasion, window in enumerate(self.windows):
            stays = (rng.random(len(alive)) < tables.at("survival", source[alive], occasion, state)) & ~lost[alive]
            alive, state = alive[stays], state[stays]
            histories = source[alive]
            if self.chain.moves:
                state = pick(tables.onward("move", histories, occasion, state), rng)
            chance = tables.at("capture", histories, occasion, state)
            if "recapture" in self.chain.rates:
                chance = np.where(
                    caught_in[alive] == window, tables.at("recapture", histories, occasion, state), chance
                )
            hit = (rng.random(len(alive)) < chance) & self.sampled[histories, occasion]
            new = np.flatnonzero(first == occasion)
            for is_known, who, where in ((0, new, first_state[new]), (1, alive[hit], state[hit])):
                codes[occasion, who] = self._codes(tables, who, occasion, where, rng, is_first=not is_known)
                caught_in[who] = window
                if share := self.losses[is_known, occasion]:
                    lost[who] = rng.random(len(who)) < share
            alive, state = np.append(alive, new), np.append(state, first_state[new])
        return codes.T, lost

    def _codes(
        self,
        tables: Tables,
        who: np.ndarray,
        occasion: int,
        state: np.ndarray,
        rng: np.random.Generator,
        is_first: bool,
    ) -> np.ndarray | int:
        if not self.chain.records:
            return 1
        if is_first and self._is_conditional:
            return self._first[1][self.source[who]]
        return pick(tables.onward("recorded", self.source[who], occasion, state), rng)


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedCatch(Seeded):
    """The animals caught in each group and window."""

    lives: Lives
    groups: int

    @property
    def size(self) -> int:
        return self.groups * (int(self.lives.windows[-1]) + 1)

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        lives = self.lives
        caught = in_windows(lives.draw(values, rng)[0] > 0, lives.windows)
        animal, window = np.nonzero(caught)
        return np.bincount(lives.chain.groups[lives.source[animal]] * caught.shape[1] + window, minlength=self.size)


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedCounts(Seeded):
    """The simulated animals that have each history of the chain. Some have none of them."""

    lives: Lives

    @property
    def size(self) -> int:
        return self.lives.chain.size

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        lives = self.lives
        listed = (lives.chain.events & CODE).astype(np.int8)
        place = {(lives.chain.groups[h], listed[h].tobytes()): h for h in np.flatnonzero(lives.counts)}
        counts = np.zeros(self.size)
        for source, codes in zip(lives.source, lives.draw(values, rng)[0]):
            found = (
                source if (codes == listed[source]).all() else place.get((lives.chain.groups[source], codes.tobytes()))
            )
            if found is not None:
                counts[found] += 1
        return counts


def in_windows(caught: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Whether each animal was caught in each window."""
    return np.logical_or.reduceat(caught, np.flatnonzero(np.diff(windows, prepend=-1)), axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class HiddenStates(Seeded):
    """By animal, occasion and state: 1 for the one that it was in, given its history.

    They are filtered forward and drawn backward. The last of the states here is to be dead, and the one before that to
    have yet to come in.
    """

    chain: Chain
    histories: np.ndarray
    lost_at: np.ndarray  # The occasion after which each is out of the study.

    @property
    def size(self) -> int:
        return len(self.histories) * self.chain.events.shape[1] * self.chain.states

    def draw(self, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        tables, events, count = Tables(self.chain, values), self.chain.events[self.histories], self.chain.states
        animals, steps = np.arange(len(events)), [self._step(tables, events[:, t], t) for t in range(events.shape[1])]
        filtered = [np.eye(count + 2)[np.full(len(events), count)]]
        for step in steps:
            chances = np.einsum("hs,hst->ht", filtered[-1], step)
            filtered.append(chances / chances.sum(1, keepdims=True))
        path = [pick(filtered.pop(), rng)]
        for step in steps[:0:-1]:
            path.append(pick(filtered.pop() * step[animals, :, path[-1]], rng))
        is_followed = np.arange(len(steps)) <= self.lost_at[:, None]
        return (np.array(path[::-1]).T[..., None] == tables.states) & is_followed[..., None]

    def _step(self, tables: Tables, event: np.ndarray, occasion: int) -> np.ndarray:
        """From each state to each, the chance of getting there and of the event."""
        histories, count, code = self.histories, self.chain.states, event & CODE
        survival = tables.by_state("survival", histories, occasion)
        move = tables.from_each("move", histories, occasion) if self.chain.moves else np.eye(count)
        step = np.zeros((len(event), count + 2, count + 2))
        step[:, :count, :count], step[:, :count, -1] = survival[..., None] * move, 1 - survival
        step[:, count, :count] = tables.by_state("entry", histories, occasion) * (event & ENTERS > 0)[:, None]
        step[:, count, count] = step[:, -1, -1] = 1
        capture = tables.by_state("capture", histories, occasion)
        if "recapture" in self.chain.rates:
            capture = np.where(
                (event & MARKED > 0)[:, None], tables.by_state("recapture", histories, occasion), capture
            )
        seen = np.where((event & CAUGHT > 0)[:, None], capture, np.where((event & MISSED > 0)[:, None], 1 - capture, 1))
        step[:, :, :count] *= (seen * np.where(code[:, None] > 0, tables.shown(histories, occasion, code), 1))[:, None]
        step[code > 0, :, count:] = 0
        return step
