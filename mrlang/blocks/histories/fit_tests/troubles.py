"""What a failed test points to, and whether a block's rates allow for that."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from typing import Any

from mrlang.graph.axes import Axis
from mrlang.graph.lives.design import Chance, Design, Rates
from mrlang.graph.nodes import ancestors
from mrlang.graph.unknowns import Unknown

NEWNESS, RESPONSE, LONG_RESPONSE, LASTING_RESPONSE = "newness", "response", "long response", "lasting response"
UNEQUAL, FRAILTY, UNSEEN, TURNOVER, MEMORY = "unequal", "frailty", "unseen", "turnover", "memory"
COVARIATES, FALLING, TOGETHER = "covariates", "falling", "together"


@dataclass(frozen=True)
class Trouble:
    words: str
    # Each setting that allows for it, with its value. A study that has none of them needs the line.
    settings: tuple[tuple[str, str], ...] = ()
    line: str = ""


TROUBLES = {
    NEWNESS: Trouble(
        "new animals that stay or survive differently (transients)",
        (("transients", "true"),),
        "let `survival` vary by `since_marked`",
    ),
    RESPONSE: Trouble(
        "animals that seek or shun the traps just after a capture",
        (("trap_dependence", "true"),),
        "let `capture` vary by `since_caught`",
    ),
    LONG_RESPONSE: Trouble("a response to capture that lasts for several occasions"),
    LASTING_RESPONSE: Trouble(
        "animals that stay trap-happy or shy once marked", (("behaviour", "true"),), "give the slot `behaviour`"
    ),
    UNEQUAL: Trouble(
        "animals that differ in how easy they are to catch",
        (("heterogeneity", '"normal"'),),
        "add `capture_effect ~ iid(animal)`",
    ),
    FRAILTY: Trouble("animals that differ in how long they last"),
    UNSEEN: Trouble(
        "unseen changes in an animal, such as decay or a time away", (("rot", "true"), ("emigration", '"markov"'))
    ),
    TURNOVER: Trouble("animals that come and go"),
    MEMORY: Trouble(
        "animals that differ in how they move", (("wanderers", "true"),), "add `move_effect ~ iid(animal)`"
    ),
    TOGETHER: Trouble("animals that share their fates, as in schools or pairs", line="give the slot `together`"),
    FALLING: Trouble("a chance of capture that changes from one pass to the next"),
    COVARIATES: Trouble("the differences between animals that the covariates measure"),
}

_LEANING = 2.0
_NEW = ("new animals were seen again at another rate than those marked before", NEWNESS, UNEQUAL, FRAILTY, UNSEEN)
_NEXT = ("being caught or missed changed the chance of capture next time", RESPONSE, UNEQUAL, UNSEEN)
_NEW_LESS = ("new animals were seen again less often than those marked before", NEWNESS, UNEQUAL, FRAILTY)
_NEW_MORE = ("new animals were seen again more often than those marked before", NEWNESS, UNSEEN)
_PAST = ("when an animal was next seen depended on its past", UNEQUAL, UNSEEN, FRAILTY, MEMORY)
_LATER = ("being caught or missed made a difference well after the next occasion", UNEQUAL, UNSEEN, LONG_RESPONSE)
# What was seen and what can cause it, by test and by the sign of its z.
SIGNS: dict[tuple[str, int], tuple[str, ...]] = {
    ("3.SR", 1): _NEW_LESS,
    ("3.SR", -1): _NEW_MORE,
    ("3.SR", 0): _NEW,
    ("3G.SR", 0): _NEW,
    ("3G.SR", 1): _NEW_LESS,
    ("3G.SR", -1): _NEW_MORE,
    ("3.SM", 0): _PAST,
    ("3G.SM", 0): _PAST,
    ("2.CT", -1): ("animals just caught were caught again more often than those missed", RESPONSE, UNEQUAL, UNSEEN),
    ("2.CT", 1): ("animals just caught were caught again less often than those missed", RESPONSE, UNSEEN),
    ("2.CT", 0): _NEXT,
    ("M.ITEC", 0): _NEXT,
    ("2.CL", 0): _LATER,
    ("M.LTEC", 0): _LATER,
    ("WBWA", 0): ("where an animal went next depended on where it had come from", MEMORY, UNSEEN),
    ("overall", 0): ("the data varied more than chance allows, in no one way", TOGETHER, UNEQUAL, FRAILTY, UNSEEN),
    ("closure", -1): ("each animal's captures were bunched in time", TURNOVER, LASTING_RESPONSE, RESPONSE),
    ("closure", 1): ("each animal's captures were further apart than chance allows", LASTING_RESPONSE, RESPONSE),
    ("equal capture", 1): ("the same animals kept being caught", UNEQUAL, LASTING_RESPONSE, RESPONSE, TURNOVER),
    ("equal capture", -1): ("too few animals were caught many times", LASTING_RESPONSE, RESPONSE, TURNOVER),
}


def falls_by_itself(capture: Chance, time: Axis) -> bool:
    """Whether capture changes by occasion in a way that is estimated, and not only as a known effort does."""
    effects = ancestors([x for x in capture.effects if time in x.axes])
    return time in capture.usual.axes or any(isinstance(x, Unknown) for x in {*effects} - {*ancestors([capture.usual])})


def in_words(troubles: list[str]) -> tuple[str, ...]:
    return tuple(TROUBLES[name].words for name in troubles)


def sign_of(test: dict[str, Any]) -> tuple[str, int]:
    """It is 0 where the occasions lean both ways."""
    z = test.get("z", 0.0)
    return test["name"], int(z > _LEANING) - int(z < -_LEANING)


def allowed_by(design: Design, rates: Rates, has_turnover: bool, has_unseen_states: bool) -> list[str]:
    roles = design.roles
    capture, survival, move = (
        {axis for axis in rates.varies_by(name) if len(axis) > 1} if name in rates.names else set()
        for name in ("capture", "survival", "move")
    )
    found = {
        NEWNESS: roles.since_marked in survival | (move if rates.recovery else set()),
        RESPONSE: roles.since_caught in capture,
        LONG_RESPONSE: roles.since_caught in capture and len(roles.since_caught) > 3,
        LASTING_RESPONSE: bool({roles.marked, roles.since_marked} & capture),
        UNEQUAL: roles.trait in capture,
        FRAILTY: roles.trait in survival,
        UNSEEN: has_unseen_states and roles.state in capture | survival | move,
        TOGETHER: rates.together is not None,
        TURNOVER: has_turnover,
        MEMORY: bool({roles.trait, roles.since_marked} & move) and len(roles.code) > 1,
    }
    return [name for name, is_allowed in found.items() if is_allowed]


def _way(trouble: Trouble, settings: Container[str]) -> str:
    """By the study's own setting if it has one. The lines of a library model are not the user's to edit."""
    found = (f"set `{name} = {value}`" for name, value in trouble.settings if name in settings)
    return next(found, "" if "textbook" in settings else trouble.line)


def advice(causes: list[str], allowed: Container[str], settings: Container[str]) -> str:
    """How to allow for the likeliest cause of a failure, and for the others. Empty if there is no ready way."""
    sentences = []
    for cause in (x for x in causes if x not in allowed):
        if way := _way(TROUBLES[cause], settings):
            is_first = cause == causes[0] and not any(x in allowed for x in causes)
            other = f"It can also come from {TROUBLES[cause].words}: for that, {way}."
            sentences.append(f"To allow for it, {way}." if is_first else other)
    return " ".join(sentences)
