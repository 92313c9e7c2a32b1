"""Advice for a name that is not defined, but is a column of one of the study's tables."""

from __future__ import annotations

import re

from mrlang.errors import Fault, InputError, Place
from mrlang.language.context import Abandoned, Context
from mrlang.language.source import in_library
from mrlang.syntax import habits
from mrlang.syntax import tree as t


def with_hint(fault: Fault, context: Context) -> Fault:
    """The same fault, with better advice where it comes from a habit of R or Excel."""
    place = fault.where
    if not isinstance(place, Place) or in_library(place):
        return fault
    if (advised := habits.with_advice(fault, context.outline.definitions)) is not fault:
        return advised
    name = place.source[place.column - 1 :][: place.width].strip("\"'")
    is_unknown = fault.cause == f"`{name}` is not defined." or fault.cause.endswith("or a column, but this is text.")
    if not is_unknown or not (owners := _tables_with(name, context)):
        return fault
    if _is_in_setting(place, context):
        return Fault(place, fault.cause, f'Write `"{name}"`. A setting takes the name of a column in quotes.')
    column = name if re.fullmatch(r"[^\W\d]\w*", name) else f'"{name}"'
    choices = " or ".join(f"`{owner}.{column}`" for owner in owners[:3])
    return Fault(place, fault.cause, f"Write {choices}. A column follows the name of its table.")


def _tables_with(name: str, context: Context) -> list[str]:
    """Those that the model already uses come first."""
    found = []
    for key in context.names(t.Data, t.Derived):
        try:
            table = getattr(context.get(key), "table", None)
            found += [key] if table is not None and table.find(name) else []
        except (InputError, Abandoned):
            continue
    return sorted(found, key=lambda key: key not in context.model.tables)


def _is_in_setting(place: Place, context: Context) -> bool:
    values = (d.value for d in context.outline.definitions.values() if isinstance(d, t.Setting) and d.value)
    return any(item.place == place for value in values for item in getattr(value, "items", [value]))
