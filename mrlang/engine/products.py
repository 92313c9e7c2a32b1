"""Emit a sparse product and its adjoint as machine code. A vector holds one row of the table, or part of a long one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from mrlang.engine.assembly import Function, Value
from mrlang.product import Product, ProductAdjoint

_LONGEST_VECTOR = 32


@dataclass
class Products:
    """`table(array, at)` gives the address of an entry of an array of whole numbers."""

    code: Function
    values: str
    out: str
    table: Callable[[Any, str], str]

    def emit(self, routine: Product | ProductAdjoint) -> None:
        code, product = self.code, routine if isinstance(routine, Product) else routine.product
        if routine is not product:
            code.lines.append(f"call void @llvm.memset.p0.i64(ptr {self.out}, i8 0, i64 {8 * routine.size}, i1 false)")
        for lane in range(0, product.width, _LONGEST_VECTOR):
            lanes = min(product.width - lane, _LONGEST_VECTOR)
            with code.loop(len(product.rows)) as row:
                own = code.emit(f"mul i64 {row}, {product.width}")
                emit = self._gather if routine is product else self._scatter
                emit(product, row, code.emit(f"add i64 {own}, {lane}"), lane, lanes)

    def _gather(self, product: Product, row: str, own: str, lane: int, lanes: int) -> None:
        code, kind = self.code, f"<{lanes} x double>"
        with self._entries(product, row, code.offset(self.values, lane), lanes) as (total, pointer, weight):
            code.lines.append(
                f"{total.name}.next = fadd contract {kind} {total.name}, {(code.load(pointer, kind) * weight).name}"
            )
        code.store(code.offset(self.out, own), total)

    def _scatter(self, product: Product, row: str, own: str, lane: int, lanes: int) -> None:
        code, kind = self.code, f"<{lanes} x double>"
        slope = code.load(code.offset(code.offset(self.values, product.inputs), own), kind)
        with self._entries(product, row, code.offset(self.out, lane), lanes) as (total, pointer, weight):
            code.store(pointer, slope * weight + code.load(pointer, kind))
            code.lines.append(f"{total.name}.next = freeze {kind} {total.name}")

    def _look_up(self, array: np.ndarray, at: str) -> str:
        entry = self.code.emit(f"load i32, ptr {self.table(array, at)}, align 4")
        return self.code.emit(f"zext i32 {entry} to i64")

    @contextmanager
    def _entries(self, product: Product, row: str, table: str, lanes: int) -> Iterator[tuple[Value, str, Value]]:
        """A loop over one row of the matrix, which may be empty. It gives a running total, whose `.next` the body
        defines, the address of the entry's row in the table, and its weight."""
        code, kind = self.code, f"<{lanes} x double>"
        first, stop = (self._look_up(product.starts[product.rows + end], row) for end in (0, 1))
        table = code.offset(table, self._look_up(product.offsets * product.width, row))
        head = f"entries{len(code.lines)}"
        at, total = f"%{head}.i", Value(code, f"%{head}.total", kind)
        code.lines += [
            f"br label %{head}",
            f"{head}:",
            f"{at} = phi i64 [{first}, %{code.block}], [{at}.next, %{head}.body]",
            f"{total.name} = phi {kind} [zeroinitializer, %{code.block}], [{total.name}.next, %{head}.body]",
        ]
        more = code.emit(f"icmp ult i64 {at}, {stop}")
        code.lines += [f"br i1 {more}, label %{head}.body, label %{head}.done", f"{head}.body:"]
        # The weights are kept among the whole numbers, two to each.
        address = code.offset(self.table(product.weights.view(np.int32), "0"), at)
        one = code.emit(
            f"insertelement {kind} poison, double {code.emit(f'load double, ptr {address}, align 4')}, i32 0"
        )
        weight = code.value(f"shufflevector {kind} {one}, {kind} poison, <{lanes} x i32> zeroinitializer", kind)
        yield total, code.offset(table, self._look_up(product.columns * product.width, at)), weight
        code.lines += [f"{at}.next = add nuw nsw i64 {at}, 1", f"br label %{head}", f"{head}.done:"]
        code.block = f"{head}.done"
