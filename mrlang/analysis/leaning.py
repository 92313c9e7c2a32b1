"""Does one prior carry the answer? A quick form of `sensitivity`, for every fit that has a total."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.analysis.influence import REFIT
from mrlang.analysis.posterior import Posterior
from mrlang.analysis.summary import draws_of, row_names
from mrlang.compiler import check
from mrlang.engine.artifact import Native
from mrlang.engine.prepare import Engine, prepare
from mrlang.errors import InputError, Notice
from mrlang.graph.model import Model
from mrlang.inference import importance, nuts
from mrlang.language.loading.source import Source

# A prior carries the answer if halving or doubling it moves the total by both this share and this many SDs.
_MOVES_BY, _MOVES_SDS = 0.1, 0.5
# A setting is first nudged by this factor, which importance sampling can follow, to see if it is worth two refits.
_NUDGE = 2**0.25
_NUDGE_DRAWS = 2000


def _rounded(total: float) -> str:
    return f"{float(format(total, '.2g')):,.0f}"


def _matters(totals: np.ndarray, moved: float, leeway: float = 1.0) -> bool:
    low, middle, high = np.quantile(totals, [0.16, 0.5, 0.84])
    return leeway * abs(moved - middle) > max(_MOVES_BY * middle, _MOVES_SDS * (high - low) / 2)


def notices(
    model: Model, source: Source, engine: Engine, posterior: Posterior, rng: np.random.Generator
) -> list[Notice]:
    if "total" not in model.results.headline or not isinstance(engine, Native) or engine.dimension == 0:
        return []
    totals = draws_of(model, posterior.summary.values, "total")
    if not np.isfinite(totals).all():
        return []
    found = [
        _setting(name, model, source, engine, posterior, rng) for name, x in model.inputs.prior_settings.items() if x
    ]
    return [notice for notice in found if notice] or _fixed_priors(model, engine, posterior, totals, rng)


def _setting(
    name: str, model: Model, source: Source, engine: Engine, posterior: Posterior, rng: np.random.Generator
) -> Notice | None:
    value, points = model.inputs.prior_settings[name], posterior.draws.flat
    totals = draws_of(model, posterior.summary.values, "total")
    output = f"value/{next(i for i, q in enumerate(model.results.quantities) if row_names(q) == ['total'])}"

    def engine_at(factor: float) -> Engine | None:
        """None where that is no valid value of the setting, or would need other code, as a bound on a sum does."""
        try:
            changed = check(replace(source, settings={**source.settings, name: value * factor}))[0]
        except InputError:
            return None
        return prepare(changed)[0] if model.structure and changed.structure == model.structure else None

    def total_at(changed: Engine, where: np.ndarray) -> np.ndarray:
        return changed.evaluate([output], where, rng)[output].ravel()

    lower, higher = engine_at(1 / _NUDGE), engine_at(_NUDGE)
    if lower is None or higher is None:
        return None
    some = points[:: max(1, len(points) // _NUDGE_DRAWS)]
    density = engine.density(some)[0]
    nudged = [
        importance.weighted_quantiles(total_at(e, some), importance.smooth(e.density(some)[0] - density)[0], [0.5])
        for e in (lower, higher)
    ]
    # The two nudges span half of a doubling. The leeway covers their Monte Carlo error, and a curved response.
    if not _matters(totals, np.median(totals) + 2 * float((nudged[1] - nudged[0]).item()), leeway=2.0):
        return None
    refits = {}
    for factor in (0.5, 2.0):
        if changed := engine_at(factor):
            starts = points[rng.integers(len(points), size=REFIT.chains)]
            draws = nuts.sample(changed, REFIT, rng, starts=starts, like=points)
            refits[value * factor] = float(np.median(total_at(changed, draws.flat)))
    if not any(_matters(totals, moved) for moved in refits.values()):
        return None
    others = ", and ".join(f"about {_rounded(total)} at {setting:g}" for setting, total in refits.items())
    message = (
        f"The answer rests on the prior that the setting `{name}` shapes. The total is about "
        f"{_rounded(np.median(totals))} at {value:g}, but {others}. "
    )
    return Notice("prior-sensitive", message + "Choose it from what you know of the river, or report that range.")


def _fixed_priors(
    model: Model, engine: Engine, posterior: Posterior, totals: np.ndarray, rng: np.random.Generator
) -> list[Notice]:
    """Each prior's weight is halved and doubled by importance sampling. The one that moves the total most is named."""
    names = [name for name in model.outputs if name.startswith("prior/")]
    moves = []
    for key, density in engine.evaluate(names, posterior.draws.flat, rng).items() if names else ():
        weights, ks = importance.smooth(np.outer([-0.5, 1.0], density))
        medians = importance.weighted_quantiles(totals, weights, [0.5])[:, 0]
        prior = model.joint.priors[int(key.removeprefix("prior/"))]
        for weight, moved, k in zip(("half", "twice"), medians, ks):
            if k <= importance.RELIABLE_K and _matters(totals, moved):
                moves.append((abs(moved - np.median(totals)), prior.name, weight, moved))
    if not moves:
        return []
    _, name, weight, moved = max(moves)
    message = (
        f"The answer rests on the prior on `{name}`. If it counted {weight} as much, the total would be about "
        f"{_rounded(moved)} and not {_rounded(np.median(totals))}. Check that it suits your river: "
        "the report gives it in words, and `mrlang explain` as it is written."
    )
    return [Notice("prior-sensitive", message)]
