"""Where strata are sparse, work each value out only in the cells that something reads."""

from __future__ import annotations

from mrlang.graph import arrays as g
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, Take, ancestors
from mrlang.graph.rewrite import Rewriter, nodes_in
from mrlang.graph.sparse import Picker, Sparse


def skip_unread_cells(model: Model) -> Model:
    stated = ancestors(nodes_in([model.joint.likelihoods, model.results.quantities]))
    return model.rewritten(_Picking()) if any(isinstance(x, Sparse) for x in stated) else model


class _Picking(Rewriter):
    def __init__(self) -> None:
        super().__init__()
        self._pick = Picker()

    def make(self, x: Node) -> Node:
        current = super().make(x)
        # The compiler's own axes have no names, and are never sparse.
        if type(current) is Take and sum(bool(axis.name) for axis in current.args[0].axes) > 1:
            return g.spread(self._pick(current.args[0], current.index, current.axes), current.axes)
        return current
