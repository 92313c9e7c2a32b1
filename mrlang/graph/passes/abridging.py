"""Let a few animals stand for all those that have the same history and differ only in one covariate.

Their log likelihood is a smooth function of that covariate. Any set of points has a small subset, with positive
weights, over which polynomials add up as they do over the whole (Tchakaloff's theorem).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis, plain
from mrlang.graph.lives.design import Chance, Design, Rates, Records, distinct
from mrlang.graph.lives.law import ObservedAnimals, Outcomes, SharedOutcomes, log_chances_given
from mrlang.graph.lives.layout import lay_out
from mrlang.graph.lives.simulation import cohorts_of
from mrlang.graph.model import Model
from mrlang.graph.nodes import ancestors
from mrlang.graph.observations import Observation
from mrlang.graph.rewrite import nodes_in

# So many animals stand for those within so many SDs of the covariate. Even at a slope of 2 logits for an SD, that is
# exact to about one part in ten million.
_KEPT, _WIDTH = 12, 2.0
# A covariate with no more values than this sorts the animals into kinds.
_FEW_VALUES = 12
_FEWEST_ROWS, _WORTH_IT = 2000, 0.8


def abridge_histories(model: Model) -> Model:
    observed = [_abridged(x) for x in model.joint.observed]
    routes = [
        f"Of those histories, {new.values.size:,} with weights stand for all of `{new.owner}`."
        for new, old in zip(observed, model.joint.observed)
        if new is not old
    ]
    return model.with_joint(observed=observed).remarking(routes=routes)


def _abridged(x: Observation) -> Observation:
    if not isinstance(x, ObservedAnimals) or x.distinct is None or x.by_copy not in ancestors(nodes_in(x.law)):
        return x
    if x.values.size < _FEWEST_ROWS or not (found := _covariates(x.rates, x.design.roles.animal)):
        return x
    law, counts, (covariate, kinds) = x.law, x.values.known, found
    assert isinstance(law, Outcomes)
    records = x.distinct.rows(np.argsort(cohorts_of(x.distinct, x.design)[1], kind="stable"))
    if not isinstance(law, SharedOutcomes) and _forgets(x.design, x.rates):
        records, row = _releases(records)
        law, counts = replace(law, cohorts=law.cohorts[row]), counts[row]
    sizes, keys = law.sizes.known[law.cohorts], [kind[records.animal] for kind in kinds]
    keys += [counts, sizes] if isinstance(law, SharedOutcomes) else []
    weights = _weights(records, covariate[records.animal], counts, keys)
    if len(kept := np.flatnonzero(weights)) > _WORTH_IT * x.values.size:
        return x
    records, axes = records.rows(kept), (plain(len(kept)),)
    laid = lay_out(records, x.design, x.rates)
    each = g.take(log_chances_given(records, x.design, x.rates, laid), laid.merged, axes)
    law = replace(law, log_chances=each, sizes=g.data(sizes[kept], axes), cohorts=np.arange(len(kept)))
    if isinstance(law, SharedOutcomes):
        stands_for, weights = g.data(weights[kept] / counts[kept], axes), counts
        law = replace(law, decided=g.take(law.decided, kept, axes), stands_for=stands_for)
    return replace(
        x, law=law, values=g.data(weights[kept], axes), distinct=records.rows(laid.sources), by_copy=laid.by_copy
    )


def _forgets(design: Design, rates: Rates) -> bool:
    """Whether an animal that is released again is just like a new one."""
    roles = design.roles
    is_plain = design.is_conditional and len(roles.state) == len(roles.trait) == 1
    has_clock = rates.varies_by() & {roles.age, roles.since_marked, roles.since_caught, roles.marked}
    return is_plain and not has_clock and rates.recorded is rates.recovery is None


def _releases(records: Records) -> tuple[Records, np.ndarray]:
    """A history for each release, which ends at the next capture. Far more of these are alike. Then each one's row."""
    occasion = np.arange(records.seen.shape[1])
    row, start = np.nonzero(records.caught & ~(records.lost[:, None] & (occasion == records.last[:, None])))
    is_last, whole = start == records.last[row], records.rows(row)
    end = np.where(np.append(np.diff(row) == 0, False), np.roll(start, -1), records.last[row])
    is_other = whole.caught & (occasion != start[:, None]) & (occasion != end[:, None])
    return replace(whole, seen=whole.seen * ~is_other, lost=~is_last), row


def _covariates(rates: Rates, animal: Axis) -> tuple[np.ndarray, list[np.ndarray]] | None:
    """The one with many values, in SDs, and each animal's kind in the others.

    Only a slot for covariates is known to be smooth. A study's own formula might have a step.
    """
    chances = {name: x for name, x in vars(rates).items() if isinstance(x, Chance)}
    plain_chances: dict[str, Any] = {name: replace(x, covariates=()) for name, x in chances.items()}
    if animal in replace(rates, **plain_chances).varies_by():
        return None
    behind = ancestors(node for chance in chances.values() for node in chance.covariates)
    known = [x for x in behind if x.value is not None and animal in x.axes]
    wide, kinds = [], []
    for x in known:
        by_animal = np.moveaxis(x.known, x.axes.index(animal), 0).reshape(len(animal), -1)
        if (by_animal != by_animal[:, :1]).any():
            return None
        values, kind = np.unique(column := by_animal[:, 0], return_inverse=True)
        if len(values) > _FEW_VALUES:
            wide.append((column - column.mean()) / column.std())
        else:
            kinds.append(kind)
    is_one = wide and all(np.allclose(x, wide[0], rtol=0, atol=1e-9) for x in wide)
    return (wide[0], kinds) if is_one else None


def _weights(records: Records, covariate: np.ndarray, counts: np.ndarray, keys: list[np.ndarray]) -> np.ndarray:
    """The animals that each row stands for. Most get none."""
    from scipy.optimize import nnls

    bands = (covariate - covariate.min()) // _WIDTH
    alike = [*(records.seen + 1).T, records.lost, records.died, records.group, records.age, bands, *keys]
    weights, kinds = counts.copy(), distinct(alike)[1]
    for rows in np.split(np.argsort(kinds, kind="stable"), np.bincount(kinds).cumsum()[:-1]):
        if len(rows) > _KEPT:
            values = covariate[rows]
            basis = np.polynomial.chebyshev.chebvander(
                np.interp(values, (values.min(), values.max()), (-1, 1)), _KEPT - 1
            )
            fewer, error = nnls(basis.T, counts[rows] @ basis)
            if error <= 1e-10 * counts[rows].sum():
                weights[rows] = fewer
    return weights
