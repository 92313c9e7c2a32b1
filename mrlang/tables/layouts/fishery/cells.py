"""Two samples as counts by length, by group, and by the way in which a fish was seen."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, product

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.tables.identity import show
from mrlang.tables.layouts.fishery.filling import ALL, decimals_of
from mrlang.tables.layouts.fishery.traits import MARKED, RECAPTURED
from mrlang.tables.table import Table

_BINS, _MOST_CLASSES = 16, 8
# A curve of capture is level beyond these shares of the fish, so that no odd length can be taken for thousands.
_TAILS = (0.02, 0.98)
_NEAR = 0.5  # In SDs of length.
_WAY = ["marked_in", "found_in", "tags", "kept"]


def frame_of(table: Table, numbers: Sequence[str], labels: Sequence[str]) -> pd.DataFrame:
    texts = {name: [show(label) for label in table.labels(table.require(name))] for name in labels}
    return pd.DataFrame({name: table.numbers(table.require(name)) for name in numbers} | texts)


def fish_frame(table: Table) -> pd.DataFrame:
    return frame_of(table, ["length", "tags", "kept", "count"], ["sample", "group", "area", "recovery", "guessed"])


def _quantiles(fish: pd.DataFrame, shares: Sequence[float]) -> np.ndarray:
    counts = fish.groupby("length")["count"].sum()
    return counts.index.to_numpy()[np.searchsorted(counts.cumsum() / counts.sum(), shares)]


def _usual_classes(fish: pd.DataFrame) -> np.ndarray:
    """Of a round width, with open ends. A few lengths are classes already."""
    if len(distinct := np.unique(fish.length)) <= _MOST_CLASSES:
        return distinct[1:]
    low, high = _quantiles(fish, _TAILS)
    least = max(high - low, np.diff(distinct).min()) / (_MOST_CLASSES - 1)
    width = next(x for step in (1, 2, 5, 10) if (x := step * 10.0 ** np.floor(np.log10(least))) >= least)
    return (width * np.arange(np.floor(low / width) + 1, np.floor(high / width) + 1)).round(6)


def _bins(fish: pd.DataFrame, classes: np.ndarray) -> np.ndarray:
    """The classes, with the fullest halved until there are enough for a curve."""
    counts, edges = fish.groupby("length")["count"].sum(), list(classes)
    while True:
        parts = [part for _, part in counts.groupby(np.searchsorted(sorted(edges), counts.index, "right"))]
        if len(parts) >= _BINS or all(len(part) == 1 for part in parts):
            return np.sort(edges)
        fullest = max((part for part in parts if len(part) > 1), key=sum)
        edges.append(fullest.index[1 + np.abs(fullest.cumsum().to_numpy()[:-1] - fullest.sum() / 2).argmin()])


def _by_length(fish: pd.DataFrame, given: Sequence[float], name: str) -> pd.DataFrame:
    """Each fish's bin as `size`, with that bin's standard `score` and its class."""
    if fish.length.isna().all():
        if given:
            raise error(name, "`length_classes` is set, but there are no lengths to go by.", "Give them, or remove it.")
        return fish.assign(size=ALL, score=0.0, in_class=ALL)
    shortest, longest, step = fish.length.min(), fish.length.max(), 10.0 ** -decimals_of(fish.length)
    classes = np.unique(given) if given else _usual_classes(fish)
    classes = classes[(classes > shortest) & (classes <= longest)]
    if given and not len(classes):
        cause = f"no value of `length_classes` divides these lengths, which run from {shortest:g} to {longest:g}."
        raise error(name, cause, "Give the lengths at which each class starts, in the table's units.")
    is_classed = not given and fish.length.nunique() <= _MOST_CLASSES
    spans = pairwise([shortest, *classes, longest + step])
    titles = np.array([f"{low:g}" if is_classed else f"{low:g} to {end - step:g}" for low, end in spans], object)
    place, weights = np.searchsorted(_bins(fish, classes), fish.length, "right"), fish["count"]
    clipped = fish.length.clip(*_quantiles(fish, _TAILS))
    centred = clipped - np.average(clipped, weights=weights)
    scores = centred / (np.sqrt(np.average(centred**2, weights=weights)) or 1.0)
    return fish.assign(
        size=fish.length.groupby(place).transform("min"),
        score=(scores * weights).groupby(place).transform("sum") / weights.groupby(place).transform("sum"),
        in_class=titles[np.searchsorted(classes, fish.length, "right")],
    )


def _in_words(marked_in: str, found_in: str, tags: int, kept: int, has_doubles: bool) -> str:
    first, second = ("" if area == ALL else f" in {area}" for area in (marked_in, found_in))
    if not tags:
        return f"unmarked{second}"
    start = f"{'double-tagged' if tags > 1 else 'marked'}{first}"
    if not kept:
        return f"{start} and not seen again"
    return f"{start} and recaptured{second}" + f" with {'both' if kept > 1 else 'one'}" * (has_doubles and tags > 1)


def _ways(fish: pd.DataFrame) -> pd.DataFrame:
    """An area that a way does not involve is given as the first, so that it can still be looked up."""
    marked, later = fish[fish["sample"] == MARKED], fish[fish["sample"] != MARKED]
    areas, found = (sorted(set(x), key=lambda label: (len(label), label)) for x in (marked.area, later.recovery))
    given = sorted(set(marked.tags.astype(int)))
    ways = [(area, found[0], tags, 0) for area, tags in product(areas, given)]
    ways += [(*pair, tags, kept) for pair in product(areas, found) for tags in given for kept in range(1, tags + 1)]
    ways += [(areas[0], place, 0, 0) for place in found]
    return pd.DataFrame(ways, columns=_WAY).assign(way=[_in_words(*way, has_doubles=2 in given) for way in ways])


def _take_recaptures(cells: pd.DataFrame) -> pd.Series:
    """The marked fish that were not seen again. A recapture whose tag was not read may fall in a cell that had none to
    give, and then comes from the nearest that has."""
    keys = ["size", "group", "marked_in", "tags"]
    own = cells[(cells.tags > 0) & (cells.kept == 0)]
    again = cells[cells.kept > 0].groupby(keys)["count"].sum()
    left = own["count"] - again.reindex(pd.MultiIndex.from_frame(own[keys])).to_numpy()
    for row in left.index[left < 0]:
        distance = abs(own.score - own.score[row]) + 10 * (own[keys[1:]] != own.loc[row, keys[1:]]).sum(axis=1)
        spare = left[distance.sort_values(kind="stable").index].clip(lower=0)
        left = left - (-left[row] - (spare.cumsum() - spare)).clip(0, spare)
        left[row] = 0
    return left


def _usual_mix(cells: pd.DataFrame, is_marked: pd.Series) -> np.ndarray:
    """The share of the marked fish of a cell's group, and of about its length, that were in its area."""
    marked = cells[is_marked].pivot_table("count", ["group", "score"], "marked_in", "sum")
    groups, scores = (marked.index.get_level_values(name).to_numpy() for name in ("group", "score"))
    nearness = (groups[:, None] == groups) * np.exp(-0.5 * ((scores[:, None] - scores) / _NEAR) ** 2)
    near = pd.DataFrame(nearness @ marked.to_numpy(), marked.index, marked.columns) + marked.sum() / marked.sum().sum()
    shares = near.div(near.sum(axis=1), axis=0).stack()
    return shares.reindex(pd.MultiIndex.from_frame(cells[["group", "score", "marked_in"]])).to_numpy()


def count_cells(table: Table, classes: Sequence[float], replacement: bool) -> Table:
    """With `replacement`, a recapture does not use a marked fish up, so those are `released` and have no `count`."""
    fish = _by_length(fish_frame(table), classes, table.name)
    ways = _ways(fish)
    is_stray = (fish["sample"] == RECAPTURED) & ~(fish.area.isin(ways.marked_in) & fish.tags.isin(ways.tags))
    if is_stray.any():
        raise error(
            table.name, "some recaptures are of a kind of which none was marked.", "Check their areas and tags."
        )
    fish["marked_in"] = fish.area.where(fish.tags > 0, ways.marked_in[0])
    fish["found_in"] = fish.recovery.where(fish["sample"] != MARKED, ways.found_in[0])
    sizes = fish[["size", "score", "in_class"]].drop_duplicates("size").sort_values("size")
    cells = sizes.merge(pd.DataFrame({"group": sorted(set(fish.group))}), how="cross").merge(ways, how="cross")
    keys = ["size", "group", *_WAY]
    counts = fish.astype({"tags": int, "kept": int}).groupby(keys)["count"].sum()
    cells["count"] = counts.reindex(pd.MultiIndex.from_frame(cells[keys]), fill_value=0.0).to_numpy()
    is_first = (cells.tags > 0) & (cells.kept == 0)
    cells["usual_mix"] = _usual_mix(cells, is_first)
    cells["released"] = cells["count"] * is_first * replacement
    cells.loc[is_first, "count"] = 0.0 if replacement else _take_recaptures(cells)
    cells["in_first"], cells["in_second"] = 1 * ((cells.tags > 0) & (not replacement)), 1 * ~is_first
    cells = cells.rename(columns={"size": "length"})
    result = Table.of(table.name, {column: cells[column].tolist() for column in cells})
    result.inherit(table)
    return result
