"""A record of finished fits on disk, so that a run that was stopped or killed resumes where it left off."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mrlang import files
from mrlang._version import __version__
from mrlang.analysis.fit import Options
from mrlang.errors import error
from mrlang.language.source import Source

FORMAT, NAME = 1, "journal.jsonl"


def digest(source: Source, tables: bool = True) -> str:
    parts: list[Any] = [
        source.text,
        sorted(source.imports.values()),
        source.settings,
        source.values,
        source.read,
        source.design,
    ]
    if tables:
        parts += [(name, table.frame().to_csv()) for name, table in sorted(source.tables.items())]
    return hashlib.sha256(repr(parts).encode()).hexdigest()


class Journal:
    """The first line says what the run is. Each later line is one finished fit. With no folder, nothing is kept."""

    def __init__(
        self, folder: Path | None, run: Sequence[Any], options: Options, outputs: Sequence[str], force: bool
    ) -> None:
        self.folder, self.options = folder, options.seeded()
        self._offsets: dict[str, int] = {}
        if folder is None:
            return
        self._path = folder / NAME
        # The number of cores changes no result, and a run with no seed takes the seed of the one it resumes.
        identity = hashlib.sha256(repr([*run, asdict(replace(options, seed=None, cores=None))]).encode()).hexdigest()
        header = {} if force else self._read()
        if header.get("run") == identity and options.seed in (None, header["seed"]):
            self.options = replace(options, seed=header["seed"])
            files.check_writable(folder, [], force)
        elif header:
            fix = "Choose another folder, or start this one afresh with --force (`force=True` in Python)."
            raise error(str(folder), "this folder holds a run of another study, or one with other options.", fix)
        else:
            files.check_writable(folder, [NAME, *outputs], force)
            header = {"format": FORMAT, "mrlang": __version__, "run": identity, "seed": self.options.seed}
            files.save(folder, {NAME: json.dumps(header) + "\n"}, force)

    def _read(self) -> dict[str, Any]:
        header: dict[str, Any] = {}
        if not self._path.is_file():
            return header
        with self._path.open("rb") as file:
            offset = 0
            for line in file:
                try:
                    entry = json.loads(line)
                    if offset:
                        self._offsets[entry["key"]] = offset
                    else:
                        header = {key: entry[key] for key in ("format", "run", "seed")}
                except (ValueError, KeyError, TypeError):
                    # A kill can cut a line short. That fit is simply done again.
                    pass
                offset += len(line)
        if header.get("format", FORMAT) > FORMAT:
            raise error(str(self._path), "this was written by a later mrlang.", "Upgrade mrlang.")
        return header

    def get(self, key: str) -> Any:
        if key not in self._offsets:
            return None
        with self._path.open("rb") as file:
            file.seek(self._offsets[key])
            return json.loads(file.readline())["result"]

    def add(self, key: str, result: Any) -> None:
        if self.folder is not None:
            with self._path.open("ab+") as file:
                file.seek(-1, os.SEEK_END)
                start = b"" if file.read(1) == b"\n" else b"\n"
                file.write(start + json.dumps({"key": key, "result": result}).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())

    def finish(self, contents: dict[str, str | bytes]) -> None:
        if self.folder is not None:
            files.save(self.folder, contents, force=True)
