"""Numbers and verdicts in the words that both the terminal and the page use."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

from mrlang.analysis.record import Record, central, interval_title
from mrlang.errors import counted
from mrlang.report.labels import Labels, as_date, capital, dated, joined, lowered, stem

WITHOUT_PRIORS = ("ml", "classical")
TOTALS = ("total", "total_with_marked")
# More times than this, as for many seasons, read better as a table.
_MOST_SENTENCES = 6
_ROUNDING_ERROR = 1e-9
# An upper limit is left to the priors if it is this many times the median, and twice as far off as the lower in logs.
_LONG_TAIL = 2
_GOAL = "chance_of_goal"


class Row(NamedTuple):
    """One result, as a table shows it."""

    label: str
    middle: str
    interval: str
    cv: str
    name: str


def number(x: float | None, digits: int = 3) -> str:
    """No more figures than the Monte Carlo error can bear."""
    if x is None or not math.isfinite(x):
        return "-"
    if x == 0 or not 1e-4 <= abs(x) < 1e13:
        return f"{x:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(x)))
    return f"{round(x, decimals):,.{max(decimals, 0)}f}" if x != round(x) or decimals < 0 else f"{x:,.0f}"


def tick(x: float, _position: object = None) -> str:
    text = number(x, 4)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def percent(x: float | None, signed: bool = False) -> str:
    return "-" if x is None else f"{x:+.1%}" if signed else f"{x:.1%}"


def interval_words(record: Record) -> str:
    return interval_title(record.level)


def _digits(cell: dict[str, Any]) -> int:
    """Enough to show the interval's width to two figures."""
    if not cell["upper"] or cell["lower"] is None or cell["upper"] <= cell["lower"]:
        return 3
    return min(max(3, math.ceil(math.log10(abs(cell["upper"]) / (cell["upper"] - cell["lower"]))) + 2), 7)


def cells(cell: dict[str, Any], in_percent: bool = False) -> tuple[str, str, str]:
    """A row's middle, interval and CV."""
    if "median_stratum" in cell:
        lower, middle, upper = (dated(cell[f"{end}_stratum"] or "never") for end in ("lower", "median", "upper"))
        return middle, f"{lower} to {upper}", ""
    if central(cell) is None:
        return "-", cell.get("reason", "-"), ""
    ends = (cell["lower"], central(cell), cell["upper"])
    if (
        None not in ends
        and math.isclose(ends[0], ends[2])
        and abs(ends[0] - round(ends[0])) < _ROUNDING_ERROR
        and not in_percent
    ):
        # A count that is known, such as the fish so far, is given in full.
        known = f"{round(ends[0]):,}"
        return known, f"{known} to {known}", ""
    # The limits of a count fall between two draws, and so are not always whole.
    whole = [x for x in ends if x is not None and x >= 1 and x == round(x)]
    is_count = len(whole) > 1 or sum(whole) >= 10
    lower, middle, upper = (number(round(x) if x and is_count else x, _digits(cell)) for x in ends)
    if in_percent and all(0 <= (x or 0) <= 1 for x in ends):
        lower, middle, upper = (percent(x) if (x or 0) >= 0.01 else f"{number(100 * (x or 0), 2)}%" for x in ends)
    positive = cell["sd"] is not None and cell["estimate"] and (cell["lower"] or 0) > 0
    return (
        middle,
        f"{lower} to {upper}" if cell["lower"] is not None else "-",
        f"{cell['sd'] / cell['estimate']:.0%}" if positive else "",
    )


def _leading_totals(record: Record) -> list[str]:
    if "total" not in record.about["headline"] or central(record.estimates["total"]) is None:
        return []
    names = (*TOTALS, "escapement") if record.headline == "escapement" else TOTALS
    return [name for name in names if name in record.estimates and central(record.estimates[name]) is not None]


def row(record: Record, labels: Labels, name: str) -> Row:
    cell = record.estimates[name]
    middle, interval, cv = cells(cell, labels.kind(name).in_percent)
    if cell.get("median_stratum") and not as_date(cell["median_stratum"]):
        middle = labels.moment(name, middle)
    return Row(labels(name), middle, interval, cv, name)


def answers(record: Record) -> list[str]:
    """The total, what it rests on, and any other total that a reader might want in its place."""
    totals = _totals(record)
    return [*totals[:1], *beside(record), *totals[1:]] if totals else []


def beside(record: Record) -> list[str]:
    """The condition that the headline rests on, or else the textbook model's answer with its condition."""
    if condition := record.summary.get("condition"):
        return [f"This holds only if {condition}."]
    if not (cell := record.summary.get("textbook")) or central(cell) is None:
        return []
    middle, interval, _ = cells(cell)
    start = f"If {cell['condition']}" if cell["condition"] else "By the textbook model"
    return [f"{start}: {'about ' * record.summary['approximate']}{middle} ({interval})"]


def below_rows(record: Record) -> list[str]:
    """As `beside`, for a headline that is the first row of a table."""
    lines = [] if _leading_totals(record) else beside(record)
    return [f"{Labels(record)(record.headline)}. {line}" for line in lines]


def _is_open_above(cell: dict[str, Any]) -> bool:
    """Whether the data set only a lower limit, and leave the upper one to the priors."""
    lower, median, upper = cell["lower"], cell["median"], cell["upper"]
    if not (lower and median and lower > 0):
        return False
    return cell["estimate"] is None or upper is None or upper / median > max(_LONG_TAIL, (median / lower) ** 2)


def _totals(record: Record) -> list[str]:
    if not (names := _leading_totals(record)):
        return []
    about = "about " if record.summary["approximate"] else ""

    def first(title: str, name: str, what: str = "") -> str:
        middle, interval, cv = cells(record.estimates[name])
        if _is_open_above(record.estimates[name]):
            least = interval.partition(" to ")[0]
            return f"{title}: at least {least}{what} (median {about}{middle}; {interval_words(record)} {interval})"
        return f"{title}: {about}{middle}{what} ({interval_words(record)} {interval}{f'; CV {cv}' if cv else ''})"

    def second(title: str, name: str) -> str:
        middle, interval, _ = cells(record.estimates[name])
        return f"{title}: {about}{middle} ({interval})"

    if "escapement" in names:
        return [
            first("Escapement", "escapement"),
            second("Total, without those that came and went between two occasions", "total"),
        ]
    if outlook := record.about.get("outlook"):
        goals = [
            name for name in record.estimates if stem(name) == _GOAL and central(record.estimates[name]) is not None
        ]
        return [first(f"Forecast total for {outlook['year']}", "total"), *(_goal_in_words(record, x) for x in goals)]
    if record.headline == "total_with_marked":
        whole = first("Total", "total_with_marked", " fish, marked ones included")
        return [whole, second("The unmarked fish alone", "total")]
    if "total_with_marked" in names:
        return [
            first("Total", "total", " unmarked fish"),
            second("With the marked fish, if they were caught at another site", "total_with_marked"),
        ]
    return [first("Total", "total")]


def _goal_in_words(record: Record, name: str) -> str:
    """The tails of a forecast are not known well enough to call anything certain."""
    chance, goal = record.estimates[name]["estimate"], float(Labels(record).owners(name)[-1])
    words = "under 1%" if chance < 0.01 else "over 99%" if chance > 0.99 else f"{chance:.0%}"
    return f"The chance of reaching {goal:,.10g} fish is {words}."


def _time_in_words(record: Record, labels: Labels, name: str) -> str:
    lower, middle, upper = (record.estimates[name][f"{end}_stratum"] for end in ("lower", "median", "upper"))
    passed, where = labels.passed(name), "".join(f"{capital(part)}: " for part in labels.where(name))
    if middle is None:
        return f"{where}The run {'probably ' * bool(lower)}never reached {passed}."
    same_year = len({label[:4] for label in (lower, middle, upper) if label}) == 1
    first, last = (dated(label or "", not same_year) for label in (lower, upper))
    span = f"{first} to {last}" if upper else f"{first} at the earliest, and perhaps never"
    interval = f" ({interval_words(record)} {'wholly within it' if lower == upper else span})" if lower else ""
    if passed is None:
        return f"{labels(name)}: {labels.moment(name, middle)}{interval}."
    outlook = record.about.get("outlook")
    verb = "will have passed" if outlook and middle not in outlook["labels"][: outlook["elapsed"]] else "had passed"
    return f"{where}{capital(passed)} {verb} by {labels.moment(name, middle)}{interval}."


def _times(record: Record) -> list[str]:
    """The reported times, if they are few enough for a sentence each."""
    rows = {name: cell for key in record.about["headline"] for name, cell in record.family(key).items()}
    names = [name for name, cell in rows.items() if "median_stratum" in cell]
    return names if len(names) <= _MOST_SENTENCES else []


def timing(record: Record) -> list[str]:
    """Such as `Half the run had passed by week 41 (95% interval 40 to 42).`"""
    labels = Labels(record)
    return [_time_in_words(record, labels, name) for name in _times(record)]


def what_is_counted(record: Record) -> str:
    if outlook := record.about.get("outlook"):
        return outlook["meaning"]
    if len(names := _leading_totals(record)) < 2 or "total_with_marked" not in names or record.headline != "total":
        return ""
    return (
        "The first total is the whole run if the marked fish came from the catch that was counted, or from a "
        "hatchery. Use the second if they were taken from the run at another site, and so are not in that catch."
    )


def what_was_read(record: Record) -> str:
    return " ".join(notice["message"] for notice in record.summary["warnings"] if notice["code"] == "read")


def estimated(record: Record) -> str:
    """Such as `the total and the timing of the run`."""
    labels, words = Labels(record), []
    for name in (names[0] for key in record.about["headline"] if (names := record.about["rows"].get(key))):
        if "median_stratum" in record.estimates[name]:
            words.append("the timing of the run")
        elif stem(name) in (*TOTALS, "stratified_total"):
            where = joined([labels.title(axis) for axis in labels.cell(name)])
            words.append(f"the total for each {where}" if where else "the total")
        else:
            title = lowered(labels.parameter(stem(name)) if "." in stem(name) else labels.kind(name).title)
            words.append("its make-up" if title in ("total", "share of the total") and "the total" in words else title)
    return joined(list(dict.fromkeys(words))) or "the model's parameters"


def notices(record: Record) -> list[dict[str, str]]:
    labels = Labels(record)
    return [notice | {"message": labels.within(notice["message"])} for notice in record.summary["warnings"]]


def verdict(record: Record) -> str:
    warnings = sum(w["level"] == "warning" for w in record.summary["warnings"])
    if not record.reliable:
        return "Do not trust these figures. The reasons are below."
    state = {
        "nuts": "The fit converged.",
        "svi": "This is an approximate quick look.",
        "ml": "These are maximum likelihood estimates.",
        "classical": "These are classical estimates.",
    }
    advice = f"Read the {'warning' if warnings == 1 else f'{warnings} warnings'} before you use the figures."
    clean = "No check found a problem." if record.summary["checks"] else "The model's fit to the data was not checked."
    if not record.summary["checks"] and any("passed" in test for test in record.summary["tests"]):
        clean = "The tests of fit found no trouble that the model does not allow for."
    if record.about.get("outlook"):
        clean = "To test the model on your earlier years, make a hindcast."
    return f"{state[record.summary['method']]} {advice if warnings else clean}"


def _asked_slopes(record: Record) -> list[str]:
    """The effects of covariates that the user put in. Those that a library model adds by itself are not results."""
    about = record.about
    chosen = {word for name in about.get("given", []) for word in re.findall(r"\w+", about["settings"][name].lower())}
    slopes = (p for p in about["priors"] if "covariate" in p and p["name"] in about["rows"])
    return [p["name"] for p in slopes if p["origin"] == "study" or p["covariate"] in chosen]


def headline_rows(record: Record) -> list[Row]:
    """What the study reports and the parts of its total, less what `answers` and `timing` give."""
    keys = record.about["headline"]
    beside_total = ("total_with_marked", "total[", "total_by_", "share_unfished")
    extra = [key for start in beside_total for key in record.about["rows"] if key.startswith(start) and "total" in keys]
    ordered = sorted([*keys, *extra, *_asked_slopes(record)], key=lambda key: key.startswith("passage"))
    rows = {name: cell for key in ordered for name, cell in record.family(key).items()}
    said, labels = {*_leading_totals(record), *_times(record)}, Labels(record)
    said |= {name for name in rows if stem(name) == _GOAL and record.about.get("outlook")}
    return [
        row(record, labels, name)
        for name, cell in rows.items()
        if name not in said and (central(cell) is not None or "median_stratum" in cell)
    ]


def how(record: Record) -> str:
    """The method in one line. The report has the rest."""
    summary, d = record.summary, record.summary["diagnostics"]
    if summary["method"] == "classical":
        return f"Estimates are by {record.about['estimator']}."
    if summary["method"] == "ml":
        found = summary["likelihood"]
        return (
            f"The log likelihood is {found['log_likelihood']:,.2f} with {counted(found['parameters'], 'parameter')}, "
            f"and AIC is {found['aic']:,.2f}."
        )
    draws = "a quick approximation" if summary["method"] == "svi" else f"{d['chains'] * d['draws']:,} draws"
    return f"Estimates are medians of {draws} (seed {summary['seed']})."
