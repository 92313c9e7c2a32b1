"""Genetic stock identification of a sample from the run: Wang, Lysy and Béliveau."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.population.block import Population
from mrlang.blocks.release.travel import stick_breaking
from mrlang.blocks.trap.block import binomial_hint
from mrlang.errors import InputError, faults_of, listing
from mrlang.graph import arrays as g
from mrlang.graph import latent
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, cell_names, plain
from mrlang.graph.model import Check, GeneticData, Quantity
from mrlang.graph.sites import Law
from mrlang.graph.values import Distribution, Hint, Terms
from mrlang.language.block import Block, lazy
from mrlang.language.distributions import beta_law
from mrlang.language.realise import list_prior, missing_axes, realise
from mrlang.tables.layouts.stocks import ROUNDING, precision_of


class Genetics(Block):
    kind, relation, has_strata = "genetics", "of", True
    members = {"shares": "shares"}

    @property
    def population(self) -> Population:
        return self.targets(Population, most=1)[0]

    @lazy
    def axes(self) -> Axes:
        population = self.population
        if len(self.strata) != 2 or population.strata not in ((), self.strata[:1]):
            fix = f"Write `genetics {self.name}[week, stock]`, for a population with no strata or with the same weeks."
            raise self.fault("a genetic sample needs strata in time, then stocks.", fix)
        if len(population.observers("genetics")) > 1:
            raise self.fault(
                f"`{population.name}` has more than one genetics block.", "Combine the samples in one table."
            )
        return self.strata

    def _by_stratum(self, name: str) -> Node:
        """A value for each stratum, which a long table repeats on each of its rows."""
        slot = self.slot(name)
        x = g.spread(slot.known(self.axes), self.axes)
        highest = np.fmax.reduce(x.known, axis=1)
        slot.require(
            x, x.known < highest[:, None], f"`{name}` is {{}} here, unlike the stratum's other rows", "Make them equal."
        )
        slot.require(x, x.known < 0, f"`{name}` is {{}}", "It cannot be negative.")
        return g.data(highest, self.axes[:1])

    @lazy
    def data(self) -> GeneticData:
        slots = self.required("proportion"), self.required("sd")
        missing_axes(slots[0], slots[0].node().axes, self.axes)
        shares, sd = (
            g.spread(s.check_support(s.known(self.axes), "probability", blanks=True), self.axes) for s in slots
        )
        sampled = ~np.isnan(shares.known).all(axis=1, keepdims=True)
        for slot, x in zip(slots, (shares, sd)):
            slot.require(
                x, np.isnan(x.known) & sampled, f"`{slot.name}` is {{}}", "Give it for every stock in a sample."
            )
        off = (abs(shares.known.sum(1, keepdims=True) - 1) > ROUNDING + 1e-9) & (np.arange(len(self.axes[1])) == 0)
        slots[0].require(
            shares, off, "the proportions of this stratum do not add up to 1", "Use `stock_table`, which adds the rest."
        )
        if bool(self.slot("weight")) == bool(self.population.strata):
            cause = (
                "`weight` says how the run is spread over the strata, so it is needed unless the population has them."
            )
            raise self.slot("weight").fault(
                cause, "Give a column `weight`, or give the population strata, but not both."
            )
        weight = self._by_stratum("weight").known if self.slot("weight") else None
        if weight is not None and (np.isnan(weight).any() or not weight.sum() > 0):
            blank = listing(name for name, w in zip(cell_names(self.axes[:1]), weight) if not w > 0)
            raise self.slot("weight").fault(
                f"there is no weight for {blank}.", "Give each stratum one, with 0 if no fish passed."
            )
        return GeneticData(self.axes, shares.known, sd.known, None if weight is None else weight / weight.sum())

    @property
    def sampled(self) -> np.ndarray:
        return ~np.isnan(self.data.proportion[:, 0])

    def _defer(self, problem: InputError) -> None:
        self.model.bayesian_faults.extend(faults_of(problem))

    @lazy
    def _sizes(self) -> np.ndarray | None:
        if self.slot("sd_includes_sampling").flag():
            self.context.notice("genetics", "Each SD is taken to include the error of sampling the run.", "note")
            return None
        if not self.slot("sample_size"):
            fix = (
                "Add a column `sample_size`. If the SDs already include sampling error, "
                "set `sd_includes_sampling` to true."
            )
            self._defer(self.slot("sample_size").fault("the size of each genetic sample is not given.", fix))
            return None
        sizes = self._by_stratum("sample_size").known
        if (blank := np.isnan(sizes) & self.sampled).any():
            raise self.slot("sample_size").fault(
                f"{cell_names(self.axes[:1])[blank.argmax()]} has no sample size.", "Fill it in."
            )
        return np.nan_to_num(sizes)

    @lazy
    def _precisions(self) -> tuple[np.ndarray, np.ndarray]:
        """The poster's lambda, and the smaller one that also covers sampling error."""
        within = precision_of(self.data.proportion, self.data.sd)
        with np.errstate(all="ignore"):
            overall = within if self._sizes is None else (self._sizes - 1) / (self._sizes / within + 1)
        if (weak := self.sampled & ~((within > 0) & (overall > 0) & np.isfinite(overall))).any():
            names = listing(name for name, bad in zip(cell_names(self.axes[:1]), weak) if bad)
            fix = "Pool each with its neighbours (`pool_strata`), or blank its proportions."
            self._defer(
                self.slot("sd").fault(f"no Dirichlet distribution has the SDs and sample sizes of {names}.", fix)
            )
        usable = self.sampled & ~weak
        return np.where(usable, np.minimum(within, 1e9), 1.0), np.where(usable, overall, 1.0)

    @lazy
    def _observed(self) -> np.ndarray:
        slot, shares = self.slot("smallest_share"), np.where(self.sampled[:, None], self.data.proportion, 1.0)
        least = slot.number(0.0, "probability")
        if (shares < least).any():
            self.context.notice(
                "genetics", f"{(shares < least).sum()} proportions below {least:g} were raised to it.", "note"
            )
        if least == 0:
            fix = "Set `smallest_share`, such as to 0.001, or pool this stock with another (`pool_stocks`)."
            x = g.spread(self.slot("proportion").node(), self.axes)
            try:
                slot.require(
                    x,
                    (x.known == 0).cumsum().reshape(x.shape) * (x.known == 0) == 1,
                    "a proportion of {} has no Dirichlet density",
                    fix,
                )
            except InputError as problem:
                self._defer(problem)
        shares = np.maximum(shares, least or 1e-12)
        return shares / shares.sum(1, keepdims=True)

    @lazy
    def shares(self) -> Node:
        slot, (time, stock) = self.required("shares"), self.axes
        fish = self._observed * (self._precisions[1] * self.sampled)[:, None]
        if not (isinstance(slot.value, Distribution) and slot.value.name == "dirichlet"):
            weights = self._log_weights(fish)
            return g.exp(g.spread(weights - g.logsumexp(weights), self.axes))
        if slot.assign and slot.assign.link:
            raise slot.fault("`dirichlet` gives the shares themselves.", "Write `shares ~ dirichlet(...)`.")
        slot.check_axes(slot.value.law.axes, self.axes)
        weights, steps = g.spread(slot.value.law.parameters["concentration"], self.axes), (time, plain(len(stock) - 1))
        cell = np.arange(weights.size).reshape(weights.shape)[:, :-1]
        rest = g.take(g.spread(g.total(weights, (time,)) - g.cumsum(weights), self.axes), cell, steps)
        left = fish[:, ::-1].cumsum(1)[:, ::-1][:, :-1]
        hint = binomial_hint(fish[:, :-1], left, steps, (fish[:, :-1] + 0.5) / (left + 1))
        law = beta_law(g.take(weights, cell, steps), rest)
        breaks, site, density = latent.sample(slot.path, law, steps, hint, self.context.source.geometry)
        list_prior(slot, site, density if law.is_constant else None)
        return g.exp(stick_breaking(g.logit(breaks), stock))

    def _log_weights(self, fish: np.ndarray) -> Node:
        """The data fix only the differences between stocks, and say nothing of their common level."""
        slot, (time, stock) = self.required("shares"), self.axes
        logs = np.log(self._observed + 0.5 / self._precisions[1][:, None])
        logs -= logs.mean(1, keepdims=True)
        if not (isinstance(slot.value, Terms) and slot.value.are_alike_along(stock) and self.context.source.geometry):
            hint = Hint(g.data(logs, self.axes), g.data(fish / (1 + fish / 4), self.axes))
            return g.spread(g.log(realise(slot, self.axes, "positive", hint).value), self.axes)
        # Such a prior is the same in any rotation of the stocks, so sample the one that sets the common level apart.
        information = fish[:, :, None] * (np.eye(len(stock)) - self._observed[:, None, :])
        rotation = np.linalg.eigh(information.sum(0))[1]
        weight = np.einsum("ki,tkl,li->ti", rotation, information, rotation).clip(0)
        hint = Hint(g.data(logs @ rotation, self.axes), g.data(weight, self.axes))
        rotated = g.spread(g.log(realise(slot, self.axes, "positive", hint).value), self.axes)
        turn = plain(len(stock))
        parts = g.take(rotated, np.arange(rotated.size), (time, turn)) * g.data(rotation, (stock, turn))
        return g.total(parts, self.axes)

    @lazy
    def season_shares(self) -> Node:
        weight = self.population.expected if self.data.weight is None else g.data(self.data.weight, self.axes[:1])
        weight = g.spread(weight, self.axes[:1])
        return g.total(self.shares * weight, self.axes[1:]) / g.total(weight)

    def build(self) -> None:
        time, stock = self.axes
        rows, flat = g.flat_cells(self.sampled)
        cells, both = rows[:, None] * len(stock) + np.arange(len(stock)), (*flat, stock)
        shares, names = g.take(self.shares, cells, both), cell_names(self.axes[:1])
        within, overall = (g.data(x[rows], flat) for x in self._precisions)
        law = Law("dirichlet", {"concentration": g.spread(shares * overall, both)})
        self.observe("sample", law, g.data(self._observed[rows], both), [names[row] for row in rows], terms=flat)
        labels = [f"{names[row]}, {label}" for row in rows for label in stock.labels]
        observed = (self._observed * self._precisions[1][:, None])[rows].ravel()
        scaled = [
            g.take(g.spread(x * overall, both), np.arange(cells.size), (plain(cells.size),))
            for x in (shares, law.draw(both))
        ]
        self.model.checks.append(Check("stock proportions", labels, observed, *scaled))
        self._add_writers(shares, within, cells)
        self.report("share", self.shares)
        totals = self.population.total * self.season_shares
        exact = [count for count in self.population.observers("count") if count.is_exact and count.stocks is not None]
        if len(exact) == 1:
            inside, count = g.data(exact[0].stocks, (stock,)), exact[0]
            others = (self.population.total - count.true) / g.apply("maximum", 1.0 - count.share, 1e-300)
            totals = self.season_shares * g.where(inside, count.true / count.share, others)
        self.model.quantities.append(Quantity("total", totals, self.population.prefix))
        self.model.designs.append(self.data)
        text = f"The genetic sample `{self.name}` gives the shares of {len(stock)} stocks in {len(rows)} strata"
        self.model.observations.append(f"{text}, as Dirichlet estimates.")

    def _add_writers(self, shares: Node, precision: Node, cells: np.ndarray) -> None:
        """The poster's two stages: a multinomial sample of fish, then a Dirichlet estimate of its make-up."""
        both = shares.axes
        if self._sizes is not None:
            sizes, flat = g.data(np.round(self._sizes[self.sampled]), both[:1]), (plain(cells.size),)
            if (design := self.context.source.design) and design.sample_size:
                # The error of assigning fish to stocks shrinks in step with the number of fish.
                precision, sizes = precision * g.data(design.sample_size) / sizes, g.data(design.sample_size, both[:1])
                self.model.writers.append(self.slot("sample_size").writer(g.data(design.sample_size, self.axes)))
            parameters = {"count": sizes, "chances": g.take(shares, np.arange(cells.size), flat)}
            fish = Law("multinomial", parameters, (("rows", np.arange(cells.size) // cells.shape[1]),), False).draw(
                flat
            )
            shares = g.take(fish, np.arange(cells.size), both) / sizes
        estimate = Law("dirichlet", {"concentration": g.spread(shares * precision, both)}).draw(both)
        sd = g.spread(g.sqrt(estimate * (1.0 - estimate) / (precision + 1.0)), both)
        blanks = g.data(self.data.proportion * 0, self.axes)
        for name, x in (("proportion", estimate), ("sd", sd)):
            self.model.writers.append(self.slot(name).writer(g.pool(x, cells, self.axes) + blanks))
