"""Draw data sets from a study's own program, with the truth behind each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mrlang import limits
from mrlang.analysis.fit import Options, sample_posterior
from mrlang.analysis.summary import row_names
from mrlang.engine.artifact import unit_weights
from mrlang.errors import Notice, error, listing, suggest
from mrlang.experiments.lineage import Lineage
from mrlang.graph.model import Model
from mrlang.graph.observations import Sink
from mrlang.inference.nuts import Progress
from mrlang.language.loading.source import Source

TRUTHS = ("fit", "priors")
# Data sets are drawn this many at a time, each block with its own seed, so the nth is the same in any longer run.
_BLOCK = 50


@dataclass(frozen=True)
class Simulated:
    sink: Sink
    truth: dict[str, float]

    def applied_to(self, source: Source) -> Source:
        if absent := self.sink.tables.keys() - source.tables.keys():
            cause = f"the simulated table `{min(absent)}` is not one that the fitted study reads."
            raise error(
                source.file, cause, f"Give the two studies' tables the same names. It reads {listing(source.tables)}."
            )
        # A table that was worked out from the real data is worked out afresh from the simulated ones.
        lineage = Lineage(replace(source, tables={}))
        kept = {name: table for name, table in source.tables.items() if not self._is_stale(name, source, lineage)}
        return replace(source, tables={**kept, **self.sink.tables}, settings={**source.settings, **self.sink.settings})

    def _is_stale(self, name: str, source: Source, lineage: Lineage) -> bool:
        inputs, tables = set(lineage.inputs.get(name, ())), source.tables
        if not inputs & self.sink.tables.keys() or not all(x in tables or lineage.is_optional(x) for x in inputs):
            return False
        # A file that was handed over in place of such a table, as a mask can be, bears a name of its own.
        parents = (tables[other].name for other in lineage.ancestors(name)[1:] if other in tables)
        is_read = any(x.name == tables[name].name and x.columns for x in tables[name].accounts)
        return not is_read or tables[name].name in parents


class Simulator:
    """With `truth="fit"`, each data set has a posterior draw as its truth. With `"priors"`, a draw from the priors."""

    def __init__(self, model: Model, truth: str, seed: int, progress: Progress | None = None) -> None:
        if truth not in TRUTHS:
            raise error(None, f"`truth` cannot be {truth!r}.", suggest(str(truth), TRUTHS, "choices"))
        self.model, self.seed = model, seed
        self.notices: list[Notice] = []
        self.points: np.ndarray | None = None
        if truth == "fit":
            self.engine, self.posterior, _ = sample_posterior(model, Options(seed=seed), progress)
            self.points = self.posterior.draws.flat
            doubts = (n for n in self.posterior.notices if n.level == "unreliable")
            self.notices = [replace(n, message=f"In the fit that the truth is drawn from: {n.message}") for n in doubts]
        elif vague := [prior.name for prior in model.joint.priors if prior.vague]:
            fix = (
                "Give each a proper prior, "
                "or hold it at a value with --value NAME=NUMBER (a slot such as `efficiency` can "
            )
            fix += "be held too, and a spline needs `start_sd`). Or draw the truth from a fit, with --truth fit."
            raise error(
                None, f"these priors are improper or too vague to draw from: {listing(dict.fromkeys(vague))}.", fix
            )

    def _block(self, number: int) -> dict[str, np.ndarray]:
        rng, names = np.random.default_rng([self.seed, 2, number]), list(self.model.simulated)
        if self.points is not None:
            return self.engine.evaluate(names, self.points[rng.integers(len(self.points), size=_BLOCK)], rng)
        from mrlang.engine.eager import Eager

        return Eager(self.model, unit_weights(self.model)).from_priors(_BLOCK, names, rng)

    def __call__(self, count: int) -> Iterator[Simulated]:
        model, names = self.model, [row_names(q) for q in self.model.results.quantities]
        for number in range(count):
            if (row := number % _BLOCK) == 0:
                block = self._block(number // _BLOCK)
            sink = Sink()
            truth: dict[str, float] = {}
            for i, writer in enumerate(model.results.writers):
                values = [block[f"data/{i}/{k}"][row] for k in range(len(writer.nodes))]
                if writer.are_counts and any((x > limits.COUNT).any() for x in values):
                    raise error(None, "the priors give impossibly large counts.", "Narrow the prior on abundance.")
                writer.write(sink, *values)
            for i, q in enumerate(model.results.quantities):
                hidden = np.zeros(q.node.size) if q.hidden is None else q.hidden
                truth |= {
                    n: x for n, x, hide in zip(names[i], block[f"truth/{i}"][row].ravel().tolist(), hidden) if not hide
                }
            yield Simulated(sink, truth)
