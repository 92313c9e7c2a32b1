"""Turn Lark's parse tree into the syntax tree."""

from __future__ import annotations

import datetime
import math
from dataclasses import replace
from decimal import Decimal
from typing import Any

from lark import Token, Transformer, v_args

from mrlang.errors import Fault, Place, suggest
from mrlang.syntax import tree as t

LINKS = ("log", "logit", "probit")
# These are keywords only at the start of a statement. Elsewhere they can be names, as in `tags.group`.
STATEMENT_WORDS = (
    "study",
    "import",
    "use",
    "setting",
    "data",
    "strata",
    "prior",
    "return",
    "observe",
    "report",
    "where",
    "join",
    "group",
)
CONSTANTS = {"true": True, "false": False, "none": None}


@v_args(meta=True, inline=True)
class TreeBuilder(Transformer):
    """One method for each rule of the grammar. Faults are gathered, not raised."""

    def __init__(self, source: str, file: str) -> None:
        super().__init__()
        self.source, self.lines, self.file = source, source.split("\n"), file
        self.faults: list[Fault] = []

    def span(self, meta: Any) -> tuple[Place, str]:
        width = meta.end_pos - meta.start_pos
        place = Place(self.file, meta.line, meta.column, width, self.lines[meta.line - 1])
        return place, " ".join(self.source[meta.start_pos : meta.end_pos].split())

    def _name(self, token: Token) -> t.Name:
        return t.Name(*self.span(token), token[1:-1] if token.type == "TEXT" else str(token))

    def _gather(self, _meta: Any, *children: Any) -> tuple:
        return children

    def _word(self, _meta: Any, token: Token) -> str:
        return str(token)

    start = body = arguments = items = _gather
    binder = comparator = adder = multiplier = raiser = _word

    def names(self, _meta: Any, *tokens: Token) -> tuple[t.Name, ...]:
        return tuple(self._name(token) for token in tokens)

    def title(self, meta: Any, text: Token) -> t.Title:
        return t.Title(self.span(meta)[0], text[1:-1])

    def import_(self, _meta: Any, target: Token) -> t.Import:
        return t.Import(self.span(target)[0], self._name(target).name, target.type == "TEXT")

    def use(self, _meta: Any, target: Token, arguments: Any, overrides: Any) -> t.Use:
        name = self._name(target)
        return t.Use(name.place, name.name, target.type == "TEXT", arguments or (), overrides or ())

    def setting(self, _meta: Any, name: Token, value: Any) -> t.Setting:
        return t.Setting(self.span(name)[0], str(name), value)

    def table(self, _meta: Any, name: Token, value: Any, options: Any) -> t.Data:
        return t.Data(self.span(name)[0], str(name), value, options or ())

    def derived(self, _meta: Any, name: Token, parent: Token, *steps: t.Step) -> t.Derived:
        return t.Derived(self.span(name)[0], str(name), self._name(parent), steps)

    def strata(self, _meta: Any, name: Token, value: Any, options: Any) -> t.Strata:
        return t.Strata(self.span(name)[0], str(name), value, options or ())

    def prior(self, _meta: Any, name: Token, parameters: Any, *rest: Any) -> t.Prior:
        return t.Prior(self.span(name)[0], str(name), parameters, rest[:-1], rest[-1])

    def block(self, _meta: Any, kind: Token, name: Token, strata: Any, word: Any, targets: Any, body: Any) -> t.Block:
        relation = None if word is None else str(word)
        return t.Block(self.span(name)[0], str(name), self._name(kind), strata or (), relation, targets or (), body)

    def observe(self, _meta: Any, values: t.Expression, law: t.Expression) -> t.Observe:
        return t.Observe(values.place, values, law)

    def then(self, meta: Any, start: t.Expression, rest: t.Expression) -> t.Operation:
        is_edge = isinstance(start, t.Call) and start.function.name in t.EDGES and len(start.arguments) == 1
        if isinstance(start, t.Call) and is_edge and not start.arguments[0].name:
            return t.Operation(*self.span(meta), start.function.name, (start.arguments[0].value, rest))
        fix = "Write `start(first) then ...`, where `first` is a value or a distribution. Within a sum or a product, "
        fix += "put the whole in brackets, as in `rate * (start(1) then previous(x))`."
        self.faults.append(Fault(start.place, "`then` needs `start(...)` or `end(...)` before it.", fix))
        return t.Operation(*self.span(meta), "start", (start, rest))

    def report(self, meta: Any, *items: t.Assign) -> t.Report:
        return t.Report(self.span(meta)[0], items)

    def where(self, meta: Any, condition: t.Expression) -> t.Where:
        return t.Where(self.span(meta)[0], condition)

    def join(self, meta: Any, table: Token, keys: Any, keeping: Token | None) -> t.Join:
        return t.Join(self.span(meta)[0], self._name(table), keys, self._name(keeping) if keeping else None)

    def group(self, meta: Any, *parts: Any) -> t.Group:
        return t.Group(self.span(meta)[0], parts[:-1], parts[-1])

    def assign(self, meta: Any, target: Any, binder: str, value: Any, source: Any, end: Any) -> t.Assign:
        return replace(self.argument(meta, target, binder, value), source=source, end=end)

    def argument(self, _meta: Any, target: Any, binder: str | None, value: Any) -> t.Assign:
        if binder is None:
            return t.Assign(target.place, "", target)
        link = strata = owner = None
        if isinstance(target, t.Call) and len(target.arguments) == 1 and not target.arguments[0].name:
            link = target.function.name
            if link not in LINKS:
                self.faults.append(
                    Fault(target.function.place, f"`{link}` is not a link.", suggest(link, LINKS, "links"))
                )
            target = target.arguments[0].value
        if isinstance(target, t.Index):
            target, strata = target.owner, target.items
        if isinstance(target, t.Member) and isinstance(target.owner, t.Name):
            target, owner = target.name, target.owner.name
        if not isinstance(target, t.Name):
            fix = "Write a name, such as `efficiency`, `logit(efficiency)` or `effect[week]`. To compare, use `==`."
            self.faults.append(Fault(target.place, f"`{binder}` needs a name on its left.", fix))
            return t.Assign(target.place, "?", value)
        return t.Assign(target.place, target.name, value, binder == "~", link, owner, strata)

    def binary(self, meta: Any, left: Any, operator: str, right: Any) -> t.Operation:
        return t.Operation(*self.span(meta), operator, (left, right))

    def or_(self, meta: Any, *operands: Any) -> t.Operation:
        return t.Operation(*self.span(meta), "or", operands)

    def and_(self, meta: Any, *operands: Any) -> t.Operation:
        return t.Operation(*self.span(meta), "and", operands)

    def not_(self, meta: Any, operand: Any) -> t.Operation:
        return t.Operation(*self.span(meta), "not", (operand,))

    def negative(self, meta: Any, operand: Any) -> t.Operation:
        return t.Operation(*self.span(meta), "negative", (operand,))

    def member(self, meta: Any, owner: Any, name: Token) -> t.Member:
        return t.Member(*self.span(meta), owner, self._name(name))

    def index(self, meta: Any, owner: Any, items: Any) -> t.Index:
        return t.Index(*self.span(meta), owner, items)

    def number(self, meta: Any, token: Token) -> t.Literal:
        value = float(token.rstrip("%"))
        if not math.isfinite(value):
            self.faults.append(Fault(self.span(meta)[0], "this number is too large.", "Use one below 1e300."))
        elif token.endswith("%"):
            value = float(Decimal(repr(value)) / 100)
        return t.Literal(*self.span(meta), value)

    def date(self, meta: Any, token: Token) -> t.Literal:
        try:
            return t.Literal(*self.span(meta), datetime.date.fromisoformat(token))
        except ValueError:
            self.faults.append(Fault(self.span(meta)[0], f"{token} is not a date.", "Write dates as year-month-day."))
            return t.Literal(*self.span(meta), None)

    def text(self, meta: Any, token: Token) -> t.Literal:
        return t.Literal(*self.span(meta), token[1:-1])

    def name(self, meta: Any, token: Token) -> t.Expression:
        return t.Literal(*self.span(meta), CONSTANTS[token]) if token in CONSTANTS else self._name(token)

    def call(self, meta: Any, function: Token, arguments: Any) -> t.Call:
        return t.Call(*self.span(meta), self._name(function), arguments)

    def list(self, meta: Any, items: Any) -> t.List:
        return t.List(*self.span(meta), items)
