"""Write files so that a crash or Ctrl-C never leaves half of one, and nothing is replaced unasked."""

from __future__ import annotations

import csv
import io
import math
import os
import tempfile
import uuid
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from mrlang.errors import error, listing


def write_atomically(path: Path, content: bytes | str) -> None:
    write_together(path.parent, {path.name: content})


def write_together(folder: Path, contents: Mapping[str, bytes | str]) -> None:
    """Write every file under a temporary name, and only then give them their own."""
    drafts = {name: folder / f".{name}.{uuid.uuid4().hex[:8]}.part" for name in contents}
    try:
        for name, content in contents.items():
            with drafts[name].open("wb") as file:
                file.write(content.encode("utf-8") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for name, draft in drafts.items():
            os.replace(draft, folder / name)
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def check_writable(folder: Path, names: Iterable[str], force: bool) -> None:
    """Find out now, before any long work, whether `save` would succeed. Nothing is created."""
    taken = [name for name in names if (folder / name).exists()]
    if taken and not force:
        fix = "Choose another folder, or replace them with --force (`force=True` in Python)."
        raise error(str(folder), f"this folder already holds {listing(taken)}.", fix)
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as problem:
        raise error(str(folder), f"cannot write here: {problem.strerror}.", "Choose another folder.") from None


def save(folder: Path, contents: Mapping[str, bytes | str], force: bool) -> None:
    check_writable(folder, contents, force)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_together(folder, contents)
    except OSError as problem:
        fix = "Close any program that has these files open, free some space, or choose another folder."
        raise error(str(folder), f"cannot write here: {problem.strerror}.", fix) from None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """CSV in which no text can be taken for a spreadsheet formula."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return f"'{value}" if value.lstrip()[:1] in ("=", "+", "-", "@") or value[:1] in ("\t", "\r") else value
        if isinstance(value, float):
            return (
                None if not math.isfinite(value) else int(value) if value.is_integer() and abs(value) < 1e15 else value
            )
        return value

    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows([cell(value) for value in row] for row in (header, *rows))
    return out.getvalue()
