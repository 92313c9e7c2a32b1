"""Give each continuous unknown a site, in coordinates where its posterior is near a standard normal."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from mrlang.graph import arrays as g
from mrlang.graph.bounds import between
from mrlang.graph.hints import Hint
from mrlang.graph.laws import Beta, Distribution, Normal
from mrlang.graph.laws.base import exceeds
from mrlang.graph.laws.placed import FoldedNormal, SqueezedBeta, folded_in
from mrlang.graph.laws.truncation import log_mass
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.passes.effects import Sum, add_terms, sparse_cells, standardise, standardise_later
from mrlang.graph.passes.spreads import near, wide_errors, wide_spreads
from mrlang.graph.rewrite import Rewriter, nodes_in
from mrlang.graph.terms import Fixed
from mrlang.graph.unknowns import Completed, Coverage, Effects, Parameter

# Other terms loosen the level of a sum, so a hint places the level but gives it only this much precision.
_LEVEL_WEIGHT = 4.0
# The same for a slope, for each SD of its covariate.
_SLOPE_WEIGHT = 100.0
# A beta is this wide when one weight is under about a quarter.
_WIDE_LOGIT = 2.01


def choose_coordinates(model: Model, use_hints: bool = True) -> Model:
    """Without hints, each site is the unknown itself on its unconstrained scale, but for a constant shift and scale."""
    hints: dict[Node, Hint] = (
        {x: near(x, 1.0) for x in wide_spreads(model)} | wide_errors(model) | dict(model.joint.hints)
        if use_hints
        else {}
    )
    words = [hint.words for hint in hints.values() if hint.words]
    for x, hint in list(hints.items()):
        if isinstance(x, Effects):
            hints |= _coefficient_hints(x, hint.on(x.axes))
    fitted = ancestors(x.site for x in model.joint.likelihoods)
    placing = _Placing(hints, use_hints, {x.args[0] for x in fitted if isinstance(x, Completed)})
    model = model.with_joint(hints={}).rewritten(placing)
    integrated = (total.integrated for total in placing.sums.values() if total.integrated)
    words += [f"The coefficients of {name} are integrated out and drawn back." for name in integrated]
    return model.remarking(geometry=words)


def _coefficient_hints(effects: Effects, hint: Hint) -> dict[Node, Hint]:
    """The level of a sum is placed by what the terms before it leave of the hint.

    So are its slopes, where the hint moves with other parameters. A catch fixes the sum of a covariate's slopes on
    abundance and on efficiency far more tightly than either, so each must follow the other.
    """
    fixed = [part for part in effects.statement if isinstance(part, Fixed)]
    if cells := sparse_cells(effects):
        seen = cells[1]
        hint = seen.hint(hint)
        fixed = [replace(x, value=seen.of(x.value), slope=x.slope and (x.slope[0], seen.of(x.slope[1]))) for x in fixed]
    found, left = {}, hint.centre
    for part in fixed:
        if part.level is not None:
            found[part.level] = Hint(Hint(left, hint.weight).on(()).centre, g.data(_LEVEL_WEIGHT))
        elif part.slope is not None and hint.centre.value is None:
            slope, covariate = part.slope
            centred = covariate - Hint(covariate, hint.weight).on(()).centre
            pull = centred * hint.weight
            estimate = g.total(pull * left) / (g.total(pull * centred) + g.SLIVER)
            found[slope] = Hint(estimate, g.data(_SLOPE_WEIGHT * covariate.known.var()))
        left = left - part.value
    return found


class _Placing(Rewriter):
    def __init__(self, hints: dict[Node, Hint], use_hints: bool, read_everywhere: set[Node]) -> None:
        super().__init__()
        self.hints, self.use_hints, self.read_everywhere = hints, use_hints, read_everywhere
        self.sums: dict[Node, Sum] = {}

    def needs(self, x: Node) -> Iterable[Node]:
        return (*x.args, *nodes_in(self.hints.get(x)))

    def make(self, x: Node) -> Node:
        if isinstance(x, Completed):
            return self.sums[x.args[0]].complete
        current, hint = super().make(x), self.done(self.hints.get(x))
        if isinstance(current, Parameter):
            return _place(current, hint, self.use_hints)
        if isinstance(current, Effects):
            if current.coverage and x in self.read_everywhere:
                present = current.coverage.present
                current = replace(current, coverage=Coverage(present, g.spread(present, current.coverage.seen.axes)))
            self.sums[x] = add_terms(current, hint, self.use_hints)
            return self.sums[x].value
        return current


def _has_long_tail(beta: Distribution) -> bool:
    """With a weight near 0, a share's logit has a tail tens of units long, and the data end it within one unit.

    Steps small enough for that end would need hundreds to cross the tail. The asinh of the logit has a short one.
    """
    return beta.low is None and beta.high is None and exceeds(g.node(beta.width), _WIDE_LOGIT)


def _near_bounds(x: Parameter, location: Node, scale: Node) -> Node:
    """A bound that is far from the posterior leaves the coordinate as it would be with none."""
    prior = x.statement
    assert isinstance(prior.law, Normal)
    law = FoldedNormal(prior.law.mean, prior.law.sd, scale, prior.low, prior.high)
    site = law.latent(f"{x.name}.z", x.axes, location=location, scale=scale, log_mass=log_mass(prior))
    value = folded_in(location + scale * site, scale, prior.low, prior.high, g.softplus)
    return g.spread(value, x.axes)


def _place(x: Parameter, hint: Hint | None, use_hints: bool) -> Node:
    distribution = x.statement
    hint = hint or (distribution.hint if use_hints else None)
    if hint:
        hint = hint.on(x.axes)
        hint = Hint(hint.centre - distribution.origin, hint.weight)
    location, scale = standardise(distribution.centre, distribution.width, hint)
    if distribution.is_soft:
        return _near_bounds(x, location, scale)
    if scale.value is not None:
        scale = g.minimum(scale, x.step)
    elif not use_hints:
        location, scale = g.node(0.0), g.node(1.0)
    elif hint is None and isinstance(distribution.law, Normal) and distribution.low is distribution.high is None:
        location, scale = standardise_later(f"{x.name}.z", x.axes, location, scale)
    if use_hints and isinstance(law := distribution.law, Beta) and _has_long_tail(distribution):
        site = SqueezedBeta(law.a, law.b, location, scale).latent(f"{x.name}.z", x.axes)
        return g.spread(location + scale * (g.exp(site) - g.exp(-site)) / 2.0, x.axes)
    bounds = {end: at for end, at in (("low", distribution.low), ("high", distribution.high)) if at is not None}
    if distribution.whole and not distribution.is_constant:
        # The mass that the bounds leave then moves with the parameters.
        bounds["log_mass"] = log_mass(distribution)
    site = distribution.law.latent(f"{x.name}.z", x.axes, **bounds, location=location, scale=scale)
    free = g.spread(location + scale * site, x.axes)
    return g.spread(between(free, distribution.low, distribution.high, g.exp, g.sigmoid), x.axes)
