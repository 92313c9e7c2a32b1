"""Pair each draw of this fit with one of a saved fit.

Where only results rest on the saved draw, it is picked after the fit. Where the model does, it is a cut: the sampler
holds one saved draw at a time, so that the new data cannot favour any.
"""

from __future__ import annotations

from dataclasses import dataclass

from mrlang.graph import arrays as g
from mrlang.graph.axes import plain
from mrlang.graph.choice import Choice
from mrlang.graph.laws import Categorical
from mrlang.graph.laws.placed import Held
from mrlang.graph.model import Model
from mrlang.graph.nodes import Node, ancestors
from mrlang.graph.rewrite import Substitution, nodes_in
from mrlang.graph.unknowns import Unknown


@dataclass(frozen=True, eq=False, kw_only=True)
class SavedDraw(Node):
    """Which of a saved fit's draws is meant, from 0."""

    name: str
    count: int


def pair_saved_draws(model: Model) -> Model:
    stated = ancestors(nodes_in([model.joint.observed, model.results.quantities, model.results.alarms]))
    priors = [x for x in stated if isinstance(x, Unknown) and not isinstance(x, Choice)]
    fitted, replacements, sentences = set(ancestors(nodes_in([model.joint.observed, priors]))), dict[Node, Node](), []
    for x in (x for x in stated if isinstance(x, SavedDraw)):
        if x in fitted:
            well = g.apply("floor", Held(x.count).latent(f"{x.name}.draw", ()) / Held.SPACING + 0.5)
            replacements[x] = well - g.apply("floor", (well + 0.5) / x.count) * x.count
            how = "held in turn while the rest was sampled, so that these data did not revise them (a cut)"
        else:
            replacements[x] = Categorical(g.data(0.0, (plain(x.count),))).draw(())
            how = "paired at random with those of this fit"
        sentences.append(f"The draws of the saved fit `{x.name}` were {how}.")
    return model.remarking(sentences=sentences).rewritten(Substitution(replacements)) if replacements else model
