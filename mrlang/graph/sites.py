"""The random nodes of the graph. Each names a family that `mrlang.program.families` defines."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node, Operand
from mrlang.graph.axes import Axes, union


@dataclass(frozen=True, eq=False)
class Site:
    """The `detail` of a random node. The node's arguments are the named parameters, then any values."""

    name: str
    family: str
    parameters: tuple[str, ...]
    fixed: tuple[tuple[str, Any], ...] = ()


@dataclass(frozen=True)
class Law:
    """A family with its parameters. `fixed` holds those that are structure, such as index arrays."""

    family: str
    parameters: Mapping[str, Operand]
    fixed: tuple[tuple[str, Any], ...] = ()
    elementwise: bool = True

    @property
    def axes(self) -> Axes:
        return union(g.node(p).axes for p in self.parameters.values())

    def node(self, op: str, name: str, axes: Axes, *values: Node, result: Axes | None = None) -> Node:
        given = self.parameters.values()
        args = g.lined_up(given, axes) if self.elementwise else [g.node(p) for p in given]
        site = Site(name, self.family, tuple(self.parameters), self.fixed)
        return g.make(op, axes if result is None else result, [*args, *values], site)

    def draw(self, axes: Axes | None = None) -> Node:
        return self.node("draw", "", self.axes if axes is None else axes)

    def log_density(self, value: Node, result: Axes | None = None) -> Node:
        axes = union([self.axes, value.axes]) if self.elementwise else value.axes
        return self.node("log_density", "", axes, g.spread(value, axes), result=result)


def poisson(log_mean: Operand) -> Law:
    return Law("poisson", {"log_mean": log_mean})


def negative_binomial(log_mean: Operand, shape: Operand) -> Law:
    return Law("negative_binomial", {"log_mean": log_mean, "shape": shape})


def binomial(count: Operand, chance: Node) -> Law:
    return Law("binomial", {"count": count, "log_hit": g.log(chance), "log_miss": g.log_complement(chance)})


def beta_binomial(count: Operand, a: Operand, b: Operand) -> Law:
    return Law("beta_binomial", {"count": count, "a": a, "b": b})


def normal(mean: Operand, sd: Operand) -> Law:
    return Law("normal", {"mean": mean, "sd": sd})
