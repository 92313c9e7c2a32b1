"""Sums of shares of populations, as in `wild + 75% * hatchery`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from mrlang.graph import arrays as g
from mrlang.graph.nodes import Node
from mrlang.language.slot import Slot


@dataclass(frozen=True)
class Mixture:
    noun: ClassVar[str] = "a population"
    shares: dict[str, Node]

    @staticmethod
    def of(value: Any) -> Mixture | None:
        """A mixture as it is, and a population as all of itself."""
        return value if isinstance(value, Mixture) else getattr(value, "as_mixture", None)

    @staticmethod
    def operate(operator: str, slots: list[Slot]) -> Mixture:
        mixtures = [mixture for slot in slots if (mixture := Mixture.of(slot.value))]
        if operator == "+" and len(mixtures) == 2:
            names = {**mixtures[0].shares, **mixtures[1].shares}
            return Mixture({name: g.add_up(m.shares[name] for m in mixtures if name in m.shares) for name in names})
        if operator == "*" and len(mixtures) == 1:
            other = next(slot for slot in slots if not Mixture.of(slot.value))
            share = replace(other, name="the share").check_support(other.node(), "probability")
            return Mixture({name: x * share for name, x in mixtures[0].shares.items()})
        fix = "Write, for example, `wild + 75% * hatchery`. For a number of animals, use `name.total`."
        raise slots[0].fault("populations can only be added, or multiplied by a share.", fix)
