"""The plot of a run in progress: the fish so far, the fan of those to come, and the earlier years behind them."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mrlang.analysis.record import Record, interval_title
from mrlang.report.labels import as_date, dated
from mrlang.report.wording import tick

_THIS_YEAR, _GOAL, _EARLIER = "#0072B2", "#D55E00", "#999999"
# The opacity of the fan's outer band, and of its middle half.
_OUTER, _INNER = 0.15, 0.3
# Earlier years that reach beyond this many times the top of the fan run off the plot.
_HEADROOM = 2


def has_outlook(record: Record) -> bool:
    return bool(record.about.get("outlook")) and any(variable.key == "passed" for variable in record.variables)


def outlook_plot(record: Record, width: float) -> Figure:
    outlook = record.about["outlook"]
    labels, elapsed = outlook["labels"], outlook["elapsed"]
    draws = next(variable.draws for variable in record.variables if variable.key == "passed").reshape(-1, len(labels))
    figure = Figure(figsize=(width, 3.6), layout="constrained")
    panel, times = figure.subplots(), np.arange(len(labels))
    for number, passed in enumerate(outlook["earlier"].values()):
        panel.plot(times, passed, color=_EARLIER, linewidth=0.7, alpha=0.6, label=None if number else "earlier years")
    middle, today = np.median(draws, 0), max(elapsed - 1, 0)
    panel.plot(times[:elapsed], middle[:elapsed], color=_THIS_YEAR, linewidth=2.2, label=f"{outlook['year']} so far")
    panel.plot(times[today:], middle[today:], "--", color=_THIS_YEAR, linewidth=1.5, label="forecast")
    for share, opacity in {record.level: _OUTER, 0.5: _INNER}.items():
        lower, upper = np.quantile(draws, [(1 - share) / 2, (1 + share) / 2], axis=0)
        panel.fill_between(
            times, lower, upper, color=_THIS_YEAR, alpha=opacity, linewidth=0, label=interval_title(share)
        )
    for number, goal in enumerate(outlook["goals"]):
        panel.axhline(goal, color=_GOAL, linestyle=":", linewidth=1.2, label=None if number else "goal")
    panel.axvline(today, color="#222222", linewidth=0.6)
    panel.set(xlim=(0, max(len(labels) - 1, 1)), ylim=(0, _top(outlook, draws)), ylabel="fish so far")
    panel.set_xlabel("" if as_date(labels[0]) else outlook["unit"])
    ticks = [dated(label, with_year=False, short=True) for label in labels]
    panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    panel.xaxis.set_major_formatter(FuncFormatter(lambda x, _: ticks[int(x)] if 0 <= x < len(labels) else ""))
    panel.yaxis.set_major_formatter(FuncFormatter(tick))
    figure.legend(loc="outside lower center", ncols=3, frameon=False, columnspacing=1.2, handlelength=1.6)
    return figure


def _top(outlook: dict[str, Any], draws: np.ndarray) -> float:
    needed = max(np.quantile(draws[:, -1], 0.975), *outlook["goals"], 1)
    largest = max(passed[-1] for passed in outlook["earlier"].values())
    return 1.05 * max(needed, min(largest, _HEADROOM * needed))
