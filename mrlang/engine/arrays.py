"""Work out a tape's nodes in numpy. Each value has one row for each parameter vector, or one for all."""

from __future__ import annotations

from collections.abc import Container, Sequence

import numpy as np

from mrlang import banded
from mrlang.engine.operators import MAPS
from mrlang.engine.tape import Node, Read, Tape

Values = dict[int, np.ndarray]


def run(tape: Tape, order: Sequence[int], given: Values, wanted: Container[int]) -> Values:
    """The wanted nodes among `order`. The others are dropped as soon as nothing more reads them."""
    last_use = {read.node: number for number in order for read in tape.nodes[number].reads}
    values = dict(given)
    for number in order:
        values[number] = _compute(tape.nodes[number], values)
        for read in tape.nodes[number].reads:
            if last_use[read.node] == number and read.node not in wanted:
                values.pop(read.node, None)
    return {number: values[number] for number in order if number in wanted}


def operand(read: Read, values: Values) -> np.ndarray:
    value = values[read.node]
    return value if read.index is None or value.shape[1] == 1 else np.take(value, read.index, axis=1)


def _compute(node: Node, values: Values) -> np.ndarray:
    if node.op == "constant":
        return node.detail[None]
    operands = [operand(read, values) for read in node.reads]
    if node.op in MAPS:
        result = MAPS[node.op](*operands)
        return result if result.shape[1] == node.size else np.broadcast_to(result, (len(result), node.size))
    if node.op == "cumsum":
        return operands[0].reshape(len(operands[0]), -1, node.detail).cumsum(2).reshape(-1, node.size)
    if node.op == "routine":
        return node.detail.run(operands[0])
    if node.op in banded.ALGORITHMS:
        return banded.run(node.op, node.detail, *operands)
    return _scatter(node, operands)


def _scatter(node: Node, operands: list[np.ndarray]) -> np.ndarray:
    combine = np.add if node.op == "sum" else np.maximum
    out = np.full((max(map(len, operands)), node.size), 0.0 if node.op == "sum" else -np.inf)
    for source, targets in zip(operands, node.detail):
        source = np.broadcast_to(source, (len(source), len(targets)))
        if (targets[1:] < targets[:-1]).any():
            order = np.argsort(targets, kind="stable")
            source, targets = np.take(source, order, axis=1), targets[order]
        starts = np.flatnonzero(np.diff(targets, prepend=-1))
        part = source if len(starts) == len(targets) else combine.reduceat(source, starts, axis=1)
        first, last = targets[0], targets[-1]
        where = slice(first, last + 1) if last - first + 1 == len(starts) else targets[starts]
        out[:, where] = combine(out[:, where], part)
    return out
