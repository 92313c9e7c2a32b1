"""Make the study of a finished fit ready to run again, with today's library and none of the original files."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from mrlang.analysis.record import Record
from mrlang.experiments.lineage import Lineage
from mrlang.language.loading.source import LIBRARY, Source, in_library, library_text
from mrlang.syntax import tree as t
from mrlang.tables.account import Entry
from mrlang.tables.table import Table

_NOTHING: Mapping[str, Any] = MappingProxyType({})
# A study of format 1 may have this line, to ask for the likelihood that every fit of histories now has.
_BY_ANIMAL = re.compile(r"\b(animals\.)?histories\s*=\s*data\b")
# The settings that give the models which the releases that wrote format 1 fitted by default.
_AS_IN_FORMAT_1 = {"textbook": True, "sudden_changes": False}


def study_of(record: Record, tables: Mapping[str, Any] = _NOTHING, settings: Mapping[str, Any] = _NOTHING) -> Source:
    """`tables` and `settings` take the place of those that were fitted.

    The library's text in a record says what was fitted, and is never compiled: the study names its model.
    """
    saved = record.source
    source = replace(
        saved,
        text=library_text(saved.file.removeprefix(LIBRARY).removesuffix(".mr")) if _is_library(saved) else saved.text,
        imports={file: text for file, text in saved.imports.items() if not file.startswith(LIBRARY)},
        tables={},
        settings={},
        sealed=True,
    )
    if record.about.get("textbook"):
        source = replace(source, text=_BY_ANIMAL.sub("", source.text))
    lineage = Lineage(source)
    library = {name for name, x in lineage.definitions.items() if isinstance(x, t.Setting) and in_library(x.place)}
    as_fitted = {name: x for name, x in _AS_IN_FORMAT_1.items() if name in library and record.about.get("textbook")}
    changed = {*tables, *(name for name, value in settings.items() if value != saved.settings.get(name, ...))}
    return replace(
        source,
        tables={**_still_needed(saved.tables, lineage, changed, set(tables)), **tables},
        settings={**as_fitted, **saved.settings, **settings},
    )


def _is_library(source: Source) -> bool:
    return source.file.startswith(LIBRARY)


def _still_needed(saved: Mapping[str, Table], lineage: Lineage, changed: set[str], given: set[str]) -> dict[str, Table]:
    """A table that the library works out is worked out afresh, if its inputs were saved. If not, it stands for them."""
    kept: dict[str, Table] = {}
    at_hand = set(given)
    for name in lineage.in_order():
        inputs, table = lineage.inputs[name], saved.get(name)
        if is_workable := bool(inputs) and at_hand.issuperset(inputs):
            at_hand.add(name)
        if table is None or changed & {name, *lineage.rests_on(name)}:
            continue
        # A table that was handed over in place of one that is worked out bears the name of a file of its own.
        parents = (saved[other].name for other in lineage.ancestors(name)[1:] if other in saved)
        if not (is_workable and in_library(lineage.definitions[name].place) and table.name in (name, *parents)):
            kept[name] = _unread(table)
            at_hand.add(name)
    for name, table in list(kept.items()):
        if lineage.is_worked_out(name) and in_library(lineage.definitions[name].place):
            main = lineage.inputs[name][0]
            if main not in at_hand and not lineage.is_worked_out(main):
                kept.setdefault(main, table)
    return kept


def _unread(table: Table) -> Table:
    """With a fresh account of its columns, since format 1 also holds those that were left out."""
    return table.keeping({column: replace(part, entry=Entry(part.header)) for column, part in table.parts.items()})
