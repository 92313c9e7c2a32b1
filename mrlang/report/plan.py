"""A plan in words, as a table, as a plot and as a short report."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from mrlang import files
from mrlang.experiments.plan.search import BETWEEN
from mrlang.report.labels import capital, joined, spaced
from mrlang.report.wording import number, percent, tick

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Plan = dict[str, Any]
FILES = ("plan.json", "plan.csv", "plan.png", "plan.html", "plan.docx")
_MOST_IN_LEGEND = 9


def varied(plan: Plan) -> list[str]:
    return [name for name in plan["levers"] if plan["designs"][0].get(name) is not None]


def _size(x: Any) -> str:
    return ", ".join(x) if isinstance(x, list) else f"{x:,.10g}"


def _share(x: float) -> str:
    return f"{100 * x:.3g}%"


def aim(plan: Plan) -> str:
    """As the start of a sentence."""
    if plan["budget"]:
        return f"For a budget of {plan['budget']:,.10g}"
    cv = f"a CV of {_share(plan['target_cv'])}"
    if plan["within"]:
        return f"To be within {_share(plan['within'])}, {_share(plan['chance'])} of the time ({cv})"
    if change := plan["change"]:
        what = f"{'rise' if change > 0 else 'fall'} of {_share(abs(change))} between two years"
        test = f"in a test at {_share(1 - plan['level'])}"
        return f"To see a {what}, {_share(plan['chance'])} of the time {test} ({cv} in each year)"
    return f"For {cv}"


def _answer(plan: Plan, entry: dict[str, Any]) -> str:
    design = ", ".join(f"{name} = {_size(entry[name])}" for name in varied(plan) if entry[name] is not None)
    if entry[plan["varied"]] is None:
        others = [name for name in plan["levers"] if name != plan["varied"]]
        advice = f" Try varying {joined([f'`{x}`' for x in others], 'or')}." * bool(others and not plan["budget"])
        return f"{aim(plan)}: no design that was tried will do{f' with {design}' * bool(design)}.{advice}"
    note = "" if entry["note"] == BETWEEN else f" {entry['note']}"
    facts = [f"The expected CV is {percent(entry['cv'])}"] * bool(plan["budget"] or note)
    marked = round(entry["amounts"].get("marked", 0))
    facts += [f"about {number(marked, 2)} are marked or caught in all"] * (marked not in (0, entry["marked"]))
    facts += [f"the cost is {entry['cost']:,.0f}"] if entry["cost"] is not None else []
    return f"{aim(plan)}: {design}.{f' {capital(joined(facts))}.' * bool(facts)}{note}"


def answers(plan: Plan) -> list[str]:
    """With costs, only the best design."""
    return [_answer(plan, entry) for entry in plan["needed"][: 1 if plan["costs"] else None]]


def heading(plan: Plan) -> str:
    typical = f", as the median of its {plan['strata']:,} values" * (plan["strata"] > 1)
    return f"The precision of `{plan['quantity']}`{typical}"


def table(plan: Plan) -> list[list[str]]:
    """The header, and then the rows."""
    names, rows = varied(plan), plan["designs"]
    columns = {name: [_size(row[name]) for row in rows] for name in names}
    marked = [row["amounts"].get("marked") for row in rows]
    if any(x and round(x) != row["marked"] for x, row in zip(marked, rows)):
        columns["Fish marked or caught"] = [number(x and round(x)) for x in marked]
    columns["Typical estimate"] = [number(row["estimate"]) for row in rows]
    columns["Expected CV (error)"] = [f"{percent(row['cv'])} ({percent(row['cv_error'])})" for row in rows]
    if plan["chance"]:
        title = f"Within {_share(plan['within'])}" if plan["within"] else "Power"
        columns[title] = ["-" if row["chance"] is None else f"{min(row['chance'], 0.99):.0%}" for row in rows]
    if plan["costs"]:
        columns["Cost"] = ["-" if row["cost"] is None else f"{row['cost']:,.0f}" for row in rows]
    columns |= {capital(x): [str(row[x]) for row in rows] for x in ("failed", "unreliable") if any(r[x] for r in rows)}
    return [list(columns), *map(list, zip(*columns.values()))]


def notes(plan: Plan) -> list[str]:
    names, levers = varied(plan), plan["levers"]
    said = [f"`{name}` is {x['words']}" for name, x in levers.items() if name in names and x["words"] != name]
    kept = [f"`{name}` ({tick(x['present'])})" for name, x in levers.items() if name not in names and name != "every"]
    assumed = joined([f"{name} = {json.dumps(x).removesuffix('.0')}" for name, x in plan["values"].items()])
    truth = f"{assumed}, and anything else as in the table" if assumed else "a study like the one in the table"
    failures = dict.fromkeys(cause for row in plan["designs"] for cause in row["failures"])
    return [
        *[f"{'; '.join(said)}."] * bool(said),
        *[f"These stay as they are, and can be varied too: {joined(kept)}."] * bool(kept),
        f"The plan is for {truth}. Each design was simulated and fitted {plan['replicates']} times, by "
        f"`{plan['method']}` (seed {plan['seed']}). The error is that of simulating, and more --replicates lessen it.",
        *(f"Some fits failed: {cause}" for cause in list(failures)[:2]),
    ]


def plot(plan: Plan) -> Figure:
    """Precision against the main thing varied, or against cost."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter, PercentFormatter

    from mrlang.report.plots import STYLE

    along, others = "cost" if plan["costs"] else plan["varied"], [x for x in varied(plan) if x != plan["varied"]]
    lines: dict[str, list[dict[str, Any]]] = {}
    for row in plan["designs"]:
        lines.setdefault(", ".join(f"{x} = {_size(row[x])}" for x in others) or "expected CV", []).append(row)
    with rc_context(STYLE):
        figure = Figure(figsize=(6, 3.6), layout="constrained")
        panel = figure.subplots()
        for label, rows in list(lines.items())[:_MOST_IN_LEGEND]:
            x, y, errors = (np.array([row[name] for row in rows], float) for name in (along, "cv", "cv_error"))
            panel.errorbar(x, y, 2 * np.nan_to_num(errors), marker="o", markersize=4, label=label)
        if plan["target_cv"]:
            panel.axhline(plan["target_cv"], color="#222222", linestyle=":", label="target")
        if plan["budget"]:
            panel.axvline(plan["budget"], color="#222222", linestyle=":", label="budget")
        title = "cost" if plan["costs"] else plan["levers"][along]["words"].replace("`", "")
        panel.set(xscale="log", xlabel=title, ylabel=f"CV of {spaced(plan['quantity'])}", ylim=(0, None))
        panel.xaxis.set(major_locator=LogLocator(subs=(1, 2, 3, 5)), major_formatter=FuncFormatter(tick))
        panel.xaxis.set_minor_formatter(NullFormatter())
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        panel.legend(frameon=False)
    return figure


def contents(plan: Plan) -> dict[str, str | bytes]:
    from mrlang.report.page import picture, template
    from mrlang.report.plots import image
    from mrlang.report.word import document

    figure = plot(plan)
    names = dict.fromkeys(["marked", "every", "sample_size", *varied(plan)])
    header = [*names, "cv", "cv_error", "failed", "unreliable", "estimate", "chance", "cost"]
    rows = ([_size(x) if isinstance(x, list) else x for x in map(row.get, header)] for row in plan["designs"])
    words = {"answers": answers(plan), "heading": heading(plan), "table": table(plan), "notes": notes(plan)}
    page, for_word = (template("plan.html").render(words, plan=plan, image=picture(figure, x)) for x in (False, True))
    made = (json.dumps(plan, indent=1), files.csv_text(header, rows), image(figure, "png"), page, document(for_word))
    return dict(zip(FILES, made))
