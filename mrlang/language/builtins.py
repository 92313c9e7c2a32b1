"""The registry of everything that a study can call."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any


@dataclass(frozen=True)
class Builtin:
    """`run` takes the call, then one Slot for each parameter. An omitted argument arrives as an empty Slot."""

    name: str
    kind: str
    run: Callable[..., Any]
    optional: frozenset[str]

    @cached_property
    def parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.run).parameters.values())[1:]

    @property
    def usage(self) -> str:
        def spell(p: inspect.Parameter) -> str:
            text = (
                f"{p.name}..." if p.kind == p.VAR_POSITIONAL else f"{p.name} =" if p.kind == p.KEYWORD_ONLY else p.name
            )
            return f"[{text}]" if p.name in self.optional else text

        return f"{self.name}({', '.join(map(spell, self.parameters))})"

    @property
    def description(self) -> str:
        return " ".join((self.run.__doc__ or "").split())


BUILTINS: dict[str, Builtin] = {}


def builtin(kind: str, optional: str = "", name: str = "") -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(run: Callable[..., Any]) -> Callable[..., Any]:
        entry = Builtin(name or run.__name__.rstrip("_"), kind, run, frozenset(optional.split()))
        BUILTINS[entry.name] = entry
        return run

    return register
