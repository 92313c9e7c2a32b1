"""Derive the likelihood, the predictive checks and the simulated data from each observation."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from mrlang.graph import arrays as g
from mrlang.graph.laws import BetaBinomial, Binomial
from mrlang.graph.laws.stated import Stated
from mrlang.graph.model import Model
from mrlang.graph.observations import Observation

# The SD, in animals, with which a number of trials that need not be whole can fall short of the successes.
_SHORTFALL = 0.25


def derive_from_observations(model: Model) -> Model:
    taken: Counter[str] = Counter()
    likelihoods, checks, writers = [], [], list(model.results.writers)
    for observation in map(_with_soft_trials, model.joint.observed):
        if not observation.is_absorbed:
            name = f"{observation.owner}.{observation.kind}.observed"
            taken[name] += 1
            likelihoods.append(observation.likelihood(name if taken[name] == 1 else f"{name}_{taken[name]}"))
        checks += observation.checks()
        writers += observation.writers()
    return model.with_joint(likelihoods=likelihoods).with_results(checks=checks, writers=writers)


def _with_soft_trials(observation: Observation) -> Observation:
    """Estimated trials stand for a whole number near them. A hard wall at the successes would trap a sampler."""
    stated = observation.fitted_law
    if not isinstance(stated, Stated) or not isinstance(law := stated.distribution.law, Binomial | BetaBinomial):
        return observation
    trials = g.node(law.count)
    if trials.value is not None or trials.drawn:
        return observation
    enough = g.maximum(trials, observation.values)
    shortfall = (enough - trials) / _SHORTFALL
    distribution = replace(stated.distribution, law=replace(law, count=enough), high=enough)
    return replace(
        observation, marginal=replace(stated, distribution=distribution, log_mass=0.5 * shortfall * shortfall)
    )
