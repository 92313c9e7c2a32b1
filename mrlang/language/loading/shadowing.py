"""A study may name a table as a library model names one of its own parts, such as `trials`.

The study's table is then known inside by another name, so that each file means its own.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any

from mrlang.errors import Place
from mrlang.syntax import tree as t


def aliases_for(statements: Sequence[t.Statement], taken: Collection[str]) -> dict[str, str]:
    """A free name for each of the study's tables whose own is taken. One that nothing reads stays a fault."""
    aliases = {}
    own = {getattr(statement, "name", "") for statement in statements}
    for table in (statement for statement in statements if isinstance(statement, t.Data | t.Derived)):
        alias = f"{table.name}_table"
        others = tuple(statement for statement in statements if statement is not table)
        if table.name in taken and alias not in own and rename(others, {table.name: alias}) != others:
            aliases[table.name] = alias
    return aliases


def rename(node: Any, aliases: Mapping[str, str], in_steps: bool = False) -> Any:
    """A part of the syntax tree, with these tables renamed wherever they are defined or read."""
    if isinstance(node, tuple):
        return tuple(rename(item, aliases, in_steps) for item in node)
    if not is_dataclass(node) or isinstance(node, Place | type):
        return node
    match node:
        case t.Name():
            # In a step, a bare name is a column.
            return node if in_steps else replace(node, name=aliases.get(node.name, node.name))
        case t.Member():
            return replace(node, owner=rename(node.owner, aliases))
        case t.Call():
            return replace(node, arguments=rename(node.arguments, aliases, in_steps))
        case t.Join():
            return replace(node, table=rename(node.table, aliases))
        case t.Block():
            return replace(node, body=rename(node.body, aliases))
        case t.Derived():
            parent, steps = rename(node.parent, aliases), rename(node.steps, aliases, in_steps=True)
            return replace(node, name=aliases.get(node.name, node.name), parent=parent, steps=steps)
        case t.Data():
            return replace(node, name=aliases.get(node.name, node.name), value=rename(node.value, aliases))
    return replace(node, **{part.name: rename(getattr(node, part.name), aliases, in_steps) for part in fields(node)})
