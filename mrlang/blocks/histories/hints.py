"""Where the tallies put survival and capture, roughly. This only speeds the sampler."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.blocks.histories.rates import HasRates
from mrlang.graph import arrays as g
from mrlang.graph.axes import shape
from mrlang.graph.hints import HALF, Hint, binomial_hint
from mrlang.graph.lives.fixed import fixed_cells
from mrlang.graph.lives.tallies import Tallied
from mrlang.graph.nodes import Map, Node, Spread, ancestors
from mrlang.graph.rewrite import nodes_in
from mrlang.graph.stated import Hinted
from mrlang.graph.terms import Fixed
from mrlang.graph.unknowns import Effects, Parameter

# A hint keeps survival within these, where its logit is of some use.
_USUAL_SURVIVAL = (0.05, 0.9)
# About how much precision one animal gives to the logit of a rate.
_WORTH = 0.5


def hints_from(block: HasRates, tallied: Tallied) -> Iterator[Hinted]:
    if block.is_open and np.isin(fixed_cells(block.stated_capture), (0, 1)).all():
        # Survival is then told by deaths, which the tallies of captures do not show.
        return iter(())
    placed = dict(_from_tallies(block, tallied)) if block.period is None and block.code is None else {}
    counts = {"capture": np.nan_to_num(tallied.counts.caught), "survival": tallied.counts.recaptured_later}
    for name, count in counts.items():
        for x in ancestors(nodes_in(getattr(tallied.rates, name))):
            if isinstance(x, Effects) and x not in placed and _has_own_level(x):
                placed[x] = _as_sharp_as(x, g.data(_WORTH * count, tallied.axes), block)
    return (Hinted(unknown, hint) for unknown, hint in placed.items())


def _as_sharp_as(effects: Effects, weight: Node, block: HasRates) -> Hint:
    """It says how sharply the data fix each cell, and nothing of where."""
    if (period := block.period) in effects.axes and block.axes[0] not in effects.axes:
        weight = weight * g.data(np.eye(len(period))[block.periods], (block.axes[0], period))
    shared = tuple(axis for axis in effects.axes if axis in weight.axes)
    each = g.total(weight, shared) * (np.prod(shape(shared)) / effects.size)
    level = g.add_up(part.value for part in effects.statement if isinstance(part, Fixed))
    return Hint(g.spread(level, effects.axes), g.spread(each, effects.axes))


def _from_tallies(block: HasRates, tallied: Tallied) -> Iterator[tuple[Node, Hint]]:
    is_marked_and_closed = not block.is_open and tallied.counts.released.any()
    for name, hint in (_open(tallied) if block.is_open else {"capture": _closed(tallied)}).items():
        unknown = _on_logit_scale(getattr(block, f"stated_{name}"))
        if unknown is None or not set(unknown.axes) <= set(tallied.axes):
            continue
        if isinstance(unknown, Effects):
            is_unsure = tallied.rates.capture.effects or is_marked_and_closed
            yield unknown, _of_contrasts(unknown, hint) if is_unsure and _has_own_level(unknown) else hint
        # A prior on survival may be for another length of time, and a closed study's hints all rest on one total.
        elif not (tallied.rates.span is not None if name == "survival" else is_marked_and_closed):
            yield unknown, hint


def _on_logit_scale(x: Node) -> Node | None:
    """The unknown of which this is the inverse logit, or a power of that."""
    if isinstance(x, Spread) or (isinstance(x, Map) and x.function == "pow"):
        return _on_logit_scale(x.args[0])
    if not (isinstance(x, Map) and x.function == "sigmoid"):
        return None
    inner = x.args[0]
    if isinstance(inner, Map) and inner.function == "add" and inner.args[1].value is not None:
        inner = inner.args[0]
    is_linked = isinstance(inner, Effects) or (isinstance(inner, Parameter) and inner.statement.link == "logit")
    return inner if is_linked else None


def _has_own_level(effects: Effects) -> bool:
    """An intercept or a slope is placed by the hint, which therefore cannot follow it."""
    return not any(part.level or part.slope for part in effects.statement if isinstance(part, Fixed))


def _of_contrasts(effects: Effects, hint: Hint) -> Hint:
    """Tallies say how the occasions differ, but not the level of a typical animal if animals differ too."""
    fixed = [part for part in effects.statement if isinstance(part, Fixed)]
    offset = Hint(g.spread(hint.centre - g.add_up(part.value for part in fixed), hint.weight.axes), hint.weight)
    return Hint(hint.centre - offset.on(()).centre, hint.weight)


def _open(tallied: Tallied) -> dict[str, Hint]:
    """From the closed-form estimates."""
    c, when = tallied.counts, tallied.when
    alive = c.marked + c.missed
    later, now = (c.recaptured_later + HALF) / (c.released + 1), (c.marked + HALF) / (alive + 1)
    own_capture = now * later / (1 - now + now * later)
    capture = np.where(when(1, -1), own_capture, np.median(own_capture))
    seen = np.where(when(0, -1), capture + (1 - capture) * later, capture)
    survival = np.clip(later / seen.ravel()[tallied.next_cell], *_USUAL_SURVIVAL)
    tries = (c.released * later * when(0, -1), alive * later * when(1, -1))
    rates = zip(("survival", "capture"), (survival, capture), tries)
    return {name: binomial_hint(rate * count, count, tallied.axes) for name, rate, count in rates}


def _closed(tallied: Tallied) -> Hint:
    """From each catch's share of a rough total, or else from how the catches fall."""
    c = tallied.counts
    is_taken, catch, added = ~np.isnan(c.caught), np.nan_to_num(c.caught), c.released - c.marked
    if not added.any():
        left = catch[:, ::-1].cumsum(1)[:, ::-1]
        return binomial_hint(catch / 2 * is_taken, (left / 2 + catch[:, -1:]) * is_taken, tallied.axes)
    schnabel = (catch * (added.cumsum(1) - added)).sum(1, keepdims=True) / (c.marked.sum(1, keepdims=True) + 1)
    total = np.maximum(schnabel, (catch - c.marked).sum(1, keepdims=True))
    return binomial_hint(catch, total * is_taken, tallied.axes)
