"""The map from any number to a value between bounds."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any


def between(free: Any, low: Any, high: Any, exp: Callable[[Any], Any], sigmoid: Callable[[Any], Any]) -> Any:
    """Either bound may be None. The graph gives this nodes, and the Pyro program gives it tensors."""
    if low is not None and high is not None:
        return low + (high - low) * sigmoid(free)
    if low is not None:
        return low + exp(free)
    return free if high is None else high - exp(free)
