"""Do the trials vary more than the efficiency does?

A model with an effect for each stratum can match any trial, so replicating from its fit finds nothing. But a real
change in efficiency moves the unmarked catch too, while the luck of a few schools does not. So the log catch is
regressed on the trials' log efficiency, beside a smooth run. Binomial error alone would flatten that slope to the
share of the trials' variance that is real, and a slope well below that is overdispersion.
"""

from __future__ import annotations

import numpy as np

from mrlang.blocks.trap.fieldwork import Fieldwork
from mrlang.errors import Notice

_LEAST_TRIALS = 8
# In standard errors. It was set on simulated seasons, so that about 2% of clean ones warn.
_TOO_FLAT = 2.5
# And as a share of the slope that is due. Thousands of trials would otherwise show up the roughness of this method.
_MATTERS = 0.25
# A stratum whose catch is this share of the mean gets half weight.
_SMALL_CATCH = 0.3
# The smooth run is a polynomial with a degree for each few trials, between these bounds.
_TRIALS_PER_DEGREE, _DEGREES = 6, (2, 8)


def overdispersion(work: Fieldwork) -> list[Notice]:
    if work.are_years:
        return []
    seasons = [sums for row in range(len(work.catch)) if (sums := _sums(work, row)) is not None]
    if not seasons:
        return []
    trials, cross, catches, binomial, freedom = np.sum(seasons, axis=0)
    if trials <= binomial:
        return []
    slope, real = cross / trials, 1 - binomial / trials
    variance = max(catches - slope * cross, 0) / trials / (freedom - 1) + 2 * (1 - real) ** 2 / (freedom - 1)
    if real - slope < max(_TOO_FLAT * np.sqrt(variance), _MATTERS * real):
        return []
    message = (
        f"The trials' recapture rates vary {trials / binomial:.1f} times as much as chance allows, and the "
        "unmarked catch does not rise and fall with them. Fish may travel in schools, or move most when the trap "
        "catches least, so the total may be off and its interval too narrow. `smolt_run` allows for both."
    )
    return [Notice("overdispersed", message)]


def _sums(work: Fieldwork, row: int) -> tuple[float, float, float, float, int] | None:
    """One season's weighted sums of squares and products about a smooth run, and their degrees of freedom."""
    flow = work.log_flow[row] if work.log_flow is not None and work.flow_on_efficiency else None
    usable = (work.passing[row] >= 1) & ~np.isnan(work.catch_rate[row]) & (True if flow is None else ~np.isnan(flow))
    passing, recaptured, catch = (x[row, usable] for x in (work.passing, work.recaptured, work.catch_rate))
    if usable.sum() < _LEAST_TRIALS or not recaptured.any() or not catch.any():
        return None
    time = np.flatnonzero(usable)
    degree = int(np.clip(len(time) // _TRIALS_PER_DEGREE, *_DEGREES))
    smooth = np.polynomial.legendre.legvander(2 * (time - time[0]) / np.ptp(time) - 1, degree)
    smooth = smooth if flow is None else np.column_stack([smooth, flow[usable]])
    weight = 1 / (1 + _SMALL_CATCH * catch.mean() / (catch + 0.5))
    basis = np.linalg.qr(smooth * np.sqrt(weight)[:, None])[0]

    def residual(values: np.ndarray) -> np.ndarray:
        weighted = values * np.sqrt(weight)
        return weighted - basis @ (basis.T @ weighted)

    trial, unmarked = residual(np.log((recaptured + 0.5) / (passing + 0.5))), residual(np.log(catch + 0.5))
    chance = 1 / (passing * recaptured.sum() / passing.sum() + 0.5) - 1 / (passing + 0.5)
    binomial = (chance * weight * (1 - (basis**2).sum(1))).sum()
    return trial @ trial, trial @ unmarked, unmarked @ unmarked, binomial, len(time) - smooth.shape[1]
