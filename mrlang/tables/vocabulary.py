"""The roles that several layouts share, and the role of any column that a study asks for by name."""

from __future__ import annotations

import difflib
import re

from mrlang.errors import Place, faults_of
from mrlang.tables import names
from mrlang.tables.matcher import ITS_NAME, Layout, Role, candidates, match, undecided
from mrlang.tables.table import Table

_SAME_WORD, _SHORTEST_NAME = 0.8, 5  # How alike a header must be to a name to pass for a misspelling of it.


def _is_a_release(table: Table, column: str) -> bool:
    """Beside a catch, `marked` counts the marked animals in it."""
    is_marked = column != "released" and names.gist(table.header(column)) == "marked"
    return not (is_marked and {"caught", "missed", "examined"} & table.parts.keys())


def role_for(name: str) -> Role:
    """The column with this very name has the role, or else one whose header says the same in other words."""
    headers = (ITS_NAME, names.USUAL.get(name, re.escape(name)))
    return Role(name, names.what(name), headers, holds=_is_a_release if name == "released" else None)


RELEASED, RECAPTURED, UNMARKED, EXAMINED = map(role_for, ("released", "recaptured", "unmarked", "examined"))


def column_for(table: Table, name: str) -> str | None:
    key = names.normalise(name)
    return table.find(key) or match(table, Layout((role_for(key),))).columns.get(key)


def needed_column(table: Table, name: str, place: Place | None = None) -> str:
    return column_for(table, name) or table.require(name, place)


def do_without(table: Table, name: str) -> None:
    """The model has a default for a column that is absent. One that could be it must then be used for something."""
    role = role_for(names.normalise(name))
    misspelt = difflib.get_close_matches(role.name, table.columns, 1, _SAME_WORD) * (len(name) >= _SHORTEST_NAME)
    for column in candidates(table, role) or misspelt:
        if entry := table.parts[column].entry:
            what = f"the column `{name}`, which the model did without"
            entry.if_unused = faults_of(undecided(table, column, role.name, what))[0]
