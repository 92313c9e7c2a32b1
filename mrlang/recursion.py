"""The forward recursion, which sums the hidden states out of capture histories, and its adjoint.

Between occasions an animal survives and then moves between states, or else dies and may be found. At an occasion it may
be caught, and its state recorded. Each algorithm is written once against a `Machine`, whose values hold one number for
each of several histories. A machine either runs it on arrays or emits it as machine code.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import add
from typing import Any, Protocol

import numpy as np

from mrlang.routine import Routine

# Histories are taken this many at a time, as the engine's vectors are.
WIDTH = 8
# An event is what happened to one animal at one occasion. Its low bits hold the code that was recorded, or 0. With
# neither CAUGHT nor MISSED, capture plays no part: the animal was not sampled, or the history is conditional on this.
CODE, CAUGHT, MISSED = 0xFF, 0x100, 0x200
ENTERS = 0x400  # It may have come into the study just now.
FOLLOWED = 0x800  # It is in the study, if it is alive.
FOUND_DEAD = 0x1000  # It died since the occasion before.
ENDS = 0x2000  # The rest of its history is worked out elsewhere, and has the chance `onward`.
# Over fewer occasions than this, no chance that matters is too small for a double: each could be 1 in 100,000.
_RESCALE_FROM = 60
LEAST = 1e-300
_MOST_AT_ONCE = 2048 * WIDTH


@dataclass(frozen=True)
class Rate:
    """Where one rate lies among the recursion's values. Its cells are the states, or the pairs of `Chain`."""

    start: int
    size: int
    rows: np.ndarray  # By history and occasion: its first cell, counted from `start`. One history can stand for all.
    stride: int  # From one cell to the next. It is 0 if they are all alike.
    by_copy: bool = False  # Each cell then holds a value for each copy.


@dataclass(frozen=True, eq=False, repr=False)
class Chain(Routine):
    """The log chance of each copy of each history. A copy is for one value of a trait that an animal keeps for life.

    The rates are `capture` and `entry`, and any of `survival`, `move`, `recovery`, `recorded`, `onward` and `presence`.
    Survival, movement and recovery are those that lead up to an occasion. `presence` is always 1. Its slope is the
    chance that an animal was there and was not caught.
    """

    is_native = True
    events: np.ndarray  # By history and occasion.
    copies: int  # A multiple of WIDTH. Or else it is 1, and there are a multiple of WIDTH histories.
    states: int
    moves: tuple[tuple[int, int], ...]  # The pairs (from, to) that can happen, if there is a rate `move`.
    records: tuple[tuple[int, int], ...]  # The pairs (state, code) that can. If there are none, codes tell nothing.
    rates: dict[str, Rate]

    @property
    def size(self) -> int:
        return len(self.events) * self.copies

    @property
    def work(self) -> int:
        return int(np.count_nonzero(self.events)) * self.copies * (self.states + len(self.moves))

    @property
    def inputs(self) -> int:
        return sum(rate.size for rate in self.rates.values())

    @cached_property
    def adjoint(self) -> Routine:
        return ChainAdjoint(self)

    def run(self, values: np.ndarray) -> np.ndarray:
        machine = _Arrays(self, values, np.empty((len(values), self.size)))
        with np.errstate(all="ignore"):
            forward(machine, self)
        return machine.out


@dataclass(frozen=True, eq=False, repr=False)
class ChainAdjoint(Routine):
    is_native = True
    chain: Chain

    @property
    def size(self) -> int:
        return self.chain.inputs

    def run(self, values: np.ndarray) -> np.ndarray:
        machine = _Arrays(self.chain, values, np.zeros((len(values), self.size)))
        with np.errstate(all="ignore"):
            backward(machine, self.chain)
        return machine.out


class Machine(Protocol):
    def batches(self) -> Iterator[None]: ...
    def occasions(self, reverse: bool = False) -> Iterator[Any]: ...
    def has(self, occasion: Any, flag: int) -> Any: ...
    def code_is(self, occasion: Any, code: int) -> Any: ...
    def where(self, test: Any, a: Any, b: Any) -> Any: ...
    def rate(self, rate: Rate, occasion: Any, cell: int) -> Any: ...
    def add_slope(self, rate: Rate, occasion: Any, cell: int, slope: Any) -> None: ...
    def get(self, name: Any, occasion: Any = None) -> Any: ...
    def put(self, name: Any, value: Any, occasion: Any = None) -> None: ...
    def power_of_two(self, value: Any) -> tuple[Any, Any]: ...
    def log(self, value: Any) -> Any: ...
    def give(self, result: Any) -> None: ...
    def slope(self) -> Any: ...


@dataclass
class _Step:
    """From the chances of being alive in each state just after one occasion, to those just after the next."""

    m: Machine
    chain: Chain
    occasion: Any
    before: list[Any]
    kept: list[Any] = field(init=False)  # Survived, by the state that they left.
    arrived: list[Any] = field(init=False)
    caught: list[Any] = field(init=False)  # The chance of being caught or missed, whichever happened.
    shown: list[Any] = field(init=False)  # The chance of the code that was recorded.
    found: list[Any] = field(init=False)  # For one that has just died, the chance of being found or not, as it was.

    def __post_init__(self) -> None:
        m, chain, states = self.m, self.chain, range(self.chain.states)
        self.unseen, self.enters = m.code_is(self.occasion, 0), m.has(self.occasion, ENTERS)
        is_caught, is_missed = m.has(self.occasion, CAUGHT), m.has(self.occasion, MISSED)
        self.sign = m.where(is_caught, 1.0, m.where(is_missed, -1.0, 0.0))
        self.kept = [self.times(self.before[s], "survival", s) for s in states]
        self.arrived = [m.where(self.enters, self.rate("entry", s), 0.0) for s in states]
        for cell, (source, target) in enumerate(self.moves):
            self.arrived[target] = self.times(self.kept[source], "move", cell) + self.arrived[target]
        base = m.where(is_caught, 0.0, 1.0)
        self.found = []
        if "recovery" in chain.rates:
            is_found = m.has(self.occasion, FOUND_DEAD)
            self.found_sign, base = m.where(is_found, 1.0, m.where(is_missed, -1.0, 0.0)), m.where(is_found, 0.0, base)
            self.found = [self.found_sign * self.rate("recovery", s) + m.where(self.unseen, 1.0, 0.0) for s in states]
        self.caught = [self.sign * self.rate("capture", s) + base for s in states]
        self.shown = [m.where(self.unseen, 1.0, 0.0) for _ in states] if chain.records else []
        for cell, (state, code) in enumerate(chain.records):
            chance = self.rate("recorded", cell) if "recorded" in chain.rates else 1.0
            self.shown[state] = m.where(m.code_is(self.occasion, code), chance, self.shown[state])

    @property
    def moves(self) -> tuple[tuple[int, int], ...]:
        return self.chain.moves or tuple((s, s) for s in range(self.chain.states))

    def rate(self, name: str, cell: int) -> Any:
        return self.m.rate(self.chain.rates[name], self.occasion, cell)

    def times(self, value: Any, name: str, cell: int) -> Any:
        """A rate that the chain lacks is 1."""
        return value * self.rate(name, cell) if name in self.chain.rates else value

    def if_shown(self, value: Any, state: int) -> Any:
        return value * self.shown[state] if self.shown else value

    def after(self, state: int) -> Any:
        return self.arrived[state] * self.if_shown(self.caught[state], state)

    def and_onward(self, value: Any, state: int) -> Any:
        if "onward" not in self.chain.rates:
            return value
        return self.m.where(self.m.has(self.occasion, ENDS), value * self.rate("onward", state), value)

    def add_slope(self, name: str, cell: int, slope: Any) -> None:
        if name in self.chain.rates:
            self.m.add_slope(self.chain.rates[name], self.occasion, cell, slope)


def _is_rescaled(chain: Chain) -> bool:
    return chain.events.shape[1] >= _RESCALE_FROM


def _sweep(m: Machine, chain: Chain, remember: bool) -> tuple[Any, Any]:
    """The chance of each history, as a number and a power of two."""
    states = range(chain.states)
    for name in (*states, "dead", "power"):
        m.put(name, 0.0)
    for occasion in m.occasions():
        step = _Step(m, chain, occasion, [m.get(s) for s in states])
        died = [step.before[s] - step.kept[s] for s in states]
        if step.found:
            dead = reduce(add, (died[s] * step.found[s] for s in states), m.where(step.unseen, m.get("dead"), 0.0))
        else:
            dead = m.where(step.unseen, reduce(add, died, m.get("dead")), 0.0)
        alive = [step.and_onward(step.after(s), s) for s in states]
        if _is_rescaled(chain):
            # Those that enter later would be on another scale, so rescaling waits until all have.
            scale, power = m.power_of_two(m.where(step.enters, 1.0, reduce(add, alive, dead)))
            alive, dead = [x * scale for x in alive], dead * scale
            m.put("power", m.get("power") + power)
            m.put("scale", scale, occasion if remember else None)
        for s in states:
            m.put(s, alive[s])
            if remember:
                m.put(s, step.before[s], occasion)
        m.put("dead", dead)
    return reduce(add, (m.get(s) for s in states), m.get("dead")) + LEAST, m.get("power")


def forward(m: Machine, chain: Chain) -> None:
    for _ in m.batches():
        chance, power = _sweep(m, chain, remember=False)
        m.give(m.log(chance) + power * math.log(2))


def backward(m: Machine, chain: Chain) -> None:
    """On the way back, what is kept under a state's name is the slope of the chance of being in it."""
    states = range(chain.states)
    for _ in m.batches():
        last = m.slope() / _sweep(m, chain, remember=True)[0]
        for name in (*states, "dead"):
            m.put(name, last)
        for occasion in m.occasions(reverse=True):
            step = _Step(m, chain, occasion, [m.get(s, occasion) for s in states])
            alive, after = [m.get(s) for s in states], m.get("dead")
            if _is_rescaled(chain):
                scale = m.get("scale", occasion)
                alive, after = [x * scale for x in alive], after * scale
            dead = m.where(step.unseen, after, 0.0)
            died = [after * chance for chance in step.found] or [dead for _ in states]
            for s in states if step.found else ():
                step.add_slope("recovery", s, after * (step.before[s] - step.kept[s]) * step.found_sign)
            kept = [-slope for slope in died]
            for s in states if "onward" in chain.rates else ():
                step.add_slope("onward", s, m.where(m.has(occasion, ENDS), alive[s] * step.after(s), 0.0))
            arrived = _back_through_capture(step, [step.and_onward(alive[s], s) for s in states])
            for cell, (source, target) in enumerate(step.moves):
                step.add_slope("move", cell, step.kept[source] * arrived[target])
                kept[source] = step.times(arrived[target], "move", cell) + kept[source]
            for s in states:
                step.add_slope("entry", s, m.where(step.enters, arrived[s], 0.0))
                step.add_slope("survival", s, step.before[s] * kept[s])
                m.put(s, step.times(kept[s], "survival", s) + died[s])
            m.put("dead", dead)


def _back_through_capture(step: _Step, alive: list[Any]) -> list[Any]:
    """Adds the slopes of capture and of what is recorded, and returns those of the animals that arrived."""
    m, chain = step.m, step.chain
    pulls = [alive[s] * step.arrived[s] for s in range(chain.states)]
    for s, pull in enumerate(pulls):
        step.add_slope("capture", s, step.if_shown(pull, s) * step.sign)
        if "presence" in chain.rates:
            uncaught = m.where(step.unseen, pull * step.caught[s], 0.0)
            step.add_slope("presence", s, m.where(m.has(step.occasion, FOLLOWED), uncaught, 0.0))
    for cell, (s, code) in enumerate(chain.records if "recorded" in chain.rates else ()):
        step.add_slope("recorded", cell, m.where(m.code_is(step.occasion, code), pulls[s] * step.caught[s], 0.0))
    return [alive[s] * step.if_shown(step.caught[s], s) for s in range(chain.states)]


def active_span(events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of events, the first occasion at which anything happens, and the one after the last."""
    active = events != 0
    return active.argmax(1), events.shape[1] - active[:, ::-1].argmax(1)


class _Arrays:
    """Its values are by problem, history and copy."""

    def __init__(self, chain: Chain, values: np.ndarray, out: np.ndarray) -> None:
        self.chain, self.values, self.out = chain, values, out
        self.kept: dict[Any, Any] = {}

    def batches(self) -> Iterator[None]:
        copies, step = self.chain.copies, max(_MOST_AT_ONCE // self.chain.copies, 1)
        for first in range(0, len(self.chain.events), step):
            self.histories = slice(first, first + step)
            self.events = np.ascontiguousarray(self.chain.events[self.histories].T)[..., None]
            self.shape = (len(self.values), self.events.shape[1], copies)
            self.results = slice(first * copies, (first + self.events.shape[1]) * copies)
            yield

    def occasions(self, reverse: bool = False) -> Iterator[int]:
        first, stop = active_span(self.events.max(axis=(1, 2))[None])
        return iter(range(first[0], stop[0])[:: -1 if reverse else 1])

    def has(self, occasion: int, flag: int) -> np.ndarray:
        return self.events[occasion] & flag != 0

    def code_is(self, occasion: int, code: int) -> np.ndarray:
        return self.events[occasion] & CODE == code

    def where(self, test: np.ndarray, a: Any, b: Any) -> np.ndarray:
        return np.where(test, a, b)

    def _places(self, rate: Rate, occasion: int, cell: int) -> np.ndarray:
        """Counted from the rate's start."""
        rows = rate.rows[self.histories if len(rate.rows) > 1 else slice(1), occasion, None]
        return rows + cell * rate.stride + np.arange(self.chain.copies if rate.by_copy else 1)

    def rate(self, rate: Rate, occasion: int, cell: int) -> np.ndarray:
        return self.values[:, rate.start + self._places(rate, occasion, cell)]

    def add_slope(self, rate: Rate, occasion: int, cell: int, slope: np.ndarray) -> None:
        places = self._places(rate, occasion, cell)
        shared = tuple(axis for axis, size in enumerate(places.shape, 1) if size == 1)
        slope = np.broadcast_to(slope, self.shape).sum(shared, keepdims=True)
        problems = np.arange(len(slope))[:, None, None] * self.out.shape[1]
        np.add.at(self.out.reshape(-1), (problems + rate.start + places).ravel(), slope.ravel())

    def get(self, name: Any, occasion: int | None = None) -> Any:
        return self.kept[name, occasion]

    def put(self, name: Any, value: Any, occasion: int | None = None) -> None:
        self.kept[name, occasion] = value

    def power_of_two(self, value: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        power = np.where(value > LEAST, np.frexp(value)[1] - 1, 0)
        return np.ldexp(1.0, -power), power

    def log(self, value: np.ndarray) -> np.ndarray:
        return np.log(value)

    def give(self, result: np.ndarray) -> None:
        self.out[:, self.results] = np.broadcast_to(result, self.shape).reshape(len(self.out), -1)

    def slope(self) -> np.ndarray:
        return self.values[:, self.chain.inputs :][:, self.results].reshape(self.shape)
