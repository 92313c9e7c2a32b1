"""The kinds of value that an expression can have, beyond numbers, text, lists, strata and tables."""

from __future__ import annotations

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node, Operand
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.sites import Law

SUPPORTS = {"real": (-np.inf, np.inf), "positive": (0.0, np.inf), "probability": (0.0, 1.0)}
LINK_OF = {"real": None, "positive": "log", "probability": "logit"}


@dataclass(frozen=True)
class Distribution:
    """A law for a variable that is then passed through `link`'s inverse, and may be cut off at `low` and `high`."""

    name: str
    law: Law
    low: Node | None = None
    high: Node | None = None
    link: str | None = None
    # A rough mean and SD on the unconstrained scale. They set only where chains start and how the sampler moves.
    centre: Operand = 0.0
    width: Operand = 1.0
    vague: bool = False
    discrete: bool = False
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def inputs(self) -> list[Node]:
        return [g.node(x) for x in (*self.law.parameters.values(), self.low, self.high) if x is not None]

    @property
    def is_constant(self) -> bool:
        return all(x.value is not None for x in self.inputs)


@dataclass(frozen=True)
class Walls:
    """Two points, `middle` plus and minus `reach`, at which the likelihood changes over a distance of `thickness`."""

    middle: Node
    reach: Node
    thickness: Node


@dataclass(frozen=True)
class Hint:
    """Roughly what the data say about a slot, on its link scale: an estimate and a precision for each cell.

    Hints choose the sampler's coordinates. They never change the posterior.
    """

    centre: Node
    weight: Node
    walls: Walls | None = None
    cell: Hint | None = None  # A sharper hint, for an effect of each cell's own.

    def on(self, axes: Axes) -> Hint:
        if self.weight.axes == axes:
            return self
        full = tuple(dict.fromkeys((*self.weight.axes, *axes)))
        weight = g.spread(self.weight, full)
        pooled = g.total(weight, axes)
        return Hint(g.total(g.spread(self.centre * weight, full), axes) / (pooled + 1e-12), pooled)


@dataclass(frozen=True)
class Fixed:
    """A term with a few coefficients. `build` is given the slot's hint, if it has one."""

    axes: Axes
    build: Callable[[Hint | None], Node]
    free: Axes = ()  # The strata whose cells each get a coefficient of their own.


@dataclass(frozen=True)
class Noise:
    """Independent normal deviations."""

    name: str
    axes: Axes
    sd: Node


@dataclass(frozen=True)
class Basis:
    """Coefficients b with `innovations` b standard normal; each cell is a weighted sum of a few neighbouring b."""

    innovations: Node
    columns: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True)
class Curve:
    """A Gaussian term with banded structure. `build` is told which cells the slot needs, and which have data."""

    name: str
    axes: Axes
    build: Callable[[np.ndarray, np.ndarray | None], Basis]
    uneven: Axes  # The strata that its SD or correlation varies by.


@dataclass(frozen=True)
class Terms:
    parts: tuple[Fixed | Noise | Curve, ...]

    def are_alike_along(self, axis: Axis) -> bool:
        """Whether each cell of the axis has its own, independent copy of the same zero-mean Gaussian."""
        return all(
            not isinstance(part, Fixed)
            and axis in (part.axes if isinstance(part, Noise) else part.axes[:-1])
            and axis not in (part.sd.axes if isinstance(part, Noise) else part.uneven)
            for part in self.parts
        )


@dataclass(frozen=True)
class Mixture:
    """Shares of populations, as in `wild + 75% * hatchery`."""

    shares: dict[str, Node]


def describe(value: Any) -> str:
    kinds: list[tuple[Any, str]] = [
        (type(None), "none"),
        (bool, "true or false"),
        (str, "text"),
        (datetime.date, "a date"),
        (list, "a list"),
        (Axis, "strata"),
        (Node, "a number"),
        (Distribution, "a distribution"),
        (Terms, "a prior term"),
        (Mixture, "a population"),
    ]
    return next((word for kind, word in kinds if isinstance(value, kind)), getattr(value, "noun", "something else"))


def plain_value(value: Any) -> Any:
    """A setting's value as ordinary Python."""
    if isinstance(value, Node) and value.value is not None and not value.axes:
        return float(value.known)
    if isinstance(value, Axis):
        return value.name
    return [plain_value(item) for item in value] if isinstance(value, list) else value
