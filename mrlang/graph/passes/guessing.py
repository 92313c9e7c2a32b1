"""Give hints to the unknowns that no block knows about, by working back from what was observed.

A count of 40 says that the log of its mean is near log 40. If that mean is `efficiency * run`, it says that log `run`
is near log 40 less log `efficiency`. Each observation gives its word to one unknown, in terms of the others.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.cells import moved
from mrlang.graph.hints import Hint
from mrlang.graph.model import Model
from mrlang.graph.nodes import Map, Node, Spread, Take, ancestors
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.unknowns import Effects, Parameter

# Deeper than this, an expression says too little about any one of its parts.
_DEPTH = 12
_SURE = 1e-6


@dataclass(frozen=True)
class _Guess:
    """Some cells of `about`, or their logs, are near `centre`. The last three are along the observed values."""

    about: Node
    is_of_log: bool
    cells: np.ndarray
    centre: Node
    weight: Node


def guess_hints(model: Model) -> None:
    given = set(model.hints)
    found: dict[Node, list[_Guess]] = {}

    def needs(x: Node) -> list[Node]:
        guessed = (part for guess in found.get(x, ()) for part in (guess.centre, guess.weight))
        return [*x.args, *nodes_in(model.hints.get(x)), *guessed]

    for observation in model.observed:
        if observation.rough is None or observation.is_absorbed:
            continue
        about, hint = observation.rough
        first = _Guess(about, False, g.positions(about.axes, observation.values.axes).ravel(), hint.centre, hint.weight)
        # The unknown with most cells has the least else to go by, and a size is known less well than a share.
        for guess in sorted(_work_back(first, _DEPTH), key=lambda x: (-x.about.size, _is_share(x, about))):
            if guess.about not in given and guess.about not in ancestors([guess.centre, guess.weight], needs):
                found.setdefault(guess.about, []).append(guess)
                break
    for x, guesses in found.items():
        model.hints[x] = _pooled(x, guesses)


def _is_share(guess: _Guess, root: Node) -> bool:
    shares = (x for x in ancestors([root]) if isinstance(x, Map) and x.function in ("sigmoid", "logsigmoid"))
    return guess.about in ancestors(shares)


def _pooled(x: Node, guesses: list[_Guess]) -> Hint:
    weight, pull = g.node(0.0), g.node(0.0)
    for guess in guesses:
        along = guess.centre.axes
        weight = weight + g.pool(g.spread(guess.weight, along), guess.cells, x.axes)
        pull = pull + g.pool(g.spread(guess.weight * guess.centre, along), guess.cells, x.axes)
    return Hint(pull / (weight + g.SLIVER), weight)


def _work_back(guess: _Guess, depth: int) -> Iterator[_Guess]:
    """The same guess, as one about each unknown that it can be solved for."""
    x = guess.about
    if isinstance(x, Effects) and not guess.is_of_log:
        yield guess
    elif isinstance(x, Parameter):
        own = x.statement
        is_free, is_positive = own.low is None and own.high is None, own.natural_link == "log" and not own.link
        if is_positive if guess.is_of_log else is_free:
            yield _Guess(x, False, guess.cells, guess.centre + own.origin, guess.weight)
    elif depth and x.value is None:
        for inner in _step_back(guess):
            yield from _work_back(inner, depth - 1)


def _step_back(guess: _Guess) -> Iterator[_Guess]:
    x, centre, weight = guess.about, guess.centre, guess.weight

    def of(arg: Node, is_of_log: bool, centre: Node, weight: Node = weight) -> _Guess:
        return _Guess(arg, is_of_log, guess.cells if arg.axes else np.zeros_like(guess.cells), centre, weight)

    def there(arg: Node) -> Node:
        return g.take(arg, guess.cells, centre.axes) if arg.axes else arg

    if isinstance(x, Spread | Take):
        source = x.args[0]
        cells = moved(x, np.arange(source.size).reshape(source.shape)).ravel()[guess.cells]
        yield _Guess(source, guess.is_of_log, cells, centre, weight)
    if not isinstance(x, Map):
        return
    first, last = x.args[0], x.args[-1]
    match x.function, guess.is_of_log:
        case "add", False:
            yield of(first, False, centre - there(last))
            yield of(last, False, centre - there(first))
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
        case "logsigmoid", False if centre.value is not None:
            share = g.clip(g.exp(centre), _SURE, 1 - _SURE)
            yield of(first, False, g.logit(share), weight * (1.0 - share) * (1.0 - share))
