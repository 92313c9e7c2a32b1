"""Give hints to the unknowns that no block knows about, by working back from what was observed.

A count of 40 says that the log of its mean is near log 40. If that mean is `efficiency * run`, it says that log `run`
is near log 40 less log `efficiency`. Each observation gives its word to one unknown, in terms of the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.cells import moved
from mrlang.graph.hints import HALF, Hint
from mrlang.graph.laws import BetaBinomial, Binomial
from mrlang.graph.laws.continuous import Normal, Uniform
from mrlang.graph.laws.stated import Stated
from mrlang.graph.model import Model
from mrlang.graph.nodes import Map, Node, Pool, Spread, Take, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.passes import series
from mrlang.graph.rewrite import Substitution, nodes_in
from mrlang.graph.unknowns import Effects, Parameter, Step

# Deeper than this, an expression says too little about any one of its parts.
_DEPTH = 12
# Unrolling a recurrence puts about this many more nodes in the way.
_STEP_DEPTH = 4
# A rough guess at a share stays within these, since its logit is far from straight beyond them.
_SHARES = (1e-6, 0.9)
_NEAR_BOUND = 1e-3


@dataclass(frozen=True)
class Guess:
    """Some cells of `about`, or their logs, are near `centre`. The last three are along the observed values."""

    about: Node
    is_of_log: bool
    cells: np.ndarray
    centre: Node
    weight: Node
    is_of_share: bool = False
    is_of_trials: bool = False  # It is about the number that the values are out of.
    is_of_step: bool = False  # These values rest on one step of a random recurrence, and on none that is later.


def guess_hints(model: Model) -> Model:
    given, hints = set(model.joint.hints), dict(model.joint.hints)
    found: dict[Node, list[Guess]] = {}
    starts: list[Guess] = []
    for observation in model.joint.observed:
        rough = observation.rough or _rough_trials(observation)
        if rough and not (observation.is_absorbed and any(x.drawn for x in nodes_in(rough))):
            for about, hint, along, is_step in series.by_step(*rough, observation.values.axes):
                cells = g.positions(about.axes, along).ravel()
                starts.append(
                    Guess(
                        about,
                        False,
                        cells,
                        hint.centre,
                        hint.weight,
                        is_of_step=is_step,
                        is_of_trials=not observation.rough,
                    )
                )

    def needs(x: Node) -> list[Node]:
        return [*x.args, *nodes_in(hints.get(x))]

    def choices(start: Guess) -> list[Guess]:
        depth = _DEPTH + _STEP_DEPTH * start.is_of_step
        possible = [guess for guess in _work_back(start, depth, hints) if guess.about not in given]
        if not start.is_of_trials:
            return possible
        return [_without_itself(guess) for guess in possible if isinstance(guess.about, Parameter) and guess.about.axes]

    def need(x: Guess) -> tuple[int, ...]:
        """The latest step of a recurrence has the least else to go by. Then an unknown with more cells, or no hint."""
        if isinstance(x.about, Step):
            return 0, -x.about.serial
        return 1, -x.about.size, x.about in found, x.is_of_share

    # What speaks of one unknown alone comes first, so that the others can lean on it.
    for start in sorted(starts, key=lambda start: len(choices(start))):
        for guess in sorted(choices(start), key=need):
            if guess.about not in ancestors([guess.centre, guess.weight], needs):
                found.setdefault(guess.about, []).append(guess)
                hints[guess.about] = pooled(guess.about, found[guess.about])
                break
    # A term that is the mean of such a value has only that value to go by.
    for x in [x for x in found if isinstance(x, Parameter) and (x.statement.is_soft or not x.statement.whole)]:
        for guess in (y for start in _of_mean(x, hints[x]) for y in choices(start) if isinstance(y.about, Effects)):
            if guess.about not in hints and guess.about not in ancestors([guess.centre, guess.weight], needs):
                hints[guess.about] = pooled(guess.about, [guess])
    return model.with_joint(hints=hints)


def _rough_trials(observation: Observation) -> tuple[Node, Hint] | None:
    """What draws say about the log of the number that they are from, where that is estimated."""
    law = observation.law.distribution.law if isinstance(observation.law, Stated) else None
    if not isinstance(law, Binomial | BetaBinomial) or g.node(law.count).value is not None:
        return None
    chance, seen = replace(law, count=1.0).expectation, observation.values + HALF
    variance = replace(law, count=seen / chance + 1.0).variance + HALF
    return g.apply("log", law.count), Hint(g.log(seen / chance), seen * seen / variance)


def _without_itself(guess: Guess) -> Guess:
    """A share of a sum rests on all its parts. There, they are taken to be at their means."""
    x = guess.about
    if not isinstance(x, Parameter) or not isinstance(x.statement.law, Normal):
        return guess
    return replace(guess, centre=Substitution({x: g.spread(x.statement.law.mean, x.axes)})(guess.centre))


def _of_mean(x: Parameter, hint: Hint) -> Iterator[Guess]:
    law = x.statement.law
    if isinstance(law, Normal) and x.statement.name == "normal" and not isinstance(x, Step):
        mean, flat = g.node(law.mean), (plain(x.size),)
        weight = g.spread(hint.weight / (1.0 + hint.weight * law.sd * law.sd), x.axes)
        cells = g.positions(mean.axes, x.axes).ravel()
        yield Guess(mean, False, cells, g.flattened(hint.centre, flat), g.flattened(weight, flat))


def _roughly(x: Node, hints: dict[Node, Hint]) -> Node:
    """Its value when each unknown is at its hint, or else at 0."""
    known: dict[Node, Node] = {}

    def needs(y: Node) -> list[Node]:
        return list(y.args) if isinstance(y, Map | Spread | Take | Pool) else []

    for y in ancestors([x], needs):
        args = [known[arg] for arg in needs(y)]
        if y.value is not None:
            known[y] = y
        elif isinstance(y, Map):
            known[y] = g.apply(y.function, *args)
        elif isinstance(y, Spread | Take):
            known[y] = g.data(moved(y, args[0].known), y.axes)
        elif isinstance(y, Pool):
            known[y] = g.pool(args[0], y.targets, y.axes)
        elif y in hints:
            hint = Hint(_roughly(hints[y].centre, hints), _roughly(hints[y].weight, hints)).on(y.axes)
            at = g.where(g.apply("lt", 0.0, hint.weight), hint.centre, hint.on(()).centre)
            is_of_log = isinstance(y, Parameter) and y.statement.low is not None
            known[y] = g.spread(g.exp(at) if is_of_log else at, y.axes)
        else:
            is_positive = isinstance(y, Parameter) and y.statement.low is not None
            known[y] = g.data(float(is_positive), y.axes)
    return known[x]


def pooled(x: Node, guesses: list[Guess]) -> Hint:
    weight, pull = g.node(0.0), g.node(0.0)
    for guess in guesses:
        along = guess.centre.axes
        weight = weight + g.pool(g.spread(guess.weight, along), guess.cells, x.axes)
        pull = pull + g.pool(g.spread(guess.weight * guess.centre, along), guess.cells, x.axes)
    return Hint(pull / (weight + g.SLIVER), weight)


def logged(guess: Guess) -> Guess:
    """A value that is within its error of 0 says little about its log."""
    size = g.maximum(guess.centre, g.SLIVER)
    return replace(guess, is_of_log=True, centre=g.log(size), weight=guess.weight * size * size)


def unlogged(guess: Guess) -> Guess:
    centre = g.exp(guess.centre)
    return replace(guess, is_of_log=False, centre=centre, weight=guess.weight / (centre * centre))


def _work_back(guess: Guess, depth: int, hints: dict[Node, Hint]) -> Iterator[Guess]:
    """The same guess, as one about each unknown that it can be solved for."""
    x = guess.about
    if isinstance(x, Effects) and not guess.is_of_log:
        yield guess
    elif isinstance(x, Parameter):
        own = x.statement
        is_free, is_positive = own.low is None and own.high is None, own.natural_link == "log" and not own.link
        if guess.is_of_log and guess.is_of_step and not is_positive and not own.link:
            guess = unlogged(guess)
        if is_positive if guess.is_of_log else (is_free or own.is_soft):
            yield replace(guess, is_of_log=False, centre=guess.centre + own.origin)
        elif isinstance(x, Step) and isinstance(own.law, Uniform) and own.is_constant and not guess.is_of_log:
            yield from _between_bounds(
                guess, *(g.pick(end, x.axes, guess.cells, guess.centre.axes) for end in own.inputs[:2])
            )
    elif depth and x.value is None:
        for inner in step_back(guess, hints):
            yield from _work_back(inner, depth - 1, hints)


def _between_bounds(guess: Guess, low: Node, high: Node) -> Iterator[Guess]:
    if guess.centre.value is not None:
        share = g.clip((guess.centre - low) / (high - low), _NEAR_BOUND, 1.0 - _NEAR_BOUND)
        slope = (high - low) * share * (1.0 - share)
        yield replace(guess, centre=g.logit(share), weight=guess.weight * slope * slope)


def step_back(guess: Guess, hints: dict[Node, Hint]) -> Iterator[Guess]:
    x, centre, weight = guess.about, guess.centre, guess.weight

    def of(arg: Node, is_of_log: bool, centre: Node, weight: Node = weight) -> Guess:
        cells = guess.cells if arg.axes else np.zeros_like(guess.cells)
        return replace(guess, about=arg, is_of_log=is_of_log, cells=cells, centre=centre, weight=weight)

    def there(arg: Node) -> Node:
        return g.take(arg, guess.cells, centre.axes) if arg.axes else arg

    if isinstance(x, Spread | Take):
        source = x.args[0]
        cells = moved(x, np.arange(source.size).reshape(source.shape)).ravel()[guess.cells]
        yield replace(guess, about=source, cells=cells)
    if not isinstance(x, Map):
        return
    first, last = x.args[0], x.args[-1]
    match x.function, guess.is_of_log:
        case "add", False:
            yield of(first, False, centre - there(last))
            yield of(last, False, centre - there(first))
        case "add" | "sub", True if guess.is_of_step:
            yield from step_back(unlogged(guess), hints)
        case "mul", False if guess.is_of_step:
            for arg, other in ((first, there(last)), (last, there(first))):
                if centre.value is not None and g.is_exponential(arg):
                    yield from (y for y in step_back(logged(guess), hints) if y.about is arg)
                else:
                    yield of(arg, False, centre * other / (other * other + g.SLIVER), weight * other * other)
        case "exp", False if guess.is_of_step and centre.value is not None:
            yield from step_back(logged(guess), hints)
        case "maximum" | "minimum", _ if guess.is_of_step:
            yield of(first, guess.is_of_log, centre)
        case "sub", False:
            yield of(first, False, centre + there(last))
        case "log", False:
            yield of(first, True, centre)
        case "exp", True:
            yield of(first, False, centre)
        case "mul", True:
            yield of(first, True, centre - g.safe_log(there(last)))
            yield of(last, True, centre - g.safe_log(there(first)))
        case "div", True:
            yield of(first, True, centre + g.safe_log(there(last)))
        case "maximum", _ if g.is_literal(last, g.TINY):
            yield of(first, guess.is_of_log, centre)
        case ("logsigmoid", False) | ("sigmoid", True):
            # The logit, taken as straight in the log near the likely share.
            likely = np.nan_to_num(g.exp(_roughly(centre, hints)).known)
            is_exact = (centre.value is not None) & (likely > _SHARES[0]) & (likely < 1.0)
            share = g.data(np.where(is_exact, likely, np.clip(likely, *_SHARES)), centre.axes)
            logit = g.logit(share) + (centre - g.log(share)) / (1.0 - share)
            yield replace(of(first, False, logit, weight * (1.0 - share) * (1.0 - share)), is_of_share=True)
