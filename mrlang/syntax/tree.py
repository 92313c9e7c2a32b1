"""The syntax tree."""

from __future__ import annotations

import datetime
from collections.abc import Iterator
from dataclasses import dataclass, fields, is_dataclass

from mrlang.errors import Place

# The operators of `start(first) then rest` and `end(last) then rest`.
EDGES = ("start", "end")


@dataclass(frozen=True)
class Expression:
    place: Place
    text: str


@dataclass(frozen=True)
class Literal(Expression):
    value: float | str | bool | datetime.date | None


@dataclass(frozen=True)
class Name(Expression):
    name: str


@dataclass(frozen=True)
class Member(Expression):
    owner: Expression
    name: Name


@dataclass(frozen=True)
class Index(Expression):
    owner: Expression
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class List(Expression):
    items: tuple[Expression, ...]


@dataclass(frozen=True)
class Operation(Expression):
    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True)
class Assign:
    """`link(owner.name[strata]) ~ value from source to end`, where most parts are optional.

    A positional argument is an Assign with an empty name.
    """

    place: Place
    name: str
    value: Expression
    random: bool = False
    link: str | None = None
    owner: str | None = None
    strata: tuple[Expression, ...] | None = None
    source: Expression | None = None
    end: Expression | None = None


@dataclass(frozen=True)
class Call(Expression):
    function: Name
    arguments: tuple[Assign, ...]


@dataclass(frozen=True)
class Title:
    place: Place
    text: str


@dataclass(frozen=True)
class Import:
    place: Place
    target: str
    is_file: bool


@dataclass(frozen=True)
class Use:
    place: Place
    target: str
    is_file: bool
    arguments: tuple[Assign, ...]
    overrides: tuple[Assign, ...]


@dataclass(frozen=True)
class Setting:
    place: Place
    name: str
    value: Expression | None


@dataclass(frozen=True)
class Data:
    place: Place
    name: str
    value: Expression | None
    options: tuple[Assign, ...] = ()


@dataclass(frozen=True)
class Where:
    place: Place
    condition: Expression


@dataclass(frozen=True)
class Join:
    place: Place
    table: Name
    keys: tuple[Name, ...]
    keeping: Name | None


@dataclass(frozen=True)
class Group:
    place: Place
    keys: tuple[Assign, ...]
    summaries: tuple[Assign, ...]


Step = Where | Join | Group | Assign


@dataclass(frozen=True)
class Derived:
    place: Place
    name: str
    parent: Name
    steps: tuple[Step, ...]


@dataclass(frozen=True)
class Strata:
    place: Place
    name: str
    value: Expression
    options: tuple[Assign, ...]


@dataclass(frozen=True)
class Prior:
    place: Place
    name: str
    parameters: tuple[Assign, ...]
    body: tuple[Assign, ...]
    result: Expression


@dataclass(frozen=True)
class Block:
    place: Place
    name: str
    kind: Name
    strata: tuple[Name, ...]
    relation: str | None
    targets: tuple[Name, ...]
    body: tuple[Assign, ...]


@dataclass(frozen=True)
class Report:
    place: Place
    items: tuple[Assign, ...]


@dataclass(frozen=True)
class Observe:
    place: Place
    values: Expression
    law: Expression


Definition = Setting | Data | Derived | Strata | Prior | Block | Assign
Statement = Title | Import | Use | Report | Observe | Definition


def expressions_in(part: object) -> Iterator[Expression]:
    """Every expression within a part of the tree, or a tuple of parts."""
    pending = [part]
    while pending:
        part = pending.pop()
        if isinstance(part, Expression):
            yield part
        if isinstance(part, tuple):
            pending += reversed(part)
        elif is_dataclass(part) and not isinstance(part, Place):
            pending += [getattr(part, field.name) for field in reversed(fields(part))]
