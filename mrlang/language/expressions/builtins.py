"""The registry of everything that a study can call."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Builtin:
    """`run` takes the call, then one Slot for each parameter. An omitted argument arrives as an empty Slot."""

    name: str
    kind: str
    run: Callable[..., Any]
    parameters: list[inspect.Parameter]
    optional: frozenset[str]
    description: str
    labelled: Container[str] = ()  # The parameters that take a column of text or dates as labels.
    may_be_labelled: Container[str] = ()  # Those that do so only if it cannot be read as numbers.

    @property
    def usage(self) -> str:
        def spell(p: inspect.Parameter) -> str:
            text = (
                f"{p.name}..." if p.kind == p.VAR_POSITIONAL else f"{p.name} =" if p.kind == p.KEYWORD_ONLY else p.name
            )
            return f"[{text}]" if p.name in self.optional else text

        return f"{self.name}({', '.join(map(spell, self.parameters))})"


BUILTINS: dict[str, Builtin] = {}


def _one_line(text: str | None) -> str:
    return " ".join((text or "").split())


def builtin(
    kind: str, optional: str = "", name: str = "", labelled: str = ""
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function of slots. Its signature is its form, and its docstring is its entry in the manual."""

    def decorate(run: Callable[..., Any]) -> Callable[..., Any]:
        called, parameters = name or run.__name__.rstrip("_"), list(inspect.signature(run).parameters.values())[1:]
        BUILTINS[called] = Builtin(
            called, kind, run, parameters, frozenset(optional.split()), _one_line(run.__doc__), labelled.split()
        )
        return run

    return decorate


def declared(
    name: str, kind: str, parameters: list[inspect.Parameter], work: Callable[..., Any], description: str | None = None
) -> Builtin:
    """Something whose parameters are declared elsewhere. `work` takes the call, and its slots by name."""

    def run(call: Any, *positional: Any, **named: Any) -> Any:
        return work(call, {**{p.name: slot for p, slot in zip(parameters, positional)}, **named})

    optional = frozenset(p.name for p in parameters if p.default is not p.empty)
    return Builtin(name, kind, run, parameters, optional, _one_line(description))
