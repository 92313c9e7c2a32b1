"""The functions that lay a river out for a `histories` block, and that read its results back along the river.

It is the Cormack-Jolly-Seber model in space (Skalski et al. 1998), with a state for each branch (Perry et al. 2010).
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from mrlang.errors import error
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.nodes import Node
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.layouts import detections as raw
from mrlang.tables.layouts.river import Node as RiverNode
from mrlang.tables.layouts.river import River
from mrlang.tables.layouts.sites import read_river
from mrlang.tables.table import Table


def _river(sites: Slot) -> River:
    source = sites.table()
    table = sites.context.tables[source.name] = source.table
    return sites.context.once((table, read_river), sites.name, sites.place, lambda: read_river(table))


def _table(call: Call, sites: Slot, headers: str, rows: list[tuple]) -> NamedTable:
    source = sites.table().table
    table = Table.of(source.name, dict(zip(headers.split(), zip(*rows))))
    table.inherit(source)
    return NamedTable(call.path, table)


@builtin("function", optional="releases")
def detection_histories(call: Call, detections: Slot, sites: Slot, *, releases: Slot) -> NamedTable:
    """A history for each tag, from raw detections with `tag`, `site` and `time`, the river's `sites`, and perhaps a
    table of `releases`. It has a letter for each `step`, which is the `lane` of the node that detected the tag."""
    freed = releases.table().table if releases else None
    return NamedTable(call.path, raw.detection_histories(detections.table().table, _river(sites), freed))


@builtin("function")
def river_reaches(call: Call, sites: Slot) -> NamedTable:
    """Each `reach` of a river, and each `node` that it ends at, from its `sites`."""
    river = _river(sites)
    rows = [(name, end.name) for start, name in river.reaches.items() for end in river.ways[start]]
    return _table(call, sites, "reach node", rows)


@builtin("function")
def river_places(call: Call, sites: Slot) -> NamedTable:
    """For each `step` along a river and each `lane` across it, the `node` there and the `reach` that starts there."""
    river, rows = _river(sites), []
    for place in river.places:
        node = place.node if place.is_node else None
        name = node.name if node and node not in river.heads else None
        rows.append((river.step_names[place.step], river.lanes[place.lane], name, node and river.reaches.get(node)))
    return _table(call, sites, "step lane node reach", rows)


@builtin("function")
def river_steps(_call: Call, sites: Slot) -> list[str]:
    """For `strata`: the steps along a river. A fish passes at most one node in each."""
    return _river(sites).step_names


@builtin("function")
def river_lanes(_call: Call, sites: Slot) -> list[str]:
    """For `strata`: a letter for each of the branches that run side by side where a river is widest."""
    return list(_river(sites).lanes)


@builtin("function")
def river_ways(call: Call, sites: Slot) -> Node:
    """Whether a fish can go from each `lane` to each `next_lane`, at each `step` along a river."""
    river = _river(sites)
    is_open = np.zeros((len(river.steps), len(river.lanes), len(river.lanes)))
    for place in river.places:
        is_open[place.step, place.lane, [x.lane for x in river.after(place)]] = 1
    # Where no fish can be, or go any further, any one way will do.
    is_open[..., 0] += ~is_open.any(-1)
    return g.data(is_open, _grid(call, river))


@builtin("function")
def route_shares(call: Call, sites: Slot, route: Slot) -> Node | None:
    """The share that takes each way out of each fork, from a `route` by `step`, `lane` and `next_lane`. It is `none`
    if the river has no forks."""
    river = _river(sites)
    shares = {name: _share(call, river, route, *way) for way, name in river.routes.items()}
    return _stacked(Axis("route", tuple(shares)), shares) if shares else None


@builtin("function")
def chance_of_reaching(call: Call, sites: Slot, survival: Slot, route: Slot) -> Node:
    """The chance of getting to each `node` from the head of a river, from `survival` by `reach`, and the `route`."""
    river = _river(sites)
    reach = _strata(call, "reach", list(river.reaches.values()))
    node = _strata(call, "node", [x.name for x in river.nodes if x not in river.heads])
    chances: dict[tuple[RiverNode, RiverNode], Node] = {}
    for head in river.heads:
        reached = {head: g.node(1.0)}
        for start, name in river.reaches.items():
            for end in river.ways[start] if start in reached else ():
                onward = _at(survival.node(), {reach: name}) * _share(call, river, route, start, end)
                reached[end] = reached.get(end, g.node(0.0)) + reached[start] * onward
        chances |= {(end, head): chance for end, chance in reached.items() if end != head}
    heads = Counter(end for end, _ in chances)
    if max(heads.values()) == 1:
        return _stacked(node, {end.name: chance for (end, _), chance in chances.items()})
    # A node that tributaries share has a chance from each of them.
    named = {end.name + f" from {head.name}" * (heads[end] > 1): chance for (end, head), chance in chances.items()}
    return _stacked(Axis(node.name, tuple(named)), named)


def _strata(call: Call, name: str, labels: Sequence[str]) -> Axis:
    axis = call.context.axis_named(name, call.place)
    if len(axis) != len(labels) or None in map(axis.position, labels):
        cause = f"the strata `{name}` are not those of these sites."
        raise error(call.place, cause, "Declare them as `mrlang models river_survival` shows.")
    return axis


def _grid(call: Call, river: River) -> Axes:
    labels = {"step": river.step_names, "lane": river.lanes, "next_lane": river.lanes}
    return tuple(_strata(call, name, x) for name, x in labels.items())


def _share(call: Call, river: River, route: Slot, start: RiverNode, end: RiverNode) -> Node:
    """Of the survivors from one node, those that go on to another."""
    if len(river.ways[start]) == 1:
        return g.node(1.0)
    here = river.place_of(start)
    there = next(place for place in river.after(here) if place.node == end)
    cell = (river.step_names[here.step], river.lanes[here.lane], river.lanes[there.lane])
    return _at(route.node(), dict(zip(_grid(call, river), cell)))


def _at(x: Node, labels: dict[Axis, str]) -> Node:
    others = tuple(axis for axis in x.axes if axis not in labels)
    cell = tuple(axis.position(label) for axis, label in labels.items())
    return g.take(x, g.positions(x.axes, (*labels, *others))[cell], others)


def _stacked(along: Axis, values: dict[str, Node]) -> Node:
    x = g.add_up(g.data(np.arange(len(along)) == along.position(label), (along,)) * x for label, x in values.items())
    return g.spread(x, (along, *(axis for axis in x.axes if axis is not along)))
