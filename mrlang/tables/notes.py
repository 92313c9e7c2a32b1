"""What readers tell the user: notes on what they assumed, and how to give the option that settles a doubt."""

from __future__ import annotations

import re

from mrlang.errors import Notice

_PLAIN = r"[\w.,-]+"  # What every shell takes with no quotes.


def note(message: str, code: str = "table-reading") -> Notice:
    return Notice(code, message, "note")


def option_advice(option: str, value: object, *more: tuple[str, object]) -> str:
    """How to give one or more read options, on the command line and in a study."""
    typed, written = [], []
    for name, given in ((option, value), *more):
        quoted = f'"{given}"' if isinstance(given, str) else str(given)
        typed.append(f"--read {name}={given if re.fullmatch(_PLAIN, str(given)) else quoted}")
        written.append(f"{name} = {quoted}")
    return f'pass `{" ".join(typed)}`, or in a study write `data NAME = "FILE" {{ {"; ".join(written)} }}`'
