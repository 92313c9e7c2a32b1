"""Slots that hold a share measured in another study, such as the loss of marks."""

from __future__ import annotations

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes
from mrlang.graph.laws import BadArgument, Distribution, beta_by_moments
from mrlang.graph.nodes import Node
from mrlang.graph.unknowns import Measured
from mrlang.language.block import Block
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.slot import Slot
from mrlang.language.statements.realise import parameter
from mrlang.syntax import tree as t

TAG_LOSS_SLOTS = {
    "tag_loss": "The share of marks that are lost: a number or a prior.",
    "tag_loss_sd": "The standard error of a measured `tag_loss`, to carry its uncertainty.",
}


def measured(slot: Slot, distribution: Distribution, text: str) -> Node:
    """Treat a slot that holds a measurement as the prior that the measurement implies."""
    assign = t.Assign(slot.place, slot.name, t.Literal(slot.place, text, None), random=True)
    prior = Measured(**vars(distribution))
    return parameter(Slot(slot.context, slot.path, slot.name, slot.place, assign, prior), "probability")


def _with_error(share: Slot, sd: Slot) -> Node:
    mean, spread = share.number(support="probability"), sd.number(support="positive")
    try:
        distribution = beta_by_moments(g.data(mean), g.data(spread**2))
    except BadArgument as problem:
        raise sd.fault(problem.cause, problem.fix) from None
    return measured(share, distribution, f"beta(mean = {mean:g}, sd = {spread:g})")


@builtin("function", name="measured")
def measured_share(_call: Call, share: Slot, sd: Slot) -> Node | None:
    """A share from another study. If its `sd` is not `none`, every method carries that uncertainty."""
    if sd and not share:
        raise sd.fault(f"`{sd.name}` is given, but not the share that it belongs to.", "Give both, or neither.")
    if sd and sd.number() != 0:
        return _with_error(share, sd)
    return g.data(share.number(support="probability")) if share else None


def tag_loss(block: Block, within: Axes) -> Node:
    loss, sd = block.slot("tag_loss"), block.slot("tag_loss_sd")
    if sd and sd.number() != 0:
        return _with_error(block.required("tag_loss"), sd)
    value = parameter(loss, "probability", within) if loss else g.node(0.0)
    if value.value is not None and (value.known == 1).any():
        raise loss.fault("if every mark is lost, none can be recaptured.", "Give a share below 1.")
    return value
