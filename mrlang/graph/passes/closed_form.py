"""Sum counts out in closed form, and draw them back.

Thinning a Poisson count gives independent Poisson counts. Thinning a negative binomial one gives a negative binomial,
and so is the rest, given that.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.laws import Binomial, Law, NegativeBinomial, Poisson
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.rewrite import Substitution, nodes_in
from mrlang.graph.sparse import draw
from mrlang.graph.unknowns import Count, Parameter, Thinned

_POISSON_ROUTE = "it is Poisson about its expected value, so the catch and the rest are independent Poisson counts"
_MARGINAL_ROUTE = "the catch of a negative binomial count is negative binomial, and so is the rest given the catch"


@dataclass(frozen=True)
class _Taken:
    """What one observation took from one count."""

    law: Thinned
    caught: Node
    part: Node  # Of the animals that are caught, the share that this observation would hold.

    @property
    def chance(self) -> Node:
        return self.law.chance * self.part


def sum_out_counts(model: Model) -> Model:
    counts = [x for x in ancestors(nodes_in([model.joint.observed, model.results.quantities])) if isinstance(x, Count)]
    taken: dict[Node, list[_Taken]] = {x: [] for x in counts}
    thinnings = {i: x for i, x in enumerate(model.joint.observed) if _thins_counts(x.law)}
    for observation in thinnings.values():
        for count, part in _share_out(observation).items():
            taken[count].append(part)
    others = [x.fitted_law for i, x in enumerate(model.joint.observed) if i not in thinnings]
    reported = ancestors(nodes_in(model.results.quantities), lambda x: () if x in taken else x.args)
    needed = {*ancestors(nodes_in(others)), *reported}
    marginal = {x: law for x in counts if (law := _marginal(x, taken[x], needed))}
    # Any other observation of a count is taken as independent of its catches, given its expected value.
    to_expected = Substitution({x: g.spread(x.statement.law.expectation, x.axes) for x in counts})
    observed = [
        _with_counts_summed(x, marginal)
        if i in thinnings
        else replace(x, law=to_expected(x.law), marginal=to_expected(x.marginal))
        for i, x in enumerate(model.joint.observed)
    ]
    routes = [
        f"`{x.name}` is summed out in closed form: {_MARGINAL_ROUTE if x in marginal else _POISSON_ROUTE}."
        for x in counts
    ]
    drawn: dict[Node, Node] = {x: _drawn_back(x, taken[x], marginal.get(x)) for x in counts}
    for count in marginal:
        if (reach := taken[count][0].law.reach) and isinstance(reach.share, Parameter):
            # Only simulations still need it.
            drawn[reach.share] = draw(reach.share.statement.law, reach.share.axes, count.cells)
    return model.with_joint(observed=observed).remarking(routes=routes).rewritten(Substitution(drawn))


def _thins_counts(law: Law) -> bool:
    return isinstance(law, Thinned) and all(isinstance(source.count, Count) for source in law.sources)


def _mean(count: Node) -> Node:
    assert isinstance(count, Count)
    return count.statement.mean


def _share_out(observation: Observation) -> dict[Node, _Taken]:
    """Share the values among their sources, each in proportion to its expected part."""
    law = observation.law
    assert isinstance(law, Thinned)
    left = g.pool(observation.values, law.cells, law.strata)
    seen = g.data(np.isin(np.arange(left.size), law.cells), law.strata)
    parts = {}
    for position, source in enumerate(law.sources):
        rates = [_mean(later.count) * later.share for later in law.sources[position:]]
        caught = left
        if len(rates) > 1:
            caught = Binomial.of(left, rates[0] / g.add_up([g.TINY, *rates])).draw(law.strata)
            left = left - caught
        parts[source.count] = _Taken(law, caught, source.share * seen)
    return parts


def _marginal(count: Count, taken: list[_Taken], needed: set[Node]) -> NegativeBinomial | None:
    """The count's own law, if one catch of it alone is all that depends on its mean."""
    if len(taken) != 1 or len(taken[0].law.sources) > 1 or taken[0].law.apart:
        return None
    own = (x for x in ancestors([count.statement.mean]) if isinstance(x, Parameter) and x.name == count.name)
    return None if needed.intersection(own) else count.statement.marginal


def _with_counts_summed(observation: Observation, marginal: dict[Count, NegativeBinomial]) -> Observation:
    law = observation.law
    assert isinstance(law, Thinned)

    def seen(x: g.Operand) -> Node:
        return g.pick(x, law.strata, law.cells, observation.values.axes)

    first = law.sources[0]
    if isinstance(first.count, Count) and (prior := marginal.get(first.count)):
        chance, shape = (law.reach.chance, law.reach.usual * prior.shape) if law.reach else (law.chance, prior.shape)
        log_mean = seen(prior.log_mean) + g.log(seen(first.share)) + g.log(seen(chance))
        return replace(observation, law=NegativeBinomial(log_mean, seen(shape)), is_removable=False)
    passing = g.add_up(_mean(source.count) * source.share for source in law.sources)
    return replace(observation, law=Poisson(g.log(seen(passing)) + g.log(seen(law.chance))))


def _part_of(count: NegativeBinomial, share: Node) -> NegativeBinomial:
    """One of the independent negative binomials that add up to the count."""
    return NegativeBinomial(count.log_mean + g.log(share), share * count.shape)


def _uncaught(count: NegativeBinomial, caught: Node, chance: Node) -> NegativeBinomial:
    shape, mean, missed = g.node(count.shape), count.expectation, g.maximum(1.0 - chance, g.TINY)
    return NegativeBinomial(g.log((shape + caught) * mean * missed / (shape + mean * chance)), shape + caught)


def _drawn_back(count: Count, taken: list[_Taken], marginal: NegativeBinomial | None) -> Node:
    """The animals that were caught, plus a draw of the rest."""
    taken = [part for part in taken if part.law.apart][-1:] or taken
    caught, chance = g.add_up(part.caught for part in taken), g.add_up(part.chance for part in taken)
    prior: Law = marginal or count.statement.law
    rest: Law
    if marginal and (reach := taken[0].law.reach):
        within, beyond = (_part_of(marginal, x) for x in (reach.usual, g.maximum(1.0 - reach.usual, g.SLIVER)))
        rest = _uncaught(within, caught, reach.chance * taken[0].part / reach.usual)
        caught = caught + draw(beyond, count.axes, count.cells)
    elif marginal:
        rest = _uncaught(marginal, caught, chance)
    else:
        rest = Poisson(count.statement.law.log_mean + g.log(g.maximum(1.0 - chance, g.TINY)))
    fitted = g.spread(caught + draw(rest, count.axes, count.cells), count.axes)
    return g.switch(fitted, draw(prior, count.axes, count.cells))
