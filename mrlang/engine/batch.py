"""Run a tape in numpy over many parameter vectors at once, random draws included."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from mrlang import banded
from mrlang.engine.operators import MAPS, RANDOM
from mrlang.engine.tape import LIVE, Node, Read, Tape

# Draws are taken in chunks that keep the largest array near this many numbers, so that it stays in cache.
_CHUNK_CELLS = 100_000
_BLOCK = 64


def evaluate(
    tape: Tape, names: Iterable[str], data: Sequence[np.ndarray], points: np.ndarray, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The named outputs, with one leading row for each row of `points`."""
    outputs = {name: tape.outputs[name] for name in names}
    order = tape.ancestors(view.node for view in outputs.values())
    live = [n for n in order if tape.nodes[n].stage == LIVE]
    kept = {view.node for view in outputs.values()}
    last_use = {read.node: n for n in live for read in tape.nodes[n].reads if read.node not in kept}
    results = {name: np.empty((len(points), *view.index.shape)) for name, view in outputs.items()}
    uniforms = {n: _stratified(rng, len(points), tape.nodes[n].size) for n in live if tape.nodes[n].op == "choose"}
    step = max(1, _CHUNK_CELLS // max((tape.nodes[n].size for n in live), default=1))
    if any(tape.nodes[n].op in banded.ALGORITHMS for n in live):
        # These loop over rows in Python, once for each chunk.
        step *= 10
    fixed: dict[int, np.ndarray] = {}
    with np.errstate(all="ignore"):
        for number in order:
            node = tape.nodes[number]
            if node.stage != LIVE:
                fixed[number] = data[node.detail].reshape(1, -1) if node.op == "input" else _compute(node, fixed)
        for start in range(0, len(points), step):
            rows, values = slice(start, start + step), dict(fixed)
            for number in live:
                node = tape.nodes[number]
                if node.op == "input":
                    values[number] = points[rows]
                elif node.op == "choose":
                    values[number] = _choose(values[node.reads[0].node], node.detail, uniforms[number][rows])
                elif node.op in RANDOM:
                    shape = (len(points[rows]), node.size)
                    values[number] = RANDOM[node.op](
                        rng, *(np.broadcast_to(_get(r, values), shape) for r in node.reads)
                    )
                else:
                    values[number] = _compute(node, values)
                for read in node.reads:
                    if last_use.get(read.node) == number:
                        values.pop(read.node, None)
            for name, view in outputs.items():
                results[name][rows] = values[view.node][:, view.index]
    return results


def _get(read: Read, values: dict[int, np.ndarray]) -> np.ndarray:
    value = values[read.node]
    return value if read.index is None or value.shape[1] == 1 else np.take(value, read.index, axis=1)


def _compute(node: Node, values: dict[int, np.ndarray]) -> np.ndarray:
    if node.op == "constant":
        return node.detail[None]
    operands = [_get(read, values) for read in node.reads]
    if node.op in MAPS:
        result = MAPS[node.op](*operands)
        return result if result.shape[1] == node.size else np.broadcast_to(result, (len(result), node.size))
    if node.op == "cumsum":
        return operands[0].reshape(len(operands[0]), -1, node.detail).cumsum(2).reshape(-1, node.size)
    if node.op in banded.ALGORITHMS:
        return banded.run(node.op, node.detail, *operands)
    combine = np.add if node.op == "sum" else np.maximum
    out = np.full((max(map(len, operands)), node.size), 0.0 if node.op == "sum" else -np.inf)
    for operand, targets in zip(operands, node.detail):
        operand = np.broadcast_to(operand, (len(operand), len(targets)))
        if (targets[1:] < targets[:-1]).any():
            order = np.argsort(targets, kind="stable")
            operand, targets = np.take(operand, order, axis=1), targets[order]
        starts = np.flatnonzero(np.diff(targets, prepend=-1))
        part = operand if len(starts) == len(targets) else combine.reduceat(operand, starts, axis=1)
        first, last = targets[0], targets[-1]
        where = slice(first, last + 1) if last - first + 1 == len(starts) else targets[starts]
        out[:, where] = combine(out[:, where], part)
    return out


def _stratified(rng: np.random.Generator, count: int, size: int) -> np.ndarray:
    """Uniform draws with one in each of `count` equal slices, in random order: quantiles come out almost exact."""
    slices = rng.permuted(np.tile(np.arange(count)[:, None], (1, size)), axis=0)
    return (slices + rng.random((count, size))) / count


def _choose(log_weights: np.ndarray, width: int, uniform: np.ndarray) -> np.ndarray:
    """Invert each row's distribution function. Whole blocks are skipped first, as a running sum is slow."""
    rows = log_weights.reshape(len(log_weights), -1, width)
    weights = rows - rows.max(2, keepdims=True)
    # Underflow is slow, and weights this small are never drawn.
    np.exp(np.maximum(weights, -700, out=weights), out=weights)
    starts = np.arange(0, width, _BLOCK)
    blocks = np.add.reduceat(weights, starts, axis=2)
    running = blocks.cumsum(2)
    level = uniform * running[:, :, -1]
    block = np.minimum(np.count_nonzero(running <= level[..., None], axis=2), len(starts) - 1)[..., None]
    level = level[..., None] - np.take_along_axis(running - blocks, block, 2)
    inside = np.take_along_axis(weights, np.minimum(starts[block] + np.arange(_BLOCK), width - 1), 2).cumsum(2)
    chosen = starts[block[..., 0]] + np.count_nonzero(inside <= level, axis=2)
    return np.where(np.isfinite(level[..., 0]), np.minimum(chosen, width - 1), np.nan)
