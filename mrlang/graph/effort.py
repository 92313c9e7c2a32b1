"""Tell, from a model's size alone, whether fitting it will be a long job."""

from __future__ import annotations

from mrlang.errors import Notice
from mrlang.graph.laws.base import Latent
from mrlang.graph.model import Model
from mrlang.graph.nodes import Called, ancestors

LONG_JOB = "long-job"
# Above these efforts, a fit of 4,000 draws takes about ten seconds on two fast cores, or minutes on a slow laptop.
_COSTLY, _LONG = 1e6, 2.5e6
# The sampler holds its record of every chain that is paused, which takes gigabytes with more parameters than this.
_MOST_TO_PAUSE = 10_000


def _effort(model: Model) -> tuple[float, int]:
    """With the number of parameters. A slope costs in proportion to the values behind it, and NUTS takes steps in
    proportion to the fourth root of that number."""
    computed = [x for x in ancestors(x.site for x in model.joint.likelihoods) if x.value is None]
    parameters = sum(x.size for x in computed if isinstance(x, Latent))
    values = sum(x.routine.work if isinstance(x, Called) else x.size for x in computed)
    return values * parameters**0.25, parameters


def is_worth_pausing(model: Model) -> bool:
    """Whether its chains should pause now and then, in case their draws are already enough."""
    effort, parameters = _effort(model)
    return effort > _COSTLY and parameters <= _MOST_TO_PAUSE


def long_job_notices(model: Model) -> list[Notice]:
    effort, parameters = _effort(model)
    if effort < _LONG:
        return []
    message = (
        f"This is a large study, with {parameters:,} parameters, so the fit may take minutes. "
        "For a first look, use fewer --draws, or fit its parts one by one with `batch`."
    )
    return [Notice(LONG_JOB, message, "note")]
