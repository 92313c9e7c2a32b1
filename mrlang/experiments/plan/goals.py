"""What a plan aims at. Every target comes down to a CV, by taking the estimate as log-normal about the truth."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from scipy import optimize, special

from mrlang.errors import error, listing

_USUAL_CHANCE = {"within": 0.9, "change": 0.8}


def is_number(x: Any) -> bool:
    return isinstance(x, Real) and not isinstance(x, bool)


@dataclass(frozen=True)
class Goal:
    """`chance` is how often the estimate must be `within` the truth, or else the power to see a `change`."""

    target_cv: float | None = None
    within: float | None = None
    change: float | None = None
    chance: float | None = None
    level: float = 0.95
    costs: Mapping[str, float] = field(default_factory=dict)
    budget: float | None = None

    def __post_init__(self) -> None:
        aims = [name for name in ("target_cv", "within", "change", "budget") if getattr(self, name) is not None]
        if len(aims) > 1:
            raise error(None, f"a plan has one aim, and this has {listing(f'`{x}`' for x in aims)}.", "Keep one.")
        for name, least, most in (("target_cv", 0, 1), ("within", 0, 1), ("change", -1, 10), ("chance", 0.49, 1)):
            if (x := getattr(self, name)) is not None and not (is_number(x) and least < x < most and x):
                example = "90% or 0.9" if name == "chance" else "15% or 0.15"
                raise error(None, f"`{name}` cannot be {x!r}.", f"Give a share, such as {example}.")
        if self.chance is not None and not set(aims) & _USUAL_CHANCE.keys():
            raise error(None, "`chance` has no effect without `within` or `change`.", "Give one, or leave it out.")
        object.__setattr__(self, "chance", self.chance or _USUAL_CHANCE.get("".join(aims)))
        for name, x in (dict(self.costs) | ({} if self.budget is None else {"budget": self.budget})).items():
            if not (is_number(x) and 0 <= x < math.inf and (x or name != "budget")):
                raise error(None, f"the cost or budget `{name}` cannot be {x!r}.", "Give a number above 0.")
        if self.budget and not any(self.costs.values()):
            raise error(None, "a budget needs costs.", "Give the cost of one of each thing, as in --cost marked=5.")

    @property
    def cv(self) -> float | None:
        """The most that the CV can be."""
        if self.chance is None:
            return self.target_cv
        wanted, chance_at = self.chance, self._chance_at
        return math.sqrt(math.expm1(optimize.brentq(lambda sd: chance_at(sd) - wanted, 1e-9, 20) ** 2))

    def chance_with(self, cv: float | None) -> float | None:
        return self._chance_at(math.sqrt(math.log1p(cv * cv))) if self.chance and cv else None

    @property
    def _chance_at(self) -> Callable[[float], float]:
        """From the SD of the estimate's log. A change is between two studies, by a test on both sides."""
        if within := self.within:
            return lambda sd: float(special.ndtr(math.log1p(within) / sd) - special.ndtr(math.log1p(-within) / sd))
        shift, critical = abs(math.log1p(self.change or 0)) / math.sqrt(2), special.ndtri((1 + self.level) / 2)
        return lambda sd: float(special.ndtr(shift / sd - critical) + special.ndtr(-shift / sd - critical))

    def cost_of(self, amounts: Mapping[str, float]) -> float | None:
        return sum(price * amounts.get(name, 0.0) for name, price in self.costs.items()) if self.costs else None

    def shortfall(self, row: Mapping[str, Any]) -> float:
        """As a log. It is above 0 where the design should be larger: it misses the target, or leaves money over."""
        if self.budget:
            return math.inf if row["cost"] is None else math.log(self.budget / max(row["cost"], 1e-9))
        return math.inf if row["failed"] or row["cv"] is None else math.log(max(row["cv"], 1e-9) / (self.cv or 1))
