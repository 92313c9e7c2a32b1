"""Find the chains that have settled on a small peak, which holds next to none of the posterior."""

from __future__ import annotations

import numpy as np

from mrlang.engine.prepare import Engine
from mrlang.inference.nuts import Draws

_MOST_DRAWS = 1000
# A peak with less than this share hardly moves a 95% interval. Chains on one peak differ by five times at most.
LEAST_SHARE = 0.01


def log_mass(engine: Engine, draws: np.ndarray) -> float:
    """Roughly, and but for a constant: the usual height times the volume."""
    has_enough = len(draws) > 3 * engine.dimension
    spread = np.atleast_2d(np.cov(draws.T)) if has_enough else np.diag(draws.var(0))
    return float(np.median(engine.density(draws)[0]) + np.linalg.slogdet(spread)[1] / 2)


def strays(engine: Engine, draws: Draws) -> np.ndarray:
    """Whether each chain is one. With too few draws to measure a volume, none is."""
    chains = draws.points[:, :: -(-draws.length // _MOST_DRAWS)]
    if chains.shape[1] <= 3 * engine.dimension:
        return np.zeros(len(chains), bool)
    masses = np.array([log_mass(engine, chain) for chain in chains])
    return masses < masses.max() + np.log(LEAST_SHARE)
