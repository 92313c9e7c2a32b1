"""The lines that start with `report`, and which results come first."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.errors import InputError, error
from mrlang.graph.cells import Blanks
from mrlang.graph.model import Quantity
from mrlang.language.context import Context
from mrlang.language.evaluate import Scope, fill
from mrlang.language.lookup import Category
from mrlang.syntax import tree as t

# Of the parameters of a study that reports nothing and names none.
_MOST_LEADING = 10


def add(context: Context, quantities: list[Quantity]) -> None:
    model = context.model
    model.quantities += [q for q in quantities if q.key not in {known.key for known in model.quantities}]
    model.headline += [q.key for q in quantities]


def _known(context: Context) -> list[Quantity]:
    return [*context.model.quantities, *context.parameters]


def add_report(context: Context, item: t.Assign) -> None:
    try:
        slot = fill(replace(item, random=False), Scope(context, item.name or "report"), "report")
    except InputError:
        # A term's own parameter, such as `screw.efficiency.flow`, is no expression, but is a result by that name.
        name = item.value.text if isinstance(item.value, t.Member) and not item.name else None
        if not (named := [q for q in _known(context) if q.name == name]):
            raise
        context.model.headline.append(named[0].key)
        return
    if isinstance(slot.value, list) and all(isinstance(q, Quantity) for q in slot.value):
        add(context, [replace(q, name=item.name or q.name) for q in slot.value])
        return
    x = slot.value.indicators if isinstance(slot.value, Category) else slot.node()
    known = _known(context)
    if item.name in {q.name for q in known}:
        raise error(item.place, f"`{item.name}` is already the name of a result.", "Choose another.")
    if same := [q for q in known if q.node is x and not item.name]:
        context.model.headline.append(same[0].key)
    elif item.name or isinstance(item.value, t.Name | t.Member):
        # A cell that looks back before the first stratum has no value at all.
        missing = Blanks(in_data=False)(x).ravel()
        details = {"hidden": missing, "reasons": np.full(x.size, "")} if missing.any() else {}
        add(context, [Quantity(item.name or item.value.text, x, **details)])  # type: ignore[arg-type]
    else:
        raise slot.fault("this result has no name.", f"Write `report name = {slot.text[:40]}`.")


def lead_with_total(context: Context) -> None:
    """The total comes first, unless the study reports a table, such as abundance by year, and does not ask for it."""
    model = context.model
    sizes = {q.key: q.node.size for q in reversed(model.quantities) if not q.clock}
    if "total" in sizes and ("total" in model.headline or all(sizes.get(key, 1) == 1 for key in model.headline)):
        model.headline.insert(0, "total")
    if not model.headline and context.outline.observed:
        keys = [q.key for q in model.quantities]
        model.headline = [key for key in keys if key in context.outline.definitions] or keys[:_MOST_LEADING]
