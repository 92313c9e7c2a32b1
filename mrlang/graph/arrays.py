"""Build a graph: arithmetic on arrays over strata, and ways to pick, pool and sum their cells."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TypeGuard

import numpy as np

from mrlang import banded
from mrlang.graph.axes import Axes, Axis, plain, shape
from mrlang.graph.nodes import Banded, Easing, Joined, Lagged, LogSumExp, Map, Pool, RunningSum, Spread, Switch, Take
from mrlang.graph.nodes import Node as Node
from mrlang.graph.nodes import Operand as Operand
from mrlang.graph.nodes import ancestors as ancestors
from mrlang.graph.nodes import apply as apply
from mrlang.graph.nodes import check_size as check_size
from mrlang.graph.nodes import data as data
from mrlang.graph.nodes import is_literal as is_literal
from mrlang.graph.nodes import lined_up as lined_up
from mrlang.graph.nodes import node as node
from mrlang.graph.nodes import spread as spread
from mrlang.graph.nodes import values_on as values_on

# The least number that is safe to divide by or to take the log of.
TINY = 1e-300
# Keeps a chance or a weight off 0 and 1, without moving any result.
SLIVER = 1e-12


def exp(x: Operand) -> Node:
    return apply("exp", x)


def sqrt(x: Operand) -> Node:
    return apply("sqrt", x)


def sigmoid(x: Operand) -> Node:
    return apply("sigmoid", x)


def softplus(x: Node) -> Node:
    return -apply("logsigmoid", -x)


def maximum(a: Operand, b: Operand) -> Node:
    return apply("maximum", a, b)


def minimum(a: Operand, b: Operand) -> Node:
    return apply("minimum", a, b)


def clip(x: Operand, least: Operand, most: Operand) -> Node:
    return minimum(maximum(x, least), most)


def where(test: Node, a: Operand, b: Operand) -> Node:
    return apply("where", test, a, b)


def add_up(operands: Iterable[Operand]) -> Node:
    return sum(operands, node(0.0))  # type: ignore[return-value]


def _applies(x: Node, *functions: str) -> TypeGuard[Map]:
    return isinstance(x, Map) and x.function in functions


def _rearranges(x: Node, *functions: str) -> bool:
    """Whether this only moves about the result of one of the functions."""
    return isinstance(x, Spread | Take) and (_applies(x.args[0], *functions) or _rearranges(x.args[0], *functions))


def is_exponential(x: Node) -> bool:
    return _applies(x, "exp") or _rearranges(x, "exp")


def log(operand: Operand) -> Node:
    """Undoes exp and sigmoid exactly, which keeps the far tails accurate."""
    x = node(operand)
    if _rearranges(x, "exp", "sigmoid"):
        return x.with_args([log(x.args[0])])
    if _applies(x, "exp"):
        return x.args[0]
    return apply("logsigmoid", x.args[0]) if _applies(x, "sigmoid") else apply("log", x)


def safe_log(operand: Operand) -> Node:
    """The log of something that may be 0."""
    x = node(operand)
    return log(x if _applies(x, "exp", "sigmoid") or _rearranges(x, "exp", "sigmoid") else maximum(x, TINY))


def normal_cdf(x: Node) -> Node:
    return apply("erfc", x * -math.sqrt(0.5)) * 0.5


def log_complement(x: Node) -> Node:
    """log(1 - x)."""
    if _rearranges(x, "sigmoid"):
        return x.with_args([log_complement(x.args[0])])
    return apply("logsigmoid", -x.args[0]) if _applies(x, "sigmoid") else apply("log", maximum(1.0 - x, TINY))


def logit(x: Node) -> Node:
    return x.args[0] if _applies(x, "sigmoid") else apply("log", x / (1.0 - x))


def take(x: Node, index: np.ndarray, axes: Axes) -> Node:
    """Elements by their flat position."""
    index = np.asarray(index, dtype=np.int64).reshape(shape(axes))
    return Take(axes, (x,), index=index) if x.value is None else data(x.known.ravel()[index], axes)


def take_or_blank(x: Node, index: np.ndarray, missing: np.ndarray, axes: Axes) -> Node:
    if not missing.any():
        return take(x, index, axes)
    if x.value is not None:
        return data(np.where(missing, np.nan, take(x, index, axes).known), axes)
    return Lagged(axes, (x,), index=np.asarray(index, dtype=np.int64), missing=missing)


def joined(parts: Sequence[Node], axes: Axes | None = None) -> Node:
    """Their elements end to end, on these axes or else on one."""
    axes = (plain(sum(x.size for x in parts)),) if axes is None else axes
    if any(x.value is None for x in parts):
        return Joined(axes, tuple(parts))
    return data(np.concatenate([x.known.ravel() for x in parts]), axes)


def take_from(parts: Sequence[Node], part: np.ndarray, index: np.ndarray, axes: Axes) -> Node:
    """Each element is at a flat `index` in one `part`. The result rests only on the parts that it reads."""
    read, which = np.unique(part, return_inverse=True)
    wanted = [parts[number] for number in read]
    starts = np.cumsum([0, *(x.size for x in wanted)])
    return take(wanted[0] if len(wanted) == 1 else joined(wanted), starts[which] + index, axes)


def pool(x: Node, targets: np.ndarray, axes: Axes) -> Node:
    """Add each element into the flat position that `targets` gives it."""
    targets = np.asarray(targets, dtype=np.int64).ravel()
    if x.value is None:
        return Pool(axes, (x,), targets=targets)
    return data(np.bincount(targets, x.known.ravel(), math.prod(shape(axes))), axes)


def positions(axes: Axes, within: Axes) -> np.ndarray:
    """For each cell of `within`, the flat position of its cell among `axes`."""
    return values_on(data(np.arange(math.prod(shape(axes))), axes), within).astype(np.int64)


def positions_on(axis: Axis) -> Node:
    """0, 1, 2 and so on."""
    return data(np.arange(len(axis)), (axis,))


def pick(operand: Operand, axes: Axes, cells: np.ndarray, onto: Axes) -> Node:
    """Some cells of a value that broadcasts to `axes`."""
    x = node(operand)
    return take(x, positions(x.axes, axes).ravel()[cells], onto) if x.axes else x


def flattened(x: Node, onto: Axes | None = None) -> Node:
    """The same elements in the same order, on other axes, or else on one."""
    return take(x, np.arange(x.size), (plain(x.size),) if onto is None else onto)


def flat_cells(mask: np.ndarray) -> tuple[np.ndarray, Axes]:
    """The flat positions at which the mask holds, and an axis to put them on."""
    cells = np.flatnonzero(mask)
    return cells, (plain(len(cells)),)


def total(x: Node, keep: Axes = ()) -> Node:
    return x if x.axes == keep else pool(x, positions(keep, x.axes), keep)


def cumsum(x: Node) -> Node:
    """Running sums along the last axis."""
    return RunningSum(x.axes, (x,)) if x.value is None else data(x.known.cumsum(-1), x.axes)


def logsumexp(x: Node) -> Node:
    """Over the last axis."""
    if x.value is None:
        return LogSumExp(x.axes[:-1], (x,))
    return data(np.logaddexp.reduce(x.known, axis=-1), x.axes[:-1])


def band_routine(name: str, band: Node, x: Node) -> Node:
    if band.value is None or x.value is None:
        return Banded(x.axes, (band, x), routine=name)
    return data(banded.run(name, band.shape[1], band.known.reshape(1, -1), x.known.reshape(1, -1)), x.axes)


def with_less_slope(x: Node, share: Node) -> Node:
    """`x` to within rounding, but with only a share of its derivative."""
    # A staircase that is too fine to see has the same value and no slope.
    flat = apply("floor", x * 2.0**60) * 2.0**-60
    return x - (x - flat) * (1.0 - share) * Easing((), array=np.ones(()))


def switch(fitted: Node, from_prior: Node) -> Node:
    """A site that is drawn back given the data, or else drawn from its prior when data are simulated from priors."""
    return Switch(fitted.axes, (fitted, spread(from_prior, fitted.axes)))


def with_blanks(x: Node, pattern: Node) -> Node:
    """The value, blank wherever a known pattern is."""
    return x + data(np.where(np.isnan(pattern.known), np.nan, 0.0), pattern.axes)


def stick_breaking(logits: Node, parts: Axes) -> Node:
    """Log shares on `parts`, from the logit of each one's share of what is left. The last takes all that remains."""
    width = len(parts[-1])
    steps = width - 1
    row = np.arange(logits.size // steps)[:, None] * width
    taken = pool(apply("logsigmoid", logits), row + np.arange(steps), parts)
    passed_over = pool(apply("logsigmoid", -logits), row + np.arange(steps) + 1, parts)
    return taken + cumsum(passed_over)
