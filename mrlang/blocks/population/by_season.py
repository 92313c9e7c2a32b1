"""What is reported of each season of a population that has many, and what is said of those that rest on little."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrlang.blocks.population.seasons import Seasons
from mrlang.errors import Notice, counted, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_labels
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Alarm, Quantity, Stated

_MOSTLY = 0.5
_MOST_NAMED = 12
# By the result that gives each season's share: the notice's code, and its words.
_BORROWING = {
    "share_borrowed": (
        "borrowed",
        "The efficiency is mostly borrowed from other seasons in {} with few trials or none: {}. Each total holds if "
        "the trap fished as it did in the others.",
    ),
    "share_unfished": (
        "unfished",
        "Most of the run is put in strata that were not fished in {}: {}. That part is borrowed from the shape of the "
        "site's other runs.",
    ),
}


class _Totals(Quantity):
    """Later stages take the key `total` for one number, and separate runs have no such sum."""

    @property
    def key(self) -> str:
        return "_".join(("total_by_season", *self.prefix))


@dataclass(frozen=True)
class BySeason:
    seasons: Seasons
    prefix: tuple[str, ...]

    def summed(self, x: Node) -> Node:
        cells = self.seasons.cells
        return cells.total(cells.of(x), self.seasons.axes)

    def totals(self, total: Node) -> Quantity:
        seasons = self.seasons
        return _Totals("total", total, self.prefix, seasons.reasons.ravel(), ~seasons.exists.ravel(), leads=True)

    def beside_totals(self, quantity: Quantity) -> Quantity:
        """A season with no total has no other rows."""
        hidden = ~self.seasons.is_estimated.ravel()
        return replace(quantity, reasons=np.full(hidden.size, ""), hidden=hidden)

    def share(self, name: str, x: Node) -> Iterator[Stated]:
        """A share of each season that is borrowed, with its warning."""
        seasons, (code, words) = self.seasons, _BORROWING[name]

        def notice(shares: np.ndarray) -> Notice:
            names = seasons.names[shares.reshape(seasons.names.shape) > _MOSTLY].tolist()
            message = words.format(counted(len(names), "season"), listing(names, _MOST_NAMED))
            return Notice(code, f"{message} Mark them in your report: `{name}` gives each season's share.")

        x = g.spread(x, seasons.axes)
        yield self.beside_totals(Quantity(name, x, self.prefix))
        yield Alarm(x * g.data(seasons.is_estimated, seasons.axes), _MOSTLY, notice, _medians)

    def by_stratum(self, name: str, x: Node) -> Iterator[Quantity]:
        """A table for each site, of its own years and strata."""
        seasons, (*sites, years, time) = self.seasons, self.seasons.strata
        values, has_fish = g.spread(seasons.cells.of(x), seasons.cells.axes), seasons.cells.mask
        has_fish = has_fish.reshape(-1, len(years), len(time))
        for labels, own, place in zip(cell_labels(tuple(sites)), has_fish, has_fish.cumsum().reshape(has_fish.shape)):
            if own.any():
                kept = np.flatnonzero(own.any(1)), np.flatnonzero(own.any(0))
                axes = tuple(
                    replace(a, labels=[a.labels[i] for i in at.tolist()]) for a, at in zip((years, time), kept)
                )
                table, hidden = g.take(values, np.maximum(place[np.ix_(*kept)] - 1, 0), axes), ~own[np.ix_(*kept)]
                yield Quantity(name, table, (*self.prefix, *labels), np.full(hidden.size, ""), hidden.ravel())


def _medians(draws: np.ndarray) -> np.ndarray:
    return np.median(draws, axis=0)
