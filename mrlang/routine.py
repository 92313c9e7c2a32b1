"""A function of one flat array that the graph, torch and the native engine all take as a single step."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields, is_dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True, eq=False, repr=False)
class Routine:
    """A subclass's fields are structure: other fields need another compilation."""

    is_native: ClassVar[bool] = False  # The engine can emit it as machine code. Any other is always run by numpy.

    @property
    def size(self) -> int:
        """Of its result."""
        raise NotImplementedError

    @property
    def work(self) -> int:
        """About how many values it works out along the way."""
        return self.size

    @property
    def adjoint(self) -> Routine | None:
        """From the same values, followed by the slopes of this one's result, it gives the slopes of those values."""
        return None

    def run(self, values: np.ndarray) -> np.ndarray:
        """Each row of `values` is a separate problem, and gives a row of the result."""
        raise NotImplementedError

    @cached_property
    def key(self) -> str:
        digest = hashlib.sha256(type(self).__name__.encode())
        for entry in fields(self):
            _feed(digest, getattr(self, entry.name))
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.key})"


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, np.ndarray):
        digest.update(repr((value.shape, value.dtype)).encode() + value.tobytes())
    elif is_dataclass(value) and not isinstance(value, Routine):
        for entry in fields(value):
            _feed(digest, getattr(value, entry.name))
    elif isinstance(value, dict):
        for name, item in value.items():
            _feed(digest, name)
            _feed(digest, item)
    else:
        digest.update(repr(value).encode())
