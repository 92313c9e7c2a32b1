"""What a block says about its animals: when they can come in, and the rates at which they live and are seen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.nodes import FOLD, Map, Node, Pool, Spread, Take, ancestors
from mrlang.graph.unknowns import Parameter


@dataclass(frozen=True)
class Design:
    """Occasions fall into windows. A history is conditional on a capture in the window of the animal's first one.

    A closed population has one window, and so has one whose entry is modelled. A robust design has one for each period.
    """

    time: Axis
    state: Axis
    group: Axis
    windows: np.ndarray  # By occasion.
    spans: np.ndarray  # The time from each occasion to the next. Where it is 0, nothing changes.
    period: Axis | None = None  # The windows as strata.
    to: Axis | None = None  # The states that animals move to.
    code: Axis | None = None  # What is written in a history, where that says something of the state.
    has_entry: bool = False  # Animals come in at any occasion, and not only at the start of a window.

    @property
    def is_conditional(self) -> bool:
        """On the first capture itself, whose chance then plays no part."""
        return bool((np.diff(self.windows) > 0).all())

    @property
    def opens(self) -> np.ndarray:
        """By occasion: whether animals can come in."""
        return (np.diff(self.windows, prepend=-1) > 0) | self.has_entry


@dataclass(frozen=True)
class Rates:
    """Each varies by any of the design's strata, and by animal."""

    capture: Node
    entry: Node  # The weight of each state, and perhaps occasion, for an animal that comes in.
    survival: Node | None = None  # For a unit of time, by the occasion and the state that it starts from.
    move: Node | None = None  # From `state` to `to`, after surviving.
    recapture: Node | None = None  # For an animal already caught in this window.
    recorded: Node | None = None  # The chance of each `code`, by state.


def fixed_cells(x: Node) -> np.ndarray:
    """Its values where they are the same whatever the parameters, and NaN elsewhere."""
    found: dict[Node, np.ndarray] = {}
    for node in ancestors([x], lambda y: y.args if isinstance(y, Map | Spread | Take | Pool) else ()):
        if node.value is not None:
            found[node] = node.known
        elif isinstance(node, Map):
            found[node] = np.broadcast_to(_fixed_map(node.function, [found[arg] for arg in node.args]), node.shape)
        elif isinstance(node, Spread):
            found[node] = g.values_on(g.data(found[node.args[0]], node.args[0].axes), node.axes)
        elif isinstance(node, Take):
            found[node] = found[node.args[0]].ravel()[node.index]
        elif isinstance(node, Pool):
            found[node] = np.bincount(node.targets, found[node.args[0]].ravel(), node.size).reshape(node.shape)
        else:
            found[node] = np.broadcast_to(np.nan, node.shape)
    return found[x]


def _fixed_map(function: str, args: list[np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        value = FOLD[function](*args)
    is_open = np.isnan(np.broadcast_arrays(*args[: 1 if function == "where" else None])).any(0)
    value = np.where(is_open, np.nan, value)
    return np.where((args[0] == 0) | (args[1] == 0), 0.0, value) if function == "mul" else value


def free_axes(x: Node | None) -> Axes:
    """The strata along which its cells have parameters of their own, and so borrow nothing from each other."""
    if x is None:
        return ()
    own = [p for p in ancestors([x]) if isinstance(p, Parameter) and p.statement.is_constant]
    return tuple(axis for axis in x.axes if any(axis in p.axes for p in own))


def cells_at(x: Node, places: dict[Axis, np.ndarray]) -> np.ndarray:
    """The flat position in `x` of each combination of places, which broadcast together."""
    return np.ravel_multi_index(tuple(places[axis] for axis in x.axes), x.shape) if x.axes else np.zeros((), int)
