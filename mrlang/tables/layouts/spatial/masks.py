"""A mask: points that stand for the habitat, either as a lattice over an area or in a row along a line."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mrlang.errors import Fault, error
from mrlang.tables.layouts.spatial.places import Places
from mrlang.tables.matcher import Layout, Role, match
from mrlang.tables.table import Table

HECTARE, KILOMETRE = 1e4, 1e3
# A made mask has these columns: each cell's size, and whether it is on the outside.
SIZE, RIM = "cell_size", "rim"
_LAYOUT = Layout(
    (
        Role(SIZE, "each cell's hectares, or kilometres of a line", ("cell_(size|ha|km)|(cell_)?area_ha",)),
        Role(RIM, "whether a point is on the outside of a mask that was made"),
        Role(
            "is_habitat", "whether a point is habitat", ("(is_)?(habitat|suitable)",), holds=lambda t, c: _is_flag(t, c)
        ),
    )
)
# Within four spacings, a point of a line has about 8 others, and one of a lattice about 48.
_AROUND, _MOST_ON_A_LINE = 4.2, 15
# A lattice's triangles have the same area, to within this share, but for those that span its bays.
_ALIKE, _MOSTLY, _SAMPLED = 0.4, 0.7, 1200
_NEIGHBOURS = 8


def _is_flag(table: Table, column: str) -> bool:
    return set(table.texts(column)) == {"0", "1"}


@dataclass(frozen=True, eq=False)
class Points:
    """Places in metres, no two of them the same."""

    at: np.ndarray

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.at)

    @cached_property
    def is_line(self) -> bool:
        some = self.at[:: 1 + len(self.at) // _SAMPLED]
        nearest = self._tree.query(some, 3)[0][:, 1:].mean(1)
        return bool(
            np.median(self._tree.query_ball_point(some, _AROUND * nearest, return_length=True)) <= _MOST_ON_A_LINE
        )

    @cached_property
    def cell(self) -> float | None:
        """In square metres, if the points are a lattice. It may be turned, oblong or of hexagons, and rounded."""
        from scipy.spatial import Delaunay

        middle = np.quantile(self.at, 0.5, axis=0, method="lower")
        middle = self.at[self._tree.query(middle)[1]]
        some = self.at[self._tree.query(middle, min(len(self.at), _SAMPLED))[1]] - middle
        corners = some[Delaunay(some).simplices]
        cells = abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        is_usual = abs(cells / np.median(cells) - 1) < _ALIKE
        size = float(cells[is_usual].mean())
        gaps = self._tree.query(self.at, 2)[0][:, 1]
        is_even = (abs(gaps / np.median(gaps) - 1) < _ALIKE).mean() > (1 + _MOSTLY) / 2
        return size if is_usual.mean() > _MOSTLY and is_even else None

    @cached_property
    def _links(self) -> Any:
        """The shortest set of straight links that joins all the points. So a line can fork, but has no loops."""
        from scipy.sparse import coo_array, csgraph
        from scipy.spatial import KDTree

        count = len(self.at)
        lengths, others = (x[:, 1:] for x in self._tree.query(self.at, min(count, _NEIGHBOURS + 1)))
        links = [(lengths.ravel(), np.repeat(np.arange(count), others.shape[1]), others.ravel())]
        while True:
            length, one, other = map(np.concatenate, zip(*links))
            tree = csgraph.minimum_spanning_tree(
                coo_array((length, (one.astype(np.int32), other.astype(np.int32))), (count, count))
            )
            parts, part = csgraph.connected_components(tree, directed=False)
            if parts == 1:
                return tree
            inside, outside = np.flatnonzero(part == 0), np.flatnonzero(part != 0)
            gaps, nearest = KDTree(self.at[outside]).query(self.at[inside])
            best = gaps.argmin(keepdims=True)
            links.append((gaps[best], inside[best], outside[nearest[best]]))

    @cached_property
    def lengths(self) -> np.ndarray:
        """The metres of the line that each point stands for. A gap between two stretches is no habitat."""
        links = self._links.tocoo()
        usual = np.median(links.data)
        length = np.tile(np.where(links.data > _AROUND * usual, usual, links.data), 2)
        ends = np.append(links.row, links.col)
        return np.bincount(ends, length) / np.minimum(np.bincount(ends), 2)

    def along(self, places: np.ndarray) -> np.ndarray:
        """By place and point: the way along the line, from where the line is nearest to the place."""
        from scipy.sparse import csgraph

        ends = self._tree.query(places, 2)[1].T
        one, other = (csgraph.dijkstra(self._links, directed=False, indices=end) for end in ends)
        step = self.at[ends[1]] - self.at[ends[0]]
        length = np.hypot(*step.T)[:, None]
        way = ((places - self.at[ends[0]]) * step).sum(1, keepdims=True) / length
        is_linked = np.isclose(one[np.arange(len(places)), ends[1], None], length)
        return np.where(is_linked, np.minimum(abs(way) + one, length - way + other), one)


@lru_cache(maxsize=4)
def _points(at: bytes) -> Points:
    """A study is checked several times in one fit."""
    return Points(np.frombuffer(at).reshape(-1, 2))


def points_of(mask: Places, beside: Places | None = None) -> Points:
    metres = mask.metres(beside)
    if len(metres) < _NEIGHBOURS:
        raise error(
            mask.table.name, "a mask needs many points.", "Give a row for each cell of the habitat, or give no mask."
        )
    is_repeat = np.ones(len(metres), bool)
    is_repeat[np.unique(metres @ (1, 1j), return_index=True)[1]] = False
    fix = "List each point once. One mask serves all the sessions."
    mask.table.refuse(is_repeat, mask.columns[0], "this point is listed twice.", fix)
    return _points(np.ascontiguousarray(metres).tobytes())


@dataclass(frozen=True)
class Mask:
    points: Points
    size: np.ndarray  # Of each point's cell: hectares, or kilometres of a line.
    spacing: float
    rim: np.ndarray


def read_mask(mask: Places, traps: Places) -> Mask:
    points, bound = points_of(mask, traps), match(mask.table, _LAYOUT)
    if SIZE in bound:
        size = bound.numbers(SIZE)
        bound.refuse(~(size > 0), SIZE, "{} is not the size of a cell.", "Give hectares, or kilometres of a line.")
    elif points.is_line:
        size = points.lengths / KILOMETRE
    elif points.cell:
        size = np.full(len(bound), points.cell / HECTARE)
    else:
        cause = "these points are not evenly spaced, so the area that each stands for is not known."
        fix = f"Give the centres of a grid's cells, and not an outline. Or give their hectares in a column `{SIZE}`."
        raise error(mask.where, cause, fix)
    if "is_habitat" in bound and (entry := mask.table.parts[bound["is_habitat"]].entry):
        cause = "this may mark points where no animal can live, but nothing uses it."
        fix = "Remove the rows that are not habitat, or name the column in `density_covariates`."
        entry.if_unused = Fault(bound.where("is_habitat"), cause, fix)
    spacing = np.median(size) * KILOMETRE if points.is_line else np.sqrt(np.median(size) * HECTARE)
    return Mask(points, size, float(spacing), bound.numbers(RIM) == 1 if RIM in bound else np.zeros(len(size), bool))


def lattice_around(traps: np.ndarray, buffer: float, spacing: float, is_line: bool) -> tuple[np.ndarray, np.ndarray]:
    """The points within the buffer of some trap, and how far each is from the nearest. Traps may be in far clusters."""
    from scipy.spatial import KDTree

    middle, side = (traps.min(0) + traps.max(0)) / 2, int(np.ceil(buffer / spacing))
    rows = (0,) if is_line else (-1, 0, 1)
    tiles = np.unique(np.floor((traps - middle) / (side * spacing)) @ (1, 1j))
    tiles = np.unique(tiles[:, None] + [x + 1j * y for x in (-1, 0, 1) for y in rows])
    steps = np.arange(side) + 0.5
    points = (tiles[:, None] * side + (steps if is_line else (steps[:, None] + 1j * steps).ravel())).ravel() * spacing
    points = np.sort(points).view(float).reshape(-1, 2) + middle
    nearest = KDTree(traps).query(points)[0]
    return points[nearest <= buffer], nearest[nearest <= buffer]
