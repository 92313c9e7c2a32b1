"""A record of finished fits on disk, so that a run that was stopped or killed resumes where it left off."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from mrlang import files
from mrlang._version import __version__
from mrlang.analysis.fit import Options
from mrlang.analysis.paths import Shortener
from mrlang.errors import Notice, counted, error, listing
from mrlang.experiments import fingerprints
from mrlang.language.loading.source import Source

FORMAT, NAME = 1, "journal.jsonl"
# It starts the label of a fit that a search chose, and that a job with another aim can do without.
FOUND = "found "
_AFRESH = "Choose another folder, or start this one afresh with --force (`force=True` in Python)."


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
    return _hash(parts)


def _hash(parts: Sequence[Any]) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


@dataclass(frozen=True)
class Part:
    """One fit of a job: a season, a file, a year or a replicate."""

    label: str
    data: str = ""  # A digest of its tables.
    files: str = ""  # A digest of where they lie, if they all come from files.

    @classmethod
    def of(cls, label: str, source: Source) -> Part:
        places = sorted(str(path.resolve()) for path in source.inputs if path)
        return cls(label, digest(source), "" if None in source.inputs else _hash(places))

    @property
    def key(self) -> str:
        return f"{self.label}/{self.data}"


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
        self._run, self._studies, self._given, self._outputs, self._force = run, studies, options, outputs, force
        self._shorteners = [Shortener(study) for study in studies]
        self._offsets: dict[str, int] = {}
        self._finished: dict[str, Part] = {}  # By label, the latest fit that gave an answer.
        self._parts: dict[str, Part] = {}  # Those of this job, by key.
        self._question: Any = None

    def begin(self, parts: Callable[[], Iterable[Part]], question: Any = None) -> None:
        """Take over the folder, if it holds nothing, this job, or one that this job adds to or corrects.

        `question` is whatever else the outputs depend on. Outputs that would lose anything are first copied.
        """
        if (folder := self.folder) is None:
            return
        self._path, options, names = folder / NAME, self._given, [NAME, *self._outputs]
        inputs = [path for study in self._studies for path in study.inputs]
        # The number of cores changes no result, and a run with no seed takes the seed of the one it resumes.
        identity = _hash([*self._run, asdict(replace(options, seed=None, cores=None))])
        code = {"build": fingerprints.of_mrlang(), "terms": fingerprints.of_terms(self.terms)}
        header = {"format": FORMAT, "mrlang": __version__, "run": identity, "seed": self.options.seed, **code}
        earlier = {} if self._force else self._read()
        files.check_writable(folder, names, self._force or bool(earlier), inputs)
        self._parts = {part.key: part for part in parts()}
        if not earlier:
            files.save(folder, {NAME: json.dumps(header | {"question": question}) + "\n"}, self._force)
            return
        same_build = earlier.get("build") == code["build"]
        if options.seed not in (None, earlier["seed"]) or (same_build and earlier["run"] != identity):
            raise error(str(folder), "this folder holds a run of another study, or one with other options.", _AFRESH)
        self.options = replace(options, seed=earlier["seed"])
        corrected = self._corrected(folder) if same_build else []
        if not same_build or earlier.get("terms") != code["terms"]:
            cause = f"{'A Python term' if same_build else 'mrlang'} has changed, so the fits were made again."
            self._set_aside(folder, cause)
            self._offsets.clear()
            self._append(header | {"seed": self.options.seed, "question": question})
            return
        if corrected:
            self._set_aside(folder, f"The data of {listing(part.label for part in corrected)} have changed.")
        elif question != self._question:
            self._set_aside(folder, "The same fits were used for another target.")
        if question != self._question:
            self._append({"question": question})
        # A correction that was taken back has its fit already, which must now count as the latest.
        for part in (part for part in corrected if part.key in self._offsets):
            self.add(part.key, self.get(part.key))

    def _corrected(self, folder: Path) -> list[Part]:
        """The parts whose data have changed. A job that drops some, or shares nothing with the last, is another job."""
        now = {part.label: part for part in self._parts.values()}
        if lost := [label for label in self._finished if label not in now]:
            cause = f"this folder holds {counted(len(lost), 'fit')} that this run lacks, and would replace."
            raise error(str(folder), cause, _AFRESH)
        pairs = [(then, now[label]) for label, then in self._finished.items()]
        if pairs and not any(old.data == new.data or (old.files and old.files == new.files) for old, new in pairs):
            raise error(str(folder), "this folder holds the fits of other data.", _AFRESH)
        return [new for old, new in pairs if old.data != new.data]

    def _set_aside(self, folder: Path, cause: str) -> None:
        kept = _keep_copies(folder, self._outputs)
        where = f" The earlier results are in its folder {kept.name}." if kept else ""
        self.notices.append(Notice("refitted", f"This run took over from an earlier one. {cause}{where}", "note"))

    def shortened(self, value: Any) -> Any:
        """Messages, without the author's folders."""
        for shorten in self._shorteners:
            value = shorten(value)
        return value

    def _read(self) -> dict[str, Any]:
        """The last header. The fits below it are noted."""
        header: dict[str, Any] = {}
        offset = 0
        try:
            with self._path.open("rb") as file:
                for line in file:
                    entry = _entry(line)
                    if {"format", "run", "seed"} <= entry.keys():
                        header, self._offsets, self._finished = entry, {}, {}
                    elif header and {"key", "result"} <= entry.keys():
                        self._offsets[entry["key"]] = offset
                        label, _, data = entry["key"].rpartition("/")
                        self._finished.pop(label, None)
                        if "error" not in entry["result"] and not (label.startswith(FOUND) and not data):
                            self._finished[label] = Part(label, data, entry.get("files", ""))
                    self._question = entry.get("question", self._question)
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
            self._append({"key": key, "files": self._parts[key].files if key in self._parts else "", "result": result})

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
