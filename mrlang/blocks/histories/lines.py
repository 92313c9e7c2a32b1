"""What a block's own lines are for, going by which slots mention them, and the tables that those of intervals see."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mrlang.errors import Place
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis
from mrlang.graph.lives.design import BETWEEN
from mrlang.graph.nodes import Node
from mrlang.language.context import Context
from mrlang.language.expressions.evaluate import column
from mrlang.language.inputs.columns import NamedTable
from mrlang.syntax import tree as t

# A line with one of these endings adds to the logit of the rate that it is named after.
ADDITIONS = ("_covariates", "_effect")


def behind(body: Sequence[t.Assign], slots: Iterable[str], own: set[str]) -> set[str]:
    """These slots, what is added to them, and the block's own lines that they rest on."""
    found = list(slots)
    for name in found:
        lines = tuple(line.value for line in body if line.name == name)
        named = {x.name for x in t.expressions_in(lines) if isinstance(x, t.Name)} & own
        found += {*named, *(name + ending for ending in ADDITIONS if not name.endswith(ADDITIONS))} - {*found}
    return set(found)


def of_intervals(body: Sequence[t.Assign], own: set[str]) -> set[str]:
    """The lines that say what happens between occasions, and nothing of an occasion itself."""
    return behind(body, (*BETWEEN, "entry"), own) - behind(body, ("capture", "recorded", "initial"), own) - {"entry"}


@dataclass(frozen=True, eq=False)
class ByInterval(NamedTable):
    """No interval starts from the last step, so such a line needs no value there."""

    context: Context
    steps: Axis

    def member(self, name: str, place: Place) -> Node:
        x = column(self.context, self, name, place)
        if self.steps not in x.axes or np.isnan(x.known).all():
            return x
        is_idle = np.isnan(x.known) & (g.positions((self.steps,), x.axes) == len(self.steps) - 1)
        return g.data(np.where(is_idle, np.nanmean(x.known), x.known), x.axes, x.origins)
