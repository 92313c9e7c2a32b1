"""Column names: their normal form, their aliases and what they say about the cells."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Mapping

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

DISPLACED = "_in_file"  # This ends the name of a column whose own name was given to another.

HISTORY = re.compile(r"ch|((capture|encounter)_?)?history")
DATE = re.compile(r"(.*_)?(date|datum|fecha)(_.*)?|.*(date|time|timestamp)\d?|day|.*_(on|at)|week(_.*)?")
WEEK = re.compile(r".*week(_?(no|num|number|of_year))?|wk|woche|kw|semaine|semana|viikko|vecka|uke")
DAY_OF_YEAR = re.compile(r"(.*_)?(doy|day_?of_?year|[jy]day|jdate|(julian|ordinal)(_?(day|date))?)|day")
COUNT = re.compile(
    r"n|counts?|freq|catch|caught|examined|removed|(un)?(marked|clipped)|released|recaptured|recaptures|lag\d+"
)
YEAR = re.compile(r"(.*_)?(year|yr|season|annee|jahr|vuosi|ano)|(run|brood|water|return)year")
_PERIOD = re.compile(r"(.*_)?(stratum|strata|period|occasion|session|month|interval|wk|pvm|dato)(_?(no|num|number))?")
_SAMPLING = re.compile(r"(.*_)?(pass|run|visit|sample|survey|trip|event|night|round)(_?(no|num|number))?")
SEQUENCE = "|".join(f"(?:{x.pattern})" for x in (WEEK, DAY_OF_YEAR, DATE, YEAR, _PERIOD, _SAMPLING))
# A stretch of time within which occasions may be numbered afresh.
SPELL = re.compile(r"(year|yr|season|session|trip|primary|(primary_)?period)(_?(no|id))?")
PLACE = re.compile(r"(.*_)?(site|river|lake|pond|stream|creek|station|reach|section|area|trap|stock|species)(_name)?")
SPECIES = re.compile(r"(mark_)?(species|spp?|taxon)(_?(name|code|id))?|(common|scientific)_?name|alpha_?code")
_FISHED, _UNITS = "fished|fishing|sampled|trapped|trapping|trap|operated|operating|run|effort", "hours|hrs|days|nights"
_SHARE = "(rate|fraction|frac|proportion|prop|percent|pct|share|factor)"
EFFORT = re.compile(
    rf"((fishing|trap|trapping)_?)?effort(_?({_UNITS}|h|d))?|hours|hrs|{_SHARE}_?fished|"
    rf"({_UNITS})_?({_FISHED})|({_FISHED})_?({_UNITS})"
)
_SPAN = "hours|hrs|days|nights|minutes|mins|time|duration"
_AT_WORK = "fished|fishing|sampled|sampling|trapping|operat(ed|ing|ion|ional)|running|soak(ed)?|cone|net|angler"
# These are likely to be an effort too, but are never taken as one unasked.
LIKE_EFFORT = re.compile(
    rf"{EFFORT.pattern}|(.*_)?effort(_.*)?|(?=(.*_)?({_AT_WORK})(_|$))(?=(.*_)?({_SPAN})(_|$)).*|"
    r"((n|no|num|number|total)(_of)?_?)?(hours|hrs|days|nights|traps|nets)"
)
IDLE = re.compile(rf"({_UNITS})_?(not_?({_FISHED})|out|down|idle|lost|missed|stopped)|(down|idle)_?(time|{_UNITS})")
SUBSAMPLE = re.compile(
    rf"(is_?)?sub_?sampl(e|ed|ing)(_?{_SHARE})?|sampl(e|ed|ing)_?{_SHARE}|"
    rf"{_SHARE}(_of)?(_the)?(_(catch|fish|carcasses))?_?((sub_?)?sampled|counted|processed)|"
    r"(expansion|raising)(_?factor)?|multiplier|one_in|every_?nth"
)
IDENTIFIER = re.compile(r".*id|(.*_)?(no|nr|num|number|code|key)|x|row|record|index|obs|entry|line|unnamed_0|column_1")
# What is measured or noted about an animal or a sample, and so is no count of animals, however whole its numbers.
ATTRIBUTE = re.compile(
    r"(fork|total)?(length|len)|[fts]l|mm|cm|g|kg|weight|wt|mass|size|width|girth|wing|tarsus|age|sex|stage|class|"
    r"tag|pit|band|ring|code|batch|colou?r|group|cohort|site|trap|station|reach|antenna|river|km|rkm|crew|"
    r"temp|temperature|flow|discharge|level|depth|condition|score|lag|days|hours|travel|id"
)
_COUNTING = re.compile(
    r"n|no|nos|nr|nb|num|numbers?|of|counts?|total|tot|fish|animals|individuals|inds?|smolts?|fry|birds|"
    r"freq|frequency|qty|quantity|tally|anzahl|nombre|antal|antall|aantal|kpl|"
)
_WHEN = "(date|day|week|wk|time|datetime|stratum|period|on|at|doy|jday)"
_RELEASE = "(released?s?|rel|marked|marks?|marking|tagged|tagging|tag)"
RECAPTURE = "(re_?captured?s?|recaps?|recapt|recaught|recovered|recovery|recoveries|rec)"
# The usual headers for some names. Each is matched against the gist of a header.
USUAL = {
    "released": "released|releases|rel|marks|marked|tagged|(marks?|marked|tagged|tags)_(and_)?released|released_marked",
    "recaptured": f"((marks?|marked|tagged|tags)_)?{RECAPTURE}|{RECAPTURE}_(marks|marked)",
    "unmarked": "(unmarked|untagged|un_marked)(_(catch|caught|captured))?|(catch|caught)_(unmarked|untagged)",
    "examined": "examined|inspected|checked|n2|second_sample",
    "released_on": f"{_RELEASE}_?{_WHEN}|{_WHEN}_?{_RELEASE}",
    "recaptured_on": f"{RECAPTURE}_?{_WHEN}|{_WHEN}_?{RECAPTURE}",
    "removed": "removed|removals?|killed|dead|morts?|mortalit(y|ies)|broodstock",
    "sd": "sd|se|std|st_?dev|std_(dev|err|error)|standard_(deviation|error)",
    "sample_size": "|sample_size|samples?|sampled|genotyped|analy[sz]ed",
    "stock": "stock|stock_name|reporting_(group|unit)|repunit",
    "proportion": "proportion|prop|fraction|share",
    "percent": "percent|percentage|pct|per_cent",
}
# These could mean the name or something else, so they are only suggested.
_HINTS = {
    "unmarked": "catch|caught|^captur|wild|^u$|^count$",
    "caught": "catch|^captur|unmarked",
    "released": "(?<!un)marked|^m$",
    "recaptured": "recap|recov|^marked$|^r$",
    "weight": "catch|cpue|passage|index",
}
_CONTENTS = {
    "released": "the marked animals that were released",
    "released_on": "the time of each fish's release",
    "recaptured_on": "the time of each fish's recapture",
    "examined": "the whole catch, with the recaptures",
    "recaptured": "the marked animals that were caught again",
    "unmarked": "the catch without the recaptures",
}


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


def words(header: str) -> list[str]:
    """A header's words, so that `nReleased` and `N released` are alike."""
    return normalise(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)).split("_")


def gist(header: str) -> str:
    """A header without the words that only say that it counts animals: `No. of fish released` is `released`."""
    return "_".join(word for word in words(header) if not _COUNTING.fullmatch(word))


def says_number(header: str) -> bool:
    """Whether a header says "how many" and no more, as `n`, `# fish` and `Number of animals` do."""
    return not gist(header) and header.strip() != ""


def is_time(column: str) -> bool:
    return any(pattern.fullmatch(column) for pattern in (WEEK, DAY_OF_YEAR, DATE, YEAR, _PERIOD))


def is_sequence(column: str) -> bool:
    """Whether a column's labels follow each other, as times do, or passes and visits."""
    return re.fullmatch(SEQUENCE, column) is not None


def is_date_header(column: str) -> bool:
    """Whether a column says that it holds dates, and not just times of some kind."""
    return re.search("date|datum|fecha|dato|pvm|(released|recaptured)_on", column) is not None


def is_count(header: str) -> bool:
    """Whether a header is one that the library's models read as counts."""
    name = meaning(normalise(header))
    return bool(COUNT.fullmatch(name) or name.startswith("u2") or trap_count(header))


def is_attribute(header: str) -> bool:
    """Whether a column says something of an animal or a sample, and so counts none."""
    own = words(header)
    described = any(map(ATTRIBUTE.fullmatch, own)) or is_time(normalise(header))
    return described and not {"count", "freq", "frequency", "n"} & set(own)


def is_known(header: str) -> bool:
    """Whether a header means something to one of the readers."""
    column = normalise(header)
    is_named = any(matches(pattern, header) for pattern in USUAL.values()) or column in (
        "id",
        "sex",
        "age",
        "group",
    )
    return is_count(header) or is_time(column) or is_named or HISTORY.fullmatch(column) is not None


def trap_count(header: str) -> str | None:
    """Which of a trap's counts a header names, if any."""
    known = ("released", "recaptured", "unmarked", "examined")
    exact = meaning(normalise(header))
    return next((name for name in known if name == exact or matches(USUAL[name], header)), None)


def what(name: str) -> str:
    return _CONTENTS.get(name, f"`{name}`")


def likeliest(name: str, headers: Mapping[str, str]) -> str | None:
    """The column to suggest for a name that none has."""
    is_count_wanted = bool(COUNT.fullmatch(name))
    others = {
        column: header
        for column, header in headers.items()
        if meaning(column) not in ("released", "recaptured", "unmarked")
        and not (is_count_wanted and (is_time(column) or column.endswith("id")))
    }
    hinted = [column for column, header in others.items() if re.search(_HINTS.get(name, "$^"), normalise(header))]
    # `marked` is near `unmarked` in spelling alone.
    near = difflib.get_close_matches(name[:100], others.keys() - {name.removeprefix("un")}, n=1, cutoff=0.7)
    return next(iter(hinted or near), None)


def matches(pattern: str, header: str) -> bool:
    return re.fullmatch(pattern, gist(header)) is not None
