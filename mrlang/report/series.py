"""Plots of a programme's series: each season's total and timing, with a panel for each site."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from mrlang.analysis.record import Record
from mrlang.report.labels import spaced
from mrlang.report.seasons import KEY, Season, seasons_of
from mrlang.report.wording import central, interval_words, tick

_OWN, _BORROWED, _NONE = "#0072B2", "#D55E00", "#555555"
# Totals are drawn on a log scale where the intervals reach this many times the typical estimate.
_TOO_TALL = 12


def series_plots(record: Record, width: float) -> dict[str, tuple[str, Callable[[], Figure]]]:
    seasons = seasons_of(record)
    plots: dict[str, tuple[str, Callable[[], Figure]]] = {}
    if seasons:
        plots[KEY] = ("Each season's total", partial(_series, record, width, _totals))
    if any(season.halfway for season in seasons):
        plots["timing_by_season"] = ("When half of each run had passed", partial(_series, record, width, _timing))
    return plots


def _series(record: Record, width: float, fill: Callable[[Record, Any, list[Season], list[str]], None]) -> Figure:
    seasons = seasons_of(record)
    sites = list(dict.fromkeys(season.site for season in seasons))
    name = list(record.about["cells"][seasons[0].name])[-1]
    years = next(strata["labels"] for strata in record.about["strata"] if strata["name"] == name)
    if all(year.isdecimal() and len(year) == len("2000") for year in years):
        # A year in which no site fished keeps its place.
        years = [str(year) for year in range(int(years[0]), int(years[-1]) + 1)]
    across = 1 if len(sites) < 4 else 2
    down = -(-len(sites) // across)
    figure = Figure(figsize=(width, 1.4 + 1.6 * down), layout="constrained")
    panels = figure.subplots(down, across, squeeze=False).ravel()
    entries: dict[str, Any] = {}
    for panel, site in zip(panels, sites):
        fill(record, panel, [season for season in seasons if season.site == site], years)
        panel.set_title(site, fontsize=9)
        panel.xaxis.set_major_locator(MaxNLocator(8 // across, integer=True))
        panel.xaxis.set_major_formatter(FuncFormatter(partial(_label_at, years, 0)))
        entries |= dict(zip(*reversed(panel.get_legend_handles_labels())))
    for panel in panels[len(sites) :]:
        panel.set_visible(False)
    figure.legend(list(entries.values()), list(entries), loc="outside lower center", ncols=3, frameon=False)
    return figure


def _label_at(labels: list[str], first: float, x: float, _position: object = None) -> str:
    return labels[round(x - first)] if 0 <= round(x - first) < len(labels) else ""


def _points(record: Record, panel: Any, cells: list[tuple[Season, dict[str, Any]]], years: list[str]) -> np.ndarray:
    """Draws each estimate with its interval, and returns their lower ends, middles and upper ends."""
    x = np.array([years.index(season.year) for season, _ in cells])
    values = np.array([[cell["lower"], central(cell), cell["upper"]] for _, cell in cells], float).reshape(-1, 3).T
    borrows = np.array([bool(season.caveats) for season, _ in cells], bool)
    usual = f"estimate, with {interval_words(record)}"
    kinds = ((~borrows, _OWN, _OWN, usual), (borrows, _BORROWED, "white", "mostly borrowed"))
    for chosen, colour, face, label in kinds:
        if chosen.any():
            panel.vlines(x[chosen], values[0, chosen], values[2, chosen], color=colour, linewidth=1.2)
            panel.plot(x[chosen], values[1, chosen], "o", color=colour, mfc=face, markersize=4, label=label)
    return values


def _totals(record: Record, panel: Any, seasons: list[Season], years: list[str]) -> None:
    known = [(s, s.total) for s in seasons if central(s.total) is not None]
    lower, middle, upper = _points(record, panel, known, years)
    if middle.size and np.nanmax(np.append(upper, middle)) > _TOO_TALL * np.median(middle) and np.nanmin(lower) > 0:
        panel.set_yscale("log")
        panel.yaxis.set_minor_formatter(NullFormatter())
    else:
        panel.set_ylim(bottom=0)
    panel.yaxis.set_major_formatter(FuncFormatter(tick))
    if refused := [years.index(season.year) for season in seasons if central(season.total) is None]:
        along_bottom = {"transform": panel.get_xaxis_transform(), "clip_on": False}
        panel.plot(refused, [0.03] * len(refused), "x", color=_NONE, markersize=4, label="no estimate", **along_bottom)


def _timing(record: Record, panel: Any, seasons: list[Season], years: list[str]) -> None:
    cells = [(season, record.estimates[season.halfway]) for season in seasons if season.halfway]
    _points(record, panel, cells, years)
    time = record.about["strata"][-1]
    if known := [cell for _, cell in cells if cell.get("median_stratum") in time["labels"]]:
        # A time runs on past New Year, where the labels start again.
        first = int(known[0]["median"]) - time["labels"].index(known[0]["median_stratum"])
        panel.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        panel.yaxis.set_major_formatter(FuncFormatter(partial(_label_at, time["labels"], first)))
        panel.set_ylabel(spaced(time["title"]))
