"""What a season's field work did not cover: strata and flows with no trial, and the ends of the run."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mrlang.blocks.trap.fieldwork import Fieldwork
from mrlang.errors import Notice, listing

# Shares of the catch above which there is a warning. The second is lower, since floods hide their fish from the trap.
_UNTESTED_SHARE, _UNTESTED_FLOW_SHARE = 0.3, 0.1
_OTHER_FLOWS = "at flows outside those of the trials"
# A flow counts as tested within this much, on the log scale, of a trial's.
_FLOW_MARGIN = 0.1
# A daily trial speaks for the week around it.
_DAYS_EITHER_SIDE = 3
_FEW_TRIALS, _FEW_RECAPTURES = 2, 10
# The run is under way where the catch is above this share of its peak, and is more than a few fish.
_UNDER_WAY_SHARE, _UNDER_WAY_FISH = 0.25, 5
# An end of the season is a twentieth of it, and the peak is three times as long.
_END_SHARE, _PEAK_LENGTH = 0.05, 3
_LEAST_STRATA = 5


def _largest(work: Fieldwork, cells: np.ndarray) -> str:
    """The names of the few cells that hold the most catch."""
    caught = (np.nan_to_num(work.catch) * cells).ravel()
    return listing(work.names[cell] for cell in np.argsort(-caught)[:3] if caught[cell])


def _remedy(work: Fieldwork) -> str:
    if work.are_years:
        return "Say so in your report."
    if work.flow_on_efficiency and work.flow_on_run:
        return "The model allows for flow, but only trials can confirm it there. Say so in your report."
    if work.log_flow is not None:
        return (
            "If fish moved on high flows, the total is too low. "
            "Use `smolt_run`, which lets flow change both the run and the efficiency."
        )
    if work.drifts:
        return "If there were floods then, the total may be too low: add a column `flow`. Say so in your report."
    return "`smolt_run` allows for drift, and for floods if the table has a column `flow`. Say so in your report."


def untested(work: Fieldwork) -> list[Notice]:
    tried = (work.passing >= 0.5) | work.known
    caught = np.nan_to_num(work.catch)
    if not tried.any() or not caught.any():
        return []
    reach = _DAYS_EITHER_SIDE if work.are_days else 0
    far = "over three days from any trial" if reach else "in strata with no trial"
    gaps = {far: (~_within(tried, reach), _UNTESTED_SHARE)}
    # A drifting efficiency is followed across a gap, but not far past the first trial or the last.
    is_beyond = ~_within(_between(tried), reach + 1)
    is_allowed = {far: work.drifts and caught[is_beyond].sum() <= _UNTESTED_SHARE * caught.sum()}
    if work.log_flow is not None and (flows := work.log_flow[tried & ~np.isnan(work.log_flow)]).size:
        outside = (work.log_flow > flows.max() + _FLOW_MARGIN) | (work.log_flow < flows.min() - _FLOW_MARGIN)
        gaps[_OTHER_FLOWS] = (outside, _UNTESTED_FLOW_SHARE)
        is_allowed[_OTHER_FLOWS] = work.flow_on_efficiency and work.flow_on_run
    found = {
        where: f"{share:.0%} of the catch came {where}, most of it in {_largest(work, cells)}."
        for where, (cells, limit) in gaps.items()
        if (share := caught[cells].sum() / caught.sum()) > limit
    }
    if not found:
        return []
    message = f"{' '.join(found.values())} Its efficiency is borrowed from other strata. {_remedy(work)}"
    return [Notice("untested", message, "note" if all(is_allowed[where] for where in found) else "warning")]


def _within(marked: np.ndarray, reach: int) -> np.ndarray:
    return sliding_window_view(np.pad(marked, ((0, 0), (reach, reach))), 2 * reach + 1, axis=1).sum(2) > 0


def _between(marked: np.ndarray) -> np.ndarray:
    """From the first that is marked in each row to the last."""
    return (marked.cumsum(1) > 0) & (marked[:, ::-1].cumsum(1) > 0)[:, ::-1]


def few_trials(work: Fieldwork, released: np.ndarray) -> list[Notice]:
    count = np.count_nonzero(released)
    if not 0 < count <= _FEW_TRIALS or work.known.any() or np.count_nonzero(work.catch > 0) < _LEAST_STRATA:
        return []
    message = (
        f"There {'is only one trial' if count == 1 else f'are only {count} trials'}, so the data cannot show how much "
        "efficiency varies, and the width of the interval rests on what the model assumes. "
    )
    advice = "" if work.drifts else "`smolt_run` assumes as much variation as is usual in rivers. "
    return [Notice("few-trials", f"{message}{advice}Say so in your report.", "note" if work.drifts else "warning")]


def few_recaptures(recaptured: np.ndarray) -> list[Notice]:
    """A season that happens to recapture few is the one whose total is most often too high."""
    if not 0 < (count := int(recaptured.sum())) < _FEW_RECAPTURES:
        return []
    message = (
        f"The trials recaptured only {count} fish in all, so one more or fewer would change the total by about "
        f"{1 / count:.0%}. Report the interval, and not the total alone."
    )
    return [Notice("small-trials", message)]


def under_way(work: Fieldwork) -> list[Notice]:
    """An end with a blank catch is estimated, so only an end that was fished leaves fish out."""
    count = len(work.time)
    if work.are_years or work.time.is_of_places or count < _LEAST_STRATA:
        return []
    length = max(1, int(_END_SHARE * count))
    ends: dict[str, list[str]] = {"started": [], "stopped": []}
    for row, rate in enumerate(work.catch_rate):
        fished = rate[~np.isnan(rate) & work.present[row]]
        if len(fished) < _LEAST_STRATA:
            continue
        first, last = np.flatnonzero(work.present[row])[[0, -1]]
        peak = sliding_window_view(fished, min(_PEAK_LENGTH * length, len(fished))).mean(1).max()
        for event, cell, part in (("started", first, fished[:length]), ("stopped", last, fished[-length:])):
            if not np.isnan(rate[cell]) and part.sum() >= _UNDER_WAY_FISH and part.mean() > _UNDER_WAY_SHARE * peak:
                ends[event].append(f"{work.names[row * count + cell]} ({part.mean() / peak:.0%} of its peak)")
    settings = {"started": "strata_before", "stopped": "strata_after"}
    return [
        Notice(
            "run-under-way",
            f"The trap {event} with the run under way: the catch was high in {listing(where, 4)}. The total leaves out "
            f"the fish that passed {'earlier' if event == 'started' else 'later'}. Report it as part of the run, or "
            f"estimate the rest with the setting `{settings[event]}` of a stratified model such as `smolt_run`.",
        )
        for event, where in ends.items()
        if where
    ]
