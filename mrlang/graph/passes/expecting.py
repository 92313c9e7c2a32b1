"""Give each result its expected value, in place of a random draw of what was summed out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.laws import Categorical
from mrlang.graph.laws.base import Draw
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, Switch
from mrlang.graph.rewrite import Rewriter


def expect_draws(model: Model) -> None:
    """Each quantity's `truth` keeps the draw, whose spread is the variance that is left when the parameters are known.

    The expected value is exact for a result that is linear in the draws, as totals are.
    """
    expecting = _Expecting()
    model.quantities = [replace(q, node=expecting(q.node), truth=q.node) for q in model.quantities]


class _Expecting(Rewriter):
    def make(self, x: Node) -> Node:
        current = super().make(x)
        if isinstance(current, Switch):
            return g.spread(current.args[0], x.axes)
        if not isinstance(current, Draw):
            return current
        law = current.law(**dict(zip(current.parameters, current.args)), **dict(current.fixed))
        if isinstance(law, Categorical):
            grid = law.log_weights.axes[-1]
            return g.total(_chances(law) * g.data(np.arange(len(grid)), (grid,)), x.axes)
        mean = law.expectation
        return g.data(np.nan, x.axes) if mean is None else g.spread(mean, x.axes)


def _chances(law: Categorical) -> Node:
    return g.exp(law.log_weights - g.logsumexp(law.log_weights))
