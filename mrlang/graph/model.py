"""A checked study: what the later stages are given."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np

from mrlang.errors import Fault, Notice
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.estimates import Estimator
from mrlang.graph.hints import Hint
from mrlang.graph.nodes import Data, Node, PythonTerm, ancestors
from mrlang.graph.observations import Check, Likelihood, Observation, Writer
from mrlang.graph.outlook import Outlook
from mrlang.graph.rewrite import HoldsNodes, Rewriter
from mrlang.tables.table import Table


@dataclass(frozen=True)
class Quantity(HoldsNodes):
    """Something to report. Its cells are named `name[prefix, labels]`."""

    name: str
    node: Node
    prefix: tuple[str, ...] = ()
    reasons: np.ndarray | None = None  # For each cell, why it has no estimate, or "".
    hidden: np.ndarray | None = None  # Cells that do not exist, such as survival after the last occasion.
    clock: Axis | None = None  # For a time, the strata that it is measured along.
    truth: Node | None = None  # Its value beside simulated data, where that is not `node`.
    is_chance: bool = False  # It is 0 or 1 in each draw, and only its mean is wanted.

    @property
    def key(self) -> str:
        return f"{self.name}[{','.join(self.prefix)}]" if self.prefix else self.name

    def key_among(self, taken: Container[str]) -> str:
        """`total` and `total` by stock share a key, so the later is named after its strata."""
        return self.key if self.key not in taken else f"{self.key}_by_{'_'.join(a.name for a in self.node.axes)}"


@dataclass(frozen=True)
class Prior(HoldsNodes):
    name: str
    statement: str
    origin: str  # `study`, `library` or `default`.
    node: Node | None = None
    log_density: Node | None = None
    vague: bool = False  # Improper, or too wide to simulate from.
    shared: bool = False  # A random effect, which has no classical estimate.
    facts: dict[str, Any] = field(default_factory=dict, compare=False)  # Plain data, for the report's words.


@dataclass(frozen=True, eq=False)
class Tally:
    """Data to show beside the estimates. NaN is a blank."""

    title: str
    axes: Axes
    values: np.ndarray
    is_count: bool = True


@dataclass(frozen=True)
class Alarm(HoldsNodes):
    """Raises a notice for the cells where a statistic of the draws of `node` is above `limit`."""

    node: Node
    limit: float
    notice: Callable[[np.ndarray], Notice]
    statistic: Callable[[np.ndarray], np.ndarray] = methodcaller("mean", 0)


@dataclass
class Model:
    title: str = ""
    citations: list[str] = field(default_factory=list)
    strata: list[Axis] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)  # As the model sees them.
    settings: dict[str, Any] = field(default_factory=dict)
    prior_settings: dict[str, float] = field(default_factory=dict)  # Numeric settings that shape a prior.
    priors: list[Prior] = field(default_factory=list)
    observed: list[Observation] = field(default_factory=list)
    hints: dict[Node, Hint] = field(default_factory=dict)  # By the unknown that each is about.
    demands: list[tuple[Node, str]] = field(default_factory=list)  # Values, and the support that a slot asks of each.
    likelihoods: list[Likelihood] = field(default_factory=list)
    quantities: list[Quantity] = field(default_factory=list)
    headline: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    writers: list[Writer] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    estimator: Estimator | None = None  # The classical one, if these observations have one.
    simple: dict[str, float] = field(default_factory=dict)  # Each stratum's own estimate of a result, for plots.
    tallies: list[Tally] = field(default_factory=list)  # Counts by stratum that no column of a table gives.
    own_results: dict[str, str] = field(default_factory=dict)  # Named by the study and not by a block, with comments.
    blocks: dict[str, bool] = field(default_factory=dict)  # Whether each has company, and so goes by its name.
    given: list[str] = field(default_factory=list)  # The settings that the user chose.
    outlook: Outlook | None = None  # For a forecast of a run in progress.
    field_work: dict[str, float] = field(default_factory=dict)  # The present size of what a plan can vary.
    observations: list[str] = field(default_factory=list)  # What was observed, in sentences.
    routes: list[str] = field(default_factory=list)
    geometry: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    suspects: list[tuple[str, str]] = field(default_factory=list)  # (likelihood, unit) that the data checks doubt.
    bayesian_faults: list[Fault] = field(default_factory=list)  # These do not stop a classical estimate.

    def rewrite(self, rewriter: Rewriter) -> None:
        """Pass every node through the rewriter."""
        for name in ("observed", "likelihoods", "priors", "quantities", "checks", "writers", "alarms"):
            setattr(self, name, rewriter(getattr(self, name)))
        self.hints = {rewriter(x): rewriter(hint) for x, hint in self.hints.items()}

    @cached_property
    def outputs(self) -> dict[str, Node]:
        """Everything that can be asked of a posterior draw."""
        outputs = {f"value/{i}": q.node for i, q in enumerate(self.quantities)}
        outputs |= {f"likelihood/{i}": x.terms for i, x in enumerate(self.likelihoods)}
        outputs |= {f"prior/{i}": p.log_density for i, p in enumerate(self.priors) if p.log_density is not None}
        outputs |= {f"alarm/{i}": alarm.node for i, alarm in enumerate(self.alarms)}
        for i, check in enumerate(self.checks):
            outputs |= {f"expected/{i}": check.expected, f"replicate/{i}": check.replicate}
        return outputs

    @cached_property
    def simulated(self) -> dict[str, Node]:
        """A simulated data set, and the truth behind it."""
        outputs = {f"truth/{i}": q.truth or q.node for i, q in enumerate(self.quantities)}
        return outputs | {f"data/{i}/{k}": x for i, w in enumerate(self.writers) for k, x in enumerate(w.nodes)}

    @cached_property
    def nodes(self) -> list[Node]:
        return ancestors([*(x.site for x in self.likelihoods), *self.outputs.values(), *self.simulated.values()])

    @property
    def data(self) -> list[np.ndarray]:
        return [x.known for x in self.nodes if isinstance(x, Data)]

    @cached_property
    def structure(self) -> str | None:
        """A digest of all but the data, or None where Python terms make the structure unknowable."""
        number = {x.serial: i for i, x in enumerate(self.nodes)}
        digest = hashlib.sha256()
        for x in self.nodes:
            if isinstance(x, PythonTerm):
                return None
            digest.update(repr((x.shape, [number[a.serial] for a in x.args], _spell(x.structure))).encode())
        roots = [*((x.name, x.site) for x in self.likelihoods), *self.outputs.items(), *self.simulated.items()]
        digest.update(repr([(name, number[x.serial]) for name, x in roots]).encode())
        return digest.hexdigest()

    def fingerprint(self, with_totals: bool = False) -> str:
        """A digest of the observations. Fits can be ranked only where it is equal.

        Saved results of format 1 hold one that leaves out single numbers, such as the counts of a trap with no strata.
        """
        digest = hashlib.sha256()
        for observation in self.observed:
            for array in (observation.values.known,) if observation.identity is None else observation.identity:
                if with_totals or isinstance(array, np.ndarray):
                    digest.update(np.nan_to_num(np.asarray(array, dtype=float), nan=-1).tobytes())
        return digest.hexdigest()


def _spell(detail: Any) -> Any:
    if isinstance(detail, np.ndarray):
        return detail.shape, hashlib.sha256(detail.tobytes()).hexdigest()
    return tuple(map(_spell, detail)) if isinstance(detail, tuple) else detail
