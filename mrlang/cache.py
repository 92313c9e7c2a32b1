"""A cache on disk for the parser and compiled code. It holds no data and no results, and any entry can be rebuilt."""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import sys
from pathlib import Path
from typing import Any

import platformdirs

from mrlang.files import write_atomically

_MOST_BYTES = 500_000_000


def folder() -> Path:
    return Path(os.environ.get("MRLANG_CACHE") or platformdirs.user_cache_dir("mrlang"))


def _name(key: str) -> str:
    return hashlib.sha256(f"{sys.version} {key}".encode()).hexdigest()


def _seal(name: str, body: bytes) -> bytes:
    return hashlib.sha256(name.encode() + body).digest()


def load(key: str) -> Any:
    """The entry, or None if it is absent, damaged or filed under another key."""
    name = _name(key)
    try:
        content = (folder() / f"{name}.bin").read_bytes()
    except OSError:
        return None
    return pickle.loads(content[32:]) if content[:32] == _seal(name, content[32:]) else None


def save(key: str, entry: Any) -> None:
    name, body = _name(key), pickle.dumps(entry)
    with contextlib.suppress(OSError):
        folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(folder() / f"{name}.bin", _seal(name, body) + body)
        entries = sorted(
            ((path.stat(), path) for path in folder().glob("?" * 64 + ".bin")), key=lambda e: -e[0].st_mtime
        )
        used = 0
        for status, path in entries:
            used += status.st_size
            if used > _MOST_BYTES:
                path.unlink()
