"""The product of a sparse matrix that is known in advance and a table that is not, and its adjoint."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mrlang.routine import Routine


@dataclass(frozen=True, eq=False, repr=False)
class Product(Routine):
    """Each row of the result is a weighted sum of rows of the table. All of these rows are `width` long.

    One row of the matrix can serve many of the result, each with its own part of the table, and is held only once.
    """

    is_native = True
    # The matrix, in compressed rows.
    starts: np.ndarray
    columns: np.ndarray
    weights: np.ndarray
    # For each row of the result: the matrix's row, and the row of the table at which its columns begin.
    rows: np.ndarray
    offsets: np.ndarray
    length: int  # Of the table.
    width: int

    @property
    def size(self) -> int:
        return len(self.rows) * self.width

    @property
    def inputs(self) -> int:
        return self.length * self.width

    @cached_property
    def work(self) -> int:
        # Adding one row to another takes about a quarter of the time of a step of the forward recursion.
        return int(np.diff(self.starts)[self.rows].sum()) // 4 + self.size

    @cached_property
    def adjoint(self) -> Routine:
        return ProductAdjoint(self)

    def parts(self) -> Iterator[tuple[np.ndarray, slice, Any]]:
        """For each offset: the rows of the result, those of the table, and the matrix between them."""
        from scipy.sparse import csr_array

        span = int(self.columns.max(initial=0)) + 1
        matrix = csr_array((self.weights, self.columns, self.starts), (len(self.starts) - 1, span))
        order = np.argsort(self.offsets, kind="stable")
        offsets, firsts = np.unique(self.offsets[order], return_index=True)
        for offset, own in zip(offsets.tolist(), np.split(order, firsts[1:])):
            is_whole = np.array_equal(self.rows[own], np.arange(matrix.shape[0]))
            yield own, slice(offset, offset + span), matrix if is_whole else matrix[self.rows[own]]

    def run(self, values: np.ndarray) -> np.ndarray:
        table = _side_by_side(values, self.width)
        result = np.empty((len(self.rows), table.shape[1]))
        for own, read, matrix in self.parts():
            result[own] = matrix @ table[read]
        return _by_problem(result, self.width)


@dataclass(frozen=True, eq=False, repr=False)
class ProductAdjoint(Routine):
    is_native = True
    product: Product

    @property
    def size(self) -> int:
        return self.product.inputs

    def run(self, values: np.ndarray) -> np.ndarray:
        product = self.product
        slopes = _side_by_side(values[:, product.inputs :], product.width)
        result = np.zeros((product.length, slopes.shape[1]))
        for own, read, matrix in product.parts():
            result[read] += matrix.T @ slopes[own]
        return _by_problem(result, product.width)


def _side_by_side(values: np.ndarray, width: int) -> np.ndarray:
    """The problems' tables as one wider table."""
    return values.reshape(len(values), -1, width).transpose(1, 0, 2).reshape(-1, len(values) * width)


def _by_problem(table: np.ndarray, width: int) -> np.ndarray:
    return table.reshape(len(table), -1, width).transpose(1, 0, 2).reshape(-1, len(table) * width)
