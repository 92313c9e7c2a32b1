"""A cache on disk for the parser and compiled code. It holds no data and no results, and any entry can be rebuilt.

Loading an entry runs code, so a folder or file that another user could have written is never used.
"""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import stat
import sys
from pathlib import Path
from typing import Any

import platformdirs

from mrlang.files import write_atomically

_MOST_BYTES = 500_000_000


def folder() -> Path:
    return Path(os.environ.get("MRLANG_CACHE") or platformdirs.user_cache_dir("mrlang"))


def _is_private(path: Path, status: os.stat_result) -> bool:
    if sys.platform == "win32":
        # Windows keeps permissions out of `stat`, but closes each user's own folders to the others.
        own = (Path.home(), platformdirs.user_cache_path())
        return any(path.resolve().is_relative_to(place.resolve()) for place in own)
    return status.st_uid == os.geteuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def is_shared() -> bool:
    """Whether the folder is there, and another user could write to it."""
    try:
        return not _is_private(folder(), folder().stat())
    except OSError:
        return False


def _name(key: str) -> str:
    return hashlib.sha256(f"{sys.version} {key}".encode()).hexdigest()


def _seal(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + body).digest()


def load(key: str) -> Any:
    """The entry, or None if it is absent, damaged, filed under another key, or open to other users."""
    name = _name(key)
    path = folder() / f"{name}.bin"
    if is_shared():
        return None
    try:
        with path.open("rb") as file:
            # The open file is asked, and not its name, which could have been given to another since.
            if not _is_private(path, os.fstat(file.fileno())):
                return None
            content = file.read()
    except OSError:
        return None
    return pickle.loads(content[32:]) if content[:32] == _seal(name, content[32:]) else None


def save(key: str, entry: Any) -> None:
    name, body = _name(key), pickle.dumps(entry)
    with contextlib.suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        if is_shared():
            return
        write_atomically(folder() / f"{name}.bin", _seal(name, body) + body, mode=0o600)
        entries = sorted(
            ((path.stat(), path) for path in folder().glob("?" * 64 + ".bin")), key=lambda e: -e[0].st_mtime
        )
        used = 0
        for status, path in entries:
            used += status.st_size
            if used > _MOST_BYTES:
                path.unlink()
