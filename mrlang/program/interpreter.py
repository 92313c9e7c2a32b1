"""Run a study's graph as a Pyro program."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import pyro
import torch
from pyro.distributions import Categorical
from pyro.poutine.messenger import Messenger
from torch import Tensor
from torch.nn.functional import logsigmoid

from mrlang.errors import InputError, error
from mrlang.graph import nodes as n
from mrlang.graph.laws import base as random
from mrlang.graph.laws.counts import Marginal
from mrlang.graph.laws.placed import BetweenWalls, walled
from mrlang.graph.model import Model
from mrlang.graph.nodes import FOLD, Node, ancestors
from mrlang.program import operators
from mrlang.program.backend import TORCH
from mrlang.program.distribution import Latent, Observed

_MAPS: dict[str, Callable[..., Tensor]] = {
    **{name: getattr(torch, name) for name in FOLD if name != "logsigmoid"},
    **{name: lambda a, b, name=name: getattr(torch, name)(a, b).to(torch.float64) for name in ("lt", "le", "eq")},
    "logsigmoid": logsigmoid,
    "where": lambda test, a, b: torch.where(test != 0, a, b),
}


def _as_enumerated_site(name: str, log_prior: Tensor, log_likelihood: Tensor, value: Tensor) -> Tensor:
    """Leave the sum over a discrete site to Pyro."""
    stem = name.removesuffix(".record.observed")
    with pyro.plate(f"{stem}.cells", len(log_prior)):
        chosen = pyro.sample(stem, Categorical(logits=log_prior), infer={"enumerate": "parallel"})
        pyro.factor(name, log_likelihood[torch.arange(len(log_prior)), chosen])
    return value


class _Prefix(Messenger):
    """Names a Python term's sites after the slot that it is in."""

    def __init__(self, prefix: str) -> None:
        super().__init__()
        self.prefix = prefix

    def _pyro_sample(self, message: Any) -> None:
        message["name"] = f"{self.prefix}.{message['name']}"


class Program:
    """Calling it samples each parameter, observes the data, and records each result as a deterministic site."""

    def __init__(self, model: Model, data: Sequence[Tensor] | None = None, enumerate: bool = False) -> None:
        self._model, self._enumerate = model, enumerate
        tensors = [torch.from_numpy(x.copy()) for x in model.data] if data is None else data
        self._data = dict(zip((x.serial for x in model.nodes if isinstance(x, n.Data)), tensors))

    def __call__(self) -> None:
        model = self._model
        values = self._run([*(x.site for x in model.joint.likelihoods), *(q.node for q in model.results.quantities)])
        taken: set[str] = set()
        for q in model.results.quantities:
            name = q.key_among(taken)
            taken.add(name)
            pyro.deterministic(name, values[q.node.serial])

    def _density(self) -> None:
        """The same sites, without drawing the discrete ones back."""
        model = self._model
        self._run(
            [
                *(x.site for x in model.joint.likelihoods),
                *(x for x in model.nodes if isinstance(x, random.Latent | n.PythonTerm)),
            ]
        )

    def _evaluate(self, outputs: Mapping[str, Node], from_prior: bool = False) -> dict[str, Tensor]:
        values = self._run(outputs.values(), from_prior)
        return {name: values[x.serial] for name, x in outputs.items()}

    def _run(self, roots: Iterable[Node], from_prior: bool = False) -> dict[int, Tensor]:
        values: dict[int, Tensor] = {}

        def needs(x: Node) -> Sequence[Node]:
            return [x.args[from_prior]] if isinstance(x, n.Switch) else x.args

        for x in ancestors(roots, needs):
            args = [values[a.serial] for a in needs(x)]
            if isinstance(x, n.Data):
                values[x.serial] = self._data[x.serial]
            elif self._enumerate and isinstance(x, random.Observed) and x.law is Marginal:
                values[x.serial] = _as_enumerated_site(x.name, *args)
            else:
                values[x.serial] = _compute(x, args)
        return values


def _compute(x: Node, args: list[Tensor]) -> Tensor:
    match x:
        case n.Map():
            return _MAPS[x.function](*args)
        case n.Literal():
            return torch.tensor(x.number, dtype=torch.float64)
        case n.Switch():
            return args[0]
        case n.Spread():
            return args[0].permute(x.order).reshape(x.sizes).expand(x.shape)
        case n.Take():
            return args[0].reshape(-1)[torch.from_numpy(x.index.ravel())].reshape(x.shape)
        case n.Joined():
            return torch.cat([arg.reshape(-1) for arg in args]).reshape(x.shape)
        case n.Pool():
            return TORCH.add_into(x.size, x.targets, args[0].reshape(-1)).reshape(x.shape)
        case n.RunningSum():
            return args[0].cumsum(-1)
        case n.LogSumExp():
            return args[0].logsumexp(-1)
        case n.Banded():
            return operators.routine(x.routine, *args)
        case n.Called():
            return operators.call(x.routine, args).reshape(x.shape)
        case BetweenWalls():
            return walled(*args)[0]
        case n.PythonTerm():
            return _python_term(x, args)
        case random.Random():
            return _random(x, args)
    raise TypeError(f"no pass has replaced the node {x.title}")


def _random(x: random.Random, args: list[Tensor]) -> Tensor:
    parameters = dict(zip(x.parameters, args)) | dict(x.fixed)
    if isinstance(x, random.Latent):
        return pyro.sample(x.name, Latent(x.law, parameters, x.shape)).to(torch.float64)
    law = Observed(x.law, parameters, x.shape)
    if isinstance(x, random.Observed):
        return pyro.sample(x.name, law, obs=args[-1])
    return law.sample() if isinstance(x, random.Draw) else law.terms(args[-1]).expand(x.shape)


def _python_term(call: n.PythonTerm, args: list[Tensor]) -> Tensor:
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        with _Prefix(call.path):
            value = torch.as_tensor(call.function(**dict(zip(call.names, args)), **call.others), dtype=torch.float64)
        return value.expand(call.shape)
    except InputError:
        raise
    except Exception as problem:
        cause = f"the Python term `{call.function.__name__}` failed: {problem}"
        raise error(call.place, cause, f"Correct it. It must return a tensor of shape {list(call.shape)}.") from problem
    finally:
        torch.set_default_dtype(before)
