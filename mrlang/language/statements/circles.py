"""Find the definitions that rest on themselves, and choose those at which to break each circle."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass

from mrlang.syntax import tree as t

_SHIFTS = ("previous", "next")


@dataclass(frozen=True)
class Circles:
    members: frozenset[str]
    breaks: frozenset[str]  # Each has a value in every stratum, and is stood in for until all are read.


def has_edge(x: t.Expression) -> bool:
    return isinstance(x, t.Operation) and x.operator in t.EDGES


def calls(x: t.Expression, names: Container[str]) -> bool:
    return isinstance(x, t.Call) and x.function.name in names


def find_circles(definitions: Mapping[str, t.Definition]) -> Circles:
    lines = {name: d for name, d in definitions.items() if isinstance(d, t.Assign)}
    parts = {name: list(t.expressions_in(d.value)) for name, d in lines.items()}
    breaks = {name for name, d in lines.items() if d.strata and has_edge(d.value)}
    if not any(calls(x, _SHIFTS) for found in parts.values() for x in found):
        return Circles(frozenset(), frozenset(breaks))
    reads = {name: _names(found) & lines.keys() for name, found in parts.items()}

    def reaches_itself(name: str, without: set[str]) -> bool:
        seen, pending = set(without), [name]
        while pending and name not in seen:
            pending += (found := reads[pending.pop()] - seen)
            seen |= found
        return name in seen

    def rank(name: str) -> int:
        """A line that says how it begins is the likeliest to have no blanks."""
        if lines[name].strata and any(has_edge(x) or calls(x, ["choose"]) for x in parts[name]):
            return 0
        return 1 if has_edge(lines[name].value) else 2 if lines[name].strata else 3

    members = [name for name in lines if reaches_itself(name, set())]
    for name in sorted(members, key=rank):
        if name not in breaks and reaches_itself(name, breaks):
            breaks.add(name)
    return Circles(frozenset(members), frozenset(breaks))


def _names(parts: list[t.Expression]) -> set[str]:
    """A column or a function may be named like a definition."""
    others = {id(x.name if isinstance(x, t.Member) else x.function) for x in parts if isinstance(x, t.Member | t.Call)}
    return {x.name for x in parts if isinstance(x, t.Name) and id(x) not in others}
