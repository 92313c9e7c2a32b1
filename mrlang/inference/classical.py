"""Classical estimates. What the study observes decides which estimator applies."""

from __future__ import annotations

from mrlang.errors import error
from mrlang.graph.estimates import Classical
from mrlang.graph.model import Model
from mrlang.inference import likelihood
from mrlang.language.loading.source import Source


def estimate(model: Model, source: Source) -> Classical:
    if model.plain.estimator is None:
        cause = "there is no classical estimator for this mix of observations."
        raise error(None, cause, "Use the default method, `nuts`, or `ml` for maximum likelihood.")
    return model.plain.estimator.run(lambda: _by_likelihood(model, source))


def _by_likelihood(model: Model, source: Source) -> Classical:
    maximum = likelihood.maximise(model, source)
    headline = list(model.results.headline)
    return Classical("maximum likelihood", maximum.rows, maximum.cells, headline, maximum.notices, [], maximum.scales)
