"""Sum out whole numbers that feed each other by the forward recursion, and draw them back from the last to the first.

The sites are taken in turn. A state is one value of all that later terms still need, such as this year's total, so the
paths that agree on that are merged. Each cell of the sites, such as a plot, has a chain of its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mrlang import limits
from mrlang.errors import listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, cell_names, plain
from mrlang.graph.cells import Restriction, latest, resting_on
from mrlang.graph.choice import Choice
from mrlang.graph.laws import Categorical, Factor
from mrlang.graph.laws.base import Random
from mrlang.graph.laws.counts import Settled
from mrlang.graph.laws.numerics import IMPOSSIBLE
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.passes.choices import Group
from mrlang.graph.passes.lifting import Entangled, along_grid, lift, owners
from mrlang.graph.rewrite import Substitution, nodes_in, with_nodes
from mrlang.graph.unknowns import Unknown

_ENTANGLED = "one value rests on several of their strata at one time"


class _NoChain(Exception):
    """Its argument says why."""


def sum_out_chain(model: Model, group: Group) -> Model | str:
    """Or else the reason why it cannot be done."""
    observed = list(model.joint.observed)
    try:
        chain = _Chain(group.sites, [observed[i] for i in group.readers])
    except (_NoChain, Entangled) as problem:
        return str(problem) or _ENTANGLED
    for i in group.readers:
        observed[i] = replace(observed[i], is_absorbed=True)
    names, first = list(dict.fromkeys(site.name for site in group.sites)), chain.links[0].site
    labels = [f"the series from {name.strip()}" for name in cell_names(first.axes)]
    law, nothing = Factor(chain.log_likelihood), g.data(0.0, chain.own)
    observed.append(Observation("+".join(names), "series", law, nothing, labels, views=(), identity=()))
    route = f"{listing(f'`{name}`' for name in names)} is summed out exactly by the forward recursion, over "
    route += f"{chain.terms:,} terms, and drawn back."
    return (
        model.with_joint(observed=observed).remarking(routes=[route]).rewritten(Substitution(dict(chain.drawn_back())))
    )


@dataclass(frozen=True)
class _Link:
    """The paths through one site. Each leads `from_state`, by a `value` of the site, `to_state`."""

    site: Choice
    from_state: np.ndarray
    value: np.ndarray
    to_state: np.ndarray
    log_weights: Node  # By chain and path, given the data so far.
    log_merged: Node  # By chain and state.


class _Chain:
    def __init__(self, sites: list[Choice], observed: list[Observation]) -> None:
        if len({site.size for site in sites}) > 1 or not all(x.fitted_law.elementwise for x in observed):
            raise Entangled
        if any(site.distribution.high is None for site in sites):
            raise _NoChain("their recurrence has a count with no `max`")
        self.sites, self.own = set[Node](sites), (plain(sites[0].size),)
        priors = {site: site.statement.log_density(site) for site in sites}
        likelihoods = [term for x in observed for term in _by_site(x, sites)]
        order = self._in_order(sites, likelihoods)
        self.turn = self._turns(order, [*priors.values(), *likelihoods])
        self.waiting = [*priors.values(), *likelihoods]
        self.owner = owners(self.waiting, sites)
        self.links: list[_Link] = []
        self.terms = 0
        self.tables: dict[Node, np.ndarray] = {}  # By cell and state.
        log_states = g.data(0.0, (*self.own, plain(1)))
        for number, site in enumerate(order):
            self.links.append(self._link(number, site, priors[site], log_states))
            log_states = self.links[-1].log_merged
        self.log_likelihood = g.flattened(log_states, self.own)

    def _parents(self, x: Node) -> list[Node]:
        return [y for y in ancestors(x.args, lambda y: () if y in self.sites else y.args) if y in self.sites]

    def _in_order(self, sites: list[Choice], likelihoods: list[Node]) -> list[Choice]:
        """A site that rests on no other comes as late as it can, which keeps the states few."""
        parents = {x: self._parents(x) for x in (*sites, *likelihoods)}
        depth: dict[Node, float] = {}
        for x, found in parents.items():
            depth[x] = max((depth[y] + 1 for y in found), default=0)
        free = (site for site in sites if not parents[site])
        depth |= {x: min(depth[y] for y, found in parents.items() if x in found) - 0.5 for x in free}
        return sorted(sites, key=depth.__getitem__)

    def _turns(self, order: list[Choice], terms: list[Node]) -> dict[Node, int]:
        """The last site that each node rests on. `plain` gets the nodes that rest on nothing else but data."""
        turn: dict[Node, int] = {site: number for number, site in enumerate(order)}
        self.plain = set(turn)
        for x in (x for x in resting_on(terms, order) if x not in self.sites):
            turn[x] = max(turn.get(arg, 0) for arg in x.args)
            if not isinstance(x, Random | Unknown) and all(y in self.plain or y.value is not None for y in x.args):
                self.plain.add(x)
        return turn

    def _at_paths(self, roots: list[Node], grid: Axis) -> list[Node]:
        return lift(roots, {x: g.data(table, (*x.axes, grid)) for x, table in self.tables.items()}, grid)

    def _link(self, number: int, site: Choice, prior: Node, log_states: Node) -> _Link:
        assert isinstance(prior, Random)
        states = log_states.axes[-1]
        (high,) = self._at_paths([prior.args[prior.parameters.index("high")]], states)
        if high.value is None:
            raise _NoChain("a number of trials is estimated")
        sizes = high.known.reshape(-1, len(states)).max(0).clip(0).astype(int) + 1
        self.terms += int(sizes.sum()) * site.size
        if self.terms > limits.SUMMED_TERMS:
            raise _NoChain(f"an exact sum up to their bounds has over {limits.SUMMED_TERMS:,} terms")
        from_state = np.repeat(np.arange(len(states)), sizes)
        value = np.arange(len(from_state)) - np.repeat(sizes.cumsum() - sizes, sizes)
        self.tables = {x: table[:, from_state] for x, table in self.tables.items()}
        self.tables[site] = np.tile(value, (site.size, 1))
        paths = (*self.own, grid := plain(len(value)))
        now = [x for x in self.waiting if self.turn.get(x, 0) == number]
        self.waiting = [x for x in self.waiting if self.turn.get(x, 0) > number]
        log_weights = _along(log_states, from_state, paths)
        for x, terms in zip(now, self._at_paths(now, grid)):
            cells = np.maximum(self.owner.get(x, np.zeros(x.shape, int)), 0)
            log_weights = log_weights + g.pool(terms, along_grid(cells, grid), paths)
        to_state = self._merge(number, grid)
        top, merged = g.logsumexp(log_weights), (*self.own, plain(int(to_state.max()) + 1))
        targets = np.arange(site.size)[:, None] * len(merged[-1]) + to_state
        log_merged = g.safe_log(g.pool(g.exp(log_weights - top), targets, merged)) + top
        return _Link(site, from_state, value, to_state, log_weights, log_merged)

    def _merge(self, number: int, grid: Axis) -> np.ndarray:
        """Keeps only what the later terms need, and gives the state that each path leads to."""

        def is_known(x: Node) -> bool:
            return x in self.plain and self.turn[x] <= number

        reached = ancestors(
            self.waiting, lambda x: x.args if x in self.turn and x not in self.sites and not is_known(x) else ()
        )
        needed = list(filter(is_known, reached))
        tables = [x.known.reshape(-1, len(grid)) for x in self._at_paths(needed, grid)]
        state = np.zeros(len(grid), int)
        for row in {row.tobytes(): row for table in tables for row in table}.values():
            state = np.unique(state * len(grid) + np.unique(row, return_inverse=True)[1], return_inverse=True)[1]
        firsts = np.unique(state, return_index=True)[1]
        self.tables = {x: table[:, firsts] for x, table in zip(needed, tables)}
        return state

    def drawn_back(self) -> Iterator[tuple[Node, Node]]:
        state, chances = g.data(0.0, self.own), g.data(1.0, self.links[-1].log_merged.axes)
        for link in reversed(self.links):
            paths, site = link.log_weights.axes, link.site
            value, start, end = (g.data(x, paths[-1:]) for x in (link.value, link.from_state, link.to_state))
            leading_here = g.spread(g.where(g.apply("eq", end, state), link.log_weights, IMPOSSIBLE), paths)
            is_taken = g.apply("eq", Categorical(leading_here).draw(self.own), g.positions_on(paths[-1]))
            share = g.exp(link.log_weights - _along(link.log_merged, link.to_state, paths))
            on_path = share * _along(chances, link.to_state, paths)
            drawn = Settled(g.total(is_taken * value, self.own), g.total(on_path * value, self.own)).draw(self.own)
            yield site, g.switch(g.flattened(drawn, site.axes), site.statement.draw(site.axes))
            state, count = g.total(is_taken * start, self.own), int(link.from_state[-1]) + 1
            chances = g.pool(
                on_path, np.arange(site.size)[:, None] * count + link.from_state, (*self.own, plain(count))
            )


def _along(by_state: Node, states: np.ndarray, paths: Axes) -> Node:
    return g.take(by_state, np.arange(len(paths[0]))[:, None] * by_state.shape[-1] + states, paths)


def _by_site(observation: Observation, sites: list[Choice]) -> Iterator[Node]:
    """Its log density, in parts that each end at one site."""
    law, values = observation.fitted_law, observation.values
    between = resting_on(nodes_in(law), sites)
    ranks = latest(between, {site: np.full(site.shape, number + 1) for number, site in enumerate(sites)})
    lasts = np.max([g.values_on(g.data(ranks[x], x.axes), values.axes) for x in nodes_in(law) if x in ranks], axis=0)
    restrict = Restriction(set(between).__contains__)
    for last in np.unique(lasts):
        cells, along = g.flat_cells(lasts == last)
        part = with_nodes(law, partial(restrict.within, axes=values.axes, cells=cells, onto=along))
        yield part.log_density(g.take(values, cells, along))
