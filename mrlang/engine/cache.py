"""A cache of compiled code on disk. It holds no data and no results, and any entry can be rebuilt."""

from __future__ import annotations

import contextlib
import hashlib
import os
import pickle
import sys
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import platformdirs

from mrlang.engine.kernel import host
from mrlang.files import write_atomically

_MOST_BYTES = 500_000_000


def folder() -> Path:
    return Path(os.environ.get("MRLANG_CACHE") or platformdirs.user_cache_dir("mrlang"))


@cache
def _environment() -> bytes:
    """Everything but the study that shapes the code: our own source, the libraries and the processor."""
    digest = hashlib.sha256(repr((host(), sys.version)).encode())
    for package in ("torch", "pyro-ppl", "llvmlite", "numpy"):
        digest.update(metadata.version(package).encode())
    root = Path(__file__).parent.parent
    for path in sorted([root / "banded.py", *root.glob("engine/*.py"), *root.glob("program/*.py")]):
        digest.update(path.read_bytes())
    return digest.digest()


def _name(key: str) -> str:
    return hashlib.sha256(_environment() + key.encode()).hexdigest()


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
