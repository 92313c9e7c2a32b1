"""The plots that suit a result. They are built without pyplot, so they need no display and leave no state."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter, PercentFormatter

from mrlang.analysis.record import Record, Variable
from mrlang.report import fonts
from mrlang.report.distributions import distributions_plot
from mrlang.report.labels import Labels, as_date, dated, spaced
from mrlang.report.maps import map_plot
from mrlang.report.outlook import has_outlook, outlook_plot
from mrlang.report.seasons import KEY
from mrlang.report.series import series_plots
from mrlang.report.wording import central, interval_words, tick
from mrlang.tables.labels import show

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")
# Users' labels are text, even if they hold `$`.
STYLE: Any = {
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "font.size": 9,
    "svg.hashsalt": "mrlang",
    # The reader's browser draws the letters, so it does not matter which fonts the author has.
    "svg.fonttype": "none",
}
# The results that get a plot by stratum, in the report's order.
_PLOTTED = (
    *("abundance", "efficiency", "travel_time", "survival", "capture", "recruitment"),
    *("entry", "detection", "survival_to", "share", "total_by"),
)
# In inches. A wider plot has letters too small to read once it is shrunk to a phone. This many fit across it.
WIDTH, _LETTERS_ACROSS = 5.8, 76
_SHARES = ("efficiency", "survival", "capture", "share", "entry", "detection", "survival_to")
_MOST_SERIES, _MOST_BARS, _MOST_CELLS, _BINS = 7, 20, 500, 50
# A programme with more seasons than this gets no panel for each of them.
_MOST_SEASONS = 60


def available(record: Record) -> dict[str, tuple[str, Callable[[], Figure]]]:
    """Each plot's title and maker, by name."""
    plots, labels = series_plots(record, WIDTH), Labels(record)
    for name, chart in (charts := record.about.get("charts", {})).items():
        aside = f" ({name})" * (len(charts) > 1)
        plots[f"map{aside}"] = (f"Traps, captures and density{aside}", partial(map_plot, chart, WIDTH))
    if has_outlook(record):
        plots["outlook"] = ("The run so far, and what is to come", partial(outlook_plot, record, WIDTH))
    for kind in _PLOTTED if len(record.family(KEY)) <= _MOST_SEASONS else ():
        for key in (key for key in record.about["rows"] if key != KEY):
            rows, stem = record.family(key), key.partition("[")[0]
            if (stem == kind or "_by_" in key and stem.partition("_by_")[0] + "_by" == kind) and sum(
                central(c) is not None for c in rows.values()
            ) > 1:
                owner, title = key.partition("[")[2].partition("]")[0], labels.kind(next(iter(rows))).title
                # A result of the study's own need not be a chance because it has the name of one.
                is_usual = not labels.is_own(key) or all(0 <= (central(c) or 0) <= 1 for c in rows.values())
                plots[key] = (title + f" ({owner})" * bool(owner), partial(_strata, record, key, kind * is_usual))
        for variable in (
            record.variables
            if kind == "abundance" and any(key.startswith("passage") for key in record.about["rows"])
            else []
        ):
            if variable.key.startswith("abundance") and len(variable.strata) == 1:
                owner = variable.key.removeprefix("abundance")
                plots[f"timing{owner}"] = (
                    "Run timing" + f" ({owner[1:-1]})" * bool(owner),
                    partial(_timing, record, variable),
                )
    for key in record.about["headline"]:
        if key not in plots and _has_own_strata(record, key):
            plots[key] = (labels.family(key), partial(_strata, record, key, ""))
    for curves in (test["curves"] for test in record.summary["tests"] if "curves" in test):
        plots[curves["title"]] = (f"Each sample's {curves['title']}s", partial(distributions_plot, curves, WIDTH))
    for name, values in record.about.get("fitted", {}).items():
        plots[f"fit of {name}"] = (f"Observed against fitted: {name}", partial(_against_fitted, values))
    for variable in record.variables:
        if (
            variable.key in record.about["headline"]
            and not variable.strata
            and not variable.key.startswith(("passage", "chance_of_goal["))
            and np.isfinite(variable.draws).all()
        ):
            title = f"{labels.family(variable.key)}: how likely each value is"
            plots[variable.key] = (title, partial(_density, record, variable))
    return plots


def _has_own_strata(record: Record, key: str) -> bool:
    """Whether a result of the study's own is a table that a plot can show."""
    rows, known = record.family(key), {strata["name"] for strata in record.about["strata"]}
    if not 1 < sum(central(cell) is not None for cell in rows.values()) <= _MOST_CELLS:
        return False
    first = next(iter(rows))
    return "median_stratum" not in rows[first] and set(record.about["cells"][first]) <= known


def _against_fitted(values: dict[str, list[float]]) -> Figure:
    observed, lower, middle, upper = (np.array(values[key]) for key in ("observed", "lower", "median", "upper"))
    figure = Figure(figsize=(WIDTH, 2.9), layout="constrained")
    panel, order = figure.subplots(), np.argsort(middle)
    panel.vlines(middle, lower, upper, color=COLOURS[0], alpha=0.3, label="what the model gives, 95% of the time")
    panel.plot(middle[order], middle[order], color=COLOURS[0], linewidth=1)
    panel.plot(middle, observed, "x", color="#222222", markersize=4, label="observed")
    panel.set(xlabel="fitted", ylabel="observed")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_major_formatter(FuncFormatter(tick))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw(record: Record, name: str) -> Figure:
    title, make = available(record)[name]
    words = [title, *(word for strata in record.about["strata"] for word in (strata["title"], *strata["labels"]))]
    with rc_context(STYLE | {"font.family": fonts.families("".join(words))}):
        figure = make()
        figure.suptitle(title, x=0.01, ha="left", fontweight="bold")
    return figure


def image(figure: Figure, form: str, dpi: int = 130) -> bytes:
    out = io.BytesIO()
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(out, format=form, dpi=dpi, metadata={"Date": None, "Creator": None} if form == "svg" else None)
    # A control character in a label would make the whole picture unreadable as XML.
    return re.sub(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", b" ", out.getvalue()) if form == "svg" else out.getvalue()


def _label_strata(panel: Any, strata: dict[str, Any]) -> None:
    years = list(dict.fromkeys(date.year for date in map(as_date, strata["labels"]) if date))
    in_one_season = bool(years) and max(years) - min(years) < 2
    labels = [dated(label, with_year=not in_one_season, short=True) for label in strata["labels"]]
    room = max(3, int(panel.get_position().width * _LETTERS_ACROSS / (max(map(len, labels)) + 3)))
    step = -(-len(labels) // room) if strata["ordered"] else 1
    # A forecast comes last. Left unnamed, it would pass for the next year.
    ticks = range((len(labels) - 1) % step if strata["forecast"] else 0, len(labels), step)
    slanted = len(ticks) > room
    panel.set_xticks(
        ticks, [labels[i] for i in ticks], parse_math=False, rotation=25 * slanted, ha="right" if slanted else "center"
    )
    panel.set_xlabel(" to ".join(map(str, years)) if in_one_season else spaced(strata["title"]))


def _strata(record: Record, key: str, kind: str) -> Figure:
    rows, cells, known = record.family(key), record.about["cells"], {s["name"]: s for s in record.about["strata"]}
    names = list(cells[next(iter(rows))])
    ordered = [name for name in names if known[name]["ordered"]] or names
    # An open population lists its occasions first. A run lists its time last.
    along = known[
        ordered[0]
        if kind in ("survival", "capture", "recruitment") or "survival" in record.about["rows"]
        else ordered[-1]
    ]
    place = {label: i for i, label in enumerate(along["labels"])}
    series: dict[str, np.ndarray] = {}
    labels = Labels(record)
    for name, cell in rows.items():
        title = ", ".join(labels.stratum(n, label) for n, label in cells[name].items() if n != along["name"])
        values = series.setdefault(title, np.full((4, len(place)), np.nan))
        values[:, place[cells[name][along["name"]]]] = np.array(
            [cell["lower"], central(cell), cell["upper"], record.about["simple"].get(name)], dtype=float
        )
    series = {title: values for title, values in series.items() if np.isfinite(values[1]).any()}
    apart = len(series) > _MOST_SERIES
    figure = Figure(figsize=(WIDTH, 1.5 * -(-len(series) // 3) + 0.5 if apart else 3.1), layout="constrained")
    panels = (
        figure.subplots(-(-len(series) // 3), 3, sharey=True, squeeze=False).ravel()
        if apart
        else [figure.subplots()] * len(series)
    )
    seasonal = any(name.startswith("passage") for name in record.about["rows"]) or kind == "share"
    is_curve = key == "survival_to" and along["name"] == "time"
    for values in series.values() if is_curve else ():
        values[:3, 0] = 1
    banded = along["ordered"] and (seasonal or is_curve or len(place) > _MOST_BARS)
    handles = []
    for i, (panel, (title, (lower, middle, upper, simple))) in enumerate(zip(panels, series.items())):
        colour, x = (
            COLOURS[0 if apart else i],
            np.arange(len(place)) + (0 if banded or apart else 0.16 * (i - (len(series) - 1) / 2)),
        )
        if banded:
            panel.fill_between(x, lower, upper, color=colour, alpha=0.2, linewidth=0)
        else:
            panel.vlines(x, lower, upper, color=colour, linewidth=1.5)
        handles.append(
            (
                panel.plot(x, middle, "-" if banded else "o", color=colour, markersize=4)[0],
                title or f"estimate, with {interval_words(record)}",
            )
        )
        dots = panel.plot(x, simple, "x", color=colour if len(series) > 1 and not apart else "#222222", markersize=4)[0]
        if apart:
            panel.set_title(title, fontsize=9)
        _label_strata(panel, along)
    for panel in panels[len(series) :]:
        panel.set_visible(False)
    middles = np.concatenate([values[1] for values in series.values()])
    panel = panels[0]
    if kind == "abundance" and banded and np.nanmax(middles) > 30 * max(np.nanquantile(middles, 0.25), 1):
        panel.set_yscale("symlog", linthresh=10)
        panel.set_ylim(bottom=np.nanmin([values[0] for values in series.values()]) * 0.7)
        panel.yaxis.set_minor_formatter(NullFormatter())
    elif kind != "recruitment" and not any((values[0] < 0).any() for values in series.values()):
        panel.set_ylim(bottom=0)
    panel.yaxis.set_major_formatter(PercentFormatter(1) if kind in _SHARES else FuncFormatter(tick))
    handles += [(dots, "from each stratum's own data")] * any(
        np.isfinite(values[3]).any() for values in series.values()
    )
    if not apart:
        # Labels are set afterwards, since a legend drops those that start with `_`.
        legend = figure.legend(
            [h for h, _ in handles], ["x"] * len(handles), loc="outside lower center", ncols=3, frameon=False
        )
        for text, (_, label) in zip(legend.get_texts(), handles):
            text.set_text(label)
    return figure


def _shares(record: Record) -> list[float]:
    return [(1 - record.level) / 2, 0.5, (1 + record.level) / 2]


def _timing(record: Record, variable: Variable) -> Figure:
    (name, labels), draws = next(iter(variable.strata.items())), variable.draws.reshape(-1, variable.draws.shape[-1])
    lower, middle, upper = np.quantile(
        draws.cumsum(1) / np.maximum(draws.sum(1, keepdims=True), 1), _shares(record), axis=0
    )
    figure = Figure(figsize=(WIDTH, 2.6), layout="constrained")
    panel = figure.subplots()
    panel.fill_between(range(len(labels)), lower, upper, color=COLOURS[0], alpha=0.2, linewidth=0)
    panel.plot(middle, color=COLOURS[0])
    panel.set(ylim=(0, 1.02), ylabel="share that had passed")
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    _label_strata(
        panel, next(s for s in record.about["strata"] if s["name"] == name) | {"labels": list(map(show, labels))}
    )
    return figure


def _density(record: Record, variable: Variable) -> Figure:
    figure = Figure(figsize=(WIDTH, 2.2), layout="constrained")
    panel, draws = figure.subplots(), variable.draws.ravel()
    low, high = np.quantile(draws, [0.001, 0.995])
    # Each bar of a count covers the same number of whole values. Otherwise some would be empty.
    step = np.ceil((high - low + 1) / _BINS)
    bins = (
        np.arange(np.floor(low) - 0.5, high + step, step).tolist() if (draws % 1 == 0).all() and high < 1e12 else _BINS
    )
    panel.hist(draws, bins, range=(low, high), color=COLOURS[0], alpha=0.5)
    for share in _shares(record):
        panel.axvline(np.quantile(draws, share), color="#222222", linestyle="-" if share == 0.5 else ":", linewidth=1)
    panel.set_yticks([])
    panel.set_xlabel(f"The solid line is the estimate, and the dotted lines are its {interval_words(record)}.")
    panel.spines.left.set_visible(False)
    panel.xaxis.set(major_locator=MaxNLocator(5), major_formatter=FuncFormatter(tick))
    return figure
