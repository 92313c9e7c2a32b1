"""Sum out, exactly, a Poisson count that only binomial draws are taken from.

If each animal is taken at most once, the animals of each draw and the rest are independent Poisson counts.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph import numeric
from mrlang.graph.choice import Choice, sites_in
from mrlang.graph.hints import Hint
from mrlang.graph.laws import BetaBinomial, Binomial, Distribution, Poisson
from mrlang.graph.laws.base import Random
from mrlang.graph.laws.stated import Stated
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, Spread, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.passes.lifting import NO_CELL, Entangled, owners
from mrlang.graph.rewrite import Substitution, nodes_in
from mrlang.graph.unknowns import Unknown

# Trials that rise one for one with a count at both of these are that count, less a constant.
_PROBES = np.array([[1e6], [3e6]])


@dataclass(frozen=True)
class Sample:
    """An observation whose every value is drawn from one cell of a count, less the animals that are `gone`."""

    law: Binomial | BetaBinomial
    values: Node
    cells: np.ndarray
    gone: np.ndarray

    @classmethod
    def of(cls, observation: Observation, site: Choice) -> Sample | None:
        law = observation.fitted_law
        law = law.distribution.law if isinstance(law, Stated) else law
        if not isinstance(law, Binomial | BetaBinomial):
            return None
        trials = g.spread(law.count, observation.values.axes)
        parts = ancestors([trials], lambda x: () if x is site else x.args)
        if [x for x in parts if isinstance(x, Unknown | Random)] != [site] or sites_in(replace(law, count=0.0)):
            return None
        try:
            cells = owners([trials], [site])[trials].ravel()
        except Entangled:
            return None
        gone = _PROBES - numeric.evaluate([trials], {site: _PROBES * np.ones(site.size)})[0]
        is_plain = (gone[0] == gone[1]).all() and (gone >= 0).all() and (cells != NO_CELL).all()
        return cls(law, observation.values, cells, gone[0]) if is_plain else None


def readers_of(site: Choice, model: Model) -> dict[int, Sample | None]:
    return {i: Sample.of(x, site) for i, x in enumerate(model.joint.observed) if site in sites_in(x.fitted_law)}


def thin(model: Model, site: Choice) -> Model | None:
    """None if the count is used in any other way."""
    if not isinstance(site.statement, Poisson) or site.is_step:
        return None
    everything = ancestors(nodes_in([model.joint.observed, model.results.quantities]))
    parents = {
        x: ancestors(x.args, lambda y: () if isinstance(y, Unknown) else y.args)
        for x in everything
        if isinstance(x, Unknown)
    }
    children = [x for x, found in parents.items() if site in found]
    readers = readers_of(site, model)
    if len(children) == 1 and isinstance(child := children[0], Choice):
        direct = ancestors(
            nodes_in([x.fitted_law for x in model.joint.observed]), lambda x: () if x is child else x.args
        )
        return None if site in direct else _thinned_into(model, site, child)
    samples = {i: x for i, x in readers.items() if x and isinstance(x.law, Binomial)}
    return _removed(model, site, samples) if samples and len(samples) == len(readers) and not children else None


def _route(site: Choice) -> list[str]:
    return [
        f"`{site.name}` is summed out in closed form: binomial draws from a Poisson count are Poisson, as is the rest."
    ]


def _thinned_into(model: Model, site: Choice, child: Choice) -> Model | None:
    law, log_mean = child.distribution.law, site.statement.parameters["log_mean"]
    if not isinstance(law, Binomial) or set(child.axes) != set(site.axes) or site in sites_in([law.log_hit]):
        return None
    if (law.count.args[0] if isinstance(law.count, Spread) else law.count) is not site:
        return None
    taken = Choice.of_counts(
        child.name, child.axes, Distribution("poisson", Poisson(log_mean + law.log_hit)), child.place
    )
    whole = g.spread(taken + Poisson(log_mean + law.log_miss).draw(site.axes), site.axes)
    return model.remarking(routes=_route(site)).rewritten(Substitution({child: taken, site: whole}))


def _removed(model: Model, site: Choice, samples: dict[int, Sample]) -> Model | None:
    """Each draw must be from what the earlier ones left."""
    cells, gone = (np.concatenate([getattr(x, name) for x in samples.values()]) for name in ("cells", "gone"))
    taken = np.concatenate([x.values.known.ravel() for x in samples.values()])
    order = np.lexsort((taken > 0, gone, cells))
    firsts = np.searchsorted(cells[order], cells[order])
    so_far = taken[order].cumsum() - taken[order]
    is_repeated = len(set(cells.tolist())) < len(cells)
    if (gone[order] != so_far - so_far[firsts]).any() or (is_repeated and not gone.any()):
        return None
    hit, miss = (
        g.joined([g.spread(x.law.parameters[name], x.values.axes) for x in samples.values()])
        for name in ("log_hit", "log_miss")
    )
    pairs = np.array([(order[j], order[i]) for i, first in enumerate(firsts) for j in range(first, i)], int).reshape(
        -1, 2
    )
    if len(pairs):
        hit = hit + g.pool(g.take(miss, pairs[:, 0], g.flat_cells(np.ones(len(pairs)))[1]), pairs[:, 1], hit.axes)
    log_mean = g.spread(site.statement.parameters["log_mean"], site.axes)
    observed, start = list(model.joint.observed), 0
    for i, x in samples.items():
        share = g.take(hit, start + np.arange(x.values.size), x.values.axes)
        expected = g.take(log_mean, x.cells, x.values.axes)
        law, start = Poisson(expected + share), start + x.values.size
        hint = law.rough(x.values)[1]
        observed[i] = replace(observed[i], law=law, rough=(expected, Hint(hint.centre - share, hint.weight)))
    rest = Poisson(log_mean + g.pool(miss, cells, site.axes)).draw(site.axes)
    drawn = g.switch(g.pool(g.data(taken, hit.axes), cells, site.axes) + rest, site.statement.draw(site.axes))
    return model.with_joint(observed=observed).remarking(routes=_route(site)).rewritten(Substitution({site: drawn}))


def with_hints(model: Model, site: Choice) -> Model:
    """The draws from a count that is summed term by term still say roughly what its mean is."""
    log_mean, observed = site.distribution.law.parameters.get("log_mean"), list(model.joint.observed)
    for i, x in readers_of(site, model).items():
        if log_mean is not None and x and isinstance(x.law, Binomial) and not x.gone.any():
            expected = g.pick(log_mean, site.axes, x.cells, x.values.axes)
            hint, repeats = Poisson(expected).rough(x.values)[1], g.data(np.bincount(x.cells)[x.cells], x.values.axes)
            observed[i] = replace(
                observed[i], rough=(expected, Hint(hint.centre - x.law.log_hit, hint.weight / repeats))
            )
    return model.with_joint(observed=observed)
