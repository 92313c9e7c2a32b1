"""The plot of a rate over a range of a covariate."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from mrlang.analysis.record import interval_title
from mrlang.report import fonts
from mrlang.report.labels import kind_of, spaced
from mrlang.report.plots import COLOURS, STYLE, WIDTH

_MOST_TOGETHER, _ACROSS, _MOST_PANELS = 3, 3, 36


def prediction_plot(prediction: dict[str, Any]) -> Figure:
    """A line with its band for each of the other strata. More than a few get a panel each."""
    table, over = pd.DataFrame(prediction["rows"]).dropna(subset="estimate"), prediction["over"]
    strata = list(table.columns[: table.columns.get_loc(over)])
    titles = [", ".join(f"{name} {row[name]}" for name in strata) for row in table.to_dict("records")]
    series = list(table.groupby(pd.Series(titles, table.index), sort=False))[:_MOST_PANELS]
    is_apart, rows = len(series) > _MOST_TOGETHER, -(-len(series) // _ACROSS)
    with rc_context(STYLE | {"font.family": fonts.families("".join([over, *titles]))}):
        figure = Figure(figsize=(WIDTH, 1.6 * rows + 0.6 if is_apart else 3.4), layout="constrained")
        grid = figure.subplots(*((rows, _ACROSS) if is_apart else ()), sharey=True, squeeze=False).ravel()
        for number, (title, part) in enumerate(series):
            panel, colour = grid[number * is_apart], COLOURS[0 if is_apart else number]
            x, lower, upper = (part[name].astype(float) for name in (over, "lower", "upper"))
            panel.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
            panel.plot(x, part["estimate"], color=colour, label=title)
            panel.set_title(title if is_apart else "", fontsize=9)
        for panel in grid[len(series) :]:
            panel.set_visible(False)
        if strata and not is_apart:
            grid[0].legend(frameon=False)
        figure.supxlabel(spaced(over), fontsize=9)
        figure.supylabel(f"{kind_of(prediction['rate']).title} ({interval_title(prediction['level'])})", fontsize=9)
        if not prediction["reliable"]:
            figure.suptitle("NOT RELIABLE: do not trust this fit", color="red")
    return figure
