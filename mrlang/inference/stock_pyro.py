"""Pyro's own NUTS and SVI on the same program, as the reference for the native engine."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pyro
import torch
from pyro.infer import MCMC, NUTS, SVI, Trace_ELBO
from pyro.infer.autoguide import AutoDiagonalNormal, AutoMultivariateNormal, init_to_feasible

from mrlang.engine.compile import Eager
from mrlang.inference.nuts import Draws, Plan, Progress, starting_points
from mrlang.inference.variational import Guide
from mrlang.program.flat import isolated

_ROUND, _MOST_ROUNDS, _FIRST_RATE, _LAST_RATE = 200, 40, 0.02, 0.001


def sample(engine: Eager, plan: Plan, rng: np.random.Generator, progress: Progress | None = None) -> Draws:
    """Chains run one after another, since Pyro's handlers are global."""
    points, diverging = (
        np.empty((plan.chains, plan.draws, engine.dimension)),
        np.zeros((plan.chains, plan.draws), dtype=bool),
    )
    for chain, start in enumerate(starting_points(engine, plan.chains, rng) if engine.dimension else []):

        def report(_kernel: Any, _values: Any, stage: str, step: int, chain: int = chain) -> None:
            if progress:
                done = step + 1 + plan.warmup * stage.startswith("Sample")
                progress("Sampling with Pyro", (chain + done / (plan.warmup + plan.draws)) / plan.chains)

        initial = {
            name: torch.tensor(start[at : at + math.prod(shape)]).reshape(shape)
            for name, (at, shape) in engine.layout.items()
        }
        with isolated(int(rng.integers(2**62))), torch.enable_grad():
            kernel = NUTS(
                engine.program._density, target_accept_prob=plan.target_accept, init_strategy=init_to_feasible
            )
            run = MCMC(kernel, plan.draws, plan.warmup, initial, hook_fn=report, disable_progbar=True)
            run.run()
            values = run.get_samples()
        for name, (at, shape) in engine.layout.items():
            points[chain, :, at : at + math.prod(shape)] = (
                run.transforms[name](values[name]).reshape(plan.draws, -1).numpy()
            )
        diverging[chain, [i for i in run._diagnostics[0]["divergences"] if 0 <= i < plan.draws]] = True
    return Draws(points, diverging, np.zeros(diverging.shape, dtype=int))


def fit_guide(engine: Eager, rng: np.random.Generator, mean_field: bool = False) -> Guide:
    """The learning rate falls whenever a round of steps fails to improve the bound."""
    model, rate, best = engine.program._density, _FIRST_RATE, math.inf
    with isolated(int(rng.integers(2**62))), torch.enable_grad():
        guide = (AutoDiagonalNormal if mean_field else AutoMultivariateNormal)(model, init_to_feasible, init_scale=0.3)
        for _ in range(_MOST_ROUNDS):
            svi = SVI(model, guide, pyro.optim.ClippedAdam({"lr": rate}), Trace_ELBO())
            loss = float(np.median([svi.step() for _ in range(_ROUND)]))
            rate, best = rate if loss < best - 0.1 else rate / 2, min(best, loss)
            if rate < _LAST_RATE:
                break
        posterior = guide.get_posterior()
        factor = posterior.stddev if mean_field else posterior.scale_tril.T
        return Guide(posterior.mean.detach().numpy(), factor.detach().numpy())
