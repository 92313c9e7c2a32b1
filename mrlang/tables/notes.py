"""What readers tell the user: notes on what they assumed, and how to give the option that settles a doubt."""

from __future__ import annotations

import re

from mrlang.errors import Notice


def note(message: str, code: str = "table-reading") -> Notice:
    return Notice(code, message, "note")


def option_advice(option: str, value: object) -> str:
    """How to give a read option, on the command line and in a study."""
    written = f'"{value}"' if isinstance(value, str) else str(value)
    typed = value if re.fullmatch(r"[\w.,-]+", str(value)) else written
    return f'pass `--read {option}={typed}`, or in a study write `data NAME = "FILE" {{ {option} = {written} }}`'
