"""A checked study, in five parts. Nothing changes one: a pass returns another."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from mrlang.errors import Fault, Notice
from mrlang.graph import stated as s
from mrlang.graph.axes import Axis
from mrlang.graph.estimates import Estimator
from mrlang.graph.hints import Hint
from mrlang.graph.laws.base import Latent
from mrlang.graph.nodes import Data, Learnt, Node, PythonTerm, ancestors
from mrlang.graph.observations import Check, Likelihood, Observation, Writer
from mrlang.graph.outlook import Outlook
from mrlang.graph.rewrite import Rewriter
from mrlang.graph.troubles import FitTests
from mrlang.tables.table import Table


@dataclass(frozen=True)
class Inputs:
    """What the study was given."""

    title: str
    citations: Sequence[str]
    strata: Sequence[Axis]
    tables: Mapping[str, Table]  # As the model sees them.
    settings: Mapping[str, Any]
    prior_settings: Mapping[str, float]  # Numeric settings that shape a prior.
    given: Sequence[str]  # The settings that the user chose.
    own_results: Mapping[str, str]  # Named by the study and not by a block, with comments.
    blocks: Mapping[str, bool]  # Whether each has company, and so goes by its name.


@dataclass(frozen=True)
class Joint:
    """The joint law of the unknowns and the data."""

    priors: Sequence[s.Prior]
    observed: Sequence[Observation]
    demands: Sequence[s.Demand]
    hints: Mapping[Node, Hint] = field(default_factory=dict)  # By the unknown that each is about.
    likelihoods: Sequence[Likelihood] = ()  # A pass derives them from what is observed.


@dataclass(frozen=True)
class Results:
    """What is worked out from a fit."""

    quantities: Sequence[s.Quantity]
    headline: Sequence[str]
    alarms: Sequence[s.Alarm]
    writers: Sequence[Writer]
    charts: Sequence[s.Chart]
    checks: Sequence[Check] = ()  # A pass derives them from what is observed.


@dataclass(frozen=True)
class Plain:
    """What the data give with no fit."""

    estimator: Estimator | None  # The classical one, if these observations have one.
    simple: Mapping[str, float]  # Each stratum's own estimate of a result, for plots.
    tallies: Sequence[s.Tally]  # Counts by stratum that no column of a table gives.
    outlook: Outlook | None  # For a forecast of a run in progress.
    field_work: Sequence[s.FieldWork]
    tests: Sequence[FitTests]


@dataclass(frozen=True)
class Remarks:
    """What is said about the model and the data."""

    sentences: Sequence[str]  # What was observed.
    routes: Sequence[str]
    notices: Sequence[Notice]
    suspects: Sequence[s.Suspect]
    bayesian_faults: Sequence[Fault]  # These do not stop a classical estimate.
    geometry: Sequence[str] = ()


@dataclass(frozen=True)
class Model:
    inputs: Inputs
    joint: Joint
    results: Results
    plain: Plain
    remarks: Remarks

    @classmethod
    def of(cls, inputs: Inputs, stated: Sequence[s.Stated]) -> Model:
        """Each thing that was stated goes to its part."""
        hints = {x.about: x.hint for x in s.only(s.Hinted, stated) if x.about is not None}
        leading = (x.key for x in stated if isinstance(x, s.Headline) or (isinstance(x, s.Quantity) and x.leads))
        return cls(
            inputs,
            Joint(s.only(s.Prior, stated), s.only(Observation, stated), s.only(s.Demand, stated), hints),
            Results(
                sorted(s.only(s.Quantity, stated), key=lambda q: q.rank),
                list(dict.fromkeys(leading)),
                s.only(s.Alarm, stated),
                s.only(Writer, stated),
                s.only(s.Chart, stated),
            ),
            Plain(
                next(reversed(s.only(Estimator, stated)), None),
                {row: x for own in reversed(s.only(s.OwnEstimates, stated)) for row, x in own.rows.items()},
                s.only(s.Tally, stated),
                next(reversed(s.only(Outlook, stated)), None),
                s.only(s.FieldWork, stated),
                s.only(FitTests, stated),
            ),
            Remarks(
                [x.text for x in s.only(s.Sentence, stated)],
                [x.text for x in s.only(s.Route, stated)],
                list(dict.fromkeys(s.only(Notice, stated))),
                s.only(s.Suspect, stated),
                s.only(Fault, stated),
            ),
        )

    def with_joint(self, **changes: Any) -> Model:
        return replace(self, joint=replace(self.joint, **changes))

    def with_results(self, **changes: Any) -> Model:
        return replace(self, results=replace(self.results, **changes))

    def remarking(self, **more: Sequence[Any]) -> Model:
        """With more remarks, each after those of its kind."""
        longer = {name: [*getattr(self.remarks, name), *added] for name, added in more.items()}
        return replace(self, remarks=replace(self.remarks, **longer))

    def rewritten(self, rewriter: Rewriter) -> Model:
        """With every node passed through the rewriter."""
        joint = {name: rewriter(getattr(self.joint, name)) for name in ("observed", "likelihoods", "priors")}
        results = {
            name: rewriter(getattr(self.results, name))
            for name in ("quantities", "checks", "writers", "alarms", "charts")
        }
        hints = {rewriter(x): rewriter(hint) for x, hint in self.joint.hints.items()}
        return self.with_joint(**joint, hints=hints).with_results(**results)

    @cached_property
    def outputs(self) -> dict[str, Node]:
        """Everything that can be asked of a posterior draw."""
        outputs = {f"value/{i}": q.node for i, q in enumerate(self.results.quantities)}
        outputs |= {f"likelihood/{i}": x.terms for i, x in enumerate(self.joint.likelihoods)}
        outputs |= {f"prior/{i}": p.log_density for i, p in enumerate(self.joint.priors) if p.log_density is not None}
        outputs |= {f"alarm/{i}": alarm.node for i, alarm in enumerate(self.results.alarms)}
        outputs |= {f"chart/{i}": chart.node for i, chart in enumerate(self.results.charts)}
        for i, check in enumerate(self.results.checks):
            outputs |= {f"expected/{i}": check.expected, f"replicate/{i}": check.replicate}
        for i, site in enumerate(self.learnt_sites):
            placing = dict(zip(site.parameters, site.args))
            outputs |= {f"site/{i}": site, f"location/{i}": placing["location"], f"scale/{i}": placing["scale"]}
        return outputs

    @cached_property
    def learnt_sites(self) -> list[Latent]:
        """Those whose hints the sampler learns, each after any that it rests on."""
        fitted = ancestors(x.site for x in self.joint.likelihoods)
        names = {x.site for x in fitted if isinstance(x, Learnt)}
        return [x for x in fitted if isinstance(x, Latent) and x.name in names]

    @cached_property
    def simulated(self) -> dict[str, Node]:
        """A simulated data set, and the truth behind it."""
        outputs = {f"truth/{i}": q.truth or q.node for i, q in enumerate(self.results.quantities)}
        return outputs | {f"data/{i}/{k}": x for i, w in enumerate(self.results.writers) for k, x in enumerate(w.nodes)}

    @cached_property
    def nodes(self) -> list[Node]:
        return ancestors([*(x.site for x in self.joint.likelihoods), *self.outputs.values(), *self.simulated.values()])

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
        roots = [*((x.name, x.site) for x in self.joint.likelihoods), *self.outputs.items(), *self.simulated.items()]
        digest.update(repr([(name, number[x.serial]) for name, x in roots]).encode())
        return digest.hexdigest()

    def fingerprint(self, with_totals: bool = False) -> str:
        """A digest of the observations. Fits can be ranked only where it is equal.

        Saved results of format 1 hold one that leaves out single numbers, such as the counts of a trap with no strata.
        """
        digest = hashlib.sha256()
        for observation in self.joint.observed:
            for array in (observation.values.known,) if observation.identity is None else observation.identity:
                if with_totals or isinstance(array, np.ndarray):
                    digest.update(np.nan_to_num(np.asarray(array, dtype=float), nan=-1).tobytes())
        return digest.hexdigest()


def _spell(detail: Any) -> Any:
    if isinstance(detail, np.ndarray):
        return detail.shape, hashlib.sha256(detail.tobytes()).hexdigest()
    return tuple(map(_spell, detail)) if isinstance(detail, tuple) else detail
