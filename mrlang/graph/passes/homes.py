"""Sum each animal's home out, over every point of the mask or over fewer points that give the same sum."""

from __future__ import annotations

from typing import Literal

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.homes.first_look import squares_of
from mrlang.graph.homes.sums import Points, Sums
from mrlang.graph.homes.survey import OverHomes, Survey
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.rewrite import Rewriter, nodes_in
from mrlang.tables.layouts.spatial.places import apart

# `near` keeps for each animal the points within reach of its captures. `merged` also joins neighbouring points, where
# the mask is finer than the ranges need. That moves an estimate about as far as the luck of a sampler does, or less.
Form = Literal["every", "near", "merged"]
# A shape with a sharp peak needs points this much closer together. Maximum likelihood, which is compared with other
# programs figure by figure, also follows a long tail this much further.
_AT_A_PEAK, _IN_A_TAIL = 0.67, 1.25


def sum_over_homes(model: Model, form: Form) -> Model:
    if not any(isinstance(x, OverHomes) for x in ancestors(nodes_in(model.joint.observed))):
        return model
    summing = _Summing(form)
    return model.rewritten(summing).remarking(routes=[_route(x) for x in summing.sums.values()])


class _Summing(Rewriter):
    def __init__(self, form: Form) -> None:
        super().__init__()
        self.form = form
        self.sums: dict[Survey, Sums] = {}

    def make(self, x: Node) -> Node:
        if not isinstance(x, OverHomes):
            return super().make(x)
        if x.survey not in self.sums:
            self.sums[x.survey] = Sums(x.survey, _points(x.survey, self.form), *self.done(x.args))
        return g.flattened(getattr(self.sums[x.survey], x.part), x.axes)


def _points(survey: Survey, form: Form) -> Points:
    habitat = survey.habitat
    closer, further = (1, 1) if survey.is_rounded else (_AT_A_PEAK, _IN_A_TAIL)
    side = int(closer * survey.rough.spacing(survey.captures) / habitat.spacing)
    if form != "merged" or side < 2 or not habitat.is_straight:
        reach = survey.reach * {"every": np.inf, "near": further, "merged": 1}[form]
        return Points(habitat.distances, np.arange(len(habitat.area)), reach)
    traps, points = habitat.places
    of_mask = squares_of(points, side * habitat.spacing, habitat.spacing / 2)
    centres = np.column_stack([np.bincount(of_mask, along) / np.bincount(of_mask) for along in points.T])
    return Points(apart(traps, centres), of_mask, survey.reach)


def _route(sums: Sums) -> str:
    whole, each = len(sums.points.of_mask), np.mean([len(near) for near in sums.near])
    merged = f", which are merged into {sums.count:,}" * (sums.count < whole)
    near = f" An animal has on average {each:,.0f} of them within reach of its captures." * bool(each < sums.count)
    return f"Each animal's home is summed out over the {whole:,} points of the mask{merged}.{near}"
