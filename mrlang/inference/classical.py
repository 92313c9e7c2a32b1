"""Classical estimates. What the study observes decides which estimator applies."""

from __future__ import annotations

from mrlang.errors import error
from mrlang.graph.estimates import Classical
from mrlang.graph.model import Model
from mrlang.inference import likelihood


def estimate(model: Model) -> Classical:
    if model.estimator is None:
        cause = "there is no classical estimator for this mix of observations."
        raise error(None, cause, "Use the default method, `nuts`.")
    return model.estimator.run(lambda: likelihood.maximise(model))
