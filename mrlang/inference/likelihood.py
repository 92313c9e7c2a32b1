"""Maximum likelihood for any study, with a plain word on what the data do not settle."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mrlang.compiler import without_priors
from mrlang.engine.artifact import Native, unit_weights
from mrlang.engine.prepare import Engine, prepare
from mrlang.errors import Notice, error, listing, raise_all
from mrlang.graph.axes import cell_labels, cell_strata
from mrlang.graph.estimates import Scale, indexed, row
from mrlang.graph.model import Model
from mrlang.graph.stated import Quantity
from mrlang.inference import cut
from mrlang.inference.charts import charts_at
from mrlang.inference.delta import Results, results_at
from mrlang.inference.laplace import Marginal
from mrlang.inference.nuts import Progress
from mrlang.inference.summit import Summit, find_summit
from mrlang.language.loading.source import Source

# The work grows as the cube of each of these.
MOST_PARAMETERS, MOST_EFFECTS = 2000, 2500
# For differences of the gradient. Laplace's gradient is itself made of differences, and so is rougher.
_STEP, _LAPLACE_STEP = 2e-5, 5e-4
# The error of Laplace's method, in standard errors, above which there is a warning, and no trust.
_ROUGH, _TOO_ROUGH = 0.5, 1.5
# A parameter that has less than this part in a direction does not move along it.
_UNMOVED = 1e-3
# About how many points a search tries for each parameter. It serves only to show progress.
_TRIES_FOR_EACH = 6
# Torch makes each draw on its own.
_DRAWS_IN_TORCH = 1000

AT_BOUNDARY = "It is at a boundary, so it has no standard error."
UNIDENTIFIED = "The data do not identify it."
UNBOUNDED = "The likelihood keeps rising as it moves, so the data set no limit on it."
FLAT = (UNIDENTIFIED, UNBOUNDED)
_NO_VARIATION = "It is infinite, since the SD that it stands for is at its boundary of 0."
_SKEWED = "It depends on values that are summed out, in a way that has no point estimate. Use `nuts`."
_UNDEFINED = "It has no value at the maximum."


@dataclass
class Maximum:
    rows: dict[str, dict[str, Any]]
    cells: dict[str, dict[str, str]]
    names: dict[str, list[str]]  # The rows of each quantity.
    likelihood: dict[str, Any]
    notices: list[Notice]
    engine: str
    scales: dict[str, Scale] = field(default_factory=dict)
    charts: dict[str, Any] = field(default_factory=dict)


def maximise(study: Model, source: Source, stock: bool = False, progress: Progress | None = None) -> Maximum:
    """With `stock`, torch runs the Pyro program itself."""
    raise_all(study.remarks.bayesian_faults)
    cut.refuse(study, "`ml`")
    model, count = without_priors(study, source)
    if progress:
        progress("Compiling", 0.0)
    engine, notices = _engine(model, stock)
    marginal = Marginal(engine, _places(model, count, engine))
    _check_size(marginal)
    tries = itertools.count()

    def searched(fixed: np.ndarray) -> tuple[float, np.ndarray]:
        if progress and (tried := next(tries)) % _TRIES_FOR_EACH == 0:
            progress("Searching", min(0.95, tried / (_TRIES_FOR_EACH * (len(fixed) + 10))))
        return marginal.while_searching(fixed)

    with np.errstate(all="ignore"):
        step = _LAPLACE_STEP if len(marginal.random) else _STEP
        summit = find_summit(searched, len(marginal.fixed), step)
        limit = () if isinstance(engine, Native) else (_DRAWS_IN_TORCH,)
        results = results_at(summit, marginal, model, count, *limit)
        charts = charts_at(model, engine, marginal.whole(summit.top.x, marginal.mode.random)[None])
        notices += _check_laplace(summit, marginal)
    likelihood = {
        "log_likelihood": summit.top.value,
        "parameters": summit.identified,
        "aic": 2 * (summit.identified - summit.top.value),
        "random_effects": len(marginal.random),
        "converged": summit.is_converged,
    }
    name = "native" if isinstance(engine, Native) else "pyro" if stock else "torch"
    maximum = Maximum({}, {}, {}, likelihood, notices, name, charts=charts)
    _add_rows(maximum, model.results.quantities[:count], results)
    notices += [
        alarm.notice(mean) for alarm, mean in zip(model.results.alarms, results.alarms) if (mean > alarm.limit).any()
    ]
    notices += _notices(maximum, model, summit)
    return maximum


def _engine(model: Model, stock: bool) -> tuple[Engine, list[Notice]]:
    if not stock:
        return prepare(model)
    from mrlang.engine.compile import Eager

    return Eager(model, unit_weights(model)), []


def _places(model: Model, count: int, engine: Engine) -> np.ndarray:
    """Where the fixed parameters lie in the engine's vector. The quantities after `count` are their sites."""
    names = [f"value/{i}" for i in range(count, len(model.results.quantities))]
    if not names:
        cause = "this study has no fixed parameter, so there is no likelihood to maximise."
        raise error(None, cause, "Use the default method, `nuts`.")
    places = engine.evaluate(names, np.arange(float(engine.dimension))[None], np.random.default_rng(0))
    return np.concatenate([x.ravel() for x in places.values()]).astype(int)


def _check_size(marginal: Marginal) -> None:
    for size, most, noun in (
        (len(marginal.fixed), MOST_PARAMETERS, "fixed parameters"),
        (len(marginal.random), MOST_EFFECTS, "random effects"),
    ):
        if size > most:
            cause = f"this study has {size:,} {noun}, and maximum likelihood takes at most {most:,}."
            raise error(None, cause, "Use the default method, `nuts`, or fewer strata.")


def _check_laplace(summit: Summit, marginal: Marginal) -> list[Notice]:
    """Estimate how far a better integral would move the maximum, in standard errors."""
    if not len(marginal.random) or not summit.is_converged:
        return []
    # A full standard error along a weak direction would leave the neighbourhood of the top.
    shares = np.minimum(0.5, 0.5 * np.sqrt(summit.curvatures))
    steps = summit.curved * (shares / np.sqrt(summit.curvatures))[:, None]
    gains = np.array([marginal.correction(summit.top.x + step) for step in steps]) - marginal.correction(summit.top.x)
    shift = float(np.sqrt(np.nansum((gains / shares) ** 2)))
    if shift < _ROUGH:
        return []
    message = (
        "Maximum likelihood takes a shortcut over random effects (Laplace's method), which is rough here. Without it "
        f"the estimates would move by roughly {shift:.1f} standard errors. Use `nuts`, which takes none."
    )
    return [Notice("laplace", message, "unreliable" if shift > _TOO_ROUGH else "warning")]


def _add_rows(maximum: Maximum, quantities: Sequence[Quantity], results: Results) -> None:
    starts = np.cumsum([0, *(q.node.size for q in quantities)])
    for q, start in zip(quantities, starts):
        own = maximum.names[q.key_among(maximum.names)] = []
        for number, (labels, strata) in enumerate(zip(cell_labels(q.node.axes), cell_strata(q.node.axes))):
            if q.hidden is None or not q.hidden[number]:
                own.append(name := indexed(q.name, q.prefix + labels))
                known = "" if q.reasons is None else q.reasons[number]
                maximum.rows[name] = row(known) if known else _row(results, start + number, q)
                maximum.cells[name] = strata
                maximum.scales[name] = Scale(*(x[start + number].item() for x in results.scale[:3]))


def _row(results: Results, cell: int, quantity: Quantity) -> dict[str, Any]:
    if not np.isfinite(results.estimate[cell]):
        return row(_UNDEFINED)
    if results.is_unbounded[cell] and quantity.name.endswith("precision") and results.estimate[cell] > 1:
        return row(_NO_VARIATION)
    if results.is_unidentified[cell]:
        return row(UNBOUNDED if results.is_unbounded[cell] else UNIDENTIFIED)
    if results.is_skewed[cell]:
        return row(_SKEWED)
    if results.is_at_boundary[cell]:
        return row(AT_BOUNDARY, estimate=results.estimate[cell])
    return row(**{name: getattr(results, name)[cell] for name in ("estimate", "sd", "lower", "upper")})


def _are_idle(unidentified: list[str], lost: list[str], leading: list[str], summit: Summit) -> bool:
    """Whether each is a term's own parameter that is flat all alone, as the last occasion's effect on survival is."""
    are_inner = all("." in name.partition("[")[0] and name not in leading for name in lost)
    moved = (abs(summit.level) > _UNMOVED).any(axis=0).sum()
    return are_inner and lost == unidentified and moved == len(summit.level)


def _notices(maximum: Maximum, model: Model, summit: Summit) -> list[Notice]:
    def having(*reasons: str) -> list[str]:
        return [name for name, cell in maximum.rows.items() if cell.get("reason") in reasons]

    notices = []
    if not summit.is_converged:
        message = "The search did not reach a maximum of the likelihood, so these are not its estimates."
        notices.append(Notice("not-converged", f"{message} Simplify the model, or use `nuts`.", "unreliable"))
    if edges := having(AT_BOUNDARY, _NO_VARIATION):
        # Empty cells are usual in a table of shares, such as that of movement between strata.
        tables = [
            q.key for q in model.results.quantities if len(q.node.axes) > 1 and q.key not in model.results.headline
        ]
        is_usual = set(edges) <= {name for key in tables for name in maximum.names.get(key, [])}
        message = (
            f"At a boundary, such as 0 or 1, and so with no standard error: {listing(edges)}. The other standard "
            "errors take that as known, and may be too small. Pool strata, or use `nuts`."
        )
        notices.append(Notice("boundary", message, "note" if is_usual else "warning"))
    elif summit.boundaries and not having(UNBOUNDED):
        message = "A parameter that is not reported is at a boundary, so the standard errors may be too small."
        notices.append(Notice("boundary", message))
    leading = [name for key in model.results.headline for name in maximum.names.get(key, [])] or list(maximum.rows)
    lost = having(*FLAT)
    if lost and _are_idle(having(UNIDENTIFIED), lost, leading, summit):
        message = f"Nothing in the data or the results depends on {listing(lost, 6)}, so there is no estimate of it."
        notices.append(Notice("flat", message, "note"))
    elif lost:
        message = (
            f"Many values fit the data equally well, so there is no estimate of {listing(lost, 6)}. "
            "Let fewer things vary, pool strata, or use `nuts`, whose priors then fill the gap."
        )
        notices.append(Notice("flat", message, "unreliable" if set(lost) & set(leading) else "warning"))
    missing = [name for name in leading if maximum.rows[name]["sd"] is None]
    if ("total" in missing or missing == leading) and not set(lost) & set(missing):
        message = f"Maximum likelihood gives no estimate with a standard error for {listing(missing, 4)}."
        notices.append(Notice("no-estimate", f"{message} Use the default method, `nuts`.", "unreliable"))
    return notices
