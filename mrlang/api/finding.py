"""Find the library's models that can read a table, by giving it to each of them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from mrlang.compiler import as_read
from mrlang.errors import Fault, InputError, faults_of, raise_all
from mrlang.language.loading.assemble import assemble
from mrlang.language.loading.source import LIBRARY, Source, description, library_models, models_in_order
from mrlang.syntax import tree as t
from mrlang.tables.formats.opened import keeping_workbooks
from mrlang.tables.table import Table


@dataclass(frozen=True)
class Attempt:
    """What one model made of the table. One that `needs` more could not be tried in full, so `reads` is None."""

    model: str
    purpose: str
    reads: bool | None
    left_out: tuple[str, ...] = ()
    needs: tuple[str, ...] = ()
    reason: str | None = None


def try_models(tables: Mapping[str, Any], read: Mapping[str, Any], settings: Mapping[str, Any]) -> list[Attempt]:
    """An attempt for each model. Those that read the table come first, led by those that use the most of it."""
    given = Source("", "", dict(tables), dict(settings), dict(read))
    with keeping_workbooks():
        tried = [_attempt(name, given) for name in models_in_order()]
    if not any(attempt.reads for attempt, _ in tried):
        # A file that is missing, or that no model can open, is the same fault for all.
        refusals = [faults for _, faults in tried if faults]
        raise_all([fault for fault in refusals[0] if all(fault in faults for faults in refusals)])
    return sorted((x for x, _ in tried), key=lambda x: ([True, None, False].index(x.reads), len(x.left_out)))


def _attempt(name: str, given: Source) -> tuple[Attempt, Sequence[Fault]]:
    source = replace(given, text=library_models()[name], file=f"{LIBRARY}{name}.mr")
    try:
        return Attempt(name, description(name), True, left_out=_left_out(as_read(source))), ()
    except InputError as problem:
        faults = faults_of(problem)
    # What a model was not given is a fault of the model's own file. Any other lies in the table.
    in_table = [x for x in faults if not (isinstance(x.where, str) and x.where.endswith(".mr"))]
    if not in_table and (needs := _lacking(source)):
        return Attempt(name, description(name), None, needs=needs), ()
    first = in_table[0] if in_table else replace(faults[0], where=None)
    reason = f"{first.where}: {first.cause}" if isinstance(first.where, str) else first.cause
    return Attempt(name, description(name), False, reason=reason), in_table or faults


def _left_out(tables: Mapping[str, Table]) -> tuple[str, ...]:
    entries = [entry for table in tables.values() for account in table.accounts for entry in account.columns]
    used = {entry.header for entry in entries if entry.used}
    return tuple(dict.fromkeys(entry.header for entry in entries if entry.header not in used))


def _lacking(source: Source) -> tuple[str, ...]:
    definitions = assemble(source).definitions.values()
    unset = [d.name for d in definitions if isinstance(d, t.Data | t.Setting) and d.value is None]
    return tuple(name for name in unset if name not in source.tables)
