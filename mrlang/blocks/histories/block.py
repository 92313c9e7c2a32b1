"""The block for marked animals: where each starts, how its state changes, and what is seen of it (Pradel 2005)."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from mrlang.blocks.histories import jolly_seber
from mrlang.blocks.histories.chops import no_chops
from mrlang.blocks.histories.counting import Counting, Counts, Samples, Statistics
from mrlang.blocks.histories.depletion import check_depletion, refuse_uninformed
from mrlang.blocks.histories.fit_tests.stating import fit_tests
from mrlang.blocks.histories.following import Following
from mrlang.blocks.histories.hints import hints_from
from mrlang.blocks.histories.homes.slots import SLOTS
from mrlang.blocks.histories.homes.stating import StatesHomes
from mrlang.blocks.histories.lines import ADDITIONS
from mrlang.blocks.histories.own_rates import HasOwnRates
from mrlang.blocks.histories.planning import Replanned
from mrlang.blocks.histories.results import Results
from mrlang.blocks.measured import TAG_LOSS_SLOTS
from mrlang.errors import Notice, Place, error
from mrlang.graph import arrays as g
from mrlang.graph.estimates import Classical, Estimator
from mrlang.graph.lives.design import BETWEEN, CAUGHT_AT_ALL
from mrlang.graph.lives.fixed import fixed_cells
from mrlang.graph.lives.hidden import hidden_states
from mrlang.graph.lives.tallies import Tallied, tallies_of, tally, why_not_tallied
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Stated
from mrlang.graph.terms import Trait
from mrlang.language.block import lazy
from mrlang.language.context import Context
from mrlang.language.expressions.evaluate import Scope
from mrlang.syntax import tree as t

_EFFECT = "Terms to add to the logit of {}, such as `iid(animal)`. Several such lines add up."
_COVARIATES = "Columns of the histories, each with a slope on the logit of {}."


class Histories(HasOwnRates):
    kind, rank = "histories", 70
    slots = {
        "seen": "The table: capture histories, an m-array, summary statistics, batch marks or removal passes.",
        "given": 'What a history is conditional on: "first capture", "caught in period", "caught at all", "nothing".',
        "survival": "The chance of staying alive and in the area for one unit of time. Without it, none come or go.",
        "capture": "The chance that a living animal is caught.",
        "recovery": "The chance that an animal that dies is found. Its history then has a `D` at the next occasion.",
        "move": "The chance that a survivor moves from each state to each. Without it, animals keep their states.",
        "possible_moves": "A condition on two sets of states, from and to, that holds for the moves that can happen.",
        "unobservable": "The states in which animals are never caught.",
        "recorded": "The chance of each code, for a caught animal in each state. By default its state is recorded.",
        "initial": "The shares of the states among new animals, where the histories do not show them.",
        "entry": "The shares of the animals that come in by each occasion. With it, those never caught are estimated.",
        "turnover": "The share of a closed population that is replaced from one occasion to the next.",
        "chopped": "A table of more animals at each occasion, which were removed unmarked when first caught.",
        "groups": "Strata that animals belong to for life, such as the sexes.",
        "ages": "Strata of age classes. An animal moves up one in each interval, until it is in the last.",
        "periods": "A table that puts each occasion in a period, within which nothing changes.",
        "places": "A table that puts each occasion and state in other strata, such as reaches, for rates to vary by. "
        "`capture` may then be called `detection`, and `move` may be called `route`.",
        "intervals": "The time from each occasion to the next. By default it is 1, unless their dates are uneven.",
        "behaviour": "Added to the logit of capture, once an animal has been caught in this period.",
        "survival_effect": _EFFECT.format("survival over each interval"),
        "capture_effect": _EFFECT.format("capture"),
        "recovery_effect": _EFFECT.format("recovery"),
        "together": "How far animals share fates, as schools do. A count has 1 + this times the usual variance.",
        "move_effect": "Added to the logit of moving to another state.",
        "arrival_effect": "For `escapement`: added to the logit of survival from arrival to the next occasion.",
        "points": "At how many points `iid(animal)` is summed. The default is 32, and fewer are faster.",
        "survival_covariates": _COVARIATES.format("survival"),
        "capture_covariates": _COVARIATES.format("capture"),
        "recovery_covariates": _COVARIATES.format("recovery"),
        "slopes": "The prior on each of those slopes. The default is that of `linear`.",
        "slope_changes": "The prior on how each occasion's slope on capture differs, for one SD of the column.",
        "fill_covariates": '`"mean"` to give an animal whose covariate is blank the mean of the rest.',
        **TAG_LOSS_SLOTS,
        "homes": "A mask: a table of the points at which animals can live. Each keeps one, unseen. The block then has "
        "the slots of [a spatial study](spatial.md#the-slots), and no `survival` or states.",
        "results": "The results to give, if not the usual ones, among them any line of the block's own. Without "
        "`total`, `abundance` is by occasion.",
        "bias_correction": "`false` to drop the small-sample correction from the classical estimates.",
    }
    endings = ADDITIONS
    repeatable: ClassVar[tuple[str, ...]] = ("survival_effect", "capture_effect", "recovery_effect")
    members = {name: name for name in (*BETWEEN, "capture", "behaviour", "in_state", "state_share")}
    members |= {name: name for name in ("typical_interval", "interval_length", "leaving_share")}

    def __new__(cls, context: Context, tree: t.Block) -> Histories:
        """The slots of a spatial study are not slots of any other, whose own lines may have their names."""
        return super().__new__(_WithHomes if any(line.name == "homes" for line in tree.body) else cls)

    def scope(self, inside: str) -> Scope:
        """The block's own lines see its rates whole, with the interval after the last occasion."""
        scope = super().scope(inside)
        whole: dict[str, Any] = {name: partial(getattr, self, name) for name in BETWEEN if name in scope.local}
        whole |= {word: partial(self.member, word, self.place) for word in self.spelt.values() if word != inside}
        return replace(scope, local=scope.local | whole)

    def member(self, name: str, place: Place) -> Any:
        if name in self.spelt.values():
            rate = self.stated_capture if name == self.spelt.get("capture") else self.stated_move
            return None if rate is None else self.of_typical_animal(rate)
        x = super().member(name, place)
        if name not in (*BETWEEN, "leaving_share") or name in self.locals:
            return x
        return g.take_or_blank(x, np.arange(x.size).reshape(x.shape), self._results.after_the_last(x), x.axes)

    @property
    def survival(self) -> Node:
        return self.of_typical_animal(self.stated_survival or g.node(1.0))

    @property
    def capture(self) -> Node:
        return self.of_typical_animal(self.stated_capture)

    @property
    def recovery(self) -> Node:
        return self.of_typical_animal(self.stated_recovery or g.node(0.0))

    @property
    def move(self) -> Node:
        if self.stated_move is None:
            raise self.fault(f"`{self.name}` has no moves.", "Give it several states, and the slot `move`.")
        return self.of_typical_animal(self.stated_move)

    @lazy
    def in_state(self) -> Node:
        if not isinstance(seen := self._seen, Following):
            raise self.fault("counts cannot show which state an animal was in.", "Give each animal's capture history.")
        return hidden_states(seen.records, self.design, self.rates, seen.laid)

    @lazy
    def _counts(self) -> Counts:
        return Statistics(self) if self.is_open else Samples(self)

    @property
    def ends_open(self) -> bool:
        return bool(np.isnan(self._counts.tallies.caught[:, -1]).all())

    @lazy
    def _seen(self) -> Following | Counting:
        self._refuse_clashes()
        if self.is_by_animal:
            return Following(self)
        tallies = self._counts.tallies
        what = why_not_tallied(self.design, self.rates, has_recaptures=bool(tallies.released.any()))
        if what := "turnover" if self.replaced else what:
            fix = "Give each animal's capture history, or leave that part of the model out."
            raise error(self.source.table.name, f"counts cannot show {what}, which this model needs.", fix)
        is_blank = np.isnan(tallies.caught)
        if self.has("entry") and (is_blank[:, :-1].any() or is_blank[:, -1].any() != is_blank[:, -1].all()):
            cause = "the total needs the number `caught` at every occasion."
            raise error(self.source.table.name, cause, "Fill it in, or use `cjs`.")
        return Counting(self._counts, Tallied(self.design, self.rates, tallies))

    def _refuse_clashes(self) -> None:
        rates, is_whole = self.rates, self.given == CAUGHT_AT_ALL
        if is_whole and len(self.axes[2]) > 1:
            cause = "the ages of the animals never caught are not known, so a total cannot go with age classes."
            raise self.fault(cause, "Make the age at the start a group, or use `age_jolly_seber`.")
        if is_whole and rates.tag_loss is not None and not self.is_by_animal:
            cause = "counts cannot show which animals were released, which a total with tag loss needs."
            raise self.fault(cause, "Give each animal's capture history, or use `jolly_seber`.")
        if self.is_by_animal and not self.design.is_conditional:
            self.animals.found.refuse_put_back()
        if self.has("chopped") and not is_whole:
            raise self.slot("chopped").fault("`chopped` is for a study with `entry`.", "Use `popan`.")
        is_certain = rates.survival is None or np.isin(fixed_cells(rates.survival.usual), (0, 1)).all()
        if self.has("intervals") and is_certain and np.ptp(self.between) > 0:
            cause = "`intervals` change only `survival`, which is certain here, so they would change nothing."
            raise self.slot("intervals").fault(
                cause, "Leave them out, and raise your own rate to each interval's power."
            )

    @lazy
    def _tallied(self) -> Tallied | None:
        """If the tallies hold all that the data say."""
        if isinstance(seen := self._seen, Counting):
            return seen.tallied
        tallies = tallies_of(seen.records, self.design, self.rates)
        return None if tallies is None else Tallied(self.design, self.rates, tallies)

    @lazy
    def _roughly(self) -> Tallied:
        """The tallies, whether or not they hold it all."""
        seen = self._seen
        return (
            seen.tallied
            if isinstance(seen, Counting)
            else Tallied(self.design, self.rates, tally(seen.records, self.design))
        )

    @lazy
    def _results(self) -> Results:
        return Results(self, self._seen, self._tallied)

    def state(self) -> Iterator[Stated]:
        self.slot("bias_correction").flag()
        if not self.is_open and self.given == CAUGHT_AT_ALL:
            refuse_uninformed(self, self._roughly)
        yield from self._seen.observe(tuple(total.node for total in self._results.totals))
        yield from self._results
        yield from Replanned(self, self._seen, self._results.wanted) if self.context.source.design else ()
        if self.has("chopped"):
            yield no_chops(self.slot("chopped"), self.axes[0])
        self._drop_inner_parameters()

    def _drop_inner_parameters(self) -> None:
        """The values of a trait are no results. Nor is a prior's own copy of the rate that it is for."""
        rates = [f"{self.name}.{rate}" for rate in ("survival", "capture", "recovery", *self.named_results)]
        inner, own = tuple(f"{rate}." for rate in rates), {f"{self.name}.{name}" for name in self._results.own}
        self.context.parameters[:] = [
            q
            for q in self.context.parameters
            if not any(isinstance(axis, Trait) for axis in q.node.axes)
            and not (q.name.startswith(inner) and q.name.endswith(".rate"))
            and q.name not in own
        ]

    def hints(self) -> Iterator[Stated]:
        yield from hints_from(self, self._roughly)

    def check_data(self) -> Iterator[Stated]:
        yield fit_tests(self, self._seen)
        if not self.is_open and self.given == CAUGHT_AT_ALL:
            yield from check_depletion(self, self._roughly)
        if self.rates.shares is not None and "total" in self._results.wanted:
            message = "The total rests on the form that was assumed for the differences between animals. Other forms "
            message += "can fit as well and give another total, since the animals hardest to catch leave no trace."
            yield Notice("heterogeneity", message, "note")

    def estimator(self) -> Estimator | None:
        return Estimator(frozenset([self.name]), self._classical)

    def _classical(self, maximise: Callable[[], Classical]) -> Classical:
        wants_sizes = "abundance" in self._results.wanted
        if not self.design.is_conditional or (wants_sizes and self._tallied is None):
            raise error(None, "this model has no closed-form estimates.", "Use `--method ml`.")
        if self._tallied is None:
            return maximise()
        loss, loss_sd = self.slot("tag_loss"), self.slot("tag_loss_sd").number(0.0)
        is_one_number = not loss or (not loss.is_random and loss.node().value is not None and not loss.node().axes)
        data = jolly_seber.SurveyData(
            self._tallied.axes,
            vars(self._tallied.counts),
            (self.survival.axes, self.capture.axes),
            self.slot("bias_correction").flag(True),
            self.spans,
            (loss.number(0.0), loss_sd) if is_one_number else None,
        )
        if wants_sizes:
            result = jolly_seber.estimate(data)
        elif is_one_number and not loss_sd:
            result = maximise()
        else:
            cause = "maximum likelihood cannot carry a prior on tag loss, or the standard error of tag loss."
            raise error(None, cause, "Use `nuts`, or the closed-form estimates of `jolly_seber`.")
        result.tests += jolly_seber.age_tests(data)
        return result


class _WithHomes(StatesHomes, Histories):
    slots = Histories.slots | SLOTS
    repeatable = (*Histories.repeatable, "density_effect")
    members = {name: name for name in ("capture", "behaviour", "density", "distance")}
