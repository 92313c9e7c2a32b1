"""Strata as numbers: by position, by the value of their labels, and one set beside another."""

from __future__ import annotations

import datetime

import numpy as np

from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis
from mrlang.graph.nodes import Node
from mrlang.language.slot import Slot
from mrlang.tables.labels import show

_FIRST_DAY = datetime.date(1970, 1, 1)


def position_of(axis: Axis) -> Node:
    return g.data(np.arange(1, len(axis) + 1), (axis,))


def value_of(axis: Axis) -> Node | None:
    """The labels as numbers, and dates as days since 1970. None if any is text. That of a forecast may be blank."""
    labels = list(axis.labels)
    if axis.forecast:
        labels[-1] = _forecast_label(show(labels[-1]))
    if any(isinstance(label, str) for label in labels):
        return None
    return g.data([(x - _FIRST_DAY).days if isinstance(x, datetime.date) else x for x in labels], (axis,))


def _forecast_label(text: str) -> float | datetime.date:
    for read in (float, datetime.date.fromisoformat):
        try:
            return read(text)
        except ValueError:
            continue
    return np.nan


def as_covariate(slot: Slot, any_step: bool) -> Node:
    """For a use that takes off the mean, and with `any_step` the scale. Evenly spaced labels then need not say which
    number they mean, since both give the same."""
    if isinstance(slot.value, Axis) and (labels := value_of(slot.value)) is not None:
        steps = np.diff(labels.known)
        if len(steps) and steps[0] > 0 and np.allclose(steps, steps[0] if any_step else 1):
            return position_of(slot.value)
    return slot.node()


def side_by_side(operator: str, left: Slot, right: Slot) -> tuple[Node, Node]:
    """Two sets of strata on one scale, so that they can be compared or subtracted by label."""
    a, b = left.axis(), right.axis()
    either = f"Write `position({left.text}) {operator} position({right.text})` to go by their places in order."
    first, second = value_of(a), value_of(b)
    are_dates = [isinstance(axis.labels[0], datetime.date) for axis in (a, b)]
    if first is not None and second is not None and are_dates[0] == are_dates[1]:
        steps = np.concatenate([np.diff(first.known), np.diff(second.known)])
        if operator == "-" and are_dates[0] and len(steps) and steps.min() > 1:
            cause = "these dates are over a day apart, so their difference could be in days or in strata."
            raise left.fault(cause, f"Write `value({left.text}) - value({right.text})` for days. {either}")
        # Weeks that cross New Year are not in the order of their numbers.
        if operator in ("==", "!=") or not (steps < 0).any():
            return first, second
    for inner, outer in ((b, a), (a, b)):
        places = [outer.position(label) for label in inner.labels]
        if None not in places or (operator in ("==", "!=") and any(place is not None for place in places)):
            among = g.data([0 if place is None else place + 1 for place in places], (inner,))
            return (position_of(a), among) if outer is a else (among, position_of(b))
    cause = f"the labels of `{a.name}` and of `{b.name}` are not on one scale, so `{operator}` cannot go by label."
    raise left.fault(cause, either)
