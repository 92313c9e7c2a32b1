"""A block with no slots, which only keeps some names together."""

from __future__ import annotations

from collections.abc import Iterable

from mrlang.graph.stated import Stated
from mrlang.language.block import Block


class Submodel(Block):
    """Values and priors under one name, as in `run.usual`. They are worked out when another line uses them."""

    kind = "submodel"
    slots = {}

    def state(self) -> Iterable[Stated]:
        return ()
