"""Deal with the counts that cannot be summed out cell by cell from 0 to a bound: those with none, or in a recurrence.

Each takes the first way that its statement allows: a closed form, a sum that follows its mass, or the forward
recursion. Failing those, it is taken as continuous.
"""

from __future__ import annotations

import numpy as np

from mrlang.errors import Notice, error, listing
from mrlang.graph import arrays as g
from mrlang.graph.choice import Choice, sites_in
from mrlang.graph.laws import NegativeBinomial, Poisson
from mrlang.graph.laws.continuous import normal
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.passes import thinning
from mrlang.graph.passes.choices import Group, groups_of, is_cell_by_cell
from mrlang.graph.passes.enumeration import round_up
from mrlang.graph.passes.hidden_chain import sum_out_chain
from mrlang.graph.rewrite import Rewriter, Substitution, nodes_in
from mrlang.graph.stated import Alarm
from mrlang.graph.unknowns import Enumerated, Range, Step, Unknown

# A sum over a count with no bound can reach this many times the largest value that was observed. Its cost is the same.
_TIMES_LARGEST = 10_000
# Keeps the SD of a count above 0 when there is nothing to draw it from.
_LEAST_VARIANCE = 0.01
# A normal is a rough stand-in for counts that are mostly under the first of these, and a poor one under the second.
_SMALL = (5.0, 1.5)


def settle_counts(model: Model) -> Model:
    tried: set[str] = set()
    while site := next((x for x in sites_in(model.joint.observed) if not x.is_step and x.name not in tried), None):
        tried.add(site.name)
        model = thinning.thin(model, site) or thinning.with_hints(model, site)
    while True:
        stated = ancestors(nodes_in([model.joint.observed, model.results.quantities]))
        under_priors = sites_in(
            [x for x in stated if isinstance(x, Unknown) and not isinstance(x, Choice | Enumerated)]
        )
        if sites := [x for x in under_priors if _is_open(x) and _is_count(x)]:
            model = _as_continuous(model, sites, "the prior of a continuous parameter rests on it")
        elif group := next((x for x in groups_of(list(model.joint.observed)) if any(map(_is_open, x.sites))), None):
            model = _settled(model, group)
        else:
            return model


def _is_open(site: Choice) -> bool:
    return site.is_step or site.highest is None


def _is_count(site: Choice) -> bool:
    """As against a label, or a yes or no."""
    return site.distribution.name != "bernoulli" and site.distribution.law.variance is not None


def _settled(model: Model, group: Group) -> Model:
    first = next(filter(_is_open, group.sites))
    if any(x.is_step for x in group.sites):
        summed = sum_out_chain(model, group)
        if isinstance(summed, Model):
            return summed
        why = summed
    elif len(group.sites) == 1 and (windowed := _enumerated(model, group)):
        return windowed
    else:
        why = "it has no `max`, and is seen only together with other counts"
    if all(map(_is_count, group.sites)):
        return _as_continuous(model, group.sites, why)
    if first.is_step:
        fix = "Let each stratum rest only on its own past, or use a `histories` block."
        raise error(first.place, f"`{first.name}` cannot be summed out: {why}.", fix)
    cause = f"`{first.name}` is summed out value by value here, so its largest value must be known in advance."
    raise error(first.place, cause, "Give a bound, as in `poisson(mean, max = 100)`.")


def _enumerated(model: Model, group: Group) -> Model | None:
    (site,), observed = group.sites, [model.joint.observed[i] for i in group.readers]
    if not isinstance(site.statement, Poisson | NegativeBinomial):
        return None
    if not all(is_cell_by_cell(x.fitted_law.log_density(x.values), [site]) for x in observed):
        return None
    least = np.zeros(site.size)
    for sample in filter(None, thinning.readers_of(site, model).values()):
        np.maximum.at(least, sample.cells, sample.gone + sample.values.known.ravel())
    largest = round_up(max(least.max(), *(x.values.known.max() for x in observed)))
    span = Range(0, _TIMES_LARGEST * largest, f"it with a `max` on `{site.name}`")
    count = Enumerated(
        site.axes,
        name=site.name,
        statement=site.statement,
        range=span,
        range_without_prior=span,
        least=least.reshape(site.shape),
        guess=largest,
        why="it has no `max`, and no closed form",
    )
    return model.rewritten(Substitution({site: count}))


class _Relaxing(Rewriter):
    def __init__(self, names: set[str]) -> None:
        super().__init__()
        self.means: dict[str, list[Node]] = {name: [] for name in sorted(names)}

    def make(self, x: Node) -> Node:
        x = super().make(x)
        if not isinstance(x, Choice) or x.name not in self.means:
            return x
        counts, means = x.distribution, self.means[x.name]
        mean, variance = counts.law.expectation, counts.law.variance
        assert mean is not None and variance is not None
        means.append(g.spread(mean, x.axes))
        law = normal(mean, g.sqrt(g.maximum(variance, _LEAST_VARIANCE)))
        step = Step(x.axes, name=f"{x.name}[{len(means)}]", statement=law, step=np.inf)
        value = g.maximum(step, counts.low or 0.0)
        return value if counts.high is None else g.spread(g.minimum(value, counts.high), x.axes)


def _as_continuous(model: Model, sites: list[Choice], why: str) -> Model:
    relaxing = _Relaxing({x.name for x in sites})
    model = model.rewritten(relaxing)
    names = listing(f"`{name}`" for name in relaxing.means)
    alarms = [_too_small(name, g.joined(means)) for name, means in relaxing.means.items()]
    return model.with_results(alarms=[*model.results.alarms, *alarms]).remarking(
        routes=[f"Each count in {names} is taken as normal, with the same mean and variance, since {why}."],
        sentences=[
            f"We took the counts {names} as continuous, by normal distributions with the same means and variances."
        ],
    )


def _too_small(name: str, means: Node) -> Alarm:
    def notice(shares: np.ndarray) -> Notice:
        is_poor = shares[1] > 0.5
        message = (
            f"`{name}` is taken as continuous, which is rough for counts that are mostly under "
            f"{_SMALL[int(is_poor)]:g}, as these are. To have them summed exactly, give each `poisson` a low `max`, "
            "as in `poisson(mean, max = 10)`."
        )
        return Notice("rough-sum", message, "unreliable" if is_poor else "warning")

    return Alarm(g.joined([g.total(g.apply("lt", means, size)) / means.size for size in _SMALL]), 0.5, notice)
