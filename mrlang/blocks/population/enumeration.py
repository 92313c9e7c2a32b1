"""Sum a population's abundance out term by term, where there is no closed form."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from mrlang import limits
from mrlang.errors import Notice, listing
from mrlang.graph import arrays as g
from mrlang.graph import sites
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axes, cell_names, plain
from mrlang.graph.model import Alarm
from mrlang.graph.sites import Law
from mrlang.graph.thinning import thinned_range
from mrlang.graph.values import Distribution
from mrlang.language.realise import list_prior
from mrlang.language.slot import Slot

if TYPE_CHECKING:
    from mrlang.blocks.population.block import Population

_IMPOSSIBLE = -1e30
# The mass in the top twentieth of the range stands for the mass that the bound cuts off.
_TOP, _NOTICEABLE, _TOO_MUCH = 0.95, 0.0005, 0.005


def _is_flat(slot: Slot) -> bool:
    direct = isinstance(slot.value, Distribution) and slot.assign is not None and slot.assign.link is None
    return direct and slot.value.name in ("uniform", "log_uniform")


def is_bounded(slot: Slot) -> bool:
    return _is_flat(slot) and slot.value.high is not None


def _round_up(count: float) -> int:
    """Steps of a quarter keep a range, and so the compiled code, the same when a count is corrected."""
    return math.floor(1.25 ** math.ceil(math.log(max(count, 1), 1.25)) + 1e-6)


def _range(population: Population, least: np.ndarray, guess: float) -> tuple[int, int]:
    slot, bound = population.required("abundance"), population.slot("max_abundance")
    low, high = 0.0, bound.number(np.inf, "positive")
    if _is_flat(slot):
        prior = slot.value
        if not prior.is_constant or any(x.axes for x in prior.inputs):
            raise slot.fault(
                "the bounds on a count must be plain numbers.", "Use `negative_binomial` to let them vary."
            )
        ends = [np.nan if x is None else float((g.exp(x) if prior.link else x).known) for x in (prior.low, prior.high)]
        low, high = np.fmax(ends[0] - 1e-6, 1 if prior.link else 0), np.fmin(ends[1] + 1e-6, high)
    if np.isinf(high):
        high = _round_up(max(4 * guess, 2 * least.max(), low) + 50)
    if least.max() > high:
        worst = cell_names(population.strata)[int(least.argmax())]
        cause = f"abundance is limited to {high:,.0f}, but {worst} had at least {least.max():,.0f} animals."
        raise (bound or slot).fault(cause, "Raise `max_abundance`, or the prior's upper bound.")
    if (high + 32) * least.size > limits.ARRAY_CELLS:
        cause = f"summing abundance up to {high:,.0f} in {least.size} strata takes over {limits.ARRAY_CELLS:,} terms."
        fix = "Lower the bound, or fit fewer strata. For runs this large, drop the bound and treat the recaptures as a "
        raise (bound or slot).fault(cause, fix + "`release` to a trap (`yearly_one_trap`), which has a closed form.")
    return math.ceil(low), math.floor(high)


def enumerate_abundance(population: Population) -> Node:
    axes, slot = population.strata, population.required("abundance")
    catches, resights = population.catches, population.observers("resight")
    plain_catch = len(catches) < 2 and all(len(c.shares) == 1 and not c.trap.slot("dispersion") for c in catches)
    if not plain_catch or population.observers("count") or population.slot("present"):
        cause = f"`{population.name}` must be enumerated, which allows one plain catch and any resights, and no more."
        raise slot.fault(cause, "Use a prior with no upper bound, and no resight.")
    observers = [*catches, *resights]
    if not observers:
        raise population.fault(f"nothing counts the animals of `{population.name}`.", "Add a trap or a resight.")
    least = np.max([observer.least for observer in observers], axis=0)
    low, high = _range(population, least, max((r.guess.max() for r in resights), default=0.0))
    law = None if _is_flat(slot) else population.count_prior or sites.poisson(g.log(population.expected))
    if law is None:
        list_prior(slot, vague=not is_bounded(slot))

    def log_terms(numbers: np.ndarray, weights: np.ndarray) -> tuple[Node, Node]:
        """The prior and the joint density at each number, with the count of whole numbers that it stands for."""
        # Rows of whole vectors let the native code run along them without gathering.
        spare = -len(numbers) % 32
        grid = plain(len(numbers) + spare)
        number, full = g.data(np.pad(numbers, (0, spare), mode="edge"), (grid,)), (*axes, grid)
        logs = np.where(numbers >= low, np.log(weights), _IMPOSSIBLE)
        prior = g.data(np.pad(logs, (0, spare), constant_values=_IMPOSSIBLE), (grid,))
        if law is None:
            prior = prior - g.log(g.apply("maximum", number, 1.0)) if slot.value.link else prior
            prior = prior - g.logsumexp(prior)
        else:
            prior = law.log_density(number) + prior
        possible = g.apply("maximum", number, g.data(least, axes))
        terms = g.spread(g.where(g.apply("lt", number, possible), _IMPOSSIBLE, 0.0), full)
        for observer in reversed(observers):
            terms = terms + observer.log_likelihood(g.spread(possible, full))
        return g.spread(prior, full), g.spread(terms + prior, full)

    prior, terms = log_terms(np.arange(high + 1.0), np.ones(high + 1))
    numbers, weights = thinned_range(_round_up(max(least.max(), low)), high, len(observers) + 1)
    thin = population.context.source.geometry and 2 * len(numbers) < high
    summed = log_terms(numbers, weights)[1] if thin else terms
    informed = np.any([observer.seen for observer in observers], axis=0)
    cells, flat = g.flat_cells(informed)
    names = cell_names(axes)
    factor = Law("factor", {"log_factor": g.take(g.logsumexp(summed), cells, flat)})
    population.observe("strata", factor, g.data(0.0, flat), [names[cell] for cell in cells])
    fitted = _choose(terms, axes)
    from_prior = law.draw(axes) if law else _choose(prior, axes)
    # A stratum with no data is drawn from the prior itself, so that the bound does not cut a forecast short.
    abundance = g.switch(fitted if informed.all() else g.where(g.data(informed, axes), fitted, from_prior), from_prior)
    near = g.apply("lt", g.data(_TOP * high), abundance) * g.data(informed, axes)
    population.model.alarms.append(Alarm(near, _NOTICEABLE, lambda mass: _bound_notice(mass.ravel(), names, high)))
    why = "the recaptures are hypergeometric" if resights else "its prior is bounded"
    population.model.routes.append(f"`{population.name}.abundance` is enumerated from {low} to {high:,}, since {why}.")
    if thin:
        population.model.geometry.append(
            f"While sampling, {len(numbers):,} weighted terms stand for that sum, with a relative error under 1e-9."
        )
    return abundance


def _choose(log_weights: Node, axes: Axes) -> Node:
    return Law("categorical", {"log_weights": log_weights}, elementwise=False).draw(axes)


def _bound_notice(mass: np.ndarray, names: list[str], high: int) -> Notice:
    held = listing(f"{names[cell]} ({mass[cell]:.1%})" for cell in np.flatnonzero(mass > _NOTICEABLE))
    message = f"The posterior reaches the bound of {high:,} animals. The share of it within 5% of the bound is: {held}."
    advice = (
        "The upper ends of those intervals depend on the bound. Raise it, or let strata share a hierarchical prior."
    )
    return Notice("bound", f"{message} {advice}", "unreliable" if mass.max() > _TOO_MUCH else "warning")
