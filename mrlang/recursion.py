"""The forward recursion, which sums the hidden states out of capture histories, and its adjoint.

Between occasions an animal survives, and then moves between states. At an occasion it may be caught, and its state
recorded. Each algorithm is written once against a `Machine`, whose values hold one number for each of several
histories. A machine either runs it on arrays or emits it as machine code.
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
MARKED = 0x800  # It has the chance of a recapture, if that differs.
# Over fewer occasions than this, no chance that matters is too small for a double.
_RESCALE_FROM = 24
LEAST = 1e-300
_MOST_AT_ONCE = 2048 * WIDTH


@dataclass(frozen=True)
class Rate:
    """Where one rate lies among the recursion's values. Its cells are the states, or the pairs of `Chain`."""

    start: int
    size: int
    rows: np.ndarray  # By group and occasion: where its first cell is, counted from `start`.
    stride: int  # From one cell to the next. It is 0 if they are all alike.
    by_history: bool  # Each cell then holds a value for each history.


@dataclass(frozen=True, eq=False, repr=False)
class Chain(Routine):
    """The log chance of each history.

    The rates are `capture` and `entry`, and any of `survival`, `move`, `recapture` and `recorded`. Survival and
    movement are those that lead up to an occasion.
    """

    is_native = True
    events: np.ndarray  # By history and occasion. There are a multiple of WIDTH histories.
    groups: np.ndarray  # By history. Each WIDTH in turn share one.
    states: int
    moves: tuple[tuple[int, int], ...]  # The pairs (from, to) that can happen, if there is a rate `move`.
    records: tuple[tuple[int, int], ...]  # The pairs (state, code) that can. If there are none, codes tell nothing.
    rates: dict[str, Rate]

    @property
    def size(self) -> int:
        return len(self.events)

    @property
    def work(self) -> int:
        return self.events.size * (self.states + len(self.moves))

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

    def rate_at(self, name: str, values: np.ndarray, histories: np.ndarray, occasion: Any, cells: Any) -> np.ndarray:
        """From one row of values. `occasion` and `cells` broadcast against `histories`."""
        rate = self.rates[name]
        row = rate.rows[self.groups[histories], occasion] if len(rate.rows) > 1 else rate.rows[0, occasion]
        place = rate.start + row + cells * rate.stride + (histories if rate.by_history else 0)
        return np.broadcast_to(values[place], np.broadcast_shapes(np.shape(cells), histories.shape))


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

    def __post_init__(self) -> None:
        m, chain, states = self.m, self.chain, range(self.chain.states)
        self.unseen, self.enters = m.code_is(self.occasion, 0), m.has(self.occasion, ENTERS)
        self.marked, is_caught = m.has(self.occasion, MARKED), m.has(self.occasion, CAUGHT)
        self.sign = m.where(is_caught, 1.0, m.where(m.has(self.occasion, MISSED), -1.0, 0.0))
        self.kept = [self.times(self.before[s], "survival", s) for s in states]
        self.arrived = [m.where(self.enters, self.rate("entry", s), 0.0) for s in states]
        for cell, (source, target) in enumerate(self.moves):
            self.arrived[target] = self.times(self.kept[source], "move", cell) + self.arrived[target]
        base = m.where(is_caught, 0.0, 1.0)
        self.caught = [self.sign * self._capture(s) + base for s in states]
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

    def _capture(self, state: int) -> Any:
        first = self.rate("capture", state)
        if "recapture" not in self.chain.rates:
            return first
        return self.m.where(self.marked, self.rate("recapture", state), first)

    def if_shown(self, value: Any, state: int) -> Any:
        return value * self.shown[state] if self.shown else value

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
        died = reduce(add, (step.before[s] - step.kept[s] for s in states))
        dead = m.where(step.unseen, m.get("dead") + died, 0.0)
        alive = [step.arrived[s] * step.if_shown(step.caught[s], s) for s in states]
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
            alive, dead = [m.get(s) for s in states], m.where(step.unseen, m.get("dead"), 0.0)
            if _is_rescaled(chain):
                scale = m.get("scale", occasion)
                alive, dead = [x * scale for x in alive], dead * scale
            kept = [-dead for _ in states]
            arrived = _back_through_capture(step, alive)
            for cell, (source, target) in enumerate(step.moves):
                step.add_slope("move", cell, step.kept[source] * arrived[target])
                kept[source] = step.times(arrived[target], "move", cell) + kept[source]
            for s in states:
                step.add_slope("entry", s, m.where(step.enters, arrived[s], 0.0))
                step.add_slope("survival", s, step.before[s] * kept[s])
                m.put(s, step.times(kept[s], "survival", s) + dead)
            m.put("dead", dead)


def _back_through_capture(step: _Step, alive: list[Any]) -> list[Any]:
    """Adds the slopes of capture and of what is recorded, and returns those of the animals that arrived."""
    m, chain = step.m, step.chain
    pulls = [alive[s] * step.arrived[s] for s in range(chain.states)]
    for s, pull in enumerate(pulls):
        slope = step.if_shown(pull, s) * step.sign
        if "recapture" in chain.rates:
            step.add_slope("recapture", s, m.where(step.marked, slope, 0.0))
            slope = m.where(step.marked, 0.0, slope)
        step.add_slope("capture", s, slope)
    for cell, (s, code) in enumerate(chain.records if "recorded" in chain.rates else ()):
        step.add_slope("recorded", cell, m.where(m.code_is(step.occasion, code), pulls[s] * step.caught[s], 0.0))
    return [alive[s] * step.if_shown(step.caught[s], s) for s in range(chain.states)]


def active_span(events: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row of events, the first occasion at which anything happens, and the one after the last."""
    active = events != 0
    return active.argmax(1), events.shape[1] - active[:, ::-1].argmax(1)


class _Arrays:
    """Its values have a row for each problem, and a column for each history of one group."""

    def __init__(self, chain: Chain, values: np.ndarray, out: np.ndarray) -> None:
        self.chain, self.values, self.out = chain, values, out
        self.kept: dict[Any, Any] = {}

    def batches(self) -> Iterator[None]:
        groups = self.chain.groups
        starts = sorted({*np.flatnonzero(np.diff(groups)) + 1, *range(0, len(groups), _MOST_AT_ONCE)})
        for self.first, self.stop in zip(starts, [*starts[1:], len(groups)]):
            self.events = np.ascontiguousarray(self.chain.events[self.first : self.stop].T)
            self.group = groups[self.first]
            yield

    def occasions(self, reverse: bool = False) -> Iterator[int]:
        first, stop = active_span(self.events.max(axis=1)[None])
        return iter(range(first[0], stop[0])[:: -1 if reverse else 1])

    def has(self, occasion: int, flag: int) -> np.ndarray:
        return self.events[occasion] & flag != 0

    def code_is(self, occasion: int, code: int) -> np.ndarray:
        return self.events[occasion] & CODE == code

    def where(self, test: np.ndarray, a: Any, b: Any) -> np.ndarray:
        return np.where(test, a, b)

    def _place(self, rate: Rate, occasion: int, cell: int) -> slice:
        start = rate.start + rate.rows[self.group % len(rate.rows), occasion] + cell * rate.stride
        return slice(start + self.first, start + self.stop) if rate.by_history else slice(start, start + 1)

    def rate(self, rate: Rate, occasion: int, cell: int) -> np.ndarray:
        return self.values[:, self._place(rate, occasion, cell)]

    def add_slope(self, rate: Rate, occasion: int, cell: int, slope: np.ndarray) -> None:
        self.out[:, self._place(rate, occasion, cell)] += slope if rate.by_history else slope.sum(-1, keepdims=True)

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
        self.out[:, self.first : self.stop] = result

    def slope(self) -> np.ndarray:
        return self.values[:, self.chain.inputs :][:, self.first : self.stop]
