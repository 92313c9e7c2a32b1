"""Sum a long run of whole numbers where its mass is, at a cost that does not depend on how large they are.

The terms must rise to one peak and fall again, and be smooth between the whole numbers, as those of binomial,
hypergeometric and Poisson laws are. A search finds the window of terms that matter, afresh for each value of the
parameters. Its ends are whole numbers, so no slope passes through them.

A few points then stand for the window. They are the whole numbers themselves at both ends, where the terms may stop
short, and between the ends their spacing swells smoothly. By Poisson's summation formula, points a distance h apart sum
a peak of width s with a relative error of 2 exp(-2 pi^2 s^2 / h^2). A short window is summed term by term.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.laws.base import LogDensity
from mrlang.graph.laws.continuous import StudentT
from mrlang.graph.nodes import FOLD, Map, Node, Spread, Take, ancestors

# Given numbers whose last axis is their own, the log of the term at each.
LogTerms = Callable[[Node], Node]

# Each round of the search tries this many points, and keeps those within `_DEPTH` of the highest on the log scale.
_TRIED, _DEPTH = 16, 17.0
# A normal peak is this many SDs wide at that depth. The last round must start from at most `_SLACK` times that.
_PEAK_SDS, _SLACK = 2 * math.sqrt(2 * _DEPTH), 4.0
POINTS = 32
# The spacing swells along a normal distribution function with this SD, centred this many points from each end.
_BLEND, _MARGIN = 1.1, 5.5
# The spacing is in proportion to the distance from a point this far under the least possible number.
_OFFSET = 4.0
# The first runs hold one number each, since most of the mass can be on the least few.
_SINGLE = 8
# `maximum` is among these for keeping a value above 0.
_ONE_WAY = ("add", "sub", "mul", "div", "neg", "sqrt", "exp", "log", "log1p", "sigmoid", "logsigmoid", "maximum")


@dataclass(frozen=True)
class Window:
    """Whole numbers by cell: the terms from `first` to `last` matter, and those under `least` are impossible."""

    least: Node
    first: Node
    last: Node

    def _spread_over(self, count: int, progress: Node) -> tuple[Node, Node]:
        """The numbers that `count` points leave over are dealt out geometrically: how many so far, and the rate."""
        start = self.first - self.least + _OFFSET
        growth = g.apply("log1p", g.maximum(self.last - self.first + 1.0 - count, 0.0) / start)
        dealt = start * g.apply("expm1", growth * progress)
        return dealt, (start + dealt) * growth

    def points(self, count: int = POINTS) -> tuple[Node, Node]:
        """Numbers, and the log of how many whole numbers each stands for. They may run on past a short window."""
        grid, steps = (plain(count),), np.arange(float(count))
        slope, rise = _ramp(steps - _MARGIN) - _ramp(steps - (count - 1 - _MARGIN))
        dealt, rate = self._spread_over(count, g.data((rise - rise[0]) / (rise[-1] - rise[0]), grid))
        return self.first + g.data(steps, grid) + dealt, g.apply("log1p", rate * g.data(slope / np.ptp(rise), grid))

    def bins(self, count: int) -> tuple[Node, Node]:
        """The first whole number of each of some runs that cover the window, and how many it holds."""
        grid, steps = (plain(count),), np.arange(float(count))

        def edges(at: np.ndarray) -> Node:
            progress = g.data(np.maximum(at - _SINGLE, 0) / (count - _SINGLE), grid)
            return self.first + g.data(at, grid) + _rounded(self._spread_over(count, progress)[0])

        starts, ends = edges(steps), edges(steps + 1)
        return starts, ends - starts


def has_one_smooth_peak(terms: list[Node], number: Node) -> bool:
    """Whether these log densities can be taken to suit a window, as functions of `number`.

    They can if each law has light tails, and the number reaches its arguments by steps that only rise or only fall.
    """
    reached = {number}
    for x in ancestors(terms):
        if not (ways := sum(arg in reached for arg in x.args)):
            continue
        reached.add(x)
        if isinstance(x, LogDensity):
            is_plain = x.law is not StudentT
        elif isinstance(x, Map):
            is_plain = ways == 1 and x.function in _ONE_WAY
        else:
            is_plain = isinstance(x, Spread | Take)
        if not is_plain:
            return False
    return True


def _rounded(x: Node) -> Node:
    return g.apply("floor", x + 0.5)


def _ramp(t: np.ndarray) -> np.ndarray:
    """A step at 0 that is blurred by a normal, and its integral."""
    below = FOLD["erfc"](-t / (_BLEND * math.sqrt(2))) / 2
    return np.stack([below, t * below + _BLEND * np.exp(-0.5 * (t / _BLEND) ** 2) / math.sqrt(2 * math.pi)])


def rounds_needed(high: float, narrowest: float) -> int:
    """For a peak whose SD is at least `narrowest` times its distance from the least possible number."""
    to_shrink = math.log1p(high) / (_SLACK * _PEAK_SDS * narrowest)
    return 1 + max(1, math.ceil(math.log(to_shrink, (_TRIED - 1) / 2)))


def find_window(log_terms: LogTerms, least: Node, high: float, rounds: int) -> Window:
    """Each round spaces its points evenly on the log scale, and keeps the high ones with a neighbour on each side."""
    cells, grid, top = least.axes, (plain(_TRIED),), g.data(high)
    start, stop = g.data(0.0, cells), g.apply("log1p", top - least)
    for _ in range(rounds):
        step = (stop - start) / (_TRIED - 1.0)
        at = g.spread(start + step * g.data(np.arange(_TRIED), grid), (*cells, *grid))
        height = g.spread(log_terms(g.minimum(least + g.apply("expm1", at), top)) + at, at.axes)
        is_kept = g.spread(g.apply("le", g.logsumexp(height) - _DEPTH, height), at.axes)
        before, after = -_furthest(is_kept, cells, -1) - 1.0, _furthest(is_kept, cells, 1) + 1.0
        start, stop = start + step * g.maximum(before, 0.0), start + step * g.minimum(after, _TRIED - 1.0)
    first, last = g.apply("floor", g.apply("expm1", start)), g.apply("floor", g.exp(stop))
    return Window(least, least + first, g.minimum(least + last, top))


def _furthest(is_kept: Node, cells: Axes, sign: int) -> Node:
    """The largest of `sign` times the kept positions. Among distinct powers of 4, the largest outweighs the rest."""
    powers = g.data(4.0 ** (sign * np.arange(_TRIED)), is_kept.axes[-1:])
    return _rounded(g.log(g.total(is_kept * powers, cells)) / math.log(4))
