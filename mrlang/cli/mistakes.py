"""Advice for a command that was not typed as mrlang expects. Like the grammar, it imports nothing heavy."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence

# What other samplers call our flags.
_FLAGS = {
    **dict.fromkeys(("iter", "n-iter", "iterations", "samples", "n-sims"), "--draws"),
    **dict.fromkeys(("burnin", "n-burnin", "burn-in", "tune"), "--warmup"),
    "adapt-delta": "--target-accept",
    "o": "--out",
    "overwrite": "--force",
}
# Values as R or Excel would write them, and as --set takes them.
_VALUES = [
    (r"(?:c|list)\((.*)\)", r"\1"),
    (r"(?:NULL|NA)", "none"),
    (r"(?:T|(?i:yes))", "true"),
    (r"(?:F|(?i:no))", "false"),
    (r"0,(\d+)", r"0.\1"),
    (r"(\d{1,3}),(\d{3})", r"\1\2"),
    (r"\w+[$.]([^\W\d]\w*)", r"\1"),
    (r"'(.*)'", r"\1"),
]
_MOST_LISTED = 40


def for_command(word: str, commands: Collection[str]) -> str:
    if near := difflib.get_close_matches(word.lower(), commands, n=1, cutoff=0.7):
        return f"Did you mean `mrlang {near[0]}`?"
    return f"A command comes first, as in `mrlang fit {word}`. `mrlang --help` lists them."


def for_extra(word: str, flags: Collection[str]) -> str:
    """Advice on the first argument that a command has no place for."""
    name = word.partition("=")[0].lstrip("-")
    if not word.startswith("-"):
        if "=" not in word:
            return 'Put a name that has spaces in "quotes", and write a list with commas and no spaces.'
        flag = f"--{name.replace('_', '-')}"
        if flag == "--data" or flag not in flags:
            return f"Write `{'--data' if flag == '--data' else '--set'} {word}`."
        return f"Write `{flag} {word.partition('=')[2]}`."
    plain = re.sub("[_.]", "-", name.lower())
    near = [_FLAGS[plain]] if plain in _FLAGS else difflib.get_close_matches(f"--{plain}", flags, n=1, cutoff=0.75)
    if near and near[0] in flags:
        return f"Did you mean `{near[0]}`?"
    if plain in ("model", "study", "file", "input"):
        return "The model and the table need no flag, as in `mrlang fit smolt_run weeks.csv`."
    return f"If it is a setting of the model, write `--set {name}=VALUE`." if "--set" in flags else ""


def for_settings(arguments: Sequence[str], message: str) -> str:
    """Advice on a setting that a message names, if its value is written as R or Excel would write it."""
    for flag, given in zip(["", *arguments], arguments):
        name, _, text = given.removeprefix("--set=").partition("=")
        if (flag == "--set" or given.startswith("--set=")) and f"`{name}`" in message and (meant := _meant(text)):
            return f"\n  Try --set {name}={meant}"
    return ""


def _meant(text: str) -> str:
    if (ends := re.fullmatch(r"(\d{1,6}) *[:-] *(\d{1,6})", text)) and 0 < int(ends[2]) - int(ends[1]) < _MOST_LISTED:
        return ",".join(map(str, range(int(ends[1]), int(ends[2]) + 1)))
    if re.fullmatch(r"[\d.]+(?:[; ]+[\d.]+)+", text):
        return re.sub("[; ]+", ",", text)
    for pattern, meant in _VALUES:
        if found := re.fullmatch(pattern, text):
            return re.sub(r"[\"']|(?<=,) +", "", found.expand(meant))
    return ""
