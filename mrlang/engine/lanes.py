"""Emit the forward recursion and its adjoint as machine code, with one history in each lane of a vector."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mrlang import recursion
from mrlang.engine.assembly import INTEGERS, LANES, VECTOR, Function, Value
from mrlang.engine.vector_math import FUNCTIONS
from mrlang.recursion import Chain, ChainAdjoint, Rate
from mrlang.routine import Routine

assert LANES == recursion.WIDTH
_EVENTS = f"<{LANES} x i32>"
_MANTISSA_BITS, _EXPONENT_BIAS = 52, 1023


class Lanes:
    """A `recursion.Machine`. `reserve(size)` gives working memory, and `table(array, at)` an entry's address."""

    def __init__(
        self, code: Function, values: str, out: str, reserve: Callable[[int], str], table: Callable[[Any, str], str]
    ) -> None:
        self.code, self.values, self.out, self._reserve, self._table = code, values, out, reserve, table
        self._kept: dict[Any, int] = {}
        self._known: dict[Any, Any] = {}  # What the present occasion has already loaded.

    def emit(self, routine: Routine) -> None:
        chain = routine.chain if isinstance(routine, ChainAdjoint) else routine
        assert isinstance(chain, Chain)
        self.chain, self._length = chain, chain.events.shape[1]
        # Each state's chance, and a few more values, for each occasion and for the present.
        self._width = (chain.states + 3) * LANES
        self._memory = self._reserve(self._width * (self._length + 1))
        if routine is chain:
            recursion.forward(self, chain)
            return
        # A rate that histories share has a running total in each lane.
        shared = [rate for rate in chain.rates.values() if not rate.by_history]
        self._totals = {rate.start: self._reserve(rate.size * LANES) for rate in shared}
        self._clear(self.out, chain.inputs)
        for rate in shared:
            self._clear(self._totals[rate.start], rate.size * LANES)
        recursion.backward(self, chain)
        for rate in shared:
            self._add_lanes(rate)

    def _clear(self, pointer: str, count: int) -> None:
        self.code.lines.append(f"call void @llvm.memset.p0.i64(ptr {pointer}, i8 0, i64 {8 * count}, i1 false)")

    def _add_lanes(self, rate: Rate) -> None:
        code = self.code
        with code.loop(rate.size) as cell:
            lanes = code.load(code.offset(self._totals[rate.start], self._times(cell, LANES)))
            total = f"call reassoc double @llvm.vector.reduce.fadd(double -0.0, {VECTOR} {lanes.name})"
            code.store(code.offset(code.offset(self.out, rate.start), cell), code.value(total, "double"))

    def _times(self, number: str, factor: int, plus: str | int = 0) -> str:
        product = self.code.emit(f"mul i64 {number}, {factor}")
        return self.code.emit(f"add i64 {product}, {plus}") if plus else product

    def _look_up(self, array: np.ndarray, at: str) -> str:
        entry = self.code.emit(f"load i32, ptr {self._table(array.ravel(), at)}, align 4")
        return self.code.emit(f"zext i32 {entry} to i64")

    def batches(self) -> Iterator[None]:
        chain = self.chain
        events = chain.events.reshape(-1, LANES, self._length)
        first, stop = recursion.active_span(events.max(axis=1))
        self._events = events.transpose(0, 2, 1).ravel()
        with self.code.loop(len(events)) as self._batch:
            self._first, self._count = self._look_up(first, self._batch), self._look_up(stop - first, self._batch)
            self._group = self._look_up(chain.groups[::LANES], self._batch)
            self._history = self._times(self._batch, LANES)
            yield

    def occasions(self, reverse: bool = False) -> Iterator[str]:
        code = self.code
        last = code.emit(f"add i64 {code.emit(f'add i64 {self._first}, {self._count}')}, -1")
        with code.loop(self._count) as step:
            occasion = code.emit(f"sub i64 {last}, {step}" if reverse else f"add i64 {self._first}, {step}")
            at = self._times(self._times(self._batch, self._length, occasion), LANES)
            self._event = code.emit(f"load {_EVENTS}, ptr {self._table(self._events, at)}, align 4")
            self._known = {}
            yield occasion

    def _bits_are(self, mask: int, bits: int) -> str:
        if (mask, bits) not in self._known:
            masked = self.code.emit(f"and {_EVENTS} {self._event}, splat (i32 {mask})")
            self._known[mask, bits] = self.code.emit(f"icmp eq {_EVENTS} {masked}, splat (i32 {bits})")
        return self._known[mask, bits]

    def has(self, occasion: str, flag: int) -> str:
        return self._bits_are(flag, flag)

    def code_is(self, occasion: str, code: int) -> str:
        return self._bits_are(recursion.CODE, code)

    def where(self, test: str, a: Value | float, b: Value | float) -> Value:
        return self.code.select(test, a, b)

    def _place(self, rate: Rate, occasion: str, cell: int) -> str:
        """Counted from the rate's start."""
        if id(rate) not in self._known:
            at = self._times(self._group, self._length, occasion) if len(rate.rows) > 1 else occasion
            row = self._look_up(rate.rows, at) if rate.rows.any() else "0"
            self._known[id(rate)] = self.code.emit(f"add i64 {row}, {self._history if rate.by_history else 0}")
        return self.code.emit(f"add i64 {self._known[id(rate)]}, {cell * rate.stride}")

    def rate(self, rate: Rate, occasion: str, cell: int) -> Value:
        code = self.code
        pointer = code.offset(code.offset(self.values, rate.start), self._place(rate, occasion, cell))
        return code.load(pointer) if rate.by_history else Value(code, code.splat(code.load(pointer, "double").name))

    def add_slope(self, rate: Rate, occasion: str, cell: int, slope: Value) -> None:
        code, place = self.code, self._place(rate, occasion, cell)
        if rate.by_history:
            pointer = code.offset(code.offset(self.out, rate.start), place)
        else:
            pointer = code.offset(self._totals[rate.start], self._times(place, LANES))
        code.store(pointer, code.load(pointer) + slope)

    def _address(self, name: Any, occasion: str | None) -> str:
        start = self._kept.setdefault(name, len(self._kept) * LANES)
        if occasion is None:
            return self.code.offset(self._memory, start)
        return self.code.offset(self._memory, self._times(occasion, self._width, self._width + start))

    def get(self, name: Any, occasion: str | None = None) -> Value:
        return self.code.load(self._address(name, occasion))

    def put(self, name: Any, value: Value | float, occasion: str | None = None) -> None:
        self.code.store(self._address(name, occasion), value if isinstance(value, Value) else self.code.constant(value))

    def power_of_two(self, value: Value) -> tuple[Value, Value]:
        """The scale that brings a value between 1 and 2, and its exponent. Both come from its bits."""
        code = self.code
        usable = code.select(value.test("ogt", recursion.LEAST), value, 1.0)
        bits = code.emit(f"bitcast {VECTOR} {usable.name} to {INTEGERS}")
        exponent = code.emit(f"lshr {INTEGERS} {bits}, splat (i64 {_MANTISSA_BITS})")
        opposite = code.emit(f"sub {INTEGERS} splat (i64 {2 * _EXPONENT_BIAS}), {exponent}")
        scale = code.emit(f"shl {INTEGERS} {opposite}, splat (i64 {_MANTISSA_BITS})")
        narrow = code.emit(f"trunc {INTEGERS} {exponent} to {_EVENTS}")
        power = code.value(f"sitofp {_EVENTS} {narrow} to {VECTOR}") - float(_EXPONENT_BIAS)
        return code.value(f"bitcast {INTEGERS} {scale} to {VECTOR}"), power

    def log(self, value: Value) -> Value:
        return FUNCTIONS["log"](value)

    def give(self, result: Value) -> None:
        self.code.store(self.code.offset(self.out, self._history), result)

    def slope(self) -> Value:
        return self.code.load(self.code.offset(self.code.offset(self.values, self.chain.inputs), self._history))
