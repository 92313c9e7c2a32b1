"""Let the data steer the noise that drives a recurrence, before that is unrolled.

Sampled as it is stated, each year's noise moves every later year, and the posterior is a knife's edge. So the noise is
drawn step by step, where a hint can follow the state that it leads to. A brood is measured only within the sums of
later runs, which cannot be solved for it. It takes the loose hint that it is about as large as those runs imply.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.cells import resting_on
from mrlang.graph.hints import Hint
from mrlang.graph.laws import Distribution
from mrlang.graph.laws.continuous import normal
from mrlang.graph.model import Model
from mrlang.graph.nodes import Map, Node, Pool, Spread, Take, ancestors
from mrlang.graph.passes.guessing import Guess, logged, pooled, step_back, unlogged
from mrlang.graph.passes.recurrence import Recurring, Stepwise
from mrlang.graph.rewrite import Substitution, nodes_in
from mrlang.graph.terms import Fixed, Noise, Smooth
from mrlang.graph.unknowns import Effects, Parameter

_DEPTH = 30
# The precision of a loose hint about a log, where that of the values is estimated.
_USUAL_WEIGHT = 25.0


@dataclass(frozen=True)
class _Path:
    """A guess on its way down from some observed values."""

    guess: Guess
    within: tuple[Recurring, ...] = ()
    is_loose: bool = False
    sums: np.ndarray | None = None  # The sum that each cell is part of, until that is shared out among them.

    def at(self, about: Node, rows: np.ndarray, cells: np.ndarray) -> _Path:
        """Some of its values, which may repeat, as a guess about other cells."""
        along, old = (plain(len(rows)),), self.guess
        centre, weight = (g.pick(x, old.centre.axes, rows, along) for x in (old.centre, old.weight))
        guess = replace(old, about=about, cells=cells, centre=g.spread(centre, along), weight=weight)
        return replace(self, guess=guess, sums=None if self.sums is None else self.sums[rows])

    def shared_by(self, parts: Node) -> _Path:
        """Each cell times its part adds up to the sum, and the cells are taken to be alike."""
        assert self.sums is not None
        along, sums = self.guess.centre.axes, (plain(int(self.sums.max()) + 1),)
        totals = g.take(g.pool(g.spread(parts, along), self.sums, sums), self.sums, along)
        return replace(self, guess=replace(self.guess, centre=self.guess.centre - g.safe_log(totals)), sums=None)


def steer(model: Model, bodies: Mapping[Recurring, Node]) -> tuple[Substitution, dict[Recurring, Node]]:
    """What takes the place of the noise, and the recurrences with those that this adds."""
    walk, loose = _Walk(model, bodies), dict[Node, list[Guess]]()
    drivers: dict[Node, Recurring] = {}
    for observation in model.joint.observed:
        if not observation.rough:
            continue
        about, rough = observation.rough
        cells = g.positions(about.axes, observation.values.axes).ravel()
        start = Guess(about, False, cells, rough.centre, rough.weight, is_of_step=True)
        paths = list(walk.down(_Path(start), _DEPTH)) if about in walk.leading_on else []
        drivers |= {x.guess.about: x.within[-1] for x in paths}
        best = next((x.guess.about for x in paths if x.is_loose), None)
        for guess in (x.guess for x in paths if x.is_loose and x.guess.about is best):
            if not {guess.about, *loose} & set(ancestors([guess.centre], _above_draws)):
                loose.setdefault(guess.about, []).append(guess)
    added, replacements = dict(bodies), dict[Node, Node]()
    for x, within in drivers.items():
        hint = pooled(x, loose[x]) if x in loose else None
        if isinstance(x, Stepwise):
            replacements |= {x: replace(x, statement=replace(x.statement, hint=hint))} if hint else {}
        elif isinstance(x, Parameter):
            replacements[x] = _draws(x, x.name, replace(x.statement, link=None, hint=hint), within)
        elif isinstance(x, Effects):
            replacements[x] = _effects(x, hint, within, added)
    steering = Substitution(replacements)
    return steering, {x: steering(body) for x, body in added.items()}


def _above_draws(x: Node) -> tuple[Node, ...]:
    return () if isinstance(x, Stepwise) else x.args


def _draws(like: Node, name: str, law: Distribution, within: Recurring) -> Stepwise:
    return Stepwise(like.axes, name=name, statement=law, wanted=np.ones(like.shape, bool), place=within.place)


def _own_part(x: Effects) -> Noise | Smooth | None:
    """The one term that gives each cell a normal deviation of its own, if the others are plain."""
    random = [part for part in x.statement if not isinstance(part, Fixed)]
    if len(random) != 1 or x.coverage or set((own := random[0]).axes) != set(x.axes):
        return None
    if isinstance(own, Noise):
        return None if own.is_prior else own
    basis = own.basis
    is_by_cell = basis.columns.shape[1] == 1 and np.array_equal(basis.columns.ravel(), np.arange(x.size))
    return own if is_by_cell and (basis.weights == 1).all() and basis.df is None and basis.starts is None else None


def _effects(x: Effects, hint: Hint | None, within: Recurring, bodies: dict[Recurring, Node]) -> Node:
    own = _own_part(x)
    assert own is not None
    fixed = g.add_up(part.value for part in x.statement if isinstance(part, Fixed))
    hint = hint and Hint(g.spread(hint.centre - fixed, own.axes), g.spread(hint.weight, own.axes))
    series = Recurring(own.axes, name=own.name, place=within.place)
    if isinstance(own, Noise):
        return g.spread(
            fixed + _draws(series, own.name, replace(normal(g.node(0.0), own.sd), hint=hint), within), x.axes
        )
    band, cells = own.basis.innovations, np.arange(x.size)
    first, *lags = (g.take(band, cells * band.shape[1] + lag, own.axes) for lag in range(band.shape[1]))
    place, mean = g.positions_on(own.axes[-1]), g.node(0.0)
    for lag, weight in enumerate(lags, 1):
        mean = mean - g.where(g.apply("le", lag, place), weight * g.take(series, cells - lag, own.axes), 0.0)
    bodies[series] = _draws(series, own.name, replace(normal(mean / first, 1.0 / first), hint=hint), within)
    return g.spread(fixed + series, x.axes)


class _Walk:
    def __init__(self, model: Model, bodies: Mapping[Recurring, Node]) -> None:
        self.bodies = bodies
        roots = [*bodies.values(), *nodes_in([x.rough for x in model.joint.observed if x.rough])]
        self.noise = {x for x in ancestors(bodies.values()) if _is_noise(x) and x not in model.joint.hints}
        self.states = set(resting_on(roots, bodies))
        self.leading_on = self.states | set(resting_on(roots, self.noise))

    def down(self, path: _Path, depth: int) -> Iterator[_Path]:
        guess, x = path.guess, path.guess.about
        if x in self.noise:
            if path.within and set(path.within[-1].axes) == set(x.axes):
                path = path if path.sums is None else path.shared_by(g.data(1.0))
                # The value of a lognormal step is the exponential of what is drawn.
                is_of_log = isinstance(x, Stepwise) and x.statement.link == "log"
                guess = path.guess if guess.is_of_log == is_of_log else (logged if is_of_log else unlogged)(path.guess)
                yield replace(path, guess=guess)
        elif depth and len(guess.cells) and x in self.leading_on:
            for inner in self._step(path):
                yield from self.down(inner, depth - 1)

    def _step(self, path: _Path) -> Iterator[_Path]:
        guess, x = path.guess, path.guess.about
        function, rows = x.function if isinstance(x, Map) else "", np.arange(len(guess.cells))
        if isinstance(x, Recurring):
            if x not in path.within:
                yield replace(path, guess=replace(guess, about=self.bodies[x]), within=(*path.within, x))
        elif function == "where" and x.args[0].value is not None:
            holds = g.values_on(x.args[0], x.axes).ravel()[guess.cells] != 0
            for arg, taken in zip(x.args[1:], (rows[holds], rows[~holds])):
                yield from [path.at(arg, taken, guess.cells[taken])] if arg.axes and len(taken) else ()
        elif isinstance(x, Pool) and (loose := _loosened(path)) and path.sums is None:
            rows, sources = np.nonzero(guess.cells[:, None] == x.targets)
            inner = loose.at(x.args[0], rows, sources)
            weight = inner.guess.weight / g.data(np.bincount(rows)[rows] ** 2, inner.guess.centre.axes)
            yield replace(inner, guess=replace(inner.guess, weight=weight), sums=rows)
        elif function == "mul" and path.sums is not None:
            for arg, other in (x.args, x.args[::-1]):
                parts = g.pick(other, x.axes, guess.cells, guess.centre.axes)
                if arg.axes:
                    yield replace(path, guess=replace(guess, about=arg)).shared_by(parts)
        elif function in ("add", "sub") and guess.is_of_log:
            kept = [arg for arg in x.args[: 1 + (function == "add")] if arg.axes and arg in self.leading_on]
            is_of_states = len(kept) == 2 and self.states.issuperset(kept)
            inner = (is_of_states and _loosened(path)) or path
            for arg in kept:
                centre, weight = guess.centre - float(np.log(len(kept))), inner.guess.weight / float(len(kept) ** 2)
                yield replace(inner, guess=replace(guess, about=arg, centre=centre, weight=weight))
        else:
            path = path if path.sums is None or isinstance(x, Spread | Take) else path.shared_by(g.data(1.0))
            yield from (replace(path, guess=inner) for inner in step_back(path.guess, {}))


def _loosened(path: _Path) -> _Path | None:
    """Only amounts are shared out, on the log scale."""
    guess = path.guess
    if not guess.is_of_log:
        if guess.centre.value is None or not (guess.centre.known > 0).all():
            return None
        guess = logged(guess)
    weight = g.data(_USUAL_WEIGHT) if guess.weight.value is None else guess.weight
    return replace(path, guess=replace(guess, weight=weight), is_loose=True)


def _is_noise(x: Node) -> bool:
    if isinstance(x, Effects):
        return _own_part(x) is not None
    if not isinstance(x, Stepwise | Parameter) or x.statement.name not in ("normal", "lognormal"):
        return False
    return isinstance(x, Stepwise) or not (x.statement.is_constant or (x.statement.whole and not x.statement.is_soft))
