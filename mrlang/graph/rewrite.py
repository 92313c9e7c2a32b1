"""Replace nodes throughout a graph, and throughout the records that point into it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import fields, replace
from typing import Any, TypeVar

from mrlang.graph import arrays as g
from mrlang.graph.nodes import Map, Node, ancestors

T = TypeVar("T")


class HoldsNodes:
    """Marks a dataclass whose fields a pass must look inside."""


def _is_container(value: Any) -> bool:
    """Judged by its first item, since a list of labels can be long."""
    return isinstance(value, list | tuple) and any(isinstance(x, Node | HoldsNodes | list | tuple) for x in value[:1])


def nodes_in(value: Any) -> Iterator[Node]:
    if isinstance(value, Node):
        yield value
    elif isinstance(value, HoldsNodes):
        for entry in fields(value):  # type: ignore[arg-type]
            yield from nodes_in(getattr(value, entry.name))
    elif _is_container(value):
        for item in value:
            yield from nodes_in(item)


def with_nodes(value: Any, new: Callable[[Node], Node]) -> Any:
    """A copy of a node, a record or a list of them, with each node `x` as `new(x)`."""
    if isinstance(value, Node):
        return new(value)
    if isinstance(value, HoldsNodes):
        changed = {f.name: with_nodes(getattr(value, f.name), new) for f in fields(value)}  # type: ignore[arg-type]
        return replace(value, **changed)  # type: ignore[type-var]
    if _is_container(value):
        return type(value)(with_nodes(item, new) for item in value)
    return value


class Rewriter:
    """Copies a graph from its leaves up. A pass overrides `needs` and `make` for the nodes that it replaces."""

    def __init__(self) -> None:
        self._new: dict[Node, Node] = {}

    def needs(self, x: Node) -> Iterable[Node]:
        """The nodes that must be rewritten before this one."""
        return x.args

    def make(self, x: Node) -> Node:
        args = [self._new[arg] for arg in x.args]
        if all(new is old for new, old in zip(args, x.args)):
            return x
        # An argument that has become an exponential lets its log cancel.
        return g.log(args[0]) if isinstance(x, Map) and x.function == "log" else x.with_args(args)

    def done(self, value: T) -> T:
        """A node or a record, all of whose nodes are already rewritten."""
        return with_nodes(value, self._new.__getitem__)

    def __call__(self, value: T) -> T:
        # A graph can be too deep for recursion.
        pending = ancestors(nodes_in(value), lambda x: () if x in self._new else x.args)[::-1]
        while pending:
            x = pending[-1]
            if x in self._new:
                pending.pop()
            elif waiting := [other for other in self.needs(x) if other not in self._new]:
                pending.extend(waiting)
            else:
                self._new[x] = self.make(x)
        return self.done(value)


class Substitution(Rewriter):
    """Puts other nodes in the place of some. Those may themselves hold nodes that are replaced."""

    def __init__(self, replacements: Mapping[Node, Node]) -> None:
        super().__init__()
        self._replacements = replacements

    def needs(self, x: Node) -> Iterable[Node]:
        return [self._replacements[x]] if x in self._replacements else x.args

    def make(self, x: Node) -> Node:
        return self.done(self._replacements[x]) if x in self._replacements else super().make(x)
