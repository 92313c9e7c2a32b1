"""How far the total moves when one trial or stratum is left out."""

from __future__ import annotations

from typing import Any

import numpy as np

from mrlang.analysis.posterior import Posterior
from mrlang.analysis.record import Variable
from mrlang.engine.artifact import Native, unit_weights
from mrlang.engine.prepare import Engine
from mrlang.errors import Notice
from mrlang.graph.model import Model
from mrlang.inference import importance, nuts
from mrlang.inference.nuts import Plan, Progress

_REFIT = Plan(chains=2, draws=400, warmup=150, target_accept=0.85)
# A quick check refits only suspect records, and the two largest shifts of more than this many SDs.
_WORTH_A_REFIT = 0.5
# A full check stops refitting after this many gradients times parameters.
_MOST_WORK = 3e8
_CARRIES = 0.2
# A record pulls against the rest if it moves the total by this many times what chance would.
_CONFLICT = 2.5
_SHARES = [0.16, 0.5, 0.84]


def log_likelihood(model: Model, engine: Engine, posterior: Posterior, rng: np.random.Generator) -> list[Variable]:
    """By chain, draw and unit."""
    outputs = engine.evaluate([f"likelihood/{i}" for i in range(len(model.likelihoods))], posterior.draws.flat, rng)
    found = []
    for x, terms in zip(model.likelihoods, outputs.values()):
        units = np.add.reduceat(terms.reshape(len(terms), -1), np.flatnonzero(np.diff(x.units, prepend=-1)), axis=1)
        key = x.name.replace(".observed", "")
        found.append(Variable(key, {f"{key}.unit": x.labels}, units.reshape(*posterior.draws.diverging.shape, -1)))
    return found


def leave_out(
    model: Model,
    engine: Engine,
    posterior: Posterior,
    terms: list[Variable],
    full: bool,
    rng: np.random.Generator,
    progress: Progress | None,
) -> list[dict[str, Any]]:
    """Importance sampling first, then short refits where its weights cannot be trusted."""
    if "total" not in model.headline or engine.dimension == 0:
        return []
    number = list(posterior.summary.names).index("total")
    total = posterior.summary.values[number].ravel()
    given = np.quantile(total, _SHARES)
    middle, spread = given[1], np.ptp(given) / 2
    entries, places = [], []
    for which, (x, variable) in enumerate(zip(model.likelihoods, terms)):
        if x.is_removable:
            weights, ks = importance.smooth(-variable.draws.reshape(len(total), -1).T)
            for unit, (without, k) in enumerate(zip(importance.weighted_quantiles(total, weights, _SHARES), ks)):
                method = "importance sampling" if k <= importance.RELIABLE_K else "unreliable importance sampling"
                entries.append(
                    {
                        "left_out": x.kind,
                        "block": x.name.split(".")[0],
                        "stratum": x.labels[unit],
                        **_effect(without, given),
                        "method": method,
                    }
                )
                places.append((which, unit, (x.name, x.labels[unit]) in model.suspects))
    doubtful = [i for i, entry in enumerate(entries) if entry["method"].startswith("unreliable")]
    doubtful.sort(key=lambda i: (not places[i][2], -abs(entries[i]["total"] - middle)))
    if not full:
        large = [i for i in doubtful if abs(entries[i]["total"] - middle) > _WORTH_A_REFIT * spread][:2]
        doubtful = list(dict.fromkeys([*(i for i in doubtful[:3] if places[i][2]), *large]))
    work = 0.0
    for done, i in enumerate(doubtful if isinstance(engine, Native) else []):
        if work > _MOST_WORK:
            break
        if progress:
            progress("Leaving each out", done / len(doubtful))
        (which, unit, _), kept = places[i], unit_weights(model)
        kept[which + 1].ravel()[model.likelihoods[which].units == unit] = 0
        starts = posterior.draws.flat[rng.integers(len(total), size=_REFIT.chains)]
        draws = nuts.sample(engine.weighted(kept), _REFIT, rng, starts=starts)
        work += draws.gradients * engine.dimension
        totals = engine.evaluate([f"value/{number}"], draws.flat, rng)[f"value/{number}"]
        entries[i] |= {**_effect(np.quantile(totals, _SHARES), given), "method": "refit"}
    return sorted(entries, key=lambda entry: -abs(entry["change"]))


def _effect(without: np.ndarray, given: np.ndarray) -> dict[str, Any]:
    """From the total's quantiles without one record, and with them all.

    A record that agrees with the rest still moves the total, by about as much as it narrows it: the variance of the
    move is the variance that the record takes away (Hausman 1978). So a week that would be unknown without its catch
    is no conflict.
    """
    without = np.nan_to_num(without)
    moved, middle = float(without[1]), given[1]
    # Each SD is taken on the log scale, and on the side towards which the record pulls.
    side = 2 if middle > moved else 0
    wide, narrow = (np.log(max(x[side], 1) / max(x[1], 1)) for x in (without, given))
    shift = np.log(max(moved, 1) / max(middle, 1))
    return {
        "total": moved,
        "change": float(moved / max(middle, 1) - 1),
        "change_in_sds": float((moved - middle) / max(np.ptp(given) / 2, 1)),
        "conflicts": bool(shift**2 > _CONFLICT**2 * (wide**2 - narrow**2)),
    }


def notices(entries: list[dict[str, Any]]) -> list[Notice]:
    carrying = [e for e in entries if e["conflicts"] and abs(e["change"]) > _CARRIES and abs(e["change_in_sds"]) > 1]
    return [
        Notice(
            "influence",
            f"The {e['left_out']} of {e['stratum']} pulls against the other records: without it the total is about "
            f"{float(format(e['total'], '.3g')):,.0f} ({e['change']:+.0%}). "
            "Check that record, and report both figures if it stands.",
        )
        for e in carrying[:3]
    ]
