"""The ways in which a marked fish could be recaptured: by release, trap and lag."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.nodes import Node

# Lags keep cells of their own up to this many times the longest that was seen, and a few more.
_TIMES_LONGEST, _SPARE_LAGS = 2, 2
# The tail is gathered only where that leaves at most this share of the cells.
_WORTH_IT = 1 / 3


@dataclass(frozen=True)
class Cells:
    """In order of release. A cell covers `spans` lags from its own, at `open_lags` of which the trap was open."""

    rows: np.ndarray
    lags: np.ndarray
    traps: np.ndarray
    counts: np.ndarray
    spans: np.ndarray
    open_lags: np.ndarray

    @classmethod
    def of(cls, rows: np.ndarray, lags: np.ndarray, traps: np.ndarray, counts: np.ndarray) -> Cells:
        ones = np.ones(len(rows), dtype=int)
        return cls(rows, lags, traps, counts, ones, ones)

    @cached_property
    def axes(self) -> Axes:
        return (plain(len(self.rows)),)

    def with_tail_gathered(self, last_blank: int) -> Cells:
        """Far beyond the slowest fish that was seen, one cell takes a run of lags, each run twice as long as the last.

        Its chance of arrival is exact, and meets the trap's mean efficiency over the run. No fish was recaptured there,
        so a fit expects only a few in all such cells together, and the order of the efficiencies hardly matters.
        """
        kept = max(_TIMES_LONGEST * self.lags[self.counts > 0].max(initial=0) + _SPARE_LAGS, last_blank + 1)
        run = np.where(self.lags < kept, self.lags, kept + np.log2(np.maximum(self.lags, kept) / kept).astype(int))
        is_first = (np.diff([self.rows, self.traps, run], prepend=-1) != 0).any(0)
        first = np.flatnonzero(is_first)
        if not 0 < len(first) <= _WORTH_IT * len(run):
            return self
        last = np.append(first[1:], len(run)) - 1
        spans = self.lags[last] - self.lags[first] + 1
        return Cells(self.rows[first], self.lags[first], self.traps[first], self.counts[first], spans, last - first + 1)

    def at_recapture(self, x: Node, strata: Axes, is_open: np.ndarray | None = None) -> Node:
        """A value in the stratum of recapture, or its mean over a run. With `is_open`, it is 0 in the other strata."""
        start = self.rows + self.lags
        own = g.pick(x, strata, start, self.axes)
        if (self.spans == 1).all():
            return own
        x = g.spread(x, strata) if is_open is None else g.spread(x, strata) * g.data(is_open, strata)
        so_far = g.cumsum(x)
        later = g.take(so_far, start + self.spans - 1, self.axes) - g.take(so_far, start, self.axes)
        return (own + later) / g.data(self.spans, self.axes)

    def lag_labels(self) -> list[str]:
        return [f"lag {a}" if span == 1 else f"lags {a} to {a + span - 1}" for a, span in zip(self.lags, self.spans)]
