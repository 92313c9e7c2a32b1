"""Terms with a few coefficients of their own: intercepts, slopes, polynomials and factors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axis, union
from mrlang.graph.stated import Quantity
from mrlang.graph.terms import Fixed, Terms
from mrlang.graph.unknowns import Parameter
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.expressions.labels import LabelColumn
from mrlang.language.expressions.numbering import as_covariate
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import parameter, realise

_DEFAULT = "~ normal(mean = 0, sd = 10)"
_SLOPE_SD = 10.0
# Chains start with effects about this far apart, on the link scale, for each SD of a covariate.
_START_APART = 0.3


@builtin("term", optional="value")
def intercept(call: Call, value: Slot) -> Terms:
    """One level for all strata. Default: `value ~ normal(mean = 0, sd = 10)`."""
    slot = replace(value or call.default(f"value {_DEFAULT}"), path=call.path)
    level = realise(slot, (), "real")
    call.context.parameters.append(Quantity(call.path, level.value))
    return Terms((Fixed(level.value, level=level.hintable if isinstance(level.hintable, Parameter) else None),))


def covariate(slot: Slot) -> Node:
    x = slot.node()
    if x.value is not None:
        fix = "A covariate needs a number in every stratum."
        if slot.context.origin_of(slot.place) == "study" and not slot.text.startswith("["):
            fix += f" To give the blanks its mean, write `coalesce({slot.text}, mean({slot.text}))`."
        slot.require(x, ~np.isfinite(x.known), "this covariate is {}", fix)
        if np.ptp(x.known) == 0:
            raise slot.fault("this covariate has the same value in every stratum.", "Leave it out of the model.")
    return slot.check_support(x, "real")


@builtin("term", optional="slope by centred")
def linear(call: Call, x: Slot, *, slope: Slot, by: Slot, centred: Slot) -> Terms:
    """A slope on a covariate, or on each of a list, measured from its mean unless `centred = false`. With `by`, each
    of those strata has its own slope. The default prior on a slope is normal, with mean 0 and an SD of 10 for one SD of
    its covariate, so that units make no difference."""
    parts = []
    for item in x.items():
        value = covariate(replace(item, value=as_covariate(item, False)) if centred.flag(True) else item)
        step, spread = 1.0, 1.0
        name = value.origins[0].column if len(value.origins) == 1 else getattr(item.value, "name", "slope")
        if value.value is not None:
            spread = value.known.std()
            step = _START_APART / spread
            value = value - g.data(value.known.mean()) if centred.flag(True) else value
        prior = slope or call.default(f"slope ~ normal(mean = 0, sd = {_SLOPE_SD / spread:.3g})")
        path = call.context.unique(f"{call.scope.path}.{name}")
        call.context.slopes[path] = name
        drawn = realise(replace(prior, path=path, strata=by.axes()), None, "real", default=(), step=step)
        if prior.is_random:
            call.context.parameters.append(Quantity(path, drawn.value))
        single = drawn.hintable if isinstance(drawn.hintable, Parameter) and not drawn.value.axes else None
        parts.append(Fixed(drawn.value * value, slope=(single, value) if single and value.value is not None else None))
    return Terms(tuple(parts))


@builtin("term", optional="coefficients")
def polynomial(call: Call, x: Slot, degree: Slot, *, coefficients: Slot) -> Terms:
    """A polynomial in a covariate or in strata, with no constant. Its parts are orthogonal, each with SD 1. Default:
    `coefficients ~ normal(mean = 0, sd = 10)`."""
    x = replace(x, value=as_covariate(x, any_step=True))
    x.known()
    value = covariate(x)
    count = degree.whole(least=1, most=min(10, len(np.unique(value.known)) - 1))
    scaled = (value.known.ravel() - value.known.mean()) / value.known.std()
    basis, triangle = np.linalg.qr(np.vander(scaled, count + 1, increasing=True))
    powers = Axis("degree", tuple(range(1, count + 1)))
    design = g.data(
        (basis * np.sign(np.diag(triangle)))[:, 1:] * np.sqrt(value.size),
        (*value.axes, powers),
        value.origins,
        ("polynomial", (value,)),
    )
    slot = replace(coefficients or call.default(f"coefficients {_DEFAULT}"), path=call.path, strata=(powers,))
    effect = g.total(design * parameter(slot, step=_START_APART), value.axes)
    return Terms((Fixed(effect),))


@builtin("term", optional="effect", labelled="groups")
def factor(call: Call, *groups: Slot, effect: Slot) -> Terms:
    """A separate effect for each of some strata, or each value of a column. The first is 0, so use it with
    `intercept()`. Default: `effect ~ normal(mean = 0, sd = 10)`."""
    if len(groups) == 1 and isinstance(groups[0].value, LabelColumn):
        names = groups[0].value.levels
        x = covariate(replace(groups[0], value=groups[0].value.positions(names)))
        levels, level, cells, free = (names,), x.known, x.axes, ()
    elif len(groups) == 1 and isinstance(groups[0].value, Node):
        x = groups[0].known()
        values, level = np.unique(covariate(groups[0]).known, return_inverse=True)
        levels, cells, free = (Axis("level", tuple(f"{v:g}" for v in values)),), x.axes, ()
    else:
        levels = cells = free = union(group.axes() for group in groups)  # type: ignore[assignment]
        level = g.positions(levels, cells)
    slot = replace(effect or call.default(f"effect {_DEFAULT}"), path=call.path, strata=levels)
    drawn = realise(slot, levels, "real").value
    effects = drawn * g.data(np.arange(drawn.size) > 0, levels)
    call.context.parameters.append(Quantity(call.path, effects))
    return Terms((Fixed(g.take(effects, level, cells), free),))
