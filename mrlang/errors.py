"""Faults in the user's input, and notices that do not stop a fit."""

from __future__ import annotations

import difflib
import re
import tomllib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from importlib import resources

from inflection import pluralize

_MOST_SHOWN = 25
# Control characters other than tab and newline, and those that reverse the direction of text.
_CONTROLS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
# By topic and code: what each notice means, and what to do about it.
NOTICES = tomllib.loads(resources.files("mrlang").joinpath("notices.toml").read_text(encoding="utf-8"))


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that a label cannot give orders to a terminal."""
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


@dataclass(frozen=True)
class Place:
    """A span of a study file."""

    file: str
    line: int
    column: int
    width: int = 1
    source: str = field(default="", compare=False, repr=False)

    def __str__(self) -> str:
        return f"{self.file}:{self.line}:{self.column}" if self.line else self.file

    def excerpt(self) -> str:
        """The line of source, with a caret under the span."""
        start = max(0, self.column - 80)
        shown = self.source[start : start + 160].replace("\t", " ")
        width = max(1, min(self.width, len(shown) - (self.column - start) + 1))
        return f"    {shown}\n    {' ' * (self.column - start - 1)}{'^' * width}"


@dataclass(frozen=True)
class Fault:
    """One thing that is wrong: where, why and what to do."""

    where: Place | str | None
    cause: str
    fix: str = ""

    def __str__(self) -> str:
        lines = [f"{self.where}: {self.cause}" if self.where else self.cause]
        if isinstance(self.where, Place) and self.where.source:
            lines.append(self.where.excerpt())
        if self.fix:
            lines.append(f"  {self.fix}")
        return "\n".join(lines)


class InputError(Exception):
    """A fault in a study file, a table or an argument. The message is what the command line prints."""

    def __init__(self, faults: Sequence[Fault]) -> None:
        self._faults = tuple(dict.fromkeys(faults))
        super().__init__(self._faults)

    def __str__(self) -> str:
        shown = [str(fault) for fault in self._faults[:_MOST_SHOWN]]
        if len(self._faults) > _MOST_SHOWN:
            shown.append(f"... and {len(self._faults) - _MOST_SHOWN} more.")
        return printable("\n\n".join(shown))


def error(where: Place | str | None, cause: str, fix: str = "") -> InputError:
    return InputError([Fault(where, cause, fix)])


def faults_of(problem: InputError) -> tuple[Fault, ...]:
    return problem._faults


def raise_all(faults: Sequence[Fault]) -> None:
    if faults:
        raise InputError(faults)


@dataclass(frozen=True)
class Notice:
    """Something the user should know. A `note` informs, a `warning` asks for a look, `unreliable` rejects the fit."""

    code: str
    message: str
    level: str = "warning"

    def __post_init__(self) -> None:
        assert any(self.code in codes for codes in NOTICES.values()), f"notices.toml lacks `{self.code}`"


def plural(noun: str, number: int) -> str:
    return noun if number == 1 else pluralize(noun)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {plural(noun, number)}"


def listing(items: Iterable[object], most: int = 8) -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return ", ".join(words)


def suggest(name: str, known: Iterable[str], what: str = "names") -> str:
    """Advice that names the nearest valid name, or else lists the valid ones."""
    options = list(dict.fromkeys(known))
    near = difflib.get_close_matches(name[:100], options, n=1, cutoff=0.6)
    if near:
        return f"Did you mean `{near[0]}`?"
    return f"The {what} here are: {listing(options, 14)}." if options else f"There are no {what} here."
