"""Sum discrete sites out term by term, and draw them back."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import cell_names, plain
from mrlang.graph.laws import Binomial, Categorical, Factor
from mrlang.graph.laws.numerics import IMPOSSIBLE
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.passes.lifting import along_grid, lift, owners
from mrlang.graph.passes.thinning import thinned_range
from mrlang.graph.rewrite import Substitution, nodes_in
from mrlang.graph.unknowns import Enumerated, Thinned

# Rows that are whole vectors long let the native code run along them without gathering.
ROW_MULTIPLE = 32


def round_up(count: float) -> int:
    """Steps of a quarter keep a range, and so the compiled code, the same when a count is corrected."""
    return math.floor(1.25 ** math.ceil(math.log(max(count, 1), 1.25)) + 1e-6)


def enumerate_sites(model: Model, thin: bool = True) -> None:
    """With `thin`, a few weighted terms stand for a long sum while sampling."""
    model.observed = [_as_binomial(x) for x in model.observed]
    sites = [x for x in ancestors(nodes_in([model.observed, model.quantities])) if isinstance(x, Enumerated)]
    sums: list[Observation] = []
    drawn: dict[Node, Node] = {}
    for site in sites:
        readers = [i for i, x in enumerate(model.observed) if site in ancestors(nodes_in(x.fitted_law))]
        summation = _Sum(site, [model.observed[i].fitted_law.log_density(model.observed[i].values) for i in readers])
        for i in readers:
            model.observed[i] = replace(model.observed[i], is_absorbed=True)
        sums.append(summation.observation(model, thin))
        drawn[site] = summation.drawn_back()
    model.observed = [*sums, *model.observed]
    model.rewrite(Substitution(drawn))


def _as_binomial(observation: Observation) -> Observation:
    """A catch of an enumerated count is plainly binomial."""
    law = observation.law
    if not isinstance(law, Thinned):
        return observation
    (source,) = law.sources
    count, chance = (
        g.pick(x, law.strata, law.cells, observation.values.axes) for x in (source.count, law.chance * source.share)
    )
    return replace(observation, law=Binomial.of(count, chance))


@dataclass
class _Sum:
    site: Enumerated
    terms: list[Node]  # The log densities of the observations that depend on it.

    def __post_init__(self) -> None:
        self.cells = owners(self.terms, [self.site])
        self.informed = np.zeros(self.site.size, dtype=bool)
        for x in self.terms:
            self.informed[self.cells[x].ravel()] = True
        self.prior, self.joint = self._log_terms(np.arange(self.site.high + 1.0), np.ones(self.site.high + 1))

    def _log_terms(self, numbers: np.ndarray, weights: np.ndarray) -> tuple[Node, Node]:
        """The prior and the joint density at each number, with the count of whole numbers that it stands for."""
        site, spare = self.site, -len(numbers) % ROW_MULTIPLE
        grid = plain(len(numbers) + spare)
        number, full = g.data(np.pad(numbers, (0, spare), mode="edge"), (grid,)), (*site.axes, grid)
        log_weights = np.where(numbers >= site.low, np.log(weights), IMPOSSIBLE)
        prior = site.statement.log_density(number)
        prior = prior + g.data(np.pad(log_weights, (0, spare), constant_values=IMPOSSIBLE), (grid,))
        if site.statement.is_improper:
            prior = prior - g.logsumexp(prior)
        # Numbers that the data rule out would make a density NaN, so they are worked out at the least possible one.
        possible = g.maximum(number, g.data(site.least, site.axes))
        joint = g.spread(g.where(g.apply("lt", number, possible), IMPOSSIBLE, 0.0), full)
        for x, lifted in reversed(list(zip(self.terms, lift(self.terms, {site: possible}, grid)))):
            joint = joint + g.pool(lifted, along_grid(self.cells[x], grid), full)
        return g.spread(prior, full), g.spread(joint + prior, full)

    def observation(self, model: Model, thin: bool) -> Observation:
        """The likelihood of each cell that has data."""
        site, joint = self.site, self.joint
        numbers, weights = thinned_range(round_up(max(site.least.max(), site.low)), site.high, len(self.terms) + 1)
        if thin and 2 * len(numbers) < site.high:
            joint = self._log_terms(numbers, weights)[1]
            model.geometry.append(
                f"While sampling, {len(numbers):,} weighted terms stand for that sum, with a relative error under 1e-9."
            )
        cells, flat = g.flat_cells(self.informed)
        names = cell_names(site.axes)
        law, labels = Factor(g.take(g.logsumexp(joint), cells, flat)), [names[cell] for cell in cells]
        owner = site.name.partition(".")[0]
        return Observation(owner, "strata", law, g.data(0.0, flat), labels, views=(), identity=(), is_removable=False)

    def drawn_back(self) -> Node:
        axes, law = self.site.axes, self.site.statement
        fitted = Categorical(self.joint).draw(axes)
        from_prior = Categorical(self.prior).draw(axes) if law.is_improper else law.draw(axes)
        # A cell with no data is drawn from the prior itself, so that the bound does not cut a forecast short.
        if not self.informed.all():
            fitted = g.where(g.data(self.informed, axes), fitted, from_prior)
        return g.switch(fitted, from_prior)
