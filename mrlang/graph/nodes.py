"""The kinds of node in a study's graph. Each is an array over named strata.

Whatever depends on data alone is worked out as the graph is built, and is a `Data` node.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np

from mrlang import limits
from mrlang.errors import Place, error
from mrlang.graph.axes import Axes, Axis, shape, union
from mrlang.routine import Routine

_serial = itertools.count()

# The functions that a `Map` can apply, as numpy works them out.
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
    """A subclass's own fields are structure. Only the numbers in `Data` can change without a new compilation."""

    is_drawn_back: ClassVar[bool] = False

    axes: Axes
    args: tuple[Node, ...] = field(default=(), repr=False)
    drawn: bool = field(init=False)  # It exists only once the discrete sites are drawn back.
    serial: int = field(init=False)  # Always larger than those of its arguments.

    def __post_init__(self) -> None:
        check_size(self.axes)
        object.__setattr__(self, "drawn", self.is_drawn_back or any(arg.drawn for arg in self.args))
        object.__setattr__(self, "serial", next(_serial))

    @property
    def shape(self) -> tuple[int, ...]:
        return shape(self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def value(self) -> np.ndarray | None:
        """Its numbers, if they are known before the fit."""
        return None

    @property
    def known(self) -> np.ndarray:
        assert self.value is not None
        return self.value

    @property
    def origins(self) -> tuple[Any, ...]:
        """The table columns that its numbers came from."""
        return ()

    @property
    def structure(self) -> tuple[Any, ...]:
        """All that compiled code depends on, apart from the shape and the arguments."""
        common = {entry.name for entry in fields(Node)}
        return (type(self).__name__, *(getattr(self, f.name) for f in fields(self) if f.name not in common))

    @property
    def title(self) -> str:
        """Its name in a listing of the graph."""
        return snake_case(type(self))

    def with_args(self, args: Iterable[Node]) -> Node:
        return replace(self, args=tuple(args))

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

    def __pow__(self, other: Operand) -> Node:
        return apply("exp", apply("log", self) * other)

    def __neg__(self) -> Node:
        return apply("neg", self)


Operand = Node | float


@dataclass(frozen=True, eq=False, kw_only=True)
class Data(Node):
    """Numbers that come from the user. NaN is a blank."""

    array: np.ndarray
    columns: tuple[Any, ...] = field(default=(), repr=False)
    # If it was worked out from columns, for predictions: the function, or "" if it was only spread, and its arguments.
    made: tuple[str, tuple[Node, ...]] | None = field(default=None, repr=False)

    @property
    def value(self) -> np.ndarray:
        return self.array

    @property
    def origins(self) -> tuple[Any, ...]:
        return self.columns

    @property
    def structure(self) -> tuple[Any, ...]:
        return ("Data",)


class Easing(Data):
    """1 where the sampler may follow only part of a slope. An engine sets it to 0 for the exact gradient."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Learnt(Data):
    """One part of a hint for a `site`, which the sampler fills in from its warm-up. Until then it is 0."""

    site: str
    part: str

    @property
    def value(self) -> None:  # type: ignore[override]
        return None

    @property
    def known(self) -> np.ndarray:
        return self.array


@dataclass(frozen=True, eq=False, kw_only=True)
class Literal(Node):
    """A number that is part of a formula, and so of the compiled code."""

    number: float

    @property
    def value(self) -> np.ndarray:
        return np.array(self.number)

    @property
    def title(self) -> str:
        return f"literal {self.number:g}"


@dataclass(frozen=True, eq=False, kw_only=True)
class Map(Node):
    """A function of its arguments, cell by cell. Each argument has the same axes, or none."""

    function: str

    @property
    def title(self) -> str:
        return self.function


@dataclass(frozen=True, eq=False, kw_only=True)
class Spread(Node):
    """Its argument on more axes, or on the same ones in another order."""

    order: tuple[int, ...]
    sizes: tuple[int, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Take(Node):
    """Elements of its argument, by their flat position."""

    index: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Lagged(Take):
    """The same, but with no meaning in the cells that are `missing`, such as the year before the first."""

    missing: np.ndarray


@dataclass(frozen=True, eq=False, kw_only=True)
class Staggered(Lagged):
    """A lag along `time` that differs `by` other strata."""

    time: Axis
    by: Axes


class Joined(Node):
    """The elements of its arguments, end to end."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Pool(Node):
    """Each element of its argument, added into the flat position that `targets` gives it."""

    targets: np.ndarray


class RunningSum(Node):
    """Along the last axis."""


class LogSumExp(Node):
    """Over the last axis of its argument."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Banded(Node):
    """One of the routines of `mrlang.banded`, on a band and an operand."""

    routine: str

    @property
    def title(self) -> str:
        return self.routine


@dataclass(frozen=True, eq=False, kw_only=True)
class Called(Node):
    """A routine's result for its arguments, laid end to end."""

    routine: Routine


class Switch(Node):
    """Its first argument in a fit, and its second when data are simulated from the priors."""


@dataclass(frozen=True, eq=False, kw_only=True)
class PythonTerm(Node):
    """A user's function, called with the node's arguments under `names`, and with `others` as they are."""

    function: Callable[..., Any]
    path: str
    place: Place
    names: tuple[str, ...]
    others: dict[str, Any]


def snake_case(kind: type) -> str:
    return re.sub(r"(?<!^)(?=[A-Z])", "_", kind.__name__).lower()


def check_size(axes: Axes) -> None:
    if (cells := math.prod(shape(axes))) > limits.ARRAY_CELLS:
        cause = f"the model needs an array of {cells:,} cells, and the limit is {limits.ARRAY_CELLS:,}."
        raise error(None, cause, "Use fewer or wider strata, or set `max_lag` on travel times.")


def data(value: Any, axes: Axes = (), origins: tuple[Any, ...] = (), made: Any = None) -> Node:
    check_size(axes)
    array = np.array(value, dtype=np.float64)
    array = array.reshape(shape(axes)) if array.size == math.prod(shape(axes)) else np.full(shape(axes), array)
    return Data(axes, array=array, columns=origins, made=made if origins else None)


def node(value: Operand) -> Node:
    return value if isinstance(value, Node) else Literal((), number=float(value))


def is_literal(x: Node, number: float) -> bool:
    return isinstance(x, Literal) and x.number == number


def _layout(have: Axes, want: Axes) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The order to put an array's axes in, and then the shape to give it, so that it broadcasts to `want`."""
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
        return data(values_on(x, axes), axes, x.origins, ("", (x,)))
    order, sizes = _layout(x.axes, axes)
    return Spread(axes, (x,), order=order, sizes=sizes)


def lined_up(operands: Iterable[Operand], axes: Axes) -> tuple[Node, ...]:
    """Scalars are left alone, since they broadcast anyway."""
    return tuple(spread(x, axes) if x.axes else x for x in map(node, operands))


def apply(function: str, *operands: Operand) -> Node:
    args = [node(x) for x in operands]
    axes = union(x.axes for x in args)
    neutral = {"add": 0, "sub": 0, "mul": 1, "div": 1, "pow": 1}.get(function)
    if neutral is not None and is_literal(args[1], neutral):
        return args[0]
    if neutral is not None and function in ("add", "mul") and is_literal(args[0], neutral):
        return args[1]
    if any(x.value is None for x in args):
        return Map(axes, lined_up(args, axes), function=function)
    check_size(axes)
    with np.errstate(all="ignore"):
        value = FOLD[function](*(values_on(x, axes) if x.axes else x.known for x in args))
    if all(isinstance(x, Literal) for x in args):
        return node(float(value))
    return data(
        value, axes, tuple(dict.fromkeys(origin for x in args for origin in x.origins)), (function, tuple(args))
    )


def ancestors(roots: Iterable[Node], needs: Callable[[Node], Iterable[Node]] = lambda x: x.args) -> list[Node]:
    """The roots and the nodes that they depend on, each after its arguments."""
    seen: dict[int, Node] = {}
    pending = list(roots)
    while pending:
        x = pending.pop()
        if x.serial not in seen:
            seen[x.serial] = x
            pending.extend(needs(x))
    return [seen[serial] for serial in sorted(seen)]
