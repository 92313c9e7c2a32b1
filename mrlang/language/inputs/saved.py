"""A saved fit as an input. Its draws are kept as a table, so that a result that rests on them holds them too."""

from __future__ import annotations

import datetime
import itertools
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from mrlang import archive
from mrlang.errors import Place, counted, error, listing, suggest
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis, plain
from mrlang.graph.nodes import Node
from mrlang.graph.passes.pairing import SavedDraw
from mrlang.graph.stated import Prior
from mrlang.language.context import Context
from mrlang.syntax import tree as t
from mrlang.tables.labels import order_labels, show
from mrlang.tables.table import Table

# A row for each draw of each cell. The first two columns are JSON: the result's name, since a bare "total"
# would be read from a file as a row of totals, and the cell's labels by name.
_COLUMNS = ("saved_result", "saved_strata", "saved_value", "saved_reliable")
_MOST_DRAWS = 1000


def is_saved_fit(source: object) -> bool:
    return isinstance(source, Path) and (source.suffix == ".nc" or (source / archive.FILE).is_file())


def holds_draws(table: Table) -> bool:
    return table.columns == _COLUMNS


def read_draws(path: Path, name: str, context: Context) -> Table:
    """Only the results that the study names, and evenly thinned."""
    outline, file = context.outline, archive.file_of(path)
    lines = (*outline.definitions.values(), *outline.observed, *outline.reports)
    members = [x for x in t.expressions_in(lines) if isinstance(x, t.Member)]
    outline.opened.append(str(file))
    with archive.opened(file) as (tree, document):
        strata = {entry["key"]: entry["strata"] for entry in document["posterior"]}
        wanted = [key for key in strata if any(x.name.name == key for x in members)]
        arrays = {key: tree["posterior"][archive.stored_name(key)].to_numpy() for key in wanted}
        is_reliable = document["summary"]["diagnostics"]["reliable"]
    if not strata:
        raise error(str(path), "this result has no draws.", "Fit that study with the default method, `nuts`.")
    for x in (x.name for x in members if x.owner.text == name and x.name.name not in strata):
        raise error(x.place, f"{path} has no result `{x.name}`.", suggest(x.name, map(_as_member, strata), "results"))
    keys, cells, values = list[str](), list[str](), list[float]()
    for key, array in arrays.items():
        draws = array.reshape(array.shape[0] * array.shape[1], -1)
        draws = draws[np.linspace(0, len(draws) - 1, min(len(draws), _MOST_DRAWS)).astype(int)]
        g.check_size((plain(draws.size),))
        for labels in itertools.product(*strata[key].values()):
            cells += [json.dumps(dict(zip(strata[key], labels)), default=show, ensure_ascii=False)] * len(draws)
        keys, values = keys + [_spelt(key)] * draws.size, values + draws.T.ravel().tolist()
    return Table.of(str(path), dict(zip(_COLUMNS, (keys, cells, values, np.full(len(keys), float(is_reliable))))))


def _spelt(key: str) -> str:
    return json.dumps({"name": key})


def _as_member(key: str) -> str:
    return key if key.isidentifier() else f'"{key}"'


@dataclass(frozen=True, eq=False)
class SavedFit:
    """All its results go by the same draw, so they keep their correlations."""

    noun: ClassVar[str] = "a saved fit"
    context: Context
    name: str
    table: Table

    def member(self, key: str, place: Place) -> Node:
        return self.context.once((self, key), key, place, lambda: self._result(key, place))

    def _result(self, key: str, place: Place) -> Node:
        keys, cells = (np.array(self.table.texts(column)) for column in _COLUMNS[:2])
        if not (rows := keys == _spelt(key)).any():
            known = (_as_member(json.loads(text)["name"]) for text in dict.fromkeys(keys.tolist()))
            raise error(place, f"{self.table.name} has no result `{key}`.", suggest(key, known, "results"))
        labelled = [json.loads(cell) for cell in dict.fromkeys(cells[rows].tolist())]
        draws = self.table.numbers(_COLUMNS[2])[rows].reshape(len(labelled), -1)
        axes = tuple(self._axis(name, [cell[name] for cell in labelled], place) for name in labelled[0])
        if len(set(axes)) < len(axes):
            raise error(place, f"two strata of `{key}` are the same strata here.", "Declare each by its name.")
        found = np.full([len(axis) for axis in axes], -1)
        for number, cell in enumerate(labelled):
            places = tuple(axis.position(_label(label)) for axis, label in zip(axes, cell.values()))
            if None not in places and np.isfinite(draws[number]).all():
                found[places] = number
        if (found < 0).all():
            raise error(place, f"`{key}` has no value in any of this study's strata.", "Check their labels.")
        self._check_none_lost(key, labelled, axes, place)
        which = self.context.once((self, None), self.name, place, lambda: self._draw(draws.shape[1]))
        both = (plain(len(draws)), plain(draws.shape[1]))
        is_drawn = g.apply("eq", which, g.positions_on(both[1]))
        values = g.total(g.spread(is_drawn * g.data(np.where(np.isfinite(draws), draws, 0), both), both), both[:1])
        self.table.facts[key] = f"{counted(draws.shape[1], 'draw')} of `{key}`"
        statement = f"{self.name}.{_as_member(key)} ~ its draws in the saved fit"
        words = "As another fit estimated it. These data do not revise it."
        self.context.add(Prior(f"{self.name}.{key}", statement, "study", facts={"words": words}))
        return g.take_or_blank(values, np.maximum(found, 0), found < 0, axes)

    def _check_none_lost(self, key: str, labelled: list[dict[str, Any]], axes: Axes, place: Place) -> None:
        """A sum over this study's strata would leave the others out."""
        for axis, name in zip(axes, labelled[0]):
            if lost := [x for x in dict.fromkeys(cell[name] for cell in labelled) if axis.position(_label(x)) is None]:
                message = f"`{self.name}.{key}` is left out for {axis.title} {listing(map(show, lost))}, "
                self.context.notice("unmatched", f"{place}: {message}which this study's strata lack.")

    def _draw(self, count: int) -> Node:
        self.context.tables[self.name] = self.table
        if not self.table.numbers(_COLUMNS[3]).all():
            message = f"The saved fit `{self.name}` was not reliable, so neither is anything that rests on it."
            self.context.notice("mixing", f"{message} Mend that fit first.", "unreliable")
        return SavedDraw((), name=self.name, count=count)

    def _axis(self, name: str, labels: list[Any], place: Place) -> Axis:
        """This study's strata of that name, if it has them."""

        def own() -> Axis:
            table = Table.of(self.table.name, {name: list(dict.fromkeys(map(_label, labels)))})
            return Axis(name, *order_labels(table, table.columns[0], fill=False))

        return self.context.find_axis(name) or self.context.once(
            ("saved", name, *dict.fromkeys(labels)), name, place, own
        )


def _label(saved: Any) -> Any:
    try:
        return datetime.date.fromisoformat(saved) if "-" in str(saved) else saved
    except (TypeError, ValueError):
        return saved
