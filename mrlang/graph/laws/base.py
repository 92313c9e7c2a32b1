"""What a law is, the random nodes that it makes, and the ways in which a study names one."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, union
from mrlang.graph.hints import Hint
from mrlang.graph.nodes import Node, Operand, snake_case
from mrlang.graph.rewrite import HoldsNodes

if TYPE_CHECKING:
    from torch import Tensor

F = TypeVar("F", bound=Callable[..., "Distribution"])
INVERSE_LINKS: dict[str | None, Callable[[Node], Node]] = {
    None: g.node,
    "log": g.exp,
    "logit": g.sigmoid,
    "probit": g.normal_cdf,
}


@dataclass(frozen=True, eq=False)
class Law(HoldsNodes):
    """A subclass's fields are its parameters. An index array or an `int` among them is structure, not a number.

    `density(backend, x, ...)` gives the log density and `sample(backend, like, ...)` a draw. Both are static, and get
    the parameters as tensors, by name.
    """

    elementwise: ClassVar[bool] = True  # Each cell is independent, and has its own parameters.
    is_discrete: ClassVar[bool] = False
    is_improper: ClassVar[bool] = False
    density: ClassVar[Callable[..., Tensor]]
    sample: ClassVar[Callable[..., Tensor]]

    @property
    def parameters(self) -> dict[str, Node]:
        values = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return {name: g.node(x) for name, x in values.items() if isinstance(x, Node | float)}

    @property
    def fixed(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in self.parameters}

    @property
    def axes(self) -> Axes:
        return union(x.axes for x in self.parameters.values())

    @property
    def expectation(self) -> Node | None:
        """The mean, where it has a closed form."""
        return None

    @property
    def variance(self) -> Node | None:
        """Of a count, where it has a closed form."""
        return None

    def rough(self, values: Node) -> tuple[Node, Hint] | None:
        """One of the parameters, and roughly what these values say about it."""
        return None

    def term_axes(self, value: Axes) -> Axes:
        """The axes of the independent terms in the log density of a value."""
        return value

    def _parts(self, axes: Axes, extra: Mapping[str, Node] = {}) -> tuple[tuple[Node, ...], dict[str, Any]]:
        given = {**self.parameters, **extra}
        args = g.lined_up(given.values(), axes) if self.elementwise else tuple(given.values())
        return args, {"law": type(self), "parameters": tuple(given), "fixed": tuple(self.fixed.items())}

    def draw(self, axes: Axes | None = None) -> Node:
        axes = self.axes if axes is None else axes
        args, form = self._parts(axes)
        return Draw(axes, args, **form)

    def log_density(self, value: Node) -> Node:
        axes = union([self.axes, value.axes]) if self.elementwise else value.axes
        args, form = self._parts(axes)
        return LogDensity(self.term_axes(axes), (*args, g.spread(value, axes)), **form)

    def observed(self, name: str, value: Node) -> Node:
        args, form = self._parts(value.axes)
        return Observed(value.axes, (*args, value), name=name, **form)

    def latent(self, name: str, axes: Axes, **placing: Node) -> Node:
        args, form = self._parts(axes, placing)
        return Latent(axes, args, name=name, **form)


@dataclass(frozen=True, eq=False, kw_only=True)
class Random(Node):
    """Its arguments are the law's `parameters`, and then any value."""

    law: type[Law]
    parameters: tuple[str, ...]
    fixed: tuple[tuple[str, Any], ...]
    name: str = ""

    @property
    def title(self) -> str:
        return f"{super().title} {snake_case(self.law)} {self.name}".rstrip()


class Latent(Random):
    """A site that the sampler moves in, z. `location + scale * z`, mapped between `low` and `high`, follows the law."""


class Observed(Random):
    """A site whose value is data."""


class LogDensity(Random):
    """The terms of a value's log density."""


class Draw(Random):
    """A draw made after the fit. It is no site, since the sampler must not see it."""

    is_drawn_back = True


@dataclass(frozen=True, eq=False)
class Distribution(HoldsNodes):
    """A law as a study names it. A draw from `law`, cut off at `low` and `high`, is added to `origin` and passed
    through the inverse of `link`."""

    name: str
    law: Law
    low: Node | None = None
    high: Node | None = None
    link: str | None = None
    origin: Operand = 0.0
    # A rough mean and SD on the unconstrained scale. They set only where chains start and how the sampler moves.
    centre: Operand = 0.0
    width: Operand = 1.0
    hint: Hint | None = None  # Followed where there is no other.
    vague: bool = False  # Improper, or too wide to simulate from.
    whole: Distribution | None = None  # What this was before the study cut it off.
    is_folded: bool = False  # It is the positive half of a law that is symmetric about 0.
    is_soft: bool = False  # It is cut off, but `centre` and `width` are those of the whole, and no bound is a scale.
    over: Axis | None = None  # For a law of shares or labels, the strata that it divides among.
    among: Node | None = None  # For a law of shares: known, and 0 for each share that must be 0.

    @property
    def inputs(self) -> list[Node]:
        return [x for x in (*self.law.parameters.values(), self.low, self.high, self.among) if x is not None]

    @property
    def is_constant(self) -> bool:
        return all(x.value is not None for x in self.inputs)

    @property
    def bounds(self) -> tuple[float, float]:
        """The widest range of values, as far as is known before the fit. An end that is not known is NaN."""
        if self.link == "logit":
            return 0.0, 1.0
        least = -np.inf if self.low is None else np.nan if self.low.value is None else self.low.known.min()
        most = np.inf if self.high is None else np.nan if self.high.value is None else self.high.known.max()
        with np.errstate(over="ignore"):
            return (np.exp(least), np.exp(most)) if self.link else (least, most)

    @property
    def natural_link(self) -> str | None:
        """The scale that the sampler sees it on, or `other`."""
        if self.is_soft:
            return "other"
        if self.link:
            return self.link if self.low is None and self.high is None else "other"
        return {(-np.inf, np.inf): None, (0.0, np.inf): "log", (0.0, 1.0): "logit"}.get(self.bounds, "other")

    def value_of(self, draw: Node) -> Node:
        return INVERSE_LINKS[self.link](draw + self.origin)

    def on_law_scale(self, value: Node) -> Node:
        """The inverse of `value_of`."""
        return (g.logit(value) if self.link == "logit" else g.log(value) if self.link else value) - self.origin

    def cut(self, least: Node | None, most: Node | None) -> Distribution:
        """The same, with no values beyond these bounds."""
        scale = g.log if self.link else g.node
        low = self.low if least is None else scale(least)
        high = self.high if most is None else scale(most)
        check_ordered(low, high)
        if self.law.is_discrete:
            return replace(self, low=low, high=high, whole=self)
        # Start near the bulk of the distribution if that lies within the bounds.
        usual = g.node(self.centre) if self.low is None else g.exp(self.centre)
        if low is not None and high is not None:
            centre = g.logit(g.clip((usual - low) / (high - low), 1e-6, 0.5))
        else:
            gap = usual - low if low is not None else high - usual  # type: ignore[operator]
            centre = g.log(g.maximum(gap, 1.0))
        cut = replace(self, low=low, high=high, centre=centre, width=1.0, whole=self)
        return cut.softened() if any(x is not None and (x.axes or x.value is None) for x in (least, most)) else cut

    def softened(self) -> Distribution:
        """The same, to be sampled as if it were whole, except near its bounds. Only a normal can be."""
        whole = self.whole
        if whole is None or whole.name not in ("normal", "lognormal"):
            return self
        return replace(self, centre=whole.centre, width=whole.width, is_soft=True)


class BadArgument(Exception):
    """An argument that a law cannot take. The language adds the place."""

    def __init__(self, names: str, cause: str, fix: str) -> None:
        super().__init__(names, cause, fix)
        self.names, self.cause, self.fix = names.split(), cause, fix


def check_ordered(low: Node | None, high: Node | None) -> None:
    if low is None or high is None:
        return
    gap = high - low
    if gap.value is not None and (gap.known <= 0).any():
        raise BadArgument("max min", "the upper bound must be above the lower one.", "Swap or widen the bounds.")


def exceeds(x: Node, limit: float) -> bool:
    return x.value is not None and bool((x.known > limit).any())


@dataclass(frozen=True)
class Named:
    """One way to write a law in a study. `make`'s signature is its form, and its docstring its entry in the manual."""

    make: Callable[..., Distribution]
    supports: dict[str, str]  # Of the arguments that cannot be just any number.
    one_of: tuple[tuple[str, ...], ...]  # Exactly one argument of each group must be given.
    can_be_cut: bool  # It also takes `min` and `max`.


NAMED: dict[str, Named] = {}


def named(one_of: tuple[str, ...] = (), can_be_cut: bool = False, **supports: str) -> Callable[[F], F]:
    """`supports` lists arguments under `positive`, `amount` (0 or more), `whole`, `probability` or `strata`."""

    def register(make: F) -> F:
        by_argument = {name: support for support, names in supports.items() for name in names.split()}
        NAMED[make.__name__] = Named(make, by_argument, tuple(tuple(x.split()) for x in one_of), can_be_cut)
        return make

    return register
