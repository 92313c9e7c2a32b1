"""Choose the tests that a block's data allow, and hold what they find against what its model allows for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mrlang.blocks.histories.counting import Counting, Statistics
from mrlang.blocks.histories.fit_tests import closed_population, open_population
from mrlang.blocks.histories.fit_tests import troubles as t
from mrlang.blocks.histories.fit_tests.open_population import Parts, not_sampled
from mrlang.blocks.histories.fit_tests.totals import add_up
from mrlang.blocks.histories.following import Following
from mrlang.blocks.histories.rates import HasRates
from mrlang.graph import arrays as g
from mrlang.graph.lives.design import NOTHING, Records, distinct
from mrlang.graph.lives.fixed import fixed_cells
from mrlang.graph.nodes import Map
from mrlang.graph.troubles import Finding, FitTests
from mrlang.tables.layouts.captures import read_m_array
from mrlang.tables.layouts.sightings import NOT_CAUGHT, NOT_SAMPLED

# To see whether covariates account for a failure, the animals are split into about this many classes by them.
_COVARIATE_CLASSES = 10
_NEEDS_HISTORIES = "To allow for it, give each animal's capture history in place of the counts."


def fit_tests(block: HasRates, seen: Following | Counting) -> FitTests:
    states = _states_told(block)
    # To be empty, or to have left for good while the dead are still found, is no trouble that a test could show.
    has_unseen = len(block.design.roles.state) > max(states.max(), 1) and block.given != NOTHING
    has_unseen &= block.rates.recovery is None
    allowed = t.allowed_by(block.design, block.rates, block.replaced is not None, has_unseen)
    time, group, axes = block.axes[0], block.axes[3], block.rates.varies_by("capture")
    is_removal = seen.is_removal if isinstance(seen, Following) else not seen.tallied.counts.released.any()
    allowed += [t.FALLING] * (is_removal and t.falls_by_itself(block.rates.capture, time))
    measured = [group.title] * (group in axes and len(group) > 1)
    measured += block.animals.covariates if block.is_by_animal else ()
    return FitTests(block.name, t.in_words(allowed), tuple(measured), partial(_run, block, seen, allowed))


def _states_told(block: HasRates) -> np.ndarray:
    """For each code from 1, the state that it tells, counted from 1, or 0 if more than one state can give it."""
    recorded, roles = block.rates.recorded, block.design.roles
    if recorded is None:
        return np.ones(1, int)
    if isinstance(recorded, Map) and recorded.function == "div":
        # Shares are weights over their total, and only the weights show which are fixed at 0.
        recorded = recorded.args[0]
    axes = (roles.code, roles.state, *(x for x in recorded.axes if x not in (roles.code, roles.state)))
    can = g.values_on(g.data(fixed_cells(recorded) != 0, recorded.axes), axes).reshape(*map(len, axes[:2]), -1).any(2)
    return np.unique(np.append(0, (can.argmax(1) + 1) * (can.sum(1) == 1)), return_inverse=True)[1][1:]


@dataclass(frozen=True)
class _Histories:
    """The live captures, by state. One whose state was not told counts as a miss, which only lowers capture."""

    block: HasRates
    records: Records
    states: int

    @classmethod
    def of(cls, block: HasRates, records: Records) -> _Histories:
        states = _states_told(block)
        told = np.ones(len(block.animals.found.codes), int)
        told[: len(states)] = states if states.any() and block.is_open and block.period is None else 1
        if block.animals.dead_code > 0:
            told[-1] = NOT_CAUGHT
        seen = np.where(records.caught, told[np.maximum(records.seen, 1) - 1], NOT_SAMPLED * not_sampled(records))
        is_last_kept = seen[np.arange(len(seen)), records.last] > 0
        live = replace(records, seen=seen.astype(np.int8), lost=records.lost & is_last_kept, died=records.died & False)
        return cls(block, live.rows(live.caught.any(1) & (live.count > 0)), int(told.max()))

    def parts(self, with_response: bool = False) -> Parts:
        block, records, periods = self.block, self.records, self.block.design.periods
        if not len(records.count):
            return
        if block.is_open and (block.period is None or _states_told(block).max() <= 1):
            by_step = records if block.period is None else _by_period(records, periods)
            yield from open_population.of_histories(by_step, len(block.design.roles.age), self.states)
        if block.period is not None or not block.is_open:
            yield from closed_population.of_histories(records, periods, with_response)

    def by_covariates(self) -> _Histories:
        """With animals in one group only if their covariates are alike."""
        records, columns = self.records, self.block.animals.covariates.values()
        cuts = np.linspace(0, 1, max(2, round(_COVARIATE_CLASSES ** (1 / len(columns)))) + 1)[1:-1]
        values = [x[records.animal] for x in columns]
        classes = [np.searchsorted(np.quantile(x, cuts), x, side) for x in values for side in ("left", "right")]
        return replace(self, records=replace(records, group=distinct([records.group, *classes])[1]))


def _by_period(records: Records, periods: np.ndarray) -> Records:
    """Animals that were sampled on different occasions of a period are tested apart."""
    starts, dots = np.flatnonzero(np.diff(periods, prepend=-1)), records.seen == NOT_SAMPLED
    group = distinct([records.group, *np.packbits(dots, 1).T])[1]
    return replace(records, seen=np.maximum.reduceat(records.seen, starts, 1), group=group)


def _run(block: HasRates, seen: Following | Counting, allowed: list[str]) -> tuple[list[dict[str, Any]], list[Finding]]:
    # Each of these tests again, in a way that one of the model's troubles cannot fail.
    retests: dict[str, Callable[[], Parts]] = {}
    if isinstance(seen, Following) and block.sees_all and (seen.records.seen == NOT_SAMPLED).any():
        # Such gaps come only before a death, and would pass for a sign of transients.
        return [], []
    if isinstance(seen, Following) and block.given != NOTHING:
        histories = _Histories.of(block, seen.records)
        tests = add_up(histories.parts())
        responds = t.LASTING_RESPONSE in allowed
        if responds:
            retests[t.LASTING_RESPONSE] = partial(histories.parts, with_response=True)
        if block.animals.covariates:
            retests[t.COVARIATES] = lambda: histories.by_covariates().parts(responds)
    elif isinstance(seen, Counting) and isinstance(counts := seen.counts, Statistics):
        recaptures = read_m_array(counts.table, len(counts.axes[2]), not counts.axes[0].is_placeholder)
        tests = add_up(open_population.of_m_array(recaptures)) if recaptures is not None else []
    else:
        return [], []
    failed = [test for test in tests if not test["passed"]]
    failed = [test for test in failed if test["name"] != "overall"] or failed
    still = {
        cause: {t.sign_of(test) for test in add_up(parts()) if not test["passed"]}
        for cause, parts in retests.items()
        if failed
    }
    findings = []
    for test in failed:
        words, *causes = t.SIGNS[sign := t.sign_of(test)]
        ruled_out = [cause for cause in still if sign in still[cause]]
        explained = [x for x in causes if x in allowed and x not in ruled_out]
        explained += [t.COVARIATES] * (t.COVARIATES in still and t.COVARIATES not in ruled_out and not explained)
        unmet = [x for x in causes if x not in allowed]
        # Counts cannot carry any of the settings.
        advice = t.advice(causes, allowed, block.context.settings) if isinstance(seen, Following) else _NEEDS_HISTORIES
        advice = "" if causes[0] in explained or t.COVARIATES in explained else advice
        findings.append(Finding(test["name"], words, t.in_words(unmet), t.in_words(explained), advice))
    return tests, findings
