"""The results of a study of marked animals. A pass blanks those that the data cannot give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import takewhile

import numpy as np

from mrlang.blocks.histories.cohorts import Cohorts
from mrlang.blocks.histories.counting import Counting
from mrlang.blocks.histories.following import Following
from mrlang.blocks.histories.own_rates import HasOwnRates
from mrlang.blocks.histories.sizes import Catch, Windows, with_entry
from mrlang.errors import suggest
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes
from mrlang.graph.laws import Binomial
from mrlang.graph.lives.design import CAUGHT_AT_ALL, CAUGHT_IN_PERIOD
from mrlang.graph.lives.fixed import fixed_cells
from mrlang.graph.lives.tallies import Tallied
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Quantity
from mrlang.language.statements.realise import parameter

_RATES = ("survival", "capture", "move", "recovery")
_SHARES = ("entry", "initial", "recorded")
RESULTS = ("total", "escapement", "abundance", "recruitment", *_RATES, *_SHARES)
_NOT_GIVEN = "The number caught is not given."


class Results:
    def __init__(self, block: HasOwnRates, seen: Following | Counting, tallied: Tallied | None) -> None:
        self.block, self.design, self.seen, self.tallied = block, block.design, seen, tallied

    @cached_property
    def wanted(self) -> list[str]:
        slot, block, design = self.block.slot("results"), self.block, self.design
        if slot:
            for item in slot.items():
                if item.value not in (*RESULTS, *block.locals):
                    raise slot.fault(
                        f"there is no result `{item.value}`.", suggest(str(item.value), RESULTS, "results")
                    )
            return [item.value for item in slot.items() if item.value not in block.locals]
        sizes = ["total", "escapement", "abundance"] if design.given == CAUGHT_AT_ALL else []
        # Marked and new animals could otherwise be in different states, and differ in their chance of being caught.
        sizes += ["abundance"] if design.given == CAUGHT_IN_PERIOD and self._has_one_start else []
        return [*sizes, *_RATES, *_SHARES] if block.is_open or block.replaced is None else [*sizes, "capture"]

    @property
    def own(self) -> list[str]:
        """The block's own lines that are wanted."""
        return [name for name in self.block.named_results if name in self.block.locals]

    def _own(self, names: Sequence[str]) -> Iterator[Quantity]:
        for name in names:
            x = self._in_order(self.block.of_typical_animal(self.block.own_rate(name)))
            yield self._result(name, x, self.after_the_last(x) & (name in self.block.of_intervals))

    @property
    def _has_one_start(self) -> bool:
        initial, state = self.block.stated_initial, self.design.roles.state
        can_start = g.data(fixed_cells(initial) != 0, initial.axes) + g.data(0.0, (state,))
        return np.count_nonzero(g.total(can_start, (state,)).known) == 1

    def _in_order(self, x: Node) -> Node:
        block, roles = self.block, self.design.roles
        order = (*block.places, block.steps, roles.time, roles.state, roles.to, roles.code, roles.age)
        order += (roles.since_marked, roles.since_caught, roles.group)
        return g.spread(x, tuple(sorted(x.axes, key=(*order, *x.axes).index)))

    def rate(self, name: str) -> Node | None:
        """That of the typical animal."""
        stated = getattr(self.block, f"stated_{name}")
        if stated is None:
            return None
        x = self._in_order(self.block.of_typical_animal(stated))
        if name == "capture" and self.design.roles.state in x.axes:
            return g.spread(x * self.block.observable, x.axes)
        return x

    def after_the_last(self, x: Node) -> np.ndarray:
        """The cells of a rate for the interval that would follow the study."""
        steps = self.block.steps
        return g.positions((steps,), x.axes) == len(steps) - 1 if steps in x.axes else np.zeros(x.shape, bool)

    def _result(self, name: str, x: Node, hidden: np.ndarray | bool = False, **details: object) -> Quantity:
        details = {"reasons": np.full(x.size, "", object), "leads": name not in _SHARES} | details
        return self.block.result(name, x, hidden=np.broadcast_to(hidden, x.shape).ravel(), **details)

    def __iter__(self) -> Iterator[Quantity]:
        leading = list(takewhile(self.own.__contains__, self.block.named_results))
        yield from self._own(leading)
        yield from self.totals
        for name in (name for name in _RATES if name in self.wanted):
            if (x := self.rate(name)) is not None:
                is_impossible = (fixed_cells(x) == 0) & (name == "move")
                hidden = (self.after_the_last(x) & (name != "capture")) | is_impossible
                yield self._result(self.block.spelt.get(name, name), x, hidden)
        yield from self._own(self.own[len(leading) :])
        if "total" not in self.wanted and {"abundance", "recruitment"} & set(self.wanted):
            yield from self._by_occasion()
        for name in (name for name in _SHARES if name in self.wanted):
            if (x := self.rate(name)) is not None and x.value is None:
                yield self._result(name, x, fixed_cells(x) == 0)

    @cached_property
    def _catch(self) -> Catch:
        if self.design.given != CAUGHT_AT_ALL:
            cause = "these histories say nothing of the animals that were never caught, so there is no total."
            raise self.block.slot("results").fault(cause, "Give the slot `entry`, or leave `total` out.")
        if self.tallied is not None:
            return Catch.tallied(self.tallied)
        assert isinstance(self.seen, Following)
        return Catch.followed(self.seen)

    @cached_property
    def totals(self) -> list[Quantity]:
        """With a total, `abundance` splits it by group."""
        if "total" not in self.wanted:
            return []
        block, present, has_groups = self.block, self._catch.present, not self.design.roles.group.is_placeholder
        if block.replaced is not None:
            later = block.replaced * float(len(self.design.periods) - 1)
            present = present - Binomial.of(present, later / (1.0 + later)).draw(present.axes)
        result = partial(block.result, is_averaged=True)
        found = [result("total", g.total(present), leads=True)]
        if "escapement" in self.wanted and block.has("entry"):
            slot = block.slot("arrival_effect")
            escapement = self._catch.escapement(parameter(slot, "real", ()) if slot else g.node(0.0))
            found.append(result("escapement", g.total(escapement), leads=True))
            found += [result("escapement", escapement)] * has_groups
        return found + [result("abundance", present, leads=True)] * (has_groups and "abundance" in self.wanted)

    def _sizes(self) -> tuple[Sequence[Node], Sequence[Node]]:
        """By group, step and age: the animals present, and perhaps the new ones. Then the same, if simulated."""
        seen, tallied = self.seen, self.tallied
        if not self._has_one_start:
            cause = "animals are first caught in several states, so those that were not caught cannot be counted."
            raise self.block.slot("results").fault(cause, "Leave `abundance` and `recruitment` out.")
        if tallied is not None and not tallied.is_closed:
            cohorts = Cohorts(tallied)
            simulated = seen.simulated if isinstance(seen, Counting) else cohorts.simulate(None)
            return cohorts.sizes(cohorts.counts), cohorts.sizes(simulated)
        if not isinstance(seen, Following) or not (self.block.has("entry") or self.design.windows.any()):
            raise self.block.slot("results").fault("this study has no abundance by occasion.", "Ask for `total`.")
        if self.design.has_entry:
            return (sizes := with_entry(seen, self._catch)), sizes
        windows = Windows(seen)
        real, made = ([x, windows.new(x)] if self.design.is_conditional else [x] for x in windows.present)
        return real, made

    def _by_occasion(self) -> Iterator[Quantity]:
        """Groups are added up unless a rate varies by them."""
        block, roles, (real, simulated) = self.block, self.design.roles, self._sizes()
        varies = any(roles.group in x.axes for x in (block.stated_capture, block.stated_survival) if x is not None)
        keep: Axes = (block.steps, roles.age, *[roles.group] * varies)
        is_unknown = np.zeros([len(axis) for axis in keep], bool)
        if self.tallied is not None:
            is_unknown = g.total(g.data(np.isnan(self.tallied.counts.caught), self.tallied.axes), keep).known > 0
        if is_unknown.all():
            raise block.slot("seen").fault(
                "abundance needs the number `caught` at each occasion.", "Add that column, or use `cjs`."
            )
        here = np.arange(len(block.steps))
        # Recruitment is named, like survival, by the occasion that its interval starts from.
        for part, (name, step) in enumerate((("abundance", here), ("recruitment", np.minimum(here + 1, here[-1])))):
            if name not in self.wanted or part >= len(real):
                continue
            cells = np.arange(is_unknown.size).reshape(is_unknown.shape)[step]
            x, truth = (g.take(g.total(both[part], keep), cells, keep) for both in (real, simulated))
            reasons = np.where(is_unknown | is_unknown[step], _NOT_GIVEN, "").astype(object).ravel()
            yield self._result(name, x, self.after_the_last(x) & bool(part), reasons=reasons, truth=truth)
