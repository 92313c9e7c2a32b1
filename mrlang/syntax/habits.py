"""What people write from habit in R, BUGS or Excel, and how a study says the same."""

from __future__ import annotations

import re
from collections.abc import Container

from mrlang.errors import Fault, Place

_NAME = r"[^\W\d]\w*"
_FILE = r"[^\s=,()\"']*\.(?i:csv|tsv|txt|xlsx?|ods|inp)\b"
# The patterns take time that grows with the square of a line's length.
_LONGEST_LINE = 1000
_BLANK = "A missing value is tested with `blank(x)`, and filled with `coalesce(x, 0)`."

# Each pattern, and advice in which \1 and \2 stand for what it found. The first that fits is given.
_HABITS = [
    (r"\b(?:read[._]\w+|fread)\(", 'Write the file\'s name alone, as in `data weeks = "weeks.csv"`.'),
    (rf"({_NAME})\$({_NAME})", r"Write `\1.\2`. A column follows its table after a dot."),
    (rf"({_NAME})\$[`\"']([^`\"']+)[`\"']", r'Write `\1."\2"`. A column follows its table after a dot.'),
    (rf"({_NAME})\[[\[, ]*[\"']({_NAME})[\"'] *\]+", r"For a column, write `\1.\2`."),
    (rf"({_NAME})\[ *,[^\]]*\]", r"Write `\1.column`, with the column's name. Rows are chosen with `where`."),
    (rf"({_NAME})\[@({_NAME})\]", r"Write `\1.\2`."),
    (rf"({_NAME})!\$?[A-Z]+\$?\d*", "Write `table.column`, with the column's header. A study has no cell references."),
    (rf"(?<== )({_FILE})|(?<==)({_FILE})", r'Write `"\1\2"`, with the name of the file in quotes.'),
    (r"`([^`]+)`", r'Write `table."\1"`, with quotes in place of backticks.'),
    (r"<<?-|->", "Write `=` to give a value, or `~` to give a prior, with the name on the left."),
    (r"%>%|\|>", "Write the steps one to a line inside `data new from old { }`."),
    (r"%in% *c\(([^()]*)\)", r"Write `in [\1]`."),
    (r"%in%", "Write `in`, as in `week in [3, 4]`."),
    (r"%\*%", "Write `linear(x)` for a slope on each covariate."),
    (rf"\( *1 *\| *({_NAME}) *\)", r"Write `iid(\1)` for a random effect."),
    (r"&&?", "Write `and`."),
    (r"\|\|?", "Write `or`."),
    (r"!? *\b(?:is\.na|ISBLANK|ISNA)\(", _BLANK),
    (r"[=!]= *(?:NA|NULL)\b", _BLANK),
    (r"!(?!=)", "Write `not`."),
    (r"<>", "Write `!=`."),
    (r"=>", "Write `>=`."),
    (r"=<", "Write `<=`."),
    (r"\bwhere\b[^=<>!;]*=(?!=)", "Write `==` to compare."),
    (r"\*\*", "Write `^` for a power."),
    (r"//|/\*", "Write `#` to begin a comment."),
    ("[\u2212\u2013\u2014]", "Write a plain minus sign: -."),
    ("\u00d7", "Write `*`."),
    (r"\b(\d+) *: *(\d+)\b|\bseq\(", "Write each value in a list, as in `[3, 4, 5]`."),
    (r"\b(\d+)L\b", r"Write `\1`."),
    (r"(?<![\d.,])(\d{1,3}),(0\d\d)\b", r"Write `\1\2`. A comma separates values, so numbers have none."),
    (r"= *(0),(\d+)\b", r"Write `\1.\2`, with a decimal point."),
    (r"\b(?:c|list)\(([^()]*)\)", r"Write `[\1]`. A list goes in square brackets."),
    (r"= *\(([^()]*,[^()]*)\)", r"Write `[\1]`. A list goes in square brackets."),
    (r"\([^()]*;[^()]*\)", "Write a comma between arguments."),
    (r"\bna\.rm *= *\w+", "Leave out `na.rm`."),
    (r"\b(?:library|require|setwd|set\.seed|install\.packages)\(", "Remove this line. A study file is not R."),
    (r"\bsource\(", 'Write `import "file.mr"`.'),
    (r"\b(?:filter|subset)\(", "Write `where`, as in `where week > 3`."),
    (r"\b(?:group_by|summari[sz]e|aggregate)\(", "Write `group by week { count = sum(count) }`."),
    (r"\b(?:left_join|inner_join|merge|[VX]LOOKUP)\(", "Write `join other on key`."),
    (r"\bmutate\(", "Write the new column on a line of its own, as in `total = wild + hatchery`."),
    (r"\bfor *\(", "A study has no loops. Write the line once, and it holds for every stratum."),
    (r"\bfunction *\(", "Write `prior name(argument) { return ... }`."),
    (r"\b(?:ifelse|if_else|IF|if) *\(", "Write `choose(condition, yes, no)`."),
    (r"\bdnorm\(", "Write `normal(mean, sd)`. It takes an SD, where BUGS and JAGS take a precision."),
    (r"\bdlnorm\(", "Write `lognormal(...)`. It takes an SD, where BUGS and JAGS take a precision."),
    (r"\bdbin(?:om)?\(", "Write `binomial(trials, chance)`. The number of trials comes first."),
    (r"\b[TI] *\([^()]*,[^()]*\)", "Write the bounds as arguments, as in `normal(0, 1, min = 0, max = limit)`."),
    (r"\bcut\(", 'Fit that part on its own, read the result with `data first = "folder"`, and use `first.name`.'),
    (r"\b(?:round|trunc)\(", "Leave out the rounding. A number of trials that is estimated need not be whole."),
    (r"\b(?:grepl|str_detect|SEARCH|FIND)\(", 'Write `contains(column, "text")`.'),
    (r"\b(?:startsWith|str_starts|substr|LEFT)\(", 'Write `starts_with(column, "text")`.'),
    (r"\bpow\(", "Write `x ^ 2` for a power."),
    (r"\bd(beta|gamma)\(", r"Write `\1(...)`."),
    (rf"^\s*({_NAME})\(\s*data\b", r"Write `use \1(...)`."),
    (r'\buse +(\w+)\( *("[^"]*")', r"Write `use \1(data = \2)`."),
]
# Names that have another spelling here. A study may still define them for itself.
_WORDS = {
    **dict.fromkeys(("TRUE", "True", "T"), "true"),
    **dict.fromkeys(("FALSE", "False", "F"), "false"),
    **dict.fromkeys(("NULL", "NA", "None", "NONE", "null"), "none"),
    **{word.upper(): word for word in ("and", "or", "not", "sum", "min", "max", "exp", "sqrt", "abs")},
    **dict.fromkeys(("LN", "ln"), "log"),
    **dict.fromkeys(("s", "bs", "ns"), "pspline"),
    "AVERAGE": "mean",
    "STDEV": "sd",
    "qlogis": "logit",
    "dunif": "uniform",
    "dpois": "poisson",
    "dbern": "bernoulli",
    "ilogit": "inverse_logit",
    "plogis": "inverse_logit",
    "cumsum": "cumulative",
    "dexp": "exponential",
}
_NOT_CODE = re.compile(r"\"[^\"]*\"|'[^']*'|#.*")


def advice(line: str, start: int, end: int, defined: Container[str] = ()) -> str:
    """For a habit that touches this part of a line, what to write instead. Otherwise ""."""
    quoted = [found.span() for found in _NOT_CODE.finditer(line)]
    words = [(rf"(?<![\w.]){word}\b", f"Write `{ours}`.") for word, ours in _WORDS.items() if word not in defined]
    for pattern, text in (*_HABITS, *words):
        for found in re.finditer(pattern, line):
            in_text = any(first < found.start() < last for first, last in quoted)
            if found.start() <= end and start <= found.end() and not in_text:
                return found.expand(text)
    return ""


def with_advice(fault: Fault, defined: Container[str] = (), whole_line: bool = False) -> Fault:
    """The same fault, with advice on a habit in place of its own if one lies where it begins."""
    place = fault.where
    if not isinstance(place, Place) or len(place.source) > _LONGEST_LINE:
        return fault
    found = advice(place.source, place.column - 1, place.column - 1, defined)
    found = found or (advice(place.source, 0, len(place.source), _WORDS) if whole_line else "")
    return Fault(place, fault.cause, found) if found else fault
