"""A survey whose animals differ, or were not all sampled on every occasion, and so are followed one by one."""

from __future__ import annotations

import numpy as np

from mrlang.blocks.individuals.block import AnimalBlock, placeholder
from mrlang.blocks.individuals.design import Design, Rates, free_axes
from mrlang.blocks.individuals.following import Following
from mrlang.blocks.individuals.results import Results, are_confounded
from mrlang.graph import arrays as g
from mrlang.graph.axes import Axes
from mrlang.graph.nodes import Node
from mrlang.tables.layouts.sightings import NOT_SAMPLED


def follow(
    block: AnimalBlock, axes: Axes, spans: np.ndarray, survival: Node, capture: Node, entry: Node | None
) -> None:
    """State the survey's part of the model, from rates on its axes: group, occasion and age."""
    group, time, age = axes
    for name in ("tag_loss", "tag_loss_sd"):
        if slot := block.slot(name):
            fix = "Leave it out. Survival is then that of an animal and its tag together."
            raise slot.fault("tag loss cannot be combined with covariates, or with occasions not sampled.", fix)
    if not age.is_placeholder:
        fix = "Use `cjs` or `jolly_seber`, with the age at marking as a covariate or a group."
        raise block.slot("histories").fault("age classes cannot be used with covariates, or with dots.", fix)
    survival, capture = (g.total(x, tuple(axis for axis in x.axes if axis is not age)) for x in (survival, capture))
    design = Design(
        time, placeholder("state"), group, np.arange(len(time)) * (entry is None), spans, has_entry=bool(entry)
    )
    own_survival, own_capture = block.with_covariates("survival", survival), block.with_covariates("capture", capture)
    can_absorb = set(own_capture.axes) <= set(free_axes(survival)) and own_survival is survival
    if entry is None and can_absorb and are_confounded(time, survival, capture):
        # The last survival then stands for the product, and the sampler has no ridge to follow.
        own_capture = g.where(g.data(design.windows < len(time) - 1, (time,)), capture, 1.0)
    following = Following(block, block.animals, design, Rates(own_capture, entry or g.node(1.0), own_survival))
    following.observe()
    if block.has_covariates() and not (block.animals.found.seen == NOT_SAMPLED).any():
        message = "With covariates, the likelihood is that of each animal's history, and not of their tallies. For an "
        message += (
            "AIC or a comparison without covariates, fit that model with the line `histories = data` in its body."
        )
        block.context.notice("by-animal", message, "note")
    results = Results(following)
    if entry is not None:
        results.total()
    results.rates(survival, capture)
    if entry is None and block.slot("caught"):
        results.abundance(capture, with_recruitment=True)
