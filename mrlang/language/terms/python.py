"""Prior terms written in Python, registered by a decorator or by a package's entry points."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from importlib import metadata
from typing import Any, TypeVar

from mrlang.errors import Place, error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis, union
from mrlang.graph.nodes import Node, PythonTerm
from mrlang.graph.terms import Fixed, Terms
from mrlang.language.expressions.builtins import Builtin, declared
from mrlang.language.expressions.numbering import position_of
from mrlang.language.expressions.values import plain_value
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import parameter

F = TypeVar("F", bound=Callable[..., Any])
ENTRY_POINTS = "mrlang.terms"
REGISTERED: dict[str, Callable[..., Any]] = {}
_TERMS: dict[str, Builtin] = {}


def term(function: F) -> F:
    """Register a function as a prior term under its own name, which in your own studies comes before any of mrlang's.

    Numbers, columns and parameters arrive as float64 tensors, and strata as their positions 1, 2, ... All that vary
    have the same shape. The function may call `pyro.sample`, and returns a tensor of that shape.
    """
    register(function.__name__, function)
    return function


def register(name: str, function: Callable[..., Any]) -> None:
    parameters = list(inspect.signature(function).parameters.values())
    if any(p.kind not in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY) for p in parameters):
        raise error(None, f"the term `{name}` must take plain named arguments.", "Remove `*args`, `**kwargs` and `/`.")

    def work(call: Any, slots: dict[str, Slot]) -> Terms:
        given = {key: slot for key, slot in slots.items() if slot.assign}
        given |= {k: replace(s, value=position_of(s.value)) for k, s in given.items() if isinstance(s.value, Axis)}
        arrays = {k: parameter(s) for k, s in given.items() if s.is_random or isinstance(s.value, Node)}
        others = {key: plain_value(slot.value) for key, slot in given.items() if key not in arrays}
        axes = union(x.axes for x in arrays.values())
        args, names = g.lined_up(arrays.values(), axes), tuple(arrays)
        value = PythonTerm(axes, args, function=function, path=call.path, place=call.place, names=names, others=others)
        return Terms((Fixed(value),))

    _TERMS[name] = declared(name, "python", parameters, work)
    REGISTERED[name] = function


def python_term(name: str, place: Place) -> Builtin | None:
    if name not in REGISTERED:
        _load_entry_points(name, place)
    return _TERMS[name] if name in REGISTERED else None


@cache
def _entry_points(_path: tuple[str, ...]) -> metadata.EntryPoints:
    """Every call in a study asks, and to search the installed packages is slow."""
    return metadata.entry_points(group=ENTRY_POINTS)


def _load_entry_points(name: str, place: Place) -> None:
    for entry in _entry_points(tuple(sys.path)).select(name=name):
        try:
            function = entry.load()
        except Exception as problem:
            raise error(
                place, f"the package that gives `{name}` failed to load: {problem}", "Reinstall it."
            ) from problem
        register(name, function)
