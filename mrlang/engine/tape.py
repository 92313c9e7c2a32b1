"""A tape: a computation as a list of flat arrays, each made by a map, a scatter or a sequential routine.

Views, indexing and broadcasting leave no node. They become the index arrays through which one node reads another.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrlang.engine.operators import MAPS
from mrlang.routine import Routine

# When a node's value is known: while compiling, once the data are given, or for each parameter vector.
CONSTANT, DATA, LIVE = range(3)
# Rows whose length is a multiple of this are summed fastest.
BLOCK = 32


@dataclass(frozen=True, eq=False)
class Read:
    """Elements of a node. An index of None reads them all, in order."""

    node: int
    index: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Node:
    op: str
    size: int
    stage: int
    reads: tuple[Read, ...] = ()
    detail: Any = None


@dataclass(frozen=True, eq=False)
class View:
    """A shaped array of one node's elements."""

    node: int
    index: np.ndarray

    def at(self, index: np.ndarray) -> View:
        return View(self.node, np.asarray(index))


class Tape:
    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.outputs: dict[str, View] = {}
        self._known: dict[Any, int] = {}

    def whole(self, node: int) -> View:
        return View(node, np.arange(self.nodes[node].size))

    def view(self, read: Read) -> View:
        return self.whole(read.node) if read.index is None else View(read.node, read.index)

    def input(self, name: str | int, shape: tuple[int, ...], stage: int) -> View:
        return self._add(Node("input", int(np.prod(shape)), stage, (), name), shape, name)

    def constant(self, value: Any) -> View:
        array = np.asarray(value, dtype=np.float64)
        flat = array.ravel()
        if flat.size > 1 and (flat == flat[0]).all():
            one = self.constant(flat[0])
            return one.at(np.zeros(array.shape, dtype=np.int64))
        return self._add(Node("constant", flat.size, CONSTANT, (), flat.copy()), array.shape, flat.tobytes())

    def scalar(self, view: View) -> float | None:
        """The value of a constant that is the same everywhere."""
        node = self.nodes[view.node]
        return float(node.detail[0]) if node.op == "constant" and node.size == 1 else None

    def map(self, op: str, *operands: View | float) -> View:
        views = [v if isinstance(v, View) else self.constant(v) for v in operands]
        indices = np.broadcast_arrays(*(v.index for v in views))
        views = [v.at(index) for v, index in zip(views, indices)]
        if all(self.nodes[v.node].stage == CONSTANT for v in views) or indices[0].size == 0:
            values = [self.nodes[v.node].detail[v.index] if v.index.size else v.index * 0.0 for v in views]
            with np.errstate(all="ignore"):
                return self.constant(MAPS[op](*values))
        return self._identity(op, views) or self._narrow(op, views)

    def random(self, op: str, *views: View) -> View:
        indices = np.broadcast_arrays(*(v.index for v in views))
        reads = tuple(self._read(v.at(index)) for v, index in zip(views, indices))
        return self._add(Node(op, indices[0].size, LIVE, reads), indices[0].shape, len(self.nodes))

    def scatter(self, op: str, shape: tuple[int, ...], parts: Sequence[tuple[View, np.ndarray]]) -> View:
        """Add (`sum`) or take the largest of (`max`) the elements sent to each target."""
        parts = [(v, t) for v, t in parts if v.index.size and not (op == "sum" and self.scalar(v) == 0.0)]
        size = int(np.prod(shape))
        if not parts:
            return self.constant(np.full(shape, 0.0 if op == "sum" else -np.inf))
        parts = [self._shortened(op, v, np.broadcast_to(t, v.index.shape).ravel()) for v, t in parts]
        targets = tuple(t for _, t in parts)
        if len(parts) == 1 and targets[0].size == size and np.bincount(targets[0]).max() == 1:
            return parts[0][0].at(parts[0][0].index.ravel()[np.argsort(targets[0])].reshape(shape))
        reads = tuple(self._read(v) for v, _ in parts)
        return self._add(Node(op, size, self._stage(reads), reads, targets), shape, tuple(t.tobytes() for t in targets))

    def _shortened(self, op: str, view: View, targets: np.ndarray) -> tuple[View, np.ndarray]:
        """Fold long rows into a few running totals first, so that each step need not wait for the last."""
        length = int((targets != targets[0]).argmax())
        if length < 4 * BLOCK or length % BLOCK or len(targets) % length:
            return view, targets
        rows = targets.reshape(-1, length)
        if (rows != rows[:, :1]).any():
            return view, targets
        folded = np.arange(len(rows) * BLOCK).reshape(-1, 1, BLOCK)
        blocks = view.at(view.index.reshape(len(rows), -1, BLOCK))
        return self.scatter(op, (folded.size,), [(blocks, folded)]), np.repeat(rows[:, 0], BLOCK)

    def routine(self, op: str, width: int, shape: tuple[int, ...], *operands: View) -> View:
        """A sequential routine: a banded algorithm, or a running sum along rows."""
        whole = [v if self._read(v).index is None else self._place("copy", [v]) for v in operands]
        reads = tuple(Read(v.node, None) for v in whole)
        return self._add(Node(op, int(np.prod(shape)), self._stage(reads), reads, width), shape, width)

    def call(self, routine: Routine, *operands: View) -> View:
        """A routine's result for the operands, laid end to end."""
        ends = np.cumsum([v.index.size for v in operands])
        parts = [(v.at(v.index.ravel()), np.arange(end - v.index.size, end)) for v, end in zip(operands, ends)]
        joined = self.scatter("sum", (int(ends[-1]),), parts)
        reads = (Read((joined if self._read(joined).index is None else self._place("copy", [joined])).node, None),)
        node = Node("routine", routine.size, self._stage(reads), reads, routine)
        return self._add(node, (routine.size,), routine.key)

    def ancestors(self, roots: Iterable[int]) -> list[int]:
        seen, pending = set(), list(roots)
        while pending:
            if (node := pending.pop()) not in seen:
                seen.add(node)
                pending.extend(read.node for read in self.nodes[node].reads)
        return sorted(seen)

    def pruned(self, outputs: dict[str, View]) -> Tape:
        """A copy that holds only what the outputs need."""
        number = {old: new for new, old in enumerate(self.ancestors(v.node for v in outputs.values()))}
        tape = Tape()
        for node in (self.nodes[old] for old in number):
            tape.nodes.append(replace(node, reads=tuple(Read(number[r.node], r.index) for r in node.reads)))
        tape.outputs = {name: View(number[v.node], np.array(v.index)) for name, v in outputs.items()}
        return tape

    def _identity(self, op: str, views: list[View]) -> View | None:
        first, last = self.scalar(views[0]), self.scalar(views[-1])
        if (op in ("add", "sub") and last == 0.0) or (op in ("mul", "div") and last == 1.0):
            return views[0]
        if (op, first) in (("add", 0.0), ("mul", 1.0)):
            return views[1]
        if op == "where" and first is not None:
            return views[1] if first else views[2]
        return None

    def _narrow(self, op: str, views: list[View]) -> View:
        """Compute before broadcasting, where every operand is broadcast in the same way."""
        index = views[0].index
        varying = [v for v in views if v.index.min() != v.index.max()]
        if not varying:
            result = self._place(op, [v.at(v.index.ravel()[:1]) for v in views])
            return result.at(np.zeros(index.shape, dtype=np.int64))
        index, size = varying[0].index, self.nodes[varying[0].node].size
        alike = all(self.nodes[v.node].size == size and np.array_equal(v.index, index) for v in varying[1:])
        if alike and index.size >= size and np.bincount(index.ravel(), minlength=size).all():
            narrow = [self.whole(v.node) if v in varying else v.at(np.full(size, v.index.flat[0])) for v in views]
            return self._place(op, narrow).at(index)
        return self._place(op, views)

    def _place(self, op: str, views: list[View]) -> View:
        reads = tuple(self._read(v) for v in views)
        if op in ("add", "mul"):
            reads = tuple(sorted(reads, key=lambda read: read.node))
        return self._add(Node(op, views[0].index.size, max(DATA, self._stage(reads)), reads), views[0].index.shape)

    def _stage(self, reads: tuple[Read, ...]) -> int:
        return max(DATA, *(self.nodes[read.node].stage for read in reads))

    def _read(self, view: View) -> Read:
        index = view.index.ravel()
        in_order = index.size == self.nodes[view.node].size and np.array_equal(index, np.arange(index.size))
        return Read(view.node, None if in_order else index.astype(np.int64))

    def _add(self, node: Node, shape: tuple[int, ...], extra: Any = None) -> View:
        reads = tuple((r.node, None if r.index is None else r.index.tobytes()) for r in node.reads)
        number = self._known.setdefault((node.op, node.size, reads, extra), len(self.nodes))
        if number == len(self.nodes):
            self.nodes.append(node)
        return View(number, np.arange(node.size).reshape(shape))
