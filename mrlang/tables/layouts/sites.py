"""The table of a river's sites: which make one node, and how the nodes follow each other."""

from __future__ import annotations

from graphlib import CycleError, TopologicalSorter

import numpy as np

from mrlang.errors import error, listing
from mrlang.tables.identity import identity
from mrlang.tables.layouts.occasions import check_occasions
from mrlang.tables.layouts.river import LANES, Node, River, Site
from mrlang.tables.matcher import ITS_NAME, Bound, Layout, Role, match
from mrlang.tables.table import Table

_SITES = Layout(
    (
        Role("parent", "the node that fish pass just before this one"),
        Role("child", "the node that follows the parent"),
        Role("node", "the node that the site belongs to"),
        Role("site", "the site's code", ("site", "site_code", "station|receiver"), aliases=("site_code",)),
        Role("antenna", "the antenna", ("antenna(_id)?",), aliases=("antenna_id",)),
        Role("order", "the node's place in the order that fish pass them", (ITS_NAME, "order")),
        Role("branch", "the route that the node is on"),
        Role("code", "the letter that stands for the node in a history"),
        Role("removed", "whether the fish that are detected here are taken out"),
    )
)

Ways = dict[str, list[str]]


def read_river(table: Table) -> River:
    """From `site` and either `order` or `parent`. Sites with one `node` count as one."""
    rows = match(table, _SITES)
    site = next((role for role in ("site", "child", "node") if role in rows), None)
    if site is None:
        rows, site = rows.having("site", table.require("site")), "site"
    node = next(role for role in ("node", "child", "site") if role in rows)
    codes, names = _filled(rows, site), _filled(rows, node)
    _refuse_two_spellings(rows, node, names)
    branches = _by_node(rows, "branch", names)
    ways, steps = _by_parent(rows, codes, names) if "parent" in rows else _by_order(rows, names, branches)
    if max(steps.values()) < 2:
        fix = "List the release site first, and at least two more nodes."
        raise error(table.name, "survival cannot be told from detection with fewer than three nodes in a row.", fix)
    check_occasions(table, max(steps.values()) + 1)
    letters = _by_node(rows, "code", names, is_needed=False)
    nodes = {x: Node(x, steps[x], branches.get(x, ""), letters.get(x, "")) for x in sorted(ways, key=steps.__getitem__)}
    heads = {identity(name): {"": Site(x)} for name, x in nodes.items() if name not in names}
    river = River(
        table.name,
        {x: tuple(nodes[end] for end in ways[name]) for name, x in nodes.items()},
        heads | _sites(rows, site, [nodes[name] for name in names]),
    )
    if max(map(len, river.steps)) > len(LANES):
        raise error(table.name, f"there are more than {len(LANES)} branches side by side.", "Pool some.")
    return river


def flags(rows: Bound, role: str, blank: bool = False) -> np.ndarray:
    """A column of yes and no. `blank` is what a blank cell means, and every row if there is no such column."""
    if role not in rows:
        return np.full(len(rows), blank)
    values = np.nan_to_num(rows.numbers(role), nan=blank)
    rows.refuse((values != 0) & (values != 1), role, "{} is not yes or no.", "Write 1 or 0, or yes or no.")
    return values == 1


def _filled(rows: Bound, role: str) -> list[str]:
    texts = rows.texts(role)
    rows.refuse(np.array([text is None for text in texts]), role, "this cell is blank.", "Fill it in.")
    return [str(text) for text in texts]


def _refuse_two_spellings(rows: Bound, role: str, names: list[str]) -> None:
    """`DAM` and `dam` could be one node, or two routes side by side."""
    first: dict[str, str] = {}
    is_respelt = np.array([first.setdefault(identity(name.rstrip(" .,")), name) != name for name in names])
    fix = "Spell each node in one way, and give different nodes plainly different names."
    rows.refuse(is_respelt, role, "{} differs from an earlier row's only in its case, spaces or punctuation.", fix)


def _by_node(rows: Bound, role: str, names: list[str], is_needed: bool = True) -> dict[str, str]:
    """Each node's cell in a column, on which its rows must agree. With `is_needed` false, its first row's."""
    if role not in rows:
        return {}
    texts = [text or "" for text in rows.texts(role)]
    first = dict(zip(reversed(names), reversed(texts)))
    is_torn = np.array([identity(first[name]) != identity(text) for name, text in zip(names, texts)])
    rows.refuse(is_torn & is_needed, role, f"this node has another {role} in an earlier row.", "Make them agree.")
    spellings: dict[str, str] = {}
    return {name: spellings.setdefault(identity(first[name]), first[name]) for name in names}


def _by_parent(rows: Bound, codes: list[str], names: list[str]) -> tuple[Ways, dict[str, int]]:
    """A parent is named as a node or as one of its sites. One with no row of its own is a release site."""
    known = {identity(text): name for texts in (codes, names) for text, name in zip(texts, names)}
    parents: Ways = {name: [] for name in names}
    for text, code, name in zip(rows.texts("parent"), codes, names):
        if text is None:
            continue
        parent = known.setdefault(identity(text), text)
        parents.setdefault(parent, [])
        is_within_node = parent == name and identity(text) != identity(code)
        if parent not in parents[name] and not is_within_node:
            parents[name].append(parent)
    steps: dict[str, int] = {}
    try:
        for name in TopologicalSorter(parents).static_order():
            steps[name] = max((steps[parent] + 1 for parent in parents[name]), default=0)
    except CycleError as circle:
        cause = f"these nodes lead round in a circle: {listing(circle.args[1])}."
        raise error(rows.where("parent"), cause, "A node's parent is the one that fish pass just before it.") from None
    return {name: [child for child in parents if name in parents[child]] for name in parents}, steps


def _by_order(rows: Bound, names: list[str], branches: dict[str, str]) -> tuple[Ways, dict[str, int]]:
    """A fish can go on to any node of the next order, but keeps to a named branch for as long as that lasts."""
    if "order" not in rows:
        fix = "Add a column `order` that numbers them from the release, or `parent` with the node before each. "
        fix += f"The columns here are: {listing(map(rows.table.header, rows.table.columns), 14)}."
        raise error(rows.table.name, "nothing says in which order fish pass the sites.", fix)
    _filled(rows, "order")
    _by_node(rows, "order", names)
    steps = dict(zip(names, np.unique(rows.numbers("order"), return_inverse=True)[1].tolist()))
    ways: Ways = {name: [] for name in steps}
    before: list[str] = []  # The last nodes that are on no branch.
    tips: dict[str, str] = {}  # The last node of each branch since then.
    for step in range(max(steps.values()) + 1):
        here = {name: branches.get(name, "") for name in steps if steps[name] == step}
        if any(here.values()) and ("" in here.values() or len(set(here.values())) < len(here)):
            cause = f"{listing(here)} have the same order, so each needs a branch of its own."
            raise error(rows.table.name, cause, "Name the branch of each, or give them different orders.")
        for name, branch in here.items():
            starts = (list(tips.values()) or before) if not branch else [tips[branch]] if branch in tips else before
            for start in starts:
                ways[start].append(name)
        if any(here.values()):
            tips |= {branch: name for name, branch in here.items()}
        else:
            _refuse_lone_branch(rows, tips)
            before, tips = list(here), {}
    _refuse_lone_branch(rows, tips)
    return ways, steps


def _refuse_lone_branch(rows: Bound, tips: dict[str, str]) -> None:
    if len(tips) == 1:
        fix = "Name the branch that the other animals take, or leave `branch` blank if all pass this way."
        raise error(rows.table.name, f"the branch `{next(iter(tips))}` has no other beside it.", fix)


def _sites(rows: Bound, role: str, nodes: list[Node]) -> dict[str, dict[str, Site]]:
    """Antennas are told apart only at a site whose rows differ."""
    sites = [Site(node, removes) for node, removes in zip(nodes, flags(rows, "removed").tolist())]
    codes = [identity(text) for text in rows.texts(role)]
    first = dict(zip(codes, sites))
    split = {code for code, site in zip(codes, sites) if site != first[code]}
    antennas = rows.texts("antenna") if split and "antenna" in rows else [None] * len(rows)
    found: dict[str, dict[str, Site]] = {code: {} for code in codes}
    keys = [identity(antenna) if code in split else "" for code, antenna in zip(codes, antennas)]
    is_torn = np.array([found[code].setdefault(key, site) != site for code, key, site in zip(codes, keys, sites)])
    fix = "Keep one of the rows, or tell them apart with a column `antenna`."
    rows.refuse(is_torn, role, "the site {} is in two nodes, or is both `removed` and not.", fix)
    return found
