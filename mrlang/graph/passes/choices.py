"""Sum out the discrete sites that a study declares, and draw them back.

Sites that an observation depends on together are summed over together, cell by cell, so they need the same strata.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mrlang import limits
from mrlang.errors import InputError, error, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names, describe, plain
from mrlang.graph.choice import Choice, sites_in
from mrlang.graph.laws.counts import Categorical, Marginal
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.passes.lifting import NO_CELL, Entangled, along_grid, lift, owners
from mrlang.graph.rewrite import Substitution, nodes_in
from mrlang.graph.unknowns import Enumerated, Unknown


def sum_out_choices(model: Model) -> Model:
    everything = ancestors(nodes_in([model.joint.observed, model.results.quantities, model.results.alarms]))
    sites = [x for x in everything if isinstance(x, Choice)]
    if not sites:
        return model
    for x in everything:
        if isinstance(x, Unknown) and not isinstance(x, Choice) and (read := sites_in(list(x.args))):
            cause = f"the prior of `{x.name}` depends on `{read[0].name}`, so `{read[0].name}` cannot be summed out."
            raise error(read[0].place, cause, "Use it only in `observe` lines, other discrete sites and reports.")
    # A site that no observation depends on is just drawn from its prior.
    drawn: dict[Node, Node] = {site: site.statement.draw(site.axes) for site in sites}
    observed, sums, routes = list(model.joint.observed), [], []
    for group in groups_of(observed):
        sums.append(group.observation([observed[i] for i in group.readers]))
        for i in group.readers:
            observed[i] = replace(observed[i], is_absorbed=True)
        drawn |= {site: g.switch(value, drawn[site]) for site, value in group.drawn_back.items()}
        names = listing(f"`{site.name}`" for site in group.sites)
        routes.append(f"{names} is summed out over {group.size:,} values in each cell, and drawn back.")
    return model.with_joint(observed=observed + sums).remarking(routes=routes).rewritten(Substitution(drawn))


@dataclass
class Group:
    sites: list[Choice]
    readers: list[int]  # The observations that depend on them.

    @property
    def size(self) -> int:
        return math.prod(site.size_of_range for site in self.sites)

    def _refusal(self, why: str, fix: str) -> InputError:
        names = listing(f"`{site.name}`" for site in self.sites)
        return error(self.sites[0].place, f"{names} cannot be summed out cheaply: {why}.", fix)

    def _check_cost(self, observations: list[Observation]) -> None:
        for site in self.sites[1:]:
            if site.axes != self.sites[0].axes:
                why = f"they are seen together, but vary by {describe(self.sites[0].axes)} and by {describe(site.axes)}"
                raise self._refusal(why, "Give them the same strata, or make one of them continuous.")
        cells = max(self.sites[0].size, *(x.values.size for x in observations))
        if cells * self.size > limits.SUMMED_TERMS:
            why = f"{self.size:,} values for each of {cells:,} cells is more than {limits.SUMMED_TERMS:,} terms"
            raise self._refusal(why, "Lower `max`, or leave it out.")

    def observation(self, observations: list[Observation]) -> Observation:
        """The likelihood of each cell of the sites that has data."""
        self._check_cost(observations)
        axes, grid = self.sites[0].axes, plain(self.size)
        counts = np.unravel_index(np.arange(self.size), [site.size_of_range for site in self.sites])
        values: dict[Node, Node] = {s: g.data(s.lowest + count, (grid,)) for s, count in zip(self.sites, counts)}
        priors = [site.statement.log_density(site) for site in self.sites]
        likelihoods = [x.fitted_law.log_density(x.values) for x in observations]
        try:
            cells = owners([*priors, *likelihoods], self.sites)
        except Entangled:
            why = "one value depends on several of its cells at once, as through `sum`, `previous` or a multinomial"
            fix = "Let each observed value depend on one cell. A `poisson` count with no `max` has no such limit."
            raise self._refusal(why, fix) from None
        full, lifted = (*axes, grid), lift([*priors, *likelihoods], values, grid)
        prior = g.add_up(g.spread(x, full) for x in lifted[: len(priors)])
        likelihood, informed = g.data(0.0, full), np.zeros(self.sites[0].size, dtype=bool)
        for x, terms in zip(likelihoods, lifted[len(priors) :]):
            # A term that depends on no cell is the same at every value, so any cell can hold it.
            owner = np.where(cells[x] == NO_CELL, max(cells[x].max(), 0), cells[x])
            likelihood, informed[owner.ravel()] = likelihood + g.pool(terms, along_grid(owner, grid), full), True
        chosen = g.apply("eq", Categorical(g.spread(prior + likelihood, full)).draw(axes), g.positions_on(grid))
        self.drawn_back = {site: g.total(g.spread(chosen * value, full), axes) for site, value in values.items()}
        seen, flat = g.flat_cells(informed)
        law = Marginal(*(g.take(x, along_grid(seen, grid), (*flat, grid)) for x in (prior, likelihood)))
        names, owner_name = cell_names(axes), "+".join(site.name for site in self.sites)
        labels = [names[cell] for cell in seen]
        return Observation(owner_name, "record", law, g.data(0.0, flat), labels, views=(), identity=())


def groups_of(observed: list[Observation]) -> list[Group]:
    groups: list[Group] = []
    for number, observation in enumerate(observed):
        if sites := sites_in(observation.fitted_law):
            joined = [group for group in groups if set(group.sites) & set(sites)]
            sites = sorted({*sites, *(site for group in joined for site in group.sites)}, key=lambda x: x.serial)
            readers = sorted([number, *(i for group in joined for i in group.readers)])
            groups = [*(group for group in groups if group not in joined), Group(sites, readers)]
    return groups


def check_readers_of_enumerated(model: Model) -> None:
    """An abundance that is summed out term by term can be observed only one stratum at a time."""
    for observation in model.joint.observed:
        sites = [x for x in ancestors(nodes_in(observation.fitted_law)) if isinstance(x, Enumerated)]
        if observation.place is None or not sites:
            continue
        term = observation.fitted_law.log_density(observation.values)
        if len(sites) > 1 or not is_cell_by_cell(term, sites):
            cause = f"`{sites[0].name}` is summed out one stratum at a time, so each value must depend on just one."
            fix = "Observe it by stratum. Or give it a prior with no upper bound, and treat any resight as a `release`."
            raise error(observation.place, cause, fix)


def is_cell_by_cell(term: Node, sites: Sequence[Node]) -> bool:
    try:
        return bool((owners([term], sites)[term] != NO_CELL).all())
    except Entangled:
        return False
