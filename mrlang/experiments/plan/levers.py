"""What a study can vary. Blocks declare their own field work, and that of `observe` lines follows from their laws."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import inflection
import numpy as np

from mrlang.errors import error
from mrlang.graph.axes import Axis
from mrlang.graph.laws.categories import Allocation
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.observations import Line
from mrlang.graph.stated import FieldWork
from mrlang.graph.unknowns import Parameter, Unknown
from mrlang.language.inputs.columns import Origin, key_column, label_positions
from mrlang.language.loading.assemble import assemble
from mrlang.language.loading.source import Source
from mrlang.tables.labels import show
from mrlang.tables.names import trap_count
from mrlang.tables.table import Table

Tables = dict[str, Table]
FISH = ("marked", "sample_size")
# The arguments of a law that say how many animals were handled. So does one that is its upper bound.
_SIZES = ("trials", "marked", "examined")
_WORDS = {"marked": "fish marked", "sample_size": "fish in the sample"}
_DECLARED = re.compile(r"^# Plan: *(\w+) *= *(\w+)\.(\w+), *by +([\w.]*\w)", re.M)
_MOST_TIMES_STRATA = 10
UNCHANGED = FieldWork("design", 1, "the present one, since this study has no field work to vary", 1, most=1)


@dataclass(frozen=True)
class Lever(FieldWork):
    """Field work that is changed in the study's tables, or through a parameter, and not by a block."""

    change: Callable[[Tables, float], None] | None = None  # Given the ratio of the new size to the present one.
    parameter: str = ""  # It is in proportion to this, as the fish marked are to the chance of catching one.
    column: str = ""


def lines_of(model: Model) -> list[Line]:
    return [observation.line for observation in model.joint.observed if observation.line]


def levers_of(model: Model, source: Source) -> list[FieldWork]:
    """Those of fish come first. Several may have one name, and then change together."""
    declared, lines = list(_declared(model, source)), lines_of(model)
    taken = {lever.name for lever in declared}
    columns = [x for x in _of_columns(lines) if x.name not in taken or not _is_outcome(x.column, lines)]
    found = [*declared, *model.plain.field_work, *(x for x in columns if x.name in FISH), *_of_strata(lines, model)]
    found += [x for x in columns if x.name not in FISH]
    if not any(lever.name == "sample_size" for lever in found):
        found = [replace(x, name="sample_size") if x.name == "rows" else x for x in found]
    if model.plain.outlook:
        # The earlier years of a forecast are over, and the fish that came in them are no crew's choice.
        found = [lever for lever in found if lever.name == "marked"]
    return sorted(found or [UNCHANGED], key=lambda lever: (*FISH, lever.name).index(lever.name))


def _declared(model: Model, source: Source) -> Iterator[Lever]:
    """From lines such as `# Plan: marked = counts.marked, by marked_share`. A column that the model reads is scaled."""
    inputs = [x for line in lines_of(model) for x in line.law.inputs]
    parameters = {x.name for x in ancestors(inputs) if isinstance(x, Parameter)}
    stated = [x for text in {source.file: source.text, **source.imports}.values() for x in _DECLARED.findall(text)]
    for name, table, column, parameter in stated:
        if not (found := model.inputs.tables.get(table)) or parameter not in assemble(source).definitions:
            cause = f"a `# Plan:` line names `{table}` and `{parameter}`, and the model lacks one of them."
            raise error(source.file, cause, "Name a table that the model uses, and a parameter.")
        size = float(np.nansum(found.numbers(column := found.require(column))))
        if size and parameter in parameters:
            lever = Lever(name, size, _WORDS.get(name, name), size, is_within_total=name in FISH, parameter=parameter)
            change = partial(_scale_whole, table, found, column)
            yield replace(lever, change=change, column=column) if column in found.measured else lever


def _scale_whole(name: str, table: Table, column: str, tables: Tables, ratio: float) -> None:
    """Rounding keeps the sum, and so the few that lie in many cells."""
    counts = (table := tables.get(name, table)).numbers(column)
    tables[name] = table.with_numbers(column, np.diff(np.round(np.nancumsum(counts) * ratio), prepend=0) + 0 * counts)


def _key(origin: Origin) -> tuple[str, str]:
    return origin.keyed.source.name, origin.column


def _read_by(*nodes: Node) -> dict[tuple[str, str], Origin]:
    """The columns that these are worked out from. A prior that looks at the data is no part of the design."""
    found = ancestors(nodes, lambda x: () if isinstance(x, Unknown) else x.args)
    return {_key(origin): origin for x in found for origin in x.origins}


def _is_outcome(column: str, lines: Sequence[Line]) -> bool:
    return any(origin.column == column for line in lines for origin in line.values.origins)


def feeds_another(line: Line, lines: Sequence[Line]) -> bool:
    """Whether its values are in the law of another line, as the survivors of one trial are the fish of the next."""
    others = (x for other in lines if other is not line for x in other.law.inputs)
    return bool(_read_by(line.values).keys() & _read_by(*others).keys())


def _of_columns(lines: Sequence[Line]) -> Iterator[Lever]:
    outcomes = _read_by(*(line.values for line in lines))
    columns: dict[tuple[str, str], tuple[Origin, str]] = {}
    for line in lines:
        law = line.law.law
        for argument, x in law.parameters.items():
            is_size = (argument in _SIZES or x is line.law.high) and x.value is not None and len(x.origins) == 1
            for key, origin in _read_by(x).items():
                is_marked = (is_size and argument == "marked") or trap_count(origin.column) == "released"
                role = "marked" if is_marked else "sample_size" if is_size else ""
                # What shares are worked out from describes the cells, and is no amount of work.
                is_work = bool(role) or not isinstance(law, Allocation)
                if is_work and key not in outcomes and not columns.get(key, (None, ""))[1]:
                    columns[key] = origin, role
        if isinstance(law, Allocation) and law.trials is None and len(line.values.origins) == 1:
            columns[_key(line.values.origins[0])] = line.values.origins[0], "sample_size"
    names: set[str] = set()
    for key, (origin, role) in columns.items():
        values = origin.table.numbers(origin.column)
        if (values < 0).any() or not (used := values[values > 0]).size:
            continue
        name = role if role and role not in names else origin.column
        names.add(name)
        is_whole = bool(role) or bool((used % 1 == 0).all())
        size = used.sum() if key in outcomes else used.mean()
        each = " in each row" * (len(used) > 1 and key not in outcomes)
        words = f"{_WORDS.get(name, name.replace('_', ' '))}{each}" + f" (`{origin.column}`)" * (name != origin.column)
        own = [line for line in lines if origin in line.values.origins]
        yield Lever(
            *(name, float(size), words, float(used.sum())),
            least=1 if is_whole else 0,
            is_whole=is_whole,
            is_within_total=bool(role),
            change=partial(scale_samples, own) if key in outcomes else partial(_scale, origin, is_whole, lines),
            column=origin.column,
        )


def _scale(origin: Origin, is_whole: bool, lines: Sequence[Line], tables: Tables, ratio: float) -> None:
    scaled = origin.table.numbers(origin.column) * ratio
    _put(tables, origin, np.where(scaled > 0, np.maximum(scaled.round(), 1), scaled) if is_whole else scaled)
    _keep_possible(origin, lines, tables, ratio)


def _keep_possible(origin: Origin, lines: Sequence[Line], tables: Tables, ratio: float) -> None:
    """Counts that are about to be simulated must meanwhile be possible ones. Those that feed another line stay."""
    for line in (x for x in lines if x.law.law.is_discrete and _key(origin) in _read_by(*x.law.inputs)):
        for outcome in (x for x in line.values.origins if _key(x) != _key(origin)):
            is_kept = feeds_another(line, lines)
            if ratio < 1 or is_kept:
                counts = tables.get(outcome.keyed.source.name, outcome.table).numbers(outcome.column)
                _put(tables, outcome, np.floor(counts * ratio))
            if is_kept:
                _keep_possible(outcome, [other for other in lines if other is not line], tables, ratio)


def _put(tables: Tables, origin: Origin, values: np.ndarray) -> None:
    name = origin.keyed.source.name
    tables[name] = tables.get(name, origin.table).with_numbers(origin.column, values)


def scale_samples(lines: Sequence[Line], tables: Tables, ratio: float) -> None:
    """Of the lines that take their total as given."""
    for line in (x for x in lines if isinstance(x.law.law, Allocation) and x.law.law.trials is None):
        for origin in line.values.origins:
            _scale_whole(origin.keyed.source.name, origin.table, origin.column, tables, ratio)


def _of_strata(lines: Sequence[Line], model: Model) -> Iterator[Lever]:
    """Rows, places and times. Kinds, such as species, are not for a crew to choose."""
    for axis in dict.fromkeys(axis for line in lines for axis in line.values.axes):
        if len(axis) > 1 and (axis.rows_of or (axis.table and (axis.ordered or axis.is_of_places))):
            if axis.rows_of and any(axis is line.law.over or len(line.values.axes) > 1 for line in lines):
                continue
            name = "rows" if axis.rows_of else "sites" if axis.is_of_places else inflection.pluralize(axis.title)
            words = f"rows of `{axis.rows_of}`" if axis.rows_of else name.replace("_", " ")
            most = np.inf if axis.rows_of else _MOST_TIMES_STRATA * len(axis)
            change = partial(_resize, axis, model.inputs.tables, lines)
            yield Lever(name, len(axis), words, len(axis), least=2, most=most, change=change)


def _resize(axis: Axis, given: Mapping[str, Table], lines: Sequence[Line], tables: Tables, ratio: float) -> None:
    """The first strata are kept. Places and rows that are added repeat the others in turn, and times the last."""
    count = round(ratio * len(axis))
    for name, table in ({**given} | tables).items():
        if name == axis.rows_of:
            tables[name] = table.take(np.arange(count) % len(table))
        elif not axis.rows_of and (column := key_column(table, axis)):
            at = label_positions(table, column, axis)
            repeats_last = axis.ordered and not axis.is_of_places
            like = [min(i, len(axis) - 1) if repeats_last else i % len(axis) for i in range(count)]
            rows = [np.flatnonzero(at == i) for i in like]
            places = np.repeat(np.arange(count), [len(x) for x in rows])
            labels = Table.of(table.name, {column: [_label(axis, i) for i in places.tolist()]})
            table = table.take(np.concatenate(rows))
            tables[name] = table.keeping(table.parts | labels.parts)
            # Counts that are copied could be more than the trials, or lie where the law allows none.
            for line in (x for x in lines if x.law.over is axis or x.law.law.parameters.get("trials")):
                for origin in (x for x in line.values.origins if x.keyed.source.name == name):
                    _put(tables, origin, tables[name].numbers(origin.column) * (places < len(axis)))


def _label(axis: Axis, position: int) -> Any:
    labels: Sequence[Any] = axis.labels
    if position < len(labels):
        return labels[position]
    if isinstance(labels[-1], int | float | datetime.date) and labels[-1] > labels[-2]:
        return labels[-1] + (position - len(labels) + 1) * (labels[-1] - labels[-2])
    return f"{show(labels[position % len(labels)])} ({position // len(labels) + 1})"
