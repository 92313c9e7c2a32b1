"""Discrete sites that a study declares, as in `present[site] ~ bernoulli(0.5)`."""

from __future__ import annotations

import numpy as np

from mrlang.errors import Notice
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, describe, union
from mrlang.graph.choice import Choice
from mrlang.graph.laws import Distribution
from mrlang.graph.laws.categories import Allocation, OneLabel
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Alarm, Quantity
from mrlang.language.expressions.lookup import Category
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import list_prior

# A site with more cells than this is a result only if the study asks for it.
_MOST_REPORTED = 200
# The posterior chance of a count at its `max`, above which the bound shapes the answer.
_AT_BOUND = 0.005


def categories(slot: Slot, distribution: Distribution, own: Axes) -> Axis:
    """The strata whose labels a categorical value takes, if that value is on the strata `own`."""
    shares = distribution.law.axes
    spare = [axis for axis in shares if axis not in own]
    if distribution.over is None and len(spare) != 1:
        cause = f"the shares vary by {describe(shares)}, so it is not plain which strata hold the labels."
        raise slot.fault(cause, "Say which, as in `categorical(shares, over = species)`.")
    over = distribution.over or spare[0]
    if over in own:
        raise slot.fault(f"this is one of `{over.name}`, so it cannot also vary by them.", "Use other strata.")
    slot.check_axes(shares, (*own, over))
    return over


def declare(slot: Slot) -> Node | Category:
    distribution: Distribution = slot.value
    law = distribution.law
    if slot.link or isinstance(law, Allocation):
        cause = f"`{distribution.name}` cannot be the prior of {'a link' if slot.link else 'an unknown'}."
        raise slot.fault(cause, "Write `name ~ bernoulli(...)`, `categorical(...)` or `poisson(...)`.")
    if isinstance(law, OneLabel):
        axes = slot.strata or ()
        over = categories(slot, distribution, axes)
        prior = law.along(axes, over)
        site = Choice(axes, name=slot.path, statement=prior, lowest=0, highest=len(over) - 1, place=slot.place)
        list_prior(slot)
        return Category(over, site)
    needs = union(x.axes for x in distribution.inputs)
    axes = needs if slot.strata is None else slot.strata
    slot.check_axes(needs, axes)
    site = Choice.of_counts(slot.path, axes, distribution, slot.place)
    list_prior(slot)
    if site.size <= _MOST_REPORTED:
        slot.context.parameters.append(Quantity(slot.path, site))
    watch_bound(slot, distribution, site, np.ones(site.shape, bool))
    return site


def watch_bound(slot: Slot, distribution: Distribution, site: Node, wanted: np.ndarray) -> None:
    high = distribution.high
    if distribution.whole is None:
        return
    if high is None:
        cause = f"`{slot.name}` has a `min`, so its largest value must be known in advance too."
        raise slot.fault(cause, f"Write `{slot.text[:-1]}, max = 100)`, with a number that it cannot reach.")

    def notice(shares: np.ndarray) -> Notice:
        bound = g.values_on(high, site.axes).flat[shares.argmax()]
        message = f"`{slot.path}` is at its bound of {bound:,.0f} with a chance of up to {shares.max():.1%}. "
        return Notice("bound", message + "Unless that is a real limit, raise its `max`.")

    slot.context.add(Alarm(g.apply("eq", site, high) * g.data(wanted, site.axes), _AT_BOUND, notice))
