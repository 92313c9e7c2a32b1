"""Give top-level definitions their values: settings, parameters, tables and strata."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from mrlang import limits
from mrlang.errors import InputError, Place, error, faults_of, listing, suggest
from mrlang.graph.arrays import Node
from mrlang.graph.axes import Axis
from mrlang.language.context import Context
from mrlang.language.expressions.evaluate import Scope, evaluate, fill
from mrlang.language.expressions.values import plain_value
from mrlang.language.inputs import saved
from mrlang.language.inputs.columns import NamedTable, row_axis, say_strata
from mrlang.language.inputs.zeros import count_columns
from mrlang.language.loading.source import in_library
from mrlang.language.slot import Slot
from mrlang.language.statements import recurrences
from mrlang.syntax import tree as t
from mrlang.tables.labels import extend, order_labels, show
from mrlang.tables.layouts.samples import LAYOUTS
from mrlang.tables.layouts.strata import label_column
from mrlang.tables.options import OPTIONS
from mrlang.tables.read import read_table
from mrlang.tables.steps import derive
from mrlang.tables.table import Table
from mrlang.tables.vocabulary import needed_column

STRATA_OPTIONS = {
    "before": "The number of strata to add before the first, to extrapolate the start of a run.",
    "after": "The number of strata to add after the last.",
    "forecast": "The label of one more stratum, which is predicted and is no part of any total.",
    "fill": "`false` to take the labels as they are. Otherwise a missing week or day is a gap.",
}
_FEW_ROWS = 3


def define(context: Context, definition: t.Definition) -> Any:
    scope = Scope(context, definition.name)
    if isinstance(definition, t.Block):
        return context.blocks[definition.name]
    if isinstance(definition, t.Assign):
        value = recurrences.define(definition, scope)
        if isinstance(plain_value(value), float):
            context.settings[definition.name] = plain_value(value)
        return value
    if isinstance(definition, t.Setting):
        return _setting(definition, scope)
    if isinstance(definition, t.Strata):
        return _strata(definition, scope)
    assert isinstance(definition, t.Data | t.Derived)
    table = _table(definition, scope)
    if table is None:
        return None
    if saved.holds_draws(table):
        return saved.SavedFit(context, definition.name, table.keeping(table.parts))
    # A table may have been read by another check, and what this one reads from it is its own affair.
    table = table.keeping(table.parts)
    for option in definition.options if isinstance(definition, t.Data) else ():
        if option.name == "layout":
            layout = fill(option, scope)
            table = (layout.value if callable(layout.value) else LAYOUTS[layout.word(*LAYOUTS)])(table)
    return NamedTable(definition.name, table)


def _setting(setting: t.Setting, scope: Scope) -> Any:
    if setting.value is None:
        fix = f"Give it with --set {setting.name}=VALUE, or in `use model({setting.name} = ...)`."
        raise error(setting.place.file.removeprefix("library:"), f"the setting `{setting.name}` has no value.", fix)
    value = evaluate(setting.value, scope)
    scope.context.settings[setting.name] = (
        plain_value(value) if not isinstance(plain_value(value), Node) else setting.value.text
    )
    return value


def _given(context: Context, name: str) -> Any:
    """What was handed over for a table. A file under a name that study and model both use is the study's."""
    tables, aliases = context.source.tables, context.outline.aliases
    files = {aliases.get(key, key): given for key, given in tables.items() if not isinstance(given, Table)}
    return tables[name] if isinstance(tables.get(name), Table) else files.get(name)


def _table(definition: t.Data | t.Derived, scope: Scope) -> Table | None:
    context, name = scope.context, definition.name
    given = _given(context, name)
    if isinstance(given, Table):
        return given
    if given is not None:
        is_path = isinstance(given, str | Path)
        if not is_path and not hasattr(given, "columns"):
            raise error(
                f"table `{name}`", f"a {type(given).__name__} is not a table.", "Give a file's path or a DataFrame."
            )
        return _read(Path(given) if is_path else given, str(given) if is_path else f"table `{name}`", definition, scope)
    if isinstance(definition, t.Derived):
        return derive(definition, lambda found: _lookup(found, context), lambda: context.outline.definitions)
    if definition.value is None:
        where = context.source.file.removeprefix("library:") if in_library(definition.place) else definition.place
        raise error(
            where, f"the table `{name}` has no file.", f"Give one after the model's name, or with --data {name}=FILE."
        )
    slot = fill(t.Assign(definition.place, "", definition.value), scope, name)
    if isinstance(slot.value, str):
        path = context.outline.open(context.source, Path(definition.value.place.file).parent / slot.value, slot.place)
        return _read(path, str(path), definition, scope, slot.place)
    return slot.value.table if isinstance(slot.value, saved.SavedFit) else slot.table().table if slot else None


def _lookup(name: t.Name, context: Context) -> object:
    if not isinstance(context.outline.definitions[name.name], t.Data | t.Derived | t.Setting | t.Assign):
        raise KeyError(name.name)
    value = context.get(name.name)
    return value.table if isinstance(value, NamedTable) else plain_value(value)


def _read(source: Any, name: str, definition: t.Data | t.Derived, scope: Scope, place: Place | None = None) -> Table:
    context = scope.context
    if saved.is_saved_fit(source):
        return saved.read_draws(source, definition.name, context)
    files = [d.name for d in context.outline.definitions.values() if _is_file(d, context)]
    if len(files) < 2:
        return read_table(source, name, _options(definition, scope), place)
    try:
        return read_table(source, name, _options(definition, scope), place, shared=list(context.source.read))
    except InputError as problem:
        # The sheet or the header row of one file is not that of the others.
        for_this = f"--read {definition.name}."
        raise InputError([replace(f, fix=f.fix.replace("--read ", for_this)) for f in faults_of(problem)]) from None


def _is_file(definition: t.Definition, context: Context) -> bool:
    is_named = isinstance(definition, t.Data) and isinstance(getattr(definition.value, "value", None), str)
    return is_named or (isinstance(definition, t.Data | t.Derived) and _given(context, definition.name) is not None)


def _options(definition: t.Data | t.Derived, scope: Scope) -> dict[str, Any]:
    """The table's own options, then those given for every table, then those given as `TABLE.option`."""
    context = scope.context
    pairs: list[tuple[str, Any, Any]] = [
        (f"{a.owner}.{a.name}" if a.owner else a.name, plain_value(evaluate(a.value, scope)), a.place)
        for a in (definition.options if isinstance(definition, t.Data) else ())
        if a.owner or a.name != "layout"
    ]
    tables = set(context.names(t.Data, t.Derived)) - {"column"}
    given = [(*name.partition("."), value) for name, value in context.source.read.items()]
    pairs += [(a + dot + b, value, "--read") for a, dot, b, value in given if not (dot and a in tables)]
    pairs += [(b, value, "--read") for a, dot, b, value in given if dot and a in tables and a == definition.name]
    options: dict[str, Any] = {"columns": {}}
    for name, value, place in pairs:
        if name.startswith("column."):
            # The command line splits a value at its commas, and a header may hold one.
            header = ", ".join(map(show, value)) if isinstance(value, list) else show(value)
            options["columns"][name.removeprefix("column.")] = header
        elif name in OPTIONS and name != "columns":
            options[name] = value
        else:
            known = [*(option for option in OPTIONS if option != "columns"), "column.NAME"]
            raise error(place, f"`{name}` is not an option for reading a table.", suggest(name, known, "options"))
    return options


def _strata(definition: t.Strata, scope: Scope) -> Axis:
    context, expression = scope.context, definition.value
    options = {name: Slot(context, "", name, definition.place) for name in STRATA_OPTIONS}
    for option in definition.options:
        if option.name not in options:
            raise error(
                option.place, f"strata have no option `{option.name}`.", suggest(option.name, options, "options")
            )
        options[option.name] = fill(option, scope)
    is_of_rows = (
        isinstance(expression, t.Call) and expression.function.name == "rows" and len(expression.arguments) == 1
    )
    if isinstance(expression, t.Call) and is_of_rows:
        expression = expression.arguments[0].value
    source = evaluate(expression.owner if isinstance(expression, t.Member) else expression, scope)
    if isinstance(expression, t.Member) and not isinstance(source, NamedTable):
        source = evaluate(expression, scope)
    if isinstance(source, NamedTable):
        table, column = source.table, ""
        if not len(table):
            raise error(table.name, "this table has no rows left.", "Check its `where` conditions.")
        own = None if in_library(expression.place) else expression.place
        if is_of_rows and not isinstance(expression, t.Member):
            context.tables[source.name] = table
            return row_axis(definition.name, source)
        if isinstance(expression, t.Member):
            column = needed_column(table, expression.name.name, own)
        else:
            others = [name for name in context.names(t.Strata) if name != definition.name]
            column = label_column(table, definition.name, [found for name in others if (found := table.find(name))])
        context.tables[source.name] = table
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
    are_zeros = isinstance(source, NamedTable) and 0 in count_columns(context, source.name).values()
    if not are_zeros and (gaps := [label for label in labels if label not in given]):
        message = f"{table.name} has no row for {column} {listing(map(show, gaps))}: taken as unknown."
        if len(gaps) > len(given) > _FEW_ROWS:
            message += f" That is {len(gaps):,} of {len(labels):,} strata. If each row covers a longer period, "
            message += "label the rows with week numbers, or with evenly spaced dates."
        context.notice("gap", message, "warning" if len(gaps) > len(given) > _FEW_ROWS else "note")
    say_strata(table, column, labels, ordered)
    labels = extend(
        labels, *(options[name].whole(0, most=limits.STRATA // 4) for name in ("before", "after")), column=column
    )
    forecast = options["forecast"]
    labels += (show(plain_value(forecast.value)),) * bool(forecast)
    return Axis(
        definition.name,
        labels,
        ordered,
        column,
        bool(forecast),
        source.name if is_of_rows and isinstance(source, NamedTable) else "",
        source.name if isinstance(source, NamedTable) else "",
    )
