"""Cholesky factors and solves for banded matrices, in time linear in their size.

A lower band is stored by rows: `band[i, d]` is the matrix entry (i, i - d). Each algorithm is written once against a
`Machine`, which either runs it on arrays or emits it as machine code.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Protocol, TypeVar

import numpy as np

T = TypeVar("T")


class Machine(Protocol):
    def rows(self, reverse: bool = False) -> Iterator[Any]: ...
    def get(self, array: Any, row: Any, shift: int, column: int, outside: float = 0.0) -> Any: ...
    def put(self, array: Any, row: Any, shift: int, column: int, value: Any) -> None: ...
    def sqrt(self, value: Any) -> Any: ...


def cholesky(m: Machine, width: int, band: Any, out: Any) -> None:
    """Overwrite `out`, which starts as a copy of a symmetric band, with its lower factor."""
    for i in m.rows():
        row: dict[int, Any] = {}
        for d in range(width - 1, -1, -1):
            value = m.get(out, i, 0, d)
            for e in range(d + 1, width):
                value = value - row[e] * (m.get(out, i, -d, e - d) if d else row[e])
            row[d] = value / m.get(out, i, -d, 0, np.inf) if d else m.sqrt(value)
            m.put(out, i, 0, d, row[d])


def cholesky_adjoint(m: Machine, width: int, factor: Any, out: Any) -> None:
    """Turn the gradient with respect to a factor, in `out`, into the gradient with respect to the matrix."""
    for i in m.rows(reverse=True):
        row = [m.get(factor, i, 0, d) for d in range(width)]
        slope = [m.get(out, i, 0, d) for d in range(width)]
        pull = slope[0] / row[0]
        m.put(out, i, 0, 0, pull * 0.5)
        slope = [slope[d] - pull * row[d] for d in range(width)]
        for d in range(1, width):
            pull = slope[d] / m.get(factor, i, -d, 0, np.inf)
            m.put(out, i, 0, d, pull)
            for e in range(d, width):
                m.put(out, i, -d, e - d, m.get(out, i, -d, e - d) - pull * row[e])
                if e > d:
                    slope[e] = slope[e] - pull * m.get(factor, i, -d, e - d)


def solve(m: Machine, width: int, factor: Any, out: Any) -> None:
    """Overwrite `out` with the solution of L x = out."""
    for i in m.rows():
        value = m.get(out, i, 0, 0)
        for d in range(width - 1, 0, -1):
            value = value - m.get(factor, i, 0, d) * m.get(out, i, -d, 0)
        m.put(out, i, 0, 0, value * (1.0 / m.get(factor, i, 0, 0)))


def solve_transposed(m: Machine, width: int, factor: Any, out: Any) -> None:
    """Overwrite `out` with the solution of L' x = out."""
    for i in m.rows(reverse=True):
        value = m.get(out, i, 0, 0)
        for d in range(width - 1, 0, -1):
            value = value - m.get(factor, i, d, d) * m.get(out, i, d, 0)
        m.put(out, i, 0, 0, value * (1.0 / m.get(factor, i, 0, 0)))


# Every algorithm reads a band and overwrites a copy of its last argument.
ALGORITHMS: dict[str, Callable[[Machine, int, Any, Any], None]] = {
    f.__name__: f for f in (cholesky, cholesky_adjoint, solve, solve_transposed)
}


class _Arrays:
    def __init__(self, count: int) -> None:
        self.count = count

    def rows(self, reverse: bool = False) -> Iterator[int]:
        return reversed(range(self.count)) if reverse else iter(range(self.count))

    def get(self, array: Any, row: int, shift: int, column: int, outside: float = 0.0) -> Any:
        return array[row + shift, column] * 1.0 if 0 <= row + shift < self.count else outside

    def put(self, array: Any, row: int, shift: int, column: int, value: Any) -> None:
        if 0 <= row + shift < self.count:
            array[row + shift, column] = value

    def sqrt(self, value: Any) -> Any:
        return np.sqrt(value)


def run(name: str, width: int, band: np.ndarray, operand: np.ndarray) -> np.ndarray:
    """Run an algorithm on flattened arrays whose first axis counts separate problems."""
    batch, count = max(len(band), len(operand)), band.shape[1] // width
    factor = np.ascontiguousarray(band.T).reshape(count, width, -1)
    out = np.broadcast_to(operand, (batch, operand.shape[1])).T.copy().reshape(count, -1, batch)
    with np.errstate(all="ignore"):
        views = (factor[..., 0], out[..., 0]) if batch == 1 else (factor, out)
        ALGORITHMS[name](_Arrays(count), width, *views)
    return out.reshape(-1, batch).T


def earlier(count: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """For each band entry, its matrix column, and whether that column exists."""
    column = np.arange(count)[:, None] - np.arange(width)
    return np.maximum(column, 0), column >= 0


def pull_back(
    name: str,
    band: T,
    result: T,
    slope: T,
    run: Callable[[str, T, T], T],
    outer: Callable[[T, T, np.ndarray, np.ndarray], T],
    shape: tuple[int, ...],
) -> tuple[T | None, T]:
    """The gradients of an algorithm's band and operand, given that of its result, for arrays of any kind.

    `run` is an algorithm on such arrays, `outer(a, b, column, weight)` is `a[:, None] * b[column] * weight`, and
    `shape` is the band's.
    """
    if name == "cholesky":
        return None, run("cholesky_adjoint", result, slope)
    back = run({"solve": "solve_transposed", "solve_transposed": "solve"}[name], band, slope)
    by_row, by_column = (back, result) if name == "solve" else (result, back)
    column, exists = earlier(*shape)
    return outer(by_row, by_column, column, -1.0 * exists), back
