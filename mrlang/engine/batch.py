"""Run a tape over many parameter vectors at once, random draws included.

The tape is cut into stages at its random draws, which numpy makes. A stage with much arithmetic is compiled.
"""

from __future__ import annotations

import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from mrlang import banded, spill
from mrlang.cores import available_cores, in_threads
from mrlang.engine import arrays
from mrlang.engine.arrays import Values
from mrlang.engine.kernel import Kernel
from mrlang.engine.operators import RANDOM
from mrlang.engine.tape import LIVE, Node, Tape

# Draws are taken in chunks that keep the largest array near this many numbers, so that it stays in cache.
_CHUNK_CELLS = 100_000
# Above this many values, numpy would take longer than compiling does.
COMPILE_ABOVE = 4e7
# What one step of a routine costs, in such values.
_ROUTINE_STEP = 4
# The most values that the stages may pass on to each other at once, beyond the outputs themselves.
_MOST_HELD = 5e6
_AGREES: weakref.WeakKeyDictionary[Kernel, bool] = weakref.WeakKeyDictionary()


@dataclass
class Stage:
    """First the random `draws`, then the `steps`, which read the earlier nodes `given` and leave `results`."""

    draws: list[int] = field(default_factory=list)
    steps: list[int] = field(default_factory=list)
    given: list[int] = field(default_factory=list)
    results: list[int] = field(default_factory=list)


def evaluate(
    tape: Tape,
    names: Iterable[str],
    data: Sequence[np.ndarray],
    points: np.ndarray,
    rng: np.random.Generator,
    compiled: Callable[[Stage], Kernel],
    cores: int | None,
) -> dict[str, np.ndarray]:
    """The named outputs, with one leading row for each row of `points`. They do not depend on `cores`."""
    outputs = {name: tape.outputs[name] for name in names}
    kept = {view.node for view in outputs.values()}
    order = tape.ancestors(kept)
    live = [n for n in order if tape.nodes[n].stage == LIVE]
    with np.errstate(all="ignore"):
        values = _fixed(tape, order, data, kept | {read.node for n in live for read in tape.nodes[n].reads})
        stages = _stages(tape, live, kept)
        held = sum(tape.nodes[n].size for stage in stages for n in (*stage.draws, *stage.results) if n not in kept)
        results = {name: np.empty((len(points), *view.index.shape)) for name, view in outputs.items()}
        step = max(1, int(_MOST_HELD / max(held, points.shape[1], 1)))
        for start in range(0, len(points), step):
            some = points[start : start + step]
            found = values | {n: some for n in live if tape.nodes[n].op == "input"}
            for stage in stages:
                found |= {number: _draw(tape.nodes[number], found, len(some), rng) for number in stage.draws}
                heavy = len(points) * sum(_work(tape.nodes[n]) for n in stage.steps) > COMPILE_ABOVE
                natively = _natively(tape, stage, found, compiled(stage), cores) if heavy else None
                found |= _in_numpy(tape, stage, found, len(some)) if natively is None else natively
            for name, view in outputs.items():
                results[name][start : start + step] = found[view.node][:, view.index]
            spill.let_go()
    return results


def _is_drawn(node: Node) -> bool:
    """Whether only numpy can work it out."""
    return node.op in RANDOM or (node.op == "routine" and not node.detail.is_native)


def _draw(node: Node, values: Values, count: int, rng: np.random.Generator) -> np.ndarray:
    operands = [arrays.operand(read, values) for read in node.reads]
    if node.op == "routine":
        return node.detail.run(operands[0])
    return RANDOM[node.op](rng, *(np.broadcast_to(x, (count, node.size)) for x in operands))


def _work(node: Node) -> int:
    return _ROUTINE_STEP * node.detail.work if node.op == "routine" else node.size


def _fixed(tape: Tape, order: list[int], data: Sequence[np.ndarray], wanted: set[int]) -> Values:
    nodes = {n: tape.nodes[n] for n in order if tape.nodes[n].stage != LIVE}
    inputs = {n: data[node.detail].reshape(1, -1) for n, node in nodes.items() if node.op == "input"}
    return inputs | arrays.run(tape, [n for n in nodes if n not in inputs], inputs, wanted)


def _stages(tape: Tape, live: list[int], kept: set[int]) -> list[Stage]:
    depth: dict[int, int] = {}
    for number in live:
        node = tape.nodes[number]
        depth[number] = max((depth[r.node] + _is_drawn(node) for r in node.reads if r.node in depth), default=0)
    stages = [Stage() for _ in range(max(depth.values(), default=-1) + 1)]
    for number in (n for n in live if tape.nodes[n].op != "input"):
        stage = stages[depth[number]]
        (stage.draws if _is_drawn(tape.nodes[number]) else stage.steps).append(number)
    read_later = kept | {r.node for n in live for r in tape.nodes[n].reads if depth.get(r.node, 0) < depth[n]}
    for stage in stages:
        read = {r.node for n in stage.steps for r in tape.nodes[n].reads if r.node in depth}
        stage.given, stage.results = sorted(read - set(stage.steps)), [n for n in stage.steps if n in read_later]
    return stages


def _in_numpy(tape: Tape, stage: Stage, values: Values, count: int) -> Values:
    nodes, wanted = [tape.nodes[n] for n in stage.steps], set(stage.results)
    step = max(1, _CHUNK_CELLS // max((node.size for node in nodes), default=1))
    if any(node.op in banded.ALGORITHMS for node in nodes):
        # These loop over rows in Python, once for each chunk.
        step *= 10
    results = {n: np.empty((count, tape.nodes[n].size)) for n in stage.results}
    for start in range(0, count, step):
        rows = slice(start, min(start + step, count))
        chunk = values | {n: values[n][rows] for n in stage.given}
        for number, value in arrays.run(tape, stage.steps, chunk, wanted).items():
            results[number][rows] = value
    return results


def _natively(tape: Tape, stage: Stage, values: Values, kernel: Kernel, cores: int | None) -> Values | None:
    """None if the compiled code and numpy disagree on the first row that it is ever given."""
    inputs = {start: values[node] for node, start in kernel.layout.inputs.items()}
    parts = np.array_split(np.hstack([values[n] for n in stage.given]), cores or available_cores())
    table = np.vstack(in_threads(lambda rows: kernel(rows, kernel.buffer(inputs))[1], parts, cores))
    results = dict(zip(stage.results, np.hsplit(table, np.cumsum([tape.nodes[n].size for n in stage.results]))))
    if kernel not in _AGREES:
        first = _in_numpy(tape, stage, values, 1)
        _AGREES[kernel] = all(np.allclose(results[n][:1], first[n], 1e-9, 1e-9, equal_nan=True) for n in first)
    return results if _AGREES[kernel] else None
