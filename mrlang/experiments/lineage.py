"""A study's tables: which come from files, and which are made from which."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cached_property, partial
from typing import Any

from mrlang.errors import raise_all
from mrlang.language.context import Context
from mrlang.language.loading.assemble import assemble
from mrlang.language.loading.source import Source
from mrlang.language.statements.definitions import define
from mrlang.syntax import tree as t
from mrlang.tables.table import Table


class Lineage:
    def __init__(self, source: Source) -> None:
        self.source, self._outline = source, assemble(source)
        raise_all(self._outline.faults)
        self.definitions = definitions = self._outline.definitions
        self._tables = {name: d for name, d in definitions.items() if isinstance(d, t.Data | t.Derived)}
        # A table that is handed over takes the place of whatever the study says about it.
        self.inputs = {name: [] if name in source.tables else self._reads(d) for name, d in self._tables.items()}
        self.derived = {name: d for name, d in self._tables.items() if isinstance(d, t.Derived) and self.inputs[name]}
        self.files = [name for name, inputs in self.inputs.items() if not inputs]

    @cached_property
    def modelled(self) -> set[str]:
        others = [d for name, d in self.definitions.items() if name not in self._tables]
        return {name for part in (*others, *self._outline.reports) for name in self._reads(part)}

    def _reads(self, part: Any, seen: set[str] | None = None) -> list[str]:
        """The tables that a statement names, itself or through a setting."""
        seen = set() if seen is None else seen
        if isinstance(part, t.Derived):
            names = [part.parent.name, *(step.table.name for step in part.steps if isinstance(step, t.Join))]
            return [name for name in names if name in self._tables]
        found = []
        for name in _names(part.value if isinstance(part, t.Data) else part):
            if name in self._tables:
                found.append(name)
            elif name not in seen and isinstance(named := self._outline.definitions.get(name), t.Setting | t.Assign):
                seen.add(name)
                found += self._reads(named, seen)
        return found

    def is_worked_out(self, name: str) -> bool:
        """By steps or by a function. Any other table is a file, or another table under a new name."""
        table = self._tables[name]
        return bool(self.inputs[name]) and (isinstance(table, t.Derived) or isinstance(table.value, t.Call | t.Member))

    def is_optional(self, name: str) -> bool:
        """Whether the table is `none` unless it is given."""
        value = getattr(self._tables[name], "value", None)
        return isinstance(value, t.Literal) and value.value is None

    def rests_on(self, name: str) -> set[str]:
        """Every table and setting that goes into this table."""
        found = [name]
        for other in found:
            part = self.definitions[other]
            if isinstance(part, t.Data | t.Derived | t.Setting | t.Assign):
                found += {*_names(part.value if isinstance(part, t.Data) else part)} & self.definitions.keys() - {
                    *found
                }
        return set(found[1:])

    def is_modelled(self, name: str) -> bool:
        """Whether the model is given this table as it is, under its own name or another."""
        return any(
            name in self.ancestors(table) and not self.derived.keys() & self.ancestors(table) for table in self.modelled
        )

    def ancestors(self, name: str) -> list[str]:
        """The table, and then every table that it is made from."""
        found = [name]
        for table in found:
            found += [other for other in self.inputs.get(table, []) if other not in found]
        return found

    def in_order(self) -> list[str]:
        """Each table comes after those that it is made from."""
        return sorted(self.inputs, key=lambda name: len(self.ancestors(name)))

    def table(
        self, name: str, given: Mapping[str, Any], steps: Sequence[t.Step] | None = None, as_filed: bool = False
    ) -> Table | None:
        """Work out one table. `steps` take the place of its own. `as_filed`, it is not yet put in its `layout`."""
        definitions = dict(self._outline.definitions)
        if as_filed and isinstance(data := definitions[name], t.Data):
            definitions[name] = replace(data, options=tuple(x for x in data.options if x.owner or x.name != "layout"))
        if steps is not None:
            definitions[name] = replace(self.derived[name], steps=tuple(steps))
        context = Context(replace(self.source, tables=given), replace(self._outline, definitions=definitions), define)
        found = context.attempt(partial(context.get, name))
        raise_all(context.faults)
        return getattr(found, "table", None)

    def read(self, skip: str = "") -> Source:
        """The study with its files read, so that another machine can check it."""
        tables = {name: self.table(name, self.source.tables, as_filed=True) for name in self.files if name != skip}
        found = {name: table for name, table in tables.items() if table is not None}
        return replace(self.source, tables=found, imports=self._outline.texts, inputs=self._outline.inputs(self.source))


def _names(part: Any) -> Iterator[str]:
    if isinstance(part, t.Name):
        yield part.name
    elif isinstance(part, t.Member):
        yield from _names(part.owner)
    elif isinstance(part, tuple):
        for item in part:
            yield from _names(item)
    elif is_dataclass(part):
        for field in fields(part):
            yield from _names(getattr(part, field.name))
