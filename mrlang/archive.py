"""Open the file of a saved result. A study reads draws from it, and `report` reads and writes it whole."""

from __future__ import annotations

import datetime
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mrlang.errors import error

FORMAT = 2
FILE = "posterior.nc"


def file_of(path: Path) -> Path:
    return path / FILE if path.is_dir() else path


def stored_name(key: str) -> str:
    return key.replace("/", "_")


def _decode(entry: dict[str, Any]) -> Any:
    if set(entry) != {"$date"}:
        return entry
    return (datetime.datetime if "T" in entry["$date"] else datetime.date).fromisoformat(entry["$date"])


@contextmanager
def opened(path: Path) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Its tree of arrays, and the document that says what they are. Whatever is found missing is damage."""
    import xarray as xr

    if not path.is_file():
        raise error(str(path), "there is no saved result here.", "Give the folder that `mrlang fit --out` wrote.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            if tree.attrs["mrlang_format"] > FORMAT:
                cause = f"this result has format {tree.attrs['mrlang_format']}, from a later mrlang."
                raise error(str(path), cause, "Upgrade mrlang.")
            yield tree, json.loads(tree["mrlang/record"].item(), object_hook=_decode)
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as problem:
        cause = f"this is damaged, or is not a result that mrlang saved ({problem})."
        raise error(str(path), cause, "Restore it from a copy, or fit the study again.") from None
