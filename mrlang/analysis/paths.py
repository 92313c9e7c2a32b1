"""Name files from the study's folder, and not by the author's whole path."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterable
from typing import Any

from mrlang.language.loading.source import LIBRARY, Source

_ENDINGS = "mr|csv|tsv|txt|tab|dat|inp|xlsx|xlsm|xls|ods|gz|zip"
# A path from a root, a drive or a network share. It may hold spaces, so it is known by its ending.
_WHOLE_PATH = rf"(?:[A-Za-z]:[\\/]|\\\\|/)[^\s/*][^\n\"`<>|:*?]*?\.(?i:{_ENDINGS})(?![\w/\\])"


def is_whole(path: str) -> bool:
    return re.match(r"[\\/]|[A-Za-z]:[\\/]", path) is not None


class Shortener:
    """It goes by the saved names alone, so a report that is rebuilt on another machine is the same."""

    def __init__(self, source: Source, others: Iterable[str] = ()) -> None:
        has_file = not source.file.startswith((LIBRARY, "<"))
        self._folder = posixpath.dirname(_plain(source.file)) if has_file else None
        names = {source.file, *source.imports, *map(str, filter(None, source.inputs)), *others}
        names |= {part.name for table in source.tables.values() for part in (table, *table.accounts)}
        known = sorted((name for name in names if re.search(r"[\\/]", name)), key=len, reverse=True)
        inside = [re.escape(self._folder).replace("/", r"[\\/]") + r"[\\/](?P<inside>)"] if self._folder else []
        self._pattern = re.compile(rf"(?<![^\s\"'`(\[=])(?:{'|'.join([*map(re.escape, known), *inside, _WHOLE_PATH])})")

    def __call__(self, value: Any) -> Any:
        """The same text, list or dictionary, with every path in it shortened."""
        if isinstance(value, str):
            return self._pattern.sub(self._short, value)
        if isinstance(value, dict):
            return {key: self(item) for key, item in value.items()}
        return [self(item) for item in value] if isinstance(value, list) else value

    def _short(self, found: re.Match[str]) -> str:
        if found.lastgroup == "inside":
            return ""
        path = _plain(found[0])
        if self._folder == "" and not is_whole(path):
            return path
        # The way to a file that is further off than a neighbouring folder would give the author's folders away.
        for folder, way in ((self._folder, ""), (posixpath.dirname(self._folder or ""), "../")):
            if folder and path.startswith(f"{folder}/"):
                return way + path.removeprefix(f"{folder}/")
        return posixpath.basename(path)


def _plain(path: str) -> str:
    return posixpath.normpath(path.replace("\\", "/"))
