"""What a block states where its animals have homes (Borchers and Efford 2008)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mrlang.blocks.histories.fit_tests import troubles
from mrlang.blocks.histories.homes.doubts import alarms, odd_moves
from mrlang.blocks.histories.homes.hazards import Hazards
from mrlang.blocks.histories.homes.planning import replanned
from mrlang.blocks.histories.homes.replicates import Replicates
from mrlang.blocks.histories.homes.slots import HasHomes
from mrlang.errors import counted, error, suggest
from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.estimates import Estimator
from mrlang.graph.hints import Hint
from mrlang.graph.homes.survey import ObservedHomes, OverHomes
from mrlang.graph.lives.law import outcomes
from mrlang.graph.nodes import Node
from mrlang.graph.stated import Chart, Hinted, Quantity, Sentence, Stated, Tally
from mrlang.graph.terms import Trait
from mrlang.graph.troubles import FitTests
from mrlang.graph.unknowns import Effects
from mrlang.language.block import lazy
from mrlang.tables.identity import show
from mrlang.tables.layouts.spatial.captures import COUNT, MULTI, PROXIMITY

_RESULTS = ("density", "abundance", "capture")
# About how much precision one animal gives to the log of density.
_WORTH = 0.5
# The traps sample the ground within this many ranges of them.
_SAMPLED = 2
_DETECTORS = {MULTI: "multi-catch trap", PROXIMITY: "proximity detector", COUNT: "count detector"}


class StatesHomes(HasHomes):
    @lazy
    def _hazards(self) -> Hazards:
        return Hazards(self)

    def state(self) -> Iterator[Stated]:
        hazards, captures = self._hazards, self.captures
        for slot in (self.filled(line) for line in self.tree.body if line.strata and self.axes[3].is_placeholder):
            if slot and self.axes[3] in (slot.strata or ()):
                fix = "Give the captures a column `group` or `sex`, with a value for every animal."
                raise error(
                    self.source.table.name, f"`{slot.name}` cannot vary by group, since there is only one.", fix
                )
        survey, count, replicates = hazards.survey, len(captures.session), Replicates(hazards, captures.schedule)
        each = OverHomes((plain(count),), hazards.arguments, survey=survey, part="log_likelihood")
        tags = captures.sightings.table.peek().texts(captures.bound["id"])
        sessions = [f" in {show(label)}" * (len(self.session) > 1) for label in self.session.labels]
        strata = survey.cohorts.stratum[survey.cohorts.of_animals]
        yield ObservedHomes(
            self.name,
            "animals",
            *outcomes(each, np.ones(count), np.zeros(count, int)),
            [f"animal {tag}{sessions[session]}" for tag, session in zip(tags, captures.session)],
            identity=(
                captures.animal,
                captures.time,
                captures.trap,
                captures.count,
                strata,
                np.array([[*_DETECTORS].index(self.detector)]),
            ),
            is_removable=False,
            sample_size=count,
            tables=replicates.checks(),
            simulation=[replicates.writer()],
        )
        yield from self._wanted()
        yield from replanned(hazards, design.sizes) if (design := self.context.source.design) else ()
        yield from alarms(survey, hazards.arguments)
        yield self._chart()
        caught = np.bincount(strata, minlength=survey.cohorts.stratum.max() + 1) * 1.0
        yield Tally("animals caught", hazards.strata, caught.reshape([len(x) for x in hazards.strata]), is_count=False)
        yield Sentence(self._in_words())
        own = {f"{self.name}.{name}" for name in self.named_results}
        self.context.parameters[:] = [
            q
            for q in self.context.parameters
            if q.name not in own and not any(isinstance(x, Trait) for x in q.node.axes)
        ]

    def _wanted(self) -> Iterator[Quantity]:
        habitat, density = self.habitat, self.density
        strata = tuple(axis for axis in self._hazards.strata if axis in density.axes)
        if self.point in density.axes:
            # The outer part of a mask that was made is arbitrary, and the traps say nothing of it.
            is_near = habitat.distances.min(0) <= _SAMPLED * self.rough.range + habitat.spacing
            area = habitat.area * (is_near | ~habitat.rim.any())
            density = g.total(density * g.data(area / area.sum(), (self.point,)), strata)
        for name in self.named_results or _RESULTS:
            if name in self.locals:
                yield self.result(name, self.of_typical_animal(self.own_rate(name)), leads=True)
            elif name == "capture":
                yield self.result(name, self.of_typical_animal(self.stated_capture), leads=True)
            elif name == "density":
                yield self.result(name, g.spread(density, strata), leads=True)
                if self.axes[3] in strata:
                    yield self.result("total_density", g.total(density, strata[:-1]), leads=True)
            elif name != "abundance":
                advice = suggest(str(name), (*_RESULTS, *self.locals), "results")
                raise self.slot("results").fault(f"there is no result `{name}`.", advice)
            elif not habitat.rim.any():
                # The edge of a mask that was made is arbitrary, and so would this be.
                yield self.result("expected_abundance", g.spread(density, strata) * g.data(habitat.area.sum()))

    def _chart(self) -> Chart:
        """Of all the groups together, and as a mean over the sessions."""
        captures, habitat, density = self.captures, self.habitat, self.density
        surface: Node = g.total(density, (self.point,) * (self.point in density.axes))
        is_again = np.diff(captures.animal) == 0
        shown = {
            "traps": habitat.places[0].round(2).tolist(),
            "points": habitat.places[1].round(2).tolist(),
            "spacing": habitat.spacing,
            "is_line": habitat.is_line,
            "captures": np.bincount(captures.trap, captures.count, len(self.trap)).tolist(),
            "moves": np.unique(np.column_stack([captures.trap[:-1], captures.trap[1:]])[is_again], axis=0).tolist(),
            "sessions": len(self.session),
        }
        return Chart(self.name, surface / float(len(self.session) if self.session in density.axes else 1), shown)

    def _in_words(self) -> str:
        captures, habitat = self.captures, self.habitat
        animals, traps = counted(len(captures.session), "animal"), counted(len(self.trap), _DETECTORS[self.detector])
        occasions = counted(int(captures.effort.any(2).sum()), "occasion")
        sessions = f" in {len(self.session)} sessions" * (len(self.session) > 1)
        curve = f"the {shape} curve" if (shape := self._hazards.shape) else "a curve of our own"
        efforts = np.unique(captures.effort[captures.effort.any(2)])
        size = f"{float(f'{habitat.area.sum():.3g}'):,.10g} {'km of linear habitat' if habitat.is_line else 'ha'}"
        return (
            f"We modelled {captures.count.sum():,.0f} captures of {animals}{self.aside} at {traps} over {occasions}"
            f"{sessions}{', allowing for the effort of each' * (len(efforts) > 1)}, by spatial capture-recapture. "
            f"Home-range centres were a Poisson process, summed over a mask of {len(self.point):,} points that covered "
            f"{size}. The chance of capture fell with distance from the centre by {curve}."
        )

    def hints(self) -> Iterator[Stated]:
        """Each sum of terms in density is placed by the others, and by where the traps can catch."""
        habitat, captures, rough = self.habitat, self.captures, self.rough
        nearest = np.array([habitat.distances[effort.any(0)].min(0, initial=np.inf) for effort in captures.effort])
        near = habitat.area * np.exp(-0.5 * (nearest / rough.range) ** 2) + g.TINY
        caught = np.bincount(captures.session, minlength=len(near))[:, None]
        weight = g.data(_WORTH * caught * near / near.sum(1, keepdims=True), (self.session, self.point))
        left = g.log(self.rough_density)
        for factor in (self.usual_density.value, *self._density.effects):
            if isinstance(terms := g.log(factor), Effects):
                yield Hinted(terms, Hint(left, weight))
            left = left - terms

    def check_data(self) -> Iterator[Stated]:
        varies_by, group = self._hazards.varies_by, self.axes[3]
        signs = {
            troubles.UNEQUAL: any(isinstance(axis, Trait) for axis in varies_by),
            troubles.LASTING_RESPONSE: bool({self.marked, *self.caught_here.axes} & set(varies_by)),
            troubles.RESPONSE: self.since_caught in varies_by,
        }
        measured = (*[group.title] * (group in varies_by and len(group) > 1), *self.animals.covariates)
        yield FitTests(self.name, troubles.in_words([x for x in signs if signs[x]]), measured, lambda: ([], []))
        yield from odd_moves(self._hazards.survey)

    def estimator(self) -> Estimator | None:
        return None
