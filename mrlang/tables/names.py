"""Column names: their normal form, their aliases and what they say about the cells."""

from __future__ import annotations

import re
import unicodedata

_ALIASES = {
    "n1": "released",
    "numberreleased": "released",
    "nreleased": "released",
    "m2": "recaptured",
    "numberrecaptured": "recaptured",
    "nrecaptured": "recaptured",
    "u2": "unmarked",
    "jweek": "week",
    "u2a": "clipped",
    "u2n": "unclipped",
}

HISTORY = re.compile(r"ch|((capture|encounter)_?)?history")
DATE = re.compile(r"(.*_)?(date|datum|fecha)(_.*)?|.*(date|time|timestamp)\d?|day|.*_(on|at)|week(_.*)?")
WEEK = re.compile(r".*week(_?(no|num|number|of_year))?|wk|woche|kw|semaine|semana|viikko|vecka|uke")
DAY_OF_YEAR = re.compile(r"(.*_)?(doy|day_?of_?year|[jy]day|jdate|(julian|ordinal)(_?(day|date))?)|day")
COUNT = re.compile(
    r"n|counts?|freq|catch|caught|examined|removed|(un)?(marked|clipped)|released|recaptured|recaptures|lag\d+"
)


def normalise(header: object) -> str:
    """Lower case, no accents, and `_` for each run of anything but letters and digits."""
    text = str(header)
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if unicodedata.category(c) not in ("Mn", "Cf"))
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def meaning(name: str) -> str:
    """What is left of a normalised name once its spacing and aliases are set aside."""
    bare = re.sub(r"(?<!\d)_|_(?!\d)", "", name)
    return _ALIASES.get(bare) or re.sub(r"^x(?=\d+$)", "lag", bare)
