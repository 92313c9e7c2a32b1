"""Compiled code in the cache, filed under everything that shapes it."""

from __future__ import annotations

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from mrlang import cache as disk
from mrlang.engine.kernel import host

_SOURCES = (
    "banded.py",
    "recursion.py",
    "product.py",
    "engine/*.py",
    "program/*.py",
    "graph/bounds.py",
    "graph/laws/*.py",
)


@cache
def _environment() -> str:
    """Everything but the study that shapes the code: our own source, the libraries and the processor."""
    digest = hashlib.sha256(repr(host()).encode())
    for package in ("torch", "pyro-ppl", "llvmlite", "numpy"):
        digest.update(metadata.version(package).encode())
    root = Path(__file__).parent.parent
    for path in sorted(path for pattern in _SOURCES for path in root.glob(pattern)):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def load(key: str) -> Any:
    return disk.load(_environment() + key)


def save(key: str, entry: Any) -> None:
    disk.save(_environment() + key, entry)
