"""A distribution that a study names, as the law of values on the study's own scale."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes
from mrlang.graph.laws import truncation
from mrlang.graph.laws.base import Distribution, Law
from mrlang.graph.laws.numerics import BACK_INSIDE, Backend
from mrlang.graph.nodes import Node

if TYPE_CHECKING:
    from torch import Tensor

_MOST_TRIES = 10_000


def law_of_values(distribution: Distribution, most: int = 0) -> Law:
    """`most` is more than any count that a draw could plausibly give."""
    is_plain = distribution.link is None and distribution.low is None and distribution.high is None
    return distribution.law if is_plain else Stated(distribution, truncation.log_mass(distribution), most)


@dataclass(frozen=True, eq=False)
class Stated(Law):
    """Allows for the distribution's link, and is normalised between its bounds."""

    distribution: Distribution
    log_mass: Node
    most: int

    @property
    def parameters(self) -> dict[str, Node]:
        own = self.distribution
        placing = {"origin": g.node(own.origin), "low": own.low, "high": own.high, "log_mass": self.log_mass}
        return own.law.parameters | {name: x for name, x in placing.items() if x is not None}

    @property
    def fixed(self) -> dict[str, Any]:
        own = self.distribution
        return {"inner": type(own.law), "link": own.link, **own.law.fixed}

    @property
    def expectation(self) -> Node | None:
        own = self.distribution
        return None if own.link or own.whole or own.is_folded else own.law.expectation

    def draw(self, axes: Axes | None = None) -> Node:
        own, axes = self.distribution, self.axes if axes is None else axes
        drawn = truncation.draw_between(own, axes, self.most) if own.whole else own.law.draw(axes)
        return own.value_of(g.apply("abs", drawn) if own.is_folded else drawn)

    @staticmethod
    def density(
        backend: Backend,
        x: Tensor,
        inner: type[Law],
        link: str | None,
        origin: Tensor,
        log_mass: Tensor,
        low: Tensor | None = None,
        high: Tensor | None = None,
        **parameters: Any,
    ) -> Tensor:
        y, log_slope = x, backend.zeros_like(x)
        if link == "log":
            y, log_slope = x.log(), -x.log()
        if link == "logit":
            y, log_slope = x.log() - (-x).log1p(), -x.log() - (-x).log1p()
        y = inside = y - origin
        # The density of an impossible value can be NaN, so it is worked out at the nearest possible one.
        inside = inside if low is None else inside.maximum(low)
        inside = inside if high is None else inside.minimum(high)
        is_possible = inside == y if low is None else (inside == y) & (y >= low)
        beyond = (y - inside).abs() / (1 + y.abs())
        density = inner.density(backend, inside, **parameters) + log_slope - log_mass
        return density.where(is_possible, -BACK_INSIDE * (1 + beyond))

    @staticmethod
    def sample(
        backend: Backend,
        like: Tensor,
        inner: type[Law],
        link: str | None,
        origin: Tensor,
        log_mass: Tensor,
        low: Tensor | None = None,
        high: Tensor | None = None,
        **parameters: Any,
    ) -> Tensor:
        """For Pyro's own tools. Its loop cannot be compiled, so the graph draws by `draw`."""
        y = inner.sample(backend, like, **parameters)
        for _ in range(_MOST_TRIES):
            is_inside = (y >= (y if low is None else low)) & (y <= (y if high is None else high))
            if is_inside.all():
                break
            y = y.where(is_inside, inner.sample(backend, like, **parameters))
        y = y + origin
        return y.exp() if link == "log" else y.sigmoid() if link == "logit" else y
