"""A compiled density seen through a change of coordinates, itself compiled so that the sampler can call it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mrlang.engine.assembly import LANES, VECTOR, Function, Value
from mrlang.engine.kernel import load, machine_code
from mrlang.engine.vector_math import log

# The rows of the buffer, after a row that starts with two addresses and two sizes. The directions come last.
# The padding of `given` and `slope` is never written, so that no NaN can stay behind in it.
_ROWS = ("centre", "scale", "skew", "given", "moved", "point", "slope", "rate", "bend", "pull", "sum")


@dataclass(frozen=True)
class Reshaping:
    """From the sampler's coordinates to the engine's: a stretch along some directions, then a skew of each axis."""

    centre: np.ndarray
    scale: np.ndarray
    skew: np.ndarray  # Between -1 and 1. Far below the centre a step is 1 - skew long, and far above it 1 + skew.
    directions: np.ndarray  # Rows of length 1, at right angles.
    stretches: np.ndarray

    def outward(self, points: np.ndarray) -> np.ndarray:
        moved = self._stretched(points, self.stretches)
        return self.centre + self.scale * (moved + self.skew * np.hypot(moved, 1))

    def inward(self, points: np.ndarray) -> np.ndarray:
        scaled, rest = (points - self.centre) / self.scale, 1 - self.skew**2
        return self._stretched((scaled - self.skew * np.sqrt(scaled**2 + rest)) / rest, 1 / self.stretches)

    def _stretched(self, points: np.ndarray, by: np.ndarray) -> np.ndarray:
        return points + (points @ self.directions.T * (by - 1)) @ self.directions

    def buffer(self, density: int, inner: np.ndarray) -> np.ndarray:
        """What `address()` needs to call the function at `density`. The caller keeps its buffer `inner` alive."""
        count, size = len(self.stretches), len(self.centre)
        table = np.zeros((1 + len(_ROWS) + 2 * count, -(-size // LANES) * LANES))
        table[0, :4].view(np.int64)[:] = density, inner.ctypes.data, table.shape[1], count
        table[1:4, :size] = self.centre, self.scale, self.skew
        pairs = table[1 + len(_ROWS) :, :size]
        pairs[::2], pairs[1::2] = self.directions, self.directions * (self.stretches[:, None] - 1)
        return table


def address() -> int:
    """Of a function with the signature `kernel.DENSITY`, which serves every model."""
    return _loaded().get_function_address("reshaped")


@cache
def _loaded() -> Any:
    return load(machine_code([_Writer().text()]))


class _Writer:
    def __init__(self) -> None:
        self.code = code = Function()
        self.density, self.inner = (code.emit(f"load ptr, ptr {code.offset('%buffer', at)}") for at in (0, 1))
        self.width, self.count = (code.emit(f"load i64, ptr {code.offset('%buffer', at)}") for at in (2, 3))
        self.rows = {name: self._row(number) for number, name in enumerate(_ROWS, 1)}

    def text(self) -> str:
        code, rows = self.code, self.rows
        self._copy(rows["given"], "%x", "%n")
        self._stretch(rows["given"], rows["moved"])
        volume = self._skew()
        arguments = ", ptr ".join([rows["point"], rows["slope"], "%result", self.inner])
        status = code.emit(f"call i64 {self.density}(i64 %n, ptr {arguments})")
        code.store("%result", code.load("%result", "double") + volume)
        with code.loop(self.width, LANES) as at:
            self._put("pull", at, self._get("slope", at) * self._get("rate", at) + self._get("bend", at))
        self._stretch(rows["pull"], rows["moved"])
        self._copy("%gradient", rows["moved"], "%n")
        signature = "i64 @reshaped(i64 %n, ptr %x, ptr %gradient, ptr %result, ptr %buffer)"
        return code.define(signature, f"i64 {status}")

    def _skew(self) -> Value:
        """Fill the rows `point`, `rate` and `bend`. It gives the log of the change in volume, but for a constant."""
        code = self.code
        self._put("sum", 0, code.constant(1.0))
        with code.loop(self.width, LANES) as at:
            moved, scale, skew = (self._get(name, at) for name in ("moved", "scale", "skew"))
            root = (moved * moved + 1.0).intrinsic("sqrt")
            rate = skew * moved / root + 1.0
            self._put("point", at, (skew * root + moved) * scale + self._get("centre", at))
            self._put("rate", at, rate * scale)
            self._put("bend", at, skew / (root * root * root * rate))
            self._put("sum", 0, self._get("sum", 0) * rate)
        return self._total(log(self._get("sum", 0)))

    def _stretch(self, source: str, target: str) -> None:
        code = self.code
        self._copy(target, source, self.width)
        with code.loop(self.count) as number:
            along = self._row(code.emit(f"add i64 {code.emit(f'shl i64 {number}, 1')}, {1 + len(_ROWS)}"))
            added = code.offset(along, self.width)
            self._put("sum", 0, code.constant(0.0))
            with code.loop(self.width, LANES) as at:
                product = code.load(code.offset(source, at)) * code.load(code.offset(along, at))
                self._put("sum", 0, product + self._get("sum", 0))
            length = Value(code, code.splat(self._total(self._get("sum", 0)).name))
            with code.loop(self.width, LANES) as at:
                place = code.offset(target, at)
                code.store(place, code.load(code.offset(added, at)) * length + code.load(place))

    def _row(self, number: int | str) -> str:
        return self.code.offset("%buffer", self.code.emit(f"mul i64 {self.width}, {number}"))

    def _get(self, name: str, at: int | str) -> Value:
        return self.code.load(self.code.offset(self.rows[name], at))

    def _put(self, name: str, at: int | str, value: Value) -> None:
        self.code.store(self.code.offset(self.rows[name], at), value)

    def _total(self, x: Value) -> Value:
        return self.code.value(f"call double @llvm.vector.reduce.fadd(double -0.0, {VECTOR} {x.name})", "double")

    def _copy(self, target: str, source: str, count: str) -> None:
        size = self.code.emit(f"shl i64 {count}, 3")
        self.code.lines.append(f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)")
