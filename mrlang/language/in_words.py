"""What a report needs to put a prior into words. It is noted as the study is evaluated, so it is what was fitted."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from mrlang.errors import Place
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.laws import Distribution
from mrlang.graph.nodes import Node, snake_case
from mrlang.graph.stated import Prior, only
from mrlang.language.loading.source import in_library
from mrlang.language.slot import Slot
from mrlang.syntax import tree as t

_TERMS = {
    "intercept": "an overall level",
    "linear": "an effect of {}",
    "polynomial": "a polynomial in {}",
    "factor": "a separate effect of each {}",
    "iid": "independent random variation by {}",
    "random_walk": "a random walk by {}",
    "ar1": "autocorrelated (AR1) variation by {}",
    "pspline": "a smooth curve (a P-spline) by {}",
    "piecewise": "a piecewise linear curve by {}",
    "lag_means": "a mean for each lag",
}
_BEFORE_A_NAME = re.compile(r"\s*(prior\s+|report\s+|observe\s+|(log|logit|probit)\()?")
_COMMENT = re.compile(r'(?:[^"#]|"[^"]*")*#(.*)')


def comment_on(place: Place) -> str:
    """The comment that ends a line, for the name that begins it."""
    found = _COMMENT.match(place.source)
    return found[1].strip() if found and _BEFORE_A_NAME.fullmatch(place.source[: place.column - 1]) else ""


def subject_of(slot: Slot) -> str:
    """Strata by their title, and a covariate by its column."""
    if isinstance(slot.value, Axis):
        return slot.value.title
    if isinstance(slot.value, str) and (axis := slot.context.find_axis(slot.value)):
        return axis.title
    origins: tuple[Any, ...] = getattr(slot.value, "origins", ())
    return origins[0].column if len(origins) == 1 else f"`{slot.text}`"


def _subjects(slots: list[Slot]) -> list[str]:
    items = [item for slot in slots for item in slot.items() if not getattr(item.value, "is_placeholder", False)]
    return list(dict.fromkeys(subject_of(item).replace("_", " ") for item in items))


def term_in_words(name: str, arguments: list[Slot], by: Slot | None) -> str:
    """Empty for a term with nothing in it, such as the slopes on no covariates."""
    if name not in _TERMS:
        return f"`{name}`"
    subjects = _subjects(arguments[:1] if name == "polynomial" else arguments)
    each = f" (one for each {' and '.join(groups)})" if by and (groups := _subjects([by])) else ""
    if name == "linear" and len(subjects) != 1:
        return f"effects of {', '.join(subjects[:-1])} and {subjects[-1]}{each}" if subjects else ""
    return _TERMS[name].format(" and ".join(subjects)) + each


def prior_in_words(prior: t.Prior) -> str:
    """A user's comment may be a note to self, so only the library's stand for a prior in a sentence."""
    return (in_library(prior.place) and comment_on(prior.place)) or f"`{prior.name}`"


def plainly(value: Any) -> str:
    """A single known number or the name of some strata, as it would be written. Empty for anything else."""
    if isinstance(value, Node):
        return f"{float(value.known):.6g}" if value.value is not None and not value.axes else ""
    return value.name if isinstance(value, Axis) else f'"{value}"' if isinstance(value, str) else ""


def as_fitted(slot: Slot) -> str:
    """A slot's text, with the branch that each `choose` took, and the plain arguments of its prior filled in."""
    context = slot.context
    if not slot.assign:
        return slot.text
    taken = {at: x for (path, at), x in context.branches.items() if f"{path}.".startswith(f"{slot.path}.")}
    owners = sorted((path for path in context.arguments if slot.path.startswith(f"{path}.")), key=len)
    given = context.arguments[owners[-1]] if owners else {}

    def spelt(x: t.Expression, is_operand: bool = False) -> str:
        if isinstance(x, t.Name):
            return given.get(x.name, x.text)
        if isinstance(x, t.Call) and x.function.name == "choose" and x.place in taken:
            branch = taken[x.place]
            return f"({spelt(branch)})" if is_operand and isinstance(branch, t.Operation) else spelt(branch, is_operand)
        if isinstance(x, t.Call):
            parts = [argument.value for argument in x.arguments]
        else:
            parts = list(x.operands) if isinstance(x, t.Operation) else []
        # From the right, since a value comes after the name of its argument, which may be spelt the same.
        rest, done = x.text, ""
        for part in reversed(parts):
            before, found, after = rest.rpartition(part.text)
            if found:
                rest, done = before, spelt(part, isinstance(x, t.Operation)) + after + done
        return rest + done

    return spelt(slot.assign.value)


def _described(slot: Slot, name: str) -> str:
    """Another part of the same library prior, by its comment."""
    path = f"{slot.path.rpartition('.')[0]}.{name}"
    priors = (x for x in only(Prior, slot.context.stated) if x.name == path and x.origin == "library")
    comment = next((x.facts.get("comment", "") for x in priors), "").rstrip(".")
    return comment[:1].lower() + comment[1:]


def _addends(slot: Slot, expression: t.Expression) -> list[str]:
    noted = slot.context.in_words
    if (slot.path, expression.place) in noted and isinstance(expression, t.Call):
        return [noted[slot.path, expression.place]]
    if isinstance(expression, t.Operation) and expression.operator == "+":
        return [words for part in expression.operands for words in _addends(slot, part)]
    if isinstance(expression, t.Operation) and expression.operator == "-" and len(expression.operands) == 2:
        return [*_addends(slot, expression.operands[0]), f"`-({expression.operands[1].text})`"]
    if (branch := slot.context.branches.get((slot.path, expression.place))) and isinstance(expression, t.Call):
        return _addends(slot, branch)
    if isinstance(expression, t.Name) and (words := _described(slot, expression.name)):
        return [words]
    return [] if expression.text == "0" else [f"`{expression.text}`"]


def _law(distribution: Distribution) -> dict[str, Any]:
    """Its numbers are left out where they are estimated, or differ between strata."""
    law = {"name": distribution.name, "is_estimated": not distribution.is_constant}
    nodes = {**distribution.law.parameters, "low": distribution.low, "high": distribution.high}
    arrays = {name: x.value for name, x in nodes.items() if x is not None}
    if any(x is None or not np.isfinite(x).all() or np.ptp(x) > 0 for x in arrays.values()):
        return law
    numbers = {name: float(np.ravel(x)[0]) for name, x in arrays.items() if x is not None}
    return law | {"family": snake_case(type(distribution.law)), "link": distribution.link, "numbers": numbers}


def facts_of(slot: Slot, axes: Axes | None) -> dict[str, Any]:
    """Of a slot that has a prior, with a value for each cell of `axes` if those are known."""
    facts: dict[str, Any] = {"link": slot.link, "comment": comment_on(slot.assign.place) if slot.assign else ""}
    if axes is not None:
        facts["by"] = [axis.title for axis in axes if not axis.is_placeholder and axis.name]
    if slot.path in slot.context.slopes:
        facts["covariate"] = slot.context.slopes[slot.path]
    if isinstance(slot.value, Distribution):
        facts["law"] = _law(slot.value) | {"vague": slot.value.vague}
    elif slot.assign:
        facts["terms"] = list(filter(None, _addends(slot, slot.assign.value)))
    return facts
