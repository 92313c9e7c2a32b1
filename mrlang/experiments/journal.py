"""A record of finished fits on disk, so that a run that was stopped or killed resumes where it left off."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from mrlang import files
from mrlang._version import __version__
from mrlang.analysis.fit import Options
from mrlang.errors import Notice, error
from mrlang.experiments import fingerprints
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
    """Lines of JSON. A header says what the run is and what code makes it, and each line after it is a finished fit.

    When the code has changed, a new header is added, and only the fits below it count. With no folder, nothing is kept.
    """

    def __init__(
        self,
        folder: Path | None,
        run: Sequence[Any],
        studies: Sequence[Source],
        options: Options,
        outputs: Sequence[str],
        force: bool,
    ) -> None:
        self.folder, self.options = folder, options.seeded()
        self.terms = fingerprints.terms_called(studies)
        self.notices: list[Notice] = []
        self._offsets: dict[str, int] = {}
        if folder is None:
            return
        self._path = folder / NAME
        # The number of cores changes no result, and a run with no seed takes the seed of the one it resumes.
        identity = hashlib.sha256(repr([*run, asdict(replace(options, seed=None, cores=None))]).encode()).hexdigest()
        code = {"build": fingerprints.of_mrlang(), "terms": fingerprints.of_terms(self.terms)}
        header = {"format": FORMAT, "mrlang": __version__, "run": identity, "seed": self.options.seed, **code}
        if force or not (earlier := self._read()):
            files.check_writable(folder, [NAME, *outputs], force)
            files.save(folder, {NAME: json.dumps(header) + "\n"}, force)
            return
        same_run, same_build = earlier["run"] == identity, earlier.get("build") == code["build"]
        if options.seed not in (None, earlier["seed"]) or (same_build and not same_run):
            fix = "Choose another folder, or start this one afresh with --force (`force=True` in Python)."
            raise error(str(folder), "this folder holds a run of another study, or one with other options.", fix)
        self.options = replace(options, seed=earlier["seed"])
        files.check_writable(folder, [NAME, *outputs], force=True)
        if same_build and earlier.get("terms") == code["terms"]:
            return
        message = f"{'A Python term' if same_build else 'mrlang'} has changed since the fits in {folder} were made, "
        message += "so they were made again."
        # Another mrlang has another library and reads tables in its own way, so this may or may not be the same study.
        if not same_run and (kept := _keep_copies(folder, outputs)):
            message += f" The earlier results are in {kept}."
        self.notices.append(Notice("refitted", message, "note"))
        self._offsets.clear()
        self._append(header | {"seed": self.options.seed})

    def _read(self) -> dict[str, Any]:
        """The last header. The fits below it are noted."""
        header: dict[str, Any] = {}
        offset = 0
        try:
            with self._path.open("rb") as file:
                for line in file:
                    entry = _entry(line)
                    if {"format", "run", "seed"} <= entry.keys():
                        header, self._offsets = entry, {}
                    elif header and {"key", "result"} <= entry.keys():
                        self._offsets[entry["key"]] = offset
                    offset += len(line)
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except OSError as problem:
            fix = "Check its permissions, or choose another folder."
            raise error(str(self._path), f"cannot read this: {problem.strerror}.", fix) from None
        if header.get("format", FORMAT) != FORMAT:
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
            self._append({"key": key, "result": result})

    def _append(self, entry: dict[str, Any]) -> None:
        try:
            with self._path.open("r+b") as file:
                file.seek(-1, os.SEEK_END)
                start = b"" if file.read(1) == b"\n" else b"\n"
                file.write(start + json.dumps(entry).encode() + b"\n")
                file.flush()
                os.fsync(file.fileno())
        except OSError as problem:
            raise files.cannot_write(self._path, problem) from None

    def finish(self, contents: dict[str, str | bytes]) -> None:
        if self.folder is not None:
            files.save(self.folder, contents, force=True)


def _entry(line: bytes) -> dict[str, Any]:
    """A kill can cut a line short. That fit is simply done again."""
    try:
        entry = json.loads(line)
    except ValueError:
        return {}
    return entry if isinstance(entry, dict) else {}


def _keep_copies(folder: Path, names: Sequence[str]) -> Path | None:
    contents = {name: (folder / name).read_bytes() for name in names if (folder / name).is_file()}
    if not contents:
        return None
    place = next(path for n in itertools.count(1) if not (path := folder / f"earlier-{n}").exists())
    files.save(place, contents, force=False)
    return place
