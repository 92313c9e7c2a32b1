"""Write LLVM IR as text, with arithmetic on values spelled as in Python."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

# The same on every machine, so that sums are taken in the same order. LLVM splits it to fit narrower registers.
LANES = 8
VECTOR = f"<{LANES} x double>"
INTEGERS = f"<{LANES} x i64>"
TRUTHS = f"<{LANES} x i1>"


def literal(number: float, kind: str) -> str:
    bits = f"0x{struct.unpack('<Q', struct.pack('<d', number))[0]:016X}"
    return bits if kind == "double" else f"splat (double {bits})"


@dataclass(frozen=True)
class Value:
    code: Function
    name: str
    kind: str = VECTOR

    def _text(self, other: Value | float) -> str:
        return other.name if isinstance(other, Value) else literal(other, self.kind)

    def _apply(self, op: str, a: Value | float, b: Value | float) -> Value:
        return self.code.value(f"{op} {self.kind} {self._text(a)}, {self._text(b)}", self.kind)

    def __add__(self, other: Value | float) -> Value:
        return self._apply("fadd contract", self, other)

    def __sub__(self, other: Value | float) -> Value:
        return self._apply("fsub contract", self, other)

    def __mul__(self, other: Value | float) -> Value:
        return self._apply("fmul contract", self, other)

    def __truediv__(self, other: Value | float) -> Value:
        return self._apply("fdiv", self, other)

    def __rtruediv__(self, other: float) -> Value:
        return self._apply("fdiv", other, self)

    def __rsub__(self, other: float) -> Value:
        return self._apply("fsub contract", other, self)

    def __neg__(self) -> Value:
        return self.code.value(f"fneg {self.kind} {self.name}", self.kind)

    def test(self, comparison: str, other: Value | float) -> str:
        return self.code.emit(f"fcmp {comparison} {self.kind} {self.name}, {self._text(other)}")

    def intrinsic(self, name: str) -> Value:
        suffix = "f64" if self.kind == "double" else f"v{LANES}f64"
        return self.code.value(f"call {self.kind} @llvm.{name}.{suffix}({self.kind} {self.name})", self.kind)


class Function:
    """The body of one function, as it is written."""

    def __init__(self) -> None:
        self.lines = ["start:"]
        self.block = "start"

    def emit(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def value(self, instruction: str, kind: str = VECTOR) -> Value:
        return Value(self, self.emit(instruction), kind)

    def constant(self, number: float) -> Value:
        return Value(self, literal(number, VECTOR))

    def select(self, test: str, a: Value | float, b: Value | float) -> Value:
        first, second = (v if isinstance(v, Value) else self.constant(v) for v in (a, b))
        return self.value(f"select {TRUTHS} {test}, {VECTOR} {first.name}, {VECTOR} {second.name}")

    def seldom(self, test: str, rare: Callable[[], Value], usual: Value) -> Value:
        """As `select`, but the rare value is worked out only when some lane needs it."""
        before, label = self.block, f"rare{len(self.lines)}"
        needed = self.emit(f"call i1 @llvm.vector.reduce.or({TRUTHS} {test})")
        self.lines += [f"br i1 {needed}, label %{label}, label %{label}.done", f"{label}:"]
        self.block = label
        mixed = self.select(test, rare(), usual)
        self.lines += [f"br label %{label}.done", f"{label}.done:"]
        result = self.value(f"phi {VECTOR} [{usual.name}, %{before}], [{mixed.name}, %{self.block}]")
        self.block = f"{label}.done"
        return result

    def offset(self, pointer: str, by: str | int, element: str = "double") -> str:
        return pointer if by == 0 else self.emit(f"getelementptr inbounds {element}, ptr {pointer}, i64 {by}")

    def load(self, pointer: str, kind: str = VECTOR) -> Value:
        return self.value(f"load {kind}, ptr {pointer}, align 8", kind)

    def store(self, pointer: str, value: Value) -> None:
        self.lines.append(f"store {value.kind} {value.name}, ptr {pointer}, align 8")

    def splat(self, scalar: str, element: str = "double") -> str:
        kind = f"<{LANES} x {element}>"
        one = self.emit(f"insertelement {kind} poison, {element} {scalar}, i32 0")
        return self.emit(f"shufflevector {kind} {one}, {kind} poison, <{LANES} x i32> zeroinitializer")

    def copy(self, target: str, source: str, count: int) -> None:
        self.lines.append(f"call void @llvm.memcpy.p0.p0.i64(ptr {target}, ptr {source}, i64 {8 * count}, i1 false)")

    @contextmanager
    def loop(self, count: int | str, step: int = 1) -> Iterator[str]:
        """Run the body with a counter of 0, step, ... below `count`, which is positive."""
        if isinstance(count, int) and count <= step:
            yield "0"
            return
        head = f"loop{len(self.lines)}"
        counter = f"%{head}.i"
        self.lines += [
            f"br label %{head}",
            f"{head}:",
            f"{counter} = phi i64 [0, %{self.block}], [{counter}.next, %{head}.end]",
        ]
        self.block = head
        yield counter
        self.lines += [f"br label %{head}.end", f"{head}.end:", f"{counter}.next = add nuw nsw i64 {counter}, {step}"]
        more = self.emit(f"icmp ult i64 {counter}.next, {count}")
        self.lines += [f"br i1 {more}, label %{head}, label %{head}.done", f"{head}.done:"]
        self.block = f"{head}.done"

    def define(self, signature: str, result: str) -> str:
        return "\n".join([f"define {signature} #0 {{", *self.lines, f"ret {result}", "}"])
