"""What all blocks share: slots, local names, and the form of what they state."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from mrlang.errors import InputError, Place, error, suggest
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.estimates import Estimator
from mrlang.graph.hints import Hint
from mrlang.graph.laws import Law
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Observation
from mrlang.graph.stated import Hinted, Quantity, Stated
from mrlang.language.context import Context
from mrlang.language.expressions.evaluate import Scope, define_value, fill
from mrlang.language.kinds import KINDS, misplaced_from
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import Realised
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
    """A subclass with a `kind` is a block that a study can write. It needs `slots` and `state`."""

    noun: ClassVar[str] = "a block"
    kind: ClassVar[str]  # The word that begins it.
    slots: ClassVar[dict[str, str]]  # Each with its entry in the manual.
    rank: ClassVar[int] = 100  # Lower ones are stated, and so listed, first.
    family: ClassVar[str] = ""  # Kinds of one family have results of the same names.
    relation: ClassVar[str | None] = None  # The word before the blocks that it names.
    has_strata: ClassVar[bool] = False
    repeatable: ClassVar[tuple[str, ...]] = ()  # Slots that can be given more than once.
    endings: ClassVar[tuple[str, ...]] = ()  # A line with one of these adds to the line that it is named after.
    sourced: ClassVar[tuple[str, ...]] = ()  # Slots that can end with `from`.
    addressed: ClassVar[tuple[str, ...]] = ()  # Slots that can be given for each target, as in `target.slot`.
    # The parts that other lines can refer to, and the attributes that hold them.
    members: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    def __init__(self, context: Context, tree: t.Block) -> None:
        self.context, self.tree = context, tree
        self.name, self.place = tree.name, tree.place
        self.locals = {a.name: a for a in tree.body if a.name not in self.slots}

    def state(self) -> Iterable[Stated]:
        """This block's part of the model: what it observes, its results, and a sentence about them."""
        raise NotImplementedError

    def hints(self) -> Iterable[Stated]:
        """A `hint` for each slot that the data place roughly. This only speeds the sampler."""
        return ()

    @classmethod
    def conclude(cls, blocks: list[Any]) -> Iterable[Stated]:
        """What belongs to all the blocks of this kind together, once every block is stated."""
        return ()

    def check_data(self) -> Iterable[Stated]:
        """Notices of records that are possible but look wrong."""
        return ()

    def estimator(self) -> Estimator | None:
        """The classical estimator, if there is one."""
        return None

    def whole_rate(self, name: str, is_wanted: Callable[[Node], bool]) -> tuple[Node, dict[Axis, Node]] | None:
        """For a prediction, if a result of that name leaves its covariates out: the rate with them and with the effects
        that are wanted, and the weight of each label of some of its strata."""
        return None

    def check_form(self) -> None:
        tree = self.tree
        if tree.relation != self.relation or (tree.strata and not self.has_strata):
            strata = "[strata]" if self.has_strata else ""
            relation = f" {self.relation} ..." if self.relation else ""
            fix = f"Write `{self.kind} {self.name}{strata}{relation} {{`."
            raise self.fault(f"this is not how a {self.kind} begins.", fix)
        seen = set()
        for a in tree.body:
            if (a.owner, a.name) in seen and a.name not in self.repeatable:
                raise error(a.place, f"`{a.name}` is given twice in `{self.name}`.", "Keep one of the lines.")
            if a.owner and a.name not in self.addressed:
                raise error(a.place, f"`{a.owner}.{a.name}` cannot be set here.", f"Write `{a.name}` in its own block.")
            if a.source and a.name not in self.sourced:
                raise misplaced_from(a.source.place)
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
            raise error(slot.place, cause, f"Give it. {self.slots[name]}")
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

    def observers(self, offer: type[B]) -> list[B]:
        """The blocks that name this one, and make this offer."""
        offering = [block for block in self.context.blocks.values() if isinstance(block, offer)]
        return [block for block in offering if self.name in (name.name for name in block.tree.targets)]

    @property
    def prefix(self) -> tuple[str, ...]:
        """A block's name is part of its results' names only if it has company."""
        alike = [b for b in self.context.blocks.values() if (b.family or b.kind) == (self.family or self.kind)]
        return (self.name,) if len(alike) > 1 else ()

    @property
    def aside(self) -> str:
        """Its name in brackets, for a sentence, if it has company."""
        return f" (`{self.name}`)" if self.prefix else ""

    def result(self, name: str, node: Node, **details: Any) -> Quantity:
        """`details` are the other fields of a `Quantity`, such as `leads`."""
        return Quantity(name, node, self.prefix, **details)

    def observation(self, kind: str, law: Law, values: Node, labels: list[str], **details: Any) -> Observation:
        """`details` are the other fields of an `Observation`."""
        return Observation(self.name, kind, law, values, labels, **details)

    @staticmethod
    def hint(slot: Realised, hint: Hint) -> Hinted:
        return Hinted(slot.hintable, hint)

    def selection(self, name: str, axes: Axes, along: Axis | None) -> np.ndarray:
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
