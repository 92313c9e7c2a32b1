"""Work the hazard of capture out once for each way in which an animal can meet a trap, and no more often."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np

from mrlang.blocks.histories.homes.slots import HasHomes
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axis, plain, union
from mrlang.graph.homes.survey import Cohorts, States, Survey
from mrlang.graph.lives.design import Rates, distinct
from mrlang.graph.lives.layout import looking_at
from mrlang.graph.nodes import Map, Node, Spread, ancestors
from mrlang.graph.numeric import evaluate
from mrlang.graph.terms import Fixed, Trait
from mrlang.graph.unknowns import Effects

HALF_NORMAL = "half-normal"
_MOST_COPIES = 64
# Where ranges differ unseen, the few animals with the widest are caught this much further from home.
_WIDEST_RANGE = 1.5


def alike_along(nodes: list[Node], axis: Axis) -> np.ndarray:
    """A number from 0 for each label. Two share one only if nothing in these values can tell them apart."""
    columns = [np.zeros(len(axis), int)]
    for x in (x for x in ancestors(nodes, lambda x: x.args if axis in x.axes else ()) if axis in x.axes):
        if x.value is not None:
            rows = np.moveaxis(x.known, x.axes.index(axis), 0).reshape(len(axis), -1)
            columns.append(np.unique(rows, axis=0, return_inverse=True)[1].ravel())
        elif hasattr(x, "index") and axis not in x.args[0].axes:
            rows = np.moveaxis(x.index, x.axes.index(axis), 0).reshape(len(axis), -1)
            columns.append(np.unique(rows, axis=0, return_inverse=True)[1].ravel())
        elif not (isinstance(x, Map | Spread) or (isinstance(x, Effects) and _is_plain(x, axis))):
            return np.arange(len(axis))
    return distinct(columns)[1]


def _is_plain(effects: Effects, axis: Axis) -> bool:
    return all(isinstance(part, Fixed) or axis not in part.axes for part in effects.statement)


class Hazards:
    def __init__(self, block: HasHomes) -> None:
        self.block, self.captures, self.group = block, block.captures, block.axes[3]
        self.capture = block.responding(block.chances["capture"])
        self.parts = [self.capture.usual, *self.capture.covariates, *self.capture.effects, block.falloff]
        self.varies_by = union(x.axes for x in self.parts)
        # Unless density varies by group, the groups are counted together.
        self.strata = (block.session, *[self.group] * (self.group in block.density.axes))

    @cached_property
    def _members(self) -> np.ndarray:
        """The session, group, row and stratum of each animal, and then of one for each stratum that has none."""
        session, group = self.captures.session, self.block.animals.found.group
        groups = len(self.group) if len(self.strata) > 1 else 1
        stratum = session * groups + group % groups
        empty = np.setdiff1d(np.arange(len(self.block.session) * groups), stratum)
        real = [session, group, np.arange(len(session)), stratum]
        return np.hstack([real, [empty // groups, empty % groups, empty * 0, empty]])

    @cached_property
    def _kinds(self) -> tuple[np.ndarray, np.ndarray]:
        """One of the members of each kind, and each member's kind."""
        axes = (self.block.session, self.group, self.block.animals.axis)
        return distinct([alike_along(self.parts, axis)[places] for axis, places in zip(axes, self._members)])

    @cached_property
    def _cohorts(self) -> tuple[np.ndarray, np.ndarray]:
        return distinct([self._members[3], self._kinds[1]])

    @cached_property
    def survey(self) -> Survey:
        block, (firsts, cohort), count = self.block, self._cohorts, len(self.captures.session)
        session, _, _, stratum = self._members[:, firsts]
        sizes = np.bincount(cohort[:count], minlength=len(firsts))
        cohorts = Cohorts(self._kinds[1][firsts], session, stratum, sizes, cohort[:count])
        states = States(len(self._kinds[0]), *(len(axis) if axis in self.varies_by else 1 for axis in self._clocks))
        is_unequal = any(isinstance(axis, Trait) for axis in block.falloff.axes)
        reach = max(block.slot("reach").number(0.0, "amount"), block.rough.reach * (_WIDEST_RANGE if is_unequal else 1))
        classes = alike_along(self.parts, block.trap)
        classes = classes + (classes.max() + 1) * np.arange(1 + (block.caught_here.axes[0] in self.varies_by))[:, None]
        known = (self.captures, block.detector, block.habitat, block.rough)
        return Survey(*known, reach, self.shape == HALF_NORMAL, block.distance.known, states, classes, cohorts)

    @cached_property
    def shape(self) -> str:
        """The falloff's name, if its log is in proportion to the distance or to its square, whatever its parameters."""
        falloff, distance = self.block.falloff, self.block.distance
        (logs,) = evaluate([g.safe_log(falloff)], {})
        logs = np.moveaxis(logs.reshape(falloff.shape), falloff.axes.index(distance.axes[0]), -1)[..., 1:3]
        for power, name in ((2, HALF_NORMAL), (1, "exponential")):
            ratios = logs / distance.known[1:3] ** power
            if np.allclose(ratios[..., 0], ratios[..., 1], atol=0):
                return name
        return ""

    @property
    def _clocks(self) -> tuple[Axis, ...]:
        block = self.block
        return block.axes[0], block.marked, block.since_marked, block.since_caught

    @cached_property
    def _traits(self) -> tuple[dict[Axis, np.ndarray], Node]:
        """Each trait's place in every crossing of them, and the share of the animals in each crossing."""
        traits = [axis for axis in self.varies_by if isinstance(axis, Trait)]
        crossed = np.array(list(itertools.product(*(range(len(trait)) for trait in traits))), int)
        if len(crossed) > _MOST_COPIES:
            cause = (
                f"the traits of `{self.block.name}` have {len(crossed):,} crossings, and the limit is {_MOST_COPIES}."
            )
            raise self.block.fault(cause, "Name one trait and use it in several lines, or set fewer `points`.")
        shares = g.data(1.0, (plain(len(crossed)),))
        for trait, places in zip(traits, crossed.T):
            shares = shares * g.take(trait.shares, places, shares.axes)
        return dict(zip(traits, crossed.T)), shares

    @cached_property
    def arguments(self) -> tuple[Node, Node, Node]:
        """Those of `OverHomes`."""
        block, survey, (traits, shares) = self.block, self.survey, self._traits
        kind, *clocks = np.indices(survey.states.shape).reshape(len(survey.states.shape), -1, 1, 1, 1)
        places = dict(zip((block.session, self.group, block.animals.axis), self._members[:3, self._kinds[0]][:, kind]))
        places |= dict(zip(self._clocks, clocks)) | {axis: x.reshape(1, 1, 1, -1) for axis, x in traits.items()}
        examples = np.unique(survey.trap_class, return_index=True)[1].reshape(1, -1, 1, 1)
        places[block.caught_here.axes[0]], places[block.trap] = np.divmod(examples, len(block.trap))
        places[block.distance.axes[0]] = np.arange(len(survey.knots)).reshape(1, 1, -1, 1)
        axes = (plain(len(kind)), plain(survey.classes), *block.distance.axes, *shares.axes)
        look = looking_at(places, axes)
        log_chance = g.safe_log(Rates(self.capture, g.node(1.0)).value("capture", look)) + look(
            g.safe_log(block.falloff)
        )
        chance = g.clip(g.exp(log_chance), g.SLIVER, 1 - g.SLIVER)
        log_hazard = log_chance + g.log(-g.apply("log1p", -chance) / chance)
        points = (block.point,) * (block.point in block.density.axes)
        density = g.spread(block.density, (*self.strata, *points))
        strata = plain(density.size // len(block.point) if points else density.size)
        return g.spread(log_hazard, axes), g.flattened(density, (strata, *points)), shares

    @property
    def examples(self) -> tuple[np.ndarray, np.ndarray]:
        """For each cohort, the group and the row of an animal that is like it."""
        return tuple(self._members[1:3, self._cohorts[0]])
