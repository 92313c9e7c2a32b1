"""How far the answer moves with each prior, and across other values and models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from mrlang.analysis.fit import Options, sample_posterior
from mrlang.analysis.headline import first_row, leading_keys
from mrlang.analysis.levels import tails
from mrlang.analysis.posterior import Posterior
from mrlang.analysis.summary import draws_of
from mrlang.compiler import check
from mrlang.errors import InputError, error, suggest
from mrlang.graph.model import Model
from mrlang.inference import importance
from mrlang.inference.nuts import Progress
from mrlang.language.describe import spell
from mrlang.language.loading.source import Source

# Priors are raised to these powers (Kallioinen, Paananen, Bürkner and Vehtari 2023).
_POWERS = (0.5, 2.0)
# A change matters if it moves the median by this share of the interval's width, or the width by a quarter.
_MOVED, _WIDENED = 0.1, 0.25


def target_name(model: Model, posterior: Posterior, asked: str | None) -> str:
    rows = posterior.summary.rows
    name = asked or first_row(leading_keys(model), posterior.summary.names, rows) or ""
    if rows.get(name, {}).get("median") is None:
        raise error(None, f"the study has no estimate of `{name}`.", suggest(name, rows, "results"))
    return name


def sensitivity(
    source: Source,
    options: Options,
    vary: Mapping[str, Sequence[Any]],
    alternatives: Mapping[str, Source],
    quantity: str | None = None,
    progress: Progress | None = None,
) -> dict[str, Any]:
    """A setting that shapes a prior is halved and doubled, unless `vary` gives its values."""
    if options.method != "nuts":
        raise error(None, "sensitivity needs the full posterior.", "Use the method `nuts`.")
    model, options = check(source)[0], options.seeded()
    engine, posterior, _ = sample_posterior(model, options, progress)
    name = target_name(model, posterior, quantity)
    values, rows = draws_of(model, posterior.summary.values, name), []
    shares = sorted([0.5, *tails(options.level)])
    base = np.quantile(values, shares)

    def add(change: str, method: str, ends: Any, reliable: bool) -> None:
        width = max(base[2] - base[0], 1e-300)
        matters = abs(ends[1] - base[1]) > _MOVED * width or abs(ends[2] - ends[0] - width) > _WIDENED * width
        numbers = dict(zip(("lower", "median", "upper"), map(float, ends))) | {
            "change_in_median": float(ends[1] / (base[1] or 1) - 1)
        }
        rows.append(
            {"change": change, "method": method, **numbers, "matters": bool(matters), "reliable": bool(reliable)}
        )

    def is_reliable(fitted: Posterior) -> bool:
        return not any(notice.level == "unreliable" for notice in fitted.notices)

    add("none", "fit", base, is_reliable(posterior))
    names = [key for key in model.outputs if key.startswith("prior/")]
    for key, density in engine.evaluate(names, posterior.draws.flat, np.random.default_rng(0)).items():
        weights, ks = importance.smooth(np.outer(np.array(_POWERS) - 1, density))
        for power, ends, k in zip(_POWERS, importance.weighted_quantiles(values, weights, shares), ks):
            if np.ptp(density) > 0:
                add(
                    f"{model.joint.priors[int(key[6:])].name}: prior to the power {power:g}",
                    "power scaling",
                    ends,
                    k <= importance.RELIABLE_K,
                )
    automatic = {n: (x / 2, x * 2) for n, x in model.inputs.prior_settings.items() if n not in vary and x}
    changes = {
        f"{setting} = {spell(value)}": (replace(source, settings={**source.settings, setting: value}), setting in vary)
        for setting, choices in {**vary, **automatic}.items()
        for value in choices
    }
    for change, (other, asked) in (changes | {title: (other, True) for title, other in alternatives.items()}).items():
        try:
            changed = check(other)[0]
        except InputError:
            # Half or twice a setting need not be a valid value of it.
            if asked:
                raise
            continue
        refit = sample_posterior(changed, options, progress)[1]
        # Another model may lead with another result, which the row then names.
        theirs = target_name(changed, refit, name if name in refit.summary.rows else quantity)
        add(
            change + f" ({theirs})" * (theirs != name),
            "refit",
            np.quantile(draws_of(changed, refit.summary.values, theirs), shares),
            is_reliable(refit),
        )
    return {"format": 1, "quantity": name, "seed": options.seed, "level": options.level, "changes": rows}
