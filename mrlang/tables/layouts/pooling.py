"""Pool the rows and columns of a matrix of recaptures, and say which strata it cannot tell apart."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from mrlang.errors import Notice, Place, error, listing
from mrlang.tables.account import Account
from mrlang.tables.layouts.matrix import Matrix, read_matrix
from mrlang.tables.layouts.stocks import merged_pools
from mrlang.tables.notes import note
from mrlang.tables.table import Table

_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# The upper 5% point of a standard normal.
_SIGNIFICANT = 1.645
# A release is named if it has this share of the largest weight in a contrast that the recaptures do not show.
_INVOLVED = 0.4
# In cells.
_SMALL_MATRIX = 150


def pooled_cells(table: Table, pools: list[list], places: list[Place]) -> Table:
    """A row for each release and recovery. `pools` and `places` are those of the releases, then of the recoveries."""
    matrix = read_matrix(table)
    notices: list[Notice] = []
    said = (
        f"a matrix of {len(matrix.releases)} by {len(matrix.recoveries)} strata; "
        f"{matrix.released.sum():,.0f} released; {matrix.recaptured.sum():,.0f} recaptured; "
        f"{matrix.unmarked.sum():,.0f} unmarked"
    )
    for side, (noun, asked, place) in enumerate(zip(("releases", "recoveries"), pools, places)):
        labels = getattr(matrix, noun)
        merge = _as_asked(labels, asked, place, noun)
        matrix = _merged(matrix, side, merge)
        if merged := ["+".join(np.array(labels)[row > 0]) for row in merge if row.sum() > 1]:
            notices.append(note(f"These {noun} are pooled: {listing(merged)}.", "pooled"))
        elif len(asked) == len(labels) > 1:
            message = f"`pool_{noun}` gives each a code of its own, so as in SPAS none is pooled. "
            notices.append(note(f"{message}To pool them all, give each the same code.", "pooled"))
    for side, noun in enumerate(("releases", "recoveries")):
        labels, is_seen = getattr(matrix, noun), matrix.recaptured.sum(1 - side) > 0
        if not is_seen.all():
            matrix = _merged(matrix, side, _with_nearest(is_seen))
            message = (
                f"The matrix cannot identify {noun} that have no recaptures: {listing(np.array(labels)[~is_seen])}. "
                f"Each was pooled with the nearest that has some. "
                f"To choose another, set `pool_{noun}`."
            )
            notices.append(Notice("merged-strata", message))
    rows, columns = np.indices(matrix.recaptured.shape).reshape(2, -1)
    cells = {
        "release": [matrix.releases[row] for row in rows],
        "recovery": [matrix.recoveries[column] for column in columns],
        "recaptured": matrix.recaptured.ravel(),
        "released": matrix.released[rows],
        "unmarked": matrix.unmarked[columns],
        "in_reach": _in_reach(matrix.recaptured).ravel().astype(int),
    }
    places_read = [f"{table.name}, release {a}, recovery {b}" for a in matrix.releases for b in matrix.recoveries]
    result = Table.of(table.name, cells, places_read)
    result.inherit(table)
    result.accounts += (Account(table.name, said=said),)
    result.remark(*notices, *_alike(matrix))
    return result


def _in_reach(recaptured: np.ndarray) -> np.ndarray:
    """The cells to which a release's fish may go.

    A large matrix is one of weeks or days, and most of its cells are before the release or long after it. There a
    release reaches from the first to the last recapture of itself and of the releases on either side.
    """
    if recaptured.size <= _SMALL_MATRIX:
        return np.ones(recaptured.shape, bool)
    seen = np.pad(recaptured > 0, ((1, 1), (0, 0)))
    near = seen[:-2] | seen[1:-1] | seen[2:]
    return (near.cumsum(1) > 0) & (near[:, ::-1].cumsum(1)[:, ::-1] > 0)


def _as_asked(labels: list[str], asked: list, place: Place, noun: str) -> np.ndarray:
    """Lists of labels to merge, or as in SPAS, a code for each stratum that is the same for those to merge."""
    is_flat = not any(isinstance(item, list) for item in asked)
    if is_flat and (len(set(asked)) < len(asked) or len(asked) == len(labels)):
        if len(asked) != len(labels):
            cause = f"there are {len(asked)} codes for {len(labels)} {noun}."
            raise error(place, cause, "Give one for each, or list the labels to pool, as in [[1, 2], [5, 6]].")
        return np.array([[own == code for own in asked] for code in dict.fromkeys(asked)], dtype=float)
    return merged_pools(labels, asked, place, noun, [])[1]


def _with_nearest(is_seen: np.ndarray) -> np.ndarray:
    seen = np.flatnonzero(is_seen)
    nearest = abs(np.arange(len(is_seen))[:, None] - seen).argmin(1)
    return np.eye(len(seen))[:, nearest]


def _joined(labels: list[str]) -> str:
    """A pool of dates goes by its first, so that the labels are still dates."""
    return labels[0] if _DATE.match(labels[0]) else "+".join(labels)


def _merged(matrix: Matrix, side: int, merge: np.ndarray) -> Matrix:
    """Each row of `merge` says which of the old releases (side 0) or recoveries (side 1) a new one holds."""
    labels = [_joined(np.array((matrix.releases, matrix.recoveries)[side])[row > 0].tolist()) for row in merge]
    if side == 0:
        return Matrix(labels, matrix.recoveries, merge @ matrix.recaptured, merge @ matrix.released, matrix.unmarked)
    return Matrix(matrix.releases, labels, matrix.recaptured @ merge.T, matrix.released, merge @ matrix.unmarked)


def _alike(matrix: Matrix) -> Iterator[Notice]:
    """Releases can be told apart only if their patterns of recovery differ, which is to say the matrix has full rank.

    If it has not, the recaptures times the least squared canonical correlation are about chi-squared.
    """
    counts, (rows, columns) = matrix.recaptured, matrix.recaptured.shape
    advice = "Their abundances rest on the priors, or have no estimate, though the total may be sound. "
    advice += "Pool some with `pool_releases`."
    if rows > columns:
        message = f"{columns} strata of recovery cannot tell {rows} strata of release apart."
        yield Notice("alike-strata", f"{message} {advice}")
        return
    vectors, values, _ = np.linalg.svd(counts / np.sqrt(np.outer(counts.sum(1), counts.sum(0))), full_matrices=False)
    freedom = columns - rows + 1
    # Wilson and Hilferty's approximation to the chi-squared quantile.
    limit = freedom * (1 - 2 / (9 * freedom) + _SIGNIFICANT * np.sqrt(2 / (9 * freedom))) ** 3
    weights = abs(vectors[:, counts.sum() * values**2 < limit])
    if rows > 1 and weights.size:
        named = np.array(matrix.releases)[(weights > _INVOLVED * weights.max(0)).any(1)]
        message = f"The recaptures are too few or too alike to tell these releases apart: {listing(named)}."
        yield Notice("alike-strata", f"{message} {advice}")
