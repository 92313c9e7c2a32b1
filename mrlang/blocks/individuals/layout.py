"""Lay histories and rates out as the forward recursion reads them."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from mrlang.blocks.individuals.animals import Animals
from mrlang.blocks.individuals.design import Design, Rates, cells_at, fixed_cells
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis, plain
from mrlang.graph.nodes import Called, Node
from mrlang.recursion import CAUGHT, ENTERS, MARKED, MISSED, WIDTH, Chain, Rate
from mrlang.tables.layouts.sightings import NOT_CAUGHT, NOT_SAMPLED, Sightings

# These belong to an interval. The recursion wants them at its end.
_BETWEEN = ("survival", "move")


@dataclass(frozen=True)
class Laid:
    """Some histories, with those that are alike merged into one."""

    chain: Chain
    values: dict[str, Node]  # The rates, in the chain's order.
    merged: np.ndarray  # For each history that was given, its place in the chain.
    sources: np.ndarray  # For each in the chain, one of those that were given.

    @property
    def log_chances(self) -> Node:
        return Called((plain(self.chain.size),), tuple(self.values.values()), routine=self.chain)

    def add_up(self, counts: np.ndarray) -> np.ndarray:
        return np.bincount(self.merged, counts, self.chain.size)


def events_of(found: Sightings, design: Design) -> np.ndarray:
    """What happened to each animal, from the start of its first window until it is lost or the study ends."""
    occasion, first, caught = np.arange(len(design.time)), found.first[:, None], found.caught
    in_window = design.windows == design.windows[first]
    is_followed = (in_window | (occasion > first)) & ~(found.lost[:, None] & (occasion > found.last[:, None]))
    counts = caught & ~((occasion == first) & design.is_conditional)
    earlier = caught.cumsum(1, dtype=np.int16) - caught
    marked = earlier > earlier[:, np.searchsorted(design.windows, design.windows)]
    flags = {
        CAUGHT: counts,
        MISSED: found.seen == NOT_CAUGHT,
        MARKED: marked,
        ENTERS: in_window & design.opens & (occasion <= first),
    }
    events = np.maximum(found.seen, 0).astype(np.int16)
    for flag, holds in flags.items():
        events[holds] |= flag
    return events * is_followed


def events_unseen(found: Sightings, design: Design, rows: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """For animals like those of the rows: present in a window, and never caught in it."""
    inside = design.windows == windows[:, None]
    return ((MISSED * (found.seen[rows] != NOT_SAMPLED) + ENTERS * design.opens) * inside).astype(np.int16)


def lay_out(animals: Animals, design: Design, rates: Rates, rows: np.ndarray, events: np.ndarray) -> Laid:
    """`events` has a history for each of `rows`, which says whose group and covariates it has."""
    given = {entry.name: x for entry in fields(rates) if (x := getattr(rates, entry.name)) is not None}
    groups = animals.found.group[rows]
    # In order of their start, so that those that are run together skip the same occasions.
    keys = [groups, (events != 0).argmax(1), *events.T]
    if animals.covariates:
        keys.append(_distinct([values[rows] for values in animals.covariates.values()], float)[1])
    sources, merged = _distinct(keys, ">u4")
    places = _padded_places(groups[sources])
    padded = np.zeros(-(-(places[-1] + 1) // WIDTH) * WIDTH, int)
    padded[places] = np.arange(len(places))
    sources = sources[np.maximum.accumulate(padded)]

    moves, records = (
        _possible(rates.move, design.state, design.to),
        _possible(rates.recorded, design.state, design.code),
    )
    if moves.size and not design.spans.all():
        moves = np.unique(np.hstack([moves, np.tile(np.arange(len(design.state)), (2, 1))]), axis=1)
    is_plain = rates.recorded is not None and set(rates.recorded.axes) == {design.state, design.code}
    if is_plain and np.isin(fixed_cells(given["recorded"]), (0, 1)).all():
        del given["recorded"]
    cells: dict[str, dict] = {"move": dict(zip((design.state, design.to), moves))}
    cells["recorded"] = dict(zip((design.state, design.code), records))
    values, placed, start = {}, {}, 0
    for name, x in given.items():
        own = cells.get(name, {design.state: np.arange(len(design.state))})
        values[name], placed[name] = _place(name, x, animals, design, rows[sources], own, start)
        start += values[name].size
    pairs = tuple(zip(*moves.tolist())), tuple((state, code + 1) for state, code in zip(*records.tolist()))
    chain = Chain(events[sources], groups[sources], len(design.state), *pairs, placed)
    return Laid(chain, values, places[merged], sources)


def _distinct(columns: list[np.ndarray], kind: type | str) -> tuple[np.ndarray, np.ndarray]:
    """One of each kind of row, in the order of their bytes, and each row's kind."""
    table = np.ascontiguousarray(np.column_stack(columns), dtype=kind)
    _, firsts, kinds = np.unique(table.view(f"V{table[0].nbytes}").ravel(), return_index=True, return_inverse=True)
    return firsts, kinds


def _padded_places(groups: np.ndarray) -> np.ndarray:
    """Each group starts a fresh vector."""
    spare = -np.bincount(groups) % WIDTH
    return np.arange(len(groups)) + (spare.cumsum() - spare)[groups]


def _possible(x: Node | None, state: Axis, other: Axis | None) -> np.ndarray:
    """The places of the pairs at which `x` is not always 0, as two rows."""
    if x is None or other is None:
        return np.zeros((2, 0), int)
    can_happen = g.data(fixed_cells(x) != 0, x.axes) + g.data(0.0, (state, other))
    return np.array(np.nonzero(g.total(can_happen, (state, other)).known))


def _place(
    name: str, x: Node, animals: Animals, design: Design, rows: np.ndarray, cells: dict[Axis, np.ndarray], start: int
) -> tuple[Node, Rate]:
    """The rate by group, occasion, cell and history, leaving out whichever it does not vary by."""
    occasions = np.arange(len(design.time))
    spans: np.ndarray = np.ones(len(occasions))
    if name in _BETWEEN:
        occasions = np.maximum(occasions - 1, 0)
        spans = design.spans[occasions] if name == "survival" else (design.spans[occasions] > 0) * 1.0
    by_occasion = {design.time: occasions} | ({design.period: design.windows[occasions]} if design.period else {})
    firsts, row_of = _distinct([spans, *(at * (spans > 0) for a, at in by_occasion.items() if a in x.axes)], float)
    by_history = animals.axis in x.axes
    places = {axis: at[firsts, None, None] for axis, at in by_occasion.items()}
    places |= {axis: at[:, None] for axis, at in cells.items()} | {animals.axis: rows}
    places[design.group] = (
        animals.found.group[rows] if by_history else np.arange(len(design.group)).reshape(-1, 1, 1, 1)
    )
    index = cells_at(x, places) + np.zeros((1, len(firsts), 1, 1), int)
    axes = tuple(plain(size) for size in index.shape)
    value, span = g.take(x, index, axes), g.data(spans[firsts], axes[1:2])
    if not np.isin(spans, (0, 1)).all():
        value = g.exp(g.log(value) * g.where(span, span, 1.0))
    if not spans.all():
        unchanged = g.data(np.equal(*cells.values()), axes[2:3]) if name == "move" else g.node(1.0)
        value = g.spread(g.where(span, value, unchanged), axes)
    groups, steps, width, histories = index.shape
    offsets = (np.arange(groups)[:, None] * steps + row_of) * width * histories
    return value, Rate(start, value.size, offsets, histories if width > 1 else 0, by_history)
