"""The block `run_series`: each year's run has a size, and a share that had passed by the day of the forecast."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NoReturn

import numpy as np

from mrlang.blocks.population.timing import USUAL_SHARES, passage_times
from mrlang.blocks.run_series import doubts
from mrlang.blocks.run_series.outlook import outlook_of
from mrlang.blocks.run_series.remainder import shares_to_come
from mrlang.blocks.run_series.trials import Trials
from mrlang.blocks.run_series.years import Years
from mrlang.errors import Notice, counted, error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis, cell_names, plain
from mrlang.graph.hints import HALF, Hint, binomial_hint
from mrlang.graph.laws import Binomial, Poisson
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Quantity, Sentence, Stated
from mrlang.language.block import lazy
from mrlang.language.statements.realise import Realised, realise
from mrlang.syntax.tree import Setting


class RunSeries(Years):
    kind = "run_series"
    slots = {
        "counts": "Several years' counts by day or week. With `released` and `recaptured`, they are catches.",
        "as_of": "The day of the forecast, as a date or as `[year, day]`. The default is that of the last count.",
        "run_size": "The prior on each year's expected total.",
        "share_passed": "The prior on the share of each year's run that had passed by that day.",
        "efficiency": "For catches: the prior on the trap's efficiency in each year and week.",
        "covariates": "Columns that say how early a run is. Each year takes its latest value by that day.",
        "preseason": "This year's pre-season forecast, or a column of them. The default is any column `preseason`.",
        "preseason_cv": "How far out such forecasts usually are.",
        "goals": "Totals whose chance of being reached is reported.",
        "passage_shares": "The shares of the run whose dates are reported.",
    }

    @lazy
    def size(self) -> Realised:
        return realise(self.required("run_size"), (self.year,), "positive")

    @lazy
    def share(self) -> Realised:
        return realise(self.required("share_passed"), (self.year,), "probability")

    @lazy
    def efficiency(self) -> Realised:
        return realise(self.required("efficiency"), (self.year, self.week), "probability")

    @lazy
    def parts(self) -> list[tuple[np.ndarray, Node]]:
        """For the days so far and for the later ones: each year's count, and the share of its fish that was counted."""
        found = []
        for days in (self.runs.is_past, ~self.runs.is_past):
            seen = g.node(1.0)
            if self.trials:
                # A hundredth of a fish each day gives a part with no catch some weights.
                weights = self.trials.by_week((self.fish + 0.01) * days) + g.SLIVER
                weights /= weights.sum(1, keepdims=True)
                seen = g.total(g.data(weights, (self.year, self.week)) * self.efficiency.value, (self.year,))
            found.append((np.rint(self.runs.fish @ days), seen))
        return found

    def state(self) -> Iterator[Stated]:
        runs, years = self.runs, (self.year,)
        (so_far, seen), (later, seen_later) = self.parts
        size, share = (g.spread(slot.value, years) for slot in (self.size, self.share))
        log_before, log_after = g.log(size) + g.log(share), g.log(size) + g.log_complement(share)
        earlier = np.arange(len(self.year) - 1)
        yield from self._observe("count so far", log_before + g.log(seen), so_far, np.arange(len(self.year)))
        yield from self._observe("later count", log_after + g.log(seen_later), later, earlier)
        passed = g.data(so_far[-1])
        if self.trials:
            yield from self._observe_trials(self.trials)
            passed += Poisson(self._this_year(log_before + g.log_complement(seen))).draw()
        yield from self._report(passed, Poisson(self._this_year(log_after)).draw())
        yield Sentence(
            f"The run of {runs.years[-1]} was forecast from its counts up to {runs.today}, and from "
            f"{counted(len(earlier), 'earlier year')} cut on the same {runs.calendar.unit}."
        )
        yield Sentence("The dates of the fish to come were predicted by a regression on those of the earlier years.")

    def _this_year(self, x: Node) -> Node:
        return g.take(x, np.array(len(self.year) - 1), ())

    def _observe(self, kind: str, log_mean: Node, counts: np.ndarray, years: np.ndarray) -> Iterator[Stated]:
        axes, names = (plain(len(years)),), cell_names((self.year,))
        law, labels = Poisson(g.take(log_mean, years, axes)), [names[year] for year in years]
        # Each year has a size and a share of its own, which fit its two counts exactly, so no check of them could fail.
        yield self.observation(
            kind, law, g.data(counts[years], axes), labels, views=(), write=_cannot_simulate, is_removable=False
        )

    def _observe_trials(self, trials: Trials) -> Iterator[Stated]:
        """Weeks with no trial stay in, with no fish, so that a new trial needs no new code."""
        axes = (self.year, self.week)
        law = Binomial.of(g.data(trials.released, axes), g.spread(self.efficiency.value, axes))
        yield self.observation("trial", law, g.data(trials.recaptured, axes), cell_names(axes), is_removable=False)

    def _report(self, so_far: Node, to_come: Node) -> Iterator[Stated]:
        runs, total = self.runs, so_far + to_come
        time = Axis(runs.calendar.unit, runs.labels, ordered=True)
        others = np.column_stack([runs.years, *self.covariates.values()])
        progress = g.log((so_far + HALF) / (to_come + HALF))
        daily = so_far * self._shares_so_far(time)
        daily += to_come * shares_to_come(self.fish[:-1], runs.elapsed, progress, others, time)
        goals = [item.number(support="positive") for item in self.slot("goals").items()]
        asked = [item.number(support="probability") for item in self.slot("passage_shares").items()]
        yield self.result("total", total, leads=True)
        yield self.result("so_far", so_far, leads=self.trials is not None)
        yield self.result("to_come", to_come, leads=True)
        chances = [self._chance(total, goal) for goal in dict.fromkeys(goals)]
        yield from (
            replace(q, leads=True) for q in (*chances, *passage_times(daily, self.prefix, asked or USUAL_SHARES))
        )
        yield self.result("passed", g.cumsum(daily))
        yield outlook_of(runs, self.fish, goals, self.trials is not None, self._replayed())

    def _shares_so_far(self, time: Axis) -> Node:
        """The share of the fish so far that passed on each day. The slivers give a year with none some shares."""
        runs = self.runs
        fish = g.data(runs.fish[-1] + g.SLIVER * (runs.is_past | (np.arange(len(time)) == 0)), (time,))
        if self.trials:
            cells = (len(self.year) - 1) * len(self.week) + self.trials.weeks
            fish = fish / g.pick(self.efficiency.value, (self.year, self.week), cells, (time,))
        return fish / g.total(fish)

    def _chance(self, total: Node, goal: float) -> Quantity:
        is_reached = g.apply("le", g.data(goal), total)
        return Quantity("chance_of_goal", is_reached, (*self.prefix, f"{goal:.10g}"), is_chance=True)

    def _replayed(self) -> tuple[str, dict[str, None]] | None:
        """The setting that moves the day, and those that hold only for this year."""
        definitions, day, forecast = self.context.outline.definitions, self.slot("as_of"), self.slot("preseason")
        if not isinstance(definitions.get(day.text), Setting):
            return None
        return day.text, {forecast.text: None} if isinstance(forecast.value, Node) else {}

    def hints(self) -> Iterator[Stated]:
        """Large counts fix an earlier year's size and share. They fix only the product for this year."""
        (so_far, seen), (later, seen_later) = self.parts
        is_earlier = np.arange(len(self.year)) < len(self.year) - 1
        odds = self._yearly(np.log((so_far + HALF) / (later + HALF))) - g.log(seen) + g.log(seen_later)
        yield self.hint(
            self.share, Hint(odds, self._yearly(is_earlier * so_far * later / np.maximum(so_far + later, 1)))
        )
        share = self.share.value
        exposure = share * seen + (1.0 - share) * seen_later * self._yearly(is_earlier)
        fish = self._yearly(so_far + later)
        yield self.hint(self.size, Hint(g.log(fish + HALF) - g.safe_log(exposure), fish))
        if self.trials:
            axes = (self.year, self.week)
            yield self.hint(self.efficiency, binomial_hint(self.trials.recaptured, self.trials.released, axes))

    def check_data(self) -> Iterator[Stated]:
        yield from doubts.doubts(self.runs, self.recent_share.known, self.covariates)
        yield from doubts.preseason_doubts(self.preseason, self.totals)
        if self.trials and not self.trials.released[-1].any():
            message = (
                f"{self.runs.years[-1]} has no trial yet, so the trap's efficiency is borrowed from earlier years."
            )
            yield Notice("borrowed-efficiency", message, "warning" if self.runs.fish[-1].any() else "note")


def _cannot_simulate(*_: object) -> NoReturn:
    cause = "a forecast models the fish before and after one day, so it cannot simulate daily counts."
    raise error(None, cause, "To test its intervals on your own earlier years, use `mrlang hindcast`.")
