"""Run a study's graph as a Pyro program."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pyro
import torch
from pyro.poutine.messenger import Messenger
from torch import Tensor
from torch.nn.functional import logsigmoid

from mrlang import banded
from mrlang.errors import error
from mrlang.graph.arrays import FOLD, Node, ancestors
from mrlang.graph.model import Model
from mrlang.program import operators
from mrlang.program.distribution import Latent, Observed
from mrlang.program.families import between_walls

_MAPS: dict[str, Callable[..., Tensor]] = {
    **{name: getattr(torch, name) for name in FOLD if name != "logsigmoid"},
    **{name: lambda a, b, name=name: getattr(torch, name)(a, b).to(torch.float64) for name in ("lt", "le", "eq")},
    "logsigmoid": logsigmoid,
    "between_walls": between_walls,
    "where": lambda test, a, b: torch.where(test != 0, a, b),
    "cumsum": lambda x: x.cumsum(-1),
    "logsumexp": lambda x: x.logsumexp(-1),
}


class _Prefix(Messenger):
    """Names a Python term's sites after the slot that it is in."""

    def __init__(self, prefix: str) -> None:
        super().__init__()
        self.prefix = prefix

    def _pyro_sample(self, message: Any) -> None:
        message["name"] = f"{self.prefix}.{message['name']}"


class Program:
    """Calling it samples each parameter, observes the data, and records each result as a deterministic site."""

    def __init__(self, model: Model, data: Sequence[Tensor] | None = None) -> None:
        self._model = model
        tensors = [torch.from_numpy(x.copy()) for x in model.data] if data is None else data
        self._data = dict(zip((x.serial for x in model.nodes if x.op == "data"), tensors))

    def __call__(self) -> None:
        model = self._model
        values = self._run([*(x.site for x in model.likelihoods), *(q.node for q in model.quantities)])
        taken: set[str] = set()
        for q in model.quantities:
            name = q.key_among(taken)
            taken.add(name)
            pyro.deterministic(name, values[q.node.serial])

    def _density(self) -> None:
        """The same sites, without drawing the discrete ones back."""
        model = self._model
        self._run([*(x.site for x in model.likelihoods), *(x for x in model.nodes if x.op in ("latent", "python"))])

    def _evaluate(self, outputs: Mapping[str, Node], from_prior: bool = False) -> dict[str, Tensor]:
        values = self._run(outputs.values(), from_prior)
        return {name: values[x.serial] for name, x in outputs.items()}

    def _run(self, roots: Iterable[Node], from_prior: bool = False) -> dict[int, Tensor]:
        values: dict[int, Tensor] = {}

        def needs(x: Node) -> Sequence[Node]:
            return [x.args[from_prior]] if x.op == "switch" else x.args

        for x in ancestors(roots, needs):
            values[x.serial] = (
                self._data[x.serial] if x.op == "data" else _compute(x, [values[a.serial] for a in needs(x)])
            )
        return values


def _compute(x: Node, args: list[Tensor]) -> Tensor:
    op = x.op
    if op in _MAPS:
        return _MAPS[op](*args)
    if op == "literal":
        return torch.tensor(x.detail, dtype=torch.float64)
    if op == "switch":
        return args[0]
    if op == "spread":
        return args[0].permute(x.detail[0]).reshape(x.detail[1]).expand(x.shape)
    if op == "take":
        return args[0].reshape(-1)[torch.from_numpy(x.detail.ravel())].reshape(x.shape)
    if op == "pool":
        return (
            torch.zeros(x.size, dtype=torch.float64)
            .index_add(0, torch.from_numpy(x.detail), args[0].reshape(-1))
            .reshape(x.shape)
        )
    if op in banded.ALGORITHMS:
        return operators.routine(op, *args)
    if op == "python":
        return _python_term(x, args)
    site = x.detail
    parameters = dict(zip(site.parameters, args)) | dict(site.fixed)
    if op == "latent":
        return pyro.sample(site.name, Latent(site.family, parameters, x.shape)).to(torch.float64)
    law = Observed(site.family, parameters, x.shape)
    if op == "observe":
        return pyro.sample(site.name, law, obs=args[-1])
    # A draw is not a Pyro site: its variable has been summed out of the density, and a sampler must not see it.
    return law.sample() if op == "draw" else law.terms(args[-1]).expand(x.shape)


def _python_term(x: Node, args: list[Tensor]) -> Tensor:
    call, before = x.detail, torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        with _Prefix(call.path):
            value = torch.as_tensor(call.function(**dict(zip(call.names, args)), **call.others), dtype=torch.float64)
        return value.expand(x.shape)
    except (TypeError, ValueError, RuntimeError, NameError, AttributeError, IndexError) as problem:
        cause = f"the Python term `{call.function.__name__}` failed: {problem}"
        raise error(call.place, cause, f"Correct it. It must return a tensor of shape {list(x.shape)}.") from problem
    finally:
        torch.set_default_dtype(before)
