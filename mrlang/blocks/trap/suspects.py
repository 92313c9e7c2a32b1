"""Records that are possible but look wrong. Each notice names the strata and the remedy."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.trap.block import Trap
from mrlang.errors import listing
from mrlang.graph.axes import cell_names, time_axis
from mrlang.graph.model import TrapData
from mrlang.language.columns import locate
from mrlang.language.context import Context
from mrlang.tables.labels import show

_OUTLIER_SDS = 3.0
_JUMP_RATIO, _JUMP_FISH = 20, 500
_UNTESTED_SHARE = 0.3


def check_trap(context: Context, trap: Trap) -> None:
    _odd_trials(context, trap)
    design = trap.design
    if design.axes and design.axes[-1] is time_axis(design.axes):
        _jumps(context, trap, design)
        _untested(context, design)


def _odd_trials(context: Context, trap: Trap) -> None:
    for release in trap.observers("release"):
        released, recaptured = release.tally(trap)
        tried = released > 0
        if tried.sum() < 5:
            continue
        logits = np.log((recaptured + 0.5) / (released - recaptured + 0.5))
        middle = np.median(logits[tried])
        spread = 1.4826 * np.median(abs(logits[tried] - middle))
        noise = 1 / (recaptured + 0.5) + 1 / (released - recaptured + 0.5)
        odd = tried & (abs(logits - middle) > _OUTLIER_SDS * np.sqrt(max(spread, 0.25) ** 2 + noise))
        for row in np.flatnonzero(odd).tolist():
            name, marked = cell_names(release.axes)[row], release.slot("marked").node()
            where = f" ({locate(marked, row, '')})" if marked.origins and marked.axes == release.axes else ""
            message = f"The trial of {name}{where} recaptured {recaptured[row]:,.0f} of {released[row]:,.0f} fish "
            message += f"({recaptured[row] / released[row]:.1%}), far from the usual {1 / (1 + np.exp(-middle)):.1%}. "
            context.notice("odd-trial", message + "Check the record. If the trial failed, list it in `set_aside`.")
            context.model.suspects.append((f"{release.name}.trial.observed", name))


def _jumps(context: Context, trap: Trap, design: TrapData) -> None:
    time = design.axes[-1]
    if (time, 0) not in context.jumps or len(trap.tree.targets) > 1:
        return
    names = cell_names(design.axes)
    for series, catch in enumerate(design.catch.reshape(-1, len(time))):
        for at in np.flatnonzero(catch >= _JUMP_FISH).tolist():
            before = catch[max(0, at - 3) : at]
            if (time, at) not in context.jumps and (before > 0).sum() == 3 and catch[at] > _JUMP_RATIO * before.max():
                message = (
                    f"The catch jumps from {before[-1]:,.0f} to {catch[at]:,.0f} in {names[series * len(time) + at]}, "
                )
                advice = f"If it is one, let the curve jump too: add {show(time.labels[at - 1])} to `jumps_after`."
                context.notice("jump", f"{message}which looks like a hatchery release. {advice}")


def _untested(context: Context, design: TrapData) -> None:
    tried = design.released > 0
    outside = (tried.cumsum(-1) == 0) | (tried[..., ::-1].cumsum(-1)[..., ::-1] == 0)
    caught = np.nan_to_num(design.catch)
    if tried.any() and (share := caught[outside].sum() / max(caught.sum(), 1)) > _UNTESTED_SHARE:
        names = cell_names(design.axes)
        largest = [names[cell] for cell in np.argsort(-(caught * outside).ravel())[:3] if (caught * outside).flat[cell]]
        message = (
            f"{share:.0%} of the catch came before the first trial or after the last, "
            f"most of it in {listing(largest)}. "
        )
        context.notice(
            "untested", message + "Its efficiency is borrowed from other strata. Add a covariate, or more trials."
        )
