"""The lines that start with `report`, and which results come first."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrlang.errors import InputError, error
from mrlang.graph.cells import Blanks
from mrlang.graph.model import Model
from mrlang.graph.stated import Headline, Quantity, only
from mrlang.language.context import Context
from mrlang.language.expressions.evaluate import Scope, fill
from mrlang.language.expressions.lookup import Category
from mrlang.language.loading.assemble import Outline
from mrlang.syntax import tree as t
from mrlang.tables.layouts.samples import is_two_samples

# Of the parameters of a study that reports nothing and names none.
_MOST_LEADING = 10


def _lead_with(context: Context, quantities: list[Quantity]) -> None:
    known = {q.key for q in only(Quantity, context.stated)}
    context.add(*(Headline(q.key) if q.key in known else replace(q, leads=True) for q in quantities))


def _known(context: Context) -> list[Quantity]:
    return [*sorted(only(Quantity, context.stated), key=lambda q: q.rank), *context.parameters]


def add_report(context: Context, item: t.Assign) -> None:
    try:
        slot = fill(replace(item, random=False), Scope(context, item.name or "report"), "report")
    except InputError:
        # A term's own parameter, such as `screw.efficiency.flow`, is no expression, but is a result by that name.
        name = item.value.text if isinstance(item.value, t.Member) and not item.name else None
        if not (named := [q for q in _known(context) if q.name == name]):
            raise
        context.add(Headline(named[0].key))
        return
    if slot.value is None:
        return
    if isinstance(slot.value, list) and all(isinstance(q, Quantity) for q in slot.value):
        several = [replace(q, name=item.name or q.name) for q in slot.value]
        if item.name and {q.key for q in several} & {q.key for q in _known(context)}:
            raise error(item.place, f"`{item.name}` is already the name of a result.", "Choose another.")
        _lead_with(context, several)
        return
    x = slot.value.indicators if isinstance(slot.value, Category) else slot.node()
    known = _known(context)
    if item.name in {q.name for q in known}:
        raise error(item.place, f"`{item.name}` is already the name of a result.", "Choose another.")
    if same := [q for q in known if q.node is x and not item.name]:
        context.add(Headline(same[0].key))
    elif item.name or isinstance(item.value, t.Name | t.Member):
        # A cell that looks back before the first stratum has no value at all.
        missing = Blanks(in_data=False)(x).ravel()
        details = {"hidden": missing, "reasons": np.full(x.size, "")} if missing.any() else {}
        _lead_with(context, [Quantity(item.name or item.value.text, x, **details)])  # type: ignore[arg-type]
    else:
        raise slot.fault("this result has no name.", f"Write `report name = {slot.text[:40]}`.")


def lead_with_total(model: Model, outline: Outline) -> Model:
    """The total comes first, unless the study reports a table, such as abundance by year, and does not ask for it."""
    quantities, headline = model.results.quantities, list(model.results.headline)
    sizes = {q.key: q.node.size for q in reversed(quantities) if not q.clock}
    if "total" in sizes and ("total" in headline or all(sizes.get(key, 1) == 1 for key in headline)):
        headline.insert(0, "total")
        # Two samples of one population ask for all of it, and a trap for the fish that had no mark.
        if "total_with_marked" in sizes and any(map(is_two_samples, model.inputs.tables.values())):
            headline.insert(0, "total_with_marked")
    if not headline and outline.observed:
        keys = [q.key for q in quantities]
        headline = [key for key in keys if key in outline.definitions] or keys[:_MOST_LEADING]
    return model.with_results(headline=list(dict.fromkeys(headline)))
