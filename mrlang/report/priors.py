"""Priors in words: what each is on, and what it says before the data are seen."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from mrlang.analysis.record import Record
from mrlang.report.labels import Labels, capital, joined, kind_of, noun
from mrlang.report.wording import number

_TAILS = np.array([0.025, 0.975])
_NEXT_TO_NOTHING = 1e-4
_INVERSE_LINKS: dict[str | None, Callable[[Any], Any]] = {
    None: np.asarray,
    "log": np.exp,
    "logit": special.expit,
    "probit": special.ndtr,
}
_LAW_NAMES = {
    "negative_binomial": "negative binomial",
    "student_t": "Student's t",
    "half_cauchy": "half-Cauchy",
    "dirichlet": "Dirichlet",
    "poisson": "Poisson",
}
_ORIGINS = {"study": "study", "library": "library", "default": "default"}


class Row(NamedTuple):
    subject: str
    words: str
    origin: str


def law_name(name: str) -> str:
    return _LAW_NAMES.get(name, name.replace("_", "-"))


def _distribution_function(
    family: str, n: dict[str, float]
) -> tuple[Callable[[Any], Any], Callable[[Any], Any]] | None:
    """And its inverse."""
    if family == "normal":
        return lambda x: special.ndtr((x - n["mean"]) / n["sd"]), lambda p: n["mean"] + n["sd"] * special.ndtri(p)
    if family == "student_t":
        return (
            lambda x: special.stdtr(n["df"], (x - n["centre"]) / n["width"]),
            lambda p: n["centre"] + n["width"] * special.stdtrit(n["df"], p),
        )
    if family == "gamma":
        return (
            lambda x: special.gammainc(n["shape"], n["rate"] * x),
            lambda p: special.gammaincinv(n["shape"], p) / n["rate"],
        )
    if family == "inverse_gamma":
        return (
            lambda x: special.gammaincc(n["shape"], n["rate"] / x),
            lambda p: n["rate"] / special.gammainccinv(n["shape"], p),
        )
    return None


@np.errstate(all="ignore")
def likely_range(law: dict[str, Any]) -> np.ndarray | None:
    """The middle 95% of a prior, or None where it is not worked out."""
    numbers = law.get("numbers", {})
    if law.get("family") == "beta":
        return special.betaincinv(numbers["a"], numbers["b"], _TAILS)
    if not (functions := _distribution_function(law.get("family", ""), numbers)):
        return None
    below, quantile = functions
    least = below(np.float64(numbers["low"])) if "low" in numbers else 0.0
    most = below(np.float64(numbers["high"])) if "high" in numbers else 1.0
    return _INVERSE_LINKS[law["link"]](quantile(least + (most - least) * _TAILS))


def _short(x: float) -> str:
    """Two figures are all that a prior means, but a chance must not be rounded to 1."""
    text = number(float(x), 3 if 0.99 < x < 1 or 99 < x < 100 else 2)
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _span(ends: np.ndarray) -> str:
    return f"{_short(ends.min())} and {_short(ends.max())}"


def _without_a_peak(law: dict[str, Any]) -> str | None:
    """For the priors that favour no value."""
    numbers, name = law.get("numbers", {}), law["name"]
    if name == "dirichlet":
        weight = numbers.get("concentration")
        usual = "All sets of shares are equally likely" if weight == 1 else "Shares that add up to 1"
        return f"{usual} (Dirichlet{f', with a weight of {_short(weight)} each' if weight not in (None, 1) else ''})."
    if name == "beta" and (numbers.get("a"), numbers.get("b")) == (1, 1):
        return "Every value from 0 to 1 is equally likely."
    if name not in ("uniform", "log_uniform", "flat") or "numbers" not in law:
        return None
    ends = [
        (word, _INVERSE_LINKS[law["link"]](numbers[end]))
        for word, end in (("from", "low"), ("to" if "low" in numbers else "up to", "high"))
        if end in numbers
    ]
    span = "".join(f" {word} {float(x):,.6g}" for word, x in ends)
    return f"Every {'order of magnitude' if name == 'log_uniform' else 'value'}{span} is equally likely."


def _law_in_words(prior: dict[str, Any], parent_link: str | None) -> str:
    law, last = prior["law"], prior["name"].rpartition(".")[2]
    name = law_name(law["name"])
    # An overall level is on the scale of the sum that it is part of.
    link = prior["link"] or (parent_link if last == "intercept" else None)
    scale = f" on the {link} scale" if link else ""
    if words := _without_a_peak(law):
        return f"On the {link} scale: {words[0].lower()}{words[1:]}" if link else words
    if law["is_estimated"]:
        return f"{capital(name)}{scale}, with parameters that are themselves estimated."
    if law["vague"]:
        most = f" up to {_short(law['numbers']['high'])}" if "high" in law.get("numbers", {}) else ""
        return f"Almost any value{most} (a very wide {name} distribution{scale})."
    with np.errstate(all="ignore"):
        if (ends := likely_range(law)) is None:
            return f"{capital(name)}{scale}, as in the expression below."
        ends = _INVERSE_LINKS[link](ends)
        if last in ("precision", "variance") and prior["name"].count(".") > 1:
            sds = ends ** (-0.5 if last == "precision" else 0.5)
            return f"As an SD, probably between {_span(sds)} ({name}{scale})."
    whole = prior["name"].removesuffix(".intercept").rpartition(".")[2]
    if link == "logit" and ends.min() < _NEXT_TO_NOTHING and ends.max() > 1 - _NEXT_TO_NOTHING:
        return f"Almost any value from 0 to 1 (a wide {name} distribution{scale})."
    if kind_of(whole).in_percent and 0 <= ends.min() <= ends.max() <= 1:
        return f"Probably between {_span(100 * ends).replace(' ', '% ', 1)}% ({name}{scale})."
    return f"Probably between {_span(ends)} ({name}{scale})."


def sum_in_words(prior: dict[str, Any]) -> str:
    terms = prior["terms"]
    return f"the sum of {joined(terms)}" if len(terms) > 1 else terms[0] if terms else "fixed"


def _in_words(prior: dict[str, Any], links: dict[str, str | None]) -> str:
    if "law" in prior:
        has_own = prior.get("by") and prior["law"]["name"] != "dirichlet"
        each = f" Each {joined(list(map(noun, prior['by'])))} has its own." if has_own else ""
        wholes = [name for name in links if prior["name"].startswith(f"{name}.")]
        return _law_in_words(prior, links[max(wholes, key=len)] if wholes else None) + each
    if "terms" in prior:
        return capital(f"{f'its {link} is ' if (link := prior['link']) else ''}{sum_in_words(prior)}.")
    return prior.get("words", "See the expression below.")


def rows(record: Record) -> list[Row]:
    """Each whole comes before its parts."""
    priors, labels = record.about["priors"], Labels(record)
    links = {prior["name"]: prior.get("link") for prior in priors}
    place = {name: number for number, name in enumerate(links)}

    def order(prior: dict[str, Any]) -> list[int]:
        steps = prior["name"].split(".")
        return [place[name] for end in range(1, len(steps) + 1) if (name := ".".join(steps[:end])) in place]

    return [
        Row(labels.parameter(prior["name"]), _in_words(prior, links), _ORIGINS[prior["origin"]])
        for prior in sorted(priors, key=order)
    ]
