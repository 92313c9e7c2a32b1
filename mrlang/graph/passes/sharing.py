"""Let capture histories that are alike in part share that part of the forward recursion."""

from __future__ import annotations

from dataclasses import replace

from mrlang.graph import arrays as g
from mrlang.graph.lives.law import ObservedAnimals
from mrlang.graph.lives.pieces import in_pieces
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.rewrite import Rewriter, nodes_in


def share_pieces(model: Model) -> Model:
    return model.with_joint(observed=[_shared(x) for x in model.joint.observed])


def _shared(x: Observation) -> Observation:
    if not isinstance(x, ObservedAnimals) or x.distinct is None or x.by_copy not in ancestors(nodes_in(x.law)):
        return x
    if (faster := in_pieces(x.distinct, x.design, x.rates)) is None:
        return x
    return replace(x, law=_Swapping(x.by_copy, faster)(x.law))


class _Swapping(Rewriter):
    def __init__(self, old: Node | None, new: Node) -> None:
        super().__init__()
        self.old, self.new = old, new

    def make(self, x: Node) -> Node:
        return g.flattened(self.new, x.axes) if x is self.old else super().make(x)
