"""How far the answer moves when one trial or stratum is left out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrlang import spill
from mrlang.analysis.holding import evaluate_compactly
from mrlang.analysis.posterior import Posterior
from mrlang.analysis.record import Variable
from mrlang.analysis.summary import row_names
from mrlang.cores import in_threads
from mrlang.engine.artifact import Native, unit_weights
from mrlang.engine.prepare import Engine
from mrlang.errors import Notice
from mrlang.graph.model import Model
from mrlang.graph.observations import Likelihood
from mrlang.graph.stated import Suspect
from mrlang.inference import importance, nuts
from mrlang.inference.nuts import Plan, Progress

REFIT = Plan(chains=2, draws=400, warmup=150, target_accept=0.85)
# A quick check refits only suspect records, and the two largest shifts of more than this many SDs.
_WORTH_A_REFIT = 0.5
# Refitting stops after this many gradients times parameters. Where one refit alone would take more, a quick check
# makes it only for a suspect, since among so many records the largest shifts are Monte Carlo error.
_MOST_WORK = 3e8
# A draw of so short a warm-up takes about this many times the gradients of a later one.
_WARMUP_COST = 4
_CARRIES = 0.2
# A record pulls against the rest if it moves the total by this many times what chance would.
_CONFLICT = 2.5
_SHARES = [0.16, 0.5, 0.84]
_MOST_WATCHED, _MOST_ENTRIES = 100, 2000
_VALUES_AT_ONCE = 1_000_000
_TINY = 1e-300


@dataclass(frozen=True)
class _Cell:
    """One row of the results."""

    name: str
    quantity: int
    position: int
    draws: np.ndarray
    quantiles: np.ndarray


@dataclass(eq=False)
class _Record:
    """One unit of one likelihood, and what leaving it out does."""

    which: int
    unit: int
    cell: _Cell
    entry: dict[str, Any]


def log_likelihood(
    model: Model, engine: Engine, posterior: Posterior, rng: np.random.Generator, cores: int | None
) -> list[Variable]:
    """By chain, draw and unit."""
    names = [f"likelihood/{i}" for i in range(len(model.joint.likelihoods))]
    outputs = evaluate_compactly(model, engine, names, posterior.draws.flat, rng, cores)
    found = []
    for x, terms in zip(model.joint.likelihoods, outputs.values()):
        units, starts = terms.reshape(len(terms), -1), np.flatnonzero(np.diff(x.units, prepend=-1))
        units = units if len(starts) == units.shape[1] else np.add.reduceat(units, starts, axis=1)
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
    cores: int | None,
) -> list[dict[str, Any]]:
    """Importance sampling first, then short refits where its weights cannot be trusted."""
    cells = _watched(model, posterior)
    if not cells or engine.dimension == 0:
        return []
    records = [
        record
        for which, (x, variable) in enumerate(zip(model.joint.likelihoods, terms))
        if x.is_removable
        for record in _by_importance(x, which, variable, cells, cores)
    ]
    doubtful = [record for record in records if record.entry["method"].startswith("unreliable")]

    def is_suspect(record: _Record) -> bool:
        return Suspect(model.joint.likelihoods[record.which].name, record.entry["stratum"]) in model.remarks.suspects

    doubtful.sort(key=lambda record: (not is_suspect(record), -abs(record.entry["change_in_sds"])))
    if not full:
        large = [record for record in doubtful if abs(record.entry["change_in_sds"]) > _WORTH_A_REFIT][:2]
        iterations = REFIT.chains * (_WARMUP_COST * REFIT.warmup + REFIT.draws)
        is_costly = iterations * posterior.draws.steps.mean() * engine.dimension > _MOST_WORK
        doubtful = list(dict.fromkeys([*filter(is_suspect, doubtful[:3]), *([] if is_costly else large)]))
    work, points = 0.0, posterior.draws.flat
    for done, record in enumerate(doubtful if isinstance(engine, Native) else []):
        if work > _MOST_WORK:
            break
        if progress:
            progress("Leaving each out", done / len(doubtful))
        kept, cell = unit_weights(model), record.cell
        kept[record.which + 1].ravel()[model.joint.likelihoods[record.which].units == record.unit] = 0
        starts = points[rng.integers(len(points), size=REFIT.chains)]
        # With no slope, this record was all that bounded some parameter. Without it there is no posterior to sample.
        if not (without_it := engine.weighted(kept)).density(starts)[1].all():
            continue
        draws = nuts.sample(without_it, replace(REFIT, cores=cores), rng, starts=starts, like=points)
        work += draws.gradients * engine.dimension
        (values,) = engine.evaluate([f"value/{cell.quantity}"], draws.flat, rng).values()
        without = np.quantile(values.reshape(len(values), -1)[:, cell.position], _SHARES)
        record.entry |= {**_effect(without, cell), "method": "refit"}
    entries = sorted((record.entry for record in records), key=lambda entry: -abs(entry["change"]))
    return entries[:_MOST_ENTRIES]


def _watched(model: Model, posterior: Posterior) -> list[_Cell]:
    """The total. A study of `observe` lines that has none is watched in its first results."""
    summary = posterior.summary
    has_lines = any(check.is_own for check in model.results.checks)
    keys = ["total"] if "total" in model.results.headline else model.results.headline if has_lines else []
    cells = []
    for number, (key, quantity) in enumerate(zip(summary.names, model.results.quantities)):
        if key in keys and not quantity.clock:
            values = summary.values[number].reshape(-1, quantity.node.size)
            for position, name in enumerate(row_names(quantity)[:_MOST_WATCHED]):
                draws = values[:, position]
                if name == "total" or (name in summary.rows and np.isfinite(draws).all() and np.ptp(draws) > 0):
                    cells.append(_Cell(name, number, position, draws, np.quantile(draws, _SHARES)))
    return cells[:_MOST_WATCHED]


def _by_importance(x: Likelihood, which: int, terms: Variable, cells: list[_Cell], cores: int | None) -> list[_Record]:
    """Each unit's effect on the result that it moves most."""
    draws = np.stack([cell.draws for cell in cells], axis=1)
    scores, table = (draws - draws.mean(0)) / (draws.std(0) + _TINY), terms.draws.reshape(len(draws), -1)
    block, size = x.name.partition(f".{x.kind}.observed")[0], max(1, _VALUES_AT_ONCE // len(draws))

    def weigh(first: int) -> list[_Record]:
        weights, ks = importance.smooth(-table[:, first : first + size].T.astype(float, order="C"))
        spill.let_go()
        moved_most, records = abs(weights @ scores).argmax(1), []
        for number, cell in enumerate(cells):
            rows = np.flatnonzero(moved_most == number).tolist()
            for row, without in zip(rows, importance.weighted_quantiles(cell.draws, weights[rows], _SHARES)):
                method = "importance sampling" if ks[row] <= importance.RELIABLE_K else "unreliable importance sampling"
                entry = {"left_out": x.kind, "block": block, "stratum": x.labels[first + row], "result": cell.name}
                records.append(_Record(which, first + row, cell, entry | _effect(without, cell) | {"method": method}))
        return records

    return [record for records in in_threads(weigh, range(0, table.shape[1], size), cores) for record in records]


def _effect(without: np.ndarray, cell: _Cell) -> dict[str, Any]:
    """From a result's quantiles without one record, and with them all.

    A record that agrees with the rest still moves the result, by about as much as it narrows it: the variance of the
    move is the variance that the record takes away (Hausman 1978). So a week that would be unknown without its catch
    is no conflict.
    """
    without, given = np.nan_to_num(without), cell.quantiles
    moved, middle = float(without[1]), given[1]
    least = 1 if cell.name == "total" else _TINY
    is_positive = cell.name == "total" or min(without[0], given[0]) > 0
    before, after = (np.log(np.maximum(x, least)) if is_positive else x for x in (given, without))
    # Each SD is taken on the side towards which the record pulls.
    side = 2 if middle > moved else 0
    wide, narrow, shift = after[side] - after[1], before[side] - before[1], after[1] - before[1]
    spread = max(np.ptp(given) / 2, least)
    return {
        "total": moved,
        "change": float((moved - middle) / max(abs(middle), least if is_positive else spread)),
        "change_in_sds": float((moved - middle) / spread),
        "conflicts": bool(shift**2 > _CONFLICT**2 * (wide**2 - narrow**2)),
    }


def notices(entries: list[dict[str, Any]]) -> list[Notice]:
    carrying = [e for e in entries if e["conflicts"] and abs(e["change"]) > _CARRIES and abs(e["change_in_sds"]) > 1]
    return [Notice("influence", _pull_in_words(entry)) for entry in carrying[:3]]


def _pull_in_words(entry: dict[str, Any]) -> str:
    record = f"`{entry['block']}` in" if entry["left_out"] == "value" else f"The {entry['left_out']} of"
    result = "the total" if entry["result"] == "total" else f"`{entry['result']}`"
    moved = f"{float(format(entry['total'], '.3g')):,.12g}"
    return (
        f"{record} {entry['stratum']} pulls against the other records: without it {result} is about {moved} "
        f"({entry['change']:+.0%}). Check that record, and report both figures if it stands."
    )
