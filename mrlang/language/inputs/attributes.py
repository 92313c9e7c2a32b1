"""A column that is named like some strata may only describe its table's rows, as a batch's place of release does."""

from __future__ import annotations

from mrlang.graph.axes import Axis
from mrlang.language.context import Context
from mrlang.language.inputs.columns import NamedTable, key_columns
from mrlang.syntax import tree as t


def without_attributes(context: Context, source: NamedTable, is_observed: bool) -> list[Axis]:
    """The strata that the table may vary by. It does not vary by those that the study looks up for each of its rows."""
    strata, table, outline = context.strata(), source.table, context.outline
    if any(axis.rows_of == source.name for axis in strata):
        return strata
    # An observed table can vary by such strata too, unless a prior for each of its rows looks them up.
    lines = [d for d in outline.definitions.values() if not is_observed or (isinstance(d, t.Assign) and d.strata)]
    parts = t.expressions_in((*lines, *(() if is_observed else (*outline.observed, *outline.reports))))
    items = (item for x in parts if isinstance(x, t.Index) for item in x.items)
    looked_up = {table.find(x.name.name) for x in items if isinstance(x, t.Member) and x.owner.text == source.name}
    keys = key_columns(source, [axis for axis in strata if axis.column or not axis.rows_of]) if looked_up else {}
    for axis, column in list(keys.items()):
        others = [other for other in keys if other is not axis]
        is_possible = column in looked_up and any(other.table == source.name for other in others)
        if is_possible and len(set(zip(*(table.labels(keys[other]) for other in others)))) == len(table):
            del keys[axis]
            strata = [other for other in strata if other is not axis]
            table.facts[column] = f"one `{table.header(column)}` for each row"
    return strata
