"""Fuse a tape's maps and scatters into as few loops as their dependencies allow."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from mrlang.engine.operators import MAPS
from mrlang.engine.tape import Read, Tape


@dataclass(frozen=True)
class Task:
    """A map, a routine, or one part of a scatter."""

    node: int
    part: int
    size: int
    reads: tuple[Read, ...]


@dataclass(frozen=True)
class Loop:
    """Tasks of one size that run together. A routine runs alone, and has size 0."""

    size: int
    tasks: list[Task]


def schedule(tape: Tape, steps: Sequence[int]) -> list[Loop]:
    pending: dict[int, list[Task]] = defaultdict(list)
    unfinished: dict[int, int] = {}
    for number in steps:
        node = tape.nodes[number]
        if node.op in ("sum", "max"):
            tasks = [Task(number, k, len(t), (read,)) for k, (read, t) in enumerate(zip(node.reads, node.detail))]
        else:
            tasks = [Task(number, 0, node.size if node.op in MAPS else 0, node.reads)]
        unfinished[number] = len(tasks)
        for task in tasks:
            pending[task.size].append(task)
    loops = []
    while pending:
        # Small loops go first, so that as much as possible is ready when a large one starts.
        loop = next(filter(None, (_gather(tape, size, pending[size], unfinished) for size in sorted(pending))))
        taken = set(map(id, loop.tasks))
        pending[loop.size] = [task for task in pending[loop.size] if id(task) not in taken]
        if not pending[loop.size]:
            del pending[loop.size]
        for task in loop.tasks:
            unfinished[task.node] -= 1
        loops.append(loop)
    return loops


def _gather(tape: Tape, size: int, tasks: list[Task], unfinished: dict[int, int]) -> Loop | None:
    chosen: list[Task] = []
    in_registers: set[int] = set()
    for task in tasks:
        if all(not unfinished.get(r.node) or (r.index is None and r.node in in_registers) for r in task.reads):
            chosen.append(task)
            if size == 0:
                break
            if tape.nodes[task.node].op in MAPS:
                in_registers.add(task.node)
    return Loop(size, chosen) if chosen else None
