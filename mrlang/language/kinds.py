"""The kinds of block that have registered themselves. A subclass of `Block` with a `kind` does so as it is defined."""

from __future__ import annotations

from typing import Any

from mrlang.errors import InputError, Place, error

KINDS: dict[str, Any] = {}


def in_order() -> list[Any]:
    """The classes, in the order in which their blocks are built and listed."""
    return sorted(KINDS.values(), key=lambda kind: kind.rank)


def misplaced_from(place: Place) -> InputError:
    slots = " or ".join(f"`{name}`" for kind in in_order() for name in kind.sourced)
    return error(place, f"`from` belongs only to {slots}.", "Remove it.")
