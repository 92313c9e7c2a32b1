"""The cells of a programme that the model needs, laid end to end. Most crossings of site, year and week are empty."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain, shape
from mrlang.graph.nodes import Node, Operand
from mrlang.graph.picking import pick_early
from mrlang.graph.terms import Basis, Curve, Fixed, Noise, Terms
from mrlang.graph.unknowns import Coverage
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import Realised, realise


@dataclass(frozen=True, eq=False)
class Cells:
    strata: Axes
    mask: np.ndarray

    @cached_property
    def index(self) -> np.ndarray:
        return np.flatnonzero(self.mask)

    @cached_property
    def axes(self) -> Axes:
        return (plain(len(self.index)),)

    def of(self, x: Operand) -> Node:
        """A value that varies by any of the strata."""
        return pick_early(g.node(x), self.strata, self.index, self.axes)

    def data(self, values: np.ndarray) -> Node:
        return g.data(values[self.mask], self.axes)

    def among(self, more: Cells, x: Node) -> Node:
        """A value of some more cells, which include these."""
        return pick_early(x, more.axes, np.searchsorted(more.index, self.index), self.axes)

    def total(self, x: Node, keep: Axes) -> Node:
        return g.pool(g.spread(x, self.axes), g.positions(keep, self.strata)[self.mask], keep)

    def realise(self, slot: Slot, support: str, informed: np.ndarray) -> Realised:
        """A slot's value in these cells. Its terms get no coefficients for any others. `informed` cells have data."""
        if not isinstance(slot.value, Terms):
            value = g.spread(self.of(realise(slot, self.strata, support).value), self.axes)
            return Realised(value, value)
        for part in slot.value.parts:
            slot.check_axes(part.axes, self.strata)
        parts = tuple(self._laid_out(slot, part, informed) for part in slot.value.parts)
        coverage = Coverage(g.node(1.0), self.data(informed), is_sparse=True)
        is_flat = any(part.axes for part in parts)
        return realise(
            replace(slot, value=Terms(parts), strata=None), self.axes, support, coverage if is_flat else None
        )

    def _laid_out(self, slot: Slot, part: Fixed | Noise | Curve, informed: np.ndarray) -> Fixed | Curve:
        if isinstance(part, Fixed):
            return Fixed(self.of(part.value))
        rows = g.positions(part.axes, self.strata)[self.mask]
        if isinstance(part, Noise):
            groups, columns = np.unique(rows, return_inverse=True)
            band = (plain(len(groups)), plain(1))
            innovations = g.spread(1.0 / g.pick(part.sd, part.axes, groups, band[:1]), band)
            basis = Basis(innovations, columns[:, None], np.ones((len(rows), 1)))
        else:
            cells = np.arange(np.prod(shape(part.axes))).reshape(shape(part.axes))
            basis = part.build(np.isin(cells, rows), np.isin(cells, rows[informed[self.mask]]))
            if basis.df is not None:
                raise slot.fault(f"the terms of `{slot.name}` cannot have `df`.", "Remove it.")
            basis = replace(basis, columns=basis.columns[rows], weights=basis.weights[rows])
        return Curve(part.name, self.axes, lambda _present, _seen: basis, self.axes)
