"""Many seasons of a run: which have enough of a catch for a total, and which strata each total covers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from mrlang.errors import Place, error, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, cell_labels
from mrlang.graph.nodes import Node
from mrlang.graph.sparse import Cells
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot

# A season needs this many fished strata, and they must usually hold this share of the site's catch.
_LEAST_STRATA, _LEAST_SHARE = 3, 0.2
_ROUNDS = 30
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Seasons:
    """The last two strata are years and time. Any before them, such as sites, are separate series."""

    noun: ClassVar[str] = "the seasons of a run"
    strata: Axes
    rate: np.ndarray  # The catch at full effort. NaN where the trap did not fish.
    length: np.ndarray  # 0 where there is no such stratum.

    def member(self, name: str, place: Place) -> Node:
        if name != "counted":
            raise error(place, f"these seasons have no part `{name}`.", "Write `counted`.")
        return g.data(np.where(self.cells.mask, 1.0, np.nan), self.strata)

    @property
    def axes(self) -> Axes:
        return self.strata[:-1]

    @cached_property
    def names(self) -> np.ndarray:
        return np.array([" ".join(labels) for labels in cell_labels(self.axes)]).reshape(self.rate.shape[:-1])

    @cached_property
    def exists(self) -> np.ndarray:
        return self.length.max(-1) > 0

    @cached_property
    def _usual_share_fished(self) -> np.ndarray:
        """Of a site's usual run, the share in the strata that each season fished. The usual run comes from fitting
        each catch as its season's size times its stratum's share, with every season given the same weight."""
        caught = np.nan_to_num(self.rate)
        fished, own = ~np.isnan(self.rate), caught / (caught.sum(-1, keepdims=True) + _TINY)
        # A season of a few strata, or a few fish, says little about the shape.
        weight = (np.minimum(caught.sum(-1), fished.sum(-1)) * (fished.sum(-1) >= _LEAST_STRATA))[..., None]
        covered = np.ones_like(weight)
        for _ in range(_ROUNDS):
            usual = (weight * own * covered).sum(-2, keepdims=True) / ((weight * fished).sum(-2, keepdims=True) + _TINY)
            covered = (usual * fished).sum(-1, keepdims=True) / (usual.sum(-1, keepdims=True) + _TINY)
        return covered[..., 0]

    @cached_property
    def reasons(self) -> np.ndarray:
        """By season: why it gets no estimate, or ""."""
        unit = self.strata[-1].title
        units = "strata" if unit == "stratum" else f"{unit}s"
        tests = {
            f"The trap fished in fewer than {_LEAST_STRATA} {units}.": (~np.isnan(self.rate)).sum(-1) < _LEAST_STRATA,
            "No fish were caught.": np.nansum(self.rate, -1) == 0,
            f"The {units} that were fished usually hold under {_LEAST_SHARE:.0%} of the run.": (
                self._usual_share_fished < _LEAST_SHARE
            ),
        }
        return np.select(list(tests.values()), list(tests), "")

    @cached_property
    def is_estimated(self) -> np.ndarray:
        return self.reasons == ""

    @cached_property
    def cells(self) -> Cells:
        """Those that the totals add up: from the earliest that any season of the site fished to the latest."""
        ever = (~np.isnan(self.rate) & self.is_estimated[..., None]).max(-2, keepdims=True)
        window = (ever.cumsum(-1) > 0) & (ever[..., ::-1].cumsum(-1) > 0)[..., ::-1]
        return Cells(self.strata, window & self.is_estimated[..., None] & (self.length > 0))


@builtin("function", optional="effort length")
def seasons_fished(_call: Call, catch: Slot, *, effort: Slot, length: Slot) -> Seasons:
    """For a population's `seasons`, from a catch whose last two strata are years and time. Every season of a site
    covers the same strata, from the earliest that it fished to the latest, and one with too little catch gets no
    total. `length` is in whole strata, and is blank or 0 where there was no such stratum. `.counted` is 1 in the
    strata of the totals, and blank in the rest."""
    caught = catch.counts()
    strata = caught.axes
    if len(strata) < 2 or not strata[-1].ordered:
        raise catch.fault("seasons need years and strata in time.", "Declare the years first, and then the weeks.")
    shares, lengths = (
        g.values_on(x.check_support(x.known(strata), "amount", blanks=True) if x else g.data(1.0), strata)
        for x in (effort, length)
    )
    is_idle = ~(shares > 0) | ~(lengths > 0)
    cause = "{} fish were caught with no effort"
    catch.require(caught, is_idle & (caught.known > 0), cause, "Correct the effort or the length.")
    seasons = Seasons(strata, caught.known / np.where(is_idle, np.nan, shares), np.nan_to_num(lengths))
    if not seasons.is_estimated.any():
        why = listing(dict.fromkeys(seasons.reasons[seasons.exists]))
        raise catch.fault("no season has enough data for a total.", why)
    return seasons
