"""Compile a tape to machine code with LLVM, and call it."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from mrlang.engine.assembly import LANES, VECTOR, Function, Value
from mrlang.engine.codegen import Generator, Layout
from mrlang.engine.tape import LIVE, Tape, View
from mrlang.engine.vector_math import FUNCTIONS

_WORD, _POINTER = ctypes.c_int64, ctypes.c_void_p
# The two signatures that nutpie calls: (dimension, x, gradient, result, buffer) and (dimension, size, x, out, ledger).
DENSITY = ctypes.CFUNCTYPE(_WORD, _WORD, _POINTER, _POINTER, _POINTER, _POINTER)
KEEP = ctypes.CFUNCTYPE(_WORD, _WORD, _WORD, _POINTER, _POINTER, _POINTER)


@cache
def host() -> tuple[str, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def _machine() -> Any:
    triple, cpu, features = host()
    return llvm.Target.from_triple(triple).create_target_machine(cpu, features, opt=1, jit=True)


@dataclass(frozen=True)
class Binary:
    """Code that maps `dimension` numbers to `width` others, and to a value."""

    code: bytes
    layout: Layout
    dimension: int
    width: int


def compile_density(tape: Tape, density: View, gradient: View) -> Binary:
    dimension = gradient.index.size
    value, slopes = (tape.routine("cumsum", 1, (v.index.size,), v).node for v in (density, gradient))
    live = [n for n in tape.ancestors([value, slopes]) if tape.nodes[n].stage == LIVE]
    given, steps = ([n for n in live if (tape.nodes[n].op == "input") == is_given] for is_given in (True, False))
    generator = Generator(tape, given, steps, {"%gradient": [slopes], "%result": [value]})
    body = generator.code
    # x * 0 is 0 unless x is infinite or NaN. A positive status makes the sampler reject the step and go on.
    poisoned = body.load("%result", "double") * 0.0
    check = body.offset("%buffer", LANES - 1)
    body.store(check, poisoned)
    with body.loop(dimension) as at:
        slope = body.load(body.offset("%gradient", at), "double") * 0.0
        bad = body.emit(f"select i1 {slope.test('uno', 0.0)}, ptr {check}, ptr {body.offset('%buffer', LANES - 2)}")
        body.store(bad, slope)
    status = body.emit(f"zext i1 {body.load(check, 'double').test('uno', 0.0)} to i64")
    return _assemble(generator, status, dimension, dimension)


def compile_steps(tape: Tape, given: Sequence[int], steps: Sequence[int], results: Sequence[int]) -> Binary:
    """The results take the place of the gradient, and there is no value."""
    dimension, width = (sum(tape.nodes[n].size for n in nodes) for nodes in (given, results))
    return _assemble(Generator(tape, given, steps, {"%gradient": results}), "0", dimension, width)


def _assemble(generator: Generator, status: str, dimension: int, width: int) -> Binary:
    layout, body = generator.layout(), generator.code
    body.lines.insert(1, f"%indices = getelementptr inbounds double, ptr %buffer, i64 {layout.index_start}")
    signature = "i64 @density(i64 %n, ptr noalias %x, ptr noalias %gradient, ptr noalias %result, ptr noalias %buffer)"
    parts = [body.define(signature, f"i64 {status}"), _many(dimension, width), _keep(dimension)]
    parts += [_function(name) for name in sorted(generator.called)]
    return Binary(machine_code(parts), layout, dimension, width)


def machine_code(functions: list[str]) -> bytes:
    attributes = 'attributes #0 = { nounwind noinline "min-legal-vector-width"="512" "prefer-vector-width"="512" }'
    module = llvm.parse_assembly("\n".join([*functions, attributes]))
    module.triple = host()[0]
    module.verify()
    return _machine().emit_object(module)


def load(code: bytes) -> Any:
    """Its functions last as long as what this returns."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def _function(name: str) -> str:
    body = Function()
    result = FUNCTIONS[name](Value(body, "%x"))
    return body.define(f"internal fastcc {VECTOR} @vector_{name}({VECTOR} %x)", f"{VECTOR} {result.name}")


def _many(dimension: int, width: int) -> str:
    body = Function()
    with body.loop("%count") as row:
        first, second = (body.emit(f"mul i64 {row}, {size}") for size in (dimension, width))
        pointers = [body.offset("%x", first), body.offset("%gradient", second), body.offset("%result", row), "%buffer"]
        body.emit(f"call i64 @density(i64 {dimension}, ptr {', ptr '.join(pointers)})")
    return body.define("i64 @many(i64 %count, ptr %x, ptr %gradient, ptr %result, ptr %buffer)", "i64 0")


def _keep(dimension: int) -> str:
    """Write a draw to its row of a table. The ledger holds that row, the last row, and the table's address.

    Rows count up from below 0, so each draw of a warm-up is written over by the next.
    """
    body = Function()
    row, last, address = (body.emit(f"load i64, ptr {body.offset('%ledger', at)}") for at in range(3))
    within = body.emit(f"call i64 @llvm.smin.i64(i64 {row}, i64 {last})")
    within = body.emit(f"call i64 @llvm.smax.i64(i64 {within}, i64 0)")
    table, start = body.emit(f"inttoptr i64 {address} to ptr"), body.emit(f"mul i64 {within}, {dimension}")
    body.copy(body.offset(table, start), "%x", dimension)
    following = body.emit(f"add i64 {row}, 1")
    body.lines += [f"store i64 {following}, ptr %ledger", "store double 0.0, ptr %out"]
    return body.define("i64 @keep(i64 %n, i64 %size, ptr %x, ptr %out, ptr %ledger)", "i64 0")


class Kernel:
    """Machine code, loaded and ready to call."""

    def __init__(self, binary: Binary) -> None:
        self.layout, self.dimension, self._width = binary.layout, binary.dimension, binary.width
        self._engine = load(binary.code)
        self.density_address = self._engine.get_function_address("density")
        self.keep_address = self._engine.get_function_address("keep")
        self._many = DENSITY(self._engine.get_function_address("many"))

    def buffer(self, inputs: dict[int, np.ndarray]) -> np.ndarray:
        """Working memory for one thread, with the data in place."""
        raw = np.zeros(self.layout.size + LANES)
        buffer = raw[-raw.ctypes.data // 8 % LANES :][: self.layout.size]
        buffer[self.layout.index_start :].view(np.int32)[: len(self.layout.indices)] = self.layout.indices
        for start, values in inputs.items():
            buffer[start : start + values.size] = values.ravel()
        return buffer

    def __call__(self, points: np.ndarray, buffer: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        points = np.ascontiguousarray(points, dtype=np.float64).reshape(-1, self.dimension)
        values, gradients = np.empty(len(points)), np.empty((len(points), self._width))
        if len(points):
            self._many(len(points), points.ctypes.data, gradients.ctypes.data, values.ctypes.data, buffer.ctypes.data)
        return values, gradients
