"""Records that are possible but look wrong. Each notice names the strata and the remedy."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from mrlang.blocks.offers import Marks
from mrlang.blocks.trap import gaps
from mrlang.blocks.trap.counts import TrapCounts, TrapData
from mrlang.blocks.trap.fieldwork import read_fieldwork
from mrlang.blocks.trap.overdispersion import overdispersion
from mrlang.errors import Notice
from mrlang.graph.axes import cell_names
from mrlang.graph.stated import Stated, Suspect
from mrlang.language.inputs.columns import locate
from mrlang.tables.labels import show

# A trial this many SDs out is odd. With more trials than the second, the limit rises so that chance finds no more.
_OUTLIER_SDS, _MANY_TRIALS = 3.3, 50
_JUMP_RATIO, _JUMP_FISH = 20, 500


def check_trap(trap: TrapCounts) -> Iterator[Stated]:
    yield from _odd_trials(trap)
    if work := read_fieldwork(trap):
        yield from _jumps(trap, trap.design)
        yield from [*gaps.untested(work), *gaps.few_trials(work, trap.design.released)]
        yield from [*gaps.few_recaptures(trap.design.recaptured), *gaps.under_way(work)]
        if trap.is_binomial:
            yield from overdispersion(work)


def _odd_trials(trap: TrapCounts) -> Iterator[Stated]:
    for release in trap.observers(Marks):
        released, recaptured = release.tally(trap)
        tried = released > 0
        if tried.sum() < 5:
            continue
        logits = np.log((recaptured + 0.5) / (released - recaptured + 0.5))
        middle = np.median(logits[tried])
        spread = 1.4826 * np.median(abs(logits[tried] - middle))
        # Binomial error is taken half way to the usual efficiency. At a trial's own, a 0 could never stand out.
        between = 1 / (1 + np.exp(-(logits + middle) / 2))
        noise = 1 / ((released + 1) * between * (1 - between))
        limit = -NormalDist().inv_cdf(NormalDist().cdf(-_OUTLIER_SDS) * min(1, _MANY_TRIALS / tried.sum()))
        odd = tried & (abs(logits - middle) > limit * np.sqrt(max(spread, 0.25) ** 2 + noise))
        for row in np.flatnonzero(odd).tolist():
            name, marked = cell_names(release.axes)[row], release.slot("marked").node()
            where = f" ({locate(marked, row, '')})" if marked.origins and marked.axes == release.axes else ""
            message = f"The trial of {name}{where} recaptured {recaptured[row]:,.0f} of {released[row]:,.0f} fish "
            message += f"({recaptured[row] / released[row]:.1%}), far from the usual {1 / (1 + np.exp(-middle)):.1%}. "
            yield Notice("odd-trial", message + "Check the record. If the trial failed, list it in `set_aside`.")
            yield Suspect(f"{release.name}.trial.observed", name)


def _jumps(trap: TrapCounts, design: TrapData) -> Iterator[Stated]:
    time = design.axes[-1]
    if (time, 0) not in trap.context.jumps or len(trap.tree.targets) > 1:
        return
    names = cell_names(design.axes)
    for series, catch in enumerate(design.catch.reshape(-1, len(time))):
        for at in np.flatnonzero(catch >= _JUMP_FISH).tolist():
            before = catch[max(0, at - 3) : at]
            if (
                (time, at) not in trap.context.jumps
                and (before > 0).sum() == 3
                and catch[at] > _JUMP_RATIO * before.max()
            ):
                message = (
                    f"The catch jumps from {before[-1]:,.0f} to {catch[at]:,.0f} in {names[series * len(time) + at]}, "
                )
                advice = f"If it is one, let the curve jump too: add {show(time.labels[at - 1])} to `jumps_after`."
                yield Notice("jump", f"{message}which looks like a hatchery release. {advice}")
