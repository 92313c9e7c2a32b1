"""The world that a plan is for: values of a study's unknowns, which any design of it can be simulated from.

Unknowns are carried by name from a fit to the study as another design states it, and so no design needs a fit of the
pilot data. What the user assumes takes their place, and whatever hangs on an assumed value is drawn afresh.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special, stats

from mrlang import compiler
from mrlang.analysis.fit import Options, sample_posterior
from mrlang.engine.artifact import unit_weights
from mrlang.errors import Notice, error, listing
from mrlang.graph import arrays as g
from mrlang.graph.choice import Choice
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.rewrite import Substitution, nodes_in
from mrlang.graph.stated import Quantity
from mrlang.graph.unknowns import Completed, Count, Effects, Enumerated, Parameter, Unknown
from mrlang.inference.nuts import Plan, Progress

# The kind of node, its name, and its place among those that share both. A result's kind is `RESULT`.
Key = tuple[str, str, int]
RESULT = "Result"
TOTALS = ("total_with_marked", "total")
_PILOT = Plan(chains=2, draws=500, warmup=300)
# In choosing a typical draw, a result counts as much as this many unknowns.
_WEIGHT_OF_RESULTS = 10
_NEARLY_ALL = 0.99


@dataclass(frozen=True)
class Truth:
    values: Mapping[Key, np.ndarray] = field(default_factory=dict)
    total: float | None = None  # The pilot's.

    def scaled(self, model: Model, ratios: Mapping[str, float]) -> Truth:
        """These parameters change in proportion, but a chance stays below 1."""
        values = dict(self.values)
        for key, x in named_nodes(model, False).items():
            if isinstance(x, Parameter) and x.name in ratios and key in values:
                law = replace(x.statement, origin=0.0)
                natural = law.value_of(g.data(values[key], x.axes)) * ratios[x.name]
                values[key] = law.on_law_scale(
                    g.minimum(natural, _NEARLY_ALL) if law.link == "logit" else natural
                ).known
        return replace(self, values=values)

    def with_total(self, total: float) -> Truth:
        """Every number of animals changes in proportion."""
        ratio = total / (self.total or total)
        counts = {key: np.round(x * ratio) for key, x in self.values.items() if is_of_animals(key)}
        return replace(self, values={**self.values, **counts})


def is_of_animals(key: Key) -> bool:
    return key[0] in (Count.__name__, Enumerated.__name__) or (key[0] == RESULT and key[1] in ("abundance", *TOTALS))


def named_nodes(model: Model, with_results: bool) -> dict[Key, Node]:
    """Its unknowns. With its results too, a law that reads `total` finds the same one however that was worked out."""
    roots = nodes_in([model.joint.observed, model.results.quantities, model.results.writers])
    found: dict[Key, Node] = {}
    taken = Counter[tuple[str, str]]()
    for x in (x for x in ancestors(roots) if isinstance(x, Unknown)):
        found[type(x).__name__, x.name, taken[type(x).__name__, x.name]] = x
        taken[type(x).__name__, x.name] += 1
    if with_results:
        read = set(ancestors(x for y in model.joint.observed if y.line for x in y.line.law.inputs))
        results = (q for q in model.results.quantities if q.key in model.results.headline and q.node.value is None)
        found |= {(RESULT, q.key, 0): q.node for q in results if q.node in read and not isinstance(q.node, Unknown)}
    return found


def total_of(model: Model, names: Sequence[str] = TOTALS) -> Node | None:
    found = (q.node for name in names for q in model.results.quantities if q.key == name and not q.node.axes)
    return next(found, None)


def carried(pilot: Model, assumed: Model) -> set[Key]:
    """Those of the pilot's that the assumed values leave as they were."""
    before, after = named_nodes(pilot, True), named_nodes(assumed, True)
    changed = {x for key, x in before.items() if key not in after and key[0] != RESULT}
    for x in ancestors(before.values()):
        if changed.intersection(x.args):
            changed.add(x)
    return {key for key, x in before.items() if key in after and x not in changed}


def needed(model: Model, roots: Sequence[Node], available: Collection[Key]) -> set[Key]:
    """The nearest that are available, on each way down from the roots."""
    found: set[Key] = set()
    for with_results in (False, True):
        keys = {x: key for key, x in named_nodes(model, with_results).items() if key in available}
        reached = ancestors(roots, lambda x, keys=keys: () if x in keys else x.args)  # type: ignore[misc]
        found |= {keys[x] for x in reached if x in keys}
    return found


def from_pilot(
    pilot: Model, keys: Collection[Key], target: str, count: int, seed: int, progress: Progress | None
) -> tuple[list[Truth], list[Notice]]:
    """The draws of a fit that are nearest its middle. Its mean would not do, being smoother than any real season."""
    nodes, keys = named_nodes(pilot, True), sorted(keys)
    results = [q.node for q in pilot.results.quantities if q.key == target.partition("[")[0]][:1]
    results += [total] if (total := total_of(pilot, ["total"])) else []
    asked = [*(_as_carried(nodes[key]) for key in keys), *results]
    model = compiler.giving(pilot, [Quantity(f"truth{i}", x) for i, x in enumerate(asked)])
    posterior = sample_posterior(model, Options(seed=seed, draws=_PILOT.draws), progress, _PILOT)[1]
    draws = [np.asarray(x, float).reshape(-1, *node.shape) for x, node in zip(posterior.summary.values, asked)]
    ranks = stats.rankdata([np.nan_to_num(x).reshape(len(x), -1).mean(1) for x in draws], axis=1)
    weights = np.where(np.arange(len(asked)) < len(keys), 1, _WEIGHT_OF_RESULTS)
    typical = np.argsort(weights @ special.ndtri((ranks - 0.5) / ranks.shape[1]) ** 2, kind="stable")[:count]
    truths = [
        Truth({key: x[i] for key, x in zip(keys, draws)}, float(draws[-1][i]) if total else None) for i in typical
    ]
    return truths, _doubts(posterior.diagnostics["max_rhat"])


def _doubts(r_hat: float | None) -> list[Notice]:
    message = "The fit to the table has not settled, so the plan may be for the wrong values. Run `fit` to see why."
    return [Notice("mixing", message, "unreliable")] if (r_hat or 1) > 1.3 else []


def _origin(x: Node) -> g.Operand:
    """A parameter is measured from the middle of its prior, which may move with the data."""
    return x.statement.origin if isinstance(x, Parameter) else 0.0


def _as_carried(x: Node) -> Node:
    return Completed(x.axes, (x,)) if isinstance(x, Effects) and x.coverage else g.spread(x + _origin(x), x.axes)


def simulate(
    model: Model, truth: Truth, with_results: bool, roots: Sequence[Node], count: int, rng: np.random.Generator
) -> list[np.ndarray]:
    """So many draws of each root, given the truth."""
    from mrlang.engine.eager import Eager

    nodes = named_nodes(model, with_results)
    held = {x: _stretched(truth.values[key], x) for key, x in nodes.items() if _fits(truth.values.get(key), x)}
    reached = ancestors(roots, lambda x: () if x in held else x.args)
    held |= {x: held[x.args[0]] for x in reached if isinstance(x, Completed) and x.args[0] in held}
    _refuse_vague(model, [x for x in reached if x not in held])
    held |= {x: draw for x in reached if x not in held and (draw := _drawn(x))}
    asked = [Quantity(f"root{i}", x) for i, x in enumerate(Substitution(held)(list(roots)))]
    ready = compiler.giving(model.with_joint(observed=(), priors=(), demands=(), hints={}), asked)
    names = [f"value/{i}" for i in range(len(roots))]
    return list(Eager(ready, unit_weights(ready)).from_priors(count, names, rng).values())


def _fits(values: np.ndarray | None, x: Node) -> bool:
    return values is not None and np.ndim(values) == len(x.axes)


def _stretched(values: np.ndarray, x: Node) -> Node:
    """The inverse of `_as_carried`. Strata that a design adds repeat the others in turn."""
    for along, size in enumerate(x.shape):
        values = np.take(values, np.arange(size), along, mode="wrap")
    return g.spread(g.data(values, x.axes) - _origin(x), x.axes)


def _drawn(x: Node) -> Node | None:
    if isinstance(x, Count):
        return x.statement.law.draw(x.axes)
    return x.statement.draw(x.axes) if isinstance(x, Enumerated | Choice) else None


def _refuse_vague(model: Model, drawn: Iterable[Node]) -> None:
    names = {x.name for x in drawn if isinstance(x, Unknown)}
    if vague := [prior.name for prior in model.joint.priors if prior.vague and prior.name in names]:
        cause = f"these priors are improper or too vague to draw from: {listing(dict.fromkeys(vague))}."
        raise error(None, cause, "Assume a value for each, with --value NAME=NUMBER.")
