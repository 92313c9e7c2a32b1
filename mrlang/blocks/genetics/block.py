"""Genetic stock identification of a sample from the run: Wang, Lysy and Béliveau."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from mrlang.blocks.genetics import moments
from mrlang.blocks.genetics.moments import GeneticData
from mrlang.blocks.offers import KnownTotal, StockShares
from mrlang.blocks.population.block import Population
from mrlang.errors import InputError, Notice, faults_of, listing
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, cell_names, plain
from mrlang.graph.estimates import Estimator, by_cell
from mrlang.graph.hints import HALF, Hint, Rotated, stick_breaking_hint
from mrlang.graph.laws import Dirichlet, Distribution, Law, Multinomial
from mrlang.graph.laws.counts import Apportioned
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Observation, View
from mrlang.graph.stated import FieldWork, OwnEstimates, Quantity, Sentence, Stated
from mrlang.graph.unknowns import dirichlet_shares
from mrlang.language.block import lazy
from mrlang.language.statements.realise import Realised, list_parameter, missing_axes, realise
from mrlang.tables.layouts.stocks import ROUNDING, precision_of

# The data fix only the differences between stocks' log shares, so none is known better than this precision.
_MOST_WEIGHT = 4
_MOST_PRECISION = 1e9
# The share that a simulation gives a stock which its sample missed.
_MISSED_STOCK = 0.001
# `smallest_share` may move the total by this much without a warning.
_MOST_MOVED = 0.02


class Genetics(StockShares):
    kind, rank, relation, has_strata = "genetics", 50, "of", True
    slots = {
        "proportion": "Each stock's estimated share of the sample.",
        "sd": "The standard deviation of that estimate.",
        "sample_size": "The number of fish in the sample.",
        "weight": "The relative size of the run in each stratum. Leave it out if the population has those strata.",
        "shares": "The prior on the stocks' true shares: `shares ~ dirichlet(1)`, or `log(shares) ~ terms`.",
        "sd_includes_sampling": "`true` if `sd` already covers the error of taking a small sample.",
        "as_counts": "`true` to take the estimates as counts from a sample that is as precise as they are. Otherwise "
        "they are Dirichlet, and none can be 0.",
        "smallest_share": "Estimates below this are raised to it.",
    }
    members = {"shares": "shares"}
    reads_every_stratum = True

    @property
    def stock(self) -> Axis:
        return self.axes[1]

    @property
    def population(self) -> Population:
        return self.targets(Population, most=1)[0]

    @lazy
    def axes(self) -> Axes:
        population = self.population
        if len(self.strata) != 2 or population.strata not in ((), self.strata[:1]):
            fix = f"Write `genetics {self.name}[week, stock]`, for a population with no strata or with the same weeks."
            raise self.fault("a genetic sample needs strata in time, then stocks.", fix)
        if len(population.observers(StockShares)) > 1:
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
        self.context.add(*faults_of(problem))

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

    @property
    def _as_counts(self) -> bool:
        return self.slot("as_counts").flag()

    @lazy
    def _precisions(self) -> tuple[np.ndarray, np.ndarray]:
        """The poster's lambda, and the smaller one that also covers sampling error.

        With `as_counts`, the second is the number of fish of known stock that would give shares as precise.
        """
        within = precision_of(self.data.proportion, self.data.sd)
        with np.errstate(all="ignore"):
            if self._as_counts:
                # A sample that is all of one stock shows no error of assignment. With no size, it counts as one fish.
                within = np.where(np.isnan(within), 0.0 if self._sizes is None else np.inf, within)
                error = 1 / (within + 1)
                overall = 1 / (error if self._sizes is None else error + (1 - error) / self._sizes)
                within, overall = np.maximum(within, 1.0), np.where(overall > 0, np.maximum(overall.round(), 1), 0)
            else:
                overall = within if self._sizes is None else (self._sizes - 1) / (self._sizes / within + 1)
        if (weak := self.sampled & ~((within > 0) & (overall > 0) & np.isfinite(overall))).any():
            names = listing(name for name, bad in zip(cell_names(self.axes[:1]), weak) if bad)
            fix = "Pool each with its neighbours (`pool_strata`), or blank its proportions."
            self._defer(
                self.slot("sd").fault(
                    f"the SDs of {names} are too large, or the samples too small, to give shares.", fix
                )
            )
        usable = self.sampled & ~weak
        return np.where(usable, np.minimum(within, _MOST_PRECISION), 1.0), np.where(usable, overall, 1.0)

    @lazy
    def _observed(self) -> np.ndarray:
        slot, shares = self.slot("smallest_share"), np.where(self.sampled[:, None], self.data.proportion, 1.0)
        least = slot.number(0.0, "probability")
        if (shares < least).any():
            self.context.notice(
                "genetics", f"{(shares < least).sum()} proportions below {least:g} were raised to it.", "note"
            )
        if least == 0 and not self._as_counts:
            fix = "Set `smallest_share`, such as to 0.001, or pool this stock with another (`pool_stocks`). "
            fix += "The library's default models need neither, if they are fitted by `nuts`."
            x = g.spread(self.slot("proportion").node(), self.axes)
            is_zero = x.known == 0
            is_first_zero = is_zero & (is_zero.cumsum().reshape(x.shape) == 1)
            try:
                slot.require(
                    x,
                    is_first_zero,
                    "a proportion of {} cannot be fitted, since the model gives every stock some share",
                    fix,
                )
            except InputError as problem:
                self._defer(problem)
        shares = np.maximum(shares, least or (0.0 if self._as_counts else g.SLIVER))
        return shares / shares.sum(1, keepdims=True)

    @property
    def _has_dirichlet_prior(self) -> bool:
        prior = self.required("shares").value
        return isinstance(prior, Distribution) and isinstance(prior.law, Dirichlet)

    @lazy
    def _shares(self) -> Realised:
        slot = self.required("shares")
        if not self._has_dirichlet_prior:
            weights = realise(slot, self.axes, "positive")
            logs = g.spread(g.log(weights.value), self.axes)
            shares = g.exp(g.spread(logs - g.logsumexp(logs), self.axes))
            return Realised(shares, shares, hintable=weights.hintable)
        if slot.link:
            raise slot.fault("`dirichlet` gives the shares themselves.", "Write `shares ~ dirichlet(...)`.")
        if slot.value.among is not None:
            raise slot.fault("no stock's share can be fixed at 0 here.", "Leave `among` out.")
        slot.check_axes(slot.value.law.axes, self.axes)
        shares, breaks = dirichlet_shares(slot.path, g.spread(slot.value.law.concentration, self.axes))
        list_parameter(slot, breaks)
        return Realised(shares, shares, hintable=breaks)

    @property
    def shares(self) -> Node:
        return self._shares.value

    def hints(self) -> Iterator[Stated]:
        precision, unknown = self._precisions[1], self._shares.hintable
        fish = self._observed * (precision * self.sampled)[:, None]
        if self._has_dirichlet_prior and unknown is not None:
            yield self.hint(self._shares, stick_breaking_hint(fish, unknown.axes))
            return
        logs = np.log(self._observed + HALF / precision[:, None])
        logs -= logs.mean(1, keepdims=True)
        # The data say nothing of the stocks' common level. This rotation sets it apart from their differences.
        information = fish[:, :, None] * (np.eye(len(self.stock)) - self._observed[:, None, :])
        rotation = np.linalg.eigh(information.sum(0))[1]
        weight = np.einsum("ki,tkl,li->ti", rotation, information, rotation).clip(0)
        rotated = Rotated(rotation, Hint(g.data(logs @ rotation, self.axes), g.data(weight, self.axes)))
        by_stock = g.data(fish / (1 + fish / _MOST_WEIGHT), self.axes)
        yield self.hint(self._shares, Hint(g.data(logs, self.axes), by_stock, rotated=rotated))

    @lazy
    def season_shares(self) -> Node:
        weight = self.population.expected if self.data.weight is None else g.data(self.data.weight, self.axes[:1])
        weight = g.spread(weight, self.axes[:1])
        return g.total(self.shares * weight, self.axes[1:]) / g.total(weight)

    def state(self) -> Iterator[Stated]:
        data, stock = self.data, self.stock
        rows, flat = g.flat_cells(self.sampled)
        cells, both = rows[:, None] * len(stock) + np.arange(len(stock)), (*flat, stock)
        shares = g.take(self.shares, cells, both)
        yield self._observation(shares, rows)
        yield from self._writers(shares, g.data(self._precisions[0][rows], flat), cells)
        yield from self._check_raised()
        yield self.result("share", self.shares)
        yield Quantity("total", self._stock_totals(), self.population.prefix)
        yield OwnEstimates(by_cell("share", self.axes, data.proportion))
        text = f"Genetic samples{self.aside} gave the shares of {len(stock)} stocks in {len(rows)} strata"
        law = (
            "multinomial counts of their effective sample sizes"
            if self._as_counts
            else "Dirichlet about the true shares"
        )
        yield Sentence(f"{text}, and these were modelled as {law}.")

    def _observation(self, shares: Node, rows: np.ndarray) -> Observation:
        data, stock, names = self.data, self.stock, cell_names(self.axes[:1])
        overall, observed = self._precisions[1][rows], self._observed[rows]
        sizes, scale = g.data(overall, shares.axes[:1]), np.repeat(overall, len(stock))
        view = View("stock proportions", [f"{names[row]}, {label}" for row in rows for label in stock.labels])
        law: Law
        if self._as_counts:
            flat = (plain(shares.size),)
            law = Apportioned(sizes, g.flattened(shares, flat), np.arange(shares.size) // len(stock))
            values = g.data(observed.ravel() * scale, flat)
        else:
            law, values = Dirichlet(g.spread(shares * sizes, shares.axes)), g.data(observed, shares.axes)
            view = replace(view, scale=scale)
        # A density of shares and a chance of counts cannot be ranked against each other.
        given = (data.proportion, data.sd, data.weight, overall if self._as_counts else None)
        identity = tuple(x for x in given if x is not None)
        return self.observation("sample", law, values, [names[row] for row in rows], views=(view,), identity=identity)

    def _check_raised(self) -> Iterator[Stated]:
        """What `smallest_share` gives to many absent stocks, it takes from those that were counted."""
        weight = (1.0 if self.data.weight is None else self.data.weight) * self.sampled
        for count in (x for x in self.population.observers(KnownTotal) if x.stocks is not None):
            given, raised = (weight @ np.nan_to_num(x) @ count.stocks for x in (self.data.proportion, self._observed))
            if raised > 0 and abs(given / raised - 1) > _MOST_MOVED:
                message = (
                    f"Raising small proportions to `smallest_share` changes the counted stocks' share of the samples "
                    f"from {given:.1%} to {raised:.1%}, which moves the total by {given / raised - 1:+.0%} or more. "
                    "Merge the small stocks with `pool_stocks`, or lower `smallest_share`."
                )
                yield Notice("raised-shares", message)

    def _stock_totals(self) -> Node:
        """Stocks that were counted exactly add up to that count."""
        exact = [x for x in self.population.observers(KnownTotal) if not x.sd and x.stocks is not None]
        if len(exact) != 1:
            return self.population.total * self.season_shares
        (count,) = exact
        others = (self.population.total - count.true) / g.maximum(1.0 - count.share, g.TINY)
        return self.season_shares * g.where(g.data(count.stocks, (self.stock,)), count.true / count.share, others)

    def _writers(self, shares: Node, precision: Node, cells: np.ndarray) -> Iterator[Stated]:
        """The poster's two stages: a multinomial sample of fish, then a Dirichlet estimate of its make-up."""
        both = shares.axes
        if self._sizes is not None:
            sizes = g.data(np.round(self._sizes[self.sampled]), both[:1])
            design, usual = self.context.source.design, float(np.median(sizes.known))
            if design and (size := design.sizes.get("sample_size")):
                # The error of assigning fish to stocks shrinks in step with the number of fish.
                precision, sizes = precision * g.data(size) / sizes, g.data(size, both[:1])
                yield self.slot("sample_size").writer(g.data(size, self.axes))
            yield FieldWork("sample_size", usual, "fish in each genetic sample", sizes.known.sum(), least=2)
            chances = g.flattened(shares)
            fish = Multinomial(sizes, chances, np.arange(cells.size) // cells.shape[1]).draw(chances.axes)
            shares = g.flattened(fish, both) / sizes
        estimate = Dirichlet(g.spread(shares * precision, both)).draw(both)
        if not self._as_counts and not self.slot("smallest_share").number(0.0, "probability"):
            # This study could not fit a share of 0.
            estimate = g.spread(g.where(shares, estimate, _MISSED_STOCK), both)
            estimate = estimate / g.total(estimate, both[:1])
        sd = g.spread(g.sqrt(estimate * (1.0 - estimate) / (precision + 1.0)), both)
        given = g.data(self.data.proportion, self.axes)
        for name, x in (("proportion", estimate), ("sd", sd)):
            yield self.slot(name).writer(g.with_blanks(g.pool(x, cells, self.axes), given))

    def estimator(self) -> Estimator | None:
        counts = self.population.observers(KnownTotal)
        if len(counts) != 1 or counts[0].stocks is None or self.data.weight is None:
            return None
        count = moments.CountData(counts[0].stocks, float(counts[0].counted.known), counts[0].sd)
        return Estimator(frozenset((self.name, counts[0].name)), lambda _maximise: moments.estimate(self.data, count))
