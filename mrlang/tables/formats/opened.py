"""Unpack a workbook only once, where one model after another is given the same file."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

from mrlang.tables.formats.grid import Grid
from mrlang.tables.formats.workbook import read_workbook

_GRIDS: ContextVar[dict[tuple[Any, ...], Grid]] = ContextVar("grids")


@contextmanager
def keeping_workbooks() -> Iterator[None]:
    token = _GRIDS.set({})
    try:
        yield
    finally:
        _GRIDS.reset(token)


def open_workbook(*arguments: Any) -> Grid:
    """As `read_workbook`. Each caller gets its own list of columns, since merged cells are filled in there."""
    grids = _GRIDS.get({})
    if arguments not in grids:
        grids[arguments] = read_workbook(*arguments)
    return replace(grids[arguments], columns=list(grids[arguments].columns))
