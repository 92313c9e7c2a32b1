"""The functions of values, which a model's expressions share, and the summaries of a group of rows."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeGuard

import numpy as np
import pandas as pd

from mrlang.errors import error
from mrlang.syntax import tree
from mrlang.tables.cells.dates import to_date
from mrlang.tables.steps.values import Value, common_kind, computed, defined

# 5 January 1970, as a moment.
_MONDAY = 4.0


@dataclass(frozen=True)
class Function:
    """A parameter that ends in `?` may be left out, and one that ends in `...` takes any number of values."""

    parameters: tuple[str, ...]
    description: str
    apply: Callable[..., Value]


def _week(call: tree.Call, x: Value, start: Value | None = None) -> Value:
    first = np.array(_MONDAY) if start is None else np.floor(start.moments())
    return computed(call, "date", lambda days, first: np.floor((days - first) / 7) * 7 + first, x.moments(), first)


def _calendar(days: np.ndarray, unit: str) -> np.ndarray:
    return np.floor(np.nan_to_num(defined(days))).astype(np.int64).astype("datetime64[D]").astype(f"datetime64[{unit}]")


def _month(call: tree.Call, x: Value) -> Value:
    return computed(call, "date", lambda days: _calendar(days, "M").astype("datetime64[D]").astype(int), x.moments())


def _year(call: tree.Call, x: Value) -> Value:
    return computed(call, "number", lambda days: _calendar(days, "Y").astype(int) + 1970, x.moments())


def _period(call: tree.Call, x: Value, starts: Value) -> Value:
    if (
        starts.form != "list"
        or not starts.data
        or any(np.ndim(s.data) or s.form in ("column", "list", "none") for s in starts.data)
    ):
        fix = "Write it like `starts = [2026-01-05, 2026-02-01]`."
        raise error(starts.source.place, "`starts` must be a list of dates or of numbers.", fix)
    kind = "date" if common_kind(x, *starts.data) == "date" else "number"
    given = np.array([start.floats(kind) for start in starts.data], float)
    falls = int((np.diff(given) <= 0).sum())
    wraps = kind == "number" and falls == 1 and given[-1] < given[0]
    if (falls and not wraps) or not np.isfinite(given).all():
        raise error(starts.source.place, "the periods' starts are not in order.", "List each once, earliest first.")
    ranked, values = np.sort(given), x.floats(kind)
    early = values < ranked[0]
    # Where week numbers wrap, those below every start belong to the period that spans New Year.
    if early.any() and not wraps:
        fix = "Add an earlier start, or leave such rows out with `where`."
        if x.form == "column":
            x.data[0].refuse(early, x.data[1], "{} is before the first period.", fix)
        raise error(call.place, f"`{x.source.text}` is sometimes before the first period.", fix)
    result = computed(call, kind, lambda v: ranked[np.searchsorted(ranked, v, "right") - 1], values)
    labels = (to_date(s) if kind == "date" else int(s) if s.is_integer() else s for s in given.tolist())
    return replace(result, periods=tuple(dict.fromkeys(labels)))


def _elapsed(seconds: int) -> Callable[..., Value]:
    def apply(call: tree.Call, start: Value, end: Value) -> Value:
        return computed(
            call, "number", lambda a, b: np.round((b - a) * 86400, 3) / seconds, start.moments(), end.moments()
        )

    return apply


def _pick(call: tree.Call, first: np.ndarray, a: Value, b: Value) -> Value:
    kind = common_kind(a, b)
    if kind != "text":
        return Value(call, kind, np.where(first, a.floats(kind), b.floats(kind)))
    (a_codes, a_words), (b_codes, b_words) = a.texts(), b.texts()
    codes = np.where(first, a_codes % len(a_words), b_codes % len(b_words) + len(a_words))
    return Value(call, "text", codes, np.concatenate([a_words, b_words]))


def _of_number(operation: Callable[[np.ndarray], np.ndarray]) -> Callable[..., Value]:
    return lambda call, x: computed(call, "number", operation, x.numbers())


def _extreme(operation: np.ufunc) -> Callable[..., Value]:
    def apply(call: tree.Call, *values: Value) -> Value:
        kind = "date" if common_kind(*values) == "date" else "number"
        return computed(call, kind, lambda *all_: reduce(operation, all_), *(x.floats(kind) for x in values))

    return apply


def _matching(test: Callable[[str, str], bool]) -> Callable[..., Value]:
    def apply(call: tree.Call, x: Value, part: Value) -> Value:
        parts = part.data if part.form == "list" else [part]
        if any(item.form != "text" or np.ndim(item.data) for item in parts):
            raise part.misfit("one text in quotes, or a list of them,", f'Write `{call.function.name}(x, "text")`.')
        wanted, (codes, words) = [str(item.words[item.data]).casefold() for item in parts], x.texts()
        found = [isinstance(word, str) and any(test(word.casefold(), text) for text in wanted) for word in words]
        return Value(call, "condition", np.array(found, float)[codes])

    return apply


def _normal_cdf(x: np.ndarray) -> np.ndarray:
    return np.vectorize(math.erfc, otypes=[float])(-x / math.sqrt(2)) / 2


ROW_FUNCTIONS = {
    "date": Function(("x",), "The day of a timestamp.", lambda call, x: computed(call, "date", np.floor, x.moments())),
    "week": Function(("x", "start?"), "The Monday of a date's week, or its first day counting from `start`.", _week),
    "month": Function(("x",), "The first day of a date's month.", _month),
    "year": Function(("x",), "A date's year, as a number.", _year),
    "period": Function(("x", "starts"), "The start of the period that holds a date or number.", _period),
    "hours": Function(("from", "to"), "The hours from one time to another.", _elapsed(3600)),
    "days": Function(("from", "to"), "The days from one date or time to another.", _elapsed(86400)),
    "blank": Function(
        ("x",), "Whether a value is missing.", lambda call, x: Value(call, "condition", x.blanks() * 1.0)
    ),
    "coalesce": Function(
        ("a", "b"), "`a`, or `b` where `a` is missing.", lambda call, a, b: _pick(call, ~a.blanks(), a, b)
    ),
    "choose": Function(
        ("condition", "a", "b"),
        "`a` where the condition holds, and otherwise `b`. In a model, either can be a prior.",
        lambda call, test, a, b: _pick(call, test.truths(), a, b),
    ),
    "contains": Function(
        ("x", "text"), "Whether `x` holds this text, or any of a list, in any case.", _matching(str.__contains__)
    ),
    "starts_with": Function(("x", "text"), "As `contains`, but at the start.", _matching(str.startswith)),
    "ends_with": Function(("x", "text"), "As `contains`, but at the end.", _matching(str.endswith)),
    "log": Function(("x",), "The natural logarithm.", _of_number(np.log)),
    "exp": Function(("x",), "The inverse of `log`.", _of_number(np.exp)),
    "logit": Function(("x",), "log(x / (1 - x)).", _of_number(lambda x: np.log(x / (1 - x)))),
    "inverse_logit": Function(("x",), "The inverse of `logit`.", _of_number(lambda x: 1 / (1 + np.exp(-x)))),
    "normal_cdf": Function(
        ("x",), "The chance that a standard normal is below this: the inverse of `probit`.", _of_number(_normal_cdf)
    ),
    "sqrt": Function(("x",), "The square root.", _of_number(np.sqrt)),
    "abs": Function(("x",), "The value without its sign.", _of_number(np.abs)),
    "sin": Function(("x",), "The sine, of radians.", _of_number(np.sin)),
    "cos": Function(("x",), "The cosine, of radians.", _of_number(np.cos)),
    "min": Function(("first", "others..."), "The smallest number, or the earliest date.", _extreme(np.minimum)),
    "max": Function(("first", "others..."), "The largest number, or the latest date.", _extreme(np.maximum)),
}
FUNCTIONS = {name: function.description for name, function in ROW_FUNCTIONS.items()}
SUMMARIES = {
    "sum": "The total of the values that are known. Missing if none is.",
    "count": "The number of rows; with an argument, those where it is known, or where the condition holds. "
    "`absent = 0` makes a stratum with no rows a zero, and `absent = none` leaves it unknown.",
    "mean": "The average of the values that are known.",
    "min": "The smallest number or earliest date.",
    "max": "The largest number or latest date.",
    "first": "The first value that is known.",
}


def counts_rows(expression: tree.Expression) -> TypeGuard[tree.Call]:
    return isinstance(expression, tree.Call) and expression.function.name == "count"


def summarise(call: tree.Call, x: Value | None, groups: np.ndarray, size: int) -> Value:
    """One value for each of `size` groups. `groups` gives each row's group."""
    name = call.function.name
    if x is None:
        return Value(call, "number", np.bincount(groups, minlength=size) * 1.0)
    if name in ("count", "first"):
        known = np.broadcast_to(x.truths() if (name, x.form) == ("count", "condition") else ~x.blanks(), len(groups))
        if name == "count":
            return Value(call, "number", np.bincount(groups[known], minlength=size) * 1.0)
        rows = np.flatnonzero(known)
        rows = rows[~pd.Index(groups[rows]).duplicated()]
        first = np.full(size, -1)
        first[groups[rows]] = rows
        return x.at(first, len(groups))
    kind = "date" if name != "sum" and x.kind == "date" else "number"
    values = np.broadcast_to(defined(x.floats(kind)), len(groups))
    if not (known := ~np.isnan(values)).all():
        values, groups = values[known], groups[known]
    elif name == "sum":
        return Value(call, kind, np.bincount(groups, values, size) * 1.0)
    counts = np.bincount(groups, minlength=size)
    if name in ("sum", "mean"):
        result = np.bincount(groups, values, size) / (np.maximum(counts, 1) if name == "mean" else 1)
    else:
        result = np.full(size, np.nan)
        (np.fmin if name == "min" else np.fmax).at(result, groups, values)
    return Value(call, kind, np.where(counts > 0, result, np.nan))
