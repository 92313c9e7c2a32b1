"""A checked study: what the later stages are given."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from mrlang.errors import Fault, Notice
from mrlang.graph.arrays import Node, ancestors
from mrlang.graph.axes import Axes, Axis
from mrlang.graph.sites import Site
from mrlang.tables.table import Table


@dataclass(frozen=True)
class Quantity:
    """Something to report. Its cells are named `name[prefix, labels]`."""

    name: str
    node: Node
    prefix: tuple[str, ...] = ()
    reasons: np.ndarray | None = None  # For each cell, why it has no estimate, or "".
    hidden: np.ndarray | None = None  # Cells that do not exist, such as survival after the last occasion.
    clock: Axis | None = None  # For a time, the strata that it is measured along.
    truth: Node | None = None  # Its value beside simulated data, where that is not `node`.

    @property
    def key(self) -> str:
        return f"{self.name}[{','.join(self.prefix)}]" if self.prefix else self.name

    def key_among(self, taken: Container[str]) -> str:
        """`total` and `total` by stock share a key, so the later is named after its strata."""
        return self.key if self.key not in taken else f"{self.key}_by_{'_'.join(a.name for a in self.node.axes)}"


@dataclass(frozen=True)
class Prior:
    name: str
    statement: str
    origin: str  # `study`, `library` or `default`.
    node: Node | None = None
    log_density: Node | None = None
    vague: bool = False  # Improper, or too wide to simulate from.
    shared: bool = False  # A random effect, which has no classical estimate.


@dataclass(frozen=True)
class Likelihood:
    """An observed site. Its terms are grouped into units, such as trials, that can be left out one at a time."""

    name: str
    kind: str
    site: Node
    terms: Node
    units: np.ndarray
    labels: list[str]

    @property
    def is_removable(self) -> bool:
        """False where abundance is drawn back from these very counts, so that dropping their terms is not enough."""
        return len(self.labels) > 1 and self.site.detail.family not in ("factor", "negative_binomial")


@dataclass(frozen=True)
class Check:
    """Observations beside their expected values and a replicate of them."""

    name: str
    labels: list[str]
    observed: np.ndarray
    expected: Node
    replicate: Node


@dataclass
class Sink:
    """Copies of a study's tables and settings, as simulated values are put into them."""

    tables: dict[str, Table] = field(default_factory=dict)
    settings: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class Writer:
    """`write(sink, *values)` stores simulated values of `nodes`."""

    nodes: tuple[Node, ...]
    write: Callable[..., None]


@dataclass(frozen=True)
class Alarm:
    """Raises a notice for the cells where the posterior mean of `node` is above `limit`."""

    node: Node
    limit: float
    notice: Callable[[np.ndarray], Notice]


@dataclass(frozen=True)
class TrapData:
    """One trap's counts, with recaptures credited to the stratum of release."""

    name: str
    axes: Axes
    catch: np.ndarray
    released: np.ndarray
    recaptured: np.ndarray
    lags: np.ndarray
    adjustments: tuple[str, ...]  # Features that the Petersen estimators cannot honour.


@dataclass(frozen=True)
class ResightData:
    axes: Axes
    removed: np.ndarray
    marked: np.ndarray
    examined: np.ndarray
    recaptured: np.ndarray


@dataclass(frozen=True)
class SurveyData:
    """Summary statistics by group, occasion and age."""

    axes: Axes
    counts: dict[str, np.ndarray]
    varies_by: tuple[Axes, Axes]  # Of survival, and of capture.
    has_abundance: bool
    bias_correction: bool
    intervals: np.ndarray
    tag_loss: tuple[float, float] | None


@dataclass(frozen=True)
class GeneticData:
    axes: Axes
    proportion: np.ndarray
    sd: np.ndarray
    weight: np.ndarray | None


@dataclass(frozen=True)
class CountData:
    stocks: np.ndarray | None
    total: float
    sd: float


@dataclass
class Model:
    title: str = ""
    citations: list[str] = field(default_factory=list)
    strata: list[Axis] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)  # As the model sees them.
    settings: dict[str, Any] = field(default_factory=dict)
    prior_settings: dict[str, float] = field(default_factory=dict)  # Numeric settings that shape a prior.
    priors: list[Prior] = field(default_factory=list)
    likelihoods: list[Likelihood] = field(default_factory=list)
    quantities: list[Quantity] = field(default_factory=list)
    headline: list[str] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    writers: list[Writer] = field(default_factory=list)
    alarms: list[Alarm] = field(default_factory=list)
    designs: list[Any] = field(default_factory=list)
    observations: list[str] = field(default_factory=list)
    routes: list[str] = field(default_factory=list)
    geometry: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    suspects: list[tuple[str, str]] = field(default_factory=list)  # (likelihood, unit) that the data checks doubt.
    bayesian_faults: list[Fault] = field(default_factory=list)  # These do not stop a classical estimate.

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
        return [x.known for x in self.nodes if x.op == "data"]

    @cached_property
    def structure(self) -> str | None:
        """A digest of all but the data, or None where Python terms make the structure unknowable."""
        number = {x.serial: i for i, x in enumerate(self.nodes)}
        digest = hashlib.sha256()
        for x in self.nodes:
            if x.op == "python":
                return None
            digest.update(repr((x.op, x.shape, [number[a.serial] for a in x.args], _spell(x.detail))).encode())
        roots = [*((x.name, x.site) for x in self.likelihoods), *self.outputs.items(), *self.simulated.items()]
        digest.update(repr([(name, number[x.serial]) for name, x in roots]).encode())
        return digest.hexdigest()

    def fingerprint(self) -> str:
        """A digest of the observations. Fits can be ranked only where it is equal."""
        digest = hashlib.sha256()
        for design in self.designs:
            for name, value in vars(design).items():
                for array in value.values() if isinstance(value, dict) else [value]:
                    if isinstance(array, np.ndarray) or (isinstance(design, CountData) and name == "total"):
                        digest.update(np.nan_to_num(np.asarray(array, dtype=float), nan=-1).tobytes())
        return digest.hexdigest()


def _spell(detail: Any) -> Any:
    if isinstance(detail, np.ndarray):
        return detail.shape, hashlib.sha256(detail.tobytes()).hexdigest()
    if isinstance(detail, Site):
        return detail.name, detail.family, detail.parameters, _spell(detail.fixed)
    return tuple(map(_spell, detail)) if isinstance(detail, tuple) else detail
