"""Every probability law, once: its arguments, its support, its normalised density and a way to draw from it.

A law serves as a prior and as a likelihood. The functions marked `@named` are the ways in which a study can write one.
"""

from mrlang.graph.laws.base import NAMED, BadArgument, Distribution, Law
from mrlang.graph.laws.categories import Allocation, OneLabel
from mrlang.graph.laws.continuous import Flat, Gamma, Normal, gamma_distribution
from mrlang.graph.laws.counts import (
    BetaBinomial,
    Binomial,
    Categorical,
    Factor,
    Hypergeometric,
    Multinomial,
    NegativeBinomial,
    Poisson,
    Reciprocal,
)
from mrlang.graph.laws.shares import Beta, Dirichlet, beta_by_moments, beta_distribution

__all__ = [
    "NAMED",
    "Allocation",
    "BadArgument",
    "Beta",
    "BetaBinomial",
    "Binomial",
    "Categorical",
    "Dirichlet",
    "Distribution",
    "Factor",
    "Flat",
    "Gamma",
    "Hypergeometric",
    "Law",
    "Multinomial",
    "NegativeBinomial",
    "Normal",
    "OneLabel",
    "Poisson",
    "Reciprocal",
    "beta_by_moments",
    "beta_distribution",
    "gamma_distribution",
]
