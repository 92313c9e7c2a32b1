"""What each command shows a person. Markup is off throughout, so users' labels stay text."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from mrlang.analysis.record import Record, interval_title
from mrlang.cli import library
from mrlang.errors import listing, printable
from mrlang.graph.model import Model
from mrlang.language.inputs.saved import holds_draws
from mrlang.language.loading.source import description, models_in_order
from mrlang.report import seasons, troubles, wording
from mrlang.report.labels import dated, joined
from mrlang.report.sheets import columns_of
from mrlang.report.wording import number, percent

_LEVELS = {"unreliable": ("NOT RELIABLE", "bold red"), "warning": ("Warning", "yellow"), "note": ("Note", "dim")}
_MOST_ROWS = 120


def _console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 160
    return console


def _say(text: str = "", style: str = "") -> None:
    console = _console()
    console.print(printable(text), style=style, soft_wrap=not console.is_terminal)


def _table(header: Sequence[str], rows: Iterable[Sequence[Any]], left: int = 1, last_is_text: bool = False) -> None:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for position, name in enumerate(header):
        is_text = position < left or (last_is_text and position == len(header) - 1)
        table.add_column(printable(name), justify="left" if is_text else "right", overflow="fold")
    for row in rows:
        table.add_row(*("" if cell is None else printable(str(cell)) for cell in row))
    _console().print(table)


def _notices(notices: Iterable[dict[str, str]]) -> None:
    for notice in notices:
        label, style = _LEVELS[notice["level"]]
        # What was read is said every time, and is nothing to look up.
        _say(f"{label} ({notice['code']}): " * (notice["code"] != "read") + notice["message"], style)


def models() -> None:
    _table(["Model", "What it is for"], ((name, description(name)) for name in models_in_order()), left=2)
    _say("`mrlang models NAME` shows one. `mrlang new NAME DIR` starts a study from it.")
    _say("`mrlang check FILE` says which of them can read your table.")


def attempts(result: dict[str, Any], file: str) -> None:
    """Which models can read a table. A reason that several models give for refusing it is shown once."""
    able, unsure, unable = ([x for x in result["models"] if x["reads"] is reads] for reads in (True, None, False))
    _say(f"These models can read {file}:" if able else f"No model can read {file} alone.", "bold")
    if able:
        rows = ((x["model"], x["purpose"], listing(x["left_out"], 4)) for x in able)
        _table(["Model", "What it is for", "Columns left out"], rows, left=3)
    if unsure:
        _say("These may, but each needs more, which --data or --set gives:", "bold")
        _table(
            ["Model", "What it is for", "Needs"], ((x["model"], x["purpose"], listing(x["needs"])) for x in unsure), 3
        )
    by_reason: dict[str, list[str]] = {}
    for x in unable:
        reason = x["reason"].removeprefix(f"{file}: ").removeprefix(f"{file}, ").replace(file, "the table")
        by_reason.setdefault(reason, []).append(x["model"])
    _say("These cannot:", "bold")
    _table(["Models", "The first reason"], ((", ".join(names), why) for why, names in by_reason.items()), left=2)
    typed = f'"{file}"' if " " in file else file
    _say("A model can read a table that is not meant for it, so choose by what you did in the field.")
    _say(f"`mrlang check MODEL {typed}` shows what one model reads, or what to mend.")


def model(name: str) -> None:
    from rich.syntax import Syntax

    from mrlang.syntax.highlight import MrLexer

    console = _console()
    console.print(
        Syntax(library.model_text(name), MrLexer(), theme="ansi_dark", word_wrap=True)
        if console.is_terminal
        else library.model_text(name)
    )
    rows = (
        (key, "required" if default is None else default, note)
        for key, (default, note) in library.settings(name).items()
    )
    _table(["Setting", "Default", "Meaning"], rows, left=3)


def checked(study: Model) -> None:
    for name, table in study.inputs.tables.items():
        if holds_draws(table):
            continue
        columns = columns_of(table)
        _say(f"Table `{name}`, {len(table):,} rows", "bold")
        rows = list(zip(*columns.values()))[:_MOST_ROWS]
        _table(list(columns), ([f"{x:.8g}" if isinstance(x, float) else x for x in row] for row in rows))
        if len(table) > _MOST_ROWS:
            _say(f"These are the first {_MOST_ROWS}. --out DIR writes them all.")
    for line in study.remarks.sentences:
        _say(line)
    _notices(map(asdict, study.remarks.notices))
    _say("No faults found.", "green")


def fitted(record: Record, folder: str | None) -> None:
    summary, answers = record.summary, wording.answers(record)
    for line in filter(None, (summary["title"], *answers[:1])):
        _say(line, "bold")
    for line in (*answers[1:], *wording.timing(record)):
        _say(line)
    if table := seasons.season_table(record):
        _table(table[0], table[1:], last_is_text=True)
    if rows := seasons.other_rows(record):
        _table(["Result", "Estimate", wording.interval_words(record), "CV", "Name"], rows, last_is_text=True)
    for line in wording.below_rows(record):
        _say(line)
    if tests := troubles.rows(record):
        _table(["Test", "Statistic", "df", "p", "z", "Result"], (test[:-1] for test in tests), last_is_text=True)
        for name, *_, meaning in (test for test in tests if test[-1]):
            _say(f"{name}: {meaning}", "dim")
        _say()
    _say(wording.verdict(record), "green" if record.reliable else "bold red")
    _notices(wording.notices(record))
    _say(wording.how(record), "dim")
    _say(
        f"The results and report.html are in {folder}." if folder else "--out DIR saves every estimate, with a report.",
        "dim",
    )


def _interval(row: dict[str, Any]) -> str:
    return f"{number(row['lower'])} to {number(row['upper'])}"


def sensitivity(result: dict[str, Any]) -> None:
    changes = result["changes"]
    _say(f"How far `{result['quantity']}` moves", "bold")
    rows = (
        (
            r["change"],
            r["method"] + " (not reliable)" * (not r["reliable"]),
            number(r["median"]),
            _interval(r),
            percent(r["change_in_median"], True),
        )
        for r in changes
    )
    _table(["Change", "By", "Median", interval_title(result["level"]), "Shift"], rows, left=2)
    matter = [r["change"] for r in changes if r["matters"]]
    _say(
        f"The answer depends on: {'; '.join(matter)}." if matter else "None of these changes moves the answer much.",
        "bold",
    )


def _tally(result: dict[str, Any]) -> None:
    for cause, count in result["failures"].items():
        _say(f"  {count} failed: {cause}", "yellow")
    for code, count in result["unreliable_because"].items():
        _say(f"  {count} unreliable: {code}", "yellow")


def calibration(result: dict[str, Any]) -> None:
    measures = ("relative_bias", "relative_rmse", "relative_width", "coverage")
    ranked, rows = result["truth"] == "priors", []
    for name, score in result["quantities"].items():
        rows.append(
            [name, score["scored"], *(f"{percent(score[m]['value'])} ({percent(score[m]['error'])})" for m in measures)]
        )
        rows[-1] += [f"{score['ranks']['p']:.3f}" if "ranks" in score else ""] * ranked
    coverage = f"Coverage of {100 * result['level']:g}%"
    _table(["Result", "Scored", "Bias", "RMSE", "Width", coverage, *["Uniform ranks, p"] * ranked], rows)
    _say(f"Monte Carlo errors are in brackets. The truth is drawn from the {result['truth']} (seed {result['seed']}).")
    _say(
        f"Of {result['replicates']} fits, "
        f"{result['failed']} failed and {result['unreliable']} were unreliable. Unreliable ones are scored."
    )
    _tally(result)
    _notices(result["warnings"])


def plan(result: dict[str, Any]) -> None:
    from mrlang.report import plan as words

    _say(words.heading(result), "bold")
    header, *rows = words.table(result)
    _table(header, rows, left=0)
    for line in words.answers(result):
        _say(line, "bold")
    for line in words.notes(result):
        _say(line, "dim")
    _notices(result["warnings"])


def hindcast(result: dict[str, Any]) -> None:
    _say(f"Forecasts of earlier years, each from the same point in its season as {dated(result['as_of'])}", "bold")
    rows = (
        [
            *(r["year"], number(r["total"]), number(r["median"]), "failed" if r["error"] else _interval(r)),
            {True: "yes", False: "no", None: ""}[r["covered"]] + " (not reliable)" * (r["reliable"] is False),
        ]
        for r in result["years"]
    )
    _table(["Year", "Final total", "Forecast", interval_title(result["level"]), "Held"], rows)
    _say(f"The interval held the final total in {result['covered']} of {result['scored']} years.")
    rules = {"median": "the forecast", "last_total": "last year's total", "expanded": "the count over its usual share"}
    errors = ((words, result["mean_log_error"][rule]) for rule, words in rules.items())
    factors = (f"{math.exp(error):.2f} for {words}" for words, error in errors if error is not None)
    _say(f"The typical error, up or down, was a factor of {joined(list(factors))}.")
    for row in (row for row in result["years"] if row["error"]):
        _say(f"{row['year']} failed: {row['error']}", "red")
    _notices(result["warnings"])


def _batch_rows(label: str, fit: dict[str, Any]) -> list[list[str]]:
    if "error" in fit:
        return [[label, "", "", "", "", "failed"]]
    estimates = fit["estimates"]
    name = fit["headline"][0]
    codes = ", ".join(dict.fromkeys(w["code"] for w in fit["warnings"] if w["level"] != "note"))
    verdict = codes if fit["diagnostics"]["reliable"] else f"NOT RELIABLE: {codes}"
    rows = [[label, name, *wording.cells(estimates[name]), verdict]]
    if name == "total" and "total_with_marked" in estimates:
        rows.append(["", "total_with_marked", *wording.cells(estimates["total_with_marked"]), ""])
    return rows


def batch(result: dict[str, Any]) -> None:
    rows = [row for label, fit in result["fits"].items() for row in _batch_rows(label, fit)]
    _table([result["by"], "Result", "Estimate", interval_title(result["level"]), "CV", "Warnings"], rows, left=2)
    for label, fit in result["fits"].items():
        if "error" in fit:
            _say(f"{label} failed: {fit['error']}", "red")
    _notices(result["warnings"])
