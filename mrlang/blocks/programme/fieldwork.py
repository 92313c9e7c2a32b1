"""A programme's counts by site, year and stratum, and which of its seasons have enough of them for a total."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.graph.axes import Axes, cell_labels

# A season needs this many fished strata, and they must usually hold this share of the site's catch.
_LEAST_STRATA, _LEAST_SHARE = 3, 0.2
_ROUNDS = 30
_TINY = 1e-9


@dataclass(frozen=True, eq=False)
class Fieldwork:
    """Arrays by site, year and stratum."""

    strata: Axes
    catch: np.ndarray  # NaN where the trap did not fish.
    released: np.ndarray
    recaptured: np.ndarray
    effort: np.ndarray  # 1 where the trap did not fish.
    length: np.ndarray  # 0 where there is no such stratum.

    @cached_property
    def names(self) -> np.ndarray:
        """Of the seasons, by site and year."""
        return np.array([" ".join(labels) for labels in cell_labels(self.strata[:2])]).reshape(self.catch.shape[:2])

    @cached_property
    def exists(self) -> np.ndarray:
        return self.length.max(2) > 0

    @cached_property
    def _usual_share_fished(self) -> np.ndarray:
        """Of a site's usual run, the share in the strata that each season fished. The usual run comes from fitting
        each catch as its season's size times its stratum's share, with every season given the same weight."""
        caught = np.nan_to_num(self.catch / self.effort)
        fished, own = ~np.isnan(self.catch), caught / (caught.sum(2, keepdims=True) + _TINY)
        # A season of a few strata, or a few fish, says little about the shape.
        weight = (np.minimum(caught.sum(2), fished.sum(2)) * (fished.sum(2) >= _LEAST_STRATA))[..., None]
        covered = np.ones_like(weight)
        for _ in range(_ROUNDS):
            usual = (weight * own * covered).sum(1, keepdims=True) / ((weight * fished).sum(1, keepdims=True) + _TINY)
            covered = (usual * fished).sum(2, keepdims=True) / (usual.sum(2, keepdims=True) + _TINY)
        return covered[..., 0]

    @cached_property
    def reasons(self) -> np.ndarray:
        """By site and year: why a season gets no estimate, or ""."""
        unit = self.strata[2].title
        units = "strata" if unit == "stratum" else f"{unit}s"
        tests = {
            f"The trap fished in fewer than {_LEAST_STRATA} {units}.": (~np.isnan(self.catch)).sum(2) < _LEAST_STRATA,
            "No fish were caught.": np.nansum(self.catch, 2) == 0,
            f"The {units} that were fished usually hold under {_LEAST_SHARE:.0%} of the run.": (
                self._usual_share_fished < _LEAST_SHARE
            ),
        }
        return np.select(list(tests.values()), list(tests), "")

    @cached_property
    def is_estimated(self) -> np.ndarray:
        return self.reasons == ""

    @cached_property
    def fished(self) -> np.ndarray:
        """In the seasons that are estimated."""
        return ~np.isnan(self.catch) & self.is_estimated[..., None]

    @cached_property
    def window(self) -> np.ndarray:
        """By site and stratum: from the earliest that any season fished to the latest."""
        ever = self.fished.max(1)
        return (ever.cumsum(1) > 0) & (ever[:, ::-1].cumsum(1) > 0)[:, ::-1]

    @cached_property
    def counted(self) -> np.ndarray:
        """The cells that the totals add up."""
        return self.window[:, None] & self.is_estimated[..., None] & (self.length > 0)
