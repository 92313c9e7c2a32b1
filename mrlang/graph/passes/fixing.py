"""Take the priors off a model's fixed parameters, so that what is left is its likelihood and its random effects.

A parameter is fixed if its prior's arguments are all known. It becomes a site with no density, on the link scale of its
natural support. Every other unknown stays as it was stated.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, plain
from mrlang.graph.bounds import between
from mrlang.graph.laws import Flat, NegativeBinomial, Poisson, Reciprocal
from mrlang.graph.laws.continuous import Uniform, normal
from mrlang.graph.laws.stated import Stated
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.passes.effects import expand
from mrlang.graph.passes.spreads import usual_value, wide_spreads
from mrlang.graph.passes.supports import natural_supports
from mrlang.graph.rewrite import Rewriter, nodes_in
from mrlang.graph.stated import Quantity
from mrlang.graph.terms import Fixed, Noise, Smooth
from mrlang.graph.unknowns import Count, Effects, Enumerated, Measured, Parameter, PoissonMixture, Thinned

_ONTO = {
    "real": g.node,
    "positive": g.exp,
    "probability": g.sigmoid,
    "correlation": lambda free: 2.0 * g.sigmoid(free) - 1.0,
}
_TO_LINK = {None: g.node, "log": g.log, "logit": g.logit}
# A search starts no further out than this on a log or logit scale, unless the data say so.
_FURTHEST_START = {"positive": 12.0, "probability": 2.0, "correlation": 1.0}
# A parameter that can be any number is measured in this share of its prior's width, or of its centre.
_UNIT = 0.1
# An SD that holds a coefficient at 0.
_PINNED = 1e-8


def free_fixed_parameters(model: Model) -> tuple[Model, list[Quantity]]:
    """Also returns the sites of the fixed parameters, each under its parameter's name."""
    freeing = _Freeing(model)
    alarms = [
        x for x in model.results.alarms if not x.is_of_prior and freeing.unbounded.isdisjoint(ancestors([x.node]))
    ]
    return model.with_joint(hints={}, priors=()).with_results(alarms=alarms).rewritten(freeing), freeing.sites


def is_fixed(x: Parameter) -> bool:
    """A flat prior between bounds that other parameters set, one value to each pair, says only where it can lie."""
    prior = x.statement
    is_range = isinstance(prior.law, Flat | Uniform) and x.size == max((end.size for end in prior.inputs), default=1)
    return prior.is_constant or is_range


def _is_fixed_count(x: Node) -> bool:
    law = (x.statement.marginal or x.statement.law) if isinstance(x, Count) else getattr(x, "statement", None)
    law = law.distribution.law if isinstance(law, Stated) else law
    is_prior = isinstance(law, Flat | Reciprocal | Poisson | NegativeBinomial)
    return is_prior and all(argument.value is not None for argument in nodes_in(law))


class _Freeing(Rewriter):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self.support_of = natural_supports(model.joint.demands)
        self.sites: list[Quantity] = []
        # Where the data suggest that each unknown lies, on its link scale.
        self.guesses: dict[Node, Node] = {
            x: g.node(0.0) for x in wide_spreads(model) if self.support_of(x) == "positive"
        }
        for x, hint in model.joint.hints.items():
            levels = [p.level for p in x.statement if isinstance(p, Fixed)] if isinstance(x, Effects) else [x]
            for level in filter(None, levels):
                if (centre := hint.on(x.axes).on(level.axes).centre).value is not None:
                    self.guesses[level] = centre
        # A count that is only ever caught from needs no bound, once its prior has gone.
        stated = ancestors(nodes_in([model.joint.observed, model.results.quantities]))
        others = set(
            ancestors(nodes_in([x.fitted_law for x in model.joint.observed if not isinstance(x.law, Thinned)]))
        )
        self.unbounded = {x for x in stated if isinstance(x, Enumerated) and _is_fixed_count(x) and x not in others}

    def make(self, x: Node) -> Node:
        current = super().make(x)
        if isinstance(x, Parameter) and isinstance(current, Parameter) and is_fixed(x):
            return self._parameter(current, x)
        if isinstance(current, Count | Enumerated) and _is_fixed_count(x):
            return self._count(current, x)
        if isinstance(current, Effects):
            parts = [
                self._curve(part) if isinstance(part, Smooth) else [self._term(part)] for part in current.statement
            ]
            return replace(current, statement=tuple(part for several in parts for part in several))
        return current

    def _site(self, name: str, axes: Axes, start: g.Operand, unit: g.Operand = 1.0) -> Node:
        site = Flat().latent(f"{name}.z", axes)
        self.sites.append(Quantity(name, site))
        return g.spread(start + unit * site, axes)

    def _parameter(self, x: Parameter, stated: Parameter) -> Node:
        prior = x.statement
        if isinstance(prior, Measured):
            self.sites.append(Quantity(x.name, prior.law.latent(f"{x.name}.z", x.axes)))
            return self.sites[-1].node
        if not prior.is_constant:
            return self._between_others(x)
        support = self.support_of(stated)
        usual = g.spread(usual_value(prior), x.axes).known
        start, unit = usual, np.full(x.shape, x.step)
        if support != "real":
            with np.errstate(all="ignore"):
                shares = (usual + 1) / 2 if support == "correlation" else usual
                start = np.log(usual) if support == "positive" else np.log(shares / (1 - shares))
            start = np.clip(np.nan_to_num(start), -_FURTHEST_START[support], _FURTHEST_START[support])
        elif x.step == 1 and not prior.law.is_improper:
            width = prior.width if prior.low is None or prior.high is None else prior.high - prior.low
            unit = np.maximum(1.0, _UNIT * np.maximum(abs(usual), g.spread(width, x.axes).known))
        start_at = self.guesses.get(stated, g.data(start, x.axes))
        value = _ONTO[support](self._site(x.name, x.axes, start_at, g.data(unit, x.axes)))
        return g.spread(_TO_LINK[prior.link](value) - prior.origin, x.axes)

    def _between_others(self, x: Parameter) -> Node:
        """Only the bounds that other parameters set stay, such as a variance above a mean."""
        low, high = (
            end if end is not None and end.value is None else None for end in (x.statement.low, x.statement.high)
        )
        free = self._site(x.name, x.axes, 0.0)
        if low is None and not x.statement.link and x.statement.bounds[0] >= 0:
            low = g.node(0.0)
        # A value that is already a log needs no second exponential to carry it far from its bound.
        gap = g.softplus if x.statement.link else g.exp
        return g.spread(between(free, low, high, gap, g.sigmoid), x.axes)

    def _term(self, term: Fixed | Noise) -> Fixed | Noise:
        if not (isinstance(term, Noise) and term.is_prior):
            return term
        x = Parameter(term.axes, name=term.name, statement=normal(g.node(0.0), term.sd))
        return Fixed(self._parameter(x, x))

    def _curve(self, curve: Smooth) -> list[Fixed | Noise | Smooth]:
        """A spline's level and slope are fixed, and its bends are random."""
        basis, starts = curve.basis, curve.basis.starts
        if starts is None:
            return [curve]
        band, each = basis.innovations, (plain(len(starts)),)
        rows = band.axes[:1]
        level = self._site(f"{curve.name}.level", each, 0.0)
        slope = self._site(f"{curve.name}.slope", each, 0.0, len(starts) / band.shape[0])
        firsts = g.pool(level, starts, rows) + g.pool(level + slope, starts + 1, rows)
        diagonal = g.take(band, np.arange(band.shape[0]) * band.shape[1], rows)
        line = expand(basis, g.band_routine("solve", band, firsts * diagonal), curve.axes)
        is_start = g.data(np.isin(np.arange(band.shape[0]), [starts, starts + 1]), rows)
        pinned = g.where(is_start, g.data(np.eye(1, band.shape[1]) / _PINNED, band.axes[1:]), band)
        return [Fixed(line), replace(curve, basis=replace(basis, innovations=g.spread(pinned, band.axes)))]

    def _count(self, x: Count | Enumerated, stated: Node) -> Node:
        """A count is Poisson about a mean of its own in each cell, which is the fixed parameter."""
        if isinstance(x, Count) and x.statement.mean.value is None:
            # The prior is a negative binomial, whose gamma has just been freed.
            return replace(x, statement=replace(x.statement, marginal=None))
        if isinstance(x, Count):
            guess = g.spread(x.statement.mean, x.axes)
            log_mean = self._site(x.name, x.axes, g.log(g.maximum(guess, 1.0)))
            mean = g.exp(log_mean) * g.apply("lt", 0.0, guess)
            return replace(x, statement=PoissonMixture(Poisson(log_mean), mean))
        guess = np.minimum(2.0 * x.least + 1, (x.least + x.range_without_prior.high) / 2)
        log_mean = self._site(x.name, x.axes, g.data(np.log(guess), x.axes))
        if stated in self.unbounded:
            return Count(x.axes, name=x.name, statement=PoissonMixture(Poisson(log_mean), g.exp(log_mean)))
        return replace(x, statement=Poisson(log_mean), range=x.range_without_prior)
