"""Give top-level definitions their values: settings, parameters, tables and strata."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from mrlang import limits
from mrlang.errors import error, listing, suggest
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axis
from mrlang.graph.values import plain_value
from mrlang.language.columns import NamedTable
from mrlang.language.context import Context
from mrlang.language.evaluate import Scope, define_value, evaluate, fill
from mrlang.language.slot import Slot
from mrlang.language.source import in_library
from mrlang.syntax import tree as t
from mrlang.tables.labels import extend, order_labels, show
from mrlang.tables.read import OPTIONS, read_table
from mrlang.tables.steps import derive
from mrlang.tables.table import Table

STRATA_OPTIONS = {
    "before": "The number of strata to add before the first, to extrapolate the start of a run.",
    "after": "The number of strata to add after the last.",
    "forecast": "The label of one more stratum, which is predicted and is no part of any total.",
    "fill": "`false` to take the labels as they are. Otherwise a missing week or day is a gap.",
}
# These hold counts, so none of them labels the strata, even if it comes first.
_COUNTS = re.compile(r"released|recaptured|unmarked|caught|(un)?clipped|marked|removed|examined|lag\d+|x\d+|n1|m2|u2.*")
_TIMES = ("date", "week", "day", "stratum", "time", "occasion", "year")


def define(context: Context, definition: t.Definition) -> Any:
    scope = Scope(context, definition.name)
    if isinstance(definition, t.Block):
        return context.blocks[definition.name]
    if isinstance(definition, t.Assign):
        value = define_value(fill(definition, scope))
        if isinstance(plain_value(value), float):
            context.model.settings[definition.name] = plain_value(value)
        return value
    if isinstance(definition, t.Setting):
        return _setting(definition, scope)
    if isinstance(definition, t.Strata):
        return _strata(definition, scope)
    assert isinstance(definition, t.Data | t.Derived)
    table = _table(definition, scope)
    return None if table is None else NamedTable(definition.name, table)


def _setting(setting: t.Setting, scope: Scope) -> Any:
    if setting.value is None:
        fix = f"Give it with --set {setting.name}=VALUE, or in `use model({setting.name} = ...)`."
        raise error(setting.place.file.removeprefix("library:"), f"the setting `{setting.name}` has no value.", fix)
    value = evaluate(setting.value, scope)
    scope.context.model.settings[setting.name] = (
        plain_value(value) if not isinstance(plain_value(value), Node) else setting.value.text
    )
    return value


def _table(definition: t.Data | t.Derived, scope: Scope) -> Table | None:
    context, name = scope.context, definition.name
    given = context.source.tables.get(name)
    if isinstance(given, Table):
        return given
    if given is not None:
        options = _options(definition, scope) if isinstance(definition, t.Data) else {}
        is_path = isinstance(given, str | Path)
        if not is_path and not hasattr(given, "columns"):
            raise error(
                f"table `{name}`", f"a {type(given).__name__} is not a table.", "Give a file's path or a DataFrame."
            )
        return read_table(Path(given) if is_path else given, str(given) if is_path else f"table `{name}`", options)
    if isinstance(definition, t.Derived):
        return derive(definition, lambda found: _lookup(found, context), lambda: context.outline.definitions)
    if definition.value is None:
        where = context.source.file.removeprefix("library:") if in_library(definition.place) else definition.place
        raise error(
            where, f"the table `{name}` has no file.", f"Give one after the model's name, or with --data {name}=FILE."
        )
    slot = fill(t.Assign(definition.place, "", definition.value), scope, name)
    if isinstance(slot.value, str):
        path = Path(definition.value.place.file).parent / slot.value
        return read_table(path, str(path), _options(definition, scope), slot.place)
    return slot.table().table if slot else None


def _lookup(name: t.Name, context: Context) -> object:
    if not isinstance(context.outline.definitions[name.name], t.Data | t.Derived | t.Setting | t.Assign):
        raise KeyError(name.name)
    value = context.get(name.name)
    return value.table if isinstance(value, NamedTable) else plain_value(value)


def _options(definition: t.Data, scope: Scope) -> dict[str, Any]:
    options: dict[str, Any] = {"columns": {}}
    pairs: list[tuple[str, Any, Any]] = [
        (f"{a.owner}.{a.name}" if a.owner else a.name, plain_value(evaluate(a.value, scope)), a.place)
        for a in definition.options
    ]
    pairs += [(name, value, "--read") for name, value in scope.context.source.read.items()]
    for name, value, place in pairs:
        if name.startswith("column."):
            options["columns"][name.removeprefix("column.")] = value if isinstance(value, str) else show(value)
        elif name in OPTIONS and name != "columns":
            options[name] = value
        else:
            known = [*(option for option in OPTIONS if option != "columns"), "column.NAME"]
            raise error(place, f"`{name}` is not an option for reading a table.", suggest(name, known, "options"))
    return options


def _label_column(table: Table) -> str:
    if not _COUNTS.fullmatch(table.columns[0]):
        return table.columns[0]
    if found := next(filter(None, map(table.find, _TIMES)), None):
        return found
    raise error(table.name, "no column labels the strata.", "Put the week, date or year in the first column.")


def _strata(definition: t.Strata, scope: Scope) -> Axis:
    context, expression = scope.context, definition.value
    options = {name: Slot(context, "", name, definition.place) for name in STRATA_OPTIONS}
    for option in definition.options:
        if option.name not in options:
            raise error(
                option.place, f"strata have no option `{option.name}`.", suggest(option.name, options, "options")
            )
        options[option.name] = fill(option, scope)
    source = evaluate(expression.owner if isinstance(expression, t.Member) else expression, scope)
    if isinstance(source, NamedTable):
        table, column = source.table, ""
        if not len(table):
            raise error(table.name, "this table has no rows left.", "Check its `where` conditions.")
        own = None if in_library(expression.place) else expression.place
        column = table.require(expression.name.name, own) if isinstance(expression, t.Member) else _label_column(table)
        context.model.tables[source.name] = table
    elif (
        isinstance(source, list)
        and source
        and all(isinstance(x, float | str) or hasattr(x, "year") for x in plain_value(source))
    ):
        table, column = Table.of(f"strata `{definition.name}`", {definition.name: plain_value(source)}), definition.name
        if len(set(plain_value(source))) < len(source):
            raise error(expression.place, "a label is listed twice.", "List each once.")
    else:
        fix = 'Write `table.column`, or a list such as `["wild", "hatchery"]`.'
        raise error(expression.place, "strata come from a column or a list of labels.", fix)
    labels, ordered = order_labels(table, column, fill=options["fill"].flag(not isinstance(source, list)))
    given = set(table.labels(column))
    if gaps := [label for label in labels if label not in given]:
        context.notice(
            "gap", f"{table.name} has no row for {column} {listing(map(show, gaps))}: taken as unknown.", "note"
        )
    labels = extend(
        labels, *(options[name].whole(0, most=limits.STRATA // 4) for name in ("before", "after")), column=column
    )
    forecast = options["forecast"]
    labels += (show(plain_value(forecast.value)),) * bool(forecast)
    return Axis(definition.name, labels, ordered, column, bool(forecast))
