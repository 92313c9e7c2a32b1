"""The classical estimates from two samples (Seber 1982, sections 3.1.1 and 3.2), and the population's make-up."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrlang.blocks.trap.petersen import chapman
from mrlang.errors import Notice, counted, error
from mrlang.graph.axes import Axis
from mrlang.graph.estimates import Classical

FEW = 7
# The column of the cells that each trait's strata are in.
COLUMNS = {"length": "in_class", "group": "group", "area": "marked_in"}


def _sizes(counts: pd.DataFrame, replacement: bool) -> tuple[np.ndarray, np.ndarray]:
    marked, again, new = (counts[name].to_numpy() for name in ("marked", "recaptured", "unmarked"))
    if replacement:
        size = marked * (again + new + 1) / (again + 1)
        return size, size * marked * new / ((again + 1) * (again + 2))
    unmarked, variance = chapman(marked, new, again)
    return unmarked + marked, variance


def _with_tags_lost(cells: pd.DataFrame, loss: float | None, loss_sd: float) -> tuple[float, float]:
    """The share of the marked fish that still have a tag, and its variance (Seber 1982, section 3.1.4)."""
    doubles = cells[cells.tags == 2]
    variance = loss_sd**2
    if loss is None:
        one, both = (doubles["count"][doubles.kept == kept].sum() for kept in (1, 2))
        if not one:
            return 1.0, 0.0
        if not both:
            raise error(None, "no fish came back with both its tags.", "Give `tag_loss`, or use the default method.")
        loss, variance = one / (one + 2 * both), 4 * one * both * (one + both) / (one + 2 * both) ** 4
    share = doubles.marked.sum() / cells.marked.sum()
    return 1 - (1 - share) * loss - share * loss**2, variance * (1 - share + 2 * share * loss) ** 2


def estimate(
    cells: pd.DataFrame, axes: dict[str, Axis], by: list[str], replacement: bool, loss: float | None, loss_sd: float
) -> Classical:
    """One estimate for each stratum of the traits `by`, added up. Within one, the fish seen give the make-up."""
    if "area" in by:
        cause = "Chapman's estimate cannot allow for fish that move between areas."
        raise error(None, cause, "Leave `area` out of `capture_by`, or use the default method.")
    name = "Bailey's form" if replacement else "Chapman's form"
    within = f", for each {' and '.join(axes[trait].title.replace('_', ' ') for trait in by)}" if by else ""
    result = Classical(f"{name} of the Petersen estimator{within}", headline=["total"])
    cells = cells.assign(stratum=cells.groupby([COLUMNS[trait] for trait in by] or np.zeros(len(cells))).ngroup())
    counts = cells.groupby("stratum")[["marked", "recaptured", "unmarked"]].sum()
    counts = counts[counts.any(axis=1)]
    kept, kept_variance = _with_tags_lost(cells, loss, loss_sd)
    size, variance = _sizes(counts, replacement)
    size, variance = size * kept, variance * kept**2
    reason = "" if counts.recaptured.any() else "There were no recaptures."
    result.add("total", (), size.sum(), variance.sum() + (size.sum() / kept) ** 2 * kept_variance, reason)
    if (fewest := counts.recaptured.min()) < FEW:
        where = " in one class" * bool(by)
        message = f"With {counted(int(fewest), 'recapture')}{where}, which is under {FEW}, this estimate is biased low."
        result.notices.append(Notice("few-recaptures", message, "unreliable"))
    for trait in (trait for trait in ("length", "group") if len(axes[trait]) > 1):
        seen = cells.assign(seen=cells.marked + cells.unmarked).pivot_table("seen", "stratum", COLUMNS[trait], "sum")
        seen = seen.reindex(index=counts.index, columns=list(map(str, axes[trait].labels))).fillna(0).to_numpy()
        shares = seen / seen.sum(1, keepdims=True)
        errors = shares * (1 - shares) / np.maximum(seen.sum(1, keepdims=True) - 1, 1)
        parts, whole = size @ shares, size.sum()
        # The variance of a product of independent estimates (Goodman 1960).
        spread = (size**2 - variance) @ errors + variance @ shares**2 + (parts / kept) ** 2 * kept_variance
        result.add(f"total_by_{trait}", (axes[trait],), parts, spread, reason)
        spread = (size**2 @ errors + variance @ (shares - parts / whole) ** 2) / whole**2
        result.add(f"share_by_{trait}", (axes[trait],), parts / whole, spread, reason)
        result.headline += [f"total_by_{trait}", f"share_by_{trait}"]
    return result
