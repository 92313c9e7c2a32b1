"""The kinds of value that an expression can have, and how a message names them."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from mrlang.graph.axes import Axis
from mrlang.graph.laws import Distribution
from mrlang.graph.nodes import Node
from mrlang.graph.terms import Terms

SUPPORTS = {
    "real": (-np.inf, np.inf),
    "positive": (0.0, np.inf),
    "probability": (0.0, 1.0),
    "amount": (0.0, np.inf),
    "whole": (0.0, np.inf),
}
LINK_OF = {"real": None, "positive": "log", "probability": "logit", "amount": "log", "whole": "log"}

_NOUNS: list[tuple[Any, str]] = [
    (type(None), "none"),
    (bool, "true or false"),
    (str, "text"),
    (datetime.date, "a date"),
    (list, "a list"),
    (Axis, "strata"),
    (Node, "a number"),
    (Distribution, "a distribution"),
    (Terms, "a prior term"),
]


@dataclass(frozen=True)
class Patched:
    """One value or prior in the strata where a known condition holds, and another in the rest. One is a prior."""

    noun: ClassVar[str] = "a prior that changes from one stratum to another"
    condition: Node
    then: Any
    otherwise: Any


def is_prior(value: Any) -> bool:
    return isinstance(value, Distribution | Terms | Patched)


def describe(value: Any) -> str:
    """Any other kind of value gives its own `noun`."""
    return next((word for kind, word in _NOUNS if isinstance(value, kind)), getattr(value, "noun", "something else"))


def plain_value(value: Any) -> Any:
    """A setting's value as ordinary Python."""
    if isinstance(value, Node) and value.value is not None and not value.axes:
        return float(value.known)
    if isinstance(value, Axis):
        return value.name
    return [plain_value(item) for item in value] if isinstance(value, list) else value
