"""The checked study as a graph of arrays over strata. Whatever depends on data alone is worked out here."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrlang import banded, limits
from mrlang.errors import error
from mrlang.graph.axes import Axes, plain, shape, union

_serial = itertools.count()

FOLD: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "abs": np.abs,
    "floor": np.floor,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "erfc": np.vectorize(math.erfc, otypes=[float]),
    "sigmoid": lambda x: np.exp(-np.logaddexp(0, -x)),
    "logsigmoid": lambda x: -np.logaddexp(0, -x),
    "maximum": np.maximum,
    "minimum": np.minimum,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "where": lambda test, a, b: np.where(test != 0, a, b),
}


@dataclass(frozen=True, eq=False)
class Node:
    """`data` nodes hold numbers that can change without a new compilation. All else is the model's structure."""

    op: str
    axes: Axes
    args: tuple[Node, ...] = field(default=(), repr=False)
    detail: Any = None
    value: np.ndarray | None = None
    origins: tuple[Any, ...] = field(default=(), repr=False)  # The table columns that a value came from.
    drawn: bool = False  # It exists only once the discrete sites are drawn back.
    serial: int = field(default_factory=lambda: next(_serial))

    def __post_init__(self) -> None:
        check_size(self.axes)

    @property
    def shape(self) -> tuple[int, ...]:
        return shape(self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def known(self) -> np.ndarray:
        assert self.value is not None
        return self.value

    def __add__(self, other: Operand) -> Node:
        return apply("add", self, other)

    def __radd__(self, other: float) -> Node:
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> Node:
        return apply("sub", self, other)

    def __rsub__(self, other: float) -> Node:
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> Node:
        return apply("mul", self, other)

    def __rmul__(self, other: float) -> Node:
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> Node:
        return apply("div", self, other)

    def __rtruediv__(self, other: float) -> Node:
        return apply("div", other, self)

    def __neg__(self) -> Node:
        return apply("neg", self)


Operand = Node | float


def check_size(axes: Axes) -> None:
    if (cells := math.prod(shape(axes))) > limits.ARRAY_CELLS:
        cause = f"the model needs an array of {cells:,} cells, and the limit is {limits.ARRAY_CELLS:,}."
        raise error(None, cause, "Use fewer or wider strata, or set `max_lag` on travel times.")


def make(op: str, axes: Axes, args: Iterable[Node] = (), detail: Any = None) -> Node:
    args = tuple(args)
    return Node(op, axes, args, detail, drawn=op == "draw" or any(arg.drawn for arg in args))


def data(value: Any, axes: Axes = (), origins: tuple[Any, ...] = ()) -> Node:
    check_size(axes)
    array = np.array(value, dtype=np.float64)
    array = array.reshape(shape(axes)) if array.size == math.prod(shape(axes)) else np.full(shape(axes), array)
    return Node("data", axes, value=array, origins=origins)


def node(value: Operand) -> Node:
    return value if isinstance(value, Node) else Node("literal", (), detail=float(value), value=np.array(float(value)))


def is_literal(x: Node, number: float) -> bool:
    return x.op == "literal" and x.detail == number


def _layout(have: Axes, want: Axes) -> tuple[tuple[int, ...], tuple[int, ...]]:
    return tuple(have.index(a) for a in want if a in have), tuple(len(a) if a in have else 1 for a in want)


def values_on(x: Node, axes: Axes) -> np.ndarray:
    """A known value, broadcast to the axes."""
    order, sizes = _layout(x.axes, axes)
    return np.broadcast_to(x.known.transpose(order).reshape(sizes), shape(axes))


def spread(operand: Operand, axes: Axes) -> Node:
    x = node(operand)
    if x.axes == axes:
        return x
    if x.value is not None:
        check_size(axes)
        return data(values_on(x, axes), axes, x.origins)
    return make("spread", axes, [x], _layout(x.axes, axes))


def lined_up(operands: Iterable[Operand], axes: Axes) -> list[Node]:
    """Scalars are left alone, since they broadcast anyway."""
    return [spread(x, axes) if x.axes else x for x in map(node, operands)]


def apply(op: str, *operands: Operand) -> Node:
    args = [node(x) for x in operands]
    axes = union(x.axes for x in args)
    if (op in ("add", "sub") and is_literal(args[1], 0)) or (op in ("mul", "div") and is_literal(args[1], 1)):
        return args[0]
    if (op == "add" and is_literal(args[0], 0)) or (op == "mul" and is_literal(args[0], 1)):
        return args[1]
    if any(x.value is None for x in args):
        return make(op, axes, lined_up(args, axes))
    check_size(axes)
    with np.errstate(all="ignore"):
        value = FOLD[op](*(values_on(x, axes) if x.axes else x.known for x in args))
    if all(x.op == "literal" for x in args):
        return node(float(value))
    return data(value, axes, tuple(dict.fromkeys(origin for x in args for origin in x.origins)))


def exp(x: Operand) -> Node:
    return apply("exp", x)


def sqrt(x: Operand) -> Node:
    return apply("sqrt", x)


def sigmoid(x: Operand) -> Node:
    return apply("sigmoid", x)


def _moved(x: Node, *ops: str) -> bool:
    """Whether this only rearranges the result of one of the operators."""
    return x.op in ("spread", "take") and (x.args[0].op in ops or _moved(x.args[0], *ops))


def log(operand: Operand) -> Node:
    """Undoes exp and sigmoid exactly, which keeps the far tails accurate."""
    x = node(operand)
    if _moved(x, "exp", "sigmoid"):
        return make(x.op, x.axes, [log(x.args[0])], x.detail)
    if x.op == "exp":
        return x.args[0]
    return apply("logsigmoid", x.args[0]) if x.op == "sigmoid" else apply("log", x)


def log_complement(x: Node) -> Node:
    """log(1 - x)."""
    if _moved(x, "sigmoid"):
        return make(x.op, x.axes, [log_complement(x.args[0])], x.detail)
    return apply("logsigmoid", -x.args[0]) if x.op == "sigmoid" else apply("log", apply("maximum", 1.0 - x, 1e-300))


def logit(x: Node) -> Node:
    return x.args[0] if x.op == "sigmoid" else apply("log", x / (1.0 - x))


def where(test: Node, a: Operand, b: Operand) -> Node:
    return apply("where", test, a, b)


def take(x: Node, index: np.ndarray, axes: Axes) -> Node:
    """Elements by their flat position."""
    index = np.asarray(index, dtype=np.int64).reshape(shape(axes))
    return make("take", axes, [x], index) if x.value is None else data(x.known.ravel()[index], axes)


def pool(x: Node, targets: np.ndarray, axes: Axes) -> Node:
    """Add each element into the flat position that `targets` gives it."""
    targets = np.asarray(targets, dtype=np.int64).ravel()
    if x.value is None:
        return make("pool", axes, [x], targets)
    return data(np.bincount(targets, x.known.ravel(), math.prod(shape(axes))), axes)


def positions(axes: Axes, within: Axes) -> np.ndarray:
    """For each cell of `within`, the flat position of its cell among `axes`."""
    return values_on(data(np.arange(math.prod(shape(axes))), axes), within).astype(np.int64)


def pick(operand: Operand, axes: Axes, cells: np.ndarray, onto: Axes) -> Node:
    """Some cells of a value that broadcasts to `axes`."""
    x = node(operand)
    return take(x, positions(x.axes, axes).ravel()[cells], onto) if x.axes else x


def total(x: Node, keep: Axes = ()) -> Node:
    return x if x.axes == keep else pool(x, positions(keep, x.axes), keep)


def cumsum(x: Node) -> Node:
    """Running sums along the last axis."""
    return make("cumsum", x.axes, [x]) if x.value is None else data(x.known.cumsum(-1), x.axes)


def logsumexp(x: Node) -> Node:
    """Over the last axis."""
    if x.value is None:
        return make("logsumexp", x.axes[:-1], [x])
    return data(np.logaddexp.reduce(x.known, axis=-1), x.axes[:-1])


def band_routine(name: str, band: Node, x: Node) -> Node:
    if band.value is None or x.value is None:
        return make(name, x.axes, [band, x])
    return data(banded.run(name, band.shape[1], band.known.reshape(1, -1), x.known.reshape(1, -1)), x.axes)


def switch(fitted: Node, from_prior: Node) -> Node:
    """A site that is drawn back given the data, or else drawn from its prior when data are simulated from priors."""
    return make("switch", fitted.axes, [fitted, spread(from_prior, fitted.axes)])


def flat_cells(mask: np.ndarray) -> tuple[np.ndarray, Axes]:
    cells = np.flatnonzero(mask)
    return cells, (plain(len(cells)),)


def ancestors(roots: Iterable[Node], needs: Callable[[Node], Iterable[Node]] = lambda x: x.args) -> list[Node]:
    """The nodes that the roots depend on, each after its arguments."""
    seen: dict[int, Node] = {}
    pending = list(roots)
    while pending:
        if (x := pending.pop()).serial not in seen:
            seen[x.serial] = x
            pending.extend(needs(x))
    return [seen[serial] for serial in sorted(seen)]
