"""Parse study text, reporting every line that does not fit the grammar."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path

import lark
from lark import Lark, Token, Tree, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from lark.lark import PostLex

from mrlang import cache as disk
from mrlang import limits
from mrlang.errors import Fault, InputError, Place, error, raise_all, suggest
from mrlang.syntax import habits
from mrlang.syntax.build import STATEMENT_WORDS, TreeBuilder
from mrlang.syntax.tree import Statement

_CONTINUES = {"+", "-", "*", "/", "^", ",", "=", "~", "and", "or"}
_PLAIN_NAMES = {"NAME": "a name", "NUMBER": "a value", "TEXT": "text in quotes", "_END": "the end of the line"}
_MOST_FAULTS = 10


class _JoinLines(PostLex):
    """Drop the newlines that fall inside brackets or after an operator."""

    always_accept = ("_END",)

    def process(self, stream: Iterator[Token]) -> Iterator[Token]:
        depth, previous = 0, ""
        for token in stream:
            if token == "\n" and (depth > 0 or previous in _CONTINUES):
                continue
            depth += (token in ("(", "[")) - (token in (")", "]"))
            previous = str(token)
            yield token


@cache
def grammar() -> Lark:
    text = files("mrlang_grammar").joinpath("mrlang.lark").read_text(encoding="utf-8")
    # Building the tables is a sixth of `mrlang check`. They depend on the grammar, Lark and the options in this file.
    key = text + lark.__version__ + Path(__file__).read_text(encoding="utf-8")
    if saved := disk.load(key):
        return Lark.load(io.BytesIO(saved))
    parser = Lark(text, parser="lalr", postlex=_JoinLines(), propagate_positions=True, maybe_placeholders=True)
    parser.save(tables := io.BytesIO())
    disk.save(key, tables.getvalue())
    return parser


@lru_cache(maxsize=64)
def parse(text: str, file: str) -> tuple[Statement, ...]:
    if len(text) > limits.STUDY_BYTES:
        raise error(file, f"the study is longer than {limits.STUDY_BYTES:,} characters.", "Keep data in tables.")
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    builder = TreeBuilder(text, file)
    tree = _parse_all(text, file)
    _check_depth(tree, builder)
    statements = builder.transform(tree)
    raise_all(builder.faults)
    return statements


def _parse_all(text: str, file: str) -> Tree:
    """Blank each faulty line and try again, so that one run reports them all."""
    lines = text.split("\n")
    faults: list[Fault] = []
    while True:
        try:
            tree = grammar().parse("\n".join(lines))
        except UnexpectedInput as problem:
            fault = _describe(problem, lines, file)
            if "never closed" not in fault.cause:
                # R's `x <- 1` and `library(x)` pass for expressions, and fail only at the end of the line.
                fault = habits.with_advice(fault, whole_line="`=` or `~`" in fault.fix)
            assert isinstance(fault.where, Place)
            faults.append(fault)
            line = fault.where.source
            # Blanking a line that opens or closes a bracket would only breed false faults.
            balanced = all(line.count(a) == line.count(b) for a, b in ("{}", "()", "[]"))
            if not balanced or not line.strip() or "never closed" in fault.cause or len(faults) == _MOST_FAULTS:
                raise InputError(faults) from None
            lines[fault.where.line - 1] = ""
        else:
            raise_all(faults)
            return tree


def _describe(problem: UnexpectedInput, lines: list[str], file: str) -> Fault:
    row = min(max(problem.line or 1, 1), len(lines))
    line = lines[row - 1]
    column = max(problem.column or 1, 1)
    if isinstance(problem, UnexpectedCharacters):
        place = Place(file, row, column, 1, line)
        if problem.char in "\"'":
            return Fault(place, "this text has no closing quote.", f"Add {problem.char} before the end of the line.")
        fix = 'Use straight quotes: ".' if problem.char in "“”‘’" else "Remove it, or put the text in quotes."
        return Fault(place, f"the character {problem.char!r} has no meaning here.", fix)
    assert isinstance(problem, UnexpectedToken)
    token = problem.token
    at_end = token.type == "$END"
    if opened := _open_brace(lines, row, file):
        return Fault(opened, "this `{` is never closed.", f"Add the matching `}}` before line {row}.")
    if token == "}" and not _open_bracket([*lines[: row - 1], line[: column - 1]], file, "([{"):
        return Fault(Place(file, row, column, 1, line), "this `}` closes nothing.", "Remove it, or add its `{`.")
    opened = _open_bracket(lines if at_end else lines[: row - 1], file, "([{" if at_end else "([")
    if token == "}":
        opened = opened or _open_bracket([*lines[: row - 1], line[: column - 1]], file, "([")
    if opened and (at_end or _open_bracket(lines, file, "([")):
        bracket = opened.source[opened.column - 1]
        return Fault(opened, f"this `{bracket}` is never closed.", f"Add the matching `{')]}'['([{'.index(bracket)]}`.")
    first = line.split()[0] if line.split() else ""
    # Any two names can begin a block, so a misspelt first word may show only at the third.
    is_early = len(line[: column - 1].split()) <= (1 if "{" in line else 2)
    if is_early and first.isidentifier() and re.match(r"\s*\w+ +[\w\"']", line):
        advice = suggest(first, STATEMENT_WORDS)
        if advice.startswith("Did") and f"`{first}`" not in advice:
            place = Place(file, row, line.index(first) + 1, len(first), line)
            return Fault(place, f"`{first}` does not begin any statement.", advice)
    found = "the line ends too soon" if at_end or token == "\n" else f"`{token[:40]}` does not belong here"
    return Fault(Place(file, row, column, len(token), line), f"{found}.", f"Expected {_expected(problem)}.")


def _expected(problem: UnexpectedToken) -> str:
    names = (problem.accepts or problem.expected) - {"$END"}
    if "NUMBER" in names:
        return "a value or a name"
    spelled = {t.name: f"`{t.pattern.value}`" for t in grammar().terminals} | _PLAIN_NAMES
    words = sorted(spelled.get(name, name) for name in names)
    if "`*`" in words:
        kept = [w for w in words if w in ("`=`", "`~`", "`,`", "`)`", "`]`", "`{`", _PLAIN_NAMES["_END"])]
        words = [*kept, "an operator"]
    return " or ".join(words)


def _open_brace(lines: list[str], row: int, file: str) -> Place | None:
    """A `{` that is still open where a new statement begins, in a file that has too few `}`."""
    begins = re.match(r"\s*(\w+)\s+(?!from\b)[\w\"']", lines[row - 1])
    opened = _open_bracket(lines[: row - 1], file, "([{")
    if begins and opened and opened.source[opened.column - 1] == "{" and _open_bracket(lines, file, "([{"):
        return None if begins[1] in ("where", "join", "group", "return") else opened
    return None


def _open_bracket(lines: list[str], file: str, kinds: str) -> Place | None:
    stack: list[Place] = []
    for row, line in enumerate(lines, 1):
        quote = ""
        for column, char in enumerate(line, 1):
            if quote:
                quote = "" if char == quote else quote
            elif char in "\"'":
                quote = char
            elif char == "#":
                break
            elif char in kinds:
                stack.append(Place(file, row, column, 1, line))
            elif char in ")]}"[: len(kinds)] and stack:
                stack.pop()
    return stack[-1] if stack else None


def _check_depth(root: Tree, builder: TreeBuilder) -> None:
    pending = [(root, 0)]
    while pending:
        tree, depth = pending.pop()
        if depth > limits.EXPRESSION_DEPTH and not tree.meta.empty:
            cause = f"this expression is nested more than {limits.EXPRESSION_DEPTH} deep."
            raise error(builder.span(tree.meta)[0], cause, "Give names to its parts.")
        pending.extend((child, depth + 1) for child in tree.children if isinstance(child, Tree))
