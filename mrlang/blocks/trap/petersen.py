"""The pooled and stratified Petersen estimators, in Chapman's form (Seber 1982, section 3.1)."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.trap.counts import TrapData
from mrlang.errors import Notice, error, listing
from mrlang.graph.estimates import Classical

_FEW = 7


def chapman(marked: np.ndarray, unmarked: np.ndarray, recaptured: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The number of unmarked animals, and its variance."""
    size = (marked + 1) * unmarked / (recaptured + 1)
    return size, size * (unmarked + recaptured + 1) * (marked - recaptured) / ((recaptured + 1) * (recaptured + 2))


def from_trap(trap: TrapData) -> Classical:
    if trap.adjustments:
        cause = f"the Petersen estimators cannot allow for {listing(trap.adjustments)}."
        raise error(None, cause, "Use the default method, `nuts`.")
    result = Classical(
        "Chapman's form of the Petersen estimator, pooled and by stratum", headline=["total", "total_with_marked"]
    )
    catch, marked = np.nan_to_num(trap.catch), trap.released.sum()
    size, variance = chapman(marked, catch.sum(), trap.recaptured.sum())
    result.add("total", (), size, variance, "" if trap.recaptured.any() else "There were no recaptures.")
    result.add(
        "total_with_marked", (), size + marked, variance, "" if trap.recaptured.any() else "There were no recaptures."
    )
    share = trap.recaptured.sum() / max(marked, 1)
    result.add("efficiency", (), share, share * (1 - share) / max(marked, 1))
    if trap.recaptured.sum() < _FEW:
        result.notices.append(
            Notice("few-recaptures", f"With under {_FEW} recaptures this estimate is biased low.", "unreliable")
        )
    if not trap.axes:
        return result
    reasons = np.where(
        np.isnan(trap.catch), "The catch is blank.", np.where(trap.recaptured > 0, "", "There were no recaptures.")
    )
    result.add("abundance", trap.axes, *chapman(trap.released, catch, trap.recaptured), reasons)
    # A stratum with no recaptures joins the next that has some, or else the last.
    informed = (trap.recaptured > 0).ravel()
    group = np.minimum(informed.cumsum() - informed, max(informed.sum() - 1, 0))
    sizes, variances = chapman(*(np.bincount(group, x.ravel()) for x in (trap.released, catch, trap.recaptured)))
    result.add(
        "stratified_total", (), sizes.sum(), variances.sum(), "" if informed.any() else "There were no recaptures."
    )
    result.headline.append("stratified_total")
    if (~informed).any():
        message = (
            f"For `stratified_total`, {(~informed).sum()} strata with no recaptures were joined to their neighbours."
        )
        result.notices.append(Notice("merged-strata", message, "note"))
    if len(trap.lags) > 1:
        message = (
            "Marked fish were recaptured in later strata, which `stratified_total` ignores. "
            "Prefer a model with travel times."
        )
        result.notices.append(Notice("merged-strata", message))
    if np.isnan(trap.catch).any():
        result.notices.append(Notice("blank-catch", "These totals leave out the strata whose catch is blank."))
    return result
