"""Better advice for what a study does not understand: a habit of R or Excel, or a column without its table."""

from __future__ import annotations

import re

from mrlang.errors import Fault, InputError, Place
from mrlang.language.context import Abandoned, Context
from mrlang.language.loading.source import LIBRARY, in_library
from mrlang.syntax import habits
from mrlang.syntax import tree as t

# Any other fault is in something that was understood, and has better advice of its own.
_NOT_UNDERSTOOD = re.compile(
    "is not defined|in terms of itself|is no function|is not a (function|column)|has no argument|needs the form"
    "|or a column, but this is (text|a table)"
)


def with_advice(fault: Fault, context: Context) -> Fault:
    """The same fault, in the user's own files, with better advice where it comes from a habit of R or Excel."""
    place = fault.where
    if in_library(place):
        return Fault(_own_files(context), fault.cause, fault.fix)
    if not isinstance(place, Place) or not _NOT_UNDERSTOOD.search(fault.cause):
        return fault
    if (advised := habits.with_advice(fault, context.outline.definitions)) is not fault:
        return advised
    name = place.source[place.column - 1 :][: place.width].strip("\"'")
    is_bare = re.fullmatch(r"[\w ]+", name) and re.search("defined|is text", fault.cause)
    if not is_bare or not (owners := _tables_with(name, context)):
        return fault
    if _is_in_setting(place, context):
        return Fault(place, fault.cause, f'Write `"{name}"`. A setting takes the name of a column in quotes.')
    column = name if re.fullmatch(r"[^\W\d]\w*", name) else f'"{name}"'
    choices = " or ".join(f"`{owner}.{column}`" for owner in owners[:3])
    return Fault(place, fault.cause, f"Write {choices}. A column follows the name of its table.")


def _own_files(context: Context) -> str:
    """A line of a library model is nothing that its user can change, so a fault there is laid at their own files."""
    study = context.source.file
    tables = [account.name for table in context.tables.values() for account in table.accounts]
    own = [*([] if study.startswith(LIBRARY) else [study]), *tables[:1]]
    return ", with ".join(own) or study.removeprefix(LIBRARY)


def _tables_with(name: str, context: Context) -> list[str]:
    """Those that the model already uses come first."""
    found = []
    for key in context.names(t.Data, t.Derived):
        try:
            table = getattr(context.get(key), "table", None)
            found += [key] if table is not None and table.find(name) else []
        except (InputError, Abandoned):
            continue
    return sorted(found, key=lambda key: key not in context.tables)


def _is_in_setting(place: Place, context: Context) -> bool:
    values = (d.value for d in context.outline.definitions.values() if isinstance(d, t.Setting) and d.value)
    return any(item.place == place for value in values for item in getattr(value, "items", [value]))
