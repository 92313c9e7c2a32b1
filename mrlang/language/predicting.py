"""Add a result to a stated study: one of its rates over a range of a covariate, with all else at its mean."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from mrlang.errors import InputError, error, listing, suggest
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, plain
from mrlang.graph.nodes import Data, Map, Node, Pool, Spread, ancestors
from mrlang.graph.stated import Quantity, only
from mrlang.graph.terms import Fixed
from mrlang.graph.unknowns import Completed, Effects, Unknown
from mrlang.language.context import Context
from mrlang.language.loading.source import Prediction
from mrlang.tables.names import meaning, normalise

PREDICTED = "predicted"
_FIGURES, _KNOTS = 4, 30


def add_prediction(context: Context, asked: Prediction) -> None:
    rate, weights = _rate(context, asked)
    columns = {name: x for x in ancestors([rate], _behind)[::-1] for name in _names(x)}
    target = _column(columns, asked.over, asked.rate, "")
    grid = _grid(asked, target.known)
    held = {target.origins[0].column: g.data(grid.labels, (grid,))}
    rows = (*target.axes, *(axis for axis in weights if axis not in context.strata()))
    for name, value in asked.at.items():
        if axis := next((axis for axis in rate.axes if name in (axis.name, axis.column)), None):
            if (place := axis.position(value)) is None:
                raise error(None, f"{value} is not among the `{name}` labels.", f"They are {listing(axis.labels)}.")
            rows, weights[axis] = (*rows, axis), g.data(np.arange(len(axis)) == place, (axis,))
        elif (column := _column(columns, name, asked.rate, " or strata").origins[0].column) in held:
            raise error(None, f"`{name}` cannot both be held and run over a range.", "Leave one out.")
        elif isinstance(value, bool) or not isinstance(value, int | float):
            raise error(None, f"`{name}` must be held at a number.", "A column of two words is read as 0 and 1.")
        else:
            held[column] = g.data(value)
    x = _Along(tuple(dict.fromkeys(rows)), weights, held, asked).at(rate)
    x = g.spread(x, (*(axis for axis in x.axes if axis is not grid), grid))
    hidden = np.zeros(x.shape, bool)
    for axis in weights.keys() & x.axes:
        hidden |= g.values_on(weights[axis], x.axes) == 0
    context.add(Quantity(PREDICTED, x, hidden=hidden.ravel(), reasons=np.full(x.size, "", object)))
    if grid.labels[0] < target.known.min() or grid.labels[-1] > target.known.max():
        span = f"{target.known.min():g} to {target.known.max():g}"
        context.notice(
            "extrapolated", f"The data have `{asked.over}` only from {span}. Beyond that it is a guess.", "note"
        )


def _rate(context: Context, asked: Prediction) -> tuple[Node, dict[Axis, Node]]:
    """With the weight of each label of some of its strata. The others' labels count alike."""

    def is_wanted(effect: Node) -> bool:
        return any(_plain(asked.over) in _names(x) for x in ancestors([effect], _behind))

    owner, _, last = asked.rate.rpartition(".")
    found = [block.whole_rate(last, is_wanted) for name, block in context.blocks.items() if owner in ("", name)]
    if len(rates := list(filter(None, found))) > 1:
        raise error(
            None, f"several blocks have a rate `{last}`.", f"Name one, as in `{next(iter(context.blocks))}.{last}`."
        )
    results = {q.key: q.node for q in (*context.parameters, *only(Quantity, context.stated))}
    if not rates and asked.rate not in results:
        raise error(None, f"the study has no rate `{asked.rate}`.", suggest(asked.rate, results, "results"))
    return rates[0] if rates else (results[asked.rate], {})


def _behind(x: Node) -> tuple[Node, ...]:
    return x.made[1] if isinstance(x, Data) and x.made else x.args


def _plain(name: str) -> str:
    return meaning(normalise(name))


def _names(x: Node) -> Iterator[str]:
    """Those of the column that this is, as it stands in its table."""
    if isinstance(x, Data) and not x.made and len(x.origins) == 1:
        (origin,) = x.origins
        yield from (_plain(origin.table.header(origin.column)), _plain(origin.column))


def _column(columns: dict[str, Node], name: str, rate: str, or_else: str) -> Node:
    if _plain(name) in columns:
        return columns[_plain(name)]
    known = dict.fromkeys(f"`{x.origins[0].column}`" for x in columns.values())
    fix = (
        f"Its covariates are {listing(known)}." if known else "Give it one, with a setting or a term such as `linear`."
    )
    cause = f"`{rate}` has no covariate{or_else} `{name}`."
    raise error(None, cause, f"{fix} A spline's column does not count, since it has values only where the data are.")


def _grid(asked: Prediction, observed: np.ndarray) -> Axis:
    values = np.unique(observed[~np.isnan(observed)])
    if asked.range or len(values) > 2:
        low, high = asked.range or values[[0, -1]]
        decimals = _FIGURES - 1 - int(np.floor(np.log10(high - low)))
        values = np.unique(np.linspace(low, high, asked.points).round(decimals).clip(low, high))
    return Axis(asked.over, tuple(int(x) if x.is_integer() else x for x in values.tolist()), ordered=True)


class _Along:
    """Works a rate out again, with some columns `held` at other values, and the mean taken over `rows` of all else."""

    def __init__(self, rows: Axes, weights: dict[Axis, Node], held: dict[str, Node], asked: Prediction) -> None:
        self.rows, self.weights, self.held, self.asked = rows, weights, held, asked
        self.at = cache(self._at)

    def _mean(self, x: Node) -> Node:
        for axis in (axis for axis in x.axes if axis in self.rows):
            weight = self.weights.get(axis, g.data(1 / len(axis), (axis,)))
            x = g.total(g.where(weight, x, 0.0) * weight, tuple(other for other in x.axes if other is not axis))
        return x

    def _held_in(self, x: Node) -> set[str]:
        return {origin.column for part in ancestors([x]) for origin in part.origins} & self.held.keys()

    def _at(self, x: Node) -> Node:
        is_link = isinstance(x, Map) and x.function in ("sigmoid", "exp")
        if isinstance(x, Spread | Completed) and not isinstance(x.args[0], Effects):
            return self.at(x.args[0])
        if not self._held_in(x) and not is_link:
            return self._mean(x)
        if isinstance(x, Map):
            return g.apply(x.function, *map(self.at, x.args))
        if isinstance(x, Data) and x.made:
            function, args = x.made
            return g.apply(function, *map(self.at, args)) if function else self.at(args[0])
        if isinstance(x, Data):
            return self.held[x.origins[0].column]
        effects = x.args[0] if isinstance(x, Spread | Completed) else x
        if isinstance(effects, Effects):
            fixed = [part.value for part in effects.statement if isinstance(part, Fixed)]
            random = [self._mean(x - g.add_up(fixed))] * (len(fixed) < len(effects.statement))
            return g.add_up([*map(self.at, fixed), *random])
        return self._between(x)

    def _between(self, x: Node) -> Node:
        """A smooth function of one column, such as a polynomial, is read off between the values that were observed."""
        from scipy.interpolate import CubicSpline

        parts = [part for part in ancestors([x]) if set(part.axes) & set(self.rows)]
        origins = {origin.column: origin for part in parts for origin in part.origins}
        is_function = not any(isinstance(p, Unknown) or (isinstance(p, Data) and not p.origins) for p in parts)
        if not (isinstance(x, Pool) and is_function and len(origins) == 1 and len(x.axes) == 1):
            raise self._cannot(
                "rests on it in a way that cannot be followed", "Write it with `linear` or `polynomial`."
            )
        ((column, origin),) = origins.items()
        observed = np.append(origin.table.numbers(column), np.nan)[origin.keyed.rows].ravel()
        values, cells = np.unique(observed, return_index=True)
        knots = np.unique(np.linspace(0, np.isfinite(values).sum() - 1, _KNOTS).round().astype(int))
        wanted, axis = self.held[column], plain(len(knots))
        if wanted.known.min() < values[0] or wanted.known.max() > values[knots[-1]]:
            raise self._cannot("is a curve that has no meaning beyond the data", "Keep to the range that was observed.")
        shares: Any = CubicSpline(values[knots], np.eye(len(knots)))(wanted.known)
        return g.total(g.data(shares, (*wanted.axes, axis)) * g.take(x, cells[knots], (axis,)), wanted.axes)

    def _cannot(self, cause: str, fix: str) -> InputError:
        return error(None, f"`{self.asked.rate}` cannot be predicted over `{self.asked.over}`, as it {cause}.", fix)
