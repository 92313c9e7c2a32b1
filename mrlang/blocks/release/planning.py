"""The trials of a release under another design: how many fish each has, and in which strata they are."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from mrlang.blocks.release.cells import Cells
from mrlang.blocks.release.trials import Trials
from mrlang.graph import arrays as g
from mrlang.graph.axes import shape
from mrlang.graph.laws import Hypergeometric, Law, Multinomial
from mrlang.graph.nodes import Node
from mrlang.graph.observations import Planned, Sink
from mrlang.graph.stated import FieldWork, Stated
from mrlang.language.loading.source import Design
from mrlang.tables.layouts.samples import is_two_samples

Write = Callable[[Sink, np.ndarray], None]


def field_work(release: Trials, design: Design, cells: Cells, law: Law, write: Write) -> Iterator[Stated]:
    """`law` is that of the recaptures in every cell, and `write` stores them."""
    marked = release.marked.known.ravel()
    if not marked.any():
        return
    if any(is_two_samples(origin.table) for origin in release.slot("marked").node().origins):
        yield from _of_two_samples(release, design, write)
        return
    length, usual = len(release.axes[-1]) if release.axes else 1, float(np.median(marked[marked > 0]))
    yield FieldWork("marked", usual, "fish marked in each trial", marked.sum())
    if length > 1:
        time = release.axes[-1]
        yield FieldWork("every", 1, "strata from one trial to the next", 0, most=length, is_growing=False)
        yield FieldWork("trials", (marked > 0).sum(), "the strata that have trials", 0, strata=time, is_growing=False)
    wanted = _wanted(marked, usual, length, design) * np.isin(np.arange(len(marked)), cells.rows)
    wanted *= ~release.selection("set_aside", release.axes, release.axes[-1] if release.axes else None).ravel()
    planned = g.minimum(g.data(wanted, release.axes), _catchable(release))
    rows = np.unique(cells.rows) if isinstance(law, Multinomial) else cells.rows
    law = replace(law, count=g.take(planned, rows, law.parameters["count"].axes))  # type: ignore[call-arg]

    def write_trials(sink: Sink, released: np.ndarray, recaptures: np.ndarray) -> None:
        release.slot("marked").writer(planned).write(sink, released)
        write(sink, recaptures)
        sink.took(marked=released.sum(), trials=np.count_nonzero(released))

    yield Planned((planned, law.draw(cells.axes)), write_trials, owner=release.name)


def _wanted(marked: np.ndarray, usual: float, length: int, design: Design) -> np.ndarray:
    sizes, step = design.sizes, np.arange(len(marked)) % length
    if not sizes.keys() & {"every", "trials"}:
        return (marked > 0) * float(sizes["marked"]) if "marked" in sizes else marked
    is_tried = (step % sizes.get("every", 1) == 0) & np.isin(step, sizes.get("trials", step))
    return is_tried * float(sizes.get("marked", round(usual)))


def _catchable(release: Trials) -> Node:
    """The catch, or where the trials were larger than that, and so of fish from elsewhere, the run."""
    axes, catches = release.axes, release.traps[0].catches

    def on_trials(x: Node) -> Node:
        return g.spread(g.total(x, tuple(axis for axis in x.axes if axis in axes)), axes)

    real, caught, run = (g.data(np.zeros(shape(axes)), axes),) * 3
    for catch in catches:
        recorded = g.data(np.nan_to_num(catch.recorded.known), catch.recorded.axes)
        is_pooled = set(recorded.axes) != set(catch.axes)
        part = (
            recorded / g.data(np.maximum(catch.least, 1), catch.axes) if is_pooled else g.data(catch.seen, catch.axes)
        )
        real += on_trials(recorded)
        caught += on_trials(g.add_up(catch.simulated.values()) * part)
        run += on_trials(g.add_up(x.abundance * catch.shares[x.name] for x in catch.populations) * part)
    is_from_catch = (release.marked.known <= real.known).all()
    return g.spread(g.apply("floor", caught if is_from_catch else g.maximum(run, release.marked)), axes)


def _of_two_samples(release: Trials, design: Design, write: Write) -> Iterator[Stated]:
    """Both samples are of one population, so each fish that is marked is one fewer without a mark."""
    catch, marked = release.traps[0].catches[0], float(release.marked.known.sum())
    examined = float(catch.least.sum() + release.recaptured.known.sum())
    yield FieldWork("marked", marked, "fish marked", marked, is_within_total=True)
    yield FieldWork("sample_size", examined, "fish in the second sample", examined, is_within_total=True)
    total = g.data(round(design.total)) if design.total else catch.populations[0].total + marked
    first, second = (float(design.sizes.get(name, x)) for name, x in (("marked", marked), ("sample_size", examined)))
    law = Hypergeometric.of(total, g.minimum(first, total), g.minimum(second, total), second)

    def write_samples(sink: Sink, released: np.ndarray, caught: np.ndarray, recaptured: np.ndarray) -> None:
        for slot, count in ((release.slot("marked"), released), (catch.slot, caught - recaptured)):
            slot.writer(g.data(0.0)).write(sink, count)
        write(sink, recaptured.reshape(1))
        sink.took(marked=float(released), sample_size=float(caught))

    yield Planned((law.marked, law.examined, law.draw(())), write_samples, owner=release.name)
