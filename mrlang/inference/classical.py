"""Classical estimates. What the study observes decides which estimator applies."""

from __future__ import annotations

from mrlang.blocks.genetics import moments
from mrlang.blocks.survey import jolly_seber
from mrlang.blocks.trap import petersen
from mrlang.errors import error, listing
from mrlang.graph.estimates import Classical
from mrlang.graph.model import CountData, GeneticData, Model, ResightData, SurveyData, TrapData
from mrlang.inference import likelihood

_NUTS = "Use the default method, `nuts`."


def estimate(model: Model) -> Classical:
    designs = sorted(model.designs, key=lambda design: type(design).__name__)
    match designs:
        case [TrapData() as trap]:
            if trap.adjustments:
                raise error(None, f"the Petersen estimators cannot allow for {listing(trap.adjustments)}.", _NUTS)
            return petersen.from_trap(trap)
        case [ResightData() as sample] | [ResightData() as sample, TrapData()]:
            return petersen.from_resight(sample)
        case [CountData(stocks=stocks) as count, GeneticData(weight=weight) as sample] if (
            stocks is not None and weight is not None
        ):
            return moments.estimate(sample, count)
        case [SurveyData() as survey]:
            result = jolly_seber.estimate(survey) if survey.has_abundance else likelihood.maximise(model, survey)
            result.tests += jolly_seber.age_tests(survey)
            return result
    raise error(None, "there is no classical estimator for this mix of observations.", _NUTS)
