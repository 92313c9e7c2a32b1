"""Emit part of a tape as vector loops over one buffer."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrlang import banded
from mrlang.engine.assembly import INTEGERS, LANES, TRUTHS, VECTOR, Function, Value, literal
from mrlang.engine.lanes import Lanes
from mrlang.engine.operators import MAPS
from mrlang.engine.products import Products
from mrlang.engine.schedule import Loop, Task, schedule
from mrlang.engine.tape import LIVE, Read, Tape
from mrlang.engine.vector_math import FUNCTIONS, maximum, minimum, power
from mrlang.product import Product, ProductAdjoint

# In longer loops a function is written out in place. In shorter ones it is called, which compiles faster.
_INLINE_ABOVE = 16
_BINARY: dict[str, Callable[[Value, Value], Value]] = {
    "add": Value.__add__,
    "sub": Value.__sub__,
    "mul": Value.__mul__,
    "div": Value.__truediv__,
    "pow": power,
    "maximum": maximum,
    "minimum": minimum,
}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "sqrt": "sqrt", "sin": "sin", "cos": "cos"}


@dataclass(frozen=True)
class Layout:
    """The buffer that the code works in. Its first slot counts finished draws."""

    size: int
    indices: np.ndarray
    index_start: int
    inputs: dict[int, int]  # For each node that holds data, where its values go.


class Generator:
    """Writes code that reads the `given` nodes from `%x`, takes the `steps`, and copies nodes to each named pointer."""

    def __init__(
        self, tape: Tape, given: Sequence[int], steps: Sequence[int], results: Mapping[str, Sequence[int]]
    ) -> None:
        self.tape, self.code = tape, Function()
        self.called: set[str] = set()
        self._starts: dict[int, int] = {}
        self._size = LANES
        self._indices: list[np.ndarray] = []
        self._index_starts: dict[bytes, int] = {}
        self._index_size = 0
        self._loops = schedule(tape, steps)
        self._stored = {node for nodes in results.values() for node in nodes}
        for loop in self._loops:
            local = {task.node for task in loop.tasks}
            self._stored |= {r.node for task in loop.tasks for r in task.reads if r.node not in local}
        self._clear(steps)
        for node, pointer, size in self._in_turn("%x", given):
            self.code.copy(self._pointer(node), pointer, size)
        for loop in self._loops:
            (self._loop if loop.size else self._routine)(loop)
        for name, nodes in results.items():
            for node, pointer, size in self._in_turn(name, nodes):
                self.code.copy(pointer, self._pointer(node), size)

    def layout(self) -> Layout:
        indices = np.concatenate([np.zeros(0), *self._indices], dtype=np.int32, casting="unsafe")
        inputs = {n: start for n, start in self._starts.items() if self.tape.nodes[n].stage != LIVE}
        return Layout(self._size + LANES + len(indices) // 2 + LANES, indices, self._size + LANES, inputs)

    def _start(self, node: int) -> int:
        if node not in self._starts:
            # One spare slot past the end takes what a scatter's unused lanes write.
            self._starts[node] = self._reserve(self.tape.nodes[node].size + 1)
        return self._starts[node]

    def _reserve(self, size: int) -> int:
        start = self._size
        self._size += -(-size // LANES) * LANES
        return start

    def _working_memory(self, size: int) -> str:
        return self.code.offset("%buffer", self._reserve(size))

    def _pointer(self, node: int, by: int = 0) -> str:
        return self.code.offset("%buffer", self._start(node) + by)

    def _index_pointer(self, index: np.ndarray, at: str) -> str:
        key = index.astype(np.int32).tobytes()
        if key not in self._index_starts:
            self._index_starts[key] = self._index_size
            self._indices.append(index)
            self._index_size += len(index)
        return self.code.offset(self.code.offset("%indices", self._index_starts[key], "i32"), at, "i32")

    def _indexed(self, node: int, index: np.ndarray, at: str, lane: int = 0) -> str:
        """The address of the element that one lane's entry of `index` names."""
        if at == "0":
            return self._pointer(node, int(index[lane]))
        code = self.code
        entry = code.emit(f"load i32, ptr {code.offset(self._index_pointer(index, at), lane, 'i32')}, align 4")
        return code.offset(self._pointer(node), code.emit(f"zext i32 {entry} to i64"))

    def _in_turn(self, array: str, nodes: Sequence[int]) -> Iterator[tuple[int, str, int]]:
        """Each node, its place in an array that holds them end to end, and its size."""
        start = 0
        for node in nodes:
            yield node, self.code.offset(array, start), self.tape.nodes[node].size
            start += self.tape.nodes[node].size

    def _clear(self, steps: Sequence[int]) -> None:
        for op, empty in (("sum", 0.0), ("max", -np.inf)):
            first = self._size
            for number in (n for n in steps if self.tape.nodes[n].op == op):
                self._start(number)
            if self._size > first:
                with self.code.loop(self._size - first, LANES) as at:
                    self.code.store(self.code.offset(self.code.offset("%buffer", first), at), self.code.constant(empty))

    def _loop(self, loop: Loop) -> None:
        code = self.code
        totals = {}
        for task in loop.tasks:
            node = self.tape.nodes[task.node]
            if node.op == "sum" and loop.size > LANES and _pattern(node.detail[task.part]) == "same":
                totals[id(task)] = code.offset("%buffer", self._reserve(LANES))
                code.store(totals[id(task)], code.constant(0.0))
        with code.loop(loop.size, LANES) as at:
            values: dict[Any, Value] = {}
            used = None
            if loop.size % LANES:
                left = code.splat(code.emit(f"sub i64 {loop.size}, {at}"), "i64")
                lanes = ", ".join(f"i64 {lane}" for lane in range(LANES))
                used = code.emit(f"icmp slt {INTEGERS} <{lanes}>, {left}")
            for task in loop.tasks:
                node = self.tape.nodes[task.node]
                operands = [self._read(read, at, values) for read in task.reads]
                if node.op in MAPS:
                    values[task.node, None] = self._map(node.op, operands, loop.size)
                    if task.node in self._stored:
                        code.store(code.offset(self._pointer(task.node), at), values[task.node, None])
                    continue
                value = code.select(used, operands[0], 0.0 if node.op == "sum" else -np.inf) if used else operands[0]
                if id(task) in totals:
                    code.store(totals[id(task)], code.load(totals[id(task)]) + value)
                else:
                    self._scatter(task, value, at)
        for task in loop.tasks:
            if id(task) in totals:
                target = self._pointer(task.node, int(self.tape.nodes[task.node].detail[task.part][0]))
                self._combine("sum", target, self._across("sum", code.load(totals[id(task)])))

    def _read(self, read: Read, at: str, values: dict[Any, Value]) -> Value:
        key = (read.node, None if read.index is None else read.index.tobytes())
        if key not in values:
            values[key] = self._load(read, at)
        return values[key]

    def _load(self, read: Read, at: str) -> Value:
        code, node, index = self.code, read.node, read.index
        if (scalar := self.tape.scalar(self.tape.whole(node))) is not None:
            return code.constant(scalar)
        if index is None and self.tape.nodes[node].size == 1:
            index = np.zeros(1, dtype=np.int64)
        if index is None or (pattern := _pattern(index)) == "run":
            return code.load(code.offset(self._pointer(node, 0 if index is None else int(index[0])), at))
        index = np.pad(index, (0, -len(index) % LANES), mode="edge")
        if pattern == "runs":
            return code.load(self._indexed(node, index, at))
        if pattern != "any":
            pointer = self._indexed(node, index, "0" if pattern == "same" else at)
            return Value(code, code.splat(code.load(pointer, "double").name))
        vector = "poison"
        for lane in range(LANES):
            element = code.load(self._indexed(node, index, at, lane), "double")
            vector = code.emit(f"insertelement {VECTOR} {vector}, double {element.name}, i32 {lane}")
        return Value(code, vector)

    def _map(self, op: str, operands: list[Value], size: int) -> Value:
        code, first = self.code, operands[0]
        if op in _BINARY:
            return _BINARY[op](*operands)
        if op in _INTRINSICS:
            return first.intrinsic(_INTRINSICS[op])
        if op in ("lt", "le", "eq"):
            return code.select(first.test(f"o{op}", operands[1]), 1.0, 0.0)
        if op == "where":
            return code.select(first.test("une", 0.0), *operands[1:])
        if op not in FUNCTIONS:
            return -first if op == "neg" else first
        if size > _INLINE_ABOVE:
            return FUNCTIONS[op](first)
        self.called.add(op)
        return code.value(f"call fastcc {VECTOR} @vector_{op}({VECTOR} {first.name})")

    def _scatter(self, task: Task, value: Value, at: str) -> None:
        code, node = self.code, self.tape.nodes[task.node]
        targets = node.detail[task.part]
        pattern = _pattern(targets)
        padded = np.pad(targets, (0, -len(targets) % LANES), constant_values=node.size)
        if len(targets) <= 2 or pattern == "any":
            for lane in range(min(LANES, len(targets))):
                element = code.value(f"extractelement {VECTOR} {value.name}, i32 {lane}", "double")
                self._combine(node.op, self._indexed(task.node, padded, at, lane), element)
        elif pattern == "run":
            self._combine(node.op, code.offset(self._pointer(task.node, int(targets[0])), at), value)
        else:
            value = value if pattern == "runs" else self._across(node.op, value)
            self._combine(node.op, self._indexed(task.node, padded, at), value)

    def _across(self, op: str, value: Value) -> Value:
        if op == "max":
            return self.code.value(f"call nnan double @llvm.vector.reduce.fmax({VECTOR} {value.name})", "double")
        return self.code.value(
            f"call reassoc double @llvm.vector.reduce.fadd(double -0.0, {VECTOR} {value.name})", "double"
        )

    def _combine(self, op: str, pointer: str, value: Value) -> None:
        old, kind = self.code.load(pointer, value.kind), value.kind
        if op == "sum":
            self.code.store(pointer, old + value)
        else:
            test = f"{'i1' if kind == 'double' else TRUTHS} {value.test('ogt', old)}"
            self.code.store(pointer, self.code.value(f"select {test}, {kind} {value.name}, {kind} {old.name}", kind))

    def _routine(self, loop: Loop) -> None:
        code, number = self.code, loop.tasks[0].node
        node = self.tape.nodes[number]
        width, out = node.detail, self._pointer(number)
        if node.op == "routine":
            values = self._pointer(node.reads[0].node)
            if isinstance(node.detail, Product | ProductAdjoint):
                Products(code, values, out, self._index_pointer).emit(node.detail)
            else:
                Lanes(code, values, out, self._working_memory, self._index_pointer).emit(node.detail)
            return
        code.copy(out, self._pointer(node.reads[-1].node), node.size)
        if node.op != "cumsum":
            count = self.tape.nodes[node.reads[0].node].size // width
            machine = _Rows(code, count, self._reserve(1))
            band = (self._pointer(node.reads[0].node), width)
            banded.ALGORITHMS[node.op](machine, width, band, (out, node.size // count))
        elif width > 1:
            with code.loop(node.size, width) as row, code.loop(width - 1) as column:
                before = code.offset(code.offset(out, row), column)
                self._combine("sum", code.offset(before, 1), code.load(before, "double"))


class _Rows:
    """Emits a banded algorithm. An array is a pointer and a row length. Writes outside it go to a spare slot."""

    def __init__(self, code: Function, count: int, spare: int) -> None:
        self.code, self.count, self.spare = code, count, code.offset("%buffer", spare)

    def rows(self, reverse: bool = False) -> Iterator[str]:
        with self.code.loop(self.count) as row:
            yield self.code.emit(f"sub i64 {self.count - 1}, {row}") if reverse else row

    def _address(self, array: tuple[str, int], row: str, shift: int, column: int) -> tuple[str, str]:
        code = self.code
        row = code.emit(f"add i64 {row}, {shift}") if shift else row
        pointer = code.emit(f"getelementptr [{array[1]} x double], ptr {array[0]}, i64 {row}, i64 {column}")
        if not shift:
            return pointer, "true"
        inside = code.emit(f"icmp ult i64 {row}, {self.count}")
        return code.emit(f"select i1 {inside}, ptr {pointer}, ptr {self.spare}"), inside

    def get(self, array: tuple[str, int], row: str, shift: int, column: int, outside: float = 0.0) -> Value:
        pointer, inside = self._address(array, row, shift, column)
        value = self.code.load(pointer, "double")
        return self.code.value(
            f"select i1 {inside}, double {value.name}, double {literal(outside, 'double')}", "double"
        )

    def put(self, array: tuple[str, int], row: str, shift: int, column: int, value: Value) -> None:
        self.code.store(self._address(array, row, shift, column)[0], value)

    def sqrt(self, value: Value) -> Value:
        return value.intrinsic("sqrt")


def _pattern(index: np.ndarray) -> str:
    """One element throughout (`same`) or per vector (`sames`); consecutive ones likewise (`run`, `runs`); or `any`."""
    steps = np.diff(index)
    within = steps[np.arange(1, len(index)) % LANES != 0]
    for name, step in (("same", 0), ("run", 1)):
        if (within == step).all():
            return name if (steps == step).all() else name + "s"
    return "any"
