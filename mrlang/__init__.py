"""A small language for mark-recapture studies.

The names in `__all__` are the whole public interface. Every module beneath is private and may change.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mrlang._version import __version__
from mrlang.errors import InputError

if TYPE_CHECKING:
    from mrlang.api import Result, Study, batch, compare, load, models_for, open_result, parse, sample, term

__all__ = [
    "InputError",
    "Result",
    "Study",
    "__version__",
    "batch",
    "compare",
    "load",
    "models_for",
    "open_result",
    "parse",
    "sample",
    "term",
]


def __getattr__(name: str) -> Any:
    """The interface is imported on first use, so that `mrlang --help` answers at once."""
    if name not in __all__:
        raise AttributeError(f"module 'mrlang' has no attribute {name!r}")
    from mrlang import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
