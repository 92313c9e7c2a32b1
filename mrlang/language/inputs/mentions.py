"""What a study's own lines mention: its names, and the numbers that bear on how its tables are read."""

from __future__ import annotations

from collections.abc import Iterator

from mrlang.language.context import Context
from mrlang.language.loading.source import in_library
from mrlang.syntax import tree as t
from mrlang.tables.names import normalise

_NEAR = 0.09  # `flow > 900` deals with 9999, and `flow > 50` is about floods.


def _own(context: Context) -> Iterator[t.Operation]:
    outline = context.outline
    for x in t.expressions_in((*outline.definitions.values(), *outline.observed, *outline.reports)):
        if isinstance(x, t.Operation) and not in_library(x.place):
            yield x


def is_spoken_of(context: Context, line: t.Assign, block: t.Block | None = None) -> bool:
    """Whether another line of its file names it, if only in a branch of `choose` that these data do not take."""
    outline = context.outline
    model = (
        *(x for x in outline.definitions.values() if not isinstance(x, t.Derived)),
        *outline.observed,
        *outline.reports,
    )
    members = [x for x in t.expressions_in(model) if isinstance(x, t.Member)]
    names = {x for x in t.expressions_in(block or model) if isinstance(x, t.Name)} - {x.name for x in members}
    names |= {x.name for x in members if block and x.owner.text == block.name}
    return any(x.name == line.name and x.place.file == line.place.file for x in names - {*t.expressions_in(line)})


def _numbers(x: t.Expression, context: Context) -> list[float]:
    """Those that it writes out, or that it names as a setting."""
    if isinstance(x, t.List):
        return [number for item in x.items for number in _numbers(item, context)]
    if isinstance(x, t.Operation) and x.operator == "negative":
        return [-number for number in _numbers(x.operands[0], context)]
    value = context.settings.get(x.name) if isinstance(x, t.Name) else getattr(x, "value", None)
    return [value] if isinstance(value, float) else []


def tests_for(context: Context, code: float) -> bool:
    """Whether the study sets a code apart, as `choose(flow == -999, none, flow)` and `flow < 0` do."""
    for operation in _own(context):
        numbers = [number for operand in operation.operands for number in _numbers(operand, context)]
        if operation.operator in ("==", "!=", "in") and code in numbers:
            return True
        if operation.operator in ("<", "<=", ">", ">=") and any(
            code <= number <= 0 or 0 < _NEAR * code <= number <= code for number in numbers
        ):
            return True
    return False


def division_by_100(context: Context, column: str) -> t.Operation | None:
    """Where the study takes a column from a percentage to a share."""
    for operation in _own(context):
        left, right = operation.operands[0], _numbers(operation.operands[-1], context)
        is_column = isinstance(left, t.Member) and normalise(left.name.name) == column
        if is_column and (operation.operator, right) in (("/", [100]), ("*", [0.01])):
            return operation
    return None
