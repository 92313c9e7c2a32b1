"""What all blocks share: slots, local names, and the registering of what they observe."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from mrlang.errors import InputError, Place, error, suggest
from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes
from mrlang.graph.model import Likelihood, Quantity
from mrlang.graph.sites import Law
from mrlang.graph.values import Distribution
from mrlang.language.catalog import SLOTS
from mrlang.language.context import Context
from mrlang.language.distributions import beta_by_moments
from mrlang.language.evaluate import Scope, define_value, fill
from mrlang.language.realise import parameter
from mrlang.language.slot import Slot
from mrlang.syntax import tree as t

T = TypeVar("T")
B = TypeVar("B", bound="Block")


class lazy(Generic[T]):
    """A property that is worked out once. A fault in it is reported once, and a circular one is caught."""

    def __init__(self, work: Callable[[Any], T]) -> None:
        self.work = work

    def __get__(self, block: Block, _owner: type) -> T:
        name = f"{block.name}.{self.work.__name__.strip('_')}"
        return block.context.once((block, self.work), name, block.place, lambda: self.work(block))


class Block:
    noun: ClassVar[str] = "a block"
    kind: ClassVar[str]
    relation: ClassVar[str | None] = None
    has_strata: ClassVar[bool] = False
    repeatable: ClassVar[tuple[str, ...]] = ()
    # The parts that other lines can refer to, and the attributes that hold them.
    members: ClassVar[dict[str, str]] = {}

    def __init__(self, context: Context, tree: t.Block) -> None:
        self.context, self.tree, self.model = context, tree, context.model
        self.name, self.place = tree.name, tree.place
        self.locals = {a.name: a for a in tree.body if a.name not in SLOTS[self.kind]}

    def build(self) -> None:
        raise NotImplementedError

    def check_form(self) -> None:
        tree = self.tree
        if tree.relation != self.relation or bool(tree.strata) > self.has_strata:
            form = (
                f"{self.kind} {self.name}{'[strata]' * self.has_strata}{f' {self.relation} ...' * bool(self.relation)}"
            )
            raise self.fault(f"this is not how a {self.kind} begins.", f"Write `{form} {{`.")
        seen = set()
        for a in tree.body:
            if (a.owner, a.name) in seen and a.name not in self.repeatable:
                raise error(a.place, f"`{a.name}` is given twice in `{self.name}`.", "Keep one of the lines.")
            if a.owner and a.name != "recaptures":
                raise error(a.place, f"`{a.owner}.{a.name}` cannot be set here.", f"Write `{a.name}` in its own block.")
            if a.source and a.name not in ("catch", "recaptures"):
                raise error(a.source.place, "`from` belongs only to a `catch` or to `recaptures`.", "Remove it.")
            seen.add((a.owner, a.name))

    def fault(self, cause: str, fix: str) -> InputError:
        return error(self.place, cause, fix)

    def scope(self, inside: str) -> Scope:
        """In a slot's own line its name means whatever has that name outside the block, as in `closed = closed`."""
        visible = [*self.locals, *(a.name for a in self.tree.body if a.name in self.members)]
        local: dict[str, Any] = {name: partial(self.member, name, self.place) for name in visible if name != inside}
        return Scope(self.context, f"{self.name}.{inside}", local)

    def filled(self, assign: t.Assign) -> Slot:
        return self.context.once(
            (self, id(assign)), assign.name, assign.place, lambda: fill(assign, self.scope(assign.name))
        )

    def slot(self, name: str) -> Slot:
        assign = next((a for a in self.tree.body if a.name == name), None)
        return self.filled(assign) if assign else Slot(self.context, f"{self.name}.{name}", name, self.place)

    def required(self, name: str) -> Slot:
        if not (slot := self.slot(name)):
            cause = f"the {self.kind} `{self.name}` needs `{name}`."
            raise error(slot.place, cause, f"Give it. {SLOTS[self.kind][name]}")
        return slot

    def member(self, name: str, place: Place) -> Any:
        if name in self.locals:
            self.context.used.add((self, name))
            return self.context.once((self, name), name, place, lambda: define_value(self.filled(self.locals[name])))
        if name not in self.members:
            raise error(
                place, f"`{self.name}` has no part `{name}`.", suggest(name, [*self.members, *self.locals], "parts")
            )
        return getattr(self, self.members[name])

    @lazy
    def strata(self) -> Axes:
        axes = tuple(self.context.axis_named(name.name, name.place) for name in self.tree.strata)
        if len(set(axes)) < len(axes):
            raise self.fault("the same strata are listed twice.", "List each once.")
        g.check_size(axes)
        return axes

    def targets(self, kind: type[B], most: int = 100) -> list[B]:
        known = {name: block for name, block in self.context.blocks.items() if isinstance(block, kind)}
        names = [name.name for name in self.tree.targets]
        for name in self.tree.targets:
            if name.name not in known:
                advice = suggest(name.name, known, f"{kind.kind}s")
                raise error(name.place, f"there is no {kind.kind} `{name.name}`.", advice)
        if not 0 < len(set(names)) == len(names) <= most:
            raise self.fault(
                f"`{self.name}` must name {'one' if most == 1 else 'each'} {kind.kind}, once.", "Correct this line."
            )
        return [known[name] for name in names]

    def observers(self, kind: str) -> list[Any]:
        """The blocks of a kind that name this one."""
        blocks = self.context.blocks.values()
        return [b for b in blocks if b.kind == kind and self.name in (name.name for name in b.tree.targets)]

    @property
    def prefix(self) -> tuple[str, ...]:
        """A block's name is part of its results' names only if it has company."""
        kinds = ("population", "survey") if self.kind in ("population", "survey") else (self.kind,)
        return (self.name,) if sum(b.kind in kinds for b in self.context.blocks.values()) > 1 else ()

    def report(self, name: str, node: Node, **details: Any) -> None:
        self.model.quantities.append(Quantity(name, node, self.prefix, **details))

    def observe(
        self,
        kind: str,
        law: Law,
        value: Node,
        labels: list[str],
        units: np.ndarray | None = None,
        terms: Axes | None = None,
    ) -> str:
        name = self.context.unique(f"{self.name}.{kind}.observed")
        density = law.log_density(value, terms)
        units = np.arange(len(labels)) if units is None else units
        site = law.node("observe", name, value.axes, value)
        self.model.likelihoods.append(Likelihood(name, kind, site, density, units, labels))
        return name

    def selection(self, name: str, axes: Axes, along: Any) -> np.ndarray:
        """The cells that a slot picks out, by a condition or by labels along one axis."""
        slot = self.slot(name)
        if isinstance(slot.value, Node) and slot.value.axes:
            return np.nan_to_num(g.values_on(slot.known(axes), axes)) != 0
        if not slot.items():
            return np.zeros([len(axis) for axis in axes], dtype=bool)
        if along is None:
            raise slot.fault(
                f"`{name}` names strata, but this study pools them.", "Use a stratified model, or edit the table."
            )
        return g.values_on(g.data(np.isin(np.arange(len(along)), slot.positions(along)), (along,)), axes) != 0

    def estimated(self, slot: Slot, distribution: Distribution, text: str) -> Node:
        """Treat a slot that holds a measurement as the prior that the measurement implies."""
        assign = t.Assign(slot.place, slot.name, t.Literal(slot.place, text, None), random=True)
        return parameter(Slot(self.context, slot.path, slot.name, slot.place, assign, distribution), "probability")

    def tag_loss(self, within: Axes) -> Node:
        loss, sd = self.slot("tag_loss"), self.slot("tag_loss_sd")
        if sd and sd.number() != 0:
            mean, spread = self.required("tag_loss").number(support="probability"), sd.number(support="positive")
            law = beta_by_moments(sd, g.data(mean), g.data(spread**2))
            return self.estimated(loss, law, f"beta(mean = {mean:g}, sd = {spread:g})")
        value = parameter(loss, "probability", within) if loss else g.node(0.0)
        if value.value is not None and (value.known == 1).any():
            raise loss.fault("if every mark is lost, none can be recaptured.", "Give a share below 1.")
        return value
