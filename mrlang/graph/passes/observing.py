"""Derive the likelihood, the predictive checks and the simulated data from each observation."""

from __future__ import annotations

from collections import Counter

from mrlang.graph.model import Model


def derive_from_observations(model: Model) -> None:
    taken: Counter[str] = Counter()
    for observation in model.observed:
        if not observation.is_absorbed:
            name = f"{observation.owner}.{observation.kind}.observed"
            taken[name] += 1
            model.likelihoods.append(observation.likelihood(name if taken[name] == 1 else f"{name}_{taken[name]}"))
        model.checks += observation.checks()
        model.writers += observation.writers()
