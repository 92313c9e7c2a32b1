"""A river's detection sites: the nodes that they make, their order, and the routes and reaches between them."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from string import ascii_uppercase

import numpy as np

from mrlang.errors import error, listing
from mrlang.tables.layouts.occasions import check_occasions
from mrlang.tables.table import Table


@dataclass(frozen=True)
class Place:
    """Where an animal can be at one step. A branch with no node at that step has a place with no name."""

    step: int
    slot: int
    node: str
    branch: str


@dataclass(frozen=True)
class River:
    """Step 0 is the release. An animal passes one place at each step, for as long as it lives."""

    steps: tuple[tuple[Place, ...], ...]
    sites: dict[str, Place]  # By the site's code, in lower case.

    @property
    def codes(self) -> tuple[str, ...]:
        """What a history holds for a detection in each slot."""
        return tuple(ascii_uppercase[: max(map(len, self.steps))])

    @property
    def places(self) -> list[Place]:
        return [place for step in self.steps for place in step]

    def after(self, place: Place) -> list[Place]:
        """A named branch leads on to itself for as long as it lasts. Any other place leads to all of the next step."""
        following = self.steps[place.step + 1] if place.step + 1 < len(self.steps) else ()
        return [x for x in following if place.branch and x.branch == place.branch] or list(following)

    def next_nodes(self, place: Place) -> list[Place]:
        return list(dict.fromkeys(y for x in self.after(place) for y in ([x] if x.node else self.next_nodes(x))))

    def name_of(self, place: Place) -> str:
        """A place with no node goes by the branch that it is on."""
        return place.node or place.branch

    @cached_property
    def reaches(self) -> dict[Place, str]:
        """By the node that it starts from. A reach is named after where it ends, and if need be where it starts."""
        ends = {
            x: " or ".join(y.node for y in self.next_nodes(x)) for x in self.places if x.node and self.next_nodes(x)
        }
        uses = Counter(ends.values())
        return {start: end if uses[end] == 1 else f"{end} from {start.node}" for start, end in ends.items()}


def read_river(table: Table) -> River:
    """From `site` and `order`. Sites with one `node` count as one, and nodes with one order are alternatives."""
    site, order = table.require("site"), table.require("order")
    node, branch = table.find("node") or site, table.find("branch")
    columns = {column: table.texts(column) for column in (site, node, order)}
    for column, texts in columns.items():
        table.refuse(np.array([text is None for text in texts]), column, "this cell is blank.", "Fill it in.")
    _refuse_two_spellings(table, node)
    orders, step = np.unique(table.numbers(order), return_inverse=True)
    if len(orders) < 3:
        fix = "List the release site first, and at least two more nodes."
        raise error(table.name, "survival cannot be told from detection with fewer than three nodes in a row.", fix)
    check_occasions(table, len(orders))
    branches = [text or "" for text in table.texts(branch)] if branch else [""] * len(table)
    rows = list(zip(map(str, columns[node]), step.tolist(), branches))
    first = {name: (name, *rest) for name, *rest in reversed(rows)}
    is_torn = np.array([first[row[0]] != row for row in rows])
    table.refuse(is_torn, node, "the node {} has another order or branch in an earlier row.", "Make them agree.")
    steps = _steps(table, [[x for x in dict.fromkeys(rows) if x[1] == k] for k in range(len(orders))])
    by_node = {place.node: place for places in steps for place in places}
    sites: dict[str, Place] = {}
    for row, code in enumerate(columns[site]):
        if sites.setdefault(str(code).casefold(), by_node[rows[row][0]]).node != rows[row][0]:
            raise error(table.locate(row, site), f"the site `{code}` is in two nodes.", "Keep one of the rows.")
    return River(steps, sites)


def _refuse_two_spellings(table: Table, column: str) -> None:
    """`DAM` and `dam` with one order would pass for two routes side by side."""
    texts, first = table.texts(column), dict[str, str | None]()
    is_respelt = np.array([first.setdefault(str(text).casefold().rstrip(" .,"), text) != text for text in texts])
    fix = "Spell each node in one way, and give different nodes plainly different names."
    table.refuse(is_respelt, column, "{} differs from an earlier row's only in its case or a full stop.", fix)


def _steps(table: Table, nodes: list[list[tuple[str, int, str]]]) -> tuple[tuple[Place, ...], ...]:
    if len(nodes[0]) > 1 or nodes[0][0][2]:
        cause = (
            f"the first order is the release, and must be one node on no branch, not {listing(x[0] for x in nodes[0])}."
        )
        raise error(table.name, cause, "Give the release sites one node, or fit each on its own.")
    steps = []
    for step, here in enumerate(nodes):
        named = {branch: name for name, _, branch in here}
        if any(named) and ("" in named or len(named) < len(here)):
            cause = f"{listing(x[0] for x in here)} have the same order, so each needs a branch of its own."
            raise error(table.name, cause, "Name the branch of each, or give them different orders.")
        pairs = [(named.get(branch, ""), branch) for branch in _open_branches(nodes, step)]
        pairs = pairs or [(name, "") for name, _, _ in here]
        if len(pairs) > len(ascii_uppercase):
            raise error(table.name, f"there are more than {len(ascii_uppercase)} branches side by side.", "Pool some.")
        steps.append(tuple(Place(step, slot, *pair) for slot, pair in enumerate(pairs)))
    if (lone := next((x[0] for x in steps if len(x) == 1 and x[0].branch), None)) is not None:
        fix = "Name the branch that the other animals take, or leave `branch` blank if all pass this way."
        raise error(table.name, f"the branch `{lone.branch}` has no other beside it.", fix)
    return tuple(steps)


def _open_branches(nodes: list[list[tuple[str, int, str]]], step: int) -> list[str]:
    """All those between the last node that every animal passes and the next."""
    main = [k for k, here in enumerate(nodes) if not here[0][2]]
    if step in main:
        return []
    start, stop = max(k for k in main if k < step), min((k for k in main if k > step), default=len(nodes))
    return list(dict.fromkeys(branch for here in nodes[start + 1 : stop] for _, _, branch in here))


def reach_table(table: Table) -> Table:
    """A row for each reach, and each node that it ends at."""
    river = read_river(table)
    rows = [(name, end.node) for start, name in river.reaches.items() for end in river.next_nodes(start)]
    result = Table.of(table.name, dict(zip(("reach", "node"), zip(*rows))))
    result.inherit(table)
    return result
