"""Close the accounts of a study's tables: say back what was read, and name all that was left out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path

from mrlang.errors import Fault, Notice, listing, raise_all
from mrlang.language.context import Context
from mrlang.language.inputs.mentions import division_by_100, tests_for
from mrlang.language.loading.source import in_library
from mrlang.syntax import tree as t
from mrlang.tables.account import Account, faults_in, left_out, short_name
from mrlang.tables.leftovers import watch_flags
from mrlang.tables.names import normalise
from mrlang.tables.roles import code_in, find_code, percent_signs
from mrlang.tables.table import Table


def close_accounts(context: Context) -> list[Notice]:
    """Every notice about the tables that the model read, and then the one note that accounts for them."""
    tables = list(context.tables.values())
    accounts = list(dict.fromkeys(account for table in tables for account in table.accounts))
    if not context.source.prepared:
        _check_options_fit(accounts)
    for table in tables:
        watch_flags(table)
    percents = [fault for table in tables for fault in _percent_twice(context, table)]
    raise_all([*faults_in(accounts), *_missing_codes(context, tables, accounts), *percents])
    notices = [notice for table in tables for notice in table.notices]
    sentences = [*dict.fromkeys(_said_back(table) for table in _with_news(context)), *left_out(accounts)]
    sentences += _other_files(context, " ".join(sentences))
    return [*notices, Notice("read", " ".join(sentences), "note")] if sentences else notices


def _other_files(context: Context, said: str) -> list[str]:
    """The files that the study read which are not named yet, or which lie outside its own folder."""
    folder = Path(context.source.file).parent.resolve()
    others = [
        file
        for file in dict.fromkeys(context.outline.opened)
        if not re.search(rf" {re.escape(short_name(file))}(:| and )", said)
        or not Path(file).resolve().is_relative_to(folder)
    ]
    return [f"The study read {listing(others, len(others))}."] if others else []


def _with_news(context: Context) -> Iterator[Table]:
    """A table that only has the counts of a file that is already summed up has nothing to add, and nor has one that
    the library's steps make of such a file, or one of several that a function makes."""
    summed_up: set[Account] = set()
    for name, table in ((name, table) for name, table in context.tables.items() if table.facts):
        own, made = {account for account in table.accounts if account.said}, context.outline.definitions.get(name)
        is_part = isinstance(made, t.Data) and isinstance(made.value, t.Member)
        if is_part or (own and isinstance(made, t.Derived) and in_library(made.place)):
            continue
        if not (own and own <= summed_up and set(table.facts) <= table.measured):
            yield table
        summed_up |= own
    # A file may be summed up though no table has strata or counts to say back, as with detections along a river.
    named = {table.name for table in context.tables.values() if table.facts}
    for table in sorted(context.tables.values(), key=lambda table: -len(table.accounts)):
        own = {account for account in table.accounts if account.said}
        if own and not own & summed_up and table.name not in named:
            summed_up |= own
            named.add(table.name)
            yield table


def _said_back(table: Table) -> str:
    place = {column: i for i, column in enumerate(table.columns)}
    facts = sorted(table.facts.items(), key=lambda fact: place.get(fact[0], -1))
    summed_up = [account.said for account in table.accounts if account.said]
    texts = [text for column, text in facts if not summed_up or column not in table.measured]
    return f"Read from {short_name(table.name)}: {'; '.join([*texts, *summed_up])}."


def _check_options_fit(accounts: list[Account]) -> None:
    """An option that was given for every table must apply to one of them."""
    unfit = [account.unfit for account in accounts if account.unfit is not None]
    for_none = sorted(frozenset.intersection(*unfit)) if unfit else []
    fix = "Check its spelling against the headers, or remove it."
    raise_all([Fault("--read", f"`{option}` applies to none of the tables.", fix) for option in for_none])


def _percent_twice(context: Context, table: Table) -> Iterator[Fault]:
    """A study that divides a column by 100, or says that 100 of it is the whole, expects it to run from 0 to 100."""
    for column in sorted(table.measured):
        if not (text := percent_signs(table, column)):
            continue
        if division := division_by_100(context, column):
            yield Fault(division.place, f"{text} `{division.text}` divides it again.", "Remove the division.")
        naming = [name for name, x in context.settings.items() if isinstance(x, str) and normalise(x) == column]
        for name, value in context.settings.items():
            if isinstance(value, float) and value == 100 and any(other in name.split("_") for other in naming):
                yield Fault(f"setting `{name}`", f"{text} It would be divided again, since `{name}` is 100.", "Give 1.")


def _missing_codes(context: Context, tables: list[Table], accounts: list[Account]) -> list[Fault]:
    found = [item for account in accounts for entry in account.columns for item in entry.codes.items()]
    for table in tables:
        columns = (column for column in sorted(table.measured) if table.accounts)
        found += [(code, fault) for c in columns if (code := code_in(table, c)) and (fault := find_code(table, c))]
    return [fault for code, fault in found if not tests_for(context, code)]
