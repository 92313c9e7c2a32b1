"""How far the seasons of a trap rest on each other's trials."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.blocks.population.by_season import BySeason
from mrlang.blocks.population.seasons import Seasons
from mrlang.blocks.trap.catch_rate import Rated
from mrlang.errors import Notice, listing
from mrlang.graph.axes import cell_labels
from mrlang.graph.hints import HALF
from mrlang.graph.sparse import Cells
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot


def untried(seasons: Seasons, released: np.ndarray) -> Iterator[Notice]:
    is_untried = seasons.is_estimated.any(-1) & ~released.any((-2, -1))
    if names := [" ".join(x) for x, none in zip(cell_labels(seasons.strata[:-2]), is_untried.ravel()) if none]:
        message = (
            f"There was never a trial for {listing(names)}, so that efficiency is borrowed from the other sites or "
            "stages, and those totals could be many times out. They still show how the years compare."
        )
        yield Notice("untried-site", message)


@builtin("function")
def share_borrowed(call: Call, trap: Slot, *, sd: Slot) -> None:
    """For `report`: the weight of the other seasons in each season's level of efficiency. `sd` is that of logit
    efficiency between seasons, and its precision is set against that of the season's own trials."""
    block = trap.value
    if not isinstance(block, Rated) or not (seasons := block.seasons):
        raise trap.wrong("a trap whose population has `seasons`")
    hits, tries = block.trials
    tried = Cells(block.axes, tries > 0)
    pooled = (hits.sum(-1, keepdims=True) + HALF) / (tries.sum(-1, keepdims=True) + 1)
    weight, luck = tried.data(tries * pooled * (1 - pooled)), tried.of(block.school_cv or 0.0)
    own, spread = tried.total(weight / (1.0 + weight * luck * luck), seasons.axes), sd.node(seasons.axes)
    call.context.add(*BySeason(seasons, block.prefix).share("share_borrowed", 1.0 / (1.0 + own * spread * spread)))
