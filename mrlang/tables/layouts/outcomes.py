"""Whether an animal died or a nest failed, from the words and codes that crews write for it."""

from __future__ import annotations

import re

import numpy as np

from mrlang.errors import InputError, error
from mrlang.tables import names
from mrlang.tables.layouts.animals import says_dead
from mrlang.tables.matcher import Bound, Role
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import flags_in

# Under the first of these headers, yes means that it died. Under the second, that it did not.
_SAYS_DEATH = "dead|died|death|mort(ality)?|fail(ed|ure)?|event"
_SAYS_LIFE = "alive|surviv(ed|or)|success(ful)?|hatched|fledged"
FATE = Role(
    "fate",
    "its fate",
    (
        "(final_?|nest_?)?fate(_?code)?|dead|died|death|mort(ality)?|fail(ed|ure)?",
        "(final_?|nest_?)?(event|status|outcome)",
    ),
)
SURVIVED = Role("survived", "whether it lived", (_SAYS_LIFE,), holds=lambda *column: flags_in(*column) is not None)

_DEVICE = "(collar|tag|transmitter|radio|battery|signal|contact)"
_GONE = "(fail(ed|ure)?|shed|drop(ped)?|slip(ped)?|off|lost|loss|dead|died|removed|expired|malfunction)"
_LOST_TRACK = re.compile(rf"\b({_DEVICE} {_GONE}|{_GONE} {_DEVICE})\b")
_DIED = r"^[1d]$|\b(harvest|shot|(de)?predat(ed|ion)|(road)?kill|collision|poached|starv(ed|ation)|drowned)\b"
_LIVED = r"^0$|\b(a?live|surviv(ed|or)|censor(ed)?|active)\b"
# A `failed` animal may be a failed collar, and a `missing` nest is no nest that lasted.
_OF_ANIMALS = _DIED, rf"{_LIVED}|^([alc]|missing|shed|dropped|slipped|emigrated|end of study|study end(ed)?)$"
_OF_NESTS = (
    rf"{_DIED}|\b(fail(ed|ure)?|unsuccessful|abandon(ed)?|deserted|destroyed|flooded|trampled)\b",
    rf"{_LIVED}|\b(success(ful)?|hatch(ed)?|fledged?)\b",
)
_UNSURE = re.compile(r"\b(no|not|never|none|non|or|possibl[ey]|probabl[ey]|maybe|suspected)\b")
_ANSWERS = dict.fromkeys(("y", "yes", "t", "true"), "1") | dict.fromkeys(("n", "no", "f", "false"), "0")


def _meaning(words: str, of_nests: bool) -> float:
    """1 for a death and 0 for none. NaN if the words say neither, or both."""
    died, lived = _OF_NESTS if of_nests else _OF_ANIMALS
    rest = _LOST_TRACK.sub("", words)
    has_died = says_dead(rest) or re.search(died, rest) is not None
    has_lived = rest != words or re.search(lived, rest) is not None
    return np.nan if has_died == has_lived or _UNSURE.search(words) else float(has_died)


def read_deaths(bound: Bound, of_nests: bool = False) -> np.ndarray:
    role = "survived" if "survived" in bound and ("fate" not in bound or bound.is_chosen("survived")) else "fate"
    if role not in bound:
        bound.table.require("fate")
    texts, header = bound.texts(role), bound.header(role)
    is_turned = role == "survived" or names.matches(f"{_SAYS_LIFE}|censor(ed)?", header)
    answers = _ANSWERS if is_turned or names.matches(_SAYS_DEATH, header) else {}
    meanings = {}
    for text in set(texts):
        words = names.normalise(re.sub(r"[.,]0+$", "", text or "")).replace("_", " ")
        words = answers.get(words, words)
        words = {"1": "0", "0": "1"}.get(words, words) if is_turned else words
        meanings[text] = np.nan if "?" in (text or "") else _meaning(words, of_nests)
    died = np.array([meanings[text] for text in texts])
    fix = "Write `failed` or `successful`." if of_nests else "Write `dead`, or else `alive` or `censored`."
    bound.refuse(np.array([text is None for text in texts]), role, "this is blank.", fix)
    bound.refuse(np.isnan(died), role, "{} does not say whether it died.", fix)
    return died == 1


def could_be_swapped(bound: Bound) -> bool:
    """Whether only MARK's custom says that a 1 is a death."""
    if "fate" not in bound or bound.is_chosen("fate") or ("survived" in bound and bound.is_chosen("survived")):
        return False
    return flags_in(bound.table, bound["fate"]) is not None and not names.matches(_SAYS_DEATH, bound.header("fate"))


def which_code(bound: Bound, sign: str) -> InputError:
    header = bound.header("fate")
    fix = f"If 1 is for those that lasted, {option_advice('column.survived', header)}. "
    fix += f"If it is for those that did not, {option_advice('column.fate', header)}."
    return error(bound.where("fate"), f"{sign}, so the codes may be the other way round from MARK's.", fix)
