"""Work a stated graph out in numpy, for several values of its inputs at once. It serves passes, and never a fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from mrlang import banded
from mrlang.graph import nodes as n
from mrlang.graph.laws.base import Draw
from mrlang.graph.nodes import Node

# Stands for whatever has no value until the fit, such as a count that is summed out or a term written in Python.
_ANYTHING = 0.5


def evaluate(roots: Sequence[Node], given: Mapping[Node, np.ndarray]) -> list[np.ndarray]:
    """Every value has a row for each case, or one for all, and a column for each flat cell. A draw is its mean."""
    values = dict(given)
    with np.errstate(all="ignore"):
        for x in n.ancestors(roots, lambda x: x.args if x not in given and _is_worked_out(x) else ()):
            if x not in values:
                values[x] = _value(x, values) if _is_worked_out(x) else np.full((1, x.size), _ANYTHING)
    return [values[x] for x in roots]


def _is_worked_out(x: Node) -> bool:
    kinds = (n.Map, n.Spread, n.Take, n.Joined, n.Pool, n.RunningSum, n.LogSumExp, n.Banded, n.Switch, Draw)
    return x.value is not None or isinstance(x, kinds) or (isinstance(x, n.Called) and x.routine.is_native)


def _value(x: Node, values: dict[Node, np.ndarray]) -> np.ndarray:
    if x.value is not None:
        return x.known.reshape(1, -1)
    args = [values[arg] for arg in x.args]
    cases = max(map(len, args), default=1)
    match x:
        case n.Map():
            return n.FOLD[x.function](*args) * np.ones(x.size)
        case n.Spread():
            places = n.values_on(n.data(np.arange(x.args[0].size), x.args[0].axes), x.axes)
            return args[0][:, places.ravel().astype(int)]
        case n.Take():
            return args[0][:, x.index.ravel()]
        case n.Joined():
            return np.hstack([arg * np.ones((cases, 1)) for arg in args])
        case n.Pool():
            return np.array([np.bincount(x.targets, row, x.size) for row in args[0]])
        case n.RunningSum():
            return args[0].reshape(cases, -1, x.shape[-1]).cumsum(2).reshape(cases, -1)
        case n.LogSumExp():
            return np.logaddexp.reduce(args[0].reshape(cases, x.size, -1), axis=2)
        case n.Banded():
            return banded.run(x.routine, x.args[0].shape[1], *(arg * np.ones((cases, 1)) for arg in args))
        case n.Called():
            return x.routine.run(np.hstack([arg * np.ones((cases, 1)) for arg in args]))
        case Draw() if (mean := x.law(**dict(zip(x.parameters, x.args)), **dict(x.fixed)).expectation) is not None:
            return evaluate([n.spread(mean, x.axes)], values)[0]
    return args[0] if isinstance(x, n.Switch) else np.full((1, x.size), _ANYTHING)
