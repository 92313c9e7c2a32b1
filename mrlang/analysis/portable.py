"""A result goes to other people, so it keeps neither the author's folders nor the columns that the study left out."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrlang.analysis.paths import Shortener, is_whole
from mrlang.analysis.record import Record
from mrlang.language.loading.source import LIBRARY, Source, beside
from mrlang.tables.account import short_name
from mrlang.tables.table import Table

_IMPORT = re.compile(r"""\b((?:import|use)\s*)(["'])(.+?)\2""")
_TEXT_OR_COMMENT = re.compile(r"""(["'])(.*?)\1|#.*""")
# The parts of a record that are sentences or lines of the study. The others hold labels, which must stay as they are.
_PROSE = ("observations", "priors", "settings", "own_results", "discrete_sites", "geometry", "citations")


def used_columns(tables: Mapping[str, Table]) -> dict[str, Table]:
    """The tables of a checked study, without the columns that its account names as left out."""
    return {
        name: table.keeping({column: part for column, part in table.parts.items() if not part.entry or part.entry.used})
        for name, table in tables.items()
    }


def without_folders(record: Record) -> Record:
    shorten = Shortener(record.source)
    return replace(
        record,
        summary=record.summary | {"warnings": shorten(record.summary["warnings"])},
        about=record.about | {key: shorten(record.about[key]) for key in _PROSE if key in record.about},
        source=_in_one_folder(record.source, shorten),
    )


def _in_one_folder(source: Source, shorten: Shortener) -> Source:
    """The study as if all its own files lay side by side."""
    texts = {source.file: source.text, **source.imports}
    names: dict[str, str] = {}
    for file in texts:
        name = file if file.startswith((LIBRARY, "<")) else short_name(file)
        choices = (name if number == 1 else f"{number}-{name}" for number in itertools.count(1))
        names[file] = next(choice for choice in choices if choice not in names.values())

    def value(given: Any) -> Any:
        return shorten(given) if isinstance(given, str) and is_whole(given) else given

    def rewritten(file: str) -> str:
        text = _IMPORT.sub(lambda m: m[1] + m[2] + names.get(beside(file, m[3]), m[3]) + m[2], texts[file])
        return _TEXT_OR_COMMENT.sub(lambda m: m[1] + value(m[2]) + m[1] if m[1] else shorten(m[0]), text)

    return replace(
        source,
        text=rewritten(source.file),
        file=names[source.file],
        imports={names[file]: rewritten(file) for file in texts},
        settings={name: value(given) for name, given in source.settings.items()},
        tables={name: table.keeping(table.parts, shorten(table.name)) for name, table in source.tables.items()},
    )
