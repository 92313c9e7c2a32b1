"""Random effects that rise and fall together across some strata, such as stocks."""

from __future__ import annotations

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, plain
from mrlang.graph.laws import beta_distribution
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Prior, Quantity
from mrlang.graph.terms import Fixed, Terms
from mrlang.graph.unknowns import Effects, Parameter
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.tables.labels import show

# Of the LKJ prior. At 1 all correlation matrices are equally likely, and at 2 strong correlations are less so.
_CONCENTRATION = 2.0
_MOST_STRATA = 30


def correlate(call: Call, unit: Terms, sd: Node, axes: Axes, correlated: Slot) -> Terms:
    """Mix effects of SD 1 that are independent across the strata, and then give them their SD."""
    across = correlated.axis()
    if across not in axes or not unit.are_alike_along(across) or len(axes) < 2:
        cause = (
            f"to be correlated across `{across.name}`, each of them needs a series of effects of its own, all alike."
        )
        fix = f"Write `iid(year, {across.name}, ...)` or `by = {across.name}`, with one `correlation` in time for all."
        raise correlated.fault(cause, fix)
    if not 2 <= len(across) <= _MOST_STRATA:
        cause = f"there are {len(across)} strata to correlate."
        raise correlated.fault(cause, f"Use from 2 to {_MOST_STRATA}, or add an effect that they all share.")
    others, source = tuple(axis for axis in axes if axis is not across), plain(len(across))
    factor = _factor(call, across, source)
    independent = g.flattened(g.spread(Effects.of(call.path, unit, axes), (*others, across)), (*others, source))
    return Terms((Fixed(g.total(g.spread(independent * factor, (*axes, source)), axes) * sd),))


def _factor(call: Call, across: Axis, source: Axis) -> Node:
    """The Cholesky factor of the correlations, from partial ones (Lewandowski, Kurowicka and Joe 2009)."""
    count, square = len(across), (across, source)
    rows, columns = np.tril_indices(count, -1)
    pairs = Axis(
        "pair",
        tuple(f"{show(across.labels[b])} & {show(across.labels[a])}" for a, b in zip(rows.tolist(), columns.tolist())),
    )
    shape = g.data(_CONCENTRATION + (count - 2 - columns) / 2, (pairs,))
    name = f"{call.path}.between"
    shares = Parameter((pairs,), name=name, statement=beta_distribution(shape, shape))
    partial = g.pool(2.0 * shares.natural - 1.0, rows * count + columns, square)
    # Each entry takes its share of the variance that the entries to its left leave.
    used = g.log(g.maximum(1.0 - partial * partial, g.TINY))
    factor = (partial + g.data(np.eye(count), square)) * g.exp(0.5 * (g.cumsum(used) - used))
    first, second = (g.take(factor, x[:, None] * count + np.arange(count), (pairs, source)) for x in (rows, columns))
    call.context.parameters.append(Quantity(name, g.total(first * second, (pairs,))))
    text = f"{name} ~ LKJ({_CONCENTRATION:g}), the correlations across {across.name}"
    facts = {"words": f"Any correlations across {across.title} (LKJ, with a concentration of {_CONCENTRATION:g})."}
    call.context.add(Prior(name, text, "default", shares, shares.log_prior, facts=facts))
    return factor
