"""The plot of a test that compares distributions, such as the lengths of marked and of recaptured fish."""

from __future__ import annotations

from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

_STYLES = (("#0072B2", "-"), ("#D55E00", "--"), ("#222222", ":"))


def distributions_plot(curves: dict[str, Any], width: float) -> Figure:
    figure = Figure(figsize=(width, 3.0), layout="constrained")
    panel = figure.subplots()
    for (name, shares), (colour, style) in zip(curves["shares"].items(), _STYLES):
        panel.step(curves["at"], shares, style, where="post", color=colour, label=name)
    panel.set(xlabel=curves["title"], ylabel="share at or below it", ylim=(0, 1.02))
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure
